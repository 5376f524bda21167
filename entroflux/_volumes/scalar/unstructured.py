"""Explicit steps of first or second order on any mesh."""

import numpy as np

from ..._core.buffers import aligned_zeros
from ..._core.threads import MAX_THREADS, thread_count
from ..._core.types import Floats, Indices
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.riemann import FluxTables
from ..._flux.scalar.state_range import Interval
from ..geometry.layout import BLOCK, Blocks
from ..geometry.stencil import Stencil, build_stencil
from .boundary import BoundaryState
from .kernels.reconstruct import Predictor, reconstruct
from .kernels.update import BlockRange, StepArrays, update
from .kernels.vertices import node_table, to_nodes
from .operator import NONE, SpatialOperator, add
from .stepper import CAP, Stepper, StepResult, reciprocal


class MeshStepper(Stepper):
    """Forward Euler with cell values, or Hancock's one-stage scheme with limited planes."""

    name = "unstructured"
    own: slice | Indices = slice(None)  # the cells that it updates
    _own_blocks: slice | Indices = slice(None)

    def __init__(self, operator: SpatialOperator, order: int) -> None:
        self.operator, self.order, self.cfl = operator, order, (0.9, 0.6)[order - 1]
        layout = self.layout = operator.layout
        self.cells, self.outer_cells, self.boundary = layout.cells, layout.outer_cells, operator.boundary
        sources = operator.sources
        self.varies = operator.fluxes.varies or sources.present or sources.decays
        self.flux_varies = operator.fluxes.varies
        self._corrected = sources.nonlinear and order == 2  # the source is taken again at half time
        self.trend = NONE  # a rate of change that the predictor should allow for besides the operator's
        self._rate: Floats = NONE
        self._step: StepArrays | None = None
        self._scratch: dict[int, dict[str, Floats]] = {}  # by the number of g_k
        self._predictor: tuple[NormalFlux, Predictor] | None = None

    def prepare(self, u: Floats, t: float, states: Interval, outside: BoundaryState, epoch: float) -> None:
        operator = self.operator
        operator.sources.offsets = outside.offsets
        operator.prepare(u, t, states, outside.influx, epoch)
        if operator.rate is not self._rate:
            self._rate = operator.rate
            self.limit = self._limit()
        self.growth, self.max_principle, self.convex = (
            operator.growth,
            operator.max_principle,
            operator.flux.analysis.convex,
        )

    def _limit(self) -> float:
        return reciprocal(float(self._rate.max()))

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
        operator, step = self.operator, self._arrays(u, out, outside, bounds)
        updates = self._run(step, dt)
        own, summary, source = self.own, step.summary[self._own_blocks], operator.source
        lo, hi, added = summary[:, 0].min(), summary[:, 1].max(), summary[:, 2].sum()
        if self._corrected:
            source = operator.sources.value(step.middle, t + dt / 2)
            out[own] += dt * (source[own] - operator.source[own])
            lo, hi = out[own].min(), out[own].max()
        if len(source):
            added += dt * (source[own] * operator.mass[own]).sum()
        crossed = step.crossed if outside.influx is None else step.crossed - dt * outside.influx
        return StepResult(float(lo), float(hi), crossed, float(added), updates)

    def _run(self, step: StepArrays, dt: float) -> int:
        """Call the kernels, and return the number of cell values computed."""
        flux, n_threads = self.operator.tables(dt), thread_count(len(step.u))
        whole = BlockRange(0, len(self.blocks.slots), dt)
        if self.order == 2:
            self._reconstruct(flux, step, whole, n_threads)
        update(self.blocks, flux, step, whole, n_threads)
        return len(step.u)

    def _reconstruct(self, flux: FluxTables, step: StepArrays, part: BlockRange, n_threads: int) -> None:
        stencil, predictor = self.stencil, self.predictor(step)
        to_nodes(stencil, step.u, predictor.nodes, len(predictor.nodes), n_threads)
        reconstruct(self.blocks, stencil, flux, predictor, step, part, n_threads)

    @property
    def blocks(self) -> Blocks:
        return self.layout.sided_blocks if self.order == 2 else self.layout.blocks

    @property
    def stencil(self) -> Stencil:
        return self.operator.problem.cache.get(("stencil", self.layout), lambda: build_stencil(self.layout))

    def _arrays(self, u: Floats, out: Floats, outside: BoundaryState, bounds: Interval) -> StepArrays:
        operator, (n_blocks, sides, _) = self.operator, self.blocks.slots.shape
        size = operator.flux.formula.size
        if size not in self._scratch:
            columns = sides * BLOCK + 24  # rows that are a power of 2 apart would evict each other
            self._scratch[size] = {
                "middle": np.empty(len(u)),
                "states": np.empty(n_blocks * sides * BLOCK if self.order == 2 else 0),
                "work": aligned_zeros(MAX_THREADS, size + 5, columns),
                "signed": aligned_zeros(MAX_THREADS, 2 * columns),
                "narrow": aligned_zeros(MAX_THREADS, 2 * size + 4, BLOCK + 24),
            }
        self._step = StepArrays(
            u=u,
            out=out,
            inverse_mass=operator.inverse_mass,
            supply=operator.supply,
            gain=operator.gain,
            data=outside.data,
            crossed=np.zeros(len(self.outer_cells)),
            linked=NONE,
            lo=bounds[0],
            hi=bounds[1],
            summary=np.zeros((n_blocks, 3)),
            **self._scratch[size] | ({"middle": u, "states": u} if self.order == 1 else {}),
        )
        return self._step

    def predictor(self, step: StepArrays) -> Predictor:
        operator, layout, u = self.operator, self.layout, step.u
        flux, blocks, inverse = operator.flux, layout.blocks, operator.inverse_mass
        if self._predictor is None or self._predictor[0] is not flux:
            self._predictor = flux, self._flux_part()
        trend = add(operator.supply, self.trend)
        if len(flux.face_params) and operator.drifts:
            own = layout.total(flux.value(u[blocks.left]), -flux.value(u[blocks.right]))
            trend = add(trend, -own * inverse)
        kept = self._predictor[1]
        return kept._replace(
            rate=operator.rate,
            trend=trend,
            stiffness=add(kept.stiffness, operator.stiffness),
            timed=bool(len(kept.stiffness) or len(operator.stiffness)),
            cap=np.inf
            if self.convex
            else CAP * min(step.hi - step.lo, flux.analysis.cap_range) * flux.cap_factor,
        )

    def _flux_part(self) -> Predictor:
        """What the predictor knows that changes only with the flux."""
        operator, layout = self.operator, self.layout
        flux, inverse = operator.flux, operator.inverse_mass
        face_params = np.empty((0, 0))
        if len(flux.face_params):  # they only enter the slope, so those of each cell's first face will do
            listed = np.empty(len(layout.mesh.face_cells), int)
            listed[layout.faces] = np.arange(len(layout.faces))
            face_params = flux.face_params.take(
                listed[layout.mesh.internal.cell_faces[layout.cells, 0]], axis=1
            )
        return Predictor(
            weights=np.array([layout.by_slot(w, -w, inverse) for w in flux.weights]),
            rise=layout.by_slot(*operator.speeds(flux), inverse * (1 + 2e-7)),  # never rounded down
            rate=NONE,
            face_params=face_params,
            drift=operator.drift,
            trend=NONE,
            stiffness=NONE,
            nodes=node_table(self.stencil),
            cap=0.0,
            timed=False,
        )

    def face_fluxes(self, dt: float) -> Floats:
        """The numerical flux that the last step put through each listed face."""
        step, blocks = self._step, self.blocks
        assert step is not None
        right = step.states[blocks.right]
        right[blocks.outer] = np.where(np.isnan(step.data[0]), step.middle[self.outer_cells], step.data[0])
        return self.operator.flux.numerical(self.operator.tables(dt), step.states[blocks.left], right)

    def bound(self, state: float, edge: float, t: float, outside: BoundaryState) -> float | None:
        return self.operator.bound(state, edge, 1 if edge > state else -1, t, outside.influx)

    def limiting_cell(self) -> int:
        return int(self.layout.cells[self._rate.argmax()])

    def wave_speed(self) -> float:
        return self.operator.wave_speed()

    def table_error(self) -> float:
        return self.operator.fluxes.error
