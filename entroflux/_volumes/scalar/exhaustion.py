"""The states at which a sink has emptied a cell, or a source has filled it.

A sink such as -sqrt(u) or -(u > 0) takes u to such a state in finite time, so a step of any length may
overshoot it. The step then takes out only what is there. A saturating sink such as -u / (K + u) all but does
the same, if a step is much longer than K.
"""

from collections.abc import Callable

import numpy as np

from ..._core import Floats, Indices, InputError
from ..._flux.scalar.state_range import Interval
from ..._problems.laws import Law
from ..._time.run_data import run_data
from .states import domain_limits, flux_is_defined

_BISECTIONS = 60
_ABRUPT = 1e-10  # of the source a range away: a smooth one has less than this left at its zero
_NEAR = 3e-12  # of the range or the state: more than the round-off that a function of u is forgiven


def _drive(problem: Law, t: float, side: int, state: float) -> Floats | None:
    """Return how fast the source drives each cell on from `state` towards `side`, which is 1 for up.

    Return None if the source is not defined there. Nothing can be taken out of an empty cell, so a sink is
    not defined where the flux is not.
    """
    if side < 0 and not flux_is_defined(problem, t, state):
        return None
    source = run_data(problem).means(problem.parsed.source)
    try:
        return np.maximum(side * source.everywhere(t, np.full(problem.mesh.n_cells, state)), 0.0)
    except InputError:
        return None


def _find_stop(strength: Callable[[float], float], on: float, last: float) -> float | None:
    """Return a state from `on` to `last` at which the source has no `strength`, if one is found.

    Past its zero, -u / (K + u) has a pole and is a sink again. So close in on where it is not monotone.
    """
    if not (b := strength(last)) > 0:
        return last
    a = strength(on)
    for _ in range(_BISECTIONS):
        if not (m := strength(middle := (on + last) / 2)) > 0:
            return middle
        if (m - a) * (b - m) >= 0:
            break
        on, a, last, b = (on, a, middle, m) if abs(m - a) > abs(b - m) else (middle, m, last, b)
    return None


def find_end(problem: Law, t: float, side: int, old: Interval, reached: float) -> float | None:
    """Return the state at which the source abruptly stops driving u towards `side`, if a step passed one.

    The step went from the range `old` to the value `reached`.
    """

    def strength(state: float) -> float:
        drive = _drive(problem, t, side, state)
        return np.nan if drive is None else float(drive.max())

    start = old[side > 0]
    width = max(old[1] - old[0], abs(reached - start))
    inward = (start - side * width * share for share in (0.0, 1e-9, 1e-6, 1e-3, 0.1, 1.0))
    if "u" not in problem.parsed.source.needs and strength(reached) > 0:
        return None
    if (on := next((k for k in inward if strength(k) > 0), None)) is None:
        return None
    # Other terms may hide a pole, but not the zero before it if that is at a usual limit.
    usual = (k for k in domain_limits(problem) if side * on < side * k < side * reached and strength(k) == 0)
    if (off := _find_stop(strength, on, reached)) is None and (off := next(usual, None)) is None:
        return None
    for _ in range(_BISECTIONS):
        middle = (on + off) / 2
        on, off = (middle, off) if strength(middle) > 0 else (on, middle)
    is_edge = np.isnan(strength(off))
    full = np.nan_to_num(strength(on - side * width))
    saturates = strength(reached) > 0 or strength(on - side * width / 16) > full / 4 > 0
    if not (is_edge or saturates) and strength(on) <= _ABRUPT * full:
        return None  # the source fades out, which the step limit takes care of
    # A function of u is taken to be defined a round-off past its domain, so a round number there is the end.
    tolerance = _NEAR * max(width, abs(on))
    near = [state for state in (*domain_limits(problem), float(f"{on:.10g}")) if abs(state - on) <= tolerance]
    if near and (is_edge or not strength(near[0]) > 0):
        return near[0]
    return on - side * tolerance if is_edge else off


def withhold(
    problem: Law, t: float, ends: Interval, cells: Indices, new: Floats, change: Floats, span: float
) -> Floats:
    """Return the values `new` of `cells` without what the source has taken past `ends`.

    `change` is the source's share of the step, and `span` the width of the range of u.
    """
    for side, end in zip((-1, 1), ends, strict=True):
        excess, share = side * (new - end), np.maximum(side * change, 0.0)
        if excess.max() > 0:
            drive = _drive(problem, t, side, end + side * _NEAR * (max(span, abs(end)) or 1.0))
            stops = (excess > 0) & (True if drive is None else drive[cells] == 0)
            new = np.where(stops, np.where(excess <= share + _NEAR * span, end, new - side * share), new)
    return new
