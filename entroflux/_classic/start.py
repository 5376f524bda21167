"""The entry point for the named schemes on grids."""

from typing import Any

from .._core import InputError
from .._problems.laws import Transport
from .._problems.scheme import Scheme, find_scheme, select_scheme
from .._time.run import Run
from . import characteristics, hypotheses
from .catalogue import CATALOGUE, LAWS
from .conservation import ConservationRun
from .methods import build, parse_name, require_options
from .refusals import SchemeControl
from .tartar import ShiftedRun

# Finite volumes and finite elements have these schemes too, on any mesh. Only the first two are the
# same formulas there. They are compiled, and stay here only to be run beyond their limit.
_COMPILED = ("godunov", "engquist-osher")
_IN_VOLUMES = (*_COMPILED, "rusanov", "lax-friedrichs")
_IN_ELEMENTS = ("explicit-euler", "implicit-euler", "crank-nicolson", "heat-theta", "leapfrog", "wave-theta")
_STEP_OPTIONS = ("dt", "cfl", "unsafe")


def takes(problem: Any, scheme: Any, **options: Any) -> bool:
    """Tell whether the grid code should run `scheme`.

    It runs a scheme that another method has too only if the problem and the options suit it.
    """
    row = find_scheme(CATALOGUE, parse_name(scheme, {})[0], problem) if isinstance(scheme, str) else None
    if row is None or (row.name in _COMPILED and not options.get("unsafe")):
        return False
    if row.name not in _IN_VOLUMES + _IN_ELEMENTS:
        return True
    foreign_options = set(options) - {*_STEP_OPTIONS, "order", "entropy", *row.options}
    if foreign_options or options.get("order", row.order) != row.order:
        return False
    if row.name in _IN_ELEMENTS:
        from .differences import data_vary, why_unsupported  # loads SciPy's sparse solvers

        if "Heat" in row.problems and data_vary(problem) and not options.keys() & {"dt", "cfl"}:
            return False  # finite elements choose steps that land on jumps in the data
        return problem.velocity is None and why_unsupported(problem) is None
    reason = hypotheses.why_unsupported(problem, row.name, build(row.name))
    return not (reason or hypotheses.velocity_varies(problem) or hypotheses.why_boundary_unproved(problem))


def start(problem: Any, t_end: float | None, *, scheme: str, **options: Any) -> Run:
    """Return a run of the named scheme. `options` are dt, cfl, unsafe, entropy and the scheme's own."""
    scheme, options = parse_name(scheme, options)
    row = select_scheme(CATALOGUE, problem, scheme, options.pop("order", None))
    step_options = {name: options.pop(name) for name in _STEP_OPTIONS if name in options}
    control = SchemeControl(row.name, t_end or 0.0, **step_options)
    if "Poisson" in row.problems and (control.dt or control.cfl):
        raise InputError("Poisson's equation is steady: leave dt and cfl out.")
    if "Poisson" not in row.problems and t_end is None:
        raise InputError(f"A {type(problem).__name__} evolves in time: give t_end.")
    return (_start_law if row in LAWS else _start_differences)(problem, row, control, options)


def _refuse(row: Scheme, reason: str | None) -> None:
    """Raise InputError if there is a `reason` why the scheme cannot run at all."""
    if reason:
        advice = "Leave scheme= out: the default method takes this problem."
        raise InputError(f"The scheme {row.name!r} {reason}. {advice}")


def _start_law(problem: Any, row: Scheme, control: SchemeControl, options: dict[str, Any]) -> Run:
    """Return the run for a conservation law or for transport."""
    if row.name == "characteristics":
        require_options(row, options, *_STEP_OPTIONS)
        _refuse(row, characteristics.why_unsupported(problem))
        linear = isinstance(problem, Transport)
        return (characteristics.TransportRun if linear else characteristics.NonlinearRun)(problem, control)
    entropy = bool(options.pop("entropy", False))
    if row.name == "convection-diffusion":
        require_options(row, options, *_STEP_OPTIONS)
        options["diffusion"] = problem.parsed.diffusion.constant
    method = build(row.name, control.unsafe, **options)
    _refuse(row, hypotheses.why_unsupported(problem, row.name, method))
    if row.name == "tartar-shift":
        return ShiftedRun(problem, method, control, entropy, shift=options.get("shift"))
    return ConservationRun(problem, method, control, entropy)


def _start_differences(problem: Any, row: Scheme, control: SchemeControl, options: dict[str, Any]) -> Run:
    """Return the finite-difference run for Poisson's equation, heat or waves."""
    from . import differences, heat, poisson, wave  # these load SciPy's sparse solvers

    require_options(row, options, *_STEP_OPTIONS)
    _refuse(row, differences.why_unsupported(problem))
    if "Poisson" in row.problems:
        return poisson.PoissonRun(problem, control, **options)
    if "Heat" in row.problems:
        return heat.HeatRun(problem, control, **options)
    if row.name == "wave-split-upwind":
        return wave.SplitRun(problem, control)
    return wave.ThreeLevelRun(problem, control, **options)
