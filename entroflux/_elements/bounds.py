"""The maximum principle of a lumped heat equation M u_t + A u = b (Gruais 2023, 3.2 and 3.3).

If A_ij <= 0 for all i != j, an explicit step is monotone for dt <= M_ii / A_ii.
"""

from typing import NamedTuple

import numpy as np

from .._core import Alert, Floats
from .assembled import Load
from .system import System

# A positive A_ij below this share of A_ii comes from a right angle whose nodes are off by round-off.
_NEGLIGIBLE_COUPLING = 1e-9
_NEGLIGIBLE_LOAD = 1e-12  # of the largest: what is left at a corner of a quadratic triangle, which takes none
_VISIBLE_OVERSHOOT = 0.01  # of the range of u; less is the ordinary error of a coarse mesh
_UNIFORM = 1e-6  # of the size of u: the least range that is not round-off or the error of a linear solve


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


def data_range(system: System, t: float, load: Load, values: Floats) -> tuple[float, float]:
    """Return the closest constants that the exact solution cannot cross, given the data at the time t.

    They enclose the Dirichlet `values`. The lower constant c is a subsolution, b - c A 1 >= 0, and the upper
    is a supersolution, b - c A 1 <= 0. A bound is infinite if there is no such constant.
    """
    operator = system.operator(t, t)
    b, decay = load.vector[system.free], operator.row_sums[system.free]
    if system.space.degree == 2:
        b, decay = (np.where(abs(x) > _NEGLIGIBLE_LOAD * abs(x).max(initial=0), x, 0) for x in (b, decay))
    if system.problem.forms or (decay < 0).any():
        if operator.may_be_indefinite or system.problem.forms or not operator.piles_up:
            return -np.inf, np.inf
        given = np.concatenate([b, values])  # where u piles up against a wall, it still keeps its sign
        return -np.inf if (given < 0).any() else 0.0, np.inf if (given > 0).any() else 0.0
    levels = np.concatenate([values, b[decay > 0] / decay[decay > 0]])
    low = -np.inf if (b[decay == 0] < 0).any() else levels.min(initial=np.inf)
    high = np.inf if (b[decay == 0] > 0).any() else levels.max(initial=-np.inf)
    return low, high


def enclose(
    system: System, t: float, limits: tuple[float, float], low: float, high: float
) -> tuple[float, float]:
    """Widen `limits`, which come from `data_range`, into bounds for a solution that starts in [low, high]."""
    noise = _NEGLIGIBLE_LOAD * max(-low, high)
    low, high = min(limits[0], low), max(limits[1], high)
    if system.operator(t, t).piles_up and (system.operator(t, t).row_sums[system.free] < 0).any():
        return min(low, 0.0) if low >= -noise else -np.inf, max(high, 0.0) if high <= noise else np.inf
    return low, high


def overshoot(u: Floats, low: float, high: float, width: float) -> float:
    """Return how far u lies outside [low, high], as a share of the `width` of its range."""
    beyond = max(low - u.min(), u.max() - high, 0.0) if low <= high else 0.0
    return beyond and float(beyond / max(width, _UNIFORM * np.abs(u).max()))


def overshoot_alert(system: System, share: float, rings: bool = False) -> Alert | None:
    """Return an alert if u leaves its bounds by a visible `share`. A scheme that `rings` may be the cause."""
    if share <= _VISIBLE_OVERSHOOT:
        return None
    cure = (
        "a finer mesh with no obtuse angles"
        if system.lumped
        else "degree 1 with lumped=True, or a finer mesh"
    )
    return Alert(
        f"u undershoots or overshoots the bounds that its data set, by {share:.1%} of its range: a layer or "
        f"front is not resolved. Take {'a shorter step or the default scheme; or else ' * rings}{cure}."
    )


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
