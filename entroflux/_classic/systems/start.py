"""The entry point for systems on a line."""

from typing import Any

from ..._core.errors import InputError, number, unknown
from ..._problems.scheme import find, kinds
from ..._problems.systems import FriedrichsSystem, NonlinearWave
from ..._results.run import Run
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
    name = _scheme(problem, scheme, order)
    pace = Pace(t_end, dt, cfl, unsafe, strict=isinstance(problem, FriedrichsSystem))
    if isinstance(problem, FriedrichsSystem):
        return LeapfrogRun(problem, name, pace, averaged is None or bool(averaged))
    if averaged is not None:
        raise InputError("`averaged` is an option for a FriedrichsSystem only. Leave it out.")
    return WaveRun(problem, name or "s1-limited", pace)


def _scheme(problem: Any, scheme: str | None, order: int | None) -> str | None:
    """The name of the scheme that was asked for, if any was."""
    rows = [row for row in CATALOGUE if kinds(problem).intersection(row.problems)]
    if order is not None and number(order, "order") not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if scheme is None:
        return None if order is None else next(row.name for row in rows if row.order == order)
    row = find(rows, scheme, problem)
    if row is None:
        raise unknown(f"scheme for a {type(problem).__name__}:", scheme, [row.name for row in rows])
    if order not in (None, row.order):
        raise InputError(
            f"The scheme {scheme!r} has order {row.order}, not {order}. Leave out one of the two."
        )
    return row.name
