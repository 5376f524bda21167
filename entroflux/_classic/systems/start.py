"""The entry point for systems on a line."""

from ..._core import InputError
from ..._problems.friedrichs import FriedrichsSystem
from ..._problems.scheme import select_scheme
from ..._problems.strings import NonlinearWave
from ..._time.control import ROUND_OFF, StepControl
from ..._time.run import Run
from .catalogue import CATALOGUE
from .default import DefaultRun
from .friedrichs_setup import FriedrichsSetup
from .leapfrog import LeapfrogRun
from .upwind import UpwindRun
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
    """Check the options and begin a run.

    `averaged=False` takes a Friedrichs system's K u at the middle level, as Thomas does.
    """
    if t_end is None:
        raise InputError(f"A {type(problem).__name__} evolves in time. Give t_end.")
    name = None if scheme is None and order is None else select_scheme(CATALOGUE, problem, scheme, order).name
    control = StepControl(t_end, dt, cfl, unsafe)
    strict = isinstance(problem, FriedrichsSystem)  # leapfrog is unstable at a Courant number of exactly 1
    if control.cfl and control.cfl > (1 - ROUND_OFF if strict else 1 + ROUND_OFF) and not control.unsafe:
        bound = "below" if strict else "at most"
        raise InputError(f"cfl must be {bound} 1, not {control.cfl!r}. To run beyond that, pass unsafe=True.")
    means = scheme is None or name in ("s1-limited", "upwind")  # the classical schemes take point values
    if isinstance(problem, FriedrichsSystem):
        averaged = averaged is None or bool(averaged)
        if name == "upwind" and not averaged:
            raise InputError("`averaged` is an option of the leapfrog schemes only. Leave it out.")
        setup = FriedrichsSetup(problem, control, means)
        if scheme is None and name != "sm1" and averaged:
            return DefaultRun(setup, name)
        return UpwindRun(setup) if name == "upwind" else LeapfrogRun(setup, name, averaged)
    if averaged is not None:
        raise InputError("`averaged` is an option for a FriedrichsSystem only. Leave it out.")
    return WaveRun(problem, name or "s1-limited", control, means)
