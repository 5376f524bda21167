"""The theta scheme for the heat equation on a grid (Gruais 2023, 3.3).

    (M + theta dt K) u' = (M - (1 - theta) dt K) u + dt (theta load' + (1 - theta) load)

M is the capacity times the volume around each node; differences.py has K and the load.
"""

import functools
from typing import Any

import numpy as np

from .._core import Alert, Array, Floats, InputError
from .._problems.scheme import checked_theta
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.control import MIN_STEPS, reciprocal
from .._time.run import Run
from .checks import check_range
from .differences import data_vary, discretise
from .refusals import SchemeControl

_THETA = {"explicit-euler": 0.0, "convection-diffusion": 0.0, "implicit-euler": 1.0}
_SAFETY = 0.8  # the share of the stability limit that an automatic step takes
# A run takes 3 sqrt(t_end * the largest eigenvalue) automatic steps. Then the errors in time and space
# compare, and theta = 1/2 damps jumps. The upper bound keeps long runs affordable.
_STEPS_FACTOR, _MAX_STEPS = 3, 20_000
_DAMPED = 5  # e-folds over the run, after which the finest mode no longer shows
_ZIGZAG = 0.02  # of the range: values that go up and down by this much in three steps running oscillate


def theta_of(name: str, theta: Any = 0.5) -> float:
    """Return the weight of the new time level in the scheme `name`."""
    return _THETA.get(name, checked_theta(theta))


class HeatRun(Run):
    """A run of the theta scheme.

    Its Courant number is the step over the explicit limit: nu + 2 r, with r = k dt/(capacity h²).
    """

    conserves_mass = False  # the report's mass has no defect: the outflow is what closes the balance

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
        self._data_vary = data_vary(problem)
        if self._data_vary:
            control.follow_data(problem)
        self._source_check = grid.source_check(control)
        self._changes: list[Floats] = []  # of u in the last three steps, if they may oscillate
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
        control = self._control
        until = until if control.user_step(self._rate) else control.next_stop(self.t, until)
        dt, t = control.next_step(self.t, self._dt, until, keep_length=True)

        def integral(start: Floats, end: Floats) -> Floats:
            return dt * (theta * end + (1 - theta) * start)

        if rule := control.mean_rule(self.t, t - self.t):
            mean = grid.mean_forcing(self.t, t - self.t, rule)
            load, influx = dt * mean.load, dt * mean.influx
            # The free nodes feel the mean of the Dirichlet data, in place of their values at the two ends.
            missed = grid.fixed * (dt * mean.dirichlet - integral(old, grid.forcing(t).dirichlet))
        else:
            before, after = grid.forcing(self.t), grid.forcing(t)
            load, influx = integral(before.load, after.load), integral(before.influx, after.influx)
        b = self._mass * old + load - (1 - theta) * dt * (grid.matrix @ old)
        self._u = u = control.require_finite(self._solver(dt)(b - grid.matrix @ missed if rule else b, t), t)
        exposure = integral(old, u) + missed if rule else integral(old, u)
        for total, part in zip(self._integrals, (exposure, load, influx), strict=True):
            total += part
        self._range = np.array([u.min(initial=self._range[0]), u.max(initial=self._range[1])])
        self._source_check.watch((self.t + t) / 2)
        if "ringing" in control.warnings:
            self._watch_ringing((u - old)[grid.free])
        self.t, self.steps = t, self.steps + 1

    def _watch_ringing(self, change: Floats) -> None:
        """Make an alert of the note on oscillations, once they show."""
        self._changes = [*self._changes[-2:], change]
        if len(self._changes) == 3:
            zigzag = np.array(self._changes) * [[1], [-1], [1]]
            height = np.maximum(zigzag.min(axis=0), -zigzag.max(axis=0)).max(initial=0.0)
            if height > _ZIGZAG * np.ptp(self._range) + 1e-9 * np.abs(self._range).max():
                self._control.warnings["ringing"] = Alert(self._control.warnings["ringing"])

    def _check_result(self) -> None:
        """Warn of an idle source, and of values that have grown without one."""
        grid, control = self._grid, self._control
        self._source_check.finish()
        if grid.is_driven:
            return
        data = [self._initial.min(), self._initial.max(), *[0.0] * bool(grid.absorption.any())]
        for t in control.sample_times() if self._data_vary and grid.fixed.any() else ():
            values = grid.forcing(t).dirichlet[grid.fixed]
            data += [values.min(), values.max()]
        is_unstable = bool(control.warnings.keys() & {"step", "ringing"})
        check_range(control, (self._range[0], self._range[1]), (min(data), max(data)), is_unstable)

    def total_capacity(self) -> float:
        return float(self._mass.sum())

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u[self._grid.unknown]}

    def report(self) -> Report:
        self._check_result()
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
