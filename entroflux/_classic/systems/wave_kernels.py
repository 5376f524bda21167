"""The loops of the finite volume schemes for u_t = v_x, v_t = f(u)_x + b (Le Roux 1979, VII.3-4).

    u' = u + dt/h (V_right - V_left)        v' = v + dt/h (F_right - F_left) + dt b

`cells` (n + 2, 4) has the columns U, V, F, H for u, v, f(u) and the width h. A ghost cell at each end copies
the far cell. `faces` (n + 1, 3) has the columns U, V, F of the Riemann solution on each face. `fluxes` has
the same layout, and holds the V and F that the update uses.

       face i          face i + 1
    ------|---- cell i + 1 ----|------
       <- | ->              <- | ->        a face sends a left-going and a right-going wave

`first` is the first face between two cells: 0 if the line is periodic, else 1.
"""

import numpy as np

from ..._core import Floats, Indices
from ..._core.jit import leaf_kernel
from ..._flux.system.lookup import NODE, state_at
from .riemann import middle_state

U, V, F, H = range(4)
_SMOOTH = 1.5  # data are smooth where neighbouring second differences agree within this factor
_TIE = 1e-6  # linear and quadratic data tie in the limiter's tests; this margin keeps round-off from deciding


@leaf_kernel
def solve_faces(
    table: Floats, cells: Floats, faces: Floats, periodic: bool, exact: bool, corners: Indices
) -> tuple[float, float, float, float]:
    """Fill the ghost cells and the column F, and solve the Riemann problem on each face between cells.

    Return the least and the greatest slope met, the greatest |v| + |g(u)| in the cells, and the side on
    which the table is too short: -inf or inf, or 0 if it suffices.
    """
    n = len(cells) - 2
    for column in (U, V):
        cells[0, column], cells[n + 1, column] = cells[n, column], cells[1, column]
    lo, hi, bound = np.inf, -np.inf, 0.0
    left = state_at(table, cells[0, U])
    cells[0, F] = left.f
    for i in range(n + 1):
        u, v, v_left = cells[i + 1, U], cells[i + 1, V], cells[i, V]
        if not table[0, NODE] <= u <= table[len(table) - 1, NODE]:
            return lo, hi, bound, -np.inf if u < table[0, NODE] else np.inf
        right = state_at(table, u)
        cells[i + 1, F] = right.f
        if (u == left.u and v == v_left) or not (periodic or 0 < i < n):
            faces[i, U], faces[i, V], faces[i, F] = u, v, right.f
        else:
            m, change = middle_state(table, left, right, (1.0, 1.0, 0.0), v - v_left, exact, corners)
            if abs(m) == np.inf:
                return lo, hi, bound, m
            faces[i, U], faces[i, V], faces[i, F] = m, v_left - change, state_at(table, m).f
        lo, hi = min(lo, u, faces[i, U]), max(hi, u, faces[i, U])
        bound = max(bound, abs(v) + abs(right.g))
        left = right
    return lo, hi, bound, 0.0


@leaf_kernel
def lax_fluxes(cells: Floats, dt: float, first: int, fluxes: Floats) -> None:
    """Write the Lax-Friedrichs fluxes on the faces between cells."""
    for i in range(first, len(fluxes) - first):
        grid_speed = min(cells[i, H], cells[i + 1, H]) / dt
        fluxes[i, V] = (cells[i, V] + cells[i + 1, V] + grid_speed * (cells[i + 1, U] - cells[i, U])) / 2
        fluxes[i, F] = (cells[i, F] + cells[i + 1, F] + grid_speed * (cells[i + 1, V] - cells[i, V])) / 2


@leaf_kernel
def _is_smooth(cells: Floats, faces: Floats, i: int, side: int, periodic: bool) -> bool:
    """Tell whether one family's jumps change evenly over the four faces round the cell that a wave leaves."""
    n, start = len(faces) - 1, i - 1 - side
    if not periodic:
        start = max(min(start, n - 4), 1)
    least, most, previous = np.inf, -np.inf, np.nan
    for k in range(start, start + 4):
        face = k + n if k < 0 else k - n if k > n else k
        gradient = (cells[face + side, V] - faces[face, V]) / (cells[face, H] + cells[face + 1, H])
        if k > start:
            least, most = min(least, gradient - previous), max(most, gradient - previous)
        previous = gradient
    margin = _TIE * (abs(previous) + abs(most))
    return n > 4 and (most + margin < _SMOOTH * least or least - margin > _SMOOTH * most)


@leaf_kernel
def correction(
    cells: Floats, faces: Floats, i: int, side: int, end_jump: float, dt: float, cap: float
) -> tuple[float, float, float]:
    """Return what the wave that face i sends to its `side` (0 left, 1 right) adds to the face's U, V and F.

    Unlimited, the correction is (1 - s dt/h) / 2 of the jump from the face to the cell that the wave enters,
    with s the wave's speed. That gives the Lax-Wendroff scheme. The monotonised central (MC) limiter compares
    the jump in v with that of the same family one face upwind. At an end, that is `end_jump`, which is NaN
    if the line is periodic. The limiter spares smooth extrema. The change in u is also held below `cap`:
    without that, composite waves converge to a wrong shock.
    """
    n, upwind = len(faces) - 1, i + 1 - 2 * side
    upwind_jump = end_jump
    if np.isnan(end_jump) or 0 < upwind < n:
        upwind = upwind % n
        upwind_jump = cells[upwind + side, V] - faces[upwind, V]
    du, dv = cells[i + side, U] - faces[i, U], cells[i + side, V] - faces[i, V]
    if du == 0 or dv == 0:
        return 0.0, 0.0, 0.0
    ratio = upwind_jump / dv
    width, both_widths = cells[i + 1 - side, H], cells[i, H] + cells[i + 1, H]
    central = width * (1 + ratio) / (both_widths + cells[upwind, H] + cells[upwind + 1, H])
    share = max(min(1.0, ratio, central), 0.0)
    if abs(share - central) > _TIE and _is_smooth(cells, faces, i, side, np.isnan(end_jump)):
        share = width / both_widths
    share = min(share, cap / abs(du)) * max(1 - abs(dv / du) * dt / width, 0.0)
    return share * du, share * dv, share * (cells[i + side, F] - faces[i, F])


@leaf_kernel
def limited_fluxes(
    cells: Floats, faces: Floats, dt: float, first: int, cap: float, end_jumps: Floats, b: Floats, out: Floats
) -> None:
    """Write the second-order fluxes on the faces between cells into `out`.

    They are Godunov's, with the `correction` of both waves and half a step of the source `b` (n,).
    `end_jumps` are the jumps in v of the waves that enter at the left end and at the right one.
    """
    n = len(faces) - 1
    for i in range(first, n + 1 - first):
        left = correction(cells, faces, i, 0, end_jumps[1], dt, cap)
        right = correction(cells, faces, i, 1, end_jumps[0], dt, cap)
        out[i, V] = faces[i, V] + left[V] + right[V] + dt * (b[i - 1] + b[i if i < n else 0]) / 4
        out[i, F] = faces[i, F] + left[F] + right[F]


@leaf_kernel
def update(cells: Floats, fluxes: Floats, dt: float, b: Floats, new: Floats) -> tuple[float, float]:
    """Write the next u and v into `new`. Return the range of u, which is NaN after an overflow."""
    lo, hi, nan_probe = np.inf, -np.inf, 0.0
    for i in range(len(b)):
        q = dt / cells[i + 1, H]
        u = new[i + 1, U] = cells[i + 1, U] + q * (fluxes[i + 1, V] - fluxes[i, V])
        v = new[i + 1, V] = cells[i + 1, V] + q * (fluxes[i + 1, F] - fluxes[i, F]) + dt * b[i]
        lo, hi = min(lo, u), max(hi, u)
        nan_probe += 0 * (u + v)
    return lo + nan_probe, hi + nan_probe
