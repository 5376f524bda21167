"""Explicit convection with diffusion that sets no limit of stability.

The convective step changes u by a. Then u_t = a / dt + div(k grad u) is solved from the old values,
so a steady balance of the two stays as it is. The predictor is told the last step's rate of
diffusion, which makes the whole of second order.
"""

from typing import NamedTuple

import numpy as np

from ...._core import Array, Floats, SolverError
from ...._flux.scalar.state_range import Interval
from ...._problems.laws import Law
from ...._results.report import Report
from ...._time.control import MAX_STEPS, MIDPOINT, OVERFLOW, Samples, Window, reciprocal
from ..boundary import BoundaryState
from ..states import StateRange, hull
from ..stepper import Limits, Stepper, StepRequest, StepResult
from .clip import clip_and_redistribute, report_clipping
from .integrate import Integrator
from .operator import BoundaryValues, diffusion_of

_MISFIT = 0.02  # the share of the flux by which a frozen k(u) may be off
_MAX_HALVINGS = 40  # of a step for a k(u): that is 1e-12 of it
_ERROR_FLOOR = 1e-4  # of the error in space of a profile with curvature (range of u) / L², for flat ones


class Memory(NamedTuple):
    """What a step hands on to the next. Arrays are in the user's order."""

    diffusive_rate: Floats  # the part of u_t that is due to diffusion
    total_rate: Floats  # u_t
    dt: float
    accurate_dt: float  # keeps the error in time, dt² u_tt, near that in space, h² u_xx
    span: float  # the widest range of u so far
    diffused: float  # the mass that diffusion has moved
    redistributed: float  # the mass that `clip_and_redistribute` has moved


class WithDiffusion(Stepper):
    """Adds the problem's diffusion to the convective steps of `inner`."""

    def __init__(self, inner: Stepper, problem: Law, t_end: float) -> None:
        diffusion = self._diffusion = diffusion_of(problem)
        self._inner, self._integrator = inner, Integrator(diffusion)
        self.traits = inner.traits._replace(forced=inner.traits.forced or diffusion.varies)
        self._ordering = inner.traits.ordering
        self._outer = diffusion.outer_position[self._ordering.faces]
        self._shortest_dt = 2 * t_end / MAX_STEPS  # accuracy never asks for steps that pass for a blow-up
        mesh, differences = diffusion.mesh, diffusion.differences
        ones = np.ones(len(mesh.face_areas))
        self._unit_conductance = differences.conductance(ones, ones) * (mesh.face_cells[:, 1] >= 0)
        total = abs(differences.divergence) @ self._unit_conductance
        self._laplacian_to_error = mesh.dim * diffusion.mass / np.where(total > 0, total, np.inf)
        self._error_floor = _ERROR_FLOOR * diffusion.mass.sum() / mesh.n_cells ** (2 / mesh.dim)
        self._last_radius: tuple[Floats, float] = np.empty(0), 0.0
        u, zero = problem.parsed.initial.on_cells(), np.zeros(mesh.n_cells)
        first_dt = reciprocal(self._radius(diffusion.conductance(u, 0.0, diffusion.boundary_values(0.0))))
        self._memory = self._pending = Memory(zero, zero, 0.0, first_dt, 0.0, 0.0, 0.0)

    def _radius(self, conductance: Floats) -> float:
        """Return a bound on the spectral radius of diffusion with this `conductance`."""
        if conductance is not self._last_radius[0]:
            self._last_radius = conductance, float(self._diffusion.decay_rates(conductance).max())
        return self._last_radius[1]

    def boundary_state(
        self, u: Floats, t: float, dt: float, states: StateRange, samples: Samples
    ) -> BoundaryState:
        bc, diffusion = self._inner.boundary_state(u, t, dt, states, samples), self._diffusion
        if diffusion.boundary_varies:  # diffusion sees the data at the ends of the step
            for values in diffusion.over_step(t, dt, samples):
                lo, hi = hull((bc.lo, bc.hi), values.dirichlet_range())
                bc = bc._replace(lo=lo, hi=hi)
        return self._with_traces(bc, u, t, dt, states) if diffusion.diffusive_mask.any() else bc

    def _with_traces(
        self, bc: BoundaryState, u: Floats, t: float, dt: float, states: StateRange
    ) -> BoundaryState:
        """Let waves that enter through a Neumann or Robin face carry the value that u has on that face."""
        diffusion, outer, faces, t = self._diffusion, self._outer, self._ordering.faces, t + dt / 2
        inside, u, values = (
            u[self._ordering.outer_cells],
            self._ordering.cells_to_mesh(u),
            diffusion.boundary_values(t),
        )
        outward_speed = self.traits.boundary.fluxes.at(t, states.analysed).slope(inside)
        enters, lo, hi = diffusion.diffusive_mask[outer] & (outward_speed < 0), bc.lo, bc.hi
        if enters.any():
            if diffusion.bends_within(*bc.step):
                values = diffusion.mean_values(*bc.step)
            if self.traits.order == 2:
                difference = diffusion.differences(u + dt / 2 * self._memory.total_rate)[faces]
                inside = difference + values.offset[faces] + np.nan_to_num(values.ambient[outer])
                inside = np.clip(inside, *states.bounds)
            factor, shift = diffusion.trace(u, t, values)
            trace = factor[outer] * inside + shift[outer]
            bc = bc._replace(data=np.where(enters, trace, bc.data))
            lo, hi = hull((lo, hi), (float(trace[enters].min()), float(trace[enters].max())))
        lo, hi = self._ordering.global_range(lo, hi)
        return bc._replace(lo=lo, hi=hi)

    def prepare(self, u: Floats, t: float, states: Interval, bc: BoundaryState, review_time: float) -> Limits:
        limits = self._inner.prepare(u, t, states, bc, review_time)
        return limits._replace(max_principle=False) if self._diffusion.diffusive_mask.any() else limits

    def barrier(self, state: float, end: float, t: float, bc: BoundaryState) -> float | None:
        reach = self._diffusion.boundary_values(t).bounds(state, state)[int(end > state)]
        return self._inner.barrier(reach, end, t, bc) if abs(reach - state) < abs(end - state) else None

    def advance(self, request: StepRequest) -> StepResult:
        memory, ordering, dt = self._memory, self._ordering, request.dt
        result = self._inner.advance(
            request._replace(other_rate=ordering.cells_from_mesh(memory.diffusive_rate))
        )
        if not (abs(result.lo) < OVERFLOW and abs(result.hi) < OVERFLOW):
            return result
        old, convected = ordering.cells_to_mesh(request.u), ordering.cells_to_mesh(request.out)
        bounds = hull(request.bounds, (result.lo, result.hi))
        if self._diffusion.bends_within(*request.bc.step):
            new, outflow, redistributed = self._diffuse_in_parts(old, convected, *request.bc.step, bounds)
        else:
            self._diffusion.window = Window(-dt / 2, dt, request.bc.step[2])
            ends = self._diffusion.over_step(*request.bc.step)
            new, outflow, redistributed = self._diffuse(
                old, convected, memory.diffusive_rate, request.t, dt, ends, bounds
            )
        request.out[:] = ordering.cells_from_mesh(new)
        lo, hi, rate = float(new.min()), float(new.max()), (new - convected) / dt
        span = max(memory.span, hi - lo, 1e-6 * max(-lo, hi))
        self._pending = Memory(
            diffusive_rate=rate,
            total_rate=(new - old) / dt,
            dt=dt,
            accurate_dt=self._next_accurate_dt(new, rate, dt, span),
            span=span,
            diffused=memory.diffused + dt * float((np.abs(rate) * self._diffusion.mass).sum()),
            redistributed=memory.redistributed + redistributed,
        )
        return result._replace(lo=lo, hi=hi, outflow=result.outflow + outflow[self._outer])

    def _diffuse_in_parts(
        self, u: Floats, convected: Floats, t: float, dt: float, samples: Samples, bounds: Interval
    ) -> tuple[Floats, Floats, float]:
        """Do as `_diffuse` on each part of a step in turn.

        Means of the data would not do: quick diffusion follows them, and ends the step at their last value.
        """
        diffusion, change, guess = self._diffusion, convected - u, self._memory.diffusive_rate
        diffusion.window, rule = Window(), MIDPOINT._replace(near_event=True)
        outflow, redistributed = np.zeros(len(diffusion.outer)), 0.0
        for middle, share in zip(samples.fractions, samples.weights, strict=True):
            part, convected = (t + dt * (middle - share / 2), dt * share), u + share * change
            start, end = diffusion.over_step(*part, rule)
            u, out, moved = self._diffuse(u, convected, guess, *part, (start, end), bounds)
            guess, bounds = (u - convected) / part[1], end.bounds(*start.bounds(*bounds))
            outflow, redistributed = outflow + out, redistributed + moved
        return u, outflow, redistributed

    def _diffuse(
        self,
        u: Floats,
        convected: Floats,
        guess: Floats,
        t: float,
        dt: float,
        ends: tuple[BoundaryValues, BoundaryValues],
        bounds: Interval,
        depth: int = 0,
    ) -> tuple[Floats, Floats, float]:
        """Return the new values, what diffused out through each exterior face, and the mass redistributed.

        Convection alone would take u to `convected`. A k(u) is frozen at the middle of the step, as the
        diffusive rate `guess` predicts it. If k then turns out otherwise, the step is halved.
        `ends` are the boundary data at the start and at the end.
        """
        diffusion, differences = self._diffusion, self._diffusion.differences
        start, end = ends
        half, middle = start.halfway(end), u
        if diffusion.nonlinear:
            known = min(u.min(), convected.min(), half.lo), max(u.max(), convected.max(), half.hi)
            middle = np.clip((u + convected + dt * guess) / 2, *known)
        conductance = diffusion.conductance(middle, t + dt / 2, half)
        difference, radius = differences(u), self._radius(conductance)
        flux, rate_change = diffusion.flux(difference, conductance, start), None
        first_rate = (convected - u) / dt + diffusion.rate(flux)
        if start is not end:
            flux_change = diffusion.flux(difference, conductance, end) - flux
            flux, rate_change = flux + flux_change / 2, diffusion.rate(flux_change)
        flux += conductance * differences(
            self._integrator.mean(conductance, radius, first_rate, rate_change, dt)
        )
        new, outflow = convected + dt * diffusion.rate(flux), dt * flux[diffusion.outer]
        kept = end.bounds(*start.bounds(*bounds))
        redistributed = clip_and_redistribute(new, convected, diffusion.mass, outflow, *kept)
        if not diffusion.nonlinear:
            return new, outflow, redistributed

        middle = (u + new) / 2
        found, size = (
            diffusion.conductance(middle, t + dt / 2, half),
            np.abs(differences(middle) + half.offset),
        )
        fits = (np.abs(found - conductance) * size).sum() <= _MISFIT * (found * size).sum()
        if fits or dt * max(radius, self._radius(found)) <= 1:
            return new, outflow, redistributed
        if depth == _MAX_HALVINGS:
            raise SolverError(
                f"The diffusion changes too fast with u at t = {t:.6g}, even over a step of {dt:.3g}. "
                "Check that it stays finite."
            )
        shift, diffusion.window = (convected - u) / 2, Window()
        v, outflow, redistributed = self._diffuse(
            u, u + shift, guess, t, dt / 2, (start, half), bounds, depth + 1
        )
        guess = (v - u - shift) / (dt / 2)
        new, more_out, more_moved = self._diffuse(
            v, v + shift, guess, t + dt / 2, dt / 2, (half, end), bounds, depth + 1
        )
        return new, outflow + more_out, redistributed + more_moved

    def _next_accurate_dt(self, u: Floats, rate: Floats, dt: float, span: float) -> float:
        """Return the next accurate step. It changes by powers of 2, so that factorisations are used again."""
        memory, differences, present = self._memory, self._diffusion.differences, self._memory.accurate_dt
        explicit_dt = reciprocal(self._last_radius[1])  # no shorter step is needed
        if present == np.inf:  # nothing has diffused so far
            return explicit_dt
        if explicit_dt > 2 * dt or not memory.dt:
            return max(present, min(explicit_dt, 2 * present))
        laplacian = differences.divergence @ (self._unit_conductance * differences(u))
        space_error = (np.abs(laplacian) * self._laplacian_to_error).sum() + self._error_floor * span
        u_tt = (np.abs(rate - memory.diffusive_rate) * self._diffusion.mass).sum() * 2 / (dt + memory.dt)
        wanted = max(np.sqrt(space_error / u_tt) if u_tt else np.inf, explicit_dt)
        if wanted < present:
            return float(present * 2.0 ** np.floor(np.log2(wanted / present)))
        return present * (2 if min(wanted, 8 * dt) >= 2 * present else 1)  # a short step proves little

    def accurate_dt(self) -> float:
        return max(self._memory.accurate_dt, self._shortest_dt)

    def wave_speed(self) -> float:
        return self._inner.wave_speed()

    def table_error(self) -> float:
        return self._inner.table_error()

    def limiting_cell(self) -> int | None:
        return self._inner.limiting_cell()

    def accept(self) -> None:
        self._memory = self._pending

    def report(self, report: Report) -> Report:
        return report_clipping(report, self._memory.redistributed, self._memory.diffused)

    def state(self) -> dict[str, Array]:
        return {"diffusion_rates": np.array(self._memory[:2]), "diffusion": np.array(self._memory[2:])}

    def restore(self, state: dict[str, Array]) -> None:
        self._memory = Memory(*state["diffusion_rates"], *state["diffusion"].tolist())
