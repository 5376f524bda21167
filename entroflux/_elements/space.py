"""The continuous piecewise polynomials on a mesh, and their numbering."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.sparse import coo_array, csr_array

from .._core.errors import MeshError
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .._results.space import Blocks, Space
from .reference import REFERENCES, SIMPLICES, Reference


class Facets(NamedTuple):
    """The facet number `local` of each of `elements`, which is part of the mesh's face `faces`."""

    elements: Indices
    local: Indices
    faces: Indices


class ElementSpace(Space):
    """Lagrange elements of `degree` 1 or 2.

    A mesh of one kind of convex cell keeps its cells as elements; any other is cut into simplices,
    each within its `parent` cell. `dofs` (k, n_elements) numbers the values as users see them, the
    mesh's nodes first. Matrices use `unknown[dofs]`, which joins periodic copies and keeps
    neighbours close in memory; `chosen` leads back from each unknown to one of its values.

    A mesh that was refined from a problem's has a `home`: for each of its cells and faces, the one
    that holds the problem's data.
    """

    on_cells = False

    def __init__(self, mesh: Mesh, degree: int, home: tuple[Indices, Indices] | None = None) -> None:
        self.mesh, self.degree, self.home = mesh, degree, home
        self.power = {None: 0, "cylindrical": 1, "spherical": 2}[mesh.internal.radial]
        self.reference, nodes, corners, self.parent = _elements(mesh)
        self.nodes, self.corners = np.ascontiguousarray(nodes.T), np.ascontiguousarray(corners.T)
        self.element = self.reference.elements[degree - 1]()
        self.dofs, self.points = self.corners, nodes
        if degree == 2:
            self.dofs = skfem.Dofs(self.skfem_mesh(), self.element).element_dofs
            self.points = np.empty((self.dofs.max() + 1, mesh.dim))
            blend = self.reference.shapes(1, self.element.doflocs.T)[0]
            self.points[self.dofs] = np.einsum("aj,aed->jed", blend, nodes[self.corners])
            self.points[: len(nodes)] = nodes
            self.points.setflags(write=False)
        self._first_child = np.searchsorted(self.parent, np.arange(mesh.n_cells + 1))
        self.sequence = self._children(mesh.internal.curve_order())[1]
        self._number()

    def skfem_mesh(self, elements: Indices | None = None) -> Any:
        """The scikit-fem mesh of all elements or of some."""
        corners = self.corners if elements is None else self.corners.take(elements, axis=1)
        return self.reference.mesh_type(self.nodes, corners, sort_t=False, validate=False)

    def _number(self) -> None:
        same = self._periodic_copies()
        met = np.empty(same.max() + 1, np.intp)
        met[same[self.dofs.take(self.sequence, axis=1)]] = np.arange(len(self.sequence))
        self.size = len(met)
        rank = np.empty(self.size, np.int32)
        rank[np.argsort(met, kind="stable")] = np.arange(self.size)
        self.unknown = rank[same]
        self.chosen = np.empty(self.size, np.intp)
        self.chosen[self.unknown[::-1]] = np.arange(len(same))[::-1]

    def _periodic_copies(self) -> Indices:
        """For each value a label, which it shares with its copies across periodic seams."""
        mesh, n = self.mesh, len(self.points)
        if not len(mesh.internal.seam_faces):
            return np.arange(n, dtype=np.int32)
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        near, far = (self.facets(mesh.internal.seam_faces, side) for side in (0, 1))
        shifts = np.zeros((len(mesh.face_areas), mesh.dim))
        shifts[mesh.internal.seam_faces] = mesh.internal.seam_shifts
        here, there = self.facet_dofs(near), self.facet_dofs(far)
        # A third coordinate keeps the faces apart, so that each value finds its copy on the same face.
        apart = mesh.internal.size()
        seen = [
            np.column_stack([x.reshape(-1, mesh.dim), np.repeat(f.faces * apart, x.shape[1])])
            for x, f in ((self.points[here], near), (self.points[there] + shifts[far.faces, None], far))
        ]
        copies = there.ravel()[KDTree(seen[1]).query(seen[0])[1]].reshape(here.shape)
        if set(map(frozenset, copies.tolist())) != set(map(frozenset, there.tolist())):
            raise MeshError(
                "The two sides of a periodic seam were cut into different triangles, so finite elements "
                "cannot join them. Use a mesh of tetrahedra alone or of hexahedra alone."
            )
        links = coo_array((np.ones(here.size), (here.ravel(), copies.ravel())), shape=(n, n))
        return connected_components(links, directed=False)[1]

    def _children(self, cells: Indices) -> tuple[Indices, Indices]:
        """The elements within `cells`: the position of their cell in `cells`, and their numbers."""
        if len(self.parent) == self.mesh.n_cells:
            return np.arange(len(cells)), cells
        counts = np.diff(self._first_child)[cells]
        rows = np.repeat(np.arange(len(cells)), counts)
        return rows, np.arange(len(rows)) + (self._first_child[cells] - np.cumsum(counts) + counts)[rows]

    def facets(self, faces: Indices, side: int = 0) -> Facets:
        """The facets that make up `faces`, on their owners' side (0) or their neighbours' (1)."""
        mesh = self.mesh
        nodes = mesh.internal.face_nodes[faces]
        if side and len(mesh.internal.seam_faces):
            nodes = mesh.internal.face_nodes.copy()
            nodes[mesh.internal.seam_faces] = mesh.internal.seam_nodes
            nodes = nodes[faces]
        rows, elements = self._children(mesh.face_cells[faces, side])
        on_face = (self.corners[:, elements, None] == nodes[rows]).any(axis=2)
        local, found = np.nonzero(on_face[np.array(self.reference.domain.facets)].all(axis=1))
        order = np.argsort(found, kind="stable")
        return Facets(elements[found[order]], local[order], faces[rows[found[order]]])

    def facet_dofs(self, facets: Facets) -> Indices:
        """The values (n, k) that lie on each of `facets`."""
        return self.dofs[self.reference.facet_dofs(self.degree)[facets.local], facets.elements[:, None]]

    def home_of(self, indices: Indices, faces: bool = False) -> Indices:
        """The cells, or the faces, of the problem's mesh that hold these of ours."""
        return indices if self.home is None else self.home[faces][indices]

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """The integral of each shape function."""
        from .pieces import interior

        total = np.zeros(len(self.points))
        for piece in interior(self, gradients=False):
            shares = self.reference.shapes(self.degree, piece.basis.X)[0] @ piece.basis.dx.T
            np.add.at(total, self.dofs[:, piece.elements], shares)
        return total

    @cached_property
    def sizes(self) -> Floats:
        """The volume of each element."""
        if len(self.parent) == self.mesh.n_cells:
            return self.mesh.cell_volumes
        return np.abs(self._determinants()) / math.factorial(self.mesh.dim)

    def _determinants(self) -> Floats:
        return np.linalg.det(self.nodes.T[self.corners[1:].T] - self.nodes.T[self.corners[:1].T])

    def geometry(self) -> tuple[Floats, Blocks]:
        if len(self.points) == len(self.mesh.points):
            return self.points, list(self.mesh.internal.blocks)
        straight, mirrored = (self.dofs[self.reference.local_order(self.degree, m)].T for m in (False, True))
        if self.reference.simplex:
            straight = np.where(self._determinants()[:, None] > 0, straight, mirrored)
        return self.points, [(self.reference.names[self.degree - 1], straight)]

    def sampler(self, points: Floats) -> Any:
        elements, at, _ = self._pull_back(points)
        return self._rows(elements, self.reference.shapes(self.degree, at)[0])

    def gradient(self, values: Floats, points: Floats) -> Floats:
        """The gradient (m, dim) of the function with `values` at `points` (m, dim)."""
        elements, at, jacobian = self._pull_back(points)
        slopes = np.einsum(
            "km,kdm->md", values[self.dofs[:, elements]], self.reference.shapes(self.degree, at)[1]
        )
        return np.linalg.solve(jacobian.transpose(0, 2, 1), slopes[..., None])[..., 0]

    def _rows(self, elements: Indices, entries: Floats) -> Any:
        rows = np.broadcast_to(np.arange(len(elements)), entries.shape).ravel()
        shape = (len(elements), len(self.points))
        return csr_array((entries.ravel(), (rows, self.dofs[:, elements].ravel())), shape=shape)

    def _pull_back(self, points: Floats) -> tuple[Indices, Floats, Floats]:
        """The element of each point, its reference coordinates (dim, m), and dx/dX (m, dim, dim)."""
        rows, elements = self._children(self.locate(points))
        corners = self.nodes.T[self.corners[:, elements]] - points[rows]
        at = np.tile(self.reference.domain.p.mean(axis=1, keepdims=True), len(rows))
        for _ in range(30):  # Newton's method, whose first step is exact on a simplex
            values, slopes = self.reference.shapes(1, at)
            jacobian = np.einsum("amd,aem->mde", corners, slopes)
            step = np.linalg.solve(jacobian, np.einsum("amd,am->md", corners, values)[..., None])[..., 0]
            at -= step.T
            if self.reference.simplex or np.abs(step).max() < 1e-11:
                break
        order = np.lexsort((-self.reference.shapes(1, at)[0].min(axis=0), rows))
        best = order[np.searchsorted(rows, np.arange(len(points)))]
        return elements[best], at[:, best], jacobian[best]


def _elements(mesh: Mesh) -> tuple[Reference, Floats, Indices, Indices]:
    """The reference cell, the nodes, each element's corners in scikit-fem's order, and its cell.

    The corners of a simplex are sorted, so that two neighbours see their facet alike.
    """
    names = {name for name, _ in mesh.internal.blocks}
    reference = REFERENCES.get(names.pop()) if len(names) == 1 else None
    nodes, corners = mesh.points, mesh.internal.cell_nodes
    parent: Indices = np.arange(mesh.n_cells)
    if reference is not None and not reference.simplex:
        corners = corners[:, np.argsort(reference.local_order(1))]
        if _convex(reference, nodes[corners]):
            return reference, nodes, corners, parent
        reference = None
    if reference is None:
        nodes, corners, parent = mesh.internal.simplices()
        order = np.argsort(parent, kind="stable")
        corners, parent = corners[order], parent[order]
    return SIMPLICES[mesh.dim], nodes, np.sort(corners, axis=1).astype(np.int32, copy=False), parent


def _convex(reference: Reference, corners: Floats) -> bool:
    """Whether the map from the reference cell keeps its orientation at each of `corners` (n, k, dim)."""
    slopes = reference.shapes(1, reference.domain.p)[1]
    sizes = np.array([np.linalg.det(slopes[..., a].T @ corners) for a in range(slopes.shape[2])])
    return bool((sizes.min(axis=0) > 1e-8 * sizes.max(axis=0)).all())
