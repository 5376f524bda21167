"""The equation in space, on the cells of a layout: du/dt = forcing + linear_rate u - div(flux) / mass."""

import numpy as np

from ..._core import Array, Floats
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.riemann import ENGQUIST_OSHER, GODUNOV, VISCOUS, FluxTables
from ..._flux.scalar.state_range import AT_LIMIT, Interval
from ..._problems.laws import Law
from ..._time.control import Window
from ..geometry.layout import Layout
from ..geometry.quadrature import ROUND_OFF
from .boundary import Boundary
from .faces import FaceFluxes
from .interfaces import Interfaces, interface_positions
from .sources import Sources

ZERO = np.empty(0)  # stands for a cell array of zeros, which the kernels then skip
_NUMERICAL_FLUXES = {
    "godunov": GODUNOV,
    "engquist-osher": ENGQUIST_OSHER,
    "rusanov": VISCOUS,
    "lax-friedrichs": VISCOUS,
}
# A flux in which u and x do not separate is sampled at this many states, with a factor for those between.
_SAMPLE_STATES, _SAFETY = 17, 1.25
_MAX_BARRIERS = 4  # zeros of the flux that are tried as barriers; each costs a pass over the mesh


class SpatialOperator:
    """All terms of a law but diffusion. Cell arrays are in the layout's order, and may be `ZERO`.

    Attributes
    ----------
    These are set by `prepare`.

    flux : the flux through the listed faces; zero on walls, influx faces and region interfaces.
    source : the source over the capacity.
    forcing : `source`, plus the rate of change from influxes and region interfaces.
    linear_rate : the factor of u, from decay and from the non-conservative form of transport.
    rate : each cell's Courant number per unit time. A step is monotone if dt * rate <= 1.
    wave_rate : the part of `rate` that is due to the waves.
    growth : the fastest rate at which the source makes differences of u grow.
    stiffness : a bound on |d(source)/du|, outside thin bands of states.
    has_band : whether the source may have such a band, as a saturating one has.
    divergence : (terms, cells): the divergence over the mass of the factor of each of the flux's terms.
    compresses : whether the flux of a constant state has a divergence.
    max_principle : whether constant states have been steady so far, so that the data bound u.
    """

    def __init__(self, problem: Law, layout: Layout, t_end: float, scheme: str = "godunov") -> None:
        self.problem, self.layout, self.scheme = problem, layout, scheme
        mesh, cells, capacity = problem.mesh, layout.cells, problem.parsed.capacity
        self.mass = mesh.cell_volumes[cells]
        if capacity.constant != 1:
            self.mass = self.mass * capacity.at(mesh.cell_centers[cells], cells)
        self.inverse_mass = 1 / self.mass
        self.boundary = Boundary(problem, layout.outer_faces, t_end)
        sources = self.sources = Sources(problem, cells)
        between = self.interface_faces = interface_positions(problem, layout.faces)
        self.interfaces = Interfaces(problem, layout.faces[between], t_end) if len(between) else None
        no_flux = np.concatenate([layout.blocks.outer[self.boundary.zero_flux_mask], between])
        self.fluxes = problem.cache.get(
            ("fluxes", layout, t_end), lambda: FaceFluxes(problem, layout.faces, 0, no_flux, t_end)
        )
        self.forced = sources.present or sources.decays or self.boundary.has_influx
        varies = sources.varies or sources.nonlinear or self.boundary.varies
        self._forcing_varies = bool(self.interfaces) or (self.forced and varies)
        self.flux: NormalFlux = None  # type: ignore[assignment]
        self.max_principle = not self.forced
        self._damping: tuple[tuple[Interval, float], Floats, Array] | None = None
        self.has_band = False

    def average_over(self, window: Window) -> None:
        """Take the source, and where need be the flux, to be their means over a step."""
        self.sources.window = self.fluxes.window = window

    def prepare(
        self, u: Floats, t: float, states: Interval, influx: Floats | None, review_time: float = 0.0
    ) -> None:
        """Set up for the values u at time t, with the flux analysed over `states`.

        `review_time` is a recent time, at which a source is examined over all of `states`.
        """
        flux, sources = self.fluxes.at(t, states), self.sources
        if flux is not self.flux:
            if self.interfaces:
                self.interfaces.prepare(t, states)
            self.flux = flux
            self.wave_rate = self._sum_wave_speeds(self._measure_divergence(t)) * self.inverse_mass
        elif not self._forcing_varies:
            return
        self.source = sources.value(u, t) if sources.present else ZERO
        self.forcing = add(self.source, self._prescribed_flux_rate(u, influx))
        self.linear_rate = add(sources.linear_rate(t) if sources.decays else ZERO, self._dilation)
        self.growth = float(self.linear_rate.max(initial=0.0))
        self.stiffness, loss_rate = np.abs(self.linear_rate), np.maximum(-self.linear_rate, 0)
        if sources.nonlinear:
            key = states, review_time if sources.varies else 0.0
            if self._damping is None or self._damping[0] != key:
                self._damping = key, *sources.damping(review_time, states)
            slope = sources.slope(u, self.source, t, states)
            _, damping, is_banded = self._damping
            self.has_band = bool(is_banded.any())
            damping = np.where(is_banded, damping, np.maximum(damping, -slope))
            self.growth += max(float(slope.max()), 0.0)
            self.stiffness = add(self.stiffness, np.maximum(damping, slope))
            loss_rate = add(loss_rate, damping)
        self.rate = add(self.wave_rate, loss_rate)

    def _prescribed_flux_rate(self, u: Floats, influx: Floats | None) -> Floats:
        """Return the rate of change of u from influxes and from what crosses the region interfaces."""
        if influx is None and not self.interfaces:
            return ZERO
        blocks, between, across = self.layout.blocks, self.interface_faces, np.zeros(len(self.layout.faces))
        if influx is not None:
            across[blocks.outer] = -influx
        if self.interfaces:
            across[between] = self.interfaces.flux(u[blocks.left[between]], u[blocks.right[between]])
        return -self.layout.divergence(across) * self.inverse_mass

    def speeds(self) -> tuple[Floats, Floats]:
        """Return, by face, how fast waves can leave the cell behind it and the cell ahead of it.

        Each is the greatest slope of the outward numerical flux in that cell's own state.
        """
        lowest, highest = self.flux.slope_bounds()
        if self.scheme == "rusanov":
            fastest = np.maximum(highest, -lowest)
            lowest, highest = (lowest - fastest) / 2, (highest + fastest) / 2
        if self.interfaces:
            lowest, highest = lowest.copy(), highest.copy()
            behind, ahead = self.interfaces.fluxes
            lowest[self.interface_faces] = ahead.slope_bounds()[0]
            highest[self.interface_faces] = behind.slope_bounds()[1]
        return np.maximum(highest, 0), np.maximum(-lowest, 0)

    def _measure_divergence(self, t: float) -> Floats | float:
        """Find how the flux moves constant states. Return a bound on |sum of outward F'| in each cell."""
        flux, inverse_mass = self.flux, self.inverse_mass
        self.divergence, self._dilation = np.empty((0, 0)), ZERO
        if len(flux.face_params):
            states = np.linspace(flux.lo, flux.hi, _SAMPLE_STATES)
            self.compresses = any(self._net_outflow(flux.value(k)).any() for k in states)
            imbalance = np.max([np.abs(self._net_outflow(flux.slope(k))) for k in states], axis=0) * _SAFETY
        else:
            outflow, imbalance = np.array([self._net_outflow(w) for w in flux.weights]), 0.0
            self.compresses = bool(outflow.any())
            if self.compresses:
                self.divergence = outflow * inverse_mass
                imbalance = np.abs(flux.analysis.slopes).max(axis=1) @ np.abs(outflow)
        if self.compresses and self.problem.conservative:
            self.max_principle = False
        elif self.compresses:  # v . grad u = div(v u) - u div v, where div v counts the influx faces too
            flow = self.boundary.fluxes.at(t, (flux.lo, flux.hi)).weights[0] * self.boundary.influx_mask
            through_influx_faces = np.bincount(self.layout.outer_cells, flow, len(inverse_mass))
            self._dilation = self.divergence[0] + through_influx_faces * inverse_mass
        return imbalance

    def _sum_wave_speeds(self, imbalance: Floats | float) -> Floats:
        """Bound, in each cell, the greatest sum over its faces of max(outward F'(u), 0) for any u."""
        flux, layout = self.flux, self.layout
        if flux.analysis.shared and _NUMERICAL_FLUXES[self.scheme] != VISCOUS and not self.interfaces:
            forward, backward = np.maximum(flux.weights[0], 0), np.maximum(-flux.weights[0], 0)
            lowest, highest = flux.analysis.slopes[0]
            total = layout.total(forward, backward) * max(highest, 0.0)
            return np.maximum(total, layout.total(backward, forward) * -lowest) if lowest < 0 else total
        speeds, fastest = self.speeds(), self._fastest()
        if self.scheme == "lax-friedrichs":
            areas = self._areas()
            self.half_perimeters = layout.total(areas, areas) / 2
            self._viscous_rate = self.half_perimeters * self.wave_speed()
            return self._viscous_rate + imbalance / 2
        # A second bound, since max(F', 0) = (|F'| + F') / 2.
        balanced = (layout.total(fastest, fastest) + imbalance) / 2
        if self.interfaces:
            at_interfaces = np.zeros((2, len(fastest)))
            at_interfaces[:, self.interface_faces] = np.array(speeds)[:, self.interface_faces]
            balanced += layout.total(*at_interfaces)
        return np.minimum(layout.total(*speeds), balanced)

    def _net_outflow(self, across: Floats) -> Floats:
        """Return what a flow takes out of each cell, with round-off set to zero."""
        net = self.layout.divergence(across)
        net[np.abs(net) <= 5 * ROUND_OFF * np.abs(across).max(initial=0.0)] = 0.0
        return net

    def _areas(self) -> Floats:
        """Return the area of each listed face."""
        return self.problem.mesh.face_areas[self.layout.faces]

    def _fastest(self) -> Floats:
        """Return the greatest |F'| on each listed face."""
        if self.flux.analysis.shared:
            return np.abs(self.flux.weights[0]) * np.abs(self.flux.analysis.slopes).max()
        lowest, highest = self.flux.slope_bounds()
        return np.maximum(highest, -lowest)

    def wave_speed(self) -> float:
        """Return the greatest normal speed of a wave."""
        areas = self._areas()
        return float(np.max(self._fastest() / np.where(areas > 0, areas, 1)))

    def tables(self, dt: float) -> FluxTables:
        """Return the numerical flux for a step of length dt, as the kernels take it."""
        if self.scheme == "godunov":
            return self.flux.tables
        viscosity = self._fastest()
        if self.scheme == "lax-friedrichs":  # as much as the step allows: h / dt on a line
            blocks = self.layout.blocks
            allowed = ((1 / dt - self.rate) * self.mass + self._viscous_rate) / self.half_perimeters
            viscosity = (
                self._areas() * np.minimum(allowed[blocks.left], allowed[blocks.right]) * (viscosity > 0)
            )
        return self.flux.tables._replace(rule=_NUMERICAL_FLUXES[self.scheme], viscosity=viscosity)

    def barrier(self, state: float, end: float, side: int, t: float, influx: Floats | None) -> float | None:
        """Return the nearest value from `state` to `end` that no solution crosses. `side` is 1 for up."""
        if self.max_principle:
            return state
        first = side * state - AT_LIMIT * max(abs(self.flux.lo), abs(self.flux.hi))
        zeros = sorted(
            {side * k for k in self.flux.zeros() if first <= side * k <= side * end and k != state}
        )
        for candidate in (state, *(side * k for k in zeros[:_MAX_BARRIERS])):
            if self._is_barrier(candidate, side, t, influx):
                return side * max(side * candidate, side * state)
        return None

    def _is_barrier(self, state: float, side: int, t: float, influx: Floats | None) -> bool:
        """Tell whether the constant `state` moves towards `side` in no cell, beyond round-off."""
        u, values = np.full(len(self.mass), state), self.flux.value(state)
        change = add(
            -self.layout.divergence(values) * self.inverse_mass,
            self._prescribed_flux_rate(u, influx),
            self.sources.value(u, t) if self.sources.present else ZERO,
            self.linear_rate * state,
        )
        noise = 1e-11 * np.abs(values).max(initial=0.0) * self.inverse_mass + 1e-13 * abs(state) * self.rate
        return bool((side * change <= noise).all())


def add(*arrays: Floats) -> Floats:
    """Return the sum of cell arrays, of which any may be `ZERO`."""
    present = [array for array in arrays if len(array)]
    return sum(present[1:], present[0]) if present else ZERO
