"""The equation of one implicit step: mass (u - old) / dt + loss(u) = 0."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array

from ...._core.types import Array, Floats
from ...._flux.scalar.state_range import Interval
from ...._problems.laws import Law
from ...geometry.layout import plain_layout
from ..boundary import BoundaryState
from ..diffusion.operator import diffusion_of
from ..operator import SpatialOperator
from .convection import Convection, Linearised

_LOOKS = 1024  # at boundary data that vary, at the least, in a run


class Terms(NamedTuple):
    """The equation at one state, per unit time."""

    faces: Linearised  # convection and two-point diffusion
    conductance: Floats | None
    loss: Floats  # what each cell loses
    slope: Floats  # the derivative of what it loses to the source
    source: Floats  # what it gains from the source
    traces: Interval  # the range of the values that enter through Neumann and Robin faces


class Equation:
    """Cells and faces are in the mesh's order. `pose` sets the step, and `cover` the range of states.

    `extra` is None, or a sparse A and a vector c that add A u - c to the loss.
    """

    def __init__(self, problem: Law, t_end: float) -> None:
        self.problem, self.mesh, self._t_end = problem, problem.mesh, t_end
        layout = plain_layout(problem.mesh)
        operator = self.operator = SpatialOperator(problem, layout, t_end)
        self.boundary, self._convection = operator.boundary, Convection(operator)
        self._cells, self._rank = layout.cells, layout.position[:-1]
        self.mass = operator.mass[self._rank]
        self.outer_cells = self.mesh.face_cells[self.boundary.faces, 0]
        self.diffusion = None if problem.parsed.diffusion.is_zero else diffusion_of(problem)
        self.varies = self.boundary.varies or operator.fluxes.varies or operator.sources.varies
        self.varies |= bool(self.diffusion and self.diffusion.varies)
        self.extra: tuple[Any, Floats] | None = None

    def pose(self, old: Floats, t: float, dt: float) -> None:
        """The step from `old` at t. The convective boundary data are its means; the rest is at its end."""
        self._old, self._span = old, (t, dt if dt < np.inf else 0.0)
        self._t = sum(self._span)
        lo, hi = float(old.min()), float(old.max())
        outside = self.outside(old, (lo, hi), True)
        lo, hi = min(lo, outside.lo), max(hi, outside.hi)
        if self.diffusion:
            self._edge = self.diffusion.boundary_values(self._t)
            lo, hi = min(lo, self._edge.lo), max(hi, self._edge.hi)
        self.cover((lo, hi))
        self.data = self.states  # the range of the old values and of the boundary data

    def outside(self, u: Floats, states: Interval, every: bool) -> BoundaryState:
        """The boundary during the step, with `every` datum that could act, or those that act on u."""
        t, dt = self._span
        samples = min(max(math.ceil(dt * _LOOKS / self._t_end), 1), _LOOKS)
        return self.boundary.during(u[self.outer_cells], states, t, dt, samples, every)

    def cover(self, states: Interval) -> None:
        operator, u = self.operator, np.clip(self._old, *states)
        outside = self.outside(u, states, True)
        states = min(states[0], outside.lo), max(states[1], outside.hi)
        operator.prepare(u[self._cells], self._t, states, outside.influx, self._t)
        self.states, self._influx = states, outside.influx
        self._data = np.clip(outside.data.mean(axis=0), *states)
        self._speeds = np.maximum(*operator.speeds(operator.flux))[self._convection.listed]
        self.rate = operator.rate[self._rank]
        self._leaks: dict[int, Array] = {}

    @property
    def monotone(self) -> bool:
        return self.extra is None and not (self.diffusion and self.diffusion.differences.skewed)

    @property
    def linear(self) -> bool:
        flux = self.operator.flux
        curved = (
            len(flux.face_params) or np.ptp(flux.analysis.slopes, axis=1).any() or self.operator.interfaces
        )
        return not (
            curved or self.operator.sources.nonlinear or (self.diffusion and self.diffusion.nonlinear)
        )

    def terms(self, u: Floats, skew: bool = True) -> Terms:
        """Functions of u see it clamped to `states`. Without `skew`, diffusion is by two points."""
        operator, diffusion, held = self.operator, self.diffusion, np.clip(u, *self.states)
        data, follow, traces = self._data, np.zeros(len(self._data)), (np.inf, -np.inf)
        if diffusion and diffusion.diffusive_mask.any():
            order = diffusion.outer_position[self.boundary.faces]
            p, q = (part[order] for part in diffusion.trace(held, self._t, self._edge))
            inside = held[self.outer_cells]
            enters = diffusion.diffusive_mask[order] & (
                operator.speeds(operator.flux)[1][operator.layout.blocks.outer] > 0
            )
            data, follow, values = np.where(enters, q, data), p * enters, (p * inside + q)[enters]
            traces = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
        faces, conductance = self._convection(u, data, self._influx, follow), None
        if diffusion:
            conductance, diffusive = self._diffusive(u, held, skew)
            faces = Linearised(*(a + b for a, b in zip(faces, diffusive, strict=True)))
        slope = operator.gain[self._rank] if len(operator.gain) else np.zeros(len(u))
        source = slope * u
        if operator.sources.present:
            value = operator.sources.value(held[self._cells], self._t)
            source = source + value[self._rank]
            if operator.sources.nonlinear:
                steepness = operator.sources.slope(held[self._cells], value, self._t, self.states)
                slope = slope + steepness[self._rank] * (held == u)
        source *= self.mass
        loss = faces.residual(self.mesh) - source
        if self.extra:
            loss += self.extra[0] @ u - self.extra[1]
        return Terms(faces, conductance, loss, -slope * self.mass, source, traces)

    def _diffusive(self, u: Floats, held: Floats, skew: bool) -> tuple[Floats, Linearised]:
        diffusion, edge = self.diffusion, self._edge
        assert diffusion is not None
        if not skew:
            edge = edge._replace(offset=np.zeros(len(edge.offset)))
            edge.offset[diffusion.outer] = -np.nan_to_num(edge.ambient)
        difference = diffusion.differences(u) if skew else diffusion.differences.jump @ u
        conductance = diffusion.conductance(held, self._t, edge, self.states)
        by_owner, by_neighbour = conductance, -conductance
        if diffusion.nonlinear:
            behind, ahead = diffusion.slopes(held, self._t, edge, conductance, self.states)
            fall = difference + edge.offset
            by_owner, by_neighbour = by_owner + behind * fall, by_neighbour + ahead * fall
        flux = diffusion.flux(difference, conductance, edge)
        return conductance, Linearised(flux, by_owner, by_neighbour * (diffusion.outer_position < 0))

    def jacobian(self, terms: Terms, dt: float, viscosity: Floats | None = None) -> Any:
        """The derivative of mass (u - old) / dt + loss, with a flux viscosity (u_K - u_L) added."""
        faces = terms.faces
        if viscosity is not None:
            faces = Linearised(faces.flux, faces.by_owner + viscosity, faces.by_neighbour - viscosity)
        matrix = faces.jacobian(self.mesh, self.mass / dt + terms.slope)
        if self.diffusion and (differences := self.diffusion.differences).skewed:
            matrix = matrix + differences.net @ (
                diags_array(terms.conductance) @ (differences.matrix - differences.jump)
            )
        return matrix + self.extra[0] if self.extra else matrix

    def viscosity(self) -> tuple[Floats, Floats]:
        """By interior face, the greatest |F'|, and the greatest conductance of a k(u)."""
        inner, diffusion = self.mesh.face_cells[:, 1] >= 0, self.diffusion
        most = np.zeros(len(inner))
        if diffusion and diffusion.nonlinear:
            for state in np.linspace(*self.states, 5):
                u = np.full(len(self.mass), state)
                most = np.maximum(most, diffusion.conductance(u, self._t, self._edge))
        return self._speeds * inner, most * inner

    def leaks(self, side: int, dt: float) -> Array:
        """The cells that may go past the lower (0) or upper (1) end of `states`.

        By monotonicity, those are the cells in which that constant state would be pushed outwards.
        """
        if side not in self._leaks:
            state = self.states[side]
            terms = self.terms(np.full(len(self.mass), state), skew=False)
            flow, source = np.abs(terms.faces.flux).max(initial=0.0), np.abs(terms.source)
            noise = 1e-13 * flow if self.operator.max_principle else 1e-15 * source
            self._leaks[side] = (1 - 2 * side) * terms.loss - noise
        return self._leaks[side] > self.mass * np.abs(self.states[side] - self._old) / dt

    def bounds(self, dt: float) -> Interval:
        """The ends of `states` that no cell may pass, and infinity for the others."""
        lo, hi = self.states
        return -np.inf if self.leaks(0, dt).any() else lo, np.inf if self.leaks(1, dt).any() else hi
