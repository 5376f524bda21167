"""What a finite-element solution offers beyond any other."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._core.errors import InputError, unknown_name
from .._core.functions import Function, finite, is_function
from .._core.types import Floats
from .._problems.velocity import FaceFlux
from .._results.solution import Solution
from .._results.space import as_points
from . import spectrum
from .face_flux import face_flux
from .pieces import Piece, interior, usual_order
from .space import ElementSpace
from .system import System

_NORMS = ("L1", "L2", "H1", "max")


class ElementSolution(Solution):
    """The solution of `Poisson`, `Heat` or `Wave` by finite elements. `points` begin with the mesh's."""

    _space: ElementSpace

    @property
    def _system(self) -> System:
        if self._run is None:
            raise InputError(
                "This solution was copied without its problem. Ask the one that `solve` returned."
            )
        return self._run.system

    def gradient(self, points: Any = None, *, t: float | None = None) -> Floats:
        """grad u (n, dim) at `points` (n, dim), by default the cell centres."""
        points = self.mesh.cell_centers if points is None else as_points(points, self.mesh.dim)
        return self._space.gradient(self._values(None, t), points) if len(points) else points

    def error(
        self,
        exact: Any,
        norm: str = "L1",
        *,
        gradient: Any = None,
        field: str | None = None,
        t: float | None = None,
    ) -> float:
        """The distance from `exact` in the norm "L1", "L2" or "H1" by quadrature, or "max" at `points`.

        `exact` is a function of x, y, z and t, a number, an array of values, or another solution.
        "H1" counts values and gradients. It differentiates `exact` numerically unless given its `gradient`.
        """
        if norm not in _NORMS:
            raise unknown_name("norm", norm, _NORMS)
        if norm == "max":
            return super().error(exact, norm, field=field, t=t)
        space, values, time = self._space, self._values(field, t), self.times[self._index(t)]
        dim, truth = self.mesh.dim, None
        if isinstance(exact, Solution):
            truth = Function(lambda x, y=0, z=0: exact.at(np.column_stack((x, y, z)[:dim]), t=time), "", dim)
        elif is_function(exact):
            truth = Function(exact, "exact solution", dim)
        else:
            values = values - finite(exact, self.points, "exact solution")
        slope = None if gradient is None or truth is None else Function(gradient, "exact gradient", dim)
        total, unknowns = 0.0, values[space.chosen]
        for piece in interior(space, usual_order(space) + 2):
            u = piece.interpolate(unknowns)
            gap = u - (0.0 if truth is None else piece.shaped(truth.scalar(piece.points, time)))
            density = np.abs(gap) if norm == "L1" else gap**2
            if norm == "H1":
                density += ((u.grad - _gradient(piece, truth, slope, time)) ** 2).sum(axis=0)
            total += piece.integrals(density).sum()
        return float(total if norm == "L1" else np.sqrt(total))

    def face_flux(self) -> FaceFlux:
        """The flow -k grad u of a steady solution, as a `velocity` for finite volumes on `mesh`.

        Its `values` are the integrals of -k grad u . n over the faces. Their sum out of each cell is
        the integral of the source there, to round-off, and they are zero on insulated boundaries.
        """
        system = self._system
        if not self._run.steady:
            raise InputError(
                "Only a steady solution has face fluxes that balance. Solve an ef.Poisson problem."
            )
        return FaceFlux(face_flux(system, self._run.u))

    @property
    def basis(self) -> Any:
        """The scikit-fem basis whose coefficients are `u`, with the names of the mesh."""
        return self._system.basis

    def matrices(self) -> tuple[Any, Any, Floats]:
        """M, A and b of M u_t + A u = b at the final time, in the order of `u`.

        They hold every term but the Dirichlet values: the equation holds in the other rows. On a
        periodic mesh one copy of each node has the whole row and column.
        """
        system, space, t = self._system, self._space, self.t
        spread = csr_array(
            (np.ones(space.size), (space.chosen, np.arange(space.size))), (len(self.u), space.size)
        )
        mass, matrix = (spread @ m @ spread.T for m in (system.mass(t), system.operator(t, t).matrix))
        return mass, matrix, spread @ system.load(t, t).vector

    def coercivity(self) -> float:
        """The greatest alpha with a(v, v) >= alpha (|grad v|² + |v|²), for v = 0 where u is fixed."""
        return spectrum.coercivity(self._system, self.t)

    def poincare(self) -> float:
        """The least C with |v| <= C |grad v|, for v = 0 where u is fixed, or else of zero mean."""
        return spectrum.poincare(self._system)

    def eigenpairs(self, count: int = 6) -> tuple[Floats, Floats]:
        """The lowest eigenvalues (count,) of A v = l M v, and their modes (count, n) with v.M v = 1."""
        values, modes = spectrum.eigenpairs(self._system, count, self.t)
        return values, modes[:, self._space.unknown]


def _gradient(piece: Piece, function: Function | None, slope: Function | None, t: float) -> Any:
    """The field `slope`, or else central differences of `function` that stay within each element."""
    if slope is not None:
        return piece.shaped(slope.vector(piece.points, t))
    if function is None:
        return 0.0
    mapping, at, step = piece.basis.mapping, piece.basis.X, 2.0**-10

    def moved(by: Floats) -> Floats:
        return piece.shaped(function.scalar(mapping.F(at + by[:, None]).reshape(len(at), -1).T, t))

    differences = [(moved(axis) - moved(-axis)) / (2 * step) for axis in step * np.eye(len(at))]
    return np.einsum("ldeq,leq->deq", mapping.invDF(at), differences)
