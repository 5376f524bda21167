"""An explicit run that is split among ranks. Its fields, state and report are those of the whole."""

from typing import Any

import numpy as np

from ...._core.mpi import Communicator
from ...._core.types import Floats, Indices
from ...._flux.scalar.state_range import Interval
from ...._problems.conditions import Dirichlet
from ...._problems.laws import Law
from ...._results.ownership import Ownership
from ...._results.report import Report
from ..boundary import Boundary, BoundaryState
from ..explicit import ExplicitRun
from ..run import LawRun
from .levels import Levels
from .slab import Slab
from .stepper import SplitStepper
from .stretch import Stretch


def goes_round(problem: Law, on_grid: bool, comm: Communicator) -> bool:
    """Whether every rank can have a cell, or a layer of the grid."""
    grid = problem.mesh.internal.grid
    return (grid.shape[-1] if grid and on_grid else problem.mesh.n_cells) >= comm.size


def split_stepper(
    problem: Law,
    order: int,
    t_end: float,
    rule: str,
    on_grid: bool,
    comm: Communicator,
    levels: Indices | None,
) -> SplitStepper:
    if on_grid:
        return SplitStepper(Slab(problem, order, t_end, comm))
    if levels is None:
        return SplitStepper(Stretch(problem, order, t_end, rule, comm))
    return SplitStepper(Levels(problem, order, t_end, rule, comm, levels))


class SplitRun(ExplicitRun):
    """Every rank runs the same loop on the same numbers, so all take the same decisions."""

    stepper: SplitStepper
    ownership: Ownership

    def __init__(self, problem: Law, stepper: SplitStepper, *settings: Any) -> None:
        mesh, comm, cells = problem.mesh, stepper.comm, stepper.cells
        assert cells is not None
        own = np.arange(len(cells), dtype=np.int32)[stepper.share.own]
        self._own = own[np.argsort(cells[own])]
        self.ownership = Ownership(comm, cells[self._own], mesh.n_cells)
        self._own_faces = np.isin(stepper.outer_cells, own)
        places = np.searchsorted(mesh.exterior_faces, stepper.boundary.faces[self._own_faces])
        self._faces = Ownership(comm, places, len(mesh.exterior_faces))
        self._has_data = any(isinstance(patch.condition, Dirichlet) for patch in problem.parsed.patches)
        super().__init__(problem, stepper, *settings)

    def _range(self, u: Floats) -> Interval:
        return self._widest(*super()._range(u))

    def _outside(self, dt: float) -> BoundaryState:
        outside = super()._outside(dt)
        if not self._has_data:
            return outside
        lo, hi = self._widest(outside.lo, outside.hi)
        return outside._replace(lo=lo, hi=hi)

    def _widest(self, lo: float, hi: float) -> Interval:
        los, his = self.ownership.comm.allgather_numbers(lo, hi).T.tolist()
        return min(los), max(his)

    def in_user_order(self, values: Floats) -> Floats:
        return self.ownership.whole(values[..., self._own])

    def in_face_order(self, values: Floats) -> Floats:
        return self._faces.whole(values[..., self._own_faces])

    def own_fields(self) -> dict[str, Floats]:
        return {"u": self.u[self._own]}

    def monitors(self) -> dict[str, float]:
        self._rates = self._rates * self._own_faces
        return super().monitors()

    def method(self) -> dict[str, object]:
        return super().method() | {"ranks": self.ownership.comm.size}

    def report(self) -> Report:
        state, method, report = self.state(), self.method(), None
        if self.ownership.comm.is_root:
            books = _Books(self, method)
            books.restore(state)
            report = books.report()
        return self.ownership.comm.allgather(report)[0]


class _Books(LawRun):
    """Takes up the state of a split run, to report on it as a whole."""

    def __init__(self, run: SplitRun, method: dict[str, object]) -> None:
        problem = run.problem
        super().__init__(problem, None, Boundary(problem, problem.mesh.exterior_faces, run.t_end), run.t_end)
        self.t, self.steps, self.seconds = run.t, run.steps, run.seconds
        self._method, self._closed = method, run.obeys_max_principle()

    def step(self, until: float) -> None:
        raise TypeError("The books take no steps.")

    def method(self) -> dict[str, object]:
        return self._method

    def obeys_max_principle(self) -> bool:
        return self._closed
