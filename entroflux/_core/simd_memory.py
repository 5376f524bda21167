"""SIMD loads, stores, gathers and prefetches, for kernels.

Arrays are contiguous and indexed as if flat. Only kernels that are compiled with bounds checks (see `jit.py`)
test that the lanes lie within the array. Prefetches are never checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import intrinsic, leaf_kernel
from .simd import DOUBLES, LANES, VECTOR, Lanes, pack_lanes
from .types import Array

_WORD, _DOUBLE = ir.IntType(64), ir.DoubleType()
_LINE_BITS = 512  # bits of a cache line


class _Array:
    """An array argument of an intrinsic, which emits the code to access it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        assert kind.layout == "C"
        self.context, self.builder = context, builder
        self.bits = kind.dtype.bitwidth
        self.fields = context.make_array(kind)(context, builder, value)

    def at(self, index: Any, kind: Any, count: int) -> Any:
        """Emit the address of entry `index`, as a pointer to `kind`, for an access to `count` entries."""
        if count and self.context.enable_boundscheck:
            end = self.builder.sub(self.fields.nitems, _WORD(count - 1))
            cgutils.do_boundscheck(self.context, self.builder, index, end)
        return self.builder.bitcast(self.builder.gep(self.fields.data, [index]), kind.as_pointer())

    def read(self, index: Any, count: int = LANES) -> Any:
        """Emit a load of `count` entries, as a vector of doubles."""
        kind = ir.VectorType(_DOUBLE if self.bits == 64 else ir.FloatType(), count)
        vector = self.builder.load(self.at(index, kind, count), align=1)
        return vector if self.bits == 64 else self.builder.fpext(vector, ir.VectorType(_DOUBLE, count))

    def write(self, index: Any, value: Any) -> None:
        """Emit a store of a vector of doubles, or of one double."""
        self.builder.store(value, self.at(index, value.type, getattr(value.type, "count", 1)), align=1)

    def indices(self, first: Any) -> list[Any]:
        """Emit a load of LANES unsigned entries. It reads whole words, since loads limit a gather's speed."""
        builder, start = self.builder, self.at(first, _WORD, LANES)
        n_words, mask = LANES * self.bits // 64, _WORD(2**self.bits - 1)
        words = [builder.load(builder.gep(start, [_WORD(k)]), align=1) for k in range(n_words)]
        return [builder.and_(builder.lshr(w, _WORD(k)), mask) for w in words for k in range(0, 64, self.bits)]


def _all_or_each(builder: Any, count: Any, whole: Callable[[], Any], each: Callable[[Any], Any]) -> None:
    """Emit `whole()` for a `count` that fills the lanes, else a loop of `each(lane)` over `count` lanes."""
    with builder.if_else(builder.icmp_signed(">=", count, _WORD(LANES)), likely=True) as (then, otherwise):
        with then:
            whole()
        with otherwise, cgutils.for_range(builder, count) as loop:
            each(loop.index)


def _memory_op(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and emitter. `build` gets the builder and the wrapped arguments."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pairs = zip(kinds, args, strict=True)
        wrapped = (_Array(context, builder, t, v) if isinstance(t, types.Array) else v for t, v in pairs)
        return build(builder, *wrapped)

    return result(*kinds), generate


def _shuffle(builder: Any, a: Any, b: Any, places: Any) -> Any:
    """Emit the vector of the entries at `places` in the concatenation of the vectors a and b."""
    return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, len(places))(list(places)))


def _concatenate(builder: Any, vectors: list[Any]) -> Any:
    """Emit the concatenation of vectors of one length. Their number must be a power of 2."""
    while len(vectors) > 1:
        both = range(2 * vectors[0].type.count)
        vectors = [_shuffle(builder, a, b, both) for a, b in zip(vectors[::2], vectors[1::2], strict=True)]
    return vectors[0]


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """Return array[first : first + LANES] as doubles. The array may be of single precision."""
    return _memory_op(VECTOR, (array, types.intp), lambda _, array, first: array.read(first))


@intrinsic
def store(_: Any, array: Any, first: Any, values: Any) -> Any:
    """Set array[first : first + LANES] to `values`."""
    return _memory_op(types.void, (array, types.intp, VECTOR), lambda _, array, *rest: array.write(*rest))


@intrinsic
def load_some(_: Any, array: Any, first: Any, count: Any) -> Any:
    """Load at most `count` entries from `first` on. Zeros fill the other lanes."""

    def build(builder: Any, array: _Array, first: Any, count: Any) -> Any:
        found = cgutils.alloca_once_value(builder, DOUBLES(None))

        def each(lane: Any) -> None:
            value = builder.extract_element(array.read(builder.add(first, lane), 1), _WORD(0))
            builder.store(builder.insert_element(builder.load(found), value, lane), found)

        _all_or_each(builder, count, lambda: builder.store(array.read(first), found), each)
        return builder.load(found)

    return _memory_op(VECTOR, (array, types.intp, types.intp), build)


@intrinsic
def store_some(_: Any, array: Any, first: Any, count: Any, values: Any) -> Any:
    """Store at most `count` of the lanes, from `first` on."""

    def build(builder: Any, array: _Array, first: Any, count: Any, values: Any) -> None:
        def each(lane: Any) -> None:
            array.write(builder.add(first, lane), builder.extract_element(values, lane))

        _all_or_each(builder, count, lambda: array.write(first, values), each)

    return _memory_op(types.void, (array, types.intp, types.intp, VECTOR), build)


@intrinsic
def gather(_: Any, array: Any, indices: Any, first: Any) -> Any:
    """Return array[indices[first : first + LANES]], for unsigned indices."""

    def build(builder: Any, array: _Array, indices: _Array, first: Any) -> Any:
        return pack_lanes(builder, [builder.load(array.at(k, _DOUBLE, 1)) for k in indices.indices(first)])

    return _memory_op(VECTOR, (array, indices, types.intp), build)


@intrinsic
def gather_rows(_: Any, array: Any, indices: Any, first: Any) -> Any:
    """Gather rows of an array (n, 3), and return the three columns. It reads into the row after each."""

    def build(builder: Any, array: _Array, indices: _Array, first: Any) -> Any:
        rows = _concatenate(
            builder, [array.read(builder.mul(k, _WORD(3)), 4) for k in indices.indices(first)]
        )
        columns = [_shuffle(builder, rows, rows, range(k, 4 * LANES, 4)) for k in range(3)]
        return cgutils.pack_array(builder, columns)

    return _memory_op(types.UniTuple(VECTOR, 3), (array, indices, types.intp), build)


@intrinsic
def store_rows(_: Any, array: Any, first: Any, a: Any, b: Any, c: Any) -> Any:
    """Store a, b and c as the columns of an array (n, 3), from the row `first` on."""

    def build(builder: Any, array: _Array, first: Any, a: Any, b: Any, c: Any) -> None:
        columns = _concatenate(builder, [a, b, c, c])
        places = [k % 3 * LANES + k // 3 for k in range(3 * LANES)]
        array.write(builder.mul(first, _WORD(3)), _shuffle(builder, columns, columns, places))

    return _memory_op(types.void, (array, types.intp, VECTOR, VECTOR, VECTOR), build)


def _prefetch(builder: Any, array: _Array, index: Any) -> None:
    """Emit a prefetch of the cache line of entry `index`."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    hints = map(cgutils.int32_t, (0, 2, 1))  # to read, into L2, as data
    builder.call(function, [array.at(index, cgutils.int8_t, 0), *hints])


@intrinsic
def prefetch_line(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line of an entry. Past the array's end it does no harm."""
    return _memory_op(types.void, (array, types.intp), _prefetch)


@intrinsic
def prefetch(_: Any, array: Any, first: Any) -> Any:
    """Start to fetch the entries that a later `load` at `first` will read."""

    def build(builder: Any, array: _Array, first: Any) -> None:
        for k in range(0, LANES, _LINE_BITS // array.bits):
            _prefetch(builder, array, builder.add(first, _WORD(k)))

    return _memory_op(types.void, (array, types.intp), build)


@leaf_kernel(forceinline=True)
def stream(array: Array, first: int, lead: int) -> Lanes:
    """Return the `load` at `first`, and prefetch what lies `lead` entries further on."""
    prefetch(array, first + lead)
    return load(array, first)
