"""SIMD vectors for kernels: LANES doubles that are computed with at once, as if they were one number.

The compiler vectorises only simple inner loops. With explicit lanes, a loop over cells can gather, branch and
loop over sides, and still keep its values in vector registers. LLVM maps them to whatever registers the
processor has, and each lane gets the bits that scalar code would.

Lanes take + - * /, `abs` and comparisons, also with plain numbers. A comparison gives a mask, which takes
& | == != and is used by `where`. `simd_memory.py` moves lanes to and from arrays.

An intrinsic receives the Numba types of its arguments. It returns a signature, and a function that emits
the LLVM code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import intrinsic

LANES = 8
Lanes = Any  # in annotations

DOUBLES, _MASK_BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)  # in LLVM


class _Vector(types.Type):
    """The Numba type of LANES doubles (`VECTOR`) or of LANES truth values (`_MASK`)."""


VECTOR, _MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    """The representation of a `_Vector` in LLVM."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, DOUBLES if kind == VECTOR else _MASK_BITS)


def pack_lanes(builder: Any, values: list[Any]) -> Any:
    """Emit the vector that holds LANES separate doubles."""
    vector = DOUBLES(ir.Undefined)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, cgutils.int32_t(k))
    return vector


def _to_double(context: Any, builder: Any, kinds: Any, values: Any, as_vector: bool = True) -> list[Any]:
    """Emit the `values` as doubles. With `as_vector`, repeat each plain number in all lanes."""
    widened = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Vector):
            value = context.cast(builder, value, kind, types.float64)
            value = pack_lanes(builder, [value] * LANES) if as_vector else value
        widened.append(value)
    return widened


def _overload(op: Any, takes: _Vector, gives: _Vector, build: Callable[..., Any], count: int = 2) -> None:
    """Define the operator `op` for `count` vectors of type `takes`. `build` emits its code."""

    def result(*kinds: Any) -> _Vector | None:
        """Return the type of the result, or None if the overload does not apply to these types."""
        fits = all(kind == takes or (takes == VECTOR and isinstance(kind, types.Number)) for kind in kinds)
        return gives if fits and takes in kinds else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_to_double(context, builder, signature.args, args))

    type_callable(op)(lambda _: (lambda a, b: result(a, b)) if count == 2 else lambda a: result(a))
    pairs = (takes, takes), (takes, types.Number), (types.Number, takes)
    for kinds in pairs if count == 2 else [(takes,)]:
        lower_builtin(op, *kinds)(generate)


def _magnitude(builder: Any, a: Any) -> Any:
    """Emit the absolute value of a vector."""
    kind = ir.FunctionType(DOUBLES, [DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [a])


def _comparison(sign: str) -> Callable[..., Any]:
    """Return the emitter of the comparison `sign`, which is false in lanes that hold NaN."""
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _overload(getattr(operator, _prefix + _name), VECTOR, VECTOR, getattr(ir.IRBuilder, _code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _overload(getattr(operator, _name), VECTOR, _MASK, _comparison(_code))
_overload(operator.neg, VECTOR, VECTOR, ir.IRBuilder.fneg, 1)
_overload(abs, VECTOR, VECTOR, _magnitude, 1)
_overload(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
_overload(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
_overload(operator.ne, _MASK, _MASK, ir.IRBuilder.xor)
_overload(operator.eq, _MASK, _MASK, lambda builder, a, b: builder.not_(builder.xor(a, b)))


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return VECTOR(number), lambda context, builder, sig, args: _to_double(context, builder, sig.args, args)[0]


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return a where the condition holds, else b, for lanes or plain numbers."""
    as_vector = condition == _MASK or VECTOR in (a, b)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_to_double(context, builder, signature.args[1:], args[1:], as_vector))

    return (VECTOR if as_vector else types.float64)(condition, a, b), generate


def _extreme(sign: str, a: Any, b: Any) -> Any:
    """Return the signature and the emitter of: a if `a sign b` holds, else b."""
    as_vector = VECTOR in (a, b)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = _to_double(context, builder, signature.args, args, as_vector)
        return builder.select(builder.fcmp_ordered(sign, a, b), a, b)

    return (VECTOR if as_vector else types.float64)(a, b), generate


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return min(a, b) in one instruction, for lanes or plain numbers. It is b if either is NaN."""
    return _extreme("<", a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return max(a, b) in one instruction, for lanes or plain numbers. It is b if either is NaN."""
    return _extreme(">", a, b)


@intrinsic
def times_sign(_: Any, a: Any, b: Any) -> Any:
    """Return a, negated in the lanes where b has a minus sign."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        a, b = (builder.bitcast(value, words) for value in args)
        return builder.bitcast(builder.xor(a, builder.and_(b, words([-(2**63)] * LANES))), DOUBLES)

    return VECTOR(VECTOR, VECTOR), generate
