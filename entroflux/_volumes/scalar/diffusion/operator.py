"""A problem's diffusive flux out of each face's owner: conductance (drops(u) + offset) + given."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._core.errors import InputError, format_point
from ...._core.types import Floats, Indices
from ...._flux.scalar.state_range import Interval
from ...._problems.boundary import BoundaryData
from ...._problems.conditions import Kind
from ...._problems.data import Data
from ...._problems.laws import Law
from ...geometry.normal_differences import NormalDifferences
from .means import gauss_mean, table_mean

_INSET = 1e-3  # k is taken this share of the way from a face to the centre, to be on one side of a jump


class BoundaryValues(NamedTuple):
    """The boundary data at one time. Robin's condition is a resistance 1 / alpha towards g / alpha."""

    ambient: Floats  # (exterior faces,): the Dirichlet value, or g / alpha; else NaN
    alpha: Floats  # (exterior faces,): infinite for Dirichlet, 0 where the flux is given
    given: Floats  # (exterior faces,): the flux out, where it is given
    offset: Floats  # (faces,): the data's part of the drops
    lo: float  # the range of `ambient`
    hi: float

    def halfway(self, other: "BoundaryValues") -> "BoundaryValues":
        pairs: Any = zip(self, other, strict=True)
        return self if other is self else BoundaryValues(*((a + b) / 2 for a, b in pairs))

    def fixed(self) -> Interval:
        """The range of the Dirichlet data."""
        data = self.ambient[self.alpha == np.inf]
        return float(data.min(initial=np.inf)), float(data.max(initial=-np.inf))

    def bounds(self, lo: float, hi: float) -> Interval:
        """The range that diffusion keeps values from lo to hi in."""
        return (
            -np.inf if (self.given > 0).any() else min(lo, self.lo),
            np.inf if (self.given < 0).any() else max(hi, self.hi),
        )


class Diffusion:
    """div(k grad u) with its boundary conditions. Cells and faces are in the mesh's order."""

    def __init__(self, problem: Law) -> None:
        mesh = self.mesh = problem.mesh
        self._k, self.outer = problem.parsed.diffusion, mesh.exterior_faces
        self.nonlinear = "u" in self._k.needs
        self.mass = mesh.cell_volumes * problem.parsed.capacity.on_cells()
        self.outer_position = np.full(len(mesh.face_cells), -1)  # of each exterior face in `outer`
        self.outer_position[self.outer] = np.arange(len(self.outer))
        data = self._data = BoundaryData(problem.parsed.patches, mesh, self.outer)
        self.diffusive_mask, self._dirichlet_mask = data.mask(Kind.DIFFUSIVE_FLUX), data.mask(Kind.VALUE)
        # Dirichlet data that have values at the nodes.
        self._pins = [
            (patch.faces, patch.g)
            for patch in problem.parsed.patches
            if patch.kind is Kind.VALUE and patch.g and patch.g.facewise is None and patch.g.cellwise is None
        ]
        alpha_varies = data.varies(Kind.DIFFUSIVE_FLUX, name="alpha")
        self.constant = not (self.nonlinear or "t" in self._k.needs or alpha_varies)
        self.boundary_varies = alpha_varies or data.varies(Kind.VALUE, Kind.DIFFUSIVE_FLUX)
        self.varies = self.boundary_varies or "t" in self._k.needs

        pinned = np.concatenate([np.empty(0, int), *(faces for faces, _ in self._pins)])
        typical = np.full(mesh.n_cells, problem.parsed.initial.on_cells().max()) if self.nonlinear else None
        self.differences = NormalDifferences(mesh, pinned, self._k.on_cells(0.0, typical))
        self._touch = abs(self.differences.net)
        uniform = self._k.constant is not None or (self._k.function and self._k.needs <= {"u", "t"})
        self._sides = [self._side(side) for side in range(1 if uniform else 2)]
        self._edges: dict[float, BoundaryValues] = {}  # the last few
        self._conductance: Floats | None = None

    def _side(self, side: int) -> tuple[Floats, Indices]:
        """Where k is taken on one side of each face, and in which cell."""
        mesh, (owner, neighbour) = self.mesh, self.mesh.face_cells.T
        cells, points = np.where(neighbour < 0, owner, mesh.face_cells[:, side]), mesh.face_centers.copy()
        points[mesh.internal.seam_faces] -= side * mesh.internal.seam_shifts
        return points + _INSET * (mesh.cell_centers[cells] - points), cells

    def boundary_values(self, t: float) -> BoundaryValues:
        t *= self.boundary_varies
        if t in self._edges:
            return self._edges[t]
        mesh, data = self.mesh, self._data
        g = data.values(Kind.VALUE, [t], 0.0)[0] + data.values(Kind.DIFFUSIVE_FLUX, [t], 0.0)[0]
        alpha = np.where(self._dirichlet_mask, np.inf, data.values(Kind.DIFFUSIVE_FLUX, [t], 0.0, "alpha")[0])
        if (alpha < 0).any():
            where = format_point(mesh.face_centers[self.outer[alpha.argmin()]])
            raise InputError(
                f"Robin's alpha is {alpha.min():.6g} at {where}. "
                "It must be positive or zero: the condition is k du/dn + alpha u = g, with n outward."
            )
        ambient = np.where(alpha > 0, g / np.where(self.diffusive_mask & (alpha > 0), alpha, 1.0), np.nan)
        offset = np.zeros(len(self.outer_position))
        if self.differences.skewed and self._pins:
            offset = self.differences.of_corners(np.vstack([self._at_corners(*pin, t) for pin in self._pins]))
        offset[self.outer] -= np.nan_to_num(ambient)
        given = np.where(alpha > 0, 0.0, -g * mesh.face_areas[self.outer])
        lo, hi = np.fmin.reduce(ambient, initial=np.inf), np.fmax.reduce(ambient, initial=-np.inf)
        edge = BoundaryValues(ambient, alpha, given, offset, float(lo), float(hi))
        self._edges = dict(list(self._edges.items())[-3:]) | {t: edge}
        return edge

    def _at_corners(self, faces: Indices, data: Data, t: float) -> Floats:
        """The data (faces, corners), extrapolated from within each face: they may jump at its rim."""
        nodes, centers = self.mesh.internal.face_nodes[faces], self.mesh.face_centers[faces]
        corners = self.mesh.points[np.where(nodes < 0, nodes[:, :1], nodes)]
        middle = data.on_faces(faces, t)
        near = [data.on_faces(faces, t, p + _INSET * (centers - p)) for p in corners.transpose(1, 0, 2)]
        return (middle + (np.array(near) - middle) / (1 - _INSET)).T

    def states(self, u: Floats, edge: BoundaryValues) -> tuple[Floats, Floats]:
        """The values behind and ahead of each face, between which k(u) is averaged."""
        left, right = u[self.mesh.face_cells[:, 0]], u[self.mesh.face_cells[:, 1]]
        right[self.outer] = np.where(edge.alpha == np.inf, edge.ambient, left[self.outer])
        return left, right

    def conductance(
        self, u: Floats, t: float, edge: BoundaryValues, states: Interval | None = None
    ) -> Floats:
        """By face. A k(u) is tabulated over `states`, or else over the range of u and its data."""
        if self._conductance is not None:
            return self._conductance
        conductance = self._between(self.states(u, edge) if self.nonlinear else None, t, edge, states)
        if self.constant:
            self._conductance = conductance
        return conductance

    def slopes(
        self, u: Floats, t: float, edge: BoundaryValues, conductance: Floats, states: Interval
    ) -> list[Floats]:
        """The derivatives of the `conductance` in the states behind and ahead, by differences in `states`."""
        (lo, hi), (left, right) = states, self.states(u, edge)
        a, b = (np.copysign(1e-7 * (hi - lo), (lo + hi) / 2 - side) for side in (left, right))
        follows = np.zeros(len(left))
        follows[self.outer] = edge.alpha < np.inf
        nudged = (((left + a, right + follows * a), a), ((left, right + b), b))
        return [
            (self._between(pair, t, edge, states) - conductance) / (by if hi > lo else 1.0)
            for pair, by in nudged
        ]

    def _between(
        self, pair: tuple[Floats, Floats] | None, t: float, edge: BoundaryValues, states: Interval | None
    ) -> Floats:
        if pair is None:
            k = [self._value(*side, t, None) for side in self._sides]
        elif len(self._sides) == 2:
            k = [gauss_mean(partial(self._value, *side, t), *pair) for side in self._sides]
        else:
            points, cells = self._sides[0]
            states = states or (float(np.min(pair)), float(np.max(pair)))
            k = [table_mean(lambda u: self._value(points[:1].repeat(len(u), 0), cells, t, u), *pair, states)]
        conductance = self.differences.conductance(k[0], k[-1])
        with np.errstate(all="ignore"):
            film = np.where(edge.alpha < np.inf, 1 / (edge.alpha * self.mesh.face_areas[self.outer]), 0.0)
            conductance[self.outer] = 1 / (1 / conductance[self.outer] + film)
        return conductance

    def _value(self, points: Floats, cells: Indices, t: float, u: Floats | None) -> Floats:
        k = self._k.at(points, cells, t, u)
        i = k.argmin()
        if k[i] < -1e-12 * k.max():
            raise InputError(
                f"The diffusion is {k[i]:.6g} at {format_point(points[i])} and t = {t:.6g}"
                f"{'' if u is None else f', for u = {u[i]:.6g}'}. It must be positive or zero."
            )
        return np.abs(k)

    def flux(self, difference: Floats, conductance: Floats, edge: BoundaryValues) -> Floats:
        """By face, for `difference` = drops(u)."""
        flux = conductance * (difference + edge.offset)
        flux[self.outer] += edge.given
        return flux

    def rate(self, flux: Floats) -> Floats:
        """The rate of change of u that a flux makes."""
        return -(self.differences.net @ flux) / self.mass

    def fastest(self, conductance: Floats) -> Floats:
        """For each cell, Gershgorin's bound on the rates at which modes decay."""
        return self._touch @ (conductance * (2 + self.differences.lean)) / self.mass

    def trace(self, u: Floats, t: float, edge: BoundaryValues) -> tuple[Floats, Floats]:
        """(p, q) by exterior face: on Neumann and Robin faces, u is p times its value inside plus q."""
        points, cells = self._sides[0][0][self.outer], self._sides[0][1][self.outer]
        tau = self._value(points, cells, t, u[cells]) / self.differences.depths[0][self.outer]
        alpha, areas = np.where(self.diffusive_mask, edge.alpha, 0.0), self.mesh.face_areas[self.outer]
        g = alpha * np.nan_to_num(edge.ambient) - edge.given / np.where(areas > 0, areas, 1.0)
        total = np.where(tau + alpha > 0, tau + alpha, np.inf)
        return 1 - alpha / total, g / total


def diffusion_of(problem: Law) -> Diffusion:
    """The operator, kept with the problem."""
    return problem.cache.get("diffusion", lambda: Diffusion(problem))
