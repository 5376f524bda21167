"""The range of states over which the flux is surveyed and the step is made safe."""

from collections.abc import Iterator
from typing import NamedTuple

from .faces import States


class Coverage(NamedTuple):
    """`table` is the surveyed range. `bounds`, within it, is the range that the limiter keeps to."""

    table: States
    bounds: States

    @classmethod
    def exactly(cls, lo: float, hi: float) -> "Coverage":
        return cls((lo, hi), (lo, hi))

    def beyond(self, lo: float, hi: float) -> tuple[float, float]:
        """How far lo and hi lie outside the table, or 0 for each if by no more than round-off."""
        below, above = self.table[0] - lo, hi - self.table[1]
        noise = 1e-13 * max(-self.table[0], self.table[1])
        return below * (below > noise), above * (above > noise)

    def wider(self, lo: float, hi: float, stops: list[float]) -> Iterator[States]:
        """Tables that hold lo and hi, from one with room to grow to one without.

        The room ends at `stops`, past which a flux may not be defined.
        """
        below, above = self.beyond(lo, hi)
        lo, hi = (lo if below else self.table[0]), (hi if above else self.table[1])
        room = [max(0.05 * (hi - lo), min(8 * x, 0.05 * max(-lo, hi))) if x else 0.0 for x in (below, above)]
        for share in (1.0, 0.03, 0.0):
            yield (
                max([lo - share * room[0], *(k for k in stops if k <= lo)]),
                min([hi + share * room[1], *(k for k in stops if k >= hi)]),
            )

    def tightened(self, lo: float, hi: float) -> "Coverage":
        """Just lo to hi if that is much less than the table, so that steps lengthen as waves die down."""
        width = self.table[1] - self.table[0]
        lo, hi = (min(max(x, self.table[0]), self.table[1]) for x in (lo, hi))
        if hi - lo < 0.85 * width and width > 1e-6 * max(-lo, hi):
            return Coverage.exactly(lo, hi)
        return self
