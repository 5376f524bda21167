"""A function of one variable as polynomial pieces that match it to round-off.

The pieces end at its kinks and jumps, which are found from values alone. They give exact
solutions the derivatives and integrals of any user's function.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev

from .._core.errors import InputError
from .._core.types import Array, Floats
from ._arguments import Scalar

EPS = float(np.finfo(float).eps)
DEGREE = 20
MOST_PIECES = 20_000

# Nodes with the ends show whether a kink is inside; nodes without them fit what lies between kinks.
_CLOSED, _OPEN = chebyshev.chebpts2(DEGREE + 1), chebyshev.chebpts1(DEGREE + 1)
_TAIL = np.linalg.inv(chebyshev.chebvander(_CLOSED, DEGREE))[-4:].T
_FIT = np.linalg.inv(chebyshev.chebvander(_OPEN, DEGREE))


class Pieces:
    """`function` on [lo, hi] as `polynomials[k]` between `breaks[k]` and `breaks[k + 1]`.

    `noise` is the size of the errors in the function's own values.
    """

    def __init__(self, function: Scalar, lo: float, hi: float, what: str) -> None:
        self._function = function
        self._shortest = max(2.0**-50 * (hi - lo), 8 * EPS * max(abs(lo), abs(hi)))
        samples = np.linspace(lo, hi, 8193)
        values = function(samples)
        tails, _ = self._tails(samples[5:-1:64], samples[6::64])
        self.noise = max(4 * EPS * np.abs(values).max(), 16 * float(np.median(tails)))
        self.polynomials: list[Chebyshev] = []
        breaks, limit = [lo], hi
        while breaks[-1] < hi:
            a = breaks[-1]
            b = self._reach(a, limit)
            polynomial, tolerance = self._fit(a, b)
            inside = slice(*np.searchsorted(samples, [a + self._shortest, b - self._shortest]))
            misfit = np.abs(polynomial(samples[inside]) - values[inside])
            if misfit.size and misfit.max() > 1000 * tolerance:  # a narrow feature between the nodes
                limit = samples[inside][misfit.argmax()]
                continue
            self.polynomials.append(polynomial)
            breaks.append(b)
            limit = hi
            if len(breaks) > MOST_PIECES:
                raise InputError(
                    f"The {what} is too rough for an exact solution: {MOST_PIECES} polynomials "
                    f"reach only from {lo:g} to {b:g}. Smooth it, or use a shorter range."
                )
        self.breaks = np.array(breaks)
        self._sharpen()

    def _values(self, a: Floats, b: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """Values (n, nodes) on the n intervals, and the error that rounding the nodes brings."""
        a, b = a[:, None], b[:, None]
        values = self._function(np.clip((a + b) / 2 + (b - a) / 2 * nodes, a, b))
        steps = np.sort(np.abs(np.diff(values)) / np.diff(nodes))[:, -4]  # a jump is not a slope
        width = np.maximum(b - a, self._shortest)
        return values, 2 * EPS * steps * (np.maximum(-a, b) / width)[:, 0]

    def _tails(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        values, rounding = self._values(a, b, _CLOSED)
        return np.abs((values - values[:, :1]) @ _TAIL).max(axis=1), rounding

    def _reach(self, a: float, limit: float) -> float:
        """The farthest point up to `limit` that one polynomial reaches from a."""
        good = a
        ends = np.append(a + (limit - a) * 2.0 ** np.arange(-15, 0), limit)
        while True:
            tails, rounding = self._tails(np.full(len(ends), a), ends)
            failed = np.flatnonzero(tails > self.noise + rounding)
            if not failed.size:
                return float(ends[-1])
            good, bad = ends[failed[0] - 1] if failed[0] else good, ends[failed[0]]
            if bad - good <= self._shortest:
                end = good if good - a > self._shortest else a + 2 * self._shortest
                return limit if limit - end <= 4 * self._shortest else float(end)
            ends = np.linspace(good, bad, 17)[1:]

    def _fit(self, a: float, b: float) -> tuple[Chebyshev, float]:
        values, rounding = self._values(np.array([a]), np.array([b]), _OPEN)
        tolerance = self.noise + float(rounding[0])
        middle = values[0, DEGREE // 2]
        coefficients = _FIT @ (values[0] - middle)
        coefficients[0] += middle
        kept = chebyshev.chebtrim(coefficients, tolerance / 2)
        return Chebyshev(kept[:1] if b - a <= 8 * self._shortest else kept, (a, b)), tolerance

    def _sharpen(self) -> None:
        """Move each break to where the two slopes agree, or else the two values.

        A piece overshoots a kink until its error shows above the noise.
        """
        for k, (left, right) in enumerate(pairwise(self.polynomials), 1):
            jump, gap, bend = (
                right.deriv(m)(self.breaks[k]) - left.deriv(m)(self.breaks[k]) for m in range(3)
            )
            room = 1e-4 * np.diff(self.breaks[k - 1 : k + 2]).min()
            if abs(gap) < room * abs(bend) and gap**2 < 200 * self.noise * abs(bend):
                self.breaks[k] -= gap / bend
            elif abs(jump) < min(1e-3 * room * abs(gap), 200 * self.noise):
                self.breaks[k] -= jump / gap

    def derivative(self, order: int) -> Scalar:
        """The derivative of the given order; negative orders are integrals from lo."""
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
            k = np.searchsorted(self.breaks[1:-1], x, side="right")
            local = ((x - starts[k]) - (ends[k] - x)) / (ends[k] - starts[k])
            return np.asarray(chebyshev.chebval(local, table[:, k], tensor=False))

        return values

    def fourier(self, k: Floats) -> Array:
        """The integrals of function(x) exp(i k (x - lo)), for wave numbers k (n,) however large."""
        from scipy.special import spherical_jn

        total = np.zeros(len(k), complex)
        for p in self.polynomials:
            a, b = p.domain
            for n, c in enumerate(p.convert(domain=p.domain, kind=Legendre).coef):
                phase = np.exp(1j * k * ((a + b) / 2 - self.breaks[0]))
                total += c * (b - a) * 1j**n * spherical_jn(n, k * (b - a) / 2) * phase
        return total


def increasing_root(g: Callable[[Floats], tuple[Floats, Floats]], lo: Floats, hi: Floats) -> Floats:
    """Where an increasing function crosses zero in [lo, hi], entry by entry, or else the nearer end.

    g returns values and slopes. Newton's steps are taken while they beat bisection.
    """
    tolerance = 2 * EPS * np.maximum(np.abs(lo), np.abs(hi))
    x, last = (lo + hi) / 2, hi - lo
    while (active := last > tolerance).any():
        value, slope = g(x)
        lo, hi = np.where(value <= 0, x, lo), np.where(value >= 0, x, hi)
        with np.errstate(all="ignore"):
            newton = x - value / slope
        good = (lo <= newton) & (newton <= hi) & (np.abs(newton - x) <= last / 2)
        new = np.where(active, np.where(good, newton, (lo + hi) / 2), x)
        x, last = new, np.abs(new - x)
    return np.asarray(x)
