"""The errors that users see, and the checks of plain arguments that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """An argument or a datum that the user gave is invalid.

    Examples
    --------
    >>> import entroflux as ef
    >>> try:
    ...     ef.Poisson(ef.interval(4), degree=3)
    ... except ef.InputError as error:
    ...     print(error)
    The degree must be 1 or 2, not 3.
    """


class MeshError(InputError):
    """A mesh or a mesh file cannot be used.

    Examples
    --------
    >>> import entroflux as ef
    >>> try:
    ...     ef.Mesh([[0, 0], [1, 0], [2, 0], [0, 1]], {"triangle": [[0, 1, 2], [0, 1, 3]]})
    ... except ef.MeshError:
    ...     print("One triangle has no area.")
    One triangle has no area.
    """


class SolverError(RuntimeError):
    """A run cannot go on.

    Examples
    --------
    >>> import entroflux as ef
    >>> try:
    ...     ef.solve(ef.Transport(ef.interval(4), 0, 1, source=lambda u: u**2), t_end=2)
    ... except ef.SolverError:
    ...     print("The solution blows up at t = 1.")
    The solution blows up at t = 1.
    """


class Alert(str):
    """A warning in a report that the result may be wrong. `solve` also issues it as a Python warning."""


def number(value: Any, what: str, *, above: float | None = None, least: float | None = None) -> float:
    """Return `value` as a finite float that is > `above` and >= `least`, or refuse it by the name `what`."""
    if getattr(value, "shape", None) == ():
        value = value.item() if hasattr(value, "item") else float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if above is not None and value <= above:
        raise InputError(f"{what} must be greater than {above:g}, not {value!r}.")
    if least is not None and value < least:
        raise InputError(f"{what} must be at least {least:g}, not {value!r}.")
    return float(value)


def unknown_name(what: str, name: Any, known: Iterable[Any]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest one as a hint."""
    names = [str(k) for k in known]
    near = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listed = ", ".join(map(repr, names)) or "none"
    return InputError(f"Unknown {what} {name!r}. Known: {listed}.{hint}")


def format_point(point: Iterable[float]) -> str:
    """Return a point as messages show it, such as (0.5, 1)."""
    return "(" + ", ".join(f"{c:.6g}" for c in point) + ")"
