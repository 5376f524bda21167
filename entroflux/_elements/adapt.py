"""Adaptive refinement: solve, estimate, mark and refine, until the error in the energy norm is small.

The squared residual indicator of a cell is

    h²/k |f - L u|² over the cell + h/k |jump of k du/dn|² over its faces,

where h is the cell's size over the degree, and two cells share the term of their face. On a Neumann or
Robin boundary the jump is the residual of the condition. A Dirichlet boundary adds k/h |g - u|².

Beside a point source in 2D or 3D the energy is infinite, so there both it and the indicators are weighted by
the distance from the source to the power dim - 1.
"""

from collections.abc import Callable

import numpy as np
from skfem.helpers import dot, grad

from .._core import Floats, Indices, InputError, SolverError
from .._mesh.bisection import bisect_cells
from . import forms
from .batches import facet_batches
from .space import ElementSpace
from .steady import SteadyRun

_BULK = 0.5  # the share of the squared estimate that the cells refined in one round hold
_TIE = 1e-6  # indicators this close count as equal, so that round-off does not choose among like cells
_MAX_CELLS = 1_000_000  # by default
_MIN_CELL_SIZE = 1e-10  # of the largest coordinate: round-off distorts smaller cells
_MAX_ESTIMATE = 1e6  # keeps the relative estimate finite where the solution is zero


def solve_adaptively(
    space: ElementSpace, solve: Callable[[ElementSpace], SteadyRun], tolerance: float, max_cells: float | None
) -> SteadyRun:
    """Return the run on the first mesh where the estimate is at most `tolerance` times the norm of u."""
    mesh = space.mesh
    if len(space.parent) != mesh.n_cells or not space.reference.simplex:
        kinds = ", ".join(sorted({name for name, _ in mesh.internal.blocks}))
        raise InputError(
            f"Adaptive refinement needs a mesh of lines, triangles or tetrahedra, not of {kinds}. "
            "Mesh the domain with those, or refine every cell with mesh.refined()."
        )
    if space.radial_power or len(mesh.internal.periodic_faces):
        raise InputError("Adaptive refinement is not available on a periodic or radial mesh. Use refined().")
    unknowns, estimates = [], []
    while True:
        run = solve(space)
        squares, norm = _indicators(run)
        error = float(np.sqrt(squares.sum()))
        estimate = error and error / max(norm, error / _MAX_ESTIMATE)
        unknowns.append(len(run.system.free))
        estimates.append(estimate)
        if estimate <= tolerance:
            rounds = dict(count=len(unknowns) - 1, unknowns=np.array(unknowns), estimates=np.array(estimates))
            run.extra_entries = {"estimate": estimate, "refinements": rounds}
            return run
        marked = _mark(squares)
        size = space.mesh.cell_volumes[marked].min() ** (1 / mesh.dim)
        too_many = space.mesh.n_cells + len(marked) > (max_cells or _MAX_CELLS)
        if too_many or size < _MIN_CELL_SIZE * np.abs(mesh.points).max():
            raise SolverError(
                f"The estimated error is still {estimate:.3g} on {space.mesh.n_cells} cells as small as "
                f"{size:.1e}, and adapt={tolerance:g} was asked for. Raise adapt or max_cells, or take "
                "degree 2. Boundary values that jump have no finite energy, and never get there."
            )
        fine, cells, faces = bisect_cells(space.mesh, marked)
        space = ElementSpace(fine, space.degree, (space.original_cells(cells), space.original_faces(faces)))


def _mark(squares: Floats) -> Indices:
    """Return the fewest cells that hold the bulk of the squared estimate (Dörfler), and their equals."""
    descending = np.sort(squares)[::-1]
    least = descending[np.searchsorted(np.cumsum(descending), (1 - _TIE) * _BULK * squares.sum())]
    return np.flatnonzero(squares >= (1 - _TIE) * least)


def _indicators(run: SteadyRun) -> tuple[Floats, float]:
    """Return the squared residual indicator of each cell, and the energy norm of u."""
    system, space, mesh, u = run.system, run.space, run.space.mesh, run.u
    squares, mean_k = np.zeros((2, mesh.n_cells))
    energy = 0.0
    h = mesh.cell_volumes ** (1 / mesh.dim) / space.degree
    removed_source = run.imbalance / mesh.cell_volumes.sum()
    weights = np.ones(mesh.n_cells)
    for well in system.wells:
        distance = np.linalg.norm(mesh.cell_centers - well.at, axis=1) / mesh.internal.size()
        weights = np.minimum(weights, np.maximum(distance, h / mesh.internal.size()) ** (mesh.dim - 1))
    for batch in system.batches():
        field, cells = batch.interpolate(u), batch.elements
        k, c = batch.field(system.conductivity, 0.0), np.abs(batch.field(system.data.reaction, 0.0))
        scalar_k = np.trace(k) / mesh.dim if np.ndim(k) == 4 else k
        mean_k[cells] = batch.integrals(scalar_k) / mesh.cell_volumes[cells]
        source = system.source.field(batch, 0.0) - removed_source
        residual = source - system.strong_form(batch, 0.0)(field)
        squares[cells] = batch.integrals(residual**2 / ((mean_k[cells] / h[cells] ** 2)[:, None] + c))
        density = dot(forms.times(k, grad(field)), grad(field)) + c * field**2
        energy += (weights[cells] * batch.integrals(density)).sum()

    inner = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    for near, far in zip(facet_batches(space, inner, 0), facet_batches(space, inner, 1), strict=True):
        jump = sum(side.normal_flux(u, side.field(system.conductivity, 0.0)) for side in (near, far))
        weighted = near.integrals(jump**2) / (mean_k[near.elements] + mean_k[far.elements])
        for side in (near, far):
            np.add.at(squares, side.elements, h[side.elements] * weighted)
    for side, residual in system.boundary.natural_residuals(system.conductivity, u):
        np.add.at(squares, side.elements, (h / mean_k)[side.elements] * side.integrals(residual**2))
    for side, residual in system.boundary.essential_residuals(u):
        np.add.at(squares, side.elements, (mean_k / h)[side.elements] * side.integrals(residual**2))
    # A constant solution has no energy, and nothing but round-off to estimate.
    noise = 1e-16 * u.mean() ** 2 * (mean_k * mesh.cell_volumes / h**2).sum()
    return weights * squares, float(np.sqrt(energy + noise))
