"""Subcycling, or local time steps (Osher and Sanders 1983): level g steps 2^g times as far as level 0.

The finer level computes the flux through a face between two levels, against the coarser cell's predicted
state, and adds it to a flux register. The coarser cell then takes that sum, which keeps mass and the bounds.
"""

from ...._core import Indices
from ...._core.jit import leaf_kernel
from ...._flux.scalar.riemann import FluxTables
from ...geometry.layout import Blocks
from ...geometry.stencil import Stencil
from .reconstruct import Predictor, reconstruct
from .update import BlockRange, StepArrays, update
from .vertices import to_nodes

_MIN_BLOCKS = 6  # on fewer, waking the threads costs more than they save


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
    span: tuple[int, int],
    threads: int,
) -> None:
    """Take the substeps in the range `span`, out of the `substeps` (a power of 2) finest steps that make dt.

    `step.u` is advanced in place. `step.ghost` has one row, or one for each substep. Level g has the blocks
    from `level_starts[g]` on, and the levels up to g use `node_ends[g]` nodes.
    Order 1 has no stencil and no predictor.
    """
    for substep in range(*span):
        if stencil is not None and predictor is not None:
            due = 1  # the number of levels whose step begins here
            while due < len(node_ends) and substep % min(1 << due, substeps) == 0:
                due += 1
            # A cell in the midst of its step shows its neighbours its value at half time.
            n_threads = _threads_for(level_starts[due], threads)
            to_nodes(stencil, step.u_half, predictor.nodes, node_ends[due - 1], n_threads)
            for g in range(due):
                part = _step_of(step, level_starts, g, substep, dt, substeps)
                n_threads = _threads_for(part.end - part.first, threads)
                reconstruct(blocks, stencil, flux, predictor, step, part, n_threads)
        # Update the levels whose step ends here, the finest first.
        for g in range(len(node_ends)):
            if (substep + 1) % min(1 << g, substeps):
                break
            part = _step_of(step, level_starts, g, substep, dt, substeps)
            update(blocks, flux, step, part, _threads_for(part.end - part.first, threads))
            cells = slice(blocks.cell_starts[part.first], blocks.cell_starts[part.end])
            u, u_half, new = step.u[cells], step.u_half[cells], step.out[cells]
            for i in range(len(new)):
                u[i] = u_half[i] = new[i]


@leaf_kernel
def _step_of(step: StepArrays, starts: Indices, g: int, substep: int, dt: float, substeps: int) -> BlockRange:
    """Return the blocks of level g, and that step of theirs which contains `substep`."""
    span = min(1 << g, substeps)
    row, rows = (substep // span * span, span) if len(step.ghost) > 1 else (0, 1)
    phase = substep // span % 2 - 0.5 if span < substeps else 0.0
    return BlockRange(starts[g], starts[g + 1], dt * span / substeps, row, rows, phase)


@leaf_kernel
def _threads_for(n_blocks: int, threads: int) -> int:
    """Return how many of the threads to use on this many blocks."""
    return threads if n_blocks >= _MIN_BLOCKS else 1
