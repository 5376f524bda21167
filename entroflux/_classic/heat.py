"""The theta scheme for the heat equation on a grid (Gruais 2023, 3.3).

(M + theta dt K) u' = (M - (1 - theta) dt K) u + dt (theta b' + (1 - theta) b)
"""

import functools
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats
from .._problems.scheme import Scheme
from .._results.report import Report
from .._results.run import Run
from .._results.space import NodeSpace
from .nodes import Differences
from .stepping import Stepping, dividing, fraction, towards

_THETA = {"explicit-euler": 0.0, "convection-diffusion": 0.0, "implicit-euler": 1.0}


def weight(name: str, theta: Any = 0.5) -> float:
    """The theta of a named scheme."""
    return _THETA.get(name, fraction(theta))


class HeatRun(Run):
    """The Courant number is r = conductivity dt/(capacity h²), or nu + 2 r for convection-diffusion."""

    def __init__(self, problem: Any, t_end: float, row: Scheme, stepping: Stepping, **options: Any) -> None:
        if problem.velocity is not None and row.name != "convection-diffusion":
            raise InputError(f"On a grid {row.name!r} takes no velocity. Use 'convection-diffusion'.")
        self.space, self._stepping = NodeSpace(problem.mesh), stepping
        self._grid = grid = problem._setup(("differences", False), lambda: Differences(problem))
        self._theta = theta = weight(row.name, **options)
        self._mass = grid.weights * grid.at_nodes(problem._capacity)
        self._u = grid.held(grid.at_nodes(problem._initial))
        self._initial_heat = self._mass @ self._u
        self._solver = functools.lru_cache(2)(lambda dt: grid.solver(self._mass, theta * dt))

        stiffest = grid.stiffest(self._mass)
        unit = 2 if row.name == "convection-diffusion" else 4
        self._rate = stiffest / unit
        limit = 2 / unit / (1 - 2 * theta) if theta < 0.5 else np.inf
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
        b = self._mass * self._u
        if theta < 1:
            b = b + (1 - theta) * dt * (grid.load(self.t) - grid.matrix @ self._u)
        if theta > 0:
            b = b + theta * dt * grid.load(t)
        self._u = self._stepping.finite(self._solver(dt)(b, t), t)
        self.t, self.steps = t, self.steps + 1

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u[self._grid.unknown]}

    def report(self) -> Report:
        return Report(
            "The heat equation by finite differences",
            self._stepping.warnings.values(),
            scheme=self._stepping.name,
            theta=self._theta,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range=(self._u.min(), self._u.max()),
            mass={"initial": self._initial_heat, "final": self._mass @ self._u},
        )

    def state(self) -> dict[str, Array]:
        return {"u": self._u, "dt": np.array(self._dt)}

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._dt = np.array(state["u"]), self._stepping.given(self._rate) or float(state["dt"])
