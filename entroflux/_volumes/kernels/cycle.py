"""Local time steps (Osher and Sanders 1983): the cells of group g step 2^g times as far as group 0.

A face between two groups is worked out by the finer one, against the coarser cell's frozen state.
The coarser cell then takes the sum of what crossed, so mass is kept, and so are the bounds.
"""

from ..._core.jit import kernel
from ..._core.types import Indices
from ..._flux.riemann import Tables
from ..layout import Blocks
from ..stencil import Stencil
from .reconstruct import Predictor, reconstruct, to_nodes
from .update import Step, update

_WORTH_THREADS = 8  # blocks


@kernel
def cycle(
    blocks: Blocks,
    stencil: Stencil | None,
    flux: Tables,
    predictor: Predictor | None,
    step: Step,
    groups: Indices,
    node_ends: Indices,
    dt: float,
    substeps: int,
    threads: int,
) -> None:
    """Advance `step.u` in place by dt, in `substeps` (a power of 2) steps of the finest group.

    `step.data` has one row, or one for each substep. Groups up to g use `node_ends[g]` nodes.
    """
    timed = len(step.data) > 1
    for tick in range(substeps):
        if stencil is not None and predictor is not None:
            due = 1
            while due < len(node_ends) and tick % min(1 << due, substeps) == 0:
                due += 1
            # A cell in the midst of its step shows its neighbours its value at half time.
            crew = threads if groups[due] >= _WORTH_THREADS else 1
            to_nodes(stencil, step.middle, predictor.nodes, node_ends[due - 1], crew)
            for g in range(due):
                ticks, first, end = min(1 << g, substeps), groups[g], groups[g + 1]
                row, rows = (tick, ticks) if timed else (0, 1)
                crew = threads if end - first >= _WORTH_THREADS else 1
                size = dt * ticks / substeps
                reconstruct(blocks, stencil, flux, predictor, step, first, end, size, row, rows, crew)
        for g in range(len(node_ends)):
            ticks, first, end = min(1 << g, substeps), groups[g], groups[g + 1]
            if (tick + 1) % ticks:
                break
            row, rows = (tick + 1 - ticks, ticks) if timed else (0, 1)
            crew = threads if end - first >= _WORTH_THREADS else 1
            update(blocks, flux, step, first, end, dt * ticks / substeps, row, rows, crew)
            cells = slice(blocks.cell_starts[first], blocks.cell_starts[end])
            u, middle, new = step.u[cells], step.middle[cells], step.out[cells]
            for i in range(len(new)):
                u[i] = middle[i] = new[i]
