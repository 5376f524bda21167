"""Time events: the times at which a problem's data jump or turn, so that steps can land on them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import Alert, Floats, Function
from .._flux.scalar.tabulate import GOLDEN
from .._problems.problem import Problem
from .._problems.series import TimeSeries, corner_times, series_called, series_replaced
from .scan import scan

_SAME_TIME = 1e-9  # of t_end; events are located to better than this
_PROBES = 64  # times at which a function is called to find the series that it uses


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
        found, self.longest = [np.empty(0)], np.inf
        self.warnings: list[str] = []
        for function, points in functions_of_time(problem):
            known = set()
            for series, rate, shift in _series_in(function, points[:1], t_end):
                known.add(series)
                found.append((corner_times(series) - shift) / rate)
                if search and (
                    warning := _beyond_records(series, function.what, shift, shift + rate * t_end)
                ):
                    self.warnings.append(warning)
            if search and not isinstance(function.function, TimeSeries):
                with series_replaced(_frozen(known) if known else None):
                    events, longest, settled, _ = scan(function, points, t_end)
                found.append(events)
                self.longest = min(self.longest, longest)
                if not settled:
                    self.warnings.append(
                        Alert(
                            f"The {function.what} changes faster in time than it can be sampled, so its "
                            "integral may be wrong. Give its records as ef.TimeSeries, or take a shorter run."
                        )
                    )
        self.times: Floats = np.unique(np.concatenate(found))
        self._tolerance = _SAME_TIME * t_end

    def next_before(self, t: float, until: float) -> float:
        """Return the first event after t if it comes before `until`, and else `until`."""
        k = self.times.searchsorted(t + self._tolerance, side="right")
        return (
            float(self.times[k]) if k < len(self.times) and self.times[k] < until - self._tolerance else until
        )

    def between(self, start: float, end: float) -> Floats:
        """Return the events from `start` to `end`, with any that miss either by round-off."""
        first, last = self.times.searchsorted((start - self._tolerance, end + self._tolerance))
        return self.times[first:last]

    def middles(self, t_end: float, count: int = 6) -> tuple[float, ...]:
        """Return up to `count` times between events, at which a datum that acts in pulses may be on."""
        ends = np.r_[0.0, self.between(0.0, t_end).clip(0.0, t_end), t_end]
        return tuple((ends[1:] + ends[:-1])[:count] / 2) if len(ends) > 2 else ()


def functions_of_time(problem: Problem) -> Iterator[tuple[Function, Floats]]:
    """Yield the problem's functions of t, each with the points at which it is used."""
    mesh = problem.mesh
    yield from ((f, mesh.cell_centers) for f in problem.parsed.functions() if "t" in f.needs)
    for patch in problem.parsed.patches:
        for function in (f for data in (patch.alpha, patch.g) if data for f in data.functions()):
            if "t" in function.needs:
                yield function, mesh.face_centers[patch.faces]


def _series_in(function: Function, point: Floats, t_end: float) -> Iterator[tuple[TimeSeries, float, float]]:
    """Yield each series that `function` calls at the time rate * t + shift, with the rate and the shift."""
    calls: dict[tuple[TimeSeries, int], list[tuple[float, float]]] = defaultdict(list)
    for t in t_end * np.sort(np.arange(_PROBES) * GOLDEN % 1):
        with series_called() as found, contextlib.suppress(Exception):  # the run reports what it meets
            function.sample(point, t, np.full(1, GOLDEN))
        for k, (series, time) in enumerate(found):
            if np.ndim(time) == 0:  # a function may call one series several times
                calls[series, sum(other is series for other, _ in found[:k])].append((t, float(time)))
    for (series, _), pairs in calls.items():
        own, given = np.array(pairs).T
        if np.array_equal(own, given):
            yield series, 1.0, 0.0
        elif len(pairs) > 2 and given[-1] != given[0]:
            rate = (given[-1] - given[0]) / (own[-1] - own[0])
            shift = given[0] - rate * own[0]
            if np.abs(rate * own + shift - given).max() <= 1e-12 * np.abs(given).max():
                yield series, rate, shift


def _frozen(known: set[TimeSeries]) -> Any:
    """Return a stand-in that holds the `known` series at their largest values, to show what else varies."""
    peaks = {series: series.values[np.abs(series.values).argmax()] for series in known}

    def stand_in(series: TimeSeries, time: Any) -> Any:
        with series_replaced(None):
            return peaks[series] + 0 * time if series in peaks else series(time)

    return stand_in


def _beyond_records(series: TimeSeries, what: str, start: float, end: float) -> str | None:
    """Return a warning if the times from `start` to `end` go further than one record beyond `series`."""
    times, (start, end) = series.times, sorted((start, end))
    if len(times) < 2:
        return None
    slack = np.diff(times)[[0, -1]] * (1 + 1e-9)
    # A series that has come to rest may be taken to stay there, as may a schedule of held values.
    ends_early = end > times[-1] + slack[1] and series.values[-1] not in (0, series.values[-2])
    starts_late = start < times[0] - slack[0] and series.values[0] not in (0, series.values[1])
    if (ends_early and len(times) > _PROBES) or starts_late or start > times[-1] or end < times[0]:
        return Alert(
            f"The time series of the {what} has records from {times[0]:g} to {times[-1]:g}, but is needed "
            f"from {start:g} to {end:g}. Its nearest value was held. Check the units of time, or add records."
        )
    return None
