import numpy as np
import pytest
from sample_meshes import DIMS, KINDS, irregular, irregular_arrays

import entroflux as ef

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = ef.box(1).points
FAULTS = {
    "NaN": ([(0, 0), (1, np.nan), (0, 1)], {"triangle": [[0, 1, 2]]}),
    "no cells": (SQUARE, {"triangle": []}),
    "by type": (SQUARE, [[0, 1, 2]]),
    "'polygon'": (SQUARE, {"polygon": [[0, 1, 2, 3]]}),
    "3 corners": (SQUARE, {"triangle": [[0, 1, 2, 3]]}),
    "node 4": (SQUARE, {"quad": [[1, 2, 3, 4]]}),
    "node -1": (SQUARE, {"triangle": [[0, 1, -1]]}),
    "whole node numbers": (SQUARE, {"triangle": [[0, 1, 2.5]]}),
    "one row a node": (np.transpose(SQUARE), {"quad": [[0, 1, 2, 3]]}),
    "only 2 coordinate": (SQUARE, {"tetra": [[0, 1, 2, 3]]}),
    "Cell 1 .* twice": (SQUARE, {"triangle": [[0, 1, 2], [0, 2, 2]]}),
    "area is zero": ([(0.1, 0.2), (0.2, 0.4), (0.7, 1.4)], {"triangle": [[0, 1, 2]]}),
    "length is zero": ([0, 1, 1], {"line": [[0, 1], [1, 2]]}),
    "volume is zero": ([(0, 0, 0), (1, 0, 0.1), (0, 1, 0.2), (1, 1, 0.3)], {"tetra": [[0, 1, 2, 3]]}),
    "has size 0": ([(0, 0), (1, 0), (1, 0), (0, 1)], {"quad": [[0, 1, 2, 3]]}),
    "sides cross": ([(0, 0), (2, 0), (0, 1), (1, 1)], {"quad": [[0, 1, 2, 3]]}),
    "Cell 0 .* tangled": (CUBE, {"hexahedron": [[0, 1, 3, 2, 4, 5, 6, 7]]}),
    "tangled .* overlaps cell 0": (SQUARE, {"triangle": [[0, 1, 2], [0, 1, 3]]}),
    "overlaps cell 0": ([0, 2, 1], {"line": [[0, 1], [1, 2]]}),
    "duplicate of cell 0": (SQUARE, {"triangle": [[0, 1, 2], [0, 2, 3], [2, 1, 0]]}),
    "non-manifold": ([*SQUARE, (0, 2)], {"triangle": [[0, 1, 2], [0, 2, 3], [0, 2, 4]]}),
    "curved": (CUBE, {"triangle": [[0, 1, 2], [1, 2, 7]]}),
    "hanging": ([*SQUARE, (0.5, 0.5)], {"triangle": [[0, 1, 2], [0, 4, 3], [4, 2, 3]]}),
    "hanging nodes": (
        [*CUBE, (0.5, 0.5, 2)],
        {"hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]], "tetra": [[4, 5, 7, 8], [4, 7, 6, 8]]},
    ),
    "overlap at": ([*SQUARE, *SQUARE], {"quad": [[0, 1, 2, 3], [4, 5, 6, 7]]}),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_faulty_meshes_are_refused_with_the_cause(cause):
    with pytest.raises(ef.MeshError, match=cause):
        ef.Mesh(*FAULTS[cause])


def side_by_side(kind, n, m):
    (a, cells), (b, more) = irregular_arrays(kind, n), irregular_arrays(kind, m)
    shift = np.eye(DIMS[kind])[0] * (1 + 1e-9)
    return np.concatenate([a, b + shift]), [*cells.items(), *((k, v + len(a)) for k, v in more.items())]


@pytest.mark.parametrize("kind", KINDS)
def test_a_seam_is_refused_merged_or_kept(kind):
    points, cells = side_by_side(kind, 3, 3)
    with pytest.raises(ef.MeshError, match="unmerged seam"):
        ef.Mesh(points, cells)
    for seams, walls in (("keep", 0), ("merge", -2)):
        mesh = ef.Mesh(points, cells, seams=seams, point_data={"x": points})
        assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(4 * mesh.dim + walls)
        assert np.array_equal(mesh.point_data["x"], mesh.points)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_merging_does_not_hide_hanging_nodes(kind):
    with pytest.raises(ef.MeshError, match="hanging"):
        ef.Mesh(*side_by_side(kind, 2, 3), seams="merge")


@pytest.mark.parametrize("kind", KINDS[1:])
def test_thin_and_turned_meshes_are_no_fault(kind):
    points, cells = irregular_arrays(kind, 4)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(DIMS[kind],) * 2))[0]
    points[:, -1] *= 1e-6
    assert ef.Mesh(points @ turn, cells).cell_volumes.sum() == pytest.approx(1e-6)


def test_a_fan_of_many_triangles():
    n = 20000
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    points = [(0, 0), *np.column_stack([np.cos(angles), np.sin(angles)])]
    mesh = ef.Mesh(points, {"triangle": [(0, 1 + i, 1 + (i + 1) % n) for i in range(n)]})
    assert (len(mesh.exterior_faces), mesh.cell_volumes.sum()) == (n, pytest.approx(np.pi))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ef.interval(0, (0, 1)), "at least 1"),
        (lambda: ef.interval(2.5, (0, 1)), "whole"),
        (lambda: ef.interval(4, (1, 0)), "lower to a higher"),
        (lambda: ef.interval(4, 1), "pair"),
        (lambda: ef.interval(4, (0, np.inf)), "finite"),
        (lambda: ef.rectangle((2, 2, 2)), "2 axes"),
        (lambda: ef.rectangle((2, 2), cells="tri"), "'triangle'"),
        (lambda: ef.rectangle((2, 2), periodic="x"), "True, False"),
        (lambda: ef.box((10**6,) * 3), "limit"),
        (lambda: ef.interval(4).refined(60), "limit"),
        (lambda: ef.interval(4).with_boundary("a", lambda x: x > 2), "empty"),
        (lambda: ef.interval(4).with_region("a", lambda x: x - 0.5), "True or False"),
        (lambda: ef.interval(4).with_region("a", [True, False]), "4 cells"),
        (lambda: ef.interval(4).with_periodic("left", "rihgt"), "Did you mean 'right'"),
        (lambda: ef.interval(4).with_periodic("left", "left"), "separate"),
        (lambda: irregular("quad", 3).with_periodic("left", "top"), "no counterpart"),
        (lambda: ef.Mesh(SQUARE, {"quad": [[0, 1, 2, 3]]}, boundaries={"a": [[0, 2]]}), "not a face"),
        (lambda: ef.Mesh(SQUARE, {"quad": [[0, 1, 2, 3]]}, cell_data={"a": [1, 2]}), "1 cells"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ef.InputError, match=cause):
        call()
