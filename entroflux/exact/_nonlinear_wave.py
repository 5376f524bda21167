"""The Riemann problem of the nonlinear wave equation w_tt = f(w_x)_x (Le Roux 1979, VII.2, VIII.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.errors import InputError, number
from .._core.functions import floats
from .._core.types import Floats

if TYPE_CHECKING:
    from .._classic.systems.stress import Stress

_PIECES = 8192


@dataclass(frozen=True)
class StressWave:
    """A "shock" or a "rarefaction" from the state `left` to the state `right`, each (slope, velocity).

    `speeds` are those of its left and right edges. A contact discontinuity counts as a shock.
    """

    kind: str
    left: tuple[float, float]
    right: tuple[float, float]
    speeds: tuple[float, float]


class WaveRiemannSolution:
    """The displacement as a function of x and t, with `slope` and `velocity` as two more.

    `middle` is the (slope, velocity) at x0, and `waves` lists the waves from left to right.
    """

    def __init__(self, stress: Callable[..., Any], left: Any, right: Any, x0: float) -> None:
        self.left, self.right, self.x0 = _pair(left, "left"), _pair(right, "right"), number(x0, "x0")
        self._stress, self.middle = _solve(stress, self.left, self.right)
        sides = [
            _side(self._stress, self.middle, self.left, -1),
            _side(self._stress, self.middle, self.right, 1),
        ]
        self.waves = (*sides[0][::-1], *sides[1])

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        """The displacement, which is zero at x0 at the start."""
        u, v = self._at(x, t)
        return (floats(x, "x") - self.x0) * u + floats(t, "t") * v

    def slope(self, x: Any, t: Any = 0.0) -> Floats:
        """u = w_x."""
        return self._at(x, t)[0]

    def velocity(self, x: Any, t: Any = 0.0) -> Floats:
        """v = w_t."""
        return self._at(x, t)[1]

    def _at(self, x: Any, t: Any) -> tuple[Floats, Floats]:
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
                u[inside] = _with_speed(self._stress, np.abs(ray[inside]), slow, fast)
                rise = self._stress.values(u[inside])[1] - self._stress.values(wave.left[0])[1]
                v[inside] = wave.left[1] - sign * rise
        return u.reshape(x.shape)[()], v.reshape(x.shape)[()]

    def __repr__(self) -> str:
        waves = ", ".join(
            f"{w.kind} at {w.speeds[0]:.6g}" + f" to {w.speeds[1]:.6g}" * (w.kind == "rarefaction")
            for w in self.waves
        )
        return (
            f"<Riemann solution, middle ({self.middle[0]:.6g}, {self.middle[1]:.6g}): {waves or 'no wave'}>"
        )


def wave_riemann(stress: Callable[..., Any], left: Any, right: Any, x0: float = 0.0) -> WaveRiemannSolution:
    """The entropy solution of w_tt = stress(w_x)_x from two states (slope, velocity) that meet at x0.

    `stress` is any increasing function. Every shock meets Liu's condition, so where the law has
    inflections a wave may be a chain of shocks and fans.
    """
    return WaveRiemannSolution(stress, left, right, x0)


def _pair(value: Any, what: str) -> tuple[float, float]:
    if np.shape(value) != (2,):
        raise InputError(f"The {what} state must be a pair (slope, velocity), not {value!r:.80}.")
    return number(value[0], f"The {what} slope"), number(value[1], f"The {what} velocity")


def _solve(
    function: Callable[..., Any], left: tuple[float, float], right: tuple[float, float]
) -> tuple["Stress", tuple[float, float]]:
    """A fine table over the solution's slopes, and the middle state."""
    from .._classic.systems.riemann import middle, state
    from .._classic.systems.stress import Stress, stress_law

    law, slopes = stress_law(function), [left[0], right[0]]
    for pieces in (1024, _PIECES):  # the first pass finds the range
        stress = Stress.around(law, min(slopes), max(slopes), pieces)
        while True:
            table, room = stress.table, np.empty(len(stress.table) + 1, np.int64)
            a, b = state(table, left[0]), state(table, right[0])
            m, change = middle(table, a, b, (1.0, 1.0, 0.0), right[1] - left[1], True, room)
            if np.isfinite(m):
                break
            stress = stress.widened(m)
        slopes.append(m)
    return stress, (m, left[1] - change)


def _with_speed(stress: "Stress", speed: Floats, slow: Any, fast: Any) -> Floats:
    """The slopes between `slow` and `fast` at which the wave speed passes `speed`."""
    for _ in range(56):
        halfway = np.broadcast_to((slow + fast) / 2, speed.shape)
        beyond = stress.values(halfway)[2] > speed**2
        slow, fast = np.where(beyond, slow, halfway), np.where(beyond, halfway, fast)
    return halfway


def _chord(stress: "Stress", a: float, b: float) -> float:
    """The speed of a jump between two slopes."""
    return float(np.sqrt(max(np.diff(stress.values([a, b])[0])[0] / (b - a), 0)))


def _outline(stress: "Stress", m: float, outer: float) -> tuple[list[float], list[bool]]:
    """The slopes that bound the waves from m to `outer`, to the nearest node, and which waves are fans."""
    from .._classic.systems.riemann import edge, envelope, state

    table, corners = stress.table, np.empty(len(stress.table) + 1, np.int64)
    ends = state(table, m), state(table, outer)
    span = stress.hi - stress.lo
    faint = 1e-7 * span
    fans: list[bool] = []
    slopes, before = [m], -1.0
    for k in range(envelope(table, *ends, corners) - 1):
        a, b, fan = edge(table, *ends, corners[k], corners[k + 1])
        if abs(b[0] - a[0]) < faint:
            continue
        secant = (b[1] - a[1]) / (b[0] - a[0])
        fan = fan and abs(b[3] - a[3]) > 1e-5 * a[3] * abs(b[0] - a[0]) / span  # else f is straight
        if fans and fans[-1] == fan and (fan or secant - before <= 1e-7 * secant):
            slopes[-1] = b[0]
        else:
            slopes.append(b[0])
            fans.append(fan)
        before = secant
    if not fans and abs(outer - m) > 1e-7 * faint:
        return [m, outer], [False]
    return [*slopes[:-1], outer], fans


def _side(
    stress: "Stress", middle: tuple[float, float], outer: tuple[float, float], sign: int
) -> list[StressWave]:
    """The waves from the middle state outward, to the left (`sign` -1) or to the right."""
    slopes, fans = _outline(stress, middle[0], outer[0])
    spacing = 2 * np.copysign(stress.hi - stress.lo, outer[0] - middle[0]) / _PIECES
    for k in [k for k, fan in enumerate(fans) if not fan] * 3:  # move each chord to where it touches f
        speed = np.array([_chord(stress, slopes[k], slopes[k + 1])])
        for end, neighbour in ((k, k - 1), (k + 1, k + 1)):
            if 0 <= neighbour < len(fans) and fans[neighbour]:
                lo, hi = sorted((slopes[end - 1], slopes[end + 1]))
                near = np.clip(slopes[end] + spacing * np.array([-1, 1]), lo, hi)
                slopes[end] = float(_with_speed(stress, speed, *near)[0])
    waves, inner = [], middle
    for k, fan in enumerate(fans):
        a, b = slopes[k : k + 2]
        if fan:
            nudge = 1e-12 * (b - a)  # at a kink, the speed on the fan's own side
            speeds = np.sqrt(stress.values([a + nudge, b - nudge])[2]).tolist()
            change = float(np.diff(stress.values([a, b])[1])[0])
        else:
            speeds = [_chord(stress, a, b)] * 2
            change = speeds[0] * (b - a)
        beyond = outer if k == len(fans) - 1 else (b, inner[1] - sign * change)
        (left, right), (first, last) = (inner, beyond)[::sign], speeds[::sign]
        waves.append(StressWave("rarefaction" if fan else "shock", left, right, (sign * first, sign * last)))
        inner = beyond
    return waves
