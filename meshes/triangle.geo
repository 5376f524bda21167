// The triangle x > 0, y > 0, x + y < 1.
h = 0.025;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {0, 1, 0, h};
For i In {1:3}
  Line(i) = {i, i % 3 + 1};
EndFor
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};

Physical Curve("left") = {3};
Physical Curve("bottom") = {1};
Physical Curve("hypotenuse") = {2};
Physical Surface("domain") = {1};
