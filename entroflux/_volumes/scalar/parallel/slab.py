"""One rank's share of a uniform grid: some layers along the last axis."""

import numpy as np

from ...._core.mpi import Communicator
from ...._core.types import Floats, Indices
from ...._flux.scalar.riemann import FluxTables
from ...._flux.scalar.state_range import Interval
from ...._problems.laws import Law
from ...parallel.halo import Halo, sample_faces
from ..boundary import Boundary, BoundaryState
from ..grid import GridStepper
from ..kernels.sweep import Axis, Sweep, count_tiles, sweep, tiles_of
from ..stepper import StepResult

_DEPTH = 2  # layers that a sweep reads on each side


class Slab(GridStepper):
    """Sweeps the cells `own` and two layers on each side, as a grid that is open where it was cut.

    A step's last sweep does the border first, which then travels while the interior is computed.
    """

    def __init__(self, problem: Law, order: int, t_end: float, comm: Communicator) -> None:
        super().__init__(problem, order, t_end)
        *others, last = self._axes
        cuts = np.arange(comm.size + 1) * last.n // comm.size
        first, end = cuts[comm.rank : comm.rank + 2].tolist()
        layers = np.arange(first - _DEPTH, end + _DEPTH)
        layers = layers if last.periodic else layers[(layers >= 0) & (layers < last.n)]
        shift = int(layers[0]) * last.inner  # from a place here to the mesh's number
        self.own = slice(first * last.inner - shift, end * last.inner - shift)
        layers %= last.n
        cells = (layers[:, None] * last.inner + np.arange(last.inner)).ravel()

        # The sweeps want a slot for each face round the slab; those on a cut have no face of the boundary.
        slots, places, self._axes = [np.empty(0, int)], [np.empty(0, int)], []
        for axis in (*others, last):
            lines = axis.outer // last.n * len(layers)
            here = {"n": len(layers), "periodic": False} if axis is last else {"outer": lines}
            self._axes.append(axis._replace(offset=sum(map(len, slots)), **here))  # type: ignore[arg-type]
            whole = axis.offset + np.arange(2 * axis.outer * axis.inner)
            if axis is last:
                real = np.array([layers[0] == 0, layers[-1] == last.n - 1]) & (not last.periodic)
                slots.append(np.where(np.repeat(real, last.inner), whole, -1))
            elif not axis.periodic:
                slots.append(whole.reshape(2, last.n, -1)[:, layers].ravel())
            if axis is last or not axis.periodic:
                mine = self._axes[-1]
                places.append(np.arange(len(cells)).reshape(mine[:3])[:, [0, -1]].swapaxes(0, 1).ravel())
        slot, extra = np.concatenate(slots), sample_faces(problem)
        self._real = np.flatnonzero(slot >= 0)
        self._slot_cells = np.concatenate(places)
        faces = np.concatenate([self.boundary.faces[slot[self._real]], extra])
        self.boundary = Boundary(problem, faces, t_end)
        self.outer_cells = np.concatenate([self._slot_cells[self._real], len(cells) + np.arange(len(extra))])
        self.cells = np.concatenate([cells, problem.mesh.face_cells[extra, 0]])
        self._spare = np.empty(len(cells) * bool(others))

        copies = np.r_[: self.own.start, self.own.stop : len(self.cells)]
        owners = np.searchsorted(cuts, self.cells[copies] // last.inner, side="right") - 1
        self.halo = Halo(comm, self.cells[copies], owners)
        lent = [cells - shift for cells in self.halo.lent]
        self.halo.place(lent, copies)
        self._interiors = {axis: _interior(axis, np.concatenate(lent)) for axis in self._axes}

    def advance(
        self,
        u: Floats,
        out: Floats,
        t: float,
        dt: float,
        outside: BoundaryState,
        bounds: Interval,
        count: int,
    ) -> StepResult:
        data, real = np.full((1, len(self._slot_cells)), np.nan), self._real
        data[0, real] = outside.data[0, : len(real)]
        outer_cells, self.outer_cells = self.outer_cells, self._slot_cells  # the sweeps count by slot
        by_slot = super().advance(u, out, t, dt, outside._replace(data=data), bounds, count).crossed
        self.outer_cells = outer_cells
        crossed, new = np.zeros(len(outer_cells)), out[self.own]
        crossed[: len(real)] = by_slot[real]
        return StepResult(float(new.min()), float(new.max()), crossed, 0.0, len(new))

    def _sweep(self, axis: Axis, flux: FluxTables, task: Sweep, n_threads: int) -> None:
        if not task.last:
            return super()._sweep(axis, flux, task, n_threads)
        first, end = self._interiors[axis]
        sweep(axis, flux, task, 0, first, n_threads)
        sweep(axis, flux, task, end, count_tiles(axis), n_threads)
        self.halo.send(task.out)
        sweep(axis, flux, task, first, end, n_threads)


def _interior(axis: Axis, lent: Indices) -> tuple[int, int]:
    """The longest range of tiles that holds none of the cells `lent`."""
    fences = np.r_[-1, np.unique(tiles_of(axis, lent)), count_tiles(axis)]
    k = np.diff(fences).argmax()
    return int(fences[k]) + 1, int(fences[k + 1])
