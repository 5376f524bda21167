"""The slopes that a run can reach, and the table of the stress law that covers them."""

import numpy as np

from ..._core.errors import InputError
from ..._core.types import Array
from .riemann import G, fastest
from .stress import Stress
from .wave_kernels import meet


class Region:
    """The region |v| + |g(u)| <= M, and `stress`, which is widened as the run needs.

    The region is invariant, and `bounded` is true, if the law is of the cable class all over it: concave
    for u < 0 and convex for u > 0 (Le Roux 1979, Theorems 19 and 20). For other laws it is not.
    """

    def __init__(self, stress: Stress) -> None:
        self.bounded = True
        self._use(stress)

    def _use(self, stress: Stress) -> None:
        self.stress, self.room = stress, np.empty(len(stress.table) + 1, np.int64)
        self.bounded = self.bounded and stress.is_cable

    def widen(self, side: float) -> None:
        """Reach further down (`side` < 0) or up, or raise an InputError if the law does not."""
        self._use(self.stress.widened(side))

    def cover(self, lo: float, hi: float) -> None:
        """Reach over the slopes [lo, hi], or stay as before and raise an InputError."""
        stress = self.stress
        while lo < stress.lo or hi > stress.hi:
            stress = stress.widened(-1 if lo < stress.lo else 1)
        if stress is not self.stress:
            self._use(stress)

    def slopes(self, bound: float) -> tuple[float, float] | None:
        """The range of u over the region with M = `bound`, or None if it is not invariant."""
        stress = self.stress
        while self.bounded and min(-stress.table[0, G], stress.table[-1, G]) <= bound:
            try:
                stress = stress.widened(-1 if -stress.table[0, G] <= bound else 1)
                self.bounded = stress.is_cable
            except InputError:
                self.bounded = False
        if not self.bounded:
            return None
        if stress is not self.stress:
            self._use(stress)
        lo, hi = (meet(stress.table, 0.0, 1.0, 0.0, g, False, self.room)[0] for g in (-bound, bound))
        return lo, hi

    def speed(self, lo: float, hi: float, bound: float) -> float:
        """The fastest wave over the region, or else over the slopes [lo, hi] that occur."""
        region = self.slopes(bound)
        present = fastest(self.stress.table, lo, hi)
        if present == np.inf:
            raise InputError(
                f"The stress law has a jump or a vertical tangent between the slopes {lo:.6g} and {hi:.6g}, "
                "so waves are infinitely fast. Round it off there."
            )
        if region is None:
            return present
        # A string in fast rigid motion has a region far larger than any state that it will reach.
        return max(present, min(fastest(self.stress.table, *region), 10 * present))

    def state(self) -> Array:
        """What `restore` needs to build the same table."""
        return np.array([self.stress.lo, self.stress.hi, self.bounded])

    def restore(self, state: Array) -> None:
        """Take up what `state` returned."""
        self.bounded = bool(state[2])
        self._use(Stress(self.stress.law, float(state[0]), float(state[1]), self.stress.rest))
