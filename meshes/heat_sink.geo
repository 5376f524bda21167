// A plate of 40 x 30 x 5 mm with five fins of 3 x 30 x 20 mm, in metres.
// "base" is the underside, and "fins" every face that meets the air.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 40, 30, 5};
For i In {0:4}
  Box(2 + i) = {i * 9.25, 0, 5, 3, 30, 20};
EndFor
BooleanUnion(7) = {Volume{1}; Delete;}{Volume{2:6}; Delete;};
Mesh.MeshSizeMax = 2.9;
Mesh.ScalingFactor = 0.001;

base() = Surface In BoundingBox{-1, -1, -1, 41, 31, 1};
fins() = Surface{:};
fins() -= base();
Physical Surface("base") = {base()};
Physical Surface("fins") = {fins()};
Physical Volume("metal") = {7};
