"""Prefetch lists: the cache lines that a block's gathers read outside its own part of an array of doubles.

Those lines are few, but each would stall its loop for a trip to memory. So the block before prefetches them.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Floats, Indices
from ..._core.jit import kernel, leaf_kernel
from ..._core.simd_memory import prefetch_line

_LINE = 8  # doubles in a cache line


class PrefetchList(NamedTuple):
    """The cache lines that each block prefetches for the next."""

    starts: Indices  # block b fetches those from starts[b] to starts[b + 1], for block b + 1
    entries: Indices  # the flat index of one entry in each cache line


@kernel
def build_prefetch_list(rows: Indices, starts: Indices, own: Indices, width: int) -> PrefetchList:
    """List the cache lines that a block reads, but neither owns nor shares with the block before.

    Block b reads rows[starts[b] : starts[b + 1]] of an array (n, width), and owns rows own[b] to own[b + 1].
    """
    last_read = np.full((np.int64(rows.max()) + 1) * width // _LINE + 1, -2, np.int32)
    ends, entries = np.zeros(len(starts), np.int64), np.empty(2 * len(rows), np.uint32)
    n = 0
    for b in range(len(starts) - 1):
        for row in rows[starts[b] : starts[b + 1]]:
            for entry in (row * width, row * width + width - 1):
                if b and last_read[entry // _LINE] < b - 1 and not own[b] <= row < own[b + 1]:
                    entries[n] = entry
                    n += 1
                last_read[entry // _LINE] = b
        ends[b] = n
    ends[-1] = n
    return PrefetchList(ends, entries[:n].copy())


@leaf_kernel(forceinline=True)
def prefetch_listed(array: Floats, prefetch_list: PrefetchList, b: int) -> None:
    """Prefetch the cache lines of `array` that the list has for the block after b."""
    for k in range(prefetch_list.starts[b], prefetch_list.starts[b + 1]):
        prefetch_line(array, prefetch_list.entries[np.uint64(k)])
