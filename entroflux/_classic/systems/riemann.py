"""The Riemann problem of u_t = v_x, v_t = f(u)_x, on a table of f (Le Roux 1979, VII.1-2, VIII.2).

With c = sqrt(f') and g its integral, v + g travels at speed -c and v - g at speed c. The waves from
a middle slope m to an outer slope u follow the envelope of f on which the speed rises away from m:
the lower convex one if m < u, else the upper concave one. They change v by the generalised invariant

    G(u; m) = the integral from m to u of sqrt(envelope'),

so that a chord is a shock that meets Liu's condition and an arc is a fan.
"""

import math

import numpy as np

from ..._core.jit import kernel, leaf_kernel
from ..._core.types import Floats, Indices

# A table has a row for each node. Its columns: the node; the cubics of f and of g up to the next node,
# in powers of the distance; the largest f' there; how many nodes so far bend up and down; and the
# piece where as large a share of the range is reached as this row's share of the rows.
X, F, G, FASTEST, CONVEX, CONCAVE, BUCKET, COLUMNS = 0, 1, 5, 9, 10, 11, 12, 13

State = tuple[float, float, float, float, int]  # u, f, g, c and the piece of the table


@leaf_kernel
def state(table: Floats, u: float) -> State:
    """The law at the slope u, which must lie within the table."""
    last = len(table) - 1
    share = (u - table[0, X]) / (table[last, X] - table[0, X]) * last
    bucket = int(min(share, last - 1)) if share > 0 else 0
    i, above = int(table[bucket, BUCKET]), int(table[bucket + 1, BUCKET])
    while i < above:
        middle = (i + above + 1) // 2
        if table[middle, X] <= u:
            i = middle
        else:
            above = middle - 1
    s = u - table[i, X]
    f = table[i, F] + s * (table[i, F + 1] + s * (table[i, F + 2] + s * table[i, F + 3]))
    g = table[i, G] + s * (table[i, G + 1] + s * (table[i, G + 2] + s * table[i, G + 3]))
    c = table[i, G + 1] + s * (2 * table[i, G + 2] + s * 3 * table[i, G + 3])
    return u, f, g, max(c, 0.0), i


@leaf_kernel
def _stiffness(table: Floats, at: State) -> float:
    """f' at a state, which is more accurate than the square of its c."""
    i, s = at[4], at[0] - table[at[4], X]
    return max(table[i, F + 1] + s * (2 * table[i, F + 2] + s * 3 * table[i, F + 3]), 0.0)


@kernel
def evaluate(table: Floats, u: Floats) -> Floats:
    """The rows f, g and f' at the slopes `u`."""
    out = np.empty((3, len(u)))
    for i in range(len(u)):
        at = state(table, u[i])
        out[0, i], out[1, i], out[2, i] = at[1], at[2], _stiffness(table, at)
    return out


@leaf_kernel
def fastest(table: Floats, lo: float, hi: float) -> float:
    """The largest wave speed over the slopes [lo, hi]."""
    a, b = state(table, lo), state(table, hi)
    most = max(_stiffness(table, a), _stiffness(table, b))
    for i in range(a[4], b[4] + 1):
        if a[4] < i < b[4] or table[i, FASTEST] == np.inf:
            most = max(most, table[i, FASTEST])
    return math.sqrt(most)


@leaf_kernel
def bends(table: Floats, first: int, last: int) -> tuple[bool, bool]:
    """Whether f is convex somewhere, and concave somewhere, on the pieces `first` to `last`."""
    before, end = max(first - 1, 0), last + 1
    return table[end, CONVEX] > table[before, CONVEX], table[end, CONCAVE] > table[before, CONCAVE]


@leaf_kernel
def _point(table: Floats, m: State, u: State, k: int) -> State:
    """The k-th of: m, the nodes on the way, and u. Its piece is the next one towards u."""
    if k == 0:
        return m
    if k > abs(u[4] - m[4]):
        return u
    node = m[4] + k if u[4] > m[4] else m[4] - k + 1
    piece = node if u[4] > m[4] else node - 1
    return table[node, X], table[node, F], table[node, G], table[node, G + 1], piece


@leaf_kernel
def _secant(a: State, b: State) -> float:
    return max((b[1] - a[1]) / (b[0] - a[0]), 0.0) if a[0] != b[0] else a[3] ** 2


@leaf_kernel
def envelope(table: Floats, m: State, u: State, corners: Indices) -> int:
    """Fill `corners` with the numbers (see `_point`) of the envelope's points, and count them."""
    count = 0
    for k in range(abs(u[4] - m[4]) + 2):
        new = _point(table, m, u, k)
        while count > 1:
            top = _point(table, m, u, corners[count - 1])
            if _secant(_point(table, m, u, corners[count - 2]), top) < _secant(top, new):
                break
            count -= 1
        corners[count] = k
        count += 1
    return count


@leaf_kernel
def edge(table: Floats, m: State, u: State, start: int, end: int) -> tuple[State, State, bool]:
    """The states at two successive corners of the envelope, and whether a fan joins them."""
    a, b = _point(table, m, u, start), _point(table, m, u, end)
    bend = table[a[4], F + 2] + 3 * table[a[4], F + 3] * ((a[0] + b[0]) / 2 - table[a[4], X])
    return a, b, end == start + 1 and bend * (u[0] - m[0]) >= 0


@leaf_kernel
def _wave(a: State, b: State, fan: bool) -> tuple[float, float]:
    """G(b; a) across one fan or one shock, and -dG/da."""
    if fan:
        return b[2] - a[2], a[3]
    speed = math.sqrt(_secant(a, b))
    return speed * (b[0] - a[0]), (a[3] ** 2 + speed**2) / (2 * speed) if speed > 0 else 0.0


@leaf_kernel
def invariant(table: Floats, m: State, u: State, exact: bool, corners: Indices) -> tuple[float, float]:
    """G(u; m) and -dG/dm; unless `exact`, those of the classical invariant g(u) - g(m).

    G is stationary in the points where chords touch f, so taking them at nodes errs by the cube of
    the spacing. `corners` is room for one entry more than the table has rows.
    """
    if not exact or m[0] == u[0]:
        return _wave(m, u, True)
    convex, concave = bends(table, min(m[4], u[4]), max(m[4], u[4]))
    if not (convex and concave):
        return _wave(m, u, not (concave if u[0] > m[0] else convex))
    total, rate = 0.0, 0.0
    for k in range(envelope(table, m, u, corners) - 1):
        a, b, fan = edge(table, m, u, corners[k], corners[k + 1])
        change, its_rate = _wave(a, b, fan)
        total += change
        if k == 0:
            rate = its_rate
    return total, rate


@leaf_kernel
def middle(
    table: Floats,
    a: State,
    b: State,
    weights: tuple[float, float, float],
    jump: float,
    exact: bool,
    corners: Indices,
) -> tuple[float, float]:
    """The root m of wa G(a; m) + wb G(b; m) - wf f(m) + jump, and G(a; m) there.

    The weights are not negative, so the sum falls with m. Between two states they are (1, 1, 0) and
    `jump` is that of v; boundary conditions use others. A root beyond the table is -inf or inf.
    """
    wa, wb, wf = weights
    last = len(table) - 1
    lo, hi = table[0, X], table[last, X]
    dust = 1e-20 * ((wa + wb) * (table[last, G] - table[0, G]) + wf * (table[last, F] - table[0, F]))
    # Newton's method, within a bracket once there is one. Where c is near zero its steps are wild.
    below, above, radius = -np.inf, np.inf, abs(b[0] - a[0]) + table[a[4] + 1, X] - table[a[4], X]
    m = (a[0] + b[0]) / 2
    if wb > 0 and abs(jump) < (a[3] + b[3]) * radius:
        m = min(max(m + jump / (a[3] + b[3]), lo), hi)
    for sweep in range(300):
        at = state(table, m)
        ga, rate_a = invariant(table, at, a, exact, corners)
        gb, rate_b = invariant(table, at, b, exact, corners) if wb > 0 else (0.0, 0.0)
        excess = wa * ga + wb * gb - wf * at[1] + jump
        if abs(excess) <= 2e-16 * ((wa + wb) * abs(at[2]) + wf * abs(at[1]) + abs(jump)) + dust:
            break
        step = excess / (wa * rate_a + wb * rate_b + wf * at[3] ** 2)
        # Within one piece, what the step leaves over is about step² c'/c.
        start, end = table[at[4], X], table[at[4] + 1, X]
        size = min(abs(m - a[0]) + abs(m - b[0]), 100 * (end - start))
        bend = abs(at[3] - a[3]) + abs(at[3] - b[3])
        smooth = start <= m + step <= end and abs(step) <= 1e-2 * size
        if abs(step) <= 1e-9 * size + 1e-15 * abs(m) or (smooth and step**2 * bend < 1e-12 * at[3] * size**2):
            return min(max(m + step, lo), hi), ga - rate_a * step
        if m == (hi if excess > 0 else lo):
            return math.copysign(np.inf, excess), 0.0
        below, above = (m, above) if excess > 0 else (below, m)
        if above - below <= 1e-15 * abs(m):
            break
        m = min(max(m + min(max(step, -radius), radius), lo), hi)
        radius *= 4
        if above - below < np.inf and (not below < m < above or (sweep > 8 and sweep % 2)):
            m = (below + above) / 2
    return at[0], ga
