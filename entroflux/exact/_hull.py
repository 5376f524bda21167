"""The lower convex hull of a flux, as the waves of a Riemann problem (Le Roux 1979, II.1).

For states lo < hi, the entropy solution at x/t = s is the u in [lo, hi] that minimises f(u) - s u.
Where the hull follows the graph of f, the wave is a rarefaction. Each chord of the hull is a shock.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev

from .._core import Floats
from ._arguments import ArrayFunction
from ._piecewise import DEGREE, PiecewisePolynomial, increasing_root

# Waves and gaps between waves below this share of the whole are round-off.
NEGLIGIBLE = 1e-9
# Neighbours of one kind are one wave if their speeds are this near, relative to the mean speed. Fans
# take their speeds from fitted slopes, which are less accurate than the chords of shocks.
_SAME_SPEED = {"rarefaction": 1e-6, "shock": 1e-12}


@dataclass(frozen=True)
class Wave:
    """One wave of a Riemann solution: a "shock", a "contact" or a "rarefaction".

    It joins the states `left` and `right`, and fills speeds[0] <= (x - x0)/t <= speeds[1].
    A contact is a jump across which the flux is linear.
    """

    kind: str
    left: float
    right: float
    speeds: tuple[float, float]

    @property
    def speed(self) -> float:
        """The speed of a jump, or of the middle of a rarefaction."""
        return (self.speeds[0] + self.speeds[1]) / 2


class _Arc:
    """A strictly convex part [a, b] of the graph of f, with f' as `slope`; or one point, with no slope."""

    def __init__(self, a: float, b: float, slope: Chebyshev | None = None, slope_error: float = 0.0) -> None:
        self.a, self.b, self.slope, self.slope_error = a, b, slope, slope_error
        self.speeds = (0.0, 0.0) if slope is None else (float(slope(a)), float(slope(b)))

    def tangent_point(self, speed: float) -> float:
        """Return the u in [a, b] that minimises f(u) - speed u."""
        slope = self.slope
        if slope is None or speed <= self.speeds[0]:
            return self.a
        if speed >= self.speeds[1]:
            return self.b
        curvature = slope.deriv()
        return float(increasing_root(lambda u: (slope(u) - speed, curvature(u)), *np.array([self.a, self.b])))


class ConvexHull:
    """The lower convex hull of f on [lo, hi]. Its `waves` lead from lo up to hi, slowest first."""

    def __init__(self, f: ArrayFunction, lo: float, hi: float) -> None:
        self._f, self._lo, self._hi = f, lo, hi
        self.fit = PiecewisePolynomial(f, lo, hi, "flux")
        self.slope, self._curvature = self.fit.derivative(1), self.fit.derivative(2)
        self.waves = self._merge_waves(self._graham_scan(self._arcs()))

    def states(self, speed: Floats) -> Floats:
        """Return the states (n,) at x/t = `speed` (n,). On a jump, take the state on its right."""
        left, right, slow, fast = np.array([(w.left, w.right, *w.speeds) for w in self.waves]).T
        k = np.searchsorted(slow, speed, side="right") - 1
        u = np.where(k < 0, self._lo, right[k])
        fan = (k >= 0) & (speed < fast[k])
        k, speed = k[fan], speed[fan]
        u[fan] = increasing_root(lambda v: (self.slope(v) - speed, self._curvature(v)), left[k], right[k])
        return u

    def _arcs(self) -> list[_Arc]:
        """Return the parts of the graph that the hull may touch, from left to right."""
        arcs = [_Arc(self._lo, self._lo)]
        for polynomial, (a, b) in zip(self.fit.polynomials, pairwise(self.fit.breaks), strict=True):
            if polynomial.degree() < 2:
                arcs.append(_Arc(b, b))
                continue
            slope = polynomial.deriv()
            # Markov's inequality bounds the slope of the noise.
            slope_error = 4 * DEGREE**2 * self.fit.noise / (b - a)
            roots = slope.deriv().roots()
            inflections = np.sort(roots.real[(roots.imag == 0) & (a < roots.real) & (roots.real < b)])
            for start, end in pairwise([a, *inflections, b]):
                if slope(end) - slope(start) < (-slope_error if len(inflections) else 0):
                    arcs.append(_Arc(end, end))
                    continue
                if arcs[-1].slope is None:
                    arcs.pop()
                arcs.append(_Arc(start, end, slope, slope_error))
        return arcs

    def _common_tangent(self, one: _Arc, other: _Arc) -> tuple[float, float, float]:
        """Return the slope of the line that touches both arcs from below, and its two points of contact."""
        if one.b == other.a and one.speeds[1] <= other.speeds[0] + one.slope_error + other.slope_error:
            return one.speeds[1], one.b, other.a
        if one.slope is None and other.slope is None:
            return self._chord_slope(one.a, other.a), one.a, other.a

        def gap(speed: Floats) -> tuple[Floats, Floats]:
            """Return the gap between the arcs' tangents of slope `speed`, and its derivative."""
            ends = np.array([one.tangent_point(float(speed)), other.tangent_point(float(speed))])
            return -np.diff(self._f(ends) - speed * ends)[0], np.diff(ends)[0]

        # Beyond the arcs' own slopes both points of contact are ends, so these bracket the answer.
        slopes = [self._chord_slope(one.a, other.a), self._chord_slope(one.b, other.b)]
        slopes += [s for arc in (one, other) if arc.slope is not None for s in arc.speeds]
        speed = float(increasing_root(gap, np.min(slopes), np.max(slopes)))
        return speed, one.tangent_point(speed), other.tangent_point(speed)

    def _chord_slope(self, a: float, b: float) -> float:
        """Return the Rankine-Hugoniot speed (f(b) - f(a)) / (b - a)."""
        return float(np.diff(self._f(np.array([a, b])))[0] / (b - a))

    def _graham_scan(self, arcs: list[_Arc]) -> list[Wave]:
        """Return the raw waves of the hull, by Graham's scan with arcs in place of points."""
        # An entry is an arc with the tangent that leads to it: its slope, its start and its end.
        stack = [(arcs[0], -np.inf, self._lo, self._lo)]
        for arc in arcs[1:]:
            while (tangent := self._common_tangent(stack[-1][0], arc))[0] < stack[-1][1]:
                stack.pop()
            stack.append((arc, *tangent))
        stack.append((arcs[-1], np.inf, self._hi, self._hi))
        waves = []
        for (arc, _, _, start), (_, speed, end, next_start) in pairwise(stack):
            if arc.slope is not None and end > start:
                speeds = float(arc.slope(start)), float(arc.slope(end))
                waves.append(Wave("rarefaction", float(start), float(end), speeds))
            if next_start > end:
                waves.append(Wave("shock", float(end), float(next_start), (speed, speed)))
        return waves

    def _merge_waves(self, found: list[Wave]) -> list[Wave]:
        """Join the waves that are parts of one, drop those made of round-off, and label the contacts."""
        found = [w for w in found if w.right - w.left > NEGLIGIBLE * (self._hi - self._lo)]
        scale = np.abs([self._chord_slope(w.left, w.right) for w in found]).mean()
        waves: list[Wave] = []
        for wave in found:
            wave = replace(wave, kind="rarefaction") if self._is_spurious_shock(wave) else wave
            if waves and wave.kind == (last := waves[-1]).kind:
                tolerance = scale * _SAME_SPEED[wave.kind]
                tolerance += DEGREE**2 * self.fit.noise / min(w.right - w.left for w in (last, wave))
                if wave.speeds[0] - last.speeds[1] <= tolerance:
                    waves[-1] = replace(last, right=wave.right, speeds=(last.speeds[0], wave.speeds[1]))
                    continue
            waves.append(replace(wave, left=waves[-1].right if waves else self._lo))
        waves[-1] = replace(waves[-1], right=self._hi)
        for k, wave in enumerate(waves):
            if wave.kind == "shock":
                speeds = (self._chord_slope(wave.left, wave.right),) * 2
                waves[k] = replace(wave, kind="contact" if self._is_linear(wave) else "shock", speeds=speeds)
        # Keep the speeds in order despite round-off, and make those of standing waves exactly 0.
        edges = np.maximum.accumulate([s for w in waves for s in w.speeds]).reshape(-1, 2)
        standing = min(1000 * self.fit.noise / (self._hi - self._lo), NEGLIGIBLE * np.abs(edges).max())
        ordered = np.where(np.abs(edges) <= standing, 0.0, edges).tolist()
        return [replace(w, speeds=(slow, fast)) for w, (slow, fast) in zip(waves, ordered, strict=True)]

    def _is_spurious_shock(self, wave: Wave) -> bool:
        """Tell whether a shock only bridges the noise of a curve that is nearly flat, as u⁴ is at 0."""
        k = np.searchsorted(self.fit.breaks[1:-1], (wave.left + wave.right) / 2)
        return wave.kind == "shock" and self.fit.polynomials[k].degree() > 1 and self._is_linear(wave)

    def _is_linear(self, wave: Wave) -> bool:
        """Tell whether the flux is linear across a wave, to round-off."""
        inside = self.fit.breaks[(wave.left < self.fit.breaks) & (self.fit.breaks < wave.right)]
        u = np.concatenate([np.linspace(wave.left, wave.right, 2 * DEGREE), inside])
        height = self._f(u) - self._chord_slope(wave.left, wave.right) * (u - wave.left)
        return bool(np.ptp(height) <= 200 * self.fit.noise)
