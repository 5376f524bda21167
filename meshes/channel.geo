// A rectangular channel, [-2, 2] x [-2.5, 1.5], with the inlet on the left.
h = 0.0845;
Point(1) = {-2, -2.5, 0, h};
Point(2) = {2, -2.5, 0, h};
Point(3) = {2, 1.5, 0, h};
Point(4) = {-2, 1.5, 0, h};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Mesh.Algorithm = 5;  // Delaunay: irregular triangles, with no direction favoured

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Surface("fluid") = {1};
