"""The copies that a rank keeps of other ranks' cells."""

import numpy as np

from ..._core.mpi import Communicator
from ..._core.types import Floats, Indices


class Halo:
    """This rank copies `cells`, which belong to the ranks `owners`. `lent[r]` are its own that r copies."""

    def __init__(self, comm: Communicator, cells: Indices, owners: Indices) -> None:
        self.comm = comm
        self._borrowed = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        self.lent: list[Indices] = comm.alltoall([cells[some] for some in self._borrowed])

    def place(self, lent: list[Indices], copies: Indices) -> None:
        """Say where the `lent` cells and the copies stand in this rank's arrays."""
        self._routes = {
            rank: (out, copies[back])
            for rank, (out, back) in enumerate(zip(lent, self._borrowed, strict=True))
            if len(out) or len(back)
        }
        self._received = {rank: np.empty(len(back)) for rank, (_, back) in self._routes.items()}

    def send(self, u: Floats) -> None:
        """Start the exchange. The lent cells of u must be final."""
        self.comm.post({rank: (u[out], self._received[rank]) for rank, (out, _) in self._routes.items()})

    def receive(self, u: Floats) -> None:
        """Finish it, and bring the copies in u up to date."""
        self.comm.complete()
        for rank, (_, back) in self._routes.items():
            u[back] = self._received[rank]
