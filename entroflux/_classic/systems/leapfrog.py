"""Leapfrog for Friedrichs systems, with the closures of Thomas (1972, sections 2 to 4).

With step k, the levels before, now and after are tied by

    (F + k D) after = (F - k D) before + 2k [F (f - K now) - A0 now + inflow]

A0 is the centred difference with zero ghost values. D is M / 2h in the end cells. F is the identity, but
(3 - M B^-1) / 4 in the end cells for `sm2`. For `naive`, D acts on the middle level instead. Averaged,
F K joins D, so that damping cannot feed the parasitic mode.

The step never changes, since that would break the energy identity: times between two levels are
interpolated from the last three.
"""

import math
from typing import Any

import numpy as np

from ..._core.errors import InputError, SolverError
from ..._core.types import Array, Floats
from ..._problems.friedrichs import FriedrichsSystem
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from .steps import Pace


def _sparse(blocks: Floats, shift: int = 0) -> Any:
    """The matrix whose block (j, j + shift) is `blocks[j]`, wrapping round."""
    from scipy.sparse import bsr_array

    n, p, _ = blocks.shape
    matrix = bsr_array((blocks, (np.arange(n) + shift) % n, np.arange(n + 1)), shape=(n * p, n * p)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _centred(problem: FriedrichsSystem) -> Any:
    """A0."""
    line, matrix = problem.parsed.line, problem.parsed.matrix
    left, right = (side / (2 * line.widths[:, None, None]) for side in (matrix[:-1], matrix[1:]))
    diagonal = left - right
    if not line.periodic:
        left[0] = right[-1] = 0
    return _sparse(diagonal) + _sparse(right, 1) - _sparse(left, -1)


class LeapfrogRun(Run):
    """One of "sm2", "sm1" and "naive" at work; by default the first whose hypotheses hold."""

    def __init__(self, problem: FriedrichsSystem, scheme: str | None, pace: Pace, averaged: bool) -> None:
        self.problem, self.pace, self._averaged = problem, pace, averaged
        self.space, self._line = CellSpace(problem.mesh), problem.parsed.line
        self._warnings: list[str] = []
        self.scheme = self._admit(scheme)
        widths, shape = self._line.widths, problem.parsed.reaction.shape
        self._weight, self._loss = np.broadcast_to(np.eye(shape[1]), shape).copy(), np.zeros(shape)
        for end in problem.parsed.ends:
            self._loss[end.cell] = end.M / (2 * widths[end.cell])
            if self.scheme == "sm2":
                self._weight[end.cell] = (3 * np.eye(shape[1]) - end.M @ end.inverse) / 4
        self._centred = problem.cache.get("centred", lambda: _centred(problem))
        speeds = np.abs(np.linalg.eigvalsh(problem.parsed.matrix)).max(axis=1)
        self._rate = float((np.maximum(speeds[1:], speeds[:-1]) / widths).max())
        self._timed = any(
            "t" in datum.needs for datum in (problem.parsed.source, *(e.values for e in problem.parsed.ends))
        )
        self._set_step(self._choose_step())
        self._levels = np.tile(problem.parsed.initial, (3, 1, 1))  # level n is at n % 3
        self._first_energy = self._lost = 0.0

    def _admit(self, scheme: str | None) -> str:
        """The scheme to run, once its hypotheses are checked."""
        flaw = next((end.flaw for end in self.problem.parsed.ends if end.flaw), None)
        objection = None
        if scheme == "naive":
            objection = "The closure 'naive' is unstable in general, often only late in a run"
        elif flaw and scheme is None:
            self._warnings.append(
                f"Hypothesis (iii) fails ({flaw}), so the first-order closure sm1 was used."
            )
            return "sm1"
        elif flaw and scheme == "sm2":
            objection = f"Hypothesis (iii), which 'sm2' needs, fails: {flaw}"
        if objection and not self.pace.unsafe:
            raise InputError(
                f"{objection}. Leave the scheme out, or pass unsafe=True to run it all the same."
            )
        self._warnings += [f"{objection}."] if objection else []
        if not self._averaged and self.problem.parsed.reaction.any():
            self._warnings.append("With averaged=False, damping makes a parasitic mode grow exponentially.")
        ratios = self._line.widths[1:] / self._line.widths[:-1]
        if np.abs(np.diff(np.log(ratios))).max() > 0.05:
            self._warnings.append(
                "The cell widths vary roughly, which lowers the order of centred differences."
            )
        return scheme or "sm2"

    def _choose_step(self) -> float:
        pace, decay = (
            self.pace,
            float(np.linalg.norm(self.problem.parsed.reaction, np.inf, axis=(1, 2)).max()),
        )
        if pace.dt is None:  # with no waves to set the step, the data are still resolved
            rate = self._rate or len(self._line.widths) / (pace.t_end or 1.0)
            dt = pace.cfl / max(rate, 8 * decay)
        elif (dt := pace.dt) * decay >= 1 and not pace.unsafe:
            raise InputError(
                f"dt = {dt:.6g} is too large for a reaction of size {decay:.6g}: it must be below "
                f"{1 / decay:.6g}. Leave dt out to have it chosen."
            )
        pace.require(dt, max(self._rate, 0.0 if pace.dt else pace.cfl / dt), 0.0)
        return dt

    def _set_step(self, dt: float) -> None:
        """Write the scheme as after = keep @ before + spread @ now + solve @ forcing."""
        self._dt, reaction = dt, self._weight @ self.problem.parsed.reaction
        terms = ((self._loss, self.scheme != "naive"), (reaction, self._averaged))
        outer, central = (
            sum(term * (averaged == side) for term, averaged in terms) for side in (True, False)
        )
        inverse = np.linalg.inv(self._weight + dt * outer)
        self._keep, self._solve = _sparse(inverse @ (self._weight - dt * outer)), _sparse(2 * dt * inverse)
        self._spread = -self._solve @ (self._centred + _sparse(np.asarray(central)))
        self._steady = None if self._timed else self._solve @ self._forcing(0.0).ravel()

    def _forcing(self, t: float) -> Floats:
        """F f + inflow, of shape (n, p)."""
        line = self._line
        forcing = self.problem.parsed.source.at(line.centers[:, None], line.order, t)
        for end in self.problem.parsed.ends:
            j = end.cell
            forcing[j] = self._weight[j] @ forcing[j] + end.inflow(t) / (2 * line.widths[j])
        return forcing

    def step(self, until: float) -> None:
        slack = 1e-9 * self._dt
        if self.steps * self._dt <= self.t + slack and self.steps * self._dt < until - slack:
            self._advance()
        reached = self.steps * self._dt
        self.t = until if reached >= until - slack else reached

    def _advance(self) -> None:
        n, levels = self.steps, self._levels
        before, now = levels[(n - 1) % 3], levels[n % 3]
        if n == 0:
            levels[1] = self._first_level()
            self.steps, self._first_energy = 1, self._energy(now, levels[1])
            return
        after = self._keep @ before.ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            after += self._spread @ now.ravel()
            after += self._solve @ self._forcing(n * self._dt).ravel() if self._timed else self._steady
            if not math.isfinite(after @ after):
                causes = " ".join(self._warnings + self.pace.warnings(self._dt * self._rate))
                raise SolverError(
                    f"The solution overflowed at t = {self.t:.6g}. {causes or 'Check the reaction.'}"
                )
        levels[(n + 1) % 3] = after = after.reshape(now.shape)
        for end in self.problem.parsed.ends:
            both = after[end.cell] + before[end.cell]
            other = 2 * now[end.cell] if self.scheme == "naive" else both
            self._lost += self._dt / 2 * float(both @ end.M @ other)
        self.steps += 1

    def _rate_of(self, u: Floats, t: float) -> Floats:
        """u_t, if time were continuous."""
        local = (self._loss + self._weight @ self.problem.parsed.reaction) @ u[..., None]
        rate = (self._forcing(t) - (self._centred @ u.ravel()).reshape(u.shape))[..., None] - local
        return np.linalg.solve(self._weight, rate)[..., 0]

    def _first_level(self) -> Floats:
        """Level 1: by the classical Euler step if the user set the step, else by the midpoint rule.

        Both keep the second order, but Euler's error alternates from level to level, and near a Courant
        number of 1 it outweighs that of the scheme.
        """
        u, dt = self._levels[0], self._dt
        rate = self._rate_of(u, 0.0)
        return u + dt * (self._rate_of(u + dt / 2 * rate, dt / 2) if self.pace.automatic else rate)

    def _energy(self, before: Floats, now: Floats) -> float:
        """(F now, now) + (F before, before) + 2k (A0 before, now), about twice the integral of |u|²."""
        density = 2 * self._dt * (self._centred @ before.ravel()).reshape(now.shape) * now
        for u in (before, now):
            density += (self._weight @ u[..., None])[..., 0] * u
        return float(self._line.widths @ density.sum(axis=1))

    def _current(self) -> Floats:
        n = self.steps
        older, before, now = (self._levels[(n - back) % 3] for back in (2, 1, 0))
        s = self.t / self._dt - n
        if abs(s) <= 1e-9 and n > 0:
            return now
        return now + s * (now - before) + (n > 1) * s * (s + 1) / 2 * (now - 2 * before + older)

    def fields(self) -> dict[str, Floats]:
        return dict(zip(self.problem.names, self._line.unsorted(self._current()).T, strict=True))

    def monitors(self) -> dict[str, float]:
        """The L2 norm, Thomas's energy, and how much of that the ends have taken."""
        now = self._levels[self.steps % 3]
        before = self._levels[(self.steps - 1) % 3]
        if self.steps == 0:
            now = self._first_level()
        norm = math.sqrt(self._line.widths @ (self._current() ** 2).sum(axis=1))
        return {"norm": norm, "energy": self._energy(before, now), "lost": self._lost}

    def report(self) -> Report:
        problem, now = self.problem, self.monitors()
        first = self._first_energy if self.steps else now["energy"]
        energy = {"initial": first, "final": now["energy"]}
        forced = self._steady is None or self._steady.any()
        if not (forced or problem.parsed.reaction.any() or np.ptp(problem.parsed.matrix, axis=0).any()):
            energy |= {"lost": self._lost, "defect": now["energy"] + self._lost - first}
        return Report(
            f"FriedrichsSystem on {len(self._line.widths)} cells",
            self._warnings + self.pace.warnings(self._dt * self._rate),
            scheme=self.scheme,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._rate,
            range={name: (values.min(), values.max()) for name, values in self.fields().items()},
            norm=now["norm"],
            energy=energy,
            M={end.name: end.M.tolist() for end in problem.parsed.ends},
        )

    def state(self) -> dict[str, Array]:
        return {"levels": self._levels.copy(), "record": np.array([self._dt, self._first_energy, self._lost])}

    def restore(self, state: dict[str, Array]) -> None:
        self._levels[:] = state["levels"]
        dt, self._first_energy, self._lost = state["record"].tolist()
        self._set_step(dt)
