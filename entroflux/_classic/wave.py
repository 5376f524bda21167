"""Schemes for the wave equation on a grid (Gruais 2023, ch. 4). Those with three levels are

    W (new - 2 u + old) + dt² K (a new + b u + c old) = dt² load,

with W, K and the load of differences.py. A change of step would spoil their energy and can make them
unstable. So the levels stay dt apart, and a time between two of them is read off the parabola through
the last three.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._core import Array, Floats, InputError, unknown_name
from .._problems.conditions import Kind
from .._problems.scheme import checked_theta
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.control import reciprocal
from .._time.run import Run
from .differences import discretise
from .refusals import SchemeControl

_DEFAULT_CFL = 0.9  # just within the limit of the explicit schemes, where their dispersion is least
_ROUND_OFF = 1e-6  # of a step; a time this close to a level is on it


def level_weights(name: str, theta: Any = 0.5) -> tuple[float, float, float]:
    """Return (a, b, c) for the scheme `name`."""
    if name == "wave-implicit":
        return 1.0, 0.0, 0.0
    theta = checked_theta(theta) if name == "wave-theta" else 0.0
    return theta / 2, 1 - theta, theta / 2


class _WaveRun(Run):
    """What the schemes share. The Courant number is speed dt/h, in the Euclidean norm over directions."""

    _initial_energy: float

    def __init__(self, problem: Any, control: SchemeControl, max_cfl: float) -> None:
        self.space, self._problem, self._control = NodeSpace(problem.mesh), problem, control
        self._grid = grid = discretise(problem)
        self._rate = np.sqrt(grid.eigenvalue_bound(grid.weights)) / 2
        longest = control.choose(reciprocal(self._rate), _DEFAULT_CFL)
        self._dt = control.constant_step(self._rate, max_cfl, longest)
        self._u0 = grid.with_dirichlet(grid.at_nodes(problem.parsed.initial))
        self._u1 = grid.at_nodes(problem.parsed.initial_rate)

    def _speed_1d(self, user: str) -> tuple[float, float]:
        """Return the constant speed and the spacing of a 1D grid; refuse `user` on any other problem."""
        mesh, speed = self._problem.mesh, self._problem.parsed.speed.constant
        if mesh.dim > 1 or speed is None:
            raise InputError(f"{user} needs a 1D grid and a constant speed. Use 'leapfrog' as it stands.")
        return speed, mesh.internal.grid.spacing[0]

    def _neighbour(self, u: Floats, side: int) -> Floats:
        """Return the values one node to the left (-1) or to the right (1), mirrored at the ends."""
        mode: Any = "wrap" if self._problem.mesh.internal.grid.periodic[0] else "reflect"
        return np.pad(u, 1, mode)[1 + side : len(u) + 1 + side]

    @abstractmethod
    def _energy(self) -> float:
        """Return the discrete integral of (u_t² + speed² |grad u|²)/2 that the scheme keeps or loses."""

    def report(self) -> Report:
        u = self.fields()["u"]
        return self._control.report(
            "The wave equation by finite differences",
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range=(u.min(), u.max()),
            energy={"initial": self._initial_energy, "final": self._energy()},
        )


class ThreeLevelRun(_WaveRun):
    """Leapfrog, the theta scheme or the implicit scheme. `_level` numbers the newest of `_levels`."""

    def __init__(self, problem: Any, control: SchemeControl, start: str = "taylor", **options: Any) -> None:
        self._weights = a, b, c = level_weights(control.name, **options)
        super().__init__(problem, control, (b - a - c) ** -0.5 if b > a + c else np.inf)
        self._start = "upwind" if control.name == "start-upwind" else str(start).removeprefix("start-")
        if self._start not in ("taylor", "upwind"):
            raise unknown_name("start", start, ("taylor", "upwind"))
        self._take_first_step()

    def _take_first_step(self) -> None:
        """Find level 1 from the initial value u0 and the initial rate u1."""
        grid, dt, u0, u1 = self._grid, self._dt, self._u0, self._u1
        implicit_weight = self._weights[0] * dt**2
        self._solve = grid.solver(grid.weights, implicit_weight)
        if self._start == "upwind":
            # (1 - nu) u0(i) + nu u0(i - 1) + dt (u1 + c u0'), with u0' by a centred difference.
            speed, h = self._speed_1d("The upwind start")
            nu = speed * dt / h
            first = u0 + dt * u1 + nu * (self._neighbour(u0, -1) - 2 * u0 + self._neighbour(u0, 1)) / 2
        else:
            change = dt**2 * (grid.forcing().load - grid.matrix @ u0) / 2
            first = u0 + dt * u1 + change / grid.weights
            if dt * self._rate > 1 + _ROUND_OFF:  # the explicit series would magnify the finest modes
                known = grid.weights * (u0 + dt * u1) + implicit_weight * (grid.matrix @ u0)
                first = self._solve(known + change, dt)
        first = grid.with_dirichlet(first, dt)
        self._levels, self._level = np.array([first - 2 * dt * u1, u0, first]), 1
        self._initial_energy = self._energy()

    def _energy(self) -> float:
        _, u, new = self._levels
        a, _, c = self._weights
        matrix, v = self._grid.matrix, new - u
        potential = new @ (matrix @ new) if a != c else new @ (matrix @ u) + a * v @ (matrix @ v)
        return float(self._grid.weights @ v**2 / self._dt**2 + potential) / 2

    def step(self, until: float) -> None:
        grid, dt, n = self._grid, self._dt, self._level
        if self.t >= (n - _ROUND_OFF) * dt:
            _, old, u = self._levels
            a, b, c = self._weights
            load = sum(w * grid.forcing((n + k) * dt).load for w, k in ((a, 1), (b, 0), (c, -1)) if w)
            known = grid.weights * (2 * u - old) + dt**2 * (load - grid.matrix @ (b * u + c * old))
            new = self._control.require_finite(self._solve(known, (n + 1) * dt), self.t)
            self._levels, self._level = np.array([old, u, new]), n + 1
        self.t = until if until <= (self._level + _ROUND_OFF) * dt else self._level * dt
        self.steps = self._level

    def fields(self) -> dict[str, Floats]:
        old, u, new = self._levels
        s = self.t / self._dt - (self._level - 1)
        slope, curvature = (new - old) / 2, new - 2 * u + old
        value = self._grid.with_dirichlet(u + s * slope + s**2 * curvature / 2, self.t)
        rate = (slope + s * curvature) / self._dt
        return {"u": value[self._grid.unknown], "rate": rate[self._grid.unknown]}

    def state(self) -> dict[str, Array]:
        return {"levels": self._levels, "level": np.array(self._level), "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        self._dt = dt = float(state["dt"])
        if self._control.user_step(self._rate) not in (None, dt):
            raise InputError(f"A three-level scheme must go on with the step it began with, dt = {dt!r}.")
        self._take_first_step()
        self._levels, self._level = np.array(state["levels"]), int(state["level"])


class SplitRun(_WaveRun):
    """Upwind steps for the two transport equations u_t + c u_x = v and v_t - c v_x = source.

    At a fixed right end, v = u_t + c u_x enters.
    """

    def __init__(self, problem: Any, control: SchemeControl) -> None:
        super().__init__(problem, control, 1.0)
        scheme = f"The scheme {control.name!r}"
        speed, h = self._speed_1d(scheme)
        self._cells_per_time = speed / h
        if not all(patch.kind is Kind.VALUE for patch in problem.parsed.patches):
            raise InputError(f"{scheme} needs Dirichlet ends or a periodic grid. Use 'leapfrog'.")
        self._u, self._v = self._u0, self._u1 + self._convection(self._u0)
        self._initial_energy = self._energy()

    def _convection(self, u: Floats) -> Floats:
        """Return c u_x by backward differences, and by a forward one at a left end."""
        jumps = u - self._neighbour(u, -1)
        jumps[0] *= -1 if self._grid.fixed[0] else 1
        return self._cells_per_time * jumps

    def _energy(self) -> float:
        rate = self._v - self._convection(self._u)
        return float(self._grid.weights @ rate**2 + self._u @ (self._grid.matrix @ self._u)) / 2

    def step(self, until: float) -> None:
        grid, u, v = self._grid, self._u, self._v
        dt, t = self._control.next_step(self.t, self._dt, until, keep_length=True)
        nu = self._cells_per_time * dt
        new = grid.with_dirichlet(u - nu * (u - self._neighbour(u, -1)) + dt * v, t)
        self._v = v + nu * (self._neighbour(v, 1) - v) + dt * grid.forcing(self.t).load / grid.weights
        if grid.fixed[-1]:
            self._v[-1] = (new[-1] - u[-1]) / dt + self._convection(new)[-1]
        self._u = self._control.require_finite(new, t)
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        rate = self._v - self._convection(self._u)
        return {"u": self._u[self._grid.unknown], "rate": rate[self._grid.unknown]}

    def state(self) -> dict[str, Array]:
        return {"u": self._u, "v": self._v, "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._v = np.array(state["u"]), np.array(state["v"])
        self._dt = self._control.user_step(self._rate) or float(state["dt"])
