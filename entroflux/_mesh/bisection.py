"""Local refinement of simplices by bisection of their longest edges."""

from itertools import combinations

import numpy as np

from .._core import Floats, Indices
from .build import from_cells
from .mesh import Mesh, mesh_from
from .shapes import padded
from .topology import inherit_groups

# Squared lengths are compared to this many bits, so that round-off does not choose between equal edges.
# Unlike a tolerance, rounding ranks the edges of a face alike in both of its cells.
_LENGTH_BITS = 24


def bisect_cells(mesh: Mesh, marked: Indices) -> tuple[Mesh, Indices, Indices]:
    """Halve the `marked` cells, and as many others as leave no node hanging.

    Return the new mesh, with the same groups and cell data; the old cell that each new cell lies in;
    and the old face that each new face lies in, or -1 for a face inside an old cell.
    """
    points = mesh.points
    cells: Indices = mesh.internal.cell_nodes.astype(np.int64)
    parent: Indices = np.arange(mesh.n_cells)
    faces = mesh.internal.cell_faces
    lacks = (mesh.internal.face_nodes[faces][:, :, None, :] != cells[:, None, :, None]).all(axis=3)
    opposite = np.take_along_axis(faces, lacks.argmax(axis=1), axis=1)  # the old face opposite each corner
    edges = np.array(list(combinations(range(mesh.dim + 1), 2)))
    cut = np.empty(0, np.int64)  # the keys of the edges that were halved, in the order of their new nodes
    while len(marked):
        ranks = _keys_of_longest(points, cells[marked][:, edges])
        keys = ranks.max(axis=1)
        a, b = edges[ranks.argmax(axis=1)].T
        new = np.setdiff1d(keys, cut)
        points = np.concatenate([points, (points[new >> 32] + points[new & 0xFFFFFFFF]) / 2])
        cut = np.concatenate([cut, new])
        order = np.argsort(cut)
        midpoints = len(mesh.points) + order[np.searchsorted(cut, keys, sorter=order)]
        # Each marked cell keeps the half at its corner a, and a new cell takes the half at b.
        twins = len(cells) + np.arange(len(marked))
        cells, opposite, parent = (np.concatenate([x, x[marked]]) for x in (cells, opposite, parent))
        cells[marked, b] = cells[twins, a] = midpoints
        opposite[marked, a] = opposite[twins, b] = -1
        # A cell that still has a halved edge has a hanging node, so it is cut next.
        touched = np.zeros(len(points), bool)
        touched[cut >> 32] = touched[cut & 0xFFFFFFFF] = True
        near = np.flatnonzero(touched[cells].sum(axis=1) > 1)
        marked = near[np.isin(_edge_keys(cells[near][:, edges]), cut).any(axis=1)]

    fine = from_cells(points, padded([cells]), mesh.dim, seams="keep")[0]
    owners = fine.face_cells[:, 0]
    corner = (cells[owners][:, :, None] != fine.face_nodes[:, None, :]).all(axis=2).argmax(axis=1)
    old_face = opposite[owners, corner]
    fine = fine.with_labels(
        boundaries=inherit_groups(mesh.boundaries, old_face),
        regions=inherit_groups(mesh.regions, parent),
        cell_data={name: values[parent] for name, values in mesh.cell_data.items()},
    )
    return mesh_from(fine), parent, old_face


def _keys_of_longest(points: Floats, ends: Indices) -> Indices:
    """Return the key of each edge `ends` (cells, edges, 2) that is longest in its cell, and else -1.

    The greatest key breaks a tie, so that two cells cut the face between them alike.
    """
    mantissas, exponents = np.frexp(((points[ends[..., 0]] - points[ends[..., 1]]) ** 2).sum(axis=2))
    lengths = np.ldexp(np.rint(mantissas * 2**_LENGTH_BITS), exponents)
    return np.where(lengths == lengths.max(axis=1, keepdims=True), _edge_keys(ends), -1)


def _edge_keys(ends: Indices) -> Indices:
    """Pack the two nodes `ends` (..., 2) of each edge into one number, the lower node in the high bits."""
    return ends.min(axis=-1) << 32 | ends.max(axis=-1)
