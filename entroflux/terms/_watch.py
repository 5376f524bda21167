"""What a user's data hold at this moment, down to the FiPy variables that their functions close over."""

import contextlib
import dis
import functools
import numbers
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from fipy import Variable

_LIBRARIES = ("builtins", "fipy", "math", "numba", "numpy", "scipy")
_DEEPEST = 12


class Snapshot:
    """Equal to another if the data, and all that their functions refer to, have the same values."""

    def __init__(self, data: Any) -> None:
        found = list(_contents(data, (), ()))
        self.variables = [item for item in found if isinstance(item, Variable)]
        self._items = [np.array(item) if isinstance(item, Variable | np.ndarray) else item for item in found]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Snapshot)
            and len(self._items) == len(other._items)
            and all(map(_same, self._items, other._items))
        )

    def follows(self, leaders: list[Variable]) -> bool:
        """Whether any of the data are computed from one of `leaders`."""
        ahead, seen = list(self.variables), set()
        while ahead:
            variable = ahead.pop()
            if id(variable) not in seen:
                seen.add(id(variable))
                ahead += variable.requiredVariables
        return any(id(leader) in seen for leader in leaders)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and a.dtype == b.dtype and a.tobytes() == b.tobytes()
    plain = numbers.Number | str | bytes
    return a is b or (isinstance(a, plain) and isinstance(b, plain) and bool(a == b))


def _contents(value: Any, names: tuple[str, ...], path: tuple[int, ...]) -> Iterator[Any]:
    """`value` taken apart. Of an object, only the attributes that the code has `names` for are seen."""
    parts: list[Any] = []
    if id(value) in path or len(path) > _DEEPEST:
        return
    if isinstance(value, Variable | np.ndarray | numbers.Number | str | bytes) or _is_library(value):
        yield value
    elif isinstance(value, Mapping):
        parts = [*value.keys(), *value.values()]
    elif isinstance(value, tuple | list):
        parts = [len(value), *value]
    elif isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, types.FunctionType):
        names += _names(value.__code__)
        used = [value.__globals__.get(name) for name in _names(value.__code__, True)]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, _closure(value), used, vars(value)]
    elif isinstance(value, functools.partial):
        names += _names(getattr(value.func, "__code__", None))
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        names += _names(getattr(value.__func__, "__code__", None))
        parts = [value.__func__, value.__self__]
    elif hasattr(type(value), "__dataclass_fields__"):
        yield type(value)
        parts = [getattr(value, name, None) for name in value.__dataclass_fields__]
    else:
        yield value
        members = vars(type(value)) | getattr(value, "__dict__", {})
        methods = [members[name] for name in ("__call__", *names) if name in members]
        names += tuple(n for method in methods for n in _names(getattr(method, "__code__", None)))
        parts = [members[name] for name in dict.fromkeys(("__call__", *names)) if name in members]
    for part in parts:
        yield from _contents(part, names, (*path, id(value)))


def _is_library(value: Any) -> bool:
    """Whether `value` is a module, function or object that holds nothing of the user's."""
    if isinstance(value, tuple | list | dict | types.CodeType | types.MethodType):
        return False
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in (*_LIBRARIES, "entroflux")
    owner = value if isinstance(value, types.FunctionType | type) else type(value)
    return str(owner.__module__).partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=512)
def _names(code: types.CodeType | None, only_globals: bool = False) -> tuple[str, ...]:
    """The attributes and global names that `code` and the functions within it read."""
    if code is None:
        return ()
    own = code.co_names
    if only_globals:
        own = tuple(op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    inner = [_names(part, only_globals) for part in code.co_consts if isinstance(part, types.CodeType)]
    return tuple(dict.fromkeys(sum(inner, own)))


def _closure(function: types.FunctionType) -> list[Any]:
    values: list[Any] = []
    for cell in function.__closure__ or ():
        values.append(None)
        with contextlib.suppress(ValueError):  # not assigned yet
            values[-1] = cell.cell_contents
    return values


class _Number(float):
    """Reads like a scalar FiPy variable."""

    value = numericValue = property(float)
    __call__ = float.__float__


class _Numbers(np.ndarray):
    """Reads like a FiPy variable that holds a vector."""

    value = numericValue = property(np.asarray)
    __call__ = np.ndarray.copy


def with_numbers(value: Any, depth: int = 0) -> Any:
    """A function with numbers in place of the variables that it refers to, unless they are fields.

    FiPy's arithmetic would swallow the tracer, and the flux would have to be tabulated.
    """
    if isinstance(value, Variable):
        if hasattr(value, "mesh"):
            return value
        return np.array(value.numericValue).view(_Numbers) if value.shape else _Number(value.numericValue)
    if depth > _DEEPEST or not Snapshot(value).variables:
        return value
    inner = functools.partial(with_numbers, depth=depth + 1)
    if type(value) in (tuple, list):
        return type(value)(map(inner, value))
    if type(value) is dict:
        return {key: inner(part) for key, part in value.items()}
    if isinstance(value, functools.partial):
        return functools.partial(inner(value.func), *inner(value.args), **inner(value.keywords))
    if not isinstance(value, types.FunctionType):
        return value
    known = value.__globals__
    used = {n: inner(known[n]) for n in _names(value.__code__, True) if n in known and known[n] is not value}
    cells = tuple(types.CellType(part if part is value else inner(part)) for part in _closure(value))
    copy = types.FunctionType(value.__code__, known | used, value.__name__, inner(value.__defaults__), cells)
    copy.__kwdefaults__ = inner(value.__kwdefaults__)
    vars(copy).update(vars(value))
    return copy
