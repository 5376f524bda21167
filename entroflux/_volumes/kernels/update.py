"""The conservative update: u' = u + dt (supply + gain u - sum of outward fluxes / mass)."""

from typing import NamedTuple

from ..._core.jit import kernel, leaf_kernel
from ..._core.threads import spread
from ..._core.types import Floats
from ..._flux.riemann import Tables, numerical_flux
from ..layout import BLOCK, Blocks
from .shared import extent, least, most, prefetch, share


class Step(NamedTuple):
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
    linked: Floats  # what has crossed each face between two groups, until the later group takes it
    lo: float  # the bounds of the whole solution
    hi: float
    summary: Floats  # (blocks, 3): least and greatest new value, and the mass that `gain` has added
    work: Floats  # scratch: (threads, rows, columns)
    signed: Floats  # scratch: (threads, 2 columns + 1)
    narrow: Floats  # scratch: (threads, rows, BLOCK)


class Part(NamedTuple):
    """The blocks from `first` to `end`, and the step that they take."""

    first: int
    end: int
    dt: float
    row: int = 0  # it spans `rows` rows of the boundary data from this one on
    rows: int = 1
    phase: float = 0.0  # its middle within the next group's step, which runs from -1 to 1


@kernel
def update(blocks: Blocks, flux: Tables, step: Step, part: Part, threads: int) -> None:
    """Write the part's new values to `step.out`."""
    spread(_update, (blocks, flux, step, part), threads)


@leaf_kernel
def _update(blocks: Blocks, flux: Tables, step: Step, part: Part, thread: int, threads: int) -> None:
    work, states, dt = step.work[thread], step.states, part.dt
    sides = blocks.slots.shape[1]
    signed = step.signed[thread]  # the fluxes, their negatives, and a zero for sides that a cell lacks
    across, negated = signed, signed[sides * BLOCK :]
    for b in range(*share(part.first, part.end, thread, threads)):
        f0, f1, c0, c1 = (
            blocks.face_starts[b],
            blocks.face_starts[b + 1],
            blocks.cell_starts[b],
            blocks.cell_starts[b + 1],
        )
        left, right = work[0, : f1 - f0], work[1, : f1 - f0]
        behind, ahead = blocks.left[f0:f1], blocks.right[f0:f1]
        for i in range(f1 - f0):
            if i % 8 == 0:
                prefetch(flux.weights, f0 + i)
                prefetch(blocks.slots, b * sides * BLOCK + 2 * i)
                prefetch(step.inverse_mass, c0 + i * 5 // 8)
                prefetch(step.out, c0 + i * 5 // 8)
                prefetch(step.u, c1 + i * 5 // 8)
            left[i], right[i] = states[behind[i]], states[ahead[i]]
        for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
            right[blocks.outer[k] - f0] = outside(step.data, k, part, step.middle[blocks.outer_cells[k]])
        for k in range(blocks.link_starts[b], blocks.link_starts[b + 1] if part.phase else 0):
            c, i = blocks.link_cells[k], blocks.links[k] - f0
            side, c = (right, c) if c >= 0 else (left, ~c)
            side[i] = least(most(side[i] + part.phase * (step.middle[c] - step.u[c]), step.lo), step.hi)
        numerical_flux(flux, f0, left, right, work[3:], across)
        for k in range(blocks.outer_starts[b], blocks.outer_starts[b + 1]):
            step.crossed[k] += dt * across[blocks.outer[k] - f0]
        for k in range(blocks.link_starts[b], blocks.link_starts[b + 1] if len(step.linked) else 0):
            link = blocks.link_ids[k]
            if link >= 0:
                step.linked[link] += dt * across[blocks.links[k] - f0]
            else:
                across[blocks.links[k] - f0], step.linked[~link] = step.linked[~link] / dt, 0.0
        for i in range(f1 - f0):
            negated[i] = -across[i]

        net, u, out, inverse = work[0], step.u[c0:c1], step.out[c0:c1], step.inverse_mass[c0:c1]
        one, two, three = blocks.slots[b, 0], blocks.slots[b, 1], blocks.slots[b, 2]
        for i in range(c1 - c0):
            if i % 8 == 0:
                prefetch(blocks.left, f1 + 2 * i)
                prefetch(blocks.right, f1 + 2 * i)
                if len(states) != len(step.u):
                    for k in range(3):
                        prefetch(states, (b + 1) * sides * BLOCK + 3 * i + 8 * k)
            net[i] = signed[one[i]] + signed[two[i]] + signed[three[i]]
        for j in range(3, sides):
            slots = blocks.slots[b, j]
            for i in range(c1 - c0):
                net[i] += signed[slots[i]]
        for i in range(c1 - c0):
            out[i] = u[i] - dt * inverse[i] * net[i]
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
        extent(out, step.summary[b])


@leaf_kernel(forceinline=True)
def outside(data: Floats, face: int, part: Part, inside: float) -> float:
    """The state outside an exterior face: the mean of its data, or `inside` if it has none."""
    total = 0.0
    for k in range(part.row, part.row + part.rows):
        total += data[k, face]
    return total / part.rows if total == total else inside
