"""Solve, estimate, mark and refine, until the error in the norm of the energy is small enough."""

from collections.abc import Callable

import numpy as np
from skfem.helpers import dot, grad

from .._core.errors import InputError, SolverError
from .._core.types import Floats
from .._mesh.bisection import bisected
from . import forms
from .pieces import surfaces
from .space import ElementSpace
from .steady import SteadyRun
from .system import System

#: The share of the squared estimate that the cells refined in one round hold.
_BULK = 0.5


def adapted(
    space: ElementSpace, solve: Callable[[ElementSpace], SteadyRun], tolerance: float, max_cells: int
) -> SteadyRun:
    """The run on the first mesh where the estimate is at most `tolerance` times the solution's norm."""
    mesh = space.mesh
    if len(space.parent) != mesh.n_cells or not space.reference.simplex:
        kinds = ", ".join(sorted({name for name, _ in mesh.internal.blocks}))
        raise InputError(
            f"Adaptive refinement needs a mesh of lines, triangles or tetrahedra, not of {kinds}. "
            "Mesh the domain with those, or refine every cell with mesh.refined()."
        )
    if space.power or len(mesh.internal.seam_faces):
        raise InputError(
            "Adaptive refinement is not available on a periodic or radial mesh. Refine all of it."
        )
    history = []
    while True:
        run = solve(space)
        squares, norm = indicators(run.system, run.u, run.removed)
        error = float(np.sqrt(squares.sum()))
        estimate = error and error / max(norm, error / 1e6)
        history.append((len(run.system.free), estimate))
        if estimate <= tolerance:
            unknowns, estimates = map(np.array, zip(*history, strict=True))
            rounds = {"count": len(history) - 1, "unknowns": unknowns, "estimates": estimates}
            run.extras = {"estimate": estimate, "refinements": rounds}
            return run
        order = np.argsort(-squares, kind="stable")
        marked = order[: np.searchsorted(np.cumsum(squares[order]), _BULK * squares.sum()) + 1]
        size = space.mesh.cell_volumes[marked].min() ** (1 / mesh.dim)
        if space.mesh.n_cells + len(marked) > max_cells or size < 1e-10 * np.abs(mesh.points).max():
            raise SolverError(
                f"The estimated error is still {estimate:.3g} on {space.mesh.n_cells} cells as small as "
                f"{size:.1e}, and adapt={tolerance:g} was asked for. Raise adapt or max_cells, or take "
                "degree 2. Boundary values that jump have no finite energy, and never get there."
            )
        fine, cells, faces = bisected(space.mesh, marked)
        space = ElementSpace(fine, space.degree, (space.home_of(cells), space.home_of(faces, faces=True)))


def indicators(system: System, u: Floats, removed: float) -> tuple[Floats, float]:
    """The squared residual indicator of each cell, and the norm of u in the energy.

        h²/k |f - L u|² over the cell + h/k |jump of k du/dn|² over its faces,

    where h is the cell's size over the degree, and two cells share the term of their face. On a
    Neumann or Robin boundary the jump is the misfit of the condition, and a Dirichlet boundary adds
    k/h |g - u|².
    """
    space, mesh = system.space, system.space.mesh
    squares, conductivity, energy = np.zeros(mesh.n_cells), np.zeros(mesh.n_cells), 0.0
    h = mesh.cell_volumes ** (1 / mesh.dim) / space.degree
    uniform, level = removed / mesh.cell_volumes.sum(), u.mean()
    for piece in system.pieces():
        field, cells = piece.interpolate(u), piece.elements
        k, c = piece.field(system.conductivity, 0.0), np.abs(piece.field(system.problem.parsed.reaction, 0.0))
        mean_k = piece.integrals(np.trace(k) / mesh.dim if np.ndim(k) == 4 else k) / mesh.cell_volumes[cells]
        misfit = piece.field(system.problem.parsed.source, 0.0) - uniform - system.strong(piece, 0.0)(field)
        squares[cells] = piece.integrals(misfit**2 / ((mean_k / h[cells] ** 2)[:, None] + c))
        conductivity[cells] = mean_k
        energy += piece.integrals(dot(forms.times(k, grad(field)), grad(field)) + c * field**2).sum()

    inner = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    for near, far in zip(surfaces(space, inner, 0), surfaces(space, inner, 1), strict=True):
        jump = sum(
            forms.conducted(s.interpolate(u), s.field(system.conductivity, 0.0), s.normals)
            for s in (near, far)
        )
        weighted = near.integrals(jump**2) / (conductivity[near.elements] + conductivity[far.elements])
        for side in (near, far):
            np.add.at(squares, side.elements, h[side.elements] * weighted)
    for surface, misfit in system.boundary.misfits(system.conductivity, u):
        cells = surface.elements
        np.add.at(squares, cells, h[cells] / conductivity[cells] * surface.integrals(misfit**2))
    for surface, gap in system.boundary.gaps(u):
        cells = surface.elements
        np.add.at(squares, cells, conductivity[cells] / h[cells] * surface.integrals(gap**2))
    # A constant solution has no energy, and nothing but round-off to estimate.
    noise = 1e-16 * level**2 * (conductivity * mesh.cell_volumes / h**2).sum()
    return squares, float(np.sqrt(energy + noise))
