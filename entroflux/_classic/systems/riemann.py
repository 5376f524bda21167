"""The Riemann problem of the p-system u_t = v_x, v_t = f(u)_x (Le Roux 1979, VII.1-2, VIII.2).

With c = sqrt(f') and g its integral, v + g travels at speed -c and v - g at speed c. The waves from
a middle slope m to an outer slope u follow the envelope of f on which the speed rises away from m:
the lower convex one if m < u, else the upper concave one. They change v by the generalised invariant

    G(u; m) = the integral from m to u of sqrt(envelope'),

so that a chord is a shock that meets Liu's condition and an arc is a rarefaction fan.

`table` and the work space `corners` are those of a `StressTable`. With `exact` false, every wave is taken
for a fan, so that G(u; m) = g(u) - g(m).
"""

import math

import numpy as np

from ..._core import Floats, Indices
from ..._core.jit import leaf_kernel
from ..._flux.system.lookup import NODE, F, G, State, curvature_signs, state_at

_NEWTON_STEPS = 8  # after this many, every other step is a bisection, which always converges


@leaf_kernel
def _point(table: Floats, m: State, u: State, k: int) -> State:
    """Return point k of the path: m, the nodes on the way to u, and u. Its piece is the next towards u."""
    if k == 0:
        return m
    if k > abs(u.piece - m.piece):
        return u
    node = m.piece + k if u.piece > m.piece else m.piece - k + 1
    piece = node if u.piece > m.piece else node - 1
    return State(table[node, NODE], table[node, F], table[node, G], table[node, G + 1], piece)


@leaf_kernel
def _secant(a: State, b: State) -> float:
    """Return the slope of the chord of f between two states: the square of a shock's speed."""
    return max((b.f - a.f) / (b.u - a.u), 0.0) if a.u != b.u else a.c**2


@leaf_kernel
def envelope(table: Floats, m: State, u: State, corners: Indices) -> int:
    """Fill `corners` with the numbers (see `_point`) of the points on the envelope. Return their count."""
    count = 0
    for k in range(abs(u.piece - m.piece) + 2):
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
def envelope_edge(table: Floats, m: State, u: State, start: int, end: int) -> tuple[State, State, bool]:
    """Return the states at two successive corners of the envelope, and whether a fan joins them."""
    a, b = _point(table, m, u, start), _point(table, m, u, end)
    curvature = table[a.piece, F + 2] + 3 * table[a.piece, F + 3] * ((a.u + b.u) / 2 - table[a.piece, NODE])
    return a, b, end == start + 1 and curvature * (u.u - m.u) >= 0


@leaf_kernel
def _single_wave(a: State, b: State, fan: bool) -> tuple[float, float]:
    """Return G(b; a) across one fan or one shock, and -dG/da."""
    if fan:
        return b.g - a.g, a.c
    speed = math.sqrt(_secant(a, b))
    return speed * (b.u - a.u), (a.c**2 + speed**2) / (2 * speed) if speed > 0 else 0.0


@leaf_kernel
def wave_curve(table: Floats, m: State, u: State, exact: bool, corners: Indices) -> tuple[float, float]:
    """Return G(u; m) and -dG/dm.

    G is stationary in the points where chords touch f. Taking those at nodes errs by the cube of the spacing.
    """
    if not exact or m.u == u.u:
        return _single_wave(m, u, True)
    convex, concave = curvature_signs(table, min(m.piece, u.piece), max(m.piece, u.piece))
    if not (convex and concave):
        return _single_wave(m, u, not (concave if u.u > m.u else convex))
    total = rate = 0.0
    for k in range(envelope(table, m, u, corners) - 1):
        a, b, fan = envelope_edge(table, m, u, corners[k], corners[k + 1])
        change, wave_rate = _single_wave(a, b, fan)
        total += change
        if k == 0:  # only the innermost wave depends on m
            rate = wave_rate
    return total, rate


@leaf_kernel
def middle_state(
    table: Floats, a: State, b: State, weights: tuple[float, ...], jump: float, exact: bool, corners: Indices
) -> tuple[float, float]:
    """Solve wa G(a; m) + wb G(b; m) - wf f(m) + jump = 0 for the slope m. Return m and G(a; m).

    The `weights` (wa, wb, wf) are not negative, so the sum falls with m. Between two states they are
    (1, 1, 0), and `jump` is that of v; boundary conditions use others. A root beyond the table is -inf or
    inf. The method is Newton's, within a bracket once there is one. Where c is near zero Newton's steps are
    wild, so they are held within a growing radius.
    """
    wa, wb, wf = weights
    last = len(table) - 1
    lo, hi = table[0, NODE], table[last, NODE]
    negligible = 1e-20 * ((wa + wb) * (table[last, G] - table[0, G]) + wf * (table[last, F] - table[0, F]))
    below, above = -np.inf, np.inf
    radius = abs(b.u - a.u) + table[a.piece + 1, NODE] - table[a.piece, NODE]
    m = (a.u + b.u) / 2
    if wb > 0 and abs(jump) < (a.c + b.c) * radius:  # start from the acoustic approximation
        m = min(max(m + jump / (a.c + b.c), lo), hi)
    for iteration in range(300):
        at = state_at(table, m)
        ga, rate_a = wave_curve(table, at, a, exact, corners)
        gb, rate_b = wave_curve(table, at, b, exact, corners) if wb > 0 else (0.0, 0.0)
        residual = wa * ga + wb * gb - wf * at.f + jump
        if abs(residual) <= 2e-16 * ((wa + wb) * abs(at.g) + wf * abs(at.f) + abs(jump)) + negligible:
            break
        step = residual / (wa * rate_a + wb * rate_b + wf * at.c**2)
        # Within one piece, a step leaves an error of about step² c'/c. If that is tiny, skip the next check.
        start, end = table[at.piece, NODE], table[at.piece + 1, NODE]
        size = min(abs(m - a.u) + abs(m - b.u), 100 * (end - start))
        speed_change = abs(at.c - a.c) + abs(at.c - b.c)
        local = start <= m + step <= end and abs(step) <= 1e-2 * size
        accurate = local and step**2 * speed_change < 1e-12 * at.c * size**2
        if accurate or abs(step) <= 1e-9 * size + 1e-15 * abs(m):
            return min(max(m + step, lo), hi), ga - rate_a * step
        if m == (hi if residual > 0 else lo):
            return math.copysign(np.inf, residual), 0.0
        below, above = (m, above) if residual > 0 else (below, m)
        if above - below <= 1e-15 * abs(m):
            break
        m = min(max(m + min(max(step, -radius), radius), lo), hi)
        radius *= 4
        slow = iteration > _NEWTON_STEPS and iteration % 2 == 1
        if above - below < np.inf and (slow or not below < m < above):
            m = (below + above) / 2
    return at.u, ga


@leaf_kernel
def one_sided_state(
    table: Floats, u: float, wg: float, wf: float, offset: float, exact: bool, corners: Indices
) -> tuple[float, float, float]:
    """Solve wg G(u; U) - wf f(U) + offset = 0 for the slope U. Return U, G(u; U) and f(U)."""
    inside = state_at(table, u)
    slope, change = middle_state(table, inside, inside, (wg, 0.0, wf), offset, exact, corners)
    return slope, change, state_at(table, slope).f


@leaf_kernel
def wave_to(table: Floats, u: float, slope: float, exact: bool, corners: Indices) -> tuple[float, float]:
    """Return G(u; U) and f(U) for the given `slope` U."""
    at = state_at(table, slope)
    return wave_curve(table, at, state_at(table, u), exact, corners)[0], at.f
