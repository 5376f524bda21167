"""The time series that a user's function calls, and the times in the run at which it meets their records."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import Alert, Floats, Function
from .._flux.scalar.tabulate import GOLDEN
from .._problems.series import TimeSeries, corner_times, series_called, series_replaced
from .scan import Scan, some_points

_PROBES = 64  # times at which a function is called to find the series that it uses
_LONG_RECORD = 64  # records: a shorter series is taken for a schedule
_LAG_SAMPLES = 100  # in the shortest record of a series that reaches each point at another time
_MAX_LAG_SAMPLES = 20_000  # such samples in a run, beside four for each record


class SeriesUse(NamedTuple):
    """A call of `series` at the time rate * t + shift, for t in `span`.

    The shift may vary from point to point, between the two `shifts`.
    """

    series: TimeSeries
    rate: float
    shifts: tuple[float, float]
    span: tuple[float, float]
    throughout: bool = True  # whether every call in the run has this rate and these shifts

    @property
    def is_lagged(self) -> bool:
        """Tell whether the series reaches some points later than others."""
        return self.shifts[0] != self.shifts[1]

    @property
    def is_whole(self) -> bool:
        """Tell whether `corners` are all the times at which this call jumps or bends."""
        return self.throughout and not self.is_lagged

    def corners(self) -> Floats:
        """Return the times t at which the series jumps or bends, for the first shift."""
        times = (corner_times(self.series) - self.shifts[0]) / self.rate
        return times if self.throughout else times[(self.span[0] <= times) & (times <= self.span[1])]

    def extremes(self) -> Floats:
        """Return the times t of the least and the greatest record within the span."""
        times = (self.series.times - self.shifts[0]) / self.rate
        inside = (self.span[0] <= times) & (times <= self.span[1])
        return times[inside][np.argsort(self.series.values[inside])[[0, -1] if inside.any() else []]]

    def lag_samples(self, t_end: float) -> Scan:
        """Return even samples of the times during which a corner of the series passes over the points."""
        corners, lag = np.sort(self.corners()), (self.shifts[0] - self.shifts[1]) / self.rate
        starts, ends = (np.clip(corners + shift, 0, t_end) for shift in sorted((0, lag)))
        starts = np.maximum(starts, np.r_[0, ends[:-1]])  # so that the passages do not overlap
        corners, starts, ends = (times[ends > starts] for times in (corners, starts, ends))
        if not len(corners):
            return Scan(np.empty(0))
        lengths, gaps = np.cumsum(ends - starts), np.append(np.diff(corners), t_end)
        spacing = max(gaps.min() / _LAG_SAMPLES, lengths[-1] / (_MAX_LAG_SAMPLES + 4 * len(corners)))
        along = np.arange(0, lengths[-1], spacing)
        passage = lengths.searchsorted(along)
        cuts = np.r_[ends[passage] - (lengths[passage] - along), np.setxor1d(starts, ends)]
        return Scan(cuts, settled=bool(spacing <= np.quantile(gaps, 0.1) / 3))

    def beyond_records(self, what: str) -> str | None:
        """Return a warning if the run goes further than one record beyond the series."""
        times, values = self.series.times, self.series.values
        if len(times) < 2 or not self.is_whole:
            return None
        start, end = sorted(self.rate * t + self.shifts[0] for t in self.span)
        slack = np.diff(times)[[0, -1]] * (1 + 1e-9)
        # A series that has come to rest may be taken to stay there, as may a schedule of held values.
        ends_early = end > times[-1] + slack[1] and values[-1] not in (0, values[-2])
        starts_late = start < times[0] - slack[0] and values[0] not in (0, values[1])
        if (ends_early and len(times) > _LONG_RECORD) or starts_late or start > times[-1] or end < times[0]:
            return Alert(
                f"The time series of the {what} has records from {times[0]:g} to {times[-1]:g}, but is "
                f"needed from {start:g} to {end:g}. Its nearest value was held. Check the units of time, or "
                "add records."
            )
        return None


def series_uses(function: Function, points: Floats, t_end: float) -> Iterator[SeriesUse]:
    """Yield the calls of series by `function` at `points`, wherever their time is linear in t."""
    points = some_points(function, points)
    calls: dict[tuple[TimeSeries, int], list[tuple[float, ...]]] = defaultdict(list)
    for t in t_end * np.sort(np.arange(_PROBES) * GOLDEN % 1):
        with series_called() as found, contextlib.suppress(Exception):  # the run reports what it meets
            function.sample(points, t, np.full(len(points), GOLDEN))
        for k, (series, time) in enumerate(found):
            if np.size(time) and np.isfinite(time).all():  # a function may call one series several times
                turn = sum(other is series for other, _ in found[:k])
                calls[series, turn].append((t, float(np.min(time)), float(np.max(time))))
    for (series, _), rows in calls.items():
        own, first, last = np.array(rows).T
        if np.array_equal(own, first) and np.array_equal(own, last):
            yield SeriesUse(series, 1.0, (0.0, 0.0), (0.0, t_end))
        elif line := _line_through(own, first, last):
            yield SeriesUse(series, *line, (0.0, t_end))
        else:
            bounds = np.r_[0.0, own, t_end]
            for k in range(len(own) - 2):
                if line := _line_through(*(times[k : k + 3] for times in (own, last, last))):
                    yield SeriesUse(series, *line, (bounds[k], bounds[k + 4]), throughout=False)


def _line_through(own: Floats, first: Floats, last: Floats) -> tuple[float, tuple[float, float]] | None:
    """Return the rate and the two shifts that take the times `own` to `first` and `last`, if any do."""
    if len(own) < 3 or first[-1] == first[0]:
        return None
    rate = (first[-1] - first[0]) / (own[-1] - own[0])
    shifts = np.array([first, last]) - rate * own
    is_line = np.ptp(shifts, axis=1).max() <= 1e-12 * np.abs([first, last]).max()
    return (rate, (shifts[0, 0], shifts[1, 0])) if is_line else None


def frozen(known: set[TimeSeries]) -> Any:
    """Return a stand-in that holds the `known` series at their largest values, to show what else varies."""
    peaks = {series: series.values[np.abs(series.values).argmax()] for series in known}

    def stand_in(series: TimeSeries, time: Any) -> Any:
        with series_replaced(None):
            return peaks[series] + 0 * time if series in peaks else series(time)

    return stand_in
