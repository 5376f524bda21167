"""Local refinement of simplices by bisection of their longest edges."""

from itertools import combinations

import numpy as np

from .._core.types import Indices
from .mesh import Mesh


def bisected(mesh: Mesh, marked: Indices) -> tuple[Mesh, Indices, Indices]:
    """Halve the `marked` cells, and as many others as leave no node hanging.

    Returns the new mesh with the same names, and the old cell and the old face that each of its
    cells and faces lies in; -1 for a face inside an old cell. Ties between edges are broken by
    their nodes, so two cells cut the face between them alike.
    """
    points = mesh.points
    cells: Indices = mesh._cell_nodes.astype(np.int64)
    parent: Indices = np.arange(mesh.n_cells)
    faces = mesh._cell_faces
    lacks = (mesh._face_nodes[faces][:, :, None, :] != cells[:, None, :, None]).all(axis=3)
    opposite = np.take_along_axis(faces, lacks.argmax(axis=1), axis=1)  # the face opposite each corner
    pairs = np.array(list(combinations(range(mesh.dim + 1), 2)))
    cut = np.empty(0, np.int64)  # the edges that were halved, in the order of their new nodes
    while len(marked):
        ends = cells[marked][:, pairs]
        lengths = ((points[ends[..., 0]] - points[ends[..., 1]]) ** 2).sum(axis=2)
        keys = np.where(lengths == lengths.max(axis=1, keepdims=True), _keys(ends), -1)
        (a, b), keys = pairs[keys.argmax(axis=1)].T, keys.max(axis=1)
        new = np.setdiff1d(keys, cut)
        points = np.concatenate([points, (points[new >> 32] + points[new & 0xFFFFFFFF]) / 2])
        cut = np.concatenate([cut, new])
        order = np.argsort(cut)
        middle = len(mesh.points) + order[np.searchsorted(cut, keys, sorter=order)]
        twins = len(cells) + np.arange(len(marked))
        cells, opposite, parent = (np.concatenate([x, x[marked]]) for x in (cells, opposite, parent))
        cells[marked, b] = cells[twins, a] = middle
        opposite[marked, a] = opposite[twins, b] = -1
        touched = np.zeros(len(points), bool)
        touched[cut >> 32] = touched[cut & 0xFFFFFFFF] = True
        near = np.flatnonzero(touched[cells].sum(axis=1) > 1)
        marked = near[np.isin(_keys(cells[near][:, pairs]), cut).any(axis=1)]

    regions = {name: np.flatnonzero(np.isin(parent, members)) for name, members in mesh.regions.items()}
    data = {name: values[parent] for name, values in mesh.cell_data.items()}
    fine = Mesh(points, {mesh._blocks[0][0]: cells}, regions=regions, cell_data=data, seams="keep")
    owners = fine.face_cells[:, 0]
    corner = (cells[owners][:, :, None] != fine._face_nodes[:, None, :]).all(axis=2).argmax(axis=1)
    within = opposite[owners, corner]
    names = {name: np.flatnonzero(np.isin(within, members)) for name, members in mesh.boundaries.items()}
    return fine._with(boundaries=names), parent, within


def _keys(ends: Indices) -> Indices:
    """One number for each edge, from its two `ends` (..., 2)."""
    return ends.min(axis=-1) << 32 | ends.max(axis=-1)
