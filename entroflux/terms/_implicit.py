"""The implicit Godunov flux as a linear term: its tangent, for Newton's method."""

from typing import Any

import numpy as np
from scipy.sparse import diags_array

from .._core.types import Floats
from .._problems.laws import Law
from .._volumes.scalar.implicit.equation import Equation
from .._volumes.scalar.implicit.newton import Newton


class Linearisation:
    """The flux of `problem`, which has no source and no diffusion. A dt of 0 stands for a steady state.

    Plain Newton steps diverge at large Courant numbers, and stall where f' = 0. So the tangent is
    taken at the `root` of the whole equation, and one linear solve of FiPy's lands there.
    """

    def __init__(self, problem: Law) -> None:
        self.problem, self._equation = problem, Equation(problem, 1.0)
        self.boundary, self._newton = self._equation.boundary, Newton(self._equation)

    def at(self, u: Floats, t: float, dt: float) -> tuple[Any, Floats]:
        """The derivative of what leaves each cell, and its value."""
        equation = self._equation
        equation.pose(u, t, dt)
        faces = equation.terms(u).faces
        return faces.jacobian(equation.mesh), faces.residual(equation.mesh)

    def root(self, old: Floats, t: float, dt: float, matrix: Any, b: Floats) -> Floats:
        """The u for which `matrix` u - b makes up for the flux. Any time derivative is in those two."""
        equation = self._equation
        inertia = equation.mass / (dt or np.inf)
        extra = (matrix - diags_array(inertia)).tocsr(), b - inertia * old
        noise = 1e-13 * inertia
        alone = (abs(extra[0]).sum(axis=1) <= noise).all() and (np.abs(extra[1]) <= noise * np.abs(old)).all()
        equation.extra = None if alone else extra
        return self._newton.solve(old, t, dt or np.inf)[0]
