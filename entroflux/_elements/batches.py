"""scikit-fem bases on batches of elements or of facets.

A batch is small enough for the processor's cache. Facets come from the mesh's own faces, which spares
scikit-fem's search for them. A field holds a value at each of the q quadrature points of each element,
and has the shape (..., elements, q).
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_array
from skfem.helpers import dot

from .._core import Floats, Indices
from . import forms
from .reference import quadrature
from .space import POINTS_PER_BATCH, ElementSpace, Facets

# Coefficients on a facet are read this share of the way to the element's centre, and a few units in the
# last place further: enough to fall on the right side of a jump, and too little to change smooth data.
_INWARD, _INWARD_ULPS = 1e-12, 4
_TANGENTIAL = 1e-9  # of the speed in the elements: less flow through a facet comes from reading it inside


def _without_gradients(element: Any) -> Any:
    """Return a stand-in for `element` that spares scikit-fem the computation of gradients."""

    def gbasis(mapping: Any, at: Floats, i: int, tind: None) -> Any:
        shape = (mapping.mesh.nelements, at.shape[1])
        return (skfem.DiscreteField(np.broadcast_to(element.lbasis(at, i)[0], shape)),)

    return SimpleNamespace(refdom=element.refdom, gbasis=gbasis)


class Batch:
    """The scikit-fem `basis` on some `elements`, numbered by unknown.

    `rule` holds the quadrature points, (dim, q) or by element (dim, elements, q), and their weights (q,).
    """

    def __init__(self, space: ElementSpace, elements: Indices, rule: Any, gradients: bool = True) -> None:
        self.space, self.elements = space, elements
        self.keys = elements  # tell the members apart, also from those of other batches
        self.unknowns = space.unknown[space.dofs.take(elements, axis=1)]
        self.basis: Any = skfem.CellBasis(
            space.skfem_mesh(elements),
            space.element if gradients else _without_gradients(space.element),
            quadrature=rule,
            elements=np.arange(len(elements)) if rule[0].ndim == 3 else None,
            dofs=SimpleNamespace(element_dofs=self.unknowns, N=space.size),  # type: ignore[arg-type]
            disable_doflocs=True,
        )
        self.basis.default_parameters = dict  # our forms need neither w.x nor w.h
        if space.radial_power:
            self.basis.dx *= self.x[0] ** space.radial_power

    @cached_property
    def x(self) -> Floats:
        """Return the quadrature points as a field (dim, elements, q)."""
        return self.basis.mapping.F(self.basis.X, self.basis.tind)

    @cached_property
    def points(self) -> Floats:
        """Return the quadrature points as a list (elements * q, dim)."""
        return self.x.reshape(len(self.x), -1).T

    @cached_property
    def cells(self) -> Indices:
        """Return the cell of the problem's mesh at each of `points`."""
        return np.repeat(self.space.original_cells(self.space.parent[self.elements]), self.basis.dx.shape[1])

    def as_field(self, values: Floats) -> Floats:
        """Reshape `values` (elements * q, ...) at `points` into a field."""
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *self.basis.dx.shape)

    def field(self, data: Any, t: float) -> Any:
        """Evaluate a scalar, vector or tensor datum as a field. A constant scalar is returned as a number."""
        constant = data if isinstance(data, float) else data.constant
        if isinstance(constant, float):
            return constant
        return self.as_field(data.at(self._data_points(), self.cells, t))

    def _data_points(self) -> Floats:
        """Return the points (elements * q, dim) at which coefficients are read."""
        return self.points

    def interpolate(self, u: Floats) -> Any:
        """Return the field of the unknowns `u`, with its `grad`."""
        terms = list(zip(u[self.unknowns][..., None], (phi for (phi,) in self.basis.basis), strict=True))
        value: Any = sum(a * np.asarray(phi) for a, phi in terms)
        return skfem.DiscreteField(value, sum(a * phi.grad for a, phi in terms))  # type: ignore[arg-type]

    def mapped(self, operator: Callable[[Any], Floats]) -> Any:
        """Return the basis with `operator` applied to each shape function."""
        basis = copy.copy(self.basis)
        basis.basis = [(skfem.DiscreteField(operator(phi)),) for (phi,) in self.basis.basis]
        return basis

    def divergence(self, flux: Floats) -> Floats:
        """Return the divergence of the polynomial that fits the vector field `flux` best in each element."""
        derivative, inverse_jacobian = self._differentiation
        result = np.einsum("ldeq,delq->eq", inverse_jacobian, np.tensordot(flux, derivative, 1))
        return result + self.space.radial_power * flux[0] / self.x[0] if self.space.radial_power else result

    @cached_property
    def _differentiation(self) -> tuple[Floats, Floats]:
        """Return the map (q, dim, q) from values to the reference gradient of their fit, and dX/dx."""
        values, slopes = self.space.reference.shapes(self.space.degree, self.basis.X)
        return np.tensordot(np.linalg.pinv(values), slopes, 1), self.basis.mapping.invDF(self.basis.X)

    def length_along(self, velocity: Floats) -> Floats:
        """Return the spacing of the nodes along `velocity`: 2 |v| / (degree sum_a |v.grad phi_a|).

        The phi_a are the shape functions of degree 1.
        """
        slopes = self.space.reference.shapes(1, self.basis.X)[1]
        reference_velocity = np.einsum("ldeq,deq->leq", self.basis.mapping.invDF(self.basis.X), velocity)
        rate = np.abs(np.einsum("alq,leq->aeq", slopes, reference_velocity)).sum(axis=0) * self.space.degree
        return 2 * np.sqrt(dot(velocity, velocity)) / np.where(rate > 0, rate, 1)

    def integrals(self, field: Any) -> Floats:
        """Integrate a field over each element or facet."""
        return np.sum(field * self.basis.dx, axis=-1)


class FacetBatch(Batch):
    """The basis on `facets`, with unit `normals` that point out of their elements.

    With `at_corners`, the quadrature points are the facets' corners, which lumps the integrals. A `rule`
    on the reference facet takes the place of the space's own.
    """

    def __init__(
        self, space: ElementSpace, facets: Facets, at_corners: bool = False, rule: Any = None
    ) -> None:
        reference = space.reference
        self.facets, self.faces = facets, facets.faces
        at, weights = rule or quadrature(
            reference.domain.brefdom, None if at_corners else space.quadrature_order
        )
        origins, axes = reference.facet_frames()
        points = (origins[..., None] + axes @ at)[facets.local].swapaxes(0, 1)
        super().__init__(space, facets.elements, (points, weights))
        self.keys = facets.elements * len(reference.domain.facets) + facets.local
        inverse_jacobian = self.basis.mapping.invDF(self.basis.X, self.basis.tind)
        normals = np.einsum("ldeq,el->deq", inverse_jacobian, reference.domain.normals[facets.local])
        length = np.linalg.norm(normals, axis=0)
        self.normals = normals / length
        self.basis.dx *= length  # Nanson's formula

    def _data_points(self) -> Floats:
        """Return points just inside the elements, since a coefficient may jump at the facet."""
        centres = self.space.nodes[:, self.space.corners[:, self.elements]].mean(axis=1)
        inward = centres[..., None] - self.x
        inside = self.x + _INWARD * inward
        inside += _INWARD_ULPS * np.spacing(np.abs(inside)) * np.sign(inward)
        return inside.reshape(len(inside), -1).T

    @cached_property
    def exterior_rows(self) -> Indices:
        """Return the position of each facet's face among the exterior faces of the mesh."""
        return np.searchsorted(self.space.mesh.exterior_faces, self.faces)

    def boundary_field(self, data: Any, t: float) -> Floats:
        """Evaluate the datum of a boundary condition as a field."""
        faces = np.repeat(self.space.original_faces(self.faces), self.basis.dx.shape[1])
        return self.as_field(data.on_faces(faces, t, self.points))

    def normal_flux(self, u: Floats, k: Any) -> Floats:
        """Return the field -k grad u . n of the unknowns `u`."""
        return forms.normal_flux(self.interpolate(u), k, self.normals)

    def conductance(self, k: Any) -> Floats:
        """Integrate n.k n over each facet."""
        return self.integrals(dot(forms.times(k, self.normals), self.normals))

    def outward(self, velocity: Any, t: float) -> Floats:
        """Return the field velocity . n, which is zero where the flow is tangential but for round-off."""
        field = self.field(velocity, t)
        centres = self.space.nodes[:, self.space.corners[:, self.elements]].mean(axis=1).T
        inside = velocity.at(centres, self.space.original_cells(self.space.parent[self.elements]), t)
        normal = dot(field, self.normals)
        return np.where(np.abs(normal) > _TANGENTIAL * np.abs(inside).max(), normal, 0.0)

    def assemble_by_face(self, form: Any, **fields: Any) -> Any:
        """Assemble the matrix (exterior faces, unknowns) whose rows are the linear `form` over each face."""
        indices = np.tile(self.exterior_rows, len(self.unknowns)), self.unknowns.ravel()
        shape = len(self.space.mesh.exterior_faces), self.space.size
        return coo_array((form.elemental(self.basis, **fields).data, indices), shape).tocsr()


def element_batches(space: ElementSpace, order: int | None = None, gradients: bool = True) -> Iterator[Batch]:
    """Yield batches that cover the mesh, with quadrature of this `order`, by default the space's own."""
    rule = quadrature(space.reference.domain, space.quadrature_order if order is None else order)
    for elements in space.split_elements(len(rule[1])):
        yield Batch(space, elements, rule, gradients)


def facet_batches(space: ElementSpace, faces: Indices, side: int = 0) -> Iterator[FacetBatch]:
    """Yield batches that cover `faces`, from their owners' side (0) or their neighbours' (1)."""
    count = POINTS_PER_BATCH // 3  # a facet has about three quadrature points
    for start in range(0, len(faces), count):
        yield FacetBatch(space, space.facets(faces[start : start + count], side))


def global_basis(space: ElementSpace) -> Any:
    """Return the basis of the whole mesh, with its named boundaries and regions, numbered by dof."""
    mesh = space.skfem_mesh()
    facets = {name: space.facets(faces) for name, faces in space.mesh.boundaries.items()}
    boundaries = {name: mesh.t2f[f.local, f.elements] for name, f in facets.items()}
    regions = {name: np.flatnonzero(np.isin(space.parent, c)) for name, c in space.mesh.regions.items()}
    mesh = mesh.with_boundaries(boundaries).with_subdomains(regions)
    rule = quadrature(space.reference.domain, space.quadrature_order)
    basis: Any = skfem.CellBasis(mesh, space.element, quadrature=rule)
    basis.dx *= basis.mapping.F(basis.X)[0] ** space.radial_power
    return basis


def sum_elemental(parts: Iterable[Any], size: int, matrix: bool = True) -> Any:
    """Sum scikit-fem's elemental `parts` into a matrix, or into a vector."""
    parts = list(parts)
    if not parts:
        return coo_array((size, size)).tocsr() if matrix else np.zeros(size)
    entries = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts], axis=1)
    if not matrix:
        return np.bincount(indices[0], entries, size)
    return coo_array((entries, tuple(indices)), shape=(size, size)).tocsr()
