"""Gauss rules on faces, fine enough that a field without divergence has none in any cell."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._core.types import Floats, Indices
from ..._mesh.mesh import Mesh
from ..._problems.problem import Problem

ROUND_OFF = 2e-14  # of a cell's through-flow


def gauss_points(mesh: Mesh, faces: Indices, n: int) -> Iterator[tuple[Floats, Floats]]:
    """For each of n points along each face direction: its place, and its share of the area vector."""
    if n == 1:
        areas = mesh.face_normals.take(faces, axis=0)  # several times faster than indexing
        areas *= mesh.face_areas.take(faces)[:, None]
        yield mesh.face_centers.take(faces, axis=0), areas
        return
    nodes = mesh.internal.face_nodes[faces]
    abscissae, weights = np.polynomial.legendre.leggauss(n)
    rule = list(zip((abscissae + 1) / 2, weights / 2, strict=True))
    a, b = mesh.points[nodes[:, 0]], mesh.points[nodes[:, 1]]
    if mesh.dim == 2:
        _, area = next(gauss_points(mesh, faces, 1))
        # Round an axis, the area grows with the radius.
        widening = (b - a)[:, :1] / np.maximum((a + b)[:, :1] / 2, 1e-300) if mesh.internal.radial else 0.0
        for s, weight in rule:
            yield a + s * (b - a), weight * (1 + (s - 0.5) * widening) * area
        return
    # A triangle is a bilinear patch with two corners in one place.
    c, d = mesh.points[nodes[:, 2]], mesh.points[np.where(nodes[:, -1] < 0, nodes[:, 2], nodes[:, -1])]
    facing = np.sign((np.cross(c - a, d - b) * mesh.face_normals[faces]).sum(axis=1))[:, None]
    twist = a - b + c - d
    for s, across in rule:
        for r, along in rule:
            area = np.cross(b - a + r * twist, d - a + s * twist)
            yield a + s * (b - a) + r * (d - a) + s * r * twist, across * along * facing * area


def net_outflow(mesh: Mesh, out: Floats, into: Floats) -> Floats:
    """For each cell, the sum of `out` over the faces that it owns, less that of `into` over its others."""
    (owner, neighbour), n = mesh.face_cells.T, mesh.n_cells + 1
    return np.asarray(np.bincount(owner + 1, out, n) - np.bincount(neighbour + 1, into, n), float)[1:]


def imbalance(mesh: Mesh, flows: Floats) -> Floats:
    """The net outflow of each cell over the largest flow, for `flows` (K, all faces)."""
    net = [net_outflow(mesh, flow, flow) for flow in flows]
    return np.abs(net).max(axis=0) / (np.abs(flows).max() or 1.0)


def points_needed(problem: Problem, times: tuple[float, ...], flows: Callable[[float, int], Floats]) -> int:
    """The fewest points n with which flows(t, n) balance in every cell, or 1 if no number would do."""
    mesh = problem.mesh

    def search() -> int:
        errors = {}
        for n in (1, 2, 3, 4, 6, 9):
            errors[n] = imbalance(mesh, np.vstack([flows(t, n) for t in times]))
            if errors[n].max() < ROUND_OFF:
                return n
            if n > 1 and errors[n].mean() > 0.6 * errors[1].mean():
                return 1
        return 3  # rough, or divergent in places: more points do not help

    return 1 if mesh.dim == 1 else problem.cache.get(("Gauss points", times), search)
