"""Small pieces that several kernels use."""

import numpy as np

from ..._core.jit import leaf_kernel
from ..._core.types import Floats

_MAGNITUDE = 0x7FFFFFFFFFFFFFFF


@leaf_kernel
def extent(values: Floats, out: Floats) -> None:
    """Set out[0], out[1] to the minimum and maximum. A NaN among the values comes out in one of them."""
    # Floats sort as these integers do, and only the integer reduction is vectorised.
    bits, ends = values.view(np.int64), out.view(np.int64)
    low, high = _MAGNITUDE, -_MAGNITUDE - 1
    for i in range(len(bits)):
        key = bits[i] ^ ((bits[i] >> 63) & _MAGNITUDE)
        low, high = min(low, key), max(high, key)
    ends[0], ends[1] = low ^ ((low >> 63) & _MAGNITUDE), high ^ ((high >> 63) & _MAGNITUDE)


@leaf_kernel(forceinline=True)
def share(first: int, end: int, thread: int, threads: int) -> tuple[int, int]:
    """One thread's part of the range from `first` to `end`."""
    return first + (end - first) * thread // threads, first + (end - first) * (thread + 1) // threads


@leaf_kernel(forceinline=True)
def least(a: float, b: float) -> float:
    """min(a, b) as one instruction; b if either is NaN."""
    return a if a < b else b


@leaf_kernel(forceinline=True)
def most(a: float, b: float) -> float:
    return a if a > b else b
