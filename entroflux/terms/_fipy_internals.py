"""What the terms need from inside FiPy: the equation that a term belongs to, and the solver."""

import copy
import enum
import inspect
from typing import Any

import numpy as np
from fipy.solvers.scipy import LinearLUSolver
from fipy.terms.abstractBinaryTerm import _AbstractBinaryTerm
from fipy.terms.abstractDiffusionTerm import _AbstractDiffusionTerm
from fipy.terms.binaryTerm import _BinaryTerm
from fipy.terms.nonDiffusionTerm import _NonDiffusionTerm
from fipy.terms.term import Term

from .._core import Floats, SolverError

# FiPy's (criterion, tolerance) that lose no change of u above round-off.
_DIRECT = "initial", 1e-10  # relative to the first residual, so that at least one solve is done
_ITERATIVE = "RHS", 1e-13  # relative to the right side, and about the least that is attainable


class Role(enum.Enum):
    """What one of our terms stands for."""

    INTERIOR_FLUX, BOUNDARY_FLUX, DIFFUSION = range(3)


class EntrofluxTerm(_NonDiffusionTerm):
    """The base that tells our terms from FiPy's. A term is the factor `_scale` times an operator."""

    _role: Role
    _scale: Any  # a number or a scalar FiPy variable


def single_terms(equation: Term) -> list[Term]:
    """Return the terms that `equation` is the sum of, from left to right."""
    if isinstance(equation, _AbstractBinaryTerm):
        return single_terms(equation.term) + single_terms(equation.other)
    return [equation]


def acts_on(term: Term, var: Any) -> bool:
    """Tell whether `term` is a term in `var`. A term that names no variable is in the one solved for."""
    return term.var is None or term.var is var


def private_clone(term: Term) -> Term:
    """Return a clone of one of FiPy's terms, made once, that can be built with SciPy's matrices.

    The term itself keeps the class of matrix that it was first built with, which FiPy's solver decides.
    """
    if "_clone" not in vars(term):
        clone = term._clone = copy.copy(term)
        vars(clone).pop("_sparsematrix", None)
        if isinstance(term, _AbstractDiffusionTerm) and term.order > 0:
            clone.lowerOrderDiffusionTerm = private_clone(term.lowerOrderDiffusionTerm)
    return term._clone


def enclosing_equation(term: Term) -> tuple[Term, Any]:
    """Return the sum of terms in which FiPy is building `term`, and the solver of that solve or sweep.

    The solver is None if FiPy only wants a residual.

    This walks the call stack, because nothing plainer gives either. `_buildMatrix` is passed neither.
    Nor can a term note its equation when that is made: `TransientTerm() + term` calls only the left
    operand, and one term may be in several equations. The other way is to patch FiPy's classes, for all
    their users. Only FiPy's own frames are read, and they lead straight up to `_prepareLinearSystem`.
    """
    equation = term
    frame = inspect.currentframe()
    while frame and frame.f_code is not Term._prepareLinearSystem.__code__:
        if frame.f_code is _BinaryTerm._buildAndAddMatrices.__code__:
            equation = frame.f_locals["self"]  # the outermost sum comes last
        frame = frame.f_back
    if frame and frame.f_back and frame.f_back.f_code in (Term.solve.__code__, Term.sweep.__code__):
        return equation, frame.f_locals["solver"]
    return equation, None


def tighten_tolerance(solver: Any) -> None:
    """Replace FiPy's default tolerance, under which a change of less than 1e-5 of u is dropped."""
    if solver is not None and (solver.criterion, solver.tolerance) == ("default", solver.DEFAULT_TOLERANCE):
        # Each of FiPy's suites has its own direct solver. They share no base, and not all can be imported.
        solver.criterion, solver.tolerance = _DIRECT if "LU" in type(solver).__name__ else _ITERATIVE


class DirectSolver(LinearLUSolver):
    """FiPy's LU solver with a tight tolerance, and a short cut for the diagonal matrix of explicit steps."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        tighten_tolerance(self)

    def _solve_(self, L: Any, x: Floats, b: Floats) -> Floats:
        """Solve L x = b from the guess x. Refuse a singular matrix, and a result that is not finite."""
        diagonal = L.diagonal()
        try:
            if diagonal.all() and np.count_nonzero(L.data) == len(x):
                self._setConvergence(suite="scipy", code=0, iterations=1, residual=0.0)
                x = b / diagonal
            else:
                with np.errstate(all="ignore"):
                    x = super()._solve_(L, x.copy(), b)
        except RuntimeError as error:
            raise SolverError(
                f"The equation's matrix is singular ({error}). Add a TransientTerm or a boundary value."
            ) from error
        if not np.isfinite(x).all():
            raise SolverError(
                f"The solution is not finite in cell {np.isfinite(x).argmin()}. "
                "Check the coefficients and sources, or try a smaller step."
            )
        return x
