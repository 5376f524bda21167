"""The implicit Godunov flux as a linear term, by its tangent at a state v:

    R(u) ~ R(v) + J(v) (u - v),

where R is the net flux out of each cell, and J its Jacobian.
"""

from typing import Any

import numpy as np
from scipy.sparse import diags_array

from .._core import Floats
from .._problems.laws import Law
from .._volumes.scalar.implicit.equation import Equation
from .._volumes.scalar.implicit.newton import Newton

_NEGLIGIBLE = 1e-13  # the share of the time derivative below which FiPy's other terms are round-off


class ImplicitFlux:
    """The flux of `problem`, which has no source and no diffusion. A dt of 0 stands for a steady state.

    Plain Newton steps diverge at large Courant numbers, and stall where f' = 0. So the tangent is
    taken at the `root` of the whole equation, and one linear solve of FiPy's lands there.
    """

    def __init__(self, problem: Law) -> None:
        self.problem = problem
        self._equation = Equation(problem, 1.0)
        self._newton = Newton(self._equation)
        self.boundary = self._equation.boundary

    def linearise(self, u: Floats, t: float, dt: float) -> tuple[Any, Floats]:
        """Return J(u) and R(u) for the step of length dt from t."""
        equation = self._equation
        equation.set_step(u, t, dt)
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
        return self._newton.solve(old, t, dt or np.inf)[0]
