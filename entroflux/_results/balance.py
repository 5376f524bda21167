"""The books of a conservation law's run: mass, range and variation."""

from typing import Any

import numpy as np

from .._core.jit import kernel
from .._core.types import Array, Floats, Indices
from .._mesh.mesh import Mesh
from .._problems.boundary import boundary_groups


def total_variation(mesh: Mesh, u: Floats) -> float:
    """The sum over interior faces of area times |jump of u|."""
    return _variation(mesh.face_cells, mesh.face_areas, u)


@kernel
def _variation(face_cells: Indices, areas: Floats, u: Floats) -> float:
    total = 0.0
    for f in range(len(areas)):
        if face_cells[f, 1] >= 0:
            total += areas[f] * abs(u[face_cells[f, 1]] - u[face_cells[f, 0]])
    return total


def mass_entry(initial: float, final: float, outflow: float, source: float) -> dict[str, float]:
    """The report's entry `mass`. Its defect is round-off if the books are right."""
    defect = final - initial + outflow - source
    return {"initial": initial, "final": final, "outflow": outflow, "source": source, "defect": defect}


def entropy_levels(lo: float, hi: float) -> Floats:
    """The constants k at which Kruzhkov's inequalities are tried."""
    return lo + (hi - lo) * (np.arange(15) + 0.5) / 15


class Balance:
    """What has crossed the exterior `faces` and what the source has added, since the state `u`.

    `weights` are the cell volumes, times any capacity. Cell arrays are in the user's order.
    """

    def __init__(self, mesh: Mesh, u: Floats, weights: Floats, faces: Indices) -> None:
        self.mesh, self.weights, self.faces = mesh, weights, faces
        self.crossed = np.zeros(len(faces))
        self.source = 0.0
        self.range = float(u.min()), float(u.max())
        self._first = float((weights * u).sum()), total_variation(mesh, u)
        self._members = {name: np.isin(faces, group) for name, group in boundary_groups(mesh).items()}

    def add(self, crossed: Floats, source: float, lo: float, hi: float) -> None:
        """Book a step: what left through each face, what the source gave, and the new range of u."""
        self.crossed += crossed
        self.source += source
        self.range = min(self.range[0], lo), max(self.range[1], hi)

    def by_boundary(self, values: Array) -> dict[str, Array]:
        """An array over `faces`, split by boundary name."""
        return {name: values[members] for name, members in self._members.items()}

    def totals(self, values: Floats) -> dict[str, float]:
        return {name: float(part.sum()) for name, part in self.by_boundary(values).items()}

    def entries(self, u: Floats) -> dict[str, Any]:
        """Report entries for the state `u`."""
        final = float((self.weights * u).sum())
        return {
            "mass": mass_entry(self._first[0], final, float(self.crossed.sum()), self.source),
            "boundary_flux": self.totals(self.crossed),
            "range": self.range,
            "total_variation": {"initial": self._first[1], "final": total_variation(self.mesh, u)},
        }

    def state(self) -> dict[str, Array]:
        return {"balance_crossed": self.crossed, "balance": np.array([self.source, *self.range])}

    def restore(self, state: dict[str, Array]) -> None:
        self.crossed = state["balance_crossed"].copy()
        self.source, lo, hi = state["balance"].tolist()
        self.range = lo, hi
