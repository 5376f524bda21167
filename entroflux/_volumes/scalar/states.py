"""The range of states for which the flux is analysed and the step is made stable."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import InputError
from ..._flux.scalar.state_range import Interval, overshoot
from ..._flux.scalar.tabulate import sample_flux
from ..._problems.laws import Law

# A widened range gets a margin, so that the next steps need no new analysis. It is this share of the
# width, or enough for _STEPS_AHEAD more steps like the last, up to the same share of the largest state.
_MARGIN, _STEPS_AHEAD = 0.05, 8
# The shares of that margin to try. The second try ends at any domain limit that the first ran into.
_MARGIN_SHARES = (1.0, 1.0, 0.03, 0.0)
_NARROWEST = 1e-6  # of the largest state: over less, the slopes of a flux are mostly round-off
# A new analysis pays if the range shrinks to this share; near the narrowest range, only to the second.
_WORTH_NARROWING, _WORTH_NARROWING_AGAIN = 0.85, 0.4


def domain_limits(problem: Law) -> list[float]:
    """Return the states past which a flux may well not be defined: 0, 1 and the ends of its tables."""
    return [0.0, 1.0, *(end for flux in problem.parsed.fluxes for end in flux.domain)]


def flux_is_defined(problem: Law, t: float, state: float) -> bool:
    """Tell whether the flux is finite at `state`, in a sample of the cells."""
    law, centers = problem.parsed, problem.mesh.cell_centers
    points, u = centers[np.linspace(0, len(centers) - 1, 16).astype(int)], np.full(16, state)
    if state < 0 and any(f.domain[:1] == (0,) for f in law.fluxes):  # a table that starts at 0
        return False
    try:
        return all(np.isfinite(sample_flux(f, points, t, u, law.components)).all() for f in law.fluxes)
    except InputError:
        return False


def find_domain_limits(problem: Law, t: float, inside: Interval, wide: Interval) -> list[float]:
    """Find, by bisection, the last states where the flux is defined between `inside` and `wide`."""
    is_defined = partial(flux_is_defined, problem, t)
    limits = []
    for good, bad in zip(inside, wide, strict=True):
        if is_defined(good) and not is_defined(bad):
            for _ in range(100):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if is_defined(middle) else (good, middle)
            limits.append(good)
    return limits


class StateRange(NamedTuple):
    """The range on which the flux is `analysed`, and within it the `bounds` that the limiter keeps to."""

    analysed: Interval
    bounds: Interval

    def holds(self, needed: Interval) -> bool:
        """Tell whether the analysed range holds `needed`, up to round-off."""
        return not any(overshoot(self.analysed, needed))

    def clip(self, states: Interval) -> Interval:
        """Return `states` with any end that lies beyond the analysed range moved back to it."""
        return max(states[0], self.analysed[0]), min(states[1], self.analysed[1])

    def including(self, needed: Interval) -> "StateRange":
        """Return the range with its bounds widened to hold `needed`, as far as it is analysed."""
        return StateRange(self.analysed, self.clip(hull(self.bounds, needed)))

    def plan_widening(self, needed: Interval, both: bool) -> tuple[Interval, list[tuple[float, float]]]:
        """Return `needed` without any overshoot by round-off, and the margins to try around it.

        The margins are on the side that has grown, or on `both` sides.
        """
        (below, above), clipped = overshoot(self.analysed, needed), self.clip(needed)
        lo, hi = needed[0] if below else clipped[0], needed[1] if above else clipped[1]
        width = max(hi, self.analysed[1]) - min(lo, self.analysed[0])
        margin = max(_MARGIN * width, min(_STEPS_AHEAD * max(below, above), _MARGIN * max(-lo, hi)))
        down, up = margin * (both or below > 0), margin * (both or above > 0)
        return (lo, hi), [(share * down, share * up) for share in _MARGIN_SHARES]

    def narrowed(self, present: Interval, least_width: float) -> "StateRange":
        """Return about the `present` range if that is much narrower, so that steps grow as waves decay."""
        first, last = self.analysed
        lo, hi = (min(max(state, first), last) for state in present)
        padding = max(max(least_width, _NARROWEST * max(-lo, hi)) - (hi - lo), 0.0)
        analysed = self.clip((lo - padding, hi + padding))
        worth = _WORTH_NARROWING_AGAIN if padding else _WORTH_NARROWING
        return StateRange(analysed, (lo, hi)) if analysed[1] - analysed[0] < worth * (last - first) else self


def hull(a: Interval, b: Interval) -> Interval:
    """Return the smallest interval that holds a and b."""
    return min(a[0], b[0]), max(a[1], b[1])
