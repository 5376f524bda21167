"""Time series with one row for each step."""

from array import array
from collections.abc import Callable, Mapping

import numpy as np

from .._core.types import Floats
from .._mesh.projection import project_onto_boundary
from .._results.space import sampling
from .._time.run import Run


class History:
    """The time, the monitors of `run`, and its fields at `probes` (m, dim) if there are any.

    In a split run each rank records what its part adds to each number, and `arrays` sums them.
    """

    def __init__(self, run: Run, probes: Floats | None) -> None:
        self._run = run
        probes = None if probes is None else project_onto_boundary(run.space.mesh, probes)
        self._sample: Callable[[Floats], Floats] | None = None
        if probes is not None and run.ownership:
            cells, members = run.space.locate(probes), run.ownership.members
            places = np.searchsorted(members, cells).clip(max=len(members) - 1)
            self._sample = lambda values: np.where(members[places] == cells, values[places], 0.0)
        elif probes is not None:
            self._sample = sampling(run.space, probes)
        self._columns: dict[str, array[float]] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}

    def record(self) -> None:
        """Add a row for the present state."""
        for name, value in {**self._run.monitors(), "t": self._run.t}.items():
            self._column(name, ()).append(value)
        if self._sample is not None:
            for name, values in self._run.own_fields().items():
                self._extend(name, self._sample(values)[None])

    def restore(self, rows: Mapping[str, Floats]) -> None:
        """Take up what `arrays` returned."""
        part = self._run.ownership
        for name, values in rows.items():
            self._extend(name, 0 * values if part and not part.comm.is_root and name != "t" else values)

    def arrays(self) -> dict[str, Floats]:
        """The rows so far, with "t" first."""
        names = sorted(self._columns, key=lambda name: name != "t")
        rows = {name: np.array(self._columns[name]).reshape(-1, *self._shapes[name]) for name in names}
        if part := self._run.ownership:
            shares = part.comm.allgather(rows)
            rows |= {name: np.sum([share[name] for share in shares], axis=0) for name in names[1:]}
        return rows

    def _extend(self, name: str, rows: Floats) -> None:
        self._column(name, rows.shape[1:]).frombytes(np.asarray(rows, float).tobytes())

    def _column(self, name: str, shape: tuple[int, ...]) -> "array[float]":
        if name not in self._columns:
            self._columns[name], self._shapes[name] = array("d"), shape
        return self._columns[name]
