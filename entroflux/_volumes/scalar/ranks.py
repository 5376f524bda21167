"""The steppers of all MPI ranks as one. Every rank gets the same answers, so all take the same steps."""

from collections.abc import Callable

import numpy as np

from ..._core import Floats, Indices, InputError
from ..._core.mpi import Communicator
from ..._flux.scalar.state_range import Interval
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from ..._time.control import Samples, reciprocal
from .boundary import BoundaryState
from .interfaces import interface_positions
from .operator import SpatialOperator
from .states import StateRange
from .stepper import Cap, Limits, Stepper, StepRequest, StepResult


def sample_faces(problem: Law) -> Indices:
    """Return one face of each boundary condition, of each region's flux, and of the interfaces.

    Every rank keeps the cells of these faces. So each meets every kind of term, and chooses the same
    formulas.
    """
    faces = [patch.faces[:1] for patch in problem.parsed.patches]
    if problem.parsed.region_fluxes:
        owners = problem.mesh.face_cells[:, 0]
        faces.append(np.unique(problem.parsed.region[owners], return_index=True)[1])
        faces.append(interface_positions(problem, np.arange(len(owners)))[:1])
    return np.concatenate([np.empty(0, int), *faces])


class OnRanks(Stepper):
    """Combines the results of `inner`, which steps this rank's cells by `operator` (None on a grid).

    Cell arrays hold the halo too, which is up to date between steps.
    """

    def __init__(
        self, inner: Stepper, problem: Law, operator: SpatialOperator | None, comm: Communicator
    ) -> None:
        self._inner, self._operator, self._comm, self.traits = inner, operator, comm, inner.traits
        self._has_values = any(patch.kind is Kind.VALUE for patch in problem.parsed.patches)
        self._varies = self.traits.forced or self.traits.boundary.varies
        self._agreed_for: Interval | None = None

    def boundary_state(
        self, u: Floats, t: float, dt: float, states: StateRange, samples: Samples
    ) -> BoundaryState:
        bc = self._inner.boundary_state(u, t, dt, states, samples)
        if not self._has_values:
            return bc
        lo, hi = self.traits.ordering.global_range(bc.lo, bc.hi)
        return bc._replace(lo=lo, hi=hi)

    def prepare(self, u: Floats, t: float, states: Interval, bc: BoundaryState, review_time: float) -> Limits:
        inner, operator = self._inner, self._operator
        if operator is None:  # a grid's limits depend on the states alone
            self._own_limits = self._limits = inner.prepare(u, t, states, bc, review_time)
        elif states == self._agreed_for and not self._varies:
            inner.prepare(u, t, states, bc, review_time)
        else:
            self._agreed_for = None  # in case the ranks fail to agree
            self._limits = self._agree(lambda: inner.prepare(u, t, states, bc, review_time), operator)
            self._agreed_for = states
        return self._limits

    def _agree(self, prepare: Callable[[], Limits], operator: SpatialOperator) -> Limits:
        """Call `prepare` on every rank, and return the strictest of their limits."""

        def own_row() -> tuple[float, ...]:  # signed so that the least is the strictest
            own = self._own_limits = prepare()
            speed = operator.wave_speed() if operator.scheme == "lax-friedrichs" else 0.0
            return own.stable_dt, -own.growth, own.max_principle, *own.cap, -speed

        rows = self._allgather(own_row, 6)
        stable_dt, growth, max_principle, jump, factor, speed = rows.min(axis=0).tolist()
        if speed:  # this scheme's viscosity is set by the fastest wave anywhere
            more = (rows[self._comm.rank, -1] - speed) * operator.half_perimeters * operator.inverse_mass
            stable_dt = reciprocal(self._maximum((operator.rate + more).max()))
        return Limits(stable_dt, -growth, bool(max_principle), Cap(jump, factor))

    def advance(self, request: StepRequest) -> StepResult:
        own = self._inner.advance(request)
        lo, hi, added, updates = self._comm.allgather_numbers(own.lo, own.hi, own.added, own.updates).T
        assert self.traits.halo is not None
        self.traits.halo.receive(request.out)
        return own._replace(
            lo=float(lo.min()), hi=float(hi.max()), added=float(added.sum()), updates=int(updates.sum())
        )

    def barrier(self, state: float, end: float, t: float, bc: BoundaryState) -> float | None:
        operator, side = self._operator, 1 if end > state else -1
        if self._limits.max_principle or operator is None:
            return state

        def own_barrier() -> tuple[float]:
            barrier = operator.barrier(state, end, side, t, bc.influx)
            return (np.inf if barrier is None else side * barrier,)

        # Move on to the furthest of the ranks' barriers, until it is one on every rank.
        while (furthest := float(self._allgather(own_barrier, 1).max())) < np.inf:
            if side * furthest == state:
                return state
            state = side * furthest
        return None

    def limiting_cell(self) -> int | None:
        found = self._comm.allgather((self._own_limits.stable_dt, self._inner.limiting_cell()))
        return min(found, key=lambda pair: pair[0])[1]

    def wave_speed(self) -> float:
        return self._maximum(self._inner.wave_speed())

    def table_error(self) -> float:
        return self._maximum(self._inner.table_error())

    def _maximum(self, number: float) -> float:
        """Return the greatest `number` of any rank."""
        return float(self._comm.allgather_numbers(number).max())

    def _allgather(self, work: Callable[[], tuple[float, ...]], count: int) -> Floats:
        """Return the `count` numbers from each rank's `work`, one row a rank.

        An InputError on any rank is raised on all, since the time loop may recover from it.
        """
        try:
            numbers, error = work(), None
        except InputError as own_error:
            numbers, error = (0.0,) * count, own_error
        rows = self._comm.allgather_numbers(error is not None, *numbers)
        if rows[:, 0].any():
            raise next(filter(None, self._comm.allgather(error)))
        return rows[:, 1:]
