"""The continuous piecewise polynomials on a mesh, and their numbering."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.sparse import coo_array, csr_array

from .._core import Floats, Indices, MeshError
from .._mesh.mesh import Mesh
from .._results.space import Blocks, Space
from .reference import REFERENCES, SIMPLICES, Reference, quadrature

POINTS_PER_BATCH = 30_000  # the fields at this many quadrature points fit the processor's cache
# Newton's method inverts the map of a convex cell in a few steps, to this change in reference coordinates.
_NEWTON_STEPS, _NEWTON_TOLERANCE = 30, 1e-11
_MIN_JACOBIAN_RATIO = 1e-8  # between a cell's corners; below it, a corner is flat but for round-off


class Facets(NamedTuple):
    """Facets of elements: the element of each, its `local` number there, and the mesh's face it lies in."""

    elements: Indices
    local: Indices
    faces: Indices


class ElementSpace(Space):
    """Lagrange elements of `degree` 1 or 2.

    A mesh of one kind of convex cell keeps its cells as elements. Any other is cut into simplices.

    Values have two numberings. Users see them by degree of freedom (dof), with the mesh's nodes first.
    Matrices number them by unknown, which joins periodic copies and keeps neighbours close in memory.

    Attributes
    ----------
    nodes, corners : the vertices (dim, n), and those of each element (corners, elements).
    parent : (elements,) the cell of the mesh that each element lies in.
    dofs, points : the dofs of each element (k, elements), and the position of each dof (dofs, dim).
    size : the number of unknowns.
    unknown, first_dof : the unknown of each dof, and the first dof of each unknown.
    is_refined : whether `mesh` was refined from the problem's own.
    radial_power : integrals are weighted by r to this power.
    quadrature_order : the order that is exact for the product of two shape functions.

    Parameters
    ----------
    origin : if `mesh` was refined from a problem's mesh, the cell and the face of that mesh which each of
        its cells and faces lies in. The problem's data are read there.
    """

    on_cells = False

    def __init__(self, mesh: Mesh, degree: int, origin: tuple[Indices, Indices] | None = None) -> None:
        self.mesh, self.degree, self._origin = mesh, degree, origin
        self.is_refined = origin is not None
        self.radial_power = {None: 0, "cylindrical": 1, "spherical": 2}[mesh.internal.radial]
        self.quadrature_order = 2 * degree + (2 if self.radial_power else 0)
        self.reference, nodes, corners, self.parent = _elements(mesh)
        self.nodes, self.corners = np.ascontiguousarray(nodes.T), np.ascontiguousarray(corners.T)
        self.element = self.reference.elements[degree - 1]()
        self.dofs, self.points = self.corners, nodes
        if degree == 2:
            self.dofs = skfem.Dofs(self.skfem_mesh(), self.element).element_dofs
            self.points = np.empty((self.dofs.max() + 1, mesh.dim))
            corner_weights = self.reference.shapes(1, self.element.doflocs.T)[0]
            self.points[self.dofs] = np.einsum("aj,aed->jed", corner_weights, nodes[self.corners])
            self.points[: len(nodes)] = nodes
            self.points.setflags(write=False)
        self._first_element = np.searchsorted(self.parent, np.arange(mesh.n_cells + 1))
        self._element_order = self.elements_in(mesh.internal.curve_order())[1]
        self._number_unknowns()

    def skfem_mesh(self, elements: Indices | None = None) -> Any:
        """Return the scikit-fem mesh of some `elements`, by default of all."""
        corners = self.corners if elements is None else self.corners.take(elements, axis=1)
        return self.reference.mesh_type(self.nodes, corners, sort_t=False, validate=False)

    def _number_unknowns(self) -> None:
        """Number the unknowns in the order in which a space-filling curve last meets them."""
        labels = self._periodic_labels()
        last_visit = np.empty(labels.max() + 1, np.intp)
        last_visit[labels[self.dofs.take(self._element_order, axis=1)]] = np.arange(len(self._element_order))
        self.size = len(last_visit)
        rank = np.empty(self.size, np.int32)
        rank[np.argsort(last_visit, kind="stable")] = np.arange(self.size)
        self.unknown = rank[labels]
        self.first_dof = np.empty(self.size, np.intp)
        self.first_dof[self.unknown[::-1]] = np.arange(len(labels))[::-1]

    def _periodic_labels(self) -> Indices:
        """Return a label for each dof, which it shares with its copies across periodic seams."""
        mesh, n = self.mesh, len(self.points)
        if not len(mesh.internal.periodic_faces):
            return np.arange(n, dtype=np.int32)
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        near, far = (self.facets(mesh.internal.periodic_faces, side) for side in (0, 1))
        shifts = np.zeros((len(mesh.face_areas), mesh.dim))
        shifts[mesh.internal.periodic_faces] = mesh.internal.periodic_shifts
        here, there = self.facet_dofs(near), self.facet_dofs(far)
        # An extra coordinate keeps the faces apart, so that each dof finds its copy on the same face.
        separation = mesh.internal.size()
        tagged = [
            np.column_stack([x.reshape(-1, mesh.dim), np.repeat(f.faces * separation, x.shape[1])])
            for x, f in ((self.points[here], near), (self.points[there] + shifts[far.faces, None], far))
        ]
        copies = there.ravel()[KDTree(tagged[1]).query(tagged[0])[1]].reshape(here.shape)
        if set(map(frozenset, copies.tolist())) != set(map(frozenset, there.tolist())):
            raise MeshError(
                "The two sides of a periodic seam were cut into different triangles, so finite elements "
                "cannot join them. Use a mesh of tetrahedra alone or of hexahedra alone."
            )
        links = coo_array((np.ones(here.size), (here.ravel(), copies.ravel())), shape=(n, n))
        return connected_components(links, directed=False)[1]

    def elements_in(self, cells: Indices) -> tuple[Indices, Indices]:
        """Find the elements within `cells`. Return their cell's position in `cells`, and their numbers."""
        if len(self.parent) == self.mesh.n_cells:
            return np.arange(len(cells)), cells
        counts = np.diff(self._first_element)[cells]
        rows = np.repeat(np.arange(len(cells)), counts)
        return rows, np.arange(len(rows)) + (self._first_element[cells] - np.cumsum(counts) + counts)[rows]

    def facets(self, faces: Indices, side: int = 0) -> Facets:
        """Return the facets that make up `faces`, on their owners' side (0) or their neighbours' (1)."""
        mesh = self.mesh
        nodes = mesh.internal.face_nodes[faces]
        if side and len(mesh.internal.periodic_faces):
            nodes = mesh.internal.face_nodes.copy()
            nodes[mesh.internal.periodic_faces] = mesh.internal.periodic_nodes
            nodes = nodes[faces]
        rows, elements = self.elements_in(mesh.face_cells[faces, side])
        on_face = (self.corners[:, elements, None] == nodes[rows]).any(axis=2)
        local, found = np.nonzero(on_face[np.array(self.reference.domain.facets)].all(axis=1))
        order = np.argsort(found, kind="stable")
        return Facets(elements[found[order]], local[order], faces[rows[found[order]]])

    def facet_dofs(self, facets: Facets) -> Indices:
        """Return the dofs (n, k) that lie on each of `facets`."""
        return self.dofs[self.reference.facet_dofs(self.degree)[facets.local], facets.elements[:, None]]

    def original_cells(self, cells: Indices) -> Indices:
        """Return the cells of the problem's mesh that these `cells` lie in."""
        return cells if self._origin is None else self._origin[0][cells]

    def original_faces(self, faces: Indices) -> Indices:
        """Return the faces of the problem's mesh that these `faces` lie in."""
        return faces if self._origin is None else self._origin[1][faces]

    def split_elements(self, points_each: int) -> list[Indices]:
        """Split the elements into batches of neighbours, given their number of quadrature points."""
        count = POINTS_PER_BATCH // max(points_each, 2)
        return np.split(self._element_order, range(count, len(self.parent), count))

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """Return the integral of the shape function of each dof."""
        at, weights = quadrature(self.reference.domain, self.quadrature_order)
        total = np.zeros(len(self.points))
        for elements in self.split_elements(len(weights)):
            mapping = self.skfem_mesh(elements).mapping()
            dx = np.abs(mapping.detDF(at)) * weights
            dx *= mapping.F(at)[0] ** self.radial_power if self.radial_power else 1
            np.add.at(total, self.dofs[:, elements], self.reference.shapes(self.degree, at)[0] @ dx.T)
        return total

    @cached_property
    def volumes(self) -> Floats:
        """Return the volume of each element."""
        if len(self.parent) == self.mesh.n_cells:
            return self.mesh.cell_volumes
        return np.abs(self._determinants()) / math.factorial(self.mesh.dim)

    def _determinants(self) -> Floats:
        """Return the signed determinant of the edges of each simplex."""
        return np.linalg.det(self.nodes.T[self.corners[1:].T] - self.nodes.T[self.corners[:1].T])

    def geometry(self) -> tuple[Floats, Blocks]:
        if len(self.points) == len(self.mesh.points):
            return self.points, list(self.mesh.internal.blocks)
        straight, mirrored = (self.dofs[self.reference.local_order(self.degree, m)].T for m in (False, True))
        if self.reference.simplex:
            straight = np.where(self._determinants()[:, None] > 0, straight, mirrored)
        return self.points, [(self.reference.names[self.degree - 1], straight)]

    def sampler(self, points: Floats) -> Any:
        elements, at, _ = self._to_reference(points)
        entries, dofs = self.reference.shapes(self.degree, at)[0], self.dofs[:, elements]
        rows = np.tile(np.arange(len(points)), len(dofs))
        return csr_array((entries.ravel(), (rows, dofs.ravel())), shape=(len(points), len(self.points)))

    def gradient(self, values: Floats, points: Floats) -> Floats:
        """Return the gradient (m, dim) at `points` (m, dim) of the function whose dofs are `values`."""
        elements, at, jacobian = self._to_reference(points)
        shape_slopes = self.reference.shapes(self.degree, at)[1]
        slopes = np.einsum("km,kdm->md", values[self.dofs[:, elements]], shape_slopes)
        return np.linalg.solve(jacobian.transpose(0, 2, 1), slopes[..., None])[..., 0]

    def _to_reference(self, points: Floats) -> tuple[Indices, Floats, Floats]:
        """Return the element of each point, its reference coordinates (dim, m), and dx/dX (m, dim, dim)."""
        rows, elements = self.elements_in(self.locate(points))
        best, at, jacobian = self.deepest(points, rows, elements)
        return elements[best], at, jacobian

    def deepest(self, points: Floats, rows: Indices, elements: Indices) -> tuple[Indices, Floats, Floats]:
        """Find, among `elements` that may hold `points[rows]`, the one that each point lies deepest in.

        Return its position in `elements`, the point's reference coordinates (dim, m), and dx/dX.
        """
        corners = self.nodes.T[self.corners[:, elements]] - points[rows]
        at = np.tile(self.reference.domain.p.mean(axis=1, keepdims=True), len(rows))
        for _ in range(_NEWTON_STEPS):  # the first step is exact on a simplex
            values, slopes = self.reference.shapes(1, at)
            jacobian = np.einsum("amd,aem->mde", corners, slopes)
            step = np.linalg.solve(jacobian, np.einsum("amd,am->md", corners, values)[..., None])[..., 0]
            at -= step.T
            if self.reference.simplex or np.abs(step).max() < _NEWTON_TOLERANCE:
                break
        order = np.lexsort((-self.reference.shapes(1, at)[0].min(axis=0), rows))
        best = order[np.searchsorted(rows[order], np.arange(len(points)))]
        return best, at[:, best], jacobian[best]


def _elements(mesh: Mesh) -> tuple[Reference, Floats, Indices, Indices]:
    """Return the reference cell, the nodes, each element's corners in scikit-fem's order, and its cell.

    The corners of a simplex are sorted, so that two neighbours see their facet alike.
    """
    names = {name for name, _ in mesh.internal.blocks}
    reference = REFERENCES.get(names.pop()) if len(names) == 1 else None
    nodes, corners = mesh.points, mesh.internal.cell_nodes
    parent: Indices = np.arange(mesh.n_cells)
    if reference is not None and not reference.simplex:
        corners = corners[:, np.argsort(reference.local_order(1))]
        if _is_convex(reference, nodes[corners]):
            return reference, nodes, corners, parent
        reference = None
    if reference is None:
        nodes, corners, parent = mesh.internal.simplices()
        order = np.argsort(parent, kind="stable")
        corners, parent = corners[order], parent[order]
    return SIMPLICES[mesh.dim], nodes, np.sort(corners, axis=1).astype(np.int32, copy=False), parent


def _is_convex(reference: Reference, corners: Floats) -> bool:
    """Tell whether the map from the reference cell keeps its orientation at all `corners` (n, k, dim)."""
    slopes = reference.shapes(1, reference.domain.p)[1]
    jacobians = np.array([np.linalg.det(slopes[..., a].T @ corners) for a in range(slopes.shape[2])])
    return bool((jacobians.min(axis=0) > _MIN_JACOBIAN_RATIO * jacobians.max(axis=0)).all())
