"""A FiPy equation, read as a conservation law for one of its variables.

FiPy moves every term to the left side. Multiplied by `sign()`, the equation is

    capacity u_t + div f(u) = div(k grad u) + source + FiPy's other terms.
"""

from typing import Any

import numpy as np
from fipy import CellVariable, ImplicitSourceTerm, TransientTerm, Variable
from fipy.matrices.scipyMatrix import _ScipyMeshMatrix
from fipy.terms.abstractDiffusionTerm import _AbstractDiffusionTerm
from fipy.terms.explicitSourceTerm import _ExplicitSourceTerm
from fipy.terms.term import Term
from fipy.variables.meshVariable import MeshVariable
from scipy.sparse import csr_array

from .._core import DataError, Floats, InputError, unknown_name
from .._problems.boundary import Patch
from .._problems.laws import ConservationLaw, Law, ParsedLaw
from .._problems.mesh_functions import IndexedFlux
from .._problems.velocity import Velocity
from .._volumes.scalar.catalogue import CATALOGUE
from ._change_detection import DataSnapshot
from ._fipy_internals import EntrofluxTerm, Role, acts_on, private_clone, single_terms
from ._flux_sum import ROUND_OFF, collect_fluxes, sum_fluxes
from ._step_data import Horizon
from ._translate import Translator, as_arrays, face_constraints

IMPLICIT = "implicit-godunov"


def resolve_method(order: Any, scheme: Any) -> tuple[int, str]:
    """Return the order and the scheme's proper name. The default order is 2, or 1 if a scheme is named."""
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
    """Refuse anything but a `CellVariable` with one float for each cell."""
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
    """Refuse a `time=` that is neither None nor a scalar FiPy variable."""
    if time is not None and not (isinstance(time, Variable) and time.shape == ()):
        raise InputError(f"time must be a scalar FiPy Variable, such as Variable(0.0), not {time!r:.80}.")


class FiPyEquation(ConservationLaw):
    """The law that FiPy terms state. It takes the schemes of a `ConservationLaw`, but not its arguments.

    Those could express neither a boundary by masks nor weights by face, so it is given `parsed` data.
    """

    def __init__(self, parsed: ParsedLaw) -> None:
        Law.__init__(self, parsed.mesh)
        self.parsed = parsed


class ParsedEquation:
    """The terms of one FiPy equation, sorted by what they do to the variable `var`.

    Attributes
    ----------
    terms : all single terms, from left to right.
    transients : the `TransientTerm`s in `var`.
    fluxes : our flux terms in `var`; the interior ones come first, then the `boundary_fluxes`.
    diffusions : the `ConsistentDiffusionTerm`s in `var`.
    sources : FiPy's explicit and implicit sources, in any variable.
    foreign : the terms that a `ConservationLaw` cannot state: all but the above, and implicit sources.
    time : the FiPy variable that holds t, if a flux term has one.
    horizon : how far the data are followed in time.
    """

    def __init__(self, equation: Term, var: CellVariable) -> None:
        self.equation, self.var = equation, var
        self.translator = Translator(var.mesh)
        self.mesh = self.translator.mesh
        self.terms = single_terms(equation)
        self.sources = [t for t in self.terms if type(t) in (_ExplicitSourceTerm, ImplicitSourceTerm)]
        self.transients = self._terms_in_var(TransientTerm)
        ours = self._terms_in_var(EntrofluxTerm)
        self.boundary_fluxes = [t for t in ours if t._role is Role.BOUNDARY_FLUX]
        self.fluxes = [t for t in ours if t._role is Role.INTERIOR_FLUX] + self.boundary_fluxes
        self.diffusions = [t for t in ours if t._role is Role.DIFFUSION]
        known = set(map(id, self.transients + ours))  # by id, since == between terms makes an equation
        self.foreign = [t for t in self.terms if id(t) not in known and type(t) is not _ExplicitSourceTerm]
        self.time = self.option("time")
        self.horizon = Horizon()

    def _terms_in_var(self, kind: type) -> list[Any]:
        """Return the terms of the class `kind` that act on the variable."""
        return [term for term in self.terms if isinstance(term, kind) and acts_on(term, self.var)]

    def option(self, name: str) -> Any:
        """Return the flux terms' "order", "scheme" or "time", on which they must agree; None if not given."""
        given = [value for term in self.fluxes if (value := term._option(name)) is not None]
        if any(v is not given[0] and (isinstance(v, Variable) or v != given[0]) for v in given):
            raise InputError(
                f"The flux terms of one equation are stepped together, but their {name}= differ: "
                f"{given!r:.80}. Give it to only one of them."
            )
        return given[0] if given else None

    def snapshot(self) -> DataSnapshot:
        """Return the present values of all the data that the law is made from."""
        data = [(term._scale, term.flux, term.velocity) for term in self.fluxes]
        data += [(term._scale, term.coeff, term.boundary) for term in self.boundary_fluxes + self.diffusions]
        coefficients = [term.coeff for term in self.transients + self.sources]
        return DataSnapshot([data, coefficients, face_constraints(self.var)])

    def capacity(self) -> Floats:
        """Return the factor of u_t in each cell, with the sign that it has in the equation."""
        return sum((self._by_cell(term.coeff) for term in self.transients), np.zeros(self.mesh.n_cells))

    def positive_capacity(self) -> Floats:
        """Return the factor of u_t times `sign()`, and refuse one that is not positive in all cells."""
        capacity = self.sign() * self.capacity()
        if not (capacity > 0).all():
            raise InputError(
                f"The TransientTerm's coefficient goes from {self.capacity().min():.6g} to "
                f"{self.capacity().max():.6g}. Explicit steps need it to keep one sign; "
                f'otherwise use scheme="{IMPLICIT}".'
            )
        return capacity

    def sign(self) -> float:
        """Return -1 if the equation is written with all signs turned, else 1. It decides where upwind is.

        The sign is that of u_t; failing that, of -div(k grad u); failing that, of the first flux term.
        """
        if self.transients and (capacity := self.capacity()).any():
            return float(np.sign(capacity[np.abs(capacity).argmax()]))
        fipy_diffusions = [t for t in self._terms_in_var(_AbstractDiffusionTerm) if t.order == 2]
        diffusion = sum(np.sum(as_arrays(term.nthCoeff)) for term in fipy_diffusions)
        diffusion += sum(float(term._scale) for term in self.diffusions)
        first_flux = float(self.fluxes[0]._scale) if self.fluxes else 0.0
        return float(np.sign(-diffusion or first_flux or 1.0))

    def source(self, u: Floats, dt: float = 0.0) -> Floats:
        """Return the source that FiPy's source terms give at the state u, by cell.

        With `dt`, return its mean over a backward Euler step, which stays bounded under stiff decay.
        """
        sign = self.sign()
        total, decay = np.zeros((2, len(u)))
        for term in self.sources:
            coeff = sign * self._by_cell(term.coeff)
            if type(term) is _ExplicitSourceTerm:
                total -= coeff
            elif acts_on(term, self.var):
                total -= coeff * u
                decay += np.maximum(coeff, 0)
            else:
                total -= coeff * as_arrays(term.var)
        return total / (1 + dt * decay / np.abs(self.capacity())) if dt and decay.any() else total

    def _by_cell(self, coeff: Any) -> Floats:
        """Return the coefficient of one of FiPy's terms as one number for each cell."""
        values, n = np.asarray(as_arrays(coeff), float), self.mesh.n_cells
        if values.shape not in ((), (1,), (n,)):
            raise InputError(f"A coefficient has shape {values.shape}, but there are {n} cells.")
        return np.broadcast_to(values, n)

    def law(self, u: Floats, boundary: list[Patch], with_flux: bool = True, **data: Any) -> Law:
        """Return the law that starts from the state u. `data` are its source, capacity and diffusion."""
        if self.fluxes and with_flux:
            flux, velocity = sum_fluxes(collect_fluxes(self.fluxes, self.sign()), self.translator)
        else:
            flux, velocity = (lambda u: u), Velocity((0.0,) * self.mesh.dim, self.mesh)
        data = {name: _number_if_uniform(value) for name, value in data.items()}
        try:
            parsed = ParsedLaw(self.mesh, flux, velocity, u, boundary, **data)
        except DataError as error:
            if error.datum.startswith("flux"):  # a flux by region is named "flux in ..."
                self._refuse_fields_in_flux(f" ({error})")
            raise
        if isinstance(parsed.flux, IndexedFlux):
            self._refuse_fields_in_flux()
            if parsed.flux.place.kind == "face" and (np.diff(self.translator.fipy_ids) != 1).any():
                raise InputError(
                    "The flux holds an array by face, but FiPy numbers this mesh's faces in its own way. "
                    "Give that array as velocity=, in a FaceVariable of rank 1."
                )
        return FiPyEquation(parsed)

    def _refuse_fields_in_flux(self, detail: str = "") -> None:
        """Refuse a flux that refers to a FiPy variable on cells or faces."""
        for variable in DataSnapshot([term.flux for term in self.fluxes]).variables:
            if isinstance(variable, MeshVariable):
                raise InputError(
                    f"The flux refers to a FiPy variable of shape {variable.shape}, but must work entry by "
                    f"entry. Give a field as velocity=, or name x, y and z as arguments.{detail}"
                )

    def fipy_system(self, dt: float | None) -> tuple[Any, Floats] | None:
        """Return (L, b) of FiPy's own terms, with the other variables held at their values.

        Return None if that and our terms in `var` do not make up an equation for `var`.
        """
        var, equation, n = self.var, self.equation, self.mesh.n_cells
        ours_in_others = any(isinstance(t, EntrofluxTerm) and not acts_on(t, var) for t in self.terms)
        if ours_in_others or not (self.transients or len(equation._vars) == 1):
            return None
        options = {"dt": dt, "buildExplicitIfOther": True}
        options["transientGeomCoeff"] = equation._getTransientGeomCoeff(var)
        options["diffusionGeomCoeff"] = equation._getDiffusionGeomCoeff(var)
        matrix, b = csr_array((n, n)), np.zeros(n)
        for term in self.terms:
            if not isinstance(term, EntrofluxTerm):
                _, L, right_side = private_clone(term)._buildAndAddMatrices(var, _ScipyMeshMatrix, **options)
                matrix, b = matrix + csr_array(L.matrix), b + np.asarray(right_side)
        return matrix, b


def _number_if_uniform(value: Any) -> Any:
    """Return an array that is uniform but for round-off as a number, for which the methods are faster."""
    uniform = isinstance(value, np.ndarray) and np.allclose(value, value.flat[0], rtol=ROUND_OFF, atol=0)
    return value.flat[0] if uniform else value
