"""Self-checks on the values of a finite-volume run, for answers that the mesh or the model makes wrong."""

import contextlib

import numpy as np

from ..._core import Alert, Floats, InputError, format_point
from ..._flux.scalar.state_range import Interval
from ..._flux.scalar.tabulate import sample_flux
from ..._problems.laws import Law
from ..geometry.quadrature import net_outflow

_STEEP = 0.15  # of the range: a jump this large between two cells belongs to a front of a few cells
_WRONG_SPEED = 0.02  # the share of a front's speed that the reaction may add within its smeared cells
_RESOLVED = 2.0  # cells across the width sqrt(diffusion / rate) of a front that diffusion spreads
_SKEWED = 1.7  # the mean skewness (60 degrees) from which such cells are taken to be flattened
_TRAPPED = 0.01  # the share of the largest flux of solute that may end in sinks


def reaction_front(problem: Law, u: Floats, t: float, states: Interval, rate: Floats) -> Alert | None:
    """Warn if a reaction moves a front that the mesh does not resolve (LeVeque and Yee 1990).

    The cells within a smeared front hold states that the true front does not. A reaction that grows at
    those states changes the front's speed. `rate` is each cell's Courant number per unit time.
    """
    mesh, law, (lo, hi) = problem.mesh, problem.parsed, states
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    cells = np.unique(pairs[np.abs(u[pairs[:, 0]] - u[pairs[:, 1]]) > _STEEP * (hi - lo)])
    if hi - lo <= 1e-6 * max(-lo, hi) or not len(cells := cells[rate[cells] > 0]):
        return None
    points, samples = mesh.cell_centers[cells], np.linspace(lo, hi, 17)
    with contextlib.suppress(InputError):  # the source need not be defined for all states in these cells
        capacity = law.capacity.at(points, cells)
        source = (
            np.array([law.source.at(points, cells, t, np.full(len(cells), k)) for k in samples]) / capacity
        )
        growth = np.diff(source, axis=0).max(axis=0) / (samples[1] - samples[0])
        bend = np.abs(source - np.linspace(source[0], source[-1], len(samples))).max(axis=0) / (hi - lo)
        diffusion = law.diffusion.at(points, cells, t, np.full(len(cells), (lo + hi) / 2)) / capacity
        is_spread = diffusion >= growth * (_RESOLVED * mesh.cell_volumes[cells] ** (1 / mesh.dim)) ** 2 / 4
        error = np.where(is_spread, 0.0, np.minimum(bend, growth) / rate[cells])
        if error.max() > _WRONG_SPEED:
            return Alert(
                f"The mesh does not resolve the reaction front at {format_point(points[error.argmax()])} at "
                f"t = {t:.4g}, so the front may move at a wrong speed. Take cells at least "
                f"{np.ceil(error.max() / _WRONG_SPEED):.0f} times smaller, or give the diffusion that sets "
                "its width."
            )
    return None


def trapped_solute(problem: Law, u: Floats, t: float) -> Alert | None:
    """Warn if a flow that is given by faces ends in cells, and leaves its solute behind there."""
    mesh, law = problem.mesh, problem.parsed
    if not (problem.conservative and law.velocity and law.velocity.by_faces and law.components == 1):
        return None
    flow = law.velocity.flow(t).ravel()
    inflow = -net_outflow(mesh, flow, flow)
    cells = np.flatnonzero(inflow > 1e-6 * np.abs(flow).max())
    if not len(cells):
        return None
    carried = sample_flux(law.flux, mesh.cell_centers, t, u, 1)[0]
    removed = mesh.cell_volumes * (law.decay.on_cells(t) * u - law.source.on_cells(t, u))
    arriving = (inflow * carried)[cells]
    trapped = np.abs(arriving) * (np.abs(removed[cells]) < 0.1 * np.abs(arriving))
    if trapped.sum() <= _TRAPPED * np.abs(flow).max() * np.abs(carried).max():
        return None
    cell = cells[trapped.argmax()]
    return Alert(
        f"The flow ends in a sink at {format_point(mesh.cell_centers[cell])}, where the solute stays behind "
        f"and piles up to {u[cell]:.4g}. If it should leave with the water, give Transport "
        "conservative=False, or the rate of pumping per unit volume as decay=."
    )


def skewed_diffusion(problem: Law) -> Alert | None:
    """Warn of diffusion on flattened cells that are neither simplices nor parallelograms."""
    from ..geometry.multipoint import face_skewness  # SciPy's sparse matrices are slow to import

    mesh, nodes = problem.mesh, problem.mesh.internal.cell_nodes
    is_twisted = (nodes >= 0).sum(axis=1) > mesh.dim + 1
    if not is_twisted.any():
        return None
    a, b, c, d = (mesh.points[nodes[:, k]] for k in range(4))
    is_twisted &= np.linalg.norm(a - b + c - d, axis=1) > 1e-3 * np.linalg.norm(c - a, axis=1)
    if (skewness := face_skewness(mesh, is_twisted)).sum() <= _SKEWED * max(
        len(skewness), 0.2 * mesh.n_cells
    ):
        return None
    return Alert(
        f"The lines between cell centres cross the faces at {np.degrees(np.arctan(skewness.mean())):.0f} "
        "degrees from their normals on average, so diffusion may be inaccurate. Cut these cells into "
        "triangles or tetrahedra, or align their faces."
    )
