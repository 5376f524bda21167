"""The flow of a velocity through faces: the integral of v . n, with n pointing out of the face's owner."""

from collections.abc import Iterable

import numpy as np

from ..._core import Floats, Indices
from ..._problems.problem import Problem
from ..._problems.velocity import Velocity
from .nodes import node_alias, node_weights
from .quadrature import gauss_points, imbalance, points_needed

_CLEARLY_BETTER = 1e-11  # of the largest flow: a smaller difference between two imbalances is round-off


class FaceFlow:
    """The flow through `faces` at any time. The quadrature rule is chosen by the flow at `times`."""

    def __init__(
        self, problem: Problem, velocity: Velocity, faces: Indices, times: tuple[float, ...]
    ) -> None:
        self.problem, self.velocity, self.faces = problem, velocity, faces
        mesh = self.mesh = problem.mesh
        self._last: tuple[float, Floats] | None = None
        self._n_points = 1
        if velocity.needs & set("xyz") and not (velocity.by_faces or velocity.by_cells):
            every, owner = np.arange(len(mesh.face_areas)), mesh.face_cells[:, 0]
            self._n_points = points_needed(
                problem, times, lambda t, n: self._integral(gauss_points(mesh, every, n), owner, t)
            )
        self._rule = list(gauss_points(mesh, faces, self._n_points)) if "t" in velocity.needs else None

    def at(self, t: float) -> Floats:
        """Return the flow through each face at time t. The last result is kept."""
        t = t if "t" in self.velocity.needs else 0.0
        if self._last is None or self._last[0] != t:
            if self.velocity.by_faces:
                flow = self.velocity.flow(t)[self.faces]
            elif self.velocity.by_cells:
                on_all = self._from_cells(t) if t else self.problem.cache.get("flow", self._from_cells)
                flow = on_all[self.faces]
            else:
                rule = self._rule or gauss_points(self.mesh, self.faces, self._n_points)
                flow = self._integral(rule, self.mesh.face_cells[self.faces, 0], t)
            self._last = t, flow
        return self._last[1]

    def _integral(self, rule: Iterable[tuple[Floats, Floats]], cells: Indices, t: float) -> Floats:
        """Return the integral of v . n by a rule of `gauss_points`, with v as seen from `cells`."""
        parts = (np.einsum("ij,ij->i", self.velocity.at(points, cells, t), areas) for points, areas in rule)
        return sum(parts, np.zeros(len(cells)))

    def _from_cells(self, t: float = 0.0) -> Floats:
        """Return the flow through all faces for a velocity that is given by cell.

        The mean of the two sides is exact for layers. Interpolation through the nodes is exact for linear
        fields, and is taken if it leaves clearly less net outflow in the cells.
        """
        mesh = self.mesh
        rule = list(gauss_points(mesh, np.arange(len(mesh.face_areas)), 1))
        owner, neighbour = mesh.face_cells.T
        other = np.where(neighbour < 0, owner, neighbour)
        mean = (self._integral(rule, owner, t) + self._integral(rule, other, t)) / 2
        if not self.velocity.cellwise:
            return mean
        from scipy.sparse import csr_array

        starts, cells, weights, _ = node_weights(mesh)
        by_cell = self.velocity.at(mesh.cell_centers, np.arange(mesh.n_cells), t)
        nodal = csr_array((weights, cells, starts), (len(mesh.points), mesh.n_cells)) @ by_cell
        points, areas = rule[0]
        on_faces = [mesh.internal.interpolate(v, points, owner) for v in nodal[node_alias(mesh)].T]
        smooth = (np.array(on_faces) * areas.T).sum(axis=0)
        gain = imbalance(mesh, mean[None]).mean() - imbalance(mesh, smooth[None]).mean()
        return smooth if gain > _CLEARLY_BETTER else mean
