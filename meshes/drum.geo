// The unit disc.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Mesh.MeshSizeMax = 0.05;

Physical Curve("rim") = {1};
Physical Surface("membrane") = {1};
