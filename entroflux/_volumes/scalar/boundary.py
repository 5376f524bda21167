"""The exterior faces: their data over a step, where those act, and what the report says of them."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.jit import kernel
from ..._core.types import Array, Floats, Indices
from ..._flux.scalar.riemann import FluxTables, numerical_flux, weighted_sum
from ..._flux.scalar.state_range import Interval
from ..._problems.boundary import BoundaryData
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from ..._results.balance import Balance
from .faces import FaceFluxes


class BoundaryState(NamedTuple):
    """The boundary during one step."""

    data: Floats  # (times, faces): the state outside; NaN where it would make no difference
    influx: Floats | None  # what is put in through each face per unit time
    lo: float  # the range of the data that act
    hi: float
    gap: Floats  # |datum - u| where the datum is not attained, else 0
    entering: Floats  # 1 where waves enter through an `Open` face, else 0
    offsets: tuple[float, ...] = (0.0,)  # the times at which to sample a source, from the middle of the step


class Boundary:
    """The conditions on the exterior `faces`.

    A datum g gives the flux G(u, g) (Bardos, Le Roux and Nédélec; Le Roux 1979, IV.1, V.1). Where
    that is just F(u), g is dropped, so that it cannot narrow the step or sway the limiter either.
    """

    def __init__(self, problem: Law, faces: Indices, t_end: float) -> None:
        mesh = problem.mesh
        self.faces, self._areas = faces, mesh.face_areas[faces]
        data = self._data = BoundaryData(problem.parsed.patches, mesh, faces)
        self.zero_flux_mask, self._open = data.mask(Kind.TOTAL_FLUX), data.mask(Kind.OPEN)
        self.influx_mask = data.mask(Kind.TOTAL_FLUX, with_data=True)
        self.varies, self.has_influx = data.varies(Kind.VALUE, Kind.TOTAL_FLUX), bool(self.influx_mask.any())
        self.fluxes = FaceFluxes(problem, faces, t_end=t_end)
        self._steady = None if self.varies else self._sample([0.0])
        inner = mesh.cell_centers[mesh.face_cells[faces, 0]]
        # A smooth solution differs from its trace by O(h): a gap must be wider than that to count.
        widths = 2 * np.abs(((mesh.face_centers[faces] - inner) * mesh.face_normals[faces]).sum(axis=1))
        self._slack = 0.5 * np.sqrt(widths / mesh.internal.size())
        self._ordinary = not problem.parsed.diffusion.is_zero
        self.log = np.zeros((3, len(faces)))  # time not attained, widest gap, inflow through Open

    def _sample(self, times: Any) -> tuple[Floats, Floats, Floats | None, Interval]:
        """The data at `times`, their mean, the mean influx and the range of the data."""
        data = self._data.values(Kind.VALUE, times)
        ends = np.fmin.reduce(data, None, initial=np.inf), np.fmax.reduce(data, None, initial=-np.inf)
        influx = (
            self._data.values(Kind.TOTAL_FLUX, times, 0.0).mean(axis=0) * self._areas
            if self.has_influx
            else None
        )
        return data, np.clip(data.mean(axis=0), data.min(axis=0), data.max(axis=0)), influx, ends

    def during(
        self, inside: Floats, states: Interval, t: float, dt: float, samples: int, rows: bool
    ) -> BoundaryState:
        """The boundary from t to t + dt, seen at the middles of `samples` equal parts of the step.

        `inside` holds the states of the faces' cells, and `states` covers them. With `rows`, the
        cells take several steps in that time: the samples are kept apart, and a datum is dropped
        only where no state could make it act. Otherwise their mean serves.
        """
        data, mean, influx, ends = self._steady or self._sample(t + dt * (np.arange(samples) + 0.5) / samples)
        marks = np.zeros((3, len(self.faces)))
        if not len(self.faces):
            return BoundaryState(mean[None], influx, np.inf, -np.inf, marks[1], marks[2])
        states = min(states[0], float(ends[0])), max(states[1], float(ends[1]))
        flux = self.fluxes.at(t + dt / 2, states)
        forced = flux.slope_bounds()[0] < 0 if rows else self.zero_flux_mask[:0]
        slack = self._slack * (states[1] - states[0]) + 1e-12 * max(map(abs, states))
        lo, hi = _judge(flux.tables, inside, data, mean, self._open, forced, self._ordinary, slack, marks)
        return BoundaryState((data if rows else mean[None]) + marks[0], influx, lo, hi, marks[1], marks[2])

    def record(self, outside: BoundaryState, crossed: Floats, dt: float) -> None:
        """Book a step that was taken."""
        _record(self.log, outside.gap, outside.entering, crossed, dt)

    def entries(self, balance: Balance, duration: float) -> tuple[dict[str, Any], list[str]]:
        """Report entries, and warnings."""
        missed, warnings = {}, []
        faces, areas, time, gap = map(balance.by_boundary, (self.faces, self._areas, *self.log[:2]))
        for name in faces:
            if gap[name].any() and areas[name].any():
                share = float(time[name] @ areas[name] / (areas[name].sum() * duration))
                missed[name] = {
                    "share": share,
                    "gap": float(gap[name].max()),
                    "faces": np.sort(faces[name][gap[name] > 0]),
                }
                warnings.append(
                    f"The datum on {name!r} was not attained over {share:.0%} of its area and time, by up to "
                    f"{gap[name].max():.4g}: waves leave there, so the solution keeps its own value."
                )
        floor = 1e-12 * (np.abs(balance.crossed).sum() + np.abs(balance.range).max() * balance.weights.sum())
        inflow = {name: x for name, x in balance.totals(self.log[2]).items() if x > floor}
        warnings += [
            f"Waves entered through the open boundary {name!r}, carrying {amount:.4g}. They took the value "
            "of the cells inside; give a datum there to choose it."
            for name, amount in inflow.items()
        ]
        return {"not_attained": missed, "open_inflow": inflow}, warnings


@kernel
def _judge(
    flux: FluxTables,
    inside: Floats,
    data: Floats,
    mean: Floats,
    is_open: Array,
    forced: Array,
    ordinary: bool,
    slack: Floats,
    marks: Floats,
) -> tuple[float, float]:
    """Fill the rows of `marks`: NaN where a datum does not act, the gaps, and where waves enter."""
    n = len(inside)
    outer, work, across = np.empty(n), np.empty((len(flux.weights) + 2, n)), np.empty(n)
    for i in range(n):
        outer[i] = mean[i] if mean[i] == mean[i] else inside[i]
    numerical_flux(flux, np.int64(0), inside, outer, work, across)
    weighted_sum(flux, flux.values, np.int64(0), inside, work[2:], work[0])
    weighted_sum(flux, flux.values, np.int64(0), outer, work[2:], work[1])
    lo, hi = np.inf, -np.inf
    for i in range(n):
        acts = across[i] != work[0, i]
        if mean[i] == mean[i] and (acts or ordinary or (len(forced) and forced[i])):
            for k in range(len(data)):
                lo, hi = min(lo, data[k, i]), max(hi, data[k, i])
        else:
            marks[0, i] = np.nan
        if not (ordinary or (acts and across[i] == work[1, i])) and abs(outer[i] - inside[i]) > slack[i]:
            marks[1, i] = abs(outer[i] - inside[i])
    weighted_sum(flux, flux.slopes, np.int64(0), inside, work[2:], across)
    for i in range(n):
        marks[2, i] = is_open[i] and across[i] < 0
    return lo, hi


@kernel
def _record(log: Floats, gap: Floats, entering: Floats, crossed: Floats, dt: float) -> None:
    for i in range(len(gap)):
        log[0, i] += dt * (gap[i] > 0)
        log[1, i] = max(log[1, i], gap[i])
        log[2, i] += entering[i] * abs(crossed[i])
