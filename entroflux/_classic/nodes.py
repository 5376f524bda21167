"""Finite differences on the nodes of a grid (Gruais 2023, 2.4-2.5).

Each equation is multiplied by the volume around its node. Inside that changes nothing; on a Neumann
or Robin side it gives the closure of second order, and the matrix is symmetric.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core.errors import SolverError
from .._core.types import Floats, Indices
from .._problems.data import Data
from .._problems.elliptic import Heat, Wave
from .._problems.velocity import Velocity


def obstacle(problem: Any) -> str | None:
    """Why the finite differences cannot take `problem`, if they cannot."""
    mesh = problem.mesh
    if mesh._grid is None or mesh._radial:
        return "needs a uniform Cartesian grid, such as ef.interval, ef.rectangle or ef.box make"
    if problem.degree != 1 or problem.forms:
        return "takes neither degree=2 nor forms, which belong to finite elements"
    if problem._conductivity.at(mesh.cell_centers[:1], np.arange(1)).ndim > 1:
        return "needs a scalar conductivity"
    operator = [problem._conductivity, problem._reaction, *(s.alpha for s in problem._sides if s.alpha)]
    if any(part.needs & {"t", "u"} for part in operator):
        return "needs coefficients that do not change in time"
    if problem.velocity is not None and not isinstance(problem, Heat):
        return "has no convection term"
    if problem.velocity is not None and "t" in Velocity(problem.velocity, mesh).needs:
        return "needs a velocity that does not change in time"
    return None


class Differences:
    """capacity W u_t + K u = load(t) at the free nodes, and u = g at the fixed ones.

    Nodes that a periodic grid identifies are one unknown: `values[unknown]` has one entry a node.
    With `one_sided`, the nodes on the boundary have no volume, which makes their rows k du/dn +
    alpha u = g with a one-sided difference.
    """

    def __init__(self, problem: Any, one_sided: bool = False) -> None:
        self.problem = problem
        self.mesh = mesh = problem.mesh
        alias = np.arange(len(mesh.points)) if mesh._node_alias is None else mesh._node_alias
        kept, self.unknown = np.unique(alias, return_inverse=True)
        self.size, self._kept = len(kept), kept
        # Data are averaged over the corners of cells that meet at a node, so that they may jump there.
        self._corners = mesh._cell_nodes.ravel()
        self._cells = np.repeat(np.arange(mesh.n_cells), 2**mesh.dim)
        self.weights = self._gather(self._corners, mesh.cell_volumes[self._cells] / 2**mesh.dim)
        self._sides = [(side, *self._face_corners(side.faces)) for side in problem._sides]
        self.fixed = np.zeros(self.size, bool)
        self.volumes = self.weights.copy()
        for side, nodes, _, _ in self._sides:
            self.fixed[self.unknown[nodes]] |= side.fixed
            self.volumes[self.unknown[nodes]] *= not one_sided
        self.free = np.flatnonzero(~self.fixed)
        self.absorption = self.volumes * self.at_nodes(problem._reaction)
        for side, nodes, faces, shares in self._sides:
            if side.alpha is not None:
                self.absorption += self._gather(nodes, shares * side.alpha.at(mesh.points[nodes], faces))
        self.matrix = (self._couplings() + sparse.diags_array(self.absorption)).tocsr()
        self.steady_load = not any(
            "t" in d.needs for d in [problem._source, *(s.g for s in problem._sides if s.g)]
        )
        self._steady: dict[str, Floats] = {}

    def _gather(self, nodes: Indices, values: Floats) -> Floats:
        return np.bincount(self.unknown[nodes], values, self.size).astype(float)

    def _face_corners(self, faces: Indices) -> tuple[Indices, Indices, Floats]:
        """The node, the face and the share of its area, for each corner of `faces`."""
        count = 2 ** (self.mesh.dim - 1)
        repeated = np.repeat(faces, count)
        return self.mesh._face_nodes[faces, :count].ravel(), repeated, self.mesh.face_areas[repeated] / count

    def _couplings(self) -> Any:
        """Diffusion along each edge of each cell, and convection by upwind differences."""
        mesh, problem = self.mesh, self.problem
        velocity = None if problem.velocity is None else Velocity(problem.velocity, mesh)
        rows, columns, entries = [], [], []
        for j, h in enumerate(mesh._grid.spacing):
            low = mesh.points[self._corners, j] < mesh.cell_centers[self._cells, j]
            start, cells = self._corners[low], self._cells[low]
            end = start + int(np.prod(np.add(mesh._grid.shape[:j], 1)))
            middle = (mesh.points[start] + mesh.points[end]) / 2
            inside = middle + 1e-9 * (mesh.cell_centers[cells] - middle)  # k may jump along the edge
            wave = isinstance(problem, Wave)
            k = problem._speed.at(inside, cells) ** 2 if wave else problem._conductivity.at(inside, cells)
            v = 0.0 if velocity is None else velocity.at(middle, cells)[:, j]
            area = mesh.cell_volumes[cells] / h / 2 ** (mesh.dim - 1)
            for node, other, inflow in ((start, end, -v), (end, start, v)):
                weight = area * (k / h + np.maximum(inflow, 0))
                rows += [node, node]
                columns += [node, other]
                entries += [weight, -weight]
        places = self.unknown[np.concatenate(rows)], self.unknown[np.concatenate(columns)]
        return sparse.coo_array((np.concatenate(entries), places), shape=(self.size, self.size))

    def at_nodes(self, data: Data, t: float = 0.0) -> Floats:
        """`data` for each unknown."""
        if data.nodal is not None:
            return data.nodal[self._kept]
        if data.function is not None or data.constant is not None:
            return data.at(self.mesh.points[self._kept], self._kept, t)
        values = data.at(self.mesh.points[self._corners], self._cells, t)
        return self._gather(self._corners, values) / self._gather(self._corners, np.ones(len(values)))

    def load(self, t: float = 0.0) -> Floats:
        """The source and the Neumann and Robin data, integrated around each node."""
        if "load" in self._steady:
            return self._steady["load"]
        total = self.volumes * self.at_nodes(self.problem._source, t)
        for side, nodes, faces, shares in self._sides:
            if not side.fixed and side.g is not None:
                total += self._gather(nodes, shares * side.g.at(self.mesh.points[nodes], faces, t))
        if self.steady_load:
            self._steady["load"] = total
        return total

    def held(self, u: Floats, t: float = 0.0) -> Floats:
        """`u` with the Dirichlet data at the fixed nodes; where two sides meet, their mean."""
        if not (self.steady_load and "held" in self._steady):
            total, count = np.zeros(self.size), np.zeros(self.size)
            for side, nodes, faces, _ in self._sides:
                if side.fixed:
                    total += self._gather(nodes, side.g.at(self.mesh.points[nodes], faces, t))
                    count += self._gather(nodes, np.ones(len(nodes)))
            self._steady["held"] = total / np.maximum(count, 1)
        return np.where(self.fixed, self._steady["held"], u)

    def stiffest(self, mass: Floats) -> float:
        """Gershgorin's bound on the eigenvalues of K/mass: 4 k/h² summed over the directions."""
        return float((abs(self.matrix).sum(axis=1) / mass)[self.free].max(initial=0))

    def solver(self, mass: Floats, factor: float) -> Callable[[Floats, float], Floats]:
        """The function from (b, t) to the u with (mass + factor K) u = b and the Dirichlet data of t."""
        free = self.free
        if factor == 0 or not len(free):
            return lambda b, t: self.held(b / np.where(self.fixed, 1, mass), t)
        rows = (sparse.diags_array(mass) + factor * self.matrix).tocsr()[free]
        factors = factorised(rows[:, free], permc_spec="MMD_AT_PLUS_A")

        def solve(b: Floats, t: float) -> Floats:
            u = self.held(np.zeros(self.size), t)
            u[free] = factors.solve(b[free] - rows @ u)
            return u

        return solve


def factorised(matrix: Any, **options: Any) -> Any:
    """The LU factors of a sparse matrix."""
    try:
        return splu(sparse.csc_array(matrix), **options)
    except RuntimeError as error:
        raise SolverError(
            "The finite-difference matrix is singular. Check the signs of the reaction and of Robin's alpha."
        ) from error
