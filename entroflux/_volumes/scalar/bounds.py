"""The bounds that the exact solution keeps when sources, walls or compression act."""

import contextlib

import numpy as np

from ..._core import InputError
from ..._flux.scalar.state_range import Interval
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from ..._time.control import MIDPOINT
from ..geometry.layout import plain_layout
from .operator import SpatialOperator

_SEARCH_MARGIN = 0.1  # of the range that the run reached: a barrier further out would check nothing


def guaranteed_bounds(problem: Law, data: Interval, reached: Interval) -> Interval:
    """Return the nearest constant states below and above the `data` that no solution can cross.

    A side is infinite if it has no such barrier near the range `reached`, or if that depends on time.
    """
    operator = SpatialOperator(problem, plain_layout(problem.mesh), 1.0)
    boundary = operator.boundary
    varies = operator.fluxes.varies or operator.sources.varies or (boundary.has_influx and boundary.varies)
    if varies or any(patch.kind is Kind.DIFFUSIVE_FLUX for patch in problem.parsed.patches):
        return -np.inf, np.inf
    u = np.full(len(operator.mass), data[0])
    influx = boundary.during(u[operator.layout.outer_cells], data, 0.0, 0.0, MIDPOINT, False).influx
    margin = _SEARCH_MARGIN * (reached[1] - reached[0])

    def search(side: int, start: float, ends: tuple[float, float]) -> float:
        for end in (start, *ends):
            with contextlib.suppress(InputError):  # the flux or the source is not defined that far out
                if side * end >= side * start:
                    operator.prepare(u, 0.0, (min(data[0], end), max(data[1], end)), influx)
                    if (barrier := operator.barrier(start, end, side, 0.0, influx)) is not None:
                        return barrier
        return side * np.inf

    # Many quantities lie between 0 and 1, so those are tried first.
    lower = search(-1, data[0], (0.0, min(reached[0] - margin, 0.0)))
    return lower, search(1, data[1], (1.0, max(reached[1] + margin, 1.0)))
