"""Conversion between a stepper's arrays and those of the whole mesh, on one rank or on several."""

import numpy as np

from ..._core import Floats, Indices
from ..._core.mpi import Communicator
from ..._mesh.mesh import Mesh
from ..._results.ownership import Ownership


class Ordering:
    """The cells and exterior faces that a stepper holds. They run along the last axis of its arrays.

    With a communicator, all ranks must call each method together, and all get the whole result.

    Parameters
    ----------
    cells, faces : the mesh's index of each cell and exterior face; `cells` is None for the mesh's order.
    outer_cells : the position of the cell inside each of `faces`.
    own : the positions of the cells that this rank owns.
    """

    ownership: Ownership | None = None

    def __init__(
        self,
        mesh: Mesh,
        cells: Indices | None,
        faces: Indices,
        outer_cells: Indices,
        own: slice | Indices = slice(None),
        comm: Communicator | None = None,
    ) -> None:
        self.cells, self.faces, self.outer_cells, self.comm = cells, faces, outer_cells, comm
        self._exterior = np.searchsorted(mesh.exterior_faces, faces)
        self.own_faces = np.ones(len(faces), bool)
        if comm and cells is not None:
            positions = np.arange(len(cells), dtype=np.int32)[own]
            self.own_cells = positions[np.argsort(cells[positions])]
            self.own_faces = np.isin(outer_cells, positions)
            self.ownership = Ownership(comm, cells[self.own_cells], mesh.n_cells)
            self._face_ownership = Ownership(comm, self._exterior[self.own_faces], len(mesh.exterior_faces))

    def cells_to_mesh(self, values: Floats) -> Floats:
        """Return the values of all cells in the user's order."""
        if self.ownership:
            return self.ownership.whole(values[..., self.own_cells])
        if self.cells is None:
            return values
        ordered = np.empty_like(values)
        ordered[..., self.cells] = values
        return ordered

    def cells_from_mesh(self, values: Floats) -> Floats:
        """Return a copy of the values of the stepper's cells, out of those of all cells."""
        return values.copy() if self.cells is None else values.take(self.cells, axis=-1)

    def faces_to_mesh(self, values: Floats) -> Floats:
        """Return the values on all exterior faces, in the order of `mesh.exterior_faces`."""
        if self.ownership:
            return self._face_ownership.whole(values[..., self.own_faces])
        return values[..., np.argsort(self.faces)]

    def faces_from_mesh(self, values: Floats) -> Floats:
        """Return a copy of the values on the stepper's exterior faces, out of those on all."""
        return values.take(self._exterior, axis=-1)

    def global_range(self, lo: float, hi: float) -> tuple[float, float]:
        """Return the least `lo` and the greatest `hi` of all ranks."""
        if self.comm is None:
            return lo, hi
        los, his = self.comm.allgather_numbers(lo, hi).T.tolist()
        return min(los), max(his)
