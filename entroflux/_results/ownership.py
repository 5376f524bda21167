"""The cells that one rank owns, in a run that is split among several."""

from collections.abc import Mapping

import numpy as np

from .._core import Floats, Indices
from .._core.mpi import Communicator


class Ownership:
    """This rank's `members` out of `total` cells or faces, each of which belongs to one rank.

    `members` are sorted numbers in the mesh. All ranks must call each method together.
    """

    def __init__(self, comm: Communicator, members: Indices, total: int) -> None:
        self.comm, self.members, self.total = comm, members, total
        self.counts: list[int] = comm.allgather(len(members))

    def whole(self, values: Floats) -> Floats:
        """Gather `values` (..., members) from all ranks, and return them (..., total) in the mesh's order."""
        order = self.comm.allgatherv(self.members.astype(float), self.counts).astype(np.intp)
        whole = np.empty((*values.shape[:-1], self.total))
        for row in np.ndindex(values.shape[:-1]):
            whole[row][order] = self.comm.allgatherv(values[row], self.counts)
        return whole

    def whole_fields(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """Gather `fields` as `whole` does. A field has one row a member, and any number of values a row."""
        return {name: self.whole(values.T).T for name, values in fields.items()}
