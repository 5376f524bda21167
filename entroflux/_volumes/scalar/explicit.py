"""The explicit time loop. It makes each step stable for every state that the step meets.

Wave speeds are bounded over a range that holds the old values, the boundary data during the step and
the new values. If the new values leave that range, the range is widened and the step is taken again.
"""

import time

import numpy as np

from ..._core import Array, Floats, InputError, SolverError, format_point
from ..._flux.scalar.state_range import Interval, widen
from ..._problems.laws import Law
from ..._results.report import Report
from ..._time.control import OVERFLOW, ROUND_OFF, Step, StepControl, reciprocal
from .boundary import SAMPLES_IN_RUN, BoundaryState
from .exhaustion import find_end
from .run import LawRun
from .states import StateRange, domain_limits, find_domain_limits, hull
from .stepper import MAX_GROWTH, Limits, Stepper, StepRequest, StepResult

_REVIEW_EVERY = 32  # steps between checks of whether the range has shrunk; each may cost an analysis
_NARROWEST = 1e-4  # of the run's whole range: narrowing further would not lengthen the steps that matter
_RETRY_SHARE = 1 / 8  # the shortest retry of a failed step, whose wild states say little about the limit
_SLACK = 1.2  # a step may be this many times the automatic one, since that was predicted a step before
_SLOW = 1 / 4  # a varying flux whose Courant number is below this share of cfl may be passing through 0


class _StepFailed(Exception):
    """A step led to states that cannot be used. A shorter one may not."""


class ExplicitRun(LawRun):
    """Explicit steps by `stepper`, with lengths from `control`.

    Attributes
    ----------
    u_range : the least and the greatest present value.
    state_range : the states for which the stepper is prepared.
    limits : what the stepper found when it was last prepared.
    """

    limits: Limits
    advice = 'Long steps need scheme="implicit-godunov".'

    def __init__(self, problem: Law, stepper: Stepper, control: StepControl, scheme: str) -> None:
        traits = self.traits = stepper.traits
        super().__init__(problem, traits.ordering, traits.boundary, control.t_end)
        self.stepper, self.control, self._scheme = stepper, control, scheme
        self.cfl = control.cfl or traits.default_cfl
        if traits.forced or self.boundary.varies or self.boundary.has_influx:
            control.follow_data(problem)
        self._domain_limits = domain_limits(problem)
        self._source_ends = [-np.inf, np.inf]
        self._searched = [np.nan, np.nan]  # the bounds up to which such ends were last sought
        self._new = np.empty_like(self.u)
        self._accepted, self._wave_speed = 0, 0.0
        self._wave_speed_for: Interval | None = None
        self.start_from(self.u)
        if control.dt:
            control.require_progress(0.0, control.dt)
            self._require_stable(min(control.dt, control.t_end))

    def start_from(self, u: Floats) -> None:
        """Start afresh from the values u, which are in the stepper's order."""
        self.u, self._review_time = u, self.t
        self.u_range = self.ordering.global_range(float(u.min()), float(u.max()))
        self.state_range = StateRange(self.u_range, self.u_range)
        bc = self._boundary_state(0.0)
        self._prepare_exactly(hull(self.u_range, (bc.lo, bc.hi)), 0.0, bc)
        self._next_dt = self._automatic_dt()

    def step(self, until: float) -> None:
        started = time.perf_counter()
        if self._accepted % _REVIEW_EVERY == 0 and self._accepted:
            self._review_range()
        wanted, step, bc, result = self._find_step(self.control.next_stop(self.t, until))
        self.stepper.accept()
        self._accepted += 1
        if self.state_range.analysed != self._wave_speed_for or self.traits.flux_varies:
            self._wave_speed_for = self.state_range.analysed
            self._wave_speed = max(self._wave_speed, self.stepper.wave_speed())
        if self.entropy:
            self.entropy.add(self.u, self._new, bc, step.dt)
        self.record_step(bc, result, step.dt, step.dt / self.limits.stable_dt)
        self.u, self._new = self._new, self.u
        self.t, self.u_range = step.end, (result.lo, result.hi)
        self.check_now_and_then(self._accepted)
        # A flux that varies may be passing through zero, so its steps at most double.
        self._next_dt = min(self._automatic_dt(), 2 * wanted if self.traits.flux_varies else np.inf)
        self.seconds += time.perf_counter() - started

    def _review_range(self) -> None:
        """Narrow the range of states if the solution has shrunk, and if the CFL limit sets the step."""
        self._review_time = self.t
        if self.cfl * self.limits.stable_dt < self.control.longest:
            least_width = _NARROWEST * float(np.ptp(self.diagnostics.balance.range))
            self.state_range = self.state_range.narrowed(self.u_range, least_width)

    def _find_step(self, until: float) -> tuple[float, Step, BoundaryState, StepResult]:
        """Try ever shorter steps until one stands. Return the length wanted, the step, and its results."""
        control, state_range, failure = self.control, self.state_range, ""
        wanted = control.dt or self._next_dt
        while True:
            try:
                control.require_progress(self.t, wanted)
            except (InputError, SolverError) as error:
                if failure or isinstance(error, SolverError):
                    raise self._cannot_go_on(failure or str(error)) from None
                raise
            step = control.next_step(self.t, wanted, until)
            bc = self._boundary_state(step.dt)
            try:
                if result := self._try_step(step.dt, bc):
                    return wanted, step, bc, result
                wanted, failure = max(self._automatic_dt(), _RETRY_SHARE * step.dt), ""
            except _StepFailed as error:
                if control.dt:
                    raise self._cannot_go_on(str(error)) from None
                wanted, failure = _RETRY_SHARE * step.dt, str(error)
            self.state_range = state_range  # forget the states that only a step too long would meet

    def _try_step(self, dt: float, bc: BoundaryState) -> StepResult | None:
        """Try one step of length dt. Return its result, or None if an automatic dt is too long."""
        needed, result = hull(self.u_range, (bc.lo, bc.hi)), None
        if not self._prepare_for(needed, dt, bc, is_first=True) or self._speeds_up(dt, bc):
            return None
        # At order 2 the old range may have held back the predictor, so a wider one is tried once.
        for _ in range(self.traits.order):
            result = self._advance(dt, bc)
            if self._passes_source_end(result, needed, self.t + dt / 2):
                result = self._advance(dt, bc)
            if not (abs(result.lo) < OVERFLOW and abs(result.hi) < OVERFLOW):
                raise _StepFailed("The values overflow. If the solution blows up, stop sooner.")
            if self.state_range.holds((result.lo, result.hi)):
                break
            needed = hull(needed, (result.lo, result.hi))
            if not self._prepare_for(needed, dt, bc, is_first=False):
                return None
        return result

    def _advance(self, dt: float, bc: BoundaryState) -> StepResult:
        """Let the stepper write the new values."""
        bounds, (lower, upper) = self.state_range.bounds, self._source_ends
        # The predictor must not take the states on the faces past the source's ends either.
        lo, hi = hull(hull(self.u_range, (bc.lo, bc.hi)), (lower, upper))
        bounds = max(bounds[0], lo), min(bounds[1], hi)
        return self.stepper.advance(
            StepRequest(
                self.u, self._new, self.t, dt, bc, bounds, self.limits.cap, self.steps, (lower, upper)
            )
        )

    def _passes_source_end(self, result: StepResult, old: Interval, t: float) -> bool:
        """Tell whether a step has passed a state at which the source stops, and keep that state if so."""
        if self.problem.parsed.source.is_zero or not (
            abs(result.lo) < OVERFLOW and abs(result.hi) < OVERFLOW
        ):
            return False
        found = False
        for k, (side, reached) in enumerate([(-1, result.lo), (1, result.hi)]):
            bound = self.state_range.bounds[k]
            if side * (reached - bound) <= 0:  # the margin of the range is searched once, when u enters it
                if side * (reached - old[k]) <= 0 or bound == self._searched[k]:
                    continue
                reached = self._searched[k] = bound
            end = find_end(self.problem, t, side, old, reached)
            if end is not None and end != self._source_ends[k]:
                self._source_ends[k], found = end, True
                self._domain_limits.append(end)
        return found

    def _prepare_for(self, needed: Interval, dt: float, bc: BoundaryState, is_first: bool) -> bool:
        """Prepare the stepper for the states `needed`, and tell whether dt is short enough for them."""
        try:
            if self.state_range.holds(needed):
                self.state_range = self.state_range.including(needed)
                self._prepare(dt, bc)
            else:
                self._widen(needed, dt, bc)
        except InputError as error:
            if is_first and self.state_range.holds(needed):  # the fault is in the data, not in new states
                raise
            cause = "Sources, walls or compression drive u to where the problem is not defined."
            raise _StepFailed(f"{cause} {error}") from None
        stable_dt = self.limits.stable_dt * (1 + ROUND_OFF)
        if not self.control.dt:
            return dt <= min(_SLACK * self._automatic_dt(), max(self.cfl, 1.0) * stable_dt * (1 + ROUND_OFF))
        if dt > stable_dt and not self.control.unsafe:  # the margin of the range must not cost the step
            self._prepare_exactly(needed, dt, bc)
            self._require_stable(dt)
        return True

    def _speeds_up(self, dt: float, bc: BoundaryState) -> bool:
        """Tell whether a flux that is slow in mid-step is too fast at the end, and leave that limit if so."""
        if self.control.dt or not self.traits.flux_varies or dt > _SLOW * self.cfl * self.limits.stable_dt:
            return False
        self._prepare(2 * dt, bc)
        if dt > 2 * self.cfl * self.limits.stable_dt:
            return True
        self._prepare(dt, bc)
        return False

    def _widen(self, needed: Interval, dt: float, bc: BoundaryState) -> None:
        """Prepare for a wider range that holds `needed`, and move the limiter's bounds out to barriers."""
        old, t = self.state_range, self.t + dt / 2
        tight, margins = old.plan_widening(needed, both=not self.limits.max_principle)

        def cover(states: Interval) -> None:
            try:
                self.limits = self.stepper.prepare(self.u, t, states, bc, self._review_time)
            except InputError:
                self._domain_limits += find_domain_limits(self.problem, t, hull(old.analysed, tight), states)
                raise

        analysed = widen(old.analysed, tight, cover, margins, self._domain_limits)
        reached, bounds = StateRange(analysed, analysed).clip(needed), list(old.bounds)
        for side, (state, end) in enumerate(zip(reached, analysed, strict=True)):
            if end != old.analysed[side]:
                barrier = state if state == end else self.stepper.barrier(state, end, t, bc)
                bounds[side] = end if barrier is None else barrier
        self.state_range = StateRange(analysed, hull((bounds[0], bounds[1]), reached))

    def _prepare(self, dt: float, bc: BoundaryState) -> None:
        """Prepare the stepper for a step of length dt within the present range of states."""
        states = self.state_range.analysed
        self.limits = self.stepper.prepare(self.u, self.t + dt / 2, states, bc, self._review_time)

    def _prepare_exactly(self, states: Interval, dt: float, bc: BoundaryState) -> None:
        """Prepare the stepper for just these `states`, without a margin."""
        self.state_range = StateRange(states, states)
        self._prepare(dt, bc)

    def _boundary_state(self, dt: float) -> BoundaryState:
        """Return the boundary during a step. Data in time are averaged over a long automatic step."""
        samples = self.control.samples(self.t, dt, np.inf if self.control.dt else self.t_end / SAMPLES_IN_RUN)
        bc = self.stepper.boundary_state(self.u, self.t, dt, self.state_range, samples)
        return bc._replace(step=(self.t, dt, samples)) if self.traits.substeps > 1 else bc

    def _automatic_dt(self) -> float:
        """Return the step for the limits at hand."""
        growth_dt = MAX_GROWTH * reciprocal(self.limits.growth)
        return self.control.choose(self.limits.stable_dt, self.cfl, growth_dt, self.stepper.accurate_dt())

    def _require_stable(self, dt: float) -> None:
        """Refuse a fixed step that is past the CFL limit, naming the states and the cell that set it."""
        if dt > self.limits.stable_dt * (1 + ROUND_OFF):
            cell, (lo, hi) = self.stepper.limiting_cell(), self.state_range.analysed
            detail = f", for u from {lo:.6g} to {hi:.6g}"
            if cell is not None:
                detail += f", set by cell {cell} at {format_point(self.problem.mesh.cell_centers[cell])}"
            self.control.require_stable(self.t, dt, self.limits.stable_dt, detail, self.advice)

    def _cannot_go_on(self, reason: str) -> SolverError:
        """Return the error for a run that is stuck, which shows where u is largest."""
        u = self.fields()["u"]
        cell = int(np.abs(u).argmax())
        return SolverError(
            f"The run cannot go past t = {self.t:.6g}, where u = {u[cell]:.6g} at "
            f"{format_point(self.problem.mesh.cell_centers[cell])}. {reason}"
        )

    def report(self) -> Report:
        method = self.method_entries(
            self._scheme, self.traits.order, self.traits.path, self.stepper.table_error(), self._wave_speed
        )
        return self.stepper.report(self.make_report(method, self.limits.max_principle, explicit=True))

    def state(self) -> dict[str, Array]:
        own = {
            "coverage": np.array([*self.state_range, self.u_range]),
            "source_ends": np.array(self._source_ends),
            "control": np.array([self._review_time, self._next_dt, self._accepted, self._wave_speed]),
        }
        return super().state() | self.stepper.state() | own

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.stepper.restore(state)
        self._review_time, self._next_dt, accepted, self._wave_speed = state["control"].tolist()
        analysed, bounds, self.u_range = map(tuple, state["coverage"].tolist())
        self._source_ends = state["source_ends"].tolist()
        self._domain_limits += filter(np.isfinite, self._source_ends)
        self._accepted, self.state_range = int(accepted), StateRange(analysed, bounds)
        self._prepare(0.0, self._boundary_state(0.0))
