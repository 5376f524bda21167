"""Which rank owns which cells of a mesh, and which it copies."""

import numpy as np

from ..._core.types import Array, Indices
from ..._mesh.mesh import Mesh
from ..._problems.laws import Law
from ..nodes import node_alias
from .halo import witnesses


def owners_of(mesh: Mesh, ranks: int, levels: Indices | None = None) -> Indices:
    """Equal stretches of the space-filling curve. Each level is cut by itself, to keep all ranks busy."""
    curve, owners = mesh._curve_order(), np.empty(mesh.n_cells, np.int32)
    runs = [curve]
    if levels is not None and np.bincount(levels).max() >= ranks:
        runs = [curve[levels[curve] == level] for level in np.unique(levels)]
    for cells in runs:
        owners[cells] = np.arange(len(cells)) * ranks // len(cells)
    return owners


def surroundings(problem: Law, own: Array, order: int) -> tuple[Array, Array]:
    """Masks that hold `own`: with the cells across its faces, and with all that a step of it reads.

    That is enough to reconstruct the cells across each face too, so one exchange serves a step.
    """
    mesh = problem.mesh
    near = _across_faces(mesh, own)
    # A node on the boundary takes its value from two rings of cells.
    kept = _across_nodes(mesh, _across_nodes(mesh, near)) if order == 2 else near.copy()
    kept[mesh.face_cells[witnesses(problem), 0]] = True
    return near, kept


def _across_faces(mesh: Mesh, chosen: Array) -> Array:
    """The mask `chosen`, with the cells that share a face with one of them."""
    grown = np.append(chosen, False)  # the last entry serves "no neighbour"
    sides = grown[mesh.face_cells]
    grown[mesh.face_cells[sides[:, 0] != sides[:, 1]]] = True
    return grown[:-1]


def _across_nodes(mesh: Mesh, chosen: Array) -> Array:
    """The mask `chosen`, with the cells that share a node with one of them."""
    nodes = np.append(node_alias(mesh), np.int32(-1))[mesh._cell_nodes]
    touched = np.zeros(len(mesh.points) + 1, bool)
    touched[nodes[chosen]], touched[-1] = True, False
    return touched[nodes].any(axis=1)
