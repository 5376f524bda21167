"""Eigenvalues: the constants of the Lax-Milgram theorem, the lowest modes and the stability limits."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._core.errors import InputError, SolverError
from .._core.linear import LinearSolver
from .._core.types import Floats, Indices
from . import forms
from .system import Operator, System

_DENSE = 200


def pieces_of(system: System, operator: Operator) -> tuple[Indices, Indices]:
    """The connected piece of each unknown, and the pieces on which nothing holds u."""
    links = operator.conduction.copy()
    links.data[:] = 1
    count, labels = connected_components(links, connection="strong")
    held = np.zeros(count, bool)
    held[labels[system.fixed]] = held[labels[operator.holds > 0]] = True
    return labels, np.flatnonzero(~held)


def _eigen(system: System, a: Any, b: Any, count: int, end: str, tolerance: float) -> tuple[Floats, Floats]:
    """`count` eigenpairs of a x = l b x on the free unknowns, from the "SA" small or "LA" large end.

    Both matrices are symmetric, and b is positive definite.
    """
    a, b = (matrix[system.free][:, system.free] for matrix in (a, b))
    n = a.shape[0]
    if n <= max(_DENSE, 3 * count):
        return eigh(
            a.toarray(), b.toarray(), subset_by_index=(0, count - 1) if end == "SA" else (n - count, n - 1)
        )
    solver = LinearSolver(b, system.space.mesh.dim, symmetric=True, many=True, tolerance=1e-12)
    inverse = LinearOperator(b.shape, solver.solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(n)
    room = min(n, max(3 * count, 30))
    try:
        return eigsh(a, count, b, which=end, Minv=inverse, v0=start, ncv=room, tol=tolerance, maxiter=300)
    except ArpackError as error:
        raise SolverError(f"The eigenvalues of {n} unknowns did not converge. Try a coarser mesh.") from error


def least(system: System, a: Any, b: Any) -> float:
    """The infimum of u.a u / u.b u over the free unknowns, to about six digits."""
    if not len(system.free):
        return np.inf
    # ARPACK's tolerance is relative, so the eigenvalue is moved away from zero.
    unit = np.median(np.abs(a.diagonal() / b.diagonal())) or 1.0
    return float(unit * (_eigen(system, (a + a.T) / (2 * unit) + b, b, 1, "SA", 1e-6)[0][0] - 1))


def _shift(system: System, stiffness: Any, mass: Any) -> float:
    """A number of the size of the lowest eigenvalue: the quotient for the smoothest of functions."""
    x = system.space.points[system.space.chosen]
    x = x - x.mean(axis=0)
    quotient = abs(np.sum(x * (stiffness @ x))) / max(np.sum(x * (mass @ x)), 1e-300)
    if len(system.space.mesh.internal.seam_faces):  # x jumps across one layer of cells
        quotient /= system.space.size ** (1 / x.shape[1])
    return float(quotient) or 1.0


def margin(system: System, operator: Operator, matrix: Any) -> float:
    """The coercivity of `matrix` in a norm scaled to the problem: positive if Lax-Milgram applies."""
    stiffness, mass = (operator.conduction + operator.conduction.T) / 2, system.plain_mass
    return least(system, matrix, stiffness + _shift(system, stiffness, mass) * mass)


def coercivity(system: System, t: float) -> float:
    """The greatest alpha with a(u, u) >= alpha (|grad u|² + |u|²)."""
    norm = system.conduction(1.0) + system.assemble(forms.product, c=1.0)
    return least(system, system.operator(t, t).matrix, norm)


def _lowest(system: System, a: Any, mass: Any, shift: float, count: int) -> tuple[Floats, Floats]:
    """The lowest eigenpairs of a u = l mass u, if a + shift mass is positive definite."""
    values, vectors = _eigen(system, mass, a + shift * mass, count, "LA", 1e-10)
    modes = np.zeros((count, system.space.size))
    modes[:, system.free] = (vectors / np.sqrt(values)).T[::-1]
    return 1 / values[::-1] - shift, modes


def poincare(system: System) -> float:
    """The least C with |u| <= C |grad u| if u is zero where it is fixed, or else has zero mean."""
    stiffness, mass = system.conduction(1.0), system.assemble(forms.product, c=1.0)
    operator = system.operator()._replace(holds=np.zeros(system.space.size))
    constants = len(pieces_of(system, operator)[1])
    if constants >= len(system.free):
        return 0.0
    return float(
        _lowest(system, stiffness, mass, _shift(system, stiffness, mass), constants + 1)[0][-1] ** -0.5
    )


def eigenpairs(system: System, count: Any, t: float) -> tuple[Floats, Floats]:
    """The lowest eigenvalues of A u = l M u, and their modes (count, unknowns) of unit mass."""
    operator, mass = system.operator(t, t), system.plain_mass
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(system.free):
        raise InputError(f"This mesh has from 1 to {len(system.free)} eigenpairs, not {count!r}.")
    if not operator.symmetric:
        raise InputError("Eigenpairs need a symmetric problem. Leave out the velocity and any skew term.")
    shift = _shift(system, operator.conduction, mass)
    while operator.suspect and margin(system, operator, operator.matrix + shift * mass) < 1e-3:
        shift *= 4
    values, modes = _lowest(system, operator.matrix, mass, shift, int(count))
    peaks = np.take_along_axis(modes, np.abs(modes).argmax(axis=1)[:, None], axis=1)
    return values, modes * np.sign(peaks)


def fastest_rate(system: System, t: float) -> float:
    """An upper bound, within 0.2% if A is symmetric, on the eigenvalues of A u = l M u."""

    def build() -> float:
        operator, mass, free = system.operator(t, t), system.plain_mass, system.free
        bound = np.inf
        if system.lumped or not len(free):  # Gershgorin's discs
            bound = (abs(operator.matrix).sum(axis=1) / mass.diagonal())[free].max(initial=1e-300)
            if not operator.symmetric or not len(free):
                return float(bound)
        even = (operator.matrix + operator.matrix.T) / 2
        top = _eigen(system, even, mass, 1, "LA", 5e-4)[0][0] * (1.002 if len(free) > _DENSE else 1)
        return float(max(min(bound, top), 1e-300))

    return system.kept("rate", system.when(t, t), build)
