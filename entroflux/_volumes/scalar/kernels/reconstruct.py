"""The MUSCL-Hancock predictor on any mesh: limited states on each side of each cell, half a step on.

The state on side j is u + d_j + (dt/2) u_t, where d_j is the increment from the centre to that side
(see `geometry/stencil.py`). The slope limiter, `limit_slope` and `limit_to_cfl`, applies three limits.

1. Le Roux's cap |d_j| <= K (Le Roux 1979, III.3-4) selects the entropy solution of a non-convex flux.
2. u + d_j stays in [m, M], the range of the cells that share a vertex. That is widened by what sources and
   compression add in the step, but never beyond the bounds of the whole solution.
3. With r_j the greatest outward speed through side j over the mass, and nu the cell's Courant (CFL)
   number, dt sum r_j max(-d_j, 0) <= (1 - nu)(M - u), and likewise for m. The first-order step
   leaves just that much slack, so the new value is in [m, M] too.
"""

from typing import NamedTuple

import numpy as np

from ...._core import Array, Floats
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, Lanes, broadcast, maximum, minimum, where
from ...._core.simd_memory import gather_rows, load, load_some, prefetch, store, store_some, stream
from ...._core.threads import parallel_for
from ...._flux.scalar.riemann import FluxTables
from ...._flux.trace.codegen import evaluate
from ...geometry.layout import BLOCK, Blocks
from ...geometry.prefetch import prefetch_listed
from ...geometry.stencil import Stencil
from .update import BlockRange, StepArrays, ghost_state


class Predictor(NamedTuple):
    """What the predictor knows of the equation. All rates are per unit mass; empty arrays are zero."""

    weights: Array  # (K, block, side, cell): outward weights of the g_k in the flux
    side_rate: Array  # (block, side, cell): r_j
    cfl_rate: Array  # nu / dt
    face_params: Floats  # (L, cells): the flux's per-face parameters
    divergence: Floats  # (K, cells): the sum of the outward weights
    other_rate: Floats  # the rest of u_t, but for `StepArrays.linear_rate`
    stiffness: Floats  # how strongly the new value depends on `u_half`
    nodes: Floats  # (nodes, 3), as `to_nodes` fills it
    cap: float  # K / `Stencil.cap_scale`; infinite for no cap
    needs_u_half: bool  # whether `u_half` is needed away from the boundary


@leaf_kernel(forceinline=True)
def limit_slope(increment: Lanes, lower: Lanes, upper: Lanes) -> Lanes:
    """Apply the slope limiter to d_j, given the bounds lower <= 0 <= upper of limits 1 and 2.

    Limits 2 and 3 are applied to the half-time states afterwards, so u keeps its bounds with any limiter.
    """
    return minimum(maximum(increment, lower), upper)


@leaf_kernel(forceinline=True)
def limit_to_cfl(change: Lanes, allowed: Lanes) -> Lanes:
    """Return the factor, at most 1, that scales a rate of `change` back to what limit 3 allows."""
    return where(change > allowed, allowed / change, 1.0)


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
    """Fill `step.states` and `step.u_half` for the blocks in `part`."""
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
    """For each block from `first` to `end`, prepare the scratch that `_predict` reads, and call it."""
    sides, width = blocks.side_faces.shape[1], stencil.corners.shape[1]
    work, params = step.cell_work[thread], predictor.face_params
    for b in range(first, end):
        c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
        u, floor, ceiling = step.u[c0:c1], work[0], work[1]
        # On the boundary, the range around a cell includes its ghost states.
        if blocks.outer_starts[b] < blocks.outer_starts[b + 1]:
            for i in range(len(u)):
                floor[i] = ceiling[i] = u[i]
        for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
            i = blocks.outer_cells[k] - c0
            ghost = ghost_state(step.ghost, k, part, u[i])
            floor[i], ceiling[i] = minimum(ghost, floor[i]), maximum(ghost, ceiling[i])
        prefetch_listed(predictor.nodes, stencil.node_prefetch, b)
        evaluate(flux.slopes, flux.parameters, u, params, c0, work[4:])
        if len(predictor.divergence):
            evaluate(flux.values, flux.parameters, u, params, c0, work[4 + len(flux.weights) :])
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
    """Compute the limited half-time states of block b, whose cells have `sides` sides and `width` corners.

    Rows 0 and 1 of `work` hold the range of u and the ghost states, if the block has exterior faces.
    Rows 2 and 3 are scratch. From row 4 on come the g_k', then the g_k if there is a divergence.
    """
    n_terms, row, block = len(predictor.weights), work.shape[1], sides * BLOCK
    floor, ceiling, node_gaps, increments = work[0], work[1], work[2], work[3]
    slopes, values = work[4:], work[4 + n_terms :]
    c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
    on_boundary = blocks.outer_starts[b] < blocks.outer_starts[b + 1]
    last_node = np.int64(stencil.corners[b, 0, c1 - c0 - 1])  # the next block's nodes follow
    for i in range(0, c1 - c0, LANES):
        c, n, side = c0 + i, c1 - c0 - i, b * block + i
        prefetch(step.u, c + BLOCK)
        prefetch(predictor.cfl_rate, c + BLOCK)
        prefetch(predictor.nodes, 3 * last_node + 2 * i)
        prefetch(predictor.nodes, 3 * last_node + 2 * i + LANES)
        u = load_some(step.u, c, n)

        # Gather the node values, and the range [m, M] around the cell.
        down, up = (load(floor, i), load(ceiling, i)) if on_boundary else (u, u)
        for k in range(width):
            at = (b * width + k) * BLOCK + i
            prefetch(stencil.corners, at + width * BLOCK)
            value, lo, hi = gather_rows(predictor.nodes, stencil.corners, at)
            store(node_gaps, k * LANES, value - u)
            down, up = minimum(lo, down), maximum(hi, up)

        # Take half a step of all that would change even a constant state. Widen the range by twice what
        # that adds in a whole step. From here on, `down` is m - u and `up` is M - u.
        half_step = broadcast(0.0)
        if len(predictor.other_rate):
            half_step += 0.5 * dt * load_some(predictor.other_rate, c, n)
        if len(step.linear_rate):
            half_step += 0.5 * dt * load_some(step.linear_rate, c, n) * u
        for k in range(len(predictor.divergence)):
            half_step -= 0.5 * dt * load_some(predictor.divergence[k], c, n) * load(values, k * row + i)
        margin = 4 * abs(half_step)
        down = minimum(maximum(down - margin, step.lo) - u, 0.0)
        up = maximum(minimum(up + margin, step.hi) - u, 0.0)

        # MUSCL: reconstruct the increments d_j, and limit them by the range and the cap.
        lower, upper = down, up
        if predictor.cap < np.inf:
            cap = predictor.cap * load_some(stencil.cap_scale, c, n)
            lower, upper = maximum(down, -cap), minimum(up, cap)
        for j in range(sides):
            d = broadcast(0.0)
            at = (b * sides + j) * width * BLOCK + i
            for k in range(width):
                d += stream(stencil.increments, at + k * BLOCK, width * block) * load(node_gaps, k * LANES)
            store(increments, j * LANES, limit_slope(d, lower, upper))

        # Hancock: add half a step of transport along the limited slope.
        for k in range(n_terms):
            slope = load(slopes, k * row + i)
            slope = where(abs(slope) < np.inf, slope, 0.0)
            at = k * len(blocks.side_faces) * block + side
            for j in range(sides):
                weight = stream(predictor.weights, at + j * BLOCK, block)
                half_step -= 0.5 * dt * weight * load(increments, j * LANES) * slope

        # Sum how fast the states can raise and lower the new value: a low state lets less out, raising it.
        shift = minimum(maximum(half_step, down), up)
        raising = broadcast(0.0)
        if len(predictor.stiffness):
            raising = load_some(predictor.stiffness, c, n) * abs(shift)
        lowering = raising
        for j in range(sides):
            d = minimum(maximum(load(increments, j * LANES) + half_step, down), up)
            rate = stream(predictor.side_rate, side + j * BLOCK, block)
            raising, lowering = raising - rate * minimum(d, 0.0), lowering + rate * maximum(d, 0.0)
            store(increments, j * LANES, d)

        # Scale back the states below u and those above, so that the new value stays in range.
        slack = maximum(1 / dt - load_some(predictor.cfl_rate, c, n), 0.0)
        below, above = limit_to_cfl(raising, slack * up), limit_to_cfl(lowering, -slack * down)
        if predictor.needs_u_half or on_boundary:
            store_some(step.u_half, c, n, u + shift * minimum(below, above))
        for j in range(sides):
            prefetch(step.states, side + j * BLOCK + block)
            d = load(increments, j * LANES)
            store(step.states, side + j * BLOCK, u + minimum(d, 0.0) * below + maximum(d, 0.0) * above)
