"""Runs of implicit Godunov steps: through time, or on to the steady state."""

import time
from typing import Any

import numpy as np

from ...._core.errors import InputError, SolverError, format_point
from ...._core.types import Array, Floats
from ...._problems.laws import Law
from ...._results.balance import Balance
from ...._results.report import Report
from ...._time.events import TimeEvents
from ..diffusion.clip import clip_and_redistribute, report_clipping
from ..run import LawRun, flux_entry
from ..stepper import GROWTH, LEAST_STEPS, StepResult, reciprocal
from .equation import Equation, Terms
from .newton import Newton

_COURANT = 5.0  # of a cell of the usual size, by default
_LONGEST = 1e13  # pseudo-time step, in explicit steps: beyond it the mass is lost in round-off


class ImplicitRun(LawRun):
    """Backward Euler steps of the size `dt`, or of `cfl` times the explicit limit of convection."""

    def __init__(self, problem: Law, t_end: float, dt: float | None = None, cfl: float | None = None) -> None:
        self.equation = Equation(problem, t_end or 1.0)
        super().__init__(problem, None, self.equation.boundary, t_end)
        self.newton, self.dt, self.cfl = Newton(self.equation), dt, cfl
        self.equation.pose(self.u, 0.0, 0.0)
        self._events = TimeEvents(problem, t_end) if self.equation.varies and not dt else None
        self._repairs = np.zeros(
            2
        )  # the mass that `clip_and_redistribute` has moved, and that the steps have

    def step(self, until: float) -> None:
        started, equation = time.perf_counter(), self.equation
        if self._events:
            until = self._events.next_before(self.t, until)
        wanted = self.dt or self._automatic(
            min(until - self.t, self._events.longest if self._events else np.inf)
        )
        lands = until - self.t <= wanted * (1 + 1e-9)
        dt = until - self.t if lands else wanted
        new, terms = self.newton.solve(self.u, self.t, dt)
        growth = float((-terms.slope / equation.mass).max())
        if dt * growth >= 1 and self._grows(terms, dt):
            raise SolverError(
                f"The step dt = {dt:.6g} at t = {self.t:.6g} is too long for a source that makes u grow at "
                f"the rate {growth:.6g}. Take dt well below {1 / growth:.3g}, or leave it out."
            )
        self._record(new, terms, dt)
        self.t = until if lands else self.t + dt
        self.seconds += time.perf_counter() - started

    def _grows(self, terms: Terms, dt: float) -> bool:
        """Whether the step is not monotone: more of u at its start would give less at its end."""
        response = self.newton.linear(self.equation.jacobian(terms, dt), self.equation.mass)
        return bool(response.min() < -0.1 * response.max())

    def _automatic(self, left: float) -> float:
        """The step, judged by the states and speeds at both of its ends."""
        equation, dt = self.equation, left
        for ahead in (0.0, 1.0) if equation.varies else (0.0,):
            equation.pose(self.u, self.t, ahead * dt)
            operator, rate = equation.operator, equation.rate
            if self.cfl:
                dt = min(dt, self.cfl * reciprocal(float(rate.max())))
            else:
                usual = float((rate * equation.mass).sum() / equation.mass.sum())
                dt = min(dt, _COURANT * reciprocal(usual))
            if not self.cfl or not rate.any():
                # Diffusion and data have time scales of their own, so the steps shrink with the cells.
                across = len(rate) ** (1 / equation.mesh.dim) if equation.diffusion else 0
                dt = min(dt, self.t_end / max(LEAST_STEPS, across))
            if operator.sources.present or operator.sources.decays:
                dt = min(dt, GROWTH * reciprocal(operator.growth))
        if dt < left and dt * 1e9 < self.t_end - self.t:
            raise SolverError(
                f"The step has shrunk to {dt:.3g} at t = {self.t:.6g}, where |u| reaches "
                f"{np.abs(self.u).max():.6g}. If the solution blows up, stop sooner."
            )
        return dt

    def _record(self, new: Floats, terms: Terms, dt: float) -> None:
        equation = self.equation
        new, crossed = new.copy(), dt * terms.faces.flux[self.boundary.faces]
        if not equation.monotone:
            repaired = clip_and_redistribute(new, self.u, equation.mass, crossed, *equation.bounds(dt))
            self._repairs = np.add(self._repairs, (repaired, (equation.mass * np.abs(new - self.u)).sum()))
        result = StepResult(
            float(new.min()), float(new.max()), crossed, dt * float(terms.source.sum()), len(new)
        )
        outside = equation.outside(new, equation.states, False)
        if (
            equation.operator.max_principle
        ):  # a datum that u has reached no longer acts, but is among the bounds
            lo, hi = max(equation.data[0], result.lo), min(equation.data[1], result.hi)
            outside = outside._replace(lo=min(outside.lo, lo), hi=max(outside.hi, hi))
        self.record_step(outside, result, dt, dt * float(equation.rate.max()))
        self.u = new

    def method(self) -> dict[str, Any]:
        operator = self.equation.operator
        return {
            "scheme": "implicit-godunov",
            "order": 1,
            "path": "implicit",
            "flux": flux_entry(operator.fluxes.error),
            "wave_speed": operator.wave_speed(),
            "newton_iterations": self.newton.iterations,
        }

    def report(self) -> Report:
        return (
            report_clipping(super().report(), *self._repairs) if self.equation.diffusion else super().report()
        )

    def obeys_max_principle(self) -> bool:
        diffusion = self.equation.diffusion
        return self.equation.operator.max_principle and not (diffusion and diffusion.diffusive_mask.any())

    def state(self) -> dict[str, Array]:
        counts = np.array([self.newton.iterations, self.equation.operator.max_principle])
        return super().state() | {"newton": counts, "repairs": self._repairs}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.newton.iterations, closed = state["newton"].tolist()
        self._repairs = state["repairs"]
        self.equation.pose(self.u, self.t, 0.0)
        self.equation.operator.max_principle = bool(closed)


class SteadyRun(ImplicitRun):
    """Takes ever longer steps until nothing changes, so that it finds the state that u tends to.

    Its books are those of one unit of time in that state.
    """

    steady = True

    def __init__(self, problem: Law) -> None:
        super().__init__(problem, 1.0)
        equation, started = self.equation, time.perf_counter()
        if equation.varies:
            raise InputError("A steady state needs data that do not depend on t. Give t_end, or take t out.")
        data = equation.states
        self.u, steps = self._settle()
        equation.pose(self.u, 0.0, 1.0)
        terms = equation.terms(self.u)
        if self.obeys_max_principle():
            found, self.u = self.u, np.clip(self.u, *data)
            self._repairs += np.abs([found - self.u, found - np.median(found)]) @ equation.mass
        self.balance = Balance(problem.mesh, self.u, equation.mass, self.boundary.faces)
        self._record(self.u, terms, 1.0)
        self.steps, self._diagnostics = steps, [0.0, 0.0, float(steps * len(self.u))]
        self.seconds = time.perf_counter() - started

    def report(self) -> Report:
        self.t = 1.0  # the time that the books cover
        report, self.t = super().report(), 0.0
        return report

    def _settle(self) -> tuple[Floats, int]:
        equation, u, sources = self.equation, self.u, self.equation.operator.sources
        size, cause = max(map(abs, equation.states)), None
        first = fastest = speed = dt = 0.0
        calm = still = slows = False
        for steps in range(1, 1000):
            equation.pose(u, 0.0, 0.0)
            terms = equation.terms(u)
            stiffness = np.abs(equation.jacobian(terms, np.inf).diagonal()) / equation.mass + equation.rate
            shortest = 1 / (float(stiffness.max()) or 1.0)
            dt = (64 if equation.linear else 4) * (dt or shortest)
            if not calm and (sources.present or sources.decays):
                # A long step would land on a state that the solution moves away from.
                dt = min(dt, 0.5 * reciprocal(float((-terms.slope / equation.mass).max())))
            if dt > _LONGEST * (1e8 if slows else 1) * shortest or size > 1e20 * (first or np.inf):
                break
            try:
                new, _ = self.newton.solve(u, 0.0, dt)
            except SolverError as error:
                cause = error
                break
            change, u, largest = float(np.abs(new - u).max()), new, float(np.abs(new).max())
            slows, speed, calm = change / dt < 0.7 * speed, change / dt, change <= 1e-3 * largest
            size, fastest, first = max(size, largest), max(fastest, speed), first or max(size, largest)
            # A slow drift makes small changes too, but at an even speed.
            rests = (still and slows) or speed * shortest <= 1e-15 * size
            # Near a sonic state, round-off in the flux moves u by its square root.
            still = change <= size * (1e-5 if speed <= 1e-13 * fastest else 1e-9)
            if still and rests and dt > 1e3 * shortest:
                return u, steps
        rate = -equation.terms(u).loss / equation.mass
        cell = int(np.abs(rate).argmax())
        # Where the flux flattens out, u creeps to its limit more slowly than any step can follow.
        if not equation.operator.forced and abs(rate[cell]) * shortest <= 1e-15 * size:
            return u, steps
        raise SolverError(
            f"No steady state was found: after {steps} ever longer steps, u = {u[cell]:.6g} at "
            f"{format_point(equation.mesh.cell_centers[cell])} still changes at the rate {rate[cell]:.3g}. "
            "Check that what sources and boundaries put in has a way out, or give t_end."
        ) from cause
