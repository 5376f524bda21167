"""The source and the decay, as rates of change of u in chosen cells."""

import contextlib
from functools import partial

import numpy as np

from ..._core import Floats, Indices, InputError, NotFinite
from ..._flux.scalar.state_range import Interval
from ..._problems.data import Data
from ..._problems.laws import Law
from ..._time.control import Window
from ..._time.run_data import run_data

_DAMPING_SAMPLES = 17  # states at which the source's slope is examined
_CHORD = 1e-4  # of the range: the chord whose slope stands for an infinite one
_JUMP = 1e-3  # of the largest source: a change this large over a tiny increment of u may be a jump


class Sources:
    """The terms (source - decay u) / capacity = `value(u, t)` + `linear_rate(t)` u in `cells`.

    Attributes
    ----------
    present, decays : whether there is a source, and whether there is decay.
    nonlinear, varies : whether the source depends on u, and whether either term depends on t.
    window : the step over which the terms are averaged.
    """

    def __init__(self, problem: Law, cells: Indices) -> None:
        self._source, self._decay, self._cells = problem.parsed.source, problem.parsed.decay, cells
        self.present, self.decays = not self._source.is_zero, not self._decay.is_zero
        self.nonlinear = "u" in self._source.needs
        self.varies = "t" in self._source.needs | self._decay.needs
        self.window = Window()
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

    def _mean(self, data: Data, t: float, u: Floats | None) -> Floats:
        """Return the mean of `data` over each cell and over the step, divided by the capacity."""
        at = partial(self._means[data].at, self._points, self._cells, u=u)
        return (self.window.mean(at, t) if "t" in data.needs else at(t)) / self._capacity

    def slope(self, u: Floats, value: Floats, t: float, states: Interval) -> Floats:
        """Return d(value)/du, by a difference towards the middle of `states`."""
        lo, hi = states
        increment = np.copysign(1e-6 * (hi - lo) + 1e-9 * (max(-lo, hi) or 1.0), (lo + hi) / 2 - u)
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

    def damping(self, t: float, states: Interval) -> Floats:
        """Return, for each cell, the steepest fall of `value` with u anywhere in `states`."""
        steepest = np.zeros(len(self._cells))
        for state in np.unique(np.linspace(*states, _DAMPING_SAMPLES)):
            # A state that one cell reaches may be beyond the source's domain in another.
            with contextlib.suppress(InputError):
                u = np.full(len(steepest), state)
                np.maximum(steepest, -self.slope(u, self.value(u, t), t, states), out=steepest)
        return steepest
