"""What explicit and implicit runs share: the values, their diagnostics and the report."""

from typing import Any

from ..._core import Alert, Array, Floats
from ..._problems.laws import Law
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from ..._time.run_data import run_data
from ..parallel.ordering import Ordering
from .boundary import Boundary, BoundaryState
from .checks import reaction_front, skewed_diffusion, trapped_solute
from .diagnostics import BY_FACE, Diagnostics
from .entropy import EntropyResidual
from .operator import SpatialOperator
from .stepper import StepResult


class LawRun(Run):
    """A finite-volume run. `u` is in the order of `ordering`; fields and state are in the user's order."""

    entropy: EntropyResidual | None = None
    operator: SpatialOperator | None = None  # of the cells that this rank holds; None on a grid

    def __init__(self, problem: Law, ordering: Ordering, boundary: Boundary, t_end: float) -> None:
        self.problem, self.ordering, self.boundary, self.t_end = problem, ordering, boundary, t_end
        self.space, self.ownership = CellSpace(problem.mesh), ordering.ownership
        u = self._initial_values()
        self.diagnostics = Diagnostics(problem, u, boundary)
        self.u = ordering.cells_from_mesh(u)
        self.seconds = 0.0  # spent in steps
        self._front_warning: Alert | None = None

    def _initial_values(self) -> Floats:
        """Return the mean of the initial data over each cell."""
        return run_data(self.problem).means(self.problem.parsed.initial).everywhere()

    def check_now_and_then(self, count: int) -> None:
        """Look for an unresolved reaction front, if `count` is 8, 16, 32, ...: it may be gone by the end."""
        if count >= 8 and not count & (count - 1):
            self._check_front()

    def _check_front(self) -> None:
        """Look for an unresolved reaction front in the present values, unless one has been found."""
        if self.operator and self.operator.sources.nonlinear and not self._front_warning and self.steps:
            rate = self.operator.wave_rate
            rate = (
                self.ordering.cells_to_mesh(rate)
                if self.ordering.cells is not None
                else rate[self.operator.layout.position[:-1]]
            )
            u, states = self.ordering.cells_to_mesh(self.u), self.diagnostics.balance.range
            self._front_warning = reaction_front(self.problem, u, self.t, states, rate)

    def record_step(self, bc: BoundaryState, result: StepResult, dt: float, courant: float) -> None:
        """Count a step that stands."""
        self.steps += result.substeps
        self.diagnostics.record(bc, result, dt, courant)

    def fields(self) -> dict[str, Floats]:
        fields = {"u": self.u} | ({"entropy_residual": self.entropy.field()} if self.entropy else {})
        return {name: self.ordering.cells_to_mesh(values) for name, values in fields.items()}

    def own_fields(self) -> dict[str, Floats]:
        return {"u": self.u[self.ordering.own_cells]} if self.ownership else self.fields()

    def total_capacity(self) -> float:
        return float(self.diagnostics.balance.weights.sum())

    def monitors(self) -> dict[str, float]:
        totals = self.diagnostics.balance.totals(self.diagnostics.flux_rates * self.ordering.own_faces)
        return {f"flux:{name}": rate for name, rate in totals.items()}

    def method_entries(
        self, scheme: str, order: int, path: str, table_error: float, wave_speed: float
    ) -> dict[str, Any]:
        """Return the report's entries on how the run was done. `table_error` is 0 for a traced flux."""
        flux = f"tabulated to {table_error:.0e} of its range" if table_error else "traced and compiled"
        entries = {"scheme": scheme, "order": order, "path": path, "flux": flux, "wave_speed": wave_speed}
        return entries | ({"ranks": self.ordering.comm.size} if self.ordering.comm else {})

    def make_report(self, method: dict[str, Any], max_principle: bool, explicit: bool) -> Report:
        """Return the report, after the entries `method`. Of several ranks, the root makes it for all."""
        comm, diagnostics, mesh = self.ordering.comm, self.diagnostics, self.problem.mesh
        self._check_front()
        fields, state = self.fields(), self.state() if comm else {}
        if comm and not comm.is_root:
            return comm.allgather(None)[0]
        if comm:
            boundary = Boundary(self.problem, mesh.exterior_faces, self.t_end)
            diagnostics = Diagnostics(self.problem, self._initial_values(), boundary)
            diagnostics.restore(state)
        duration = 1.0 if self.steady else self.t
        entries, warnings = diagnostics.entries(fields["u"], duration, self.seconds, max_principle)
        if explicit and (courant := diagnostics.highest_courant) > 1 + 1e-6:
            warnings.append(
                Alert(f"The step was {courant:.3g} times the stability limit, so the result may be wrong.")
            )
        found = self._front_warning, trapped_solute(self.problem, fields["u"], self.t)
        skew = None if self.problem.parsed.diffusion.is_zero else skewed_diffusion(self.problem)
        warnings += [*filter(None, (*found, skew)), *run_data(self.problem).warnings()]
        if self.entropy:
            entries["entropy_residual"] = float(fields["entropy_residual"] @ diagnostics.balance.weights)
        title = f"{type(self.problem).__name__} by finite volumes"
        report = Report(title, warnings, **method, steps=self.steps, **entries)
        return comm.allgather(report)[0] if comm else report

    def state(self) -> dict[str, Array]:
        state = {"u": self.ordering.cells_to_mesh(self.u)} | self.diagnostics.state()
        state |= {name: self.ordering.faces_to_mesh(state[name]) for name in BY_FACE}
        return state | (self.entropy.state() if self.entropy else {})

    def restore(self, state: dict[str, Array]) -> None:
        self.u = self.ordering.cells_from_mesh(state["u"])
        self.diagnostics.restore(
            state | {name: self.ordering.faces_from_mesh(state[name]) for name in BY_FACE}
        )
        if self.entropy:
            self.entropy.restore(state)
