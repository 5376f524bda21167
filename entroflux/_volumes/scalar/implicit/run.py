"""Backward Euler steps with the Godunov flux."""

import time

import numpy as np

from ...._core import Array, Floats, SolverError
from ...._problems.laws import Law
from ...._results.report import Report
from ...._time.control import MIN_STEPS, Samples, StepControl, reciprocal
from ...parallel.ordering import Ordering
from ..boundary import SAMPLES_IN_RUN
from ..diffusion.clip import clip_and_redistribute, report_clipping
from ..run import LawRun
from ..stepper import MAX_GROWTH, StepResult
from .equation import Equation, Terms
from .newton import Newton

_DEFAULT_CFL = 5.0  # in a cell of the mean size: a compromise, since numerical diffusion grows as 1 + cfl


class ImplicitRun(LawRun):
    """Steps of the size `dt`, or of `cfl` times the explicit limit of convection."""

    def __init__(self, problem: Law, control: StepControl) -> None:
        equation = self.equation = Equation(problem, control.t_end or 1.0)
        ordering = Ordering(problem.mesh, None, equation.boundary.faces, equation.outer_cells)
        super().__init__(problem, ordering, equation.boundary, control.t_end)
        self.newton, self.control = Newton(equation), control
        self.operator = equation.operator
        equation.set_step(self.u, 0.0, 0.0)
        if equation.varies:
            control.follow_data(problem)
        self._redistributed = self._moved = 0.0  # the mass that clipping has moved, and that the steps have

    def step(self, until: float) -> None:
        started, control = time.perf_counter(), self.control
        until = control.next_stop(self.t, until)
        wanted = control.dt or self._automatic_dt(until - self.t)
        if control.dt or wanted < until - self.t:
            control.require_progress(self.t, wanted)
        dt, end = control.next_step(self.t, wanted, until)
        new, terms = self.newton.solve(self.u, self.t, dt, self._samples(dt))
        if dt * (growth := self.equation.growth(terms)) >= 1 and not self._is_monotone(terms, dt):
            raise SolverError(
                f"The step dt = {dt:.6g} at t = {self.t:.6g} is too long for a source that makes u grow at "
                f"the rate {growth:.6g}. Take dt well below {1 / growth:.3g}, or leave it out."
            )
        self._accept(new, terms, dt)
        self.t = end
        self.check_now_and_then(self.steps)
        self.seconds += time.perf_counter() - started

    def _samples(self, dt: float) -> Samples:
        """Return the rule for the means of the data over the next step, of length dt."""
        return self.control.samples(self.t, dt, self.t_end / SAMPLES_IN_RUN)

    def _is_monotone(self, terms: Terms, dt: float) -> bool:
        """Tell whether more of u at the start of the step gives more at its end, nearly everywhere."""
        response = self.newton.solve_linear(self.equation.jacobian(terms, dt), self.equation.mass)
        return bool(response.min() >= -0.1 * response.max())

    def _automatic_dt(self, left: float) -> float:
        """Return a step of at most `left`, judged by the states and speeds at both of its ends."""
        equation, control, operator = self.equation, self.control, self.equation.operator
        dt = min(left, control.events.longest) if control.events else left
        for ahead in (0.0, 1.0) if equation.varies else (0.0,):
            equation.set_step(self.u, self.t, ahead * dt, self._samples(ahead * dt))
            rate = equation.rate
            if control.cfl:
                dt = min(dt, control.cfl * reciprocal(float(rate.max())))
            else:
                mean_rate = float((rate * equation.mass).sum() / equation.mass.sum())
                dt = min(dt, _DEFAULT_CFL * reciprocal(mean_rate))
            if not control.cfl or not rate.any():
                # Diffusion and data have time scales of their own, so the steps shrink with the cells.
                cells_across = len(rate) ** (1 / equation.mesh.dim) if equation.diffusion else 0
                dt = min(dt, self.t_end / max(MIN_STEPS, cells_across))
            if operator.sources.present or operator.sources.decays:
                dt = min(dt, MAX_GROWTH * reciprocal(operator.growth))
        return dt

    def _accept(self, new: Floats, terms: Terms, dt: float) -> None:
        """Bring the new values within their bounds if the scheme is not monotone, and record the step."""
        equation = self.equation
        new, outflow = new.copy(), dt * terms.faces.flux[self.boundary.faces]
        if not equation.monotone:
            self._redistributed += clip_and_redistribute(
                new, self.u, equation.mass, outflow, *equation.bounds(dt)
            )
            self._moved += (equation.mass * np.abs(new - self.u)).sum()
        result = StepResult(
            float(new.min()), float(new.max()), outflow, dt * float(terms.source.sum()), len(new)
        )
        bc = equation.boundary_state(new, equation.states, False)
        if equation.operator.max_principle:  # a datum that u has reached no longer acts, but still bounds u
            lo, hi = max(equation.data_range[0], result.lo), min(equation.data_range[1], result.hi)
            bc = bc._replace(lo=min(bc.lo, lo), hi=max(bc.hi, hi))
        self.record_step(bc, result, dt, dt * float(equation.rate.max()))
        self.u = new

    def report(self) -> Report:
        operator = self.equation.operator
        method = self.method_entries(
            "implicit-godunov", 1, "implicit", operator.fluxes.error, operator.wave_speed()
        )
        method["newton_iterations"] = self.newton.iterations
        report = self.make_report(method, self.equation.max_principle, explicit=False)
        return (
            report_clipping(report, self._redistributed, self._moved) if self.equation.diffusion else report
        )

    def state(self) -> dict[str, Array]:
        counts = np.array([self.newton.iterations, self.equation.operator.max_principle])
        return super().state() | {"newton": counts, "repairs": np.array([self._redistributed, self._moved])}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.newton.iterations, max_principle = state["newton"].tolist()
        self._redistributed, self._moved = state["repairs"].tolist()
        self.equation.set_step(self.u, self.t, 0.0)
        self.equation.operator.max_principle = bool(max_principle)
