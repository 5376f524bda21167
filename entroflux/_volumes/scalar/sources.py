"""The source and the decay, as rates of change of u in chosen cells."""

import contextlib
from functools import partial

import numpy as np

from ..._core import Array, Floats, Indices, InputError, NotFinite
from ..._flux.scalar.state_range import Interval
from ..._problems.data import Data
from ..._problems.laws import Law
from ..._time.control import Window
from ..._time.run_data import run_data

_DAMPING_SAMPLES = 17  # states at which the source's slope is examined
_CHORD = 1e-4  # of the range: the chord whose slope stands for an infinite one
_JUMP = 1e-3  # of the largest source: a change this large over a tiny increment of u may be a jump
_BAND = 0.01  # of the range: steps need not resolve a fall of the source within a much thinner band of states
_STIFF = 1.001  # dt times the fall of the source with u, past which forward Euler overshoots
_BISECTIONS = 40


class Sources:
    """The terms (source - decay u) / capacity = `value(u, t)` + `linear_rate(t)` u in `cells`.

    Attributes
    ----------
    present, decays : whether there is a source, and whether there is decay.
    nonlinear, varies : whether the source depends on u, and whether either term depends on t.
    wells : the positions in `cells` of the point sources that depend on u.
    window : the step over which the terms are averaged.
    """

    def __init__(self, problem: Law, cells: Indices) -> None:
        self._source, self._decay, self._cells = problem.parsed.source, problem.parsed.decay, cells
        self.present, self.decays = not self._source.is_zero, not self._decay.is_zero
        self.nonlinear = "u" in self._source.needs
        self.varies = "t" in self._source.needs | self._decay.needs
        self.window = Window()
        wells = [p.point.cells for p in self._source.pieces() if p.point and "u" in p.needs]
        self.wells = np.flatnonzero(np.isin(cells, np.concatenate(wells))) if wells else np.empty(0, int)
        self._is_local = all(function.is_local for function in self._source.functions())
        if self.present or self.decays:
            self._points = problem.mesh.cell_centers[cells]
            self._capacity = problem.parsed.capacity.at(self._points, cells)
            u, means = problem.parsed.initial.on_cells(), run_data(problem).means
            self._means = {data: means(data, u=u) for data in (self._source, self._decay)}
            self._least_span = float(np.abs(u).max())

    def value(self, u: Floats, t: float) -> Floats:
        """Return the source over the capacity."""
        return self._mean(self._source, t, u)

    def linear_rate(self, t: float) -> Floats:
        """Return minus the decay over the capacity."""
        return -self._mean(self._decay, t, None)

    def _mean(self, data: Data, t: float, u: Floats | None, some: Indices | slice = slice(None)) -> Floats:
        """Return the mean of `data` over each of `some` cells and over the step, divided by the capacity."""
        at = partial(self._means[data].at, self._points[some], self._cells[some], u=u)
        return (self.window.mean(at, t) if "t" in data.needs else at(t)) / self._capacity[some]

    def slope(self, u: Floats, value: Floats, t: float, states: Interval) -> Floats:
        """Return d(value)/du, by a difference towards the middle of `states`."""
        lo, hi = states
        length = max(
            1e-6 * (hi - lo) + 1e-9 * (max(-lo, hi) or 1.0), 1e-300
        )  # u may decay until it underflows
        increment = np.copysign(length, (lo + hi) / 2 - u)
        for step in (increment, np.abs(increment), -np.abs(increment)):  # `states` may pass the domain's end
            with contextlib.suppress(NotFinite):
                return self._chord_slope(u, value, t, step, max(hi - lo, -lo, hi))
        return np.zeros(len(u))

    def _chord_slope(self, u: Floats, value: Floats, t: float, increment: Floats, span: float) -> Floats:
        """Return the difference quotient of `value` over `increment`, without the infinite slopes."""
        slope = (self.value(u + increment, t) - value) / increment
        # A source that jumps at some u is not stiff there, and no step would be short enough. The
        # difference quotient of a jump falls 16 times over a 16 times wider increment.
        steep = np.abs(slope * increment) > _JUMP * np.minimum(np.abs(value).max(), 100 * np.abs(value))
        if steep.any():
            wider = (self.value(u + 16 * increment, t) - value) / (16 * increment)
            slope[steep & (8 * np.abs(wider) < np.abs(slope))] = 0.0
            # Nor would any step suit an infinite slope, as of sqrt(u) at 0, where the source stops anyway.
            if (singular := steep & (1.5 * np.abs(wider) < np.abs(slope))).any():
                chord = np.copysign(_CHORD * max(span, self._least_span), increment)
                with contextlib.suppress(InputError):
                    slope[singular] = ((self.value(u + chord, t) - value) / chord)[singular]
        return slope

    def damping(self, t: float, states: Interval) -> tuple[Floats, Array]:
        """Return, for each cell, the steepest fall of `value` with u in `states` that a step must resolve.

        Also mark the cells in which it may fall faster within a thin band, which is left to `settle`.
        """
        steepest, at, largest, misfit = np.zeros((4, len(self._cells)))
        last = None
        for state in np.unique(np.linspace(*states, _DAMPING_SAMPLES)):
            # A state that one cell reaches may be beyond the source's domain in another.
            with contextlib.suppress(InputError):
                u = np.full(len(steepest), state)
                value = self.value(u, t)
                slope = self.slope(u, value, t, states)
                at[-slope > steepest] = state
                np.maximum(steepest, -slope, out=steepest)
                if last:
                    chord = (value - last[1]) / (state - last[0])
                    np.maximum(largest, np.abs(chord), out=largest)
                    np.maximum(misfit, np.abs(slope - chord) + np.abs(last[2] - chord), out=misfit)
                last = state, value, slope
        is_banded = misfit > 0.6 * largest
        width = _BAND * max(states[1] - states[0], -states[0], states[1], self._least_span)
        for step in (np.copysign(width, sum(states) / 2 - at), width, -width) if steepest.any() else ():
            with contextlib.suppress(InputError):
                at = np.clip(at, *states)
                chord = np.abs(self.value(at + step, t) - self.value(at, t)) / (width or 1.0)
                is_thin = (steepest > 4 * chord) & (chord > 0)
                return np.where(is_thin, chord, steepest), is_banded | is_thin
        return steepest, is_banded

    def settle(
        self, u: Floats, value: Floats, euler: Floats, t: float, dt: float, ends: Interval
    ) -> tuple[Indices, Floats]:
        """Return the cells in which the source is too stiff for a step, and their values by backward Euler.

        Forward Euler, with the source `value`, took u to `euler`. The source may stop at `ends`.
        """
        far, rest = np.clip(euler, *ends), euler - dt * value
        side, reached = np.sign(far - u), self.value(far, t)
        is_stiff = side * dt * (value - reached) > _STIFF * np.abs(far - u)
        is_bracketed = (side * (euler - u) > 0) & (side * (far - rest - dt * reached) >= 0)
        stiff = np.flatnonzero(is_stiff & is_bracketed & (np.abs(far - u) > 1e-15 * self._least_span))
        near, far, rest, side, trial = u[stiff], far[stiff], rest[stiff], side[stiff], u.copy()
        at = partial(self._mean, self._source, t)
        for _ in range(_BISECTIONS if len(stiff) else 0):
            middle = trial[stiff] = (near + far) / 2
            source = at(middle, stiff) if self._is_local else at(trial)[stiff]
            is_past = side * (middle - rest - dt * source) >= 0
            near, far = np.where(is_past, near, middle), np.where(is_past, middle, far)
        return stiff, far
