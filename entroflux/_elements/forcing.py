"""The loads and Dirichlet values that one step takes in.

A scheme reads the data at a few times of its own, which is right as long as they are smooth. If they have
events, or swing within a fixed step, the step takes their means from the step control's rule instead.
"""

from collections.abc import Callable

import numpy as np

from .._core import Floats
from .._time.control import Samples, Step, StepControl
from .assembled import Load
from .bounds import data_range
from .system import System

_INSIDE = 1e-13  # of t_end: so far inside a step, data are clear of a jump that was located at its end
_MAX_PARTS = 10  # of the rule for a fixed step; with more, the step spans over half a swing of the data
_STEADY = 1e-6  # of the largest change over a step: an entry that changes less does not limit the slope
_MISSED = 0.02  # of the range of u: Dirichlet values whose mean is this far off their chord hide a pulse
_GAUSS = np.array([-1, 1]) / np.sqrt(12)  # two points about the middle of a part, exact for cubics


def rule_for_means(control: StepControl, t: float, dt: float) -> Samples | None:
    """Return the rule for the means of the data over a step, or None if a scheme's own times will do."""
    if control.events is None:
        return None
    samples = control.samples(t, dt)
    return samples if len(control.events.times) or len(samples.weights) > _MAX_PARTS else None


def moments(function: Callable[[float], Floats], samples: Samples, t: float, dt: float) -> Floats:
    """Return the means of f and of (1 - s) f over a step, where s is the fraction of it that has passed."""
    fractions = (samples.fractions[:, None] + samples.weights[:, None] * _GAUSS).ravel()
    weights = np.repeat(samples.weights / 2, 2)
    terms = (
        np.outer((w, w * (1 - s)), function(t + dt * s)) for s, w in zip(fractions, weights, strict=True)
    )
    return sum(terms, next(terms))


class Forcing:
    """The data of a heat equation over `step` from the time `start`, by the fraction s of the step.

    Where means are needed, the load is a straight line with the true mean, within the range of the true load.

    Attributes
    ----------
    may_jump : whether the Dirichlet values may differ from those of u at the ends of the step.

    Parameters
    ----------
    width : that of the range of u so far.
    """

    def __init__(self, system: System, control: StepControl, start: float, step: Step, width: float) -> None:
        self._system, self._start, self._step = system, start, step
        samples = rule_for_means(control, start, step.dt)
        self.may_jump = bool(samples and (samples.near_event or len(samples.weights) > _MAX_PARTS))
        self._inset = min(_INSIDE * control.t_end, step.dt / 4) if self.may_jump else 0.0
        self._load = self._values = None
        if samples is None:
            return
        self._load = self._line(lambda t: np.hstack(system.load(t, start)), samples)[:2]
        if self.may_jump and len(samples.weights) > 1 and len(system.fixed):
            mean, rise, chord = self._line(system.boundary.values, samples)
            if np.abs(mean - chord).max() > _MISSED * max(width, np.abs(rise).max()):
                self._values = mean, rise

    def _line(self, function: Callable[[float], Floats], samples: Samples) -> tuple[Floats, Floats, Floats]:
        """Return the mean of `function`, the line's rise from there to the end, and the mean of the chord."""
        first, last = function(self.time(0.0)), function(self.time(1.0))
        low, high, mean = np.minimum(first, last), np.maximum(first, last), np.zeros(len(first))
        for fraction, weight in zip(samples.fractions, samples.weights, strict=True):
            values = function(self._start + self._step.dt * fraction)
            low, high, mean = np.minimum(low, values), np.maximum(high, values), mean + weight * values
        rise = (last - first) / 2
        size = np.abs(rise)
        moves = size > _STEADY * size.max()
        share = (np.minimum(mean - low, high - mean)[moves] / size[moves]).min(initial=1.0)
        return mean, max(share, 0.0) * rise, (first + last) / 2

    def time(self, s: float) -> float:
        """Return the time at which to read the data."""
        if s == 1:
            return self._step.end - self._inset
        return self._start + (self._step.dt * s or self._inset)

    def load(self, s: float, sloped: bool = True) -> Load:
        """Return the load. A scheme of first order takes in its integral only if it is not `sloped`."""
        if self._load is None:
            return self._system.load(self.time(s), self._start)
        mean, rise = self._load
        values, n = mean + (2 * s - 1) * rise if sloped else mean, self._system.space.size
        return Load(values[:n], float(values[n]), values[n + 1 :])

    def rise(self) -> Floats | None:
        """Return the rise of the load vector from the middle of the step to its end, if it is a line."""
        return None if self._load is None else self._load[1][: self._system.space.size]

    def limits(self, fractions: tuple[float, ...]) -> tuple[float, float]:
        """Return constants that u cannot cross, given the data at these `fractions` of the step."""
        system = self._system

        def at(s: float) -> tuple[float, float]:
            return data_range(system, self.time(s), self.load(s), self.values(s))

        if not system.varies:
            return system.caches["range"].get(None, lambda: at(0.0))
        if self._load is not None and not system.operator_varies and not len(system.fixed):
            fractions = 0.0, 1.0  # a line lies between its ends
        lows, highs = zip(*map(at, fractions), strict=True)
        final = np.empty(0) if (values := self.final_values()) is None else values
        return final.min(initial=min(lows)), final.max(initial=max(highs))

    def values(self, s: float) -> Floats:
        """Return the Dirichlet values."""
        if self._values is None:
            return self._system.boundary.values(self.time(s))
        return self._values[0] + (2 * s - 1) * self._values[1]

    def final_values(self) -> Floats | None:
        """Return the true Dirichlet values at the end of the step, if `values` only stands in for them."""
        return None if self._values is None else self._system.boundary.values(self.time(1.0))
