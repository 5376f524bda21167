"""The cells of a grid as an array with one axis a direction, and the data at its ends."""

from typing import Any

import numpy as np

from .._core.types import Floats, Indices
from .._problems.boundary import BoundaryData
from .._problems.conditions import Kind


class Lattice:
    """The layout of a problem on a uniform grid, or on any interval cut into cells.

    `ends[j]` holds the faces at the low and the high end of direction j, with shape (2, the other
    directions...), or None if it is periodic. Uneven cells count with their least `spacing`.
    """

    def __init__(self, problem: Any) -> None:
        self.mesh = mesh = problem.mesh
        if (grid := mesh.internal.grid) is not None:
            self.spacing, self.periodic = grid.spacing, grid.periodic
            self.cells = np.arange(mesh.n_cells).reshape(grid.shape, order="F")
        else:
            self.cells = np.argsort(mesh.cell_centers[:, 0])
            gaps = np.diff(mesh.cell_centers[self.cells, 0])
            self.spacing = (float(gaps.min(initial=mesh.cell_volumes[self.cells[[0, -1]]].mean())),)
            self.periodic = (not len(mesh.exterior_faces),)
        self.ends = [None if periodic else self._ends(j) for j, periodic in enumerate(self.periodic)]
        place = np.zeros(len(mesh.face_areas), int)
        place[mesh.exterior_faces] = np.arange(len(mesh.exterior_faces))
        self._places = [None if ends is None else place[ends] for ends in self.ends]
        self._data = BoundaryData(problem.parsed.patches, mesh, mesh.exterior_faces)
        self.steady = not self._data.varies(Kind.VALUE, Kind.TOTAL_FLUX)
        self._kept: dict[Kind, list[Floats]] = {}

    def _ends(self, j: int) -> Indices:
        mesh, rows = self.mesh, []
        for end, sign in ((0, -1), (-1, 1)):
            faces = mesh.exterior_faces[sign * mesh.face_normals[mesh.exterior_faces, j] > 0.5]
            of_cell = np.zeros(mesh.n_cells, int)
            of_cell[mesh.face_cells[faces, 0]] = faces
            rows.append(of_cell[np.swapaxes(self.cells, 0, j)[end]])
        return np.array(rows)

    def flat(self, values: Floats) -> Floats:
        """An array laid out like `cells`, in the order of the mesh."""
        ordered = np.empty(self.mesh.n_cells)
        ordered[self.cells] = values
        return ordered

    def data(self, kind: Kind, t: float) -> list[Floats]:
        """For each direction, the Dirichlet or Influx data as one layer at each end; NaN for none."""
        if not (self.steady and kind in self._kept):
            values = np.full(len(self.mesh.face_areas), np.nan)
            values[self.mesh.exterior_faces] = self._data.values(kind, [t])[0]
            self._kept[kind] = [
                np.full((2, 1), np.nan) if ends is None else values[ends[:, None]] for ends in self.ends
            ]
        return self._kept[kind]

    def outflow(self, fluxes: list[Floats]) -> Floats:
        """What the closed `fluxes` of a step take out through each of the mesh's exterior faces."""
        mesh = self.mesh
        crossed = np.zeros(len(mesh.exterior_faces))
        for ends, places, flux, h in zip(self.ends, self._places, fluxes, self.spacing, strict=True):
            if ends is not None:
                crossed[places] = h * mesh.face_areas[ends] * np.array([-flux[0], flux[-1]])
        return crossed

    def velocity(self, velocity: Any, j: int, t: float, depth: int) -> Floats:
        """Component j at the faces of rows that have `depth` ghost cells, direction j first."""
        rows = np.swapaxes(self.cells, 0, j)
        cells = np.concatenate((rows[:1], rows))
        points = self.mesh.cell_centers[cells]
        points[..., j] += self.spacing[j] / 2
        points[0, ..., j] -= self.spacing[j]
        v = velocity.at(points.reshape(-1, self.mesh.dim), cells.ravel(), t)[:, j].reshape(cells.shape)
        faces = np.arange(1 - depth, len(rows) + depth)
        return v[:-1].take(faces, 0, mode="wrap") if self.periodic[j] else v.take(faces, 0, mode="clip")


def span(arrays: list[Floats], low: float = np.inf, high: float = -np.inf) -> tuple[float, float]:
    """The range (low, high) widened to hold `arrays`, whose NaN stand for nothing."""
    for values in arrays:
        low, high = np.fmin.reduce(values, None, initial=low), np.fmax.reduce(values, None, initial=high)
    return float(low), float(high)
