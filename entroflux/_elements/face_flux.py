"""From a steady solution to fluxes through the mesh's faces that balance in every cell."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from skfem.helpers import dot

from .._core.errors import InputError, SolverError
from .._core.linear import LinearSolver
from .._core.types import Floats, Indices
from . import forms
from .pieces import surfaces
from .system import System


def face_flux(system: System, u: Floats) -> Floats:
    """The integral of -k grad u . n over each face, with n = `mesh.face_normals`.

    Exterior faces carry the fluxes of the report. An interior face starts from the mean of its two
    sides. What is then missing from the balance of each cell is made up by a two-point flux between
    the cells: the least change in the norm of the energy, and one that avoids tight rock.
    """
    if system.problem.forms:
        raise InputError(
            "The source of an added form is not known cell by cell, so face_flux cannot balance it."
        )
    mesh, exchange = system.space.mesh, system.operator().exchange
    inner = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    flux, conductance = np.zeros((2, len(mesh.face_areas)))
    flux[inner], conductance[inner] = _mean_flux(system, u, inner)
    flux[mesh.exterior_faces] = system.flows(u)[1] - exchange.carried @ u
    source = _net_source(system, u)
    faces, sides = np.nonzero(mesh.face_cells >= 0)
    net = coo_array(
        (1.0 - 2 * sides, (mesh.face_cells[faces, sides], faces)), (mesh.n_cells, len(flux))
    ).tocsr()
    laplacian = (net @ diags_array(conductance) @ net.T).tocsr()
    labels = connected_components(laplacian, directed=False)[1]
    free = np.ones(mesh.n_cells, bool)
    by_strength = np.argsort(-laplacian.diagonal())
    free[by_strength[np.unique(labels[by_strength], return_index=True)[1]]] = False
    cells = mesh.internal.curve_order()[free[mesh.internal.curve_order()]]
    solver = LinearSolver(laplacian[cells][:, cells], mesh.dim, symmetric=True, tolerance=1e-8)
    volumes, traffic = np.bincount(labels, mesh.cell_volumes), abs(net) @ np.abs(flux) + np.abs(source)
    for _ in range(8):  # each round corrects the flux itself, so the solver's tolerance drops out
        missing = source - net @ flux
        missing -= mesh.cell_volumes * (np.bincount(labels, missing) / volumes)[labels]
        if np.abs(missing).max() <= 1e-15 * traffic.max():
            return flux
        potential = np.zeros(mesh.n_cells)
        potential[cells] = solver.solve(missing[cells])
        flux += conductance * (potential @ net)
        if np.abs(missing).max() <= 1e-13 * traffic.max():
            return flux
    raise SolverError(
        f"The face fluxes stay out of balance by {np.abs(missing).max():.1e}. "
        "Reduce the contrast in conductivity."
    )


def _net_source(system: System, u: Floats) -> Floats:
    """The integral over each cell of the source less the reaction and the convection."""
    given, taken = np.zeros((2, system.space.mesh.n_cells))
    for piece in system.pieces():
        cells, lower = system.space.parent[piece.elements], system.strong(piece, 0.0, conduction=False)
        np.add.at(given, cells, piece.integrals(piece.field(system.problem.parsed.source, 0.0)))
        np.add.at(taken, cells, piece.integrals(lower(piece.interpolate(u))))
    return (given if system.stretch is None else given * system.stretch) - taken


def _mean_flux(system: System, u: Floats, faces: Indices) -> tuple[Floats, Floats]:
    """The flux through the interior `faces`, and their conductance between the two cell centres.

    Each side counts by its resistance, since the gradient is better known where it is steep.
    """
    mesh = system.space.mesh
    flux, conductance = np.zeros((2, 2, len(mesh.face_areas)))
    for side in (0, 1):
        for surface in surfaces(system.space, faces, side):
            k, n = surface.field(system.conductivity, 0.0), surface.normals
            np.add.at(
                flux[side], surface.faces, surface.integrals(forms.conducted(surface.interpolate(u), k, n))
            )
            np.add.at(conductance[side], surface.faces, surface.integrals(dot(forms.times(k, n), n)))
    depths = mesh.cell_volumes[mesh.face_cells[faces].T] / (2 * mesh.face_areas[faces])
    resistance = depths / conductance[:, faces]
    total = resistance.sum(axis=0)
    return (resistance[0] * flux[0, faces] - resistance[1] * flux[1, faces]) / total, 1 / total
