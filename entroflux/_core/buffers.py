"""Small pieces that several kernels use."""

import numpy as np

from .jit import leaf_kernel
from .types import Array, Floats

_MAGNITUDE = 0x7FFFFFFFFFFFFFFF


@leaf_kernel
def min_max(values: Floats, out: Floats) -> None:
    """Set out[0], out[1] to the minimum and maximum. A NaN among the values comes out in one of them."""
    # Floats sort as these integers do, and only the integer reduction is vectorised.
    bits, ends = values.view(np.int64), out.view(np.int64)
    low, high = _MAGNITUDE, -_MAGNITUDE - 1
    for i in range(len(bits)):
        key = bits[i] ^ ((bits[i] >> 63) & _MAGNITUDE)
        low, high = min(low, key), max(high, key)
    ends[0], ends[1] = low ^ ((low >> 63) & _MAGNITUDE), high ^ ((high >> 63) & _MAGNITUDE)


def aligned_zeros(*shape: int) -> Floats:
    """Zeros whose rows begin on cache lines, if their length is a multiple of 8."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data // 8 % 8 :][:size].reshape(shape)


def in_large_pages(array: Array) -> Array:
    """A copy of what a kernel made: NumPy asks for large pages, which stream faster, and Numba does not."""
    return array.copy()
