"""Piecewise linear tables in place of a flux that cannot be traced (an interpolator, a Python `if`)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import DataError, Floats, Function, components, floats
from ..trace.tracer import Tape
from .extrema import near_states, not_lipschitz

TOLERANCE = 1e-8  # error of a table, relative to the flux's variation over the range
GOLDEN = 0.6180339887498949  # its multiples modulo 1 spread evenly, and miss round numbers
_SEPARABLE = 1e-10  # relative misfit of v(x) g(u) that is ignored: above round-off, below TOLERANCE
_MAX_ENTRIES = 2**23  # table entries, when each point needs its own table


def sample_flux(function: Function, points: Floats, t: float, u: Floats, size: int) -> Floats:
    """Return the user's own function at `points` (n, dim) and states `u` (n,), as an array (size, n)."""
    returned = components(function(points, t, u), size, len(u), function.what)
    parts = [floats(part, function.what) for part in returned]
    if any(part.shape not in ((), (1,), u.shape) for part in parts):
        raise DataError(
            f"The {function.what} returned values of shape {[part.shape for part in parts]} for {len(u)} "
            "states. It must work entry by entry, and any array in it must be by cell or by face.",
            function.what,
        )
    return np.array([np.broadcast_to(part, u.shape) for part in parts])


def tabulate(
    function: Function, tape: Tape, points: Floats, t: float, lo: float, hi: float, size: int
) -> tuple[list[Any], float]:
    """Tabulate each component on [lo, hi]. Return the tables as traced values, and their relative error."""
    hi = hi if hi > lo else lo + 1e-9 * (abs(lo) or 1.0)
    uniform = not function.needs & set("xyz")
    points = points[:1] if uniform else points

    def across_points(states: Floats) -> Floats:
        """Return the flux at every state and point, as (size, states, points)."""
        rows = [sample_flux(function, points, t, np.full(len(points), u), size) for u in states]
        return np.stack(rows, axis=1)

    def along_u(point: int, axis: int) -> Callable[[Floats], Floats]:
        """Return one component at one point, as a function of u alone."""
        return lambda u: sample_flux(function, np.tile(points[point], (len(u), 1)), t, u, size)[axis]

    # Most fluxes are v(x) g(u) in each direction, and one table of g serves every point.
    probes = lo + (hi - lo) * np.append(np.arange(24) * GOLDEN % 1, 1)
    parts: list[Any] = []
    error = 0.0
    for axis, probed in enumerate(across_points(probes)):
        pivot = int(np.abs(probed).max(axis=0).argmax())
        g = probed[:, pivot]
        factor = g @ probed / (g @ g) if g.any() else np.ones(len(points))
        if np.abs(probed - np.outer(g, factor)).max() > _SEPARABLE * np.abs(g).max():
            states = np.linspace(lo, hi, int(np.clip(_MAX_ENTRIES // len(points), 33, 1025)))
            rows = across_points(states)[axis]
            parts.append(tape.piecewise_linear(tape.u, states, rows.T))
            error = max(error, np.abs(np.diff(rows, 2, axis=0)).max() / 4 / np.ptp(rows))
        else:
            states, values = _refine(along_u(pivot, axis), lo, hi, function)
            line = tape.piecewise_linear(tape.u, states, values) if values.any() else 0.0
            parts.append(line if uniform else line * factor)
            error = max(error, TOLERANCE)
    return parts, error


def _refine(f: Callable[[Floats], Floats], lo: float, hi: float, function: Function) -> tuple[Floats, Floats]:
    """Return the states and values of a table within TOLERANCE of f, by halving intervals that miss it."""
    states = np.unique(np.linspace(lo, hi, 1025))
    values = f(states)
    near = near_states(lo, hi, function.typical_states)
    if np.abs(f(near) - np.interp(near, states, values)).max(initial=0.0) > 0.01 * np.ptp(values):
        values = f(states := np.union1d(states, near))  # the flux has features far narrower than the range
    tolerance = (TOLERANCE + 1e-15 / (hi - lo)) * np.ptp(values) + 1e-14 * np.abs(values).max()
    rough = np.arange(len(states) - 1)
    for _ in range(27):
        middle = (states[rough] + states[rough + 1]) / 2
        at_middle = f(middle)
        too_far = np.abs(at_middle - (values[rough] + values[rough + 1]) / 2) > tolerance
        too_far &= (states[rough] < middle) & (middle < states[rough + 1])
        if not too_far.any():
            return states, values
        if len(states) > _MAX_ENTRIES // 8:
            break
        rough = rough[too_far]
        states, values = (
            np.insert(states, rough + 1, middle[too_far]),
            np.insert(values, rough + 1, at_middle[too_far]),
        )
        rough = np.add.outer(rough + np.arange(len(rough)), [0, 1]).ravel()
    raise not_lipschitz(function.what, states[rough[0]])
