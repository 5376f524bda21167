"""`entroflux.solve` for a FiPy equation: by the compiled loop if every term allows it, else by FiPy's."""

import math
from typing import Any

import numpy as np
from fipy import CellVariable, Variable
from fipy.terms.term import Term

from .._core import Array, Floats, InputError
from .._problems.laws import Law
from .._results.report import Report
from .._time.control import StepControl
from .._time.run import Run
from .._time.run_data import for_new_run
from .._volumes.scalar import start as volumes
from ._assembly import Assembly, assembly_of, overridden
from ._boundary import SharedBoundary
from ._diffusion import DiffusionOperator
from ._fipy_internals import acts_on, single_terms
from ._fipy_run import FiPyRun
from ._flux_sum import ROUND_OFF
from ._parse import ParsedEquation, check_time, check_variable
from ._step_data import Horizon


def start(
    equation: Term,
    t_end: float | None,
    *,
    var: CellVariable | None = None,
    order: int | None = None,
    scheme: str | None = None,
    dt: float | None = None,
    cfl: float | None = None,
    time: Variable | None = None,
    solver: Any = None,
    sweeps: int = 1,
    local_steps: bool | None = None,
    entropy: bool = False,
    unsafe: bool = False,
) -> Run:
    """Start a run from the present values of the variables, which it updates. Without `t_end` it is steady.

    Parameters
    ----------
    var : the variable, unless the terms name theirs.
    order, scheme : in place of those of the terms.
    time : a FiPy variable that the equation's coefficients are computed from. It is kept at t.
    solver, sweeps : the FiPy solver, and how often each step is swept.
    dt, cfl, local_steps, entropy, unsafe : as for a `ConservationLaw`.
    """
    variables = _variables(equation, var)
    assemblies = [assembly_of(single, v) for single in equation._uncoupledTerms for v in variables]
    if (order is not None or scheme is not None) and not any(a.parsed.fluxes for a in assemblies):
        raise InputError(f"order={order!r} and scheme={scheme!r} are for a GodunovTerm, but there is none.")
    check_time(time)
    is_transient = any(a.parsed.transients for a in assemblies)
    if is_transient and t_end is None:
        raise InputError(
            "The equation has a TransientTerm. Say how far to go: ef.solve(eq, var=u, t_end=1.0)."
        )
    if not is_transient and t_end is not None:
        raise InputError(f"The equation has no TransientTerm, so t_end={t_end:g} does nothing. Leave it out.")
    clocks = [c for c in (time, *(a.parsed.time for a in assemblies)) if c is not None]
    overrides = {"order": order, "scheme": scheme, "unsafe": unsafe}
    needs_fipy = {"coupled equations": len(assemblies) > 1, "no TransientTerm": not is_transient}
    needs_fipy |= {"solver=": bool(solver), "sweeps=": sweeps != 1, "time=": bool(clocks)}
    first = assemblies[0]
    for assembly in assemblies:
        assembly.parsed.horizon = Horizon(t_end or 0.0)
    obstacle = next(filter(needs_fipy.get, needs_fipy), None) or _obstacle_to_compiling(first.parsed)
    if obstacle is None:
        with overridden(assemblies, overrides):
            order, name = first.method()
        # The default scheme stays unnamed, since a named scheme keeps a grid from its faster, split steps.
        scheme = name if scheme or first.parsed.option("scheme") else None
        options: dict[str, Any] = {"dt": dt, "cfl": cfl, "local_steps": local_steps, "entropy": entropy}
        options |= {"order": order, "scheme": scheme, "unsafe": unsafe}
        law = for_new_run(_as_law(first.parsed), t_end or 0.0)
        return CompiledRun(volumes.start(law, t_end, **options), first)

    if local_steps or entropy:
        raise InputError(
            f"{'entropy' if entropy else 'local_steps'}=True needs the compiled loop, which is ruled out by "
            f"{obstacle}. Leave it out, or state the problem as a ConservationLaw."
        )
    control = StepControl(t_end or 0.0, dt, cfl, unsafe)
    return FiPyRun(equation, variables, assemblies, control, overrides, clocks, solver, sweeps, obstacle)


def _variables(equation: Term, var: Any) -> list[CellVariable]:
    """Return the variables to solve for: `var`, or else those that the terms name."""
    coupled = len(equation._uncoupledTerms) > 1
    if coupled and var is not None:
        raise InputError("The terms of coupled equations name their variables. Leave var= out.")
    if var is None and equation.var is None:
        raise InputError("Say which variable to solve for: ef.solve(eq, var=u, t_end=1.0).")
    variables = list(equation._vars) if coupled else [equation.var if var is None else var]
    for variable in variables:
        check_variable(variable)
    if not any(acts_on(term, variables[0]) for term in single_terms(equation)):
        raise InputError(f"No term of the equation is for the variable {variables[0]!r:.60}. Check var=.")
    return variables


def _obstacle_to_compiling(parsed: ParsedEquation) -> str | None:
    """Name what keeps the equation from being a `ConservationLaw`; return None if nothing does."""
    if parsed.foreign:
        return f"FiPy's {type(parsed.foreign[0]).__name__}"
    if parsed.var.constraints:
        return "constrained cells"
    if parsed.snapshot().depends_on(parsed.var, parsed.var.old):
        return "a FiPy variable that is computed from the solution"
    if parsed.diffusions:
        diffusion = DiffusionOperator(SharedBoundary(parsed), parsed.diffusions[0].coeff)
        factor = _diffusion_factor(parsed)
        if len(parsed.diffusions) > 1 or diffusion.k is None or diffusion.boundary_varies or factor <= 0:
            return "this form of diffusion"
        if factor != 1 and not isinstance(diffusion.k, int | float | np.ndarray):
            return "a factor of a diffusion that is not a number"
    return None


def _diffusion_factor(parsed: ParsedEquation) -> float:
    """Return the factor of the first diffusion term on the right side of the law; 1 if within round-off."""
    factor = -parsed.sign() * float(parsed.diffusions[0]._scale)
    return 1.0 if math.isclose(factor, 1, rel_tol=ROUND_OFF) else factor


def _as_law(parsed: ParsedEquation) -> Law:
    """Return the whole equation as one law, which starts from the variable's present values."""
    u = np.array(parsed.var.numericValue)
    boundary = SharedBoundary(parsed)
    data: dict[str, Any] = {"source": parsed.source(u), "capacity": parsed.positive_capacity()}
    if parsed.diffusions:
        coeff, factor = parsed.diffusions[0].coeff, _diffusion_factor(parsed)
        diffusion = DiffusionOperator(boundary, coeff if factor == 1 else factor * np.array(coeff))
        if not diffusion.vanishes:
            return parsed.law(u, diffusion.patches(u, 0.0), diffusion=diffusion.k, **data)
    return parsed.law(u, boundary.for_flux(), **data)


class CompiledRun(Run):
    """The finite-volume `run` of an equation's law, which keeps the FiPy variable up to date."""

    def __init__(self, run: Run, assembly: Assembly) -> None:
        self._run, self._assembly = run, assembly
        self.space = run.space

    def step(self, until: float) -> None:
        self._run.t = self.t
        self._run.step(until)
        self.t, self.steps = self._run.t, self._run.steps

    def fields(self) -> dict[str, Floats]:
        """Return the values, and copy them to the variable, so that FiPy's loop could go on from here."""
        fields, var = self._run.fields(), self._assembly.var
        var.value = fields["u"].copy()
        if var.old is not var:
            var.updateOld()
        self._assembly.clock.set(self.t)
        return fields

    def total_capacity(self) -> float:
        return self._run.total_capacity()

    def monitors(self) -> dict[str, float]:
        return self._run.monitors()

    def report(self) -> Report:
        self.fields()  # updates the variable
        return Report("FiPy equation by finite volumes", route="compiled", **dict(self._run.report()))

    def state(self) -> dict[str, Array]:
        return self._run.state()

    def restore(self, state: dict[str, Array]) -> None:
        self._run.t, self._run.steps = self.t, self.steps
        self._run.restore(state)
