"""Boundary conditions, and the flux through each exterior face.

An essential (Dirichlet) condition u = g fixes unknowns. A natural condition k du/dn + alpha u = g, with n
outward, adds integrals over the boundary to A and b. Fluxes count outward, but for the given influx g.
A total flux, k du/dn - (velocity.n) u = g, is the natural condition with alpha = -velocity.n.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from skfem.helpers import dot

from .._core import Floats
from .._problems.boundary import ParsedPatch, boundary_groups
from .._problems.conditions import Kind
from .._problems.elliptic import ParsedSecondOrder
from .._time.run_data import RunData
from . import forms
from .batches import FacetBatch, sum_elemental
from .sources import Distributed
from .space import ElementSpace


class BoundaryTerms(NamedTuple):
    """The matrices that the boundary adds to A, and three (exterior faces, unknowns) for the fluxes.

    `robin` comes from the user's alpha, and `walls` holds back what the velocity would carry through
    faces with a given total flux.

    The residual r = b - A u - M u_t is zero except where u is fixed. The flux out of each exterior face is

        conducted u + shares r + convected u - the given influx.
    """

    robin: Any
    walls: Any
    conducted: Any
    shares: Any
    convected: Any


class Boundary:
    """The conditions of a problem on `space`, which divide the unknowns into `fixed` and `free` ones.

    With `inflow`, a value g becomes Boyer's condition k du/dn + max(-velocity.n, 0) (u - g) = 0.
    With `lumped`, Robin's condition is integrated at the nodes, so that it couples none of them.
    """

    def __init__(
        self, data: ParsedSecondOrder, space: ElementSpace, found: RunData, lumped: bool, inflow: bool
    ) -> None:
        self._velocity, self._space, self._lumped = data.velocity, space, lumped
        self._influxes: dict[ParsedPatch, Distributed] = {}
        self._essential: list[tuple[ParsedPatch, FacetBatch]] = []
        self._natural: list[tuple[ParsedPatch, FacetBatch]] = []
        self._dirichlet: list[tuple[Any, Floats, Any]] = []  # g, with the points and faces to read it at
        exterior = space.mesh.exterior_faces
        is_fixed, fixed = np.zeros(space.size, bool), [np.empty(0, np.int32)]
        for patch in data.patches:  # the smallest comes first, and keeps the nodes that it shares
            faces = exterior[np.isin(space.original_faces(exterior), patch.faces)]
            if space.radial_power:  # the axis of a radial mesh is no boundary
                faces = faces[space.mesh.face_areas[faces] > 0]
            if not len(faces):
                continue
            facets = space.facets(faces)
            if patch.kind is not Kind.VALUE or inflow:
                at_corners = lumped and (patch.kind is Kind.VALUE or patch.alpha is not None)
                self._natural.append((patch, FacetBatch(space, facets, at_corners)))
                if patch.g is not None and patch.kind is not Kind.VALUE:
                    influx = Distributed(space, found, patch.g, patch.alpha, faces, patch.faces)
                    self._influxes[patch] = influx
                continue
            self._essential.append((patch, FacetBatch(space, facets)))
            dofs = space.facet_dofs(facets)
            unknowns, first = np.unique(space.unknown[dofs], return_index=True)
            first = first[~is_fixed[unknowns]]
            is_fixed[unknowns] = True
            if len(first):
                fixed.append(space.unknown[dofs.ravel()[first]])
                faces = space.original_faces(facets.faces[first // dofs.shape[1]])
                self._dirichlet.append((patch.g, space.points[dofs.ravel()[first]], faces))
        self.fixed, self.free = np.concatenate(fixed), np.flatnonzero(~is_fixed)
        self._groups = {name: np.searchsorted(exterior, f) for name, f in boundary_groups(space.mesh).items()}
        self._facet_unknowns = [space.unknown[space.facet_dofs(batch.facets)] for _, batch in self._essential]

    def values(self, t: float) -> Floats:
        """Return the values of the `fixed` unknowns at the time t."""
        values = [g.on_faces(faces, t, points) for g, points, faces in self._dirichlet]
        return np.concatenate([np.empty(0), *values])

    def _alpha(self, patch: ParsedPatch, batch: FacetBatch, t: float) -> Floats | None:
        """Return the field alpha of a natural condition, or None if it has none."""
        if patch.kind is Kind.VALUE:
            return np.maximum(-dot(batch.field(self._velocity, t), batch.normals), 0)
        if patch.kind is Kind.TOTAL_FLUX and self._velocity is not None:
            return -batch.outward(self._velocity, t)
        return None if patch.alpha is None else batch.boundary_field(patch.alpha, t)

    def _g(self, patch: ParsedPatch, batch: FacetBatch, t: float) -> Any:
        """Return the field g of a natural condition."""
        if patch in self._influxes:
            return self._influxes[patch].field(batch, t)
        g: Any = 0.0 if patch.g is None else batch.boundary_field(patch.g, t)
        return g * self._alpha(patch, batch, t) if patch.kind is Kind.VALUE else g

    def influx(self, t: float) -> tuple[Floats, Floats]:
        """Return the load vector of the given influx g, and the integral of g over each exterior face."""
        parts, by_face = [], np.zeros(len(self._space.mesh.exterior_faces))
        for patch, batch in self._natural:
            if patch.g is not None:
                g = self._g(patch, batch, t)
                parts.append(forms.load.elemental(batch.basis, f=g))
                np.add.at(by_face, batch.exterior_rows, batch.integrals(g))
        shifts = (shift for influx in self._influxes.values() for shift in influx.shifts(t))
        return sum(shifts, sum_elemental(parts, self._space.size, matrix=False)), by_face

    def terms(self, conductivity: Any, t: float) -> BoundaryTerms:
        """Assemble the terms that do not depend on g.

        Where u is fixed, the residual is the flux tested with each shape function. The part of it that the
        gradient does not explain is shared among the faces around, in proportion to their conductance.
        """
        size = self._space.size
        conducted = shares = convected = coo_array((len(self._space.mesh.exterior_faces), size)).tocsr()
        robin: list[Any] = []
        held: list[Any] = []
        tested = []
        for patch, batch in self._natural:
            if (alpha := self._alpha(patch, batch, t)) is not None:
                (held if patch.kind is Kind.TOTAL_FLUX else robin).append(
                    forms.product.elemental(batch.basis, c=alpha)
                )
                conducted = conducted + batch.assemble_by_face(forms.load, f=alpha)
        for (_, batch), unknowns in zip(self._essential, self._facet_unknowns, strict=True):
            k, n = batch.field(conductivity, t), batch.normals
            tested.append(forms.tested_outflow.elemental(batch.basis, k=k, n=n))
            conducted = conducted + batch.assemble_by_face(forms.outflow, k=k, n=n)
            rows = np.repeat(batch.exterior_rows, unknowns.shape[1])
            weights = np.repeat(batch.conductance(k), unknowns.shape[1])
            shares = shares + coo_array((weights, (rows, unknowns.ravel())), shape=shares.shape)
        totals = shares.sum(axis=0)
        shares = (shares @ diags_array(1 / np.where(totals > 0, totals, 1))).tocsr()
        if self._velocity is not None:
            for _, batch in self._essential + self._natural:
                outward = dot(batch.field(self._velocity, t), batch.normals)
                convected = convected + batch.assemble_by_face(forms.load, f=outward)
        conducted = conducted - shares @ sum_elemental(tested, size)
        walls = sum_elemental(held, size)
        walls = diags_array(walls.sum(axis=0)).tocsr() if self._lumped and held else walls
        return BoundaryTerms(sum_elemental(robin, size), walls, conducted, shares, convected)

    def natural_residuals(self, conductivity: Any, u: Floats) -> Iterator[tuple[FacetBatch, Floats]]:
        """Yield each batch that has a natural condition, with the field g - k du/dn - alpha u on it."""
        for patch, batch in self._natural:
            field, alpha = batch.interpolate(u), self._alpha(patch, batch, 0.0)
            flux = forms.normal_flux(field, batch.field(conductivity, 0.0), batch.normals)
            yield batch, flux + self._g(patch, batch, 0.0) - (0.0 if alpha is None else alpha * field)

    def essential_residuals(self, u: Floats) -> Iterator[tuple[FacetBatch, Floats]]:
        """Yield each batch on which u is fixed, with the field g - u, which is zero only at the nodes."""
        for patch, batch in self._essential:
            yield batch, batch.boundary_field(patch.g, 0.0) - batch.interpolate(u)

    def sum_by_name(self, flux: Floats) -> dict[str, float]:
        """Sum `flux`, which is by exterior face, over each named boundary."""
        return {name: float(flux[rows].sum()) for name, rows in self._groups.items()}
