"""The update on a uniform grid: dimension splitting with a flux limiter, without index arrays."""

import math

import numpy as np

from ..._core import Floats
from ..._core.buffers import aligned_zeros
from ..._core.threads import MAX_THREADS, thread_count
from ..._flux.scalar.curve import Curve
from ..._flux.scalar.riemann import FluxTables
from ..._flux.scalar.state_range import Interval
from ..._problems.boundary import ParsedPatch
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from ..._time.control import reciprocal
from .boundary import Boundary, BoundaryState
from .grid_subdomain import GridSubdomain
from .kernels.sweep import TILE, Axis, Sweep, count_tiles, sweep
from .stepper import Cap, Limits, Stepper, StepRequest, StepResult, Traits

_ROUND_OFF = 1e-11  # data that differ by less than this share take the same path


def can_split(problem: Law) -> bool:
    """Tell whether each axis by itself keeps the bounds: u_t + div f(u) = 0 on a grid, with plain sides."""
    mesh, law = problem.mesh, problem.parsed
    return (
        mesh.internal.grid is not None
        and not mesh.internal.radial
        and law.flux_needs == {"u"}
        and not law.region_fluxes
        and (law.velocity is None or law.velocity.constant is not None)
        and all(data.is_zero for data in (law.source, law.decay, law.diffusion))
        and abs((law.capacity.constant or 0) - 1) <= _ROUND_OFF
        and all(_is_plain(patch, mesh.dim) for patch in law.patches)
    )


def _is_plain(patch: ParsedPatch, dim: int) -> bool:
    """Tell whether a patch is open or has one value. One that varies would not match u between sweeps."""
    if patch.kind is not Kind.VALUE or patch.g is None:
        return patch.kind is Kind.OPEN
    values = patch.g.on_faces(patch.faces)
    return dim == 1 or (patch.g.needs <= {"t"} and np.ptp(values) <= _ROUND_OFF * np.abs(values).max())


class GridStepper(Stepper):
    """Sweeps one axis after another. The axes take turns to go first, which keeps order 2 (Strang 1968)."""

    def __init__(self, problem: Law, order: int, t_end: float, subdomain: GridSubdomain) -> None:
        self._law, self._subdomain, self._axes = problem.parsed, subdomain, subdomain.axes
        boundary = Boundary(problem, subdomain.ordering.faces, t_end)
        self.traits = Traits("grid", order, 0.9, subdomain.ordering, boundary, subdomain.halo)
        self._work, self._ends = aligned_zeros(MAX_THREADS, 6, TILE + 24), np.empty((MAX_THREADS, 16))
        self._between_sweeps = np.empty(math.prod(self._axes[0][:3]) * (len(self._axes) > 1))
        self._states: Interval | None = None

    def prepare(self, u: Floats, t: float, states: Interval, bc: BoundaryState, review_time: float) -> Limits:
        if states != self._states:
            flux, velocity, dim = self._law.flux, self._law.velocity, len(self._axes)
            if velocity is None:
                curves = [Curve(flux, *states, dim, d) for d in range(dim)]
            else:
                curves = [Curve(flux, *states, factor=v) for v in velocity.constant or ()]
            rate = max(f.speed / axis.spacing for f, axis in zip(curves, self._axes, strict=True))
            self._curves, self._states, self._limits = curves, states, Limits(reciprocal(rate))
        return self._limits

    def advance(self, request: StepRequest) -> StepResult:
        subdomain, u, n_threads = self._subdomain, request.u, thread_count(len(request.u))
        data, outflow, slots = request.bc.data[0], np.zeros(subdomain.n_slots), subdomain.face_slots
        if subdomain.halo:
            data = np.full(subdomain.n_slots, np.nan)
            data[slots] = request.bc.data[0, : len(slots)]
        turns = list(zip(self._axes, self._curves, strict=True))[:: -1 if request.steps_before % 2 else 1]
        for k, (axis, curve) in enumerate(turns):
            new = request.out if (len(turns) - k) % 2 else self._between_sweeps
            cap = Cap.of(curve.flux).size(request.bounds) * math.sqrt(axis.spacing / subdomain.length)
            cap, is_last = cap if self.traits.order == 2 else 0.0, k + 1 == len(turns)
            task = Sweep(u, new, data, outflow, request.dt, cap, is_last, self._work, self._ends)
            self._sweep(axis, curve.flux.tables, task, n_threads)
            u = new
        if subdomain.halo:  # the sweep's own extremes include the halo
            own, outflow = u[subdomain.own], np.pad(outflow[slots], (0, len(request.bc.gap) - len(slots)))
            return StepResult(float(own.min()), float(own.max()), outflow, 0.0, len(own))
        ends = self._ends[:n_threads, :2].tolist()
        return StepResult(min(lo for lo, _ in ends), max(hi for _, hi in ends), outflow, 0.0, len(u))

    def _sweep(self, axis: Axis, flux: FluxTables, task: Sweep, n_threads: int) -> None:
        """Sweep one axis. A slab's last sweep does the border first, which travels during the interior."""
        first, end = 0, count_tiles(axis)
        if task.is_last and (halo := self._subdomain.halo):
            first, end = self._subdomain.interiors[axis]
            sweep(axis, flux, task, 0, first, n_threads)
            sweep(axis, flux, task, end, count_tiles(axis), n_threads)
            halo.send(task.out)
        sweep(axis, flux, task, first, end, n_threads)

    def wave_speed(self) -> float:
        return max(curve.speed for curve in self._curves)

    def table_error(self) -> float:
        return max(curve.error for curve in self._curves)
