"""Finite differences on the nodes of a grid (Gruais 2023, 2.4-2.5).

    capacity W u_t + K u = load(t) at the free nodes,        u = g at the fixed (Dirichlet) nodes

Each equation is multiplied by the volume W around its node. Inside, that changes nothing. On a Neumann
or Robin side it gives the closure of second order, and it makes K symmetric.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core import Floats, Indices, SolverError
from .._mesh.mesh import Mesh
from .._problems.boundary import ParsedPatch, boundary_groups
from .._problems.conditions import Kind
from .._problems.data import Data, Point
from .._problems.elliptic import Heat, Wave
from .._time.control import Samples
from .checks import SourceCheck
from .refusals import NEEDS_GRID, SchemeControl

_INTO_CELL = 1e-9  # of the way to the centre: k is read just inside a cell, as it may jump across an edge


def why_unsupported(problem: Any) -> str | None:
    """Tell why finite differences cannot take `problem`, or return None."""
    mesh, parsed = problem.mesh, problem.parsed
    if mesh.internal.grid is None or mesh.internal.radial:
        return NEEDS_GRID
    if problem.degree != 1 or problem.forms:
        return "takes neither degree=2 nor forms, which belong to finite elements"
    if parsed.conductivity.at(mesh.cell_centers[:1], np.arange(1)).ndim > 1:
        return "needs a scalar conductivity"
    coefficients = [parsed.conductivity, parsed.reaction, *(patch.alpha for patch in parsed.patches)]
    if any(data and data.needs & {"t", "u"} for data in coefficients):
        return "needs coefficients that do not change in time"
    if parsed.velocity is not None and not isinstance(problem, Heat):
        return "has no convection term"
    if parsed.velocity is not None and "t" in parsed.velocity.needs:
        return "needs a velocity that does not change in time"
    return None


def data_vary(problem: Any) -> bool:
    """Tell whether the source or a boundary datum changes in time."""
    all_data = [problem.parsed.source, *(patch.g for patch in problem.parsed.patches)]
    return any(data and "t" in data.needs for data in all_data)


class Nodes:
    """The unknowns of a grid. Nodes that a periodic grid identifies are one unknown.

    Attributes
    ----------
    unknown, representative : the unknown of each node, and one node of each unknown.
    corners, corner_cells : the node and the cell, for each corner of each cell.
    cells, weights : a cell that touches each unknown, and the volume W around it.
    """

    def __init__(self, mesh: Mesh) -> None:
        alias = np.arange(len(mesh.points)) if mesh.internal.node_alias is None else mesh.internal.node_alias
        self.representative, self.unknown = np.unique(alias, return_inverse=True)
        self.corners = mesh.internal.cell_nodes.ravel()
        self.corner_cells = np.repeat(np.arange(mesh.n_cells), 2**mesh.dim)
        self.cells = self.corner_cells[np.unique(self.corners, return_index=True)[1]][self.representative]
        self.weights = self.sum(self.corners, mesh.cell_volumes[self.corner_cells] / 2**mesh.dim)

    def sum(self, nodes: Indices, values: Any) -> Floats:
        """Add up `values`, which belong to `nodes`, for each unknown."""
        return np.bincount(self.unknown[nodes], values, len(self.representative)).astype(float)


class Forcing(NamedTuple):
    """The source and the boundary data at one time."""

    load: Floats  # by unknown: the source and the influx, integrated around the node
    influx: Floats  # by corner of an exterior face: what the Neumann and Robin data put in
    dirichlet: Floats  # by unknown; where Dirichlet sides meet, their mean

    @classmethod
    def weighted(cls, parts: Iterable[tuple[float, "Forcing"]]) -> "Forcing":
        """Return the sum of the forcings in `parts`, each times its weight."""
        total: Any = (0.0, 0.0, 0.0)
        for weight, part in parts:
            total = [so_far + weight * values for so_far, values in zip(total, part, strict=True)]
        return cls(*total)


class Differences:
    """The matrix K and the forcing of a problem. Vectors have one entry for each unknown.

    With `one_sided`, the nodes on the boundary have no volume, which makes their rows
    k du/dn + alpha u = g with a one-sided difference.

    Attributes
    ----------
    matrix : K.
    absorption : the part of its diagonal that comes from the reaction, from Robin's alpha, and from
        the flow through sides whose total flux is given.
    weights, volumes : W; and W with zeros on the boundary if `one_sided`.
    fixed, free : a mask of the Dirichlet unknowns, and the numbers of the others.
    """

    def __init__(self, problem: Any, one_sided: bool) -> None:
        self._problem, self._patches = problem, problem.parsed.patches
        self.mesh = mesh = problem.mesh
        self._nodes = nodes = mesh.internal.cache.get("nodes", lambda: Nodes(mesh))
        self.unknown, self.weights = nodes.unknown, nodes.weights
        # Boundary data are integrated over the corners of the exterior faces, listed patch after patch.
        self._patch_corners = [self._face_corners(patch.faces) for patch in self._patches]
        exterior = np.concatenate([np.empty(0, int), *(patch.faces for patch in self._patches)])
        self._boundary_nodes, self._boundary_faces, self._areas = self._face_corners(exterior)
        counts = [len(areas) for *_, areas in self._patch_corners]
        self._is_dirichlet = np.repeat([patch.kind is Kind.VALUE for patch in self._patches], counts) > 0
        dirichlet_area = nodes.sum(self._boundary_nodes, self._areas * self._is_dirichlet)
        self.fixed = dirichlet_area > 0
        self.free = np.flatnonzero(~self.fixed)
        self._dirichlet_area = np.where(self.fixed, dirichlet_area, 1)
        self.volumes = self.weights.copy()
        self.volumes[self.unknown[self._boundary_nodes]] *= not one_sided

        self._transfer = self._integrate_on_boundary(lambda patch: patch.alpha, 0.0)
        reaction = self.volumes * self.at_nodes(problem.parsed.reaction)
        self.absorption = reaction + nodes.sum(self._boundary_nodes, self._transfer + self._inward_flow())
        self.matrix = (self._couplings() + sparse.diags_array(self.absorption)).tocsr()
        self._steady = not data_vary(problem)
        self._recent: dict[float, Forcing] = {}

    def _face_corners(self, faces: Indices) -> tuple[Indices, Indices, Floats]:
        """Return the node, the face and the share of its area, for each corner of `faces`."""
        count = 2 ** (self.mesh.dim - 1)
        nodes = self.mesh.internal.face_nodes[faces, :count].ravel()
        faces = np.repeat(faces, count)
        return nodes, faces, self.mesh.face_areas[faces] / count

    def _integrate_on_boundary(self, datum: Callable[[ParsedPatch], Any], t: float) -> Floats:
        """Return each patch's `datum`, or 0 if it has none, times the area at each corner of its faces."""
        parts = [
            areas * (datum(patch).on_faces(faces, t, self.mesh.points[nodes]) if datum(patch) else 0)
            for patch, (nodes, faces, areas) in zip(self._patches, self._patch_corners, strict=True)
        ]
        return np.concatenate([np.empty(0), *parts])

    def _inward_flow(self) -> Floats:
        """Return -v.n times the area at each corner of a face whose total flux is given, and 0 at the others.

        The condition there is k du/dn - (v.n) u = g, which is Robin's with this alpha.
        """
        mesh, velocity, parts = self.mesh, self._problem.parsed.velocity, [np.empty(0)]
        for patch, (nodes, faces, areas) in zip(self._patches, self._patch_corners, strict=True):
            speed = 0.0
            if velocity is not None and patch.kind is Kind.TOTAL_FLUX:
                v = velocity.at(mesh.points[nodes], mesh.face_cells[faces, 0])
                speed = -(v * mesh.face_normals[faces]).sum(axis=1)
            parts.append(areas * speed)
        return np.concatenate(parts)

    def _couplings(self) -> Any:
        """Assemble the diffusion along each edge of each cell, and the convection by upwind differences."""
        mesh, parsed, nodes = self.mesh, self._problem.parsed, self._nodes
        is_wave = isinstance(self._problem, Wave)
        rows, columns, entries = [], [], []
        for j, h in enumerate(mesh.internal.grid.spacing):
            low = mesh.points[nodes.corners, j] < mesh.cell_centers[nodes.corner_cells, j]
            start, cells = nodes.corners[low], nodes.corner_cells[low]
            end = start + int(np.prod(np.add(mesh.internal.grid.shape[:j], 1)))
            middle = (mesh.points[start] + mesh.points[end]) / 2
            inside = middle + _INTO_CELL * (mesh.cell_centers[cells] - middle)
            k = parsed.speed.at(inside, cells) ** 2 if is_wave else parsed.conductivity.at(inside, cells)
            v = 0.0 if parsed.velocity is None else parsed.velocity.at(middle, cells)[:, j]
            area = mesh.cell_volumes[cells] / h / 2 ** (mesh.dim - 1)
            for node, other, inflow in ((start, end, -v), (end, start, v)):
                weight = area * (k / h + np.maximum(inflow, 0))
                rows += [node, node]
                columns += [node, other]
                entries += [weight, -weight]
        pattern = self.unknown[np.concatenate(rows)], self.unknown[np.concatenate(columns)]
        return sparse.coo_array((np.concatenate(entries), pattern), shape=(len(self.weights),) * 2)

    def at_nodes(self, data: Data, t: float = 0.0) -> Floats:
        """Return `data` for each unknown. Data by cell or region may jump at a node, and are averaged."""
        nodes = self._nodes
        if data.nodal is not None:
            return data.nodal[nodes.representative]
        if (data.function is not None and not data.is_by_cell) or data.constant is not None:
            values = data.at(self.mesh.points[nodes.representative], nodes.cells, t)
            if not data.is_by_cell:  # a function may show its arrays only in this call
                return values
        values = data.at(self.mesh.points[nodes.corners], nodes.corner_cells, t)
        return nodes.sum(nodes.corners, values) / nodes.sum(nodes.corners, np.ones(len(values)))

    def _source_load(self, term: Data, t: float) -> Floats:
        """Return what one term of the source puts in around each unknown."""
        return self._point_load(term.point, t) if term.point else self.volumes * self.at_nodes(term, t)

    def _point_load(self, point: Point, t: float) -> Floats:
        """Share a point source among the corners of its cell, with the weights of linear interpolation."""
        mesh = self.mesh
        corners = mesh.internal.cell_nodes[point.cells[0]]
        distances = np.abs(mesh.points[corners] - point.at) / mesh.internal.grid.spacing
        shares, rate = (1 - distances).clip(0).prod(axis=1), point.rate.at(point.at[None], point.cells[:1], t)
        return self._nodes.sum(corners, rate * shares / shares.sum())

    def source_check(self, control: SchemeControl) -> SourceCheck:
        """Return the check of the source's values at the nodes."""
        source = self._problem.parsed.source
        return SourceCheck(source, control, lambda term, t, _: (self.at_nodes(term, t), self.weights))

    @property
    def is_driven(self) -> bool:
        """Tell whether anything but Dirichlet data can raise |u|: a source, an influx or a gain."""
        has_influx = any(p.g and not p.g.is_zero and p.kind is not Kind.VALUE for p in self._patches)
        return has_influx or not self._problem.parsed.source.is_zero or bool((self.absorption < 0).any())

    def mean_forcing(self, t: float, dt: float, rule: Samples) -> Forcing:
        """Return the mean of the forcing from t to t + dt."""
        pairs = zip(rule.fractions, rule.weights, strict=True)
        return Forcing.weighted((weight, self.forcing(t + dt * s)) for s, weight in pairs)

    def forcing(self, t: float = 0.0) -> Forcing:
        """Return the forcing at time t. The last three are kept, as many as a step needs."""
        t = 0.0 if self._steady else t
        if t not in self._recent:
            g = self._integrate_on_boundary(lambda patch: patch.g, t)
            influx = g * ~self._is_dirichlet
            source = sum(self._source_load(term, t) for term in self._problem.parsed.source.terms())
            load = source + self._nodes.sum(self._boundary_nodes, influx)
            dirichlet = self._nodes.sum(self._boundary_nodes, g * self._is_dirichlet) / self._dirichlet_area
            self._recent = dict([*list(self._recent.items())[-2:], (t, Forcing(load, influx, dirichlet))])
        return self._recent[t]

    def with_dirichlet(self, u: Floats, t: float = 0.0) -> Floats:
        """Return `u` with the Dirichlet data of time t at the fixed nodes."""
        return np.where(self.fixed, self.forcing(t).dirichlet, u)

    def outflow(self, u: Floats, influx: Floats, residual: Floats) -> dict[str, float]:
        """Return the heat conducted out through each named boundary, for an `influx` as in `Forcing`.

        Where the total flux is given, it is that. At a fixed node, the heat that leaves is the `residual`
        of the node's equation.
        """
        unknowns = self.unknown[self._boundary_nodes]
        reaction = self._areas * self._is_dirichlet * (residual / self._dirichlet_area)[unknowns]
        out = self._transfer * u[unknowns] - influx + reaction
        groups = boundary_groups(self.mesh).items()
        return {name: float(out[np.isin(self._boundary_faces, faces)].sum()) for name, faces in groups}

    def eigenvalue_bound(self, mass: Floats) -> float:
        """Return Gershgorin's bound on the eigenvalues of K/mass: 4 k/h² summed over the directions."""
        return float((abs(self.matrix).sum(axis=1) / mass)[self.free].max(initial=0))

    def solver(self, mass: Floats, factor: float) -> Callable[[Floats, float], Floats]:
        """Return the function of (b, t) that solves (mass + factor K) u = b with the Dirichlet data of t."""
        free = self.free
        if factor == 0 or not len(free):
            return lambda b, t: self.with_dirichlet(b / np.where(self.fixed, 1, mass), t)
        rows = (sparse.diags_array(mass) + factor * self.matrix).tocsr()[free]
        factors = factorise(rows[:, free], permc_spec="MMD_AT_PLUS_A")

        def solve(b: Floats, t: float) -> Floats:
            u = self.with_dirichlet(np.zeros(len(b)), t)
            u[free] = factors.solve(b[free] - rows @ u)
            return u

        return solve


def discretise(problem: Any, one_sided: bool = False) -> Differences:
    """Return the finite differences of `problem`, which are kept for the run."""
    return problem.cache.get(("differences", one_sided), lambda: Differences(problem, one_sided))


def factorise(matrix: Any, **options: Any) -> Any:
    """Return the LU factors of a sparse matrix, or raise SolverError if it is singular."""
    try:
        return splu(sparse.csc_array(matrix), **options)
    except RuntimeError as error:
        raise SolverError(
            "The finite-difference matrix is singular. Check the signs of the reaction and of Robin's alpha."
        ) from error
