"""The diffusive flux out of each face's owner: conductance (differences(u) + offset) + given."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._core import Floats, Indices, InputError, format_point
from ...._flux.scalar.state_range import Interval
from ...._problems.boundary import BoundaryData
from ...._problems.conditions import Kind
from ...._problems.data import Data
from ...._problems.laws import Law
from ...._time.control import Samples, Window
from ...._time.run_data import run_data
from ...geometry.multipoint import MultipointDifferences, needs_multipoint
from ...geometry.normal_differences import NormalDifferences
from .means import gauss_mean, table_mean

_INSET = 1e-3  # k is taken this share of the way from a face to the centre, to be on one side of a jump
_INSIDE = 1e-7  # of a step: further than round-off from an event at its end
_BENT = 0.01  # of their change in a step: data further from a straight line have a pulse or a jump in it
_KEPT_TIMES = 4  # of boundary values: the start, middle and end of a step, and the start of the next


class BoundaryValues(NamedTuple):
    """The boundary data at one time. Robin's condition is a resistance 1 / alpha towards g / alpha."""

    ambient: Floats  # (exterior faces,): the Dirichlet value, or g / alpha; else NaN
    alpha: Floats  # (exterior faces,): infinite for Dirichlet, 0 where the flux is given
    given: Floats  # (exterior faces,): the flux out, where it is given
    offset: Floats  # (faces,): the data's part of the normal differences
    lo: float  # the range of `ambient`
    hi: float
    induced: Floats | float  # (faces,): the flux that `given` draws through other faces of skewed cells

    def halfway(self, other: "BoundaryValues") -> "BoundaryValues":
        """Return the mean of these values and `other`."""
        pairs: Any = zip(self, other, strict=True)
        return self if other is self else BoundaryValues(*((a + b) / 2 for a, b in pairs))

    def dirichlet_range(self) -> Interval:
        """Return the range of the Dirichlet data."""
        data = self.ambient[self.alpha == np.inf]
        return float(data.min(initial=np.inf)), float(data.max(initial=-np.inf))

    def bounds(self, lo: float, hi: float) -> Interval:
        """Return the range within which diffusion keeps values that start between lo and hi."""
        return (
            -np.inf if (self.given > 0).any() else min(lo, self.lo),
            np.inf if (self.given < 0).any() else max(hi, self.hi),
        )


class Diffusion:
    """The term div(k grad u) with its boundary conditions. Cells and faces are in the mesh's order.

    `k_by_face` gives k on each face, in place of the problem's constant one.

    Attributes
    ----------
    outer, outer_position : the exterior faces, and each face's position among them (-1 if interior).
    diffusive_mask : the exterior faces with a Neumann or Robin condition.
    window : the step over which k is averaged, if that step is rough.
    nonlinear : whether k depends on u.
    constant : whether the conductances never change.
    varies, boundary_varies : whether any datum, or any boundary datum, depends on t.
    """

    def __init__(self, problem: Law, k_by_face: Floats | None = None) -> None:
        self._k_by_face, self.window = k_by_face, Window()
        mesh, law = problem.mesh, problem.parsed
        self.mesh, self._k, self.outer = mesh, law.diffusion, mesh.exterior_faces
        self.nonlinear = "u" in self._k.needs
        self.mass = mesh.cell_volumes * law.capacity.on_cells()
        self.outer_position = np.full(len(mesh.face_cells), -1)
        self.outer_position[self.outer] = np.arange(len(self.outer))
        data = self._data = BoundaryData(law.patches, mesh, self.outer)
        self._means = run_data(problem).means
        self.diffusive_mask, self._dirichlet_mask = data.mask(Kind.DIFFUSIVE_FLUX), data.mask(Kind.VALUE)
        alpha_varies = data.varies(Kind.DIFFUSIVE_FLUX, name="alpha")
        self.constant = not (self.nonlinear or "t" in self._k.needs or alpha_varies)
        self.boundary_varies = alpha_varies or data.varies(Kind.VALUE, Kind.DIFFUSIVE_FLUX)
        self.varies = self.boundary_varies or "t" in self._k.needs
        self._nodal_dirichlet = [
            (patch.faces, patch.g)
            for patch in law.patches
            if patch.kind is Kind.VALUE and patch.g and patch.g.facewise is None and patch.g.cellwise is None
        ]
        pinned = np.concatenate([np.empty(0, int), *(faces for faces, _ in self._nodal_dirichlet)])
        typical = np.full(mesh.n_cells, law.initial.on_cells().max()) if self.nonlinear else None
        k = self._k.on_cells(0.0, typical)
        self._typical = typical
        self._is_multipoint = mesh.internal.cache.get("needs multipoint", lambda: needs_multipoint(mesh))
        self.differences = (
            MultipointDifferences(mesh, k, self._alpha(0.0))
            if self._is_multipoint
            else NormalDifferences(mesh, pinned, k)
        )
        self._cell_faces = abs(self.differences.divergence)
        uniform = self._k.constant is not None or (self._k.function and self._k.needs <= {"u", "t"})
        self._sides = [self._sample_points(side) for side in range(1 if uniform else 2)]
        self._recent_values: dict[float, BoundaryValues] = {}
        self._conductance: Floats | None = None

    def _sample_points(self, side: int) -> tuple[Floats, Indices]:
        """Return the point and the cell at which k is taken on one `side` of each face."""
        mesh, (owner, neighbour) = self.mesh, self.mesh.face_cells.T
        cells, points = np.where(neighbour < 0, owner, mesh.face_cells[:, side]), mesh.face_centers.copy()
        points[mesh.internal.periodic_faces] -= side * mesh.internal.periodic_shifts
        return points + (1.0 if self._is_multipoint else _INSET) * (mesh.cell_centers[cells] - points), cells

    def boundary_values(self, t: float) -> BoundaryValues:
        """Return the boundary data at time t. Data that do not vary give the same object each time."""
        t *= self.boundary_varies
        if t in self._recent_values:
            return self._recent_values[t]
        mesh, data = self.mesh, self._data
        g = data.values(Kind.VALUE, [t], 0.0)[0] + data.fluxes(Kind.DIFFUSIVE_FLUX, t, self._means)
        alpha = self._alpha(t)
        ambient = np.where(alpha > 0, g / np.where(self.diffusive_mask & (alpha > 0), alpha, 1.0), np.nan)
        given = np.where(alpha > 0, 0.0, -g * mesh.face_areas[self.outer])
        lo, hi = np.fmin.reduce(ambient, initial=np.inf), np.fmax.reduce(ambient, initial=-np.inf)
        induced = (
            self.differences.induced(given) if isinstance(self.differences, MultipointDifferences) else 0.0
        )
        offset = self._offset(np.nan_to_num(ambient), t)
        values = BoundaryValues(ambient, alpha, given, offset, float(lo), float(hi), induced)
        self._recent_values = dict([*self._recent_values.items(), (t, values)][-_KEPT_TIMES:])
        return values

    def _alpha(self, t: float) -> Floats:
        """Return Robin's alpha by exterior face: infinite for a given value, and 0 for a given flux."""
        alpha = np.where(
            self._dirichlet_mask, np.inf, self._data.values(Kind.DIFFUSIVE_FLUX, [t], 0.0, "alpha")[0]
        )
        if (alpha < 0).any():
            where = format_point(self.mesh.face_centers[self.outer[alpha.argmin()]])
            raise InputError(
                f"Robin's alpha is {alpha.min():.6g} at {where}. "
                "It must be positive or zero: the condition is k du/dn + alpha u = g, with n outward."
            )
        return alpha

    def _offset(self, ambient: Floats, t: float) -> Floats:
        """Return the boundary data's part of the normal differences on every face."""
        differences, offset = self.differences, np.zeros(len(self.outer_position))
        nodal = [
            (faces, self._at_corners(faces, g, t)) for faces, g in self._nodal_dirichlet if differences.skewed
        ]
        if isinstance(differences, MultipointDifferences):
            corners = np.repeat(ambient[:, None], self.mesh.internal.face_nodes.shape[1], axis=1)
            for faces, values in nodal:
                corners[self.outer_position[faces]] = values
            return differences.offset(ambient, corners)
        if nodal:
            offset = differences.from_dirichlet(np.vstack([values for _, values in nodal]))
        offset[self.outer] -= ambient
        return offset

    def over_step(self, t: float, dt: float, samples: Samples) -> tuple[BoundaryValues, BoundaryValues]:
        """Return boundary data for the start and the end of a step, whose mean has the exact given flux."""
        if not (self.boundary_varies and (samples.near_event or len(samples.weights) > 1)):
            return self._weighted(self.boundary_values(t), self.boundary_values(t + dt), t, dt)
        # At a jump, the values within the step count.
        start, end = (self.boundary_values(t + share * dt) for share in (_INSIDE, 1 - _INSIDE))
        if self.diffusive_mask.any():
            shift = self._mean_given(t, dt, samples) - (start.given + end.given) / 2
            shift *= np.abs(shift) > 1e-14 * np.abs(start.given)
            start, end = (values._replace(given=values.given + shift) for values in (start, end))
        return self._weighted(start, end, t, dt)

    def _weighted(
        self, start: BoundaryValues, end: BoundaryValues, t: float, dt: float
    ) -> tuple[BoundaryValues, BoundaryValues]:
        """Move the ambient value with the smaller alpha towards the other, so that their mean is weighted.

        A step takes the mean alpha. Times the plain mean of g / alpha, that would not be the mean of g.
        """
        if start is end or np.array_equal(start.alpha, end.alpha):
            return start, end

        def moved(own: BoundaryValues, other: BoundaryValues, time: float) -> BoundaryValues:
            ambient, at = own.ambient.copy(), own.alpha < other.alpha
            share = 2 * own.alpha[at] / (own.alpha[at] + other.alpha[at])
            ambient[at] = share * np.nan_to_num(ambient[at]) + (1 - share) * other.ambient[at]
            return own._replace(ambient=ambient, offset=self._offset(np.nan_to_num(ambient), time))

        return moved(start, end, t + _INSIDE * dt), moved(end, start, t + (1 - _INSIDE) * dt)

    def at_end_of_step(self, t: float, dt: float, samples: Samples) -> BoundaryValues:
        """Return the boundary data at the end of a step, but with the given flux's mean over the step."""
        end = self.boundary_values(t + dt * (1 - _INSIDE * samples.near_event))
        if self.boundary_varies and self.diffusive_mask.any():
            return end._replace(given=self._mean_given(t, dt, samples))
        return end

    def bends_within(self, t: float, dt: float, samples: Samples) -> bool:
        """Tell whether Dirichlet or Robin data do something within a step that its two ends do not show."""
        if not (self.boundary_varies and len(samples.weights) > 1 and Window(0.0, dt, samples).is_rough):
            return False
        shares = np.r_[_INSIDE, samples.fractions, 1 - _INSIDE]
        found = (self.boundary_values(t + share * dt) for share in shares)
        data = np.nan_to_num([np.r_[values.ambient, values.alpha] for values in found], posinf=0.0)
        line = data[0] + shares[:, None] * (data[-1] - data[0])
        return bool((np.abs(data - line) > _BENT * np.ptp(data, axis=0) + 1e-10 * np.abs(data[0])).any())

    def mean_values(self, t: float, dt: float, samples: Samples) -> BoundaryValues:
        """Return steady boundary data that give the mean flux of a step, whatever the value inside.

        Robin's data count by the conductance of the film and the half cell in series.
        """
        points, cells = self._sides[0][0][self.outer], self._sides[0][1][self.outer]
        k = self._value(points, cells, t + dt / 2, None if self._typical is None else self._typical[cells])
        resistance = self.differences.depths[0][self.outer] / np.where(k > 0, k, np.inf)

        def parts(time: float) -> Floats:
            now = self.boundary_values(time)
            alpha = np.where(self._dirichlet_mask, 1.0, now.alpha)
            share = 1 / (1 + alpha * resistance)
            return np.array([share, share * alpha, share * alpha * np.nan_to_num(now.ambient), now.given])

        share, conductance, pull, given = samples.mean(parts, t, dt)
        alpha = np.where(self._dirichlet_mask, np.inf, conductance / share)
        ambient = pull / np.where(conductance > 0, conductance, np.nan)
        offset = samples.mean(partial(self._offset, np.nan_to_num(ambient)), t, dt)
        induced = samples.mean(lambda time: self.boundary_values(time).induced, t, dt)
        lo, hi = np.fmin.reduce(ambient, initial=np.inf), np.fmax.reduce(ambient, initial=-np.inf)
        return BoundaryValues(ambient, alpha, given, offset, float(lo), float(hi), induced)

    def _mean_given(self, t: float, dt: float, samples: Samples) -> Floats:
        """Return the mean over a step of the flux that is given on each exterior face."""
        return samples.mean(lambda time: self.boundary_values(time).given, t, dt)

    def _at_corners(self, faces: Indices, data: Data, t: float) -> Floats:
        """Return `data` (faces, corners), extrapolated from within each face, since they may jump there."""
        nodes, centers = self.mesh.internal.face_nodes[faces], self.mesh.face_centers[faces]
        corners = self.mesh.points[np.where(nodes < 0, nodes[:, :1], nodes)]
        middle = data.on_faces(faces, t)
        near = [data.on_faces(faces, t, p + _INSET * (centers - p)) for p in corners.transpose(1, 0, 2)]
        return (middle + (np.array(near) - middle) / (1 - _INSET)).T

    def _face_states(self, u: Floats, values: BoundaryValues) -> tuple[Floats, Floats]:
        """Return the states behind and ahead of each face, between which k(u) is averaged."""
        left, right = u[self.mesh.face_cells[:, 0]], u[self.mesh.face_cells[:, 1]]
        right[self.outer] = np.where(values.alpha == np.inf, values.ambient, left[self.outer])
        return left, right

    def conductance(
        self, u: Floats, t: float, values: BoundaryValues, states: Interval | None = None
    ) -> Floats:
        """Return each face's conductance. A k(u) is tabulated over `states`, or over the range of u."""
        if self._conductance is not None:
            return self._conductance
        conductance = self._between(
            self._face_states(u, values) if self.nonlinear else None, t, values, states
        )
        if self.constant:
            self._conductance = conductance
        return conductance

    def slopes(
        self, u: Floats, t: float, values: BoundaryValues, conductance: Floats, states: Interval
    ) -> list[Floats]:
        """Return the derivatives of `conductance` in the states behind and ahead, by finite differences."""
        (lo, hi), (left, right) = states, self._face_states(u, values)
        a, b = (np.copysign(1e-7 * (hi - lo), (lo + hi) / 2 - side) for side in (left, right))
        mirrors_left = np.zeros(len(left))
        mirrors_left[self.outer] = values.alpha < np.inf
        shifted = (((left + a, right + mirrors_left * a), a), ((left, right + b), b))
        return [
            (self._between(pair, t, values, states) - conductance) / (increment if hi > lo else 1.0)
            for pair, increment in shifted
        ]

    def _between(
        self, pair: tuple[Floats, Floats] | None, t: float, values: BoundaryValues, states: Interval | None
    ) -> Floats:
        """Return the conductances with k averaged over each face's `pair` of states, if it depends on u."""
        if pair is None:
            k = [self._value(*side, t, None) for side in self._sides]
        elif len(self._sides) == 2:
            k = [gauss_mean(partial(self._value, *side, t), *pair) for side in self._sides]
        else:
            points, cells = self._sides[0]
            states = states or (float(np.min(pair)), float(np.max(pair)))
            k = [table_mean(lambda u: self._value(points[:1].repeat(len(u), 0), cells, t, u), *pair, states)]
        conductance = self.differences.conductance(k[0], k[-1])
        with np.errstate(all="ignore"):  # Robin's resistance is in series with the cell's
            film = np.where(values.alpha < np.inf, 1 / (values.alpha * self.mesh.face_areas[self.outer]), 0.0)
            conductance[self.outer] = 1 / (1 / conductance[self.outer] + film)
        return conductance

    def _value(self, points: Floats, cells: Indices, t: float, u: Floats | None) -> Floats:
        """Return k at `points`, and refuse it if it is negative beyond round-off."""
        if self._k_by_face is not None:
            return self._k_by_face
        at = partial(self._k.at, points, cells, u=u)
        k = self.window.mean(at, t) if self.window.is_rough and "t" in self._k.needs else at(t)
        i = k.argmin()
        if k[i] < -1e-12 * k.max():
            raise InputError(
                f"The diffusion is {k[i]:.6g} at {format_point(points[i])} and t = {t:.6g}"
                f"{'' if u is None else f', for u = {u[i]:.6g}'}. It must be positive or zero."
            )
        return np.abs(k)

    def flux(self, difference: Floats, conductance: Floats, values: BoundaryValues) -> Floats:
        """Return the flux out of each face's owner, for `difference` = differences(u)."""
        flux = conductance * (difference + values.offset) + values.induced
        flux[self.outer] += values.given
        return flux

    def rate(self, flux: Floats) -> Floats:
        """Return the rate of change of u that a flux makes."""
        return -(self.differences.divergence @ flux) / self.mass

    def decay_rates(self, conductance: Floats) -> Floats:
        """Return, for each cell, Gershgorin's bound on the rates at which modes decay."""
        return self._cell_faces @ (conductance * (2 + self.differences.skewness)) / self.mass

    def trace(self, u: Floats, t: float, values: BoundaryValues) -> tuple[Floats, Floats]:
        """Return (p, q) by exterior face: on a Neumann or Robin face, u = p u_inside + q."""
        points, cells = self._sides[0][0][self.outer], self._sides[0][1][self.outer]
        inner = self._value(points, cells, t, u[cells]) / self.differences.depths[0][self.outer]
        alpha, areas = np.where(self.diffusive_mask, values.alpha, 0.0), self.mesh.face_areas[self.outer]
        g = alpha * np.nan_to_num(values.ambient) - values.given / np.where(areas > 0, areas, 1.0)
        total = np.where(inner + alpha > 0, inner + alpha, np.inf)
        return 1 - alpha / total, g / total


def diffusion_of(problem: Law) -> Diffusion:
    """Return the problem's diffusion operator, which is kept in its cache."""
    return problem.cache.get("diffusion", lambda: Diffusion(problem))
