"""Kernels that read the table of a stress law f(u), which `stress.py` builds.

The table has a row for each node. The piece of a row reaches from its node to the next. The columns are

    NODE             the slope u at the node
    F to F + 3       the cubic of f on the piece, in rising powers of the distance from the node
    G to G + 3       the same for g, the integral of the wave speed c = sqrt(f')
    MAX_STIFFNESS    the largest f' on the piece; infinite at a jump or a vertical tangent
    CONVEX, CONCAVE  how many nodes up to this one bend up, and how many bend down
    BUCKET           in row k of n + 1, the piece that holds the point k / n of the way along the table
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Floats
from ..._core.jit import kernel, leaf_kernel

NODE, F, G, MAX_STIFFNESS, CONVEX, CONCAVE, BUCKET, COLUMNS = 0, 1, 5, 9, 10, 11, 12, 13


class State(NamedTuple):
    """The stress f, the invariant g and the wave speed c at the slope u, in this `piece` of the table."""

    u: float
    f: float
    g: float
    c: float
    piece: int


@leaf_kernel
def state_at(table: Floats, u: float) -> State:
    """Evaluate the law at the slope u. Past the ends of the table, the outer cubics are continued."""
    last = len(table) - 1
    position = (u - table[0, NODE]) / (table[last, NODE] - table[0, NODE]) * last
    bucket = int(min(position, last - 1)) if position > 0 else 0
    i, above = int(table[bucket, BUCKET]), int(table[bucket + 1, BUCKET])
    while i < above:
        middle = (i + above + 1) // 2
        if table[middle, NODE] <= u:
            i = middle
        else:
            above = middle - 1
    s = u - table[i, NODE]
    f = table[i, F] + s * (table[i, F + 1] + s * (table[i, F + 2] + s * table[i, F + 3]))
    g = table[i, G] + s * (table[i, G + 1] + s * (table[i, G + 2] + s * table[i, G + 3]))
    c = table[i, G + 1] + s * (2 * table[i, G + 2] + s * 3 * table[i, G + 3])
    return State(u, f, g, max(c, 0.0), i)


@leaf_kernel
def _stiffness(table: Floats, at: State) -> float:
    """Return f' at a state. This is more accurate than the square of its c."""
    i, s = at.piece, at.u - table[at.piece, NODE]
    return max(table[i, F + 1] + s * (2 * table[i, F + 2] + s * 3 * table[i, F + 3]), 0.0)


@kernel
def evaluate(table: Floats, u: Floats) -> Floats:
    """Return the rows f, g and f' (3, n) at the slopes `u` (n,)."""
    out = np.empty((3, len(u)))
    for i in range(len(u)):
        at = state_at(table, u[i])
        out[0, i], out[1, i], out[2, i] = at.f, at.g, _stiffness(table, at)
    return out


@leaf_kernel
def max_speed(table: Floats, lo: float, hi: float) -> float:
    """Return the largest wave speed over the slopes [lo, hi]."""
    a, b = state_at(table, lo), state_at(table, hi)
    stiffness = max(_stiffness(table, a), _stiffness(table, b))
    for i in range(a.piece, b.piece + 1):
        if a.piece < i < b.piece or table[i, MAX_STIFFNESS] == np.inf:
            stiffness = max(stiffness, table[i, MAX_STIFFNESS])
    return math.sqrt(stiffness)


@leaf_kernel
def curvature_signs(table: Floats, first: int, last: int) -> tuple[bool, bool]:
    """Tell whether f is convex somewhere, and whether concave somewhere, on the pieces `first` to `last`."""
    before, end = max(first - 1, 0), last + 1
    return table[end, CONVEX] > table[before, CONVEX], table[end, CONCAVE] > table[before, CONCAVE]
