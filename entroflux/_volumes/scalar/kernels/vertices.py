"""The first move of the reconstruction: from the cells to the nodes."""

import numpy as np

from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, broadcast, maximum, minimum
from ...._core.simd_memory import gather, prefetch, store_rows, stream
from ...._core.threads import parallel_for
from ...._core.types import Floats
from ...geometry.layout import BLOCK
from ...geometry.prefetch import prefetch_listed
from ...geometry.stencil import BUNDLES, Stencil


def node_table(stencil: Stencil) -> Floats:
    """Room for `to_nodes`, with the spare row that `gather_rows` needs."""
    return np.zeros(((len(stencil.starts) - 1) * LANES + 1, 3))


@kernel
def to_nodes(stencil: Stencil, u: Floats, nodes: Floats, end: int, threads: int) -> None:
    """For the nodes up to `end`, fill a row: the value, and the least and greatest of the cells around."""
    parallel_for(
        _to_nodes, (stencil, u, nodes), 0, min((end + LANES - 1) // LANES, len(stencil.starts) - 1), threads
    )


@leaf_kernel
def _to_nodes(stencil: Stencil, u: Floats, nodes: Floats, thread: int, begin: int, end: int) -> None:
    for k in range(begin, end):
        first = stencil.starts[k]
        if k % BUNDLES == 0:
            prefetch_listed(u, stencil.cell_prefetch, k // BUNDLES)
        for column in range(3):
            prefetch(nodes, (3 * k + column) * LANES + BLOCK)
        prefetch(stencil.cells, first + 2 * BLOCK)
        base = lo = hi = gather(u, stencil.cells, first)
        total, weights = broadcast(0.0), stream(stencil.weights, first, 2 * BLOCK)
        for s in range(first + LANES, stencil.starts[k + 1], LANES):
            prefetch(stencil.cells, s + 2 * BLOCK)
            value, weight = gather(u, stencil.cells, s), stream(stencil.weights, s, 2 * BLOCK)
            total, weights = total + weight * (value - base), weights + weight
            lo, hi = minimum(value, lo), maximum(value, hi)
        # What the rounded weights lack of 1 goes to the mid-range, so that no cell is singled out.
        store_rows(nodes, k * LANES, base + total + (1 - weights) * (0.5 * (lo + hi) - base), lo, hi)
