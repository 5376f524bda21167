"""One rank's share of any mesh: a stretch of the space-filling curve."""

import numpy as np

from ..._core.ranks import Team
from ..._core.threads import threads
from ..._core.types import Floats
from ..._problems.laws import Law
from ..boundary import Outside
from ..faces import States
from ..kernels.update import Part, Step, update
from ..layout import Layout
from ..operator import Operator
from ..stepper import Outcome
from ..unstructured import MeshStepper
from .halo import Halo
from .partition import owners_of, surroundings

# Own cells that others copy, the other own cells, copies across a face, and copies that are only read.
_BORDER, _INTERIOR, _NEAR, _FAR = range(4)


class Stretch(MeshStepper):
    """Updates the cells `own`: first the border, which then travels while the interior is computed."""

    def __init__(self, problem: Law, order: int, t_end: float, rule: str, team: Team) -> None:
        mesh = problem.mesh
        owners = owners_of(mesh, team.size)
        own = owners == team.rank
        near, _, kept = surroundings(problem, own, order)
        copies = np.flatnonzero(kept & ~own)
        self.halo = Halo(team, copies, owners[copies])
        groups = np.select([own, near, kept], [_INTERIOR, _NEAR, _FAR], -1).astype(np.int8)
        groups[np.concatenate(self.halo.lent)] = _BORDER
        layout = problem._setup(("stretch", order), lambda: Layout(mesh, groups))
        super().__init__(Operator(problem, layout, t_end, rule), order)
        self.halo.place([layout.rank[cells] for cells in self.halo.lent], layout.rank[copies])
        ends = np.cumsum(np.bincount(groups[layout.cells], minlength=_FAR))[:_FAR]
        self._ends = np.searchsorted(layout.blocks.cell_starts, ends).tolist()  # in blocks
        self.own, self._far = slice(0, int(ends[_INTERIOR])), slice(int(ends[_NEAR]), None)
        self._own_blocks = slice(self._ends[_INTERIOR])

    def advance(
        self, u: Floats, out: Floats, t: float, dt: float, outside: Outside, bounds: States, count: int
    ) -> Outcome:
        outcome = super().advance(u, out, t, dt, outside, bounds, count)
        if self._corrected:
            self.halo.send(out)
        return outcome

    def _run(self, step: Step, dt: float) -> int:
        flux, crew, (border, interior, near) = self.operator.tables(dt), threads(len(step.u)), self._ends
        if self.order == 2:
            step.middle[self._far] = step.u[self._far]
            self._reconstruct(flux, step, Part(0, near, dt), crew)
        update(self.blocks, flux, step, Part(0, border, dt), crew)
        if not self._corrected:
            self.halo.send(step.out)
        update(self.blocks, flux, step, Part(border, interior, dt), crew)
        return int(self.blocks.cell_starts[interior])
