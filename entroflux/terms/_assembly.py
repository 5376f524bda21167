"""What our terms together add to the linear system of one equation and one variable."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from fipy import CellVariable, Variable
from fipy.terms.term import Term
from scipy.sparse import csr_array, diags_array

from .._core.errors import InputError, number
from .._core.functions import finite
from .._core.types import Floats
from .._problems.laws import Law
from ._boundary import Conditions
from ._diffusion import Spreading
from ._explicit import Steps
from ._implicit import Linearisation
from ._law import IMPLICIT, Reading, method
from ._watch import Snapshot


def assembly_of(equation: Term, var: CellVariable) -> "Assembly":
    """The assembly that is kept with `equation`."""
    kept = vars(equation).setdefault("_assemblies", {})
    if id(var) not in kept:
        kept[id(var)] = Assembly(equation, var)
    return kept[id(var)]


class Clock(Variable):
    """Adds up an equation's steps. One has ended when `var.old` is written to, by a solve or `updateOld`."""

    def __init__(self, var: CellVariable) -> None:
        super().__init__(0.0)
        self._requires(var.old)
        self.set(0.0)

    def set(self, t: float, dt: float = 0.0) -> None:
        """A step of dt from t is under way."""
        self._t, self._dt, self.stale = t, dt, 0

    def now(self) -> float:
        return self._t + self._dt * bool(self.stale)


class Assembly:
    """The limiter of interior faces sees the boundary data, and the stability limit is that of all
    terms together. So the first of our terms brings the part of them all, and the others bring zero.

    Everything is set up anew when any datum has changed.
    """

    def __init__(self, equation: Term, var: CellVariable) -> None:
        self.var, self.reading, self.clock = var, Reading(equation, var), Clock(var)
        self.overrides: dict[str, Any] = {}  # order, scheme and unsafe, from `entroflux.solve`
        self.flux: Steps | Linearisation | None = None
        self._ours = self.reading.fluxes + self.reading.diffusions
        # FiPy's volumes differ from ours on uneven spherical grids.
        self._volumes = np.asarray(var.mesh.cellVolumes)
        self._ratio = self._volumes / self.reading.mesh.cell_volumes
        self._seen: tuple[Snapshot, tuple[int, str]] | None = None
        self._source = np.empty(0)

    @contextlib.contextmanager
    def overridden(self, overrides: dict[str, Any]) -> Iterator[None]:
        self.overrides = overrides
        try:
            yield
        finally:
            self.overrides = {}

    def method(self) -> tuple[int, str]:
        """The order and the scheme of the flux terms."""
        order, scheme = (
            self.overrides.get(name) or self.reading.option(name) for name in ("order", "scheme")
        )
        if not self.reading.transients:
            if order == 2 or (scheme and method(order, scheme)[1] not in ("godunov", IMPLICIT)):
                raise InputError(
                    f"With no TransientTerm of its variable, a flux term is {IMPLICIT}, of order 1. "
                    f"Leave order={order!r} and scheme={scheme!r} out."
                )
            scheme = IMPLICIT
        return method(order, scheme)

    def part_of(self, term: Term, dt: Any, solving: bool) -> tuple[Any, Floats]:
        """The sparse L, or None, and b of `term`."""
        reading, n = self.reading, self.reading.mesh.n_cells
        if term is not self._ours[0]:
            return None, np.zeros(n)
        if reading.transients and dt is None:
            raise InputError(
                "The equation has a TransientTerm, so it needs a step: eq.solve(var=u, dt=0.01)."
            )
        dt = number(dt, "dt", above=0) if reading.transients else 0.0
        u, old = (
            finite(np.array(v.numericValue), reading.mesh.cell_centers, "variable")
            for v in (self.var, self.var.old)
        )
        t = self.clock.now() if reading.time is None else number(reading.time, "time")
        self.clock.set(t)
        self._refresh()

        matrix, b = csr_array((n, n)), np.zeros(n)
        for diffusion, spreading in zip(reading.diffusions, self._spreadings, strict=True):
            part = spreading.system(u, t + dt)
            factor = -float(diffusion._scale) * self._ratio
            matrix, b = matrix + diags_array(factor) @ part[0], b + factor * part[1]
        if reading.fluxes and self.method()[1] == IMPLICIT:
            jacobian, rest = self._implicit(u, old, t, dt, matrix, b, solving)
            matrix, b = matrix + jacobian, b + rest
        elif reading.fluxes:
            b = b + self._explicit(old, t, dt)

        if solving:
            self._check_clock(t, dt)
            self.clock.set(t, dt)
        copies = sum(other is term for other in self._ours)
        return matrix / copies if matrix.nnz else None, b / copies

    def _refresh(self) -> None:
        seen = self.reading.snapshot(), self.method()
        if seen != self._seen:
            self._seen, self.flux = None, None
            self._conditions = Conditions(self.reading)
            self._spreadings = [
                Spreading(self.reading, self._conditions, t.coeff) for t in self.reading.diffusions
            ]
            self._seen = seen

    def _law(self, u: Floats, **data: Any) -> Law:
        """The law of the flux terms."""
        return self.reading.law(u, self._conditions.for_flux(), **data)

    def _explicit(self, old: Floats, t: float, dt: float) -> Floats:
        """The step is taken with FiPy's sources, which the predictor needs, and they are then taken off."""
        reading = self.reading
        capacity, source = reading.positive_capacity(), reading.source(old, dt)
        if not isinstance(self.flux, Steps) or not np.array_equal(source, self._source):
            self.flux = Steps(self._law(old, source=source, capacity=capacity), *self.method())
            self._source = source
        self.flux.unsafe = bool(self.overrides.get("unsafe"))
        return reading.sign() * self._volumes * (capacity * self.flux.change(old, t, dt) / dt - source)

    def _implicit(
        self, u: Floats, old: Floats, t: float, dt: float, matrix: Any, b: Floats, solving: bool
    ) -> tuple[Any, Floats]:
        """Newton's tangent. `matrix` and `b` are the diffusion's part."""
        if not isinstance(self.flux, Linearisation):
            capacity = np.abs(self.reading.capacity())
            self.flux = Linearisation(self._law(u, capacity=capacity if capacity.all() else 1.0))
        factor = self.reading.sign() * self._ratio
        others = self.reading.others(dt or None) if solving else None
        if others is not None:
            scale = diags_array(1 / factor)
            u = self.flux.root(
                old if dt else u, t, dt, scale @ (matrix + others[0]), (b + others[1]) / factor
            )
        jacobian, residual = self.flux.at(u, t, dt)
        return diags_array(factor) @ jacobian, factor * (jacobian @ u - residual)

    def _check_clock(self, t: float, dt: float) -> None:
        """Warn if the equation seems to be built anew at each step, so that its t never moves."""
        flux = self.flux
        timed = flux is not None and (flux.boundary.varies or "t" in flux.problem.parsed.flux_needs)
        if self.reading.time is None and dt and (timed or any(s.varies for s in self._spreadings)):
            if t == 0 and vars(self.var).get("_only_first_step_by", self.clock) is not self.clock:
                warnings.warn(
                    "This equation's data depend on t, which starts again at 0 though another has just begun "
                    "on the same variable. Build the equation once, or give GodunovTerm time=Variable(...).",
                    stacklevel=2,
                )
            vars(self.var).pop("_only_first_step_by", None)
            if t == 0:
                self.var._only_first_step_by = self.clock
