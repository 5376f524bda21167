"""Calls of users' functions, which name the arguments they want out of u, x, y, z and t."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import InputError, format_point
from .types import Floats

AXES = "xyz"
_EDGE = 1e-12  # of the largest state: how far round-off may take a state outside a function's domain


class DataError(InputError):
    """A user's datum cannot be evaluated. `datum` is its name, such as "flux"."""

    def __init__(self, message: str, datum: str = "") -> None:
        super().__init__(message)
        self.datum = datum


class NotFinite(DataError):
    """A user's datum is NaN or infinite."""


class Function:
    """A user's function, called with whichever of the state, coordinates and time it names.

    Parameters
    ----------
    what : the function's name in error messages.
    dim : the dimension of the mesh.
    allowed : the letters that the function may take as arguments.
    state_first : the first argument is the state, whatever its name.
    named : refuse a function whose arguments have no names, such as `np.sin`, as is done anyway if
        it may depend on u. Otherwise such a function takes x.

    Attributes
    ----------
    needs : the letters that the function takes.
    domain : the range of states that a tabulated flux covers; empty for other functions.
    typical_states : for a flux, some of the states that the data take.
    """

    typical_states: Floats = np.empty(0)

    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        dim: int,
        allowed: str = "xyzt",
        state_first: bool = False,
        named: bool = False,
    ) -> None:
        self.function, self.what, self.dim = function, what, dim
        letters = [c for c in allowed if c not in AXES[dim:]]
        self._by_position: list[str] = []
        self._by_name: list[str] = []
        parameters = _parameters(function)
        if state_first:
            self._by_position.append("u")
            parameters = parameters and parameters[1:]
        elif _nameless(function) and (named or "u" in letters):
            raise InputError(
                f"The function for {what} does not say what its argument is. "
                f"Name it, as in lambda t: f(t); it may be any of: {', '.join(letters)}."
            )
        elif parameters is None:
            self._by_position.append(next((c for c in letters if c in "xt"), letters[0]))
        for p in parameters or []:
            if p.name in letters and p.name not in self._by_position:
                (self._by_position if p.kind is p.POSITIONAL_ONLY else self._by_name).append(p.name)
            elif p.default is p.empty:
                raise InputError(
                    f"The function for {what} has an argument named {p.name!r}. "
                    f"In {dim}D it may name any of: {', '.join(letters)}."
                )
        self.needs = frozenset(self._by_position + self._by_name)
        domain = getattr(function, "domain", ())
        self.domain: tuple[float, ...] = domain if isinstance(domain, tuple) else ()

    @classmethod
    def stacked(cls, parts: list["Function"]) -> "Function":
        """Return the vector function whose components are `parts`."""
        whole = cls(lambda: None, parts[0].what, parts[0].dim)
        whole.function = lambda **values: tuple(part.call_with(values) for part in parts)
        whole.needs = frozenset().union(*(part.needs for part in parts))
        whole._by_name = sorted(whole.needs)
        return whole

    def call_with(self, values: dict[str, Any]) -> Any:
        """Call the function with the arguments that it needs out of `values`, which are given by letter."""
        with np.errstate(all="ignore"):  # np.where also computes the branch that it drops
            by_name = {c: values[c] for c in self._by_name}
            return self.function(*[values[c] for c in self._by_position], **by_name)

    def raw(self, points: Floats, t: float = 0.0, u: Any = None) -> Any:
        """Return whatever the function gives at `points` (n, dim), unchecked."""
        values = {"u": u, "t": np.float64(t), **dict(zip(AXES, points.T, strict=False))}
        return self.call_with({name: _own_copy(values[name]) for name in self.needs})

    def __call__(self, points: Floats, t: float = 0.0, u: Any = None) -> Any:
        """Return the values as `raw` does, but point by point if the function takes no arrays."""
        try:
            return self.raw(points, t, u)
        except InputError:
            raise
        except (TypeError, ValueError) as error:  # as from `if x > 0` or math.sin(x)
            try:
                states = np.broadcast_to(0.0 if u is None else u, len(points))
                if np.size(self.at_point(points[0], t, states[0])) > self.dim:
                    raise  # the function holds an array of its own
                values = np.array(
                    [self.at_point(p, t, s) for p, s in zip(points, states, strict=True)], float
                )
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.ndim > 2 or len(values) != len(points) or values.size > len(points) * self.dim:
                raise DataError(f"The function for {self.what} failed: {error}", self.what) from error
            return values if values.ndim == 1 else tuple(values.T)

    def at_point(self, point: Floats, t: float = 0.0, u: float = 0.0) -> Any:
        """Return whatever the function gives for the plain coordinates of one point."""
        try:
            return self.call_with({"u": u, "t": t, **dict(zip(AXES, point, strict=False))})
        except (TypeError, ValueError, ArithmeticError) as error:
            message = f"The function for {self.what} failed at {format_point(point)}: {error}"
            raise DataError(message, self.what) from error

    def sample(self, points: Floats, t: float, u: Floats) -> Any:
        """Return unchecked values that show how the function changes in time, from `points` if it can."""
        return self(points, t, u)

    def scalar(self, points: Floats, t: float = 0.0, u: Any = None, by_point: bool = True) -> Floats:
        """Return finite values of shape (n,). `by_point` allows a function that takes no arrays.

        A state that is outside the function's domain by round-off alone counts as lying on its edge.
        """
        call, when = self if by_point else self.raw, t if "t" in self.needs else None
        values = call(points, t, u)
        try:
            return finite(values, points, self.what, when)
        except NotFinite:
            if "u" not in self.needs or np.shape(values) != np.shape(u):
                raise
        values = np.array(values, float)
        for size in (4 * np.spacing(np.abs(u)), _EDGE * np.abs(u).max()):
            for moved in (u + size, u - size, np.where(np.abs(u) <= size, 0.0, u)):
                values = np.where(np.isnan(values), call(points, t, moved), values)
        return finite(values, points, self.what, when)

    def vector(self, points: Floats, t: float = 0.0, u: Any = None) -> Floats:
        """Return finite values of shape (n, dim)."""
        parts = components(self(points, t, u), self.dim, len(points), self.what)
        return np.stack([finite(part, points, self.what) for part in parts], axis=1)


def is_function(value: Any) -> bool:
    """Tell whether `value` is a function. A FiPy variable is callable too, but stands for an array."""
    return callable(value) and not hasattr(value, "shape")


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """Return the named parameters of `function`, or None if it does not tell them."""
    if isinstance(function, np.ufunc | np.poly1d | np.polynomial.Polynomial):
        return None
    try:
        found = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return named if named or not found else None


def _nameless(function: Callable[..., Any]) -> bool:
    """Tell whether the names of the arguments say nothing. SciPy's interpolators call any argument x."""
    return _parameters(function) is None or type(function).__module__.startswith("scipy.interpolate")


def _own_copy(value: Any) -> Any:
    """Copy an array, so that the user's function may change it without harm."""
    return value.copy() if isinstance(value, np.ndarray) else value


def components(value: Any, dim: int, n: int, what: str) -> list[Any]:
    """Split a flux or gradient at n points into its `dim` components; in 1D a scalar will do."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        parts = list(value if value.shape[1] == n and value.shape != (1, dim) else value.T)
    elif isinstance(value, tuple | list):
        parts = [value] if dim == 1 and len(value) == n != 1 else list(value)
    else:
        parts = list(value) if isinstance(value, np.ndarray) and value.shape == (dim,) != (n,) else [value]
    if len(parts) != dim:
        raise DataError(
            f"The {what} has {len(parts)} component{'s' * (len(parts) != 1)}, but needs {dim}. "
            "Give a tuple with one entry for each direction of the mesh.",
            what,
        )
    return parts


def floats(value: Any, what: str) -> Floats:
    """Convert `value` to an array of real numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    message = f"The {what} must be real numbers or a function that returns them, not {value!r:.80}."
    hint = " Take a solution's values as sol.u, or its flow as sol.face_flux()."
    raise DataError(message + hint if hasattr(value, "report") else message, what)


def finite(value: Any, points: Floats, what: str, t: float | None = None) -> Floats:
    """Convert `value` to one finite float for each of `points`."""
    array = floats(value, what)
    if array.shape not in ((), (1,), (len(points),)):
        raise DataError(f"The {what} has shape {array.shape}, but {len(points)} values are needed.", what)
    if array.shape != (len(points),):
        array = np.full(len(points), array.item())
    if not np.isfinite(array).all():
        bad = int(np.argmin(np.isfinite(array)))
        where = format_point(points[bad]) + ("" if t is None else f" and t = {t:.6g}")
        seen = "NaN" if np.isnan(array[bad]) else array[bad]
        raise NotFinite(f"The {what} is {seen} at {where}. It must be finite.", what)
    return array
