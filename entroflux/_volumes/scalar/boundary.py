"""The boundary condition of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1, V.1), and its diagnostics.

A datum g acts as the ghost state: the flux through its face is the Godunov flux G(u, g). Where that is
just F(u), g is dropped, so that it can neither shorten the step nor sway the limiter.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core import Alert, Array, Floats, Indices
from ..._core.jit import kernel
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.riemann import FluxTables, numerical_flux, weighted_sum
from ..._flux.scalar.state_range import Interval
from ..._problems.boundary import BoundaryData
from ..._problems.conditions import Kind
from ..._problems.laws import Law
from ..._results.balance import Balance
from ..._time.control import MIDPOINT, Samples, Window
from ..._time.run_data import run_data
from .faces import FaceFluxes

_OVER = 0.01  # the share of an influx beyond what the flux carries that is worth a warning
_MISSED = 0.05  # the share of what crosses the boundary that long steps may miss without a warning
_GAUSS = np.array([-0.5, 0.5]) / np.sqrt(3)  # on an interval of length 1 around 0
_MAX_ITERATIONS = 40  # for a ghost state; a linear flux needs one
SAMPLES_IN_RUN = 1024  # the fewest times at which data that vary are sampled, however long the steps


class BoundaryState(NamedTuple):
    """The boundary during one step. Arrays run over the exterior faces."""

    data: Floats  # (times, faces): the ghost state; NaN where it would make no difference
    influx: Floats | None  # what is put in through each face per unit time
    lo: float  # the range of the data that act
    hi: float
    gap: Floats  # |datum - u| where the datum is not attained; the excess of an influx that is too large
    entering: Floats  # 1 where waves enter through an `Open` face, else 0
    step: tuple[float, float, Samples]  # the start and length of the step, and the rule for means over it
    missed: Floats | None = None  # (2, faces): the mean flux that no ghost state gives, and the mean |flux|


class Boundary:
    """The conditions on the exterior `faces`.

    Attributes
    ----------
    zero_flux_mask : the faces without a numerical flux: walls, and those with an influx.
    influx_mask : the faces with an influx.
    varies : whether any value or influx depends on t.
    log : (3, faces): the time for which the datum was not attained, the widest gap, and the inflow
        through open faces.
    """

    def __init__(self, problem: Law, faces: Indices, t_end: float) -> None:
        mesh = problem.mesh
        self.faces, self._areas = faces, mesh.face_areas[faces]
        data = self._data = BoundaryData(problem.parsed.patches, mesh, faces)
        self._means = run_data(problem).means
        self.zero_flux_mask, self._open_mask = data.mask(Kind.TOTAL_FLUX), data.mask(Kind.OPEN)
        self.influx_mask = data.mask(Kind.TOTAL_FLUX, with_data=True)
        self.varies, self.has_influx = data.varies(Kind.VALUE, Kind.TOTAL_FLUX), bool(self.influx_mask.any())
        self.fluxes = FaceFluxes(problem, faces, t_end=t_end)
        self._instant_fluxes = FaceFluxes(problem, faces, t_end=t_end) if self.varies else self.fluxes
        self._missed = np.zeros((2, len(faces)))
        self._steady = None if self.varies else self._sample(0.0, 0.0, MIDPOINT)
        inside = mesh.cell_centers[mesh.face_cells[faces, 0]]
        # A smooth solution differs from its trace by O(h), so a gap counts only from O(h^(1/2)) on.
        widths = 2 * np.abs(((mesh.face_centers[faces] - inside) * mesh.face_normals[faces]).sum(axis=1))
        self._least_gap = 0.5 * np.sqrt(widths / mesh.internal.size())
        self._diffusive = not problem.parsed.diffusion.is_zero
        self.log = np.zeros((3, len(faces)))

    def _sample(
        self, t: float, dt: float, samples: Samples
    ) -> tuple[Floats, Floats, Floats | None, Interval]:
        """Return the values at the `samples` of a step, their mean, the mean influx, and their range."""
        data = self._data.values(Kind.VALUE, t + dt * samples.fractions)
        span = np.fmin.reduce(data, None, initial=np.inf), np.fmax.reduce(data, None, initial=-np.inf)
        influx = None
        if self.has_influx:
            influx = (
                samples.mean(lambda time: self._data.fluxes(Kind.TOTAL_FLUX, time, self._means), t, dt)
                * self._areas
            )
        return data, np.clip(samples.weights @ data, data.min(axis=0), data.max(axis=0)), influx, span

    def during(
        self,
        inside: Floats,
        states: Interval,
        t: float,
        dt: float,
        samples: Samples,
        keep_samples: bool,
        as_mean: bool = False,
    ) -> BoundaryState:
        """Return the boundary from t to t + dt, with its data taken at the times of `samples`.

        `inside` holds the values of the faces' cells, which lie within `states`. With `keep_samples`, for
        cells that change much in the step, the samples are not averaged, and a datum is dropped only
        where no state could make it act. With `as_mean` they are averaged all the same.
        """
        data, mean, influx, span = self._steady or self._sample(t, dt, samples)
        marks = np.zeros((3, len(self.faces)))
        dropped, gap, entering = marks
        if not len(self.faces):
            return BoundaryState(mean[None], influx, np.inf, -np.inf, gap, entering, (t, dt, samples))
        states = min(states[0], float(span[0])), max(states[1], float(span[1]))
        self.fluxes.window = Window(-dt / 2, dt, samples)
        as_mean, missed = as_mean or not keep_samples, None
        if as_mean and len(data) > 1 and self._needs_weights(data, samples):
            mean, missed = self._carrying_mean(inside, mean, states, t, dt, samples)
            data = np.vstack([data, mean])
            states = min(states[0], float(np.nanmin(mean))), max(states[1], float(np.nanmax(mean)))
        flux = self.fluxes.at(t + dt / 2, states)
        may_act = flux.slope_bounds()[0] < 0 if keep_samples else self._open_mask[:0]
        least_gap = self._least_gap * (states[1] - states[0]) + 1e-12 * max(map(abs, states))
        lo, hi = _classify(
            flux.tables, inside, data, mean, self._open_mask, may_act, self._diffusive, least_gap, marks
        )
        if influx is not None and not self._diffusive:
            # Where waves leave, the flux into the domain is at most that of the state inside.
            excess = (influx + flux.value(inside)) / np.where(self._areas > 0, self._areas, 1.0)
            is_over = (influx > 0) & (excess * self._areas > _OVER * influx) & (flux.slope(inside) > 0)
            gap[is_over] = excess[is_over]
        data = (mean[None] if as_mean else data) + dropped
        return BoundaryState(data, influx, lo, hi, gap, entering, (t, dt, samples), missed)

    def _needs_weights(self, data: Floats, samples: Samples) -> bool:
        """Tell whether the plain mean of the `data` in a step could let in the wrong amount.

        That of a plain ramp into a steady flux is accurate to second order.
        """
        if not (self.fluxes.window.is_rough and (change := np.ptp(data, axis=0) > 0).any()):
            return False
        bends = np.abs(np.diff(data[:, change], 2, axis=0)) > 1e-6 * np.ptp(data[:, change], axis=0)
        return samples.near_event or self.fluxes.varies or bool(bends.any())

    def _carrying_mean(
        self, inside: Floats, mean: Floats, states: Interval, t: float, dt: float, samples: Samples
    ) -> tuple[Floats, Floats]:
        """Return the ghost states that let in what the data do over a rough step, and `BoundaryState.missed`.

        The plain `mean` does so only for a steady linear flux. For a flow Q(t), this is the mean weighted
        by Q. Two Gauss points on each part make it exact for the product of two time series.
        """
        times = t + dt * (samples.fractions[:, None] + samples.weights[:, None] * _GAUSS).ravel()
        weights, data = np.repeat(samples.weights / 2, 2), self._data.values(Kind.VALUE, times)
        changes = np.ptp(data, axis=0) > 0
        data = np.where(changes, data, inside)
        states = min(states[0], float(data.min())), max(states[1], float(data.max()))
        instants = zip(times, data, strict=True)
        fluxes = np.array([self._instant_fluxes.at(s, states).godunov(inside, g) for s, g in instants])
        size, flux = weights @ np.abs(fluxes), self.fluxes.at(t + dt / 2, states)
        ghost, miss = _ghost_for(
            flux, inside, np.where(changes, mean, inside), data, weights @ fluxes, 1e-14 * size
        )
        return np.where(changes, ghost, mean), np.array([miss, size]) * changes

    def record(self, bc: BoundaryState, outflow: Floats, dt: float) -> None:
        """Add a step that stands to the `log`."""
        _record(self.log, bc.gap, bc.entering, outflow, dt)
        if bc.missed is not None:
            self._missed += dt * bc.missed

    def entries(self, balance: Balance, duration: float) -> tuple[dict[str, Any], list[str]]:
        """Return the report's entries and warnings on data not attained and on inflow through open faces."""
        missed: dict[str, Any] = {}
        warnings: list[str] = []
        time, gap = self.log[:2] * ~self.influx_mask
        faces, areas, time, gap = map(balance.by_boundary, (self.faces, self._areas, time, gap))
        for name, excess in balance.by_boundary(self.log[1] * self.influx_mask).items():
            if excess.any():
                warnings.append(
                    Alert(
                        f"The influx on {name!r} was above the capacity of the flux to carry it away, so it "
                        "piled up in the boundary cells. Lower the influx, or give the value of u there "
                        "instead."
                    )
                )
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
        short, carried = map(balance.totals, self._missed)
        warnings += [
            Alert(
                f"The value on {name!r} and the flow there change together within a step, so what crossed it "
                f"may be off by {abs(amount):.3g}. Take a shorter dt, or leave dt out."
            )
            for name, amount in short.items()
            if abs(amount) > _MISSED * max(carried[name], np.abs(balance.crossed).sum())
        ]
        noise = 1e-12 * (np.abs(balance.crossed).sum() + np.abs(balance.range).max() * balance.weights.sum())
        inflow = {name: amount for name, amount in balance.totals(self.log[2]).items() if amount > noise}
        warnings += [
            f"Waves entered through the open boundary {name!r}, carrying {amount:.4g}. They took the value "
            "of the cells inside; give a datum there to choose it."
            for name, amount in inflow.items()
        ]
        return {"not_attained": missed, "open_inflow": inflow}, warnings


def _ghost_for(
    flux: NormalFlux, inside: Floats, start: Floats, data: Floats, target: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Return the states within the range of `data` whose Godunov flux is nearest `target`, and its excess.

    That flux falls as the ghost state rises. The search is the Illinois method, from `start`.
    """
    a, at_a = start, flux.godunov(inside, start) - target
    b = np.where(at_a > 0, data.max(axis=0), data.min(axis=0))
    at_b = flux.godunov(inside, b) - target
    stays = (np.abs(at_a) <= tolerance) | (np.abs(at_a - at_b) <= tolerance)
    b, at_b = np.where(stays, a, b), np.where(stays, at_a, at_b)
    for _ in range(_MAX_ITERATIONS):
        active = (np.sign(at_a) == -np.sign(at_b)) & (np.abs(at_b) > tolerance)
        if not active.any():
            break
        c = b + (a - b) * active * at_b / np.where(active, at_b - at_a, 1.0)
        at_c = flux.godunov(inside, c) - target
        crossed = np.sign(at_c) != np.sign(at_b)
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c, at_c
    return b, at_b


@kernel
def _classify(
    flux: FluxTables,
    inside: Floats,
    data: Floats,
    mean: Floats,
    is_open: Array,
    may_act: Array,
    diffusive: bool,
    least_gap: Floats,
    marks: Floats,
) -> tuple[float, float]:
    """Solve the Riemann problem on each face, and return the range of the data that act.

    The rows of `marks` get NaN where the datum is dropped, the gap where it is not attained, and 1 where
    waves enter through an open face. With diffusion, every datum acts and is attained.
    """
    n, start = len(inside), np.int64(0)
    ghost, work, godunov = np.empty(n), np.empty((len(flux.weights) + 2, n)), np.empty(n)
    for i in range(n):
        ghost[i] = inside[i] if np.isnan(mean[i]) else mean[i]
    numerical_flux(flux, start, inside, ghost, work, godunov)
    flux_inside, flux_ghost = work[0], work[1]
    weighted_sum(flux, flux.values, start, inside, work[2:], flux_inside)
    weighted_sum(flux, flux.values, start, ghost, work[2:], flux_ghost)
    lo, hi = np.inf, -np.inf
    for i in range(n):
        acts = godunov[i] != flux_inside[i]
        if not np.isnan(mean[i]) and (acts or diffusive or (len(may_act) and may_act[i])):
            for k in range(len(data)):
                lo, hi = min(lo, data[k, i]), max(hi, data[k, i])
        else:
            marks[0, i] = np.nan
        attained = diffusive or (acts and godunov[i] == flux_ghost[i])
        if not attained and abs(ghost[i] - inside[i]) > least_gap[i]:
            marks[1, i] = abs(ghost[i] - inside[i])
    outward_speed = work[0]
    weighted_sum(flux, flux.slopes, start, inside, work[2:], outward_speed)
    for i in range(n):
        marks[2, i] = is_open[i] and outward_speed[i] < 0
    return lo, hi


@kernel
def _record(log: Floats, gap: Floats, entering: Floats, outflow: Floats, dt: float) -> None:
    """Add one step to the rows of `Boundary.log`."""
    for i in range(len(gap)):
        log[0, i] += dt * (gap[i] > 0)
        log[1, i] = max(log[1, i], gap[i])
        log[2, i] += entering[i] * abs(outflow[i])
