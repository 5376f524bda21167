"""Explicit steps on a uniform grid, one axis after another, without index arrays."""

import math

import numpy as np

from ..._core.buffers import aligned_zeros
from ..._core.threads import MAX_THREADS, thread_count
from ..._core.types import Floats
from ..._flux.scalar.curve import Curve
from ..._flux.scalar.riemann import FluxTables
from ..._flux.scalar.state_range import Interval
from ..._problems.boundary import ParsedPatch
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from .boundary import Boundary, BoundaryState
from .kernels.sweep import TILE, Axis, Sweep, count_tiles, sweep
from .stepper import CAP, Stepper, StepResult, reciprocal


def splits(problem: Law) -> bool:
    """Whether each axis by itself keeps the bounds: u_t + div f(u) = 0 on a grid, with data or open sides."""
    velocity = problem.parsed.velocity
    return (
        problem.mesh.internal.grid is not None
        and not problem.mesh.internal.radial
        and problem.parsed.flux_needs == {"u"}
        and not problem.parsed.region_fluxes
        and (velocity is None or velocity.constant is not None)
        and all(
            data.is_zero for data in (problem.parsed.source, problem.parsed.decay, problem.parsed.diffusion)
        )
        and problem.parsed.capacity.constant == 1
        and all(_plain(problem, patch) for patch in problem.parsed.patches)
    )


def _plain(problem: Law, patch: ParsedPatch) -> bool:
    """A datum that varies along the boundary would not match the state between two sweeps."""
    if patch.kind is not Kind.VALUE or patch.g is None:
        return patch.kind is Kind.OPEN
    return problem.mesh.dim == 1 or (patch.g.needs <= {"t"} and np.ptp(patch.g.on_faces(patch.faces)) == 0)


class GridStepper(Stepper):
    """The axes take turns to go first, which keeps the second order (Strang 1968)."""

    name = "grid"
    cfl = 0.9

    def __init__(self, problem: Law, order: int, t_end: float) -> None:
        self.problem, self.order = problem, order
        mesh, grid = problem.mesh, problem.mesh.internal.grid
        assert grid is not None
        faces = mesh.exterior_faces
        normals, cells = mesh.face_normals[faces], mesh.face_cells[faces, 0]
        side = 2 * np.abs(normals).argmax(axis=1) + (normals.sum(axis=1) > 0)
        sequence = np.lexsort((cells, side))
        self.outer_cells = cells[sequence]
        self.boundary = Boundary(problem, faces[sequence], t_end)
        self._axes = [
            Axis(
                math.prod(grid.shape[d + 1 :]),
                int(grid.shape[d]),
                math.prod(grid.shape[:d]),
                bool(grid.periodic[d]),
                int((side < 2 * d).sum()),
                float(grid.spacing[d]),
                float(mesh.cell_volumes[0]),
            )
            for d in range(mesh.dim)
        ]
        self._length = max(axis.n * axis.spacing for axis in self._axes)
        self._work, self._ends = aligned_zeros(MAX_THREADS, 6, TILE + 24), np.empty((MAX_THREADS, 16))
        self._spare = np.empty(mesh.n_cells * (mesh.dim > 1))
        self._states: Interval | None = None

    def prepare(self, u: Floats, t: float, states: Interval, outside: BoundaryState, epoch: float) -> None:
        if states != self._states:
            problem, velocity = self.problem, self.problem.parsed.velocity
            if velocity is None:
                curves = [
                    Curve(problem.parsed.flux, *states, len(self._axes), d) for d in range(len(self._axes))
                ]
            else:
                curves = [Curve(problem.parsed.flux, *states, factor=v) for v in velocity.constant or ()]
            self._curves, self._states = curves, states
            self.limit = reciprocal(
                max(f.speed / axis.spacing for f, axis in zip(curves, self._axes, strict=True))
            )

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
        turns = list(zip(self._axes, self._curves, strict=True))[:: -1 if count % 2 else 1]
        crossed, n_threads = np.zeros(len(self.outer_cells)), thread_count(len(u))
        for k, (axis, curve) in enumerate(turns):
            shape, fineness = curve.flux.analysis, math.sqrt(axis.spacing / self._length)
            cap = np.inf if shape.convex else CAP * min(bounds[1] - bounds[0], shape.cap_range) * fineness
            cap *= curve.flux.cap_factor
            new = out if (len(turns) - k) % 2 else self._spare
            cap, last = cap if self.order == 2 else 0.0, k + 1 == len(turns)
            task = Sweep(u, new, outside.data[0], crossed, dt, cap, last, self._work, self._ends)
            self._sweep(axis, curve.flux.tables, task, n_threads)
            u = new
        ends = self._ends[:n_threads, :2].tolist()
        return StepResult(min(lo for lo, _ in ends), max(hi for _, hi in ends), crossed, 0.0, len(u))

    def _sweep(self, axis: Axis, flux: FluxTables, task: Sweep, n_threads: int) -> None:
        sweep(axis, flux, task, 0, count_tiles(axis), n_threads)

    def wave_speed(self) -> float:
        return max(curve.speed for curve in self._curves)

    def table_error(self) -> float:
        return max(curve.error for curve in self._curves)
