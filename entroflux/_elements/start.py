"""Check the user's options, and start the finite-element run that fits the problem."""

import copy
from typing import Any

from .._core import InputError, number, unknown_name
from .._problems.elliptic import Heat, Poisson, SecondOrder
from .._problems.scheme import Scheme, checked_theta, class_names, select_scheme
from .._time.control import StepControl
from .._time.run import Run
from .adapt import solve_adaptively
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
    """Start a run of a `Poisson`, `Heat` or `Wave` problem. docs/finite-elements.md describes the options."""
    (kind,) = class_names(problem) & set(_OWN_OPTIONS)
    positive = {"tolerance": tolerance, "adapt": adapt, "max_cells": max_cells}
    for name, value in (positive | {"dt": dt, "cfl": cfl, "order": order, "theta": theta}).items():
        if value is not None and name not in _OWN_OPTIONS[kind]:
            hint = f"Give ef.{kind} a degree instead." if name == "order" else "Leave it out."
            raise InputError(f"{name}={value!r} has no meaning for a {kind} problem. {hint}")
    tolerance, adapt, cell_limit = (v if v is None else number(v, k, above=0) for k, v in positive.items())
    control = StepControl(t_end or 0.0, dt, cfl, unsafe)
    if scheme is None and theta is not None:
        scheme = f"{kind.lower()}-theta"
    row = select_scheme(CATALOGUE, problem, scheme, order)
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

    mesh, degree = problem.mesh, problem.degree
    space = copy.copy(mesh.internal.cache.get(("elements", degree), lambda: ElementSpace(mesh, degree)))
    space.mesh = mesh  # the cache is shared with meshes that have other names and data
    key = ("elements", lumped, inflow)
    system = problem.cache.get(key, lambda: System(problem, space, bool(lumped), inflow))
    if isinstance(problem, Heat):
        return HeatRun(system, row.name, control, solver, theta, tolerance)
    if not isinstance(problem, Poisson):
        return WaveRun(system, row.name, control, solver, theta)
    if system.varies:
        raise InputError("The data of a Poisson problem depend on t, but it is steady. Use ef.Heat.")
    if adapt is None and cell_limit is not None:
        raise InputError("max_cells bounds adaptive refinement. Give adapt= too.")

    def solve(on: ElementSpace) -> SteadyRun:
        """Solve on the problem's own space, or on a refinement of it."""
        control.warnings.clear()  # those of coarser meshes do not concern this solution
        discrete = system if on is system.space else System(problem, on, bool(lumped), inflow)
        return SteadyRun(discrete, row.name, control, solver)

    return solve(system.space) if adapt is None else solve_adaptively(system.space, solve, adapt, cell_limit)


def _theta(row: Scheme, theta: Any) -> float | None:
    """Return the weight of the new time level, or None for a scheme that is not a theta method."""
    if "theta" in row.options:
        return 0.5 if theta is None else checked_theta(theta)
    if theta is not None:
        raise InputError(f"{row.name} takes no theta. Name the scheme heat-theta or wave-theta with it.")
    return _THETA.get(row.name)
