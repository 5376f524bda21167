"""Several doubles that a kernel computes with at once, as if they were one number.

The compiler vectorises only simple inner loops. With lanes, a loop over cells can gather, branch and
loop over sides, and still keep its values in vector registers. LLVM maps them to whatever registers the
processor has, and each lane gets the bits that scalar code would.

Lanes take + - * /, `abs` and comparisons, also with plain numbers. A comparison gives a mask, which takes
& | == != and is used by `where`. `memory.py` moves them to and from arrays.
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

DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    pass


WIDE, _MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, DOUBLES if kind == WIDE else _BITS)


def join(builder: Any, values: list[Any]) -> Any:
    vector = DOUBLES(ir.Undefined)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, cgutils.int32_t(k))
    return vector


def _widen(context: Any, builder: Any, kinds: Any, values: Any, wide: bool = True) -> list[Any]:
    """The values as doubles; if `wide`, a plain number is repeated in all lanes."""
    widened = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Vector):
            value = context.cast(builder, value, kind, types.float64)
            value = join(builder, [value] * LANES) if wide else value
        widened.append(value)
    return widened


def _define(function: Any, takes: _Vector, gives: _Vector, build: Callable[..., Any], count: int = 2) -> None:
    """Let an operator of `count` arguments act on vectors."""

    def result(*kinds: Any) -> _Vector | None:
        fits = all(kind == takes or (takes == WIDE and isinstance(kind, types.Number)) for kind in kinds)
        return gives if fits and takes in kinds else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_widen(context, builder, signature.args, args))

    type_callable(function)(lambda _: (lambda a, b: result(a, b)) if count == 2 else lambda a: result(a))
    pairs = (takes, takes), (takes, types.Number), (types.Number, takes)
    for kinds in pairs if count == 2 else [(takes,)]:
        lower_builtin(function, *kinds)(generate)


def _magnitude(builder: Any, a: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [a])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), WIDE, WIDE, getattr(ir.IRBuilder, _code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), WIDE, _MASK, _comparison(_code))
_define(operator.neg, WIDE, WIDE, ir.IRBuilder.fneg, 1)
_define(abs, WIDE, WIDE, _magnitude, 1)
_define(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
_define(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
_define(operator.ne, _MASK, _MASK, ir.IRBuilder.xor)
_define(operator.eq, _MASK, _MASK, lambda builder, a, b: builder.not_(builder.xor(a, b)))


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return WIDE(number), lambda context, builder, call, args: _widen(context, builder, call.args, args)[0]


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """a if the condition holds, else b; for lanes or plain numbers."""
    wide = condition == _MASK or WIDE in (a, b)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_widen(context, builder, signature.args[1:], args[1:], wide))

    return (WIDE if wide else types.float64)(condition, a, b), generate


def _extreme(sign: str, a: Any, b: Any) -> Any:
    wide = WIDE in (a, b)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = _widen(context, builder, signature.args, args, wide)
        return builder.select(builder.fcmp_ordered(sign, a, b), a, b)

    return (WIDE if wide else types.float64)(a, b), generate


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """min(a, b) as one instruction, for lanes or plain numbers; b if either is NaN."""
    return _extreme("<", a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _extreme(">", a, b)


@intrinsic
def times_sign(_: Any, a: Any, b: Any) -> Any:
    """a, negated in the lanes where b has a minus sign."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        a, b = (builder.bitcast(value, words) for value in args)
        return builder.bitcast(builder.xor(a, builder.and_(b, words([-(2**63)] * LANES))), DOUBLES)

    return WIDE(WIDE, WIDE), generate
