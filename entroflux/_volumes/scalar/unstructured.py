"""The update on any mesh: Godunov's scheme at order 1, and MUSCL-Hancock with Le Roux's cap at order 2."""

import contextlib

import numpy as np

from ..._core import Floats, Indices, InputError, NotFinite
from ..._core.buffers import aligned_zeros
from ..._core.threads import MAX_THREADS
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.state_range import Interval
from ..._time.control import Window
from ..geometry.layout import BLOCK
from ..geometry.stencil import build_stencil
from ..parallel.ordering import Ordering
from ..parallel.subdomain import Subdomain
from .boundary import BoundaryState
from .exhaustion import withhold
from .kernels.reconstruct import Predictor
from .kernels.update import StepArrays
from .kernels.vertices import node_table
from .operator import ZERO, SpatialOperator, add
from .schedules import GlobalSteps, KernelInput, LocalSteps
from .stepper import Cap, Limits, Stepper, StepRequest, StepResult, Traits

# By order. At order 2 the limiter lives on the room that the step leaves below the CFL limit.
DEFAULT_CFL = {1: 0.9, 2: 0.6}
_PADDING = 24  # doubles after each row of scratch: rows a power of 2 apart would evict each other
_ROUND_UP = 1 + 2e-7  # so that a speed is not rounded down when it is stored in single precision


class MeshStepper(Stepper):
    """Steps the cells of `subdomain` by the `operator`, in the turns that `schedule` gives them."""

    def __init__(
        self, operator: SpatialOperator, order: int, subdomain: Subdomain, schedule: GlobalSteps | LocalSteps
    ) -> None:
        self.operator, self.order, self._subdomain, self._schedule = operator, order, subdomain, schedule
        layout = self.layout = operator.layout
        mesh, sources = layout.mesh, operator.sources
        self.traits = Traits(
            path=schedule.path,
            order=order,
            default_cfl=DEFAULT_CFL[order],
            ordering=Ordering(
                mesh, layout.cells, layout.outer_faces, layout.outer_cells, subdomain.own, subdomain.comm
            ),
            boundary=operator.boundary,
            halo=subdomain.halo,
            substeps=schedule.substeps,
            forced=operator.fluxes.varies or sources.present or sources.decays,
            flux_varies=operator.fluxes.varies,
        )
        self._rate, self._stable_dt = ZERO, np.inf
        self._scratch: dict[int, dict[str, Floats]] = {}  # by the number of the flux's terms g_k
        self._flux_part: tuple[NormalFlux, Predictor] | None = None

    def prepare(self, u: Floats, t: float, states: Interval, bc: BoundaryState, review_time: float) -> Limits:
        operator = self.operator
        operator.average_over(Window(-bc.step[1] / 2, *bc.step[1:]))
        operator.prepare(u, t, states, bc.influx, review_time)
        if operator.rate is not self._rate:
            self._rate, self._stable_dt = operator.rate, self._schedule.stable_dt(operator.rate)
        return Limits(self._stable_dt, operator.growth, operator.max_principle, Cap.of(operator.flux))

    def advance(self, request: StepRequest) -> StepResult:
        operator, subdomain, out, dt = self.operator, self._subdomain, request.out, request.dt
        # At order 2, a source that depends on u is taken again at half time, after the kernels.
        corrects_source = operator.sources.nonlinear and self.order == 2
        changes_later = operator.sources.nonlinear or request.source_ends != (-np.inf, np.inf)
        kernels = self._last = self._kernel_input(request)
        updates, substeps = self._schedule.run(kernels, dt, send_early=not changes_later)
        own, summary, source = subdomain.own, kernels.arrays.summary[subdomain.own_blocks], operator.source
        lo, hi, added = summary[:, 0].min(), summary[:, 1].max(), summary[:, 2].sum()
        # The source has been searched for thin bands only within the bounds.
        may_be_stiff = operator.has_band or lo < request.bounds[0] or hi > request.bounds[1]
        settled = self._settle(request) if operator.sources.nonlinear and may_be_stiff else None
        if corrects_source:
            source = self._source_at_half_time(request, kernels.arrays.u_half)
            out[own] += dt * (source[own] - operator.source[own])
        if settled:
            (cells, new), source = settled, source.copy()
            source[cells] += (new - out[cells]) / dt
            out[cells] = new
        if len(source):
            added += dt * (source[own] * operator.mass[own]).sum()
        if changes_later:
            added += self._withhold(request, source)
            lo, hi = out[own].min(), out[own].max()
            if subdomain.halo:
                subdomain.halo.send(out)
        outflow = kernels.arrays.outflow
        if request.bc.influx is not None:
            outflow = outflow - dt * request.bc.influx
        return StepResult(float(lo), float(hi), outflow, float(added), updates, substeps)

    def _settle(self, request: StepRequest) -> tuple[Indices, Floats] | None:
        """Return the cells that the kernels took into a stiff band of the source, and their right values."""
        operator, own, u, t = self.operator, self._subdomain.own, request.u, request.t + request.dt / 2
        euler = u.copy()
        euler[own] = request.out[own]
        with contextlib.suppress(InputError):  # the step has left the source's domain, whose end it will find
            return operator.sources.settle(u, operator.source, euler, t, request.dt, request.source_ends)
        return None

    def _source_at_half_time(self, request: StepRequest, u_half: Floats) -> Floats:
        """Return the source at the predicted values, or at the old ones where the prediction hits a bound.

        A sink that stops at that bound would otherwise never take out the last of a cell.
        """
        operator, (lower, upper) = self.operator, request.source_ends
        lo, hi = max(request.bounds[0], lower), min(request.bounds[1], upper)
        if len(wells := operator.sources.wells):  # these have no predictor, so take half of the step itself
            wells = np.intersect1d(wells, np.arange(len(u_half))[self._subdomain.own])
            new = request.out[wells] + (
                request.dt * request.other_rate[wells] if len(request.other_rate) else 0
            )
            u_half = u_half.copy()
            u_half[wells] = np.clip((request.u[wells] + new) / 2, *request.bounds)
        margin = 1e-12 * (request.bounds[1] - request.bounds[0])
        is_at_bound = (u_half <= lo + margin) & (operator.source < 0) | (u_half >= hi - margin) & (
            operator.source > 0
        )
        try:
            return operator.sources.value(
                np.where(is_at_bound, request.u, u_half), request.t + request.dt / 2
            )
        except NotFinite:  # the prediction has left the source's domain, whose end this step will find
            return operator.source

    def _withhold(self, request: StepRequest, source: Floats) -> float:
        """Give back what `source` has taken past the states at which it stops. Return the mass added."""
        if request.source_ends == (-np.inf, np.inf):
            return 0.0
        own, out = self._subdomain.own, request.out
        new, change, span = out[own], request.dt * source[own], request.bounds[1] - request.bounds[0]
        t, cells = request.t + request.dt / 2, self.layout.cells[own]
        kept = withhold(self.operator.problem, t, request.source_ends, cells, new, change, span)
        added = float((kept - new) @ self.operator.mass[own])
        out[own] = kept
        return added

    def _kernel_input(self, request: StepRequest) -> KernelInput:
        """Gather all that the kernels need for a step."""
        operator, layout, u = self.operator, self.layout, request.u
        blocks = layout.sided_blocks if self.order == 2 else layout.blocks
        (n_blocks, sides, _), n_terms = blocks.side_faces.shape, operator.flux.formula.size
        if n_terms not in self._scratch:
            columns = sides * BLOCK + _PADDING
            self._scratch[n_terms] = {
                "u_half": np.empty(len(u)),
                "states": np.empty(n_blocks * sides * BLOCK if self.order == 2 else 0),
                "face_work": aligned_zeros(MAX_THREADS, n_terms + 5, columns),
                "fluxes": aligned_zeros(MAX_THREADS, 2 * columns),
                "cell_work": aligned_zeros(MAX_THREADS, 2 * n_terms + 4, BLOCK + _PADDING),
            }
        arrays = StepArrays(
            u=u,
            out=request.out,
            inverse_mass=operator.inverse_mass,
            source=operator.forcing,
            linear_rate=operator.linear_rate,
            ghost=request.bc.data,
            outflow=np.zeros(len(layout.outer_cells)),
            flux_register=ZERO,
            lo=request.bounds[0],
            hi=request.bounds[1],
            summary=np.zeros((n_blocks, 3)),
            **self._scratch[n_terms] | ({"u_half": u, "states": u} if self.order == 1 else {}),
        )
        flux = operator.tables(request.dt)
        if self.order == 1:
            return KernelInput(blocks, None, flux, None, arrays)
        if self._flux_part is None:
            self._stencil = layout.mesh.internal.cache.get(("stencil", layout), lambda: build_stencil(layout))
        return KernelInput(blocks, self._stencil, flux, self._predictor(request), arrays)

    def _predictor(self, request: StepRequest) -> Predictor:
        """Return what Hancock's predictor needs to know of the equation in this step."""
        operator, layout, flux, u = self.operator, self.layout, self.operator.flux, request.u
        if self._flux_part is None or self._flux_part[0] is not flux:
            self._flux_part = flux, self._predictor_of_flux()
        kept = self._flux_part[1]
        other_rate = add(operator.forcing, request.other_rate)
        if len(flux.face_params) and operator.compresses:
            divergence = layout.total(flux.value(u[layout.blocks.left]), -flux.value(u[layout.blocks.right]))
            other_rate = add(other_rate, -divergence * operator.inverse_mass)
        cfl_rate = operator.rate
        if len(wells := operator.sources.wells):
            # u jumps at a well, so no slope balances its rate in the predictor, and the half-time value would
            # be off on every mesh. A cell that has no slack below the CFL limit is not reconstructed.
            cfl_rate = cfl_rate.copy()
            cfl_rate[wells] = 2 / request.dt
        return kept._replace(
            cfl_rate=cfl_rate,
            other_rate=other_rate,
            stiffness=add(kept.stiffness, operator.stiffness),
            needs_u_half=bool(len(kept.stiffness) or len(operator.stiffness)),
            cap=request.cap.size(request.bounds),
        )

    def _predictor_of_flux(self) -> Predictor:
        """Return the part of the predictor that changes only when the flux does."""
        operator, layout = self.operator, self.layout
        flux, inverse_mass, speeds = operator.flux, operator.inverse_mass, operator.speeds()
        face_params = np.empty((0, 0))
        if len(flux.face_params):  # they only enter the slope, so those of each cell's first face will do
            listed = np.empty(len(layout.mesh.face_cells), int)
            listed[layout.faces] = np.arange(len(layout.faces))
            first_faces = layout.mesh.internal.cell_faces[layout.cells, 0]
            face_params = flux.face_params.take(listed[first_faces], axis=1)
        return Predictor(
            weights=np.array([layout.by_slot(w, -w, inverse_mass) for w in flux.weights]),
            side_rate=layout.by_slot(*speeds, inverse_mass * _ROUND_UP),
            cfl_rate=ZERO,
            face_params=face_params,
            divergence=operator.divergence,
            other_rate=ZERO,
            stiffness=self._schedule.stiffness(speeds, inverse_mass),
            nodes=node_table(self._stencil),
            cap=0.0,
            needs_u_half=False,
        )

    def face_fluxes(self) -> Floats:
        """Return the numerical flux that the last step put through each listed face."""
        blocks, _, flux, _, arrays = self._last
        right, data = arrays.states[blocks.right], arrays.ghost[0]
        right[blocks.outer] = np.where(np.isnan(data), arrays.u_half[self.layout.outer_cells], data)
        return self.operator.flux.numerical(flux, arrays.states[blocks.left], right)

    def barrier(self, state: float, end: float, t: float, bc: BoundaryState) -> float | None:
        return self.operator.barrier(state, end, 1 if end > state else -1, t, bc.influx)

    def limiting_cell(self) -> int:
        return int(self.layout.cells[self._rate.argmax()])

    def wave_speed(self) -> float:
        return self.operator.wave_speed()

    def table_error(self) -> float:
        return self.operator.fluxes.error
