"""Solids and options that only Gmsh itself can write."""

import numpy as np
import pytest

import entroflux as ef

try:
    import gmsh
except (ImportError, OSError):
    pytest.skip("needs the gmsh package and its system libraries", allow_module_level=True)

# Three unit cubes, of hexahedra, wedges and tetrahedra; pyramids join the last to the quads below it.
SOLID = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};
BooleanFragments{Surface{1, 2}; Delete;}{}
roof() = Extrude{0, 0, 1}{Surface{1, 2}; Layers{2}; Recombine;};
Extrude{0, 0, 1}{Surface{roof(0)};}
Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;
Physical Surface("floor", 11) = Surface In BoundingBox{-1, -1, -0.1, 3, 2, 0.1};
Physical Volume("tower", 11) = {3};
Physical Volume("house", 12) = {1, 2};
"""
TORUS = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Periodic Surface{2} = {1} Translate{1, 0, 0};
Periodic Surface{4} = {3} Translate{0, 1, 0};
Periodic Surface{6} = {5} Translate{0, 0, 1};
Mesh.MeshSizeMin = 0.4;
"""
FLAVOURS = [{"MshFileVersion": v, "Binary": b} for v, b in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]]


def export(source, path, order=1, parts=0, **options):
    path.with_suffix(".geo").write_text(source)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path.with_suffix(".geo")))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def check_solid(mesh, names=("floor", "tower")):
    assert {name for name, _ in mesh.internal.blocks} == {"tetra", "pyramid", "wedge", "hexahedron"}
    assert mesh.cell_volumes.sum() == pytest.approx(3)
    assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(14)
    assert mesh.face_areas[mesh.boundaries[names[0]]].sum() == pytest.approx(2)
    if names[1]:
        assert np.array_equal(mesh.regions[names[1]], np.flatnonzero(mesh.cell_centers[:, 2] > 1))


@pytest.mark.parametrize("flavour", FLAVOURS, ids=str)
@pytest.mark.parametrize(
    "options",
    [{"order": 2, "SecondOrderIncomplete": 1}, {"order": 3}, {"parts": 3, "PartitionCreateGhostCells": 1}],
    ids=str,
)
def test_a_mixed_solid(flavour, options, tmp_path):
    check_solid(ef.read_mesh(export(SOLID, tmp_path / "a.msh", **flavour, **options)))


@pytest.mark.parametrize("flavour", FLAVOURS[2:], ids=str)
def test_parametric_nodes_and_every_entity(flavour, tmp_path):
    check_solid(ef.read_mesh(export(SOLID, tmp_path / "a.msh", SaveAll=1, SaveParametric=1, **flavour)))


@pytest.mark.parametrize(
    ("suffix", "options", "names"),
    [
        ("med", {"order": 2, "SecondOrderIncomplete": 1}, ("floor", "tower")),
        ("inp", {"SaveGroupsOfNodes": 1}, ("floor", "tower")),
        ("su2", {}, ("floor", None)),
        ("vtk", {"order": 2, "SecondOrderIncomplete": 1, "Binary": 1}, (11, 11)),
    ],
)
def test_other_exports(suffix, options, names, tmp_path):
    check_solid(ef.read_mesh(export(SOLID, tmp_path / f"a.{suffix}", **options)), names)


@pytest.mark.parametrize("flavour", FLAVOURS, ids=str)
def test_a_periodic_cube_has_no_boundary(flavour, tmp_path):
    mesh = ef.read_mesh(export(TORUS, tmp_path / "a.msh", **flavour))
    assert len(mesh.exterior_faces) == 0
    assert mesh.face_areas[mesh.internal.periodic_faces].sum() == pytest.approx(3)


def test_a_medit_solid(tmp_path):
    source = TORUS + "Physical Surface(7) = {1}; Physical Volume(8) = {1};\n"
    mesh = ef.read_mesh(export(source, tmp_path / "a.mesh", SaveElementTagType=2))
    assert mesh.cell_volumes[mesh.regions[8]].sum() == pytest.approx(1)
    assert mesh.face_areas[mesh.boundaries[7]] @ mesh.face_normals[mesh.boundaries[7]] == pytest.approx(
        (-1, 0, 0)
    )


def test_named_end_points_of_a_line(tmp_path):
    source = "Point(1) = {0, 1, 0}; Point(2) = {2, 1, 0}; Line(1) = {2, 1};"
    source += 'Physical Point("end") = {2}; Physical Curve("rod") = {1};'
    mesh = ef.read_mesh(export(source + "\n", tmp_path / "a.msh", order=2))
    assert mesh.face_centers[mesh.boundaries["end"]].tolist() == [[2]]
    assert mesh.face_normals[mesh.boundaries["end"]].tolist() == [[1]]


def test_parts_that_were_not_fused(tmp_path):
    source = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.2, 0, 1, 1, 1};\n'
    with pytest.raises(ef.MeshError, match="BooleanFragments"):
        ef.read_mesh(export(source, tmp_path / "a.msh", MeshSizeMin=0.5))
