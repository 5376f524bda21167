"""Detection of changes in a user's data, down to the FiPy variables that their functions refer to.

In `GodunovTerm(lambda u: a * u)` the user may set `a.value` between two solves, and expects the term to
follow, as FiPy's own do. Tracing the flux and setting up a run cost too much to repeat at each step.

This module looks inside functions and objects, because nothing plainer finds `a`. FiPy records what a
variable depends on, but not what a Python function does. Comparing samples of the function would miss a
change elsewhere in (u, x, t), and would not tell whether `a` is computed from the solution.
"""

import contextlib
import dis
import functools
import numbers
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from fipy import Variable

from .._problems.series import TimeSeries

Names = tuple[str, ...]

# Packages whose functions and objects hold none of the user's variables, and are not searched.
_LIBRARIES = ("builtins", "fipy", "math", "matplotlib", "numba", "numpy", "pandas", "scipy", "skfem")
# The attribute in which each kind of descriptor keeps its function.
_WRAPPERS: dict[type, str] = {property: "fget", functools.cached_property: "func"}
_WRAPPERS |= {staticmethod: "__func__", classmethod: "__func__"}
_WHOLE_VALUES = Variable, np.ndarray, numbers.Number, str, bytes, TimeSeries  # a series cannot be changed
_MAX_DEPTH = 12  # enough for a variable behind a few methods; it bounds the search of a large model


class DataSnapshot:
    """The present values of `data`, and of all that the functions among them refer to.

    Two snapshots are equal if all those values are. `variables` lists the FiPy variables that were found.
    """

    def __init__(self, data: Any) -> None:
        found = list(referenced_values(data))
        self.variables = [item for item in found if isinstance(item, Variable)]
        self._values = [np.array(item) if isinstance(item, Variable | np.ndarray) else item for item in found]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DataSnapshot) or len(self._values) != len(other._values):
            return False
        return all(map(_same_value, self._values, other._values))

    def depends_on(self, *variables: Variable) -> bool:
        """Tell whether any of the data are computed from one of `variables`."""
        pending = list(self.variables)
        visited = set()
        while pending:
            variable = pending.pop()
            if id(variable) not in visited:
                visited.add(id(variable))
                pending += variable.requiredVariables
        return any(id(variable) in visited for variable in variables)


def _same_value(a: Any, b: Any) -> bool:
    """Compare arrays by their bits, numbers and strings by value, and all else by identity."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and a.dtype == b.dtype and a.tobytes() == b.tobytes()
    literal = numbers.Number | str | bytes
    return a is b or (isinstance(a, literal) and isinstance(b, literal) and bool(a == b))


def referenced_values(value: Any, names: Names = (), parents: tuple[int, ...] = ()) -> Iterator[Any]:
    """Yield the numbers, arrays, variables and opaque objects that `value` holds or refers to.

    `names` are the attributes that the code met so far reads; an object's other attributes are passed over.
    `parents` are the ids of the values that lead to this one, by which cycles are cut.
    """
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return
    names += names_read_by(value)
    children: list[Any] = []
    if isinstance(value, _WHOLE_VALUES) or _is_from_library(value):
        yield value
    elif isinstance(value, Mapping):
        children = [*value.keys(), *value.values()]
    elif isinstance(value, tuple | list):
        children = [len(value), *value]
    elif isinstance(value, types.CodeType):
        children = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, types.FunctionType):
        children = [value.__code__, value.__defaults__, value.__kwdefaults__, closure_values(value)]
        children += [list(globals_read_by(value).values()), vars(value)]
    elif isinstance(value, functools.partial):
        children = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        children = [value.__func__, value.__self__]
    else:
        fields = tuple(getattr(type(value), "__dataclass_fields__", ()))
        yield type(value) if fields else value  # dataclasses with equal fields count as equal
        members, names = members_read(value, names + fields)
        children = [member for _, member in members]
    for child in children:
        yield from referenced_values(child, names, (*parents, id(value)))


def members_read(value: Any, names: Names) -> tuple[list[tuple[str, Any]], Names]:
    """Return the attributes of `value` that code with these `names` can reach, as pairs (name, member).

    Also return `names`, extended by those that the methods among the members read. Inherited and
    overridden members count too. A property stands for its function, and is not called.
    """
    classes = (value if isinstance(value, type) else type(value)).__mro__[:-1]
    own = getattr(value, "__dict__", None)
    spaces = [own if isinstance(own, dict) else {}, *(vars(c) for c in classes if not _is_from_library(c))]
    wanted = list(dict.fromkeys(("__call__", *names)))
    members = []
    for name in wanted:  # the list grows as methods are met
        for member in (space[name] for space in spaces if name in space):
            if isinstance(member, types.MemberDescriptorType):  # a slot
                member = getattr(value, name, None)
            for wrapper, attribute in _WRAPPERS.items():
                member = getattr(member, attribute) if isinstance(member, wrapper) else member
            members.append((name, member))
            wanted += [more for more in names_read_by(member) if more not in wanted]
    return members, tuple(wanted)


def _is_from_library(value: Any) -> bool:
    """Tell whether `value` is a module, function or object that holds nothing of the user's."""
    if isinstance(value, tuple | list | dict | types.CodeType | types.MethodType):
        return False
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in (*_LIBRARIES, *sys.stdlib_module_names, "entroflux")
    owner = value if isinstance(value, types.FunctionType | type) else type(value)
    package = str(owner.__module__).partition(".")[0]
    if package == "builtins" and vars(owner).get("__module__") == package:  # a user's class, from `exec`
        return False
    return package in _LIBRARIES or (isinstance(value, type) and package in sys.stdlib_module_names)


def names_read_by(function: Any) -> Names:
    """Return the attribute names and global names in a function's code; none for any other value."""
    if isinstance(function, functools.partial):
        return names_read_by(function.func)
    if isinstance(function, types.MethodType):
        return names_read_by(function.__func__)
    return _names_in(function.__code__, False) if isinstance(function, types.FunctionType) else ()


def globals_read_by(function: types.FunctionType) -> dict[str, Any]:
    """Return the global variables that `function` reads, by name."""
    known = function.__globals__
    return {name: known[name] for name in _names_in(function.__code__, True) if name in known}


@functools.lru_cache(maxsize=512)
def _names_in(code: types.CodeType, only_globals: bool) -> Names:
    """Return the names that `code` and the functions nested in it read.

    Only the bytecode tells globals from attributes. `co_names` and `inspect.getclosurevars` mix them, so
    that `model.t` would pass for the script's global t, which changes at each step. The source, which
    `symtable` needs, is not always there.
    """
    own = code.co_names
    if only_globals:
        own = tuple(op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    nested = [_names_in(const, only_globals) for const in code.co_consts if isinstance(const, types.CodeType)]
    return tuple(dict.fromkeys(sum(nested, own)))


def closure_values(function: types.FunctionType) -> list[Any]:
    """Return the values that `function` closes over, with None for a name that is not assigned yet."""
    values: list[Any] = []
    for cell in function.__closure__ or ():
        values.append(None)
        with contextlib.suppress(ValueError):
            values[-1] = cell.cell_contents
    return values
