"""A copy of a function with numbers in place of the FiPy variables that it refers to.

FiPy's arithmetic would swallow the tracer, and the flux would have to be tabulated.
"""

import contextlib
import copy
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from fipy import Variable

from ._watch import closure, contents, members_of, names_in


class _Number(float):
    """Reads like a scalar FiPy variable."""

    value = numericValue = property(float)
    __call__ = float.__float__


class _Numbers(np.ndarray):
    """Reads like a FiPy variable that holds a vector."""

    value = numericValue = property(np.asarray)
    __call__ = np.ndarray.copy


def with_numbers(value: Any, names: tuple[str, ...] = (), path: tuple[int, ...] = ()) -> Any:
    """`value`, or a copy if it holds variables other than fields. The rest is as for `contents`."""
    if isinstance(value, Variable):
        if hasattr(value, "mesh"):
            return value
        return np.array(value.numericValue).view(_Numbers) if value.shape else _Number(value.numericValue)
    if not any(isinstance(item, Variable) for item in contents(value, names, path)):
        return value
    names, path = names + names_in(value), (*path, id(value))
    inner = functools.partial(with_numbers, names=names, path=path)
    if type(value) in (tuple, list):
        return type(value)(map(inner, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(inner, value))
    if type(value) is dict:
        return {key: inner(part) for key, part in value.items()}
    if isinstance(value, functools.partial):
        return functools.partial(inner(value.func), *inner(value.args), **inner(value.keywords))
    if isinstance(value, types.MethodType):
        return types.MethodType(inner(value.__func__), inner(value.__self__))
    if isinstance(value, types.FunctionType):
        return _function(value, inner)
    return value if isinstance(value, type | types.ModuleType) else _object(value, names, path)


def _function(function: types.FunctionType, inner: Callable[[Any], Any]) -> types.FunctionType:
    known = function.__globals__
    used = {name: inner(known[name]) for name in names_in(function, only_globals=True) if name in known}
    cells = tuple(types.CellType(inner(part)) for part in closure(function))
    twin = types.FunctionType(function.__code__, known | used, function.__name__, closure=cells)
    twin.__defaults__, twin.__kwdefaults__ = inner(function.__defaults__), inner(function.__kwdefaults__)
    vars(twin).update(vars(function))
    return twin


def _object(value: Any, names: tuple[str, ...], path: tuple[int, ...]) -> Any:
    members, names = members_of(value, names)
    with contextlib.suppress(Exception):  # one that resists copying still serves for a table
        twin = copy.copy(value)
        for name, member in dict(reversed(members)).items() if twin is not value else ():
            is_method = isinstance(member, types.FunctionType) and name not in getattr(value, "__dict__", ())
            if not is_method and (changed := with_numbers(member, names, path)) is not member:
                object.__setattr__(twin, name, changed)
        return twin
    return value
