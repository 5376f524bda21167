"""Local time steps: each cell steps by a power of 2 times the step of the smallest."""

import itertools
from collections.abc import Callable

import numpy as np

from ..._core.threads import thread_count
from ..._core.types import Floats, Indices
from ..._mesh.mesh import Mesh
from .kernels.reconstruct import Predictor
from .kernels.subcycle import subcycle
from .kernels.update import StepArrays
from .operator import SpatialOperator
from .stepper import reciprocal
from .unstructured import MeshStepper

_MOST_LEVELS = 16


def plan_levels(mesh: Mesh, rate: Floats, longest: float) -> tuple[Indices, float]:
    """Each cell's level, from its Courant number per unit time, and how many times less work that makes.

    Cells that share a vertex are at most one level apart. No level steps further than `longest`.
    """
    fastest = float(rate.max())
    levels = np.zeros(mesh.n_cells, np.int8)
    if fastest * longest < 2:
        return levels, 1.0
    slowest = max(1 / longest, fastest / 2 ** (_MOST_LEVELS - 1))
    levels[:] = np.log2(fastest / np.maximum(rate, slowest))
    if _saving(levels) > 1.5:
        for _ in range(levels.max()):
            around = np.full(len(mesh.points) + 1, _MOST_LEVELS, np.int8)
            np.minimum.at(
                around, mesh.internal.cell_nodes.ravel(), np.repeat(levels, mesh.internal.cell_nodes.shape[1])
            )
            around[-1] = _MOST_LEVELS
            levels = np.minimum(levels, around[mesh.internal.cell_nodes].min(axis=1) + 1)
    return levels, _saving(levels)


def _saving(levels: Indices) -> float:
    counts = np.bincount(levels)
    return float(len(levels) / (counts / 2.0 ** np.arange(len(counts))).sum())


class LocalStepper(MeshStepper):
    """A step is one of the largest cells."""

    name = "local steps"

    def __init__(self, operator: SpatialOperator, order: int) -> None:
        super().__init__(operator, order)
        layout = self.layout
        self._first_cells = layout.blocks.cell_starts[layout.level_starts]
        self._counts = np.diff(self._first_cells)  # of the cells that it updates
        self._ticks = 2 ** np.arange(len(layout.level_starts) - 1)
        self.substeps = int(self._ticks[-1])
        self._node_ends = np.zeros(len(self._ticks), np.int64)
        if order == 2:
            last_nodes = np.maximum.accumulate(
                self.stencil.corners.reshape(len(layout.blocks.slots), -1).max(axis=1)
            )
            self._node_ends[:] = last_nodes[layout.level_starts[1:] - 1] + 1
        self._linked = np.zeros(layout.blocks.link_ids.max(initial=0) + 1)

    def _limit(self) -> float:
        starts = self._first_cells
        self._level_rates = np.array(
            [self._rate[a:b].max(initial=0.0) for a, b in itertools.pairwise(starts)]
        )
        return reciprocal(self._courant(1.0, self.substeps))

    def _courant(self, dt: float, substeps: int) -> float:
        return float((self._level_rates * np.minimum(self._ticks, substeps)).max()) * dt / substeps

    def _flux_part(self) -> Predictor:
        # A finer cell sees the state on a coarser one's side move by half of (middle - u) either way.
        blocks, forward, backward = self.layout.blocks, *self.operator.speeds(self.operator.flux)
        cells, faces = (part[blocks.link_ids < 0] for part in (blocks.link_cells, blocks.links))
        rise = np.where(cells >= 0, backward[faces], forward[faces])
        total = np.bincount(np.maximum(cells, ~cells), rise, len(self._rate))
        return super()._flux_part()._replace(stiffness=total / 2 * self.operator.inverse_mass)

    def _run(self, step: StepArrays, dt: float) -> int:
        self.taken = substeps = self._substeps_for(dt)
        data = step.data
        if len(data) > 1:
            data = data.reshape(substeps, -1, data.shape[1]).mean(axis=1)
        u = step.u.copy()
        if self.order == 2:
            step.middle[:] = u
            stencil, predictor = self.stencil, self.predictor(step)
        else:
            step = step._replace(middle=u, states=u)
            stencil, predictor = None, None
        step = step._replace(u=u, data=data, linked=self._linked)
        arrays = self.blocks, stencil, self.operator.tables(dt), predictor, step
        plan, n_threads = (self.layout.level_starts, self._node_ends, dt, substeps), thread_count(len(u))
        self._cycle(step, lambda first, end: subcycle(*arrays, *plan, (first, end), n_threads))
        return int(self._counts @ (substeps // np.minimum(self._ticks, substeps)))

    def _substeps_for(self, dt: float) -> int:
        """A short step, up to a saved time, needs fewer."""
        substeps = self.substeps
        while substeps > 1 and self._courant(dt, substeps // 2) <= self.cfl:
            substeps //= 2
        return substeps

    def _cycle(self, step: StepArrays, take: Callable[[int, int], None]) -> None:
        """`take` all the steps of the finest level."""
        take(0, self.taken)
