"""When each cell of a mesh is updated: all with one step, or with local time steps."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._core import Floats, Indices
from ..._core.threads import thread_count
from ..._flux.scalar.riemann import FluxTables
from ..._mesh.mesh import Mesh
from ..._time.control import ROUND_OFF, reciprocal
from ..geometry.layout import Blocks
from ..geometry.stencil import Stencil
from ..parallel.subdomain import Subdomain
from .kernels.reconstruct import Predictor, reconstruct
from .kernels.subcycle import subcycle
from .kernels.update import BlockRange, StepArrays, update
from .kernels.vertices import to_nodes
from .operator import ZERO

_MAX_LEVELS = 16  # boundary data are sampled for each of the 2^15 finest steps
_WORTH_GRADING = 1.5  # times less work; below that, levels are not worth smoothing


class KernelInput(NamedTuple):
    """The arguments that the kernels of a step share. Order 1 has no stencil and no predictor."""

    blocks: Blocks
    stencil: Stencil | None
    flux: FluxTables
    predictor: Predictor | None
    arrays: StepArrays


class GlobalSteps:
    """One step for all cells. A rank updates its border first, which travels while it does the interior."""

    path = "unstructured"
    substeps = 1

    def __init__(self, subdomain: Subdomain) -> None:
        self._subdomain = subdomain

    def stable_dt(self, rate: Floats) -> float:
        """Return the CFL limit, given each cell's Courant number per unit time."""
        return reciprocal(float(rate.max()))

    def stiffness(self, speeds: tuple[Floats, Floats], inverse_mass: Floats) -> Floats:
        """Return how strongly the schedule makes each new value depend on the cell's half-time value."""
        return ZERO

    def run(self, kernels: KernelInput, dt: float, send_early: bool) -> tuple[int, int]:
        """Take a step, and return the numbers of cell updates and of substeps.

        With `send_early`, start the halo exchange as soon as the border is done.
        """
        blocks, stencil, flux, predictor, arrays = kernels
        subdomain, n_threads = self._subdomain, thread_count(len(arrays.u))
        if stencil is not None and predictor is not None:
            arrays.u_half[subdomain.far] = arrays.u[subdomain.far]
            to_nodes(stencil, arrays.u, predictor.nodes, len(predictor.nodes), n_threads)
            reconstruct(*kernels, BlockRange(0, subdomain.near_end, dt), n_threads)
        if subdomain.halo:
            update(blocks, flux, arrays, BlockRange(0, subdomain.border_end, dt), n_threads)
            if send_early:
                subdomain.halo.send(arrays.out)
        update(blocks, flux, arrays, BlockRange(subdomain.border_end, subdomain.interior_end, dt), n_threads)
        return int(blocks.cell_starts[subdomain.interior_end]), 1


class LocalSteps:
    """Local time steps: level g steps 2^g times as far as level 0, and a step is one of the coarsest level.

    A rank steps its copies along with its own cells. Between substeps, the owners correct them.
    The methods are those of `GlobalSteps`.
    """

    path = "local steps"

    def __init__(self, subdomain: Subdomain, levels: Indices, cfl: float) -> None:
        self._subdomain, self._cfl, layout = subdomain, cfl, subdomain.layout
        self._first_cells = layout.blocks.cell_starts[layout.level_starts]
        self._ratios = 2 ** np.arange(len(layout.level_starts) - 1)  # of each level's step to the finest
        self._counts = np.bincount(levels[layout.cells[subdomain.own]], minlength=len(self._ratios))
        self.substeps = int(self._ratios[-1])
        self._node_ends = np.zeros(len(self._ratios), np.int64)
        self._flux_register = np.zeros(layout.blocks.register_ids.max(initial=0) + 1)

    def stable_dt(self, rate: Floats) -> float:
        levels = itertools.pairwise(self._first_cells)
        self._level_rates = np.array([rate[first:end].max(initial=0.0) for first, end in levels])
        return reciprocal(self._courant(1.0, self.substeps))

    def _courant(self, dt: float, substeps: int) -> float:
        """Return the highest Courant number of any level, if the finest takes dt in `substeps` steps."""
        return float((self._level_rates * np.minimum(self._ratios, substeps)).max()) * dt / substeps

    def stiffness(self, speeds: tuple[Floats, Floats], inverse_mass: Floats) -> Floats:
        # A finer cell sees the state on a coarser one's side move by half of (u_half - u) either way.
        blocks, (forward, backward) = self._subdomain.layout.blocks, speeds
        cells, faces = (part[blocks.register_ids < 0] for part in (blocks.coarse_cells, blocks.level_faces))
        outward = np.where(cells >= 0, backward[faces], forward[faces])
        return np.bincount(np.maximum(cells, ~cells), outward, len(inverse_mass)) / 2 * inverse_mass

    def run(self, kernels: KernelInput, dt: float, send_early: bool) -> tuple[int, int]:
        subdomain, arrays, substeps = self._subdomain, kernels.arrays, self._substeps_for(dt)
        u, data, level_starts = arrays.u.copy(), arrays.ghost, subdomain.layout.level_starts
        if len(data) > 1:
            data = data.reshape(substeps, -1, data.shape[1]).mean(axis=1)
        if kernels.stencil is None:
            arrays = arrays._replace(u_half=u, states=u)
        else:
            arrays.u_half[:] = u
            if not self._node_ends.any():
                last_nodes = np.maximum.accumulate(kernels.stencil.corners.max(axis=(1, 2)))
                self._node_ends[:] = last_nodes[level_starts[1:] - 1] + 1
        arrays = arrays._replace(u=u, ghost=data, flux_register=self._flux_register)
        arguments = *kernels._replace(arrays=arrays), level_starts, self._node_ends, dt, substeps
        ratios, done, second_order = np.minimum(self._ratios, substeps), 0, kernels.stencil is not None
        for now in self._exchange_times(ratios, second_order) if subdomain.halo else ():
            subcycle(*arguments, (done, now), thread_count(len(u)))
            self._exchange(arrays, ratios, now, second_order)
            done = now
        subcycle(*arguments, (done, substeps), thread_count(len(u)))
        if subdomain.halo and send_early:
            subdomain.halo.send(arrays.out)
        return int(self._counts @ (substeps // ratios)), substeps

    def _substeps_for(self, dt: float) -> int:
        """Return the fewest substeps that are stable. A short step, up to a saved time, needs fewer."""
        substeps, comm = self.substeps, self._subdomain.comm
        while substeps > 1 and self._courant(dt, substeps // 2) <= self._cfl:
            substeps //= 2
        return int(comm.allgather_numbers(substeps).max()) if comm else substeps

    def _exchange_times(self, ratios: Indices, second_order: bool) -> list[int]:
        """Return the substeps after which the half-time value of some copied cell has changed.

        That value changes when a cell's step ends, and at order 2 also when it begins.
        """
        every, substeps = int(ratios[self._subdomain.finest_copied]), int(ratios[-1])
        return sorted({*range(every, substeps, every), *range(1, substeps if second_order else 0, every)})

    def _exchange(self, arrays: StepArrays, ratios: Indices, now: int, second_order: bool) -> None:
        """Correct the copies in the levels whose step began or ended with the substep before `now`."""
        begun, ended = (int((substep % ratios == 0).sum()) for substep in (now - 1, now))
        halo = self._subdomain.level_halos[max(begun if second_order else 1, ended) - 1]
        halo.send(arrays.u_half)
        halo.comm.allgather_numbers()
        halo.receive(arrays.u_half)
        arrays.u[: self._first_cells[ended]] = arrays.u_half[: self._first_cells[ended]]


def plan_levels(mesh: Mesh, rate: Floats, longest: float) -> tuple[Indices, float]:
    """Return each cell's level of local steps, and how many times less work those levels make.

    `rate` is each cell's Courant number per unit time. Cells that share a vertex are at most one level
    apart, and no level steps further than `longest`.
    """
    fastest, levels = float(rate.max()), np.zeros(mesh.n_cells, np.int8)
    if fastest * longest * (1 + ROUND_OFF) < 2:
        return levels, 1.0
    slowest = max(1 / longest, fastest / 2 ** (_MAX_LEVELS - 1))
    # On a graded grid many ratios are powers of 2, which must not fall to either side by round-off.
    levels[:] = np.log2(fastest / np.maximum(rate, slowest)) + ROUND_OFF
    nodes = mesh.internal.cell_nodes
    for _ in range(levels.max() if _saving(levels) > _WORTH_GRADING else 0):
        finest_at_node = np.full(len(mesh.points) + 1, _MAX_LEVELS, np.int8)
        np.minimum.at(finest_at_node, nodes.ravel(), np.repeat(levels, nodes.shape[1]))
        finest_at_node[-1] = _MAX_LEVELS  # the entry of the padding
        levels = np.minimum(levels, finest_at_node[nodes].min(axis=1) + 1)
    return levels, _saving(levels)


def _saving(levels: Indices) -> float:
    """Return the number of cell updates with one global step over that with these levels."""
    counts = np.bincount(levels)
    return float(len(levels) / (counts / 2.0 ** np.arange(len(counts))).sum())
