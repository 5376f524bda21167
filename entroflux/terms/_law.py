"""What a FiPy equation says about one variable, as a conservation law."""

import enum
from typing import Any

import numpy as np
from fipy import CellVariable, ImplicitSourceTerm, TransientTerm, Variable
from fipy.matrices.scipyMatrix import _ScipyMeshMatrix
from fipy.terms.abstractDiffusionTerm import _AbstractDiffusionTerm
from fipy.terms.explicitSourceTerm import _ExplicitSourceTerm
from fipy.terms.term import Term
from scipy.sparse import csr_array

from .._core.errors import InputError, unknown_name
from .._core.types import Floats
from .._problems.boundary import Patch
from .._problems.laws import ConservationLaw, ParsedLaw
from .._problems.problem import Problem
from .._problems.velocity import Velocity
from .._volumes.scalar.catalogue import CATALOGUE
from ._data import Translator, constraints, plain
from ._fipy import leaves, without_matrix
from ._fluxes import Flows, gather, join
from ._watch import Snapshot

IMPLICIT = "implicit-godunov"


class Role(enum.Enum):
    INTERIOR, EXTERIOR, DIFFUSION = range(3)


def method(order: Any, scheme: Any) -> tuple[int, str]:
    """The order and the scheme's proper name. The order is 2, or 1 if a scheme is named."""
    name = next((row.name for row in CATALOGUE if (scheme or "godunov") in row.names), None)
    if name is None:
        raise unknown_name("scheme for FiPy terms:", scheme, [row.name for row in CATALOGUE])
    order = (1 if scheme else 2) if order is None else order
    if isinstance(order, bool) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if order == 2 and name in ("lax-friedrichs", IMPLICIT):
        raise InputError(f"As a FiPy term, {name} is of order 1 only. Leave order=2 out.")
    return int(order), name


def check_variable(var: Any) -> None:
    if not isinstance(var, CellVariable):
        raise InputError(f"var must be a FiPy CellVariable, not {var!r:.80}.")
    if var.rank:
        raise InputError(
            f"The variable has shape {var.shape}, but one number for each cell is needed. "
            "Give each component its own variable, and couple their equations with &."
        )
    if var.dtype.kind != "f":
        raise InputError(
            f"The variable holds values of type {var.dtype}, so FiPy would round every result. "
            "Make it with a float: CellVariable(mesh, value=0.0)."
        )


def check_time(time: Any) -> None:
    if time is not None and not (isinstance(time, Variable) and time.shape == ()):
        raise InputError(f"time must be a scalar FiPy Variable, such as Variable(0.0), not {time!r:.80}.")


class FiPyEquation(ConservationLaw):
    """A law whose boundary has been shared out already, and whose velocity may be `Flows`."""

    def __init__(
        self, mesh: Any, flux: Any, initial: Floats, found: list[Patch], velocity: Any, **data: Any
    ) -> None:
        Problem.__init__(self, mesh)
        if velocity is not None and not isinstance(velocity, Flows):
            velocity = Velocity(velocity, self.mesh)
        self.parsed = ParsedLaw(self.mesh, flux, velocity, initial, found, **data)


class Reading:
    """The terms of a sum, sorted by what they do to `var`."""

    def __init__(self, equation: Term, var: CellVariable) -> None:
        self.equation, self.var, self.translator = equation, var, Translator(var.mesh)
        self.mesh = self.translator.mesh
        every = list(leaves(equation))
        self.sources = [term for term in every if type(term) in (_ExplicitSourceTerm, ImplicitSourceTerm)]
        self.own = [term for term in every if term.var is None or term.var is var]
        self.transients = [term for term in self.own if isinstance(term, TransientTerm)]
        self.interior, self.exterior, self.diffusions = (
            [term for term in self.own if getattr(term, "_role", None) is role] for role in Role
        )
        self.fluxes = self.interior + self.exterior
        known = set(map(id, self.transients + self.fluxes + self.diffusions))
        self.foreign = [t for t in every if id(t) not in known and type(t) is not _ExplicitSourceTerm]
        self.on_faces = [t for t in self.foreign if type(t) is not ImplicitSourceTerm]
        self.time = self.option("_time")

    def option(self, name: str) -> Any:
        """What the flux terms say, which they must agree on."""
        given = [getattr(term, name) for term in self.fluxes if getattr(term, name) is not None]
        if any(v is not given[0] and (name == "_time" or v != given[0]) for v in given):
            raise InputError(
                f"The flux terms of one equation are stepped together, but their {name.strip('_')}= differ: "
                f"{given!r:.80}. Give it to only one of them."
            )
        return given[0] if given else None

    def snapshot(self) -> Snapshot:
        """All the data of `law`."""
        ours = [
            [getattr(term, name, None) for name in ("_scale", "coeff", "flux", "velocity", "boundary")]
            for term in self.fluxes + self.diffusions
        ]
        return Snapshot(
            [ours, [term.coeff for term in self.transients + self.sources], constraints(self.var)]
        )

    def capacity(self) -> Floats:
        """The factor of u_t, with its sign."""
        return sum((self._cellwise(term.coeff) for term in self.transients), np.zeros(self.mesh.n_cells))

    def sign(self) -> float:
        """-1 if the equation stands with its signs turned, which decides where upwind is."""
        if self.transients and (capacity := self.capacity()).any():
            return float(np.sign(capacity[np.abs(capacity).argmax()]))
        theirs = [t for t in self.own if isinstance(t, _AbstractDiffusionTerm) and t.order == 2]
        spread = sum(np.sum(plain(t.nthCoeff)) for t in theirs) + sum(
            float(t._scale) for t in self.diffusions
        )
        return float(np.sign(-spread) or (np.sign(float(self.fluxes[0]._scale)) if self.fluxes else 0) or 1.0)

    def source(self, u: Floats, dt: float = 0.0) -> Floats:
        """What FiPy's sources give to the state u in unit time, over a backward Euler step of dt."""
        sign, total, damping = self.sign(), np.zeros(len(u)), np.zeros(len(u))
        for term in self.sources:
            coeff = sign * self._cellwise(term.coeff)
            if type(term) is _ExplicitSourceTerm:
                total -= coeff
            elif term.var is None or term.var is self.var:
                total, damping = total - coeff * u, damping + np.maximum(coeff, 0)
            else:
                total -= coeff * plain(term.var)
        return total / (1 + dt * damping / np.abs(self.capacity())) if dt and damping.any() else total

    def _cellwise(self, coeff: Any) -> Floats:
        values = np.asarray(plain(coeff), float)
        if values.shape not in ((), (1,), (self.mesh.n_cells,)):
            raise InputError(
                f"A coefficient has shape {values.shape}, but there are {self.mesh.n_cells} cells."
            )
        return np.broadcast_to(values, self.mesh.n_cells)

    def law(self, u: Floats, found: list[Patch], flows: bool = True, **data: Any) -> FiPyEquation:
        """The law from the state u, with the flux of the terms if it `flows`."""
        flux, velocity = (lambda u: u), (0.0,) * self.mesh.dim
        if self.fluxes and flows:
            flux, velocity = join(gather(self.interior, self.exterior, self.sign()), self.translator)
        data = {k: v[0] if isinstance(v, np.ndarray) and (v == v[0]).all() else v for k, v in data.items()}
        try:
            return FiPyEquation(self.mesh, flux, u, found, velocity, **data)
        except InputError as error:
            fields = [v for v in Snapshot([t.flux for t in self.fluxes]).variables if hasattr(v, "mesh")]
            if fields and "flux" in str(error):
                raise InputError(
                    f"The flux refers to a FiPy variable of shape {fields[0].shape}, but must work entry by "
                    f"entry. Give a field as velocity=, or name x, y and z as arguments. ({error})"
                ) from error
            raise

    def others(self, dt: float | None) -> tuple[Any, Floats] | None:
        """(L, b) of FiPy's own terms, with other variables held; None if that is no equation for `var`."""
        var, equation, n = self.var, self.equation, self.mesh.n_cells
        crossed = any(hasattr(t, "_role") and not (t.var is None or t.var is var) for t in leaves(equation))
        if crossed or not (self.transients or len(equation._vars) == 1):
            return None
        context = {
            "transientGeomCoeff": equation._getTransientGeomCoeff(var),
            "diffusionGeomCoeff": equation._getDiffusionGeomCoeff(var),
        }
        matrix, b = csr_array((n, n)), np.zeros(n)
        for term in leaves(equation):
            if not hasattr(term, "_role"):
                twin = without_matrix(term)
                _, L, rest = twin._buildAndAddMatrices(
                    var, _ScipyMeshMatrix, dt=dt, buildExplicitIfOther=True, **context
                )
                matrix, b = matrix + csr_array(L.matrix), b + np.asarray(rest)
        return matrix, b

    def positive_capacity(self) -> Floats:
        """The factor of u_t once the signs are turned."""
        capacity = self.sign() * self.capacity()
        if not (capacity > 0).all():
            raise InputError(
                f"The TransientTerm's coefficient goes from {self.capacity().min():.6g} to "
                f"{self.capacity().max():.6g}. Explicit steps need it to keep one sign; "
                f'otherwise use scheme="{IMPLICIT}".'
            )
        return capacity
