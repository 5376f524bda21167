"""The run of the heat equation M u_t + A u = b."""

import math
from dataclasses import dataclass

import numpy as np

from .._core import Array, InputError
from .._results.balance import mass_entry
from .._results.report import Report
from .._time.control import ROUND_OFF, StepControl
from .bounds import enclose, monotone_step, overshoot, overshoot_alert
from .damping import damp
from .error_control import ErrorController
from .runge_kutta import TR_BDF2, theta_method, try_step
from .spectrum import fastest_rate
from .system import System
from .transient import DEFAULT_CFL, Extremes, TransientRun

_STAGES = (0.0, sum(TR_BDF2.rows[0]), 1.0)  # the fractions of a step at which its data bound u


@dataclass
class Diagnostics:
    """What the report tells of the run so far, beside its `Extremes` and its outflow."""

    initial_mass: float
    source: float = 0.0  #: the net source, integrated over space and time
    damped_steps: int = 0
    maximum_principle: bool = True  #: whether every step is known to keep it


class HeatRun(TransientRun):
    """The theta method, or TR-BDF2 if `theta` is None.

    Without `dt` or `cfl`, a conditionally stable method steps near its limit. The others take their steps
    from an `ErrorController`.
    """

    def __init__(
        self,
        system: System,
        scheme: str,
        control: StepControl,
        solver: str | None,
        theta: float | None,
        tolerance: float | None,
    ) -> None:
        super().__init__(system, scheme, control, solver)
        self._theta = theta
        self._tableau = TR_BDF2 if theta is None else theta_method(theta)
        self._has_limit = theta is not None and theta < 0.5
        if self._has_limit and not (system.lumped or system.operator().symmetric or control.unsafe):
            raise InputError(
                f"With a velocity, {scheme} has a known step limit only for degree 1 with lumped=True. "
                "Use those, or an implicit scheme."
            )
        if control.cfl and not self._has_limit:
            raise InputError(f"{scheme} is stable for any step, so cfl has no meaning. Give dt, or neither.")
        if tolerance and (control.dt or self._has_limit):
            raise InputError("`tolerance` chooses the steps of an implicit scheme. Give it or dt, not both.")
        self._controller = ErrorController(self.space, self._tableau, tolerance)
        if system.varies:
            control.follow_data(system.problem)
        self._set_initial_values()
        self._outflow = np.zeros(len(self.space.mesh.exterior_faces))  # since t = 0
        self._rate = np.zeros(len(self.u))  # the mean of u_t over the last step
        self._diagnostics = Diagnostics(self._mass(), maximum_principle=system.lumped)
        self._initial_range = self.extremes.low, self.extremes.high
        self._limits = math.inf, -math.inf  # the constants that the data so far keep u from crossing
        self._overshoot = 0.0  # the furthest that a saved state has left its bounds, as a share of the range
        self._planned_dt()  # refuse a bad step before any output is written

    def _planned_dt(self) -> float | None:
        """Return the user's step or the one that stability allows, or None if the error is to choose it."""
        dt, limit = self.control.dt, math.inf
        if self._theta is not None and self._has_limit:
            limit = 2 / ((1 - 2 * self._theta) * fastest_rate(self.system, self.t))
            monotone = 0.0 if dt or self.control.cfl else self._monotone_limit()
            dt = self.control.choose(limit, DEFAULT_CFL, monotone or math.inf)
        if dt is not None:
            self._check_step(dt, limit)
        return dt

    def _monotone_limit(self) -> float:
        """Return the longest theta step that keeps the maximum principle, or zero if none is known to."""
        explicit = monotone_step(self.system, self.t)
        return explicit and (math.inf if self._theta == 1 else explicit / (1 - (self._theta or 0.0)))

    def step(self, until: float) -> None:
        system, events = self.system, self.control.events
        # A fixed step takes in the mean of a load, but no mean stands for a coefficient that jumps.
        lands = events and (system.operator_varies or not self.control.dt)
        stop = events.next_before(self.t, until) if events and lands else until
        diagnostics = self._diagnostics
        with np.errstate(over="ignore", invalid="ignore"):
            if dt := self._planned_dt():
                trial = try_step(self, self._tableau, self.next_step(dt, stop))
            else:
                trial = self._controller.find_step(self, stop)
            if not np.isfinite(trial.u).all():
                raise self.overflow_error()
            limits = trial.forcing.limits(_STAGES)
            if self._theta is None:
                undamped = trial
                trial, is_bounded = damp(self, undamped, limits)
                diagnostics.damped_steps += trial is not undamped
            else:
                is_bounded = trial.step.dt <= self._monotone_limit() * (1 + ROUND_OFF)
            self._rate = (trial.u - self.u) / trial.step.dt
        diagnostics.maximum_principle &= is_bounded
        diagnostics.source += trial.source
        self.extremes.record(trial.u, trial.step.dt)
        self._outflow += trial.outflow
        self.u, self.t = trial.u, trial.step.end
        self.steps += 1
        self._limits = min(self._limits[0], limits[0]), max(self._limits[1], limits[1])
        if self.t == until:  # the wiggles that rough data start with are gone long before most saved times
            low, high = enclose(system, self.t, self._limits, *self._initial_range)
            share = overshoot(self.u, low, high, self.extremes.high - self.extremes.low)
            self._overshoot = max(self._overshoot, share)

    def total_capacity(self) -> float:
        return float(self.system.nodal_masses.sum())

    def _mass(self) -> float:
        """Return the integral of capacity u."""
        return float(self.system.nodal_masses @ self.u)

    def _boundary_rates(self) -> dict[str, float]:
        """Return the present flux out of each named boundary."""
        system, t = self.system, self.t
        outflow = system.balance(self.u, t, t).outflow - system.boundary_storage(self._rate, t)
        return system.boundary.sum_by_name(outflow)

    def monitors(self) -> dict[str, float]:
        return {"mass": self._mass(), **{f"flux:{name}": x for name, x in self._boundary_rates().items()}}

    def report(self) -> Report:
        diagnostics = self._diagnostics
        return self._report(
            "Heat equation by finite elements",
            overshoot_alert(self.system, self._overshoot, rings=self._theta not in (None, 1)),
            steps=self.steps,
            **self.extremes.entries(),
            damped_steps=diagnostics.damped_steps,
            maximum_principle=diagnostics.maximum_principle,
            mass=mass_entry(diagnostics.initial_mass, self._mass(), self._outflow.sum(), diagnostics.source),
            boundary_flux=self.system.boundary.sum_by_name(self._outflow),
            boundary_rate=self._boundary_rates(),
        )

    def state(self) -> dict[str, Array]:
        # Stored checkpoints fix the keys, and the order of the numbers under "tally".
        mass, source, damped, bounded = vars(self._diagnostics).values()
        low, high, shortest, longest = vars(self.extremes).values()
        numbers = [mass, source, low, high, self._controller.next_dt, shortest, longest, damped, bounded]
        state = super().state() | {"change": self._rate, "passed": self._outflow, "tally": np.array(numbers)}
        state["heat_bounds"] = np.array([*self._limits, self._overshoot])
        return state | {"reach": np.array(self._controller.expected_range)}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._rate, self._outflow = np.array(state["change"]), np.array(state["passed"])
        mass, source, low, high, next_dt, shortest, longest, damped, bounded = state["tally"].tolist()
        self._diagnostics = Diagnostics(mass, source, int(damped), bool(bounded))
        self.extremes = Extremes(low, high, shortest, longest)
        self._controller.next_dt = next_dt
        lowest, highest, self._overshoot = state["heat_bounds"].tolist()
        self._limits = lowest, highest
        self._controller.expected_range = float(state.get("reach", 0))
