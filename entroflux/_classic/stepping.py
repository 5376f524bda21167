"""The choice of a step, and the refusal of a scheme outside its hypotheses."""

from typing import Any

import numpy as np

from .._core.errors import InputError, SolverError
from .._core.types import Floats
from .._problems.scheme import dt_or_cfl

SLACK = 1e-7  # relative; a wave speed may come from a numerical derivative


class Stepping:
    """The user's `dt`, `cfl` and `unsafe` for the scheme `name`, and the warnings that they earn."""

    def __init__(self, name: str, dt: Any = None, cfl: Any = None, unsafe: Any = False) -> None:
        if not isinstance(unsafe, bool | np.bool_):
            raise InputError(f"unsafe must be True or False, not {unsafe!r}.")
        self.name, self.unsafe = name, bool(unsafe)
        self.dt, self.cfl = dt_or_cfl(dt, cfl)
        self.warnings: dict[str, str] = {}

    def refuse(self, topic: str, reason: str, advice: str, error: type[Exception] = InputError) -> None:
        """Raise, or under `unsafe` leave one warning for the `topic`."""
        text = f"The scheme {self.name!r} {reason}."
        if not self.unsafe:
            raise error(f"{text} {advice}, or pass unsafe=True to run it anyway.")
        self.warnings.setdefault(topic, text)

    def given(self, rate: float) -> float | None:
        """The step that the user asks for, when the Courant number is `rate` times the step."""
        return self.dt or (self.cfl / rate if self.cfl and rate else None)

    def check(self, dt: float, rate: float, limit: float, error: type[Exception] = InputError) -> None:
        """Refuse a step whose Courant number exceeds `limit`."""
        if limit == 0 and rate > 0:
            self.refuse(
                "step", "is unstable however small the step", "Choose another from ef.schemes()", error
            )
        elif dt * rate > limit * (1 + SLACK):
            reason = f"is stable up to cfl = {limit:g}, but dt = {dt:.6g} gives {dt * rate:.6g}"
            self.refuse("step", reason, f"Take dt <= {limit / rate:.6g}, leave the step out", error)

    def finite(self, u: Floats, t: float) -> Floats:
        """`u`, unless it has overflowed."""
        if not np.abs(u).max() < 1e150:
            raise self.blown_up(t)
        return u

    def blown_up(self, t: float) -> SolverError:
        """The error for a solution that grows without bound."""
        causes = " ".join(self.warnings.values()) or "Check the source, or take a smaller step."
        return SolverError(f"The solution blew up at t = {t:.6g}; stop earlier to see it grow. {causes}")


def towards(t: float, dt: float, until: float) -> tuple[float, float]:
    """The length and the end of the next step. Round-off in t neither shortens it nor leaves a sliver."""
    left = until - t
    if left > dt * (1 + 1e-6):
        return dt, t + dt
    return dt if left > dt * (1 - 1e-9) else left, until


def dividing(t_end: float, dt: float) -> float:
    """The longest step up to `dt` that divides `t_end`."""
    return t_end / max(np.ceil(t_end / dt - 1e-9), 1) if t_end > 0 else min(dt, 1.0)
