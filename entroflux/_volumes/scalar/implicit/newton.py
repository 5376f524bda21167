"""Newton's method for an implicit step, with three safeguards that make it converge from afar.

1. Where f' vanishes ahead of a front, Newton's method moves the front by one cell an iteration. So
   the iteration starts with a viscosity that spreads fronts over many cells, and takes it away as it
   goes (Jiang and Tchelepi 2018).
2. Each cell's update is kept within a trust region that shrinks when the update turns round. That
   breaks cycles about kinks and inflections.
3. If both fail, the solution for a shorter step is the next starting point.

A source may also stop abruptly at some state. Updates end there, and it takes from a cell only what is there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...._core import Array, Floats, InputError, SolverError, format_point
from ...._flux.scalar.state_range import Interval, widen
from ...._time.control import MIDPOINT, OVERFLOW, Samples
from ..diffusion.integrate import dominant_solver
from ..exhaustion import find_end
from ..states import domain_limits
from .equation import Equation, Terms

_TRUST_RADIUS = 0.15  # the longest update, as a share of the range: a longer one jumps over inflections
_MAX_ITERATIONS = 250  # for one length of the step
_MAX_FAILURES = 8  # lengths of the step; each is a quarter of the last
_TOLERANCE = 1e-11  # of the range: an update this small is the last
_MARGIN_SHARES = (1.25, 1.0, 0.25, 0.05, 0.01)  # of an overshoot, by which the range is widened
_LARGEST_LOOP = 64  # cells that depend on each other, up to which the matrix counts as triangular
# The viscosity starts if a front crosses more than _FAR cells in the step. It then spreads fronts over
# _FIRST_WIDTH of that way, falls by _REDUCTION at a time, and ends below _LAST_WIDTH cells.
_FAR, _FIRST_WIDTH, _REDUCTION, _LAST_WIDTH = 6, 1 / 16, 2.5, 0.2
_PATIENCE = 12  # iterations at one viscosity


class _Safeguards:
    """The artificial viscosity and the trust region of one iteration.

    `width` is the number of cells over which the viscosity spreads a front; 0 for no viscosity.
    """

    def __init__(self, equation: Equation, max_radius: float) -> None:
        self._equation, self._max_radius = equation, max_radius
        self.radius, self._last_change = np.full(len(equation.mass), max_radius), np.zeros(len(equation.mass))
        self.width, self._long_updates = 0.0, 0

    def viscosity(self) -> Floats | None:
        """Return the factor of u_K - u_L in the artificial flux through each face, if there is one."""
        if not self.width:
            return None
        return self.width * self._speeds + (self.width / self._first_width) ** 2 * self._conductances

    def start_viscosity(self, dt: float) -> bool:
        """Switch the viscosity on if fronts travel far in a step of length dt, and tell whether they do."""
        mesh, mass = self._equation.mesh, self._equation.mass
        self._speeds, self._conductances = self._equation.face_bounds()
        inertia = mass[mesh.face_cells[:, 0]] / min(dt, 1e100)
        cells_crossed = max((self._speeds / inertia).max(), np.sqrt((self._conductances / inertia).max()))
        if cells_crossed > _FAR:
            self.width = self._first_width = min(cells_crossed, len(mass) ** (1 / mesh.dim)) * _FIRST_WIDTH
        return bool(self.width)

    def limit(self, change: Floats, span: float) -> Floats:
        """Return `change` cut to the trust region. Lower the viscosity once the updates are short."""
        is_long = np.abs(change).max() > self._max_radius * span
        self._long_updates = self._long_updates + 1 if is_long else 0
        if self.width and self._long_updates % _PATIENCE == 0:
            self.width = self.width / _REDUCTION if self.width > _LAST_WIDTH else 0.0
            self.radius[:], self._last_change[:] = self._max_radius, 0.0
        turned = change * self._last_change < 0
        self.radius = np.minimum(np.where(turned, 0.5, 1.5) * self.radius, self._max_radius)
        self._last_change = np.clip(change, -self.radius * span, self.radius * span) if span else change
        return self._last_change


class Newton:
    """Solves the steps of an `equation`, and counts its `iterations`."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.iterations = equation, 0
        self._domain_limits = domain_limits(equation.problem)
        self._factors: tuple[Any, Callable[[Floats], Floats]] | None = None
        self._domain_error = ""
        self._ends: dict[int, float] = {}  # the states at which the source stops in this step; 1 is the upper
        self._least_span = float(np.abs(equation.problem.parsed.initial.on_cells()).max())

    def solve(self, old: Floats, t: float, dt: float, samples: Samples = MIDPOINT) -> tuple[Floats, Terms]:
        """Return the values and terms after a step from `old` at t. The length dt may be infinite."""
        equation, u, self._domain_error = self.equation, old, ""
        equation.set_step(old, t, dt, samples)
        self._ends, self._t = {}, t + dt
        done, stride, failures = 0.0, dt, 0
        while failures < _MAX_FAILURES:
            goal, states = min(done + stride, dt), equation.states
            found = self._iterate(u, old, goal, _TRUST_RADIUS / (2 if failures else 1))
            if found and goal == dt:
                return found
            explicit_dt = 1 / (float(equation.rate.max()) or 1.0)
            if found:
                u, done = found[0], goal
                stride = 2 * stride if stride < 1e6 * explicit_dt else np.inf
            else:
                failures += 1
                stride = (goal - done if goal < np.inf else 1e3 * explicit_dt) / 4
                equation.cover(states)
        cell = int(np.abs(equation.terms(u).loss / equation.mass).argmax())
        raise SolverError(
            f"Newton's method did not converge for the step dt = {dt:.6g} at t = {t:.6g}. It got as far as "
            f"dt = {done:.3g}, with u = {u[cell]:.6g} at {format_point(equation.mesh.cell_centers[cell])}. "
            f"{self._domain_error}Take shorter steps, and check whether the solution blows up."
        )

    def _iterate(self, u: Floats, old: Floats, dt: float, max_radius: float) -> tuple[Floats, Terms] | None:
        """Iterate from u for a step of length dt. Return the solution and its terms, or None on failure."""
        equation, guards = self.equation, _Safeguards(self.equation, max_radius)
        converged = False  # whether the last update was negligible
        undamped = False  # whether the last update was Newton's own, which keeps the mass
        for count in range(_MAX_ITERATIONS):
            terms = equation.terms(u)
            if self._widen(terms.traces):
                terms, converged = equation.terms(u), False
            residual, matrix = self._linearise(u, old, dt, terms, guards.viscosity())
            if self._ends:
                held = self._held(u, residual)
                terms = terms._replace(source=terms.source + residual * held)
                residual = residual * ~held
                matrix = (diags_array(1.0 * ~held) @ matrix + diags_array(held * equation.mass / dt)).tocsr()
            size = max(map(abs, equation.states))
            if not (size < OVERFLOW and np.isfinite(residual).all()):
                return None
            at_round_off = undamped and (np.abs(residual) <= self._noise(u, terms, matrix, size)).all()
            if not guards.width and (converged or at_round_off):
                return u, terms
            self.iterations += 1
            try:
                change = -self.solve_linear(matrix, residual)
            except SolverError:
                return None
            widened = self._widen(self._range_needed(u + change, dt))
            widened |= self._find_ends(u + change)
            (lo, hi), length = equation.states, float(np.abs(change).max())
            converged = not (guards.width or widened) and length <= _TOLERANCE * (hi - lo) + 1e-14 * size
            if converged and self._ends:
                # Near an end the source is so steep that the balance tells it better than u does.
                return u, terms._replace(source=terms.source + residual)
            is_short = equation.linear or bool((np.abs(change) <= guards.radius * (hi - lo) / 2).all())
            undamped = is_short and not guards.width
            if not (equation.linear or converged):
                if count == 0 and length > 2 * max_radius * (hi - lo) and guards.start_viscosity(dt):
                    continue
                change = guards.limit(change, hi - lo)
            new = np.clip(u + change, lo, hi) if equation.monotone else u + change
            for side, end in self._ends.items():
                stops = (side * (u - end) < 0) & (side * (new - end) > -self._gap(end))
                if stops.any():
                    new, converged, undamped = np.where(stops, end, new), False, False
            u = new
        return None

    def _find_ends(self, new: Floats) -> bool:
        """Tell whether the iterate `new` has passed a state at which the source stops; keep that if so."""
        equation, old, count = self.equation, self.equation.data_range, len(self._ends)
        if self._t < np.inf and (equation.operator.has_band or self._domain_error):
            for side, reached in ((-1, float(new.min())), (1, float(new.max()))):
                if side not in self._ends and side * (reached - old[side > 0]) > 0:
                    end = find_end(equation.problem, self._t, side, old, reached)
                    self._ends |= {} if end is None else {side: end}
        return len(self._ends) > count

    def _gap(self, end: float) -> float:
        """Return the distance from an `end` of the source within which a cell counts as being there."""
        return _TOLERANCE * max(self._least_span, abs(end), *map(abs, self.equation.data_range))

    def _held(self, u: Floats, residual: Floats) -> Array:
        """Mark the cells at an end of the source that gain less than it would take just short of that end."""
        equation, held = self.equation, np.zeros(len(u), bool)
        for side, end in self._ends.items():
            if (at_end := u == end).any():
                short, there = (equation.terms(u - side * gap * at_end) for gap in (self._gap(end), 0.0))
                held |= (
                    at_end & (side * residual >= 0) & (side * (residual - short.source + there.source) <= 0)
                )
        return held

    def _linearise(
        self, u: Floats, old: Floats, dt: float, terms: Terms, viscosity: Floats | None
    ) -> tuple[Floats, Any]:
        """Return the residual of the step at u and its Jacobian, with any artificial `viscosity`."""
        equation, mesh = self.equation, self.equation.mesh
        residual = equation.mass * (u - old) / dt + terms.loss
        if viscosity is not None:
            jumps = u[mesh.face_cells[:, 0]] - u[mesh.face_cells[:, 1]]
            residual += terms.faces._replace(flux=viscosity * jumps).residual(mesh)
        return residual, equation.jacobian(terms, dt, viscosity)

    def _noise(self, u: Floats, terms: Terms, matrix: Any, size: float) -> Floats:
        """Return the round-off in each cell's residual, for values of this `size`."""
        equation = self.equation
        noise = 2e-15 * size * (np.abs(matrix.diagonal()) + equation.mass * equation.rate)
        # Flows balance only to round-off, which may press a cell against an end of the range.
        return noise + 2e-13 * np.abs(terms.faces.flux).max(initial=0.0) * np.isin(u, equation.states)

    def _range_needed(self, new: Floats, dt: float) -> Interval:
        """Return the range to cover for the iterate `new`. It grows only where the solution can leave it."""
        equation, ends = self.equation, list(self.equation.states)
        width = max(ends[1] - ends[0], 0.5 * max(map(abs, ends)))
        for side, sign in enumerate((-1, 1)):
            past = sign * (new - ends[side])
            if past.max() > 0 and (equation.may_leave(side, dt) & (past > 0)).any():
                furthest = float(past.max())
                ends[side] += sign * (furthest if equation.linear or not width else min(furthest, 2 * width))
        return ends[0], ends[1]

    def _widen(self, needed: Interval) -> bool:
        """Widen the range towards `needed`, as far as the problem is defined. Tell whether it has grown."""
        equation, known = self.equation, self.equation.states
        below, above = max(known[0] - needed[0], 0), max(needed[1] - known[1], 0)
        if not (below or above):
            return False

        def cover(states: Interval) -> None:
            equation.cover(states)
            for state in states:
                equation.terms(np.full(len(equation.mass), state))

        margins = [(share * below, share * above) for share in _MARGIN_SHARES]
        # A limit that the range has reached may be passed.
        limits = [limit for limit in self._domain_limits if not known[0] <= limit <= known[1]]
        try:
            return widen(known, known, cover, margins, limits) != known
        except InputError as error:
            self._domain_error = f"{error} "
            equation.cover(known)
            return False

    def solve_linear(self, matrix: Any, right: Floats) -> Floats:
        """Solve a linear system, with the last factorisation if the matrix is the same."""
        if self._factors is None or not _same_matrix(matrix, self._factors[0]):
            self._factors = matrix, _factorise(matrix.copy(), self.equation)
        x = self._factors[1](right)
        if not np.isfinite(x).all():
            raise SolverError("The Jacobian is singular.")
        return x


def _same_matrix(a: Any, b: Any) -> bool:
    """Tell whether two CSR matrices are stored identically."""
    return all(map(np.array_equal, (a.data, a.indices, a.indptr), (b.data, b.indices, b.indptr)))


def _factorise(matrix: Any, equation: Equation) -> Callable[[Floats], Floats]:
    """Return a function that solves with `matrix`. In the order of the flow, an upwind one is triangular."""
    _, loops = connected_components(matrix, connection="strong")
    if np.bincount(loops).max() > _LARGEST_LOOP:
        return dominant_solver(matrix, equation.mesh.dim, False, equation.linear).solve
    order = np.argsort(loops, kind="stable")
    position = np.argsort(order)
    try:
        factors = splu(matrix[order][:, order].tocsc(), "NATURAL", 0.0, relax=1, panel_size=1)
    except RuntimeError as error:
        raise SolverError("The Jacobian is singular.") from error
    return lambda right: factors.solve(right[order])[position]
