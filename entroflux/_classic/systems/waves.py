"""Finite volumes for the nonlinear wave equation (Le Roux 1979, VII.3-4 and VIII.3)."""

import copy
import math

import numpy as np

from ..._core.errors import InputError, SolverError
from ..._core.types import Array, Floats
from ..._problems.strings import NonlinearWave
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from . import wave_kernels as kernels
from .nonconvexity import nonconvexity
from .region import Region
from .steps import Pace
from .wave_ends import EndFace

_CAP = 0.3  # on the step in u from centre to face, in units of (range of u) sqrt(h / length) / waviness


class WaveRun(Run):
    """One of the schemes "s1-limited", "s1", "s0" and "lax" at work. See `wave_kernels` for the arrays."""

    def __init__(self, problem: NonlinearWave, scheme: str, pace: Pace) -> None:
        self.problem, self.scheme, self.pace = problem, scheme, pace
        self.space, line = CellSpace(problem.mesh), problem.parsed.line
        self._line, n = line, len(line.widths)
        self._least, self._cap = float(line.widths.min()), _CAP * math.sqrt(line.widths.max() / line.length)
        self._region = Region(problem.parsed.table)
        self._ends = [EndFace(law, scheme != "s0", problem.parsed.mass) for law in problem.parsed.ends]
        self._cells = np.zeros((n + 2, 4))
        self._cells[1:-1, 0], self._cells[1:-1, 1] = problem.parsed.slope, problem.parsed.velocity
        self._cells[:, 3] = np.pad(line.widths, 1, "wrap" if line.periodic else "edge")
        self._next, self._faces, self._fluxes = self._cells.copy(), np.zeros((n + 1, 3)), np.zeros((n + 1, 3))
        self._entering = np.full(2, np.nan)
        self._source, self._timed = problem.parsed.acceleration(0.0), "t" in problem.parsed.source.needs
        self._loaded = self._timed or bool(self._source.any())
        self._driven = self._timed or any("t" in law.datum.needs for law in problem.parsed.ends)
        self._w = problem.parsed.left + np.array([0.0, problem.parsed.slope @ line.widths])  # at the two ends
        self._start = self.monitors()
        self._record = dict.fromkeys(("longest", "courant", "bound", "work", "lowered"), 0.0)
        self._record["shortest"] = math.inf

    def step(self, until: float) -> None:
        try:
            dt = self._take(until - self.t)
        except InputError as error:
            if self.steps == 0:
                raise
            unstable = "".join(f" {warning}" for warning in self.pace.warnings(self._record["courant"]))
            raise SolverError(f"The run stopped at t = {self.t:.6g}.{unstable} {error}") from error
        self.t = until if dt >= until - self.t else self.t + dt
        self.steps += 1

    def _take(self, remaining: float) -> float:
        """Advance by one step of at most `remaining`, and return its length."""
        lo, hi, bound = self._solve_faces()
        record, cap, waviness = self._record, None, nonconvexity(self._region.stress.table, lo, hi)
        if self.scheme == "s1-limited":
            cap = self._cap * (hi - lo) / waviness if waviness else math.inf
        rate = self._region.speed(lo, hi, bound) / self._least
        # Outside the cable class, waves can be fastest inside a shock. Near the limit of stability they
        # are hardly damped there, and the shock settles on states that break Liu's condition.
        cfl = self.pace.target(1.0 if self._region.bounded else max(1 - waviness, 1 / 3))
        dt, rate = self._choose(remaining, rate, cfl, (lo, hi, bound), cap)
        record["shortest"], record["longest"] = min(record["shortest"], dt), max(record["longest"], dt)
        record["courant"], record["bound"] = max(record["courant"], dt * rate), max(record["bound"], bound)
        try:
            self._advance(self._scheme_fluxes(dt, cap), dt)
        except InputError:  # corrections can overshoot the law's domain, which Godunov's averages cannot
            if cap is None:
                raise
            self._close(dt, None)
            self._advance(self._faces, dt)
            record["lowered"] += 1
        return dt

    def _solve_faces(self) -> tuple[float, float, float]:
        """Solve the Riemann problems between cells. Returns the range of slopes, and M."""
        region, periodic, exact = self._region, self._line.periodic, self.scheme != "s0"
        while True:
            table, room = region.stress.table, region.room
            lo, hi, bound, short = kernels.solve_faces(table, self._cells, self._faces, periodic, exact, room)
            if not short:
                return lo, hi, bound
            region.widen(short)

    def _choose(
        self, remaining: float, rate: float, cfl: float, extent: tuple[float, float, float], cap: float | None
    ) -> tuple[float, float]:
        """The step and the cells that a wave crosses in unit time. Sets the source and the end faces.

        What the ends and the source do during a step depends on its length, so it may have to be cut.
        """
        pace, (lo, hi, bound) = self.pace, extent
        longest = pace.dt or (cfl / rate if rate else math.inf)
        if pace.dt is None and self._driven:  # with slow waves, nothing else keeps data from being skipped
            longest = min(longest, pace.t_end / (1000 if longest > pace.t_end else 20) or math.inf)
        region = self._region
        while True:
            self._region = copy.copy(region)  # a step that is not taken must not stretch the table
            dt = remaining / max(math.ceil(remaining / longest - 1e-9), 1)  # equal steps: short ones smear
            if self._timed:
                self._source = self.problem.parsed.acceleration(self.t + dt / 2)
            try:
                reached = [lo, hi, *self._close(dt, cap)]
                if self._loaded and dt > 1.5 * self._record["longest"]:
                    reached += self._pulled(dt)
            except InputError:  # over a long step, a load can ask for more than the law gives
                if pace.dt or dt * rate > 0.1 or dt < 1e-6 * pace.t_end:
                    raise
                longest = dt / 4
                continue
            needed = rate
            if min(reached) < lo or max(reached) > hi:
                needed = self._region.speed(min(reached), max(reached), bound) / self._least
            if pace.dt or dt * needed <= min(1.05 * cfl, max(cfl, 1.0)) * (1 + 1e-9):
                pace.require(dt, needed, self.t)
                return dt, needed
            longest = max(min(cfl / needed, 0.95 * dt), dt / 4)

    def _pulled(self, dt: float) -> list[float]:
        """The range of slopes that the source alone would leave: what bounds a step from rest."""
        u = self._cells[2:-1, 0] + dt**2 / 2 * np.diff(self._source) / np.diff(self._line.centers)
        reached = [float(u.min()), float(u.max())]
        self._region.cover(*reached)
        return reached

    def _close(self, dt: float, cap: float | None) -> list[float]:
        """Set the end faces, to second order if given a `cap`, and return their slopes."""
        region, cells, slopes = self._region, self._cells, []
        for end in self._ends:
            at = end.law.cell
            u, v, _, width = cells[-2 if at else 1].tolist()
            if cap is not None:  # the leaving wave is as steep as at the next face
                face, side = (len(cells) - 3, 1) if at else (1, 0)
                du, dv, _ = kernels.correction(cells, self._faces, face, side, 0.0, dt, cap)
                if region.stress.lo <= u + du <= region.stress.hi:
                    u, v = u + du, v + dv
                v += dt / 2 * self._source[at]
            while True:
                outer = end.solve(region.stress, region.room, (u, v), self._w[at], self.t, dt)
                if math.isfinite(outer[0]):
                    break
                region.widen(outer[0])
            self._faces[at] = self._fluxes[at] = outer
            slopes.append(outer[0])
            # The entering wave spans half a cell and half a step; the limiter wants a whole cell's jump.
            speed = abs((v - outer[1]) / (u - outer[0])) if u != outer[0] else 0.0
            self._entering[at] = 2 * (v - outer[1]) / (1 + speed * dt / width)
        return slopes

    def _scheme_fluxes(self, dt: float, cap: float | None) -> Floats:
        cells, fluxes, first = self._cells, self._fluxes, int(not self._line.periodic)
        if cap is not None:
            kernels.limited_fluxes(cells, self._faces, dt, first, cap, self._entering, self._source, fluxes)
        elif self.scheme == "lax":
            kernels.lax_fluxes(cells, dt, first, fluxes)
            for end in self._ends:
                if end.holds_velocity:  # the flux to a mirror image of the last cell
                    at = end.law.cell
                    _, v, force, width = cells[-2 if at else 1]
                    fluxes[at, 2] = force + end.law.normal * (fluxes[at, 1] - v) * width / dt
        else:
            return self._faces
        return fluxes

    def _advance(self, fluxes: Floats, dt: float) -> None:
        """Apply the fluxes, or change nothing and raise an InputError if slopes leave the law's domain."""
        lo, hi = kernels.advance(self._cells, fluxes, dt, self._source, self._next)
        if math.isnan(lo):
            raise SolverError(
                f"The solution overflowed at t = {self.t:.6g}. Use a smaller step or smaller data."
            )
        self._region.cover(lo, hi)
        (_, v_left, f_left), (_, v_right, f_right) = fluxes[0].tolist(), fluxes[-1].tolist()
        power = v_right * f_right - v_left * f_left
        if self._loaded:
            power += (self._cells[1:-1, 1] + self._next[1:-1, 1]) @ (self._source * self._line.widths) / 2
        self._record["work"] += dt * power
        self._w += (dt * v_left, dt * v_right)
        self._cells, self._next = self._next, self._cells

    def fields(self) -> dict[str, Floats]:
        u, v = self._cells[1:-1, 0], self._cells[1:-1, 1]
        rises = u * self._line.widths
        ordered = {"displacement": self._w[0] + np.cumsum(rises) - rises / 2, "slope": u, "velocity": v}
        return {
            name: self._line.unsorted(a) for name, a in (ordered | self.problem.parsed.derived(u)).items()
        }

    def monitors(self) -> dict[str, float]:
        """The integral of v²/2 + (the integral of f), and the greatest |v| + |g(u)|."""
        u, v, stress = self._cells[1:-1, 0], self._cells[1:-1, 1], self._region.stress
        return {
            "energy": self.problem.parsed.mass * float((v**2 / 2 + stress.stored(u)) @ self._line.widths),
            "invariant_bound": float((np.abs(v) + np.abs(stress.values(u)[1])).max()),
        }

    def report(self) -> Report:
        record, start, now = self._record, self._start, self.monitors()
        work, largest = (
            self.problem.parsed.mass * record["work"],
            max(record["bound"], now["invariant_bound"]),
        )
        slopes = copy.copy(self._region).slopes(start["invariant_bound"])
        passive = not self._loaded and all(end.is_passive for end in self._ends)
        warnings = self.pace.warnings(record["courant"])
        if record["lowered"]:
            warnings.append(
                f"{record['lowered']:.0f} steps were of first order, to stay in the law's domain."
            )
        return Report(
            f"{type(self.problem).__name__} on {len(self._source)} cells",
            warnings,
            scheme=self.scheme,
            steps=self.steps,
            dt=(min(record["shortest"], record["longest"]), record["longest"]),
            courant=record["courant"],
            range={name: (values.min(), values.max()) for name, values in self.fields().items()},
            energy={
                "initial": start["energy"],
                "final": now["energy"],
                "work": work,
                "dissipated": start["energy"] + work - now["energy"],
            },
            invariant_region={
                "applies": passive and slopes is not None,
                "bound": start["invariant_bound"],
                "reached": largest,
                "slopes": slopes,
            },
        )

    def state(self) -> dict[str, Array]:
        record = np.array(list(self._record.values()))
        return {
            "cells": self._cells.copy(),
            "ends": self._w.copy(),
            "table": self._region.state(),
            "record": record,
        }

    def restore(self, state: dict[str, Array]) -> None:
        self._cells[:], self._w[:] = state["cells"], state["ends"]
        self._region.restore(state["table"])
        self._record = dict(zip(self._record, state["record"].tolist(), strict=True))
