"""An explicit run that is split among ranks. Its fields, state and report are those of the whole."""

from typing import Any

import numpy as np

from ..._core.ranks import Team
from ..._core.types import Floats
from ..._problems.conditions import Dirichlet
from ..._problems.laws import Law
from ..._results.part import Part
from ..._results.report import Report
from ..boundary import Boundary, Outside
from ..explicit import ExplicitRun
from ..faces import States
from ..run import LawRun
from .slab import Slab
from .stepper import SplitStepper
from .stretch import Stretch


def split_stepper(
    problem: Law, order: int, t_end: float, rule: str, on_grid: bool, team: Team
) -> SplitStepper | None:
    """The stepper for all ranks, or None if there are not enough cells or layers to go round."""
    grid = problem.mesh._grid
    if (grid.shape[-1] if grid and on_grid else problem.mesh.n_cells) < team.size:
        return None
    share = Slab(problem, order, t_end, team) if on_grid else Stretch(problem, order, t_end, rule, team)
    return SplitStepper(share)


class SplitRun(ExplicitRun):
    """Every rank runs the same loop on the same numbers, so all take the same decisions."""

    stepper: SplitStepper
    part: Part

    def __init__(self, problem: Law, stepper: SplitStepper, *settings: Any) -> None:
        mesh, team, own = problem.mesh, stepper.team, stepper.share.own
        assert stepper.cells is not None
        self._own = own.start + np.argsort(stepper.cells[own]).astype(np.int32)
        self.part = Part(team, stepper.cells[self._own], mesh.n_cells)
        self._own_faces = (own.start <= stepper.outer_cells) & (stepper.outer_cells < own.stop)
        places = np.searchsorted(mesh.exterior_faces, stepper.boundary.faces[self._own_faces])
        self._faces = Part(team, places, len(mesh.exterior_faces))
        self._has_data = any(isinstance(patch.condition, Dirichlet) for patch in problem._patches)
        super().__init__(problem, stepper, *settings)

    def _range(self, u: Floats) -> States:
        return self._widest(*super()._range(u))

    def _outside(self, dt: float) -> Outside:
        outside = super()._outside(dt)
        if not self._has_data:
            return outside
        lo, hi = self._widest(outside.lo, outside.hi)
        return outside._replace(lo=lo, hi=hi)

    def _widest(self, lo: float, hi: float) -> States:
        los, his = self.part.team.table(lo, hi).T.tolist()
        return min(los), max(his)

    def in_user_order(self, values: Floats) -> Floats:
        return self.part.whole(values[..., self._own])

    def in_face_order(self, values: Floats) -> Floats:
        return self._faces.whole(values[..., self._own_faces])

    def own_fields(self) -> dict[str, Floats]:
        return {"u": self.u[self._own]}

    def monitors(self) -> dict[str, float]:
        self._rates = self._rates * self._own_faces
        return super().monitors()

    def method(self) -> dict[str, object]:
        entries = super().method() | {"ranks": self.part.team.size}
        on_grid = isinstance(self.stepper.share, Slab)
        return entries if on_grid else entries | {"local_steps": "not used on several ranks"}

    def report(self) -> Report:
        state, method, report = self.state(), self.method(), None
        if self.part.team.first:
            books = _Books(self, method)
            books.restore(state)
            report = books.report()
        return self.part.team.gather(report)[0]


class _Books(LawRun):
    """Takes up the state of a split run, to report on it as a whole."""

    def __init__(self, run: SplitRun, method: dict[str, object]) -> None:
        problem = run.problem
        super().__init__(problem, None, Boundary(problem, problem.mesh.exterior_faces, run.t_end), run.t_end)
        self.t, self.steps, self.seconds = run.t, run.steps, run.seconds
        self._method, self._closed = method, run.is_closed()

    def step(self, until: float) -> None:
        raise TypeError("The books take no steps.")

    def method(self) -> dict[str, object]:
        return self._method

    def is_closed(self) -> bool:
        return self._closed
