"""The equation that a term is part of, and the solver that it is given to."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from fipy.solvers.scipy import LinearLUSolver
from fipy.terms.binaryTerm import _BinaryTerm
from fipy.terms.term import Term

from .._core.errors import SolverError
from .._core.types import Floats


def leaves(equation: Term) -> Iterator[Term]:
    """The single terms of an equation, from left to right."""
    if hasattr(equation, "other"):
        yield from leaves(equation.term)
        yield from leaves(equation.other)
    else:
        yield equation


def without_matrix(term: Term) -> Term:
    """A twin of one of FiPy's terms, which keep the kind of matrix that they were first built with."""
    if "_twin" not in vars(term):
        twin = term._twin = copy.copy(term)
        vars(twin).pop("_sparsematrix", None)
        if hasattr(term, "lowerOrderDiffusionTerm"):
            twin.lowerOrderDiffusionTerm = without_matrix(term.lowerOrderDiffusionTerm)
    return term._twin


def surroundings(term: Term) -> tuple[Term, Any]:
    """The sum of terms in which `term` is being built, and the solver if a solve or sweep is waiting.

    FiPy hands a term neither, and `TransientTerm() + term` never calls on the term. So they are read
    off FiPy's own calls, which lead straight down from `Term._prepareLinearSystem`.
    """
    equation, frame = term, inspect.currentframe()
    while frame and frame.f_code is not Term._prepareLinearSystem.__code__:
        if frame.f_code is _BinaryTerm._buildAndAddMatrices.__code__:
            equation = frame.f_locals["self"]
        frame = frame.f_back
    if frame and frame.f_back and frame.f_back.f_code in (Term.solve.__code__, Term.sweep.__code__):
        return equation, frame.f_locals["solver"]
    return equation, None


def tighten(solver: Any) -> None:
    """Replace FiPy's default tolerance, under which a change of less than 1e-5 of u is dropped."""
    if solver is not None and (solver.criterion, solver.tolerance) == ("default", solver.DEFAULT_TOLERANCE):
        direct = "LU" in type(solver).__name__
        solver.criterion, solver.tolerance = ("initial", 1e-10) if direct else ("RHS", 1e-13)


class Solver(LinearLUSolver):
    """FiPy's direct solver, tightened. It does not factorise the diagonal matrix of an explicit step."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        tighten(self)

    def _solve_(self, L: Any, x: Floats, b: Floats) -> Floats:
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
