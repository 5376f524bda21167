"""Which cells meet at which faces."""

from typing import NamedTuple

import numpy as np

from .._core.jit import kernel
from .._core.types import Indices
from .shapes import corner_counts, face_table, padded

CROWDED, FOLDED = 1, 2


class Faces(NamedTuple):
    """Faces in the order of their first appearance. `fault` is (kind, face, cell); kind 0 is none."""

    nodes: Indices
    cells: Indices
    of_cells: Indices
    fault: tuple[int, int, int]


def find_faces(cell_nodes: Indices, dim: int, n_points: int) -> Faces:
    """Pair the faces of positive cells, in linear time."""
    counts, table = corner_counts(cell_nodes), face_table(dim)
    shapes = np.bincount(counts, minlength=len(table))
    sides = (table[:, :, 0] >= 0).sum(axis=1)
    most, width = int(shapes @ sides), int((table[shapes > 0] >= 0).sum(axis=2).max())
    of_cells = np.full((len(counts), sides[shapes > 0].max()), -1, np.int32)
    # What belongs to one node or one face shares a cache line, for files that number them at random.
    valence, head = np.tile(np.array([0, -1], np.int32), (n_points, 1)).T
    link, cells, nodes = np.split(np.empty((most, 4 + width), np.int32), [2, 4], axis=1)
    face = np.empty(width, np.int32)
    n, *fault = _pair(cell_nodes, counts, table, valence, head, link, face, nodes, cells, of_cells)
    return Faces(nodes[:n].copy(), cells[:n].copy(), of_cells, tuple(fault))


@kernel
def _pair(
    cell_nodes: Indices,
    counts: Indices,
    table: Indices,
    valence: Indices,
    head: Indices,
    link: Indices,
    face: Indices,
    nodes: Indices,
    cells: Indices,
    of_cells: Indices,
) -> tuple[int, int, int, int]:
    """Each face waits in a list at its least busy node, so the hub of a fan costs nothing extra.

    `link[f]` holds the next face of the list and a checksum of the nodes of f.
    """
    n, width = 0, len(face)
    for c in range(len(counts)):
        for i in range(counts[c]):
            valence[cell_nodes[c, i]] += 1
    for c in range(len(counts)):
        for side in range(of_cells.shape[1]):
            k, anchor, least, checksum = 0, 0, 1 << 62, 0
            for i in range(width):
                corner = table[counts[c], side, i]
                face[i] = node = cell_nodes[c, corner] if corner >= 0 else -1
                if corner >= 0:
                    k, checksum, rank = k + 1, checksum ^ node, (valence[node] << 31) + node
                    if rank < least:
                        anchor, least = node, rank
            if k == 0:
                break
            f, opposed = head[anchor], False
            while f >= 0:
                if link[f, 1] == checksum and (k == width or nodes[f, k] < 0):
                    shared, turn = 0, 0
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
                link[f, 0], link[f, 1], head[anchor] = head[anchor], checksum, f
            elif cells[f, 1] >= 0:
                return n, CROWDED, f, c
            elif not opposed:
                return n, FOLDED, f, c
            else:
                cells[f, 1] = c
            of_cells[c, side] = f
    return n, 0, 0, 0


def first_alike(rows: Indices) -> Indices:
    """For each row, the first row that holds the same nodes in any order."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    keys = keys[order]
    new = np.ones(len(rows), bool)
    new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    first = np.empty(len(rows), np.intp)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def find_rows(known: Indices, wanted: Indices) -> Indices:
    """For each padded row of `wanted`, the row of `known` with the same nodes, or -1."""
    marked = np.zeros(max(known.max(initial=0), wanted.max(initial=0)) + 2, bool)
    marked[wanted], marked[-1] = True, True
    near = np.flatnonzero(marked[known[:, 0]])
    near = near[marked[known[near]].all(axis=1)]
    first = first_alike(padded([known[near], wanted]))[len(near) :]
    return np.append(near, -1)[np.minimum(first, len(near))]


def representatives(n: int, a: Indices, b: Indices) -> Indices:
    """The lowest node that each of n nodes is tied to, through the pairs (a[i], b[i])."""
    root = np.arange(n, dtype=np.int32)
    while (root[a] != root[b]).any():
        np.minimum.at(root, np.maximum(root[a], root[b]), np.minimum(root[a], root[b]))
        while (root[root] != root).any():
            root = root[root]
    return root
