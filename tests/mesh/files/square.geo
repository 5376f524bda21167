// The unit square with named sides, a group that overlaps them, and one that has only a number.
// The other files of this folder are Gmsh's exports of it; their names give the options.
Point(1) = {0, 0, 0, 0.5};
Point(2) = {1, 0, 0, 0.5};
Point(3) = {1, 1, 0, 0.5};
Point(4) = {0, 1, 0, 0.5};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("bottom", 1) = {1};
Physical Curve("right", 2) = {2};
Physical Curve("top", 3) = {3};
Physical Curve("left", 4) = {4};
Physical Curve("all", 5) = {1:4};
Physical Curve(6) = {1, 3};
Physical Surface("plate", 1) = {1};
Physical Surface("métal doré", 2) = {1};
