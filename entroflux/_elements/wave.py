"""The run of the wave equation M u_tt + A u = b (Gruais 2023, 4.3).

Let F = b - A u be the force, and let a prime mark the next time level. With equal steps and the second
difference D = u' - 2 u + u_before, the theta scheme and the implicit scheme are

    M D = dt² (theta (F' + F_before)/2 + (1 - theta) F)    and    M D = dt² F'.

Leapfrog is theta = 0. Both are written for u and the momentum p = M u_t, so that the step may change:

    M (u' - u) = dt p + dt² (a F + b F'),    p' = p + dt (c F + d F').
"""

import math

import numpy as np

from .._core import Array, Floats, InputError
from .._results.report import Report
from .._time.control import ROUND_OFF, StepControl
from .spectrum import fastest_rate
from .system import System
from .transient import DEFAULT_CFL, Extremes, TransientRun, round_step

_MAX_AMPLITUDE = 1e140  # the energy squares u and multiplies it by A, and must not overflow


class WaveRun(TransientRun):
    """The theta scheme, or the implicit scheme if `theta` is None."""

    def __init__(
        self, system: System, scheme: str, control: StepControl, solver: str | None, theta: float | None
    ) -> None:
        super().__init__(system, scheme, control, solver)
        if not (system.operator().symmetric or control.unsafe):
            raise InputError("A form that is not symmetric makes waves unstable. Pass unsafe=True to go on.")
        self._theta = theta
        self._weights = (0.0, 1.0, 0.0, 1.0) if theta is None else ((1 - theta) / 2, theta / 2, 0.5, 0.5)
        self._set_initial_values()
        rate = self._interpolate(system.data.initial_rate)
        if not system.varies:
            rate[system.fixed] = 0
        self._momentum = system.galerkin_mass @ rate
        self._fixed_rate = rate[system.fixed]  # u_t at the Dirichlet nodes
        self._force = system.residual(self.u)
        self._dt, self._until = self._longest_dt(), 0.0  # the equal steps, and the time that they lead to
        self._initial_energy = self._energy()

    def _longest_dt(self) -> float:
        """Return the user's step, or else a share of leapfrog's limit. Refuse a step that is unstable."""
        has_limit = self._theta is not None and self._theta < 0.5
        leapfrog = limit = math.inf
        if has_limit or not self.control.dt:
            leapfrog = 2 / math.sqrt(fastest_rate(self.system, self.t))
        if has_limit:
            limit = leapfrog / math.sqrt(1 - 2 * (self._theta or 0.0))
        dt = self.control.choose(leapfrog, DEFAULT_CFL)
        self._check_step(dt, limit)
        return dt

    def step(self, until: float) -> None:
        system = self.system
        # Take equal steps up to `until`: long and short ones in turn can excite the fastest modes.
        if until != self._until or system.operator_varies:
            span = until - self.t
            dt = self.control.equal_steps(span, self._longest_dt() * (1 + ROUND_OFF))
            if abs(dt - self._dt) * (span / dt) > ROUND_OFF * dt:  # else the old step and its matrix serve
                self._dt = round_step(dt)
            self._until = until
        if not self.steps:  # the discrete energy depends on the step
            self._initial_energy = self._energy()
        dt, end = self.next_step(self._dt, until)
        a, b, c, d = self._weights
        with np.errstate(over="ignore", invalid="ignore"):
            force_ahead = system.residual(self.u, end) if b and system.varies else self._force
            values = system.boundary.values(end) if system.varies else self.u[system.fixed]
            du_fixed = values - self.u[system.fixed]
            rhs = dt * (self._momentum + dt * (a * self._force + b * force_ahead))
            self.u = self.u + self.solve_implicit(b * dt * dt, end, 0.0, rhs, du_fixed)
            self.u[system.fixed] = values
            force = system.residual(self.u, end)
            self._momentum = self._momentum + dt * (c * self._force + d * force)
        self.extremes.record(self.u, dt)
        if not max(-self.extremes.low, self.extremes.high) < _MAX_AMPLITUDE:
            raise self.overflow_error()
        self._force, self._fixed_rate = force, du_fixed / dt
        self.t, self.steps = end, self.steps + 1

    def _energy(self) -> float:
        """Return (u_t.M u_t + u.A u + (2 theta - 1) (dt/2)² u_tt.M u_tt)/2.

        The theta scheme keeps this energy while the step is the same and no source or boundary does work.
        That of the implicit scheme lacks the last term.
        """

        def mass_norm_squared(rhs: Floats, fixed_values: Floats) -> float:
            """Return v.M v, where M v = rhs in the free rows."""
            v = self.solve_implicit(0.0, 0.0, 0.0, rhs, fixed_values)
            return float(v @ (self.system.galerkin_mass @ v))

        last_solve = self.solver_used, self.iterations  # the report tells of the step's solve, not of these
        energy = mass_norm_squared(self._momentum, self._fixed_rate)
        energy += float(self.u @ self.system.operator(self.t).apply(self.u))
        if self._theta is not None:
            weight = (2 * self._theta - 1) * (self._dt / 2) ** 2
            energy += weight * mass_norm_squared(self._force, 0 * self._fixed_rate)
        self.solver_used, self.iterations = last_solve
        return energy / 2

    def monitors(self) -> dict[str, float]:
        return {"energy": self._energy()}

    def report(self) -> Report:
        energy = {"initial": self._initial_energy, "final": self._energy()}
        title = "Wave equation by finite elements"
        return self._report(title, steps=self.steps, **self.extremes.entries(), energy=energy)

    def state(self) -> dict[str, Array]:
        # Stored checkpoints fix the keys, and the order of the numbers under "tally".
        numbers = np.array([self._dt, self._initial_energy, *vars(self.extremes).values(), self._until])
        return super().state() | {"momentum": self._momentum, "edge_rate": self._fixed_rate, "tally": numbers}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._momentum, self._fixed_rate = np.array(state["momentum"]), np.array(state["edge_rate"])
        self._dt, self._initial_energy, *extremes, self._until = state["tally"].tolist()
        self.extremes = Extremes(*extremes)
        self._force = self.system.residual(self.u, self.t)
