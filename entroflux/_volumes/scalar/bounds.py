"""The bounds that the exact solution keeps when sources, walls or compression act."""

import numpy as np

from ..._core.errors import InputError
from ..._flux.scalar.state_range import Interval
from ..._problems.conditions import Neumann, Robin
from ..._problems.laws import Law
from ..geometry.layout import plain_layout
from .operator import SpatialOperator


def guaranteed_bounds(problem: Law, data: Interval, seen: Interval) -> Interval:
    """The nearest constant states below and above the `data` that no solution can cross.

    A side on which there is none, or on which that depends on time, is infinite.
    """
    operator = SpatialOperator(problem, plain_layout(problem.mesh), 1.0)
    boundary, ends = operator.boundary, [-np.inf, np.inf]
    timed = operator.fluxes.varies or operator.sources.varies or (boundary.has_influx and boundary.varies)
    if timed or any(isinstance(patch.condition, Neumann | Robin) for patch in problem.parsed.patches):
        return -np.inf, np.inf
    u = np.full(len(operator.mass), data[0])
    influx = boundary.during(u[operator.layout.outer_cells], data, 0.0, 0.0, 1, False).influx
    reach = 0.1 * (seen[1] - seen[0])
    for k, side in enumerate((-1, 1)):
        wide = (min(seen[0] - reach, 0.0), max(seen[1] + reach, 1.0))[k]
        for edge in (data[k], float(k), wide):
            try:
                if side * edge >= side * data[k] and not np.isfinite(ends[k]):
                    operator.prepare(u, 0.0, (min(data[0], edge), max(data[1], edge)), influx)
                    bound = operator.bound(data[k], edge, side, 0.0, influx)
                    ends[k] = ends[k] if bound is None else bound
            except InputError:  # the flux or the source is not defined that far out
                continue
    return ends[0], ends[1]
