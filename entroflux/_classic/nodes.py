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
from .._problems.boundary import ParsedPatch, boundary_groups
from .._problems.conditions import Kind
from .._problems.data import Data
from .._problems.elliptic import Heat, Wave
from .._problems.velocity import Velocity


def obstacle(problem: Any) -> str | None:
    """Why the finite differences cannot take `problem`, if they cannot."""
    mesh = problem.mesh
    if mesh.internal.grid is None or mesh.internal.radial:
        return "needs a uniform Cartesian grid, such as ef.interval, ef.rectangle or ef.box make"
    if problem.degree != 1 or problem.forms:
        return "takes neither degree=2 nor forms, which belong to finite elements"
    if problem.parsed.conductivity.at(mesh.cell_centers[:1], np.arange(1)).ndim > 1:
        return "needs a scalar conductivity"
    operator = [
        problem.parsed.conductivity,
        problem.parsed.reaction,
        *(s.alpha for s in problem.parsed.patches if s.alpha),
    ]
    if any(part.needs & {"t", "u"} for part in operator):
        return "needs coefficients that do not change in time"
    if problem.velocity is not None and not isinstance(problem, Heat):
        return "has no convection term"
    if problem.velocity is not None and "t" in Velocity(problem.velocity, mesh).needs:
        return "needs a velocity that does not change in time"
    return None


def data_vary(problem: Any) -> bool:
    """Whether the source or a boundary datum changes in time."""
    return any(
        "t" in data.needs for data in [problem.parsed.source, *(s.g for s in problem.parsed.patches if s.g)]
    )


class Differences:
    """capacity W u_t + K u = load(t) at the free nodes, and u = g at the fixed ones.

    Nodes that a periodic grid identifies are one unknown: `values[unknown]` has one entry a node.
    With `one_sided`, the nodes on the boundary have no volume, which makes their rows k du/dn +
    alpha u = g with a one-sided difference.
    """

    def __init__(self, problem: Any, one_sided: bool = False) -> None:
        self.problem = problem
        self.mesh = mesh = problem.mesh
        alias = np.arange(len(mesh.points)) if mesh.internal.node_alias is None else mesh.internal.node_alias
        kept, self.unknown = np.unique(alias, return_inverse=True)
        self.size, self._kept = len(kept), kept
        # Data are averaged over the corners of cells that meet at a node, so that they may jump there.
        self._corners = mesh.internal.cell_nodes.ravel()
        self._cells = np.repeat(np.arange(mesh.n_cells), 2**mesh.dim)
        self.weights = self._gather(self._corners, mesh.cell_volumes[self._cells] / 2**mesh.dim)
        self._sides = [(side, *self._face_corners(side.faces)) for side in problem.parsed.patches]
        # The corners of all exterior faces, side after side.
        self._edge, self._faces, self._shares = self._face_corners(
            np.concatenate([np.empty(0, int), *(side.faces for side in problem.parsed.patches)])
        )
        self._pinned = (
            np.repeat([side.kind is Kind.VALUE for side, *_ in self._sides], [len(s[1]) for s in self._sides])
            > 0
        )
        self.fixed = self._gather(self._edge, self._pinned.astype(float)) > 0
        self.volumes = self.weights.copy()
        self.volumes[self.unknown[self._edge]] *= not one_sided
        self.free = np.flatnonzero(~self.fixed)

        self._transfer = self._on_sides(lambda side: side.alpha, 0.0)
        self.absorption = self.volumes * self.at_nodes(problem.parsed.reaction) + self._gather(
            self._edge, self._transfer
        )
        self.matrix = (self._couplings() + sparse.diags_array(self.absorption)).tocsr()
        self._steady = not data_vary(problem)
        self._data: dict[float, tuple[Floats, Floats, Floats]] = {}

    def _gather(self, nodes: Indices, values: Floats) -> Floats:
        return np.bincount(self.unknown[nodes], values, self.size).astype(float)

    def _face_corners(self, faces: Indices) -> tuple[Indices, Indices, Floats]:
        """The node, the face and the share of its area, for each corner of `faces`."""
        count = 2 ** (self.mesh.dim - 1)
        repeated = np.repeat(faces, count)
        return (
            self.mesh.internal.face_nodes[faces, :count].ravel(),
            repeated,
            self.mesh.face_areas[repeated] / count,
        )

    def _on_sides(self, datum: Callable[[ParsedPatch], Any], t: float) -> Floats:
        """A side's datum, or 0 if it has none, times the share of area at each corner of its faces."""
        parts = [
            shares * (datum(side).on_faces(faces, t, self.mesh.points[nodes]) if datum(side) else 0)
            for side, nodes, faces, shares in self._sides
        ]
        return np.concatenate([np.empty(0), *parts])

    def _couplings(self) -> Any:
        """Diffusion along each edge of each cell, and convection by upwind differences."""
        mesh, problem = self.mesh, self.problem
        velocity = None if problem.velocity is None else Velocity(problem.velocity, mesh)
        rows, columns, entries = [], [], []
        for j, h in enumerate(mesh.internal.grid.spacing):
            low = mesh.points[self._corners, j] < mesh.cell_centers[self._cells, j]
            start, cells = self._corners[low], self._cells[low]
            end = start + int(np.prod(np.add(mesh.internal.grid.shape[:j], 1)))
            middle = (mesh.points[start] + mesh.points[end]) / 2
            inside = middle + 1e-9 * (mesh.cell_centers[cells] - middle)  # k may jump along the edge
            wave = isinstance(problem, Wave)
            k = (
                problem.parsed.speed.at(inside, cells) ** 2
                if wave
                else problem.parsed.conductivity.at(inside, cells)
            )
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

    def data(self, t: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """The load, what the Neumann and Robin data put in at each corner, and the Dirichlet values.

        The load is that and the source, integrated around each node. Where Dirichlet sides meet, a node
        takes their mean.
        """
        t = 0.0 if self._steady else t
        if t not in self._data:
            g, pinned = self._on_sides(lambda side: side.g, t), self._pinned
            load = self.volumes * self.at_nodes(self.problem.parsed.source, t) + self._gather(
                self._edge, g * ~pinned
            )
            area = np.where(self.fixed, self._gather(self._edge, self._shares * pinned), 1)
            recent = list(self._data.items())[-2:]
            self._data = dict(
                [*recent, (t, (load, g * ~pinned, self._gather(self._edge, g * pinned) / area))]
            )
        return self._data[t]

    def load(self, t: float = 0.0) -> Floats:
        return self.data(t)[0]

    def held(self, u: Floats, t: float = 0.0) -> Floats:
        """`u` with the Dirichlet data at the fixed nodes."""
        return np.where(self.fixed, self.data(t)[2], u)

    def outflow(self, u: Floats, put_in: Floats, spare: Floats) -> dict[str, float]:
        """The heat conducted out through each named boundary, for `put_in` as `data` gives it.

        At a fixed node it is what the node's equation has to `spare`.
        """
        nodes, shares = self.unknown[self._edge], self._shares * self._pinned
        area = np.where(self.fixed, self._gather(self._edge, shares), 1)
        leaving = self._transfer * u[nodes] - put_in + shares * (spare / area)[nodes]
        groups = boundary_groups(self.mesh)
        return {name: float(leaving[np.isin(self._faces, faces)].sum()) for name, faces in groups.items()}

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
