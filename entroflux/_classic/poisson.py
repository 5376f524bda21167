"""Poisson's equation by finite differences, solved directly or by relaxation (Gruais 2023, 2.4-2.5)."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.errors import InputError, SolverError, number
from .._core.types import Array, Floats
from .._problems.scheme import Scheme
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.run import Run
from .nodes import Differences, factorised


class PoissonRun(Run):
    """The finished solve. Relaxation stops after `sweeps`, or at the relative error `tolerance`."""

    steady = True

    def __init__(self, problem: Any, row: Scheme, tolerance: Any = None, sweeps: Any = None) -> None:
        one_sided = row.name == "bc-neumann-fourier"
        if one_sided and problem.mesh.dim > 1:
            raise InputError(
                f"The scheme {row.name!r} is one-dimensional, but the mesh is {problem.mesh.dim}D. "
                "Use 'finite-differences', whose Neumann and Robin sides are of second order."
            )
        self.space, self._name = NodeSpace(problem.mesh), row.name
        self._grid = grid = problem.cache.get(
            ("differences", one_sided), lambda: Differences(problem, one_sided)
        )
        self._warnings: list[str] = []
        self._entries: dict[str, Any] = {}
        floating = not grid.fixed.any() and not grid.absorption.any()
        if row.options and floating:
            raise InputError(
                f"The scheme {row.name!r} needs a Dirichlet or Robin side, or a reaction: without, u is "
                "known only up to a constant. Use 'finite-differences'."
            )
        if row.options:
            self._u = self._relaxed(tolerance, sweeps)
        elif floating:
            self._u = self._with_zero_mean(Differences(problem).load() if one_sided else grid.load())
        else:
            self._u = grid.solver(np.zeros(grid.size), 1.0)(grid.load(), 0.0)

    def _with_zero_mean(self, data: Floats) -> Floats:
        """Pure Neumann data must balance; what quadrature leaves over is taken off the source."""
        grid = self._grid
        excess = abs(data.sum()) / max(np.abs(data).sum(), 1e-300)
        if excess > min(0.2, 2 / min(grid.mesh.internal.grid.shape)):
            raise InputError(
                f"The source and the Neumann data add up to {data.sum():.6g}, so there is no steady "
                "solution. Make them balance, or give one side a Dirichlet or Robin condition."
            )
        if excess > 1e-3:
            self._warnings.append(f"The data add up to {data.sum():.3g}, which was taken off the source.")
        load = grid.load() - grid.load().sum() * grid.volumes / grid.volumes.sum()
        u = np.append(0.0, factorised(grid.matrix[1:, 1:]).solve(load[1:]))
        return u - grid.weights @ u / grid.weights.sum()

    def _relaxed(self, tolerance: Any, sweeps: Any) -> Floats:
        """From zero, u += P^-1 (b - K u), with P the diagonal of K or its lower triangle."""
        grid = self._grid
        if tolerance is None:
            tolerance = 1e-8 if sweeps is None else 0.0
        tolerance = number(tolerance, "tolerance", least=0)
        most = 1000 + 40 * max(grid.mesh.internal.grid.shape) ** 2
        if sweeps is not None and (most := int(number(sweeps, "sweeps", least=0))) != sweeps:
            raise InputError(f"sweeps must be a whole number, not {sweeps!r}.")
        u = grid.held(np.zeros(grid.size))
        matrix = grid.matrix[grid.free][:, grid.free]
        b, diagonal = (grid.load() - grid.matrix @ u)[grid.free], matrix.diagonal()
        lower = None
        if self._name == "gauss-seidel" and len(b):
            lower = factorised(sparse.tril(matrix), permc_spec="NATURAL", diag_pivot_thresh=0)
        v, size, contraction, error = np.zeros(len(b)), 0.0, 1.0, np.inf
        while self.steps < most and error > tolerance * np.abs(v).max(initial=0):
            residual = b - matrix @ v
            change = residual / diagonal if lower is None else lower.solve(residual)
            v, before, size = v + change, size, float(np.sqrt(np.abs(diagonal) @ change**2))
            self.steps += 1
            contraction = size / before if before else float(size > 0)
            if not size < 1e100:
                raise SolverError(f"{self._name!r} diverges: the matrix is not positive definite.")
            if contraction < 1:  # the sum of the changes still to come
                error = np.abs(change).max(initial=0) * contraction / (1 - contraction)
        if sweeps is None and error > tolerance * np.abs(v).max(initial=0):
            raise SolverError(
                f"{self._name!r} is still about {error:.3g} from the solution after {most} sweeps. Raise "
                "tolerance=, give sweeps=, or use 'finite-differences'."
            )
        if error > max(tolerance, 1e-8) * np.abs(v).max(initial=0):
            self._warnings.append(f"The iteration has not converged after {self.steps} sweeps.")
        self._entries = {"sweeps": self.steps, "contraction": contraction}
        if np.isfinite(error):
            self._entries["iteration_error"] = error
        u[grid.free] = v
        return u

    def step(self, until: float) -> None:
        self.t = until

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u[self._grid.unknown]}

    def report(self) -> Report:
        grid, u = self._grid, self._u
        load, put_in, _ = grid.data()
        spare = load - grid.matrix @ u
        residual = np.abs(spare)[grid.free] / grid.weights[grid.free]
        return Report(
            "Poisson's equation by finite differences",
            self._warnings,
            scheme=self._name,
            unknowns=len(grid.free),
            range=(u.min(), u.max()),
            boundary_flux=grid.outflow(u, put_in, spare),
            residual=residual.max(initial=0),
            **self._entries,
        )

    def state(self) -> dict[str, Array]:
        return {"u": self._u}

    def restore(self, state: dict[str, Array]) -> None:
        self._u = np.array(state["u"])
