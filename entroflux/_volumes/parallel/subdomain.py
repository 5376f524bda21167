"""The cells of a mesh that one process works on, laid out for the kernels."""

import numpy as np

from ..._core import Array, Indices
from ..._core.mpi import Communicator
from ..._mesh.mesh import Mesh
from ..geometry.layout import Layout, plain_layout
from .halo import Halo
from .partition import overlap, owners_of

# Own cells that other ranks copy, the other own cells, copies across a face, and copies that are only read.
_BORDER, _INTERIOR, _NEAR, _FAR = range(4)


class Subdomain:
    """The whole mesh, or with a communicator one rank's own cells and its halo of copies.

    Parameters
    ----------
    order : the order of the scheme, which decides the depth of the halo.
    levels : each cell's level of local time steps, if any.
    extra : faces whose cells every rank keeps, near or not.

    Attributes
    ----------
    own, own_blocks : the positions in `layout` of the cells, and of the blocks, that this rank owns.
    halo : the exchange of all copies; None on a single process.
    border_end, interior_end, near_end : without levels, the blocks at which the groups of cells end.
    far : without levels, the positions of the copies that are only read.
    level_halos : with levels, for each the exchange of the copies of that level and of finer ones.
    finest_copied : with levels, the finest one of which any rank holds a copy.
    """

    own: slice | Indices = slice(None)
    own_blocks: slice | Indices = slice(None)
    halo: Halo | None = None

    def __init__(
        self,
        mesh: Mesh,
        order: int,
        levels: Indices | None = None,
        comm: Communicator | None = None,
        extra: Indices | None = None,
    ) -> None:
        self.comm = comm
        if comm is None:
            self.layout = plain_layout(mesh) if levels is None else _cached_layout(mesh, None, levels)
            self.border_end, self.far = 0, slice(0)
            self.interior_end = self.near_end = len(self.layout.blocks.cell_starts) - 1
            return
        owners = owners_of(mesh, comm.size, levels)
        own = owners == comm.rank
        near, read = overlap(mesh, own, order)
        kept = read.copy()
        kept[mesh.face_cells[extra, 0]] = True
        halo = self.halo = _halo(comm, owners, kept)
        if levels is None:
            groups = np.select([own, near, kept], [_INTERIOR, _NEAR, _FAR], -1).astype(np.int8)
            groups[np.concatenate(halo.lent)] = _BORDER
            layout = self.layout = _cached_layout(mesh, groups, None)
            ends = np.cumsum(np.bincount(groups[layout.cells], minlength=_FAR))[:_FAR]
            block_ends = np.searchsorted(layout.blocks.cell_starts, ends).tolist()
            self.border_end, self.interior_end, self.near_end = block_ends
            self.own, self.own_blocks = slice(0, int(ends[_INTERIOR])), slice(self.interior_end)
            self.far = slice(int(ends[_NEAR]), None)
        else:
            groups = np.select([own, kept], [0, 1], -1).astype(np.int8)
            layout = self.layout = _cached_layout(mesh, groups, levels)
            self.own = np.flatnonzero(own[layout.cells])
            self.own_blocks = np.flatnonzero(own[layout.cells[layout.blocks.cell_starts[:-1]]])
            masks = [read & (levels <= level) for level in range(levels.max() + 1)]
            self.level_halos = [self._placed(_halo(comm, owners, mask), mask & ~own) for mask in masks]
            finest = levels[read & ~own].min(initial=levels.max())
            self.finest_copied = int(comm.allgather_numbers(finest).min())
        self._placed(halo, kept & ~own)

    def _placed(self, halo: Halo, copied: Array) -> Halo:
        """Tell `halo` where its cells stand in the layout. `copied` marks the copies in the mesh."""
        position = self.layout.position
        halo.place([position[cells] for cells in halo.lent], position[np.flatnonzero(copied)])
        return halo


def _halo(comm: Communicator, owners: Indices, wanted: Array) -> Halo:
    """Set up the exchange of those `wanted` cells that other ranks own."""
    copies = np.flatnonzero(wanted & (owners != comm.rank))
    return Halo(comm, copies, owners[copies])


def _cached_layout(mesh: Mesh, groups: Indices | None, levels: Indices | None) -> Layout:
    """Return the layout for these groups and levels, from the mesh's cache if it is there."""
    key = tuple(None if array is None else hash(array.tobytes()) for array in (groups, levels))
    return mesh.internal.cache.get(("layout", key), lambda: Layout(mesh, groups, levels))
