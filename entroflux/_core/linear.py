"""Sparse linear systems: an LU factorisation when it is cheap, else CG or GMRES with algebraic multigrid."""

import warnings
from typing import Any

import numpy as np

from .errors import SolverError, unknown_name
from .types import Floats

# By dimension, the most unknowns to factorise: for one solve, for many, and as a last resort.
_DIRECT = {1: (np.inf, np.inf, np.inf), 2: (40_000, 300_000, 2_000_000), 3: (5_000, 20_000, 100_000)}
_COARSEST = 500  # unknowns of the multigrid level that is factorised
_MAX_ITERATIONS = 400
_RESTART = 40  # iterations of GMRES between restarts
_SLACK = 1e3  # times the tolerance: the true residual may exceed the iteration's estimate of the error


class LinearSolver:
    """A solver of A x = b for one sparse A (n, n) and any number of b, with the same bits each time.

    Parameters
    ----------
    dim : the dimension of the mesh behind A.
    symmetric : whether A is symmetric and positive definite.
    many : whether A will be solved often.
    method : "direct" or "multigrid". By default n, `dim` and `many` decide.
    tolerance : an iteration stops when its estimate of the error is this share of the solution.
    conserve : whether to add to an iterated x the constant that makes the residual sum to zero.
        A balance over the whole mesh then holds to round-off.
    """

    def __init__(
        self,
        matrix: Any,
        dim: int,
        *,
        symmetric: bool = False,
        many: bool = False,
        method: str | None = None,
        tolerance: float = 1e-10,
        conserve: bool = False,
    ) -> None:
        if method not in (None, "direct", "multigrid"):
            raise unknown_name("linear solver", method, ("direct", "multigrid"))
        self.matrix = matrix.tocsr()
        self.iterations = 0
        if not np.isfinite(self.matrix.data).all():
            raise SolverError("The matrix of a linear system overflowed. Rescale the coefficients.")
        n = matrix.shape[0]
        self.method = method or ("direct" if n <= _DIRECT[dim][many] else "multigrid")
        self._symmetric, self._tolerance, self._conserve = symmetric, tolerance, conserve
        self._may_factorise = method is None and n <= _DIRECT[dim][2]
        self._diagonal = self.matrix.diagonal()
        self._factors: Any = None
        if np.count_nonzero(self.matrix.data) == n and self._diagonal.all():
            self.method = "diagonal"
        elif self.method == "direct":
            self._factors = _factorise(self.matrix, symmetric)
        else:
            self._cycle = _Multigrid(self.matrix)

    def solve(self, b: Floats) -> Floats:
        """Return x (n,) for b (n,). Raise `SolverError` rather than return a poor solution."""
        with np.errstate(all="ignore"):
            size = np.abs(b).max(initial=0.0)
            if size == 0:
                return np.zeros(len(b))
            if self.method == "diagonal" or not np.isfinite(size):
                x = b / self._diagonal
            elif self.method == "direct":
                x = self._factors.solve(b)
            else:
                x = size * self._iterate(b / size)
        if not np.isfinite(x).all():
            raise SolverError(
                "A linear system has no finite solution: it is singular, or its data overflowed. "
                "Check the coefficients and the boundary conditions."
            )
        return x

    def _iterate(self, b: Floats) -> Floats:
        """Solve by the Krylov method. If that fails, factorise, or raise if A is too large for that."""
        x, converged = self._conjugate_gradients(b) if self._symmetric else self._gmres(b)
        residual = b - self.matrix @ x
        misfit = np.abs(residual / self._diagonal).max() / np.abs(x).max()
        if converged and misfit <= _SLACK * self._tolerance:
            total = self.matrix.data.sum() if self._conserve else 0.0
            shift = residual.sum() / total if total else 0.0
            return x + shift if abs(shift) <= _SLACK * self._tolerance * np.abs(x).max() else x
        if not self._may_factorise:
            raise SolverError(
                f"The multigrid solver did not converge on {len(b)} unknowns: the relative residual is "
                f"{misfit:.1e}. Use the direct solver, or look for extreme coefficients and flat cells."
            )
        if self._factors is None:
            self._factors = _factorise(self.matrix, self._symmetric)
        return self._factors.solve(b)

    def _conjugate_gradients(self, b: Floats) -> tuple[Floats, bool]:
        """Return x by preconditioned conjugate gradients, and whether they converged.

        They stop on the estimated error. SciPy's stop on the residual, which overlooks where A is small.
        """
        x, direction, residual = np.zeros(len(b)), np.zeros(len(b)), b.copy()
        last_product = np.inf
        for _ in range(_MAX_ITERATIONS):
            error = self._cycle(residual)
            if error @ error <= self._tolerance**2 * (x @ x):
                return x, True
            product = float(residual @ error)
            direction *= product / last_product
            direction += error
            image = self.matrix @ direction
            length = product / (direction @ image)
            if not length > 0:
                break
            x += length * direction
            residual -= length * image
            last_product = product
            self.iterations += 1
        return x, False

    def _gmres(self, b: Floats) -> tuple[Floats, bool]:
        """Return x by GMRES, preconditioned from the left, and whether it converged."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def apply(x: Floats) -> Floats:
            self.iterations += 1
            return self._cycle(self.matrix @ x)

        right = self._cycle(b)
        if not np.isfinite(right @ right):
            return np.zeros(len(b)), False
        operator = LinearOperator(self.matrix.shape, apply, dtype=float)
        # Give up sooner if a factorisation can take over.
        rounds = _MAX_ITERATIONS // (_RESTART * (3 if self._may_factorise else 1))
        x, failed = gmres(operator, right, rtol=self._tolerance, restart=_RESTART, maxiter=rounds)
        return x, not failed


class WeaklyHeldSolver:
    """A solver of A x = b where A is nearly singular, since it barely resists one mode such as a constant.

    The entries of A have lost that resistance to round-off, so it is given by the `row_sums` and, if they
    are known, the `column_sums`. The equations are solved with the unknown `pin` held, and the mode is added
    in the amount that their sum asks for. `options` are those of `LinearSolver`.

    Attributes
    ----------
    uncertainty : how far round-off in the last b may have moved x, as a share of x.
    """

    def __init__(
        self, matrix: Any, dim: int, row_sums: Floats, column_sums: Floats | None, pin: int, **options: Any
    ) -> None:
        matrix = matrix.tocsr()
        self._pin, self._others = pin, np.delete(np.arange(matrix.shape[0]), pin)
        self._solver = LinearSolver(matrix[self._others][:, self._others], dim, **options)
        self._column_sums, self._row = column_sums, matrix[[pin]].toarray()[0]
        sag = self._solve_held(row_sums)
        self._mode = 1 - sag
        self._resistance = (
            row_sums[pin] - self._row @ sag if column_sums is None else column_sums @ self._mode
        )
        self.method, self.uncertainty = self._solver.method, 0.0

    @property
    def iterations(self) -> int:
        """Return the number of iterations so far."""
        return self._solver.iterations

    def _solve_held(self, b: Floats) -> Floats:
        """Solve all equations but that of the pinned unknown, which is zero."""
        x = np.zeros(len(b))
        x[self._others] = self._solver.solve(b[self._others])
        return x

    def solve(self, b: Floats, total: float | None = None) -> Floats:
        """Return x (n,) for b (n,). `total` is the sum of b, if that is known better than b gives it."""
        x = self._solve_held(b)
        if self._column_sums is None:
            left = b[self._pin] - self._row @ x
        else:
            left = (b.sum() if total is None else total) - self._column_sums @ x
        x += left / self._resistance * self._mode
        noise = np.finfo(float).eps * np.abs(b).sum() * np.abs(self._mode).max() / abs(self._resistance)
        self.uncertainty = float(noise and noise / np.abs(x).max())
        return x


def _factorise(matrix: Any, symmetric: bool) -> Any:
    """Return the sparse LU factors of `matrix`, or raise `SolverError`."""
    from scipy.sparse.linalg import splu

    # Minimum degree halves the fill, but only as long as the pivots stay on the diagonal.
    keep_diagonal = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0,
        "options": {"SymmetricMode": True},
    }
    try:
        return splu(matrix.tocsc(), **(keep_diagonal if symmetric else {}))
    except (RuntimeError, MemoryError) as error:
        raise SolverError(
            f"A matrix of {matrix.shape[0]} unknowns could not be factorised ({error}). "
            "Check the coefficients and the boundary conditions."
        ) from error


class _Multigrid:
    """One V-cycle of classical algebraic multigrid, which is symmetric if the matrix is."""

    def __init__(self, matrix: Any) -> None:
        import pyamg
        from pyamg.relaxation.relaxation import gauss_seidel
        from scipy.sparse import csr_array

        indices, starts = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a poor hierarchy shows in the iteration
            self._levels = pyamg.ruge_stuben_solver(
                csr_array((matrix.data, indices, starts), shape=matrix.shape),
                strength=("classical", {"theta": 0.25, "norm": "min"}),
                interpolation="direct",
                max_coarse=_COARSEST,
            ).levels
        self._relax = gauss_seidel
        # Coarsening stops early where the diagonal dominates, and there relaxation is enough.
        last = self._levels[-1].A
        usable = last.shape[0] <= _COARSEST and np.isfinite(last.data).all() and last.diagonal().all()
        self._coarsest = _factorise(last, symmetric=False) if usable else None

    def __call__(self, b: Floats, depth: int = 0) -> Floats:
        """Return an approximation of A^-1 b, by a V-cycle from the level `depth` down."""
        level = self._levels[depth]
        last = depth == len(self._levels) - 1
        if last and self._coarsest is not None:
            return self._coarsest.solve(b)
        x = np.zeros(len(b))
        self._relax(level.A, x, b, sweep="forward")
        if not last:
            x += level.P @ self(level.R @ (b - level.A @ x), depth + 1)
        self._relax(level.A, x, b, sweep="backward")
        return x
