"""Explicit steps of first or second order on any mesh."""

import numpy as np

from .._core.threads import MOST_THREADS, threads
from .._core.types import Floats
from .._flux.normal import NormalFlux
from .boundary import Outside
from .faces import States
from .kernels.reconstruct import Predictor, reconstruct, to_nodes
from .kernels.update import Step, update
from .layout import BLOCK
from .operator import NONE, Operator, add
from .stencil import Stencil, build_stencil
from .stepper import CAP, Outcome, Stepper, reciprocal

EASE = 1.0  # the local bounds give way by EASE (range of u) (h / L)^(3/2)


class MeshStepper(Stepper):
    """Forward Euler with cell values, or Hancock's one-stage scheme with limited planes."""

    name = "unstructured"

    def __init__(self, operator: Operator, order: int) -> None:
        self.operator, self.order, self.cfl = operator, order, (0.9, 0.6)[order - 1]
        layout = self.layout = operator.layout
        self.cells, self.outer_cells, self.boundary = layout.cells, layout.outer_cells, operator.boundary
        sources = operator.sources
        self.varies = operator.fluxes.varies or sources.present or sources.decays
        self.trend = NONE  # a rate of change that the predictor should allow for besides the operator's
        self._rate: Floats = NONE
        self._step: Step | None = None
        self._predictor: tuple[NormalFlux, Predictor] | None = None

    def prepare(self, u: Floats, t: float, states: States, outside: Outside, epoch: float) -> None:
        operator = self.operator
        operator.prepare(u, t, states, outside.influx, epoch)
        if operator.rate is not self._rate:
            self._rate = operator.rate
            self.limit = self._limit()
        self.growth, self.closed = operator.growth, operator.closed

    def _limit(self) -> float:
        return reciprocal(float(self._rate.max()))

    def advance(
        self, u: Floats, out: Floats, t: float, dt: float, outside: Outside, bounds: States, count: int
    ) -> Outcome:
        operator, step = self.operator, self._arrays(u, out, outside)
        updates = self._run(step, dt, bounds)
        lo, hi, added = step.summary[:, 0].min(), step.summary[:, 1].max(), step.summary[:, 2].sum()
        source = operator.source
        if operator.sources.nonlinear and self.order == 2:
            source = operator.sources.value(step.middle, t + dt / 2)
            out += dt * (source - operator.source)
            lo, hi = out.min(), out.max()
        if len(source):
            added += dt * (source * operator.mass).sum()
        crossed = step.crossed if outside.influx is None else step.crossed - dt * outside.influx
        return Outcome(float(lo), float(hi), crossed, float(added), updates)

    def _run(self, step: Step, dt: float, bounds: States) -> int:
        """Call the kernels, and return the number of cell values computed."""
        blocks, flux, crew = self.layout.blocks, self.operator.tables(dt), threads(len(step.u))
        n_blocks = len(blocks.slots)
        if self.order == 2:
            blocks, stencil, predictor = (
                self.layout.sided_blocks,
                self.stencil,
                self.predictor(step.u, bounds),
            )
            to_nodes(stencil, step.u, predictor.nodes, len(predictor.nodes), crew)
            reconstruct(blocks, stencil, flux, predictor, step, 0, n_blocks, dt, 0, 1, crew)
        update(blocks, flux, step, 0, n_blocks, dt, 0, 1, crew)
        return len(step.u)

    @property
    def stencil(self) -> Stencil:
        return self.operator.problem._setup(("stencil", self.layout), lambda: build_stencil(self.layout))

    def _arrays(self, u: Floats, out: Floats, outside: Outside) -> Step:
        operator, (n_blocks, sides, _) = self.operator, self.layout.blocks.slots.shape
        size, kept = operator.flux.formula.size, self._step
        if kept is None or kept.work.shape[1] < size + 5:
            columns = sides * BLOCK + 24  # rows that are a power of 2 apart would evict each other
            second = self.order == 2
            kept = Step(
                *(u, np.empty(len(u) * second), np.empty(n_blocks * sides * BLOCK * second), out),
                *(operator.inverse_mass, NONE, NONE, outside.data, NONE, NONE, np.zeros((n_blocks, 3))),
                work=np.empty((MOST_THREADS, size + 5, columns)),
                signed=np.empty((MOST_THREADS, 2 * columns)),
                narrow=np.empty((MOST_THREADS, size + sides + 6, BLOCK + 24)),
            )
        kept.summary[:, 2] = 0.0
        middle, states = (u, u) if self.order == 1 else (kept.middle, kept.states)
        crossed = np.zeros(len(self.outer_cells))
        self._step = Step(
            u,
            middle,
            states,
            out,
            kept.inverse_mass,
            operator.supply,
            operator.gain,
            outside.data,
            crossed,
            *kept[9:],
        )
        return self._step

    def predictor(self, u: Floats, bounds: States) -> Predictor:
        operator, layout = self.operator, self.layout
        flux, blocks, inverse = operator.flux, layout.blocks, operator.inverse_mass
        if self._predictor is None or self._predictor[0] is not flux:
            leaves = np.empty((len(flux.leaves), len(u)))
            if len(leaves):  # any face's will do: they only enter the slope
                leaves[:, blocks.right] = leaves[:, blocks.left] = flux.leaves
            weights = np.array([layout.by_slot(w, -w, inverse) for w in flux.weights])
            # Rounding to single precision must not make a speed smaller.
            rise = layout.by_slot(*operator.speeds(flux), inverse * (1 + 2e-7))
            nodes = np.empty((len(self.stencil.starts) - 1, 3))
            fresh = Predictor(
                weights, rise, NONE, leaves, operator.drift, NONE, NONE, nodes, 0.0, 0.0, 0.0, 0.0
            )
            self._predictor = flux, fresh
        trend = add(operator.supply, self.trend)
        if len(flux.leaves) and operator.drifts:
            trend = add(
                trend, -layout.total(flux.value(u[blocks.left]), -flux.value(u[blocks.right])) * inverse
            )
        (lo, hi), kept = bounds, self._predictor[1]
        cap = np.inf if flux.shape.convex else CAP * (hi - lo)
        ease = EASE * (hi - lo) * (operator.problem.mesh.dim > 1)
        return Predictor(
            *kept[:2], operator.rate, *kept[3:5], trend, operator.stiffness, kept.nodes, lo, hi, cap, ease
        )

    def face_fluxes(self, dt: float) -> Floats:
        """The numerical flux that the last step put through each listed face."""
        step, layout = self._step, self.layout
        assert step is not None
        blocks = layout.sided_blocks if self.order == 2 else layout.blocks
        right = step.states[blocks.right]
        right[blocks.outer] = np.where(np.isnan(step.data[0]), step.u[self.outer_cells], step.data[0])
        return self.operator.flux.numerical(self.operator.tables(dt), step.states[blocks.left], right)

    def bound(self, state: float, edge: float, t: float, outside: Outside) -> float | None:
        return self.operator.bound(state, edge, 1 if edge > state else -1, t, outside.influx)

    def hottest(self) -> int:
        return int(self.layout.cells[self._rate.argmax()])

    def wave_speed(self) -> float:
        return self.operator.wave_speed()

    def table_error(self) -> float:
        return self.operator.fluxes.error
