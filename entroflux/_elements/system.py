"""The discrete problem M u_t + A u = b, in the numbering of the unknowns.

    M_ij = (capacity phi_j, phi_i)
    A_ij = (k grad phi_j, grad phi_i) + (velocity.grad phi_j + reaction phi_j, phi_i) + <alpha phi_j, phi_i>
    b_i  = (source, phi_i) + <g, phi_i>

Round brackets integrate over the domain, and angle brackets over the boundary where u is not fixed.
The equations hold in the `free` rows. At the `fixed` unknowns, u takes its Dirichlet values.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

from .._core import Cache, Floats, InputError
from .._core.linear import LinearSolver, WeaklyHeldSolver
from .._problems.data import Data
from .._problems.elliptic import Heat, SecondOrder, Wave
from .._time.run_data import run_data
from . import forms
from .assembled import Balance, Load, Operator
from .batches import Batch, element_batches, global_basis, sum_elemental
from .boundary import Boundary
from .sources import Distributed, Well
from .space import ElementSpace

_CACHE_ENTRIES = 3  # of each kind: a step of TR-BDF2 reads the data at three times
_SKEW_ROUND_OFF = 1e-12  # of the diagonal: a smaller skew part comes from the order of summation
_SUM_ROUND_OFF = 1e-13  # of the sum of the magnitudes: a smaller row sum is what cancellation leaves
_MANY_RECORDS = 100  # so many steps repay the scaling of one load in place of its assembly
_CLOSED = 1e-7  # of the convection: if it gains or loses less at every node, it only moves u about
_WEAK = 1e-8  # of the diagonal: smaller row sums lose half their digits in the entries of a matrix


class Squared:
    """The square of a datum: the conductivity of a wave equation is the square of its speed."""

    def __init__(self, data: Data) -> None:
        self._data, self.needs, self.constant_in_cells = data, data.needs, data.constant_in_cells
        self.constant = None if data.constant is None else data.constant**2

    def at(self, points: Floats, cells: Any, t: float = 0.0) -> Floats:
        """Return the squares of the values at `points`, which lie in `cells`."""
        return self._data.at(points, cells, t) ** 2


class System:
    """The matrices and loads of `problem` on `space`, cached for as long as time does not change them.

    Where convection dominates, the equation is also tested with tau velocity.grad v (SUPG). All stages of
    a time step use the test functions of one time, `t_test`. A `lumped` system has a diagonal mass and
    reaction, and algebraic upwinding in place of SUPG: these keep the maximum principle.

    Attributes
    ----------
    data : the problem's parsed coefficients.
    operator_varies, varies : whether A, and whether any of the data, depend on t.
    caches : one `Cache` for each kind of result, so that cheap results never displace a factorisation.
    """

    def __init__(self, problem: SecondOrder, space: ElementSpace, lumped: bool, inflow: bool = False) -> None:
        self.problem, self.space, self.lumped = problem, space, lumped
        self.data = data = problem.parsed
        self.boundary = Boundary(data, space, run_data(problem), lumped, inflow)
        self.free, self.fixed = self.boundary.free, self.boundary.fixed
        self.conductivity = Squared(data.speed) if isinstance(problem, Wave) else data.conductivity
        self.capacity = data.capacity if isinstance(problem, Heat) else Data(1, problem.mesh, "capacity")
        alphas = [patch.alpha for patch in data.patches]
        self.operator_varies = _depend_on_t(self.conductivity, data.reaction, data.velocity, *alphas)
        self.varies = self.operator_varies or _depend_on_t(data.source, *(patch.g for patch in data.patches))
        self._uses_supg = data.velocity is not None and not lumped
        self._tests_vary = self._uses_supg and _depend_on_t(self.conductivity, data.velocity)
        self.caches = defaultdict(lambda: Cache(_CACHE_ENTRIES), conduction=Cache(1))

    @cached_property
    def volume_ratio(self) -> Floats | None:
        """Return each cell's volume over that of its elements, or None if that does not affect the source.

        The volumes differ where a warped face was cut into two flat ones. It matters to a source by cell.
        """
        space, mesh, source = self.space, self.space.mesh, self.data.source
        if mesh.dim < 3 or len(space.parent) == mesh.n_cells or not source.constant_in_cells or source.needs:
            return None
        return mesh.cell_volumes / np.bincount(space.parent, space.volumes)

    @cached_property
    def wells(self) -> list[Well]:
        """Return the point sources."""
        return [Well(self.space, term) for term in self.data.source.terms() if term.point]

    @cached_property
    def source(self) -> Distributed:
        """Return the source without its `wells`."""
        return Distributed(self.space, run_data(self.problem), self._scaled_source(), self.data.reaction)

    def _scaled_source(self) -> Data:
        """Return the source, scaled so that each of its values has the total that the mesh gives it."""
        source, volumes = self.data.source, self.space.mesh.cell_volumes
        if self.volume_ratio is None or source.is_zero:
            return source
        values, group = np.unique(source.on_cells(), return_inverse=True)
        ratio = np.bincount(group, volumes) / np.bincount(group, volumes / self.volume_ratio)
        return Data((values * ratio)[group], self.space.mesh, source.what)

    def time_key(self, t: float, t_test: float) -> tuple[float, float]:
        """Return the cache key for these times, with zero for a time that A and M do not depend on."""
        return t * self.operator_varies, t_test * self._tests_vary

    def batches(self, order: int | None = None, gradients: bool = True) -> Iterable[Batch]:
        """Return batches that cover the mesh. They are large, and are cached only if each step needs them."""
        batches = element_batches(self.space, order, gradients)
        if self.operator_varies or _depend_on_t(self.data.source):
            return self.caches["batches"].get((order, gradients), lambda: list(batches))
        return batches

    def assemble(self, form: Any, t: float = 0.0, order: int | None = None, **data: Any) -> Any:
        """Assemble the matrix or the vector of `form`, whose coefficients are `data` at the time t."""
        parts = (
            form.elemental(batch.basis, **{name: batch.field(datum, t) for name, datum in data.items()})
            for batch in self.batches(order, gradients=form not in (forms.load, forms.product))
        )
        return sum_elemental(parts, self.space.size, isinstance(form, BilinearForm))

    def conduction(self, k: Any, t: float = 0.0) -> Any:
        """Assemble the matrix of k grad u . grad v, with fewer quadrature points where they are exact."""
        space = self.space
        is_affine = space.reference.simplex and not space.radial_power
        order = 2 * space.degree - 2 if is_affine and (isinstance(k, float) or k.constant_in_cells) else None
        return self.assemble(forms.conduction, t, order, k=k)

    def _product(self, c: Any, t: float = 0.0) -> Any:
        """Assemble the matrix of c u v, which is diagonal if the system is lumped."""
        if self.lumped:
            return diags_array(self.assemble(forms.load, t, f=c)).tocsr()
        return self.assemble(forms.product, t, c=c)

    def _supg(self, term: Callable[[Batch, Any], Any], t_test: float, matrix: bool = True) -> Any:
        """Sum `term(batch, tests)` over the batches, with the test functions tau velocity.grad v."""
        parts = []
        for batch in self.batches():
            velocity, k = batch.field(self.data.velocity, t_test), batch.field(self.conductivity, t_test)
            tau = forms.supg_parameter(velocity, k, batch.length_along(velocity))
            if tau.any():
                shift = tau * velocity
                parts.append(term(batch, batch.mapped(lambda v, shift=shift: dot(shift, grad(v)))))  # type: ignore[misc]
        return sum_elemental(parts, self.space.size, matrix)

    def strong_form(self, batch: Batch, t: float, conduction: bool = True) -> Callable[[Any], Floats]:
        """Return the map from a field u to c u + velocity.grad u, less div(k grad u) if `conduction`."""
        k, c = batch.field(self.conductivity, t), batch.field(self.data.reaction, t)
        velocity = None if self.data.velocity is None else batch.field(self.data.velocity, t)

        def apply(u: Any) -> Floats:
            result = c * u if velocity is None else c * u + dot(velocity, grad(u))
            return result - batch.divergence(forms.times(k, grad(u))) if conduction else result

        return apply

    def mass(self, t_test: float = 0.0) -> Any:
        """Return the mass matrix M, with its SUPG term."""
        if not self._uses_supg:
            return self.galerkin_mass

        def term(batch: Batch, tests: Any) -> Any:
            return forms.product.elemental(batch.basis, tests, c=batch.field(self.capacity, 0.0))

        key = self.time_key(0.0, t_test)
        return self.caches["mass"].get(key, lambda: self.galerkin_mass + self._supg(term, t_test))

    @cached_property
    def galerkin_mass(self) -> Any:
        """Return the mass matrix without its SUPG term, which is symmetric."""
        return self._product(self.capacity)

    @cached_property
    def nodal_masses(self) -> Floats:
        """Return the integral of the capacity times each shape function."""
        return self.galerkin_mass.sum(axis=0)

    def operator(self, t: float = 0.0, t_test: float = 0.0) -> Operator:
        """Return the matrix A at the time t, with its parts and properties."""
        return self.caches["operator"].get(self.time_key(t, t_test), lambda: self._build_operator(t, t_test))

    def _build_operator(self, t: float, t_test: float) -> Operator:
        """Assemble what `operator` returns."""
        k, velocity = self.conductivity, self.data.velocity
        conduction = self.caches["conduction"].get(t * _depend_on_t(k), lambda: self.conduction(k, t))
        boundary = self.boundary.terms(k, t)
        lower = self._user_terms[0]  # the sum of the terms of lower order
        anchored = (boundary.robin.diagonal() != 0) | (_row_sums(lower) != 0)
        indefinite = lower.nnz > 0 or boundary.robin.diagonal().min() < 0
        if not self.data.reaction.is_zero:
            reaction = self._product(self.data.reaction, t)
            lower = lower + reaction
            anchored |= reaction.diagonal() != 0
            indefinite |= reaction.diagonal().min() < 0
        stabilised = False
        at_rest = lower + boundary.robin  # what acts on constants, if the velocity is left out
        absorption: Floats | None = _row_sums(at_rest.T)
        if velocity is not None:
            convection = self.assemble(forms.convection, t, velocity=velocity)

            def term(batch: Batch, tests: Any) -> Any:
                return forms.product.elemental(batch.mapped(self.strong_form(batch, t)), tests, c=1.0)

            upwinding = _algebraic_upwind(conduction, convection) if self.lumped else self._supg(term, t_test)
            lower = lower + convection + upwinding
            if np.abs((convection + boundary.walls).sum(axis=0)).max() > _CLOSED * abs(convection).max():
                absorption = None
            stabilised = upwinding.count_nonzero() > 0
        piles_up = boundary.walls.count_nonzero() > 0
        rest = lower + boundary.robin + boundary.walls if piles_up else lower + boundary.robin
        row_sums = _row_sums(rest)
        if velocity is not None and not piles_up and abs(at_rest).sum() < _WEAK * abs(rest).sum():
            row_sums = _row_sums(at_rest)  # which round-off in the convection would drown
        matrix = conduction + rest if rest.nnz else conduction
        sink = lower.sum(axis=0) - boundary.convected.sum(axis=0)
        properties = absorption, anchored, piles_up, _is_symmetric(matrix), bool(indefinite), stabilised
        return Operator(matrix, conduction, boundary, sink, row_sums, *properties)

    def load(self, t: float = 0.0, t_test: float = 0.0) -> Load:
        """Return the vector b at the time t, with the totals of its parts."""
        source, test_key = self.data.source, self.time_key(0.0, t_test)

        def term(batch: Batch, tests: Any) -> Any:
            return forms.load.elemental(tests, f=self.source.field(batch, t))

        def build_interior() -> Floats:
            if source.is_zero:
                return self._user_terms[1]
            if self._unit_load is None:
                parts = (term(batch, batch.basis) for batch in self.batches(gradients=False))
                vector = self._user_terms[1] + sum_elemental(parts, self.space.size, matrix=False)
            else:
                at = self.space.mesh.cell_centers[:1], np.zeros(1, int), t
                vector = self._user_terms[1] + sum(f.at(*at)[0] for f in self.source.terms) * self._unit_load
            vector = sum(self.source.shifts(t), vector)
            for well in self.wells:
                np.add.at(vector, well.unknowns, well.rate(t) * well.shares)
            return vector + self._supg(term, t_test, matrix=False) if self._uses_supg else vector

        def build() -> Load:
            interior = self.caches["source"].get((t * _depend_on_t(source), test_key), build_interior)
            boundary, influx = self.boundary.influx(t)
            return Load(interior + boundary, float(interior.sum()), influx)

        return self.caches["load"].get((t * self.varies, test_key), build)

    @cached_property
    def _unit_load(self) -> Floats | None:
        """Return the load of the source 1, if the source is uniform but for wells and has many records."""
        pieces = [piece for term in self.source.terms for piece in term.pieces()]
        if not all(
            piece.constant is not None or (piece.function and piece.needs <= {"t"}) for piece in pieces
        ):
            return None
        has_records = (
            _depend_on_t(self.data.source) and len(run_data(self.problem).events.times) > _MANY_RECORDS
        )
        return self.assemble(forms.load, f=1.0) if has_records else None

    def residual(self, u: Floats, t: float = 0.0, t_test: float = 0.0) -> Floats:
        """Return b - A u."""
        return self.load(t, t_test).vector - self.operator(t, t_test).apply(u)

    def balance(self, u: Floats, t: float = 0.0, t_test: float = 0.0, load: Load | None = None) -> Balance:
        """Return the residual of u, with the boundary fluxes and the net source that it implies.

        A `load` takes the place of that at the time t.
        """
        operator, load = self.operator(t, t_test), load or self.load(t, t_test)
        residual, terms = load.vector - operator.apply(u), operator.boundary
        products = (terms.conducted, u), (terms.shares, residual), (terms.convected, u)
        outflow = sum(matrix @ x for matrix, x in products if matrix.nnz) - load.influx
        return Balance(residual, outflow, load.source - float(operator.sink @ u))

    def boundary_storage(self, du: Floats, t: float) -> Floats:
        """Return the heat that a change du stores at Dirichlet nodes, by exterior face. It is not outflow."""
        if not len(self.fixed):
            return np.zeros(len(self.space.mesh.exterior_faces))
        return self.operator(t, t).boundary.shares @ (self.mass(t) @ du)

    def solver(self, matrix: Any, free: Any = None, **options: Any) -> LinearSolver:
        """Return a solver for the rows and columns of `matrix` that are `free`."""
        free = self.free if free is None else free
        return LinearSolver(matrix[free][:, free], self.space.mesh.dim, conserve=True, **options)

    def weakly_held_solver(
        self, matrix: Any, row_sums: Floats, column_sums: Floats | None, pin: int, **options: Any
    ) -> WeaklyHeldSolver | None:
        """Return a solver that takes the level of u from the balance, if `matrix` barely fixes that level."""
        sums = row_sums if column_sums is None else column_sums
        if len(self.fixed) or not 0 < sums.sum() <= np.abs(sums).sum() < _WEAK * matrix.diagonal().sum():
            return None
        if connected_components(matrix, connection="weak")[0] > 1:
            return None
        return WeaklyHeldSolver(matrix, self.space.mesh.dim, row_sums, column_sums, pin, **options)

    @cached_property
    def basis(self) -> Any:
        """Return the scikit-fem basis of the whole mesh, for users and their forms."""
        return global_basis(self.space)

    @cached_property
    def _user_terms(self) -> tuple[Any, Floats]:
        """Assemble the matrix and the vector of the user's own forms."""
        matrices: list[Any] = []
        vectors: list[Any] = []
        for form in self.problem.forms:
            if not isinstance(form, BilinearForm | LinearForm):
                raise InputError(f"`forms` takes scikit-fem's BilinearForm and LinearForm, not {form!r:.80}.")
            part = form.elemental(self.basis)
            if np.iscomplexobj(part.data) or not np.isfinite(part.data).all():
                raise InputError(f"The form {form.form.__name__!r} must give finite real numbers.")  # type: ignore[union-attr]
            part.indices = self.space.unknown[part.indices]
            (matrices if isinstance(form, BilinearForm) else vectors).append(part)
        return sum_elemental(matrices, self.space.size), sum_elemental(vectors, self.space.size, matrix=False)


def _depend_on_t(*data: Any) -> bool:
    """Tell whether any of `data`, some of which may be None, depends on t."""
    return any(datum is not None and "t" in datum.needs for datum in data)


def _is_symmetric(matrix: Any) -> bool:
    """Tell whether `matrix` and its transpose act alike on an irregular vector."""
    probe = np.cos(np.arange(matrix.shape[0]))
    return bool((abs(matrix @ probe - probe @ matrix) <= _SKEW_ROUND_OFF * abs(matrix.diagonal())).all())


def _row_sums(matrix: Any) -> Floats:
    """Return the sum of each row, or zero where that is mere round-off."""
    sums = matrix.sum(axis=1)
    return np.where(np.abs(sums) > _SUM_ROUND_OFF * abs(matrix).sum(axis=1), sums, 0.0)


def _algebraic_upwind(conduction: Any, convection: Any) -> Any:
    """Return the least symmetric diffusion that cancels the positive couplings of the two matrices' sum.

    It is capped at the size of the convection, so it vanishes with the cell size among obtuse angles too.
    """
    total = (conduction + convection).tocoo()
    cap = 2 * abs(convection).max(axis=1).toarray().ravel()
    total.data = total.data.clip(0, cap[total.row]) * (total.row != total.col)
    couplings = total.tocsr().maximum(total.T)
    return (diags_array(couplings.sum(axis=1)) - couplings).tocsr()
