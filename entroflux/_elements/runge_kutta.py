"""One step of a diagonally implicit Runge-Kutta method for M u_t + A u = b.

With U_0 = u, stage i = 1, 2, ... solves

    M (U_i - u) = dt sum_{j <= i} a_ij (b - A U_j),

and the last stage is the result.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core import Floats
from .._time.control import Step
from .transient import TransientRun

# Errors are measured against the size of u, which is taken to be at least:
_DECAYED = 1e-6  # this share of its range so far, or a solution that dies out would be followed for ever;
_UNIFORM = 1e-5  # this share of its magnitude, or round-off in a uniform solution would pass for error.


class Tableau(NamedTuple):
    """A Butcher tableau, whose `rows` hold a_ij.

    The `error_weights` of the stages give an estimate of the local error, which goes as dt^`error_order`.
    """

    rows: tuple[tuple[float, ...], ...]
    error_weights: tuple[float, ...]
    error_order: int


def theta_method(theta: float) -> Tableau:
    """Return the tableau of the theta method (Gruais 2023, 3.3)."""
    return Tableau(((1 - theta, theta),), (-0.5, 0.5), 2)


_D, _W = 1 - math.sqrt(0.5), math.sqrt(0.125)
#: A trapezoidal stage, then a backward difference: second order, L-stable, and one matrix for both.
TR_BDF2 = Tableau(((_D, _D), (_W, _W, _D)), ((4 * _W - 1) / 3, -1 / 3, 2 * _D / 3), 3)


class Trial(NamedTuple):
    """A step that has been computed, but not yet accepted."""

    step: Step
    u: Floats  #: at the end of the step
    outflow: Floats  #: what left through each exterior face during the step
    source: float  #: what the net source supplied during the step
    residuals: list[Floats]  #: b - A U_j of each stage


def try_step(run: TransientRun, tableau: Tableau, step: Step) -> Trial:
    """Compute `step` from the run's present u, without advancing the run."""
    system, start, u, dt = run.system, run.t, run.u, step.dt
    stages = [system.balance(u, start, start)]
    for row in tableau.rows:
        t = step.end if row is tableau.rows[-1] else start + dt * sum(row)
        rhs = sum(a * stage.residual for a, stage in zip(row, stages, strict=False) if a)
        if row[-1]:
            rhs = rhs + row[-1] * (system.residual(u, t, start) if system.varies else stages[0].residual)
        values = system.boundary.values(t) if system.varies else u[system.fixed]
        du = run.solve_implicit(dt * row[-1], t, start, dt * rhs, values - u[system.fixed])  # type: ignore[arg-type]
        new = u + du
        new[system.fixed] = values
        if row[-1]:
            stages.append(system.balance(new, t, start))
    weighted = [(dt * a, stage) for a, stage in zip(row, stages, strict=False)]
    outflow = sum(a * stage.outflow for a, stage in weighted) - system.boundary_storage(du, start)
    source = sum(a * stage.source for a, stage in weighted)
    return Trial(step, new, outflow, source, [stage.residual for stage in stages])


def local_error(run: TransientRun, tableau: Tableau, trial: Trial) -> Floats:
    """Estimate the error of `trial` at each unknown. A solve with the step's matrix damps its stiff part."""
    dt, end = trial.step
    rhs = dt * np.tensordot(tableau.error_weights, trial.residuals, 1)
    return run.solve_implicit(dt * tableau.rows[-1][-1], end, run.t, rhs, np.zeros(len(run.system.fixed)))


def error_scale(run: TransientRun, trial: Trial) -> float:
    """Return the size of u to measure errors against: its range so far, or its magnitude if that is less."""
    width = max(run.extremes.high, trial.u.max()) - min(run.extremes.low, trial.u.min())
    magnitude = max(np.abs(run.u).max(), np.abs(trial.u).max())
    return max(min(width, max(magnitude, _DECAYED * width)), _UNIFORM * magnitude, 1e-300)
