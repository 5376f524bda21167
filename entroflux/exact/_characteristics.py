"""Solutions in 1D for any initial data, along characteristics."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.types import Array, Floats
from ._arguments import bounds, coordinates, flux_function, profile
from ._pieces import Pieces


def _bisect(is_past: Callable[[Floats], Array], before: Floats, past: Floats) -> tuple[Floats, Floats]:
    """Close in, to round-off, on a place where `is_past` turns true."""
    for _ in range(56):
        middle = (before + past) / 2
        beyond = is_past(middle)
        before, past = np.where(beyond, before, middle), np.where(beyond, middle, past)
    return before, past


class Characteristics:
    """The lines x = y + t f'(u0(y)), for data continued outside an interval by its ends or periodically."""

    def __init__(self, flux: Any, initial: Any, interval: Any, periodic: bool) -> None:
        self._f, self._initial = flux_function(flux), profile(initial, "initial data")
        self._a, self._b = a, b = bounds(interval)
        self._length, self._periodic = b - a, periodic
        self._data = Pieces(self._initial, a, b, "initial data")
        self._integral = self._data.derivative(-1)
        self._hair = max(1e-11 * self._length, 64 * np.spacing(max(-a, b)))
        breaks = self._data.breaks
        within = np.linspace(breaks[:-1] + self._hair, breaks[1:] - self._hair, 33).ravel()
        self._feet = np.unique(np.concatenate([np.linspace(a, b, 8193), np.clip(within, a, b)]))
        values = self._initial(self._feet)
        lo, hi = values.min(), values.max()
        self._uniform = hi - lo <= self._data.noise
        if self._uniform:
            return
        pieces = Pieces(self._f, lo, hi, "flux")
        self.speed, self._bend = pieces.derivative(1), pieces.derivative(2)
        states = np.linspace(lo, hi, 4097)
        self._fastest = float(np.abs(self.speed(states)).max())
        bends = np.diff(self._f(states), 2)
        self._convexity = next((s for s in (1, -1) if (s * bends).min() >= -16 * pieces.noise), 0)

    def _state(self, y: Floats) -> Floats:
        inside = self._a + (y - self._a) % self._length if self._periodic else y
        return self._initial(np.clip(inside, self._a, self._b))

    def _mass(self, y: Floats) -> Floats:
        """The integral of the data from the start of the interval to y."""
        if self._periodic:
            turns, rest = np.divmod(y - self._a, self._length)
            return turns * self._integral(np.array(self._b)) + self._integral(self._a + rest)
        inside = np.clip(y, self._a, self._b)
        return self._integral(inside) + (y - inside) * self._initial(inside)

    @functools.cached_property
    def breaking_time(self) -> float:
        """When characteristics first meet."""
        if self._uniform:
            return math.inf
        if self._starts_with_shock():
            return 0.0
        slope, y = self._data.derivative(1), self._feet
        steepest = 0.0
        for _ in range(5):
            rate = self._bend(self._initial(y)) * slope(y)
            k = int(rate.argmin())
            steepest = min(steepest, rate[k])
            y = np.linspace(y[max(k - 1, 0)], y[min(k + 1, len(y) - 1)], 65)
        return float(-1 / steepest) if -steepest * self._length > 1e-9 * self._fastest else math.inf

    def _starts_with_shock(self) -> bool:
        """Whether the speed drops within a jump of the data, or where they cross a kink of the flux."""
        sides = self._state(self._data.breaks - self._hair), self._state(self._data.breaks + self._hair)
        drop = -np.diff(self.speed(np.linspace(*sides, 65)), axis=0).min()
        falls = np.flatnonzero(np.diff(self.speed(self._initial(self._feet))) < -1e-7 * self._fastest)

        def fall(y0: Floats, y1: Floats) -> Floats:
            return self.speed(self._initial(y0)) - self.speed(self._initial(y1))

        left, right = self._feet[falls], self._feet[falls + 1]
        for _ in range(30 if falls.size else 0):
            middle = (left + right) / 2
            first = fall(left, middle) > fall(middle, right)
            left, right = np.where(first, left, middle), np.where(first, middle, right)
        return bool(fall(left, right).max(initial=drop) > 1e-7 * self._fastest)

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        u = self._state(x).copy()
        if self._uniform:
            return u[()]
        if not self._convexity and t.max(initial=0) > self.breaking_time:
            raise InputError(
                f"The flux is neither convex nor concave on the range of the data, so the formula holds only "
                f"until the first shock, at t = {self.breaking_time:.6g}, not at t = {t.max():g}. "
                "Use riemann for two states, or else a fine run."
            )
        for time in np.unique(t[t > 0]):
            places, back = np.unique(x[t == time], return_inverse=True)
            u[t == time] = self._at(places, time)[back]
        return u[()]

    def _at(self, x: Floats, t: float) -> Floats:
        """Of the characteristics that reach each x (n,), the state on that of least action."""
        if self._periodic:
            # The best foot is within a period of where the mean state would come from.
            drift = t * self.speed(self._mass(np.array(self._b)) / self._length)
            x = self._a + drift + (x - drift - self._a) % self._length
            feet = np.concatenate([self._feet + turn * self._length for turn in range(-2, 3)])
        else:
            reach = 2 * t * self._fastest + self._length
            feet = np.concatenate([[min(self._a, x[0]) - reach], self._feet, [max(self._b, x[-1]) + reach]])
        order = np.argsort(x)
        # Pair each x with every gap between feet whose image holds it.
        ranks = np.searchsorted(x[order], feet + t * self.speed(self._state(feet)))
        counts = np.maximum(np.diff(ranks), 0)
        gap = np.repeat(np.arange(len(counts)), counts)
        which = order[ranks[gap] + np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]]
        target = x[which]
        before, foot = _bisect(
            lambda y: y + t * self.speed(self._state(y)) > target, feet[gap], feet[gap + 1]
        )
        # A foot on a jump of the data is the centre of a fan.
        u, beyond, speed = self._state(before), self._state(foot), (target - foot) / t
        fan = np.abs(beyond - u) > 16 * self._data.noise
        if fan.any():
            u[fan], _ = _bisect(lambda v: self.speed(v) > speed[fan], u[fan], beyond[fan])
        action = self._convexity * (self._mass(foot) + t * (u * speed - self._f(u)))
        ranked = np.lexsort((action, which))
        return u[ranked[np.searchsorted(which[ranked], np.arange(len(x)))]]


def lax_oleinik(
    flux: Callable[..., Any], initial: Any, interval: tuple[float, float], *, periodic: bool = False
) -> Callable[..., Floats]:
    """The entropy solution u(x, t) of u_t + flux(u)_x = 0 for any `initial` data, shocks included.

    u = (f')⁻¹((x - y)/t), where y makes ∫ʸ u0 + t f*((x - y)/t) least. The flux is convex or concave
    on the range of the data; any other is taken until the breaking time, and refused after it.
    Outside `interval` the data keep their end values, or repeat if `periodic`.
    """
    return Characteristics(flux, initial, interval, periodic)


def breaking_time(
    flux: Callable[..., Any], initial: Any, interval: tuple[float, float], *, periodic: bool = False
) -> float:
    """When the first shock forms: -1 / min (f'(u0))' over `interval` (Benyoub 2016, 1.1).

    It is 0 if the data hold a shock already, and infinite if characteristics never meet.
    """
    return Characteristics(flux, initial, interval, periodic).breaking_time


def riemann_three_state(
    left: float, middle: float, right: float, jumps: tuple[float, float] = (0.0, 1.0)
) -> Callable[..., Floats]:
    """The entropy solution u(x, t) of Burgers' equation from three states (Benyoub 2016, 2.1).

    Of the three states and the two fans that may reach a point, it is the one of least action
    ∫ʸ u0 + t u²/2, with y = x - u t. That covers every way in which the waves meet.
    """
    u1, u2, u3 = number(left, "left"), number(middle, "middle"), number(right, "right")
    a, b = bounds(jumps, "places of the jumps")

    def solution(x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        time = np.where(t > 0, t, 1.0)
        first, second = (x - a) / time, (x - b) / time
        u = np.array(np.broadcast_arrays(u1, first, u2, second, u3))
        reaches = [
            first <= u1,
            (u1 <= first) & (first <= u2),
            (second <= u2) & (u2 <= first),
            (u2 <= second) & (second <= u3),
            u3 <= second,
        ]
        y = x - u * time
        action = u1 * np.minimum(y - a, 0) + u2 * np.clip(y - a, 0, b - a) + u3 * np.maximum(y - b, 0)
        best = np.where(reaches, action + time * u**2 / 2, np.inf).argmin(axis=0)
        return np.where(t > 0, np.choose(best, u), np.select([x < a, x < b], [u1, u2], u3))[()]

    return solution
