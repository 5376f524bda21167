"""The discrete problem M u_t + A u = b, in the numbering of the unknowns."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import skfem
from scipy.sparse import diags_array
from skfem.helpers import dot, grad

from .._core.errors import InputError
from .._core.linear import LinearSolver
from .._core.types import Floats
from .._problems.data import Data
from .._problems.elliptic import Heat, SecondOrder, Wave
from . import forms
from .boundary import Boundary, Exchange
from .pieces import Piece, interior, summed, whole
from .space import ElementSpace

T = TypeVar("T")


class Operator(NamedTuple):
    """The `matrix` A: `conduction`, plus the boundary's `exchange`, plus terms of lower order.

    `holds` is not zero at the unknowns where A ties down the value of u, not only its differences.
    `suspect` says that a term may be negative. `stabilised` says that convection dominates.
    """

    matrix: Any
    conduction: Any
    exchange: Exchange
    sink: Floats  #: sink.u is what the lower terms take out of the domain, less what is carried out
    holds: Floats
    symmetric: bool
    suspect: bool
    stabilised: bool
    on_constants: Floats  #: A 1, free of round-off where it is zero

    def apply(self, u: Floats) -> Floats:
        """A u, without losing the digits of small differences between large values."""
        return self.matrix @ (u - u[0]) + u[0] * self.on_constants

    def apply_to_differences(self, u: Floats) -> Floats:
        """A u from the differences between neighbours: slower, but as accurate as they are."""
        entries = self.matrix.tocoo()
        terms = entries.data * (u[entries.col] - u[entries.row])
        return np.bincount(entries.row, terms, len(u)) + self.on_constants * u


class Load(NamedTuple):
    """The `vector` b, the integral of the `source`, and the influx `given` on each exterior face."""

    vector: Floats
    source: float
    given: Floats


class Positive:
    """A datum that must be positive wherever it is read, raised to a `power`."""

    def __init__(self, data: Data, power: int = 1) -> None:
        self._data, self._power, self.needs = data, power, data.needs
        self.constant = None if data.constant is None else data.constant**power
        self.constant_in_cells = data.constant_in_cells

    def at(self, points: Floats, cells: Any, t: float = 0.0) -> Floats:
        return self._data.at(points, cells, t) ** self._power


class System:
    """The matrices and loads of `problem` on `space`, kept for as long as time does not change them.

    Where convection dominates, the equation is also tested with tau velocity.grad v (streamline
    upwinding). A time step keeps the test functions of one time, `frozen`. A `lumped` system has a
    diagonal mass and reaction instead, and plain upwinding: they keep the maximum principle.
    """

    def __init__(self, problem: SecondOrder, space: ElementSpace, lumped: bool, inflow: bool = False) -> None:
        self.problem, self.space, self.lumped = problem, space, lumped
        self.boundary = Boundary(problem, space, lumped, inflow)
        self.free, self.fixed = self.boundary.free, self.boundary.fixed
        self.conductivity: Data | Positive = problem.parsed.conductivity
        if isinstance(problem, Wave):
            self.conductivity = Positive(problem.parsed.speed, 2)
        self.capacity = Positive(
            problem.parsed.capacity if isinstance(problem, Heat) else Data(1, problem.mesh, "")
        )
        self._streamlined = problem.parsed.velocity is not None and not lumped
        sides = problem.parsed.patches
        self.operator_varies = _in_time(
            self.conductivity,
            problem.parsed.reaction,
            problem.parsed.velocity,
            *(side.alpha for side in sides),
        )
        self.varies = self.operator_varies or _in_time(problem.parsed.source, *(side.g for side in sides))
        self._tests_vary = self._streamlined and _in_time(self.conductivity, problem.parsed.velocity)
        self._kept: dict[str, dict[Hashable, Any]] = {}

    def kept(self, name: str, key: Hashable, build: Callable[[], T], most: int = 3) -> T:
        """The result of `build`, of which the latest few are remembered by `key`."""
        shelf = self._kept.setdefault(name, {})
        shelf[key] = shelf.pop(key) if key in shelf else build()
        if len(shelf) > most:
            del shelf[next(iter(shelf))]
        return shelf[key]

    @cached_property
    def stretch(self) -> Floats | None:
        """Each cell's volume over that of its elements, if a source by cell can tell them apart.

        They differ where a warped face was cut into two flat ones.
        """
        space, source = self.space, self.problem.parsed.source
        mesh = space.mesh
        if mesh.dim < 3 or len(space.parent) == mesh.n_cells or not source.constant_in_cells or source.needs:
            return None
        return mesh.cell_volumes / np.bincount(space.parent, space.sizes)

    @cached_property
    def source(self) -> Data:
        """The problem's source, scaled so that each of its levels has the total that the mesh gives it."""
        source, mesh = self.problem.parsed.source, self.space.mesh
        if self.stretch is None or source.is_zero:
            return source
        levels, level = np.unique(source.on_cells(), return_inverse=True)
        ratio = np.bincount(level, mesh.cell_volumes) / np.bincount(level, mesh.cell_volumes / self.stretch)
        return Data((levels * ratio)[level], mesh, source.what)

    def when(self, t: float, frozen: float) -> tuple[float, float]:
        """The times on which the operator and the mass depend; zero if they do not."""
        return t * self.operator_varies, frozen * self._tests_vary

    def pieces(self, order: int | None = None, gradients: bool = True) -> Iterable[Piece]:
        """Bases that cover the mesh. They are large, so they are kept only if each step needs them."""
        if self.operator_varies or _in_time(self.problem.parsed.source):
            return self.kept(
                "pieces", (order, gradients), lambda: list(interior(self.space, order, gradients))
            )
        return interior(self.space, order, gradients)

    def assemble(self, form: Any, t: float = 0.0, order: int | None = None, **data: Any) -> Any:
        """The matrix or the vector of `form`, whose coefficients are `data`."""
        parts = (
            form.elemental(
                p.basis, **{k: v if isinstance(v, float) else p.field(v, t) for k, v in data.items()}
            )
            for p in self.pieces(order, gradients=form not in (forms.load, forms.product))
        )
        return summed(parts, self.space.size, isinstance(form, skfem.BilinearForm))

    def conduction(self, k: Any, t: float = 0.0) -> Any:
        """The matrix of k grad u . grad v, with fewer quadrature points where they suffice."""
        space = self.space
        exact = space.reference.simplex and not space.power and (isinstance(k, float) or k.constant_in_cells)
        return self.assemble(forms.conduction, t, 2 * space.degree - 2 if exact else None, k=k)

    def product(self, c: Any, t: float = 0.0) -> Any:
        """The matrix of c u v."""
        if self.lumped:
            return diags_array(self.assemble(forms.load, t, f=c)).tocsr()
        return self.assemble(forms.product, t, c=c)

    def _streamline(self, term: Callable[[Piece, Any], Any], frozen: float, matrix: bool = True) -> Any:
        """The sum over the pieces of `term(piece, tests)`, with the tests tau velocity.grad v."""
        parts = []
        for piece in self.pieces():
            velocity = piece.field(self.problem.parsed.velocity, frozen)
            slopes = self.space.reference.shapes(1, piece.basis.X)[1]
            along = np.einsum("ldeq,deq->leq", piece.basis.mapping.invDF(piece.basis.X), velocity)
            crossings = np.abs(np.einsum("alq,leq->aeq", slopes, along)).sum(axis=0) * self.space.degree
            length = 2 * np.sqrt(dot(velocity, velocity)) / np.where(crossings > 0, crossings, 1)
            tau = forms.streamline_time(velocity, piece.field(self.conductivity, frozen), length)
            if tau.any():
                wind = tau * velocity
                parts.append(term(piece, piece.mapped(lambda v, wind=wind: dot(wind, grad(v)))))  # type: ignore[misc]
        return summed(parts, self.space.size, matrix)

    def strong(self, piece: Piece, t: float, conduction: bool = True) -> Callable[[Any], Floats]:
        """The map from a field u to -div(k grad u) + velocity.grad u + reaction u."""
        problem = self.problem
        k, c = piece.field(self.conductivity, t), piece.field(problem.parsed.reaction, t)
        velocity = None if problem.parsed.velocity is None else piece.field(problem.parsed.velocity, t)

        def apply(u: Any) -> Floats:
            result = c * u if velocity is None else c * u + dot(velocity, grad(u))
            return result - piece.divergence(forms.times(k, grad(u))) if conduction else result

        return apply

    def mass(self, frozen: float = 0.0) -> Any:
        """The matrix M."""

        def term(piece: Piece, tests: Any) -> Any:
            return forms.product.elemental(piece.basis, tests, c=piece.field(self.capacity, 0.0))

        def build() -> Any:
            return self.plain_mass + self._streamline(term, frozen) if self._streamlined else self.plain_mass

        return self.kept("mass", self.when(0.0, frozen), build)

    @cached_property
    def plain_mass(self) -> Any:
        """The symmetric part of M that has no stabilisation."""
        return self.product(self.capacity)

    def operator(self, t: float = 0.0, frozen: float = 0.0) -> Operator:
        """The matrix A at the time t, and what goes with it."""
        return self.kept("operator", self.when(t, frozen), lambda: self._operator(t, frozen))

    def _operator(self, t: float, frozen: float) -> Operator:
        problem, size = self.problem, self.space.size
        k = self.conductivity
        conduction = self.kept("conduction", t * _in_time(k), lambda: self.conduction(k, t), most=1)
        exchange = self.boundary.exchange(k, t)
        lower = self._users[0]
        holds = np.abs(exchange.matrix.diagonal()) + np.abs(_row_sums(lower))
        suspect = lower.nnz > 0 or exchange.matrix.diagonal().min() < 0
        if not problem.parsed.reaction.is_zero:
            reaction = self.product(problem.parsed.reaction, t)
            lower, holds = lower + reaction, holds + np.abs(reaction.diagonal())
            suspect = suspect or reaction.diagonal().min() < 0
        stabilised = False
        if problem.parsed.velocity is not None:
            convection = self.assemble(forms.convection, t, velocity=problem.parsed.velocity)

            def term(piece: Piece, tests: Any) -> Any:
                return forms.product.elemental(piece.mapped(self.strong(piece, t)), tests, c=1.0)

            extra = _upwinding(conduction, convection) if self.lumped else self._streamline(term, frozen)
            lower, stabilised = lower + convection + extra, extra.count_nonzero() > 0
        rest = lower + exchange.matrix
        matrix = conduction + rest if rest.nnz else conduction
        probe = np.cos(np.arange(size))
        skew = np.abs(matrix @ probe - probe @ matrix)
        symmetric = bool((skew <= 1e-12 * np.abs(matrix.diagonal())).all())
        sink = lower.sum(axis=0) - exchange.carried.sum(axis=0)
        return Operator(
            matrix, conduction, exchange, sink, holds, symmetric, bool(suspect), stabilised, _row_sums(rest)
        )

    def load(self, t: float = 0.0, frozen: float = 0.0) -> Load:
        """The vector b at the time t, and what goes with it."""
        source, key = self.source, self.when(0.0, frozen)

        def term(piece: Piece, tests: Any) -> Any:
            return forms.load.elemental(tests, f=piece.field(source, t))

        def inside() -> Floats:
            if source.is_zero:
                return self._users[1]
            vector = self._users[1] + self.assemble(forms.load, t, f=source)
            return vector + self._streamline(term, frozen, matrix=False) if self._streamlined else vector

        def build() -> Load:
            vector = self.kept("source", (t * _in_time(source), key), inside)
            influx, given = self.boundary.influx(t)
            return Load(vector + influx, float(vector.sum()), given)

        return self.kept("load", (t * self.varies, key), build)

    def residual(self, u: Floats, t: float = 0.0, frozen: float = 0.0) -> Floats:
        """b - A u."""
        return self.load(t, frozen).vector - self.operator(t, frozen).apply(u)

    def flows(self, u: Floats, t: float = 0.0, frozen: float = 0.0) -> tuple[Floats, Floats, float]:
        """The residual b - A u, the flux out of each exterior face if u_t = 0, and the net source."""
        operator, load = self.operator(t, frozen), self.load(t, frozen)
        residual, exchange = self.residual(u, t, frozen), operator.exchange
        flux = exchange.conducted @ u + exchange.shares @ residual + exchange.carried @ u - load.given
        return residual, flux, load.source - float(operator.sink @ u)

    def solver(self, matrix: Any, free: Any = None, **options: Any) -> LinearSolver:
        """A solver for the rows and columns of `matrix` that are `free`."""
        free = self.free if free is None else free
        return LinearSolver(matrix[free][:, free], self.space.mesh.dim, conserve=True, **options)

    @cached_property
    def basis(self) -> Any:
        """The basis of the whole mesh, for users."""
        return whole(self.space)

    @cached_property
    def _users(self) -> tuple[Any, Floats]:
        """The matrix and the vector of the user's own forms."""
        space = self.space
        parts: dict[bool, list[Any]] = {True: [], False: []}
        for form in self.problem.forms:
            if not isinstance(form, skfem.BilinearForm | skfem.LinearForm):
                raise InputError(f"`forms` takes scikit-fem's BilinearForm and LinearForm, not {form!r:.80}.")
            part = form.elemental(self.basis)
            if np.iscomplexobj(part.data) or not np.isfinite(part.data).all():
                raise InputError(f"The form {form.form.__name__!r} must give finite real numbers.")  # type: ignore[union-attr]
            part.indices = space.unknown[part.indices]
            parts[isinstance(form, skfem.BilinearForm)].append(part)
        return summed(parts[True], space.size), summed(parts[False], space.size, matrix=False)


def _in_time(*data: Any) -> bool:
    return any(datum is not None and "t" in datum.needs for datum in data)


def _row_sums(matrix: Any) -> Floats:
    """The sum of each row, or zero if that is mere round-off."""
    sums = matrix.sum(axis=1)
    return np.where(np.abs(sums) > 1e-13 * abs(matrix).sum(axis=1), sums, 0.0)


def _upwinding(conduction: Any, convection: Any) -> Any:
    """The least symmetric diffusion that undoes the positive couplings of the two together.

    It stays of the size of the convection, and so vanishes with the cell size among obtuse angles too.
    """
    total = (conduction + convection).tocoo()
    most = 2 * abs(convection).max(axis=1).toarray().ravel()
    total.data = total.data.clip(0, most[total.row]) * (total.row != total.col)
    links = total.tocsr().maximum(total.T)
    return (diags_array(links.sum(axis=1)) - links).tocsr()
