"""What the steady, heat and wave runs share: linear solves, the state and the report."""

from typing import Any

import numpy as np

from .._core import Alert, Array, Floats, SolverError
from .._core.linear import LinearSolver, WeaklyHeldSolver
from .._results.report import Report
from .._time.control import StepControl
from .._time.run import Run
from .solution import ElementSolution
from .space import ElementSpace
from .system import System

_SOLVERS = ("none", "diagonal", "direct", "multigrid")  # checkpoints store the position in this list


class ElementRun(Run):
    """A finite-element run, whose `u` holds the unknowns of `system`.

    `solver_option` is the linear solver that the user asked for, if any. `solver_used` and `iterations`
    describe the last linear solve. `control` holds the user's options on steps, and the warnings.
    """

    solution_type = ElementSolution
    space: ElementSpace
    u: Floats

    def __init__(self, system: System, scheme: str, control: StepControl, solver: str | None) -> None:
        self.system, self.space = system, system.space
        self.scheme, self.control, self.solver_option = scheme, control, solver
        self.solver_used, self.iterations = "none", 0

    def solve(
        self, solver: LinearSolver | WeaklyHeldSolver, rhs: Floats, total: float | None = None
    ) -> Floats:
        """Solve a linear system, and record the method for the report. `total` is the exact sum of `rhs`."""
        if not np.isfinite(rhs).all():
            raise self.overflow_error()
        before = solver.iterations
        x = solver.solve(rhs, total) if isinstance(solver, WeaklyHeldSolver) else solver.solve(rhs)
        self.solver_used, self.iterations = solver.method, solver.iterations - before
        return x

    def overflow_error(self) -> SolverError:
        """Return the error to raise when values overflow."""
        advice = "Look for an unstable step, a negative reaction or huge data."
        return SolverError(f"The solution overflowed at t = {self.t:.6g}. {advice}")

    def fields(self) -> dict[str, Floats]:
        return {"u": self.u[self.space.unknown]}

    def state(self) -> dict[str, Array]:
        return {"u": self.u, "solver": np.array([_SOLVERS.index(self.solver_used), self.iterations])}

    def restore(self, state: dict[str, Array]) -> None:
        self.u = np.array(state["u"])
        self.solver_used, self.iterations = _SOLVERS[state["solver"][0]], int(state["solver"][1])

    def _report(self, title: str, alert: Alert | None = None, **entries: Any) -> Report:
        """Return a report with any `alert`, and the common entries extended or overridden by `entries`."""
        space, system = self.space, self.system
        common: dict[str, Any] = {
            "scheme": self.scheme,
            "elements": f"{len(space.parent)} {space.reference.names[space.degree - 1]}",
            "degree": space.degree,
            "unknowns": len(system.free),
            "lumped": system.lumped,
            "solver": self.solver_used,
            "iterations": self.iterations,
            "range": (self.u.min(), self.u.max()),
        }
        if system.data.velocity is not None:
            kind = "upwind" if system.lumped else "streamline"
            common["stabilisation"] = kind if system.operator(self.t, self.t).stabilised else "none"
        return Report(
            title, [*self.control.warnings.values(), *([alert] if alert else [])], **(common | entries)
        )
