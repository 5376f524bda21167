"""The cells of a uniform grid that one process sweeps: all of them, or a slab of layers."""

import math

import numpy as np

from ..._core import Indices
from ..._core.mpi import Communicator
from ..._mesh.mesh import Mesh
from ..parallel.halo import Halo
from ..parallel.ordering import Ordering
from .kernels.sweep import Axis, count_tiles, tiles_of

_DEPTH = 2  # layers that a sweep reads on each side of a cell


class GridSubdomain:
    """The whole grid, or with a communicator one rank's layers along the last axis and their halo.

    The sweeps address boundary data by slot: the low then the high end of each axis that is not
    periodic. A slab is swept as a grid that is open where it was cut, so it has slots without a face.

    Attributes
    ----------
    axes : the grid as each sweep sees it.
    n_slots, face_slots : the number of slots, and the slot of each of the first `ordering.faces`.
        Any further faces are the `extra` ones, whose cells are kept but not swept.
    own : the positions of the cells that this rank owns.
    interiors : for each axis of a slab, a range of tiles that holds no cell that another rank copies.
    """

    own: slice = slice(None)
    halo: Halo | None = None

    def __init__(self, mesh: Mesh, comm: Communicator | None, extra: Indices) -> None:
        grid, faces = mesh.internal.grid, mesh.exterior_faces
        assert grid is not None
        normals, cells = mesh.face_normals[faces], mesh.face_cells[faces, 0]
        side = 2 * np.abs(normals).argmax(axis=1) + (normals.sum(axis=1) > 0)
        by_slot = np.lexsort((cells, side))
        self.axes = [
            Axis(
                outer=math.prod(grid.shape[d + 1 :]),
                n=int(grid.shape[d]),
                inner=math.prod(grid.shape[:d]),
                periodic=bool(grid.periodic[d]),
                offset=int((side < 2 * d).sum()),
                spacing=float(grid.spacing[d]),
                volume=float(mesh.cell_volumes[0]),
            )
            for d in range(mesh.dim)
        ]
        self.length = max(axis.n * axis.spacing for axis in self.axes)
        if comm:
            self._cut(mesh, comm, faces[by_slot], extra)
        else:
            self.n_slots, self.face_slots = len(faces), np.arange(len(faces))
            self.ordering = Ordering(mesh, None, faces[by_slot], cells[by_slot])

    def _cut(self, mesh: Mesh, comm: Communicator, faces: Indices, extra: Indices) -> None:
        """Narrow the whole grid, whose slots hold `faces`, to this rank's slab."""
        last = self.axes[-1]
        cuts = np.arange(comm.size + 1) * last.n // comm.size
        first, end = cuts[comm.rank : comm.rank + 2].tolist()
        layers = np.arange(first - _DEPTH, end + _DEPTH)
        if not last.periodic:
            layers = layers[(layers >= 0) & (layers < last.n)]
        first_cell = int(layers[0]) * last.inner  # the mesh's number of position 0
        self.own = slice(first * last.inner - first_cell, end * last.inner - first_cell)
        layers %= last.n
        swept = (layers[:, None] * last.inner + np.arange(last.inner)).ravel()
        cells = np.concatenate([swept, mesh.face_cells[extra, 0]])

        grid_slots, slot_cells = self._cut_axes(layers)
        self.n_slots, self.face_slots = len(grid_slots), np.flatnonzero(grid_slots >= 0)
        faces = np.concatenate([faces[grid_slots[self.face_slots]], extra])
        outer_cells = np.concatenate([slot_cells[self.face_slots], np.arange(len(swept), len(cells))])

        copies = np.r_[: self.own.start, self.own.stop : len(cells)]
        owners = np.searchsorted(cuts, cells[copies] // last.inner, side="right") - 1
        self.halo = Halo(comm, cells[copies], owners)
        lent = [numbers - first_cell for numbers in self.halo.lent]
        self.halo.place(lent, copies)
        self.interiors = {axis: _interior(axis, np.concatenate(lent)) for axis in self.axes}
        self.ordering = Ordering(mesh, cells, faces, outer_cells, self.own, comm)

    def _cut_axes(self, layers: Indices) -> tuple[Indices, Indices]:
        """Narrow `axes` to `layers`. Return, for each slot, the grid's slot (-1 on a cut) and the cell."""
        last, whole_axes, self.axes = self.axes[-1], self.axes, []
        grid_slots, slot_cells = [np.empty(0, int)], [np.empty(0, int)]
        for whole in whole_axes:
            slots = whole.offset + np.arange(2 * whole.outer * whole.inner)
            axis = whole._replace(offset=sum(map(len, grid_slots)))
            if whole is last:
                axis = axis._replace(n=len(layers), periodic=False)
                on_boundary = np.array([layers[0] == 0, layers[-1] == last.n - 1]) & (not last.periodic)
                slots = np.where(np.repeat(on_boundary, last.inner), slots, -1)
            else:
                axis = axis._replace(outer=whole.outer // last.n * len(layers))
                slots = slots.reshape(2, last.n, -1)[:, layers].ravel()
            self.axes.append(axis)
            if not axis.periodic:
                positions = np.arange(len(layers) * last.inner).reshape(axis.outer, axis.n, axis.inner)
                grid_slots.append(slots)
                slot_cells.append(positions[:, [0, -1]].swapaxes(0, 1).ravel())
        return np.concatenate(grid_slots), np.concatenate(slot_cells)


def _interior(axis: Axis, lent: Indices) -> tuple[int, int]:
    """Return the longest range of tiles that holds none of the cells `lent`."""
    fences = np.r_[-1, np.unique(tiles_of(axis, lent)), count_tiles(axis)]
    k = np.diff(fences).argmax()
    return int(fences[k]) + 1, int(fences[k + 1])
