"""The upwind scheme for Friedrichs systems: discontinuous Galerkin with a straight line in each cell.

A line is held as its values at the cell's two Gauss points, so a level has the shape (n, 2, p). Each face
pulls the value u inside towards the value outside, with the force (M - B)(u - outside) / 2. Between cells
M = |A|. This only takes energy away, on any mesh and whatever the speeds, and it damps what the mesh does
not resolve.

A step is made of Taylor steps of third order, under a forcing that is the best straight line in time.
A time between two levels is reached by a step on the side, from which the run does not go on.
"""

import math
from typing import Any

import numpy as np

from ..._core import Array, Floats
from ..._problems.friedrichs import ParsedFriedrichs
from ..._problems.line import Line
from ..._time.control import ROUND_OFF
from .blocks import block_matrix
from .forcing import GAUSS, gauss_samples, line_in_time
from .friedrichs_run import FriedrichsRun
from .friedrichs_setup import FriedrichsSetup
from .leapfrog import LeapfrogRun

_TAYLOR_CFL = 0.31  # the Courant number of a Taylor step; its limit is 0.409 for constant A
_TRACES = np.array([1 - 3 * GAUSS, 1 + 3 * GAUSS]) / 2  # a line's left and right values from its Gauss values


def _operator(data: ParsedFriedrichs) -> tuple[Any, float]:
    """Return the matrix L of u_t = L u + forcing, and the rate that limits a Taylor step."""
    line, faces = data.line, data.matrix
    n, p, widths = len(line.widths), len(faces[0]), line.widths[:, None, None]
    speeds, waves = np.linalg.eigh(faces)
    damping = waves * np.abs(speeds)[:, None] @ waves.mT
    left, right = (damping + faces)[:-1] / 2, (damping - faces)[1:] / 2
    for end, pulls in zip(data.ends, (left, right), strict=False):
        pulls[end.cell] = (end.M - end.B) / 2
    central = line.at_centers(data.matrix_data)
    sizes = [np.linalg.norm(part / widths, axis=(1, 2), ord=2).max() for part in (left, right, central)]

    def coupling(rows: Floats, columns: Floats, matrices: Floats) -> Floats:
        return np.einsum("q,r,nij->nqirj", rows, columns, matrices).reshape(n, 2 * p, 2 * p)

    left, right = 2 * left / widths, 2 * right / widths
    own = coupling(_TRACES[0], _TRACES[0], left) + coupling(_TRACES[1], _TRACES[1], right)
    for unit, s in zip(np.eye(2), GAUSS, strict=True):  # A is the parabola through the faces and the centre
        matrix = s * (s - 1) / 2 * faces[:-1] + (1 - s * s) * central + s * (s + 1) / 2 * faces[1:]
        reaction = data.reaction_data.at((line.centers + s * line.widths / 2)[:, None], line.order)
        own += coupling(unit, 3 * GAUSS, matrix / widths) + coupling(unit, unit, reaction)
        sizes.append(np.linalg.norm(reaction, np.inf, axis=(1, 2)).max())
    if not line.periodic:
        left[0] = right[-1] = 0
    before, after = coupling(_TRACES[0], _TRACES[1], left), coupling(_TRACES[1], _TRACES[0], right)
    return block_matrix(before, -1) + block_matrix(after, 1) - block_matrix(own), float(max(sizes))


def _lines(line: Line, means: Floats) -> Floats:
    """Return the lines (n, 2, p) with these `means`. Slopes are limited, so a spike keeps to its cell."""
    widths = np.concatenate([line.widths[-1:], line.widths, line.widths[:1]])[:, None]
    between = 2 * np.diff(np.concatenate([means[-1:], means, means[:1]]), axis=0) / (widths[1:] + widths[:-1])
    before, after = between[:-1], between[1:]
    central, most = (before + after) / 2, 2 * np.minimum(np.abs(before), np.abs(after))
    slopes = np.clip(central, -most, most) * (np.sign(before) == np.sign(after))
    if not line.periodic:
        slopes[[0, -1]] = slopes[[1, -2]]
    return means[:, None] + GAUSS[:, None] * (slopes * line.widths[:, None] / 2)[:, None]


class UpwindRun(FriedrichsRun):
    """A run of "upwind". `_level` is the state after `_count` steps from the time `_origin`."""

    scheme = "upwind"

    def __init__(self, setup: FriedrichsSetup) -> None:
        super().__init__(setup)
        self._dt = setup.dt
        self._operator, self._rate = _operator(setup.data)
        self._control.require_progress(0.0, min(self._dt, 1 / (self._rate or 1e-300)))
        self._source_varies = "t" in setup.data.source.needs
        self._steady_source = _lines(setup.data.line, setup.source(0.0))
        self._steady = None if setup.data_vary else self._forcing(0.0, 0.0)
        self._begin_at(0.0, setup.initial)
        self._initial_energy = self.monitors()["energy"]

    def _begin_at(self, t: float, u: Floats) -> None:
        """Go on from the means u (n, p) at the time t."""
        self._origin, self._count, self._level = t, 0, _lines(self._data.line, u)
        self._aside = t, self._level

    def _time(self, ahead: int = 0) -> float:
        """Return the time of the present level, or of one `ahead`."""
        return self._origin + (self._count + ahead) * self._dt

    def _forcing(self, t: float, dt: float) -> tuple[Floats, Floats, float]:
        """Return the mean of the forcing over a step and its rise, both flat, and a bound on its norm."""
        rule, line = gauss_samples(self._control, t, dt), self._data.line
        if self._source_varies:
            mean, rise = (_lines(line, part) for part in line_in_time(rule, self._setup.source, t, dt))
        else:
            mean, rise = self._steady_source.copy(), np.zeros_like(self._steady_source)
        for end, trace in zip(self._data.ends, _TRACES, strict=False):
            inflow = line_in_time(rule, end.inflow, t, dt) if "t" in end.values.needs else [end.inflow(t)]
            for total, part in zip((mean, rise), inflow, strict=False):
                total[end.cell] += trace[:, None] * part / self._widths[end.cell]
        return mean.ravel(), rise.ravel(), self._norm((np.abs(mean) + np.abs(rise)).max(axis=1))

    def _advanced(self, dt: float) -> tuple[Floats, float]:
        """Return the state dt after the present level, and the most that the forcing adds to its norm."""
        mean, rise, size = self._steady or self._forcing(self._time(), dt)
        count = max(math.ceil(dt * self._rate / _TAYLOR_CFL), 1)
        u, k, operator = self._level.ravel(), dt / count, self._operator
        with np.errstate(over="ignore", invalid="ignore"):
            for j in range(count):
                first = operator @ u
                if size:
                    first += mean if self._steady else mean + (j / count - 0.5) * rise
                second = operator @ first
                if not self._steady:
                    second += rise / dt
                u = u + k * (first + k / 2 * (second + k / 3 * (operator @ second)))
            self._require_finite(u)
        return u.reshape(self._level.shape), dt * size

    def _outflow(self, level: Floats) -> float:
        """Return the rate at which the ends take energy."""
        ends = zip(self._data.ends, _TRACES, strict=False)
        return sum(2 * float((u := trace @ level[end.cell]) @ end.M @ u) for end, trace in ends)

    def step(self, until: float) -> None:
        """Move t to the next level, or to `until` if that is sooner."""
        slack, reached = ROUND_OFF * self._dt, self._time(1)
        self.steps += self.t <= self._time() + slack < until or not self.steps
        if reached <= until + slack:
            level, supplied = self._advanced(self._dt)
            self._supplied += supplied
            self._energy_lost += self._dt / 2 * (self._outflow(self._level) + self._outflow(level))
            self._level, self._count = level, self._count + 1
        self.t = until if reached >= until - slack else reached

    def _present(self) -> Floats:
        """Return the state at the time t."""
        if (dt := self.t - self._time()) <= (ROUND_OFF * self._dt if self._count else 0):
            return self._level
        if self._aside[0] != self.t:
            self._aside = self.t, self._advanced(dt)[0]
        return self._aside[1]

    def values(self) -> Floats:
        """Return the means at the time t."""
        return self._present().mean(axis=1)

    def _growth_alerts(self, norm: float) -> list[str]:
        """Check the last level, up to which the forcing has been counted."""
        return super()._growth_alerts(self._norm(self._level.mean(axis=1)))

    def monitors(self) -> dict[str, float]:
        """Return the L2 norm, twice the integral of u², and how much of that the ends have taken."""
        now = self._present()
        lost = self._energy_lost + (self.t - self._time()) * self._outflow(now)
        energy = float(self._widths @ (now**2).sum(axis=(1, 2)))
        return {"norm": self._norm(self.values()), "energy": energy, "lost": lost}

    def state(self) -> dict[str, Array]:
        """Return the last level, its time and the record of energy."""
        record = np.array([self._dt, self._initial_energy, self._energy_lost])
        totals = np.array([self._supplied, self._origin, self._count])
        return {"lines": self._level.copy(), "record": record, "totals": totals}

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned. If this run has another step, count the levels from the last."""
        dt, self._initial_energy, self._energy_lost = state["record"].tolist()
        self._supplied, self._origin, count = state["totals"].tolist()
        self._level, self._count = state["lines"].copy(), int(count)
        if dt != self._dt:
            self._origin, self._count = self._origin + count * dt, 0
            while self._time(1) <= self.t:
                self._level, supplied = self._advanced(self._dt)
                self._supplied, self._count = self._supplied + supplied, self._count + 1

    def take_over(self, other: LeapfrogRun) -> None:
        """Go on from the present state of a leapfrog run."""
        self._begin_at(other.steps * other._dt if other.is_at_level() else other.t, other.values())
        self._initial_energy, self._energy_lost = other._initial_energy, other._energy_lost
        self._supplied = other._supplied
