"""The halo: the ghost cells that a rank copies from other ranks, and their exchange."""

import numpy as np

from ..._core import Floats, Indices
from ..._core.mpi import Communicator


class Halo:
    """The exchange of the mesh's `cells`, which this rank copies from the ranks `owners`.

    `lent[r]` are this rank's own cells that rank r copies. Cells run along the last axis of the arrays that
    are exchanged: the shape is (cells,), or (m, cells) for m values a cell. All ranks must use the same m.
    """

    def __init__(self, comm: Communicator, cells: Indices, owners: Indices) -> None:
        self.comm = comm
        self._borrowed = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        self.lent: list[Indices] = comm.alltoall([cells[some] for some in self._borrowed])

    def place(self, lent: list[Indices], copies: Indices) -> None:
        """Set the positions of the `lent` cells and of the copies in this rank's arrays."""
        self._routes = {
            rank: (out, copies[back])
            for rank, (out, back) in enumerate(zip(lent, self._borrowed, strict=True))
            if len(out) or len(back)
        }

    def send(self, u: Floats) -> None:
        """Start the exchange. The lent cells of u must hold their final values."""
        self._buffers = {
            rank: (u.take(out, axis=-1), np.empty((*u.shape[:-1], len(back))))
            for rank, (out, back) in self._routes.items()
        }
        self.comm.post(self._buffers)

    def receive(self, u: Floats) -> None:
        """Finish the exchange, and update the copies in u. Call `comm.allgather_numbers` before this."""
        self.comm.complete()
        for rank, (_, back) in self._routes.items():
            u[..., back] = self._buffers[rank][1]
