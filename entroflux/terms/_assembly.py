"""What our terms together add to FiPy's linear system, for one equation and one variable.

FiPy reads a term's (L, b) as L u - b, integrated over each cell.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from fipy import CellVariable, Variable
from fipy.terms.term import Term
from scipy.sparse import csr_array, diags_array

from .._core import Floats, Function, InputError, finite, number
from .._problems.boundary import ParsedPatch
from .._problems.laws import Law
from ._boundary import SharedBoundary
from ._diffusion import DiffusionOperator
from ._explicit import Steps
from ._implicit import ImplicitFlux
from ._parse import IMPLICIT, ParsedEquation, resolve_method
from ._step_data import Horizon, mean_rule, with_horizon


def assembly_of(equation: Term, var: CellVariable) -> "Assembly":
    """Return the assembly of `equation` for `var`, which is made once and kept on the equation."""
    assemblies = vars(equation).setdefault("_assemblies", {})
    if id(var) not in assemblies:
        assemblies[id(var)] = Assembly(equation, var)
    return assemblies[id(var)]


@contextlib.contextmanager
def overridden(assemblies: list["Assembly"], overrides: dict[str, Any]) -> Iterator[None]:
    """Let the order, scheme and unsafe of `entroflux.solve` stand in for those of the terms for a while.

    The entry "horizon" tells how far that run goes.
    """
    for assembly in assemblies:
        assembly.overrides = overrides
    try:
        yield
    finally:
        for assembly in assemblies:
            assembly.overrides = {}


class Clock(Variable):
    """The sum of an equation's steps.

    A step has ended when `var.old` is written to, by a solve or by `updateOld`. The clock learns of that
    as any FiPy variable that depends on `var.old` does: FiPy marks it as `stale`.
    """

    def __init__(self, var: CellVariable) -> None:
        super().__init__(0.0)
        self._requires(var.old)
        self.set(0.0)

    def set(self, t: float, dt: float = 0.0) -> None:
        """Set the time to t, and note that a step of length dt is under way."""
        self._t, self._dt = t, dt
        self.stale = 0

    def now(self) -> float:
        """Return the time at which the next solve starts."""
        return self._t + self._dt if self.stale else self._t


class Assembly:
    """The joint linear system of all our terms in one equation and one variable.

    The terms cannot be built one by one: the limiter of interior faces sees the boundary data, and the
    stability limit is that of all fluxes together. So the first of our terms brings the system of them
    all, and the others bring zero. Everything is set up anew when any datum has changed.
    """

    def __init__(self, equation: Term, var: CellVariable) -> None:
        self.var = var
        self.parsed = ParsedEquation(equation, var)
        self.clock = Clock(var)
        self.overrides: dict[str, Any] = {}
        self.flux: Steps | ImplicitFlux | None = None
        self._fipy_volumes = np.asarray(var.mesh.cellVolumes)  # not ours on uneven spherical grids
        self._volume_ratio = self._fipy_volumes / self.parsed.mesh.cell_volumes
        self._set_up_for: Any = None  # the data and the method
        self._source = np.empty(0)  # that of the explicit steps

    def method(self) -> tuple[int, str]:
        """Return the order and the scheme of the flux terms."""
        order, scheme = (self.overrides.get(name) or self.parsed.option(name) for name in ("order", "scheme"))
        if not self.parsed.transients:
            if order == 2 or (scheme and resolve_method(order, scheme)[1] not in ("godunov", IMPLICIT)):
                raise InputError(
                    f"With no TransientTerm of its variable, a flux term is {IMPLICIT}, of order 1. "
                    f"Leave order={order!r} and scheme={scheme!r} out."
                )
            scheme = IMPLICIT
        return resolve_method(order, scheme)

    def system_of(self, term: Term, dt: Any, solving: bool) -> tuple[Any, Floats]:
        """Return the sparse L, or None for zero, and the b that `term` adds to the system.

        `solving` is False if FiPy only wants a residual; then no step is under way.
        """
        parsed, n = self.parsed, self.parsed.mesh.n_cells
        ours = parsed.fluxes + parsed.diffusions
        if term is not ours[0]:
            return None, np.zeros(n)
        if parsed.transients and dt is None:
            raise InputError(
                "The equation has a TransientTerm, so it needs a step: eq.solve(var=u, dt=0.01)."
            )
        dt = number(dt, "dt", above=0) if parsed.transients else 0.0
        u = finite(np.array(self.var.numericValue), parsed.mesh.cell_centers, "variable")
        old = finite(np.array(self.var.old.numericValue), parsed.mesh.cell_centers, "variable")
        t = self.clock.now() if parsed.time is None else number(parsed.time, "time")
        self.clock.set(t)
        parsed.horizon = self.overrides.get("horizon") or Horizon(t + dt)
        self._set_up_if_changed()

        matrix, b = csr_array((n, n)), np.zeros(n)
        for diffusion, operator in zip(parsed.diffusions, self._diffusions, strict=True):
            outflow, inflow = operator.system(u, t, dt)
            factor = -float(diffusion._scale) * self._volume_ratio
            matrix, b = matrix + diags_array(factor) @ outflow, b + factor * inflow
        if parsed.fluxes and self.method()[1] == IMPLICIT:
            matrix, b = self._add_implicit_flux(matrix, b, u, old, t, dt, solving)
        elif parsed.fluxes:
            b = b + self._explicit_flux(old, t, dt)

        if solving:
            self._warn_if_time_restarts(t, dt)
            self.clock.set(t, dt)
        occurrences = sum(other is term for other in ours)  # FiPy asks once for each
        return matrix / occurrences if matrix.nnz else None, b / occurrences

    def data(self) -> tuple[list[Function], list[ParsedPatch]]:
        """Return the user's functions within the domain, and the boundary patches, of all our terms."""
        parsed = self.parsed
        if not (parsed.fluxes or parsed.diffusions):
            return [], []
        boundary = SharedBoundary(parsed)
        u = finite(np.array(self.var.numericValue), parsed.mesh.cell_centers, "variable")
        functions = [*parsed.law(u, boundary.for_flux()).parsed.functions()]
        for term in parsed.diffusions:
            functions += DiffusionOperator(boundary, term.coeff).functions()
        return functions, [
            ParsedPatch(p, parsed.mesh) for p in boundary.from_terms + boundary.from_constraints
        ]

    def sample_times(self, t: float, dt: float) -> Floats:
        """Return the times at which the last step, of length dt from t, may have taken its boundary data."""
        laws = [self.flux.problem] if self.flux else [diffusion.law for diffusion in self._diffusions]
        rule = mean_rule(laws[0], t, dt) if laws else None
        return t + dt * np.array([0.5, 1.0, *((*rule.fractions, 1 - 1e-7) if rule else ())])

    def _flux_law(self, u: Floats, **data: Any) -> Law:
        """Return the law of the flux terms, which starts from the state u."""
        law = self.parsed.law(u, self._boundary.for_flux(), **data)
        return with_horizon(law, self.parsed.horizon, self.flux.problem if self.flux else None)

    def _set_up_if_changed(self) -> None:
        """Drop the flux, and rebuild the boundary and the diffusion, if the data or the method are new."""
        present = self.parsed.snapshot(), self.method(), self.parsed.horizon.events
        if present != self._set_up_for:
            self._set_up_for = self.flux = None  # so that a set-up that fails is tried again
            self._boundary = SharedBoundary(self.parsed)
            self._diffusions = [DiffusionOperator(self._boundary, t.coeff) for t in self.parsed.diffusions]
            self._set_up_for = present

    def _explicit_flux(self, old: Floats, t: float, dt: float) -> Floats:
        """Return the b of the flux terms, from one explicit step of the state `old`.

        The step is taken with FiPy's sources, which the predictor needs. FiPy adds those itself, so they
        are taken off again.
        """
        parsed = self.parsed
        capacity, source = parsed.positive_capacity(), parsed.source(old, dt)
        if not isinstance(self.flux, Steps) or not np.array_equal(source, self._source):
            law = self._flux_law(old, source=source, capacity=capacity)
            self.flux = Steps(law, *self.method(), parsed.horizon.t_end if parsed.horizon.events else 1.0)
            self._source = source
        self.flux.unsafe = bool(self.overrides.get("unsafe"))
        return parsed.sign() * self._fipy_volumes * (capacity * self.flux.change(old, t, dt) / dt - source)

    def _add_implicit_flux(
        self, matrix: Any, b: Floats, u: Floats, old: Floats, t: float, dt: float, solving: bool
    ) -> tuple[Any, Floats]:
        """Return the diffusion's `matrix` and b, with the tangent of the flux added.

        The tangent is taken at the root of the whole equation if that is being solved, and else at u.
        """
        parsed = self.parsed
        if not isinstance(self.flux, ImplicitFlux):
            capacity = np.abs(parsed.capacity())
            law = self._flux_law(u, capacity=capacity if capacity.all() else 1.0)
            self.flux = ImplicitFlux(law, parsed.horizon)
        factor = parsed.sign() * self._volume_ratio  # from the law's rows to FiPy's
        if solving and (fipy_system := parsed.fipy_system(dt or None)):
            fipy_matrix, fipy_b = fipy_system
            whole_matrix = diags_array(1 / factor) @ (matrix + fipy_matrix)
            u = self.flux.root(old if dt else u, t, dt, whole_matrix, (b + fipy_b) / factor)
        jacobian, outflow = self.flux.linearise(u, t, dt)
        return matrix + diags_array(factor) @ jacobian, b + factor * (jacobian @ u - outflow)

    def _warn_if_time_restarts(self, t: float, dt: float) -> None:
        """Warn if an equation with data in t seems to be built anew at each step, so that t never moves.

        While an equation has taken only its first step, the variable carries that equation's clock. A
        first step that finds another clock there gives the warning.
        """
        flux = self.flux
        flux_varies = flux is not None and (flux.boundary.varies or "t" in flux.problem.parsed.flux_needs)
        if self.parsed.time is None and dt and (flux_varies or any(d.varies for d in self._diffusions)):
            last_clock = vars(self.var).pop("_first_step_clock", self.clock)
            if t == 0:
                self.var._first_step_clock = self.clock
            if t == 0 and last_clock is not self.clock:
                warnings.warn(
                    "This equation's data depend on t, which starts again at 0 though another has just begun "
                    "on the same variable. Build the equation once, or give GodunovTerm time=Variable(...).",
                    stacklevel=2,
                )
