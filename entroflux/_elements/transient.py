"""What the heat and wave runs share: initial values, the implicit solve, and the use of the step control."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, InputError
from .._time.control import ROUND_OFF, Step, StepBecameTooLong
from .initial import initial_values
from .run import ElementRun
from .spectrum import least_quotient, symmetric_part

DEFAULT_CFL = 0.9  # at the stability limit itself, the fastest mode is not damped, or grows linearly
_STEP_DIGITS = 1e-12  # the share by which `round_step` may change a step, and so the sum of many


class GrowthTooFast(InputError):
    """An implicit step is too long to follow the growth of the solution."""


@dataclass
class Extremes:
    """The range of u, and that of the step lengths, over the run so far."""

    low: float
    high: float
    shortest: float = math.inf
    longest: float = 0.0

    def record(self, u: Floats, dt: float) -> None:
        """Widen the ranges by a step of length dt that ended at u."""
        self.low, self.high = min(self.low, u.min()), max(self.high, u.max())
        self.shortest, self.longest = min(self.shortest, dt), max(self.longest, dt)

    def entries(self) -> dict[str, tuple[float, float]]:
        """Return the report's entries `dt` and `range`."""
        return {"dt": (min(self.shortest, self.longest), self.longest), "range": (self.low, self.high)}


class TransientRun(ElementRun):
    """A finite-element run that takes steps in time."""

    def _set_initial_values(self) -> None:
        """Set u to the initial values, and to the Dirichlet values where those apply."""
        self.u = initial_values(self.system, self.system.data.initial, self.control.warnings)
        self.u[self.system.fixed] = self.system.boundary.values(0.0)
        self.extremes = Extremes(float(self.u.min()), float(self.u.max()))

    def _check_step(self, dt: float, limit: float = math.inf) -> None:
        """Refuse a step dt that is past the stability `limit`, or too short ever to reach the end."""
        try:
            advice = "Or take an implicit scheme, or pass unsafe=True."
            self.control.require_stable(self.t, dt, limit, f" for {self.scheme}", advice)
        except StepBecameTooLong as error:  # the equation is linear, so the input alone sets the limit
            raise InputError(str(error)) from None
        self.control.require_progress(self.t, dt)

    def next_step(self, dt: float, until: float, start: float | None = None) -> Step:
        """Return the step of length dt from `start` or from now, or the shorter one that lands on `until`."""
        step = self.control.next_step(self.t if start is None else start, dt, until, keep_length=True)
        # Round-off in t adds up over many equal steps. Take it out before it amounts to a sliver of a step.
        aligned = until - dt * round((until - step.end) / dt) if step.end < until else until
        if (
            ROUND_OFF * dt / 2
            < abs(aligned - step.end)
            < min(ROUND_OFF * dt + _STEP_DIGITS * until, dt / 100)
        ):
            return Step(dt, aligned)
        return step if step.dt == dt else Step(round_step(step.dt), step.end)

    def solve_implicit(
        self,
        weight: float,
        t: float,
        t_test: float,
        rhs: Floats,
        du_fixed: Floats,
        total: float | None = None,
    ) -> Floats:
        """Solve (M + weight A) du = rhs in the free rows, with du = `du_fixed` at the fixed unknowns.

        A is taken at the time t, with the test functions of the time `t_test`. `total` is the sum of
        `rhs` without the round-off of the conduction, which a very long step would magnify.
        """
        system = self.system

        def build() -> tuple[Any, Any]:
            """Return the solver for the free unknowns, and their coupling to the fixed ones."""
            operator, mass = system.operator(t, t_test), system.mass(t_test)
            matrix = mass + weight * operator.matrix if weight else mass
            if weight and operator.may_be_indefinite:
                # If the matrix is indefinite, the step flips the sign of a growing mode.
                norm = system.galerkin_mass + weight * symmetric_part(operator.conduction)
                if least_quotient(system, matrix, norm) <= 0:
                    raise GrowthTooFast(
                        f"At t = {t:.6g}, a negative reaction, Robin coefficient or added form makes u grow "
                        "faster than an implicit step of this length can follow. Take a smaller dt."
                    )
            symmetric = operator.symmetric and not operator.stabilised
            reused = not (weight and system.operator_varies)
            options = {"symmetric": symmetric, "many": reused, "method": self.solver_option}
            rows, columns = mass.sum(axis=1) + weight * operator.row_sums, None
            if operator.absorption is not None:
                columns = system.nodal_masses + weight * operator.absorption
            weak = system.weakly_held_solver(matrix, rows, columns, operator.pin(), **options)
            solver = weak or system.solver(matrix, **options)
            return solver, matrix[system.free][:, system.fixed]

        key = (weight, system.time_key(t if weight else 0.0, t_test), self.solver_option)
        solver, coupling = system.caches["step"].get(key, build)
        du = np.empty(len(rhs))
        du[system.fixed] = du_fixed
        rhs = rhs[system.free]
        du[system.free] = self.solve(solver, rhs - coupling @ du_fixed if du_fixed.any() else rhs, total)
        return du


def round_step(dt: float) -> float:
    """Round dt to 13 digits, so that steps that differ by round-off share one factorisation."""
    return float(f"{dt:.12e}")
