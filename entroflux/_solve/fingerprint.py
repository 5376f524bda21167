"""The fingerprint that tells one problem from another, in any process and on any machine.

A fingerprint has one mark for each datum. A function is marked by its values at sample arguments.
Numbers are condensed into a few weighted sums. These are compared to round-off, since processors
differ in the last bit of a sine.

Checkpoints store the marks, so the samples and sums must never change. `migration` describes the names.
"""

import contextlib
import dataclasses
import inspect
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import Floats, Function, InputError
from .._mesh.mesh import Mesh
from .._problems.problem import Problem, arguments_of
from .._problems.scheme import class_names
from .._problems.series import series_called
from .migration import Marks, name_says_state_first, stored_arguments

# For each class, the stored name of the argument whose functions take the state first, by any name.
_STATE_FIRST = {"ConservationLaw": "flux", "NonlinearWave": "stress"}
_STATE_FIRST |= {"GodunovTerm": "flux", "BoundaryEntropyTerm": "flux"}
_GOLDEN = (5**0.5 - 1) / 2
_ROUND_OFF = 1e-13  # of a sum, relative to the mean size of its terms
_MAX_DEPTH = 40  # ends the walk through objects that refer to each other
_SAMPLE_TIMES = 16
_LEAST_POINTS = 500  # so that the states are sampled densely on a small mesh too
_MOST_VALUES = 10**6  # of a function of space and time, which bounds the cost on a large mesh


class Extent(NamedTuple):
    """Where functions are sampled: at times up to `t`, and at states from `low` to `high`."""

    t: float
    low: float
    high: float


def fingerprint(
    problem: Any, options: Mapping[str, Any], mesh: Mesh, extent: Extent, declared_signatures: bool = True
) -> Marks:
    """Return a string, a list of numbers or None for each datum of `mesh`, `options` and `problem`.

    Without `declared_signatures`, the marks are those of a checkpoint whose header lacks that key.
    """
    variables = [*options.values(), *getattr(problem, "_vars", ())]
    unknowns = [value for value in variables if _is_fipy(value, "Variable")]
    marker = _Marker(mesh, extent, unknowns, declared_signatures)
    geometry = {"": mesh.internal.fingerprint(), "boundary": mesh.boundaries, "region": mesh.regions}
    roots = {"mesh": geometry, "method": options, "problem": problem}
    return dict(mark for name, value in roots.items() for mark in marker.marks(value, name))


def first_difference(old: Marks, new: Marks) -> str | None:
    """Return the name of the first mark that differs by more than round-off, or None."""
    for name in [*old, *new]:
        a, b = old.get(name), new.get(name)
        if isinstance(a, list) and isinstance(b, list):
            if a[0] != b[0] or not np.allclose(a[1:], b[1:], rtol=0, atol=_ROUND_OFF * a[1]):
                return name
        elif a != b:
            return name
    return None


@dataclasses.dataclass
class _Marker:
    """Marks data on `mesh`. The values of the FiPy variables in `unknowns` change, so they are left out."""

    mesh: Mesh
    extent: Extent
    unknowns: list[Any]
    declared_signatures: bool

    def marks(self, value: Any, name: str, state_first: bool = False, depth: int = 0) -> Iterator[Any]:
        """Yield the name and the mark of `value`, and of all that it holds."""
        contents: Mapping[Any, Any] = {}
        if value is None or isinstance(value, str):
            yield name, value
        elif _is_fipy(value, "Variable") and self._depends_on_unknowns(value):
            contents = self._fixed_contents(value)
        elif _is_fipy(value, "Variable"):
            array = np.atleast_1d(value.numericValue)  # a used term spreads its constants over the faces
            yield name, _condensed(array[..., 0] if (array == array[..., :1]).all() else array)
        elif isinstance(value, Mapping):
            contents = value
        elif _is_numeric(value):
            yield name, _condensed(np.asarray(value, float))
        elif isinstance(value, list | tuple | np.ndarray):
            contents = dict(enumerate(value))
        elif callable(value):
            with series_called() as used:
                samples = list(self._samples(value, name, state_first))
            # Samples would miss most records. Those past the extent may be added to before resuming.
            for series in dict.fromkeys(series for series, _ in used):
                known = series.times <= self.extent.t
                samples += [_condensed(series.times[known]), _condensed(series.values[known])]
            yield from ((f"{name}#{k}", sample) for k, sample in enumerate(samples))
            contents = {} if any(samples) else _code_and_constants(value)
        elif not (isinstance(value, Mesh) or _is_fipy(value, "AbstractMesh")):
            yield name, type(value).__name__
            contents = stored_arguments(value, _arguments(value))
        of_state = [_STATE_FIRST[kind] for kind in class_names(value) & _STATE_FIRST.keys()]
        for key, item in contents.items() if depth < _MAX_DEPTH else ():
            yield from self.marks(item, f"{name}.{key}", state_first or key in of_state, depth + 1)

    def _fixed_contents(self, variable: Any) -> dict[Any, Any]:
        """Return the constraints of an unknown, or the operands of a FiPy variable that depends on one."""
        if any(variable is unknown for unknown in self.unknowns):
            constraints = [*variable.constraints, *getattr(variable, "faceConstraints", ())]
            return {k: (constraint.value, constraint.where) for k, constraint in enumerate(constraints)}
        return dict(enumerate(variable.requiredVariables))

    def _depends_on_unknowns(self, variable: Any) -> bool:
        """Return whether a FiPy variable is an unknown, or is computed from one."""
        is_unknown = any(variable is unknown for unknown in self.unknowns)
        return is_unknown or any(map(self._depends_on_unknowns, variable.requiredVariables))

    def _samples(self, given: Callable[..., Any], name: str, state_first: bool) -> Iterator[Any]:
        """Yield marks of a function's values in cells and on the boundary, at several times and states."""
        if not self.declared_signatures:
            state_first = name_says_state_first(name)
        function = _as_function(given, self.mesh.dim, state_first)
        if function is None:
            return
        mesh, (t_end, low, high) = self.mesh, self.extent
        span = max(high - low, abs(high)) or 1.0
        ranges = [(low, high), (0, 1), (low - span, high + span)] if "u" in function.needs else [(0, 0)]
        times = t_end * _golden_sequence(_SAMPLE_TIMES) if "t" in function.needs else [0.0]
        varies_in_space = function.needs - {"u", "t"}
        stride = 1 + mesh.n_cells * (len(times) - 1) // _MOST_VALUES if varies_in_space else mesh.n_cells
        for points in (mesh.cell_centers[::stride], mesh.face_centers[mesh.exterior_faces][::stride]):
            count = max(len(points), _LEAST_POINTS) if len(points) else 0
            points = np.resize(points, (count, mesh.dim))
            for a, b in ranges:
                for t in times:
                    yield _sample(function, points, t, a + (b - a) * _golden_sequence(count))


def _arguments(value: Any) -> dict[str, Any]:
    """Return what a problem, a condition, a FiPy term or another object was made from, by name."""
    if isinstance(value, Problem):
        return arguments_of(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    attributes = getattr(value, "__dict__", {})
    public = {name: item for name, item in attributes.items() if not name.startswith("_")}
    if _is_fipy(value, "Term"):  # its other attributes are caches
        names = ["coeff", *inspect.signature(type(value)).parameters]
        return {name: public.get(name) for name in names} | {"scale": attributes.get("_scale")}
    return public  # an object of another library, such as a FiPy solver, declares nothing


def _as_function(given: Callable[..., Any], dim: int, state_first: bool) -> Function | None:
    """Return `given` as a function of u, x, y, z and t, or None if it takes other arguments."""
    for first in (True,) if state_first else (False, True):
        with contextlib.suppress(InputError):
            return Function(given, "a datum", dim, "uxyzt", first)
    return None


def _sample(function: Function, points: Floats, t: float, u: Floats) -> list[float] | None:
    """Return the mark of the function's values at these arguments, or None if it fails there."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _condensed(_flattened(function(points, t, u), len(points)))
    except Exception:  # a function need not be defined where the run never calls it
        return None


def _code_and_constants(given: Any) -> dict[str, Any]:
    """Return the bytecode of a function that cannot be sampled, and the numbers that it refers to."""
    function = getattr(given, "form", given)  # scikit-fem wraps a weak form
    if not inspect.isfunction(function):
        return {"": getattr(given, "__name__", type(given).__name__)}
    code, closure = function.__code__, inspect.getclosurevars(function)
    literals = enumerate([*code.co_consts, function.__defaults__])
    referred = [*closure.globals.items(), *closure.nonlocals.items(), *literals]
    constants = {str(key): v for key, v in referred if isinstance(v, numbers.Real | tuple | np.ndarray)}
    return {"": " ".join([code.co_code.hex(), *code.co_names]), **constants}


def _flattened(value: Any, n: int) -> Floats:
    """Return the components of a function's result at `n` points, end to end."""
    if isinstance(value, tuple | list):
        return np.concatenate([_flattened(component, n) for component in value])
    return np.full(n, float(value)) if np.ndim(value) == 0 else np.asarray(value, float).ravel()


def _condensed(values: Floats) -> list[float]:
    """Return the count of `values`, their mean size, and two means with irregular weights."""
    finite = np.nan_to_num(values.ravel(), nan=_GOLDEN, posinf=1 + _GOLDEN, neginf=-_GOLDEN)
    shares = finite / max(values.size, 1)
    weights = np.random.RandomState(0).random_sample((2, values.size))  # a stream that NumPy has frozen
    return [values.size, float(np.abs(shares).sum()), *(weights * shares).sum(axis=1).tolist()]


def _golden_sequence(n: int) -> Floats:
    """Return `n` numbers that fill [0, 1) evenly, starting with 0."""
    return np.arange(n, dtype=float) * _GOLDEN % 1


def _is_numeric(value: Any) -> bool:
    """Return whether `value` is a number, a flat sequence of numbers, or an array of them."""
    if isinstance(value, list | tuple):
        return all(isinstance(entry, numbers.Real) for entry in value)
    is_array = hasattr(value, "__array__") and not callable(value)
    return isinstance(value, numbers.Real) or (is_array and np.asarray(value).dtype.kind in "biuf")


def _is_fipy(value: Any, name: str) -> bool:
    """Return whether `value` is an instance of FiPy's class `name`, without importing FiPy."""
    return any(c.__name__ == name and c.__module__.startswith("fipy") for c in type(value).__mro__)
