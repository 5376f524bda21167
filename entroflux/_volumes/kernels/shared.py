"""Small pieces that several kernels use."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._core.jit import intrinsic, leaf_kernel
from ..._core.types import Array, Floats
from ..layout import BLOCK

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


def scratch(*shape: int) -> Floats:
    """Zeros whose rows begin on cache lines, if their length is a multiple of 8."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data // 8 % 8 :][:size].reshape(shape)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start to load an entry of the flattened array; one past its end does no harm.

    The gather loops fetch in this way what later loops need, at rates that suit triangles.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # data, to be read, into L2
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@leaf_kernel(forceinline=True)
def prefetch_row(array: Array, first: int) -> None:
    """Start to load one block's worth of entries."""
    for k in range(0, BLOCK, 64 // array.itemsize):
        prefetch(array, first + k)
