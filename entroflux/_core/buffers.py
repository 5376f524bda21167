"""Allocation and reduction of the arrays that kernels work on."""

import numpy as np

from .jit import leaf_kernel
from .types import Array, Floats

_MAGNITUDE = 0x7FFFFFFFFFFFFFFF  # all bits of a double but its sign


@leaf_kernel
def min_max(values: Floats, out: Floats) -> None:
    """Set out[0] to the minimum of `values` and out[1] to the maximum. A NaN comes out in one of them."""
    # Floats sort as these integers do, and only the integer reduction is vectorised.
    bits, ends = values.view(np.int64), out.view(np.int64)
    low, high = _MAGNITUDE, -_MAGNITUDE - 1
    for i in range(len(bits)):
        key = bits[i] ^ ((bits[i] >> 63) & _MAGNITUDE)
        low, high = min(low, key), max(high, key)
    ends[0], ends[1] = low ^ ((low >> 63) & _MAGNITUDE), high ^ ((high >> 63) & _MAGNITUDE)


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that begin on a cache line. So does each row, if its length is a multiple of 8."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data // 8 % 8 :][:size].reshape(shape)


def in_large_pages(array: Array) -> Array:
    """Copy a kernel's array: NumPy asks for large pages, which stream faster, and Numba does not."""
    return array.copy()
