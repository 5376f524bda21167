"""The cells that one rank owns, in a run that is split among several."""

from collections.abc import Mapping

import numpy as np

from .._core.mpi import Communicator
from .._core.types import Floats, Indices


class Ownership:
    """This rank's `members` out of `total` cells or faces, each of which belongs to one rank."""

    def __init__(self, comm: Communicator, members: Indices, total: int) -> None:
        self.comm, self.members, self.total = comm, members, total
        self.counts: list[int] = comm.allgather(len(members))

    def whole(self, values: Floats) -> Floats:
        """From the members' values along the last axis, those of all in the user's order, on every rank."""
        order = self.comm.allgatherv(self.members.astype(float), self.counts).astype(np.intp)
        whole = np.empty((*values.shape[:-1], self.total))
        for row in np.ndindex(values.shape[:-1]):
            whole[row][order] = self.comm.allgatherv(values[row], self.counts)
        return whole

    def own(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """The members' values out of whole `fields`."""
        return {name: values[self.members] for name, values in fields.items()}
