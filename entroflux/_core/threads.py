"""A parallel loop with work stealing for kernels, on Numba's threads.

A job is a compiled function that is called by its address, with the address of its packed arguments.
"""

import os
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import BOUNDSCHECK, intrinsic, kernel, leaf_kernel
from .types import Indices

MAX_THREADS = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
_FIRST_PROCESS = os.getpid()
_WORD = ir.IntType(64)
_JOB = ir.FunctionType(ir.VoidType(), [_WORD] * 4)  # (address of the arguments, thread, first, end)
_MAX_CHUNKS = 32  # of each thread's share: enough to even out the load, and few enough to claim cheaply
_MIN_CELLS = 8192  # on fewer, waking the threads costs more than they save


def thread_count(cells: int) -> int:
    """Return the number of threads that are worth waking for this many cells."""
    # Always asked: it loads the threading layer, without which cached callers of `parallel_for` cannot link.
    available = int(numba.get_num_threads())
    # GNU OpenMP ends a forked child that starts threads.
    return 1 if cells < _MIN_CELLS or os.getpid() != _FIRST_PROCESS else available


@intrinsic
def _call(_: Any, job: Any, arguments: Any, thread: Any, first: Any, end: Any) -> Any:
    """Run the job at the address `job` on the range from `first` to `end`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _JOB.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


@intrinsic
def _claim(_: Any, taken: Any, index: Any) -> Any:
    """Mark taken[index] atomically, and tell whether this thread was the first to do so."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.gep(context.make_array(taken)(context, builder, args[0]).data, [args[1]])
        return cgutils.is_null(builder, builder.atomic_rmw("xchg", address, _WORD(1), "monotonic"))

    return types.boolean(taken, types.int64), generate


@leaf_kernel
def _work(job: int, arguments: int, first: int, end: int, taken: Indices, thread: int, count: int) -> None:
    """Run this thread's chunks from the front, then steal others' from the back: cores differ in speed."""
    each = len(taken) // count
    for turn in range(count):
        owner = (thread + turn) % count
        for k in range(each):
            chunk = owner * each + (each - 1 - k if turn else k)
            if not _claim(taken, chunk):
                break
            a, b = (end - first) * chunk // len(taken), (end - first) * (chunk + 1) // len(taken)
            _call(job, arguments, thread, first + a, first + b)


@kernel(parallel={"numpy": False})
def _launch(job: int, arguments: int, first: int, end: int, count: int) -> None:
    """Cut the range into chunks of about four or more indices, and run the job on `count` threads."""
    taken = np.zeros(count * min(1 + (end - first) // (4 * count), _MAX_CHUNKS), np.int64)
    for thread in numba.prange(count):
        _work(job, arguments, first, end, taken, np.int64(thread), count)


@intrinsic
def _pack(typing: Any, function: Any, arguments: Any) -> Any:
    """Return the addresses of a job that calls `function`, and of a copy of `arguments` on the stack."""
    call = function.get_call_type(typing, (*arguments, *[types.int64] * 3), {})

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = cgutils.alloca_once_value(builder, args[1])
        job = ir.Function(builder.module, _JOB, builder.module.get_unique_name("job"))
        job.linkage = "internal"
        inner = ir.IRBuilder(job.append_basic_block())
        values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(job.args[0], stored.type)))
        compiled = function.dispatcher.overloads[call.args]
        context.active_code_library.add_linking_library(compiled.library)
        context.call_internal_no_propagate(inner, compiled.fndesc, call, [*values, *job.args[1:]])
        inner.ret_void()
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (job, stored)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(function, arguments), generate


@kernel(inline="always")
def parallel_for(function: Any, arguments: Any, first: int, end: int, count: int) -> None:
    """In a kernel, call function(*arguments, thread, a, b) for chunks [a, b) of a range, on `count` threads.

    One `prange` serves all kernels in this way: each loop of its own would take seconds to compile.
    `function` must not raise, since the exception would be lost.
    """
    if BOUNDSCHECK:  # a job cannot pass an IndexError on, so call directly, as the last thread
        function(*arguments, count - 1, np.int64(first), end)
        return
    job, stored = _pack(function, arguments)
    if count == 1:
        _call(job, stored, 0, first, end)
    else:
        _launch(job, stored, first, end, count)
