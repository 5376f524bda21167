"""The fast path for a block's fluxes: Godunov's flux for F = w g(u), with one g on all faces.

It serves inner blocks, which touch neither the boundary nor another level of local steps. No state needs
correcting between the gather and the flux there, so the faces go in small batches.
"""

from ...._core import Floats
from ...._core.jit import leaf_kernel
from ...._core.simd import LANES
from ...._core.simd_memory import gather, load, prefetch, store, stream
from ...._flux.scalar.riemann import GODUNOV, FluxTables, first_extremum, godunov_shared
from ...._flux.trace.codegen import evaluate
from ...geometry.layout import BLOCK, Blocks

_BATCH = 64  # faces whose states and fluxes stay in the first-level cache
_LEAD = 1024  # faces by which the prefetches run ahead


@leaf_kernel(forceinline=True)
def is_inner(blocks: Blocks, flux: FluxTables, b: int) -> bool:
    """Tell whether `inner_fluxes` can serve block b."""
    return (
        flux.shared
        and flux.rule == GODUNOV
        and blocks.outer_starts[b] == blocks.outer_starts[b + 1]
        and blocks.level_face_starts[b] == blocks.level_face_starts[b + 1]
        and blocks.face_starts[b + 1] + LANES <= len(blocks.left)  # spare lanes take the next block's faces
    )


@leaf_kernel(forceinline=True)
def inner_fluxes(
    blocks: Blocks, flux: FluxTables, states: Floats, b: int, work: Floats, fluxes: Floats
) -> None:
    """Put the fluxes of block b in the first half of `fluxes`, and their negatives in the second."""
    f0, f1 = blocks.face_starts[b], blocks.face_starts[b + 1]
    half = blocks.side_faces.shape[1] * BLOCK
    pairs, g = work[0], work[1:]  # LANES left states, then LANES right states, in turn; and g of them
    extremum = first_extremum(flux)
    for first in range(f0, f1, _BATCH):
        n = (min(_BATCH, f1 - first) + LANES - 1) // LANES * LANES
        for i in range(0, n, LANES):
            prefetch(blocks.left, first + i + _LEAD)
            prefetch(blocks.right, first + i + _LEAD)
            store(pairs, 2 * i, gather(states, blocks.left, first + i))
            store(pairs, 2 * i + LANES, gather(states, blocks.right, first + i))
        evaluate(flux.values, flux.parameters, pairs[: 2 * n], flux.face_params, 0, g)
        for i in range(0, n, LANES):
            left, right = load(pairs, 2 * i), load(pairs, 2 * i + LANES)
            w = stream(flux.weights, first + i, _LEAD)
            across = godunov_shared(flux, extremum, w, left, right, load(g, 2 * i), load(g, 2 * i + LANES))
            store(fluxes, first - f0 + i, across)
            store(fluxes, first - f0 + i + half, -across)
