"""What a numerical method offers to the time loop."""

from abc import ABC, abstractmethod

from .._core.types import Array, Floats
from .._results.ownership import Ownership
from .._results.report import Report
from .._results.solution import Solution
from .._results.space import Space


class Run(ABC):
    """One method at work on one problem. A steady problem's run is finished when it is made."""

    space: Space
    t: float = 0.0
    steps: int = 0
    steady: bool = False
    solution_type: type[Solution] = Solution
    ownership: Ownership | None = None  # this rank's cells, if the run is split among several

    @abstractmethod
    def step(self, until: float) -> None:
        """Take one step, which ends at or before `until`. One that reaches it sets t = until."""

    @abstractmethod
    def fields(self) -> dict[str, Floats]:
        """The current values by name, in the order of `space.points`. The first is `Solution.u`.

        The arrays may be live; whoever keeps them copies them.
        """

    @abstractmethod
    def report(self) -> Report:
        """The checks of the run so far."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Everything but `t` and `steps` that a fresh run needs to go on with the same bits."""

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned. `t` and `steps` are set already."""

    def own_fields(self) -> dict[str, Floats]:
        """The fields on `part` alone, if there is one."""
        return self.fields()

    def monitors(self) -> dict[str, float]:
        """Numbers to record after each step when the user asks for time series. Those of parts add up."""
        return {}
