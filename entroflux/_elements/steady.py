"""The steady problem, with the hypotheses of the Lax-Milgram theorem checked (Gruais 2023, 2.3)."""

from typing import Any

import numpy as np

from .._core.errors import InputError, format_point
from .._core.types import Floats
from .._results.report import Report
from . import forms, spectrum
from .run import ElementRun
from .system import System


class SteadyRun(ElementRun):
    """A u = b. If nothing holds u, the data must balance, and u has zero mean."""

    steady = True

    def __init__(self, system: System, scheme: str, solver: str | None, unsafe: bool) -> None:
        super().__init__(system, scheme, solver)
        operator, load = system.operator(), system.load().vector
        self.extras: dict[str, Any] = {}
        self.removed = 0.0
        floats = system.kept("floats", None, self._floats)
        definite = not operator.suspect or system.kept("definite", None, lambda: self._coercive(floats))
        if not definite:
            message = (
                "The problem is not coercive: a negative reaction, a negative Robin coefficient or an added "
                "form outweighs the conduction, so it may have no solution or many."
            )
            if not unsafe:
                raise InputError(f"{message} Check the signs, or pass unsafe=True to solve it anyway.")
            self.warnings.append(message)
        # A constant is pinned at the unknown that is tied most strongly to the others.
        pin = int(np.argmax(operator.matrix.diagonal()))
        free = np.delete(system.free, pin) if floats else system.free
        options = {"symmetric": operator.symmetric and definite, "method": solver}
        self._linear = system.kept("solver", solver, lambda: system.solver(operator.matrix, free, **options))

        def solved(right: Floats) -> Floats:
            u = np.zeros(len(right))
            u[free] = self.solve(self._linear, right[free])
            return u

        if floats:
            self.u = self._zero_mean(solved, pin)
        else:  # solving for the difference from a boundary value keeps the digits of a small change
            values = system.boundary.values(0.0)
            self.u = np.full(len(load), np.median(values) if len(values) else 0.0)
            self.u[system.fixed] = values
            self.u += solved(system.residual(self.u))
            if self._linear.method == "direct":  # one more pass wins back what the conditioning cost
                self.u += solved(load - operator.apply_to_differences(self.u))

    def _floats(self) -> bool:
        """Whether u is known only up to a constant."""
        system = self.system
        labels, loose = spectrum.pieces_of(system, system.operator())
        if len(loose) and labels.max() > 0:
            where = system.space.points[system.space.chosen[np.argmax(labels == loose[0])]]
            raise InputError(
                f"The mesh has {labels.max() + 1} disconnected pieces, and nothing holds u on the one at "
                f"{format_point(where)}. Give it a Dirichlet or Robin condition, or a positive reaction."
            )
        return len(loose) > 0

    def _coercive(self, floats: bool) -> bool:
        operator = self.system.operator()
        return spectrum.margin(self.system, operator, operator.matrix) > (-1e-6 if floats else 1e-9)

    def _zero_mean(self, solved: Any, pin: int) -> Floats:
        """Solve with the uniform source removed that makes the data balance, if that is small."""
        system, mesh = self.system, self.space.mesh
        operator, load = system.operator(), system.load().vector
        volumes = system.assemble(forms.load, f=1.0)
        if operator.symmetric:
            uniform = load.sum() / volumes.sum()
        else:
            left = [(b - operator.matrix @ solved(b))[pin] for b in (load, volumes)]
            uniform = left[0] / left[1]
        self.removed = float(uniform * volumes.sum())
        # Quadrature and polygonal boundaries upset a true balance by the square of the cell size.
        influx = system.boundary.influx(0.0)[0]
        scale = np.abs(load - influx).sum() + np.abs(influx).sum()
        if abs(self.removed) > min(0.05, 2 * mesh.n_cells ** (-2 / mesh.dim)) * scale:
            raise InputError(
                "With no Dirichlet or Robin condition and no reaction, the source and the boundary influx "
                f"must balance, but they are incompatible: {self.removed:.6g} is left over. Balance them "
                "(sources by region are integrated exactly), or fix u on a boundary."
            )
        if abs(self.removed) > 1e-4 * scale:
            self.warnings.append(f"To balance the data, a uniform source of {uniform:.3g} was taken away.")
        u = solved(load - uniform * volumes)
        return u - volumes @ u / volumes.sum()

    def step(self, until: float) -> None:
        raise InputError("A steady problem takes no steps. Leave out t_end.")

    def report(self) -> Report:
        _, flux, source = self.system.flows(self.u)
        source -= self.removed
        return self._report(
            "Steady solution by finite elements",
            boundary_flux=self.system.boundary.by_name(flux),
            source=source,
            defect=flux.sum() - source,
            **self.extras,
        )
