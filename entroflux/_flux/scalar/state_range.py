"""How the range of states, on which a flux is analysed, is widened when the solution leaves it."""

from collections.abc import Callable, Sequence

from ..._core import InputError

Interval = tuple[float, float]
_ROUND_OFF = 1e-13  # of the largest state: what a step that keeps its bounds may still be off by
AT_LIMIT = 1e-11  # of the largest state: data that pass a limit by less than this are meant to lie on it


def overshoot(known: Interval, needed: Interval) -> tuple[float, float]:
    """Return how far `needed` reaches below and above `known`, with 0 for mere round-off."""
    below, above = known[0] - needed[0], needed[1] - known[1]
    noise = _ROUND_OFF * max(-known[0], known[1])
    return below * (below > noise), above * (above > noise)


def widen(
    known: Interval,
    needed: Interval,
    cover: Callable[[Interval], object],
    margins: Sequence[tuple[float, float]] = ((0.0, 0.0),),
    limits: Sequence[float] = (),
) -> Interval:
    """Widen `known` to hold `needed` with a margin, and return the first range that `cover` accepts.

    Parameters
    ----------
    cover : sets the method up for a range, or raises InputError if the problem is not defined on it.
    margins : how much to add below and above `needed`, to be tried in turn. A margin saves work in
        later steps. If the last one fails too, its error is raised.
    limits : states past which the flux may not be defined. A margin ends at the nearest.
    """
    lo, hi = needed
    noise = AT_LIMIT * max(-lo, hi)
    for k, (below, above) in enumerate(margins, 1):
        wide = (
            min(known[0], max([lo - below, *(min(limit, lo) for limit in limits if limit <= lo + noise)])),
            max(known[1], min([hi + above, *(max(limit, hi) for limit in limits if limit >= hi - noise)])),
        )
        try:
            cover(wide)
            break
        except InputError:
            if k == len(margins):
                raise
    return wide
