// A quarter of a ring, between radii 1 and 3.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {3, 0, 0};
Point(4) = {0, 3, 0};
Point(5) = {0, 1, 0};
Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Circle(4) = {5, 1, 2};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};

Physical Curve("inlet") = {1};
Physical Curve("outlet") = {3};
Physical Curve("walls") = {2, 4};
Physical Surface("sand") = {1};
Mesh.MeshSizeMax = 0.2;
