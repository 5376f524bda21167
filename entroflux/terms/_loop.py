"""A run that steps an equation by FiPy's own `solve`."""

import contextlib
from typing import Any

import numpy as np
from fipy import (
    CellVariable,
    ExplicitDiffusionTerm,
    ExplicitUpwindConvectionTerm,
    ImplicitSourceTerm,
    Variable,
)
from fipy.terms.firstOrderAdvectionTerm import FirstOrderAdvectionTerm
from fipy.terms.term import Term

from .._core.errors import InputError, SolverError
from .._core.functions import finite
from .._core.types import Array, Floats
from .._results.balance import total_variation
from .._results.report import Report
from .._results.space import CellSpace
from .._time.run import Run
from ._assembly import Assembly
from ._explicit import Steps, TooLong
from ._fipy import Solver, leaves, tighten
from ._watch import Snapshot

_LEAST_STEPS = 100  # FiPy's terms have time scales that no wave speed tells of
_GROWTH, _DECAY = 0.05, 0.5  # the most that a source may change differences of u in one step
_MOST_STEPS = 1e9
_MOST_SWEEPS = 200
_EXPLICIT = ExplicitDiffusionTerm, ExplicitUpwindConvectionTerm, FirstOrderAdvectionTerm


class FiPyRun(Run):
    """`reason` tells why the compiled loop is not used. `clocks` are FiPy variables to keep at t."""

    def __init__(
        self,
        equation: Term,
        variables: list[CellVariable],
        assemblies: list[Assembly],
        t_end: float | None,
        reason: str,
        overrides: dict[str, Any],
        dt: float | None,
        cfl: float | None,
        clocks: list[Variable],
        solver: Any,
        sweeps: int,
    ) -> None:
        self.equation, self.variables, self.assemblies = equation, variables, assemblies
        self.reason, self.overrides, self.dt, self.cfl = reason, overrides, dt, cfl
        self.clocks, self.solver, self.sweeps, self.t_end = clocks, solver or Solver(), sweeps, t_end or 0.0
        self.space = CellSpace(assemblies[0].reading.mesh)
        tighten(self.solver)
        names = [variable.name for variable in variables]
        distinct = len(variables) > 1 and all(names) and len({*names, "t"}) > len(names)
        self._names = names if distinct else ["u", *(f"u{k + 1}" for k in range(1, len(variables)))]
        u = finite(self._values()[0], self.space.points, "variable")
        self._first = float(u @ self.space.weights), total_variation(self.space.mesh, u)
        self._tally = np.array([u.min(), u.max(), 0.0, 0.0])  # range, longest step, highest Courant number
        self._next = self.t_end / _LEAST_STEPS
        self._check_step()
        self._settle()
        if t_end is None:
            self.steady = True
            self._sweep_to_rest()

    def _check_step(self) -> None:
        explicit = next((term for term in leaves(self.equation) if isinstance(term, _EXPLICIT)), None)
        if explicit is not None and not self.dt and self.t_end:
            raise InputError(
                f"FiPy's {type(explicit).__name__} has a stability limit of its own, unknown here. "
                "Give dt=, or use an implicit term."
            )
        if self.cfl and self.cfl > 1 and not self.overrides["unsafe"]:
            raise InputError(f"cfl = {self.cfl:g} is past the stability limit 1. Lower it, or give dt=.")

    def _values(self) -> Floats:
        return np.array([variable.numericValue for variable in self.variables])

    def _settle(self) -> None:
        """Make the present values the old ones, and the present time that of all clocks."""
        for variable in self.variables:
            if variable.old is not variable:
                variable.updateOld()
        for clock in self.clocks:
            clock.value = self.t
        for assembly in self.assemblies:
            assembly.clock.set(self.t)

    def _sweep(self, dt: float | None) -> None:
        var = None if len(self.variables) > 1 else self.variables[0]
        with contextlib.ExitStack() as stack:
            for assembly in self.assemblies:
                stack.enter_context(assembly.overridden(self.overrides))
            self.equation.solve(var=var, dt=dt, solver=self.solver)

    def _sweep_to_rest(self) -> None:
        for self.steps in range(1, _MOST_SWEEPS + 1):
            before = self._values()
            self._sweep(None)
            after = self._values()
            change = np.abs(after - before).max(axis=1)
            if (change <= 1e-10 * np.abs(after).max(axis=1)).all():
                self._tally[:2] = after[0].min(), after[0].max()
                return
        raise SolverError(
            f"The values still change by {change.max():.3g} after {_MOST_SWEEPS} sweeps. "
            "Add a TransientTerm and run to a late time."
        )

    def step(self, until: float) -> None:
        wanted = self.dt or min(self._next, self._source_step())
        while True:
            lands = until - self.t <= wanted * (1 + 1e-9)
            dt = until - self.t if lands else wanted
            if not self.dt and wanted * _MOST_STEPS < self.t_end - self.t:
                raise SolverError(
                    f"The stable step has shrunk to {wanted:.3g} at t = {self.t:.6g}, where |u| reaches "
                    f"{np.abs(self._values()).max():.6g}. If the solution blows up, stop sooner."
                )
            try:
                before = self._values()
                for _ in range(self.sweeps):
                    self._sweep(dt)
                break
            except TooLong as error:
                if self.dt:
                    raise (SolverError if self.steps else InputError)(str(error)) from None
                for variable, values in zip(self.variables, before, strict=True):
                    variable.value = values
                self._settle()
                wanted = max(min(error.advised, dt / 1.1), dt / 8)
        self.t, self.steps = until if lands else self.t + dt, self.steps + 1
        self._settle()
        runs = [a.flux for a in self.assemblies if isinstance(a.flux, Steps)]
        advised = [self.cfl * run.stepper.limit if self.cfl else run.advised for run in runs]
        self._next = min([self.t_end / _LEAST_STEPS, 2 * wanted, *advised])
        u, courant = self._values()[0], max((dt / run.stepper.limit for run in runs), default=0.0)
        self._tally = np.array(
            [min(self._tally[0], u.min()), *np.maximum(self._tally[1:], (u.max(), dt, courant))]
        )

    def _source_step(self) -> float:
        """The longest step that follows the sources, by their slope in each variable."""
        fastest = 0.0
        for assembly in self.assemblies:
            reading, var = assembly.reading, assembly.var
            coefficients = Snapshot([term.coeff for term in reading.sources])
            implicit = any(isinstance(term, ImplicitSourceTerm) for term in reading.sources)
            if not (reading.transients and (implicit or coefficients.follows([var]))):
                continue
            u = np.array(var.numericValue)
            nudge = 1e-7 * (np.abs(u).max() or 1.0)
            base, own = reading.source(u), reading.source(u + nudge)
            var.value = u + nudge
            lagged = reading.source(u)
            var.value = u
            with np.errstate(all="ignore"):
                whole, lag = np.array([own + lagged - 2 * base, lagged - base]) / (
                    nudge * np.abs(reading.capacity())
                )
                rates = np.maximum(whole / _GROWTH, -lag / _DECAY)
            fastest = max(fastest, rates[np.isfinite(rates)].max(initial=0.0))
        return 1 / fastest if fastest else np.inf

    def fields(self) -> dict[str, Floats]:
        return dict(zip(self._names, self._values(), strict=True))

    def report(self) -> Report:
        u, (lo, hi, dt, courant) = self._values()[0], self._tally.tolist()
        entries: dict[str, Any] = {"route": "fipy", "not_compiled_for": self.reason}
        for assembly in [a for a in self.assemblies if a.reading.fluxes][:1]:
            with assembly.overridden(self.overrides):
                entries["order"], entries["scheme"] = assembly.method()
        entries |= {"steps": self.steps} | ({} if self.steady else {"dt": dt, "courant": courant})
        entries |= {
            "range": (lo, hi),
            "mass": {"initial": self._first[0], "final": float(u @ self.space.weights)},
            "total_variation": {"initial": self._first[1], "final": total_variation(self.space.mesh, u)},
        }
        return Report("FiPy equation by FiPy's solve", **entries)

    def state(self) -> dict[str, Array]:
        return {"u": self._values(), "tally": np.array([*self._tally, *self._first, self._next])}

    def restore(self, state: dict[str, Array]) -> None:
        for variable, values in zip(self.variables, state["u"], strict=True):
            variable.value = values
        self._tally, (mass, variation, self._next) = state["tally"][:4].copy(), state["tally"][4:].tolist()
        self._first = mass, variation
        self._settle()
