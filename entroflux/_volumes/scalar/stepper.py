"""What the time loop asks of a way to take one explicit step."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._core.types import Array, Floats, Indices
from ..._flux.scalar.state_range import Interval
from .boundary import Boundary, BoundaryState

CAP = 0.3  # C in K = C (range of u) (h / L)^(1/2)
GROWTH = 0.05  # the most that a source may amplify differences in an automatic step
LEAST_STEPS = 100  # in a run whose data have time scales that no wave speed tells of


class StepResult(NamedTuple):
    """What a step did."""

    lo: float  # the range of the new values
    hi: float
    crossed: Floats  # the mass that left through each exterior face
    added: float  # the mass that the source gave
    updates: int  # cell values computed


class Stepper(ABC):
    """Cell arrays are in the order `cells`, or in the user's if that is None."""

    name: str
    order: int
    cfl: float  # the default share of `limit`
    cells: Indices | None = None
    outer_cells: Indices  # the cell of each of the boundary's faces
    boundary: Boundary
    substeps = 1  # how many steps the smallest cells take in one, at most
    taken = 1  # and how many they took in the last
    varies = False  # whether the equation, apart from its boundary data, has a time scale of its own
    flux_varies = False
    convex = True  # whether the flux needs no cap
    max_principle = True  # whether constant states have been steady so far

    limit: float  # the longest step that is stable
    growth = 0.0  # the fastest relative growth from the source

    @abstractmethod
    def prepare(self, u: Floats, t: float, states: Interval, outside: BoundaryState, epoch: float) -> None:
        """Set `limit` for a step from u whose middle is at t, and in which values stay in `states`."""

    @abstractmethod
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
        """Write the values at t + dt to `out`. The limiter keeps to `bounds`; `count` steps came before."""

    @abstractmethod
    def wave_speed(self) -> float:
        """The greatest normal speed of a wave."""

    @abstractmethod
    def table_error(self) -> float:
        """The relative error of the flux's table, or 0 if the flux is traced."""

    def bound(self, state: float, edge: float, t: float, outside: BoundaryState) -> float | None:
        """The nearest value from `state` to `edge` that no solution crosses on its way there, if any."""
        return state

    def limiting_cell(self) -> int | None:
        """The cell that sets the limit, if one does."""
        return None

    def accept(self) -> None:  # noqa: B027
        """Hear that the last `advance` stands."""

    def state(self) -> dict[str, Array]:
        """What the stepper remembers from step to step."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:  # noqa: B027
        """Take up what `state` returned."""


def reciprocal(rate: float) -> float:
    return 1 / rate if rate > 0 else np.inf
