"""The interface between a numerical method and the time loop."""

from abc import ABC, abstractmethod

from .._core import Array, Floats
from .._results.ownership import Ownership
from .._results.report import Report
from .._results.solution import Solution
from .._results.space import Space


class Run(ABC):
    """One method at work on one problem. A steady problem's run is finished when it is made.

    Attributes
    ----------
    space : where the values of the fields live.
    t, steps : the present time, and the number of steps taken.
    steady : whether the run has no time, and so takes no steps.
    solution_type : the class of the result.
    ownership : this rank's cells, if the run is split among several ranks.
    """

    space: Space
    t: float = 0.0
    steps: int = 0
    steady: bool = False
    conserves_mass: bool = True  # whether the defect in the report's `mass`, if it has one, must be round-off
    solution_type: type[Solution] = Solution
    ownership: Ownership | None = None

    @abstractmethod
    def step(self, until: float) -> None:
        """Take one step that ends at or before `until`. A step that reaches it sets t = until exactly."""

    @abstractmethod
    def fields(self) -> dict[str, Floats]:
        """Return the present values by name, (n,) or (n, k) in the order of `space.points`.

        The first field is `Solution.u`. The arrays may be the run's own, so a caller that keeps them
        must copy them.
        """

    @abstractmethod
    def report(self) -> Report:
        """Return the checks of the run so far."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return all that a fresh run needs, besides `t` and `steps`, to go on with the same bits.

        Checkpoints store these arrays. A new or renamed key needs a line in `_solve/migration.py`.
        """

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Go on from what `state` returned. `t` and `steps` are set already."""

    def own_fields(self) -> dict[str, Floats]:
        """Return the fields on this rank's cells alone, in the order of `ownership.members`."""
        return self.fields()

    def total_capacity(self) -> float:
        """Return the mass of the state u = 1."""
        return float(self.space.mesh.cell_volumes.sum())

    def monitors(self) -> dict[str, float]:
        """Return the numbers that `history` records after each step. The ranks' numbers are summed."""
        return {}
