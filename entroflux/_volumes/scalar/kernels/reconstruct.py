"""Second-order states on each side of each cell, half a step on (Hancock's predictor).

With d_j the increment from the centre to side j, three limits apply in turn.

1. The cap |d_j| <= K (Le Roux 1979, III.3-4) selects the entropy solution of a non-convex flux.
2. u + d_j stays in [m, M], the range of the cells that share a vertex, eased by what sources and
   compression add in the step, but never beyond the bounds of the whole solution.
3. With r_j the greatest outward speed through side j over the mass, and nu the cell's Courant
   number, dt sum r_j max(-d_j, 0) <= (1 - nu)(M - u), and likewise for m. The first-order step
   leaves just that much room, so the new value is in [m, M] too.
"""

from typing import NamedTuple

import numpy as np

from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, broadcast, maximum, minimum, where
from ...._core.simd_memory import gather_rows, load, load_some, prefetch, store, store_some, stream
from ...._core.threads import parallel_for
from ...._core.types import Array, Floats
from ...._flux.scalar.riemann import FluxTables
from ...._flux.trace.codegen import evaluate
from ...geometry.layout import BLOCK, Blocks
from ...geometry.prefetch import prefetch_listed
from ...geometry.stencil import Stencil
from .update import BlockRange, StepArrays, boundary_state


class Predictor(NamedTuple):
    """What the predictor knows of the equation. All rates are per unit mass; empty arrays are zero."""

    weights: Array  # (K, block, side, cell): outward weights of the g_k
    rise: Array  # (block, side, cell): r_j
    rate: Array  # nu / dt
    face_params: Floats  # (L, cells)
    drift: Floats  # (K, cells): the sum of the outward weights
    trend: Floats  # the rest of u_t, but for the gain
    stiffness: Floats  # how strongly the new value depends on `middle`
    nodes: Floats  # as `to_nodes` fills them
    cap: float  # K / fineness
    timed: bool  # whether `middle` is needed away from the boundary


@kernel
def reconstruct(
    blocks: Blocks,
    stencil: Stencil,
    flux: FluxTables,
    predictor: Predictor,
    step: StepArrays,
    part: BlockRange,
    threads: int,
) -> None:
    """Fill `step.states` and `step.middle` for the part's blocks."""
    parallel_for(_reconstruct, (blocks, stencil, flux, predictor, step, part), part.first, part.end, threads)


@leaf_kernel
def _reconstruct(
    blocks: Blocks,
    stencil: Stencil,
    flux: FluxTables,
    predictor: Predictor,
    step: StepArrays,
    part: BlockRange,
    thread: int,
    first: int,
    end: int,
) -> None:
    sides, width, work = blocks.slots.shape[1], stencil.corners.shape[1], step.narrow[thread]
    for b in range(first, end):
        c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
        u, floor, ceiling = step.u[c0:c1], work[0], work[1]
        if blocks.outer_starts[b] < blocks.outer_starts[b + 1]:
            for i in range(len(u)):
                floor[i] = ceiling[i] = u[i]
        for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
            i = blocks.outer_cells[k] - c0
            datum = boundary_state(step.data, k, part, u[i])
            floor[i], ceiling[i] = minimum(datum, floor[i]), maximum(datum, ceiling[i])
        prefetch_listed(predictor.nodes, stencil.node_prefetch, b)
        evaluate(flux.slopes, flux.parameters, u, predictor.face_params, c0, work[4:])
        if len(predictor.drift):
            evaluate(
                flux.values, flux.parameters, u, predictor.face_params, c0, work[4 + len(flux.weights) :]
            )
        if sides == width == 3:  # known counts let the compiler unroll
            _predict(blocks, stencil, predictor, step, part.dt, work, b, np.int64(3), np.int64(3))
        else:
            _predict(blocks, stencil, predictor, step, part.dt, work, b, sides, width)


@leaf_kernel(forceinline=True)
def _predict(
    blocks: Blocks,
    stencil: Stencil,
    predictor: Predictor,
    step: StepArrays,
    dt: float,
    work: Floats,
    b: int,
    sides: int,
    width: int,
) -> None:
    """Do block b. Rows 0 and 1 of `work` hold the range of u and the boundary data, if the block has
    exterior faces. From row 4 on come the g_k', then the g_k if there is a drift.
    """
    size, row, block = len(predictor.weights), work.shape[1], sides * BLOCK
    floor, ceiling, gaps, increments, slopes, values = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4:],
        work[4 + size :],
    )
    c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
    outer = blocks.outer_starts[b] < blocks.outer_starts[b + 1]
    newest = np.int64(stencil.corners[b, 0, c1 - c0 - 1])  # the next block's nodes follow
    for i in range(0, c1 - c0, LANES):
        c, n, side = c0 + i, c1 - c0 - i, b * block + i
        prefetch(step.u, c + BLOCK)
        prefetch(predictor.rate, c + BLOCK)
        prefetch(predictor.nodes, 3 * newest + 2 * i)
        prefetch(predictor.nodes, 3 * newest + 2 * i + LANES)
        u = load_some(step.u, c, n)

        # The node values, and the range around the cell.
        down, up = (load(floor, i), load(ceiling, i)) if outer else (u, u)
        for k in range(width):
            at = (b * width + k) * BLOCK + i
            prefetch(stencil.corners, at + width * BLOCK)
            value, lo, hi = gather_rows(predictor.nodes, stencil.corners, at)
            store(gaps, k * LANES, value - u)
            down, up = minimum(lo, down), maximum(hi, up)

        # Half a step of all that would change even a constant state.
        ahead = broadcast(0.0)
        if len(predictor.trend):
            ahead += 0.5 * dt * load_some(predictor.trend, c, n)
        if len(step.gain):
            ahead += 0.5 * dt * load_some(step.gain, c, n) * u
        for k in range(len(predictor.drift)):
            ahead -= 0.5 * dt * load_some(predictor.drift[k], c, n) * load(values, k * row + i)
        ease = 4 * abs(ahead)
        down, up = (
            minimum(maximum(down - ease, step.lo) - u, 0.0),
            maximum(minimum(up + ease, step.hi) - u, 0.0),
        )

        # The capped plane, and half a step of transport along it.
        deepest, highest = down, up
        if predictor.cap < np.inf:
            cap = predictor.cap * load_some(stencil.fineness, c, n)
            deepest, highest = maximum(down, -cap), minimum(up, cap)
        for j in range(sides):
            d, at = broadcast(0.0), (b * sides + j) * width * BLOCK + i
            for k in range(width):
                d += stream(stencil.increments, at + k * BLOCK, width * block) * load(gaps, k * LANES)
            store(increments, j * LANES, minimum(maximum(d, deepest), highest))
        for k in range(size):
            slope, at = load(slopes, k * row + i), k * len(blocks.slots) * block + side
            slope = where(abs(slope) < np.inf, slope, 0.0)
            for j in range(sides):
                ahead -= (
                    0.5
                    * dt
                    * stream(predictor.weights, at + j * BLOCK, block)
                    * load(increments, j * LANES)
                    * slope
                )

        # Scale back what would take the new value out of range.
        shift, below = minimum(maximum(ahead, down), up), broadcast(0.0)
        if len(predictor.stiffness):
            below = load_some(predictor.stiffness, c, n) * abs(shift)
        above = below
        for j in range(sides):
            d = minimum(maximum(load(increments, j * LANES) + ahead, down), up)
            rise = stream(predictor.rise, side + j * BLOCK, block)
            below, above = below - rise * minimum(d, 0.0), above + rise * maximum(d, 0.0)
            store(increments, j * LANES, d)
        room = maximum(1 / dt - load_some(predictor.rate, c, n), 0.0)
        below = where(below > room * up, room * up / below, 1.0)
        above = where(above > -room * down, -room * down / above, 1.0)
        if predictor.timed or outer:
            store_some(step.middle, c, n, u + shift * minimum(below, above))
        for j in range(sides):
            prefetch(step.states, side + j * BLOCK + block)
            d = load(increments, j * LANES)
            store(step.states, side + j * BLOCK, u + minimum(d, 0.0) * below + maximum(d, 0.0) * above)
