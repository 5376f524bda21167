"""Schemes for the wave equation on a grid (Gruais 2023, ch. 4). Those with three levels are

    W (new - 2 u + old) + dt² K (a new + b u + c old) = dt² load,

with W, K and the load of differences.py. A change of step would spoil their energy and can make them
unstable. So the levels stay dt apart, and a time between two of them is read off the parabola through
the last three.

Where the data have events, the load and the Dirichlet data are their means from the old level to the new
one, weighted by the hat function that peaks at u. That is exact for u_tt = load.
"""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np

from .._core import Alert, Array, Floats, InputError, unknown_name
from .._problems.conditions import Kind
from .._problems.scheme import checked_theta
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.control import reciprocal
from .._time.run import Run
from .differences import Forcing, data_vary, discretise
from .refusals import SchemeControl

_DEFAULT_CFL = 0.9  # just within the limit of the explicit schemes, where their dispersion is least
_ROUND_OFF = 1e-6  # of a step; a time this close to a level is on it
_GROWTH = 2.0  # the factor by which the energy may rise without a source; a stable scheme keeps it far closer
_GAUSS = 0.5 / 3**0.5  # of an interval: the distance of the two Gauss points from its middle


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
        if data_vary(problem):
            control.follow_swings(problem)
        self._source_check = grid.source_check(control)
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

    def _check_result(self) -> None:
        """Warn of an idle source, and of energy that an unstable step has raised without one."""
        grid, control = self._grid, self._control
        self._source_check.finish()
        if "step" not in control.warnings or grid.is_driven or data_vary(self._problem):
            return
        # The scheme's own energy is no guide: past the limit it is kept, but is no longer positive.
        now = [values[np.unique(grid.unknown, return_index=True)[1]] for values in self.fields().values()]
        first, last = (grid.weights @ v**2 + u @ (grid.matrix @ u) for u, v in ((self._u0, self._u1), now))
        if last > _GROWTH * first + 1e-12 * self._rate**2 * (grid.weights @ self._u0**2):
            control.warnings["growth"] = Alert(
                f"Without a source, the energy has grown from {first / 2:.4g} to {last / 2:.4g}: the scheme "
                f"{control.name!r} is unstable with this step. Take a smaller one."
            )

    def report(self) -> Report:
        self._check_result()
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
        self._step_moments = functools.lru_cache(2)(lambda n, dt: self._moments(n * dt, dt))
        self._take_first_step()

    def _moments(self, t: float, dt: float) -> tuple[Forcing, Forcing]:
        """Return the means of (1 - s) and of s times the forcing at the time t + s dt, for s from 0 to 1."""
        rule = self._control.samples(t, dt)
        falling = rising = Forcing.weighted([])
        for middle, width in zip(rule.fractions, rule.weights, strict=True):
            for s in (middle - _GAUSS * width, middle + _GAUSS * width):
                forcing = self._grid.forcing(t + s * dt)
                falling = Forcing.weighted([(1.0, falling), ((1 - s) * width / 2, forcing)])
                rising = Forcing.weighted([(1.0, rising), (s * width / 2, forcing)])
        return falling, rising

    def _mean_forcing(self, n: int) -> Forcing:
        """Return the mean of the forcing under the hat function of level n. At level 0 that is half a hat."""
        before = self._step_moments(n, self._dt)[0] if n == 0 else self._step_moments(n - 1, self._dt)[1]
        return Forcing.weighted([(1.0, before), (1.0, self._step_moments(n, self._dt)[0])])

    def _load(self, n: int, felt: Floats) -> Floats:
        """Return the mean load at level n, with the mean Dirichlet data put in place of those `felt`."""
        grid, mean = self._grid, self._mean_forcing(n)
        return mean.load - grid.matrix @ (grid.fixed * (mean.dirichlet - felt))

    def _take_first_step(self) -> None:
        """Find level 1 from the initial value u0 and the initial rate u1."""
        grid, dt, u0, u1 = self._grid, self._dt, self._u0, self._u1
        implicit_weight = self._weights[0] * dt**2
        self._solve = grid.solver(grid.weights, implicit_weight)
        self._takes_means = self._control.mean_rule(0.0, dt) is not None
        if self._start == "upwind":
            # (1 - nu) u0(i) + nu u0(i - 1) + dt (u1 + c u0'), with u0' by a centred difference.
            speed, h = self._speed_1d("The upwind start")
            nu = speed * dt / h
            first = u0 + dt * u1 + nu * (self._neighbour(u0, -1) - 2 * u0 + self._neighbour(u0, 1)) / 2
            if self._takes_means:
                first = first + dt**2 * self._load(0, u0) / grid.weights / 2
        else:
            load = self._load(0, u0) if self._takes_means else grid.forcing().load
            change = dt**2 * (load - grid.matrix @ u0) / 2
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
            load: Any
            if self._takes_means:
                load = self._load(n, a * grid.forcing((n + 1) * dt).dirichlet + b * u + c * old)
            else:
                load = sum(w * grid.forcing((n + k) * dt).load for w, k in ((a, 1), (b, 0), (c, -1)) if w)
            self._source_check.watch(n * dt)
            known = grid.weights * (2 * u - old) + dt**2 * (load - grid.matrix @ (b * u + c * old))
            new = self._control.require_finite(self._solve(known, (n + 1) * dt), self.t)
            self._levels, self._level = np.array([old, u, new]), n + 1
        self.t = until if until <= (self._level + _ROUND_OFF) * dt else self._level * dt
        self.steps = self._level

    def fields(self) -> dict[str, Floats]:
        old, u, new = self._levels
        s = self.t / self._dt - (self._level - 1)
        slope, curvature = (new - old) / 2, new - 2 * u + old
        value, rate = u + s * slope + s**2 * curvature / 2, (slope + s * curvature) / self._dt
        if self._takes_means:
            value, rate = np.array([value, rate]) + self._beyond_parabola(s)
        value = self._grid.with_dirichlet(value, self.t)
        return {"u": value[self._grid.unknown], "rate": rate[self._grid.unknown]}

    def _beyond_parabola(self, s: float) -> Floats:
        """Return what u and u_t gain, at the share s of the last step, as the load differs from its mean."""
        n, dt = self._level - 1, self._dt
        mean, whole = self._mean_forcing(n).load, self._step_moments(n, dt)[0].load
        falling, rising = (part.load for part in self._moments(n * dt, s * dt))
        value = dt**2 * (s**2 * falling - s * whole - mean * (s**2 - s) / 2)
        rate = dt * (s * (falling + rising) - whole - mean * (s - 0.5))
        return np.array([self._solve(b, 0.0) for b in (value, rate)]) - self._solve(0 * mean, 0.0)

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
        if rule := self._control.mean_rule(self.t, t - self.t):
            forcing = grid.mean_forcing(self.t, t - self.t, rule)
            new = np.where(grid.fixed, forcing.dirichlet, new)
        else:
            forcing = grid.forcing(self.t)
        self._source_check.watch(self.t)
        self._v = v + nu * (self._neighbour(v, 1) - v) + dt * forcing.load / grid.weights
        if grid.fixed[-1]:
            self._v[-1] = (new[-1] - u[-1]) / dt + self._convection(new)[-1]
        self._u = self._control.require_finite(new, t)
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        rate = self._v - self._convection(self._u)
        u = self._grid.with_dirichlet(self._u, self.t)  # a step may have left their means there
        return {"u": u[self._grid.unknown], "rate": rate[self._grid.unknown]}

    def state(self) -> dict[str, Array]:
        return {"u": self._u, "v": self._v, "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._v = np.array(state["u"]), np.array(state["v"])
        self._dt = self._control.user_step(self._rate) or float(state["dt"])
