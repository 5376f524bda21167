"""The flow of a velocity through faces: the integral of v . n."""

from collections.abc import Iterable

import numpy as np

from ..._core.types import Floats, Indices
from ..._problems.problem import Problem
from ..._problems.velocity import Velocity
from .nodes import node_weights
from .quadrature import gauss_points, imbalance, points_needed


class FaceFlow:
    """The flow through `faces` at any time. `times` are those at which its quadrature is chosen."""

    def __init__(
        self, problem: Problem, velocity: Velocity, faces: Indices, times: tuple[float, ...]
    ) -> None:
        self.problem, self.velocity, self.faces = problem, velocity, faces
        mesh = self.mesh = problem.mesh
        self._last: tuple[float, Floats] | None = None
        self._n_points = 1
        if velocity.needs & set("xyz") and not (velocity.by_faces or velocity.by_cells):
            every = np.arange(len(mesh.face_areas))
            self._n_points = points_needed(
                problem,
                times,
                lambda t, n: self._integral(gauss_points(mesh, every, n), mesh.face_cells[:, 0], t),
            )
        self._rule = list(gauss_points(mesh, faces, self._n_points)) if "t" in velocity.needs else None

    def at(self, t: float) -> Floats:
        t = t if "t" in self.velocity.needs else 0.0
        if self._last is None or self._last[0] != t:
            if self.velocity.by_faces:
                flow = self.velocity.flow(t)[self.faces]
            elif self.velocity.by_cells:
                flow = (self._from_cells(t) if t else self.problem.cache.get("flow", self._from_cells))[
                    self.faces
                ]
            else:
                rule = self._rule or gauss_points(self.mesh, self.faces, self._n_points)
                flow = self._integral(rule, self.mesh.face_cells[self.faces, 0], t)
            self._last = t, flow
        return self._last[1]

    def _integral(self, rule: Iterable[tuple[Floats, Floats]], cells: Indices, t: float) -> Floats:
        parts = (np.einsum("ij,ij->i", self.velocity.at(points, cells, t), areas) for points, areas in rule)
        return sum(parts, np.zeros(len(cells)))

    def _from_cells(self, t: float = 0.0) -> Floats:
        """All faces' flow from values by cell, in whichever of two ways balances better.

        The mean of the two sides is exact for layers; a plane through the nodes, for smooth fields.
        """
        mesh = self.mesh
        rule = list(gauss_points(mesh, np.arange(len(mesh.face_areas)), 1))
        owner, neighbour = mesh.face_cells.T
        other = np.where(neighbour < 0, owner, neighbour)
        flows = [(self._integral(rule, owner, t) + self._integral(rule, other, t)) / 2]
        if any(axis.cellwise is not None for axis in self.velocity.axes):
            from scipy.sparse import csr_array

            starts, cells, weights, _ = node_weights(mesh)
            by_cell = self.velocity.at(mesh.cell_centers, np.arange(mesh.n_cells), t)
            nodal = csr_array((weights, cells, starts), (len(mesh.points), mesh.n_cells)) @ by_cell
            nodal = nodal if mesh.internal.node_alias is None else nodal[mesh.internal.node_alias]
            points, areas = rule[0]
            smooth = [
                mesh.internal.interpolate(v, points, owner) * area
                for v, area in zip(nodal.T, areas.T, strict=True)
            ]
            flows.append(np.sum(smooth, axis=0))
        return min(flows, key=lambda flow: imbalance(mesh, flow[None]).mean())
