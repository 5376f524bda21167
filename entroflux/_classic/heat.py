"""The theta scheme for the heat equation on a grid (Gruais 2023, 3.3).

(M + theta dt K) u' = (M - (1 - theta) dt K) u + dt (theta b' + (1 - theta) b)
"""

import functools
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats
from .._problems.scheme import Scheme, fraction
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.run import Run
from .nodes import Differences
from .stepping import Stepping, dividing, towards

_THETA = {"explicit-euler": 0.0, "convection-diffusion": 0.0, "implicit-euler": 1.0}


def weight(name: str, theta: Any = 0.5) -> float:
    """The theta of a named scheme."""
    return _THETA.get(name, fraction(theta))


class HeatRun(Run):
    """The Courant number is the step over the explicit limit: nu + 2 r, with r = k dt/(capacity h²)."""

    def __init__(self, problem: Any, t_end: float, row: Scheme, stepping: Stepping, **options: Any) -> None:
        if problem.velocity is not None and row.name != "convection-diffusion":
            raise InputError(f"On a grid {row.name!r} takes no velocity. Use 'convection-diffusion'.")
        self.space, self._stepping = NodeSpace(problem.mesh), stepping
        self._grid = grid = problem.cache.get(("differences", False), lambda: Differences(problem))
        self._theta = theta = weight(row.name, **options)
        self._mass = grid.weights * grid.at_nodes(problem.parsed.capacity)
        self._u = grid.held(grid.at_nodes(problem.parsed.initial))
        self._initial, self._range = self._u, np.array([self._u.min(), self._u.max()])
        # Integrals over time of u, of the load and of what the boundary puts in, which give the outflow.
        self._sums = [0 * part for part in (self._u, *grid.data()[:2])]
        self._solver = functools.lru_cache(2)(lambda dt: grid.solver(self._mass, theta * dt))

        stiffest = grid.stiffest(self._mass)
        self._rate = stiffest / 2
        limit = 1 / (1 - 2 * theta) if theta < 0.5 else np.inf
        # Enough steps for the errors in time and space to compare, and for theta = 1/2 to damp jumps.
        steps = np.clip(3 * np.sqrt(t_end * stiffest), 100, 20_000)
        longest = min(t_end / steps or 1.0, 0.8 * limit / max(self._rate, 1e-300))
        self._dt = stepping.given(self._rate) or dividing(t_end, longest)
        stepping.check(self._dt, self._rate, limit)
        if theta >= 0.5 and (1 - theta) * self._dt * stiffest > 2:
            fading = 1 - abs(1 - self._dt * stiffest / (1 + theta * self._dt * stiffest))
            if fading * t_end / self._dt < 5:
                stepping.warnings["ringing"] = (
                    "Steps this long hardly damp the finest modes, so jumps in the data will oscillate. "
                    "Take a smaller step, or 'implicit-euler'."
                )

    def step(self, until: float) -> None:
        grid, theta = self._grid, self._theta
        dt, t = towards(self.t, self._dt, until)
        old, before, after = self._u, grid.data(self.t), grid.data(t)
        load, put_in = (dt * (theta * after[k] + (1 - theta) * before[k]) for k in (0, 1))
        b = self._mass * old + load - (1 - theta) * dt * (grid.matrix @ old)
        self._u = u = self._stepping.finite(self._solver(dt)(b, t), t)
        for total, part in zip(self._sums, (dt * (theta * u + (1 - theta) * old), load, put_in), strict=True):
            total += part
        self._range = np.array([u.min(initial=self._range[0]), u.max(initial=self._range[1])])
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u[self._grid.unknown]}

    def report(self) -> Report:
        u, load, put_in = self._sums
        spare = load - self._grid.matrix @ u - self._mass * (self._u - self._initial)
        return Report(
            "The heat equation by finite differences",
            self._stepping.warnings.values(),
            scheme=self._stepping.name,
            theta=self._theta,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range=tuple(self._range),
            mass={"initial": self._mass @ self._initial, "final": self._mass @ self._u},
            boundary_flux=self._grid.outflow(u, put_in, spare),
        )

    def state(self) -> dict[str, Array]:
        sums = {f"sum{k}": total for k, total in enumerate(self._sums)}
        return {"u": self._u, "dt": np.array(self._dt), "range": self._range, **sums}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._dt = np.array(state["u"]), self._stepping.given(self._rate) or float(state["dt"])
        self._range, self._sums = state["range"], [np.array(state[f"sum{k}"]) for k in range(3)]
