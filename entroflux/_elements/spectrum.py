"""Eigenvalues of A u = l M u: the constants of the Lax-Milgram theorem, the lowest modes and step limits.

All of them concern functions that are zero at the fixed unknowns.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._core import Floats, Indices, InputError, SolverError
from .._core.linear import LinearSolver
from . import forms
from .assembled import Operator
from .system import System

_MAX_DENSE = 200  # unknowns up to which a dense solver is quicker than ARPACK
_MIN_LANCZOS_VECTORS = 30  # fewer converge slowly on the clustered eigenvalues of a mesh
# ARPACK nears the greatest eigenvalue from below, and slowly. So stop early, and add a margin.
_RATE_TOLERANCE, _RATE_MARGIN = 5e-4, 1.002
_SAFELY_DEFINITE = 1e-3  # a relative coercivity at which a shifted matrix is well enough conditioned


def symmetric_part(matrix: Any) -> Any:
    """Return (matrix + matrixᵀ) / 2."""
    return (matrix + matrix.T) / 2


def floating_components(system: System, anchored: Any) -> tuple[Indices, Indices]:
    """Return each unknown's connected component, and the components with no fixed or `anchored` unknown."""
    graph = system.operator().conduction.copy()
    graph.data[:] = 1
    count, labels = connected_components(graph, connection="strong")
    is_held = np.zeros(count, bool)
    is_held[labels[system.fixed]] = is_held[labels[anchored]] = True
    return labels, np.flatnonzero(~is_held)


def _eigen(system: System, a: Any, b: Any, count: int, end: str, tolerance: float) -> tuple[Floats, Floats]:
    """Return `count` eigenpairs of a x = l b x on the free unknowns, from the "SA" small or "LA" large end.

    Both matrices are symmetric, and b is positive definite.
    """
    a, b = (matrix[system.free][:, system.free] for matrix in (a, b))
    n = a.shape[0]
    if n <= max(_MAX_DENSE, 3 * count):
        first = 0 if end == "SA" else n - count
        return eigh(a.toarray(), b.toarray(), subset_by_index=(first, first + count - 1))
    solver = LinearSolver(b, system.space.mesh.dim, symmetric=True, many=True, tolerance=1e-12)
    inverse = LinearOperator(b.shape, solver.solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(n)
    vectors = min(n, max(3 * count, _MIN_LANCZOS_VECTORS))
    try:
        return eigsh(a, count, b, which=end, Minv=inverse, v0=start, ncv=vectors, tol=tolerance, maxiter=300)
    except ArpackError as error:
        raise SolverError(f"The eigenvalues of {n} unknowns did not converge. Try a coarser mesh.") from error


def least_quotient(system: System, a: Any, b: Any) -> float:
    """Return the infimum of the Rayleigh quotient u.a u / u.b u, to about six digits."""
    if not len(system.free):
        return np.inf
    # ARPACK's tolerance is relative, so the eigenvalue is moved away from zero.
    unit = np.median(np.abs(a.diagonal() / b.diagonal())) or 1.0
    return float(unit * (_eigen(system, (a + a.T) / (2 * unit) + b, b, 1, "SA", 1e-6)[0][0] - 1))


def _low_eigenvalue_scale(system: System, stiffness: Any, mass: Any) -> float:
    """Return a number of the size of the lowest eigenvalue: the Rayleigh quotient of the coordinates."""
    x = system.space.points[system.space.first_dof]
    x = x - x.mean(axis=0)
    quotient = abs(np.sum(x * (stiffness @ x))) / max(np.sum(x * (mass @ x)), 1e-300)
    if len(system.space.mesh.internal.periodic_faces):  # x jumps across one layer of cells
        quotient /= system.space.size ** (1 / x.shape[1])
    return float(quotient) or 1.0


def relative_coercivity(system: System, operator: Operator, matrix: Any) -> float:
    """Return the coercivity of `matrix` in a norm scaled to `operator`. If positive, Lax-Milgram applies."""
    stiffness, mass = symmetric_part(operator.conduction), system.galerkin_mass
    return least_quotient(system, matrix, stiffness + _low_eigenvalue_scale(system, stiffness, mass) * mass)


def coercivity(system: System, t: float) -> float:
    """Return the greatest alpha with a(u, u) >= alpha (|grad u|² + |u|²)."""
    norm = system.conduction(1.0) + system.assemble(forms.product, c=1.0)
    return least_quotient(system, system.operator(t, t).matrix, norm)


def _lowest_eigenpairs(system: System, a: Any, mass: Any, shift: float, count: int) -> tuple[Floats, Floats]:
    """Solve a u = l mass u by shift and invert. The matrix a + shift mass must be positive definite."""
    values, vectors = _eigen(system, mass, a + shift * mass, count, "LA", 1e-10)
    modes = np.zeros((count, system.space.size))
    modes[:, system.free] = (vectors / np.sqrt(values)).T[::-1]
    return 1 / values[::-1] - shift, modes


def poincare(system: System) -> float:
    """Return the least C with |u| <= C |grad u|, for u that is zero where fixed, or else has zero mean."""
    stiffness, mass = system.conduction(1.0), system.assemble(forms.product, c=1.0)
    n_constants = len(floating_components(system, anchored=[])[1])
    if n_constants >= len(system.free):
        return 0.0
    shift = _low_eigenvalue_scale(system, stiffness, mass)
    return float(_lowest_eigenpairs(system, stiffness, mass, shift, n_constants + 1)[0][-1] ** -0.5)


def eigenpairs(system: System, count: Any, t: float) -> tuple[Floats, Floats]:
    """Return the lowest eigenvalues of A u = l M u, and their modes (count, unknowns) with u.M u = 1."""
    operator, mass = system.operator(t, t), system.galerkin_mass
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(system.free):
        raise InputError(f"This mesh has from 1 to {len(system.free)} eigenpairs, not {count!r}.")
    if not operator.symmetric:
        raise InputError("Eigenpairs need a symmetric problem. Leave out the velocity and any skew term.")
    shift = _low_eigenvalue_scale(system, operator.conduction, mass)
    if operator.may_be_indefinite:
        while relative_coercivity(system, operator, operator.matrix + shift * mass) < _SAFELY_DEFINITE:
            shift *= 4
    values, modes = _lowest_eigenpairs(system, operator.matrix, mass, shift, int(count))
    peaks = np.take_along_axis(modes, np.abs(modes).argmax(axis=1)[:, None], axis=1)
    return values, modes * np.sign(peaks)


def fastest_rate(system: System, t: float) -> float:
    """Return an upper bound on the eigenvalues of A u = l M u. It is within 0.2% if A is symmetric."""

    def build() -> float:
        operator, mass, free = system.operator(t, t), system.galerkin_mass, system.free
        bound = np.inf
        if system.lumped or not len(free):  # Gershgorin's discs
            bound = (abs(operator.matrix).sum(axis=1) / mass.diagonal())[free].max(initial=1e-300)
            if not operator.symmetric or not len(free):
                return float(bound)
        greatest = _eigen(system, symmetric_part(operator.matrix), mass, 1, "LA", _RATE_TOLERANCE)[0][0]
        return float(max(min(bound, greatest * (_RATE_MARGIN if len(free) > _MAX_DENSE else 1)), 1e-300))

    return system.caches["fastest rate"].get(system.time_key(t, t), build)
