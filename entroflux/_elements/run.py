"""What the steady, heat and wave runs share."""

from typing import Any

import numpy as np

from .._core.errors import InputError, SolverError
from .._core.linear import LinearSolver
from .._core.types import Array, Floats
from .._problems.elliptic import Initial
from .._results.report import Report
from .._time.run import Run
from .solution import ElementSolution
from .space import ElementSpace
from .spectrum import least
from .system import System

#: Steps that differ by less than this fraction are the same step.
SAME = 1e-9
_SOLVERS = ("none", "diagonal", "direct", "multigrid")


class ElementRun(Run):
    """`u` holds the unknowns of `system`."""

    solution_type = ElementSolution
    space: ElementSpace
    u: Floats

    def __init__(self, system: System, scheme: str, solver: str | None) -> None:
        self.system, self.space, self.scheme, self.method = system, system.space, scheme, solver
        self.warnings: list[str] = []
        self._solver_name, self._iterations = "none", 0

    def nodal(self, data: Initial) -> Floats:
        """Unknowns that interpolate `data`; where it jumps between cells, they take its mean."""
        space, mesh = self.space, self.space.mesh
        values = data.nodal if data.quadratic is None else data.quadratic
        if values is not None and len(values) == len(space.points):
            return values[space.chosen]
        if data.quadratic is not None:
            raise InputError(
                f"The {data.what} has {len(data.quadratic)} entries, but there are {mesh.n_cells} cells, "
                f"{len(mesh.points)} nodes and {len(space.points)} points of degree 2. Give one for each."
            )
        if data.cellwise is None and not data.parts:
            cells = np.empty(len(space.points), np.intp)
            cells[space.dofs] = space.parent
            return data.at(space.points[space.chosen], cells[space.chosen])
        masses = (
            space.sizes * self.system.capacity.at(mesh.cell_centers, np.arange(mesh.n_cells))[space.parent]
        )
        dofs, masses = space.dofs.ravel(), np.tile(masses, len(space.dofs))
        values = data.at(space.points[dofs], np.tile(space.parent, len(space.dofs)))
        mean = np.bincount(space.unknown[dofs], masses * values) / np.bincount(space.unknown[dofs], masses)
        return mean.clip(values.min(), values.max())

    def solve(self, solver: LinearSolver, right: Floats) -> Floats:
        """Solve, and note how for the report."""
        if not np.isfinite(right).all():
            raise self.blow_up()
        before = solver.iterations
        x = solver.solve(right)
        self._solver_name, self._iterations = solver.method, solver.iterations - before
        return x

    def blow_up(self) -> SolverError:
        """The error for values that overflow."""
        return SolverError(
            f"The solution overflowed at t = {self.t:.6g}. Look for an unstable step, a negative reaction "
            "or huge data."
        )

    def implicit(self, weight: float, t: float, frozen: float, right: Floats, moved: Floats) -> Floats:
        """The change d with (M + weight A) d = `right` on the free rows, and d = `moved` where u is fixed."""
        system = self.system

        def build() -> tuple[LinearSolver, Any]:
            operator, mass = system.operator(t, frozen), system.mass(frozen)
            matrix = mass + weight * operator.matrix if weight else mass
            if weight and operator.suspect:
                self._check_growth(matrix, weight, t, frozen)
            symmetric = operator.symmetric and not operator.stabilised
            many = not (weight and system.operator_varies)
            solver = system.solver(matrix, symmetric=symmetric, many=many, method=self.method)
            return solver, matrix[system.free][:, system.fixed]

        key = (weight, system.when(t if weight else 0.0, frozen), self.method)
        solver, coupling = system.kept("step", key, build)
        change = np.empty(len(right))
        change[system.fixed] = moved
        right = right[system.free]
        change[system.free] = self.solve(solver, right - coupling @ moved if moved.any() else right)
        return change

    def _check_growth(self, matrix: Any, weight: float, t: float, frozen: float) -> None:
        """An implicit step turns a mode that grows faster than the step can follow upside down."""
        operator = self.system.operator(t, frozen)
        conduction = (operator.conduction + operator.conduction.T) / 2
        if least(self.system, matrix, self.system.plain_mass + weight * conduction) <= 0:
            raise TooLong(
                f"At t = {t:.6g}, a negative reaction, Robin coefficient or added form makes u grow faster "
                "than an implicit step of this length can follow. Take a smaller dt."
            )

    def check_step(self, dt: float, limit: float, unsafe: bool) -> None:
        """Refuse a step beyond the stability `limit`."""
        if dt <= limit * (1 + SAME):
            return
        message = f"The step dt = {dt:.6g} is unstable: the limit of {self.scheme} here is dt <= {limit:.6g}."
        if not unsafe:
            raise InputError(f"{message} Leave dt out, take an implicit scheme, or pass unsafe=True.")
        if not self.warnings:
            self.warnings.append(message)

    def fields(self) -> dict[str, Floats]:
        return {"u": self.u[self.space.unknown]}

    def state(self) -> dict[str, Array]:
        return {"u": self.u, "solver": np.array([_SOLVERS.index(self._solver_name), self._iterations])}

    def restore(self, state: dict[str, Array]) -> None:
        self.u = np.array(state["u"])
        self._solver_name, self._iterations = _SOLVERS[state["solver"][0]], int(state["solver"][1])

    def _report(self, title: str, **entries: Any) -> Report:
        space, system = self.space, self.system
        about: dict[str, Any] = {
            "scheme": self.scheme,
            "elements": f"{len(space.parent)} {space.reference.names[space.degree - 1]}",
            "degree": space.degree,
            "unknowns": len(system.free),
            "lumped": system.lumped,
            "solver": self._solver_name,
            "iterations": self._iterations,
            "range": (self.u.min(), self.u.max()),
        }
        if system.problem.parsed.velocity is not None:
            kind = "upwind" if system.lumped else "streamline"
            about["stabilisation"] = kind if system.operator(self.t, self.t).stabilised else "none"
        return Report(title, self.warnings, **(about | entries))


class TooLong(InputError):
    """An implicit step cannot follow the growth of the solution."""


def rounded(dt: float) -> float:
    """`dt` to 13 digits, so that steps that differ by round-off share one factorisation."""
    return float(f"{dt:.12e}")
