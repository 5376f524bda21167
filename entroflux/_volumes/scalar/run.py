"""What explicit and implicit runs share: the values, their diagnostics and the report."""

from typing import Any

from ..._core import Array, Floats
from ..._problems.laws import Law
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from ..parallel.ordering import Ordering
from .boundary import Boundary, BoundaryState
from .diagnostics import BY_FACE, Diagnostics
from .entropy import EntropyResidual
from .stepper import StepResult


class LawRun(Run):
    """A finite-volume run. `u` is in the order of `ordering`; fields and state are in the user's order."""

    entropy: EntropyResidual | None = None

    def __init__(self, problem: Law, ordering: Ordering, boundary: Boundary, t_end: float) -> None:
        self.problem, self.ordering, self.boundary, self.t_end = problem, ordering, boundary, t_end
        self.space, self.ownership = CellSpace(problem.mesh), ordering.ownership
        u = problem.parsed.initial.on_cells()
        self.diagnostics = Diagnostics(problem, u, boundary)
        self.u = ordering.cells_from_mesh(u)
        self.seconds = 0.0  # spent in steps

    def record_step(self, bc: BoundaryState, result: StepResult, dt: float, courant: float) -> None:
        """Count a step that stands."""
        self.steps += result.substeps
        self.diagnostics.record(bc, result, dt, courant)

    def fields(self) -> dict[str, Floats]:
        fields = {"u": self.u} | ({"entropy_residual": self.entropy.field()} if self.entropy else {})
        return {name: self.ordering.cells_to_mesh(values) for name, values in fields.items()}

    def own_fields(self) -> dict[str, Floats]:
        return {"u": self.u[self.ordering.own_cells]} if self.ownership else self.fields()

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
        fields, state = self.fields(), self.state() if comm else {}
        if comm and not comm.is_root:
            return comm.allgather(None)[0]
        if comm:
            boundary = Boundary(self.problem, mesh.exterior_faces, self.t_end)
            diagnostics = Diagnostics(self.problem, self.problem.parsed.initial.on_cells(), boundary)
            diagnostics.restore(state)
        duration = 1.0 if self.steady else self.t
        entries, warnings = diagnostics.entries(fields["u"], duration, self.seconds, max_principle)
        if explicit and (courant := diagnostics.highest_courant) > 1 + 1e-6:
            warnings.append(
                f"The step was {courant:.3g} times the stability limit, so the result may be wrong."
            )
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
