"""Piecewise Chebyshev polynomials that match a function of one variable to round-off.

The polynomials end at the function's kinks and jumps, which are found from its values alone. They give
exact solutions the derivatives and integrals of any user's function.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev

from .._core import Array, Floats, InputError
from ._arguments import ArrayFunction

EPS = float(np.finfo(float).eps)
DEGREE = 20  # high enough that a few polynomials cover a smooth function
MAX_POLYNOMIALS = 20_000  # a function that needs more is noise, and would take minutes

# Nodes with the ends show whether a kink is inside; nodes without them fit what lies between kinks.
_CLOSED, _OPEN = chebyshev.chebpts2(DEGREE + 1), chebyshev.chebpts1(DEGREE + 1)
_TAIL = np.linalg.inv(chebyshev.chebvander(_CLOSED, DEGREE))[-4:].T
_FIT = np.linalg.inv(chebyshev.chebvander(_OPEN, DEGREE))


class PiecewisePolynomial:
    """An approximation of `function` on [lo, hi], by `polynomials[k]` from `breaks[k]` to `breaks[k + 1]`.

    `noise` is the size of the errors in the function's own values. `what` names the function in messages.
    """

    def __init__(self, function: ArrayFunction, lo: float, hi: float, what: str) -> None:
        self._function = function
        self._shortest = max(2.0**-50 * (hi - lo), 8 * EPS * max(abs(lo), abs(hi)))
        samples = np.linspace(lo, hi, 8193)
        values = function(samples)
        tails, _ = self._tails(samples[5:-1:64], samples[6::64])
        self.noise = max(4 * EPS * np.abs(values).max(), 16 * float(np.median(tails)))
        self.polynomials: list[Chebyshev] = []
        breaks = [lo]
        limit = hi  # the farthest that the next polynomial may reach
        while breaks[-1] < hi:
            a = breaks[-1]
            b = self._farthest_end(a, limit)
            polynomial, tolerance = self._fit(a, b)
            inside = slice(*np.searchsorted(samples, [a + self._shortest, b - self._shortest]))
            misfit = np.abs(polynomial(samples[inside]) - values[inside])
            if misfit.size and misfit.max() > 1000 * tolerance:  # a narrow feature between the nodes
                limit = samples[inside][misfit.argmax()]
                continue
            self.polynomials.append(polynomial)
            breaks.append(b)
            limit = hi
            if len(breaks) > MAX_POLYNOMIALS:
                raise InputError(
                    f"The {what} is too rough for an exact solution: {MAX_POLYNOMIALS} polynomials "
                    f"reach only from {lo:g} to {b:g}. Smooth it, or use a shorter range."
                )
        self.breaks = np.array(breaks)
        self._refine_breaks()

    def _sample(self, a: Floats, b: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """Return the values (n, nodes) on n intervals [a, b], and the error (n,) from rounding the nodes."""
        a, b = a[:, None], b[:, None]
        values = self._function(np.clip((a + b) / 2 + (b - a) / 2 * nodes, a, b))
        steps = np.sort(np.abs(np.diff(values)) / np.diff(nodes))[:, -4]  # a jump is not a slope
        width = np.maximum(b - a, self._shortest)
        return values, 2 * EPS * steps * (np.maximum(-a, b) / width)[:, 0]

    def _tails(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return the size of the last Chebyshev coefficients on n intervals, and the rounding error.

        They are at the level of the noise only if the function is smooth on the interval.
        """
        values, rounding = self._sample(a, b, _CLOSED)
        return np.abs((values - values[:, :1]) @ _TAIL).max(axis=1), rounding

    def _farthest_end(self, a: float, limit: float) -> float:
        """Return the largest b <= `limit` such that one polynomial matches the function on [a, b]."""
        good = a
        ends = np.append(a + (limit - a) * 2.0 ** np.arange(-15, 0), limit)
        while True:
            tails, rounding = self._tails(np.full(len(ends), a), ends)
            failed = np.flatnonzero(tails > self.noise + rounding)
            if not failed.size:
                return float(ends[-1])
            good = ends[failed[0] - 1] if failed[0] else good
            bad = ends[failed[0]]
            if bad - good <= self._shortest:
                end = good if good - a > self._shortest else a + 2 * self._shortest
                return limit if limit - end <= 4 * self._shortest else float(end)
            ends = np.linspace(good, bad, 17)[1:]

    def _fit(self, a: float, b: float) -> tuple[Chebyshev, float]:
        """Return the interpolant on [a, b], without the coefficients that are noise, and its tolerance."""
        values, rounding = self._sample(np.array([a]), np.array([b]), _OPEN)
        tolerance = self.noise + float(rounding[0])
        middle = values[0, DEGREE // 2]
        coefficients = _FIT @ (values[0] - middle)
        coefficients[0] += middle
        kept = chebyshev.chebtrim(coefficients, tolerance / 2)
        return Chebyshev(kept[:1] if b - a <= 8 * self._shortest else kept, (a, b)), tolerance

    def _refine_breaks(self) -> None:
        """Move each break to where the slopes on its two sides agree, or else the values.

        The search overshoots a kink, since it goes on until the error shows above the noise.
        """
        for k, (left, right) in enumerate(pairwise(self.polynomials), 1):
            x = self.breaks[k]
            jump, slope_jump, bend_jump = (right.deriv(m)(x) - left.deriv(m)(x) for m in range(3))
            max_shift = 1e-4 * np.diff(self.breaks[k - 1 : k + 2]).min()
            hidden = 200 * self.noise  # a change of value that the search for breaks may have missed
            if abs(slope_jump) < max_shift * abs(bend_jump) and slope_jump**2 < hidden * abs(bend_jump):
                self.breaks[k] -= slope_jump / bend_jump
            elif abs(jump) < min(1e-3 * max_shift * abs(slope_jump), hidden):
                self.breaks[k] -= jump / slope_jump

    def derivative(self, order: int) -> ArrayFunction:
        """Return the derivative of the given order. Negative orders are repeated integrals from lo."""
        parts = [p.deriv(max(order, 0)) for p in self.polynomials]
        for _ in range(-order):
            total = 0.0
            for k, (a, b) in enumerate(pairwise(self.breaks)):
                primitive = parts[k].integ()
                parts[k] = primitive + (total - primitive(a))
                total = parts[k](b)
        table = np.zeros((max(len(p.coef) for p in parts), len(parts)))
        for k, p in enumerate(parts):
            table[: len(p.coef), k] = p.coef
        starts, ends = np.array([p.domain for p in parts]).T

        def values(x: Floats) -> Floats:
            """Evaluate at each x the polynomial whose interval holds it."""
            k = np.searchsorted(self.breaks[1:-1], x, side="right")
            local = ((x - starts[k]) - (ends[k] - x)) / (ends[k] - starts[k])
            return np.asarray(chebyshev.chebval(local, table[:, k], tensor=False))

        return values

    def fourier(self, k: Floats) -> Array:
        """Return the integrals of function(x) exp(i k (x - lo)), for wave numbers k (n,) however large."""
        from scipy.special import spherical_jn

        total = np.zeros(len(k), complex)
        for p in self.polynomials:
            a, b = p.domain
            for n, c in enumerate(p.convert(domain=p.domain, kind=Legendre).coef):
                phase = np.exp(1j * k * ((a + b) / 2 - self.breaks[0]))
                total += c * (b - a) * 1j**n * spherical_jn(n, k * (b - a) / 2) * phase
        return total


def increasing_root(g: Callable[[Floats], tuple[Floats, Floats]], lo: Floats, hi: Floats) -> Floats:
    """Return the root in [lo, hi] of an increasing function, entry by entry, or else the nearer end.

    g returns values and slopes. Newton's steps are taken while they beat bisection.
    """
    tolerance = 2 * EPS * np.maximum(np.abs(lo), np.abs(hi))
    x, last_step = (lo + hi) / 2, hi - lo
    while (active := last_step > tolerance).any():
        value, slope = g(x)
        lo, hi = np.where(value <= 0, x, lo), np.where(value >= 0, x, hi)
        with np.errstate(all="ignore"):
            newton = x - value / slope
        good = (lo <= newton) & (newton <= hi) & (np.abs(newton - x) <= last_step / 2)
        new = np.where(active, np.where(good, newton, (lo + hi) / 2), x)
        last_step = np.abs(new - x)
        x = new
    return np.asarray(x)


def bisect(
    is_past: Callable[..., Array], before: Floats, past: Floats, steps: int = 56
) -> tuple[Floats, Floats]:
    """Narrow each bracket to round-off about a point where `is_past` turns true, and return its ends."""
    for _ in range(steps):
        middle = (before + past) / 2
        beyond = is_past(middle)
        before, past = np.where(beyond, before, middle), np.where(beyond, middle, past)
    return before, past
