// A tidal bay with an island, open to the sea in the west (x = 0) and the east (x = 10).
shore = 0.16;
near = 0.08;
Point(1) = {0, 2.6, 0, shore};
Point(2) = {1.5, 2.3, 0, shore};
Point(3) = {3.0, 0.9, 0, shore};
Point(4) = {5.0, 0.1, 0, shore};
Point(5) = {7.0, 0.7, 0, shore};
Point(6) = {8.5, 2.1, 0, shore};
Point(7) = {10, 2.6, 0, shore};
Point(8) = {10, 4.6, 0, shore};
Point(9) = {8.2, 4.8, 0, shore};
Point(10) = {6.2, 5.7, 0, shore};
Point(11) = {3.8, 5.9, 0, shore};
Point(12) = {1.8, 5.1, 0, shore};
Point(13) = {0, 5.0, 0, shore};
Spline(1) = {1:7};
Line(2) = {7, 8};
Spline(3) = {8:13};
Line(4) = {13, 1};

Point(21) = {4.1, 3.0, 0, near};
Point(22) = {4.6, 2.45, 0, near};
Point(23) = {5.5, 2.5, 0, near};
Point(24) = {6.0, 3.15, 0, near};
Point(25) = {5.4, 3.65, 0, near};
Point(26) = {4.6, 3.55, 0, near};
Spline(5) = {21:26, 21};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5};
Plane Surface(1) = {1, 2};

Physical Curve("west") = {4};
Physical Curve("east") = {2};
Physical Curve("coast") = {1, 3};
Physical Curve("island") = {5};
Physical Surface("water") = {1};
