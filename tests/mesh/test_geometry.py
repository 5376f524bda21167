import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import DIMS, KINDS, irregular, irregular_arrays

import entroflux as ef
from entroflux._mesh.mesh import mesh_from
from entroflux._mesh.shapes import NAMES, SHAPES, digits


def outflow(mesh, values):
    """The sum over each cell's faces of `values` (n_faces, m), counted outwards."""
    total = np.zeros((mesh.n_cells + 1, values.shape[1]))
    np.add.at(total, mesh.face_cells[:, 0], values)
    np.add.at(total, mesh.face_cells[:, 1], -values)
    return total[:-1]


@settings(max_examples=40)
@given(st.sampled_from(KINDS), st.integers(1, 4), st.integers(0, 1000), st.booleans())
def test_cells_close_and_fill_the_box(kind, n, seed, periodic):
    bounds = np.array([(-1, 2), (0, 0.5), (3, 5)][: DIMS[kind]])
    mesh = irregular(kind, n, bounds, seed, periodic)
    volume = np.ptp(bounds, axis=1).prod()
    assert abs(outflow(mesh, mesh.face_areas[:, None] * mesh.face_normals)).max() < 1e-13
    assert mesh.cell_volumes.min() > 0
    assert mesh.cell_volumes.sum() == pytest.approx(volume, rel=1e-13)
    assert mesh.cell_volumes @ mesh.cell_centers / volume == pytest.approx(bounds.mean(axis=1), rel=1e-13)
    assert (len(mesh.exterior_faces) == 0) == periodic
    across = mesh.cell_centers[mesh.face_cells[:, 1]] - mesh.cell_centers[mesh.face_cells[:, 0]]
    across[mesh.internal.periodic_faces] += mesh.internal.periodic_shifts
    assert ((across * mesh.face_normals).sum(axis=1)[mesh.face_cells[:, 1] >= 0] > 0).all()


@pytest.mark.parametrize("kind", ["line", "triangle", "mixed2d", "tetra"])
def test_divergence_theorem_for_linear_fields(kind):
    mesh = irregular(kind, 3)
    moments = mesh.face_areas[:, None, None] * mesh.face_normals[:, :, None] * mesh.face_centers[:, None]
    gradient = outflow(mesh, moments.reshape(len(moments), -1)) / mesh.cell_volumes[:, None]
    assert abs(gradient - np.eye(mesh.dim).ravel()).max() < 1e-13


def test_centroids_are_true_ones():
    trapezoid = np.array([(0, 0), (4, 0), (1, 1), (0, 1)])
    assert ef.Mesh(trapezoid, {"quad": [[0, 1, 2, 3]]}).cell_centers[0] == pytest.approx((1.4, 0.4))
    base = np.column_stack([trapezoid, np.zeros(4)])
    pyramid = ef.Mesh([*base, (1.4, 0.4, 3)], {"pyramid": [range(5)]})
    assert pyramid.cell_volumes[0] == pytest.approx(2.5)
    assert pyramid.cell_centers[0] == pytest.approx((1.4, 0.4, 0.75))
    assert pyramid.face_centers[0] == pytest.approx((1.4, 0.4, 0))


def test_a_warped_face_bounds_the_volume_of_the_bilinear_patch():
    cube = ef.box(1)
    points = cube.points.copy()
    points[7, 2] += 0.8
    assert ef.Mesh(points, cube.internal.blocks).cell_volumes[0] == pytest.approx(1.2)


def test_a_quad_need_not_be_convex():
    for turn in range(4):
        dart = ef.Mesh([(0, 0), (4, 0), (0.5, 0.5), (0, 4)], {"quad": [np.roll(range(4), turn)]})
        assert dart.cell_volumes[0] == pytest.approx(2)
        assert dart.internal.locate(np.array([(0.2, 0.2), (3, 0.1), (0.8, 0.8)])).tolist() == [0, 0, -1]
        points, halves, _ = dart.internal.simplices()
        assert ef.Mesh(points, {"triangle": halves}).cell_volumes == pytest.approx([1, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_orientation_and_orphans_change_nothing(kind):
    points, cells = irregular_arrays(kind, 3)
    plain, rng = ef.Mesh(points, cells), np.random.default_rng(0)
    mirrored = {
        name: 1 + np.where(rng.random((len(rows), 1)) < 0.5, rows, rows[:, digits(SHAPES[name].mirror)[0]])
        for name, rows in cells.items()
    }
    values = np.arange(len(points) + 1)
    mesh = ef.Mesh([points[0] - 9, *points], mirrored, point_data={"n": values})
    assert mesh.internal.fingerprint() == plain.internal.fingerprint()
    assert mesh.cell_centers == pytest.approx(plain.cell_centers)
    assert np.array_equal(mesh.point_data["n"], values[1:])


@pytest.mark.parametrize("kind", ["line", "mixed2d", "mixed3d"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 6e6)])
def test_huge_tiny_and_distant_coordinates(kind, scale, offset):
    points, cells = irregular_arrays(kind, 3)
    plain, mesh = ef.Mesh(points, cells), ef.Mesh(points * scale + offset, cells)
    assert mesh.cell_volumes / scale**mesh.dim == pytest.approx(plain.cell_volumes, rel=1e-7)
    assert np.array_equal(mesh.internal.locate(mesh.cell_centers), np.arange(mesh.n_cells))
    assert (mesh.internal.locate(mesh.face_centers[mesh.exterior_faces]) >= 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_locating_and_interpolating(kind):
    mesh, rng = irregular(kind, 4), np.random.default_rng(1)
    points = np.concatenate([rng.uniform(-0.1, 1.1, (20000, mesh.dim)), mesh.points])
    cells = mesh.internal.locate(points)
    inside = (abs(points - 0.5) <= 0.5).all(axis=1)
    assert np.array_equal(cells >= 0, inside)
    expected = mesh.cell_volumes * inside.sum()
    assert (abs(np.bincount(cells[inside], minlength=mesh.n_cells) - expected) < 6 * expected**0.5).all()
    assert (
        abs(mesh.internal.interpolate(mesh.points, points[inside], cells[inside]) - points[inside]).max()
        < 1e-14
    )
    assert mesh.internal.weights(points[inside], cells[inside]).min() > -1e-12
    assert mesh.internal.locate(np.full((1, mesh.dim), np.nan)) == -1


def test_curve_order_keeps_neighbours_near():
    mesh = irregular("triangle", 40)
    order = mesh.internal.curve_order()
    assert np.array_equal(np.sort(order), np.arange(mesh.n_cells))
    assert np.median(abs(np.diff(np.argsort(order)[np.delete(mesh.face_cells, mesh.exterior_faces, 0)]))) < 5


@pytest.mark.parametrize("kind", KINDS)
def test_simplices_conform_even_across_seams(kind):
    mesh = irregular(kind, 3, periodic=True)
    points, simplices, parents = mesh.internal.simplices()
    assert np.array_equal(points[: len(mesh.points)], mesh.points)
    assert np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]).min() > 0
    split = ef.Mesh(points, {NAMES[mesh.dim, mesh.dim + 1]: simplices})
    assert split.cell_volumes.sum() == pytest.approx(1)
    assert np.array_equal(mesh.internal.locate(split.cell_centers), parents)
    split = split.with_boundary("a", lambda x: x == 0).with_boundary("b", lambda x: x == 1)
    assert len(split.with_periodic("a", "b").internal.periodic_faces) == len(split.boundaries["a"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("periodic", [False, True])
def test_refinement_keeps_measures_names_and_seams(kind, periodic):
    mesh = irregular(kind, 2, periodic=periodic).with_region("west", lambda x: x < 0.5)
    mesh = mesh_from(
        mesh.internal.with_labels(point_data={"x": mesh.points}, cell_data={"v": mesh.cell_volumes})
    )
    fine = mesh.refined()
    assert fine.n_cells >= 2**mesh.dim * mesh.n_cells
    assert (fine.cell_volumes / fine.cell_data["v"]).sum() == pytest.approx(mesh.n_cells)
    assert fine.cell_volumes[fine.regions["west"]].sum() == pytest.approx(
        mesh.cell_volumes[mesh.regions["west"]].sum()
    )
    assert {name: fine.face_areas[faces].sum() for name, faces in fine.boundaries.items()} == pytest.approx(
        dict.fromkeys(mesh.boundaries, 1)
    )
    assert fine.face_areas[fine.exterior_faces].sum() == pytest.approx(0 if periodic else 2 * mesh.dim)
    assert np.array_equal(fine.point_data["x"], fine.points)


def test_refined_tetrahedra_do_not_degenerate():
    def worst(mesh):
        return (mesh.cell_volumes / mesh.face_areas[mesh.internal.cell_faces].sum(axis=1) ** 1.5).min()

    mesh = irregular("tetra", 1)
    assert worst(mesh.refined(3)) > 0.8 * worst(mesh)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: ef.interval(3 * k, (-1, 2), periodic=True),
        lambda k: ef.rectangle((3 * k, k), (0, 2), (1, 2), periodic=(False, True)),
        lambda k: ef.box((k, 2 * k, 3 * k), (0, 1), (0, 3), (-1, 0)),
    ],
)
def test_a_refined_grid_is_the_finer_grid(make):
    fine, direct = make(1).refined(), make(2)
    assert fine.internal.grid == direct.internal.grid is not None
    assert np.array_equal(fine.internal.cell_nodes, direct.internal.cell_nodes)
    assert fine.points == pytest.approx(direct.points)
    assert {k: v.tolist() for k, v in fine.boundaries.items()} == {
        k: v.tolist() for k, v in direct.boundaries.items()
    }


@pytest.mark.parametrize("cells", ["hexahedron", "tetra"])
def test_the_sides_of_a_box(cells):
    mesh = ef.box((2, 3, 4), (0, 1), (0, 2), (0, 3), cells=cells)
    vectors = {name: mesh.face_areas[f] @ mesh.face_normals[f] for name, f in mesh.boundaries.items()}
    assert list(vectors) == ["left", "right", "bottom", "top", "front", "back"]
    assert np.array([*vectors.values()]) == pytest.approx(np.kron(np.diag([6, 3, 2]), [[-1], [1]]))


def test_periodic_nodes_share_a_representative():
    mesh = ef.rectangle((3, 2), periodic=True)
    assert np.array_equal(mesh.points[mesh.internal.node_alias], mesh.points % 1)
    assert ef.interval(1, periodic=True).face_cells.tolist() == [[0, 0]]


def test_naming_returns_a_new_read_only_mesh():
    mesh = ef.rectangle((4, 4))
    named = mesh.with_boundary(3, lambda y, x: (x == 0) & (y < 0.5)).with_region("core", [5, 6])
    assert named.face_areas[named.boundaries[3]].sum() == 0.5
    assert "3" not in mesh.boundaries and not mesh.regions and named.internal.grid == mesh.internal.grid
    for array in (named.points, named.regions["core"], pickle.loads(pickle.dumps(named)).cell_volumes):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_printing_shows_groups_and_the_limiting_cell():
    mesh = ef.Mesh([0, 1, 1.01, 2], {"line": [[0, 1], [1, 2], [2, 3]]}, boundaries={"inlet": [0]})
    text = str(mesh)
    assert "3 line" in text and "'inlet': 1 faces" in text and "cell 1 at (1.005): width 0.01" in text
