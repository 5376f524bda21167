"""The copies that a rank keeps of other ranks' cells."""

import numpy as np

from ..._core.ranks import Team
from ..._core.types import Floats, Indices
from ..._problems.laws import Law
from ..interfaces import interface_positions


def witnesses(problem: Law) -> Indices:
    """A face of each boundary condition, of each region's flux, and of the interfaces between those.

    Every rank keeps their cells too. So each meets every kind of term, and chooses the same formulas.
    """
    faces = [patch.faces[:1] for patch in problem._patches]
    if problem._region_fluxes:
        owners = problem.mesh.face_cells[:, 0]
        faces.append(np.unique(problem._region[owners], return_index=True)[1])
        faces.append(interface_positions(problem, np.arange(len(owners)))[:1])
    return np.concatenate([np.empty(0, int), *faces])


class Halo:
    """This rank copies `cells`, which belong to the ranks `owners`. `lent[r]` are its own that r copies."""

    def __init__(self, team: Team, cells: Indices, owners: Indices) -> None:
        self.team = team
        self._borrowed = [np.flatnonzero(owners == rank) for rank in range(team.size)]
        self.lent: list[Indices] = team.swap([cells[some] for some in self._borrowed])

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
        self.team.post({rank: (u[out], self._received[rank]) for rank, (out, _) in self._routes.items()})

    def receive(self, u: Floats) -> None:
        """Finish it, and bring the copies in u up to date."""
        self.team.complete()
        for rank, (_, back) in self._routes.items():
            u[back] = self._received[rank]
