"""What tells one problem from another, in any process and on any machine.

Functions are known by their values at sample arguments. Numbers are condensed into a few weighted
sums that are compared to round-off, since processors differ in the last bit of a sine.
"""

import contextlib
import inspect
import numbers
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.functions import Function
from .._core.types import Floats
from .._mesh.mesh import Mesh
from .._problems.problem import Problem, arguments_of

Marks = dict[str, Any]
_GOLDEN = (5**0.5 - 1) / 2


class Extent(NamedTuple):
    """The times (up to `t`) and the states at which functions are sampled."""

    t: float
    low: float
    high: float


def fingerprint(problem: Any, options: Mapping[str, Any], mesh: Mesh, extent: Extent) -> Marks:
    """For each datum of `problem` and each of `options`, a string or a list of numbers."""
    variables = [*options.values(), *getattr(problem, "_vars", ())]
    walk = _Walk(mesh, extent, [value for value in variables if _from_fipy(value, "Variable")])
    shape = {"": mesh.internal.fingerprint(), "boundary": mesh.boundaries, "region": mesh.regions}
    return dict([*walk(shape, "mesh"), *walk(options, "method"), *walk(problem, "problem")])


def difference(old: Marks, new: Marks) -> str | None:
    """The name of the first datum that differs, if any does."""
    for name in [*old, *new]:
        a, b = old.get(name), new.get(name)
        if isinstance(a, list) and isinstance(b, list):
            if a[0] != b[0] or not np.allclose(a[1:], b[1:], rtol=0, atol=1e-13 * a[1]):
                return name
        elif a != b:
            return name
    return None


def without_code(marks: Marks) -> Marks:
    """All but the bytecode and literals of functions that cannot be sampled, which vary with the Python."""
    texts = (
        name
        for name, mark in marks.items()
        if name.endswith(".") and name != "mesh." and isinstance(mark, str)
    )
    codes = [
        re.escape(name) + r"(\d+(\..*)?)?"
        for name in texts
        if re.fullmatch("[0-9a-f]+", marks[name].split(" ")[0])
    ]
    return {name: mark for name, mark in marks.items() if not any(re.fullmatch(code, name) for code in codes)}


class _Walk:
    """Yields the name and the mark of all that an object holds. `unknowns` change as the run goes."""

    def __init__(self, mesh: Mesh, extent: Extent, unknowns: list[Any]) -> None:
        self.mesh, self.extent, self.unknowns = mesh, extent, unknowns

    def __call__(self, value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
        parts: Mapping[Any, Any] = {}
        if value is None or isinstance(value, str):
            yield name, value
        elif _from_fipy(value, "Variable") and not self._follows(value):
            array = np.atleast_1d(value.numericValue)  # a used term spreads its constants over the faces
            yield name, _condensed(array[..., 0] if (array == array[..., :1]).all() else array)
        elif _from_fipy(value, "Variable"):
            parts = self._variable(value)
        elif isinstance(value, Mapping):
            parts = value
        elif isinstance(value, numbers.Real | np.bool_) or _is_numeric(value):
            yield name, _condensed(np.asarray(value, float))
        elif isinstance(value, list | tuple | np.ndarray):
            parts = dict(enumerate(value))
        elif callable(value):
            samples = list(self._samples(value, name))
            yield from ((f"{name}#{k}", sample) for k, sample in enumerate(samples))
            parts = {} if any(samples) else _text_of(value)
        elif not (isinstance(value, Mesh) or _from_fipy(value, "AbstractMesh")):
            yield name, type(value).__name__
            parts = {key: part for key, part in getattr(value, "__dict__", {}).items() if key[0] != "_"}
            if isinstance(value, Problem):
                parts = arguments_of(value)
            if _from_fipy(value, "Term"):  # the other attributes are caches
                arguments = ["coeff", *inspect.signature(type(value)).parameters]
                parts = {key: parts.get(key) for key in arguments} | {"scale": vars(value).get("_scale")}
        for key, part in parts.items():
            if depth < 40:
                yield from self(part, f"{name}.{key}", depth + 1)

    def _variable(self, variable: Any) -> dict[Any, Any]:
        """What stays fixed in a FiPy variable that changes with the unknowns."""
        if any(variable is unknown for unknown in self.unknowns):
            held = [*variable.constraints, *getattr(variable, "faceConstraints", ())]
            return {k: (constraint.value, constraint.where) for k, constraint in enumerate(held)}
        return dict(enumerate(variable.requiredVariables))

    def _follows(self, variable: Any) -> bool:
        return any(variable is u for u in self.unknowns) or any(
            map(self._follows, variable.requiredVariables)
        )

    def _samples(self, given: Callable[..., Any], name: str) -> Iterator[Any]:
        """The marks of a function's values all over the mesh, at several times and ranges of states."""
        function = self._function(given, name)
        if function is None:
            return
        mesh, (horizon, low, high) = self.mesh, self.extent
        span = max(high - low, abs(high)) or 1.0
        ranges = [(low, high), (0, 1), (low - span, high + span)] if "u" in function.needs else [(0, 0)]
        times = horizon * _spread(16) if "t" in function.needs else [0.0]
        # Data that change in time are sampled more often, and so at fewer points.
        stride = 1 + mesh.n_cells * (len(times) - 1) // 10**6 if function.needs - {"u", "t"} else mesh.n_cells
        for points in (mesh.cell_centers[::stride], mesh.face_centers[mesh.exterior_faces][::stride]):
            points = np.resize(points, (max(len(points), 500 * bool(len(points))), mesh.dim))
            for a, b in ranges:
                for t in times:
                    yield _sample(function, points, t, a + (b - a) * _spread(len(points)))

    def _function(self, given: Callable[..., Any], name: str) -> Function | None:
        for state_first in (True,) if {"flux", "stress"} & set(name.split(".")) else (False, True):
            with contextlib.suppress(InputError):
                return Function(given, name, self.mesh.dim, "uxyzt", state_first)
        return None


def _sample(function: Function, points: Floats, t: float, u: Floats) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _condensed(_flat(function(points, t, u), len(points)))
    except Exception:  # a function need not be defined where the run never calls it
        return None


def _text_of(given: Any) -> dict[str, Any]:
    """The code and the numbers of a function that cannot be sampled, such as a weak form."""
    function = getattr(given, "form", given)
    if not inspect.isfunction(function):
        return {"": getattr(given, "__name__", type(given).__name__)}
    code, seen = function.__code__, inspect.getclosurevars(function)
    held = [
        *seen.globals.items(),
        *seen.nonlocals.items(),
        *enumerate([*code.co_consts, function.__defaults__]),
    ]
    data = {str(key): v for key, v in held if isinstance(v, numbers.Real | tuple | np.ndarray)}
    return {"": " ".join([code.co_code.hex(), *code.co_names]), **data}


def _flat(value: Any, n: int) -> Floats:
    if isinstance(value, tuple | list):
        return np.concatenate([_flat(part, n) for part in value])
    return np.full(n, float(value)) if np.ndim(value) == 0 else np.asarray(value, float).ravel()


def _condensed(values: Floats) -> list[float]:
    """The count, the mean size, and two means with irregular weights."""
    flat = np.nan_to_num(values.ravel(), nan=_GOLDEN, posinf=1 + _GOLDEN, neginf=-_GOLDEN) / max(
        values.size, 1
    )
    weights = np.random.RandomState(0).random_sample((2, len(flat)))  # a stream that NumPy has frozen
    return [len(flat), float(np.abs(flat).sum()), *(weights * flat).sum(axis=1).tolist()]


def _spread(n: int) -> Floats:
    """n numbers that fill [0, 1) evenly, starting with 0."""
    return np.arange(n, dtype=float) * _GOLDEN % 1


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(entry, numbers.Real) for entry in value)
    return hasattr(value, "__array__") and not callable(value) and np.asarray(value).dtype.kind in "biuf"


def _from_fipy(value: Any, name: str) -> bool:
    return any(c.__name__ == name and c.__module__.startswith("fipy") for c in type(value).__mro__)
