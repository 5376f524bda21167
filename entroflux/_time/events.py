"""Time events: the times at which a problem's data jump or peak, so that steps can land on them."""

import bisect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core import Floats, Function, InputError
from .._problems.conditions import Kind
from .._problems.problem import Problem

# Samples in time of a function that also varies in space, and of one that does not, which is cheaper.
# Both are primes, so that no round period fits between samples.
_SAMPLES_OF_FIELD, _SAMPLES_OF_VALUE = 1021, 8191
_MAX_POINTS = 2048  # at which a field is sampled
_MAX_EVENTS = 2000  # of one function; more are taken for noise
_STEPS_PER_SWING = 20  # over the whole range of a smooth function: about 1% error in its integral
_SAME_TIME = 1e-9  # of t_end; events are located to better than this
_JUMP_CONTRAST = 4  # a jump is this many times the change over an interval next to it
# The least jump, as a share of the range. A field jumps a little whenever a front passes a sample point.
_JUMP_OF_FIELD, _JUMP_OF_VALUE = 0.2, 0.01


class TimeEvents:
    """The jumps and narrow peaks in t of the problem's functions, between 0 and `t_end`.

    `longest` is a step that is short enough to follow their smooth swings.
    """

    def __init__(self, problem: Problem, t_end: float) -> None:
        found = [_scan(function, points, t_end) for function, points in _functions_of_time(problem)]
        self._times = sorted(t for times, _ in found for t in times)
        self.longest = t_end / max([1.0, *(_STEPS_PER_SWING * swings for _, swings in found)])
        self._tolerance = _SAME_TIME * t_end

    def next_before(self, t: float, until: float) -> float:
        """Return the first event after t if it comes before `until`, and else `until`."""
        k = bisect.bisect(self._times, t + self._tolerance)
        return self._times[k] if k < len(self._times) and self._times[k] < until - self._tolerance else until


def _functions_of_time(problem: Problem) -> Iterator[tuple[Function, Floats]]:
    """Yield the problem's functions of t, each with the points at which it is used."""
    mesh = problem.mesh
    yield from ((f, mesh.cell_centers) for f in problem.parsed.functions() if "t" in f.needs)
    for patch in problem.parsed.patches:
        for function in (f for data in (patch.alpha, patch.g) if data for f in data.functions()):
            # Boundary values that vary in space too tend to be passing waves, and are costly to scan.
            if function.needs == {"t"} or ("t" in function.needs and patch.kind is not Kind.VALUE):
                yield function, mesh.face_centers[patch.faces]


def _scan(function: Function, points: Floats, t_end: float) -> tuple[list[float], float]:
    """Return the times at which `function` jumps or peaks, and how often it swings through its range."""
    points = points[:: -(-len(points) // _MAX_POINTS)] if function.needs & set("xyz") else points[:1]
    # An unremarkable state, and irregular weights, in whose sum changes at several points do not cancel.
    u, weights = np.full(len(points), 0.618), 1 + np.arange(3 * _MAX_POINTS) * 0.6180339887 % 1

    def values(t: float) -> Floats:
        flat = _flatten(function(points, t, u))
        return flat[:: -(-len(flat) // len(weights))]

    def signal(t: float) -> float:
        flat = values(t)
        return float(np.where(np.isnan(flat), 0.0, flat) @ weights[: len(flat)])

    try:
        is_field = len(values(0.0)) > 3
        times = np.linspace(0, t_end, (_SAMPLES_OF_FIELD if is_field else _SAMPLES_OF_VALUE) + 1)
        samples = np.array([signal(t) for t in times])
    except (InputError, ArithmeticError):  # the run will report the fault, if it meets it too
        return [], 0.0
    size = np.ptp(samples) if np.isfinite(samples).all() else 0.0
    if size <= 1e-9 * np.nansum(np.abs(values(float(times[samples.argmax()])))):  # constant but for round-off
        return [], 0.0
    change = np.abs(np.diff(samples))
    beside = np.minimum(np.append(change[1:], 0), np.append(0, change[:-1]))
    least_jump = (_JUMP_OF_FIELD if is_field else _JUMP_OF_VALUE) * size
    jumps, peaks = np.flatnonzero(change > np.maximum(_JUMP_CONTRAST * beside, least_jump)), _peaks(samples)
    if len(jumps) + len(peaks) > _MAX_EVENTS:
        jumps = peaks = jumps[:0]
    events = [*times[peaks].tolist(), *(_locate_jump(signal, times[k], times[k + 1]) for k in jumps)]
    return events, float(change.sum() - change[jumps].sum()) / size


def _flatten(value: Any) -> Floats:
    """Return all the numbers in a value, which may be nested tuples of numbers and arrays."""
    return np.concatenate([*map(_flatten, value)]) if isinstance(value, tuple | list) else np.ravel(value)


def _peaks(samples: Floats) -> Any:
    """Return the indices of the extrema that stand out by half the range within 1% of the samples."""
    width, inner = len(samples) // 100, np.arange(1, len(samples) - 1)
    is_extremum = (samples[inner] - samples[inner - 1]) * (samples[inner] - samples[inner + 1]) > 0
    around = (samples.take(inner - width, mode="clip") + samples.take(inner + width, mode="clip")) / 2
    return inner[is_extremum & (np.abs(samples[inner] - around) > 0.5 * np.ptp(samples))]


def _locate_jump(signal: Callable[[float], float], a: float, b: float) -> float:
    """Find the last time before the jump between a and b, by bisection."""
    first, last = signal(a), signal(b)
    for _ in range(36):
        middle = (a + b) / 2
        value = signal(middle)
        a, b = (middle, b) if abs(value - first) < abs(value - last) else (a, middle)
    return float(a)
