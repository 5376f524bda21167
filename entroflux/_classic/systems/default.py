"""The default for Friedrichs systems: leapfrog where that needs no damping, and else the upwind scheme."""

from ..._core import Array, Floats
from ..._results.report import Report
from ..._time.run import Run
from .friedrichs_run import FriedrichsRun
from .friedrichs_setup import FriedrichsSetup
from .leapfrog import LeapfrogRun
from .upwind import UpwindRun


class DefaultRun(Run):
    """A run of the scheme that suits the data. `closure` is that of leapfrog, if the user's order fixes it.

    A long run of a system with a varying A changes to the upwind scheme on the way. So does a resumed run
    whose later data need that, and none changes back.
    """

    def __init__(self, setup: FriedrichsSetup, closure: str | None) -> None:
        self._setup = setup
        self._run: FriedrichsRun = UpwindRun(setup) if setup.needs_damping() else LeapfrogRun(setup, closure)
        self._undamped_steps = setup.undamped_steps()
        self.space = self._run.space

    def _current(self) -> FriedrichsRun:
        """Return the scheme's run, at this run's time."""
        self._run.t, self._run.steps = self.t, self.steps
        return self._run

    def _change_to_upwind(self) -> None:
        """Hand the present state to the upwind scheme."""
        leapfrog, self._run = self._current(), UpwindRun(self._setup)
        assert isinstance(leapfrog, LeapfrogRun)
        self._run.take_over(leapfrog)

    def step(self, until: float) -> None:
        run = self._current()
        if isinstance(run, LeapfrogRun) and self.steps > self._undamped_steps and run.is_at_level():
            self._change_to_upwind()
        self._current().step(until)
        self.t, self.steps = self._run.t, self._run.steps

    def fields(self) -> dict[str, Floats]:
        return self._current().fields()

    def monitors(self) -> dict[str, float]:
        return self._current().monitors()

    def report(self) -> Report:
        return self._current().report()

    def state(self) -> dict[str, Array]:
        return self._current().state()

    def restore(self, state: dict[str, Array]) -> None:
        """Take up the state of either scheme."""
        needs_damping = isinstance(self._run, UpwindRun)
        if "lines" in state:
            self._run = self._run if needs_damping else UpwindRun(self._setup)
        elif needs_damping:
            self._run = LeapfrogRun(self._setup, None)
        self._current().restore(state)
        if needs_damping and "lines" not in state:
            self._change_to_upwind()
