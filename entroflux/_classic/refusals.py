"""How a named scheme refuses a problem, a step or a solution that is outside its hypotheses."""

from typing import Any

import numpy as np

from .._core import Floats, InputError, SolverError
from .._problems.problem import Problem
from .._results.report import Report
from .._time.control import OVERFLOW, Samples, StepControl

SPEED_ERROR = 1e-7  # the relative error of a wave speed, which may come from a numerical derivative
NEEDS_GRID = "needs a uniform Cartesian grid, such as ef.interval, ef.rectangle or ef.box make"
_DATA_SAMPLES = 200  # evenly spread times at which data are sampled for their range
_COARSE = 5  # times the step that follows smooth data: with fewer than 8 values in a period, they alias
_ONE_WAY = 1 / 24  # of the run: data that ask for no shorter steps only rise or fall, and cannot alias


class SchemeControl(StepControl):
    """The step control, with refusals that give the `name` of the scheme.

    A `rate` is the Courant number of a step of length 1.
    """

    def __init__(self, name: str, t_end: float, **options: Any) -> None:
        super().__init__(t_end, **options)
        self.name = name

    def follow_swings(self, problem: Problem) -> None:
        """Follow the data as `follow_data` does, but ask for no least number of steps if they are smooth."""
        self.follow_data(problem)
        if self.events and not self.has_events:
            self.longest = self.events.longest

    @property
    def has_events(self) -> bool:
        """Tell whether the data hold time series, jumps or pulses."""
        return bool(self.events and len(self.events.times))

    def mean_rule(self, t: float, dt: float) -> Samples | None:
        """Return the rule for the data's means over a step, or None if the scheme's own samples will do.

        They do for smooth data that the step resolves. Data with events take means in every step, since a
        mix of the two would not add up to their integral.
        """
        longest = self.events.longest if self.events else np.inf
        if self.has_events or longest < min(dt / _COARSE, _ONE_WAY * self.t_end):
            return self.samples(t, dt)
        return None

    def sample_times(self, count: int = _DATA_SAMPLES) -> Floats:
        """Return `count` + 1 even times of the run, with its events and a time between each two of those."""
        times = np.linspace(0, self.t_end, count + 1)
        if not (self.events and self.has_events):
            return times
        events = np.r_[0.0, self.events.between(0.0, self.t_end).clip(0.0, self.t_end), self.t_end]
        return np.unique(np.r_[times, events, (events[1:] + events[:-1]) / 2])

    def user_step(self, rate: float) -> float | None:
        """Return the step that the user's `dt` or `cfl` fixes, or None if the step is automatic."""
        return self.dt or (self.cfl / rate if self.cfl and rate else None)

    def constant_step(self, rate: float, max_cfl: float, longest: float) -> float:
        """Return the user's step, or else equal steps up to `longest`; refuse an unstable or endless run."""
        dt = self.user_step(rate) or self.equal_steps(self.t_end, longest)
        self.require_courant(0.0, dt, rate, max_cfl)
        self.require_progress(0.0, dt)
        return dt

    def refuse_scheme(self, topic: str, reason: str, advice: str, t: float = 0.0) -> None:
        """Raise InputError at t = 0 and SolverError later; under `unsafe`, warn once on this `topic`."""
        text = f"The scheme {self.name!r} {reason}."
        error = SolverError if t else InputError
        self.refuse(topic, text, error(f"{text} {advice}, or pass unsafe=True to run it anyway."))

    def require_courant(self, t: float, dt: float, rate: float, max_cfl: float) -> None:
        """Refuse a step whose Courant number exceeds `max_cfl`, which is 0 for an unstable scheme."""
        if max_cfl == 0 and rate > 0:
            reason = "is unstable however small the step"
            self.refuse_scheme("step", reason, "Choose another from ef.schemes()", t)
        elif dt * rate > max_cfl * (1 + SPEED_ERROR):
            detail = f". The scheme {self.name!r} is stable up to cfl = {max_cfl:g}, not {dt * rate:.6g}"
            self.require_stable(t, dt, max_cfl / rate, detail, "Or pass unsafe=True to run it anyway.")

    def require_finite(self, u: Floats, t: float) -> Floats:
        """Return `u`, or raise SolverError if it has overflowed."""
        if not np.abs(u).max() < OVERFLOW:
            raise self.blow_up_error(t)
        return u

    def blow_up_error(self, t: float) -> SolverError:
        """Return the error for a solution that grows without bound."""
        causes = " ".join(self.warnings.values()) or "Check the source, or take a smaller step."
        return SolverError(f"The solution blew up at t = {t:.6g}; stop earlier to see it grow. {causes}")

    def report(self, title: str, **entries: Any) -> Report:
        """Return a report with the name of the scheme, the warnings and `entries`."""
        return Report(title, self.warnings.values(), scheme=self.name, **entries)
