"""Time series with one row for each step."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from .._core import Floats
from .._mesh.projection import project_onto_boundary
from .._results.space import sampling
from .._time.run import Run


class History:
    """Records the time, the monitors of `run`, and its fields at `probes` (m, dim) if there are any.

    In a split run each rank records its own share of each number, and `arrays` sums the shares.
    """

    def __init__(self, run: Run, probes: Floats | None) -> None:
        self._run = run
        self._sample = None if probes is None else _probe_sampler(run, probes)
        self._columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._shapes: dict[str, tuple[int, ...]] = {}

    def record(self) -> None:
        """Add a row for the present state."""
        for name, value in {**self._run.monitors(), "t": self._run.t}.items():
            self._columns[name].append(value)
        if self._sample is not None:
            for name, values in self._run.own_fields().items():
                self._extend(name, self._sample(values)[None])

    def restore(self, rows: Mapping[str, Floats]) -> None:
        """Start from the `rows` that `arrays` returned. In a split run, the root rank carries the sums."""
        is_root = not self._run.ownership or self._run.ownership.comm.is_root
        for name, values in rows.items():
            self._extend(name, values if is_root or name == "t" else 0 * values)

    def arrays(self) -> dict[str, Floats]:
        """Return the rows so far by name, with "t" first."""
        rows = {name: np.array(self._columns[name]) for name in ("t", *self._columns)}
        rows |= {name: rows[name].reshape(-1, *shape) for name, shape in self._shapes.items()}
        if self._run.ownership:
            by_rank = self._run.ownership.comm.allgather(rows)
            rows |= {name: np.sum([share[name] for share in by_rank], axis=0) for name in list(rows)[1:]}
        return rows

    def _extend(self, name: str, rows: Floats) -> None:
        """Append `rows` (count, ...) to the series `name`."""
        self._shapes[name] = rows.shape[1:]
        self._columns[name].frombytes(np.asarray(rows, float).tobytes())


def _probe_sampler(run: Run, probes: Floats) -> Callable[[Floats], Floats]:
    """Return the function from one of `run.own_fields()` to its values at `probes`, 0 in others' cells."""
    probes = project_onto_boundary(run.space.mesh, probes)
    if not run.ownership:
        return sampling(run.space, probes)
    cells, members = run.space.locate(probes), run.ownership.members
    positions = np.searchsorted(members, cells).clip(max=len(members) - 1)
    is_own = members[positions] == cells
    return lambda values: np.where(is_own, values[positions].T, 0.0).T
