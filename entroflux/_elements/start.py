"""From a problem and the user's options to a finite-element run."""

from typing import Any

from .._core.errors import InputError, number, unknown_name
from .._problems.elliptic import Heat, Poisson, SecondOrder
from .._problems.scheme import Scheme, dt_or_cfl, fraction, kinds, select
from .._time.run import Run
from .adapt import adapted
from .catalogue import CATALOGUE
from .heat import HeatRun
from .space import ElementSpace
from .steady import SteadyRun
from .system import System
from .wave import WaveRun

_THETA = {"explicit-euler": 0.0, "implicit-euler": 1.0, "crank-nicolson": 0.5, "leapfrog": 0.0}
_OWN_OPTIONS = {
    "Poisson": ("adapt", "max_cells"),
    "Heat": ("order", "dt", "cfl", "theta", "tolerance"),
    "Wave": ("order", "dt", "cfl", "theta"),
}


def start(
    problem: SecondOrder,
    t_end: float | None,
    *,
    scheme: str | None = None,
    order: int | None = None,
    dt: float | None = None,
    cfl: float | None = None,
    theta: float | None = None,
    tolerance: float | None = None,
    lumped: bool | None = None,
    solver: str | None = None,
    adapt: float | None = None,
    max_cells: int | None = None,
    unsafe: bool = False,
) -> Run:
    """Start on a `Poisson`, `Heat` or `Wave` problem. docs/finite-elements.md describes the options."""
    (kind,) = kinds(problem) & set(_OWN_OPTIONS)
    numbers = {"tolerance": tolerance, "adapt": adapt, "max_cells": max_cells}
    for name, value in (numbers | {"dt": dt, "cfl": cfl, "order": order, "theta": theta}).items():
        if value is not None and name not in _OWN_OPTIONS[kind]:
            hint = f"Give ef.{kind} a degree instead." if name == "order" else "Leave it out."
            raise InputError(f"{name}={value!r} has no meaning for a {kind} problem. {hint}")
    tolerance, adapt, most = (v if v is None else number(v, k, above=0) for k, v in numbers.items())
    dt, cfl = dt_or_cfl(dt, cfl)
    if scheme is None and theta is not None:
        scheme = f"{kind.lower()}-theta"
    row = select(CATALOGUE, problem, scheme, order)
    theta = _theta(row, theta)
    explicit = theta is not None and theta < 0.5
    if lumped is None:
        lumped = kind != "Poisson" and problem.degree == 1 and (problem.parsed.velocity is None or explicit)
    if lumped not in (True, False):
        raise InputError(f"lumped must be True or False, not {lumped!r}.")
    if lumped and problem.degree != 1:
        raise InputError("Only elements of degree 1 can be lumped. Take degree=1, or leave lumped out.")
    if solver not in (None, "direct", "multigrid"):
        raise unknown_name("solver", solver, ("direct", "multigrid"))
    inflow = row.name == "inflow-elliptic"
    if inflow and problem.parsed.velocity is None:
        raise InputError("inflow-elliptic imposes values where the flow enters. Give the problem a velocity.")

    space = problem.cache.get("elements", lambda: ElementSpace(problem.mesh, problem.degree))
    system = problem.cache.get(
        ("elements", lumped, inflow), lambda: System(problem, space, bool(lumped), inflow)
    )
    if isinstance(problem, Poisson):
        if system.varies:
            raise InputError("The data of a Poisson problem depend on t, but it is steady. Use ef.Heat.")
        if adapt is None and most is not None:
            raise InputError("max_cells bounds adaptive refinement. Give adapt= too.")

        def solve(on: ElementSpace) -> SteadyRun:
            here = system if on is space else System(problem, on, bool(lumped), inflow)
            return SteadyRun(here, row.name, solver, unsafe)

        return solve(space) if adapt is None else adapted(space, solve, adapt, int(most or 1_000_000))
    if isinstance(problem, Heat):
        return HeatRun(system, row.name, theta, t_end or 0.0, dt, cfl, tolerance, solver, unsafe)
    return WaveRun(system, row.name, theta, dt, cfl, solver, unsafe)


def _theta(row: Scheme, theta: Any) -> float | None:
    """The weight of the new time level, for the schemes that have one."""
    if "theta" not in row.options:
        if theta is not None:
            raise InputError(f"{row.name} takes no theta. Name the scheme heat-theta or wave-theta with it.")
        return _THETA.get(row.name)
    return 0.5 if theta is None else fraction(theta)
