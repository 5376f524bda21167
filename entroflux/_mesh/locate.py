"""Finding the cell that holds a point, and interpolating nodal data there.

A point lies in a simplex if its barycentric coordinates there are all non-negative, and those
coordinates are the weights of linear interpolation. Any other cell is cut into simplices, its pieces,
about the mean of its corners. The cut uses the same fans that `geometry` gives the faces, so the
pieces of neighbours meet without a gap.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._core import Floats, Indices
from .._core.jit import kernel
from .geometry import EPS
from .shapes import SHAPES, corner_counts, digits

_LEAF_CELLS = 8  # cells in a leaf of the tree
# A dart is a non-convex quad, with only the diagonal 02 or 13 inside. Darts take spare rows of the 2D table.
_DART_02, _DART_13 = 5, 6
# How far outside a cell a point may lie, as (fraction of the cell, fraction of the point's coordinates).
_LENIENT = 1e-8, 4 * EPS  # finds a user's point on the boundary despite round-off
_STRICT = 1e-10, 0.0  # does not take a probe just off a face for a point on it
_KEY_CHUNK = 1 << 16  # points whose Morton keys are made at once, so that temporaries stay in the cache


class _Cells(NamedTuple):
    """The cells and their pieces, as the kernels read them."""

    points: Floats
    nodes: Indices
    kinds: Indices  # each cell's row in the next two: its number of corners, or a dart's row
    table: Floats  # this and the next are the results of `_piece_table`
    counts: Indices
    work: Floats  # scratch space for `_best_piece`


def morton_order(centers: Floats) -> Indices:
    """Return the permutation that sorts `centers` (n, dim) along Morton's Z curve."""
    dim = centers.shape[1]
    if dim == 1:
        return np.argsort(centers[:, 0], kind="stable").astype(np.int32)
    bits = 60 // dim
    # Entry i is the 10-bit number i with dim - 1 zeros put between its bits.
    dilated = sum(((np.arange(1024) >> bit) & 1) << (dim * bit) for bit in range(10))
    lows = [column.min() for column in centers.T]
    span = max(column.max() - low for column, low in zip(centers.T, lows, strict=True)) or 1.0
    keys = np.zeros(len(centers), np.int64)
    for start in range(0, len(keys), _KEY_CHUNK):
        part = slice(start, start + _KEY_CHUNK)
        for axis, low in enumerate(lows):
            level = ((centers[part, axis] - low) / span * (2**bits - 1)).astype(np.int64)
            for bit in range(0, bits, 10):
                keys[part] |= np.take(dilated, (level >> bit) & 1023) << (dim * bit + axis)
    return np.argsort(keys, kind="stable").astype(np.int32)


@functools.cache
def _piece_table(dim: int) -> tuple[Floats, Indices]:
    """Return how each kind of cell is cut into simplices, and the number of pieces of each kind.

    Entry [k, p, v] of the table holds vertex v of piece p, as weights on the corners of a cell of kind k.
    """
    corner = np.eye(8)
    rows: dict[int, list[list[Floats]]] = {}
    for shape in (shape for shape in SHAPES.values() if shape.dim == dim):
        k = shape.corners
        hub = corner[:k].mean(axis=0)
        rows[k] = []
        for face in digits(shape.faces):
            if len(face) < 4:
                rows[k].append([hub, *corner[face]])
            else:
                middle = corner[face].mean(axis=0)
                rows[k] += [[hub, middle, corner[face[i - 1]], corner[face[i]]] for i in range(4)]
    rows[dim + 1] = [list(corner[: dim + 1])]
    if dim == 2:
        rows[_DART_02] = [list(corner[piece]) for piece in digits("012 023")]
        rows[_DART_13] = [list(corner[piece]) for piece in digits("013 123")]
    table, counts = np.zeros((9, 24, dim + 1, 8)), np.zeros(9, np.int64)
    for k, pieces in rows.items():
        table[k, : len(pieces)], counts[k] = pieces, len(pieces)
    return table, counts


def corner_areas(points: Floats, quads: Indices) -> Floats:
    """Return twice the signed area (4, n) of the triangle at each corner of the 2D `quads` (n, 4)."""
    x, y = points[:, 0][quads.T], points[:, 1][quads.T]
    dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
    return np.roll(dx, 1, axis=0) * dy - np.roll(dy, 1, axis=0) * dx


class Locator:
    """A binary tree of bounding boxes over the cells in Morton order, built at the first search.

    Pickled meshes hold a locator, so the attributes that `__init__` sets must keep their names.
    """

    def __init__(self, points: Floats, cell_nodes: Indices, centers: Floats) -> None:
        self._points, self._nodes, self._centers = points, cell_nodes, centers

    @functools.cached_property
    def order(self) -> Indices:
        """Return the cells in Morton order."""
        order = morton_order(self._centers)
        order.setflags(write=False)
        return order

    @functools.cached_property
    def _kinds(self) -> Indices:
        """Return each cell's row in `_piece_table`."""
        kinds = corner_counts(self._nodes)
        if self._points.shape[1] == 2 and len(quads := np.flatnonzero(kinds == 4)):
            reflex = corner_areas(self._points, self._nodes[quads]) < 0
            kinds[quads[reflex[0] | reflex[2]]] = _DART_02
            kinds[quads[reflex[1] | reflex[3]]] = _DART_13
        return kinds

    @functools.cached_property
    def _boxes(self) -> Floats:
        """Return the boxes of the tree, each as its lower corner and its negated upper corner.

        Box 1 is the root, the children of box i are 2i and 2i + 1, and the second half are the leaves.
        """
        leaves = 1 << (-(-len(self._nodes) // _LEAF_CELLS) - 1).bit_length()
        boxes = np.full((2 * leaves, 2, self._points.shape[1]), np.inf)
        _bound_leaves(self._points, self._nodes, self.order, boxes[leaves:])
        while leaves := leaves // 2:
            children = boxes[2 * leaves : 4 * leaves]
            boxes[leaves : 2 * leaves] = np.minimum(children[::2], children[1::2])
        return boxes

    def _cells(self) -> _Cells:
        """Gather the kernels' arrays, with scratch space of their own so that threads can search at once."""
        table, counts = _piece_table(self._points.shape[1])
        return _Cells(self._points, self._nodes, self._kinds, table, counts, np.zeros((8, 4)))

    def find(self, points: Floats, excluded: Indices | None = None) -> Indices:
        """Return the cell that holds each point, or -1 if it is outside by more than round-off.

        With `excluded`, one cell for each point, the search is strict and looks for any other cell.
        """
        found = np.full(len(points), -1, np.int64)
        tolerances = _LENIENT if excluded is None else _STRICT
        excluded = np.array(found if excluded is None else excluded, np.int64)
        tree = self.order, self._boxes, np.empty(64, np.int64)
        _find(self._cells(), tree, tolerances, excluded, np.array(points, float, order="C"), found)
        return found

    def weights(self, points: Floats, cells: Indices) -> Floats:
        """Return weights (n, max corners) on the corners of `cells` that are exact for linear data."""
        weights = np.zeros((len(points), self._nodes.shape[1]))
        _fill_weights(self._cells(), np.array(points, float, order="C"), np.array(cells, np.int64), weights)
        return weights


@kernel
def _bound_leaves(points: Floats, nodes: Indices, order: Indices, boxes: Floats) -> None:
    """Grow the box of each leaf until it holds the corners of the leaf's cells."""
    for i in range(len(order)):
        for corner in range(nodes.shape[1]):
            node = nodes[order[i], corner]
            for axis in range(points.shape[1] if node >= 0 else 0):
                x = points[node, axis]
                if x < boxes[i // _LEAF_CELLS, 0, axis]:
                    boxes[i // _LEAF_CELLS, 0, axis] = x
                if -x < boxes[i // _LEAF_CELLS, 1, axis]:
                    boxes[i // _LEAF_CELLS, 1, axis] = -x


@kernel
def _best_piece(cells: _Cells, cell: int, targets: Floats, target: int) -> tuple[float, int]:
    """Find the piece of `cell` in which the target's least barycentric coordinate is greatest.

    Return that coordinate, which is non-negative if the piece holds the target, and the piece.
    Rows 0 to 3 of `work` take the vertices relative to the target, completed by unit vectors below
    3D. Row 4 takes their minors, and row 5 keeps the coordinates in the best piece.
    """
    points, nodes, kinds, table, counts, work = cells
    dim = points.shape[1]
    kind = kinds[cell]
    best, chosen = -np.inf, 0
    for piece in range(counts[kind]):
        for v in range(4):
            for axis in range(3):
                work[v, axis] = 1.0 if v > dim and axis == v - 1 else 0.0
            for corner in range(nodes.shape[1] if v <= dim else 0):
                weight = table[kind, piece, v, corner]
                for axis in range(dim if weight > 0 else 0):
                    work[v, axis] += weight * (points[nodes[cell, corner], axis] - targets[target, axis])
        total, least = 0.0, np.inf
        for v in range(dim + 1):
            a, b, c = (v + 1) % 4, (v + 2) % 4, (v + 3) % 4
            work[4, v] = (1 - 2 * (v % 2)) * (
                work[a, 0] * (work[b, 1] * work[c, 2] - work[b, 2] * work[c, 1])
                + work[a, 1] * (work[b, 2] * work[c, 0] - work[b, 0] * work[c, 2])
                + work[a, 2] * (work[b, 0] * work[c, 1] - work[b, 1] * work[c, 0])
            )
            total += work[4, v]
            if work[4, v] < least:
                least = work[4, v]
        if total > 0 and least / total > best:
            best, chosen = least / total, piece
            for v in range(dim + 1):
                work[5, v] = work[4, v] / total
            if best >= 0:
                break
    return best, chosen


@kernel
def _find(
    cells: _Cells, tree: tuple, tolerances: tuple, excluded: Indices, targets: Floats, found: Indices
) -> None:
    """Set `found` to the cell of each target, by a depth-first search of the tree.

    `tree` holds the cells' order, the boxes and room for a stack. The search ends at the first cell
    that holds the target. Failing that, it takes the cell that misses by least, within `tolerances`.
    """
    points, nodes = cells.points, cells.nodes
    order, boxes, stack = tree
    tolerance, rounding = tolerances
    leaves = len(boxes) // 2
    for target in range(len(targets)):
        best = -np.inf
        stack[0] = top = 1  # start with the root alone
        while top > 0 and best < 0:
            top -= 1
            box = stack[top]
            inside = True
            for axis in range(points.shape[1]):
                x, low, high = targets[target, axis], boxes[box, 0, axis], -boxes[box, 1, axis]
                slack = tolerance * (high - low) + rounding * abs(x)
                inside = inside and low - slack <= x <= high + slack
            if inside and box < leaves:
                stack[top], stack[top + 1] = 2 * box + 1, 2 * box
                top += 2
            for i in range((box - leaves) * _LEAF_CELLS, (box - leaves + 1) * _LEAF_CELLS):
                if not inside or box < leaves or i >= len(order) or best >= 0:
                    break
                cell = np.int64(order[i])
                if cell == excluded[target]:
                    continue
                slack = tolerance
                for axis in range(points.shape[1]):  # the cell's own bounding box is the cheaper test
                    x, low, high = targets[target, axis], np.inf, -np.inf
                    for corner in range(nodes.shape[1]):
                        if nodes[cell, corner] >= 0:
                            y = points[nodes[cell, corner], axis]
                            low, high = y if y < low else low, y if y > high else high
                    slack += 8 * rounding * abs(x) / (high - low)
                    if not low - slack * (high - low) <= x <= high + slack * (high - low):
                        break
                else:
                    score = _best_piece(cells, cell, targets, target)[0]
                    if score > best and score >= -slack:
                        best, found[target] = score, cell


@kernel
def _fill_weights(cells: _Cells, targets: Floats, hosts: Indices, weights: Floats) -> None:
    """Turn each target's barycentric coordinates in a piece of its host cell into weights on the corners."""
    points, nodes, kinds, table, _, work = cells
    for target in range(len(targets)):
        cell = hosts[target]
        piece = _best_piece(cells, cell, targets, target)[1]
        for v in range(points.shape[1] + 1):
            for corner in range(nodes.shape[1]):
                weights[target, corner] += work[5, v] * table[kinds[cell], piece, v, corner]
