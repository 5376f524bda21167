"""The copies that a rank keeps of other ranks' cells."""

import numpy as np

from ..._core.mpi import Communicator
from ..._core.types import Floats, Indices
from ..._problems.laws import Law
from ..scalar.interfaces import interface_positions


def sample_faces(problem: Law) -> Indices:
    """A face of each boundary condition, of each region's flux, and of the interfaces between those.

    Every rank keeps their cells too. So each meets every kind of term, and chooses the same formulas.
    """
    faces = [patch.faces[:1] for patch in problem.parsed.patches]
    if problem.parsed.region_fluxes:
        owners = problem.mesh.face_cells[:, 0]
        faces.append(np.unique(problem.parsed.region[owners], return_index=True)[1])
        faces.append(interface_positions(problem, np.arange(len(owners)))[:1])
    return np.concatenate([np.empty(0, int), *faces])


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
