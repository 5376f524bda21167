"""The solution of a finite-element run: gradients, error norms, matrices and eigenvalues."""

from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from .._core import Floats, Function, InputError, finite, is_function, unknown_name
from .._problems.velocity import FaceFlux
from .._results.solution import Solution
from .._results.space import as_points
from . import spectrum
from .batches import Batch, element_batches
from .face_flux import face_flux
from .space import ElementSpace
from .system import System

_NORMS = ("L1", "L2", "H1", "max")
_DIFFERENCE_STEP = 2.0**-10  # in reference coordinates: short enough to stay within the element


class ElementSolution(Solution):
    """The solution of `Poisson`, `Heat` or `Wave` by finite elements.

    Its `points` begin with the mesh's nodes. Those that degree 2 adds come after them.

    Parameters
    ----------
    space, times, frames, steps, report, history, run : as for `Solution`. Only `solve` makes one.

    Examples
    --------
    >>> import entroflux as ef
    >>> sol = ef.solve(ef.Poisson(ef.interval(2), source=8, boundary=0, degree=2))
    >>> sol.points.ravel().tolist(), sol.u.round(6).tolist()
    ([0.0, 0.5, 1.0, 0.25, 0.75], [0.0, 1.0, 0.0, 0.75, 0.75])
    """

    @property
    def _space(self) -> ElementSpace:
        """Return the finite-element space."""
        return cast(ElementSpace, self.internal.space)

    @property
    def _system(self) -> System:
        """Return the discrete problem, which a pickled solution does not have."""
        if self.internal.run is None:
            raise InputError("This solution was copied without its problem. Ask the one from `solve`.")
        return self.internal.run.system

    def gradient(self, points: Any = None, *, t: float | None = None) -> Floats:
        """Return grad u as an array (n, dim).

        Parameters
        ----------
        points
            The points (n, dim) to evaluate it at; by default the cell centres.
        t
            A saved time; by default the last.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Poisson(ef.interval(4), boundary={"left": 1, "right": 3}))
        >>> sol.gradient([0.3]).round(6).tolist()
        [[2.0]]
        """
        points = self.mesh.cell_centers if points is None else as_points(points, self.mesh.dim)
        return self._space.gradient(self.internal.values(None, t), points) if len(points) else points

    def error(
        self,
        exact: Any,
        norm: str = "L1",
        *,
        gradient: Any = None,
        field: str | None = None,
        t: float | None = None,
        integrate: bool = False,
    ) -> float:
        """Return the norm of the difference between u and `exact`.

        Parameters
        ----------
        exact
            A function of x, y, z and t, a number, an array of values at `points`, or another solution.
        norm
            "L1", "L2" or "H1", by quadrature, or "max" over `points`. "H1" counts values and gradients.
        gradient
            The gradient of `exact`, as a function. Without it, "H1" differentiates `exact` numerically.
        field
            The name of the field; by default u.
        t
            A saved time; by default the last.
        integrate
            Has no effect: finite elements always integrate the error.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Poisson(ef.interval(10), source=2, boundary=0))
        >>> round(sol.error(lambda x: x * (1 - x), "L2"), 5)
        0.00183
        """
        if norm not in _NORMS:
            raise unknown_name("norm", norm, _NORMS)
        if norm == "max":
            return super().error(exact, norm, field=field, t=t)
        space, values, time = self._space, self.internal.values(field, t), self.times[self.internal.index(t)]
        dim = self.mesh.dim
        function = None
        if isinstance(exact, Solution):
            function = Function(
                lambda x, y=0, z=0: exact.at(np.column_stack((x, y, z)[:dim]), t=time), "", dim
            )
        elif is_function(exact):
            function = Function(exact, "exact solution", dim)
        else:
            values = values - finite(exact, self.points, "exact solution")
        slope = None if gradient is None or function is None else Function(gradient, "exact gradient", dim)
        unknowns = values[space.first_dof]
        total = 0.0
        for batch in element_batches(space, space.quadrature_order + 2):
            u = batch.interpolate(unknowns)
            difference = u - (
                0.0 if function is None else batch.as_field(function.scalar(batch.points, time))
            )
            density = np.abs(difference) if norm == "L1" else difference**2
            if norm == "H1":
                density += ((u.grad - _gradient(batch, function, slope, time)) ** 2).sum(axis=0)
            total += batch.integrals(density).sum()
        return float(total if norm == "L1" else np.sqrt(total))

    def face_flux(self) -> FaceFlux:
        """Return the flow -k grad u of a steady solution, as a `velocity` for finite volumes on `mesh`.

        Its `values` are the integrals of -k grad u . n over the faces. Their sum out of each cell is
        the integral of the source there, to round-off, and they are zero on insulated boundaries.

        Examples
        --------
        >>> import entroflux as ef
        >>> darcy = ef.solve(ef.Poisson(ef.interval(2), conductivity=3, boundary={"left": 1, "right": 0}))
        >>> abs(darcy.face_flux().values).round(6).tolist()
        [3.0, 3.0, 3.0]
        """
        system = self._system
        if not self.internal.run.steady:
            raise InputError("Only a steady solution has face fluxes that balance. Use ef.Poisson.")
        return FaceFlux(face_flux(system, self.internal.run.u))

    @property
    def basis(self) -> Any:
        """Return the scikit-fem basis whose coefficients are `u`, with the mesh's boundaries and regions.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Poisson(ef.interval(4), boundary={"left": 1, "right": 3}))
        >>> sol.u[sol.basis.get_dofs("right").all()].tolist()
        [3.0]
        """
        return self._system.basis

    def matrices(self) -> tuple[Any, Any, Floats]:
        """Return M, A and b of M u_t + A u = b at the final time, in the order of `u`.

        They hold every term but the Dirichlet values: the equation holds in the other rows. On a
        periodic mesh, one copy of each node has the whole row and column.

        Examples
        --------
        >>> import entroflux as ef
        >>> mass, matrix, load = ef.solve(ef.Poisson(ef.interval(2), source=1, boundary=0)).matrices()
        >>> matrix.toarray()[1].round(6).tolist(), load.round(6).tolist()
        ([-2.0, 4.0, -2.0], [0.25, 0.5, 0.25])
        """
        system, space, t = self._system, self._space, self.t
        indices = space.first_dof, np.arange(space.size)
        to_dofs = csr_array((np.ones(space.size), indices), (len(self.u), space.size))
        mass, matrix = (to_dofs @ m @ to_dofs.T for m in (system.mass(t), system.operator(t, t).matrix))
        return mass, matrix, to_dofs @ system.load(t, t).vector

    def coercivity(self) -> float:
        """Return the greatest alpha with a(v, v) >= alpha (|grad v|² + |v|²), for v = 0 where u is fixed.

        Examples
        --------
        >>> import entroflux as ef
        >>> round(ef.solve(ef.Poisson(ef.interval(50), boundary=0)).coercivity(), 3)  # pi² / (1 + pi²)
        0.908
        """
        return spectrum.coercivity(self._system, self.t)

    def poincare(self) -> float:
        """Return the least C with |v| <= C |grad v|, for v = 0 where u is fixed, or else of zero mean.

        Examples
        --------
        >>> import entroflux as ef
        >>> round(ef.solve(ef.Poisson(ef.interval(50), boundary=0)).poincare(), 3)  # 1 / pi
        0.318
        """
        return spectrum.poincare(self._system)

    def eigenpairs(self, count: int = 6) -> tuple[Floats, Floats]:
        """Return the lowest eigenvalues (count,) of A v = l M v, and their modes (count, n) with v.M v = 1.

        Parameters
        ----------
        count
            The number of eigenpairs.

        Examples
        --------
        >>> import entroflux as ef
        >>> values, modes = ef.solve(ef.Poisson(ef.interval(20), boundary=0, degree=2)).eigenpairs(2)
        >>> values.round(2).tolist()  # pi² and 4 pi²
        [9.87, 39.48]
        """
        values, modes = spectrum.eigenpairs(self._system, count, self.t)
        return values, modes[:, self._space.unknown]


def _gradient(batch: Batch, function: Function | None, slope: Function | None, t: float) -> Any:
    """Return the exact gradient as a field: `slope` if given, or else central differences of `function`."""
    if slope is not None:
        return batch.as_field(slope.vector(batch.points, t))
    if function is None:
        return 0.0
    mapping, at, step = batch.basis.mapping, batch.basis.X, _DIFFERENCE_STEP

    def shifted(by: Floats) -> Floats:
        return batch.as_field(function.scalar(mapping.F(at + by[:, None]).reshape(len(at), -1).T, t))

    differences = [(shifted(axis) - shifted(-axis)) / (2 * step) for axis in step * np.eye(len(at))]
    return np.einsum("ldeq,leq->deq", mapping.invDF(at), differences)
