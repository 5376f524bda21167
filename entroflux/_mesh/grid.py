"""The description of a uniform Cartesian grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core import Floats


@dataclass(frozen=True)
class Grid:
    """A uniform Cartesian grid. Each field has one entry an axis; cells and nodes run with x fastest."""

    shape: tuple[int, ...]
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]

    def joined_along(self, shifts: Floats) -> "Grid | None":
        """Return the grid after periodic faces with these `shifts` (n, dim) are added.

        Return None unless the faces join whole opposite sides, since the mesh is then no longer a grid.
        """
        crosses = abs(shifts) > np.divide(self.spacing, 2)
        counts = crosses.sum(axis=0)
        whole = (counts == 0) | (counts == math.prod(self.shape) // np.array(self.shape))
        if not whole.all() or (crosses.sum(axis=1) != 1).any():
            return None
        return replace(self, periodic=tuple(np.logical_or(self.periodic, counts).tolist()))

    def halved(self) -> "Grid":
        """Return the grid with half the spacing, and with no periodic axis."""
        spacing = tuple(h / 2 for h in self.spacing)
        return Grid(tuple(2 * n for n in self.shape), self.origin, spacing, (False,) * len(spacing))

    def node_numbers(self, points: Floats) -> Floats:
        """Return the number of the node at each of `points` (n, dim)."""
        steps = np.rint((points - self.origin) / self.spacing)
        return steps @ np.cumprod([1, *(n + 1 for n in self.shape[:-1])])
