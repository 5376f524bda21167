"""Chooses how a conservation law is solved by finite volumes."""

from typing import Any, NamedTuple

from ..._core.errors import InputError, unknown_name
from ..._core.mpi import Communicator
from ..._core.types import Indices
from ..._problems.laws import Law
from ..._problems.scheme import dt_or_cfl, find
from ..._time.run import Run
from ..geometry.layout import Layout, plain_layout
from .catalogue import CATALOGUE
from .entropy import EntropyResidual
from .explicit import ExplicitRun
from .grid import GridStepper, splits
from .local import LocalStepper, plan_levels
from .operator import SpatialOperator
from .stepper import LEAST_STEPS
from .unstructured import MeshStepper

_WORTH_LOCAL_STEPS = 3.0  # times less work
_WORTH_PLANNING = 3e6  # cell updates; fewer take no time anyway


def start(
    problem: Law,
    t_end: float | None,
    comm: Communicator | None = None,
    *,
    order: int | None = None,
    scheme: str | None = None,
    dt: float | None = None,
    cfl: float | None = None,
    steady: bool = False,
    local_steps: bool | None = None,
    entropy: bool = False,
    unsafe: bool = False,
) -> Run:
    """A run of order 2, or of order 1 if a scheme is named. It is split among a `comm` if it can be.

    Parameters
    ----------
    dt, cfl : a fixed step, or the share of the stability limit that each step takes.
    steady : find the state that the solution tends to.
    local_steps : let large cells take longer steps than small ones. By default, if it pays.
    entropy : measure the Kruzhkov entropy residual.
    unsafe : allow a step past the stability limit.
    """
    row = find(CATALOGUE, scheme or "godunov", problem)
    if row is None:
        raise unknown_name("scheme", scheme, (name for row in CATALOGUE for name in row.names))
    order = (1 if scheme or steady else 2) if order is None else order
    if isinstance(order, bool) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    dt, cfl = dt_or_cfl(dt, cfl)
    if steady or row.name == "implicit-godunov":
        refused = {"order=2": order == 2, "local_steps": local_steps, "entropy": entropy}
        return _implicit(problem, t_end, row.name if scheme else None, dt, cfl, steady, refused)
    assert t_end is not None
    if cfl and cfl > 1 and not unsafe:
        raise InputError(
            f'cfl = {cfl:g} is past the stability limit 1. Lower it, or use scheme="implicit-godunov".'
        )
    if order == 2 and row.name == "lax-friedrichs":
        raise InputError('lax-friedrichs is of order 1 only. For order 2 use scheme="rusanov".')

    on_grid = splits(problem) and not (scheme or dt or entropy or local_steps)
    settings = _Settings(int(order), t_end, row.name, dt, cfl, unsafe)
    run, operator = _explicit(problem, settings, on_grid, None if entropy else comm)
    if operator is None:
        return run
    if entropy:
        assert isinstance(run.stepper, MeshStepper)
        run.entropy = EntropyResidual(run.stepper, run.state_range.table)
    obstacle = _against_local_steps(operator, dt, entropy)
    if run.ownership:  # a table of the flux may come out differently on each rank
        obstacle = next(filter(None, run.ownership.comm.allgather(obstacle)), None)
    if local_steps and obstacle:
        raise InputError(f"Local time steps do not work with {obstacle}. Leave local_steps out.")
    long = problem.mesh.n_cells * t_end > _WORTH_PLANNING * run.cfl * run.stepper.limit
    if local_steps or (local_steps is None and long and not obstacle and not operator.fluxes.varies):
        levels, saving = plan_levels(
            problem.mesh, run.in_user_order(operator.rate), t_end / LEAST_STEPS / run.cfl
        )
        if saving > (1 if local_steps else _WORTH_LOCAL_STEPS):
            return _explicit(problem, settings, on_grid, comm, levels)[0]
    return run


class _Settings(NamedTuple):
    order: int
    t_end: float
    scheme: str
    dt: float | None
    cfl: float | None
    unsafe: bool


def _explicit(
    problem: Law, settings: _Settings, on_grid: bool, comm: Communicator | None, levels: Indices | None = None
) -> tuple[ExplicitRun, SpatialOperator | None]:
    """An explicit run, and unless it is on a grid, the operator of this rank's cells."""
    order, t_end, rule = settings[:3]
    if comm and problem.parsed.diffusion.is_zero:
        from .parallel.run import SplitRun, goes_round, split_stepper

        if goes_round(problem, on_grid, comm):
            split = split_stepper(problem, order, t_end, rule, on_grid, comm, levels)
            return SplitRun(problem, split, *settings[1:]), getattr(split.share, "operator", None)
    if on_grid:
        return ExplicitRun(problem, GridStepper(problem, order, t_end), *settings[1:]), None
    kinds: tuple[type[MeshStepper], type[ExplicitRun]] = MeshStepper, ExplicitRun
    layout = plain_layout(problem.mesh)
    if levels is not None:
        kinds = LocalStepper, ExplicitRun
        layout = problem.cache.get(
            ("levels", hash(levels.tobytes())), lambda: Layout(problem.mesh, levels=levels)
        )
    elif not problem.parsed.diffusion.is_zero:
        from .diffusion.run import DiffusiveRun
        from .diffusion.stepper import DiffusiveStepper

        kinds = DiffusiveStepper, DiffusiveRun
    operator = SpatialOperator(problem, layout, t_end, rule)
    return kinds[1](problem, kinds[0](operator, order), *settings[1:]), operator


def _implicit(
    problem: Law,
    t_end: float | None,
    scheme: str | None,
    dt: float | None,
    cfl: float | None,
    steady: bool,
    refused: dict[str, Any],
) -> Run:
    from .implicit.run import ImplicitRun, SteadyRun

    if steady:
        other = scheme not in (None, "godunov", "implicit-godunov")
        refused |= {"t_end": t_end is not None, "dt": dt, "cfl": cfl, f"scheme={scheme!r}": other}
    for option, given in refused.items():
        if given:
            raise InputError(
                f"{'A steady state is found by' if steady else 'This scheme takes'} implicit Godunov steps "
                f"of order 1, which do not go with {option}. Leave it out."
            )
    return SteadyRun(problem) if t_end is None else ImplicitRun(problem, t_end, dt, cfl)


def _against_local_steps(operator: SpatialOperator, dt: float | None, entropy: bool) -> str | None:
    """What needs all cells to be at one time, if anything does."""
    reasons: dict[str, Any] = {
        "a fixed dt": dt,
        "the entropy residual": entropy,
        "diffusion": not operator.problem.parsed.diffusion.is_zero,
        "a source that depends on u": operator.sources.nonlinear,
        "a flux by region": operator.interfaces,
        "a flux in which u and x do not separate": len(operator.flux.face_params),
        "lax-friedrichs": operator.rule == "lax-friedrichs",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)
