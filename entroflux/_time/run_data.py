"""What one run finds out about its problem's data: their events in time, and their means over cells."""

import copy
from typing import TypeVar

import numpy as np

from .._core import Alert, Cache, Floats, Indices
from .._flux.scalar.tabulate import GOLDEN
from .._problems.averaged import Averaged
from .._problems.data import Data
from .._problems.mesh_functions import MeshFunction
from .._problems.problem import CACHE_ENTRIES, Problem
from .events import TimeEvents, functions_of_time

P = TypeVar("P", bound=Problem)


class RunData:
    """The events and means of the data of `problem` up to `t_end`, each found when it is first needed.

    `t_end` is None for the steps of FiPy's own loop, whose end is not known. Set `thin_only` for a
    named scheme, which keeps its point values except where they would miss a feature.
    """

    thin_only = False

    def __init__(self, problem: Problem, t_end: float | None) -> None:
        self._problem, self._t_end = copy.copy(problem), t_end
        del vars(self._problem)["cache"]  # which holds this object, and a cycle would keep arrays alive
        self._events: TimeEvents | None = None
        self.known_means: dict[Data, Averaged] = {}

    @property
    def events(self) -> TimeEvents:
        """Return the events of all data in time."""
        self._events = self._events or TimeEvents(self._problem, self._t_end or 1.0, self._t_end is not None)
        return self._events

    def means(self, data: Data, faces: Indices | None = None, u: Floats | None = None) -> Averaged:
        """Return the means of `data` over the cells, or over `faces`. `u` holds typical states by cell."""
        if data not in self.known_means:
            t_end = self._t_end or 0.0
            times = self.events.middles(t_end) if "t" in data.needs and t_end else ()
            self.known_means[data] = Averaged(data, t_end, u, faces, times, self.thin_only)
        return self.known_means[data]

    def warnings(self) -> list[str]:
        """Return what the run has found doubtful in the data."""
        found = [*(self._events.warnings if self._events else ())]
        for data, means in self.known_means.items():
            found += means.warnings
            if data.is_source and means.has_idle_term():
                found.append(
                    Alert(
                        f"A function for the {data.what} was zero at every point and time where it was "
                        "sampled. If it is meant to act in a very small place, give it as ef.PointSource."
                    )
                )
        return found


def run_data(problem: Problem) -> RunData:
    """Return what the present run has found out about the data of `problem`."""
    return problem.cache.get(RunData, lambda: RunData(problem, None))


def for_new_run(problem: P, t_end: float) -> P:
    """Return a copy of `problem` without any set-up that rests on earlier values of its functions."""
    fresh = copy.copy(problem)
    vars(fresh).update(cache=Cache(CACHE_ENTRIES), parsed=problem.parsed.refreshed(problem))
    fresh.cache.get(RunData, lambda: RunData(fresh, t_end))
    for function, _ in functions_of_time(fresh):
        if isinstance(function, MeshFunction):
            function.examine(t_end * (np.arange(1, 6) * GOLDEN % 1))
    return fresh
