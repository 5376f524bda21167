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

from ..._core.jit import kernel, leaf_kernel
from ..._core.threads import spread
from ..._core.types import Array, Floats
from ..._flux.formula import run
from ..._flux.riemann import Tables
from ..layout import BLOCK, Blocks
from ..stencil import Stencil
from .shared import least, most, prefetch, prefetch_row, share
from .update import Part, Step, outside


class Predictor(NamedTuple):
    """What the predictor knows of the equation. All rates are per unit mass; empty arrays are zero."""

    weights: Array  # (K, block, side, cell): outward weights of the g_k
    rise: Array  # (block, side, cell): r_j
    rate: Array  # nu / dt
    leaves: Floats  # (L, cells)
    drift: Floats  # (K, cells): the sum of the outward weights
    trend: Floats  # the rest of u_t, but for the gain
    stiffness: Floats  # how strongly the new value depends on `middle`
    nodes: Floats  # scratch (nodes, 3): value, least and greatest of the cells around
    cap: float  # K / fineness
    timed: bool  # whether `middle` is needed away from the boundary


@kernel
def to_nodes(stencil: Stencil, u: Floats, nodes: Floats, end: int, threads: int) -> None:
    """Fill the first `end` rows of `nodes`."""
    spread(_to_nodes, (stencil, u, nodes, end), threads)


@leaf_kernel
def _to_nodes(stencil: Stencil, u: Floats, nodes: Floats, end: int, thread: int, threads: int) -> None:
    first, last = share(0, end, thread, threads)
    starts, out, one = stencil.starts[first:], nodes[first:], np.uint64(1)
    for k in range(last - first):
        s, stop = np.uint64(starts[k]), np.uint64(starts[k + 1])
        prefetch(stencil.cells, np.int64(s) + 512)
        prefetch(stencil.weights, np.int64(s) + 512)
        prefetch(nodes, 3 * (first + k) + 256)
        prefetch(u, np.int64(stencil.cells[s]) + BLOCK)
        base = lo = hi = u[stencil.cells[s]]
        total = 0.0
        while s + one < stop:
            s += one
            value = u[stencil.cells[s]]
            total, lo, hi = total + stencil.weights[s] * (value - base), least(value, lo), most(value, hi)
        out[k, 0], out[k, 1], out[k, 2] = base + total, lo, hi


@kernel
def reconstruct(
    blocks: Blocks,
    stencil: Stencil,
    flux: Tables,
    predictor: Predictor,
    step: Step,
    part: Part,
    threads: int,
) -> None:
    """Fill `step.states` and `step.middle` for the part's blocks."""
    spread(_reconstruct, (blocks, stencil, flux, predictor, step, part), threads)


@leaf_kernel
def _reconstruct(
    blocks: Blocks,
    stencil: Stencil,
    flux: Tables,
    predictor: Predictor,
    step: Step,
    part: Part,
    thread: int,
    threads: int,
) -> None:
    sides, width, size = blocks.slots.shape[1], stencil.corners.shape[1], len(flux.weights)
    work, nodes, dt = step.narrow[thread], predictor.nodes, part.dt
    down, up, ahead, below, above = work[0], work[1], work[2], work[3], work[4]
    x, y, z, none = work[5], work[6], work[7], work[8].view(np.float32)
    increments, g = work[9 : 9 + sides], work[9 + sides :]
    for b in range(*share(part.first, part.end, thread, threads)):
        c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
        newest = np.int64(stencil.corners[b, 0, c1 - c0 - 1])  # the next block's nodes follow
        n, u, fineness = c1 - c0, step.u[c0:c1], stencil.fineness[c0:c1]

        # The plane through the node values, and the range around the cell.
        for i in range(n):
            down[i], up[i], ahead[i], below[i], above[i] = u[i], u[i], 0.0, 0.0, 0.0
        for k in range(0, width, 3):  # three corners at a time; a spare one repeats the last
            k1, k2 = min(k + 1, width - 1), min(k + 2, width - 1)
            one, two, three = stencil.corners[b, k], stencil.corners[b, k1], stencil.corners[b, k2]
            for i in range(n):
                at = (b * width + k) * BLOCK + 3 * i
                if i % 4 == 0:
                    prefetch(stencil.corners, at + width * BLOCK)
                    prefetch(stencil.increments, sides * at)
                    prefetch(stencil.increments, sides * at + 16)
                    prefetch(stencil.increments, sides * at + 32)
                    prefetch(nodes, 3 * newest + 2 * i)
                p, q, r = one[i], two[i], three[i]
                x[i], y[i], z[i] = nodes[p, 0], nodes[q, 0], nodes[r, 0]
                down[i] = least(least(nodes[p, 1], nodes[q, 1]), least(nodes[r, 1], down[i]))
                up[i] = most(most(nodes[p, 2], nodes[q, 2]), most(nodes[r, 2], up[i]))
            for j in range(sides):
                prefetch_row(predictor.weights, (b * sides + j) * BLOCK)
                d, weights = increments[j], stencil.increments[b, j]
                wx, wy, wz = weights[k], weights[k1] if k1 > k else none, weights[k2] if k2 > k1 else none
                for i in range(n):
                    rest = d[i] if k else 0.0
                    d[i] = rest + wx[i] * (x[i] - u[i]) + wy[i] * (y[i] - u[i]) + wz[i] * (z[i] - u[i])
        for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
            i = blocks.outer_cells[k] - c0
            datum = outside(step.data, k, part, u[i])
            down[i], up[i] = least(datum, down[i]), most(datum, up[i])

        # Half a step of all that would change even a constant state.
        if len(predictor.trend):
            trend = predictor.trend[c0:c1]
            for i in range(n):
                ahead[i] += 0.5 * dt * trend[i]
        if len(step.gain):
            gain = step.gain[c0:c1]
            for i in range(n):
                ahead[i] += 0.5 * dt * gain[i] * u[i]
        if len(predictor.drift):
            run(flux.values, flux.parameters, u, predictor.leaves, c0, g)
            for k in range(size):
                drift, value = predictor.drift[k, c0:c1], g[k]
                for i in range(n):
                    ahead[i] -= 0.5 * dt * drift[i] * value[i]
        for i in range(n):
            ease = 4 * abs(ahead[i])
            down[i] = least(most(down[i] - ease, step.lo) - u[i], 0.0)
            up[i] = most(least(up[i] + ease, step.hi) - u[i], 0.0)

        # Half a step of transport along the capped plane.
        for j in range(sides):
            prefetch_row(predictor.rise, (b * sides + j) * BLOCK)
            d = increments[j]
            for i in range(n):
                cap = predictor.cap * fineness[i]
                d[i] = least(most(d[i], most(down[i], -cap)), least(up[i], cap))
        prefetch_row(predictor.rate, c0)
        run(flux.slopes, flux.parameters, u, predictor.leaves, c0, g)
        for k in range(size):
            for j in range(sides):
                d, weight, slope = increments[j], predictor.weights[k, b, j], g[k]
                for i in range(n):
                    ahead[i] -= 0.5 * dt * weight[i] * d[i] * (slope[i] if abs(slope[i]) < np.inf else 0.0)

        # Scale back what would take the new value out of range.
        if len(predictor.stiffness):
            stiffness = predictor.stiffness[c0:c1]
            for i in range(n):
                below[i] = above[i] = stiffness[i] * abs(least(most(ahead[i], down[i]), up[i]))
        for j in range(sides):
            prefetch_row(step.states, (b * sides + j) * BLOCK)
            d, rise = increments[j], predictor.rise[b, j]
            for i in range(n):
                d[i] = least(most(d[i] + ahead[i], down[i]), up[i])
                below[i] -= rise[i] * least(d[i], 0.0)
                above[i] += rise[i] * most(d[i], 0.0)
        rate, middle = predictor.rate[c0:c1], step.middle[c0:c1]
        for i in range(n):
            room = most(1 / dt - rate[i], 0.0)
            below[i] = room * up[i] / below[i] if below[i] > room * up[i] else 1.0
            above[i] = -room * down[i] / above[i] if above[i] > -room * down[i] else 1.0
        prefetch_row(step.u, c1)
        for i in range(n if predictor.timed or blocks.outer_starts[b] < blocks.outer_starts[b + 1] else 0):
            middle[i] = u[i] + least(most(ahead[i], down[i]), up[i]) * least(below[i], above[i])
        for j in range(sides):
            d, states = increments[j], step.states[(b * sides + j) * BLOCK :]
            for i in range(n):
                states[i] = u[i] + least(d[i], 0.0) * below[i] + most(d[i], 0.0) * above[i]
