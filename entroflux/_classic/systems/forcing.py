"""The data of a system on a line, as means over cells and over steps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Alert, Floats, Indices
from ..._problems.averaged import Averaged
from ..._problems.data import Data
from ..._problems.line import Line
from ..._problems.shapes import SCALAR
from ..._time.control import Samples, StepControl

GAUSS = np.array([-1.0, 1.0]) / math.sqrt(3)  # the points of Gauss's rule on [-1, 1]
_NARROW = 0.3  # of a datum's range: a cell's mean this far from its central value shows a narrow feature


def gauss_samples(control: StepControl, t: float, dt: float) -> Samples:
    """Return a rule with two Gauss points on each smooth part of a step, which gives first moments too."""
    parts = control.samples(t, dt)
    fractions = parts.fractions[:, None] + parts.weights[:, None] / 2 * GAUSS
    return Samples(fractions.ravel(), np.repeat(parts.weights / 2, 2), parts.near_event)


def line_in_time(rule: Samples, function: Callable[[float], Floats], t: float, dt: float) -> tuple[Any, Any]:
    """Return the mean of `function` over a step, and the rise over the step of the line that fits it best."""
    mean: Any = 0.0
    rise: Any = 0.0
    for s, weight in zip(rule.fractions, rule.weights, strict=True):
        value = weight * function(t + dt * s)
        mean, rise = mean + value, rise + 12 * (s - 0.5) * value
    return mean, rise


class _Component(Data):
    """One component of a vector datum, as a scalar datum."""

    def __init__(self, vector: Data, k: int) -> None:
        vars(self).update(vars(vector), shape=SCALAR, is_source=False)
        self._vector, self._k = vector, k

    def at(
        self,
        points: Floats,
        cells: Indices,
        t: float = 0.0,
        u: Floats | None = None,
        faces: Indices | None = None,
    ) -> Floats:
        return self._vector.at(points, cells, t)[:, self._k]


class VectorMeans:
    """A datum with p components, as its means over the cells. `average` gives those of a scalar datum."""

    def __init__(self, data: Data, line: Line, average: Callable[[Data], Averaged]) -> None:
        self._data, self._line = data, line
        self._entries: list[tuple[Any, Averaged]] = []  # scalar data, each with the columns that it fills
        self._vectors: list[tuple[Data, list[Averaged]]] = []
        for term in data.terms():
            self._entries += [
                (k[0] if k else slice(None), average(entry)) for k, entry in term.entries.items()
            ]
            if not term.entries:
                self._vectors.append((term, [average(_Component(term, k)) for k in range(*data.shape.dims)]))
        self._idle = {term for term, parts in self._vectors if all(part.has_idle_term() for part in parts)}

    def at(self, t: float = 0.0) -> Floats:
        """Return the means (n, p), from left to right."""
        line = self._line
        where = line.centers[:, None], line.order, t
        total = np.zeros((*self._data.shape.dims, len(line.order)))
        for rows, entry in self._entries:
            total[rows] += entry.at(*where)
        for term, parts in self._vectors:
            values = term.at(*where)
            if term in self._idle and values.any():
                self._idle.remove(term)
            for k, part in enumerate(parts):
                total[k] += part.at(*where) if part.rules(t) else values[:, k]
        return np.ascontiguousarray(total.T)

    def is_narrow(self, t: float = 0.0) -> bool:
        """Tell whether the datum has a point source, or at time t a feature that is narrower than a cell."""
        if any(piece.point for piece in self._data.pieces()):
            return True
        means, central = self.at(t), self._line.at_centers(self._data, t)
        span = np.maximum(np.ptp(np.vstack([means, central]), axis=0), 1e-9 * np.abs(means).max())
        return bool((np.abs(means - central) > _NARROW * span).any())

    def warnings(self) -> list[str]:
        """Return what could not be resolved."""
        every = [entry for _, entry in self._entries] + [part for _, parts in self._vectors for part in parts]
        found = [warning for means in every for warning in means.warnings]
        if self._idle and self._data.is_source:
            found.append(
                Alert(
                    "A function for the source was zero at every point and time where it was sampled. If it "
                    "is meant to act in a very small place, give it as ef.PointSource."
                )
            )
        return found
