// A quarter of a five-spot pattern on the unit square: the injector at (0, 0), the producer at
// (1, 1), and an elliptic lens of other rock between them.
r = 0.03;
h = 0.03;
well = 0.01;
Point(1) = {r, 0, 0, well};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1 - r, 0, well};
Point(4) = {1 - r, 1, 0, well};
Point(5) = {0, 1, 0, h};
Point(6) = {0, r, 0, well};
Point(7) = {0, 0, 0};
Point(8) = {1, 1, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 8, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Circle(6) = {6, 7, 1};

Point(10) = {0.46, 0.54, 0};
Point(11) = {0.64, 0.36, 0, h};
Point(12) = {0.53, 0.61, 0, h};
Point(13) = {0.28, 0.72, 0, h};
Point(14) = {0.39, 0.47, 0, h};
For i In {1:4}
  Ellipse(10 + i) = {10 + i, 10, 11, 11 + i % 4};
EndFor

Curve Loop(1) = {1:6};
Curve Loop(2) = {11:14};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};

Physical Curve("injector") = {6};
Physical Curve("producer") = {3};
Physical Curve("walls") = {1, 2, 4, 5};
Physical Surface("sand") = {1};
Physical Surface("lens") = {2};
