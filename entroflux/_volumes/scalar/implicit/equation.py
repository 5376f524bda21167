"""The equation of one backward Euler step: mass (u - old) / dt + loss(u) = 0."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array

from ...._core import Array, Floats
from ...._flux.scalar.state_range import Interval
from ...._problems.laws import Law
from ...._time.control import MIDPOINT, Samples, Window
from ...geometry.layout import plain_layout
from ..boundary import BoundaryState
from ..diffusion.operator import diffusion_of
from ..operator import SpatialOperator
from ..states import hull
from .convection import Convection, Linearised


class Terms(NamedTuple):
    """The equation at one state, per unit time."""

    faces: Linearised  # convection and two-point diffusion
    conductance: Floats | None
    loss: Floats  # what each cell loses
    slope: Floats  # the derivative of what each cell loses to the source
    source: Floats  # what each cell gains from the source
    traces: Interval  # the range of the values that enter through Neumann and Robin faces


class Equation:
    """The residual and the Jacobian of a step. Cells and faces are in the mesh's order.

    Call `set_step` first. `cover` then changes the range of states.

    Attributes
    ----------
    states : the range of states on which the flux is analysed.
    data_range : the range of the old values and of the boundary data.
    rate : each cell's Courant number per unit time.
    extra : None, or a sparse A and a vector c that add A u - c to the loss.
    """

    def __init__(self, problem: Law, t_end: float) -> None:
        self.problem, self.mesh = problem, problem.mesh
        layout = plain_layout(problem.mesh)
        operator = self.operator = SpatialOperator(problem, layout, t_end)
        self.boundary, self._convection = operator.boundary, Convection(operator)
        self._to_layout, self._to_mesh = layout.cells, layout.position[:-1]
        self.mass = operator.mass[self._to_mesh]
        self.outer_cells = self.mesh.face_cells[self.boundary.faces, 0]
        self.diffusion = None if problem.parsed.diffusion.is_zero else diffusion_of(problem)
        self.varies = self.boundary.varies or operator.fluxes.varies or operator.sources.varies
        self.varies |= bool(self.diffusion and self.diffusion.varies)
        self.extra: tuple[Any, Floats] | None = None

    def set_step(self, old: Floats, t: float, dt: float, samples: Samples = MIDPOINT) -> None:
        """Set up the step from `old` at t.

        Sources, given fluxes and the ghost states of convection are means by the rule `samples`. So are
        the data of diffusion, if they jump or turn within the step. All else is taken at its end.
        """
        self._old, self._start, self._dt = old, t, dt if dt < np.inf else 0.0
        self._t, self._samples = t + self._dt, samples
        self.operator.average_over(Window(-self._dt, self._dt, samples))
        states = float(old.min()), float(old.max())
        bc = self.boundary_state(old, states, True)
        states = hull(states, (bc.lo, bc.hi))
        if self.diffusion:
            self.diffusion.window = Window(-self._dt, self._dt, samples)
            step = t, self._dt, samples
            bends = self.diffusion.bends_within(*step)
            self._values = (
                self.diffusion.mean_values(*step) if bends else self.diffusion.at_end_of_step(*step)
            )
            states = hull(states, (self._values.lo, self._values.hi))
        self.cover(states)
        self.data_range = self.states

    def boundary_state(self, u: Floats, states: Interval, every: bool) -> BoundaryState:
        """Return the boundary during the step, with `every` datum that could act, or those that act on u."""
        step = self._start, self._dt, self._samples
        return self.boundary.during(u[self.outer_cells], states, *step, every, as_mean=True)

    def cover(self, states: Interval) -> None:
        """Analyse the flux over `states`, and over the boundary data that could act there."""
        operator, u = self.operator, np.clip(self._old, *states)
        bc = self.boundary_state(u, states, True)
        states = hull(states, (bc.lo, bc.hi))
        operator.prepare(u[self._to_layout], self._t, states, bc.influx, self._t)
        self.states, self._influx = states, bc.influx
        self._ghost = np.clip(bc.data[0], *states)
        self._speeds = operator.speeds()
        self.rate = operator.rate[self._to_mesh]
        self._pushes: dict[int, Array] = {}

    @property
    def monotone(self) -> bool:
        """Tell whether the discrete equation is known to be monotone, so that it keeps its bounds."""
        return self.extra is None and not (self.diffusion and self.diffusion.differences.skewed)

    @property
    def max_principle(self) -> bool:
        """Tell whether the initial and boundary values have bounded the solution so far."""
        return self.operator.max_principle and not (self.diffusion and self.diffusion.diffusive_mask.any())

    @property
    def linear(self) -> bool:
        """Tell whether the equation is linear in u."""
        operator, flux = self.operator, self.operator.flux
        curved = len(flux.face_params) or np.ptp(flux.analysis.slopes, axis=1).any() or operator.interfaces
        return not (curved or operator.sources.nonlinear or (self.diffusion and self.diffusion.nonlinear))

    def growth(self, terms: Terms) -> float:
        """Return the fastest rate at which the source makes differences of u grow."""
        return float((-terms.slope / self.mass).max())

    def terms(self, u: Floats, skew: bool = True) -> Terms:
        """Evaluate the equation at u. Without `skew`, diffusion takes the two-point flux alone.

        The user's functions see u clipped to `states`.
        """
        diffusion, clipped = self.diffusion, np.clip(u, *self.states)
        ghost, factor, traces = self._ghost, np.zeros(len(self._ghost)), (np.inf, -np.inf)
        if diffusion and diffusion.diffusive_mask.any():  # entering waves carry the value on the face
            outer = diffusion.outer_position[self.boundary.faces]
            p, q = (part[outer] for part in diffusion.trace(clipped, self._t, self._values))
            enters = diffusion.diffusive_mask[outer] & (
                self._speeds[1][self.operator.layout.blocks.outer] > 0
            )
            ghost, factor = np.where(enters, q, ghost), p * enters
            values = (p * clipped[self.outer_cells] + q)[enters]
            traces = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
        faces, conductance = self._convection(u, ghost, self._influx, factor), None
        if diffusion:
            conductance, diffusive = self._diffusive_flux(u, clipped, skew)
            faces = Linearised(*(a + b for a, b in zip(faces, diffusive, strict=True)))
        source, slope = self._source(u, clipped)
        loss = faces.residual(self.mesh) - source
        if self.extra:
            loss += self.extra[0] @ u - self.extra[1]
        return Terms(faces, conductance, loss, -slope, source, traces)

    def _source(self, u: Floats, clipped: Floats) -> tuple[Floats, Floats]:
        """Return what each cell gains from the source and the decay, and its derivative in u."""
        linear_rate, sources = self.operator.linear_rate, self.operator.sources
        slope = linear_rate[self._to_mesh] if len(linear_rate) else np.zeros(len(u))
        source = slope * u
        if sources.present:
            value = sources.value(clipped[self._to_layout], self._t)
            source = source + value[self._to_mesh]
            if sources.nonlinear:
                steepness = sources.slope(clipped[self._to_layout], value, self._t, self.states)
                slope = slope + steepness[self._to_mesh] * (clipped == u)
        return source * self.mass, slope * self.mass

    def _diffusive_flux(self, u: Floats, clipped: Floats, skew: bool) -> tuple[Floats, Linearised]:
        """Return each face's conductance, and the diffusive flux with its two-point derivatives."""
        diffusion, values = self.diffusion, self._values
        assert diffusion is not None
        if not skew:
            values = values._replace(offset=np.zeros(len(values.offset)), induced=0.0)
            values.offset[diffusion.outer] = -np.nan_to_num(values.ambient)
        difference = diffusion.differences(u) if skew else diffusion.differences.jump @ u
        conductance = diffusion.conductance(clipped, self._t, values, self.states)
        by_owner, by_neighbour = conductance, -conductance
        if diffusion.nonlinear:
            behind, ahead = diffusion.slopes(clipped, self._t, values, conductance, self.states)
            whole = difference + values.offset
            by_owner, by_neighbour = by_owner + behind * whole, by_neighbour + ahead * whole
        flux = diffusion.flux(difference, conductance, values)
        return conductance, Linearised(flux, by_owner, by_neighbour * (diffusion.outer_position < 0))

    def jacobian(self, terms: Terms, dt: float, viscosity: Floats | None = None) -> Any:
        """Return the derivative of mass (u - old) / dt + loss, with a flux viscosity (u_K - u_L) added."""
        faces = terms.faces
        if viscosity is not None:
            faces = Linearised(faces.flux, faces.by_owner + viscosity, faces.by_neighbour - viscosity)
        matrix = faces.jacobian(self.mesh, self.mass / dt + terms.slope)
        if self.diffusion and (differences := self.diffusion.differences).skewed:
            tangential = differences.matrix - differences.jump
            matrix = matrix + differences.divergence @ (diags_array(terms.conductance) @ tangential)
        return matrix + self.extra[0] if self.extra else matrix

    def face_bounds(self) -> tuple[Floats, Floats]:
        """Return, for each interior face, the greatest |F'| and the greatest conductance of a k(u)."""
        inner, diffusion = self.mesh.face_cells[:, 1] >= 0, self.diffusion
        conductance = np.zeros(len(inner))
        if diffusion and diffusion.nonlinear:
            for state in np.linspace(*self.states, 5):
                u = np.full(len(self.mass), state)
                conductance = np.maximum(conductance, diffusion.conductance(u, self._t, self._values))
        return np.maximum(*self._speeds)[self._convection.listed] * inner, conductance * inner

    def may_leave(self, side: int, dt: float) -> Array:
        """Mark the cells that may go past the lower (0) or upper (1) end of `states`.

        By monotonicity, those are the cells in which that constant state would be pushed outwards.
        """
        if side not in self._pushes:
            terms = self.terms(np.full(len(self.mass), self.states[side]), skew=False)
            flow, source = np.abs(terms.faces.flux).max(initial=0.0), np.abs(terms.source)
            noise = 1e-13 * flow if self.operator.max_principle else 1e-15 * source
            self._pushes[side] = (1 - 2 * side) * terms.loss - noise
        return self._pushes[side] > self.mass * np.abs(self.states[side] - self._old) / dt

    def bounds(self, dt: float) -> Interval:
        """Return the ends of `states` that no cell may pass, and infinity for the others."""
        lo, hi = self.states
        return -np.inf if self.may_leave(0, dt).any() else lo, np.inf if self.may_leave(1, dt).any() else hi
