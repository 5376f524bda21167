"""Cutting any mesh into simplices that meet face to face."""

import numpy as np

from .._core import Floats, Indices
from .geometry import cell_geometry
from .locate import corner_areas
from .shapes import NAMES, SHAPES, corner_counts, digits

_TIE = 1e-6  # halves of a quad that differ by less than this fraction of it count as equal
_SLIVER = 1e-3  # a tetrahedron below this fraction of its cell shows that the cell is too bent to cone


def split_into_simplices(
    points: Floats, cell_nodes: Indices, centers: Floats, node_alias: Indices | None
) -> tuple[Floats, Indices, Indices]:
    """Return the points, the positive simplices in the order of their cells, and the cell of each.

    In 3D each quadrilateral face is cut from its lowest node, and each cell is coned from its own
    lowest node (Dompierre et al. 1999). Only a cell too bent for that gets a new node, its centroid.
    """
    dim = points.shape[1]
    if cell_nodes.shape[1] == dim + 1:
        return points, cell_nodes, np.arange(len(cell_nodes))
    counts = corner_counts(cell_nodes)
    source: Indices
    parts, parents = [], []
    numbers = np.arange(len(points))
    # The periodic images of a node rank alike, so both sides of a periodic face are cut the same way.
    rank = numbers if node_alias is None else node_alias.astype(np.int64) * len(points) + numbers
    for k in np.unique(counts).tolist():
        cells = np.flatnonzero(counts == k)
        rows = cell_nodes[cells, :k]
        if k == dim + 1:
            pieces, source = rows, np.arange(len(rows))
        elif dim == 2:
            pieces, source = _cut_quads(points, rows), np.arange(len(rows)).repeat(2)
        else:
            points, pieces, source = _cut_solids(points, rows, rank, centers[cells])
        parts.append(pieces)
        parents.append(cells[source])
    parent = np.concatenate(parents)
    order = np.argsort(parent, kind="stable")
    return points, np.concatenate(parts, dtype=np.int32)[order], parent[order]


def _cut_quads(points: Floats, quads: Indices) -> Indices:
    """Cut each quad along the diagonal that leaves the smaller half larger; along 02 in a tie."""
    a, b, c, d = corner_areas(points, quads)
    other = np.minimum(a, c) > np.minimum(b, d) + _TIE * (a + c)
    return np.where(other[:, None], np.roll(quads, 1, axis=1), quads)[:, digits("012 023")].reshape(-1, 3)


def _cut_solids(
    points: Floats, rows: Indices, rank: Indices, centers: Floats
) -> tuple[Floats, Indices, Indices]:
    """Cut the cells `rows`, all of one shape, into tetrahedra. `rank` decides which node is lowest.

    Return the points with any new centroids, the tetrahedra, and the row that each comes from.
    """
    each = np.arange(len(rows))
    apex = rows[each, rank[rows].argmin(axis=1)]
    triangles, opposite = [], []
    for face in digits(SHAPES[NAMES[3, rows.shape[1]]].faces):
        nodes = rows[:, face]
        turn = (rank[nodes].argmin(axis=1)[:, None] + np.arange(len(face))) % len(face)
        nodes = np.take_along_axis(nodes, turn, axis=1)
        for i in range(1, len(face) - 1):
            triangles.append(nodes[:, [0, i, i + 1]])
            opposite.append((nodes != apex[:, None]).all(axis=1))
    surface, is_base = np.stack(triangles, axis=1), np.stack(opposite, axis=1)

    def cones() -> tuple[Indices, Indices]:
        """Return the tetrahedra from each apex to its base triangles, and the row of each."""
        source = np.nonzero(is_base)[0]
        return np.column_stack([apex[source], surface[is_base]]), source

    pieces, source = cones()
    volumes = cell_geometry(points, pieces)[0]
    bent = np.unique(source[volumes <= _SLIVER * np.bincount(source, volumes)[source]])
    if not len(bent):
        return points, pieces, source
    apex[bent] = len(points) + np.arange(len(bent))
    is_base[bent] = True
    return np.concatenate([points, centers[bent]]), *cones()
