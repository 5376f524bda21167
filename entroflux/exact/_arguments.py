"""Checks and conversions of the arguments that exact solutions share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, Function, InputError, floats, number

ArrayFunction = Callable[[Floats], Floats]


def flux_function(flux: Any) -> ArrayFunction:
    """Wrap a user's 1D flux as a function from arrays of any shape to finite arrays of that shape."""
    if not callable(flux):
        raise InputError(f"The flux must be a function of the state, not {flux!r:.80}.")
    function = Function(flux, "flux", 1, allowed="u", state_first=True)
    lo, hi = function.domain or (-np.inf, np.inf)
    slack = 1e-12 * (hi - lo)  # round-off in a state at the end of a table

    def values(u: Floats) -> Floats:
        """Return f(u). Refuse states outside the flux's table."""
        flat = np.ravel(u)
        outside = (flat < lo - slack) | (flat > hi + slack)
        if outside.any():
            raise InputError(
                f"The state {flat[outside][0]:g} is outside the flux's table, which covers "
                f"[{lo:g}, {hi:g}]. Extend the table."
            )
        return function.vector(flat[:, None], u=flat).reshape(np.shape(u))

    return values


def data_function(value: Any, what: str, dim: int = 1) -> Callable[..., Floats]:
    """Wrap a number or a user's function as a function of `dim` coordinate arrays and the keyword t."""
    if not callable(value):
        constant = number(value, f"The {what}, if not a function,")
        return lambda *axes, t=0.0: np.full(np.broadcast(*axes).shape, constant)
    function = Function(value, what, dim)

    def values(*axes: Floats, t: float = 0.0) -> Floats:
        """Return the data at the points whose coordinates are `axes`."""
        points = np.stack(np.broadcast_arrays(*axes), axis=-1)
        return function.scalar(points.reshape(-1, dim), t).reshape(points.shape[:-1])

    return values


def interval_ends(value: Any, what: str = "interval") -> tuple[float, float]:
    """Return `value` as two finite numbers a < b, or refuse it."""
    ends = floats(value, what)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(f"The {what} must be two finite numbers (a, b) with a < b, not {value!r:.80}.")
    return float(ends[0]), float(ends[1])


def coordinates(**named: Any) -> list[Floats]:
    """Return the arguments as finite arrays of one shape. Refuse a negative t."""
    arrays = {name: floats(value, f"argument {name}") for name, value in named.items()}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    if "t" in arrays and (arrays["t"] < 0).any():
        raise InputError(f"The solution starts at t = 0, so t cannot be {arrays['t'].min():g}.")
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes of the arguments do not match: {shapes}.") from None
