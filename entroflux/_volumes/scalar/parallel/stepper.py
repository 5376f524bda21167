"""The steppers of all ranks as one: whatever the time loop asks, every rank gets the same answer."""

from collections.abc import Callable

import numpy as np

from ...._core.errors import InputError
from ...._core.types import Floats
from ...._flux.scalar.state_range import Interval
from ..boundary import BoundaryState
from ..stepper import Stepper, StepResult, reciprocal
from .levels import Levels
from .slab import Slab
from .stretch import Stretch


class SplitStepper(Stepper):
    """`share` steps this rank's cells. Arrays hold its halo too, which is up to date between steps."""

    def __init__(self, share: Slab | Stretch | Levels) -> None:
        self.share, self.comm = share, share.halo.comm
        self.name, self.order, self.cfl, self.varies = share.name, share.order, share.cfl, share.varies
        self.cells, self.outer_cells, self.boundary = share.cells, share.outer_cells, share.boundary
        self.flux_varies, self.substeps = share.flux_varies, share.substeps
        self._states: Interval | None = None

    def prepare(self, u: Floats, t: float, states: Interval, outside: BoundaryState, epoch: float) -> None:
        share = self.share
        if isinstance(share, Slab):  # its limit depends on the states alone
            share.prepare(u, t, states, outside, epoch)
            self.limit = share.limit
            return
        if states == self._states and not (self.varies or self.boundary.varies):
            share.prepare(u, t, states, outside, epoch)
            share.convex = self.convex
            return
        operator, self._states = share.operator, None

        def measure() -> tuple[float, ...]:
            share.prepare(u, t, states, outside, epoch)
            speed = share.wave_speed() if operator.rule == "lax-friedrichs" else 0.0
            return -share.limit, share.growth, not share.max_principle, not share.convex, speed

        rows = self._together(measure, 5)
        limit, self.growth, is_open, bent, speed = rows.max(axis=0).tolist()
        self.limit, self.max_principle, self._states = -limit, not is_open, states
        self.convex = share.convex = not bent
        if speed:  # this scheme's viscosity is set by the fastest wave anywhere
            more = (speed - rows[self.comm.rank, -1]) * operator._perimeters * operator.inverse_mass
            self.limit = reciprocal(float(self.comm.allgather_numbers((operator.rate + more).max()).max()))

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
        mine = self.share.advance(u, out, t, dt, outside, bounds, count)
        lo, hi, added, updates = self.comm.allgather_numbers(mine.lo, mine.hi, mine.added, mine.updates).T
        self.share.halo.receive(out)
        self.taken = self.share.taken
        return StepResult(
            float(lo.min()), float(hi.max()), mine.crossed, float(added.sum()), int(updates.sum())
        )

    def bound(self, state: float, edge: float, t: float, outside: BoundaryState) -> float | None:
        share, side = self.share, 1 if edge > state else -1
        if self.max_principle or isinstance(share, Slab):
            return state

        def nearest() -> tuple[float]:
            bound = share.operator.bound(state, edge, side, t, outside.influx)
            return (np.inf if bound is None else side * bound,)

        while (furthest := float(self._together(nearest, 1).max())) < np.inf:
            if side * furthest == state:
                return state
            state = side * furthest
        return None

    def limiting_cell(self) -> int | None:
        found = self.comm.allgather((self.share.limit, self.share.limiting_cell()))
        return min(found, key=lambda pair: pair[0])[1]

    def wave_speed(self) -> float:
        return float(self.comm.allgather_numbers(self.share.wave_speed()).max())

    def table_error(self) -> float:
        return float(self.comm.allgather_numbers(self.share.table_error()).max())

    def _together(self, work: Callable[[], tuple[float, ...]], count: int) -> Floats:
        """The `count` numbers from each rank's `work`. The time loop may recover from its InputError."""
        try:
            numbers, fault = work(), None
        except InputError as error:
            numbers, fault = (0.0,) * count, error
        rows = self.comm.allgather_numbers(fault is not None, *numbers)
        if rows[:, 0].any():
            raise InputError(next(filter(None, self.comm.allgather(fault and str(fault))))) from fault
        return rows[:, 1:]
