"""The times at which a problem's data switch or spike, so that automatic steps can land on them."""

import bisect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.functions import Function
from .._core.types import Floats
from .conditions import Dirichlet
from .data import Data
from .problem import Problem
from .velocity import Velocity

_LOOKS, _CHEAP_LOOKS = 1021, 8191  # primes, so that no round period fits; more if there is one value to see
_POINTS = 2048
_MOST = 2000


class Switches:
    """Jumps and narrow peaks in t of the problem's functions, between 0 and `t_end`.

    `longest` is a step short enough to follow their smooth swings.
    """

    def __init__(self, problem: Problem, t_end: float) -> None:
        found = problem._setup(("switches", t_end), lambda: [_events(*f, t_end) for f in _functions(problem)])
        self._times = sorted(t for times, _ in found for t in times)
        self.longest = t_end / max([1.0, *(20 * swings for _, swings in found)])
        self._near = 1e-9 * t_end

    def before(self, t: float, until: float) -> float:
        """The first switch after t, if it comes before `until`; else `until`."""
        k = bisect.bisect(self._times, t + self._near)
        return self._times[k] if k < len(self._times) and self._times[k] < until - self._near else until


def _functions(problem: Problem) -> Iterator[tuple[Function, Floats]]:
    """The functions of t among the problem's data, each with the points where it is used."""
    mesh = problem.mesh
    for function in _within([value for name, value in vars(problem).items() if "initial" not in name]):
        yield function, mesh.cell_centers
    for patch in getattr(problem, "_patches", ()):
        for value in vars(patch.condition).values():
            if callable(value) and not hasattr(value, "shape"):
                function = Function(value, "boundary value", mesh.dim)
                # Values that vary in place too tend to be waves passing, and costly.
                if function.needs == {"t"} or (
                    "t" in function.needs and not isinstance(patch.condition, Dirichlet)
                ):
                    yield function, mesh.face_centers[patch.faces]


def _within(values: list[Any]) -> Iterator[Function]:
    for value in values:
        if isinstance(value, Function) and "t" in value.needs:
            yield value
        elif isinstance(value, Data | Velocity):
            for part in vars(value).values():
                yield from _within(part if isinstance(part, list) else [part])


def _events(function: Function, points: Floats, t_end: float) -> tuple[list[float], float]:
    """When the function jumps or spikes, and how often it swings through its range otherwise."""
    points = points[:: -(-len(points) // _POINTS)] if function.needs & set("xyz") else points[:1]
    u, weights = np.full(len(points), 0.618), 1 + np.arange(3 * _POINTS) * 0.6180339887 % 1

    def values(t: float) -> Floats:
        value = function(points, t, u)
        flat = np.concatenate([np.ravel(part) for part in (value if isinstance(value, tuple) else [value])])
        return flat[:: -(-len(flat) // len(weights))]

    def signal(t: float) -> float:
        flat = values(t)
        return float(np.where(flat == flat, flat, 0.0) @ weights[: len(flat)])

    try:
        placed = len(values(0.0)) > 3
        times = np.linspace(0, t_end, (_LOOKS if placed else _CHEAP_LOOKS) + 1)
        seen = np.array([signal(t) for t in times])
    except (InputError, ArithmeticError):  # the run will say so, if it meets the fault too
        return [], 0.0
    size = np.ptp(seen) if np.isfinite(seen).all() else 0.0
    if size <= 1e-9 * np.nansum(np.abs(values(float(times[seen.argmax()])))):
        return [], 0.0
    change = np.abs(np.diff(seen))
    calm = np.minimum(np.append(change[1:], 0), np.append(0, change[:-1]))
    jumps = np.flatnonzero(change > np.maximum(4 * calm, (0.2 if placed else 0.01) * size))
    reach, inner = len(times) // 100, np.arange(1, len(times) - 1)
    turns = (seen[inner] - seen[inner - 1]) * (seen[inner] - seen[inner + 1]) > 0
    around = (seen[np.maximum(inner - reach, 0)] + seen[np.minimum(inner + reach, len(times) - 1)]) / 2
    peaks = inner[turns & (np.abs(seen[inner] - around) > 0.5 * size)]
    if len(jumps) + len(peaks) > _MOST:
        jumps = peaks = jumps[:0]
    events = [*times[peaks].tolist(), *(_locate(signal, times[k], times[k + 1]) for k in jumps)]
    return events, float(change.sum() - change[jumps].sum()) / size


def _locate(signal: Callable[[float], float], a: float, b: float) -> float:
    """The last time before the jump between a and b."""
    first, last = signal(a), signal(b)
    for _ in range(36):
        middle = (a + b) / 2
        value = signal(middle)
        a, b = (middle, b) if abs(value - first) < abs(value - last) else (a, middle)
    return float(a)
