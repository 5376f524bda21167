"""What a user's data hold at this moment, down to the FiPy variables that their functions close over."""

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

_LIBRARIES = ("builtins", "fipy", "math", "matplotlib", "numba", "numpy", "pandas", "scipy", "skfem")
_WRAPPERS: dict[type, str] = {property: "fget", functools.cached_property: "func"}
_WRAPPERS |= {staticmethod: "__func__", classmethod: "__func__"}
_STANDARD = sys.stdlib_module_names
_DEEPEST = 12


class Snapshot:
    """Equal to another if the data, and all that their functions refer to, have the same values."""

    def __init__(self, data: Any) -> None:
        found = list(contents(data, (), ()))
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


def contents(value: Any, names: tuple[str, ...], path: tuple[int, ...]) -> Iterator[Any]:
    """`value` taken apart. Of an object, only the attributes that the code has `names` for are seen."""
    parts: list[Any] = []
    if id(value) in path or len(path) > _DEEPEST:
        return
    names += names_in(value)
    if isinstance(value, Variable | np.ndarray | numbers.Number | str | bytes) or _is_library(value):
        yield value
    elif isinstance(value, Mapping):
        parts = [*value.keys(), *value.values()]
    elif isinstance(value, tuple | list):
        parts = [len(value), *value]
    elif isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, types.FunctionType):
        used = [value.__globals__.get(name) for name in names_in(value, only_globals=True)]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, closure(value), used, vars(value)]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    else:
        fields = tuple(getattr(type(value), "__dataclass_fields__", ()))
        yield type(value) if fields else value
        members, names = members_of(value, names + fields)
        parts = [member for _, member in members]
    for part in parts:
        yield from contents(part, names, (*path, id(value)))


def members_of(value: Any, names: tuple[str, ...]) -> tuple[list[tuple[str, Any]], tuple[str, ...]]:
    """The attributes of `value` with these `names` or with those that its methods read; and all the names.

    Inherited and overridden ones count too. A property stands for its function, and is not called.
    """
    classes = (value if isinstance(value, type) else type(value)).__mro__[:-1]
    own = getattr(value, "__dict__", None)
    spaces = [own if isinstance(own, dict) else {}, *(vars(c) for c in classes if not _is_library(c))]
    wanted, members = list(dict.fromkeys(("__call__", *names))), []
    for name in wanted:  # which grows
        for member in (space[name] for space in spaces if name in space):
            if isinstance(member, types.MemberDescriptorType):  # a slot
                member = getattr(value, name, None)
            for wrapper, attribute in _WRAPPERS.items():
                member = getattr(member, attribute) if isinstance(member, wrapper) else member
            members.append((name, member))
            wanted += [more for more in names_in(member) if more not in wanted]
    return members, tuple(wanted)


def _is_library(value: Any) -> bool:
    """Whether `value` is a module, function or object that holds nothing of the user's."""
    if isinstance(value, tuple | list | dict | types.CodeType | types.MethodType):
        return False
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in (*_LIBRARIES, *_STANDARD, "entroflux")
    owner = value if isinstance(value, types.FunctionType | type) else type(value)
    home = str(owner.__module__).partition(".")[0]
    if home == "builtins" and vars(owner).get("__module__") == home:  # from `exec`
        return False
    return home in _LIBRARIES or (isinstance(value, type) and home in _STANDARD)


def names_in(function: Any, only_globals: bool = False) -> tuple[str, ...]:
    """The attributes and global names that `function` and those within it read, if it is a function."""
    if isinstance(function, functools.partial):
        return names_in(function.func, only_globals)
    if isinstance(function, types.MethodType):
        return names_in(function.__func__, only_globals)
    return _names(function.__code__, only_globals) if isinstance(function, types.FunctionType) else ()


@functools.lru_cache(maxsize=512)
def _names(code: types.CodeType, only_globals: bool) -> tuple[str, ...]:
    own = code.co_names
    if only_globals:
        own = tuple(op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    inner = [_names(part, only_globals) for part in code.co_consts if isinstance(part, types.CodeType)]
    return tuple(dict.fromkeys(sum(inner, own)))


def closure(function: types.FunctionType) -> list[Any]:
    values: list[Any] = []
    for cell in function.__closure__ or ():
        values.append(None)
        with contextlib.suppress(ValueError):  # not assigned yet
            values[-1] = cell.cell_contents
    return values
