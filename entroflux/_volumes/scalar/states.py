"""The range of states over which the flux is surveyed and the step is made safe."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._flux.scalar.state_range import Interval
from ..._flux.scalar.tabulate import sample_flux
from ..._problems.laws import Law


def domain_limits(problem: Law) -> list[float]:
    """States past which a flux may well not be defined: 0, 1 and the ends of its tables."""
    return [
        0.0,
        1.0,
        *(k for f in (problem.parsed.flux, *problem.parsed.region_fluxes.values()) for k in f.domain),
    ]


def domain_ends(problem: Law, t: float, inside: Interval, wide: Interval) -> list[float]:
    """The last states at which the flux is defined, on the way from `inside` to each end of `wide`."""
    centers = problem.mesh.cell_centers
    points = centers[np.linspace(0, len(centers) - 1, 16).astype(int)]

    def defined(u: float) -> bool:
        try:
            fluxes = problem.parsed.flux, *problem.parsed.region_fluxes.values()
            return all(
                np.isfinite(sample_flux(f, points, t, np.full(16, u), problem.parsed.components)).all()
                for f in fluxes
            )
        except InputError:
            return False

    ends = []
    for good, bad in zip(inside, wide, strict=True):
        if defined(good) and not defined(bad):
            for _ in range(100):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if defined(middle) else (good, middle)
            ends.append(good)
    return ends


class StateRange(NamedTuple):
    """`table` is the surveyed range. `bounds`, within it, is the range that the limiter keeps to."""

    table: Interval
    bounds: Interval

    @classmethod
    def exactly(cls, lo: float, hi: float) -> "StateRange":
        return cls((lo, hi), (lo, hi))

    def beyond(self, lo: float, hi: float) -> tuple[float, float]:
        """How far lo and hi lie outside the table, or 0 for each if by no more than round-off."""
        below, above = self.table[0] - lo, hi - self.table[1]
        noise = 1e-13 * max(-self.table[0], self.table[1])
        return below * (below > noise), above * (above > noise)

    def wider(self, lo: float, hi: float, stops: list[float], both: bool) -> Iterator[Interval]:
        """Tables that hold lo and hi, from one with room to grow to one without.

        The room is on the side that has grown, or on `both`, and ends at `domain_limits`.
        """
        below, above = self.beyond(lo, hi)
        lo, hi = (lo if below else max(lo, self.table[0])), (hi if above else min(hi, self.table[1]))
        width = max(hi, self.table[1]) - min(lo, self.table[0])
        room = max(0.05 * width, min(8 * max(below, above), 0.05 * max(-lo, hi)))
        for share in (1.0, 0.03, 0.0):
            down, up = (share * room * (both or x > 0) for x in (below, above))
            yield (
                min(self.table[0], max([lo - down, *(k for k in stops if k <= lo)])),
                max(self.table[1], min([hi + up, *(k for k in stops if k >= hi)])),
            )

    def tightened(self, lo: float, hi: float, least: float) -> "StateRange":
        """About lo to hi if that is much less than the table, so that steps lengthen as waves die down.

        It stays `least` wide, since over a tiny range a flux is all round-off.
        """
        a, b = self.table
        lo, hi = (min(max(x, a), b) for x in (lo, hi))
        spare = max(least, 1e-6 * max(-lo, hi)) - (hi - lo)
        table = (max(lo - spare, a), min(hi + spare, b)) if spare > 0 else (lo, hi)
        return (
            StateRange(table, (lo, hi))
            if table[1] - table[0] < (0.4 if spare > 0 else 0.85) * (b - a)
            else self
        )
