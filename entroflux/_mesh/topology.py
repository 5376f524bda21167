"""Finding which cells meet at which faces, and matching rows of node numbers."""

from typing import NamedTuple

import numpy as np

from .._core import Indices
from .._core.jit import kernel
from .shapes import corner_counts, face_table, padded

THIRD_CELL, SAME_SIDE = 1, 2  # the faults of a face: a third cell, or two cells on the same side


class Faces(NamedTuple):
    """The faces of a mesh, in the order in which the cells first mention them."""

    nodes: Indices  # (n_faces, width), padded, in the order in which the owner lists them
    cells: Indices  # (n_faces, 2): owner, and neighbour or -1
    of_cells: Indices  # (n_cells, most faces), padded
    fault: tuple[int, int, int]  # the first fault as (kind, face, cell); kind 0 is none


def find_faces(cell_nodes: Indices, dim: int, n_points: int) -> Faces:
    """Find the faces of positively oriented cells and the cells on each side, in linear time."""
    counts, table = corner_counts(cell_nodes), face_table(dim)
    shapes = np.bincount(counts, minlength=len(table))
    sides = (table[:, :, 0] >= 0).sum(axis=1)
    max_faces = int(shapes @ sides)
    width = int((table[shapes > 0] >= 0).sum(axis=2).max())
    of_cells = np.full((len(counts), sides[shapes > 0].max()), -1, np.int32)
    # What belongs to one node or one face shares a cache line, for files that number them at random.
    valence, head = np.tile(np.array([0, -1], np.int32), (n_points, 1)).T
    link, cells, nodes = np.split(np.empty((max_faces, 4 + width), np.int32), [2, 4], axis=1)
    scratch = valence, head, link, np.empty(width, np.int32)
    n, *fault = _pair_faces(cell_nodes, counts, table, scratch, (nodes, cells, of_cells))
    return Faces(nodes[:n].copy(), cells[:n].copy(), of_cells, tuple(fault))


@kernel
def _pair_faces(
    cell_nodes: Indices, counts: Indices, table: Indices, scratch: tuple, out: tuple
) -> tuple[int, int, int, int]:
    """Fill `out` with the arrays of `Faces`. Return the number of faces, then the first fault.

    Each face is filed in a linked list at its anchor, the node with the fewest cells (`valence`), so a
    node of very many cells costs nothing extra. `head[node]` is the first face of a list. `link[f]` holds
    the next face and a checksum of the nodes of f. `face` takes the k nodes of the face being looked up.
    """
    valence, head, link, face = scratch
    nodes, cells, of_cells = out
    width = len(face)
    n = 0
    for c in range(len(counts)):
        for i in range(counts[c]):
            valence[cell_nodes[c, i]] += 1
    for c in range(len(counts)):
        for side in range(of_cells.shape[1]):
            k = anchor = checksum = 0
            least = 1 << 62
            for i in range(width):
                corner = table[counts[c], side, i]
                face[i] = node = cell_nodes[c, corner] if corner >= 0 else -1
                if corner >= 0:
                    k += 1
                    checksum ^= node
                    rank = (valence[node] << 31) + node
                    if rank < least:
                        anchor, least = node, rank
            if k == 0:
                break
            f = head[anchor]
            opposed = False  # whether this cell runs round the face the other way from its owner
            while f >= 0:
                if link[f, 1] == checksum and (k == width or nodes[f, k] < 0):
                    shared = turn = 0
                    for i in range(k):
                        for j in range(k):
                            shared += nodes[f, j] == face[i]
                        if nodes[f, i] == face[0]:
                            turn = i
                    if shared == k:
                        if k == 1:
                            opposed = of_cells[cells[f, 0], side] != f
                        else:
                            opposed = turn == 1 or k > 2
                            for i in range(1, k):
                                opposed = opposed and nodes[f, (turn + k - i) % k] == face[i]
                        break
                f = link[f, 0]
            if f < 0:
                f, n = n, n + 1
                for i in range(width):
                    nodes[f, i] = face[i]
                cells[f, 0], cells[f, 1] = c, -1
                link[f, 0], link[f, 1] = head[anchor], checksum
                head[anchor] = f
            elif cells[f, 1] >= 0:
                return n, THIRD_CELL, f, c
            elif not opposed:
                return n, SAME_SIDE, f, c
            else:
                cells[f, 1] = c
            of_cells[c, side] = f
    return n, 0, 0, 0


def first_equal_rows(rows: Indices) -> Indices:
    """Return for each row the first row that holds the same nodes, in any order."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    keys = keys[order]
    new = np.ones(len(rows), bool)
    new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    first = np.empty(len(rows), np.intp)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def find_rows(known: Indices, wanted: Indices) -> Indices:
    """Return for each padded row of `wanted` the row of `known` with the same nodes, or -1."""
    marked = np.zeros(max(known.max(initial=0), wanted.max(initial=0)) + 2, bool)
    marked[wanted], marked[-1] = True, True
    near = np.flatnonzero(marked[known[:, 0]])
    near = near[marked[known[near]].all(axis=1)]
    first = first_equal_rows(padded([known[near], wanted]))[len(near) :]
    return np.append(near, -1)[np.minimum(first, len(near))]


def representatives(n: int, a: Indices, b: Indices) -> Indices:
    """Return for each of n nodes the lowest node that the pairs (a[i], b[i]) connect it to."""
    root = np.arange(n, dtype=np.int32)
    while (root[a] != root[b]).any():
        np.minimum.at(root, np.maximum(root[a], root[b]), np.minimum(root[a], root[b]))
        while (root[root] != root).any():
            root = root[root]
    return root


def inherit_groups(groups: dict[str, Indices], parents: Indices) -> dict[str, Indices]:
    """Carry groups of cells or faces over to their children, given the parent of each child."""
    return {name: np.flatnonzero(np.isin(parents, members)) for name, members in groups.items()}
