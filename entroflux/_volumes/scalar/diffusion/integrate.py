"""Second-order steps of v' = first + s change - A v from v = 0, where s goes from 0 to 1 over the step.

A v is what diffusion takes from v. Both methods return the mean of v over the step, with their
own weights. The step's flux follows from it, so mass is kept however roughly systems are solved.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.sparse import diags_array

from ...._core import Floats
from ...._core.linear import LinearSolver
from .operator import Diffusion

_DAMPING = 4.0  # widens the region of stability, for the complex eigenvalues of skewed meshes
_GAMMA = 1 - math.sqrt(0.5)
# By dimension, the stages that cost as much as an implicit step: with factors at hand, and without.
_MAX_STAGES = {1: (4, 24), 2: (16, 100), 3: (100, 200)}


@functools.cache
def _chebyshev_stages(count: int) -> tuple[float, list[tuple[float, ...]]]:
    """Return the greatest stable dt |A| and the stages' coefficients (van der Houwen, Sommeijer 1980)."""
    w0 = 1 + _DAMPING / count**2
    t, slope, curvature = np.array(
        [[Chebyshev.basis(j).deriv(m)(w0) for j in range(count + 1)] for m in range(3)]
    )
    w1 = slope[-1] / curvature[-1]
    b = np.pad(curvature[2:] / slope[2:] ** 2, (2, 0), "edge")
    rows: list[tuple[float, ...]] = [(0.0, 0.0, b[1] * w1, 0.0)]
    for j in range(2, count + 1):
        mu = 2 * b[j] / b[j - 1]
        rows.append((mu * w0, -b[j] / b[j - 2], mu * w1, -(1 - b[j - 1] * t[j - 1]) * mu * w1))
    return (1 + w0) / w1, rows


class Integrator:
    """Takes explicit Runge-Kutta-Chebyshev stages while those are cheaper than an L-stable SDIRK step."""

    def __init__(self, diffusion: Diffusion) -> None:
        self.diffusion = diffusion
        self._max_stages = _MAX_STAGES[diffusion.mesh.dim][not diffusion.constant]
        self._solvers: dict[float, LinearSolver] = {}

    def mean(
        self, conductance: Floats, radius: float, first: Floats, change: Floats | None, dt: float
    ) -> Floats:
        """Return the mean of v over a step of length dt. `radius` bounds the eigenvalues of A."""
        count = max(2, int(math.sqrt(dt * radius / 0.6)))  # s stages reach about 0.6 s²
        while count <= self._max_stages and _chebyshev_stages(count)[0] < dt * radius:
            count += 1
        if count > self._max_stages:
            return self._implicit(conductance, first, change, dt)
        if count == 2:
            return dt / 2 * first
        return self._explicit(conductance, first, change, dt, count)

    def _explicit(
        self, conductance: Floats, first: Floats, change: Floats | None, dt: float, count: int
    ) -> Floats:
        """Return the mean of v by `count` Runge-Kutta-Chebyshev stages."""
        # The integral of v and the time s obey the recurrence of v, with rates v and 1.
        diffusion, zero = self.diffusion, np.zeros(len(first))
        v, v_before, mean, mean_before, s, s_before = zero, zero, zero, zero, 0.0, 0.0
        for j, (mu, nu, mu_tilde, gamma_tilde) in enumerate(_chebyshev_stages(count)[1]):
            mean, mean_before = mu * mean + nu * mean_before + mu_tilde * v, mean
            if j == count - 1:
                break
            new = dt * (mu_tilde + gamma_tilde) * first
            if j:
                new += (
                    mu * v
                    + nu * v_before
                    + dt * mu_tilde * diffusion.rate(conductance * diffusion.differences(v))
                )
            if change is not None:
                new += dt * mu_tilde * s * change
            v, v_before, s, s_before = new, v, mu * s + nu * s_before + mu_tilde + gamma_tilde, s
        return mean

    def _implicit(self, conductance: Floats, first: Floats, change: Floats | None, dt: float) -> Floats:
        """Return the mean of v by the two implicit stages of Alexander (1977)."""
        mass, solver = self.diffusion.mass, self._solver(conductance, _GAMMA * dt)
        early, late = (first, first) if change is None else (first + _GAMMA * change, first + change)
        v1 = solver.solve(mass * early)
        v2 = solver.solve(mass * (late + (1 - _GAMMA) / (_GAMMA**2 * dt) * v1))
        return (1 - _GAMMA) * v1 + _GAMMA * v2

    def _solver(self, conductance: Floats, dt: float) -> LinearSolver:
        """Return a solver for mass (1 / dt + A). Three are kept, since shorter steps land on saved times."""
        diffusion, differences = self.diffusion, self.diffusion.differences
        solver = self._solvers.pop(dt, None)
        if solver is None:
            matrix = diags_array(diffusion.mass / dt) + differences.divergence @ (
                diags_array(conductance) @ differences.matrix
            )
            solver = dominant_solver(matrix, diffusion.mesh.dim, not differences.skewed, diffusion.constant)
        if diffusion.constant:
            self._solvers = dict(list(self._solvers.items())[-2:]) | {dt: solver}
        return solver


def dominant_solver(matrix: Any, dim: int, symmetric: bool, many: bool) -> LinearSolver:
    """Return a solver for a matrix with a dominant diagonal.

    Its factors need no pivoting, so they are found as for a symmetric matrix, up to the size at which
    multigrid is faster. That size is larger if there are `many` right sides.
    """
    size = matrix.shape[0]
    if size <= {1: np.inf, 2: 300_000 if many else 100_000, 3: 10_000 if many else 3_000}[dim]:
        return LinearSolver(matrix, dim, symmetric=True, method="direct")
    return LinearSolver(matrix, dim, symmetric=symmetric)
