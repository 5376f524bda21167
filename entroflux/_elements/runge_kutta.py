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
from .assembled import Balance
from .forcing import Forcing
from .transient import TransientRun

# Errors are measured against the size of u, which is taken to be at least:
_DECAYED = 1e-6  # this share of its range so far, or a solution that dies out would be followed for ever;
_UNIFORM = 1e-5  # this share of its magnitude, or round-off in a uniform solution would pass for error.
_JUMP = 1e-9  # of the Dirichlet values: a smaller change across an event is their ordinary drift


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
    stages: list[Balance]  #: with b - A U_j of each stage
    forcing: Forcing


def try_step(run: TransientRun, tableau: Tableau, step: Step) -> Trial:
    """Compute `step` from the run's present u, without advancing the run."""
    system, start, u, dt = run.system, run.t, run.u, step.dt
    forcing = Forcing(system, run.control, start, step, run.extremes.high - run.extremes.low)
    sloped = _is_sloped(tableau)
    if forcing.may_jump and len(system.fixed):
        u = _with_values(run, u, forcing.values(0.0))
    stages = [system.balance(u, forcing.time(0.0), start, forcing.load(0.0, sloped))]
    for row in tableau.rows:
        s = 1.0 if row is tableau.rows[-1] else sum(row)
        t, load = forcing.time(s), forcing.load(s, sloped)
        terms = [(a, stage) for a, stage in zip(row, stages, strict=False) if a]
        if row[-1]:
            terms.append((row[-1], system.balance(u, t, start, load) if system.varies else stages[0]))
        rhs = sum(a * stage.residual for a, stage in terms)
        values = forcing.values(s) if system.varies else u[system.fixed]
        total = dt * sum(a * stage.gain for a, stage in terms)
        du = run.solve_implicit(dt * row[-1], t, start, dt * rhs, values - u[system.fixed], total)  # type: ignore[arg-type]
        new = u + du
        new[system.fixed] = values
        if row[-1]:
            stages.append(system.balance(new, t, start, load))
    if (final := forcing.final_values()) is not None:
        new = _with_values(run, new, final)
    du = du if u is run.u and final is None else new - run.u
    weighted = [(dt * a, stage) for a, stage in zip(row, stages, strict=False)]
    outflow = sum(a * stage.outflow for a, stage in weighted) - system.boundary_storage(du, start)
    source = sum(a * stage.source for a, stage in weighted)
    return Trial(step, new, outflow, source, stages, forcing)


def _is_sloped(tableau: Tableau) -> bool:
    """Tell whether the method takes in the exact integral of a load that is linear in time."""
    return tableau is TR_BDF2 or tableau.rows == ((0.5, 0.5),)


def _with_values(run: TransientRun, u: Floats, values: Floats) -> Floats:
    """Return u just after its Dirichlet values have jumped to `values`."""
    fixed = run.system.fixed
    if np.abs(values - u[fixed]).max() <= _JUMP * np.abs(values).max():
        return u
    new = u + run.solve_implicit(0.0, run.t, run.t, np.zeros(len(u)), values - u[fixed])
    new[fixed] = values
    return new


def local_error(run: TransientRun, tableau: Tableau, trial: Trial) -> Floats:
    """Estimate the error of `trial` at each unknown. A solve with the step's matrix damps its stiff part."""
    dt, end = trial.step.dt, trial.forcing.time(1.0)
    weights, no_change = tableau.error_weights, np.zeros(len(run.system.fixed))
    rhs = dt * np.tensordot(weights, [stage.residual for stage in trial.stages], 1)
    total = dt * sum(w * stage.gain for w, stage in zip(weights, trial.stages, strict=True))
    if not _is_sloped(tableau) and (rise := trial.forcing.rise()) is not None:
        rhs, total = rhs + dt * rise, total + dt * rise.sum()  # the stages have seen only the mean load
    return run.solve_implicit(dt * tableau.rows[-1][-1], end, run.t, rhs, no_change, total)


def error_scale(run: TransientRun, trial: Trial) -> float:
    """Return the size of u to measure errors against: its range so far, or its magnitude if that is less."""
    width = max(run.extremes.high, trial.u.max()) - min(run.extremes.low, trial.u.min())
    magnitude = max(np.abs(run.u).max(), np.abs(trial.u).max())
    return max(min(width, max(magnitude, _DECAYED * width)), _UNIFORM * magnitude, 1e-300)
