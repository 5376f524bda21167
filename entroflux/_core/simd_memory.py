"""Moves between arrays and lanes, in kernels.

Arrays are contiguous and indexed as if flat. Nothing checks that the lanes lie within them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import intrinsic, leaf_kernel
from .simd import DOUBLES, LANES, WIDE, Lanes, join
from .types import Array

_WORD = ir.IntType(64)
_LINE = 512  # bits of a cache line


class _Array:
    """Builds the code that reaches into an array."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        assert kind.layout == "C"
        self.builder, self.bits = builder, kind.dtype.bitwidth
        self.fields = context.make_array(kind)(context, builder, value)

    def at(self, index: Any, kind: Any = None) -> Any:
        """The address of an entry, as that of a `kind` if one is given."""
        address = self.builder.gep(self.fields.data, [index])
        return address if kind is None else self.builder.bitcast(address, kind.as_pointer())

    def read(self, index: Any, count: int = LANES) -> Any:
        """A vector of entries, as doubles."""
        kind = ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), count)
        vector = self.builder.load(self.at(index, kind), align=1)
        return (
            vector if self.bits == 64 else self.builder.fpext(vector, ir.VectorType(ir.DoubleType(), count))
        )

    def write(self, index: Any, vector: Any) -> None:
        self.builder.store(vector, self.at(index, vector.type), align=1)

    def indices(self, first: Any) -> list[Any]:
        """Unsigned entries, read a word at a time: loads are what a gather is short of."""
        builder, start, mask = self.builder, self.at(first, _WORD), _WORD(2**self.bits - 1)
        words = [
            builder.load(builder.gep(start, [_WORD(k)]), align=1) for k in range(LANES * self.bits // 64)
        ]
        return [builder.and_(builder.lshr(w, _WORD(k)), mask) for w in words for k in range(0, 64, self.bits)]


def _some(builder: Any, count: Any, whole: Callable[[], Any], each: Callable[[Any], Any]) -> None:
    """Build `whole()` if `count` fills the lanes, else `each(lane)` for that many."""
    with builder.if_else(builder.icmp_signed(">=", count, _WORD(LANES)), likely=True) as (then, otherwise):
        with then:
            whole()
        with otherwise, cgutils.for_range(builder, count) as loop:
            each(loop.index)


def _moves(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. `build` gets the builder and the arguments, with arrays wrapped."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pairs = zip(kinds, args, strict=True)
        return build(
            builder, *(_Array(context, builder, *p) if isinstance(p[0], types.Array) else p[1] for p in pairs)
        )

    return result(*kinds), generate


def _shuffle(builder: Any, a: Any, b: Any, places: Any) -> Any:
    """The entries at `places` of the vectors a and b, put end to end."""
    return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, len(places))(list(places)))


def _chain(builder: Any, vectors: list[Any]) -> Any:
    """A power of 2 of equal vectors, end to end."""
    while len(vectors) > 1:
        both = range(2 * vectors[0].type.count)
        vectors = [_shuffle(builder, a, b, both) for a, b in zip(vectors[::2], vectors[1::2], strict=True)]
    return vectors[0]


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """The entries from `first` on, of single or double precision."""
    return _moves(WIDE, (array, types.intp), lambda _, array, first: array.read(first))


@intrinsic
def store(_: Any, array: Any, first: Any, values: Any) -> Any:
    return _moves(types.void, (array, types.intp, WIDE), lambda _, array, *rest: array.write(*rest))


@intrinsic
def load_some(_: Any, array: Any, first: Any, count: Any) -> Any:
    """As `load`, but at most `count` entries; zeros fill the other lanes."""

    def build(builder: Any, array: _Array, first: Any, count: Any) -> Any:
        found = cgutils.alloca_once_value(builder, DOUBLES(None))

        def each(lane: Any) -> None:
            value = builder.extract_element(array.read(builder.add(first, lane), 1), _WORD(0))
            builder.store(builder.insert_element(builder.load(found), value, lane), found)

        _some(builder, count, lambda: builder.store(array.read(first), found), each)
        return builder.load(found)

    return _moves(WIDE, (array, types.intp, types.intp), build)


@intrinsic
def store_some(_: Any, array: Any, first: Any, count: Any, values: Any) -> Any:
    """As `store`, but at most `count` entries."""

    def build(builder: Any, array: _Array, first: Any, count: Any, values: Any) -> None:
        def each(lane: Any) -> None:
            array.write(builder.add(first, lane), builder.extract_element(values, lane))

        _some(builder, count, lambda: array.write(first, values), each)

    return _moves(types.void, (array, types.intp, types.intp, WIDE), build)


@intrinsic
def gather(_: Any, array: Any, indices: Any, first: Any) -> Any:
    """array[indices[first]], array[indices[first + 1]], ..."""

    def build(builder: Any, array: _Array, indices: _Array, first: Any) -> Any:
        return join(builder, [builder.load(array.at(k)) for k in indices.indices(first)])

    return _moves(WIDE, (array, indices, types.intp), build)


@intrinsic
def gather_rows(_: Any, array: Any, indices: Any, first: Any) -> Any:
    """`gather` for the three columns of an array (n, 3). It reads into the row after each."""

    def build(builder: Any, array: _Array, indices: _Array, first: Any) -> Any:
        rows = _chain(builder, [array.read(builder.mul(k, _WORD(3)), 4) for k in indices.indices(first)])
        return cgutils.pack_array(
            builder, [_shuffle(builder, rows, rows, range(k, 4 * LANES, 4)) for k in range(3)]
        )

    return _moves(types.UniTuple(WIDE, 3), (array, indices, types.intp), build)


@intrinsic
def store_rows(_: Any, array: Any, first: Any, a: Any, b: Any, c: Any) -> Any:
    """Fill the three columns of an array (n, 3), from the row `first` on."""

    def build(builder: Any, array: _Array, first: Any, a: Any, b: Any, c: Any) -> None:
        columns, places = _chain(builder, [a, b, c, c]), [k % 3 * LANES + k // 3 for k in range(3 * LANES)]
        array.write(builder.mul(first, _WORD(3)), _shuffle(builder, columns, columns, places))

    return _moves(types.void, (array, types.intp, WIDE, WIDE, WIDE), build)


def _prefetch(builder: Any, array: _Array, index: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    hints = map(cgutils.int32_t, (0, 2, 1))  # to read, into L2, as data
    builder.call(function, [array.at(index, cgutils.int8_t), *hints])


@intrinsic
def prefetch_line(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line of an entry. Past the array's end it does no harm."""
    return _moves(types.void, (array, types.intp), _prefetch)


@intrinsic
def prefetch(_: Any, array: Any, first: Any) -> Any:
    """Start to fetch what a later `load` will want."""

    def build(builder: Any, array: _Array, first: Any) -> None:
        for k in range(0, LANES, _LINE // array.bits):
            _prefetch(builder, array, builder.add(first, _WORD(k)))

    return _moves(types.void, (array, types.intp), build)


@leaf_kernel(forceinline=True)
def stream(array: Array, first: int, lead: int) -> Lanes:
    """`load`, and `prefetch` what lies `lead` entries further on."""
    prefetch(array, first + lead)
    return load(array, first)
