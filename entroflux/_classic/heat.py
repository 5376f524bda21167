"""The theta scheme for the heat equation on a grid (Gruais 2023, 3.3).

    (M + theta dt K) u' = (M - (1 - theta) dt K) u + dt (theta load' + (1 - theta) load)

M is the capacity times the volume around each node; differences.py has K and the load.
"""

import functools
from typing import Any

import numpy as np

from .._core import Array, Floats, InputError
from .._problems.scheme import checked_theta
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.control import MIN_STEPS, reciprocal
from .._time.run import Run
from .differences import data_vary, discretise
from .refusals import SchemeControl

_THETA = {"explicit-euler": 0.0, "convection-diffusion": 0.0, "implicit-euler": 1.0}
_SAFETY = 0.8  # the share of the stability limit that an automatic step takes
# A run takes 3 sqrt(t_end * the largest eigenvalue) automatic steps. Then the errors in time and space
# compare, and theta = 1/2 damps jumps. The upper bound keeps long runs affordable.
_STEPS_FACTOR, _MAX_STEPS = 3, 20_000
_DAMPED = 5  # e-folds over the run, after which the finest mode no longer shows


def theta_of(name: str, theta: Any = 0.5) -> float:
    """Return the weight of the new time level in the scheme `name`."""
    return _THETA.get(name, checked_theta(theta))


class HeatRun(Run):
    """A run of the theta scheme.

    Its Courant number is the step over the explicit limit: nu + 2 r, with r = k dt/(capacity h²).
    """

    def __init__(self, problem: Any, control: SchemeControl, **options: Any) -> None:
        if problem.velocity is not None and control.name != "convection-diffusion":
            raise InputError(f"On a grid {control.name!r} takes no velocity. Use 'convection-diffusion'.")
        self.space, self._control = NodeSpace(problem.mesh), control
        self._grid = grid = discretise(problem)
        self._theta = theta = theta_of(control.name, **options)
        self._mass = grid.weights * grid.at_nodes(problem.parsed.capacity)
        self._u = self._initial = grid.with_dirichlet(grid.at_nodes(problem.parsed.initial))
        self._range = np.array([self._u.min(), self._u.max()])
        # The integrals over time of u, of the load and of the influx, which give the outflow.
        self._integrals = [0 * part for part in (self._u, grid.forcing().load, grid.forcing().influx)]
        self._solver = functools.lru_cache(2)(lambda dt: grid.solver(self._mass, theta * dt))

        eigenvalue, t_end = grid.eigenvalue_bound(self._mass), control.t_end
        self._rate = eigenvalue / 2
        max_cfl = reciprocal(1 - 2 * theta)
        if not control.user_step(self._rate) and data_vary(problem):
            control.follow_data(problem)
        steps = np.clip(_STEPS_FACTOR * np.sqrt(t_end * eigenvalue), MIN_STEPS, _MAX_STEPS)
        longest = control.choose(max_cfl * reciprocal(self._rate), _SAFETY, t_end / steps or 1.0)
        self._dt = control.constant_step(self._rate, max_cfl, longest)
        amplification = 1 - self._dt * eigenvalue / (1 + theta * self._dt * eigenvalue)  # of the finest mode
        oscillates = theta >= 0.5 and (1 - theta) * self._dt * eigenvalue > 2
        if oscillates and (1 - abs(amplification)) * t_end / self._dt < _DAMPED:
            control.warnings["ringing"] = (
                "Steps this long hardly damp the finest modes, so jumps in the data will oscillate. "
                "Take a smaller step, or 'implicit-euler'."
            )

    def step(self, until: float) -> None:
        grid, theta, old = self._grid, self._theta, self._u
        dt, t = self._control.next_step(self.t, self._dt, until, keep_length=True)

        def integral(start: Floats, end: Floats) -> Floats:
            return dt * (theta * end + (1 - theta) * start)

        before, after = grid.forcing(self.t), grid.forcing(t)
        load, influx = integral(before.load, after.load), integral(before.influx, after.influx)
        b = self._mass * old + load - (1 - theta) * dt * (grid.matrix @ old)
        self._u = u = self._control.require_finite(self._solver(dt)(b, t), t)
        for total, part in zip(self._integrals, (integral(old, u), load, influx), strict=True):
            total += part
        self._range = np.array([u.min(initial=self._range[0]), u.max(initial=self._range[1])])
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u[self._grid.unknown]}

    def report(self) -> Report:
        u, load, influx = self._integrals
        residual = load - self._grid.matrix @ u - self._mass * (self._u - self._initial)
        return self._control.report(
            "The heat equation by finite differences",
            theta=self._theta,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range=tuple(self._range),
            mass={"initial": self._mass @ self._initial, "final": self._mass @ self._u},
            boundary_flux=self._grid.outflow(u, influx, residual),
        )

    def state(self) -> dict[str, Array]:
        integrals = {f"sum{k}": total for k, total in enumerate(self._integrals)}
        return {"u": self._u, "dt": np.array(self._dt), "range": self._range, **integrals}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._range = np.array(state["u"]), state["range"]
        self._dt = self._control.user_step(self._rate) or float(state["dt"])
        self._integrals = [np.array(state[f"sum{k}"]) for k in range(3)]
