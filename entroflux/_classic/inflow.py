"""Ghost cells for data that change in time, which keep a scheme's order where they flow in."""

from dataclasses import replace

import numpy as np

from .._core.types import Floats
from .faces import Axis


def upstream(axis: Axis, u: Floats, midway: Floats, bounds: tuple[float, float] | None) -> Axis:
    """`axis` with ghost cells that hold what is about to enter, kept within `bounds`.

    A datum g(t) is given on the face. A distance d outside it, the solution is g(t + d/c), where c is
    the speed at which that value travels inwards. g is continued by the parabola through its values
    before the step, `midway` and after it. Twice the slope between the face and the end cell limits
    the change, which matters where g jumps or c is near zero.
    """
    ends = np.swapaxes(u, 0, axis.index)[[0, -1], None]
    distance = axis.h * (np.arange(axis.depth) + 0.5).reshape(-1, *(1,) * (u.ndim - 1))
    g, after = axis.data, axis.next_data
    bend = 2 * (g - 2 * midway + after)
    steepest = 4 * np.abs(g - ends) * distance / axis.h

    def ghosts(datum: Floats, start: float) -> Floats:
        values = datum
        for _ in range(3):  # c is that of the ghost's own value
            c = axis.inward_speeds(np.where(np.isnan(values), ends, values))
            enters = c > 1e-12 * axis.curve.speed
            delay = np.divide(distance, c * axis.dt, out=np.zeros(steepest.shape), where=enters)
            change = delay * (after - g + bend * (2 * start + delay - 1))
            values = datum + change.clip(-steepest, steepest)
        return values if bounds is None else values.clip(*bounds)

    return replace(axis, data=ghosts(g, 0.0), next_data=ghosts(after, 1.0))
