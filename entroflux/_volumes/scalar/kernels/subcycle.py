"""Local time steps (Osher and Sanders 1983): the cells of level g step 2^g times as far as level 0.

A face between two levels is worked out by the finer one, against the coarser cell's predicted state.
The coarser cell then takes the sum of what crossed, so mass is kept, and so are the bounds.
"""

from ...._core.jit import leaf_kernel
from ...._core.types import Indices
from ...._flux.scalar.riemann import FluxTables
from ...geometry.layout import Blocks
from ...geometry.stencil import Stencil
from .reconstruct import Predictor, reconstruct
from .update import BlockRange, StepArrays, update
from .vertices import to_nodes


@leaf_kernel
def subcycle(
    blocks: Blocks,
    stencil: Stencil | None,
    flux: FluxTables,
    predictor: Predictor | None,
    step: StepArrays,
    level_starts: Indices,
    node_ends: Indices,
    dt: float,
    substeps: int,
    ticks: tuple[int, int],
    threads: int,
) -> None:
    """Of the `substeps` (a power of 2) steps of the finest level that make dt, take the range `ticks`.

    `step.u` is advanced in place. `step.data` has one row, or one for each substep.
    Levels up to g use `node_ends[g]` nodes.
    """
    for tick in range(*ticks):
        if stencil is not None and predictor is not None:
            due = 1
            while due < len(node_ends) and tick % min(1 << due, substeps) == 0:
                due += 1
            # A cell in the midst of its step shows its neighbours its value at half time.
            to_nodes(
                stencil, step.middle, predictor.nodes, node_ends[due - 1], _crew(level_starts[due], threads)
            )
            for g in range(due):
                part = _part(step, level_starts, g, tick, dt, substeps)
                reconstruct(
                    blocks, stencil, flux, predictor, step, part, _crew(part.end - part.first, threads)
                )
        for g in range(len(node_ends)):
            if (tick + 1) % min(1 << g, substeps):
                break
            part = _part(step, level_starts, g, tick, dt, substeps)
            update(blocks, flux, step, part, _crew(part.end - part.first, threads))
            cells = slice(blocks.cell_starts[part.first], blocks.cell_starts[part.end])
            u, middle, new = step.u[cells], step.middle[cells], step.out[cells]
            for i in range(len(new)):
                u[i] = middle[i] = new[i]


@leaf_kernel
def _part(step: StepArrays, level_starts: Indices, g: int, tick: int, dt: float, substeps: int) -> BlockRange:
    """The step of level g that `tick` falls in."""
    ticks = min(1 << g, substeps)
    row, rows = (tick // ticks * ticks, ticks) if len(step.data) > 1 else (0, 1)
    phase = tick // ticks % 2 - 0.5 if ticks < substeps else 0.0
    return BlockRange(level_starts[g], level_starts[g + 1], dt * ticks / substeps, row, rows, phase)


@leaf_kernel
def _crew(n_blocks: int, threads: int) -> int:
    return threads if n_blocks >= 6 else 1
