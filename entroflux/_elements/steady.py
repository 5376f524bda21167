"""The steady problem A u = b, with the hypotheses of the Lax-Milgram theorem checked (Gruais 2023, 2.3)."""

from typing import Any

import numpy as np

from .._core import Alert, Floats, InputError, format_point
from .._results.report import Report
from .._time.control import StepControl
from . import forms, spectrum
from .bounds import data_range, overshoot, overshoot_alert
from .run import ElementRun
from .system import System

# The least coercivity, relative to the conduction, that is not round-off. Where constants are in the
# kernel of A the true value is zero, which the eigenvalue solver finds only to the second number.
_MIN_COERCIVITY, _MIN_COERCIVITY_IF_SINGULAR = 1e-9, -1e-6
# Shares of the size of the data. No mesh explains a greater imbalance than the first. Below the second,
# removing the imbalance changes u too little for a warning.
_MAX_IMBALANCE, _SILENT_IMBALANCE = 0.05, 1e-4
# Shares of u: a correction by iterative refinement that calls for another, and an error worth an alert.
_SETTLED, _DOUBTFUL = 1e-7, 1e-4
_MAX_REFINEMENTS = 20
_HIGH_CONTRAST = 1e8  # within the diagonal of A: beyond it, an iterative solve is refined too


class SteadyRun(ElementRun):
    """The solution of A u = b. If u is known only up to a constant, it is given zero mean.

    Attributes
    ----------
    imbalance : the integral of the uniform source that was removed to make such a problem solvable.
    extra_entries : further entries for the report.
    """

    steady = True

    def __init__(self, system: System, scheme: str, control: StepControl, solver: str | None) -> None:
        super().__init__(system, scheme, control, solver)
        operator = system.operator()
        self.extra_entries: dict[str, Any] = {}
        self.imbalance = 0.0
        self._singular = singular = system.caches["singular"].get(None, self._is_singular)
        least = _MIN_COERCIVITY_IF_SINGULAR if singular else _MIN_COERCIVITY
        coercive = not operator.may_be_indefinite or least < system.caches["coercivity"].get(
            None, lambda: spectrum.relative_coercivity(system, operator, operator.matrix)
        )
        if not coercive:
            message = (
                "The problem is not coercive: a negative reaction, a negative Robin coefficient or an added "
                "form outweighs the conduction, so it may have no solution or many."
            )
            advice = "Check the signs, or pass unsafe=True to solve it anyway."
            control.refuse(
                "coercivity", Alert(f"{message} Check the signs."), InputError(f"{message} {advice}")
            )
        pin = operator.pin()
        self._free = free = np.delete(system.free, pin) if singular else system.free
        options = {"symmetric": operator.symmetric and coercive, "method": solver}
        rows, columns = operator.row_sums, operator.absorption
        if not singular and (
            weak := system.weakly_held_solver(operator.matrix, rows, columns, pin, **options)
        ):
            self.u = self.solve(weak, system.load().vector)
            self._check_uncertainty(weak.uncertainty)
            return
        self._solver = system.caches["A"].get(solver, lambda: system.solver(operator.matrix, free, **options))
        self.u = self._solve_with_zero_mean(pin) if singular else self._solve_with_boundary_values()

    def _check_uncertainty(self, share: float) -> None:
        """Add an alert if round-off may have moved u by more than a small `share` of it."""
        if not share <= _DOUBTFUL:
            self.control.warnings["conditioning"] = Alert(
                f"The problem is nearly singular, so round-off may have changed u by {min(share, 1):.2%} or "
                "more. Fix u on a boundary of each part, leave out a tiny reaction or Robin coefficient, or "
                "lower the contrast in the conductivity."
            )

    def _is_singular(self) -> bool:
        """Tell whether u is known only up to a constant. Refuse a mesh on only a part of which it is."""
        operator = self.system.operator()
        anchored = operator.anchored
        if operator.piles_up and operator.absorption is None:  # the flow carries u out, or dilutes it
            anchored = anchored | (operator.boundary.walls.diagonal() != 0)
        labels, floating = spectrum.floating_components(self.system, anchored)
        if len(floating) and labels.max() > 0:
            where = self.space.points[self.space.first_dof[np.argmax(labels == floating[0])]]
            raise InputError(
                f"The mesh has {labels.max() + 1} disconnected pieces, and nothing holds u on the one at "
                f"{format_point(where)}. Give it a Dirichlet or Robin condition, or a positive reaction."
            )
        return len(floating) > 0

    def _solve_free(self, rhs: Floats) -> Floats:
        """Solve A u = rhs in the free rows, with u = 0 at the fixed or pinned unknowns."""
        u = np.zeros(len(rhs))
        u[self._free] = self.solve(self._solver, rhs[self._free])
        return u

    def _solve_with_boundary_values(self) -> Floats:
        """Solve for the difference from a typical Dirichlet value, to keep the digits of small changes."""
        system, values = self.system, self.system.boundary.values(0.0)
        u = np.full(self.space.size, np.median(values) if len(values) else 0.0)
        u[system.fixed] = values
        u += self._solve_free(system.residual(u))
        operator = system.operator()
        diagonal = np.abs(operator.matrix.diagonal())
        if self._solver.method != "direct" and diagonal.max() <= _HIGH_CONTRAST * diagonal.min():
            return u
        for _ in range(_MAX_REFINEMENTS):  # iterative refinement wins back what the conditioning cost
            correction = self._solve_free(system.load().vector - operator.apply_to_differences(u))
            u += correction
            if (change := np.abs(correction).max() / (np.abs(u).max() or 1.0)) <= _SETTLED:
                break
        self._check_uncertainty(change)
        return u

    def _solve_with_zero_mean(self, pin: int) -> Floats:
        """Remove the uniform source that keeps the data from balancing, if it is small, and solve."""
        system, mesh = self.system, self.space.mesh
        operator, load = system.operator(), system.load().vector
        volumes = system.assemble(forms.load, f=1.0)
        if operator.symmetric:
            uniform = load.sum() / volumes.sum()
        else:  # make the equation of the pinned unknown hold too
            of_load, of_unit = ((b - operator.matrix @ self._solve_free(b))[pin] for b in (load, volumes))
            uniform = of_load / of_unit
        self.imbalance = float(uniform * volumes.sum())
        # Quadrature and polygonal boundaries upset a true balance by the square of the cell size.
        influx = system.boundary.influx(0.0)[0]
        scale = np.abs(load - influx).sum() + np.abs(influx).sum()
        if abs(self.imbalance) > min(_MAX_IMBALANCE, 2 * mesh.n_cells ** (-2 / mesh.dim)) * scale:
            raise InputError(
                "With no Dirichlet or Robin condition and no reaction, the source and the boundary influx "
                f"must balance, but they are incompatible: {self.imbalance:.6g} is left over. Balance them "
                "(sources by region are integrated exactly), or fix u on a boundary."
            )
        if abs(self.imbalance) > _SILENT_IMBALANCE * scale:
            self.control.warnings["imbalance"] = Alert(
                f"To balance the data, a uniform source of {uniform:.3g} was taken away. Check the source "
                "and the influx, refine the mesh, or fix u on a boundary."
            )
        u = self._solve_free(load - uniform * volumes)
        if not operator.piles_up:
            return u - volumes @ u / volumes.sum()
        mode = 1 - self._solve_free(operator.row_sums)  # the equilibrium of drift and diffusion
        return u - (volumes @ u) / (volumes @ mode) * mode

    def step(self, until: float) -> None:
        raise InputError("A steady problem takes no steps. Leave out t_end.")

    def report(self) -> Report:
        _, outflow, source = self.system.balance(self.u)
        source -= self.imbalance
        flux = self.system.boundary.sum_by_name(outflow)
        entries = {"boundary_flux": flux, "source": source, "defect": outflow.sum() - source}
        alert = None
        if not self._singular:
            low, high = data_range(self.system, 0.0, self.system.load(), self.system.boundary.values(0.0))
            alert = overshoot_alert(self.system, overshoot(self.u, low, high, float(np.ptp(self.u))))
        return self._report("Steady solution by finite elements", alert, **entries, **self.extra_entries)
