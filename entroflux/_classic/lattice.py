"""The cells of a grid as an array with one axis for each direction, and the boundary data at its ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Floats, Indices
from .._mesh.mesh import Mesh
from .._problems.boundary import BoundaryData
from .._problems.conditions import Kind
from .._time.control import Samples
from .faces import Axis, no_data

_STANDING = 1e-12  # of the largest wave speed; a slower wave does not enter
_GHOST_ITERATIONS = 3  # for a ghost value and its wave speed, which depend on each other


class Lattice:
    """The layout of a uniform grid, or of any interval cut into cells.

    Attributes
    ----------
    cells : the mesh's cell numbers, with one axis for each direction.
    spacing, periodic : one entry for each direction. Uneven cells count with their least spacing.
    ends : for each direction, the positions in `mesh.exterior_faces` of the faces at its low and high
        end, with the shape (2, other directions...); None if the direction is periodic.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        if (grid := mesh.internal.grid) is not None:
            self.spacing, self.periodic = grid.spacing, grid.periodic
            self.cells = np.arange(mesh.n_cells).reshape(grid.shape, order="F")
        else:
            self.cells = np.argsort(mesh.cell_centers[:, 0])
            gaps = np.diff(mesh.cell_centers[self.cells, 0])
            self.spacing = (float(gaps.min(initial=mesh.cell_volumes[self.cells[[0, -1]]].mean())),)
            self.periodic = (not len(mesh.exterior_faces),)
        self.ends = [None if periodic else self._find_ends(j) for j, periodic in enumerate(self.periodic)]

    def _find_ends(self, j: int) -> Indices:
        """Return the entry of `ends` for direction j."""
        mesh, faces, rows = self.mesh, self.mesh.exterior_faces, []
        for end, sign in ((0, -1), (-1, 1)):
            positions = np.flatnonzero(sign * mesh.face_normals[faces, j] > 0.5)
            by_cell = np.zeros(mesh.n_cells, int)
            by_cell[mesh.face_cells[faces[positions], 0]] = positions
            rows.append(by_cell[np.swapaxes(self.cells, 0, j)[end]])
        return np.array(rows)

    def flatten(self, values: Floats) -> Floats:
        """Return `values`, which are shaped like `cells`, in the order of the mesh."""
        ordered = np.empty(self.mesh.n_cells)
        ordered[self.cells] = values
        return ordered

    def outflow(self, fluxes: list[Floats]) -> Floats:
        """Return the amount that the `fluxes` of a step take out through each exterior face."""
        faces = self.mesh.exterior_faces
        crossed = np.zeros(len(faces))
        for ends, flux, h in zip(self.ends, fluxes, self.spacing, strict=True):
            if ends is not None:
                crossed[ends] = h * self.mesh.face_areas[faces[ends]] * np.array([-flux[0], flux[-1]])
        return crossed

    def face_velocity(self, velocity: Any, j: int, t: float, n_ghost: int) -> Floats:
        """Return component j of `velocity` at the faces of padded rows, with direction j first."""
        rows = np.swapaxes(self.cells, 0, j)
        cells = np.concatenate((rows[:1], rows))
        points = self.mesh.cell_centers[cells]
        points[..., j] += self.spacing[j] / 2
        points[0, ..., j] -= self.spacing[j]
        v = velocity.at(points.reshape(-1, self.mesh.dim), cells.ravel(), t)[:, j].reshape(cells.shape)
        faces = np.arange(1 - n_ghost, len(rows) + n_ghost)
        return v[:-1].take(faces, 0, mode="wrap") if self.periodic[j] else v.take(faces, 0, mode="clip")


class EndData:
    """A problem's boundary data at the `ends` of a lattice. They are `steady` if none depends on t."""

    def __init__(self, problem: Any, ends: list[Indices | None]) -> None:
        self._ends = ends
        self._data = BoundaryData(problem.parsed.patches, problem.mesh, problem.mesh.exterior_faces)
        self.steady = not self._data.varies(Kind.VALUE, Kind.TOTAL_FLUX)
        self._latest: dict[Kind, list[Floats]] = {}

    def at(self, kind: Kind, t: float) -> list[Floats]:
        """Return, for each direction, the data of this `kind` as one layer of `Axis.ghosts`."""
        if not (self.steady and kind in self._latest):
            values = self._data.values(kind, [t])[0]
            self._latest[kind] = [no_data() if ends is None else values[ends[:, None]] for ends in self._ends]
        return self._latest[kind]

    def during(self, kind: Kind, t: float, dt: float, rule: Samples) -> tuple[list[Floats], float]:
        """Return the means of the data over a step, as `at` does, and the height of any pulse within it."""
        values = self._data.values(kind, t + dt * rule.fractions)
        lowest, highest, ends = values.min(axis=0), values.max(axis=0), values[[0, -1]]
        mean = np.clip(rule.weights @ values, lowest, highest)
        pulse = np.fmax.reduce(np.r_[0.0, highest - ends.max(axis=0), ends.min(axis=0) - lowest])
        return [no_data() if at is None else mean[at[:, None]] for at in self._ends], float(pulse)


def with_inflow_ghosts(axis: Axis, u: Floats, midway: Floats, bounds: tuple[float, float] | None) -> Axis:
    """Return `axis` with ghost cells that hold what is about to enter, kept within `bounds`.

    This keeps the order of a scheme where data that change in time flow in. A datum g(t) is given on the
    face. A distance d outside it, the solution is g(t + d/c), where c is the speed at which that value
    travels inwards. g is continued by the parabola through its values before the step, `midway` and after
    it. Twice the slope between the face and the end cell limits the change, which matters where g jumps
    or c is near zero.
    """
    end_cells = np.swapaxes(u, 0, axis.index)[[0, -1], None]
    distance = axis.h * (np.arange(axis.n_ghost) + 0.5).reshape(-1, *(1,) * (u.ndim - 1))
    before, after = axis.ghosts, axis.next_ghosts
    curvature = 2 * (before - 2 * midway + after)
    max_change = 4 * np.abs(before - end_cells) * distance / axis.h

    def extrapolate(datum: Floats, start: float) -> Floats:
        """Return the ghost values for the `datum` at the fraction `start` of the step."""
        values = datum
        for _ in range(_GHOST_ITERATIONS):
            c = axis.inward_speeds(np.where(np.isnan(values), end_cells, values))
            enters = c > _STANDING * axis.curve.speed
            delay = np.divide(distance, c * axis.dt, out=np.zeros(max_change.shape), where=enters)
            change = delay * (after - before + curvature * (2 * start + delay - 1))
            values = datum + change.clip(-max_change, max_change)
        return values if bounds is None else values.clip(*bounds)

    return replace(axis, ghosts=extrapolate(before, 0.0), next_ghosts=extrapolate(after, 1.0))
