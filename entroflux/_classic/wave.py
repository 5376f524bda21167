"""Three-level schemes for the wave equation on a grid (Gruais 2023, ch. 4).

    W (u' - 2 u + u°) + dt² K (a u' + b u + c u°) = dt² load,       u° being the level before u.

A change of step would spoil their energy and can make them unstable. So the levels stay dt apart,
and a time between two of them is read off the parabola through the last three.
"""

from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.types import Array, Floats
from .._problems.conditions import Kind
from .._problems.scheme import Scheme, fraction
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.run import Run
from .nodes import Differences
from .stepping import Stepping, dividing, towards


def weights(name: str, theta: Any = 0.5) -> tuple[float, float, float]:
    """(a, b, c) of a named scheme."""
    if name == "wave-implicit":
        return 1.0, 0.0, 0.0
    theta = fraction(theta) if name == "wave-theta" else 0.0
    return theta / 2, 1 - theta, theta / 2


class _WaveRun(Run):
    """What the schemes share. The Courant number is speed dt/h, in the Euclidean norm over directions."""

    def __init__(self, problem: Any, t_end: float, stepping: Stepping, limit: float) -> None:
        self.space, self._problem, self._stepping = NodeSpace(problem.mesh), problem, stepping
        self._grid = grid = problem.cache.get(("differences", False), lambda: Differences(problem))
        self._rate = np.sqrt(grid.stiffest(grid.weights)) / 2
        longest = 0.9 * min(limit, 1) / max(self._rate, 1e-300)
        self._dt = stepping.given(self._rate) or dividing(t_end, longest)
        stepping.check(self._dt, self._rate, limit)
        self._u0 = grid.held(grid.at_nodes(problem.parsed.initial))
        self._u1 = grid.at_nodes(problem.parsed.initial_rate)

    def _speed_on_a_line(self, what: str) -> float:
        speed = self._problem.parsed.speed.constant
        if self._problem.mesh.dim > 1 or speed is None:
            raise InputError(f"{what} needs a 1D grid and a constant speed. Use 'leapfrog' as it stands.")
        return speed

    def _beside(self, u: Floats, side: int) -> Floats:
        """The values one node to the left (-1) or to the right (1), mirrored at the ends."""
        mode: Any = "wrap" if self._problem.mesh.internal.grid.periodic[0] else "reflect"
        return np.pad(u, 1, mode)[1 + side : len(u) + 1 + side]

    def _report(self, initial: float, final: float) -> Report:
        u = self.fields()["u"]
        return Report(
            "The wave equation by finite differences",
            self._stepping.warnings.values(),
            scheme=self._stepping.name,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range=(u.min(), u.max()),
            energy={"initial": initial, "final": final},
        )


class ThreeLevelRun(_WaveRun):
    """Leapfrog, the theta scheme and the implicit scheme."""

    def __init__(
        self,
        problem: Any,
        t_end: float,
        row: Scheme,
        stepping: Stepping,
        start: str = "taylor",
        **options: Any,
    ) -> None:
        self._weights = a, b, c = weights(row.name, **options)
        super().__init__(problem, t_end, stepping, (b - a - c) ** -0.5 if b > a + c else np.inf)
        self._start = "upwind" if row.name == "start-upwind" else str(start).removeprefix("start-")
        if self._start not in ("taylor", "upwind"):
            raise unknown_name("start", start, ("taylor", "upwind"))
        self._begin()

    def _begin(self) -> None:
        grid, dt, u0, u1 = self._grid, self._dt, self._u0, self._u1
        self._solve = grid.solver(grid.weights, self._weights[0] * dt**2)
        if self._start == "upwind":
            # (1 - nu) u0(i) + nu u0(i - 1) + dt (u1 + c u0'), with u0' by a centred difference.
            nu = self._speed_on_a_line("The upwind start") * dt / self._problem.mesh.internal.grid.spacing[0]
            first = u0 + dt * u1 + nu * (self._beside(u0, -1) - 2 * u0 + self._beside(u0, 1)) / 2
        else:
            change = dt**2 * (grid.load(0.0) - grid.matrix @ u0) / 2
            first = u0 + dt * u1 + change / grid.weights
            if dt * self._rate > 1 + 1e-6:  # the explicit series would magnify the finest modes
                level = grid.weights * (u0 + dt * u1) + self._weights[0] * dt**2 * (grid.matrix @ u0)
                first = self._solve(level + change, dt)
        first = grid.held(first, dt)
        self._levels, self._level = np.array([first - 2 * dt * u1, u0, first]), 1
        self._initial_energy = self._energy()

    def _energy(self) -> float:
        """The discrete form of the integral of (u_t² + speed² |grad u|²)/2 that the scheme keeps or loses."""
        (_, u, new), (a, _, c), grid = self._levels, self._weights, self._grid
        v = new - u
        potential = (
            new @ (grid.matrix @ new) if a != c else new @ (grid.matrix @ u) + a * v @ (grid.matrix @ v)
        )
        return float(grid.weights @ v**2 / self._dt**2 + potential) / 2

    def step(self, until: float) -> None:
        grid, dt = self._grid, self._dt
        if self.t >= (self._level - 1e-6) * dt:
            (_, old, u), (a, b, c), n = self._levels, self._weights, self._level
            load = sum(w * grid.load((n + k) * dt) for w, k in ((a, 1), (b, 0), (c, -1)) if w)
            known = grid.weights * (2 * u - old) + dt**2 * (load - grid.matrix @ (b * u + c * old))
            new = self._stepping.finite(self._solve(known, (n + 1) * dt), self.t)
            self._levels, self._level = np.array([old, u, new]), n + 1
        self.t = until if until <= (self._level + 1e-6) * dt else self._level * dt
        self.steps = self._level

    def fields(self) -> dict[str, Floats]:
        (old, u, new), grid = self._levels, self._grid
        s = self.t / self._dt - (self._level - 1)
        slope, bend = (new - old) / 2, new - 2 * u + old
        value = grid.held(u + s * slope + s**2 * bend / 2, self.t)
        return {"u": value[grid.unknown], "rate": ((slope + s * bend) / self._dt)[grid.unknown]}

    def report(self) -> Report:
        return self._report(self._initial_energy, self._energy())

    def state(self) -> dict[str, Array]:
        return {"levels": self._levels, "level": np.array(self._level), "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        dt = float(state["dt"])
        if self._stepping.given(self._rate) not in (None, dt):
            raise InputError(
                f"A three-level scheme must go on with the step that it began with, dt = {dt!r}."
            )
        self._dt = dt
        self._begin()
        self._levels, self._level = np.array(state["levels"]), int(state["level"])


def split_step(u: Any, v: Any, left: Any, right: Any, nu: float, dt: float) -> tuple[Any, Any]:
    """Upwind steps for u_t + c u_x = v and v_t - c v_x = 0, given u to the `left` and v to the `right`."""
    return u - nu * (u - left) + dt * v, v + nu * (right - v)


class SplitRun(_WaveRun):
    """The wave equation as two transport equations. At a fixed right end, v = u_t + c u_x enters."""

    def __init__(self, problem: Any, t_end: float, row: Scheme, stepping: Stepping) -> None:
        super().__init__(problem, t_end, stepping, 1.0)
        self._per_cell = (
            self._speed_on_a_line(f"The scheme {row.name!r}") / problem.mesh.internal.grid.spacing[0]
        )
        if not all(side.kind is Kind.VALUE for side in problem.parsed.patches):
            raise InputError(
                f"The scheme {row.name!r} needs Dirichlet ends or a periodic grid. Use 'leapfrog'."
            )
        self._u, self._v = self._u0, self._u1 + self._convection(self._u0)
        self._initial_energy = self._energy()

    def _convection(self, u: Floats) -> Floats:
        """c u_x by backward differences, and by a forward one at a left end."""
        jumps = u - self._beside(u, -1)
        jumps[0] *= -1 if self._grid.fixed[0] else 1
        return self._per_cell * jumps

    def _energy(self) -> float:
        rate = self._v - self._convection(self._u)
        return float(self._grid.weights @ rate**2 + self._u @ (self._grid.matrix @ self._u)) / 2

    def step(self, until: float) -> None:
        grid, u, v = self._grid, self._u, self._v
        dt, t = towards(self.t, self._dt, until)
        new, v = split_step(u, v, self._beside(u, -1), self._beside(v, 1), self._per_cell * dt, dt)
        new, v = grid.held(new, t), v + dt * grid.load(self.t) / grid.weights
        if grid.fixed[-1]:
            v[-1] = (new[-1] - u[-1]) / dt + self._convection(new)[-1]
        self._u, self._v = self._stepping.finite(new, t), v
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        rate = self._v - self._convection(self._u)
        return {"u": self._u[self._grid.unknown], "rate": rate[self._grid.unknown]}

    def report(self) -> Report:
        return self._report(self._initial_energy, self._energy())

    def state(self) -> dict[str, Array]:
        return {"u": self._u, "v": self._v, "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._v = np.array(state["u"]), np.array(state["v"])
        self._dt = self._stepping.given(self._rate) or float(state["dt"])
