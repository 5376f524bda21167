"""`entroflux.solve` for a FiPy equation: by the compiled loop if every term allows it, else by FiPy's."""

from typing import Any

import numpy as np
from fipy import CellVariable, Variable
from fipy.terms.term import Term

from .._core.errors import InputError
from .._core.types import Array, Floats
from .._problems.laws import Law
from .._problems.scheme import dt_or_cfl
from .._results.report import Report
from .._time.run import Run
from .._volumes.scalar import start as volumes
from ._assembly import Assembly, assembly_of
from ._boundary import Conditions
from ._diffusion import Spreading
from ._fipy import leaves
from ._law import check_time, check_variable
from ._loop import FiPyRun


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
    """A run from the present values of the variables, which it updates. Without `t_end`, a steady one.

    Parameters
    ----------
    var : the variable, unless the terms name theirs.
    order, scheme : in place of those of the terms.
    time : a FiPy variable that the equation's coefficients are computed from. It is kept at t.
    solver, sweeps : the FiPy solver, and how often each step is swept.
    dt, cfl, local_steps, entropy, unsafe : as for a `ConservationLaw`.
    """
    variables = _variables(equation, var)
    parts = equation._uncoupledTerms
    assemblies = [assembly_of(part, v) for part in parts for v in variables]
    if (order is not None or scheme is not None) and not any(a.reading.fluxes for a in assemblies):
        raise InputError(f"order={order!r} and scheme={scheme!r} are for a GodunovTerm, but there is none.")
    check_time(time)
    if (t_end is None) == any(a.reading.transients for a in assemblies):
        raise InputError(
            "The equation has a TransientTerm. Say how far to go: ef.solve(eq, var=u, t_end=1.0)."
            if t_end is None
            else f"The equation has no TransientTerm, so t_end={t_end:g} does nothing. Leave it out."
        )
    clocks = [c for c in (time, *(a.reading.time for a in assemblies)) if c is not None]
    overrides = {"order": order, "scheme": scheme, "unsafe": unsafe}
    reasons = {"coupled equations": len(parts) > 1, "no TransientTerm": t_end is None, "solver=": solver}
    reasons |= {"sweeps=": sweeps != 1, "time=": clocks}
    assembly = assemblies[0]
    obstacle = next((name for name, holds in reasons.items() if holds), None) or _obstacle(assembly)
    if obstacle is None:
        with assembly.overridden(overrides):
            order, scheme = assembly.method()
        # A scheme that is named keeps a grid from its faster, split steps.
        named = scheme != "godunov" or overrides["scheme"] or assembly.reading.option("scheme")
        options: dict[str, Any] = {"dt": dt, "cfl": cfl, "local_steps": local_steps, "entropy": entropy}
        run = volumes.start(
            _law(assembly), t_end, order=order, scheme=scheme if named else None, unsafe=unsafe, **options
        )
        return CompiledRun(run, assembly)

    if local_steps or entropy:
        raise InputError(
            f"{'entropy' if entropy else 'local_steps'}=True needs the compiled loop, which is ruled out by "
            f"{obstacle}. Leave it out, or state the problem as a ConservationLaw."
        )
    dt, cfl = dt_or_cfl(dt, cfl)
    if isinstance(sweeps, bool) or not isinstance(sweeps, int | np.integer) or sweeps < 1:
        raise InputError(f"sweeps must be a whole number from 1 up, not {sweeps!r}.")
    if sweeps > 1 and t_end is not None and any(v.old is v for v in variables):
        raise InputError(
            f"Each of {sweeps} sweeps would take a new step. Make the variables with hasOld=True."
        )
    return FiPyRun(
        equation, variables, assemblies, t_end, obstacle, overrides, dt, cfl, clocks, solver, sweeps
    )


def _variables(equation: Term, var: Any) -> list[CellVariable]:
    coupled = len(equation._uncoupledTerms) > 1
    if coupled and var is not None:
        raise InputError("The terms of coupled equations name their variables. Leave var= out.")
    if var is None and equation.var is None:
        raise InputError("Say which variable to solve for: ef.solve(eq, var=u, t_end=1.0).")
    variables = list(equation._vars) if coupled else [equation.var if var is None else var]
    for variable in variables:
        check_variable(variable)
    if not any(term.var is None or term.var is variables[0] for term in leaves(equation)):
        raise InputError(f"No term of the equation is for the variable {variables[0]!r:.60}. Check var=.")
    return variables


def _obstacle(assembly: Assembly) -> str | None:
    """What keeps the equation from being a `ConservationLaw`, if anything does."""
    reading = assembly.reading
    if reading.foreign:
        return f"FiPy's {type(reading.foreign[0]).__name__}"
    if assembly.var.constraints:
        return "constrained cells"
    if reading.snapshot().follows([assembly.var, assembly.var.old]):
        return "a FiPy variable that is computed from the solution"
    if reading.diffusions:
        term = reading.diffusions[0]
        spreading = Spreading(reading, Conditions(reading), term.coeff)
        weight = -reading.sign() * float(term._scale)
        if len(reading.diffusions) > 1 or spreading.k is None or spreading.drifts or weight <= 0:
            return "this form of diffusion"
        if weight != 1 and not isinstance(spreading.k, int | float | np.ndarray):
            return "a factor of a diffusion that is not a number"
    return None


def _law(assembly: Assembly) -> Law:
    reading = assembly.reading
    u, conditions = np.array(assembly.var.numericValue), Conditions(reading)
    data: dict[str, Any] = {"source": reading.source(u), "capacity": reading.positive_capacity()}
    if reading.diffusions:
        term = reading.diffusions[0]
        weight = -reading.sign() * float(term._scale)
        spreading = Spreading(
            reading, conditions, term.coeff if weight == 1 else weight * np.array(term.coeff)
        )
        if not spreading.vanishes:
            return reading.law(u, spreading.patches(u, 0.0), diffusion=spreading.k, **data)
    return reading.law(u, conditions.for_flux(), **data)


class CompiledRun(Run):
    """The run of a law, which copies its values to the variable whenever they are looked at."""

    def __init__(self, run: Run, assembly: Assembly) -> None:
        self._run, self._assembly, self.space = run, assembly, run.space

    def step(self, until: float) -> None:
        self._run.t = self.t
        self._run.step(until)
        self.t, self.steps = self._run.t, self._run.steps

    def fields(self) -> dict[str, Floats]:
        fields, var = self._run.fields(), self._assembly.var
        var.value = fields["u"].copy()
        if var.old is not var:
            var.updateOld()
        self._assembly.clock.set(self.t)
        return fields

    def monitors(self) -> dict[str, float]:
        return self._run.monitors()

    def report(self) -> Report:
        self.fields()
        entries = dict(self._run.report())
        return Report("FiPy equation by finite volumes", route="compiled", **entries)

    def state(self) -> dict[str, Array]:
        return self._run.state()

    def restore(self, state: dict[str, Array]) -> None:
        self._run.t, self._run.steps = self.t, self.steps
        self._run.restore(state)
