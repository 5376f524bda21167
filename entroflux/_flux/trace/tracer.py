"""A stand-in for the state u that records what a NumPy function does to it.

Only u is traced. Coordinates and time go in as real numbers, so whatever the function does with
them comes out as plain coefficients: a traced value is a sum of c_k(x, t) g_k(u).
"""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._core import Floats
from .operations import OPERATIONS, REWRITES

Terms = dict[int, Any]  # node of g_k -> c_k: a number, an array by point, or None for no factor


class Untraceable(TypeError):
    """The function does something to u that the tape cannot hold."""


class Tape:
    """The record of the distinct operations so far. A node is (name, *arguments), known by its index.

    The inputs are ("u",), ("one",), ("number", value), ("array", index into `arrays`) and
    ("table", index into `tables`).
    """

    def __init__(self, n_points: int) -> None:
        self.n_points = n_points
        self.nodes: list[tuple[Any, ...]] = []
        self.arrays: list[Floats] = []
        self.tables: list[Floats] = []
        self._index: dict[tuple[Any, ...], int] = {}
        self.u = Tracer(self, {self.node("u"): None})
        self.one = self.node("one")

    def node(self, *entry: Any) -> int:
        """Return the index of the node `entry`, which is recorded if it is new."""
        if entry not in self._index:
            self._index[entry] = len(self.nodes)
            self.nodes.append(entry)
        return self._index[entry]

    def terms(self, value: Any) -> Terms:
        """Return a traced value, a number or an array (n_points,) as a sum of terms."""
        if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 0:
            value = value.item()
        if isinstance(value, Tracer):
            return value.terms
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or array.shape not in ((), (self.n_points,)):
            raise Untraceable
        return {self.one: array.astype(float, copy=False) if array.ndim else float(array)}

    def collapse(self, terms: Terms) -> int:
        """Return one node for the whole sum. Coefficients that vary in space become per-face parameters."""
        total = None
        for node, factor in terms.items():
            if factor is not None:
                constant = self.constant(factor)
                node = constant if node == self.one else self.node("multiply", constant, node)
            total = node if total is None else self.node("add", total, node)
        assert total is not None
        return total

    def constant(self, value: Any) -> int:
        """Return the node of a number or an array (n_points,) that does not depend on u."""
        if np.ndim(value):
            return self.node("array", _index_or_append(self.arrays, value))
        return self.node("number", float(value))

    def apply(self, name: str, *values: Any) -> "Tracer":
        """Record the operation `name` of OPERATIONS on `values`, and return its result."""
        nodes = [self.collapse(self.terms(value)) for value in values]
        return Tracer(self, {self.node(name, *nodes): None})

    def piecewise_linear(self, x: Any, breakpoints: Floats, values: Floats) -> "Tracer":
        """Record np.interp(x, breakpoints, values). `values` may hold one row for each point."""
        breakpoints, values = np.asarray(breakpoints, float), np.asarray(values, float)
        if len(breakpoints) < 2 or not (np.diff(breakpoints) > 0).all():
            raise Untraceable
        rows = np.concatenate([np.broadcast_to(breakpoints, values.shape), values], axis=-1)
        start = Tracer(self, {self.node("table", _index_or_append(self.tables, rows)): None})
        if values.ndim == 2:
            start = start + np.arange(len(rows)) * rows.shape[1]
        return self.apply("interp", x, start, len(breakpoints))


class Tracer(NDArrayOperatorsMixin):
    """A value that depends on u, held as a sum of `terms`. NumPy's operations on it go on the tape."""

    def __init__(self, tape: Tape, terms: Terms) -> None:
        self.tape, self.terms = tape, terms

    def __bool__(self) -> bool:
        raise Untraceable

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        name, tape = ufunc.__name__, self.tape
        target = options.pop("out", (None,))[0]
        if method != "__call__" or options or not (target is None or isinstance(target, Tracer)):
            raise Untraceable
        if name in REWRITES:
            result = REWRITES[name](*values)
        elif name in _ON_TERMS:
            result = Tracer(tape, _ON_TERMS[name](tape, *map(tape.terms, values)))
        elif name in OPERATIONS:
            result = tape.apply(name, *values)
        else:
            raise Untraceable
        if target is not None:
            target.terms = result.terms
        return result if target is None else target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable
        return _FUNCTIONS[function.__name__](self.tape, *args, **options)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Trace `ndarray.clip`."""
        return _clip(self.tape, self, min, max)

    def copy(self) -> "Tracer":
        """Return a tracer that in-place operations can change without changing this one."""
        return Tracer(self.tape, self.terms)


def _index_or_append(known: list[Floats], array: Floats) -> int:
    """Return the index of `array` in `known`, to which it is appended if it is new."""
    for index, other in enumerate(known):
        if np.array_equal(other, array):
            return index
    known.append(array)
    return len(known) - 1


def _times(a: Any, b: Any) -> Any:
    """Multiply two coefficients, where None stands for 1."""
    return b if a is None else a if b is None else a * b


def coefficient_value(factor: Any) -> Any:
    """Return a coefficient as a number or an array, with 1 for None."""
    return 1.0 if factor is None else factor


def _as_one_term(tape: Tape, terms: Terms) -> tuple[int, Any]:
    """Return a sum as one (node, coefficient), collapsing it if it has several terms."""
    return next(iter(terms.items())) if len(terms) == 1 else (tape.collapse(terms), None)


def _add(tape: Tape, a: Terms, b: Terms) -> Terms:
    """Return the terms of a + b."""
    total = dict(a)
    for node, factor in b.items():
        total[node] = coefficient_value(total[node]) + coefficient_value(factor) if node in total else factor
    if len(total) > 1 and not any(np.ndim(factor) for factor in total.values()):
        return {tape.collapse(total): None}  # a function of u alone is one g
    return total


def _multiply(tape: Tape, a: Terms, b: Terms) -> Terms:
    """Return the terms of a * b."""
    if len(a) * len(b) > 16:  # each term costs work on every face, so long products are not multiplied out
        a, b = {tape.collapse(a): None}, {tape.collapse(b): None}
    total: Terms = {}
    for i, c in a.items():
        for j, d in b.items():
            node = j if i == tape.one else i if j == tape.one else tape.node("multiply", *sorted((i, j)))
            total = _add(tape, total, {node: _times(c, d)})
    return total


def _divide(tape: Tape, a: Terms, b: Terms) -> Terms:
    """Return the terms of a / b."""
    denominator, factor = _as_one_term(tape, b)
    inverse = None if factor is None else np.divide(1.0, factor)
    return {
        (node if denominator == tape.one else tape.node("divide", node, denominator)): _times(c, inverse)
        for node, c in a.items()
    }


def _power(tape: Tape, base: Terms, exponent: Terms) -> Terms:
    """Return the terms of base ** exponent. Small whole powers become products, which are faster."""
    n = exponent.get(tape.one) if len(exponent) == 1 else None
    if n is None or np.ndim(n) or abs(n) > 16 or n != round(n):
        if n is not None and not np.ndim(n) and n == 0.5:
            return {tape.node("sqrt", tape.collapse(base)): None}
        return {tape.node("power", tape.collapse(base), tape.collapse(exponent)): None}
    total: Terms = {tape.one: None}
    for _ in range(abs(round(n))):
        total = _multiply(tape, total, dict([_as_one_term(tape, base)]))
    return total if n >= 0 else _divide(tape, {tape.one: None}, total)


def _clip(
    tape: Tape, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    """Trace `np.clip`, with either spelling of its bounds."""
    lo, hi = (a_min if min is None else min), (a_max if max is None else max)
    a = a if lo is None else np.maximum(a, lo)
    return a if hi is None else np.minimum(a, hi)


def _select(tape: Tape, conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    """Trace `np.select` as nested `where`."""
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = tape.apply("where", condition, choice, default)
    return default


def _polyval(tape: Tape, coefficients: Any, x: Any) -> Any:
    """Trace `np.polyval` by Horner's rule."""
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


# Operations that keep coefficients apart from the functions of u.
_ON_TERMS: dict[str, Any] = {"add": _add, "multiply": _multiply, "divide": _divide, "power": _power}

# The NumPy functions, other than ufuncs, that can be traced.
_FUNCTIONS: dict[str, Any] = {
    "where": lambda tape, condition, a, b: tape.apply("where", condition, a, b),
    "clip": _clip,
    "select": _select,
    "polyval": _polyval,
    "interp": lambda tape, x, xp, fp: tape.piecewise_linear(x, xp, fp),
    "zeros_like": lambda tape, a, dtype=None: 0.0,
    "ones_like": lambda tape, a, dtype=None: 1.0,
    "full_like": lambda tape, a, fill_value, dtype=None: fill_value,
    "stack": lambda tape, arrays, axis=0: tuple(arrays),
    "vstack": lambda tape, arrays: tuple(arrays),
    "column_stack": lambda tape, arrays: tuple(arrays),
}
