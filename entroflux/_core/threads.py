"""Runs a kernel on several of Numba's threads."""

import os
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import intrinsic, kernel

MOST_THREADS = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
_FIRST_PROCESS = os.getpid()
_WORD = ir.IntType(64)
_JOB = ir.FunctionType(ir.VoidType(), [_WORD] * 3)


def threads(cells: int) -> int:
    """How many threads are worth waking for this many cells."""
    # Always asked: it loads the threading layer, without which cached callers of `spread` cannot link.
    available = int(numba.get_num_threads())
    # GNU OpenMP ends a forked child that starts threads.
    return 1 if cells < 8192 or os.getpid() != _FIRST_PROCESS else available


@intrinsic
def _call(_: Any, job: Any, arguments: Any, thread: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _JOB.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 4), generate


@kernel(parallel=True)
def _launch(job: int, arguments: int, count: int) -> None:
    for thread in numba.prange(count):
        _call(job, arguments, np.int64(thread), count)


@intrinsic
def _pack(typing: Any, function: Any, arguments: Any) -> Any:
    """The addresses of a job that calls `function`, and of a copy of `arguments` on the stack."""
    call = function.get_call_type(typing, (*arguments, types.int64, types.int64), {})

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
def spread(function: Any, arguments: Any, count: int) -> None:
    """In a kernel, call function(*arguments, thread, count) on `count` threads at once.

    One `prange` serves all kernels in this way: each loop of its own would take seconds to compile.
    """
    job, stored = _pack(function, arguments)
    if count == 1:
        _call(job, stored, 0, 1)
    else:
        _launch(job, stored, count)
