"""A copy of a user's flux, with the present numbers in place of the FiPy variables that it refers to.

A flux is compiled by calling it with a tracer for u. In `a * u`, with a FiPy variable a, FiPy's arithmetic
comes first and swallows the tracer. The flux would then have to be tabulated, which is slower and inexact.

This module rebuilds functions and objects, because nothing plainer keeps FiPy out of that product.
`Variable.__mul__` does not yield to its right operand, and to patch it, or to rebind the user's names
for a while, would change what other code sees. Here the user's own objects are left as they are.
"""

import contextlib
import copy
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from fipy import Variable
from fipy.variables.meshVariable import MeshVariable

from . import _change_detection as search


class _FrozenScalar(float):
    """A number that can be read as a FiPy variable can: `a.value`, `a.numericValue` and `a()`."""

    value = numericValue = property(float)
    __call__ = float.__float__


class _FrozenArray(np.ndarray):
    """An array that can be read as a FiPy variable can."""

    value = numericValue = property(np.asarray)
    __call__ = np.ndarray.copy


def freeze(value: Any, names: search.Names = (), parents: tuple[int, ...] = ()) -> Any:
    """Return `value` with numbers for its FiPy variables, copying only the parts that lead to one.

    Variables on cells or faces stay. `names` and `parents` are as for `referenced_values`.
    """
    if isinstance(value, Variable) and not isinstance(value, MeshVariable):
        numbers = value.numericValue
        return np.array(numbers).view(_FrozenArray) if value.shape else _FrozenScalar(numbers)
    holds_variables = any(isinstance(v, Variable) for v in search.referenced_values(value, names, parents))
    if not holds_variables or isinstance(value, Variable | type | types.ModuleType):
        return value
    names += search.names_read_by(value)
    parents += (id(value),)
    frozen = functools.partial(freeze, names=names, parents=parents)
    if type(value) in (tuple, list):
        return type(value)(map(frozen, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):  # named tuples have no base class of their own
        return value._make(map(frozen, value))
    if type(value) is dict:
        return {key: frozen(item) for key, item in value.items()}
    if isinstance(value, functools.partial):
        return functools.partial(frozen(value.func), *frozen(value.args), **frozen(value.keywords))
    if isinstance(value, types.MethodType):
        return types.MethodType(frozen(value.__func__), frozen(value.__self__))
    if isinstance(value, types.FunctionType):
        return _freeze_function(value, frozen)
    return _freeze_object(value, names, parents)


def _freeze_function(function: types.FunctionType, frozen: Callable[[Any], Any]) -> types.FunctionType:
    """Return a function with the same code, whose globals, closure and defaults went through `frozen`."""
    used = {name: frozen(value) for name, value in search.globals_read_by(function).items()}
    cells = tuple(types.CellType(frozen(value)) for value in search.closure_values(function))
    clone = types.FunctionType(function.__code__, function.__globals__ | used, function.__name__, None, cells)
    clone.__defaults__ = frozen(function.__defaults__)
    clone.__kwdefaults__ = frozen(function.__kwdefaults__)
    vars(clone).update(vars(function))
    return clone


def _freeze_object(value: Any, names: search.Names, parents: tuple[int, ...]) -> Any:
    """Return a shallow copy of an object, with those attributes frozen that the flux can reach."""
    members, names = search.members_read(value, names)
    with contextlib.suppress(Exception):  # a flux whose object resists copying can still be tabulated
        clone = copy.copy(value)
        if clone is value:
            return value
        for name, member in dict(reversed(members)).items():  # the first of a name overrides the others
            is_method = isinstance(member, types.FunctionType) and name not in getattr(value, "__dict__", ())
            if not is_method and (frozen := freeze(member, names, parents)) is not member:
                object.__setattr__(clone, name, frozen)  # which a frozen dataclass allows too
        return clone
    return value
