"""A run that steps an equation by FiPy's own `solve`."""

from dataclasses import dataclass
from typing import Any

import fipy
import numpy as np

from .._core import Array, Floats, InputError, SolverError, finite
from .._results.balance import total_variation
from .._results.report import Report
from .._results.space import CellSpace
from .._time.control import MIN_STEPS, StepControl, reciprocal
from .._time.run import Run
from ._assembly import Assembly, overridden
from ._change_detection import DataSnapshot
from ._checks import Checks
from ._explicit import Steps, TooLong
from ._fipy_internals import DirectSolver, single_terms, tighten_tolerance
from ._fipy_terms import FiPyTerms, has_unknown_limit
from ._step_data import Horizon, events_of

_MAX_SOURCE_GROWTH = 0.05  # the share by which a source may amplify a difference in u in one step: accuracy
_MAX_LAGGED_DECAY = 0.5  # the share that a source taken at the old state may damp: at 1 it overshoots
_DIFFERENCE = 1e-7  # of u in the difference quotient of a source: near the square root of round-off
_MAX_STEP_GROWTH = 2  # from one step to the next, so that a step just rejected is not tried again at once
_MIN_CUT = 1.1  # a rejected step shrinks at least by this factor, so that the retries end
_MAX_CUT = 8  # and at most by this, as the limit found in a step far too long is too strict
_MAX_SWEEPS = 200  # towards a steady state; an iteration that needs more hardly contracts
_STEADY = 1e-10  # the relative change in a sweep that counts as none: the tolerance of the linear solver
_SAFETY = 0.9  # the share of the limit of FiPy's explicit terms that an automatic step takes
_LOOSE_BOUND = 2  # off a grid, Gershgorin's bound on the step may be this many times too strict


@dataclass(eq=False, repr=False)
class FiPyRun(Run):
    """The run of `equation` by FiPy's `solve`. The report describes the first of the `variables`.

    Attributes
    ----------
    assemblies : one for each pair of a single equation and a variable.
    overrides : the order, scheme and unsafe that stand in for those of the terms.
    clocks : the FiPy variables to keep at t.
    solver, sweeps : the FiPy solver, or None for ours, and how often each step is solved.
    obstacle : what rules out the compiled loop.
    """

    equation: Any
    variables: list[fipy.CellVariable]
    assemblies: list[Assembly]
    control: StepControl
    overrides: dict[str, Any]
    clocks: list[fipy.Variable]
    solver: Any
    sweeps: int
    obstacle: str
    conserves_mass = False  # the report's mass has no defect, since FiPy's terms do not tell their outflow

    def __post_init__(self) -> None:
        self.steady = not any(assembly.parsed.transients for assembly in self.assemblies)
        self._check_options()
        self.solver = self.solver or DirectSolver()
        tighten_tolerance(self.solver)
        self.space = CellSpace(self.assemblies[0].parsed.mesh)
        u = finite(self._values()[0], self.space.points, "variable")
        self._initial_mass, self._initial_variation = self._mass_and_variation()
        self._range = float(u.min()), float(u.max())
        self._max_dt = self._max_courant = 0.0
        self._begin_step()
        self._fipy_terms = [FiPyTerms(assembly.parsed) for assembly in self.assemblies]
        self._checks = Checks(self.assemblies, self._fipy_terms[0], self.clocks, u)
        self._follow_data()
        self._next_dt = self.control.longest
        if self.steady:
            self._sweep_to_steady_state()

    def _check_options(self) -> None:
        """Refuse sweeps and steps that FiPy's loop cannot take safely."""
        sweeps, control = self.sweeps, self.control
        if isinstance(sweeps, bool) or not isinstance(sweeps, int | np.integer) or sweeps < 1:
            raise InputError(f"sweeps must be a whole number from 1 up, not {sweeps!r}.")
        if sweeps > 1 and not self.steady and any(v.old is v for v in self.variables):
            raise InputError(
                f"Each of {sweeps} sweeps would take a new step. Make the variables with hasOld=True."
            )
        explicit = [term for term in single_terms(self.equation) if has_unknown_limit(term)]
        if explicit and not control.dt and control.t_end:
            raise InputError(
                f"FiPy's {type(explicit[0]).__name__} has a stability limit of its own, unknown here. "
                "Give dt=, or use an implicit term."
            )
        if control.cfl and control.cfl > 1 and not control.unsafe:
            raise InputError(f"cfl = {control.cfl:g} is past the stability limit 1. Lower it, or give dt=.")

    def _follow_data(self) -> None:
        """Find the events in the data of our terms, and the longest step that follows those data."""
        control = self.control
        self._horizon = self.overrides["horizon"] = Horizon(control.t_end)
        control.longest = (
            control.t_end / MIN_STEPS
        )  # FiPy's terms have time scales that no wave speed tells of
        if control.t_end:
            found = [assembly.data() for assembly in self.assemblies]
            functions, patches = (
                [f for some, _ in found for f in some],
                [p for _, some in found for p in some],
            )
            control.events = self._horizon.events = events_of(
                self.space.mesh, functions, patches, control.t_end
            )
            control.longest = min(control.longest, control.events.longest)

    def _explicit_limit(self, left: float) -> float:
        """Return the step within which FiPy's explicit terms keep bounds. Refuse a fixed, unstable one."""
        control, shortest = self.control, np.inf
        for terms in self._fipy_terms:
            monotone, stable = terms.limits()
            shortest, dt = min(shortest, monotone), min(control.dt or 0.0, left)
            if dt > stable * (1 if self.space.mesh.internal.grid else _LOOSE_BOUND):
                detail = f", which FiPy's {type(terms.explicit[0]).__name__} sets"
                control.require_stable(self.t, dt, stable, detail, "Or use the implicit term.")
        return shortest

    def _values(self) -> Floats:
        """Return a copy of the values, as an array (variables, cells)."""
        return np.array([variable.numericValue for variable in self.variables])

    def _mass_and_variation(self) -> tuple[float, float]:
        """Return the integral and the total variation of the first variable."""
        u = self._values()[0]
        return float(u @ self.space.weights), total_variation(self.space.mesh, u)

    def _begin_step(self, values: Floats | None = None) -> None:
        """Make `values`, or else the present ones, the old values, and set all clocks to t."""
        for k, variable in enumerate(self.variables):
            if values is not None:
                variable.value = values[k]
            if variable.old is not variable:
                variable.updateOld()
        for clock in self.clocks:
            clock.value = self.t
        for assembly in self.assemblies:
            assembly.clock.set(self.t)

    def _sweep(self, dt: float | None) -> None:
        """Build and solve FiPy's linear system once."""
        var = None if len(self.variables) > 1 else self.variables[0]
        with overridden(self.assemblies, self.overrides):
            self.equation.solve(var=var, dt=dt, solver=self.solver)

    def _sweep_to_steady_state(self) -> None:
        """Sweep until no variable changes. Each sweep counts as a step."""
        for self.steps in range(1, _MAX_SWEEPS + 1):
            before = self._values()
            self._sweep(None)
            after = self._values()
            change = np.abs(after - before).max(axis=1)
            if (change <= _STEADY * np.abs(after).max(axis=1)).all():
                self._range = float(after[0].min()), float(after[0].max())
                return
        raise SolverError(
            f"The values still change by {change.max():.3g} after {_MAX_SWEEPS} sweeps. "
            "Add a TransientTerm and run to a late time."
        )

    def step(self, until: float) -> None:
        """Take one step. An automatic step that breaks the stability limit is retaken, shorter."""
        control = self.control
        until, share = control.next_stop(self.t, until), control.cfl or _SAFETY
        fipy_limit = self._explicit_limit(until - self.t)
        wanted = control.dt or min(self._next_dt, share * fipy_limit, *map(_source_limit, self.assemblies))
        before = self._values()
        cause = f"|u| reaches {np.abs(before).max():.6g}. If the solution blows up, stop sooner."
        while True:
            control.require_progress(self.t, wanted, cause)
            dt, end = control.next_step(self.t, wanted, until)
            try:
                for _ in range(self.sweeps):
                    self._sweep(dt)
                break
            except TooLong as error:
                if control.dt:
                    raise (SolverError if self.steps else InputError)(str(error)) from None
                self._begin_step(before)
                wanted = max(min(error.advised, dt / _MIN_CUT), dt / _MAX_CUT)
        self._checks.after_step(before, self._values(), self.t, dt, self.solver)
        self.t = end
        self.steps += 1
        self._begin_step()

        explicit = [assembly.flux for assembly in self.assemblies if isinstance(assembly.flux, Steps)]
        limit = min((steps.limits.stable_dt for steps in explicit), default=np.inf)
        advised = min((steps.advised for steps in explicit), default=np.inf)  # at the scheme's default cfl
        if fipy_limit < np.inf:  # the rates of all explicit terms add up
            limit, advised = 1 / (1 / limit + 1 / fipy_limit), 1 / (1 / advised + 1 / (share * fipy_limit))
        self._next_dt = control.choose(limit if control.cfl else advised, 1.0, _MAX_STEP_GROWTH * wanted)
        u = self._values()[0]
        self._range = min(self._range[0], float(u.min())), max(self._range[1], float(u.max()))
        self._max_dt = max(self._max_dt, float(dt))
        self._max_courant = max(self._max_courant, float(dt / limit))

    def fields(self) -> dict[str, Floats]:
        """Return the values under the names of coupled variables if those are distinct, else u, u2, ..."""
        names = [variable.name for variable in self.variables]
        if len(names) == 1 or len(set(names) - {"", None, "t"}) < len(names):
            names = ["u", *(f"u{k + 1}" for k in range(1, len(names)))]
        return dict(zip(names, self._values(), strict=True))

    def report(self) -> Report:
        entries: dict[str, Any] = {"route": "fipy", "not_compiled_for": self.obstacle}
        if with_flux := [assembly for assembly in self.assemblies if assembly.parsed.fluxes]:
            with overridden(with_flux, self.overrides):
                entries["order"], entries["scheme"] = with_flux[0].method()
        entries["steps"] = self.steps
        if not self.steady:
            entries |= {"dt": self._max_dt, "courant": self._max_courant}
        mass, variation = self._mass_and_variation()
        entries |= {"range": self._range, "mass": {"initial": self._initial_mass, "final": mass}}
        entries["total_variation"] = {"initial": self._initial_variation, "final": variation}
        warnings = [*self.control.warnings.values(), *self._horizon.warnings]
        if self.control.events:
            warnings += [
                *self.control.events.warnings,
                *self._checks.alerts(self._range, self.total_capacity()),
            ]
        return Report("FiPy equation by FiPy's solve", warnings, **entries)

    def total_capacity(self) -> float:
        return float(np.abs(self.assemblies[0].parsed.capacity()) @ self.space.weights)

    def state(self) -> dict[str, Array]:
        # Checkpoints fix the key "tally" and the order of its numbers.
        extremes = [*self._range, self._max_dt, self._max_courant]
        tally = np.array([*extremes, self._initial_mass, self._initial_variation, self._next_dt])
        return {"u": self._values(), "tally": tally, "fipy_checks": self._checks.numbers}

    def restore(self, state: dict[str, Array]) -> None:
        low, high, self._max_dt, self._max_courant, *rest = state["tally"].tolist()
        self._initial_mass, self._initial_variation, self._next_dt = rest
        self._range, self._checks.numbers = (low, high), np.array(state["fipy_checks"])
        self._begin_step(state["u"])


def _source_limit(assembly: Assembly) -> float:
    """Return the longest step that follows the sources s(u) of one variable, by their slope ds/du.

    The slope has two parts: that of implicit sources, and that of coefficients computed from u. FiPy
    takes the second at the old state, so it limits the step even where it damps.
    """
    parsed, var = assembly.parsed, assembly.var
    has_implicit = any(isinstance(term, fipy.ImplicitSourceTerm) for term in parsed.sources)
    has_lagged = DataSnapshot([term.coeff for term in parsed.sources]).depends_on(var)
    if not (parsed.transients and (has_implicit or has_lagged)):
        return np.inf
    u = np.array(var.numericValue)
    du = _DIFFERENCE * (np.abs(u).max() or 1.0)
    base = parsed.source(u)
    with_new_state = parsed.source(u + du)
    var.value = u + du
    with_new_coefficients = parsed.source(u)
    var.value = u
    with np.errstate(all="ignore"):
        scale = du * np.abs(parsed.capacity())
        slope = (with_new_state + with_new_coefficients - 2 * base) / scale
        lagged_slope = (with_new_coefficients - base) / scale
        rates = np.maximum(slope / _MAX_SOURCE_GROWTH, -lagged_slope / _MAX_LAGGED_DECAY)
    return reciprocal(rates[np.isfinite(rates)].max(initial=0.0))
