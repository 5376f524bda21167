"""What FiPy's own diffusion and convection terms do to a variable: their step limit, and any compression."""

from typing import Any

import fipy
import numpy as np
from fipy.terms.abstractConvectionTerm import _AbstractConvectionTerm
from fipy.terms.abstractDiffusionTerm import _AbstractDiffusionTerm
from fipy.terms.firstOrderAdvectionTerm import FirstOrderAdvectionTerm

from .._core import Floats
from .._time.control import reciprocal
from ._fipy_internals import acts_on
from ._parse import ParsedEquation
from ._translate import face_constraints

_EXPLICIT = fipy.ExplicitDiffusionTerm, fipy.ExplicitUpwindConvectionTerm
_DIVERGENCE = 1e-6  # of the largest flow: less is left over by the solver that the flow came from


def has_unknown_limit(term: Any) -> bool:
    """Tell whether `term` is explicit, with a stability limit that `FiPyTerms` does not give."""
    is_of_high_order = isinstance(term, fipy.ExplicitDiffusionTerm) and term.order > 2
    return is_of_high_order or isinstance(term, FirstOrderAdvectionTerm)


class FiPyTerms:
    """FiPy's terms of second-order diffusion and of convection in the variable of `parsed`.

    Attributes
    ----------
    diffusions, convections : those terms.
    explicit : the explicit ones among them, if the variable has a `TransientTerm`.
    """

    def __init__(self, parsed: ParsedEquation) -> None:
        self._parsed = parsed
        terms = [term for term in parsed.terms if acts_on(term, parsed.var)]
        self.diffusions = [t for t in terms if isinstance(t, _AbstractDiffusionTerm) and t.order == 2]
        self.convections = [t for t in terms if isinstance(t, _AbstractConvectionTerm)]
        known = self.diffusions + self.convections if parsed.transients else []
        self.explicit = [term for term in known if isinstance(term, _EXPLICIT)]
        # A term keeps what it was first asked, so copies are asked in its place.
        self._copies = {id(t): fipy.DiffusionTerm([t.nthCoeff]) for t in self.diffusions}
        self._copies |= {id(t): fipy.UpwindConvectionTerm(t.coeff) for t in self.convections}

    def limits(self) -> tuple[float, float]:
        """Return the longest step in which the explicit terms keep bounds, and the longest stable one.

        The second is Gershgorin's bound. It is the longer, since implicit diffusion damps the finest modes.
        """
        if not self.explicit:
            return np.inf, np.inf
        parsed = self._parsed
        explicit, implicit = np.zeros((2, parsed.mesh.n_cells))
        for term in self.diffusions + parsed.diffusions:
            total = explicit if isinstance(term, _EXPLICIT) else implicit
            total += self._diffusion_rate(self._copies.get(id(term), term))
        for term in self.convections:
            if isinstance(term, _EXPLICIT):
                flow = self._flow(term)
                explicit += self._sum_by_cell(np.maximum(flow, 0), np.maximum(-flow, 0))
        mass = np.abs(parsed.capacity()) * np.asarray(parsed.var.mesh.cellVolumes)
        mass = np.where(mass > 0, mass, np.inf)
        return reciprocal((explicit / mass).max()), reciprocal(((explicit - implicit) / mass).max())

    def compression(self) -> tuple[bool, bool]:
        """Tell whether convection raises a constant state in some cell, and whether it lowers it."""
        flows = [self._flow(term) for term in self.convections]
        if not flows:
            return False, False
        flow = np.sum(flows, axis=0)
        net, noise = self._sum_by_cell(flow, -flow), _DIVERGENCE * np.abs(flow).max()
        return bool((net < -noise).any()), bool((net > noise).any())

    def _diffusion_rate(self, term: Any) -> Floats:
        """Return half the sum of the moduli in each row of a diffusion term's matrix."""
        parsed = self._parsed
        coefficient = np.asarray(term._getDiffusionGeomCoeff(parsed.var)[0], float)
        conductance = -parsed.sign() * coefficient.reshape(-1, parsed.translator.n_fipy_faces)[0]
        conductance *= np.where(parsed.var.mesh.interiorFaces, 1.0, self._constrained(False) / 2)
        return self._sum_by_cell(conductance, conductance)

    def _flow(self, term: Any) -> Floats:
        """Return what a convection term carries out of each face's first cell, where u = 1."""
        var = self._parsed.var
        is_open = np.asarray(var.mesh.interiorFaces) | self._constrained(False) | self._constrained(True)
        return self._parsed.sign() * np.asarray(self._copies[id(term)]._getGeomCoeff(var), float) * is_open

    def _constrained(self, on_gradient: bool) -> Any:
        """Mark FiPy's faces on which the gradient, or else the value, is constrained."""
        mask = np.zeros(self._parsed.translator.n_fipy_faces, bool)
        for is_gradient, _, where in face_constraints(self._parsed.var):
            if is_gradient == on_gradient:
                mask |= True if where is None else np.asarray(where, bool)
        return mask

    def _sum_by_cell(self, behind: Floats, ahead: Floats) -> Floats:
        """Add up the values `behind` in each face's first cell, and those `ahead` in any second one."""
        mesh, n = self._parsed.var.mesh, self._parsed.mesh.n_cells
        first, second = map(np.asarray, mesh._adjacentCellIDs)
        ahead = ahead * np.asarray(mesh.interiorFaces)
        return (np.bincount(first, behind, n) + np.bincount(second, ahead, n)).astype(float)
