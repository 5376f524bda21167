"""How a named scheme refuses a problem, a step or a solution that is outside its hypotheses."""

from typing import Any

import numpy as np

from .._core import Floats, InputError, SolverError
from .._results.report import Report
from .._time.control import OVERFLOW, StepControl

SPEED_ERROR = 1e-7  # the relative error of a wave speed, which may come from a numerical derivative
NEEDS_GRID = "needs a uniform Cartesian grid, such as ef.interval, ef.rectangle or ef.box make"


class SchemeControl(StepControl):
    """The step control, with refusals that give the `name` of the scheme.

    A `rate` is the Courant number of a step of length 1.
    """

    def __init__(self, name: str, t_end: float, **options: Any) -> None:
        super().__init__(t_end, **options)
        self.name = name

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
