"""The terms' data in time: their events, and their means over a step."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._core import Floats, Function, Indices
from .._mesh.mesh import Mesh
from .._problems.averaged import Averaged
from .._problems.boundary import ParsedPatch
from .._problems.data import Data
from .._problems.laws import Law
from .._problems.problem import Parsed, Problem
from .._problems.velocity import FaceFlux, Velocity
from .._time.control import Samples, StepControl
from .._time.events import TimeEvents
from .._time.run_data import RunData, run_data
from .._volumes.geometry.flow import FaceFlow


class _AllData(Parsed):
    """The functions and the boundary patches of several laws."""

    def __init__(self, functions: list[Function], patches: list[ParsedPatch]) -> None:
        self._functions, self.patches = functions, patches

    def functions(self) -> Iterator[Function]:
        return iter(self._functions)


def events_of(mesh: Mesh, functions: list[Function], patches: list[ParsedPatch], t_end: float) -> TimeEvents:
    """Search `functions` and the data of `patches` for their events up to `t_end`."""
    problem = Problem(mesh)
    problem.parsed = _AllData(functions, patches)
    return TimeEvents(problem, t_end)


@dataclass(eq=False)
class Horizon:
    """The end of a run of `entroflux.solve`, the events up to it, and the warnings on its data.

    FiPy's own loop has no `events`, and its `t_end` is the end of the step in hand.
    """

    t_end: float = 0.0
    events: TimeEvents | None = None
    warnings: dict[str, None] = field(default_factory=dict)


class TermData(RunData):
    """What is known of the data of a law that the terms state. Such laws are made anew as a run goes."""

    def __init__(self, law: Law, horizon: Horizon) -> None:
        super().__init__(law, None)
        self._events, self._horizon = horizon.events, horizon

    def means(self, data: Data, faces: Indices | None = None, u: Floats | None = None) -> Averaged:
        if not any(data.functions()):  # FiPy's arrays, which are new in each step
            return Averaged(data, faces=faces)
        if data not in self.known_means:
            t_end = self._horizon.t_end
            if self._horizon.events is None:
                t_end = float(self.events.times.max(initial=t_end))
            self.known_means[data] = Averaged(data, t_end, u, faces, self.events.middles(t_end))
            self._horizon.warnings |= dict.fromkeys(self.known_means[data].warnings)
        return self.known_means[data]


def with_horizon(law: Law, horizon: Horizon, earlier: Law | None = None) -> Law:
    """Return the new `law`, set to follow its data. It shares the findings of an `earlier` form of itself."""
    if earlier:
        law.parsed.patches = earlier.parsed.patches
    law.cache.get(RunData, lambda: run_data(earlier) if earlier else TermData(law, horizon))
    return law


def mean_rule(law: Law, t: float, dt: float) -> Samples | None:
    """Return the rule for the means of the data over a step, or None if they are smooth and resolved."""
    control = StepControl(t + dt)
    control.events = run_data(law).events
    samples = control.samples(t, dt)
    return samples if dt and (len(control.events.times) or len(samples.weights) > 1) else None


class MeanVelocity(Velocity):
    """The mean of a velocity over the `step`: its start, length and rule. Without one, its present value."""

    step: tuple[float, float, Samples] | None = None

    def __init__(self, law: Law, velocity: Velocity, times: tuple[float, ...]) -> None:
        mesh, self._velocity = law.mesh, velocity
        self._through_faces = FaceFlow(Problem(mesh), velocity, np.arange(len(mesh.face_areas)), times)
        super().__init__(FaceFlux(mesh.face_areas), mesh)  # which calls `flow`
        self.needs, self.flux_components = velocity.needs, velocity.flux_components

    def functions(self) -> Iterator[Function]:
        return self._velocity.functions()

    def flow(self, t: float) -> Floats:
        if self.step is None:
            return self._through_faces.at(t)
        start, dt, rule = self.step
        return rule.mean(self._through_faces.at, start, dt)
