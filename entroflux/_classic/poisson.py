"""Poisson's equation by finite differences: K u = load, solved directly or by relaxation.

The source is Gruais 2023, 2.4-2.5; differences.py has K and the load.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._core import Alert, Array, Floats, InputError, SolverError, number
from .._results.report import Report
from .._results.space import NodeSpace
from .._time.run import Run
from .differences import discretise, factorise
from .refusals import SchemeControl

_TOLERANCE = 1e-8  # the default relative error of a relaxation
_DIVERGED = 1e100  # the size of a change that ends a relaxation before it overflows
# Shares of pure Neumann data that may fail to balance: quadrature on n cells explains 2/n, but never more
# than the first; past the second, the user is warned.
_MAX_IMBALANCE, _NOTABLE_IMBALANCE = 0.2, 1e-3


class PoissonRun(Run):
    """The finished solve. Relaxation stops after `sweeps`, or at the relative error `tolerance`."""

    steady = True

    def __init__(self, problem: Any, control: SchemeControl, **options: Any) -> None:
        name, mesh = control.name, problem.mesh
        one_sided = name == "bc-neumann-fourier"
        if one_sided and mesh.dim > 1:
            raise InputError(
                f"The scheme {name!r} is one-dimensional, but the mesh is {mesh.dim}D. "
                "Use 'finite-differences', whose Neumann and Robin sides are of second order."
            )
        self.space, self._control = NodeSpace(mesh), control
        self._grid = grid = discretise(problem, one_sided)
        self._entries: dict[str, Any] = {}
        grid.source_check(control).finish()
        singular = not grid.fixed.any() and not grid.absorption.any()
        if name in ("jacobi", "gauss-seidel"):
            if singular:
                raise InputError(
                    f"The scheme {name!r} needs a Dirichlet or Robin side, or a reaction: without, u is "
                    "known only up to a constant. Use 'finite-differences'."
                )
            self._u = self._relax(**options)
        elif singular:
            self._u = self._solve_pure_neumann(discretise(problem).forcing().load)
        else:
            self._u = grid.solver(np.zeros(len(grid.weights)), 1.0)(grid.forcing().load, 0.0)

    def _solve_pure_neumann(self, data: Floats) -> Floats:
        """Return the solution with mean zero, if `data`, the load by full volumes, add up to zero.

        What quadrature leaves over is taken off the source.
        """
        grid, total = self._grid, data.sum()
        imbalance = abs(total) / max(np.abs(data).sum(), 1e-300)
        if imbalance > min(_MAX_IMBALANCE, 2 / min(grid.mesh.internal.grid.shape)):
            raise InputError(
                f"The source and the Neumann data add up to {total:.6g}, so there is no steady "
                "solution. Make them balance, or give one side a Dirichlet or Robin condition."
            )
        if imbalance > _NOTABLE_IMBALANCE:
            self._control.warnings["sum"] = Alert(
                f"The data add up to {total:.3g}, which was taken off the source. Make them balance, or "
                "refine the grid if they do."
            )
        load = grid.forcing().load
        load = load - load.sum() * grid.volumes / grid.volumes.sum()
        u = np.append(0.0, factorise(grid.matrix[1:, 1:]).solve(load[1:]))
        return u - grid.weights @ u / grid.weights.sum()

    def _relax(self, tolerance: Any = None, sweeps: Any = None) -> Floats:
        """Iterate u += P^-1 (b - K u) from zero. P is the diagonal of K, or its lower triangle."""
        grid, name = self._grid, self._control.name
        default = _TOLERANCE if sweeps is None else 0.0
        tolerance = number(default if tolerance is None else tolerance, "tolerance", least=0)
        # Jacobi gains a digit in about n²/2 sweeps, so this bound leaves a wide margin.
        max_sweeps = 1000 + 40 * max(grid.mesh.internal.grid.shape) ** 2
        if sweeps is not None and (max_sweeps := int(number(sweeps, "sweeps", least=0))) != sweeps:
            raise InputError(f"sweeps must be a whole number, not {sweeps!r}.")
        u = grid.with_dirichlet(np.zeros(len(grid.weights)))
        matrix = grid.matrix[grid.free][:, grid.free]
        b = (grid.forcing().load - grid.matrix @ u)[grid.free]
        diagonal, lower = matrix.diagonal(), None
        if name == "gauss-seidel" and len(b):
            lower = factorise(sparse.tril(matrix), permc_spec="NATURAL", diag_pivot_thresh=0)
        v = np.zeros(len(b))
        last_size, contraction, error = 0.0, 1.0, np.inf
        while self.steps < max_sweeps and error > tolerance * np.abs(v).max(initial=0):
            residual = b - matrix @ v
            change = residual / diagonal if lower is None else lower.solve(residual)
            v += change
            self.steps += 1
            size = float(np.sqrt(np.abs(diagonal) @ change**2))
            contraction = size / last_size if last_size else float(size > 0)
            last_size = size
            if not size < _DIVERGED:
                raise SolverError(f"{name!r} diverges: the matrix is not positive definite.")
            if contraction < 1:  # the error is the sum of the changes still to come
                error = np.abs(change).max(initial=0) * contraction / (1 - contraction)
        if sweeps is None and error > tolerance * np.abs(v).max(initial=0):
            raise SolverError(
                f"{name!r} is still about {error:.3g} from the solution after {max_sweeps} sweeps. Raise "
                "tolerance=, give sweeps=, or use 'finite-differences'."
            )
        if error > max(tolerance, _TOLERANCE) * np.abs(v).max(initial=0):
            self._control.warnings["sweeps"] = Alert(
                f"The iteration has not converged after {self.steps} sweeps. Raise sweeps=, or leave it out."
            )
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
        residual = grid.forcing().load - grid.matrix @ u
        return self._control.report(
            "Poisson's equation by finite differences",
            unknowns=len(grid.free),
            range=(u.min(), u.max()),
            boundary_flux=grid.outflow(u, grid.forcing().influx, residual),
            residual=(np.abs(residual) / grid.weights)[grid.free].max(initial=0),
            **self._entries,
        )

    def state(self) -> dict[str, Array]:
        return {"u": self._u}

    def restore(self, state: dict[str, Array]) -> None:
        self._u = np.array(state["u"])
