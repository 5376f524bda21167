"""Step lengths for the heat equation from an estimate of the local error.

After a step of length dt with the relative error e, the next one is

    dt_next = safety dt (tolerance / e)^(1 / order),

rounded down to a power of two so that few matrices need to be factorised.
"""

import math

from .._core import InputError
from .._time.control import ROUND_OFF
from .runge_kutta import Tableau, Trial, error_scale, local_error, try_step
from .space import ElementSpace
from .transient import GrowthTooFast, TransientRun

_SAFETY = 0.9  # aim below the tolerance, so that few steps are rejected
_MAX_FACTOR = 16  # by which one estimate may change the step; further off, the error's order does not hold
# No step meets the tolerance across a jump in the data. So a step is accepted in any case once it has
# shrunk to this share of the first try, or to this many units in the last place of t.
_MAX_SHRINK, _MIN_ULPS = 1e-9, 1e3
_MIN_TOLERANCE = 1e-16  # rounding u errs by more than this in every step
# Rough data need tiny first steps, however long the run. They grow within this many steps.
_START_UP_STEPS = 1_000_000
# The default tolerance is at most the first, which keeps the error in time near 0.1% on coarse meshes.
# It is at least the second, and the third for each unknown, which bounds the cost on fine meshes.
_LOOSEST_DEFAULT, _TIGHTEST_DEFAULT, _TIGHTEST_PER_UNKNOWN = 3e-5, 1e-9, 2e-11


class ErrorController:
    """The choice of steps that keep the root-mean-square local error below `tolerance` times the size of u.

    Attributes
    ----------
    next_dt : the step that the last estimate allows.
    expected_range : the range that u is about to grow to, if it is known, and else zero.
    """

    def __init__(self, space: ElementSpace, tableau: Tableau, tolerance: float | None) -> None:
        if tolerance and tolerance < _MIN_TOLERANCE:
            raise InputError(f"tolerance={tolerance:g} is below round-off. Take {_MIN_TOLERANCE:g} or more.")
        self._tableau = tableau
        self._tolerance = tolerance or _default_tolerance(space) ** (tableau.error_order / 3)
        self.next_dt = math.inf
        self.expected_range = 0.0

    def find_step(self, run: TransientRun, until: float) -> Trial:
        """Try ever shorter steps towards `until`, and return the first that is accurate enough."""
        system, tableau = run.system, self._tableau
        if run.steps > _START_UP_STEPS:  # judge by the mean step, since any jump brings a few tiny ones
            run.control.require_progress(run.t, run.t / run.steps, "Raise `tolerance`, or give dt.")
        # Just after a start from rest, errors that are large beside u's range so far are soon of no account.
        is_starting = run.extremes.high - run.extremes.low < self.expected_range / 2
        scale = self.expected_range if is_starting else 0.0
        planned = _floor_power_of_two(run.control.choose(math.inf, 1.0, self.next_dt, 2 * (until - run.t)))
        shortest = max(_MAX_SHRINK * planned, _MIN_ULPS * math.ulp(run.t))
        while True:
            step = run.next_step(planned, until)
            try:
                trial = try_step(run, tableau, step)
            except GrowthTooFast:
                if step.dt <= shortest:
                    raise
                planned = _floor_power_of_two(step.dt / 2)
                continue
            scale = max(scale, error_scale(run, trial))
            if not (run.steps or system.varies or system.operator().may_be_indefinite):
                self.expected_range = scale  # the first trial went all the way to `until`
            error = local_error(run, tableau, trial) / scale
            mean_square = abs(error @ (system.galerkin_mass @ error)) / system.nodal_masses.sum()
            excess = math.sqrt(mean_square) / self._tolerance
            factor = _SAFETY * (excess + 1e-300) ** (-1 / tableau.error_order)
            best = _floor_power_of_two(step.dt * min(max(factor, 1 / _MAX_FACTOR), _MAX_FACTOR))
            if excess <= 1 or step.dt <= shortest:
                # A step cut short by `until` says little against the one that was planned.
                earlier = self.next_dt if step.dt < planned and run.steps else 0.0
                self.next_dt = max(best, _floor_power_of_two(step.dt), earlier)
                return trial
            planned = best


def _default_tolerance(space: ElementSpace) -> float:
    """Return the local error at which TR-BDF2 errs less in time than in space, if that is affordable.

    The error in time goes as tolerance^(2/3), and that in space as h^(degree + 1), with 1/h nodes a side.
    """
    dim = space.mesh.dim
    h = len(space.mesh.points) ** (-1 / dim)
    matching = 0.1 * dim**2 * h ** (1.5 * (space.degree + 1))
    return min(max(matching, _TIGHTEST_PER_UNKNOWN * space.size, _TIGHTEST_DEFAULT), _LOOSEST_DEFAULT)


def _floor_power_of_two(dt: float) -> float:
    """Return the greatest power of two that is not above dt by more than round-off."""
    return math.ldexp(0.5, math.frexp(dt * (1 + ROUND_OFF))[1]) if 0 < dt < math.inf else dt
