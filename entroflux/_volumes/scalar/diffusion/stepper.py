"""Explicit convection with diffusion that sets no limit of stability.

The convective step changes u by a. Then u_t = a / dt + div(k grad u) is solved from the old values,
so a steady balance of the two stays as it is. The predictor is told the last step's rate of
diffusion, which makes the whole of second order.
"""

from typing import NamedTuple

import numpy as np

from ...._core.errors import SolverError
from ...._core.types import Array, Floats
from ...._flux.scalar.state_range import Interval
from ..boundary import BoundaryState
from ..operator import SpatialOperator
from ..stepper import StepResult, reciprocal
from ..unstructured import MeshStepper
from .clip import clip_and_redistribute
from .integrate import Integrator
from .operator import diffusion_of

_MISFIT = 0.02  # the share of the flux by which a frozen k(u) may be off
_MOST_HALVINGS = 40


class Memory(NamedTuple):
    """What a step hands on to the next. Arrays are in the user's order."""

    rate: Floats  # of u, by diffusion
    whole: Floats  # of u
    dt: float
    pace: float  # the longest step that is accurate
    span: float  # the widest range of u so far
    diffused: float  # the mass that diffusion has moved
    repaired: float  # the mass that `clip_and_redistribute` has moved


class DiffusiveStepper(MeshStepper):
    """`memory.pace` keeps the error in time, dt² u_tt, near that in space, h² u_xx."""

    def __init__(self, operator: SpatialOperator, order: int) -> None:
        super().__init__(operator, order)
        diffusion = self.diffusion = diffusion_of(operator.problem)
        self.varies |= diffusion.varies
        self._integrator, self._rank = Integrator(diffusion), self.layout.position[:-1]
        mesh, differences = diffusion.mesh, diffusion.differences
        ones = np.ones(len(mesh.face_areas))
        self._unit = differences.conductance(ones, ones) * (mesh.face_cells[:, 1] >= 0)
        total = abs(differences.net) @ self._unit
        self._bend = mesh.dim * diffusion.mass / np.where(total > 0, total, np.inf)
        self._floor = 1e-4 * diffusion.mass.sum() / mesh.n_cells ** (2 / mesh.dim)
        self._frozen: tuple[Floats, float] = np.empty(0), 0.0
        u, zero = operator.problem.parsed.initial.on_cells(), np.zeros(mesh.n_cells)
        pace = reciprocal(self._fastest(diffusion.conductance(u, 0.0, diffusion.boundary_values(0.0))))
        self.memory = self._pending = Memory(zero, zero, 0.0, pace, 0.0, 0.0, 0.0)

    def _fastest(self, conductance: Floats) -> float:
        if conductance is not self._frozen[0]:
            self._frozen = conductance, float(self.diffusion.fastest(conductance).max())
        return self._frozen[1]

    def prepare(self, u: Floats, t: float, states: Interval, outside: BoundaryState, epoch: float) -> None:
        super().prepare(u, t, states, outside, epoch)
        self.max_principle = self.max_principle and not self.diffusion.diffusive_mask.any()

    def bound(self, state: float, edge: float, t: float, outside: BoundaryState) -> float | None:
        data = self.diffusion.boundary_values(t)
        side = int(edge > state)
        reach = data.bounds(state, state)[side]
        return super().bound(reach, edge, t, outside) if abs(reach - state) < abs(edge - state) else None

    def advance(
        self,
        u: Floats,
        out: Floats,
        t: float,
        dt: float,
        outside: BoundaryState,
        bounds: Interval,
        count: int,
    ) -> StepResult:
        memory, diffusion, cells = self.memory, self.diffusion, self.layout.cells
        self.trend = memory.rate[cells]
        result = super().advance(u, out, t, dt, outside, bounds, count)
        if not max(abs(result.lo), abs(result.hi)) < 1e150 or result.lo != result.lo:
            return result
        old, carried = u[self._rank], out[self._rank]
        bounds = min(bounds[0], result.lo), max(bounds[1], result.hi)
        new, crossed, repaired = self._diffuse(old, carried, memory.rate, t, dt, bounds)
        out[:] = new[cells]
        lo, hi, rate = float(new.min()), float(new.max()), (new - carried) / dt
        span = max(memory.span, hi - lo, 1e-6 * max(-lo, hi))
        moved = memory.diffused + dt * float((np.abs(rate) * diffusion.mass).sum())
        pace = self._pace(new, rate, dt, span)
        self._pending = Memory(rate, (new - old) / dt, dt, pace, span, moved, memory.repaired + repaired)
        crossed = result.crossed + crossed[diffusion.outer_position[self.boundary.faces]]
        return result._replace(lo=lo, hi=hi, crossed=crossed)

    def _diffuse(
        self, u: Floats, carried: Floats, guess: Floats, t: float, dt: float, bounds: Interval, depth: int = 0
    ) -> tuple[Floats, Floats, float]:
        """The new values, what left through the boundary and what was repaired.

        Convection alone would take u to `carried`. A k(u) is frozen at the middle of the step, as
        the rate `guess` predicts it; if it then turns out otherwise, the step is halved.
        """
        diffusion, differences = self.diffusion, self.diffusion.differences
        start, end = diffusion.boundary_values(t), diffusion.boundary_values(t + dt)
        half, middle = start.halfway(end), u
        if diffusion.nonlinear:
            known = min(u.min(), carried.min(), half.lo), max(u.max(), carried.max(), half.hi)
            middle = np.clip((u + carried + dt * guess) / 2, *known)
        conductance = diffusion.conductance(middle, t + dt / 2, half)
        difference, fastest = differences(u), self._fastest(conductance)
        flux, change = diffusion.flux(difference, conductance, start), None
        first = (carried - u) / dt + diffusion.rate(flux)
        if start is not end:
            growth = diffusion.flux(difference, conductance, end) - flux
            flux, change = flux + growth / 2, diffusion.rate(growth)
        flux += conductance * differences(self._integrator.mean(conductance, fastest, first, change, dt))
        new, crossed = carried + dt * diffusion.rate(flux), dt * flux[diffusion.outer]
        repaired = clip_and_redistribute(
            new, carried, diffusion.mass, crossed, *end.bounds(*start.bounds(*bounds))
        )
        if not diffusion.nonlinear:
            return new, crossed, repaired

        middle = (u + new) / 2
        found, fall = (
            diffusion.conductance(middle, t + dt / 2, half),
            np.abs(differences(middle) + half.offset),
        )
        fits = (np.abs(found - conductance) * fall).sum() <= _MISFIT * (found * fall).sum()
        if fits or dt * max(fastest, self._fastest(found)) <= 1:
            return new, crossed, repaired
        if depth == _MOST_HALVINGS:
            raise SolverError(
                f"The diffusion changes too fast with u at t = {t:.6g}, even over a step of {dt:.3g}. "
                "Check that it stays finite."
            )
        shift = (carried - u) / 2
        v, crossed, repaired = self._diffuse(u, u + shift, guess, t, dt / 2, bounds, depth + 1)
        guess = (v - u - shift) / (dt / 2)
        new, more, mended = self._diffuse(v, v + shift, guess, t + dt / 2, dt / 2, bounds, depth + 1)
        return new, crossed + more, repaired + mended

    def _pace(self, u: Floats, rate: Floats, dt: float, span: float) -> float:
        """The next step. It changes by powers of 2, so that factors can be used again."""
        memory, differences, shortest = self.memory, self.diffusion.differences, reciprocal(self._frozen[1])
        if memory.pace == np.inf:  # nothing has diffused so far
            return shortest
        if shortest > 2 * dt or not memory.dt:
            return max(memory.pace, min(shortest, 2 * memory.pace))
        in_space = (
            np.abs(differences.net @ (self._unit * differences(u))) * self._bend
        ).sum() + self._floor * span
        in_time = (np.abs(rate - memory.rate) * self.diffusion.mass).sum() * 2 / (dt + memory.dt)
        wanted = max(np.sqrt(in_space / in_time) if in_time else np.inf, shortest)
        if wanted >= memory.pace:
            return memory.pace * (2 if min(wanted, 8 * dt) >= 2 * memory.pace else 1)
        return float(memory.pace * 2.0 ** np.floor(np.log2(wanted / memory.pace)))

    def accept(self) -> None:
        super().accept()
        self.memory = self._pending

    def state(self) -> dict[str, Array]:
        own = {"diffusion_rates": np.array(self.memory[:2]), "diffusion": np.array(self.memory[2:])}
        return super().state() | own

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.memory = Memory(*state["diffusion_rates"], *state["diffusion"].tolist())
