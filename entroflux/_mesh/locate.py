"""Finding the cell that holds a point, and interpolating nodal data there.

A simplex is used as it is. Any other cell is cut into simplices about a hub, through the same fans
that `geometry` gives its faces, so the pieces of neighbours meet without a gap.
"""

import functools

import numpy as np

from .._core.jit import kernel
from .._core.types import Floats, Indices
from .geometry import EPS
from .shapes import SHAPES, corner_counts, digits

LEAF = 8
DART_02, DART_13 = 5, 6  # spare rows of the 2D table: quads with only that diagonal inside


def curve_order(centers: Floats) -> Indices:
    """The permutation that sorts points along Morton's Z curve."""
    dim = centers.shape[1]
    if dim == 1:
        return np.argsort(centers[:, 0], kind="stable").astype(np.int32)
    bits = 60 // dim
    spread = sum(((np.arange(1024) >> bit) & 1) << (dim * bit) for bit in range(10))
    lows = [column.min() for column in centers.T]
    span = max(column.max() - low for column, low in zip(centers.T, lows, strict=True)) or 1.0
    keys = np.zeros(len(centers), np.int64)
    for start in range(0, len(keys), 1 << 16):
        part = slice(start, start + (1 << 16))
        for axis, low in enumerate(lows):
            level = ((centers[part, axis] - low) / span * (2**bits - 1)).astype(np.int64)
            for bit in range(0, bits, 10):
                keys[part] |= np.take(spread, (level >> bit) & 1023) << (dim * bit + axis)
    return np.argsort(keys, kind="stable").astype(np.int32)


@functools.cache
def _pieces(dim: int) -> tuple[Floats, Indices]:
    """Entry [k, p, v] holds the weights on the k corners of vertex v of piece p; and the counts of pieces."""
    corner = np.eye(8)
    rows: dict[int, list[list[Floats]]] = {}
    for shape in (shape for shape in SHAPES.values() if shape.dim == dim):
        k, hub = shape.corners, corner[: shape.corners].mean(axis=0)
        rows[k] = []
        for face in digits(shape.faces):
            if len(face) < 4:
                rows[k].append([hub, *corner[face]])
            else:
                middle = corner[face].mean(axis=0)
                rows[k] += [[hub, middle, corner[face[i - 1]], corner[face[i]]] for i in range(4)]
    rows[dim + 1] = [list(corner[: dim + 1])]
    if dim == 2:
        rows[DART_02] = [list(corner[piece]) for piece in digits("012 023")]
        rows[DART_13] = [list(corner[piece]) for piece in digits("013 123")]
    table, counts = np.zeros((9, 24, dim + 1, 8)), np.zeros(9, np.int64)
    for k, pieces in rows.items():
        table[k, : len(pieces)], counts[k] = pieces, len(pieces)
    return table, counts


def turns(points: Floats, quads: Indices) -> Floats:
    """Twice the signed area (4, n) of the triangle at each corner of 2D quads."""
    x, y = points[:, 0][quads.T], points[:, 1][quads.T]
    dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
    return np.roll(dx, 1, axis=0) * dy - np.roll(dy, 1, axis=0) * dx


class Locator:
    """A binary tree of bounding boxes over the cells in curve order, built at the first search."""

    def __init__(self, points: Floats, cell_nodes: Indices, centers: Floats) -> None:
        self._points, self._nodes, self._centers = points, cell_nodes, centers

    @functools.cached_property
    def order(self) -> Indices:
        order = curve_order(self._centers)
        order.setflags(write=False)
        return order

    @functools.cached_property
    def _kinds(self) -> Indices:
        kinds = corner_counts(self._nodes)
        if self._points.shape[1] == 2 and len(quads := np.flatnonzero(kinds == 4)):
            reflex = turns(self._points, self._nodes[quads]) < 0
            kinds[quads[reflex[0] | reflex[2]]] = DART_02
            kinds[quads[reflex[1] | reflex[3]]] = DART_13
        return kinds

    @functools.cached_property
    def _boxes(self) -> Floats:
        """Entry [i] holds the lows and the negated highs of node i, whose children are 2i and 2i + 1."""
        leaves = 1 << (-(-len(self._nodes) // LEAF) - 1).bit_length()
        boxes = np.full((2 * leaves, 2, self._points.shape[1]), np.inf)
        _bound(self._points, self._nodes, self.order, boxes[leaves:])
        while leaves := leaves // 2:
            children = boxes[2 * leaves : 4 * leaves]
            boxes[leaves : 2 * leaves] = np.minimum(children[::2], children[1::2])
        return boxes

    def _cells(self) -> tuple[Floats, Indices, Indices, Floats, Indices, Floats]:
        return self._points, self._nodes, self._kinds, *_pieces(self._points.shape[1]), np.zeros((8, 4))

    def find(self, points: Floats, besides: Indices | None = None) -> Indices:
        """The cell of each point, or -1 if it is outside by more than rounding can explain.

        With `besides`, one cell for each point, the search is strict and looks for any other cell.
        """
        found = np.full(len(points), -1, np.int64)
        slack = (1e-8, 4 * EPS) if besides is None else (1e-10, 0.0)
        barred = np.array(found if besides is None else besides, np.int64)
        search = self.order, self._boxes, np.empty(64, np.int64), *slack, barred
        _find(*self._cells(), *search, np.array(points, float, order="C"), found)
        return found

    def weights(self, points: Floats, cells: Indices) -> Floats:
        """Weights (n, max k) on the corners of `cells` that reproduce linear functions at `points`."""
        weights = np.zeros((len(points), self._nodes.shape[1]))
        _weigh(*self._cells(), np.array(points, float, order="C"), np.array(cells, np.int64), weights)
        return weights


@kernel
def _bound(points: Floats, nodes: Indices, order: Indices, boxes: Floats) -> None:
    for i in range(len(order)):
        for corner in range(nodes.shape[1]):
            node = nodes[order[i], corner]
            for axis in range(points.shape[1] if node >= 0 else 0):
                x = points[node, axis]
                if x < boxes[i // LEAF, 0, axis]:
                    boxes[i // LEAF, 0, axis] = x
                if -x < boxes[i // LEAF, 1, axis]:
                    boxes[i // LEAF, 1, axis] = -x


@kernel
def _best_piece(
    points: Floats,
    nodes: Indices,
    kinds: Indices,
    table: Floats,
    counts: Indices,
    work: Floats,
    cell: int,
    targets: Floats,
    target: int,
) -> tuple[float, int]:
    """The piece whose least barycentric coordinate is greatest, and that coordinate.

    Rows 0 to 3 of `work` take the vertices relative to the target, completed by unit vectors below
    3D; row 4 takes their minors, and row 5 keeps the best coordinates.
    """
    dim, kind, best, chosen = points.shape[1], kinds[cell], -np.inf, 0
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
    points: Floats,
    nodes: Indices,
    kinds: Indices,
    table: Floats,
    counts: Indices,
    work: Floats,
    order: Indices,
    boxes: Floats,
    stack: Indices,
    tolerance: float,
    rounding: float,
    barred: Indices,
    targets: Floats,
    found: Indices,
) -> None:
    leaves, dim = len(boxes) // 2, points.shape[1]
    for target in range(len(targets)):
        best, top, stack[0] = -np.inf, 1, 1
        while top > 0 and best < 0:
            top -= 1
            box, inside = stack[top], True
            for axis in range(dim):
                x, low, high = targets[target, axis], boxes[box, 0, axis], -boxes[box, 1, axis]
                slack = tolerance * (high - low) + rounding * abs(x)
                inside = inside and low - slack <= x <= high + slack
            if inside and box < leaves:
                stack[top], stack[top + 1], top = 2 * box + 1, 2 * box, top + 2
            for i in range((box - leaves) * LEAF, (box - leaves + 1) * LEAF):
                if not inside or box < leaves or i >= len(order) or best >= 0:
                    break
                cell, slack = np.int64(order[i]), tolerance
                if cell == barred[target]:
                    continue
                for axis in range(dim):
                    x, low, high = targets[target, axis], np.inf, -np.inf
                    for corner in range(nodes.shape[1]):
                        if nodes[cell, corner] >= 0:
                            y = points[nodes[cell, corner], axis]
                            low, high = y if y < low else low, y if y > high else high
                    slack += 8 * rounding * abs(x) / (high - low)
                    if not low - slack * (high - low) <= x <= high + slack * (high - low):
                        break
                else:
                    score = _best_piece(points, nodes, kinds, table, counts, work, cell, targets, target)[0]
                    if score > best and score >= -slack:
                        best, found[target] = score, cell


@kernel
def _weigh(
    points: Floats,
    nodes: Indices,
    kinds: Indices,
    table: Floats,
    counts: Indices,
    work: Floats,
    targets: Floats,
    cells: Indices,
    weights: Floats,
) -> None:
    for target in range(len(targets)):
        cell = cells[target]
        piece = _best_piece(points, nodes, kinds, table, counts, work, cell, targets, target)[1]
        for v in range(points.shape[1] + 1):
            for corner in range(nodes.shape[1]):
                weights[target, corner] += work[5, v] * table[kinds[cell], piece, v, corner]
