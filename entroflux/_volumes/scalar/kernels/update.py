"""The conservative finite-volume update on any mesh:

    new u = u + dt (source + linear_rate u_half - sum of the outward numerical fluxes / mass).

With the cell values as the states this is Godunov's scheme. With those of `reconstruct.py` it is the
corrector of MUSCL-Hancock.
"""

from typing import NamedTuple

import numpy as np

from ...._core import Floats, Indices
from ...._core.buffers import min_max
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, Lanes, maximum, minimum
from ...._core.simd_memory import gather, load, load_some, prefetch, store, store_some
from ...._core.threads import parallel_for
from ...._flux.scalar.riemann import FluxTables, numerical_flux
from ...geometry.layout import BLOCK, Blocks
from ...geometry.prefetch import prefetch_listed
from .inner import inner_fluxes, is_inner


class StepArrays(NamedTuple):
    """The arrays of a step, in the layout's order. `source` and `linear_rate` are empty if they are zero."""

    u: Floats
    u_half: Floats  # u half a step on; u itself at first order
    states: Floats  # what `Blocks.left` and `right` index: u at first order, else the state on each side
    out: Floats  # the new u
    inverse_mass: Floats
    source: Floats
    linear_rate: Floats
    ghost: Floats  # (times, exterior faces): the ghost state, or NaN to copy the state inside
    outflow: Floats  # the mass that has left through each exterior face
    flux_register: Floats  # the mass through each face between two levels, until the coarser level takes it
    lo: float  # the bounds of the whole solution
    hi: float
    summary: Floats  # (blocks, 3): minimum and maximum of the new u, and the mass that `linear_rate` added
    face_work: Floats  # scratch: (threads, rows, columns), with a column for each face of a block
    fluxes: Floats  # scratch: (threads, 2 columns): a block's fluxes, their negatives, and a zero
    cell_work: Floats  # scratch: (threads, rows, columns), with a column for each cell of a block


class BlockRange(NamedTuple):
    """The blocks from `first` to `end`, and the step that they take."""

    first: int
    end: int
    dt: float
    row: int = 0  # the step spans `rows` rows of `StepArrays.ghost`, from this one on
    rows: int = 1
    phase: float = 0.0  # the step's midpoint within the next coarser level's step, which runs from -1 to 1


@kernel
def update(blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, threads: int) -> None:
    """Write the new values of the blocks in `part` to `step.out`."""
    parallel_for(_update, (blocks, flux, step, part), part.first, part.end, threads)


@leaf_kernel
def _update(
    blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, thread: int, first: int, end: int
) -> None:
    """Compute the fluxes and then the new values of each block from `first` to `end`."""
    work, fluxes = step.face_work[thread], step.fluxes[thread]
    half = blocks.side_faces.shape[1] * BLOCK
    sided = len(step.states) != len(step.u)  # whether each side of a cell has a state of its own
    for b in range(first, end):
        if is_inner(blocks, flux, b):
            inner_fluxes(blocks, flux, step.states, b, work, fluxes)
        else:
            _faces(blocks, flux, step, part, b, work, fluxes)
            for i in range(0, blocks.face_starts[b + 1] - blocks.face_starts[b], LANES):
                store(fluxes, half + i, -load(fluxes, i))
        prefetch_listed(step.states, blocks.prefetch_list, b)
        count = blocks.cell_starts[b + 1] - blocks.cell_starts[b]
        if half == 3 * BLOCK and count == BLOCK:  # known counts make a leaner loop
            _cells(blocks, step, part.dt, b, fluxes, np.int64(BLOCK), np.int64(3 * BLOCK), sided)
        else:
            _cells(blocks, step, part.dt, b, fluxes, count, half, sided)


@leaf_kernel(forceinline=True)
def _faces(
    blocks: Blocks, flux: FluxTables, step: StepArrays, part: BlockRange, b: int, work: Floats, across: Floats
) -> None:
    """Put the flux through each face of block b in `across`, and record what leaves the level or the mesh."""
    states, dt = step.states, part.dt
    f0, f1 = blocks.face_starts[b], blocks.face_starts[b + 1]
    left, right = work[0, : f1 - f0], work[1, : f1 - f0]

    # Gather the states on both sides of each face.
    whole = (f1 - f0) // LANES * LANES
    for i in range(0, whole, LANES):
        prefetch(flux.weights, f0 + i)
        prefetch(blocks.left, f1 + i)
        prefetch(blocks.right, f1 + i)
        store(left, i, gather(states, blocks.left, f0 + i))
        store(right, i, gather(states, blocks.right, f0 + i))
    for i in range(whole, f1 - f0):
        left[i], right[i] = states[blocks.left[f0 + i]], states[blocks.right[f0 + i]]

    # Put in the ghost states, and move each coarser neighbour's state to the midpoint of this step.
    k0, k1 = blocks.level_face_starts[b], blocks.level_face_starts[b + 1]
    for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
        right[blocks.outer[k] - f0] = ghost_state(step.ghost, k, part, step.u_half[blocks.outer_cells[k]])
    for k in range(k0, k1 if part.phase else 0):
        c, i = blocks.coarse_cells[k], blocks.level_faces[k] - f0
        side, c = (right, c) if c >= 0 else (left, ~c)
        side[i] = minimum(maximum(side[i] + part.phase * (step.u_half[c] - step.u[c]), step.lo), step.hi)

    numerical_flux(flux, f0, left, right, work[3:], across)

    # Record the outflow. Between levels, the finer side adds to the register and the coarser side empties it.
    for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
        step.outflow[k] += dt * across[blocks.outer[k] - f0]
    for k in range(k0, k1 if len(step.flux_register) else 0):
        entry, i = blocks.register_ids[k], blocks.level_faces[k] - f0
        if entry >= 0:
            step.flux_register[entry] += dt * across[i]
        else:
            across[i] = step.flux_register[~entry] / dt
            step.flux_register[~entry] = 0.0


@leaf_kernel(forceinline=True)
def _cells(
    blocks: Blocks, step: StepArrays, dt: float, b: int, fluxes: Floats, count: int, half: int, sided: bool
) -> None:
    """Update the `count` cells of block b, and fill its row of `step.summary`.

    `fluxes` holds the block's fluxes, from `half` on their negatives, and then a zero for missing sides.
    """
    c0, c1 = blocks.cell_starts[b], blocks.cell_starts[b + 1]
    u, out, inverse = step.u[c0:c1], step.out[c0:c1], step.inverse_mass[c0:c1]
    for i in range(0, count, LANES):
        at, n = b * half + i, count - i
        prefetch(u, i + 2 * BLOCK)
        prefetch(out, i + BLOCK)
        prefetch(inverse, i + BLOCK)
        net = _outward(blocks.side_faces, fluxes, step.states, at, half, sided)
        for j in range(BLOCK, half, BLOCK):
            net += _outward(blocks.side_faces, fluxes, step.states, at + j, half, sided)
        store_some(out, i, n, load_some(u, i, n) - dt * load_some(inverse, i, n) * net)
    if len(step.source):
        source = step.source[c0:c1]
        for i in range(c1 - c0):
            out[i] += dt * source[i]
    if len(step.linear_rate):
        rate, u_half = step.linear_rate[c0:c1], step.u_half[c0:c1]
        gained = 0.0
        for i in range(c1 - c0):
            out[i] += dt * rate[i] * u_half[i]
            gained += dt * rate[i] * u_half[i] / inverse[i]
        step.summary[b, 2] += gained
    min_max(out, step.summary[b])


@leaf_kernel(forceinline=True)
def _outward(side_faces: Indices, fluxes: Floats, states: Floats, at: int, half: int, sided: bool) -> Lanes:
    """Return the outward flux through one side of LANES cells, and prefetch for the next block."""
    prefetch(side_faces, at + half)
    if sided:
        prefetch(states, at + half)
    return gather(fluxes, side_faces, at)


@leaf_kernel(forceinline=True)
def ghost_state(ghost: Floats, face: int, part: BlockRange, inside: float) -> float:
    """Return the state outside an exterior face: the mean over the step, or `inside` if it has no data."""
    total = 0.0
    for k in range(part.row, part.row + part.rows):
        total += ghost[k, face]
    return total / part.rows if total == total else inside
