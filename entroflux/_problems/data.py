"""A scalar datum in any of the forms that users give."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown
from .._core.functions import Function, finite, floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh


def by_region(value: Mapping[Any, Any], mesh: Mesh, what: str, rest: bool = False) -> Indices:
    """For each cell, the position in `value` of its region; the last one wins where they overlap.

    With `rest`, cells outside the named regions get -1; without, they are an error.
    """
    part = np.full(mesh.n_cells, -1)
    for k, name in enumerate(value):
        if str(name) not in mesh.regions:
            raise unknown(f"region in the {what}:", name, mesh.regions)
        part[mesh.regions[str(name)]] = k
    if not rest and (part < 0).any():
        raise InputError(
            f"The {what} is given for the regions {list(value)}, which leave out "
            f"{(part < 0).sum()} cells. The mesh has the regions {list(mesh.regions)}."
        )
    return part


class Data:
    """A number, an array by cell or by node, a dict by region, or a function.

    `needs` holds the letters out of u, x, y, z, t that it depends on. Exactly one of `constant`,
    `cellwise`, `nodal`, `function` and `parts` is set. An array that could be by cell or by node
    is taken by cell unless `prefer_nodes`. Regions that a dict leaves out get `default`.
    """

    def __init__(
        self,
        value: Any,
        mesh: Mesh,
        what: str,
        allowed: str = "xyzt",
        *,
        default: float | None = None,
        prefer_nodes: bool = False,
    ) -> None:
        self.mesh, self.what = mesh, what
        self.constant: float | None = None
        self.cellwise: Floats | None = None
        self.nodal: Floats | None = None
        self.function: Function | None = None
        self.parts: list[Data] = []
        self.needs: frozenset[str] = frozenset()
        if isinstance(value, Mapping):
            self._part = by_region(value, mesh, what, rest=default is not None)
            values = [*value.values(), default or 0.0]
            self.parts = [Data(v, mesh, what, allowed, prefer_nodes=prefer_nodes) for v in values]
            self._part[self._part < 0] = len(value)
            self.needs = self.needs.union(*(part.needs for part in self.parts))
        elif callable(value) and not hasattr(value, "shape"):  # FiPy variables are callable arrays
            self.function = Function(value, what, mesh.dim, allowed)
            self.needs = self.function.needs
        else:
            self._take(floats(value, what).copy(), prefer_nodes)

    def _take(self, array: Floats, prefer_nodes: bool) -> None:
        mesh = self.mesh
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim == 0:
            self.constant = float(finite(array, mesh.cell_centers[:1], self.what)[0])
        elif array.shape == (len(mesh.points),) and (prefer_nodes or len(array) != mesh.n_cells):
            self.nodal = finite(array, mesh.points, self.what)
        elif array.shape == (mesh.n_cells,):
            self.cellwise = finite(array, mesh.cell_centers, self.what)
        else:
            raise InputError(
                f"The {self.what} has shape {array.shape}, but the mesh has "
                f"{mesh.n_cells} cells and {len(mesh.points)} nodes. Give one value for each."
            )

    @property
    def is_zero(self) -> bool:
        """Whether the datum is the number 0."""
        return self.constant == 0

    def at(self, points: Floats, cells: Indices, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Values (n,) at `points` (n, dim) that lie in `cells` (n,), where the state is `u` (n,)."""
        if self.function is not None:
            return self.function.scalar(points, t, u)
        if self.cellwise is not None:
            return self.cellwise[cells]
        if self.nodal is not None:
            return self.mesh._interpolate(self.nodal, points, cells)
        if self.constant is not None:
            return np.full(len(points), self.constant)
        values = np.empty(len(points))
        for k, part in enumerate(self.parts):
            here = self._part[cells] == k
            if here.any():
                values[here] = part.at(points[here], cells[here], t, None if u is None else u[here])
        return values

    def on_cells(self, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Values at the cell centres."""
        return self.at(self.mesh.cell_centers, np.arange(self.mesh.n_cells), t, u)
