"""Fluxes through the mesh's faces that balance in every cell, from a steady solution.

Exterior faces carry the fluxes of the report. An interior face starts from the mean of its two sides.
With D the divergence by cell and C the faces' conductances, the correction C Dᵀ p solves

    D C Dᵀ p = source - D flux.

This two-point flux is the least change in the energy norm, so it avoids cells of low conductivity.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components

from .._core import Floats, Indices, InputError, SolverError
from .._core.linear import LinearSolver
from .batches import Batch, facet_batches
from .system import System

# Each round corrects the flux itself, so a loose solve does no harm: two or three rounds reach round-off.
_SOLVER_TOLERANCE, _MAX_ROUNDS = 1e-8, 8
# Defects as shares of the most that passes through a cell: round-off, and what one more round makes so.
_BALANCED, _NEARLY_BALANCED = 1e-15, 1e-13


def face_flux(system: System, u: Floats) -> Floats:
    """Return the integral of -k grad u . n over each face, with n = `mesh.face_normals`."""
    if system.problem.forms:
        raise InputError("The source of an added form is not known by cell, so face_flux cannot balance it.")
    mesh = system.space.mesh
    inner = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    flux, conductance = np.zeros((2, len(mesh.face_areas)))
    flux[inner], conductance[inner] = _mean_flux(system, u, inner)
    flux[mesh.exterior_faces] = system.balance(u).outflow - system.operator().boundary.convected @ u
    source = _net_source(system, u)

    faces, sides = np.nonzero(mesh.face_cells >= 0)
    signs = 1.0 - 2 * sides
    divergence = coo_array((signs, (mesh.face_cells[faces, sides], faces)), (mesh.n_cells, len(flux))).tocsr()
    laplacian = (divergence @ diags_array(conductance) @ divergence.T).tocsr()
    # In each connected component, p is pinned at the cell that is tied most strongly to the others.
    component = connected_components(laplacian, directed=False)[1]
    is_free = np.ones(mesh.n_cells, bool)
    by_strength = np.argsort(-laplacian.diagonal())
    is_free[by_strength[np.unique(component[by_strength], return_index=True)[1]]] = False
    free = mesh.internal.curve_order()[is_free[mesh.internal.curve_order()]]
    solver = LinearSolver(laplacian[free][:, free], mesh.dim, symmetric=True, tolerance=_SOLVER_TOLERANCE)

    volumes = np.bincount(component, mesh.cell_volumes)
    throughput = (abs(divergence) @ np.abs(flux) + np.abs(source)).max()
    for _ in range(_MAX_ROUNDS):
        defect = source - divergence @ flux
        defect -= mesh.cell_volumes * (np.bincount(component, defect) / volumes)[component]
        worst = np.abs(defect).max()
        if worst > _BALANCED * throughput:
            potential = np.zeros(mesh.n_cells)
            potential[free] = solver.solve(defect[free])
            flux += conductance * (potential @ divergence)
        if worst <= _NEARLY_BALANCED * throughput:
            return flux
    raise SolverError(f"The face fluxes stay out of balance by {worst:.1e}. Lower the conductivity contrast.")


def _net_source(system: System, u: Floats) -> Floats:
    """Integrate the source, less the reaction and the convection, over each cell."""
    source, sink = np.zeros((2, system.space.mesh.n_cells))
    for batch in system.batches():
        cells, lower_terms = system.space.parent[batch.elements], system.strong_form(batch, 0.0, False)
        np.add.at(source, cells, batch.integrals(_source_field(system, batch)))
        np.add.at(sink, cells, batch.integrals(lower_terms(batch.interpolate(u))))
    for well in system.wells:  # shared as the finite volumes share it
        source[well.cells] += well.rate(0.0) / len(well.cells)
    return (source if system.volume_ratio is None else source * system.volume_ratio) - sink


def _source_field(system: System, batch: Batch) -> Floats:
    """Return the source on `batch`, without its wells, and before any scaling by `volume_ratio`."""
    return (
        system.source.field(batch, 0.0)
        if system.volume_ratio is None
        else batch.field(system.data.source, 0.0)
    )


def _mean_flux(system: System, u: Floats, faces: Indices) -> tuple[Floats, Floats]:
    """Return the flux through the interior `faces`, and their conductance between the two cell centres.

    Each side is weighted by its resistance, since the gradient is better known where it is steep.
    """
    mesh = system.space.mesh
    flux, conductance = np.zeros((2, 2, len(mesh.face_areas)))
    for side in (0, 1):
        for batch in facet_batches(system.space, faces, side):
            k = batch.field(system.conductivity, 0.0)
            np.add.at(flux[side], batch.faces, batch.integrals(batch.normal_flux(u, k)))
            np.add.at(conductance[side], batch.faces, batch.conductance(k))
    depths = mesh.cell_volumes[mesh.face_cells[faces].T] / (2 * mesh.face_areas[faces])
    resistance = depths / conductance[:, faces]
    total = resistance.sum(axis=0)
    return (resistance[0] * flux[0, faces] - resistance[1] * flux[1, faces]) / total, 1 / total
