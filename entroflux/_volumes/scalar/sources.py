"""The source and the decay, as rates of change of u in chosen cells."""

import contextlib

import numpy as np

from ..._core.errors import InputError
from ..._core.types import Floats, Indices
from ..._flux.scalar.state_range import Interval
from ..._problems.data import Data
from ..._problems.laws import Law


class Sources:
    """(source - decay u) / capacity = `value(u, t)` + `gain(t)` u."""

    def __init__(self, problem: Law, cells: Indices) -> None:
        self._source, self._decay, self._cells = problem.parsed.source, problem.parsed.decay, cells
        self.present, self.decays = not self._source.is_zero, not self._decay.is_zero
        self.nonlinear = "u" in self._source.needs
        self.varies = "t" in self._source.needs | self._decay.needs
        self.offsets: tuple[float, ...] = (0.0,)  # values at t are means over t + offsets
        if self.present or self.decays:
            self._points = problem.mesh.cell_centers[cells]
            self._capacity = problem.parsed.capacity.at(self._points, cells)

    def value(self, u: Floats, t: float) -> Floats:
        return self._mean(self._source, t, u)

    def gain(self, t: float) -> Floats:
        return -self._mean(self._decay, t, None)

    def _mean(self, data: Data, t: float, u: Floats | None) -> Floats:
        offsets = self.offsets if "t" in data.needs else (0.0,)
        first, *others = (data.at(self._points, self._cells, t + offset, u) for offset in offsets)
        return sum(others, first) / (len(offsets) * self._capacity)

    def slope(self, u: Floats, value: Floats, t: float, states: Interval) -> Floats:
        """The derivative of `value` in u, by a difference that stays within `states`."""
        lo, hi = states
        nudge = np.copysign(1e-6 * (hi - lo) + 1e-9 * (max(-lo, hi) or 1.0), (lo + hi) / 2 - u)
        slope = (self.value(u + nudge, t) - value) / nudge
        # A source that switches at some u is not stiff there, and no step would be short enough.
        steep = np.abs(slope * nudge) > 1e-3 * np.abs(value).max()
        if steep.any():
            wider = (self.value(u + 16 * nudge, t) - value) / (16 * nudge)
            slope[steep & (8 * np.abs(wider) < np.abs(slope))] = 0.0
        return slope

    def damping(self, t: float, states: Interval) -> Floats:
        """For each cell, the steepest fall of `value` with u anywhere in `states`."""
        steepest = np.zeros(len(self._cells))
        for state in np.unique(np.linspace(*states, 17)):
            # A state that one cell reaches may be beyond the source's domain in another.
            with contextlib.suppress(InputError):
                u = np.full(len(steepest), state)
                np.maximum(steepest, -self.slope(u, self.value(u, t), t, states), out=steepest)
        return steepest
