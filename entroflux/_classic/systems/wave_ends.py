"""The state (U, V, F) on an end face of a string (Le Roux 1979, VII.4 and VIII.3).

One wave joins it to the state (u, v) inside, so V = v - n G(u; U), with n the outward normal and G as in
`riemann.py`. The end's condition supplies the other equation.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._core import Floats, InputError
from ..._flux.system.stress import StressTable
from ..._problems.strings import EndCondition, EndKind
from ..._time.control import Samples, Step
from .riemann import one_sided_state, wave_to

_BRACKETS = 2.0**-9, 2.0**-5, 2.0**-2, 1.0  # distances from u, over the table's span: most roots are near u


def end_state(
    end: EndCondition,
    stress: StressTable,
    exact: bool,
    inside: tuple[float, float, float],
    t: float,
    step: Step,
    rule: Samples,
) -> tuple[float, float, float]:
    """Return U, V and F during the `step` from t, given u and v `inside` and the end's displacement.

    The end's datum is its mean by the `rule`.
    U is -inf or inf if it lies beyond the table. With `exact` false, the wave is taken for a fan.
    """
    table, corners = stress.table, stress.corners
    (u, v, w), n, dt = inside, end.normal, step.dt

    def datum(slope: float = 0.0) -> float:
        """Return the mean of the datum over the step."""
        return rule.mean(lambda time: end.at(time, slope), t, dt) if end.varies else end.at(t, slope)

    if end.holds_velocity:
        velocity = datum() if end.kind is EndKind.VELOCITY else (end.at(step.end) - end.at(t)) / dt
        slope, _, force = one_sided_state(table, u, 1.0, 0.0, n * (velocity - v), exact, corners)
        return slope, velocity, force
    if end.kind is EndKind.FORCE:  # the spring acts where the end is halfway through the step
        spring, pull = end.spring / end.mass, datum() / end.mass
        offset = n * (pull - spring * (w + v * dt / 2))
        slope, change, force = one_sided_state(table, u, spring * dt / 2, 1.0, offset, exact, corners)
        return slope, v - n * change, force

    def mismatch(slope: float) -> float:
        """Return n times the velocity behind a wave to this slope, less that which the condition asks for."""
        return n * (v - n * wave_to(table, u, slope, exact, corners)[0] - datum(slope))

    if end.kind is EndKind.MIXED:
        slope = _mixed_slope(end, mismatch, datum, stress, u)
    else:
        slope = datum() if end.kind is EndKind.SLOPE else u
    if not stress.lo <= slope <= stress.hi:
        return math.copysign(math.inf, slope - stress.lo), 0.0, 0.0
    change, force = wave_to(table, u, slope, exact, corners)
    return slope, v - n * change, force


def unseen_motion(end: EndCondition, t: float, step: Step, rule: Samples) -> Floats:
    """Return three integrals over a step, which moves a driven end straight between two displacements.

    They are of the displacement less that line, of its distance from the line's range, and of its distance
    from the displacement at t = 0.
    """
    first, last = end.at(t), end.at(step.end)
    w = np.array([end.at(t + step.dt * s) for s in rule.fractions])
    beyond = w - np.clip(w, min(first, last), max(first, last))
    return (
        step.dt * np.array([w - (first + last) / 2, np.abs(beyond), np.abs(w - end.at(0.0))]) @ rule.weights
    )


def _mixed_slope(
    end: EndCondition,
    mismatch: Callable[[float], float],
    datum: Callable[[float], float],
    stress: StressTable,
    u: float,
) -> float:
    """Find the zero of the rising function `mismatch`, searching outward from u; -inf or inf past the table.

    Refuse a condition that feeds energy in, for which `mismatch` need not rise.
    """
    from scipy.optimize import brentq

    if (at_u := mismatch(u)) == 0:
        return u
    span = stress.hi - stress.lo
    near, velocity = u, datum(u)
    for share in _BRACKETS:
        far = min(max(u - math.copysign(share * span, at_u), stress.lo), stress.hi)
        gain = end.normal * (datum(far) - velocity) * math.copysign(1, far - u)
        if gain > 1e-9 * abs(velocity) + 1e-300:  # more than round-off
            raise InputError(
                f"The velocity of the {end.name} end {'rises' if end.normal > 0 else 'falls'} with the "
                f"slope between {u:.6g} and {far:.6g}, so the end drives itself and the problem is ill "
                "posed. Check the sign: a dashpot has v = k stress on the left, -k stress on the right."
            )
        if (mismatch(far) > 0) != (at_u > 0):
            return float(brentq(mismatch, near, far, xtol=1e-15 * span, rtol=1e-14, maxiter=500))
        near = far
    return -math.copysign(math.inf, at_u)
