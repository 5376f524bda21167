"""The terms that users write. They hold their arguments; `Assembly` does the work of all in one equation."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from fipy import CellVariable, DiffusionTerm, Variable
from fipy.terms.nonDiffusionTerm import _NonDiffusionTerm

from .._core.errors import InputError, number
from .._core.types import Floats
from ._assembly import assembly_of
from ._diffusion import on_fipy_faces
from ._fipy import Solver, surroundings, tighten
from ._law import Role, check_time, check_variable, method


class _Term(_NonDiffusionTerm):
    """`_scale` times an operator. FiPy reads (L, b) as L u - b, integrated over each cell."""

    _role: Role

    def __init__(self, var: CellVariable | None, coeff: Any = 1.0) -> None:
        if not isinstance(var, CellVariable | None):
            raise InputError(f"var must be a FiPy CellVariable, not {var!r:.80}.")
        super().__init__(coeff=coeff, var=var)
        self._scale: Any = 1.0

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.__dict__.pop("_assemblies", None)
        return twin

    def __mul__(self, factor: Any) -> Self:
        if np.shape(factor):
            raise InputError(
                f"A term can be multiplied by a number or a scalar Variable, not by values of shape "
                f"{np.shape(factor)}. Put them in velocity= or in the TransientTerm's coefficient."
            )
        twin = self.copy()
        twin._scale = self._scale * (
            factor if isinstance(factor, Variable) else number(factor, "A term's factor")
        )
        return twin

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __repr__(self) -> str:
        scale = "" if isinstance(self._scale, float) and self._scale == 1 else f"{self._scale!r} * "
        return f"{scale}{type(self).__name__}({'' if self.var is None else f'var={self.var!r}'})"

    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> Solver:
        return Solver(*args, **kwargs)

    def _checkVar(self, var: Any) -> None:
        check_variable(var if self.var is None else self.var)

    def _buildMatrix(
        self,
        var: CellVariable,
        SparseMatrix: Any,
        boundaryConditions: Any = (),
        dt: Any = None,
        transientGeomCoeff: Any = None,
        diffusionGeomCoeff: Any = None,
    ) -> tuple[CellVariable, Any, Floats]:
        if len(boundaryConditions):
            raise InputError(
                f"{type(self).__name__} does not take boundaryConditions={boundaryConditions!r:.80}. "
                "Use var.constrain(value, where), or BoundaryEntropyTerm."
            )
        equation, solver = surroundings(self)
        tighten(solver)
        matrix, b = assembly_of(equation, var).part_of(self, dt, solving=solver is not None)
        L = SparseMatrix(mesh=var.mesh)
        if matrix is not None:
            entries = matrix.tocoo()
            L.addAt(entries.data, entries.row, entries.col)
        return var, L, b


class _FluxTerm(_Term):
    def __init__(self, flux: Any, var: Any, velocity: Any, order: Any, scheme: Any, time: Any) -> None:
        super().__init__(var)
        parts = (
            flux.values() if isinstance(flux, Mapping) else flux if isinstance(flux, tuple | list) else [flux]
        )
        if isinstance(flux, Variable) or not all(callable(f) or isinstance(f, tuple) for f in parts):
            raise InputError(
                f"The flux must be a function of u, such as lambda u: u**2 / 2, not {flux!r:.80}."
            )
        check_time(time)
        method(order, scheme)
        self.flux, self.velocity, self.order, self.scheme, self._time = flux, velocity, order, scheme, time


class GodunovTerm(_FluxTerm):
    """div flux(u, x, t) over the interior faces, with the entropy solution's flux through each.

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
        2, or 1 if a scheme is named.
    scheme
        "godunov", "engquist-osher", "rusanov" or "lax-friedrichs", which are explicit and read
        `var.old`; or "implicit-godunov", which is also the choice without a `TransientTerm`.
    time
        A FiPy variable that holds t at the start of each step. By default the equation adds up its steps.
    """

    _role = Role.INTERIOR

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
        super().__init__(flux, var, velocity, order, scheme, time)


class BoundaryEntropyTerm(_FluxTerm):
    """div flux(u, x, t) over the exterior faces, where a value acts only if waves enter.

    That is the condition of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1-2). `boundary` is as for
    `ConservationLaw`, or a pair (face mask, value), or a list of pairs; values may be FiPy variables.
    Faces that it leaves out take the variable's constraints, or else are `Open`. The other arguments
    are those of `GodunovTerm`, and need be given to only one of the two.
    """

    _role = Role.EXTERIOR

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
        super().__init__(flux, var, velocity, order, scheme, time)
        self.boundary = boundary


class ConsistentDiffusionTerm(_Term):
    """div(coeff grad u), implicit, and of second order on skewed meshes too.

    `coeff` is a FiPy variable, or anything that `ConservationLaw` takes as `diffusion`. The boundary
    conditions are those of `boundary`, of the equation's `BoundaryEntropyTerm`, and the constraints on
    the variable and its `faceGrad`. Nothing diffuses through other faces.
    """

    _role = Role.DIFFUSION

    def __init__(self, coeff: Any = 1.0, var: CellVariable | None = None, *, boundary: Any = None) -> None:
        if isinstance(coeff, Variable) and len(coeff.shape) > hasattr(coeff, "mesh"):
            raise InputError(
                f"The diffusion has shape {coeff.shape}, but must be a scalar, a CellVariable or a "
                "FaceVariable. For a tensor, use FiPy's DiffusionTerm."
            )
        super().__init__(var, coeff)
        self.boundary = boundary

    @property
    def _diffusionVars(self) -> list[CellVariable | None]:
        return [self.var]

    def _getDiffusionGeomCoeff(self, var: CellVariable) -> Any:
        """By this, FiPy's sources tell which sign is implicit, and its convection terms the Péclet number."""
        if self.var is not None and self.var is not var:
            return None
        return DiffusionTerm(self._scale * on_fipy_faces(self.coeff, var))._getDiffusionGeomCoeff(var)
