"""One rank's share of a graded mesh, with local time steps."""

from collections.abc import Callable

import numpy as np

from ...._core.mpi import Communicator
from ...._core.types import Array, Indices
from ...._problems.laws import Law
from ...geometry.layout import Layout
from ...parallel.halo import Halo
from ...parallel.partition import owners_of, surroundings
from ..kernels.update import StepArrays
from ..local import LocalStepper
from ..operator import SpatialOperator


class Levels(LocalStepper):
    """Steps its copies along with the cells `own`. Between ticks, the owners correct those that moved."""

    def __init__(
        self, problem: Law, order: int, t_end: float, rule: str, comm: Communicator, levels: Indices
    ) -> None:
        mesh = problem.mesh
        owners = owners_of(mesh, comm.size, levels)
        own = owners == comm.rank
        _, read, kept = surroundings(problem, own, order)
        groups = np.select([own, kept], [0, 1], -1).astype(np.int8)
        layout = problem.cache.get(
            ("shared levels", order, hash(levels.tobytes())), lambda: Layout(mesh, groups, levels)
        )
        super().__init__(SpatialOperator(problem, layout, t_end, rule), order)
        self.own = np.flatnonzero(own[layout.cells])
        self._own_blocks = np.flatnonzero(own[layout.cells[layout.blocks.cell_starts[:-1]]])
        self._counts = np.bincount(levels[own], minlength=len(self._ticks))

        def halo(mask: Array) -> Halo:
            copies = np.flatnonzero(mask & ~own)
            made = Halo(comm, copies, owners[copies])
            made.place([layout.position[cells] for cells in made.lent], layout.position[copies])
            return made

        self.halo = halo(kept)
        self._halos = [halo(read & (levels <= level)) for level in range(len(self._ticks))]
        finest = levels[read & ~own].min(initial=len(self._ticks) - 1)
        self._finest_copied = int(comm.allgather_numbers(finest).min())

    def _substeps_for(self, dt: float) -> int:
        return int(self.halo.comm.allgather_numbers(super()._substeps_for(dt)).max())

    def _cycle(self, step: StepArrays, take: Callable[[int, int], None]) -> None:
        ticks, done = np.minimum(self._ticks, self.taken).tolist(), 0
        # `middle` changes as a cell's step begins, at order 2, and as it ends, when it is u.
        every = ticks[self._finest_copied]
        ends = {*range(every, self.taken, every), *range(1, self.taken if self.order == 2 else 0, every)}
        for now in sorted(ends):
            take(done, now)
            begun, ended = (sum(tick % each == 0 for each in ticks) for tick in (now - 1, now))
            halo, done = self._halos[max(begun if self.order == 2 else 1, ended) - 1], now
            halo.send(step.middle)
            halo.comm.allgather_numbers()
            halo.receive(step.middle)
            step.u[: self._first_cells[ended]] = step.middle[: self._first_cells[ended]]
        take(done, self.taken)
        self.halo.send(step.out)
