"""Time stepping for M u_tt + A u = b (Gruais 2023, 4.3)."""

import math

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats
from .._problems.elliptic import Wave
from .._results.report import Report
from .run import SAME, ElementRun, rounded
from .spectrum import fastest_rate
from .system import System


class WaveRun(ElementRun):
    """The theta scheme, of which leapfrog is theta = 0, or the implicit scheme if `theta` is None.

    With F = b - A u, D = u' - 2 u + u_before and equal steps they are

        M D = dt² (theta (F' + F_before)/2 + (1 - theta) F)    and    M D = dt² F'.

    They are written for u and the momentum p = M u_t, so that the step may change:

        M (u' - u) = dt p + dt² (a F + b F'),    p' = p + dt (c F + d F').
    """

    def __init__(
        self,
        system: System,
        scheme: str,
        theta: float | None,
        dt: float | None,
        cfl: float | None,
        solver: str | None,
        unsafe: bool,
    ) -> None:
        super().__init__(system, scheme, solver)
        assert isinstance(system.problem, Wave)
        if not (system.operator().symmetric or unsafe):
            raise InputError("A form that is not symmetric makes waves unstable. Pass unsafe=True to go on.")
        self._theta, self._dt, self._cfl, self._unsafe = theta, dt, cfl, unsafe
        self._weights = (0.0, 1.0, 0.0, 1.0) if theta is None else ((1 - theta) / 2, theta / 2, 0.5, 0.5)
        self.u, rate = (
            self.nodal(system.problem.parsed.initial),
            self.nodal(system.problem.parsed.initial_rate),
        )
        self.u[system.fixed] = system.boundary.values(0.0)
        if not system.varies:
            rate[system.fixed] = 0
        self._momentum, self._edge_rate = system.plain_mass @ rate, rate[system.fixed]
        self._force = system.residual(self.u)
        self._tally = {"dt": self._planned(), "energy": 0.0, "low": self.u.min(), "high": self.u.max()}
        self._tally |= {"shortest": math.inf, "longest": 0.0, "until": 0.0}
        self._tally["energy"] = self._energy()

    def _planned(self) -> float:
        """The longest step to take."""
        conditional = self._theta is not None and self._theta < 0.5
        if self._dt is not None and not conditional:
            return self._dt
        leapfrog = 2 / math.sqrt(fastest_rate(self.system, self.t))
        dt = self._dt or leapfrog * (self._cfl or 0.9)
        if conditional:
            self.check_step(dt, leapfrog / math.sqrt(1 - 2 * (self._theta or 0.0)), self._unsafe)
        return dt

    def step(self, until: float) -> None:
        system, tally, left = self.system, self._tally, until - self.t
        # Equal steps up to `until`: long and short ones in turn can excite the fastest modes.
        if until != tally["until"] or system.operator_varies:
            count = max(math.ceil(left / self._planned() * (1 - SAME)), 1)
            if abs(left / count - tally["dt"]) > SAME * tally["dt"] / count:
                tally["dt"] = rounded(left / count)
            tally["until"] = until
        dt = tally["dt"]
        if not self.steps:
            tally["energy"] = self._energy()
        end = until if left < 1.5 * dt else self.t + dt
        a, b, c, d = self._weights
        with np.errstate(over="ignore", invalid="ignore"):
            ahead = system.residual(self.u, end) if b and system.varies else self._force
            values = system.boundary.values(end) if system.varies else self.u[system.fixed]
            moved = values - self.u[system.fixed]
            right = dt * (self._momentum + dt * (a * self._force + b * ahead))
            self.u = self.u + self.implicit(b * dt * dt, end, 0.0, right, moved)
            self.u[system.fixed] = values
            force = system.residual(self.u, end)
            self._momentum = self._momentum + dt * (c * self._force + d * force)
        tally["low"], tally["high"] = min(tally["low"], self.u.min()), max(tally["high"], self.u.max())
        if not max(-tally["low"], tally["high"]) < 1e140:  # the energy would overflow
            raise self.blow_up()
        tally["shortest"], tally["longest"] = min(tally["shortest"], dt), max(tally["longest"], dt)
        self._force, self._edge_rate, self.t, self.steps = force, moved / dt, end, self.steps + 1

    def _energy(self) -> float:
        """(u_t.M u_t + u.A u + (2 theta - 1) (dt/2)² u_tt.M u_tt)/2, without the last term if implicit.

        The theta scheme keeps it while the step is the same and no source or boundary does work.
        """
        mass = self.system.plain_mass

        def squared(right: Floats, edge: Floats) -> float:
            rate = self.implicit(0.0, 0.0, 0.0, right, edge)
            return float(rate @ (mass @ rate))

        noted = self._solver_name, self._iterations
        energy = squared(self._momentum, self._edge_rate) + self.u @ self.system.operator(self.t).apply(
            self.u
        )
        if self._theta is not None:
            correction = (2 * self._theta - 1) * (self._tally["dt"] / 2) ** 2
            energy += correction * squared(self._force, 0 * self._edge_rate)
        self._solver_name, self._iterations = noted
        return float(energy / 2)

    def monitors(self) -> dict[str, float]:
        return {"energy": self._energy()}

    def report(self) -> Report:
        tally = self._tally
        return self._report(
            "Wave equation by finite elements",
            steps=self.steps,
            dt=(min(tally["shortest"], tally["longest"]), tally["longest"]),
            range=(tally["low"], tally["high"]),
            energy={"initial": tally["energy"], "final": self._energy()},
        )

    def state(self) -> dict[str, Array]:
        tally = np.array(list(self._tally.values()))
        return super().state() | {"momentum": self._momentum, "edge_rate": self._edge_rate, "tally": tally}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._momentum, self._edge_rate = np.array(state["momentum"]), np.array(state["edge_rate"])
        self._tally = dict(zip(self._tally, state["tally"].tolist(), strict=True))
        self._force = self.system.residual(self.u, self.t)
