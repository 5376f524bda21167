"""Measured records: `TimeSeries`, and how the step control finds the series inside users' functions."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core import Floats, InputError, floats

# While set, this is called in place of every series, with the series and the time.
_STAND_IN: contextvars.ContextVar[Any] = contextvars.ContextVar("stand_in", default=None)


class TimeSeries:
    """Give a datum by its records in time. It stands wherever a function of t does, or is called in one.

    Steps take in the exact integral of the series. Before the first record and after the last, the
    nearest value holds; a run that goes there gets a warning.

    Parameters
    ----------
    times : increasing numbers. Datetimes count in seconds from the first, and durations in seconds.
    values : one number for each time.
    hold : hold each value until the next record, in place of straight lines between records.

    Examples
    --------
    >>> import entroflux as ef
    >>> rain = ef.TimeSeries([0, 60, 90, 600], [0, 2, 0, 0], hold=True)
    >>> float(rain(75))
    2.0
    >>> field = ef.Transport(ef.interval(10), 0, 0, source=lambda x, t: rain(t) * (x < 0.5))
    >>> round(ef.solve(field, t_end=600).integral(), 9)
    30.0
    """

    def __init__(self, times: Any, values: Any, hold: bool = False) -> None:
        if not isinstance(hold, bool | np.bool_):
            raise InputError(f"hold must be True or False, not {hold!r:.80}.")
        self.times, self.hold = _seconds(times), bool(hold)
        self.values = floats(np.ma.filled(values, np.nan) if np.ma.isMA(values) else values, "series").copy()
        if self.times.ndim != 1 or self.values.shape != self.times.shape or not len(self.times):
            raise InputError(
                f"A time series needs one value for each time, but the times have shape {self.times.shape} "
                f"and the values {self.values.shape}."
            )
        for k in np.flatnonzero(~np.isfinite(self.times + self.values))[:1]:
            raise InputError(
                f"Record {k} of the time series has the time {self.times[k]:g} and the value "
                f"{self.values[k]:g}. Fill the gap, or leave that record out."
            )
        for k in np.flatnonzero(np.diff(self.times) <= 0)[:1]:
            raise InputError(
                f"The times of a series must increase, but record {k + 1} is at {self.times[k + 1]:g}, after "
                f"{self.times[k]:g}. Sort the records and drop repeats; for clock changes, use UTC."
            )
        self._records = self.times.copy(), self.values.copy()  # np.interp would copy read-only arrays
        self.times.flags.writeable = self.values.flags.writeable = False

    def __call__(self, t: Any) -> Any:
        """Return the value at the time t, which may be an array."""
        if stand_in := _STAND_IN.get():
            return stand_in(self, t)
        if self.hold:
            return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]
        return np.interp(t, *self._records)

    def __repr__(self) -> str:
        return f"<TimeSeries of {len(self.times)} records from t = {self.times[0]:g} to {self.times[-1]:g}>"


def _seconds(times: Any) -> Floats:
    """Convert numbers, durations or datetimes, with or without a time zone, to a new array of numbers."""
    array = np.asarray(times)
    try:
        if array.dtype.kind in "US":
            array = array.astype("datetime64[us]")
        if array.dtype.kind == "O" and array.ndim == 1 and hasattr(array[0], "toordinal"):
            if getattr(array[0], "tzinfo", None):  # differences within one zone would ignore clock changes
                stamps = np.array([time.timestamp() for time in array])
                return np.round(stamps - stamps[0], 6)
            array = array.astype("datetime64[us]")
        if array.dtype.kind == "O" and array.ndim == 1 and hasattr(array[0], "total_seconds"):
            return np.array([time.total_seconds() for time in array])
        if array.dtype.kind == "M":
            array = array.astype("datetime64[us]") - array.astype("datetime64[us]").flat[0]
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"The times of a series must be numbers or datetimes: {error}") from None
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else floats(array, "times").copy()


def as_series(value: Any, lengths: tuple[int, ...]) -> Any:
    """Convert a pandas Series to a `TimeSeries`, and return any other value as it is.

    A Series whose index is plain numbers, and whose length is among `lengths`, is an array over the mesh.
    """
    if not any(kind.__name__ == "Series" and "pandas" in kind.__module__ for kind in type(value).__mro__):
        return value
    if value.index.dtype.kind in "iuf" and len(value) in lengths:
        return value
    return TimeSeries(value.index, value.to_numpy(float, na_value=np.nan))


def corner_times(series: TimeSeries) -> Floats:
    """Return the times at which `series` jumps or changes its slope."""
    steps = np.diff(series.values)
    if series.hold:
        return series.times[1:][steps != 0]
    slopes = np.pad(steps / np.diff(series.times), 1)
    return series.times[np.abs(np.diff(slopes)) > 1e-13 * np.abs(slopes[1:])]


@contextlib.contextmanager
def series_replaced(stand_in: Callable[[TimeSeries, Any], Any] | None) -> Iterator[None]:
    """Within the block, answer every call of a series in this thread by `stand_in(series, t)`."""
    token = _STAND_IN.set(stand_in)
    try:
        yield
    finally:
        _STAND_IN.reset(token)


@contextlib.contextmanager
def series_called() -> Iterator[list[tuple[TimeSeries, Any]]]:
    """Give a list that collects each series called within the block, with the time that it was given."""
    calls = []

    def record(series: TimeSeries, time: Any) -> Any:
        calls.append((series, time))
        with series_replaced(None):
            return series(time)

    with series_replaced(record):
        yield calls
