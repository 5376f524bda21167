"""The entry point for systems on a line."""

from ..._core.errors import InputError
from ..._problems.friedrichs import FriedrichsSystem
from ..._problems.scheme import select
from ..._problems.strings import NonlinearWave
from ..._time.run import Run
from .catalogue import CATALOGUE
from .leapfrog import LeapfrogRun
from .steps import Pace
from .waves import WaveRun


def start(
    problem: NonlinearWave | FriedrichsSystem,
    t_end: float | None,
    *,
    scheme: str | None = None,
    order: int | None = None,
    dt: float | None = None,
    cfl: float | None = None,
    unsafe: bool = False,
    averaged: bool | None = None,
) -> Run:
    """Begin a run. `averaged=False` takes a Friedrichs system's K u at the middle level, as Thomas does."""
    if t_end is None:
        raise InputError(f"A {type(problem).__name__} evolves in time. Give t_end.")
    name = None if scheme is None and order is None else select(CATALOGUE, problem, scheme, order).name
    pace = Pace(t_end, dt, cfl, unsafe, strict=isinstance(problem, FriedrichsSystem))
    if isinstance(problem, FriedrichsSystem):
        return LeapfrogRun(problem, name, pace, averaged is None or bool(averaged))
    if averaged is not None:
        raise InputError("`averaged` is an option for a FriedrichsSystem only. Leave it out.")
    return WaveRun(problem, name or "s1-limited", pace)
