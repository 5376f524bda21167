"""The balance of a conservation law's run: mass, range and total variation.

final mass - initial mass + outflow - source = defect
"""

from typing import Any

import numpy as np

from .._core import Array, Floats, Indices
from .._core.jit import kernel
from .._mesh.mesh import Mesh
from .._problems.boundary import boundary_groups


def total_variation(mesh: Mesh, u: Floats) -> float:
    """Return the sum over interior faces of area times |jump of u|."""
    return _variation(mesh.face_cells, mesh.face_areas, u)


@kernel
def _variation(face_cells: Indices, areas: Floats, u: Floats) -> float:
    """Compute `total_variation`. The second of `face_cells` is negative on an exterior face."""
    total = 0.0
    for f in range(len(areas)):
        if face_cells[f, 1] >= 0:
            total += areas[f] * abs(u[face_cells[f, 1]] - u[face_cells[f, 0]])
    return total


def mass_entry(initial: float, final: float, outflow: float, source: float) -> dict[str, float]:
    """Return the report's entry `mass`. Its defect is round-off for a conservative scheme."""
    defect = final - initial + outflow - source
    return {"initial": initial, "final": final, "outflow": outflow, "source": source, "defect": defect}


def entropy_levels(lo: float, hi: float) -> Floats:
    """Return the constants k, evenly spread from `lo` to `hi`, at which Kruzhkov's inequality is tried."""
    return lo + (hi - lo) * (np.arange(15) + 0.5) / 15


class Balance:
    """Accumulates the outflow and the source of a run that starts from the state `u`.

    Cell arrays are in the user's order.

    Attributes
    ----------
    weights : the cell volumes, times any capacity.
    faces : the exterior faces.
    crossed : the amount that has left through each of `faces`.
    source : the amount that the source has added.
    range : the least and the greatest u so far.
    """

    def __init__(self, mesh: Mesh, u: Floats, weights: Floats, faces: Indices) -> None:
        self.mesh, self.weights, self.faces = mesh, weights, faces
        self.crossed = np.zeros(len(faces))
        self.source = 0.0
        self.range = float(u.min()), float(u.max())
        self._initial_mass = float((weights * u).sum())
        self._initial_variation = total_variation(mesh, u)
        self._masks = {name: np.isin(faces, group) for name, group in boundary_groups(mesh).items()}

    def add(self, crossed: Floats, source: float, lo: float, hi: float) -> None:
        """Record a step: what left through each face, what the source added, and the new range of u."""
        self.crossed += crossed
        self.source += source
        self.range = min(self.range[0], lo), max(self.range[1], hi)

    def by_boundary(self, values: Array) -> dict[str, Array]:
        """Split an array over `faces` by boundary name."""
        return {name: values[mask] for name, mask in self._masks.items()}

    def totals(self, values: Floats) -> dict[str, float]:
        """Sum an array over `faces` by boundary name."""
        return {name: float(group.sum()) for name, group in self.by_boundary(values).items()}

    def entries(self, u: Floats) -> dict[str, Any]:
        """Return the report's entries for the present state `u`."""
        final = float((self.weights * u).sum())
        return {
            "mass": mass_entry(self._initial_mass, final, float(self.crossed.sum()), self.source),
            "boundary_flux": self.totals(self.crossed),
            "range": self.range,
            "total_variation": {"initial": self._initial_variation, "final": total_variation(self.mesh, u)},
        }

    def state(self) -> dict[str, Array]:
        """Return the arrays that a checkpoint stores."""
        return {"balance_crossed": self.crossed, "balance": np.array([self.source, *self.range])}

    def restore(self, state: dict[str, Array]) -> None:
        """Go on from what `state` returned."""
        self.crossed = state["balance_crossed"].copy()
        self.source, lo, hi = state["balance"].tolist()
        self.range = lo, hi
