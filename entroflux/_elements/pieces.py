"""scikit-fem bases on parts of the mesh.

Cells come in runs small enough for the processor's cache. Facets come from the mesh's own faces,
which spares scikit-fem's search for them.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_array

from .._core.types import Floats, Indices
from .reference import quadrature
from .space import ElementSpace, Facets

_POINTS_IN_A_RUN = 30_000


def _values_alone(element: Any) -> Any:
    """A stand-in for `element` that spares scikit-fem the gradients."""

    def gbasis(mapping: Any, at: Floats, i: int, tind: None) -> Any:
        shape = (mapping.mesh.nelements, at.shape[1])
        return (skfem.DiscreteField(np.broadcast_to(element.lbasis(at, i)[0], shape)),)

    return SimpleNamespace(refdom=element.refdom, gbasis=gbasis)


class Piece:
    """The `basis` on some `elements`, numbered by unknown. Fields have the shape (..., elements, q)."""

    def __init__(
        self, space: ElementSpace, elements: Indices, rule: tuple[Floats, Floats], gradients: bool = True
    ) -> None:
        self.space, self.elements = space, elements
        self.unknowns = space.unknown[space.dofs.take(elements, axis=1)]
        self.basis: Any = skfem.CellBasis(
            space.skfem_mesh(elements),
            space.element if gradients else _values_alone(space.element),
            quadrature=rule,
            elements=np.arange(len(elements)) if rule[0].ndim == 3 else None,
            dofs=SimpleNamespace(element_dofs=self.unknowns, N=space.size),  # type: ignore[arg-type]
            disable_doflocs=True,
        )
        self.basis.default_parameters = dict  # our forms need neither w.x nor w.h
        if space.power:
            self.basis.dx *= self.x[0] ** space.power

    @cached_property
    def x(self) -> Floats:
        """The quadrature points (dim, elements, q)."""
        return self.basis.mapping.F(self.basis.X, self.basis.tind)

    @cached_property
    def points(self) -> Floats:
        """The quadrature points (elements * q, dim)."""
        return self.x.reshape(len(self.x), -1).T

    @cached_property
    def cells(self) -> Indices:
        """The cell of the problem's mesh at each of `points`."""
        return np.repeat(self.space.home_of(self.space.parent[self.elements]), self.basis.dx.shape[1])

    def shaped(self, values: Floats) -> Floats:
        """The field of `values` (elements * q, ...) at `points`."""
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *self.basis.dx.shape)

    def field(self, data: Any, t: float) -> Any:
        """A scalar, vector or tensor datum as a field, or as a number if it is one."""
        if isinstance(getattr(data, "constant", None), float):
            return data.constant
        return self.shaped(data.at(self.points, self.cells, t))

    def interpolate(self, u: Floats) -> Any:
        """The field of the unknowns `u`, with its `grad`."""
        terms = list(zip(u[self.unknowns][..., None], (phi for (phi,) in self.basis.basis), strict=True))
        value: Any = sum(a * np.asarray(phi) for a, phi in terms)
        return skfem.DiscreteField(value, sum(a * phi.grad for a, phi in terms))  # type: ignore[arg-type]

    def mapped(self, operator: Callable[[Any], Floats]) -> Any:
        """The basis with `operator` applied to each shape function."""
        basis = copy.copy(self.basis)
        basis.basis = [(skfem.DiscreteField(operator(phi)),) for (phi,) in self.basis.basis]
        return basis

    def divergence(self, flux: Floats) -> Floats:
        """The divergence of the polynomial that fits the vector field `flux` best in each element."""
        derivative, inverse = self._differentiation
        result = np.einsum("ldeq,delq->eq", inverse, np.tensordot(flux, derivative, 1))
        return result + self.space.power * flux[0] / self.x[0] if self.space.power else result

    @cached_property
    def _differentiation(self) -> tuple[Floats, Floats]:
        values, slopes = self.space.reference.shapes(self.space.degree, self.basis.X)
        return np.tensordot(np.linalg.pinv(values), slopes, 1), self.basis.mapping.invDF(self.basis.X)

    def integrals(self, field: Any) -> Floats:
        """The integral of a field over each element or facet."""
        return np.sum(field * self.basis.dx, axis=-1)


class Surface(Piece):
    """The basis on `facets`, with `normals` out of their elements. `order=None` integrates at corners."""

    def __init__(self, space: ElementSpace, facets: Facets, order: int | None) -> None:
        reference, local = space.reference, facets.local
        self.facets, self.faces = facets, facets.faces
        at, weights = quadrature(reference.domain.brefdom, order)
        origins, axes = reference.facet_frames()
        super().__init__(
            space, facets.elements, ((origins[..., None] + axes @ at)[local].swapaxes(0, 1), weights)
        )
        inverse = self.basis.mapping.invDF(self.basis.X, self.basis.tind)
        normals = np.einsum("ldeq,el->deq", inverse, reference.domain.normals[local])
        stretch = np.linalg.norm(normals, axis=0)  # Nanson's formula
        self.normals = normals / stretch
        self.basis.dx *= stretch

    def field(self, data: Any, t: float) -> Any:
        """As for cells, but just inside the element, since a coefficient may jump at the facet."""
        if isinstance(getattr(data, "constant", None), float):
            return data.constant
        centres = self.space.nodes[:, self.space.corners[:, self.elements]].mean(axis=1)
        inside = self.x + 1e-12 * (centres[..., None] - self.x)
        inside += 4 * np.spacing(np.abs(inside)) * np.sign(centres[..., None] - self.x)
        return self.shaped(data.at(inside.reshape(len(inside), -1).T, self.cells, t))

    def datum(self, data: Any, t: float) -> Floats:
        """Boundary data as a field."""
        faces = np.repeat(self.space.home_of(self.faces, faces=True), self.basis.dx.shape[1])
        return self.shaped(data.on_faces(faces, t, self.points))

    def by_face(self, form: Any, **fields: Any) -> Any:
        """The matrix whose row for each exterior face is the linear `form` over that face."""
        outside = self.space.mesh.exterior_faces
        rows = np.tile(np.searchsorted(outside, self.faces), len(self.unknowns))
        entries = form.elemental(self.basis, **fields).data
        return coo_array((entries, (rows, self.unknowns.ravel())), (len(outside), self.space.size)).tocsr()


def usual_order(space: ElementSpace) -> int:
    """The order of quadrature that is exact for the product of two shape functions."""
    return 2 * space.degree + 2 * bool(space.power)


def interior(space: ElementSpace, order: int | None = None, gradients: bool = True) -> Iterator[Piece]:
    """Pieces that cover the mesh."""
    rule = quadrature(space.reference.domain, usual_order(space) if order is None else order)
    run = _POINTS_IN_A_RUN // max(len(rule[1]), 2)
    for start in range(0, len(space.sequence), run):
        yield Piece(space, space.sequence[start : start + run], rule, gradients)


def surfaces(space: ElementSpace, faces: Indices, side: int = 0) -> Iterator[Surface]:
    """Surfaces that cover `faces`, from their owners' side (0) or their neighbours' (1)."""
    run = _POINTS_IN_A_RUN // 3
    for start in range(0, len(faces), run):
        yield Surface(space, space.facets(faces[start : start + run], side), usual_order(space))


def whole(space: ElementSpace) -> Any:
    """The basis of the whole mesh with its names, numbered as users see the values."""
    mesh, names = space.skfem_mesh(), {}
    for name, faces in space.mesh.boundaries.items():
        facets = space.facets(faces)
        names[name] = mesh.t2f[facets.local, facets.elements]
    regions = {
        name: np.flatnonzero(np.isin(space.parent, cells)) for name, cells in space.mesh.regions.items()
    }
    rule = quadrature(space.reference.domain, usual_order(space))
    basis: Any = skfem.CellBasis(
        mesh.with_boundaries(names).with_subdomains(regions), space.element, quadrature=rule
    )
    basis.dx *= basis.mapping.F(basis.X)[0] ** space.power
    return basis


def summed(parts: Iterable[Any], size: int, matrix: bool = True) -> Any:
    """The matrix, or the vector, that is the sum of scikit-fem's elemental `parts`."""
    parts = list(parts)
    if not parts:
        return coo_array((size, size)).tocsr() if matrix else np.zeros(size)
    entries = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts], axis=1)
    if not matrix:
        return np.bincount(indices[0], entries, size)
    return coo_array((entries, tuple(indices)), shape=(size, size)).tocsr()
