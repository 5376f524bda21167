"""The step control that every method uses. A method gives its limits; the control picks the step."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import Floats, InputError, SolverError, number
from .._problems.problem import Problem
from .events import TimeEvents
from .run_data import run_data

ROUND_OFF = 1e-9  # steps that differ by less than this share are the same step
MAX_STEPS = 1e9  # at a few microseconds each, more steps than this take hours on the smallest mesh
MIN_STEPS = 100  # of a run whose data have time scales that no wave speed tells of
OVERFLOW = 1e150  # the square of a larger value overflows
_LONG = 2.0  # times the longest automatic step: a shorter step is accurate with coefficients at one time
_SLIVER = 1e-11  # of a step: an event this near its end differs from the end by round-off
_DRIFT = 1e-6  # the share of a step by which t may be off after round-off in many equal steps


class StepTooLong(InputError):
    """The user's step breaks the stability `limit` from the start."""

    limit = math.inf


class StepBecameTooLong(SolverError):
    """The user's step breaks the stability `limit` that the run has reached."""

    limit = math.inf


class Step(NamedTuple):
    """The length of a step, and the time at which it ends."""

    dt: float
    end: float


class Samples(NamedTuple):
    """A rule for means over a step: its times as `fractions` of the step, and `weights` that sum to 1."""

    fractions: Floats
    weights: Floats
    near_event: bool = False  # whether an event lies in the step or at one of its ends
    is_long: bool = False  # whether the step is too long for the swings of the data

    def mean(self, function: Callable[[float], Any], t: float, dt: float) -> Any:
        """Return the mean of `function` from t to t + dt."""
        if len(self.weights) == 1:
            return function(t + dt * self.fractions[0])
        return sum(w * function(t + dt * s) for s, w in zip(self.fractions, self.weights, strict=True))


MIDPOINT = Samples(np.array([0.5]), np.ones(1))


class Window(NamedTuple):
    """A step as seen from a time within it: from that time plus `start`, for the length `dt`."""

    start: float = 0.0
    dt: float = 0.0
    samples: Samples = MIDPOINT

    @property
    def is_rough(self) -> bool:
        """Tell whether a coefficient at one time would not do for the whole step."""
        return self.samples.near_event or self.samples.is_long

    def mean(self, function: Callable[[float], Any], t: float) -> Any:
        """Return the mean of `function` over the step that lies around t."""
        if len(self.samples.weights) == 1 and 2 * self.start == -self.dt:
            return function(t)
        return self.samples.mean(function, t + self.start, self.dt)


class StepControl:
    """The choice of time steps for one run, from the user's options and the method's limits.

    A method calls, for each step: `choose` for the length that it would like, `require_stable` if the
    user may have set that length, and `next_step` to land on saved times and on events in the data.

    Attributes
    ----------
    dt, cfl : the user's fixed step or Courant number; at most one is set.
    unsafe : whether a step or a scheme outside its limits gives a warning in place of an error.
    longest : the longest automatic step that follows the data in time.
    events : the jumps and peaks of the data, once `follow_data` has been called.
    warnings : what `unsafe` has let through, by topic.
    """

    def __init__(self, t_end: float, dt: Any = None, cfl: Any = None, unsafe: Any = False) -> None:
        if dt is not None and cfl is not None:
            raise InputError(f"Give dt or cfl, not both (dt = {dt!r}, cfl = {cfl!r}).")
        if not isinstance(unsafe, int | np.bool_):
            raise InputError(f"unsafe must be True or False, not {unsafe!r}.")
        self.t_end, self.unsafe = t_end, bool(unsafe)
        self.dt = None if dt is None else number(dt, "dt", above=0)
        self.cfl = None if cfl is None else number(cfl, "cfl", above=0)
        self.longest = math.inf
        self.events: TimeEvents | None = None
        self.warnings: dict[str, str] = {}

    def follow_data(self, problem: Problem) -> None:
        """Make automatic steps resolve the problem's data in time, and land on their events.

        A fixed step is kept, and `samples` takes in the events within it.
        """
        if self.t_end:
            self.events = run_data(problem).events
            self.longest = min(self.t_end / MIN_STEPS, self.events.longest)

    def samples(self, t: float, dt: float, spacing: float = math.inf) -> Samples:
        """Return a rule for the means of the data over a step, which is exact for time series.

        It is the midpoint rule on parts that end at the events, and that resolve the data's swings.
        No part is longer than `spacing`.
        """
        if not (self.events and dt):
            return MIDPOINT
        count = math.ceil(dt / min(spacing, self.events.longest) - ROUND_OFF)
        events = self.events.between(t, t + dt)
        inside = (events - t) / dt
        inside = inside[(inside > _SLIVER) & (inside < 1 - _SLIVER)]
        if count <= 1 and not len(inside):
            return MIDPOINT._replace(near_event=bool(len(events)))
        ends = np.union1d(np.linspace(0, 1, max(count, 1) + 1), inside)
        return Samples(
            (ends[1:] + ends[:-1]) / 2, np.diff(ends), bool(len(events)), dt > _LONG * self.events.longest
        )

    def choose(self, limit: float, default_cfl: float, *accuracy_limits: float) -> float:
        """Return the user's `dt`, or else the longest step within all limits.

        `limit` is the step at Courant number 1, of which the user's `cfl` or `default_cfl` is taken.
        """
        return self.dt or min((self.cfl or default_cfl) * limit, self.longest, *accuracy_limits)

    def next_stop(self, t: float, until: float) -> float:
        """Return the first event after t, or `until` if that comes sooner or the step is fixed."""
        return self.events.next_before(t, until) if self.events and not self.dt else until

    def next_step(self, t: float, dt: float, until: float, keep_length: bool = False) -> Step:
        """Return the step from t: of length dt, or up to `until` if that is within reach.

        With `keep_length`, a step that reaches `until` but for round-off keeps the length dt exactly,
        so that the method can use its matrices again.
        """
        left = until - t
        if left > dt * (1 + (_DRIFT if keep_length else ROUND_OFF)):
            return Step(dt, t + dt)
        return Step(dt if keep_length and left > dt * (1 - ROUND_OFF) else left, until)

    def equal_steps(self, span: float, dt: float) -> float:
        """Return the longest step up to dt that divides `span`."""
        return span / max(math.ceil(span / dt - ROUND_OFF), 1) if span > 0 else min(dt, 1.0)

    def require_progress(self, t: float, dt: float, cause: str = "") -> None:
        """Refuse steps of length dt from t, if they would never reach the end. `cause` tells what set dt."""
        if dt * MAX_STEPS >= self.t_end - t and t + dt > t:
            return
        count = (self.t_end - t) / dt if dt else math.inf
        needs = f"t_end = {self.t_end:g} is {count:.3g} steps away, and the limit is {MAX_STEPS:.0e}"
        if self.dt:
            raise InputError(f"With dt = {dt:.3g}, {needs}. Take a longer step, or leave dt out.")
        if t == 0:
            advice = cause or "Check t_end, the units of the data and the smallest cell."
            raise InputError(f"The step is {dt:.3g}, so {needs}. {advice}")
        advice = cause or "If the solution blows up, stop sooner."
        raise SolverError(f"At t = {t:.6g} the step has shrunk to {dt:.3g}, so {needs}. {advice}")

    def require_stable(self, t: float, dt: float, limit: float, detail: str = "", advice: str = "") -> None:
        """Refuse a step dt at time t that is past the stability `limit`; under `unsafe`, only warn.

        `detail` is a clause on what sets the limit, and `advice` a sentence on another way out.
        """
        if dt <= limit * (1 + ROUND_OFF):
            return
        text = (
            f"The step dt = {dt:.6g} is too large and unstable: it is past the stability limit {limit:.6g} "
            f"at t = {t:.6g}{detail}."
        )
        error = (StepBecameTooLong if t else StepTooLong)(
            f"{text} Take dt <= {limit:.6g}, or leave dt and cfl out. {advice}".rstrip()
        )
        error.limit = limit
        self.refuse("step", text, error)

    def refuse(self, topic: str, warning: str, error: Exception) -> None:
        """Raise `error`; under `unsafe`, keep the first `warning` on this `topic` instead."""
        if not self.unsafe:
            raise error
        self.warnings.setdefault(topic, warning)


def reciprocal(rate: float) -> float:
    """Return the time 1 / rate, which is infinite if the rate is not positive."""
    return 1 / rate if rate > 0 else math.inf
