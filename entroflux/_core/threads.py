"""Runs a kernel on several of Numba's threads."""

import os
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import intrinsic, kernel, leaf_kernel
from .types import Indices

MAX_THREADS = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
_FIRST_PROCESS = os.getpid()
_WORD = ir.IntType(64)
_JOB = ir.FunctionType(ir.VoidType(), [_WORD] * 4)
_PIECES = 32  # of each thread's share, at the most


def thread_count(cells: int) -> int:
    """How many threads are worth waking for this many cells."""
    # Always asked: it loads the threading layer, without which cached callers of `parallel_for` cannot link.
    available = int(numba.get_num_threads())
    # GNU OpenMP ends a forked child that starts threads.
    return 1 if cells < 8192 or os.getpid() != _FIRST_PROCESS else available


@intrinsic
def _call(_: Any, job: Any, arguments: Any, thread: Any, first: Any, end: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _JOB.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


@intrinsic
def _claim(_: Any, taken: Any, index: Any) -> Any:
    """Whether this thread is the first to mark taken[index]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.gep(context.make_array(taken)(context, builder, args[0]).data, [args[1]])
        return cgutils.is_null(builder, builder.atomic_rmw("xchg", address, _WORD(1), "monotonic"))

    return types.boolean(taken, types.int64), generate


@leaf_kernel
def _work(job: int, arguments: int, first: int, end: int, taken: Indices, thread: int, count: int) -> None:
    """Take this thread's pieces from the front, then the others' from the back: cores differ in speed."""
    each = len(taken) // count
    for turn in range(count):
        owner = (thread + turn) % count
        for k in range(each):
            piece = owner * each + (each - 1 - k if turn else k)
            if not _claim(taken, piece):
                break
            a, b = (end - first) * piece // len(taken), (end - first) * (piece + 1) // len(taken)
            _call(job, arguments, thread, first + a, first + b)


@kernel(parallel={"numpy": False})
def _launch(job: int, arguments: int, first: int, end: int, count: int) -> None:
    taken = np.zeros(count * min(1 + (end - first) // (4 * count), _PIECES), np.int64)
    for thread in numba.prange(count):
        _work(job, arguments, first, end, taken, np.int64(thread), count)


@intrinsic
def _pack(typing: Any, function: Any, arguments: Any) -> Any:
    """The addresses of a job that calls `function`, and of a copy of `arguments` on the stack."""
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
        return context.make_tuple(
            builder, signature.return_type, [builder.ptrtoint(x, _WORD) for x in (job, stored)]
        )

    return types.UniTuple(types.int64, 2)(function, arguments), generate


@kernel(inline="always")
def parallel_for(function: Any, arguments: Any, first: int, end: int, count: int) -> None:
    """In a kernel, call function(*arguments, thread, a, b) for pieces of a range, on `count` threads.

    One `prange` serves all kernels in this way: each loop of its own would take seconds to compile.
    """
    job, stored = _pack(function, arguments)
    if count == 1:
        _call(job, stored, 0, first, end)
    else:
        _launch(job, stored, first, end, count)
