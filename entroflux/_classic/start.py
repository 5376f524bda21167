"""The entry point for the named schemes on grids."""

from typing import Any

from .._core.errors import InputError, unknown_name
from .._problems.scheme import Scheme, find, select
from .._time.run import Run
from . import characteristics, hypotheses
from .catalogue import CATALOGUE, LAWS
from .conservation import ConservationRun
from .methods import build, spelt_out
from .stepping import Stepping
from .tartar import ShiftedRun

# Finite volumes and finite elements have these schemes too, on any mesh. Only the first two are the
# same formulas there. They are compiled, and stay here only to be run beyond their limit.
_COMPILED = ("godunov", "engquist-osher")
_IN_VOLUMES = (*_COMPILED, "rusanov", "lax-friedrichs")
_IN_ELEMENTS = ("explicit-euler", "implicit-euler", "crank-nicolson", "heat-theta", "leapfrog", "wave-theta")
_STEPPING = ("dt", "cfl", "unsafe")


def takes(problem: Any, scheme: Any, **options: Any) -> bool:
    """Whether `scheme` is one for this room; for a name that others share, whether the problem suits it."""
    row = find(CATALOGUE, spelt_out(scheme, {})[0], problem) if isinstance(scheme, str) else None
    if row is None:
        return False
    if row.name not in _IN_VOLUMES + _IN_ELEMENTS:
        return True
    if row.name in _COMPILED and not options.get("unsafe"):
        return False
    if (
        set(options) - {*_STEPPING, "order", "entropy", *row.options}
        or options.get("order", row.order) != row.order
    ):
        return False
    if row.name in _IN_ELEMENTS:
        from .nodes import data_vary, obstacle

        if "Heat" in row.problems and data_vary(problem) and not options.keys() & {"dt", "cfl"}:
            return False  # finite elements choose steps that follow the data
        return problem.velocity is None and obstacle(problem) is None
    constant = problem.parsed.velocity is None or problem.parsed.velocity.constant is not None
    return constant and not (
        hypotheses.obstacle(problem, row.name, build(row.name)) or hypotheses.closed_ends(problem)
    )


def start(problem: Any, t_end: float | None, *, scheme: str, **options: Any) -> Run:
    """Begin the scheme of that name. `options` are dt, cfl, unsafe, entropy and the scheme's own."""
    scheme, options = spelt_out(scheme, options)
    row = select(CATALOGUE, problem, scheme, options.pop("order", None))
    stepping = Stepping(row.name, **{name: options.pop(name) for name in _STEPPING if name in options})
    if "Poisson" in row.problems and (stepping.dt or stepping.cfl):
        raise InputError("Poisson's equation is steady: leave dt and cfl out.")
    if "Poisson" not in row.problems and t_end is None:
        raise InputError(f"A {type(problem).__name__} evolves in time: give t_end.")
    return (_law if row in LAWS else _second_order)(problem, t_end or 0.0, row, stepping, options)


def _refuse(row: Scheme, reason: str | None) -> None:
    if reason:
        raise InputError(
            f"The scheme {row.name!r} {reason}. Leave scheme= out: the default method takes this problem."
        )


def _only(row: Scheme, options: dict[str, Any]) -> None:
    for name in options:
        if name not in row.options:
            raise unknown_name(f"option for the scheme {row.name!r}:", name, (*row.options, *_STEPPING))


def _law(problem: Any, t_end: float, row: Scheme, stepping: Stepping, options: dict[str, Any]) -> Run:
    if row.name == "characteristics":
        _only(row, options)
        _refuse(row, characteristics.obstacle(problem))
        linear = hypotheses.is_transport(problem)
        return (characteristics.PathRun if linear else characteristics.LineRun)(problem, t_end, stepping)
    entropy = bool(options.pop("entropy", False))
    if row.name == "convection-diffusion":
        _only(row, options)
        options["diffusion"] = problem.parsed.diffusion.constant
    method = build(row.name, stepping.unsafe, **options)
    _refuse(row, hypotheses.obstacle(problem, row.name, method))
    if row.name == "tartar-shift":
        return ShiftedRun(problem, t_end, method, stepping, entropy, shift=options.get("shift"))
    return ConservationRun(problem, t_end, method, stepping, entropy)


def _second_order(
    problem: Any, t_end: float, row: Scheme, stepping: Stepping, options: dict[str, Any]
) -> Run:
    from . import heat, nodes, poisson, wave  # these load SciPy's sparse solvers

    _only(row, options)
    _refuse(row, nodes.obstacle(problem))
    if "Poisson" in row.problems:
        return poisson.PoissonRun(problem, row, **options)
    if "Heat" in row.problems:
        return heat.HeatRun(problem, t_end, row, stepping, **options)
    if row.name == "wave-split-upwind":
        return wave.SplitRun(problem, t_end, row, stepping)
    return wave.ThreeLevelRun(problem, t_end, row, stepping, **options)
