"""The implicit Godunov flux as a linear term, by its tangent at a state v:

    R(u) ~ R(v) + J(v) (u - v),

where R is the net flux out of each cell, and J its Jacobian.
"""

import warnings
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from .._core import Alert, Floats
from .._problems.laws import Law
from .._time.control import MIDPOINT, Samples
from .._time.run_data import run_data
from .._volumes.scalar.implicit.equation import Equation
from .._volumes.scalar.implicit.newton import Newton
from ._flux_sum import SAMPLE_TIME
from ._step_data import Horizon, MeanVelocity, mean_rule

_NEGLIGIBLE = 1e-13  # the share of the time derivative below which FiPy's other terms are round-off
_INSIDE = 1 - 1e-9  # of a step that ends on an event: a flux function is taken here, before it jumps


class ImplicitFlux:
    """The flux of `problem`, which has no source and no diffusion. A dt of 0 stands for a steady state.

    Plain Newton steps diverge at large Courant numbers, and stall where f' = 0. So the tangent is
    taken at the `root` of the whole equation, and one linear solve of FiPy's lands there.
    """

    def __init__(self, problem: Law, horizon: Horizon) -> None:
        self.problem, self._horizon, law = problem, horizon, problem.parsed
        t_end = horizon.t_end if horizon.events else 1.0
        self._velocity = None
        if law.velocity and "t" in law.velocity.needs and len(run_data(problem).events.times):
            law.velocity = self._velocity = MeanVelocity(problem, law.velocity, (SAMPLE_TIME * t_end,))
        self._equation = Equation(problem, t_end)
        self._newton = Newton(self._equation)
        self.boundary = self._equation.boundary

    @property
    def keeps_bounds(self) -> bool:
        """Tell whether the flux has kept u within the range of its data."""
        return self._equation.max_principle

    def _follow_data(self, t: float, dt: float) -> tuple[float, Samples]:
        """Prepare the means of the data over a step. Return its length as they take it, and their rule."""
        rule = mean_rule(self.problem, t, dt) if self._equation.varies else None
        if self._velocity:
            self._velocity.step = (t, dt, rule) if rule else None
        if not (rule and rule.near_event and any("t" in flux.needs for flux in self.problem.parsed.fluxes)):
            return dt, rule or MIDPOINT
        if rule.weights.max() < _INSIDE:
            alert = Alert(
                "The data have an event within an implicit step, but a flux function of t is taken at the "
                "end of the step. End the steps on the events, or give the factor in t as velocity=."
            )
            self._horizon.warnings[alert] = None
            if self._horizon.events is None:  # FiPy's own loop has no report
                warnings.warn(str(alert), stacklevel=2)
        return _INSIDE * dt, rule

    def linearise(self, u: Floats, t: float, dt: float) -> tuple[Any, Floats]:
        """Return J(u) and R(u) for the step of length dt from t."""
        equation = self._equation
        equation.set_step(u, t, *self._follow_data(t, dt))
        faces = equation.terms(u).faces
        return faces.jacobian(equation.mesh), faces.residual(equation.mesh)

    def root(self, old: Floats, t: float, dt: float, matrix: Any, b: Floats) -> Floats:
        """Solve `matrix` u - b + R(u) = 0 from the state `old`. `matrix` and b hold any time derivative."""
        # Newton's equation has its own time derivative, so it is given only what FiPy adds to that.
        inertia = self._equation.mass / (dt or np.inf)
        extra_matrix = (matrix - diags_array(inertia)).tocsr()
        extra_b = b - inertia * old
        noise = _NEGLIGIBLE * inertia
        negligible = (abs(extra_matrix).sum(axis=1) <= noise) & (np.abs(extra_b) <= noise * np.abs(old))
        self._equation.extra = None if negligible.all() else (extra_matrix, extra_b)
        length, rule = self._follow_data(t, dt)
        return self._newton.solve(old, t, length or np.inf, rule)[0]
