"""The equation in space, on the cells of a layout: du/dt = supply + gain u - div(flux) / mass."""

import numpy as np

from ..._core.types import Floats
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.riemann import ENGQUIST_OSHER, GODUNOV, VISCOUS, FluxTables
from ..._flux.scalar.state_range import Interval
from ..._problems.laws import Law
from ..geometry.layout import Layout
from ..geometry.quadrature import ROUND_OFF
from .boundary import Boundary
from .faces import FaceFluxes
from .interfaces import Interfaces, interface_positions
from .sources import Sources

NONE = np.empty(0)
RULES = {"godunov": GODUNOV, "engquist-osher": ENGQUIST_OSHER, "rusanov": VISCOUS, "lax-friedrichs": VISCOUS}


class SpatialOperator:
    """Everything but diffusion. Cell arrays are in the layout's order, and empty where they are zero.

    After `prepare`:

    - `flux` is the flux through the listed faces, but for walls, influxes and region interfaces;
    - `supply` is the source, with what crosses those faces, and `gain` the factor of u;
    - `rate` is each cell's Courant number per unit time: a step is monotone if dt * rate <= 1;
    - `growth` is the fastest that the source makes differences of u grow.
    """

    def __init__(self, problem: Law, layout: Layout, t_end: float, rule: str = "godunov") -> None:
        self.problem, self.layout, self.rule = problem, layout, rule
        mesh, cells = problem.mesh, layout.cells
        self.mass = mesh.cell_volumes[cells]
        if problem.parsed.capacity.constant != 1:
            self.mass = self.mass * problem.parsed.capacity.at(mesh.cell_centers[cells], cells)
        self.inverse_mass = 1 / self.mass
        self.boundary = Boundary(problem, layout.outer_faces, t_end)
        self.sources = Sources(problem, cells)
        self.interface_faces = interface_positions(problem, layout.faces)
        self.interfaces = (
            Interfaces(problem, layout.faces[self.interface_faces], t_end)
            if len(self.interface_faces)
            else None
        )
        zero_flux_mask = np.concatenate(
            [layout.blocks.outer[self.boundary.zero_flux_mask], self.interface_faces]
        )
        self.fluxes = problem.cache.get(
            ("fluxes", layout, t_end), lambda: FaceFluxes(problem, layout.faces, 0, zero_flux_mask, t_end)
        )
        self.forced = self.sources.present or self.sources.decays or self.boundary.has_influx
        self._steady = not (
            self.sources.varies or self.sources.nonlinear or self.interfaces or self.boundary.varies
        )
        self.flux: NormalFlux = None  # type: ignore[assignment]
        self.max_principle = not self.forced  # whether constant states have been steady so far
        self._damping: tuple[tuple[Interval, float], Floats] | None = None

    def prepare(
        self, u: Floats, t: float, states: Interval, influx: Floats | None, epoch: float = 0.0
    ) -> None:
        """Set up for the state u at time t, with tables that cover `states`.

        `epoch` is a recent time, at which a source is examined over all of `states`.
        """
        flux = self.fluxes.at(t, states)
        if flux is self.flux and (self._steady or not (self.forced or self.interfaces)):
            return
        if flux is not self.flux:
            if self.interfaces:
                self.interfaces.prepare(t, states)
            self._measure(flux, t)
            self.flux = flux
        sources = self.sources
        self.source = sources.value(u, t) if sources.present else NONE
        self.supply = add(self.source, self.prescribed_flux_rate(u, influx))
        self.gain = add(sources.gain(t) if sources.decays else NONE, self._dilation)
        self.growth, falls = float(self.gain.max(initial=0.0)), np.maximum(-self.gain, 0)
        self.stiffness = np.abs(self.gain)
        if sources.nonlinear:
            key = states, epoch if sources.varies else 0.0
            if self._damping is None or self._damping[0] != key:
                self._damping = key, sources.damping(epoch, states)
            slope = sources.slope(u, self.source, t, states)
            damping = np.maximum(self._damping[1], -slope)
            self.growth += max(float(slope.max()), 0.0)
            falls, self.stiffness = add(falls, damping), add(self.stiffness, np.maximum(damping, slope))
        self.rate = add(self._wave_rate, falls)

    def prescribed_flux_rate(self, u: Floats, influx: Floats | None) -> Floats:
        """The rate of change of u from influxes and from what crosses the region interfaces."""
        if influx is None and not self.interfaces:
            return NONE
        blocks, across = self.layout.blocks, np.zeros(len(self.layout.faces))
        if influx is not None:
            across[blocks.outer] = -influx
        if self.interfaces:
            across[self.interface_faces] = self.interfaces.flux(
                u[blocks.left[self.interface_faces]], u[blocks.right[self.interface_faces]]
            )
        return -self.layout.divergence(across) * self.inverse_mass

    def speeds(self, flux: NormalFlux) -> tuple[Floats, Floats]:
        """The greatest slope of the outward flux in a cell's own state, behind and ahead of each face."""
        least, most = flux.slope_bounds()
        if self.rule == "rusanov":
            fastest = np.maximum(most, -least)
            least, most = (least - fastest) / 2, (most + fastest) / 2
        if self.interfaces:
            least, most = least.copy(), most.copy()
            behind, ahead = self.interfaces.near
            least[self.interface_faces], most[self.interface_faces] = (
                ahead.slope_bounds()[0],
                behind.slope_bounds()[1],
            )
        return np.maximum(most, 0), np.maximum(-least, 0)

    def _measure(self, flux: NormalFlux, t: float) -> None:
        """Find the drift of constant states, and the sup over u of the sum of (outward F')^+."""
        layout, inverse = self.layout, self.inverse_mass
        if len(flux.face_params):
            probes = np.linspace(flux.lo, flux.hi, 17)
            self.drift = np.empty((0, 0))
            self.drifts = any(self._net(flux.value(k)).any() for k in probes)
            excess = np.max([np.abs(self._net(flux.slope(k))) for k in probes], axis=0) * 1.25
        else:
            drift = np.array([self._net(w) for w in flux.weights])
            self.drifts = bool(drift.any())
            self.drift = drift * inverse if self.drifts else np.empty((0, 0))
            excess = np.abs(flux.analysis.slopes).max(axis=1) @ np.abs(drift) if self.drifts else 0.0
        self._dilation = NONE
        if not self.problem.conservative and self.drifts:
            inflow = self.boundary.fluxes.at(t, (flux.lo, flux.hi)).weights[0] * self.boundary.influx_mask
            self._dilation = self.drift[0] + np.bincount(layout.outer_cells, inflow, len(inverse)) * inverse
        self.max_principle &= not (self.drifts and self.problem.conservative)

        if flux.analysis.shared and RULES[self.rule] != VISCOUS and not self.interfaces:
            forward, backward = np.maximum(flux.weights[0], 0), np.maximum(-flux.weights[0], 0)
            least, most = flux.analysis.slopes[0]
            total = layout.total(forward, backward) * max(most, 0.0)
            if least < 0:
                np.maximum(total, layout.total(backward, forward) * -least, out=total)
        else:
            total = layout.total(*self.speeds(flux))
            fastest = self._fastest(flux)
            # The sum of F'^+ is half that of |F'| and of F'.
            balanced = (layout.total(fastest, fastest) + excess) / 2
            if self.interfaces:
                at_seams = np.zeros((2, len(fastest)))
                at_seams[:, self.interface_faces] = np.array(self.speeds(flux))[:, self.interface_faces]
                balanced += layout.total(*at_seams)
            total = np.minimum(total, balanced)
            if self.rule == "lax-friedrichs":
                areas = self.problem.mesh.face_areas[layout.faces]
                self._perimeters = layout.total(areas, areas) / 2
                self._viscous_rate = self._perimeters * np.max(fastest / np.where(areas > 0, areas, 1))
                total = self._viscous_rate + excess / 2
        self._wave_rate = total * inverse

    def _net(self, across: Floats) -> Floats:
        """The divergence of a flow, with its round-off cleared."""
        net = self.layout.divergence(across)
        net[np.abs(net) <= 5 * ROUND_OFF * np.abs(across).max(initial=0.0)] = 0.0
        return net

    def _fastest(self, flux: NormalFlux) -> Floats:
        if flux.analysis.shared:
            return np.abs(flux.weights[0]) * np.abs(flux.analysis.slopes).max()
        least, most = flux.slope_bounds()
        return np.maximum(most, -least)

    def wave_speed(self) -> float:
        """The greatest normal speed of a wave."""
        areas = self.problem.mesh.face_areas[self.layout.faces]
        return float(np.max(self._fastest(self.flux) / np.where(areas > 0, areas, 1)))

    def tables(self, dt: float) -> FluxTables:
        """The numerical flux for a step of dt."""
        tables = self.flux.tables
        if self.rule == "godunov":
            return tables
        viscosity = self._fastest(self.flux)
        if self.rule == "lax-friedrichs":  # as much as the step allows: h / dt on a line
            blocks = self.layout.blocks
            allowed = ((1 / dt - self.rate) * self.mass + self._viscous_rate) / self._perimeters
            areas = self.problem.mesh.face_areas[self.layout.faces]
            viscosity = areas * np.minimum(allowed[blocks.left], allowed[blocks.right]) * (viscosity > 0)
        return tables._replace(rule=RULES[self.rule], viscosity=viscosity)

    def bound(self, state: float, edge: float, side: int, t: float, influx: Floats | None) -> float | None:
        """The nearest value from `state` to `edge` that no solution crosses towards `side` (1 is up)."""
        if self.max_principle:
            return state
        stops = sorted({side * k for k in self.flux.zeros() if side * state < side * k <= side * edge})
        candidates = [state, *(side * k for k in stops[:4])]
        return next((k for k in candidates if self._holds_back(k, side, t, influx)), None)

    def _holds_back(self, state: float, side: int, t: float, influx: Floats | None) -> bool:
        """Whether the constant `state` moves towards `side` in no cell."""
        u = np.full(len(self.mass), state)
        values = self.flux.value(state)
        parts = [
            -self.layout.divergence(values) * self.inverse_mass,
            self.prescribed_flux_rate(u, influx),
            self.sources.value(u, t) if self.sources.present else NONE,
            self.gain * state,
        ]
        noise = 1e-11 * np.abs(values).max(initial=0.0) * self.inverse_mass + 1e-13 * abs(state) * self.rate
        return bool((side * add(*parts) <= noise).all())


def add(*arrays: Floats) -> Floats:
    """The sum of arrays, of which the empty ones stand for zero."""
    present = [array for array in arrays if len(array)]
    return sum(present[1:], present[0]) if present else NONE
