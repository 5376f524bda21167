"""What every finite-volume run keeps: the values, the books and the report."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._core.types import Array, Floats, Indices
from ..._problems.laws import Law
from ..._results.balance import Balance
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from .boundary import Boundary, BoundaryState
from .bounds import guaranteed_bounds
from .entropy import EntropyResidual
from .stepper import StepResult

_BY_FACE = ("boundary", "balance_crossed")  # entries of the state


def flux_entry(error: float) -> str:
    """How the flux was evaluated, given the relative error of its table, or 0 if it has none."""
    return f"tabulated to {error:.0e} of its range" if error else "traced and compiled"


class LawRun(Run):
    """`u` holds the values of `cells`, or of all cells in the user's order if that is None."""

    def __init__(self, problem: Law, cells: Indices | None, boundary: Boundary, t_end: float) -> None:
        self.problem, self.cells, self.boundary, self.t_end = problem, cells, boundary, t_end
        mesh = problem.mesh
        self.space = CellSpace(mesh)
        u = problem.parsed.initial.on_cells()
        weights = (
            mesh.cell_volumes * problem.parsed.capacity.on_cells()
            if problem.parsed.capacity.constant != 1
            else mesh.cell_volumes
        )
        self.balance = Balance(mesh, u, weights, boundary.faces)
        self.u: Floats = u.copy() if cells is None else u[cells]
        self.entropy: EntropyResidual | None = None
        self.seconds = 0.0
        self._data = self.balance.range  # of the initial values and of the boundary data that acted
        self._diagnostics = [0.0, 0.0, 0.0]  # longest step, highest Courant number, cell updates
        self._rates = np.zeros(len(boundary.faces))

    @abstractmethod
    def method(self) -> dict[str, Any]:
        """The report's entries on how the run was done."""

    @abstractmethod
    def obeys_max_principle(self) -> bool:
        """Whether constant states have been steady throughout, so that the data bound the solution."""

    def record_step(
        self, outside: BoundaryState, result: StepResult, dt: float, courant: float, parts: int = 1
    ) -> None:
        """Count a step that stands, which the smallest cells took in `parts` steps."""
        self.steps += parts
        self.balance.add(result.crossed, result.added, result.lo, result.hi)
        self.boundary.record(outside, result.crossed, dt)
        self._data = min(self._data[0], outside.lo), max(self._data[1], outside.hi)
        self._diagnostics = [
            max(self._diagnostics[0], dt / parts),
            max(self._diagnostics[1], courant),
            self._diagnostics[2] + result.updates,
        ]
        self._rates = result.crossed / dt

    def in_user_order(self, values: Floats) -> Floats:
        if self.cells is None:
            return values
        ordered = np.empty_like(values)
        ordered[..., self.cells] = values
        return ordered

    def in_face_order(self, values: Floats) -> Floats:
        """From values on the boundary's faces, those on the mesh's exterior faces."""
        return values[..., np.argsort(self.boundary.faces)]

    def fields(self) -> dict[str, Floats]:
        fields = {"u": self.u} | ({"entropy_residual": self.entropy.field()} if self.entropy else {})
        return {name: self.in_user_order(values) for name, values in fields.items()}

    def monitors(self) -> dict[str, float]:
        return {f"flux:{name}": rate for name, rate in self.balance.totals(self._rates).items()}

    def report(self) -> Report:
        fields, (dt, courant, updates) = self.fields(), self._diagnostics
        entries = self.method() | {
            "steps": self.steps,
            "dt": dt,
            "courant": courant,
            "cell_steps": int(updates),
        }
        entries["cell_steps_per_second"] = updates / self.seconds if self.seconds else 0.0
        entries |= self.balance.entries(fields["u"])
        bounds = (
            self._data
            if self.obeys_max_principle()
            else guaranteed_bounds(self.problem, self._data, self.balance.range)
        )
        audit, warnings = self.boundary.entries(self.balance, self.t)
        entries |= {"bounds": bounds} | audit
        lo, hi = self.balance.range
        if max(bounds[0] - lo, hi - bounds[1]) > 1e-9 * max(-lo, hi):
            warnings.append(
                f"u went from {lo:.6g} to {hi:.6g}, outside the bounds that the exact solution keeps."
            )
        if courant > 1 + 1e-6 and entries["path"] != "implicit":
            warnings.append(
                f"The step was {courant:.3g} times the stability limit, so the result may be wrong."
            )
        if self.entropy:
            entries["entropy_residual"] = float(fields["entropy_residual"] @ self.balance.weights)
        return Report(f"{type(self.problem).__name__} by finite volumes", warnings, **entries)

    def state(self) -> dict[str, Array]:
        state = {
            "u": self.in_user_order(self.u),
            "tally": np.array([*self._data, *self._diagnostics]),
            "boundary": np.vstack([self.boundary.log, self._rates]),
        }
        state |= self.balance.state()
        state |= {name: self.in_face_order(state[name]) for name in _BY_FACE}
        return state | (self.entropy.state() if self.entropy else {})

    def restore(self, state: dict[str, Array]) -> None:
        places = np.searchsorted(self.problem.mesh.exterior_faces, self.boundary.faces)
        state = state | {name: state[name].take(places, axis=-1) for name in _BY_FACE}
        self.u = state["u"].copy() if self.cells is None else state["u"][self.cells]
        lo, hi, *self._diagnostics = state["tally"].tolist()
        self._data = lo, hi
        self.boundary.log, self._rates = state["boundary"][:-1].copy(), state["boundary"][-1]
        self.balance.restore(state)
        if self.entropy:
            self.entropy.restore(state)
