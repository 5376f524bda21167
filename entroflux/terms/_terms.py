"""The terms that users write. They hold their arguments; `Assembly` does the work of all in one equation."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from fipy import CellVariable, DiffusionTerm, Variable
from fipy.variables.meshVariable import MeshVariable

from .._core import InputError, number
from ._assembly import assembly_of
from ._diffusion import as_fipy_coefficient
from ._fipy_internals import DirectSolver, EntrofluxTerm, Role, acts_on, enclosing_equation, tighten_tolerance
from ._parse import check_time, check_variable, resolve_method


class _Term(EntrofluxTerm):
    """The arithmetic of our terms, and the methods that FiPy calls on them.

    FiPy's own arithmetic rebuilds a term from `coeff` and `var` alone, and would drop the other arguments.
    """

    def __init__(self, var: CellVariable | None, coeff: Any = 1.0) -> None:
        if not isinstance(var, CellVariable | None):
            raise InputError(f"var must be a FiPy CellVariable, not {var!r:.80}.")
        super().__init__(coeff=coeff, var=var)
        self._scale = 1.0

    def copy(self) -> Self:
        """Return a term with the same arguments and factor, and with nothing kept from earlier solves."""
        clone = copy.copy(self)
        clone.__dict__.pop("_assemblies", None)
        return clone

    def __mul__(self, factor: Any) -> Self:
        if np.shape(factor):
            raise InputError(
                f"A term can be multiplied by a number or a scalar Variable, not by values of shape "
                f"{np.shape(factor)}. Put them in velocity= or in the TransientTerm's coefficient."
            )
        factor = factor if isinstance(factor, Variable) else number(factor, "A term's factor")
        product = self.copy()
        product._scale = self._scale * factor
        return product

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __repr__(self) -> str:
        scale = "" if isinstance(self._scale, float) and self._scale == 1 else f"{self._scale!r} * "
        return f"{scale}{type(self).__name__}({'' if self.var is None else f'var={self.var!r}'})"

    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> DirectSolver:
        return DirectSolver(*args, **kwargs)

    def _checkVar(self, var: Any) -> None:
        check_variable(var if self.var is None else self.var)

    def _buildMatrix(
        self, var: CellVariable, SparseMatrix: Any, boundaryConditions: Any = (), dt: Any = None, **_: Any
    ) -> tuple[CellVariable, Any, Any]:
        """Return (var, L, b), where L u - b is the term integrated over each cell."""
        if len(boundaryConditions):
            raise InputError(
                f"{type(self).__name__} does not take boundaryConditions={boundaryConditions!r:.80}. "
                "Use var.constrain(value, where), or BoundaryEntropyTerm."
            )
        equation, solver = enclosing_equation(self)
        tighten_tolerance(solver)
        matrix, b = assembly_of(equation, var).system_of(self, dt, solving=solver is not None)
        L = SparseMatrix(mesh=var.mesh)
        if matrix is not None:
            entries = matrix.tocoo()
            L.addAt(entries.data, entries.row, entries.col)
        return var, L, b


class _FluxTerm(_Term):
    """The arguments that the two flux terms share."""

    def __init__(
        self,
        flux: Any,
        var: CellVariable | None = None,
        *,
        velocity: Any = None,
        order: int | None = None,
        scheme: str | None = None,
        time: Variable | None = None,
    ) -> None:
        super().__init__(var)
        entries = list(flux.values()) if isinstance(flux, Mapping) else flux  # by region or by component
        entries = entries if isinstance(entries, tuple | list) else [flux]
        if isinstance(flux, Variable) or not all(callable(f) or isinstance(f, tuple) for f in entries):
            raise InputError(
                f"The flux must be a function of u, such as lambda u: u**2 / 2, not {flux!r:.80}."
            )
        check_time(time)
        resolve_method(order, scheme)
        self.flux, self.velocity, self.order, self.scheme, self._time = flux, velocity, order, scheme, time

    def _option(self, name: str) -> Any:
        """Return one of the arguments that all flux terms of an equation must agree on."""
        return {"order": self.order, "scheme": self.scheme, "time": self._time}[name]


class GodunovTerm(_FluxTerm):
    """State div flux(u, x, t) over the interior faces, with the entropy solution's flux through each.

    Nothing crosses an exterior face unless there is a `BoundaryEntropyTerm` or the face is constrained.

    Parameters
    ----------
    flux
        As for `ConservationLaw`. It may refer to scalar FiPy variables, and follows their changes.
    var
        The variable, as for any FiPy term.
    velocity
        If given, `flux` is a scalar g(u), and the flux is velocity times g. It is anything that
        `Transport` takes, or a FiPy variable of rank 1 on faces or cells.
    order
        1 or 2. The default is 2, or 1 if a scheme is named.
    scheme
        "godunov", "engquist-osher", "rusanov" or "lax-friedrichs", which are explicit and read
        `var.old`; or "implicit-godunov", which is also the choice without a `TransientTerm`.
    time
        A FiPy variable that holds t at the start of each step. By default the equation adds up its steps.

    Examples
    --------
    At Courant number 1, a step of linear transport moves the values on by one cell.

    >>> from fipy import CellVariable, PeriodicGrid1D, TransientTerm
    >>> from entroflux.terms import GodunovTerm
    >>> u = CellVariable(mesh=PeriodicGrid1D(nx=4), value=[2.0, 1.0, 1.0, 1.0])
    >>> (TransientTerm() + GodunovTerm(lambda u: u, order=1)).solve(var=u, dt=1.0)
    >>> u.value.round(6).tolist()
    [1.0, 2.0, 1.0, 1.0]
    """

    _role = Role.INTERIOR_FLUX


class BoundaryEntropyTerm(_FluxTerm):
    """State div flux(u, x, t) over the exterior faces, where a boundary value acts only if waves enter.

    That is the condition of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1-2).

    Parameters
    ----------
    flux
        The flux of the equation's `GodunovTerm`.
    boundary
        As for `ConservationLaw`, or a pair (face mask, value), or a list of pairs, of which the later
        wins. Values may be FiPy variables. Faces that it leaves out take the variable's constraints, or
        else are `Open`.
    var
        The variable, as for any FiPy term.
    velocity, order, scheme, time
        As for `GodunovTerm`. They need be given to that term only.

    Examples
    --------
    The value on the left enters. The one on the right, where waves leave, does nothing.

    >>> from fipy import CellVariable, Grid1D, TransientTerm
    >>> from entroflux.terms import BoundaryEntropyTerm, GodunovTerm
    >>> u = CellVariable(mesh=Grid1D(nx=3), value=1.0)
    >>> flux = lambda u: u
    >>> ends = BoundaryEntropyTerm(flux, {"left": 2, "right": 5})
    >>> (TransientTerm() + GodunovTerm(flux, order=1) + ends).solve(var=u, dt=1.0)
    >>> u.value.round(6).tolist()
    [2.0, 1.0, 1.0]
    """

    _role = Role.BOUNDARY_FLUX

    def __init__(
        self,
        flux: Any,
        boundary: Any = None,
        var: CellVariable | None = None,
        *,
        velocity: Any = None,
        order: int | None = None,
        scheme: str | None = None,
        time: Variable | None = None,
    ) -> None:
        super().__init__(flux, var, velocity=velocity, order=order, scheme=scheme, time=time)
        self.boundary = boundary


class ConsistentDiffusionTerm(_Term):
    """State div(coeff grad u), implicitly, and to second order on skewed meshes too.

    Parameters
    ----------
    coeff
        A scalar FiPy variable, also on cells or faces, or what `ConservationLaw` takes as `diffusion`.
    var
        The variable, as for any FiPy term.
    boundary
        As for `BoundaryEntropyTerm`. The conditions of the equation's `BoundaryEntropyTerm`, and the
        constraints on the variable and its `faceGrad`, hold too. Nothing diffuses through other faces.

    Examples
    --------
    >>> from fipy import CellVariable, Grid1D
    >>> from entroflux.terms import ConsistentDiffusionTerm
    >>> u = CellVariable(mesh=Grid1D(nx=4), value=0.0)
    >>> ConsistentDiffusionTerm(2.0, boundary={"left": 0, "right": 4}).solve(var=u)
    >>> u.value.round(6).tolist()
    [0.5, 1.5, 2.5, 3.5]
    """

    _role = Role.DIFFUSION

    def __init__(self, coeff: Any = 1.0, var: CellVariable | None = None, *, boundary: Any = None) -> None:
        if isinstance(coeff, Variable) and (coeff.rank if isinstance(coeff, MeshVariable) else coeff.shape):
            raise InputError(
                f"The diffusion has shape {coeff.shape}, but must be a scalar, a CellVariable or a "
                "FaceVariable. For a tensor, use FiPy's DiffusionTerm."
            )
        super().__init__(var, coeff)
        self.boundary = boundary

    @property
    def _diffusionVars(self) -> list[CellVariable | None]:
        """Return the variables that diffuse, by which FiPy orders coupled equations."""
        return [self.var]

    def _getDiffusionGeomCoeff(self, var: CellVariable) -> Any:
        """Return the face coefficients that FiPy's `DiffusionTerm` would have in this term's place.

        By them, FiPy's sources tell which sign is implicit, and its convection terms find the Péclet number.
        """
        if not acts_on(self, var):
            return None
        return DiffusionTerm(self._scale * as_fipy_coefficient(self.coeff, var))._getDiffusionGeomCoeff(var)
