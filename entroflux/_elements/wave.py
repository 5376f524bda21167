"""The run of the wave equation M u_tt + A u = b (Gruais 2023, 4.3).

Let F = b - A u be the force, and let a prime mark the next time level. With equal steps and the second
difference D = u' - 2 u + u_before, the theta scheme and the implicit scheme are

    M D = dt² (theta (F' + F_before)/2 + (1 - theta) F)    and    M D = dt² F'.

Leapfrog is theta = 0. Both are written for u and the momentum p = M u_t, from which they start:

    M (u' - u) = dt p + dt² (a F + b F'),    p' = p + dt (c F + d F').

Steps of changing length can excite the fastest modes. So the levels stay dt apart whatever is saved, and a
time between two of them is read off the parabola through the last three. Data with events enter the two
equations by their exact integrals over the step.
"""

import math

import numpy as np

from .._core import Alert, Array, Floats, InputError
from .._results.report import Report
from .._time.control import ROUND_OFF, StepControl
from .forcing import moments, rule_for_means
from .initial import initial_values
from .spectrum import fastest_rate
from .system import System
from .transient import DEFAULT_CFL, Extremes, TransientRun, round_step

_MAX_AMPLITUDE = 1e140  # the energy squares u and multiplies it by A, and must not overflow
_ON_LEVEL = 1e-6  # of a step: a time this close to a level is on it
_GROWTH = 2.0  # of the energy; one change of step, as a resumed run may make, changes it by less


class WaveRun(TransientRun):
    """The theta scheme, or the implicit scheme if `theta` is None.

    `u` holds the newest level, whose time `_level` may lie ahead of `t`.
    """

    def __init__(
        self, system: System, scheme: str, control: StepControl, solver: str | None, theta: float | None
    ) -> None:
        super().__init__(system, scheme, control, solver)
        if not (system.operator().symmetric or control.unsafe):
            raise InputError("A form that is not symmetric makes waves unstable. Pass unsafe=True to go on.")
        self._theta = theta
        self._weights = (0.0, 1.0, 0.0, 1.0) if theta is None else ((1 - theta) / 2, theta / 2, 0.5, 0.5)
        if system.varies:
            control.follow_data(system.problem)
        self._set_initial_values()
        rate = initial_values(system, system.data.initial_rate, control.warnings)
        if not system.varies:
            rate[system.fixed] = 0
        self._momentum = system.galerkin_mass @ rate
        self._fixed_rate = rate[system.fixed]  # u_t at the Dirichlet nodes
        self._force = system.residual(self.u)
        # The slope of u over the last step, its second derivative there, and the length of that step.
        self._slope, self._curvature, self._last_dt = rate, np.zeros(len(rate)), 0.0
        self._level = 0.0
        self._dt = self._longest_dt()
        self._plan(self._dt)
        self._initial_parts = self._energy_parts()
        self._initial_energy = self._energy()

    def _longest_dt(self) -> float:
        """Return the user's step, or else a share of leapfrog's limit. Refuse a step that is unstable."""
        has_limit = self._theta is not None and self._theta < 0.5
        leapfrog = limit = math.inf
        if has_limit or not self.control.dt:
            leapfrog = 2 / math.sqrt(fastest_rate(self.system, self._level))
        if has_limit:
            limit = leapfrog / math.sqrt(1 - 2 * (self._theta or 0.0))
        # Times between the levels are right only if there are about as many levels as the data have records.
        events, t_end = self.control.events, self.control.t_end
        count = len(events.between(0.0, t_end)) if events else 0
        dt = self.control.choose(leapfrog, DEFAULT_CFL, t_end / count if count else math.inf)
        self._check_step(dt, limit)
        return dt

    def _plan(self, longest: float) -> None:
        """Set the step to the longest that leads to the end in equal steps."""
        if (span := self.control.t_end - self._level) > 0:
            dt = self.control.equal_steps(span, longest * (1 + ROUND_OFF))
            if abs(dt - self._dt) * (span / dt) > ROUND_OFF * dt:  # else the old step and its matrix serve
                self._dt = round_step(dt)

    def step(self, until: float) -> None:
        if self.t >= self._level - _ON_LEVEL * self._last_dt:
            self._advance()
        self.t = until if until <= self._level + _ON_LEVEL * self._last_dt else self._level
        if self.t < self._level:
            self.extremes.record(self._present(), self._last_dt)

    def _advance(self) -> None:
        """Compute the next level."""
        system, start = self.system, self._level
        if system.operator_varies and self._dt > (longest := self._longest_dt()) * (1 + 2 * ROUND_OFF):
            self._plan(longest)
        dt, (length, end) = self._dt, self.next_step(self._dt, self.control.t_end, start)
        end = end if abs(length - dt) <= _ON_LEVEL * dt else start + dt
        a, b, c, d = self._weights
        with np.errstate(over="ignore", invalid="ignore"):
            push, kick = self._missed_forcing(dt, end)
            force_ahead = system.residual(self.u, end) if b and system.varies else self._force
            values = system.boundary.values(end) if system.varies else self.u[system.fixed]
            du_fixed = values - self.u[system.fixed]
            rhs = dt * (self._momentum + dt * (a * self._force + b * force_ahead + push))
            du = self.solve_implicit(b * dt * dt, end, 0.0, rhs, du_fixed)
            self.u = self.u + du
            self.u[system.fixed] = values
            force = system.residual(self.u, end)
            self._momentum = self._momentum + dt * (c * self._force + d * force + kick)
            slope = du / dt
            self._slope, self._curvature = slope, (slope - self._slope) * (2 / (dt + self._last_dt))
        self.extremes.record(self.u, dt)
        if not max(-self.extremes.low, self.extremes.high) < _MAX_AMPLITUDE:
            raise self.overflow_error()
        self._force, self._fixed_rate = force, du_fixed / dt
        self._level, self._last_dt, self.steps = end, dt, self.steps + 1

    def _missed_forcing(self, dt: float, end: float) -> tuple[Floats | float, Floats | float]:
        """Return what the data at the step's ends leave out of a F + b F' and of c F + d F'."""
        system, start, (a, b, c, d) = self.system, self._level, self._weights
        if (samples := rule_for_means(self.control, start, dt)) is None:
            return 0.0, 0.0
        first, last = system.load(start).vector, system.load(end).vector
        mean, early = (first + last) / 2, first / 3 + last / 6
        if samples.near_event or len(samples.weights) > 1:
            mean, early = moments(lambda t: system.load(t).vector, samples, start, dt)
            if len(system.fixed):  # Dirichlet values pull on their neighbours, also where they leave a chord
                old, new, off = self.u[system.fixed], system.boundary.values(end), np.zeros((2, len(first)))
                chord = (old + new) / 2, old / 3 + new / 6
                off[:, system.fixed] = moments(system.boundary.values, samples, start, dt) - chord
                matrix = system.operator(start).matrix
                mean, early = mean - matrix @ off[0], early - matrix @ off[1]
        return early - a * first - b * last, mean - c * first - d * last

    def _present(self) -> Floats:
        """Return the unknowns at the time t."""
        lag = self._level - self.t
        if lag <= _ON_LEVEL * self._last_dt:
            return self.u
        u = self.u - lag * (self._slope + (self._last_dt - lag) / 2 * self._curvature)
        u[self.system.fixed] = self.system.boundary.values(self.t)
        return u

    def fields(self) -> dict[str, Floats]:
        return {"u": self._present()[self.space.unknown]}

    def _energy(self) -> float:
        """Return (u_t.M u_t + u.A u + (2 theta - 1) (dt/2)² u_tt.M u_tt)/2.

        The theta scheme keeps this energy while the step is the same and no source or boundary does work.
        That of the implicit scheme lacks the last term.
        """
        kinetic, potential, of_step = self._energy_parts()
        return kinetic + potential + of_step

    def _energy_parts(self) -> tuple[float, float, float]:
        """Return the three terms of `_energy`, at the newest level."""

        def mass_norm_squared(rhs: Floats, fixed_values: Floats) -> float:
            """Return v.M v, where M v = rhs in the free rows."""
            v = self.solve_implicit(0.0, 0.0, 0.0, rhs, fixed_values)
            return float(v @ (self.system.galerkin_mass @ v))

        last_solve = self.solver_used, self.iterations  # the report tells of the step's solve, not of these
        kinetic, of_step = mass_norm_squared(self._momentum, self._fixed_rate), 0.0
        potential = float(self.u @ self.system.operator(self._level).apply(self.u))
        if self._theta is not None:
            weight = (2 * self._theta - 1) * (self._dt / 2) ** 2
            of_step = weight * mass_norm_squared(self._force, 0 * self._fixed_rate)
        self.solver_used, self.iterations = last_solve
        return kinetic / 2, potential / 2, of_step / 2

    def _growth_alert(self) -> Alert | None:
        """Return an alert if the energy has grown although nothing does work."""
        system = self.system
        if system.varies or system.load().vector.any():
            return None
        # Past its stability limit a scheme keeps its own energy too, as its last term turns negative.
        count = 2 if "step" in self.control.warnings else 3
        parts = self._energy_parts()
        noise = ROUND_OFF * (
            sum(map(abs, parts)) + ROUND_OFF * self.u**2 @ abs(system.operator().matrix.diagonal())
        )
        if sum(parts[:count]) <= _GROWTH * sum(map(abs, self._initial_parts)) + noise:
            return None
        return Alert(
            f"The energy grew from {sum(self._initial_parts[:count]):.4g} to {sum(parts[:count]):.4g} "
            "without a source, so the run is unstable. Take a shorter step, and leave out any form that is "
            "not symmetric."
        )

    def monitors(self) -> dict[str, float]:
        return {"energy": self._energy()}

    def report(self) -> Report:
        energy = {"initial": self._initial_energy, "final": self._energy()}
        title = "Wave equation by finite elements"
        return self._report(
            title, self._growth_alert(), steps=self.steps, **self.extremes.entries(), energy=energy
        )

    def state(self) -> dict[str, Array]:
        # Stored checkpoints fix the keys, and the order of the numbers under "tally".
        extremes = vars(self.extremes).values()
        return super().state() | {
            "momentum": self._momentum,
            "edge_rate": self._fixed_rate,
            "tally": np.array([self._dt, self._initial_energy, *extremes, self.control.t_end]),
            "wave_level": np.array([self._level, self._last_dt]),
            "wave_parabola": np.array([self._slope, self._curvature]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._momentum, self._fixed_rate = np.array(state["momentum"]), np.array(state["edge_rate"])
        self._dt, self._initial_energy, *extremes, planned_end = state["tally"].tolist()
        self.extremes = Extremes(*extremes)
        self._level, self._last_dt = state["wave_level"].tolist()
        self._slope, self._curvature = np.array(state["wave_parabola"])
        if not self._last_dt:  # there is no earlier level, so the parabola starts from u_t
            last_solve, self._level = (self.solver_used, self.iterations), self.t
            self._slope = self.solve_implicit(0.0, 0.0, 0.0, self._momentum, self._fixed_rate)
            self.solver_used, self.iterations = last_solve
        self._force = self.system.residual(self.u, self._level)
        # A run that goes further keeps its step if that is not far off, since each change stirs the waves.
        longest = self._longest_dt()
        is_new_plan = planned_end != self.control.t_end
        if self._dt > longest * (1 + 2 * ROUND_OFF) or (is_new_plan and self._dt < longest / 2):
            self._plan(longest)
