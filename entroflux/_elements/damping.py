"""Keep TR-BDF2 from ringing, and within the bounds of the maximum principle.

A step that rings is taken again by implicit Euler. That cannot mend the overshoots that obtuse angles
cause, so those are clipped and redistributed.
"""

import math

import numpy as np

from .bounds import Bounds, enclose, monotone_step
from .runge_kutta import TR_BDF2, Tableau, Trial, error_scale, local_error, try_step
from .transient import TransientRun

#: Four implicit Euler steps of a quarter of the length, which never ring.
_IMPLICIT_EULER = Tableau(tuple((0.0, *[0.25] * i) for i in range(1, 5)), (), 2)
_SIGN_FLIP = 1 + math.sqrt(2)  # TR-BDF2 flips the modes whose rate of decay times dt is above this
_VISIBLE = 1e-3  # ringing below this share of the size of u does not show, and is not worth first order
# By how much u may cross its bounds: by round-off, and after an iterative solve by ten times its tolerance.
_ROUND_OFF_SLACK, _ITERATIVE_SLACK = 1e-13, 1e-9


def damp(run: TransientRun, trial: Trial, limits: tuple[float, float]) -> tuple[Trial, bool]:
    """Return the TR-BDF2 step `trial` or its replacement, and whether that keeps the maximum principle.

    `limits` are the constants that the data keep u from crossing. If `trial` itself is returned, its u may
    have been clipped in place.
    """
    system = run.system
    low, high = -math.inf, math.inf
    if system.lumped:
        low, high = enclose(system, run.t, limits, run.u.min(), run.u.max())
    slack = _ROUND_OFF_SLACK * np.abs(run.u).max()
    if run.solver_used == "multigrid":
        slack += _ITERATIVE_SLACK * error_scale(run, trial)
    bounds = Bounds(low, high, slack)
    # Without obtuse angles an overshoot can only be ringing, for which clipping is not the cure.
    is_monotone = monotone_step(system, run.t) > 0
    rings = bool(run.control.dt) and _rings(run, trial)  # steps chosen by their error are too short to ring
    if rings or not (bounds.contain(trial.u) if is_monotone else bounds.enforce(system, trial.u)):
        trial = try_step(run, _IMPLICIT_EULER, trial.step)
    return trial, system.lumped and bounds.enforce(system, trial.u)


def _rings(run: TransientRun, trial: Trial) -> bool:
    """Tell whether the step errs visibly, and mainly in the modes whose sign it flips."""
    system, dt, end = run.system, trial.step.dt, trial.forcing.time(1.0)
    error = local_error(run, TR_BDF2, trial) / error_scale(run, trial)
    stiffness = error @ (system.operator(end, run.t).matrix @ error)
    mass = error @ (system.galerkin_mass @ error)
    return np.abs(error).max() > _VISIBLE and dt * stiffness > _SIGN_FLIP * mass
