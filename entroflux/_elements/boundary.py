"""Boundary conditions, and the flux through each exterior face."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from skfem.helpers import dot

from .._core.types import Floats
from .._problems.boundary import ParsedPatch, boundary_groups
from .._problems.conditions import Kind
from .._problems.elliptic import SecondOrder
from . import forms
from .pieces import Surface, summed, usual_order
from .space import ElementSpace


class Exchange(NamedTuple):
    """What the boundary adds to the operator, and how it is read.

    `matrix` is Robin's term. With the residual r = b - A u - M u_t, which is not zero only where u
    is fixed, the flux conducted out through each exterior face is `conducted` u + `shares` r less
    the given influx. The velocity carries `carried` u more.
    """

    matrix: Any
    conducted: Any
    shares: Any
    carried: Any


class Boundary:
    """The conditions of `problem` on `space`: which unknowns are `fixed`, and which `free`.

    With `inflow`, a value g becomes Boyer's condition k du/dn + max(-velocity.n, 0) (u - g) = 0.
    With `lumped`, Robin's condition is integrated at the nodes, so that it couples none of them.
    """

    def __init__(self, problem: SecondOrder, space: ElementSpace, lumped: bool, inflow: bool) -> None:
        self._problem, self._space = problem, space
        self._held: list[tuple[ParsedPatch, Surface]] = []
        self._natural: list[tuple[ParsedPatch, Surface]] = []
        self._values: list[tuple[Any, Floats, Any]] = []
        outside = space.mesh.exterior_faces
        taken, fixed = np.zeros(space.size, bool), [np.empty(0, np.int32)]
        for side in problem.parsed.patches:  # the smallest comes first, and keeps the nodes that it shares
            faces = outside[np.isin(space.home_of(outside, faces=True), side.faces)]
            if space.power:  # the axis of a radial mesh is no boundary
                faces = faces[space.mesh.face_areas[faces] > 0]
            held = side.kind is Kind.VALUE and not inflow
            if not len(faces):
                continue
            facets = space.facets(faces)
            at_nodes = lumped and not held and (side.kind is Kind.VALUE or side.alpha is not None)
            surface = Surface(space, facets, None if at_nodes else usual_order(space))
            (self._held if held else self._natural).append((side, surface))
            if held:
                dofs = space.facet_dofs(facets)
                unknowns, first = np.unique(space.unknown[dofs], return_index=True)
                first = first[~taken[unknowns]]
                taken[unknowns] = True
                fixed.append(space.unknown[dofs.ravel()[first]])
                homes = space.home_of(facets.faces[first // dofs.shape[1]], faces=True)
                if len(first):
                    self._values.append((side.g, space.points[dofs.ravel()[first]], homes))
        self.fixed, self.free = np.concatenate(fixed), np.flatnonzero(~taken)
        self._groups = {name: np.searchsorted(outside, f) for name, f in boundary_groups(space.mesh).items()}
        self._facet_unknowns = [space.unknown[space.facet_dofs(s.facets)] for _, s in self._held]

    def values(self, t: float) -> Floats:
        """The values of the `fixed` unknowns."""
        return np.concatenate(
            [np.empty(0), *(g.on_faces(faces, t, points) for g, points, faces in self._values)]
        )

    def _alpha(self, side: ParsedPatch, surface: Surface, t: float) -> Floats | None:
        if side.kind is Kind.VALUE:
            return np.maximum(-dot(surface.field(self._problem.parsed.velocity, t), surface.normals), 0)
        return None if side.alpha is None else surface.datum(side.alpha, t)

    def _g(self, side: ParsedPatch, surface: Surface, t: float) -> Any:
        g: Any = 0.0 if side.g is None else surface.datum(side.g, t)
        return g * self._alpha(side, surface, t) if side.kind is Kind.VALUE else g

    def influx(self, t: float) -> tuple[Floats, Floats]:
        """The load of the given influx, and its integral over each exterior face."""
        outside = self._space.mesh.exterior_faces
        parts, given = [], np.zeros(len(outside))
        for side, surface in self._natural:
            if side.g is not None:
                g = self._g(side, surface, t)
                parts.append(forms.load.elemental(surface.basis, f=g))
                np.add.at(given, np.searchsorted(outside, surface.faces), surface.integrals(g))
        return summed(parts, self._space.size, matrix=False), given

    def exchange(self, conductivity: Any, t: float) -> Exchange:
        """The terms that do not depend on the boundary values.

        Where u is fixed, the residual is the flux tested with each shape function. What the
        gradient leaves unexplained of it is shared among the faces around, by their conductance.
        """
        size, outside = self._space.size, self._space.mesh.exterior_faces
        conducted = shares = carried = coo_array((len(outside), size)).tocsr()
        robin, tested = [], []
        for side, surface in self._natural:
            if (alpha := self._alpha(side, surface, t)) is not None:
                robin.append(forms.product.elemental(surface.basis, c=alpha))
                conducted = conducted + surface.by_face(forms.load, f=alpha)
        for (_, surface), unknowns in zip(self._held, self._facet_unknowns, strict=True):
            k, n = surface.field(conductivity, t), surface.normals
            tested.append(forms.tested_outflow.elemental(surface.basis, k=k, n=n))
            conducted = conducted + surface.by_face(forms.outflow, k=k, n=n)
            conductance = surface.integrals(dot(forms.times(k, n), n))
            rows, weights = np.repeat(
                [np.searchsorted(outside, surface.faces), conductance], unknowns.shape[1], 1
            )
            shares = shares + coo_array((weights, (rows.astype(int), unknowns.ravel())), shape=shares.shape)
        totals = shares.sum(axis=0)
        shares = (shares @ diags_array(1 / np.where(totals > 0, totals, 1))).tocsr()
        if self._problem.parsed.velocity is not None:
            for _, surface in self._held + self._natural:
                outward = dot(surface.field(self._problem.parsed.velocity, t), surface.normals)
                carried = carried + surface.by_face(forms.load, f=outward)
        return Exchange(summed(robin, size), conducted - shares @ summed(tested, size), shares, carried)

    def misfits(self, conductivity: Any, u: Floats) -> Iterator[tuple[Surface, Floats]]:
        """The field g - k du/dn - alpha u on each surface that has such a condition."""
        for side, surface in self._natural:
            field, alpha = surface.interpolate(u), self._alpha(side, surface, 0.0)
            misfit = forms.conducted(field, surface.field(conductivity, 0.0), surface.normals)
            yield surface, misfit + self._g(side, surface, 0.0) - (0.0 if alpha is None else alpha * field)

    def gaps(self, u: Floats) -> Iterator[tuple[Surface, Floats]]:
        """The field g - u on each surface where u is fixed, which is zero only at the nodes."""
        for side, surface in self._held:
            yield surface, surface.datum(side.g, 0.0) - surface.interpolate(u)

    def by_name(self, flux: Floats) -> dict[str, float]:
        """The sum of `flux`, which is by exterior face, over each named boundary."""
        return {name: float(flux[rows].sum()) for name, rows in self._groups.items()}
