import gzip
import re
import shutil
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from sample_meshes import irregular, irregular_arrays

import entroflux as ef
from entroflux._mesh.adapters import as_mesh

FILES = Path(__file__).parent / "files"
SQUARES = sorted(path.name for path in FILES.glob("square*") if path.suffix != ".geo")
TEXTS = ["square-2.2-ascii-order1.msh", "square-4.1-ascii-order1.msh", "square.inp", "square.su2"]
TEXTS += ["tags.mesh", "tags.vtk", "assembly.inp"]
SIDES = {"bottom": (0.5, 0), "right": (1, 0.5), "top": (0.5, 1), "left": (0, 0.5)}


@pytest.fixture(autouse=True)
def nothing_prints(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def sizes(mesh):
    faces = {name: mesh.face_areas[group].sum() for name, group in mesh.boundaries.items()}
    return faces | {f"in {name}": mesh.cell_volumes[group].sum() for name, group in mesh.regions.items()}


@pytest.mark.parametrize("name", SQUARES)
def test_the_square_in_every_flavour(name):
    mesh = ef.read_mesh(FILES / name)
    assert (mesh.n_cells, len(mesh.points), mesh.cell_volumes.sum()) == (14, 12, pytest.approx(1))
    for side, middle in SIDES.items():
        assert sizes(mesh)[side] == pytest.approx(1)
        assert mesh.face_centers[mesh.boundaries[side]].mean(axis=0) == pytest.approx(middle)
    assert np.array_equal(mesh.boundaries["all"], mesh.exterior_faces)
    if name.endswith(".msh"):
        assert sizes(mesh) == pytest.approx(
            dict.fromkeys([*SIDES, "in plate", "in métal doré"], 1) | {"all": 4, "6": 2}
        )


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_periodic_links_are_joined(version):
    path = FILES / f"periodic-{version}.msh"
    mesh, apart = ef.read_mesh(path), ef.read_mesh(path, periodic=False)
    assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(2)
    assert apart.face_areas[apart.exterior_faces].sum() == pytest.approx(4)
    assert sizes(mesh)["left"] == sizes(mesh.refined())["right"] == pytest.approx(1)
    assert (
        apart.with_periodic("left", "right").internal.fingerprint()
        == mesh.with_periodic("left", "right").internal.fingerprint()
    )


def test_an_abaqus_assembly():
    mesh = ef.read_mesh(FILES / "assembly.inp")
    assert sizes(mesh) == pytest.approx(
        {"Load": 1, "Clamp": 1, "in Steel": 2, "in Soft rubber": 2, "in Both": 4}
    )
    assert mesh.face_centers[mesh.boundaries["Load"][0]] == pytest.approx((4.5, 2))
    assert mesh.face_centers[mesh.boundaries["Clamp"][0]] == pytest.approx((0, 0.5))


def test_abaqus_includes_and_collapsed_bricks(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 0, 2), (-1, 0, 0)]
    (tmp_path / "nodes.inc").write_text(
        "*NODE\n" + "\n".join(f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(points))
    )
    bricks = "1, 1,2,3,3,4,5,6,6\n2, 4,5,6,6,7,7,7,7\n3, 1,3,6,4,8,8,8,8"
    (tmp_path / "a.inp").write_text(f"*INCLUDE, INPUT=nodes.inc\n*ELEMENT, TYPE=C3D8\n{bricks}\n")
    mesh = ef.read_mesh(tmp_path / "a.inp")
    assert [name for name, _ in mesh.internal.blocks] == ["wedge", "tetra", "pyramid"]
    assert mesh.cell_volumes == pytest.approx([1 / 2, 1 / 6, 1 / 3])


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.rstrip().encode("cp1252"),
    ],
)
def test_line_ends_encodings_and_paths_change_nothing(name, save, tmp_path):
    path = tmp_path / f"mon été {name.upper()}"
    path.write_bytes(save((FILES / name).read_text("utf-8")))
    mesh, plain = ef.read_mesh(str(path)), ef.read_mesh(FILES / name)
    assert (mesh.internal.fingerprint(), sizes(mesh)) == (plain.internal.fingerprint(), sizes(plain))


@pytest.mark.parametrize("name", ["square.su2", "tags.vtk"])
def test_compressed_files(name, tmp_path):
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress((FILES / name).read_bytes()))
    assert ef.read_mesh(tmp_path / f"{name}.gz").cell_volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["tags.mesh", "tags.vtk"])
def test_tags_name_the_boundaries(name):
    assert [sizes(ef.read_mesh(FILES / name))[tag] for tag in "1234"] == pytest.approx([1, 1, 1, 1])


@pytest.mark.parametrize("kind", ["line", "mixed2d", "mixed3d"])
@pytest.mark.parametrize("form", ["vtu", "vtk", "xdmf", "med", "gmsh22"])
def test_fields_follow_their_cells_and_nodes(kind, form, tmp_path):
    points, cells = irregular_arrays(kind, 3)
    plain = ef.Mesh(points, cells)
    points = np.pad(points, ((1, 0), (0, 3 - plain.dim)))  # an orphan, and idle coordinates
    cuts = np.cumsum([len(rows) for rows in cells.values()])[:-1]
    data = {"x": np.split(plain.cell_centers[:, 0], cuts)}
    if form == "gmsh22":
        data |= {
            f"gmsh:{tag}": [np.ones(len(rows), int) for rows in cells.values()]
            for tag in ("physical", "geometrical")
        }
    path = tmp_path / f"a.{form.replace('gmsh22', 'msh')}"
    meshio.write(path, meshio.Mesh(points, {k: v + 1 for k, v in cells.items()}, {"v": points}, data), form)
    mesh = ef.read_mesh(path)
    assert (mesh.dim, mesh.n_cells) == (plain.dim, plain.n_cells)
    assert mesh.cell_data["x"] == pytest.approx(mesh.cell_centers[:, 0])
    assert mesh.point_data["v"].reshape(-1, mesh.dim) == pytest.approx(plain.points)


def test_xdmf_with_tags_in_further_grids(tmp_path):
    mesh = irregular("triangle", 3)
    faces, order = mesh.boundaries["left"], np.arange(mesh.n_cells)[::-1]
    arrays = {"x": mesh.points, "cells": mesh.internal.cell_nodes, "lines": mesh.internal.face_nodes[faces]}
    arrays |= {
        "again": mesh.internal.cell_nodes[order],
        "rock": 1 + (order < 5),
        "side": np.full(len(faces), 7),
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    item = {
        k: f'<DataItem Dimensions="{" ".join(map(str, v.shape))}" Format="HDF">a.h5:/{k}</DataItem>'
        for k, v in arrays.items()
    }
    grid = '<Grid><Topology TopologyType="{}">{}</Topology>{}</Grid>'.format
    tags = '<Attribute Name="tags" Center="Cell">{}</Attribute>'.format
    grids = [
        grid("Triangle", item["cells"], f'<Geometry GeometryType="XY">{item["x"]}</Geometry>'),
        grid("PolyLine", item["lines"], tags(item["side"])),
        grid("Triangle", item["again"], tags(item["rock"])),
    ]
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
    read = ef.read_mesh(tmp_path / "a.xdmf")
    assert np.array_equal(read.boundaries[7], faces)
    assert read.regions[2].tolist() == [0, 1, 2, 3, 4]
    (tmp_path / "a.h5").unlink()
    with pytest.raises(ef.MeshError, match=r"a\.h5.*missing"):
        ef.read_mesh(tmp_path / "a.xdmf")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_meshio_objects_keep_their_names(version):
    mesh = as_mesh(meshio.gmsh.read(FILES / f"square-{version}-ascii-order2.msh"))
    expected = dict.fromkeys([*SIDES, "in plate", "in métal doré"], 1) | {"all": 4}
    assert {name: sizes(mesh)[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", None, "no such file"),
        ("a.vtu", b" \n", "empty"),
        ("a.geo", b"Point(1) = {0, 0, 0};", "geometry"),
        ("a.docx", b"text", "no known format"),
        ("a.msh", b"$NOD\n0\n$ENDNOD\n", "format 1"),
        ("a.msh", b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n999999999999\n$EndNodes\n", "limit"),
        ("a.msh", b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 999999999999 1 2\n$EndNodes\n", "limit"),
        ("a.su2", b"NDIME= 2\nNELEM= 0\nNPOIN= 999999999999\nNMARK= 0\n", "limit"),
        ("a.mesh", b"Dimension 2\nVertices\n999999999999\n0 0 0\nEnd\n", "limit"),
        (
            "a.stl",
            b"solid\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n",
            "STL",
        ),
        ("a.mesh", b"Dimension 2\nVertices\n1\n0,5 0 0\nEnd\n", "decimal point"),
        (
            "a.vtk",
            b"# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 999999999999 float\n",
            "limit",
        ),
        ("a.inp", b"*Node\n1, 0, 0\n*Element, type=U7\n1, 1\n", "'U7'"),
    ],
)
def test_refusals_name_the_file_and_the_cause(name, content, cause, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ef.MeshError, match=f"{re.escape(name)}.*{cause}"):
        ef.read_mesh(tmp_path / name)


def damaged(data, rng):
    at, data = rng.integers(len(data)), bytearray(data)
    match rng.integers(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.integers(1, 40)]
        case 2:
            data[at : at + 3] = rng.bytes(3)
        case _:
            digit = rng.choice([match.start() for match in re.finditer(rb"\d", data)])
            data[digit : digit + 1] = rng.choice(
                [b"7", b"-1", b"nan", b"99999", b"123456789012", b"\n", b"1e400"]
            )
    return data


WRITTEN = [
    "a.vtu",
    "a.vtk",
    "a.xdmf",
    "a.meshb",
    "a.bdf",
    "a.dat",
    "a.avs",
    "a.ply",
    "a.off",
    "a.obj",
    "a.vol",
    "a.mdpa",
    "a.xml",
]


@pytest.mark.parametrize("name", [*SQUARES, *TEXTS[-3:], "periodic-4.1.msh", *WRITTEN])
def test_damaged_files_give_a_sound_mesh_or_a_mesh_error(name, tmp_path, capfd):
    path, rng, refused = tmp_path / name, np.random.default_rng(0), 0
    if name in WRITTEN:
        points, cells = irregular_arrays("triangle", 2)
        meshio.write_points_cells(path, np.pad(points, ((0, 0), (0, 1))).round(4), cells)
        capfd.readouterr()
    else:
        shutil.copy(FILES / name, path)
    data = path.read_bytes()
    assert ef.read_mesh(path).n_cells > 5
    for _ in range(40):
        path.write_bytes(damaged(data, rng))
        try:
            mesh = ef.read_mesh(path)
        except ef.MeshError:
            refused += 1
        else:
            assert mesh.cell_volumes.min() > 0 and np.isfinite(mesh.face_normals).all()
    assert refused > 5


@pytest.mark.parametrize("name", [*SQUARES[:3], "square.su2", "square.med", "tags.mesh", "tags.vtk"])
def test_truncation_never_loses_cells_silently(name, tmp_path):
    data = (FILES / name).read_bytes()
    for end in range(0, len(data), len(data) // 100):
        (tmp_path / name).write_bytes(data[:end])
        try:
            assert ef.read_mesh(tmp_path / name).cell_volumes.sum() == pytest.approx(1)
        except ef.MeshError as error:
            assert name in str(error)


@pytest.mark.parametrize("path", sorted(FILES.parents[2].glob("meshes/*.msh")), ids=lambda path: path.name)
def test_the_example_meshes_have_the_names_of_their_sources(path):
    mesh = ef.read_mesh(path)
    names = re.findall(r'Physical \w+\("(\w+)"', path.with_suffix(".geo").read_text())
    assert sorted([*mesh.boundaries, *mesh.regions]) == sorted(names)
    assert np.array_equal(np.sort(np.concatenate([*mesh.boundaries.values()])), mesh.exterior_faces)


def test_an_abaqus_file_cut_at_the_end_of_an_element(tmp_path):
    text = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=CPS3\n1,1,2,3"
    (tmp_path / "a.inp").write_text(text)
    with pytest.raises(ef.MeshError, match="truncated"):
        ef.read_mesh(tmp_path / "a.inp")
    (tmp_path / "a.inp").write_text(text + "\n2,1,3,4")
    assert ef.read_mesh(tmp_path / "a.inp").n_cells == 2


@pytest.mark.parametrize("name", [name for name in SQUARES if "order" in name])
def test_laplace_between_named_sides(name):
    solution = ef.solve(ef.Poisson(ef.read_mesh(FILES / name), boundary={"left": 0, "right": 1}))
    assert solution.at([(0.3, 0.7)]) == pytest.approx([0.3])


def test_xml_saved_as_utf16(tmp_path):
    path = tmp_path / "a.xdmf"
    meshio.write_points_cells(path, *irregular_arrays("quad", 2), data_format="XML")
    path.write_text('<?xml version="1.0" encoding="UTF-16"?>' + path.read_text(), "utf-16")
    assert ef.read_mesh(path).cell_volumes.sum() == pytest.approx(1)


def test_fields_serve_as_data(tmp_path):
    points, cells = irregular_arrays("triangle", 4)
    wind, dye = np.tile([1.0, 0, 0], (len(points), 1)), [np.full(len(cells["triangle"]), 2.0)]
    meshio.write_points_cells(tmp_path / "a.vtu", points @ np.eye(2, 3), cells, {"U": wind}, {"dye": dye})
    mesh = ef.read_mesh(tmp_path / "a.vtu")
    problem = ef.Transport(mesh, mesh.point_data["U"], mesh.cell_data["dye"], boundary=3)
    assert ef.solve(problem, t_end=0.02).integral() == pytest.approx(2.02)


@pytest.mark.parametrize("kind", ["mixed2d", "hexahedron", "wedge", "pyramid", "mixed3d"])
def test_medit_with_every_shape_in_several_sections(kind, tmp_path):
    points, cells = irregular_arrays(kind, 3)
    blocks = [(name, half) for name, rows in cells.items() for half in np.array_split(rows, 2)]
    tags = [np.full(len(rows), 1 + k % 2) for k, (_, rows) in enumerate(blocks)]
    meshio.write(tmp_path / "a.mesh", meshio.Mesh(points, blocks, cell_data={"medit:ref": tags}))
    mesh = ef.read_mesh(tmp_path / "a.mesh")
    assert mesh.cell_volumes == pytest.approx(ef.Mesh(points, cells).cell_volumes)
    assert np.array_equal(mesh.regions[2], np.flatnonzero(np.concatenate(tags) == 2))


def test_nastran_bulk_data_alone(tmp_path):
    corners = "".join(f"GRID,{k + 1},,{k % 2}.,{k // 2}.,0.\n" for k in range(4))
    (tmp_path / "a.bdf").write_text(corners + "CQUAD4,1,5,1,2,4,3\nCBAR,2,8,1,3\nENDDATA\n")
    assert sizes(ef.read_mesh(tmp_path / "a.bdf")) == {"8": 1, "in 5": 1}


@pytest.mark.parametrize(("across", "components"), [(1e-19, 2), (1e-6, 3)])
def test_round_off_does_not_lift_a_vector_off_the_plane(across, components):
    points, cells = irregular_arrays("triangle", 2)
    flow = np.tile([1, 0, across], (len(points), 1))
    assert as_mesh(meshio.Mesh(points, cells, {"U": flow})).point_data["U"].shape[1] == components


def test_a_second_gmsh_mesh_is_not_passed_over(tmp_path):
    first, second = ((FILES / f"square-4.1-ascii-order{k}.msh").read_bytes() for k in (1, 2))
    (tmp_path / "same.msh").write_bytes(first + first)
    assert ef.read_mesh(tmp_path / "same.msh").n_cells == 14
    (tmp_path / "two.msh").write_bytes(first + second)
    with pytest.raises(ef.MeshError, match="Nodes sections that differ"):
        ef.read_mesh(tmp_path / "two.msh")
