"""The first stage of the MUSCL reconstruction: u at each node is sum w_c u_c over the cells c around it.

The weights are in single precision, so they multiply differences from the first cell's value.
"""

import numpy as np

from ...._core import Floats
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, broadcast, maximum, minimum
from ...._core.simd_memory import gather, prefetch, store_rows, stream
from ...._core.threads import parallel_for
from ...geometry.layout import BLOCK
from ...geometry.prefetch import prefetch_listed
from ...geometry.stencil import BUNDLES, Stencil


def node_table(stencil: Stencil) -> Floats:
    """Allocate the array (nodes, 3) for `to_nodes`, with the spare row that `gather_rows` needs."""
    return np.zeros(((len(stencil.starts) - 1) * LANES + 1, 3))


@kernel
def to_nodes(stencil: Stencil, u: Floats, nodes: Floats, end: int, threads: int) -> None:
    """Fill the rows of `nodes` up to `end`: the value, and the minimum and maximum of the cells around."""
    n_bundles = min((end + LANES - 1) // LANES, len(stencil.starts) - 1)
    parallel_for(_to_nodes, (stencil, u, nodes), 0, n_bundles, threads)


@leaf_kernel
def _to_nodes(stencil: Stencil, u: Floats, nodes: Floats, thread: int, begin: int, end: int) -> None:
    """Fill the rows of the bundles of nodes from `begin` to `end`."""
    for k in range(begin, end):
        first = stencil.starts[k]
        if k % BUNDLES == 0:
            prefetch_listed(u, stencil.cell_prefetch, k // BUNDLES)
        for column in range(3):
            prefetch(nodes, (3 * k + column) * LANES + BLOCK)
        prefetch(stencil.cells, first + 2 * BLOCK)
        base = lo = hi = gather(u, stencil.cells, first)
        total, weight_sum = broadcast(0.0), stream(stencil.weights, first, 2 * BLOCK)
        for s in range(first + LANES, stencil.starts[k + 1], LANES):
            prefetch(stencil.cells, s + 2 * BLOCK)
            value, weight = gather(u, stencil.cells, s), stream(stencil.weights, s, 2 * BLOCK)
            total, weight_sum = total + weight * (value - base), weight_sum + weight
            lo, hi = minimum(value, lo), maximum(value, hi)
        # What the rounded weights lack of 1 goes to the mid-range, so that no cell is singled out.
        store_rows(nodes, k * LANES, base + total + (1 - weight_sum) * (0.5 * (lo + hi) - base), lo, hi)
