"""The conservative update: u' = u + dt (supply + gain u - sum of outward fluxes / mass)."""

from typing import NamedTuple

import numpy as np

from ...._core.buffers import min_max
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, Lanes, maximum, minimum
from ...._core.simd_memory import gather, load, load_some, prefetch, store, store_some
from ...._core.threads import parallel_for
from ...._core.types import Floats, Indices
from ...._flux.scalar.riemann import FluxTables, numerical_flux
from ...geometry.layout import BLOCK, Blocks
from ...geometry.prefetch import prefetch_listed
from .inner import inner_fluxes, is_inner


class StepArrays(NamedTuple):
    """The arrays of a step. `supply` and `gain` are empty if they are zero."""

    u: Floats
    middle: Floats  # u half a step on; u itself at first order
    states: Floats  # what `left` and `right` of the blocks point into
    out: Floats
    inverse_mass: Floats
    supply: Floats
    gain: Floats
    data: Floats  # (times, exterior faces): the state outside, or NaN for the state inside
    crossed: Floats  # what has left through each exterior face
    linked: Floats  # what has crossed each face between two levels, until the coarser level takes it
    lo: float  # the bounds of the whole solution
    hi: float
    summary: Floats  # (blocks, 3): least and greatest new value, and the mass that `gain` has added
    work: Floats  # scratch: (threads, rows, columns)
    signed: Floats  # scratch: (threads, 2 columns + 1)
    narrow: Floats  # scratch: (threads, rows, BLOCK)


class BlockRange(NamedTuple):
    """The blocks from `first` to `end`, and the step that they take."""

    first: int
    end: int
    dt: float
    row: int = 0  # it spans `rows` rows of the boundary data from this one on
    rows: int = 1
    phase: float = 0.0  # its middle within the next level's step, which runs from -1 to 1


@kernel
def update(blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, threads: int) -> None:
    """Write the part's new values to `step.out`."""
    parallel_for(_update, (blocks, flux, step, part), part.first, part.end, threads)


@leaf_kernel
def _update(
    blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, thread: int, first: int, end: int
) -> None:
    work, signed = step.work[thread], step.signed[thread]
    half, sided = blocks.slots.shape[1] * BLOCK, len(step.states) != len(step.u)
    for b in range(first, end):
        if is_inner(blocks, flux, b):
            inner_fluxes(blocks, flux, step.states, b, work, signed)
        else:
            _faces(blocks, flux, step, part, b, work, signed)
            for i in range(0, blocks.face_starts[b + 1] - blocks.face_starts[b], LANES):
                store(signed, half + i, -load(signed, i))
        prefetch_listed(step.states, blocks.prefetch_list, b)
        count = blocks.cell_starts[b + 1] - blocks.cell_starts[b]
        if half == 3 * BLOCK and count == BLOCK:  # known counts make a leaner loop
            _cells(blocks, step, part.dt, b, signed, np.int64(BLOCK), np.int64(3 * BLOCK), sided)
        else:
            _cells(blocks, step, part.dt, b, signed, count, half, sided)


@leaf_kernel(forceinline=True)
def _faces(
    blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, b: int, work: Floats, across: Floats
) -> None:
    """Put the flux through each face of block b in `across`, and book what leaves the level or the mesh."""
    f0, f1, states, dt = blocks.face_starts[b], blocks.face_starts[b + 1], step.states, part.dt
    left, right, whole = work[0, : f1 - f0], work[1, : f1 - f0], (f1 - f0) // LANES * LANES
    for i in range(0, whole, LANES):
        prefetch(flux.weights, f0 + i)
        prefetch(blocks.left, f1 + i)
        prefetch(blocks.right, f1 + i)
        store(left, i, gather(states, blocks.left, f0 + i))
        store(right, i, gather(states, blocks.right, f0 + i))
    for i in range(whole, f1 - f0):
        left[i], right[i] = states[blocks.left[f0 + i]], states[blocks.right[f0 + i]]
    for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
        right[blocks.outer[k] - f0] = boundary_state(step.data, k, part, step.middle[blocks.outer_cells[k]])
    for k in range(blocks.link_starts[b], blocks.link_starts[b + 1] if part.phase else 0):
        c, i = blocks.link_cells[k], blocks.links[k] - f0
        side, c = (right, c) if c >= 0 else (left, ~c)
        side[i] = minimum(maximum(side[i] + part.phase * (step.middle[c] - step.u[c]), step.lo), step.hi)
    numerical_flux(flux, f0, left, right, work[3:], across)
    for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
        step.crossed[k] += dt * across[blocks.outer[k] - f0]
    for k in range(blocks.link_starts[b], blocks.link_starts[b + 1] if len(step.linked) else 0):
        link = blocks.link_ids[k]
        if link >= 0:
            step.linked[link] += dt * across[blocks.links[k] - f0]
        else:
            across[blocks.links[k] - f0], step.linked[~link] = step.linked[~link] / dt, 0.0


@leaf_kernel(forceinline=True)
def _cells(
    blocks: Blocks, step: StepArrays, dt: float, b: int, signed: Floats, count: int, half: int, sided: bool
) -> None:
    """Update block b. `signed` holds its fluxes, from `half` on their negatives, then 0 for missing sides."""
    c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
    u, out, inverse, slots = step.u[c0:c1], step.out[c0:c1], step.inverse_mass[c0:c1], blocks.slots
    for i in range(0, count, LANES):
        at, n = b * half + i, count - i
        prefetch(u, i + 2 * BLOCK)
        prefetch(out, i + BLOCK)
        prefetch(inverse, i + BLOCK)
        net = _side(slots, signed, step.states, at, half, sided)
        for j in range(BLOCK, half, BLOCK):
            net += _side(slots, signed, step.states, at + j, half, sided)
        store_some(out, i, n, load_some(u, i, n) - dt * load_some(inverse, i, n) * net)
    if len(step.supply):
        supply = step.supply[c0:c1]
        for i in range(c1 - c0):
            out[i] += dt * supply[i]
    if len(step.gain):
        gain, middle, gained = step.gain[c0:c1], step.middle[c0:c1], 0.0
        for i in range(c1 - c0):
            out[i] += dt * gain[i] * middle[i]
            gained += dt * gain[i] * middle[i] / inverse[i]
        step.summary[b, 2] += gained
    min_max(out, step.summary[b])


@leaf_kernel(forceinline=True)
def _side(slots: Indices, signed: Floats, states: Floats, at: int, half: int, sided: bool) -> Lanes:
    """What leaves through one side of some cells. Fetches the same place of the next block."""
    prefetch(slots, at + half)
    if sided:
        prefetch(states, at + half)
    return gather(signed, slots, at)


@leaf_kernel(forceinline=True)
def boundary_state(data: Floats, face: int, part: BlockRange, inside: float) -> float:
    """The state outside an exterior face: the mean of its data, or `inside` if it has none."""
    total = 0.0
    for k in range(part.row, part.row + part.rows):
        total += data[k, face]
    return total / part.rows if total == total else inside
