"""Gauss rules on faces, fine enough that a divergence-free field has no net outflow from any cell."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._core import Floats, Indices
from ..._mesh.mesh import Mesh
from ..._problems.problem import Problem

ROUND_OFF = 2e-14  # of a cell's through-flow
_STALLED = 0.6  # if more points leave this share of the midpoint rule's imbalance, the field has divergence


def gauss_points(mesh: Mesh, faces: Indices, n: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield the Gauss points of `faces`, n along each direction of a face.

    Each is a pair of arrays (faces, dim): the point, and its share of the area times the normal.
    """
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
    """Return each cell's sum of `out` over the faces that it owns, less that of `into` over its others.

    Values (faces,) give (cells,), and (m, faces) give (m, cells).
    """
    if out.ndim > 1:
        return np.array([net_outflow(mesh, *rows) for rows in zip(out, into, strict=True)])
    owner, neighbour = mesh.face_cells.T
    n = mesh.n_cells + 1  # the first bin takes "no neighbour"
    return np.asarray(np.bincount(owner + 1, out, n) - np.bincount(neighbour + 1, into, n), float)[1:]


def imbalance(mesh: Mesh, flows: Floats) -> Floats:
    """Return each cell's greatest |net outflow| over the largest flow, for `flows` (K, all faces)."""
    return np.abs(net_outflow(mesh, flows, flows)).max(axis=0) / (np.abs(flows).max() or 1.0)


def points_needed(problem: Problem, times: tuple[float, ...], flows: Callable[[float, int], Floats]) -> int:
    """Return the fewest Gauss points n with which flows(t, n) balance in every cell; 1 if no n would do."""
    mesh = problem.mesh

    def search() -> int:
        errors = {}
        for n in (1, 2, 3, 4, 6, 9):
            errors[n] = imbalance(mesh, np.vstack([flows(t, n) for t in times]))
            if errors[n].max() < ROUND_OFF:
                return n
            if n > 1 and errors[n].mean() > _STALLED * errors[1].mean():
                return 1
        return 3  # rough, or divergent in places: more points do not help

    return 1 if mesh.dim == 1 else problem.cache.get(("Gauss points", times), search)
