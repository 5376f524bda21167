"""Cutting any mesh into simplices that meet face to face."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.types import Floats, Indices
from .geometry import cell_geometry
from .locate import turns
from .shapes import NAMES, SHAPES, corner_counts, digits

if TYPE_CHECKING:
    from .mesh import Mesh


def simplices(mesh: "Mesh") -> tuple[Floats, Indices, Indices]:
    """Points, positive simplices in the order of their cells, and those cells.

    In 3D each quadrilateral face is cut from its lowest node, and each cell is coned from its own
    lowest node (Dompierre et al. 1999). Only a cell too bent for that gets a new node, its centroid.
    """
    dim, counts = mesh.dim, corner_counts(mesh._cell_nodes)
    if mesh._cell_nodes.shape[1] == dim + 1:
        return mesh.points, mesh._cell_nodes, np.arange(mesh.n_cells)
    of: Indices
    points, parts, parents = mesh.points, [], []
    numbers = np.arange(len(points))
    # Nodes across a periodic seam rank alike, so both sides cut its faces the same way.
    rank = numbers if mesh._node_alias is None else mesh._node_alias.astype(np.int64) * len(points) + numbers
    for k in np.unique(counts).tolist():
        cells = np.flatnonzero(counts == k)
        rows = mesh._cell_nodes[cells, :k]
        if k == dim + 1:
            pieces, of = rows, np.arange(len(rows))
        elif dim == 2:
            pieces, of = _halves(points, rows), np.arange(len(rows)).repeat(2)
        else:
            points, pieces, of = _tetrahedra(points, rows, rank, mesh.cell_centers[cells])
        parts.append(pieces)
        parents.append(cells[of])
    parent = np.concatenate(parents)
    order = np.argsort(parent, kind="stable")
    return points, np.concatenate(parts, dtype=np.int32)[order], parent[order]


def _halves(points: Floats, quads: Indices) -> Indices:
    """Cut along the diagonal that leaves the smaller half larger; the first one in a tie."""
    a, b, c, d = turns(points, quads)
    other = np.minimum(a, c) > np.minimum(b, d) + 1e-6 * (a + c)
    return np.where(other[:, None], np.roll(quads, 1, axis=1), quads)[:, digits("012 023")].reshape(-1, 3)


def _tetrahedra(
    points: Floats, rows: Indices, rank: Indices, centers: Floats
) -> tuple[Floats, Indices, Indices]:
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
    skin, wanted = np.stack(triangles, axis=1), np.stack(opposite, axis=1)

    def cones() -> tuple[Indices, Indices]:
        of = np.nonzero(wanted)[0]
        return np.column_stack([apex[of], skin[wanted]]), of

    pieces, of = cones()
    volumes = cell_geometry(points, pieces)[0]
    bent = np.unique(of[volumes <= 1e-3 * np.bincount(of, volumes)[of]])
    if not len(bent):
        return points, pieces, of
    apex[bent], wanted[bent] = len(points) + np.arange(len(bent)), True
    return np.concatenate([points, centers[bent]]), *cones()
