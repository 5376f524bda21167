"""Time series with one row for each step."""

from array import array
from collections.abc import Mapping

import numpy as np

from .._core.types import Floats
from .run import Run
from .space import sampling


class History:
    """The time, the monitors of `run`, and its fields at `probes` (m, dim) if there are any."""

    def __init__(self, run: Run, probes: Floats | None) -> None:
        self._run = run
        self._sample = None if probes is None else sampling(run.space, probes)
        self._columns: dict[str, array[float]] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}

    def record(self) -> None:
        """Add a row for the present state."""
        for name, value in {**self._run.monitors(), "t": self._run.t}.items():
            self._column(name, ()).append(value)
        if self._sample is not None:
            for name, values in self._run.fields().items():
                self._extend(name, self._sample(values)[None])

    def restore(self, rows: Mapping[str, Floats]) -> None:
        """Take up what `arrays` returned."""
        for name, values in rows.items():
            self._extend(name, values)

    def arrays(self) -> dict[str, Floats]:
        """The rows so far, with "t" first."""
        names = sorted(self._columns, key=lambda name: name != "t")
        return {name: np.array(self._columns[name]).reshape(-1, *self._shapes[name]) for name in names}

    def _extend(self, name: str, rows: Floats) -> None:
        self._column(name, rows.shape[1:]).frombytes(np.asarray(rows, float).tobytes())

    def _column(self, name: str, shape: tuple[int, ...]) -> "array[float]":
        if name not in self._columns:
            self._columns[name], self._shapes[name] = array("d"), shape
        return self._columns[name]
