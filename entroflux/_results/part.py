"""The cells that one rank owns, in a run that is split among several."""

from collections.abc import Mapping

import numpy as np

from .._core.ranks import Team
from .._core.types import Floats, Indices


class Part:
    """This rank's `members` out of `total` cells or faces, each of which belongs to one rank."""

    def __init__(self, team: Team, members: Indices, total: int) -> None:
        self.team, self.members, self.total = team, members, total
        self.counts: list[int] = team.gather(len(members))

    def whole(self, values: Floats) -> Floats:
        """From the members' values along the last axis, those of all in the user's order, on every rank."""
        order = self.team.join(self.members.astype(float), self.counts).astype(np.intp)
        whole = np.empty((*values.shape[:-1], self.total))
        for row in np.ndindex(values.shape[:-1]):
            whole[row][order] = self.team.join(values[row], self.counts)
        return whole

    def own(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """The members' values out of whole `fields`."""
        return {name: values[self.members] for name, values in fields.items()}
