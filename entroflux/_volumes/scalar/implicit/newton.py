"""Newton's method for an implicit step, made to converge from afar.

Where f' vanishes ahead of a front, Newton's method moves the front by one cell an iteration. So
the iteration starts with a viscosity that spreads fronts over many cells, and takes it away as it
goes (Jiang and Tchelepi 2018). Each cell's update is kept within a radius that shrinks when the
update turns round, which breaks cycles about kinks and inflections. If all that fails, the solution
for a shorter step is the next starting point.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...._core.errors import InputError, SolverError, format_point
from ...._core.types import Floats
from ..diffusion.integrate import dominant_solver
from ..states import domain_limits
from .equation import Equation, Terms

_RADIUS = 0.15  # the longest update, as a share of the range
_PATIENCE = 12  # iterations at one viscosity
_MOST_ITERATIONS = 250
_MOST_FAILURES = 8
_LARGEST_LOOP = 64  # cells


class Newton:
    """Solves the steps of an `equation`, and counts its `iterations`."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.iterations = equation, 0
        self._domain_limits = domain_limits(equation.problem)
        self._factors: tuple[Any, Any] | None = None
        self._fault = ""

    def solve(self, old: Floats, t: float, dt: float) -> tuple[Floats, Terms]:
        """The values after a step of dt, which may be infinite, from `old` at t."""
        equation, u, self._fault = self.equation, old, ""
        equation.pose(old, t, dt)
        done, stride, failures = 0.0, dt, 0
        while failures < _MOST_FAILURES:
            goal, states = min(done + stride, dt), equation.states
            found = self._iterate(u, old, goal, _RADIUS / (2 if failures else 1))
            if found and goal == dt:
                return found
            if found:
                u, done, stride = found[0], goal, 2 * stride if stride < 1e6 * self._crossing() else np.inf
            else:
                failures += 1
                stride = (goal - done if goal < np.inf else 1e3 * self._crossing()) / 4
                equation.cover(states)
        cell = int(np.abs(equation.terms(u).loss / equation.mass).argmax())
        raise SolverError(
            f"Newton's method did not converge for the step dt = {dt:.6g} at t = {t:.6g}. It got as far as "
            f"dt = {done:.3g}, with u = {u[cell]:.6g} at {format_point(equation.mesh.cell_centers[cell])}. "
            f"{self._fault}Take shorter steps, and check whether the solution blows up."
        )

    def _crossing(self) -> float:
        return 1 / (float(self.equation.rate.max()) or 1.0)

    def _iterate(self, u: Floats, old: Floats, dt: float, most: float) -> tuple[Floats, Terms] | None:
        equation, mesh, mass = self.equation, self.equation.mesh, self.equation.mass
        radius, before = np.full(len(u), most), np.zeros(len(u))
        spread, settled, wait = 0.0, False, 0  # the viscosity spreads fronts over about `spread` cells
        whole = False  # whether the last update was Newton's own, which keeps the mass
        speeds, conductances, widest = np.empty(0), np.empty(0), 0.0
        for count in range(_MOST_ITERATIONS):
            terms = equation.terms(u)
            if self._widen(*terms.traces):
                terms, settled = equation.terms(u), False
            residual, viscosity = mass * (u - old) / dt + terms.loss, None
            if spread:
                viscosity = spread * speeds + (spread / widest) ** 2 * conductances
                jumps = u[mesh.face_cells[:, 0]] - u[mesh.face_cells[:, 1]]
                residual += terms.faces._replace(flux=viscosity * jumps).residual(mesh)
            matrix, size = equation.jacobian(terms, dt, viscosity), max(map(abs, equation.states))
            if not (size < 1e150 and np.isfinite(residual).all()):
                return None
            noise = 2e-15 * size * (np.abs(matrix.diagonal()) + mass * equation.rate)
            # Flows balance only to round-off, which may press a cell against an end of the range.
            noise += 2e-13 * np.abs(terms.faces.flux).max(initial=0.0) * np.isin(u, equation.states)
            if not spread and (settled or (whole and (np.abs(residual) <= noise).all())):
                return u, terms
            self.iterations += 1
            try:
                change = -self.linear(matrix, residual)
            except SolverError:
                return None
            lo, hi = self._reach(u, change, dt)
            widened = self._widen(lo, hi)
            lo, hi = equation.states
            length = float(np.abs(change).max())
            settled = not (spread or widened) and length <= 1e-11 * (hi - lo) + 1e-14 * size
            whole = not spread and (equation.linear or bool((np.abs(change) <= radius * (hi - lo) / 2).all()))
            if not (equation.linear or settled):
                if count == 0 and length > 2 * most * (hi - lo):
                    speeds, conductances = equation.viscosity()
                    owners = mass[mesh.face_cells[:, 0]] / min(dt, 1e100)
                    travel = max((speeds / owners).max(), np.sqrt((conductances / owners).max()))  # in cells
                    if travel > 6:
                        spread = widest = min(travel, len(u) ** (1 / mesh.dim)) / 16
                        continue
                wait = wait + 1 if length > most * (hi - lo) else 0
                if spread and wait % _PATIENCE == 0:
                    spread = spread / 2.5 if spread > 0.2 else 0.0
                    radius[:], before[:] = most, 0.0
                radius = np.minimum(np.where(change * before < 0, 0.5, 1.5) * radius, most)
                if hi > lo:
                    change = np.clip(change, -radius * (hi - lo), radius * (hi - lo))
                before = change
            u = np.clip(u + change, lo, hi) if equation.monotone else u + change
        return None

    def _reach(self, u: Floats, change: Floats, dt: float) -> tuple[float, float]:
        """The range that the iteration may have to cover next."""
        equation, new, ends = self.equation, u + change, list(self.equation.states)
        width = max(ends[1] - ends[0], 0.5 * max(map(abs, ends)))
        for side, sign in enumerate((-1, 1)):
            past = sign * (new - ends[side])
            if past.max() > 0 and (equation.leaks(side, dt) & (past > 0)).any():
                far = float(past.max())
                ends[side] += sign * (far if equation.linear or not width else min(far, 2 * width))
        return ends[0], ends[1]

    def _widen(self, lo: float, hi: float) -> bool:
        """Cover lo to hi with some room, but halt at states past which the flux may not be defined."""
        a, b = self.equation.states
        if a <= lo and hi <= b:
            return False
        for share in (1.25, 1.0, 0.25, 0.05, 0.01):
            lower = max([a - share * max(a - lo, 0), *(k for k in self._domain_limits if k < a)])
            upper = min([b + share * max(hi - b, 0), *(k for k in self._domain_limits if k > b)])
            try:
                self.equation.cover((lower, upper))
                for state in (lower, upper):
                    self.equation.terms(np.full(len(self.equation.mass), state))
                return (lower, upper) != (a, b)
            except InputError as error:
                self._fault = f"{error} "
        self.equation.cover((a, b))
        return False

    def linear(self, matrix: Any, right: Floats) -> Floats:
        """Solve, with the last factors if the matrix is the same."""
        kept = self._factors
        if kept is None or not all(
            np.array_equal(getattr(matrix, part), getattr(kept[0], part))
            for part in ("data", "indices", "indptr")
        ):
            kept = self._factors = matrix, _solver(matrix.copy(), self.equation)
        x = kept[1](right)
        if not np.isfinite(x).all():
            raise SolverError("The Jacobian is singular.")
        return x


def _solver(matrix: Any, equation: Equation) -> Any:
    """A function that solves with `matrix`. In the order of the flow, an upwind matrix is triangular."""
    _, loops = connected_components(matrix, connection="strong")
    if np.bincount(loops).max() > _LARGEST_LOOP:
        return dominant_solver(matrix, equation.mesh.dim, False, equation.linear).solve
    order = np.argsort(loops, kind="stable")
    rank = np.argsort(order)
    try:
        factors = splu(matrix[order][:, order].tocsc(), "NATURAL", 0.0, relax=1, panel_size=1)
    except RuntimeError as error:
        raise SolverError("The Jacobian is singular.") from error
    return lambda right: factors.solve(right[order])[rank]
