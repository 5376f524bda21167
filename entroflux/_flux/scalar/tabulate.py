"""Broken lines in place of a flux that cannot be traced (an interpolator, a Python `if`)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.functions import Function, components, floats
from ..._core.types import Floats
from ..trace.tracer import Tape

TOLERANCE = 1e-8  # of the flux's variation over the range
_BUDGET = 2**23  # table entries, when each point needs its own table


def sample_flux(function: Function, points: Floats, t: float, u: Floats, size: int) -> Floats:
    """The user's own function at states `u` (n,), as an array (size, n)."""
    parts = [
        floats(part, function.what)
        for part in components(function(points, t, u), size, len(u), function.what)
    ]
    if any(part.shape not in ((), (1,), u.shape) for part in parts):
        raise InputError(
            f"The {function.what} returned values of shape {[part.shape for part in parts]} for {len(u)} "
            "states. It must work entry by entry; let it depend on place through x, y and z."
        )
    return np.array([np.broadcast_to(part, u.shape) for part in parts])


def tabulate(
    function: Function, tape: Tape, points: Floats, t: float, lo: float, hi: float, size: int
) -> tuple[list[Any], float]:
    """Traced stand-ins for the components on [lo, hi], and their error relative to the flux."""
    hi = hi if hi > lo else lo + 1e-9 * (abs(lo) or 1.0)
    uniform = not function.needs & set("xyz")
    points = points[:1] if uniform else points

    def across_points(states: Floats) -> Floats:  # (size, states, points)
        return np.stack(
            [sample_flux(function, points, t, np.full(len(points), k), size) for k in states], axis=1
        )

    def along_u(point: int, axis: int) -> Callable[[Floats], Floats]:
        return lambda u: sample_flux(function, np.tile(points[point], (len(u), 1)), t, u, size)[axis]

    # Most fluxes are v(x) g(u) in each direction, and one table of g serves every point.
    probes = lo + (hi - lo) * np.append(np.arange(24) * 0.6180339887498949 % 1, 1)
    parts: list[Any] = []
    error = 0.0
    for axis, seen in enumerate(across_points(probes)):
        pivot = int(np.abs(seen).max(axis=0).argmax())
        shape = seen[:, pivot]
        factor = shape @ seen / (shape @ shape) if shape.any() else np.ones(len(points))
        if np.abs(seen - np.outer(shape, factor)).max() > 1e-12 * np.abs(shape).max():
            knots = np.linspace(lo, hi, int(np.clip(_BUDGET // len(points), 33, 1025)))
            rows = across_points(knots)[axis]
            parts.append(tape.broken_line(tape.u, knots, rows.T))
            error = max(error, np.abs(np.diff(rows, 2, axis=0)).max() / 4 / np.ptp(rows))
        else:
            knots, values = _refine(along_u(pivot, axis), lo, hi, function.what)
            line = tape.broken_line(tape.u, knots, values) if values.any() else 0.0
            parts.append(line if uniform else line * factor)
            error = max(error, TOLERANCE)
    return parts, error


def _refine(f: Callable[[Floats], Floats], lo: float, hi: float, what: str) -> tuple[Floats, Floats]:
    """Knots and values of a broken line within TOLERANCE of f, by halving where it is not."""
    knots = np.unique(np.linspace(lo, hi, 1025))
    values = f(knots)
    tolerance = (TOLERANCE + 1e-15 / (hi - lo)) * np.ptp(values) + 1e-14 * np.abs(values).max()
    rough = np.arange(len(knots) - 1)
    for _ in range(27):
        middle = (knots[rough] + knots[rough + 1]) / 2
        at_middle = f(middle)
        off = np.abs(at_middle - (values[rough] + values[rough + 1]) / 2) > tolerance
        off &= (knots[rough] < middle) & (middle < knots[rough + 1])
        if not off.any():
            return knots, values
        if len(knots) > _BUDGET // 8:
            break
        rough = rough[off]
        knots, values = np.insert(knots, rough + 1, middle[off]), np.insert(values, rough + 1, at_middle[off])
        rough = np.add.outer(rough + np.arange(len(rough)), [0, 1]).ravel()
    raise InputError(
        f"The {what} jumps, or is infinitely steep, near u = {knots[rough[0]]:.6g}, so waves there "
        "have no finite speed. It must be Lipschitz in u: smooth it there."
    )
