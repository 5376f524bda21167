"""Users' functions, which name the arguments they want out of u, x, y, z and t."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import InputError, format_point
from .types import Floats

AXES = "xyz"


class Function:
    """A user's function, called with whichever of the state, coordinates and time it names.

    `what` names it in errors, and `allowed` lists the letters that it may ask for. With
    `state_first` its first argument is the state whatever its name. A function whose arguments
    have no names, such as `np.sin`, takes the state if it is first, and x otherwise.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        dim: int,
        allowed: str = "xyzt",
        state_first: bool = False,
    ) -> None:
        self.function, self.what, self.dim = function, what, dim
        letters = [c for c in allowed if c not in AXES[dim:]]
        self._by_position: list[str] = []
        self._by_name: list[str] = []
        parameters = _parameters(function)
        if state_first:
            self._by_position.append("u")
            parameters = parameters and parameters[1:]
        elif _nameless(function) and ("u" in letters or what.startswith("boundary")):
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
        domain = getattr(function, "domain", ())  # a table tells which states it covers
        self.domain: tuple[float, ...] = domain if isinstance(domain, tuple) else ()

    @classmethod
    def stacked(cls, parts: list["Function"]) -> "Function":
        """The vector function whose components are `parts`."""

        def vector(**values: Any) -> tuple[Any, ...]:
            return tuple(part._apply(part.function, values) for part in parts)

        whole = cls(lambda: None, parts[0].what, parts[0].dim)
        whole.function, whole.needs = vector, frozenset().union(*(part.needs for part in parts))
        whole._by_name = sorted(whole.needs)
        return whole

    def raw(self, points: Floats, t: float = 0.0, u: Any = None) -> Any:
        """Whatever the function returns at `points` of shape (n, dim), unchecked."""
        values = {"u": u, "t": np.float64(t), **dict(zip(AXES, points.T, strict=False))}
        return self._apply(self.function, {name: _own_copy(values[name]) for name in self.needs})

    def _apply(self, function: Callable[..., Any], values: dict[str, Any]) -> Any:
        with np.errstate(all="ignore"):  # np.where computes the branch that it drops too
            return function(*[values[c] for c in self._by_position], **{c: values[c] for c in self._by_name})

    def __call__(self, points: Floats, t: float = 0.0, u: Any = None) -> Any:
        """As `raw`, but point by point if the function takes no arrays (`if`, `math.sin`)."""
        try:
            return self.raw(points, t, u)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            try:
                states = np.broadcast_to(0.0 if u is None else u, len(points))
                rows = [self._call_at(p, t, s) for p, s in zip(points, states, strict=True)]
                values = np.array(rows, dtype=float)
            except (TypeError, ValueError, ArithmeticError):
                values = np.empty(0)
            if values.ndim > 2 or len(values) != len(points) or values.size > len(points) * self.dim:
                raise InputError(f"The function for {self.what} failed: {error}") from error
            return values if values.ndim == 1 else tuple(values.T)

    def at_point(self, point: Floats, t: float = 0.0) -> Any:
        """Return whatever the function gives for the plain coordinates of one point."""
        try:
            return self._call_at(point, t, 0.0)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"The function for {self.what} failed at {format_point(point)}: {error}"
            ) from error

    def _call_at(self, point: Floats, t: float, u: float) -> Any:
        return self._apply(self.function, {"u": u, "t": t, **dict(zip(AXES, point, strict=False))})

    def scalar(self, points: Floats, t: float = 0.0, u: Any = None) -> Floats:
        """Finite values of shape (n,)."""
        return finite(self(points, t, u), points, self.what, t if "t" in self.needs else None)

    def vector(self, points: Floats, t: float = 0.0, u: Any = None) -> Floats:
        """Finite values of shape (n, dim)."""
        parts = components(self(points, t, u), self.dim, len(points), self.what)
        return np.stack([finite(part, points, self.what) for part in parts], axis=1)


def is_function(value: Any) -> bool:
    """Tell whether `value` is a function. A FiPy variable is callable too, but stands for an array."""
    return callable(value) and not hasattr(value, "shape")


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """The named parameters of `function`, or None if it does not tell."""
    if isinstance(function, np.ufunc | np.poly1d | np.polynomial.Polynomial):
        return None
    try:
        found = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return named if named or not found else None


def _nameless(function: Callable[..., Any]) -> bool:
    """SciPy's interpolators call their argument x, whatever it stands for."""
    return _parameters(function) is None or type(function).__module__.startswith("scipy.interpolate")


def _own_copy(value: Any) -> Any:
    """An array that the user's function may change without harm."""
    return value.copy() if isinstance(value, np.ndarray) else value


def components(value: Any, dim: int, n: int, what: str) -> list[Any]:
    """Split a vector at n points into its `dim` components; in 1D a scalar will do."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        parts = list(value if value.shape[1] == n and value.shape != (1, dim) else value.T)
    elif (isinstance(value, tuple | list) and not (dim == 1 and len(value) == n != 1)) or (
        isinstance(value, np.ndarray) and value.shape == (dim,) and n != dim
    ):
        parts = list(value)
    else:
        parts = [value]
    if len(parts) != dim:
        plural = "" if len(parts) == 1 else "s"
        raise InputError(
            f"The {what} has {len(parts)} component{plural}, but needs {dim}. "
            "Give a tuple with one entry for each direction of the mesh."
        )
    return parts


def floats(value: Any, what: str) -> Floats:
    """`value` as an array of real numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    hint = ""
    if hasattr(value, "report"):
        hint = " Take a solution's values as sol.u, or its flow as sol.face_flux()."
    elif isinstance(value, str) and what.startswith("boundary"):
        hint = " Conditions are objects such as ef.Wall() and ef.Open(); periodic=True belongs to the mesh."
    raise InputError(
        f"The {what} must be real numbers or a function that returns them, not {value!r:.80}.{hint}"
    )


def finite(value: Any, points: Floats, what: str, t: float | None = None) -> Floats:
    """`value` as one finite float for each of `points`."""
    array = floats(value, what)
    if array.shape not in ((), (1,), (len(points),)):
        raise InputError(f"The {what} has shape {array.shape}, but {len(points)} values are needed.")
    if array.shape != (len(points),):
        array = np.full(len(points), array.item())
    if not np.isfinite(array).all():
        bad = int(np.argmin(np.isfinite(array)))
        when = "" if t is None else f" and t = {t:.6g}"
        seen = "NaN" if np.isnan(array[bad]) else array[bad]
        raise InputError(f"The {what} is {seen} at {format_point(points[bad])}{when}. It must be finite.")
    return array
