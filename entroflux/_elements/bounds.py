"""The maximum principle of a lumped heat equation M u_t + A u = b (Gruais 2023, 3.2 and 3.3).

If A_ij <= 0 for all i != j, an explicit step is monotone for dt <= M_ii / A_ii.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core import Floats
from .system import System

# A positive A_ij below this share of A_ii comes from a right angle whose nodes are off by round-off.
_NEGLIGIBLE_COUPLING = 1e-9


def monotone_step(system: System, t: float) -> float:
    """Return the longest explicit step that keeps the maximum principle.

    It is zero without lumping, and if A couples two unknowns positively, as it does across obtuse angles.
    """

    def build() -> float:
        matrix, free = system.operator(t, t).matrix, system.free
        rows, diagonal = matrix[free].tocoo(), matrix.diagonal()[free]
        positive = (rows.data > _NEGLIGIBLE_COUPLING * diagonal[rows.row]) & (free[rows.row] != rows.col)
        rate = (diagonal / system.galerkin_mass.diagonal()[free]).max(initial=1e-300)
        return 0.0 if positive.any() else float(1 / rate)

    return system.caches["monotone step"].get(system.time_key(t, t), build) if system.lumped else 0.0


def invariant_range(system: System, u: Floats, times: Iterable[float]) -> tuple[float, float]:
    """Return the closest constants around `u` that the exact solution cannot cross at `times`.

    They enclose the Dirichlet values. The lower constant c is a subsolution, b - c A 1 >= 0, and the upper
    is a supersolution, b - c A 1 <= 0. A bound is infinite if there is no such constant.
    """

    def range_of_data(t: float) -> tuple[float, float]:
        """Return the greatest constant subsolution and the least constant supersolution at the time t."""
        load, decay = system.load(t, t).vector[system.free], system.operator(t, t).row_sums[system.free]
        if (decay < 0).any() or system.problem.forms:
            return -np.inf, np.inf
        levels = np.concatenate([system.boundary.values(t), load[decay > 0] / decay[decay > 0]])
        low = -np.inf if (load[decay == 0] < 0).any() else levels.min(initial=np.inf)
        high = np.inf if (load[decay == 0] > 0).any() else levels.max(initial=-np.inf)
        return low, high

    ranges = [system.caches["range"].get(t * system.varies, partial(range_of_data, t)) for t in times]
    lows, highs = zip(*ranges, strict=True)
    return min(*lows, u.min()), max(*highs, u.max())


class Bounds(NamedTuple):
    """The interval [low, high], which values may leave by `slack`."""

    low: float
    high: float
    slack: float

    def contain(self, u: Floats) -> bool:
        """Tell whether all of u is within the bounds."""
        return bool(self.low - self.slack <= u.min() and u.max() <= self.high + self.slack)

    def enforce(self, system: System, u: Floats) -> bool:
        """Clip u in place and redistribute the heat cut off, if there is room. Tell whether u is in bounds.

        The heat goes to the free values that are far from both bounds, that is, to the fronts.
        """
        if self.contain(u):
            return True
        values, masses = u[system.free], system.nodal_masses[system.free]
        clipped = values.clip(self.low, self.high)
        low, high = clipped.min(), clipped.max()
        if low < high:
            room = (clipped - low) * ((high - clipped) / (high - low))
            surplus, total_room = masses @ (values - clipped), masses @ room
            if abs(surplus) < total_room:
                u[system.free] = (clipped + room * (surplus / total_room)).clip(low, high)
        return self.contain(u)
