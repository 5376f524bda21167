"""The search of a user's function for jumps, pulses and swings in time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import AXES, Floats, Function, Indices
from .._flux.scalar.tabulate import GOLDEN

Signal = Callable[[Floats], Floats]  # one number for each of some times

# Samples in time of a function that also varies in space, and of one that does not, which is cheaper.
# Both are primes, so that no round period fits between samples.
_SAMPLES_OF_FIELD, _SAMPLES_OF_VALUE = 1021, 8191
# Times as many, for a closer look at one point: if the function takes an array of times, and if not.
_FINER_BY_ARRAY, _FINER_BY_CALLS = 128, 16
_FINER_IF_CONSTANT = 4  # the same, for a function that takes no array and has shown no change so far
_MAX_VALUES = 20_000  # from one call: a function that holds larger arrays is too slow for a closer look
_MAX_POINTS = 2048  # at which a field is sampled
_MAX_EVENTS = 300_000  # of one function; more are taken for noise
_STEPS_PER_SWING = 20  # over the whole range of a smooth function: about 1% error in its integral
_JUMP_CONTRAST = 4  # a jump is this many times the change over an interval next to it
# What a step may miss, as a share of the range. A field jumps a little whenever a front passes a point.
_MISS_OF_FIELD, _MISS_OF_VALUE = 0.2, 1e-3
_CROWDED = 20  # samples between two corners, below which a closer look is taken
_TRIED = 100  # pieces between records that show whether a function bends its series
_BEND = 5e-4  # of the mean amount between records: the error left in each part of a bent piece
_HALVINGS, _MAX_CUTS = 30, 500_000  # of one such piece; in the whole run
_SETTLED = 0.01  # the share by which the integrals of the even and the odd samples may differ


class Scan(NamedTuple):
    """The times on which steps should land, the longest step that follows the swings, and any doubt."""

    events: Floats
    longest: float = np.inf
    settled: bool = True
    crowded: bool = False  # whether corners are so close that the samples do not locate them well


def some_points(function: Function, points: Floats) -> Floats:
    """Return as many of `points` as a search of `function` can afford and needs."""
    return points[:: -(-len(points) // _MAX_POINTS)] if function.needs & set(AXES) else points[:1]


def scan(function: Function, points: Floats, t_end: float) -> Scan:
    """Search `function`, which is used at `points`, from t = 0 to `t_end`."""
    points = some_points(function, points)
    try:
        found, by_calls = Scan(np.empty(0)), _Calls(function, points)
        if by_calls.size > 3:
            times = np.linspace(0, t_end, _SAMPLES_OF_FIELD + 1)
            samples = by_calls(times)
            highest, lowest = (by_calls.values(times[k]) for k in (samples.argmax(), samples.argmin()))
            found = _analyse(by_calls, times, samples, _MISS_OF_FIELD, np.nansum(np.abs(highest)))
            if len(found.events) == 0 and found.longest < t_end / 2:
                return found  # a field that swings smoothly
            # Pulses that switch a whole field on are sought at the point where it changes most.
            change = np.nan_to_num(np.abs(highest - lowest))
            points = points[
                [change.argmax() % len(points)] if change.any() else np.s_[:: len(points) // 3 + 1]
            ]
            by_calls = _Calls(function, points)
        if by_array := _by_array(function, points, t_end):
            close = _look_closely(by_array, t_end, _FINER_BY_ARRAY, always=True)
        elif by_calls.size <= _MAX_VALUES:
            close = _look_closely(by_calls, t_end, _FINER_BY_CALLS, always=False)
        else:
            return found
    except Exception:  # the run will report the function's fault, if it meets it too
        return Scan(np.empty(0))
    return Scan(np.append(found.events, close.events), min(found.longest, close.longest), close.settled)


def linear_pieces(function: Function, points: Floats, events: Floats, extremes: Floats, t_end: float) -> Scan:
    """Return times that cut `function` into pieces on which its middle value is its mean.

    Between the `events`, time series are straight, but a function of them such as max(T, 0) is not. A few
    pieces are tried first, with those at the series' `extremes`.
    """
    ends = np.unique(np.r_[0.0, events, t_end].clip(0.0, t_end))
    starts, lengths = ends[:-1], np.diff(ends)
    tried = np.r_[
        np.arange(_TRIED) * GOLDEN % 1 * len(starts), np.add.outer(ends.searchsorted(extremes), [-1, 0]).flat
    ]
    tried = np.unique(tried.astype(int).clip(0, len(starts) - 1))
    try:
        signal: Signal = _Calls(function, points := some_points(function, points))
        values, bends = _bends(signal, starts[tried], lengths[tried])
        if bends.max() <= 1e-5 * np.ptp(values) + 1e-9 * np.abs(values).max():
            return Scan(np.empty(0))
        if len(points) == 1:
            signal = _by_array(function, points, t_end) or signal
        values, bends = _bends(signal, starts, lengths)
        amount = np.abs(values - np.median(values)).mean(axis=1) @ lengths
        tolerance = _BEND * amount / max(np.count_nonzero(np.ptp(values, axis=1)), 1)
        cuts = [np.empty(0)]
        for _ in range(_HALVINGS):
            is_bent = bends * lengths > tolerance
            starts, lengths = starts[is_bent], lengths[is_bent] / 2
            if not len(starts) or sum(map(len, cuts)) > _MAX_CUTS:
                break
            cuts.append(starts + lengths)
            starts, lengths = np.r_[starts, cuts[-1]], np.tile(lengths, 2)
            bends = _bends(signal, starts, lengths)[1]
    except Exception:  # the run will report the function's fault, if it meets it too
        return Scan(np.empty(0))
    return Scan(
        np.concatenate(cuts), settled=len(starts) == 0 or bends.mean() * lengths.sum() < _SETTLED * amount
    )


def _bends(signal: Signal, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return five samples within each piece, and how far they bend: about the error of the middle one."""
    times = starts[:, None] + lengths[:, None] * np.linspace(1e-6, 1 - 1e-6, 5)
    values = signal(times.ravel()).reshape(times.shape)
    return values, np.abs(np.diff(values, 2)).max(axis=1)


class _Calls:
    """The signal of a function from one call for each time. `size` values come from each call."""

    def __init__(self, function: Function, points: Floats) -> None:
        self._function, self._points, self._u = function, points, np.full(len(points), GOLDEN)
        self.size = len(self.values(0.0))

    def values(self, t: float) -> Floats:
        """Return all the numbers that the function gives at time t."""
        return _flatten(self._function.sample(self._points, t, self._u))

    def __call__(self, times: Floats) -> Floats:
        """Return sums of the values with irregular weights, in which changes do not cancel."""
        weights, totals = np.empty(0), np.empty(len(times))
        for k, t in enumerate(times):
            values = self.values(t)
            if len(values) != len(weights):
                weights = 1 + np.arange(len(values)) * GOLDEN % 1
            total = values @ weights
            totals[k] = total if math.isfinite(total) else np.where(np.isfinite(values), values, 0) @ weights
        return totals


def _by_array(function: Function, points: Floats, t_end: float) -> Signal | None:
    """Return the sum over `points` as a function of an array of times, if the function takes one."""

    def signal(times: Any) -> Floats:
        total = np.zeros(np.shape(times))
        for k, point in enumerate(points):
            value = function.call_with(
                {"u": GOLDEN, "t": times.copy(), **dict(zip(AXES, point, strict=False))}
            )
            for j, part in enumerate(value if isinstance(value, tuple | list) else [value]):
                total += (1 + (3 * k + j) * GOLDEN % 1) * np.asarray(part, float)
        return np.nan_to_num(total, copy=False, posinf=0.0, neginf=0.0)

    times = t_end * (np.arange(1, 14) * GOLDEN % 1)
    try:
        together, apart = signal(times), np.array([signal(t) for t in times])
        return signal if np.allclose(together, apart, rtol=1e-9, atol=0) else None
    except Exception:
        return None


def _look_closely(signal: Signal, t_end: float, finer: int, always: bool) -> Scan:
    """Sample `signal`, and `finer` times as densely `always` or if the first samples leave doubt."""
    times = np.linspace(0, t_end, _SAMPLES_OF_VALUE + 1)
    samples = signal(times)
    found = _analyse(signal, times, samples, _MISS_OF_VALUE, np.abs(samples).max())
    is_clear = found.settled and not found.crowded
    if is_clear and not always:
        if np.ptp(samples):
            return found
        finer = _FINER_IF_CONSTANT
    fine_times = np.linspace(0, t_end, _SAMPLES_OF_VALUE * finer + 1)
    fine = signal(fine_times)
    # Between two of the first samples, the fine ones should stay between those two.
    rows, ends = fine[:-1].reshape(-1, finer), np.array([samples[:-1], samples[1:]])
    beyond = np.maximum(rows.max(axis=1) - ends.max(axis=0), ends.min(axis=0) - rows.min(axis=1))
    if is_clear and beyond.max() <= _MISS_OF_VALUE * np.ptp(samples) + 1e-9 * np.abs(samples).max():
        return found
    return _analyse(signal, fine_times, fine, _MISS_OF_VALUE, np.abs(fine).max())


def _analyse(signal: Signal, times: Floats, samples: Floats, miss: float, size: float) -> Scan:
    """Find the jumps of `samples`, and the corners that steps of the smooth swings' length would cut."""
    span, t_end = np.ptp(samples), times[-1]
    if span <= 1e-9 * size:  # constant but for round-off
        return Scan(np.empty(0))
    change = np.abs(np.diff(samples))
    beside = np.minimum(np.append(change[1:], change[-2]), np.append(change[1], change[:-1]))
    jumps = np.flatnonzero(change > np.maximum(_JUMP_CONTRAST * beside, miss * span))
    longest = t_end / max(_STEPS_PER_SWING * (change.sum() - change[jumps].sum()) / span, 1.0)
    deviation = samples - np.median(samples[:: 1 + len(samples) // 8192])
    amount = np.abs(deviation).mean()
    stride = max(int(min(longest / t_end, 0.01) * len(times)), 1)
    known = np.unique(np.r_[0 : len(times) : stride, len(times) - 1, jumps, jumps + 1])
    corners = _corners(samples, known, max(miss * span, 0.01 * amount))
    if len(jumps) + len(corners) > _MAX_EVENTS:
        return Scan(np.empty(0), longest, False)
    # A pulse that shows in a single sample may have siblings that show in none.
    lone = (np.diff(jumps) == 1) & (np.diff(samples)[jumps[1:]] * np.diff(samples)[jumps[:-1]] < 0)
    disagreement = abs(deviation[::2].mean() - deviation[1::2].mean()) - 4 * span / len(samples) * np.sqrt(
        len(jumps)
    )
    settled = not lone.any() and disagreement <= _SETTLED * amount + 2 * span / len(samples)
    events = np.append(times[corners], _locate_jumps(signal, times, samples, jumps))
    marks = np.unique(np.r_[corners, jumps, jumps + 1])  # one corner or jump marks two samples
    return Scan(events, longest, bool(settled), bool((marks[2:] - marks[:-2] < _CROWDED).any()))


def _corners(samples: Floats, known: Indices, tolerance: float) -> Indices:
    """Return samples through which, with the `known`, straight lines pass within `tolerance` of all.

    Each line that misses is broken at its furthest sample, as in the Douglas-Peucker algorithm.
    """
    breaks, open_samples = known, np.arange(len(samples))
    for _ in range(60):
        miss = np.abs(samples[open_samples] - np.interp(open_samples, breaks, samples[breaks]))
        line = np.searchsorted(breaks, open_samples, side="right")
        starts = np.flatnonzero(np.diff(line, prepend=-1))
        worst = np.repeat(np.maximum.reduceat(miss, starts), np.diff(starts, append=len(line)))
        if worst.max() <= tolerance or len(breaks) > 2 * _MAX_EVENTS:
            break
        furthest = np.flatnonzero((miss == worst) & (worst > tolerance))
        breaks = np.union1d(breaks, open_samples[furthest[np.diff(line[furthest], prepend=-1) > 0]])
        open_samples = open_samples[worst > tolerance]
    corners = np.setdiff1d(breaks, known)
    # The lines next to a corner count only if their other ends are landed on too.
    beside = np.searchsorted(breaks, corners)
    return np.unique(np.r_[corners, breaks[beside - 1], breaks[beside + 1]])


def _locate_jumps(signal: Signal, times: Floats, samples: Floats, jumps: Indices) -> Floats:
    """Find the last time before each jump, which follows the sample `jumps`, by bisection."""
    before, after = times[jumps], times[jumps + 1]
    for _ in range(36 if len(jumps) else 0):
        middle = (before + after) / 2
        value = signal(middle)
        is_before = np.abs(value - samples[jumps]) < np.abs(value - samples[jumps + 1])
        before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
    return before


def _flatten(value: Any) -> Floats:
    """Return all the numbers in a value, which may be nested tuples of numbers and arrays."""
    if isinstance(value, tuple | list):
        return np.concatenate([*map(_flatten, value)])
    return np.asarray(value, float).ravel()
