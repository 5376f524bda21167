"""The lower convex hull of a function, as the waves of a Riemann problem (Le Roux 1979, II.1)."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev

from .._core.types import Floats
from ._arguments import Scalar
from ._pieces import DEGREE, Pieces, increasing_root

# Waves and gaps between waves below this share of the whole are round-off.
NEGLIGIBLE = 1e-9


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
    """A strictly convex part [a, b] of the graph, or one point of it. `blur` bounds its slopes' error."""

    def __init__(self, a: float, b: float, slope: Chebyshev | None = None, blur: float = 0.0) -> None:
        self.a, self.b, self.slope, self.blur = a, b, slope, blur
        self.speeds = (0.0, 0.0) if slope is None else (float(slope(a)), float(slope(b)))

    def touch(self, speed: float) -> float:
        """Where f(u) - speed u is least."""
        slope = self.slope
        if slope is None or speed <= self.speeds[0]:
            return self.a
        if speed >= self.speeds[1]:
            return self.b
        bend = slope.deriv()
        return float(increasing_root(lambda u: (slope(u) - speed, bend(u)), *np.array([self.a, self.b])))


class Hull:
    """The `waves` from lo up to hi, slowest first, and the states inside them."""

    def __init__(self, f: Scalar, lo: float, hi: float) -> None:
        self._f, self._lo, self._hi = f, lo, hi
        self.pieces = Pieces(f, lo, hi, "flux")
        self.slope, self._bend = self.pieces.derivative(1), self.pieces.derivative(2)
        self.waves = self._tidy(self._wrap(self._arcs()))

    def states(self, speed: Floats) -> Floats:
        """The states (n,) at x/t = `speed` (n,); on a jump, the one on its right."""
        left, right, slow, fast = np.array([(w.left, w.right, *w.speeds) for w in self.waves]).T
        k = np.searchsorted(slow, speed, side="right") - 1
        u = np.where(k < 0, self._lo, right[k])
        fan = (k >= 0) & (speed < fast[k])
        k, speed = k[fan], speed[fan]
        u[fan] = increasing_root(lambda v: (self.slope(v) - speed, self._bend(v)), left[k], right[k])
        return u

    def _arcs(self) -> list[_Arc]:
        """The parts of the graph that the hull may touch, from left to right."""
        arcs = [_Arc(self._lo, self._lo)]
        for polynomial, (a, b) in zip(self.pieces.polynomials, pairwise(self.pieces.breaks), strict=True):
            if polynomial.degree() < 2:
                arcs.append(_Arc(b, b))
                continue
            slope, blur = polynomial.deriv(), 4 * DEGREE**2 * self.pieces.noise / (b - a)
            roots = slope.deriv().roots()
            turns = np.sort(roots.real[(roots.imag == 0) & (a < roots.real) & (roots.real < b)])
            for start, end in pairwise([a, *turns, b]):
                if slope(end) - slope(start) < (-blur if len(turns) else 0):
                    arcs.append(_Arc(end, end))
                    continue
                if arcs[-1].slope is None:
                    arcs.pop()
                arcs.append(_Arc(start, end, slope, blur))
        return arcs

    def _bridge(self, one: _Arc, other: _Arc) -> tuple[float, float, float]:
        """The slope of the line that touches both arcs from below, and where it touches them."""
        if one.b == other.a and one.speeds[1] <= other.speeds[0] + one.blur + other.blur:
            return one.speeds[1], one.b, other.a
        if one.slope is None and other.slope is None:
            return self._chord(one.a, other.a), one.a, other.a

        def gap(speed: Floats) -> tuple[Floats, Floats]:
            ends = np.array([one.touch(float(speed)), other.touch(float(speed))])
            return -np.diff(self._f(ends) - speed * ends)[0], np.diff(ends)[0]

        # Beyond the arcs' own slopes both points of contact are ends, so these bracket the answer.
        slopes = [self._chord(one.a, other.a), self._chord(one.b, other.b)]
        slopes += [s for arc in (one, other) if arc.slope is not None for s in arc.speeds]
        speed = float(increasing_root(gap, np.min(slopes), np.max(slopes)))
        return speed, one.touch(speed), other.touch(speed)

    def _chord(self, a: float, b: float) -> float:
        return float(np.diff(self._f(np.array([a, b])))[0] / (b - a))

    def _wrap(self, arcs: list[_Arc]) -> list[Wave]:
        """Graham's scan, with arcs for points."""
        stack = [(arcs[0], -np.inf, self._lo, self._lo)]
        for arc in arcs[1:]:
            while (bridge := self._bridge(stack[-1][0], arc))[0] < stack[-1][1]:
                stack.pop()
            stack.append((arc, *bridge))
        stack.append((arcs[-1], np.inf, self._hi, self._hi))
        waves = []
        for (arc, _, _, start), (_, speed, end, landing) in pairwise(stack):
            if arc.slope is not None and end > start:
                speeds = float(arc.slope(start)), float(arc.slope(end))
                waves.append(Wave("rarefaction", float(start), float(end), speeds))
            if landing > end:
                waves.append(Wave("shock", float(end), float(landing), (speed, speed)))
        return waves

    def _tidy(self, found: list[Wave]) -> list[Wave]:
        """Join the waves that are parts of one, and drop those made of round-off."""
        found = [w for w in found if w.right - w.left > NEGLIGIBLE * (self._hi - self._lo)]
        scale = np.abs([self._chord(w.left, w.right) for w in found]).mean()
        waves: list[Wave] = []
        for wave in found:
            wave = replace(wave, kind="rarefaction") if self._is_faint(wave) else wave
            if waves and wave.kind == (last := waves[-1]).kind:
                close = scale * (1e-6 if wave.kind == "rarefaction" else 1e-12)
                close += DEGREE**2 * self.pieces.noise / min(w.right - w.left for w in (last, wave))
                if wave.speeds[0] - last.speeds[1] <= close:
                    waves[-1] = replace(last, right=wave.right, speeds=(last.speeds[0], wave.speeds[1]))
                    continue
            waves.append(replace(wave, left=waves[-1].right if waves else self._lo))
        waves[-1] = replace(waves[-1], right=self._hi)
        for k, wave in enumerate(waves):
            if wave.kind == "shock":
                speeds = (self._chord(wave.left, wave.right),) * 2
                waves[k] = replace(wave, kind="contact" if self._is_flat(wave) else "shock", speeds=speeds)
        edges = np.maximum.accumulate([s for w in waves for s in w.speeds]).reshape(-1, 2)
        still = min(1000 * self.pieces.noise / (self._hi - self._lo), NEGLIGIBLE * np.abs(edges).max())
        ordered = np.where(np.abs(edges) <= still, 0.0, edges).tolist()
        return [replace(w, speeds=(slow, fast)) for w, (slow, fast) in zip(waves, ordered, strict=True)]

    def _is_faint(self, wave: Wave) -> bool:
        """Whether a jump only bridges the noise of a curve that is nearly flat, as u⁴ is at 0."""
        k = np.searchsorted(self.pieces.breaks[1:-1], (wave.left + wave.right) / 2)
        return wave.kind == "shock" and self.pieces.polynomials[k].degree() > 1 and self._is_flat(wave)

    def _is_flat(self, wave: Wave) -> bool:
        inside = self.pieces.breaks[(wave.left < self.pieces.breaks) & (self.pieces.breaks < wave.right)]
        u = np.concatenate([np.linspace(wave.left, wave.right, 2 * DEGREE), inside])
        height = self._f(u) - self._chord(wave.left, wave.right) * (u - wave.left)
        return bool(np.ptp(height) <= 200 * self.pieces.noise)
