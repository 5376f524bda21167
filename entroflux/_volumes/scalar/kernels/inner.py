"""The fluxes of a block in the common case: Godunov's for a shared g, with no boundary or level in sight.

With nothing to correct between the gather and the flux, faces go in batches that stay in the first cache.
"""

from ...._core.jit import leaf_kernel
from ...._core.simd import LANES
from ...._core.simd_memory import gather, load, prefetch, store, stream
from ...._core.types import Floats
from ...._flux.scalar.riemann import GODUNOV, FluxTables, first_extremum, godunov_shared
from ...._flux.trace.codegen import evaluate
from ...geometry.layout import BLOCK, Blocks

_BATCH, _LEAD = 64, 1024  # faces


@leaf_kernel(forceinline=True)
def is_inner(blocks: Blocks, flux: FluxTables, b: int) -> bool:
    return (
        flux.shared
        and flux.rule == GODUNOV
        and blocks.outer_starts[b] == blocks.outer_starts[b + 1]
        and blocks.link_starts[b] == blocks.link_starts[b + 1]
        and blocks.face_starts[b + 1] + LANES <= len(blocks.left)  # spare lanes take the next block's faces
    )


@leaf_kernel(forceinline=True)
def inner_fluxes(
    blocks: Blocks, flux: FluxTables, states: Floats, b: int, work: Floats, signed: Floats
) -> None:
    """Put the fluxes of block b in the first half of `signed`, and their negatives in the second."""
    f0, f1, half = blocks.face_starts[b], blocks.face_starts[b + 1], blocks.slots.shape[1] * BLOCK
    pairs, g, extremum = work[0], work[1:], first_extremum(flux)
    for first in range(f0, f1, _BATCH):
        n = (min(_BATCH, f1 - first) + LANES - 1) // LANES * LANES
        for i in range(0, n, LANES):
            prefetch(blocks.left, first + i + _LEAD)
            prefetch(blocks.right, first + i + _LEAD)
            store(pairs, 2 * i, gather(states, blocks.left, first + i))
            store(pairs, 2 * i + LANES, gather(states, blocks.right, first + i))
        evaluate(flux.values, flux.parameters, pairs[: 2 * n], flux.face_params, 0, g)
        for i in range(0, n, LANES):
            left, right, w = (
                load(pairs, 2 * i),
                load(pairs, 2 * i + LANES),
                stream(flux.weights, first + i, _LEAD),
            )
            across = godunov_shared(flux, extremum, w, left, right, load(g, 2 * i), load(g, 2 * i + LANES))
            store(signed, first - f0 + i, across)
            store(signed, first - f0 + i + half, -across)
