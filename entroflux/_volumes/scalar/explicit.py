"""The explicit time loop: it chooses each step so that it is safe for every state that the step meets."""

import math
import time

import numpy as np

from ..._core.errors import InputError, SolverError, format_point
from ..._core.types import Array, Floats
from ..._flux.scalar.state_range import Interval
from ..._problems.laws import Law
from ..._time.events import TimeEvents
from .boundary import BoundaryState
from .run import LawRun, flux_entry
from .states import StateRange, domain_ends, domain_limits
from .stepper import GROWTH, LEAST_STEPS, Stepper, StepResult, reciprocal

_REVIEW = 32  # steps between looks at whether the range has shrunk
_LOOKS = 1024  # at boundary data and sources that vary, at the least, in a run
_MOST_STEPS = 1e9
_STOP_SOONER = "If the solution blows up, stop sooner."


class ExplicitRun(LawRun):
    """Steps of the fixed size `dt`, or else of `cfl` times the stability limit.

    Wave speeds are bounded over a range that holds the old values, the boundary data during the
    step and the new values. If the new ones leave the range, it is widened and the step taken again.
    """

    def __init__(
        self,
        problem: Law,
        stepper: Stepper,
        t_end: float,
        scheme: str = "godunov",
        dt: float | None = None,
        cfl: float | None = None,
        unsafe: bool = False,
    ) -> None:
        super().__init__(problem, stepper.cells, stepper.boundary, t_end)
        self.stepper, self.scheme, self.dt, self.unsafe = stepper, scheme, dt, unsafe
        stepper.cfl = self.cfl = cfl or stepper.cfl
        forced = stepper.varies or self.boundary.varies or self.boundary.has_influx
        self.longest = t_end / LEAST_STEPS if forced else np.inf
        self._events = TimeEvents(problem, t_end) if forced and not dt else None
        self.longest = min(self.longest, self._events.longest if self._events else np.inf)
        self._domain_limits = domain_limits(problem)
        self._new = np.empty_like(self.u)
        self._cycles, self._fastest = 0, 0.0
        self._surveyed: Interval | None = None
        self.load(self.u)
        if dt and not self._allows(min(dt, t_end)):
            raise InputError(self._too_long(dt))

    def load(self, u: Floats) -> None:
        """Start afresh from the values u, in the stepper's order."""
        self.u, self._epoch = u, self.t
        self.extent = self._range(u)
        self.state_range = StateRange.exactly(*self.extent)
        outside = self._outside(0.0)
        self.state_range = StateRange.exactly(
            min(self.extent[0], outside.lo), max(self.extent[1], outside.hi)
        )
        self._prepare(0.0, outside)
        self._next = self._automatic()

    def step(self, until: float) -> None:
        started = time.perf_counter()
        if self._events:
            until = self._events.next_before(self.t, until)
        if self._cycles % _REVIEW == 0 and self._cycles:
            self._epoch = self.t
            if self.cfl * self.stepper.limit < self.longest:
                self.state_range = self.state_range.tightened(
                    *self.extent, 1e-4 * float(np.ptp(self.balance.range))
                )
        wanted, state_range, fault = self.dt or self._next, self.state_range, None
        while True:
            lands = until - self.t <= wanted * (1 + 1e-9)
            dt = until - self.t if lands else wanted
            if (not self.dt and wanted * _MOST_STEPS < self.t_end - self.t) or self.t + dt == self.t:
                raise self._blow_up(fault or f"The stable step has shrunk to {wanted:.3g}. {_STOP_SOONER}")
            outside = self._outside(dt)
            result, fault = self._attempt(dt, outside)
            if result:
                break
            if self.dt:
                raise self._blow_up(fault) if fault else SolverError(self._too_long(dt))
            # A step that is too long meets states that a proper one never would, so they are forgotten.
            wanted, self.state_range = dt / 8 if fault else max(self._automatic(), dt / 8), state_range
        self.stepper.accept()
        self._cycles += 1
        if self.state_range.table != self._surveyed or self.stepper.flux_varies:
            self._surveyed = self.state_range.table
            self._fastest = max(self._fastest, self.stepper.wave_speed())
        if self.entropy:
            self.entropy.add(self.u, self._new, outside, dt)
        self.record_step(outside, result, dt, dt / self.stepper.limit, self.stepper.taken)
        self.u, self._new, self.extent = self._new, self.u, result[:2]
        self.t = until if lands else self.t + dt
        # A flux that varies may be passing through zero.
        self._next = min(self._automatic(), 2 * wanted if self.stepper.flux_varies else np.inf)
        self.seconds += time.perf_counter() - started

    def _attempt(self, dt: float, outside: BoundaryState) -> tuple[StepResult | None, str | None]:
        """The outcome of a step if it is safe, or else what went wrong if it was more than its length."""
        lo, hi = min(self.extent[0], outside.lo), max(self.extent[1], outside.hi)
        result = None
        # At second order the old range may have held back the predictor, so a wider one is tried once.
        for tries in range(self.stepper.order + 1):
            try:
                self._cover(lo, hi, dt, outside)
            except InputError as error:
                if result is None and not any(self.state_range.beyond(lo, hi)):
                    raise
                return (
                    None,
                    f"Sources, walls or compression drive u to where the problem is not defined. {error}",
                )
            if self.dt and not self._allows(dt):
                self.state_range = StateRange.exactly(lo, hi)
                self._prepare(dt, outside)
            if not self._allows(dt):
                return None, None
            if tries == self.stepper.order:
                break
            if tries == 0 and self._wakes(dt, outside):
                return None, None
            result = self.stepper.advance(
                self.u, self._new, self.t, dt, outside, self.state_range.bounds, self.steps
            )
            if not (abs(result.lo) < 1e150 and abs(result.hi) < 1e150):
                return None, f"The values overflow. {_STOP_SOONER}"
            if not any(self.state_range.beyond(result.lo, result.hi)):
                break
            lo, hi = min(lo, result.lo), max(hi, result.hi)
        return result, None

    def _wakes(self, dt: float, outside: BoundaryState) -> bool:
        """Whether a flux that is slow in mid-step is fast at its end. If so, it stays prepared for that."""
        if self.dt or not self.stepper.flux_varies or 4 * dt > self.cfl * self.stepper.limit:
            return False
        self._prepare(2 * dt, outside)
        if dt > 2 * self.cfl * self.stepper.limit:
            return True
        self._prepare(dt, outside)
        return False

    def _cover(self, lo: float, hi: float, dt: float, outside: BoundaryState) -> None:
        """Prepare the stepper for states from lo to hi."""
        old, bounds = self.state_range
        if not any(self.state_range.beyond(lo, hi)):
            if lo < bounds[0] or hi > bounds[1]:
                self.state_range = StateRange(
                    old, (max(min(lo, bounds[0]), old[0]), min(max(hi, bounds[1]), old[1]))
                )
            return self._prepare(dt, outside)
        t = self.t + dt / 2
        *roomy, tight = self.state_range.wider(
            lo, hi, self._domain_limits, both=not self.stepper.max_principle
        )
        for table in (*roomy, tight):
            try:
                self.stepper.prepare(self.u, t, table, outside, self._epoch)
                break
            except InputError:
                if table is tight:
                    raise
                if ends := set(domain_ends(self.problem, t, tight, table)) - set(self._domain_limits):
                    self._domain_limits += ends
                    return self._cover(lo, hi, dt, outside)
        limits = list(bounds)
        for k, state in enumerate((max(lo, table[0]), min(hi, table[1]))):
            if table[k] != old[k]:
                bound = state if state == table[k] else self.stepper.bound(state, table[k], t, outside)
                limits[k] = table[k] if bound is None else bound
        self.state_range = StateRange(
            table, (min(limits[0], max(lo, table[0])), max(limits[1], min(hi, table[1])))
        )

    def _range(self, u: Floats) -> Interval:
        return float(u.min()), float(u.max())

    def _prepare(self, dt: float, outside: BoundaryState) -> None:
        self.stepper.prepare(self.u, self.t + dt / 2, self.state_range.table, outside, self._epoch)

    def _outside(self, dt: float) -> BoundaryState:
        local, inside = self.stepper.substeps > 1, self.u[self.stepper.outer_cells]
        looks = 1 if self.dt or not dt else math.ceil(dt * _LOOKS / self.t_end)
        samples = self.stepper.substeps if local else looks
        outside = self.boundary.during(inside, self.state_range.table, self.t, dt, samples, local)
        if looks == 1 or not self.stepper.varies:
            return outside
        return outside._replace(offsets=tuple(dt * ((k + 0.5) / looks - 0.5) for k in range(looks)))

    def _automatic(self) -> float:
        return min(self.cfl * self.stepper.limit, GROWTH * reciprocal(self.stepper.growth), self.longest)

    def _allows(self, dt: float) -> bool:
        limit = self.stepper.limit * (1 + 1e-9)
        if self.dt:
            return self.unsafe or dt <= limit
        return dt <= 1.2 * self._automatic() and dt <= max(self.cfl, 1.0) * limit * (1 + 1e-9)

    def _too_long(self, dt: float) -> str:
        cell, (lo, hi) = self.stepper.limiting_cell(), self.state_range.table
        where = (
            ""
            if cell is None
            else f", set by cell {cell} at {format_point(self.problem.mesh.cell_centers[cell])}"
        )
        return (
            f"The step dt = {dt:.6g} is past the stability limit {self.stepper.limit:.6g} "
            f"at t = {self.t:.6g}, for u from {lo:.6g} to {hi:.6g}{where}. "
            'Leave dt out to have it chosen, or use scheme="implicit-godunov".'
        )

    def _blow_up(self, reason: str) -> SolverError:
        u = self.fields()["u"]
        cell = int(np.abs(u).argmax())
        return SolverError(
            f"The run cannot go past t = {self.t:.6g}, where u = {u[cell]:.6g} at "
            f"{format_point(self.problem.mesh.cell_centers[cell])}. {reason}"
        )

    def method(self) -> dict[str, object]:
        stepper = self.stepper
        return {
            "scheme": self.scheme,
            "order": stepper.order,
            "path": stepper.name,
            "flux": flux_entry(stepper.table_error()),
            "wave_speed": self._fastest,
        }

    def obeys_max_principle(self) -> bool:
        return self.stepper.max_principle

    def state(self) -> dict[str, Array]:
        own = {
            "coverage": np.array([*self.state_range, self.extent]),
            "control": np.array([self._epoch, self._next, self._cycles, self._fastest]),
        }
        return super().state() | self.stepper.state() | own

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.stepper.restore(state)
        self._epoch, self._next, cycles, self._fastest = state["control"].tolist()
        table, bounds, self.extent = map(tuple, state["coverage"].tolist())
        self._cycles, self.state_range = int(cycles), StateRange(table, bounds)
        self._prepare(0.0, self._outside(0.0))
