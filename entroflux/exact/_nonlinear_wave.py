"""The exact Riemann solution of the wave equation w_tt = f(w_x)_x (Le Roux 1979, VII.2, VIII.2).

The schemes' Riemann solver finds the middle state, on a fine table of f. On each side of that state, the
chords of the envelope of f are shocks and its arcs are fans. A state is a pair (slope u, velocity v).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._classic.systems.riemann import envelope, envelope_edge, middle_state
from .._core import Floats, InputError, floats, number
from .._flux.system.lookup import state_at
from .._flux.system.stress import StressTable, stress_law
from ._piecewise import bisect

_PIECES = 8192  # of the table: the middle state is then true to about 1e-9
_FAINT = 1e-7  # a relative difference in slopes or in speeds that the table cannot resolve

Pair = tuple[float, float]


@dataclass(frozen=True)
class StressWave:
    """A "shock" or a "rarefaction" from the state `left` to the state `right`, each (slope, velocity).

    `speeds` are those of its left and right edges. A contact discontinuity counts as a shock.
    """

    kind: str
    left: Pair
    right: Pair
    speeds: tuple[float, float]


class WaveRiemannSolution:
    """The displacement as a function of x and t, with `slope` and `velocity` as two more.

    `middle` is the (slope, velocity) at x0, and `waves` lists the waves from left to right.
    """

    def __init__(self, stress: Callable[..., Any], left: Any, right: Any, x0: float) -> None:
        self.left, self.right = _checked_state(left, "left"), _checked_state(right, "right")
        self.x0 = number(x0, "x0")
        self._stress, self.middle = _solve_middle(stress, self.left, self.right)
        left_waves = _waves_on_side(self._stress, self.middle, self.left, -1)
        self.waves = (*left_waves[::-1], *_waves_on_side(self._stress, self.middle, self.right, 1))

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        """Return the displacement, which is zero at x0 at the start."""
        u, v = self._sample(x, t)
        return (floats(x, "x") - self.x0) * u + floats(t, "t") * v

    def slope(self, x: Any, t: Any = 0.0) -> Floats:
        """Return the slope u = w_x at the positions x and the times t."""
        return self._sample(x, t)[0]

    def velocity(self, x: Any, t: Any = 0.0) -> Floats:
        """Return the velocity v = w_t at the positions x and the times t."""
        return self._sample(x, t)[1]

    def _sample(self, x: Any, t: Any) -> tuple[Floats, Floats]:
        """Return u and v. Both depend only on the speed (x - x0) / t of the ray through a point."""
        x, t = np.broadcast_arrays(floats(x, "x") - self.x0, floats(t, "t"))
        if not (np.isfinite(x).all() and np.isfinite(t).all()) or (t < 0).any():
            raise InputError(f"x and t must be finite and t at least 0; the least t given is {t.min():g}.")
        with np.errstate(divide="ignore", invalid="ignore"):
            ray = np.where(t > 0, x / t, np.copysign(np.inf, x)).ravel()
        u, v = np.full(ray.shape, self.left[0]), np.full(ray.shape, self.left[1])
        for wave in self.waves:
            past = ray >= wave.speeds[1]
            u[past], v[past] = wave.right
            if (inside := (ray > wave.speeds[0]) & ~past).any():
                sign = 1 if sum(wave.speeds) > 0 else -1
                slow, fast = (wave.left[0], wave.right[0])[::sign]
                u[inside] = _slope_at_speed(self._stress, np.abs(ray[inside]), slow, fast)
                rise = self._stress.values(u[inside])[1] - self._stress.values(wave.left[0])[1]
                v[inside] = wave.left[1] - sign * rise
        return u.reshape(x.shape)[()], v.reshape(x.shape)[()]

    def __repr__(self) -> str:
        waves = ", ".join(
            f"{w.kind} at {w.speeds[0]:.6g}" + f" to {w.speeds[1]:.6g}" * (w.kind == "rarefaction")
            for w in self.waves
        )
        u, v = self.middle
        return f"<Riemann solution, middle ({u:.6g}, {v:.6g}): {waves or 'no wave'}>"


def wave_riemann(stress: Callable[..., Any], left: Any, right: Any, x0: float = 0.0) -> WaveRiemannSolution:
    """Return the entropy solution of w_tt = stress(w_x)_x from two constant states.

    Every shock meets Liu's condition. Where the law has inflections, a wave may chain shocks and fans.

    Parameters
    ----------
    stress : any increasing function of the slope w_x.
    left, right : the states (slope, velocity) at t = 0.
    x0 : where the two states meet.

    Examples
    --------
    >>> import entroflux as ef
    >>> exact = ef.exact.wave_riemann(lambda u: u**3 / 3, left=(0, 0), right=(1, 0))
    >>> [wave.kind for wave in exact.waves]
    ['shock', 'rarefaction']
    >>> round(float(exact.slope(x=0, t=1)), 4)
    0.6813
    """
    return WaveRiemannSolution(stress, left, right, x0)


def _checked_state(value: Any, what: str) -> Pair:
    """Return the checked state on the side `what`."""
    if np.shape(value) != (2,):
        raise InputError(f"The {what} state must be a pair (slope, velocity), not {value!r:.80}.")
    return number(value[0], f"The {what} slope"), number(value[1], f"The {what} velocity")


def _solve_middle(function: Callable[..., Any], left: Pair, right: Pair) -> tuple[StressTable, Pair]:
    """Return a fine table of the law over the solution's slopes, and the middle state."""
    law, slopes = stress_law(function), [left[0], right[0]]
    jump = right[1] - left[1]
    for pieces in (1024, _PIECES):  # the first pass finds the range
        stress = StressTable.around(law, min(slopes), max(slopes), pieces)
        while True:
            a, b = state_at(stress.table, left[0]), state_at(stress.table, right[0])
            m, change = middle_state(stress.table, a, b, (1.0, 1.0, 0.0), jump, True, stress.corners)
            if np.isfinite(m):
                break
            stress = stress.widened(m)
        slopes.append(m)
    return stress, (m, left[1] - change)


def _slope_at_speed(stress: StressTable, speed: Floats, slow: Any, fast: Any) -> Floats:
    """Find by bisection the slopes between `slow` and `fast` at which the wave speed passes `speed`."""
    slow, fast = bisect(lambda u: stress.values(u)[2] > speed**2, slow, fast, steps=55)
    return (slow + fast) / 2


def _shock_speed(stress: StressTable, a: float, b: float) -> float:
    """Return the Rankine-Hugoniot speed of a jump between two slopes."""
    return float(np.sqrt(max(np.diff(stress.values([a, b])[0])[0] / (b - a), 0)))


def _wave_pattern(stress: StressTable, m: float, outer: float) -> tuple[list[float], list[bool]]:
    """Return the slopes that bound the waves from m to `outer`, to the nearest node, and which are fans.

    Edges of the envelope merge into one wave if both are fans, or both are chords of one speed.
    """
    table, corners = stress.table, stress.corners
    ends = state_at(table, m), state_at(table, outer)
    span = stress.hi - stress.lo
    fans: list[bool] = []
    slopes, last_secant = [m], -1.0
    for k in range(envelope(table, *ends, corners) - 1):
        a, b, fan = envelope_edge(table, *ends, corners[k], corners[k + 1])
        if abs(b.u - a.u) < _FAINT * span:
            continue
        secant = (b.f - a.f) / (b.u - a.u)
        fan = fan and abs(b.c - a.c) > 1e-5 * a.c * abs(b.u - a.u) / span  # else f is straight: a contact
        if fans and fans[-1] == fan and (fan or secant - last_secant <= _FAINT * secant):
            slopes[-1] = b.u
        else:
            slopes.append(b.u)
            fans.append(fan)
        last_secant = secant
    if not fans and abs(outer - m) > _FAINT**2 * span:  # too weak to classify, but more than round-off
        return [m, outer], [False]
    return [*slopes[:-1], outer], fans


def _waves_on_side(stress: StressTable, middle: Pair, outer: Pair, sign: int) -> list[StressWave]:
    """Return the waves from the middle state outward, to the left (`sign` -1) or to the right (1)."""
    slopes, fans = _wave_pattern(stress, middle[0], outer[0])
    spacing = 2 * np.copysign(stress.hi - stress.lo, outer[0] - middle[0]) / _PIECES
    for k in [k for k, fan in enumerate(fans) if not fan] * 3:  # move each chord to where it touches f
        speed = np.array([_shock_speed(stress, slopes[k], slopes[k + 1])])
        for end, neighbour in ((k, k - 1), (k + 1, k + 1)):
            if 0 <= neighbour < len(fans) and fans[neighbour]:
                lo, hi = sorted((slopes[end - 1], slopes[end + 1]))
                near = np.clip(slopes[end] + spacing * np.array([-1, 1]), lo, hi)
                slopes[end] = float(_slope_at_speed(stress, speed, *near)[0])
    waves, inner = [], middle
    for k, fan in enumerate(fans):
        a, b = slopes[k : k + 2]
        if fan:
            nudge = 1e-12 * (b - a)  # at a kink, the speed on the fan's own side
            speeds = np.sqrt(stress.values([a + nudge, b - nudge])[2]).tolist()
            change = float(np.diff(stress.values([a, b])[1])[0])
        else:
            speeds = [_shock_speed(stress, a, b)] * 2
            change = speeds[0] * (b - a)
        beyond = outer if k == len(fans) - 1 else (b, inner[1] - sign * change)
        (left, right), (first, last) = (inner, beyond)[::sign], speeds[::sign]
        waves.append(StressWave("rarefaction" if fan else "shock", left, right, (sign * first, sign * last)))
        inner = beyond
    return waves
