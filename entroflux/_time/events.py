"""Time events: the times at which a problem's data jump or turn, so that steps can land on them."""

from collections.abc import Iterator

import numpy as np

from .._core import Alert, Floats, Function
from .._problems.problem import Problem
from .._problems.series import TimeSeries, series_replaced
from .scan import linear_pieces, scan
from .series_uses import frozen, series_uses

_SAME_TIME = 1e-9  # of t_end; events are located to better than this


class TimeEvents:
    """The records of the problem's time series, and the jumps and pulses of its functions up to `t_end`.

    Without `search`, only the time series count.

    Attributes
    ----------
    times : the events, in order.
    longest : a step that is short enough to follow the data's smooth swings.
    warnings : on data that cannot be followed.
    """

    def __init__(self, problem: Problem, t_end: float, search: bool = True) -> None:
        self.longest = np.inf
        self.warnings: list[str] = []
        events, cuts = [np.empty(0)], [np.empty(0)]
        for function, points in functions_of_time(problem):
            uses = list(series_uses(function, points, t_end))
            known = {use.series for use in uses if use.is_whole}
            records = np.concatenate([[], *(use.corners() for use in uses if not use.is_lagged)])
            events.append(records)
            if not search:
                continue
            self.warnings += filter(None, (use.beyond_records(function.what) for use in uses))
            if isinstance(function.function, TimeSeries):
                continue
            with series_replaced(frozen(known) if known else None):
                found = scan(function, points, t_end)
            events.append(found.events)
            if len(found.events) and len(records) and _lie_on(found.events, records, _SAME_TIME * t_end):
                found = found._replace(settled=True)  # the scan saw only records, which are known in full
            self.longest = min(self.longest, found.longest)
            parts = [use.lag_samples(t_end) for use in uses if use.is_lagged]
            if known:
                extremes = np.concatenate([use.extremes() for use in uses if use.is_whole])
                parts.append(linear_pieces(function, points, np.r_[records, found.events], extremes, t_end))
            cuts += [part.events for part in parts]
            if not all(part.settled for part in (found, *parts)):
                self.warnings.append(
                    Alert(
                        f"The {function.what} changes faster in time than it can be sampled, so its "
                        "integral may be wrong. Give its records as ef.TimeSeries, or take a shorter run."
                    )
                )
        self.times: Floats = np.unique(np.concatenate(events))
        self._cuts = np.union1d(self.times, np.concatenate(cuts))
        self._tolerance = _SAME_TIME * t_end

    def next_before(self, t: float, until: float) -> float:
        """Return the first event after t if it comes before `until`, and else `until`."""
        k = self.times.searchsorted(t + self._tolerance, side="right")
        return (
            float(self.times[k]) if k < len(self.times) and self.times[k] < until - self._tolerance else until
        )

    def between(self, start: float, end: float) -> Floats:
        """Return the times that cut the data into straight pieces from `start` to `end`, within round-off.

        They are the events, and further times on which steps need not land.
        """
        first, last = self._cuts.searchsorted((start - self._tolerance, end + self._tolerance))
        return self._cuts[first:last]

    def middles(self, t_end: float, count: int = 6) -> tuple[float, ...]:
        """Return up to `count` times between events, at which a datum that acts in pulses may be on."""
        ends = np.r_[0.0, self.between(0.0, t_end).clip(0.0, t_end), t_end]
        return tuple((ends[1:] + ends[:-1])[:count] / 2) if len(ends) > 2 else ()


def _lie_on(times: Floats, records: Floats, tolerance: float) -> bool:
    """Tell whether each of `times` is one of the `records`."""
    ends = np.sort(records).searchsorted([times - tolerance, times + tolerance])
    return bool((ends[1] > ends[0]).all())


def functions_of_time(problem: Problem) -> Iterator[tuple[Function, Floats]]:
    """Yield the problem's functions of t, each with the points at which it is used."""
    mesh = problem.mesh
    yield from ((f, mesh.cell_centers) for f in problem.parsed.functions() if "t" in f.needs)
    for patch in problem.parsed.patches:
        for function in (f for data in (patch.alpha, patch.g) if data for f in data.functions()):
            if "t" in function.needs:
                yield function, mesh.face_centers[patch.faces]
