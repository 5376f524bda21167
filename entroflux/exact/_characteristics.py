"""Exact solutions of scalar laws in 1D for any initial data u0, by the method of characteristics.

The state u0(y) travels from its foot y along x = y + t f'(u0(y)). Where several characteristics reach a
point, the Lax-Oleinik formula picks the one of least action, ∫ʸ u0 + t (u f'(u) - f(u)).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, InputError, number
from ._arguments import coordinates, data_function, flux_function, interval_ends
from ._piecewise import PiecewisePolynomial, bisect

_SHOCK = 1e-7  # of the largest speed: a drop in speed at one point that is more than the error of the fit
_COMPRESSION = 1e-9  # of the largest speed: a fall in speed over the interval that is more than round-off
_BEND_NOISE = 1e-12  # of max |f|: a second difference of f that is round-off in a table's rows


class Characteristics:
    """The solution u(x, t) for data that go on outside an interval periodically, or with their end values."""

    def __init__(self, flux: Any, initial: Any, interval: Any, periodic: bool) -> None:
        self._f, self._initial = flux_function(flux), data_function(initial, "initial data")
        self._a, self._b = a, b = interval_ends(interval)
        self._length = b - a
        self._periodic = periodic
        self._data_fit = PiecewisePolynomial(self._initial, a, b, "initial data")
        self._integral = self._data_fit.derivative(-1)
        # A distance that is sure to step over the error in the position of a break.
        self._offset = max(1e-11 * self._length, 64 * np.spacing(max(-a, b)))
        breaks = self._data_fit.breaks
        within = np.linspace(breaks[:-1] + self._offset, breaks[1:] - self._offset, 33).ravel()
        # Sample feet of characteristics: evenly spaced, and some between each two breaks.
        self._feet = np.unique(np.concatenate([np.linspace(a, b, 8193), np.clip(within, a, b)]))
        values = self._initial(self._feet)
        lo, hi = values.min(), values.max()
        self._uniform = hi - lo <= self._data_fit.noise
        if self._uniform:
            return
        flux_fit = PiecewisePolynomial(self._f, lo, hi, "flux")
        self.speed, self._curvature = flux_fit.derivative(1), flux_fit.derivative(2)
        states = np.linspace(lo, hi, 4097)
        self._max_speed = float(np.abs(self.speed(states)).max())
        fluxes = self._f(states)
        noise = max(16 * flux_fit.noise, _BEND_NOISE * np.abs(fluxes).max())
        # 1 for a convex flux, -1 for a concave one and 0 for any other.
        self._convexity = next((s for s in (1, -1) if (s * np.diff(fluxes, 2)).min() >= -noise), 0)

    def _initial_state(self, y: Floats) -> Floats:
        """Return u0(y), for y anywhere on the line."""
        inside = self._a + (y - self._a) % self._length if self._periodic else y
        return self._initial(np.clip(inside, self._a, self._b))

    def _mass(self, y: Floats) -> Floats:
        """Return the integral of u0 from the start of the interval to y."""
        if self._periodic:
            turns, rest = np.divmod(y - self._a, self._length)
            return turns * self._integral(np.array(self._b)) + self._integral(self._a + rest)
        inside = np.clip(y, self._a, self._b)
        return self._integral(inside) + (y - inside) * self._initial(inside)

    @functools.cached_property
    def breaking_time(self) -> float:
        """The time at which characteristics first meet."""
        if self._uniform:
            return math.inf
        if self._starts_with_shock():
            return 0.0
        slope = self._data_fit.derivative(1)
        y = self._feet
        steepest = 0.0
        for _ in range(5):  # zoom in on the steepest compression
            rate = self._curvature(self._initial(y)) * slope(y)
            k = int(rate.argmin())
            steepest = min(steepest, rate[k])
            y = np.linspace(y[max(k - 1, 0)], y[min(k + 1, len(y) - 1)], 65)
        return float(-1 / steepest) if -steepest * self._length > _COMPRESSION * self._max_speed else math.inf

    def _starts_with_shock(self) -> bool:
        """Tell whether the speed drops within a jump of the data, or where they cross a kink of f."""
        left, right = (self._initial_state(self._data_fit.breaks + d) for d in (-self._offset, self._offset))
        drop = -np.diff(self.speed(np.linspace(left, right, 65)), axis=0).min()
        falls = np.flatnonzero(np.diff(self.speed(self._initial(self._feet))) < -_SHOCK * self._max_speed)

        def fall(y0: Floats, y1: Floats) -> Floats:
            """Return how much faster the characteristic from y0 is than that from y1."""
            return self.speed(self._initial(y0)) - self.speed(self._initial(y1))

        left, right = self._feet[falls], self._feet[falls + 1]
        for _ in range(30 if falls.size else 0):
            middle = (left + right) / 2
            first = fall(left, middle) > fall(middle, right)
            left, right = np.where(first, left, middle), np.where(first, middle, right)
        return bool(fall(left, right).max(initial=drop) > _SHOCK * self._max_speed)

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        u = self._initial_state(x).copy()
        if self._uniform:
            return u[()]
        if not self._convexity and t.max(initial=0) > self.breaking_time:
            raise InputError(
                f"The flux is neither convex nor concave on the range of the data, so the formula holds only "
                f"until the first shock, at t = {self.breaking_time:.6g}, not at t = {t.max():g}. "
                "Use riemann for two states, or else a fine run."
            )
        for time in np.unique(t[t > 0]):
            places, inverse = np.unique(x[t == time], return_inverse=True)
            u[t == time] = self._least_action(places, time)[inverse]
        return u[()]

    def _least_action(self, x: Floats, t: float) -> Floats:
        """Return, for each x (n,), the state on the characteristic of least action that reaches it."""
        if self._periodic:
            # The best foot is within a period of where the mean state would come from.
            drift = t * self.speed(self._mass(np.array(self._b)) / self._length)
            x = self._a + drift + (x - drift - self._a) % self._length
            feet = np.concatenate([self._feet + turn * self._length for turn in range(-2, 3)])
        else:
            reach = 2 * t * self._max_speed + self._length
            feet = np.concatenate([[min(self._a, x[0]) - reach], self._feet, [max(self._b, x[-1]) + reach]])
        order = np.argsort(x)
        # Pair each x with every gap between feet whose image holds it.
        ranks = np.searchsorted(x[order], feet + t * self.speed(self._initial_state(feet)))
        counts = np.maximum(np.diff(ranks), 0)
        gap = np.repeat(np.arange(len(counts)), counts)
        point = order[ranks[gap] + np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]]
        target = x[point]
        before, foot = bisect(
            lambda y: y + t * self.speed(self._initial_state(y)) > target, feet[gap], feet[gap + 1]
        )
        # A foot on a jump of the data is the centre of a fan.
        u, beyond = self._initial_state(before), self._initial_state(foot)
        speed = (target - foot) / t
        fan = np.abs(beyond - u) > 16 * self._data_fit.noise
        if fan.any():
            u[fan], _ = bisect(lambda v: self.speed(v) > speed[fan], u[fan], beyond[fan])
        action = self._convexity * (self._mass(foot) + t * (u * speed - self._f(u)))
        ranked = np.lexsort((action, point))
        return u[ranked[np.searchsorted(point[ranked], np.arange(len(x)))]]


def lax_oleinik(
    flux: Callable[..., Any], initial: Any, interval: tuple[float, float], *, periodic: bool = False
) -> Callable[..., Floats]:
    """Return the entropy solution u(x, t) of u_t + flux(u)_x = 0 for any initial data, shocks included.

    u = (f')⁻¹((x - y)/t), where y minimises ∫ʸ u0 + t f*((x - y)/t). The flux must be convex or concave
    on the range of the data. Any other flux is accepted until the breaking time, and refused after it.

    Parameters
    ----------
    flux : a function of u.
    initial : the initial data, as a function of x or a number.
    interval : the (a, b) on which the data are read. Outside it they keep their end values.
    periodic : whether the data repeat outside the interval instead.

    Examples
    --------
    >>> import entroflux as ef
    >>> u = ef.exact.lax_oleinik(ef.fluxes.burgers(), lambda x: -x, (-1, 1))
    >>> u([-0.25, 0.25], t=0.5).round(6).tolist()
    [0.5, -0.5]
    """
    return Characteristics(flux, initial, interval, periodic)


def breaking_time(
    flux: Callable[..., Any], initial: Any, interval: tuple[float, float], *, periodic: bool = False
) -> float:
    """Return the time of the first shock, -1 / min (f'(u0))' (Benyoub 2016, 1.1).

    It is 0 if the data hold a shock already, and infinite if characteristics never meet.

    Parameters
    ----------
    flux : a function of u.
    initial : the initial data, as a function of x or a number.
    interval : the (a, b) on which the data are read. Outside it they keep their end values.
    periodic : whether the data repeat outside the interval instead.

    Examples
    --------
    >>> import entroflux as ef
    >>> round(ef.exact.breaking_time(ef.fluxes.burgers(), lambda x: -2 * x, (-1, 1)), 6)
    0.5
    """
    return Characteristics(flux, initial, interval, periodic).breaking_time


def riemann_three_state(
    left: float, middle: float, right: float, jumps: tuple[float, float] = (0.0, 1.0)
) -> Callable[..., Floats]:
    """Return the entropy solution u(x, t) of Burgers' equation from three states (Benyoub 2016, 2.1).

    Three states and two fans may reach a point. The solution is the one of least action ∫ʸ u0 + t u²/2,
    with y = x - u t. That covers every way in which the waves meet.

    Parameters
    ----------
    left, middle, right : the initial states, from left to right.
    jumps : the positions (a, b) of the two initial jumps, with a < b.

    Examples
    --------
    >>> import entroflux as ef
    >>> u = ef.exact.riemann_three_state(0, 1, 0)
    >>> u([0.5, 1.25, 2.0], t=1).tolist()
    [0.5, 1.0, 0.0]
    """
    u1, u2, u3 = number(left, "left"), number(middle, "middle"), number(right, "right")
    a, b = interval_ends(jumps, "places of the jumps")

    def solution(x: Any, t: Any = 0.0) -> Floats:
        """Return u(x, t)."""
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
