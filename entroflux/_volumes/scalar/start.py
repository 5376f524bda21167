"""The entry point of scalar finite volumes: it checks the options and composes a run."""

from typing import Any

from ..._core import Indices, InputError, unknown_name
from ..._core.mpi import Communicator
from ..._problems.laws import Law
from ..._problems.scheme import find_scheme
from ..._time.control import MIN_STEPS, StepControl
from ..._time.run import Run
from ..._time.run_data import run_data
from ..parallel.subdomain import Subdomain
from .catalogue import CATALOGUE
from .entropy import EntropyResidual
from .explicit import ExplicitRun
from .grid import GridStepper, can_split
from .grid_subdomain import GridSubdomain
from .operator import SpatialOperator
from .ranks import OnRanks, sample_faces
from .schedules import GlobalSteps, LocalSteps, plan_levels
from .stepper import Stepper
from .unstructured import DEFAULT_CFL, MeshStepper

_WORTH_LOCAL_STEPS = 3.0  # times less work; a smaller saving does not repay the set-up and the overhead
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
    """Start a run of order 2, or of order 1 if a scheme is named. Split it among `comm` if it can be.

    Parameters
    ----------
    dt, cfl : a fixed step, or the share of the stability limit that each step takes.
    steady : find the state that the solution tends to.
    local_steps : let large cells take longer steps than small ones. By default, if it pays.
    entropy : measure the Kruzhkov entropy residual.
    unsafe : allow a step past the stability limit.
    """
    row = find_scheme(CATALOGUE, scheme or "godunov", problem)
    if row is None:
        raise unknown_name("scheme", scheme, (name for row in CATALOGUE for name in row.names))
    if order is None:
        order = 1 if scheme or steady else 2
    if isinstance(order, bool) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    control = StepControl(t_end or 0.0, dt, cfl, unsafe)
    if steady or row.name == "implicit-godunov":
        refused: dict[str, Any] = {"order=2": order == 2, "local_steps": local_steps, "entropy": entropy}
        if steady:
            other = row.name not in ("godunov", "implicit-godunov")
            refused |= {"t_end": t_end is not None, "dt": dt, "cfl": cfl, f"scheme={row.name!r}": other}
        return _start_implicit(problem, control, steady, refused)
    if control.cfl and control.cfl > 1 and not unsafe:
        raise InputError(
            f'cfl = {cfl:g} is past the stability limit 1. Lower it, or use scheme="implicit-godunov".'
        )
    if order == 2 and row.name == "lax-friedrichs":
        raise InputError('lax-friedrichs is of order 1 only. For order 2 use scheme="rusanov".')

    run_data(problem).thin_only = scheme is not None
    grid = problem.mesh.internal.grid
    on_grid = can_split(problem) and not (scheme or dt or entropy or local_steps)
    shares = grid.shape[-1] if grid and on_grid else problem.mesh.n_cells
    couples_cells = not all(function.is_local for function in problem.parsed.source.functions())
    if comm and (entropy or couples_cells or not problem.parsed.diffusion.is_zero or shares < comm.size):
        comm = None
    if not on_grid:
        return _start_on_mesh(problem, control, int(order), row.name, comm, local_steps, entropy)
    subdomain = GridSubdomain(problem.mesh, comm, sample_faces(problem))
    stepper = GridStepper(problem, int(order), control.t_end, subdomain)
    return ExplicitRun(problem, OnRanks(stepper, problem, None, comm) if comm else stepper, control, row.name)


def compose(
    problem: Law,
    control: StepControl,
    order: int,
    scheme: str,
    comm: Communicator | None = None,
    levels: Indices | None = None,
) -> tuple[Stepper, MeshStepper]:
    """Compose the stepper for any mesh out of its parts. Return it, and the update at its core."""
    subdomain = Subdomain(problem.mesh, order, levels, comm, sample_faces(problem) if comm else None)
    operator = SpatialOperator(problem, subdomain.layout, control.t_end, scheme)
    cfl = control.cfl or DEFAULT_CFL[order]
    schedule = GlobalSteps(subdomain) if levels is None else LocalSteps(subdomain, levels, cfl)
    update = MeshStepper(operator, order, subdomain, schedule)
    stepper = OnRanks(update, problem, operator, comm) if comm else update
    if not problem.parsed.diffusion.is_zero:
        from .diffusion.stepper import WithDiffusion  # SciPy's sparse matrices are slow to import

        return WithDiffusion(stepper, problem, control.t_end), update
    return stepper, update


def _start_on_mesh(
    problem: Law,
    control: StepControl,
    order: int,
    scheme: str,
    comm: Communicator | None,
    local_steps: bool | None,
    entropy: bool,
) -> Run:
    """Start with global steps, and change to local ones if they are asked for or pay."""
    stepper, update = compose(problem, control, order, scheme, comm)
    run, operator = ExplicitRun(problem, stepper, control, scheme), update.operator
    run.operator = operator
    if entropy:
        run.entropy = EntropyResidual(update, run.state_range.analysed)
    obstacle = _obstacle_to_local_steps(operator, control, entropy)
    if comm:  # a table of the flux may come out differently on each rank
        obstacle = next(filter(None, comm.allgather(obstacle)), None)
    if local_steps and obstacle:
        raise InputError(f"Local time steps do not work with {obstacle}. Leave local_steps out.")
    is_long = problem.mesh.n_cells * control.t_end > _WORTH_PLANNING * run.cfl * run.limits.stable_dt
    if local_steps or (local_steps is None and is_long and not obstacle and not operator.fluxes.varies):
        rate = run.ordering.cells_to_mesh(operator.rate)
        levels, saving = plan_levels(problem.mesh, rate, control.t_end / MIN_STEPS / run.cfl)
        if saving > (1 if local_steps else _WORTH_LOCAL_STEPS):
            stepper, _ = compose(problem, control, order, scheme, comm, levels)
            return ExplicitRun(problem, stepper, control, scheme)
    return run


def _start_implicit(problem: Law, control: StepControl, steady: bool, refused: dict[str, Any]) -> Run:
    """Start an implicit or steady run, unless one of the options `refused` is set."""
    from .implicit.run import ImplicitRun
    from .implicit.steady import SteadyRun

    if option := next((name for name, given in refused.items() if given), None):
        raise InputError(
            f"{'A steady state is found by' if steady else 'This scheme takes'} implicit Godunov steps "
            f"of order 1, which do not go with {option}. Leave it out."
        )
    return SteadyRun(problem) if steady else ImplicitRun(problem, control)


def _obstacle_to_local_steps(operator: SpatialOperator, control: StepControl, entropy: bool) -> str | None:
    """Return what needs all cells to be at one time, if anything does."""
    obstacles: dict[str, Any] = {
        "a fixed dt": control.dt,
        "the entropy residual": entropy,
        "diffusion": not operator.problem.parsed.diffusion.is_zero,
        "a source that depends on u": operator.sources.nonlinear,
        "a flux by region": operator.interfaces,
        "a flux in which u and x do not separate": len(operator.flux.face_params),
        "lax-friedrichs": operator.scheme == "lax-friedrichs",
    }
    return next((name for name, holds in obstacles.items() if holds), None)
