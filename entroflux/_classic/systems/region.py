"""The invariant region |v| + |g(u)| <= M of the p-system, and the wave speeds that a run can meet.

The region is invariant if the law is of the cable class all over it: concave for u < 0 and convex for
u > 0 (Le Roux 1979, Theorems 19 and 20). For other laws it is not.
"""

import math

from ..._core import InputError
from ..._flux.system.lookup import G, max_speed
from ..._flux.system.stress import StressTable
from .riemann import one_sided_state

_MAX_RESERVE = 10  # on the fastest wave present: a string in fast rigid motion never fills its region
_KINK_MARGIN = 1e-7  # of the table's span: wider than round-off, and than the pieces that enclose a kink


class InvariantRegion:
    """A run's table `stress`, which is widened as the run needs, and whether the region is `invariant`.

    The class of the law is judged on the whole table. The table's ends lie well clear of the data, so data
    that end just on an inflection do not tip the verdict.
    """

    def __init__(self, stress: StressTable, invariant: bool = True) -> None:
        self.invariant = invariant
        self._use(stress)

    def _use(self, stress: StressTable) -> None:
        """Take up a table. A region that has once failed to be invariant stays so."""
        self.stress = stress
        self.invariant = self.invariant and stress.is_cable

    def widen(self, side: float) -> None:
        """Widen the table downward (`side` < 0) or upward, or raise an InputError if the law ends."""
        self._use(self.stress.widened(side))

    def cover(self, lo: float, hi: float) -> None:
        """Widen the table to hold the slopes [lo, hi], or change nothing and raise an InputError."""
        stress = self.stress
        while lo < stress.lo or hi > stress.hi:
            stress = stress.widened(-1 if lo < stress.lo else 1)
        self._use(stress)

    def slopes(self, bound: float) -> tuple[float, float] | None:
        """Return the range of u over the region with M = `bound`, or None if the region is not invariant."""
        stress = self.stress
        while self.invariant and min(-stress.table[0, G], stress.table[-1, G]) <= bound:
            try:
                stress = stress.widened(-1 if -stress.table[0, G] <= bound else 1)
                self.invariant = stress.is_cable
            except InputError:
                self.invariant = False
        if not self.invariant:
            return None
        self.stress, table = stress, stress.table
        lo, hi = (one_sided_state(table, 0.0, 1.0, 0.0, g, False, stress.corners)[0] for g in (-bound, bound))
        return lo, hi

    def max_speed(self, lo: float, hi: float, bound: float, past_kinks: bool) -> float:
        """Return the largest wave speed over the region if it is invariant, else over the slopes [lo, hi].

        With `past_kinks`, a range that ends on a kink has the speeds of both its sides. Round-off then does
        not decide which side sets the step.
        """
        region = self.slopes(bound)
        table = self.stress.table
        speed = max_speed(table, lo, hi)
        if speed == math.inf:
            raise InputError(
                f"The stress law has a jump or a vertical tangent between the slopes {lo:.6g} and {hi:.6g}, "
                "so waves are infinitely fast. Round it off there."
            )
        margin = _KINK_MARGIN * (self.stress.hi - self.stress.lo)
        if past_kinks and 1.01 * speed < (nearby := max_speed(table, lo - margin, hi + margin)) < math.inf:
            speed = nearby  # a smooth law changes by far less than 1% over the margin
        return speed if region is None else max(speed, min(max_speed(table, *region), _MAX_RESERVE * speed))
