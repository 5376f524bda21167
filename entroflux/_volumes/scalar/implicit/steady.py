"""Steady states by pseudo-transient continuation: ever longer implicit steps, until nothing changes.

Following the solution in time finds the state that it tends to, where there are several.
"""

import time

import numpy as np

from ...._core import Floats, InputError, SolverError, format_point
from ...._problems.laws import Law
from ...._time.control import StepControl, reciprocal
from ..diagnostics import Diagnostics
from .run import ImplicitRun

_MAX_STEPS = 1000
_LINEAR_FACTOR, _NONLINEAR_FACTOR = 64, 4  # of each step over the last; Newton's method must keep up
# In explicit steps. Beyond the first, the mass is lost in round-off; only a slowing solution goes further.
_LONGEST, _LONGEST_IF_SLOWING = 1e13, 1e13 * 1e8
_SHORTEST_FINAL = 1e3  # explicit steps: a shorter step changes little even far from the steady state
_DIVERGED = 1e20  # times the size of u after the first step
_SLOWING = 0.7  # the ratio of speeds in two steps that tells convergence from a steady drift
_SMALL_CHANGE = 1e-3  # of the largest value: so near a steady state, long steps cannot jump to another
# The change in a step, over the size of u, that counts as none. Once the speed has fallen to round-off,
# the second applies: near a sonic state, round-off in the flux moves u by its square root.
_NO_CHANGE, _NO_CHANGE_AT_ROUND_OFF = 1e-9, 1e-5


class SteadyRun(ImplicitRun):
    """The steady state. Its diagnostics are those of one unit of time in that state."""

    steady = True

    def __init__(self, problem: Law) -> None:
        super().__init__(problem, StepControl(1.0, dt=1.0))
        equation, started = self.equation, time.perf_counter()
        if equation.varies:
            raise InputError("A steady state needs data that do not depend on t. Give t_end, or take t out.")
        initial_range = equation.states
        self.u, steps = self._march()
        equation.set_step(self.u, 0.0, 1.0)
        terms = equation.terms(self.u)
        if equation.max_principle:
            found, self.u = self.u, np.clip(self.u, *initial_range)
            self._redistributed += np.abs(found - self.u) @ equation.mass
            self._moved += np.abs(found - np.median(found)) @ equation.mass
        diagnostics = Diagnostics(problem, self.u, self.boundary)
        diagnostics.data_range, self.diagnostics = self.diagnostics.data_range, diagnostics
        self._accept(self.u, terms, 1.0)
        diagnostics.longest_dt = diagnostics.highest_courant = 0.0
        self.steps, diagnostics.cell_updates = steps, steps * len(self.u)
        self.seconds = time.perf_counter() - started

    def _march(self) -> tuple[Floats, int]:
        """Step from the initial values to the steady state. Return it and the number of steps."""
        equation, u, cause = self.equation, self.u, None
        has_source = equation.operator.sources.present or equation.operator.sources.decays
        size = max(map(abs, equation.states))
        first_size = top_speed = speed = dt = 0.0
        is_near = was_still = is_slowing = False
        for steps in range(1, _MAX_STEPS):
            equation.set_step(u, 0.0, 0.0)
            terms = equation.terms(u)
            stiffness = np.abs(equation.jacobian(terms, np.inf).diagonal()) / equation.mass + equation.rate
            explicit_dt = 1 / (float(stiffness.max()) or 1.0)
            dt = (_LINEAR_FACTOR if equation.linear else _NONLINEAR_FACTOR) * (dt or explicit_dt)
            if has_source and not is_near:  # a long step would land on a state that u moves away from
                dt = min(dt, 0.5 * reciprocal(equation.growth(terms)))
            longest = (_LONGEST_IF_SLOWING if is_slowing else _LONGEST) * explicit_dt
            if dt > longest or size > _DIVERGED * (first_size or np.inf):
                break
            try:
                new, _ = self.newton.solve(u, 0.0, dt)
            except SolverError as error:
                cause = error
                break
            change, largest, u = float(np.abs(new - u).max()), float(np.abs(new).max()), new
            is_slowing = change / dt < _SLOWING * speed
            is_near = change <= _SMALL_CHANGE * largest
            speed, size = change / dt, max(size, largest)
            top_speed, first_size = max(top_speed, speed), first_size or size
            has_stopped = (was_still and is_slowing) or _is_round_off(speed * explicit_dt, size)
            was_still = change <= size * (
                _NO_CHANGE_AT_ROUND_OFF if speed <= 1e-13 * top_speed else _NO_CHANGE
            )
            if was_still and has_stopped and dt > _SHORTEST_FINAL * explicit_dt:
                return u, steps
        rate = -equation.terms(u).loss / equation.mass
        cell = int(np.abs(rate).argmax())
        # Where the flux flattens out, u creeps to its limit more slowly than any step can follow.
        if not equation.operator.forced and _is_round_off(abs(rate[cell]) * explicit_dt, size):
            return u, steps
        raise SolverError(
            f"No steady state was found: after {steps} ever longer steps, u = {u[cell]:.6g} at "
            f"{format_point(equation.mesh.cell_centers[cell])} still changes at the rate {rate[cell]:.3g}. "
            "Check that what sources and boundaries put in has a way out, or give t_end."
        ) from cause


def _is_round_off(change: float, size: float) -> bool:
    """Tell whether `change` is lost when it is added to values of this `size`."""
    return change <= 1e-15 * size
