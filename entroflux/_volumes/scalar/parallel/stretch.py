"""One rank's share of any mesh: a stretch of the space-filling curve."""

import numpy as np

from ...._core.mpi import Communicator
from ...._core.threads import thread_count
from ...._core.types import Floats
from ...._flux.scalar.state_range import Interval
from ...._problems.laws import Law
from ...geometry.layout import Layout
from ...parallel.halo import Halo
from ...parallel.partition import owners_of, surroundings
from ..boundary import BoundaryState
from ..kernels.update import BlockRange, StepArrays, update
from ..operator import SpatialOperator
from ..stepper import StepResult
from ..unstructured import MeshStepper

# Own cells that others copy, the other own cells, copies across a face, and copies that are only read.
_BORDER, _INTERIOR, _NEAR, _FAR = range(4)


class Stretch(MeshStepper):
    """Updates the cells `own`: first the border, which then travels while the interior is computed."""

    def __init__(self, problem: Law, order: int, t_end: float, rule: str, comm: Communicator) -> None:
        mesh = problem.mesh
        owners = owners_of(mesh, comm.size)
        own = owners == comm.rank
        near, _, kept = surroundings(problem, own, order)
        copies = np.flatnonzero(kept & ~own)
        self.halo = Halo(comm, copies, owners[copies])
        groups = np.select([own, near, kept], [_INTERIOR, _NEAR, _FAR], -1).astype(np.int8)
        groups[np.concatenate(self.halo.lent)] = _BORDER
        layout = problem.cache.get(("stretch", order), lambda: Layout(mesh, groups))
        super().__init__(SpatialOperator(problem, layout, t_end, rule), order)
        self.halo.place([layout.position[cells] for cells in self.halo.lent], layout.position[copies])
        ends = np.cumsum(np.bincount(groups[layout.cells], minlength=_FAR))[:_FAR]
        self._ends = np.searchsorted(layout.blocks.cell_starts, ends).tolist()  # in blocks
        self.own, self._far = slice(0, int(ends[_INTERIOR])), slice(int(ends[_NEAR]), None)
        self._own_blocks = slice(self._ends[_INTERIOR])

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
        result = super().advance(u, out, t, dt, outside, bounds, count)
        if self._corrected:
            self.halo.send(out)
        return result

    def _run(self, step: StepArrays, dt: float) -> int:
        flux, n_threads, (border, interior, near) = (
            self.operator.tables(dt),
            thread_count(len(step.u)),
            self._ends,
        )
        if self.order == 2:
            step.middle[self._far] = step.u[self._far]
            self._reconstruct(flux, step, BlockRange(0, near, dt), n_threads)
        update(self.blocks, flux, step, BlockRange(0, border, dt), n_threads)
        if not self._corrected:
            self.halo.send(step.out)
        update(self.blocks, flux, step, BlockRange(border, interior, dt), n_threads)
        return int(self.blocks.cell_starts[interior])
