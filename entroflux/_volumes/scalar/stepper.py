"""The interface between the explicit time loop and the parts that take a step.

A stepper is composed of parts, from the inside out:

    update      `GridStepper` (dimension splitting) or `MeshStepper` (MUSCL-Hancock on any mesh)
    levels      a mesh's schedule: `GlobalSteps` or `LocalSteps`
    halo        the update's `Subdomain` or `GridSubdomain`, and `OnRanks` around the update
    diffusion   `WithDiffusion` around all of that
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._core import Array, Floats
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.state_range import Interval
from ..._results.report import Report
from ..._time.control import Samples
from ..parallel.halo import Halo
from ..parallel.ordering import Ordering
from .boundary import Boundary, BoundaryState
from .states import StateRange

CAP = 0.3  # C in Le Roux's cap K = C (range of u) (h / L)^(1/2); set by the tests on non-convex fluxes
MAX_GROWTH = 0.05  # the most that a source may amplify differences in an automatic step


class Traits(NamedTuple):
    """What stays the same about a stepper throughout a run."""

    path: str  # its name in the report
    order: int
    default_cfl: float
    ordering: Ordering
    boundary: Boundary
    halo: Halo | None
    substeps: int = 1  # the most steps that the smallest cells take in one step of the largest
    forced: bool = False  # whether the equation, apart from its boundary data, has a time scale of its own
    flux_varies: bool = False  # whether the flux depends on t


class Cap(NamedTuple):
    """What Le Roux's cap on the slopes needs to know of the flux."""

    jump: float  # the width of the narrowest jump that may split into several waves
    factor: float  # 1 or more, by which the cap is relaxed for a nearly convex flux; infinite if convex

    @staticmethod
    def of(flux: NormalFlux) -> "Cap":
        """Return the cap that `flux` needs."""
        return NO_CAP if flux.analysis.convex else Cap(flux.analysis.cap_range, flux.cap_factor)

    def size(self, bounds: Interval) -> float:
        """Return K / (h / L)^(1/2) for a solution within `bounds`."""
        return CAP * min(bounds[1] - bounds[0], self.jump) * self.factor if self.factor < np.inf else np.inf


NO_CAP = Cap(np.inf, np.inf)


class Limits(NamedTuple):
    """What a stepper finds for a range of states and a time."""

    stable_dt: float  # the CFL limit
    growth: float = 0.0  # the fastest relative growth from the source
    max_principle: bool = True  # whether constant states have been steady so far, so that the data bound u
    cap: Cap = NO_CAP


class StepRequest(NamedTuple):
    """One step to take. Cell arrays are in the order of the stepper's `ordering`."""

    u: Floats
    out: Floats  # where the new values go
    t: float
    dt: float
    bc: BoundaryState
    bounds: Interval  # the range that the limiter keeps to
    cap: Cap
    steps_before: int
    source_ends: Interval = (-np.inf, np.inf)  # the states past which the source takes no cell
    other_rate: Floats = np.empty(0)  # a further part of u_t for the predictor; empty for zero


class StepResult(NamedTuple):
    """What a step did."""

    lo: float  # the range of the new values
    hi: float
    outflow: Floats  # the mass that left through each exterior face
    added: float  # the mass that the source gave
    updates: int  # the number of cell values computed
    substeps: int = 1  # the steps that the smallest cells took


class Stepper(ABC):
    """A way to take one explicit step: `prepare`, then `advance`, then `accept` if the step stands."""

    traits: Traits

    @abstractmethod
    def prepare(self, u: Floats, t: float, states: Interval, bc: BoundaryState, review_time: float) -> Limits:
        """Set up for a step from u whose middle is at t, and in which the values stay within `states`.

        `review_time` is a recent time, at which a source is examined over all of `states`.
        """

    @abstractmethod
    def advance(self, request: StepRequest) -> StepResult:
        """Write the values at the end of the step to `request.out`."""

    @abstractmethod
    def wave_speed(self) -> float:
        """Return the greatest normal speed of a wave."""

    @abstractmethod
    def table_error(self) -> float:
        """Return the relative error of the flux's table, or 0 if the flux is traced."""

    def boundary_state(
        self, u: Floats, t: float, dt: float, states: StateRange, samples: Samples
    ) -> BoundaryState:
        """Return the boundary during a step from u, with its data taken at the times of `samples`."""
        traits, n = self.traits, self.traits.substeps
        if n > 1:  # automatic steps end at the events, so one sample serves each substep
            samples = Samples((np.arange(n) + 0.5) / n, np.full(n, 1 / n), samples.near_event)
        return traits.boundary.during(u[traits.ordering.outer_cells], states.analysed, t, dt, samples, n > 1)

    def barrier(self, state: float, end: float, t: float, bc: BoundaryState) -> float | None:
        """Return the nearest value from `state` to `end` that no solution crosses towards `end`, if any."""
        return state

    def accurate_dt(self) -> float:
        """Return the longest step that is accurate, apart from the limits that `prepare` gives."""
        return np.inf

    def limiting_cell(self) -> int | None:
        """Return the cell that sets the CFL limit, if one does."""
        return None

    def accept(self) -> None:  # noqa: B027
        """Take note that the last `advance` stands."""

    def report(self, report: Report) -> Report:
        """Return the run's `report` with the stepper's own entries."""
        return report

    def state(self) -> dict[str, Array]:
        """Return what the stepper remembers from step to step."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:  # noqa: B027
        """Take up what `state` returned."""
