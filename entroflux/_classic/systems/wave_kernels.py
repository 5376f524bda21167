"""The loops of the schemes for u_t = v_x, v_t = f(u)_x + b (Le Roux 1979, VII.3-4).

    u' = u + dt/h (V_right - V_left)        v' = v + dt/h (F_right - F_left) + dt b

`cells` (n + 2, 4) has the columns u, v, f(u), h, and a ghost at each end that copies the far cell.
`faces` (n + 1, 3) has the columns U, V, F: the state and the flux on each face.

       face i          face i + 1
    ------|---- cell i + 1 ----|------
       <- | ->              <- | ->        a face sends a left-going and a right-going wave
"""

import numpy as np

from ..._core.jit import leaf_kernel
from ..._core.types import Floats, Indices
from .riemann import X, middle, state


@leaf_kernel
def solve_faces(
    table: Floats, cells: Floats, faces: Floats, periodic: bool, exact: bool, corners: Indices
) -> tuple[float, float, float, float]:
    """Fill the ghosts, f, and the faces between cells with the middle states of their Riemann problems.

    Returns the least and greatest slope met, and the greatest |v| + |g(u)| in the cells. The last value
    is 0, or else -inf or inf for the side on which the table falls short.
    """
    n = len(cells) - 2
    for column in range(2):
        cells[0, column], cells[n + 1, column] = cells[n, column], cells[1, column]
    lo, hi, bound = np.inf, -np.inf, 0.0
    left = state(table, cells[0, 0])
    cells[0, 2] = left[1]
    for i in range(n + 1):
        u, v, before = cells[i + 1, 0], cells[i + 1, 1], cells[i, 1]
        if not table[0, X] <= u <= table[len(table) - 1, X]:
            return lo, hi, bound, -np.inf if u < table[0, X] else np.inf
        right = state(table, u)
        cells[i + 1, 2] = right[1]
        if (u == left[0] and v == before) or not (periodic or 0 < i < n):
            faces[i, 0], faces[i, 1], faces[i, 2] = u, v, right[1]
        else:
            m, change = middle(table, left, right, (1.0, 1.0, 0.0), v - before, exact, corners)
            if abs(m) == np.inf:
                return lo, hi, bound, m
            faces[i, 0], faces[i, 1], faces[i, 2] = m, before - change, state(table, m)[1]
        lo, hi = min(lo, u, faces[i, 0]), max(hi, u, faces[i, 0])
        bound = max(bound, abs(v) + abs(right[2]))
        left = right
    return lo, hi, bound, 0.0


@leaf_kernel
def meet(
    table: Floats, u: float, weight: float, force: float, offset: float, exact: bool, corners: Indices
) -> tuple[float, float, float]:
    """The U for which weight G(u; U) - force f(U) + offset = 0, with G(u; U) and f(U)."""
    inside = state(table, u)
    m, change = middle(table, inside, inside, (weight, 0.0, force), offset, exact, corners)
    return m, change, state(table, m)[1]


@leaf_kernel
def lax_fluxes(cells: Floats, dt: float, first: int, fluxes: Floats) -> None:
    """The fluxes of Lax and Friedrichs on all faces but the `first` at each end."""
    for i in range(first, len(fluxes) - first):
        pace = min(cells[i, 3], cells[i + 1, 3]) / dt
        fluxes[i, 1] = (cells[i, 1] + cells[i + 1, 1] + pace * (cells[i + 1, 0] - cells[i, 0])) / 2
        fluxes[i, 2] = (cells[i, 2] + cells[i + 1, 2] + pace * (cells[i + 1, 1] - cells[i, 1])) / 2


@leaf_kernel
def _is_smooth(cells: Floats, faces: Floats, i: int, side: int, periodic: bool) -> bool:
    """Whether the jumps of one wave change evenly over the four faces round the cell that it leaves."""
    n, first = len(faces) - 1, i - 1 - side
    if not periodic:
        first = max(min(first, n - 4), 1)
    least, most, before = np.inf, -np.inf, np.nan
    for k in range(first, first + 4):
        face = k + n if k < 0 else k - n if k > n else k
        steepness = (cells[face + side, 1] - faces[face, 1]) / (cells[face, 3] + cells[face + 1, 3])
        if k > first:
            least, most = min(least, steepness - before), max(most, steepness - before)
        before = steepness
    return n > 4 and (most < 1.5 * least or least > 1.5 * most)


@leaf_kernel
def correction(
    cells: Floats, faces: Floats, i: int, side: int, at_end: float, dt: float, cap: float
) -> tuple[float, float, float]:
    """What the wave that face i sends to its `side` (0 left, 1 right) adds to the face's U, V and F.

    Unlimited, it is (1 - s dt/h) / 2 of the jump from the face to the cell that the wave enters, with s
    the wave's speed, and gives the scheme of Lax and Wendroff. The monotonised central limiter compares
    the jump in v with that of the same wave one face upwind, which at an end is `at_end` (NaN if the
    line is periodic). It spares smooth extrema. The change in u is also held below `cap`: without that,
    composite waves converge to a wrong shock.
    """
    n, upwind, entering = len(faces) - 1, i + 1 - 2 * side, at_end
    if np.isnan(at_end) or 0 < upwind < n:
        upwind = upwind % n
        entering = cells[upwind + side, 1] - faces[upwind, 1]
    du, dv = cells[i + side, 0] - faces[i, 0], cells[i + side, 1] - faces[i, 1]
    if du == 0 or dv == 0:
        return 0.0, 0.0, 0.0
    ratio, width, pair = entering / dv, cells[i + 1 - side, 3], cells[i, 3] + cells[i + 1, 3]
    central = width * (1 + ratio) / (pair + cells[upwind, 3] + cells[upwind + 1, 3])
    share = max(min(1.0, ratio, central), 0.0)
    if share != central and _is_smooth(cells, faces, i, side, np.isnan(at_end)):
        share = width / pair
    share = min(share, cap / abs(du))
    share *= max(1 - abs(dv / du) * dt / width, 0.0)
    return share * du, share * dv, share * (cells[i + side, 2] - faces[i, 2])


@leaf_kernel
def limited_fluxes(
    cells: Floats,
    faces: Floats,
    dt: float,
    first: int,
    cap: float,
    entering: Floats,
    source: Floats,
    fluxes: Floats,
) -> None:
    """Godunov's fluxes with both corrections and half a step of the source, but for the `first` faces."""
    n = len(faces) - 1
    for i in range(first, n + 1 - first):
        left = correction(cells, faces, i, 0, entering[1], dt, cap)
        right = correction(cells, faces, i, 1, entering[0], dt, cap)
        push = dt * (source[i - 1] + source[i if i < n else 0]) / 4
        fluxes[i, 1] = faces[i, 1] + left[1] + right[1] + push
        fluxes[i, 2] = faces[i, 2] + left[2] + right[2]


@leaf_kernel
def advance(cells: Floats, fluxes: Floats, dt: float, source: Floats, new: Floats) -> tuple[float, float]:
    """Write the next u and v into `new`, and return the range of u, which is NaN after an overflow."""
    lo, hi, probe = np.inf, -np.inf, 0.0
    for i in range(len(source)):
        q = dt / cells[i + 1, 3]
        u = new[i + 1, 0] = cells[i + 1, 0] + q * (fluxes[i + 1, 1] - fluxes[i, 1])
        v = new[i + 1, 1] = cells[i + 1, 1] + q * (fluxes[i + 1, 2] - fluxes[i, 2]) + dt * source[i]
        lo, hi, probe = min(lo, u), max(hi, u), probe + 0 * (u + v)
    return lo + probe, hi + probe
