"""The partition of a mesh among ranks, and the overlap that each rank copies."""

import numpy as np

from ..._core import Array, Indices
from ..._mesh.mesh import Mesh
from ..geometry.nodes import node_alias

_WORTH_SHARING = 8000  # cells of the finest levels: a substep of fewer takes less time than its exchange


def owners_of(mesh: Mesh, ranks: int, levels: Indices | None = None) -> Indices:
    """Return the rank that owns each cell: equal parts of the space-filling curve.

    Each level of local steps is cut by itself, to keep all ranks busy. The finest levels stay with rank 0
    if they are small, since most substeps then need no exchange.
    """
    curve, owners = mesh.internal.curve_order(), np.zeros(mesh.n_cells, np.int32)
    runs = [curve]
    if levels is not None and (counts := np.bincount(levels)).max() >= ranks:
        first = min(np.searchsorted(np.cumsum(counts), _WORTH_SHARING), counts.argmax())
        runs = [curve[levels[curve] == level] for level in range(first, len(counts)) if counts[level]]
    for cells in runs:
        owners[cells] = np.arange(len(cells)) * ranks // len(cells)
    return owners


def overlap(mesh: Mesh, own: Array, order: int) -> tuple[Array, Array]:
    """Return two masks that grow from `own`: by the cells across its faces, and by all that a step reads.

    That is enough to reconstruct the cells across each face too, so one exchange serves a step.
    """
    near = _across_faces(mesh, own)
    # A node on the boundary takes its value from two rings of cells.
    return near, _across_nodes(mesh, _across_nodes(mesh, near)) if order == 2 else near


def _across_faces(mesh: Mesh, chosen: Array) -> Array:
    """Return the mask `chosen`, grown by the cells that share a face with one of them."""
    grown = np.append(chosen, False)  # the last entry serves "no neighbour"
    sides = grown[mesh.face_cells]
    grown[mesh.face_cells[sides[:, 0] != sides[:, 1]]] = True
    return grown[:-1]


def _across_nodes(mesh: Mesh, chosen: Array) -> Array:
    """Return the mask `chosen`, grown by the cells that share a node with one of them."""
    nodes = np.append(node_alias(mesh), np.int32(-1))[mesh.internal.cell_nodes]
    touched = np.zeros(len(mesh.points) + 1, bool)
    touched[nodes[chosen]], touched[-1] = True, False
    return touched[nodes].any(axis=1)
