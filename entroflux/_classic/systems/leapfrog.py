"""Leapfrog for Friedrichs systems, with the boundary closures of Thomas (1972, sections 2 to 4).

With step k, the time levels before, now and after are tied by

    (F + k D) after = (F - k D) before + 2k [F (f - K now) - A0 now + inflow]

A0 is the centred difference with zero ghost values. D, the boundary loss, is M / 2h in the end cells. F, the
weight, is the identity, but (3 - M B^-1) / 4 in the end cells for `sm2`. For `naive`, D acts on the middle
level instead. With `averaged`, F K joins D, so that damping cannot feed the parasitic mode.

The step never changes, since that would break the energy identity. Times between two levels are
interpolated from the last three. A level has the shape (n, p), and F, D and K have (n, p, p).
"""

import math
from typing import Any

import numpy as np

from ..._core import Array, Floats, InputError, SolverError
from ..._problems.friedrichs import FriedrichsSystem, ParsedFriedrichs
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.control import ROUND_OFF, StepControl
from ..._time.run import Run

_CFL = 0.9  # the default Courant number
_STEPS_PER_DECAY = 8  # in the time 1 / |K|, so that the reaction is resolved
_NO_WAVES = 1e-7, 1e-6  # cells crossed in a whole run: up to the first there are no waves to set the step
_ROUGH_MESH = 0.05  # a change in the log of the ratio of neighbouring widths that lowers the order


def _block_matrix(blocks: Floats, shift: int = 0) -> Any:
    """Return the sparse matrix whose block (j, j + shift) is `blocks[j]`, wrapping round."""
    from scipy.sparse import bsr_array

    n, p, _ = blocks.shape
    matrix = bsr_array((blocks, (np.arange(n) + shift) % n, np.arange(n + 1)), shape=(n * p, n * p)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _centred_difference(data: ParsedFriedrichs) -> Any:
    """Return A0: (A0 u)_j = [A_right (u_j+1 - u_j) + A_left (u_j - u_j-1)] / 2h, with A on the faces."""
    widths = data.line.widths[:, None, None]
    left, right = data.matrix[:-1] / (2 * widths), data.matrix[1:] / (2 * widths)
    diagonal = left - right
    if not data.line.periodic:
        left[0] = right[-1] = 0
    return _block_matrix(diagonal) + _block_matrix(right, 1) - _block_matrix(left, -1)


class LeapfrogRun(Run):
    """A run of "sm2", "sm1" or "naive". With no `scheme`, the first whose hypotheses hold is taken."""

    def __init__(self, problem: FriedrichsSystem, scheme: str | None, control: StepControl, averaged: bool):
        self.problem, self._control, self._averaged = problem, control, averaged
        self.space = CellSpace(problem.mesh)
        self._data = data = problem.parsed
        self._widths = widths = data.line.widths
        self.scheme = self._checked_scheme(scheme)
        identity = np.eye(len(problem.names))
        self._weight = np.tile(identity, (len(widths), 1, 1))
        self._loss = np.zeros_like(self._weight)
        for end in data.ends:
            self._loss[end.cell] = end.M / (2 * widths[end.cell])
            if self.scheme == "sm2":
                self._weight[end.cell] = (3 * identity - end.M @ end.B_inverse) / 4
        self._centred = problem.cache.get("centred", lambda: _centred_difference(data))
        speeds = np.abs(np.linalg.eigvalsh(data.matrix)).max(axis=1)
        self._crossing_rate = float((np.maximum(speeds[1:], speeds[:-1]) / widths).max())  # cells per time
        self._data_vary = any("t" in function.needs for function in data.functions())
        self._set_step(self._choose_step())
        self._levels = np.tile(data.initial, (3, 1, 1))  # level n is at n % 3
        self._initial_energy = self._energy_lost = 0.0

    def _checked_scheme(self, scheme: str | None) -> str:
        """Return the scheme to run. Refuse one whose hypotheses fail, and warn of what lowers accuracy."""
        warnings = self._control.warnings
        flaw = next((end.sm2_flaw for end in self._data.ends if end.sm2_flaw), None)
        if flaw and scheme is None:
            warnings["scheme"] = f"Hypothesis (iii) fails ({flaw}), so the first-order closure sm1 was used."
            return "sm1"
        if scheme == "naive" or (flaw and scheme == "sm2"):
            unstable = "The closure 'naive' is unstable in general, often only late in a run."
            text = unstable if scheme == "naive" else f"Hypothesis (iii), which 'sm2' needs, fails: {flaw}."
            error = InputError(f"{text} Leave the scheme out, or pass unsafe=True to run it all the same.")
            self._control.refuse("scheme", text, error)
        if not self._averaged and self._data.reaction.any():
            warnings["averaged"] = "With averaged=False, damping makes a parasitic mode grow exponentially."
        if np.abs(np.diff(np.log(self._widths), 2)).max() > _ROUGH_MESH:
            warnings["mesh"] = "The cell widths vary roughly, which lowers the order of centred differences."
        return scheme or "sm2"

    def _choose_step(self) -> float:
        """Return the step of the whole run. Refuse one that the reaction or the waves make unstable."""
        control, rate = self._control, self._crossing_rate
        decay = float(np.linalg.norm(self._data.reaction, np.inf, axis=(1, 2)).max())
        # With no waves, a step for each cell still resolves the data. This floor fades out as waves appear.
        duration = control.t_end or 1.0
        floor = float(np.interp(rate * duration, _NO_WAVES, (len(self._widths) / duration, 0.0)))
        dt = control.choose(1 / max(rate, floor, _STEPS_PER_DECAY * decay), _CFL)
        if dt * decay >= 1 and not control.unsafe:
            raise InputError(
                f"dt = {dt:.6g} is too large for a reaction of size {decay:.6g}: it must be below "
                f"{1 / decay:.6g}. Leave dt out to have it chosen."
            )
        if (courant := dt * rate) > 1 - ROUND_OFF:  # unlike `require_stable`, refuse the limit itself
            warning = f"The Courant number reached {courant:.4g}, beyond the limit of stability."
            text = f"dt = {dt:.6g} is too large: the Courant number is {courant:.6g}, so dt must be below"
            control.refuse("step", warning, InputError(f"{text} {1 / rate:.6g}. Or leave dt out."))
        control.require_progress(0.0, dt)
        return dt

    def _set_step(self, dt: float) -> None:
        """Write the scheme as after = from_before @ before + from_now @ now + from_forcing @ forcing."""
        self._dt = dt
        reaction = self._weight @ self._data.reaction
        outer = self._loss * (self.scheme != "naive") + reaction * self._averaged  # acts on before and after
        middle = self._loss * (self.scheme == "naive") + reaction * (not self._averaged)  # acts on now
        inverse = np.linalg.inv(self._weight + dt * outer)
        self._from_before = _block_matrix(inverse @ (self._weight - dt * outer))
        self._from_forcing = _block_matrix(2 * dt * inverse)
        self._from_now = -self._from_forcing @ (self._centred + _block_matrix(middle))
        self._steady_term = None if self._data_vary else self._from_forcing @ self._forcing(0.0).ravel()

    def _forcing(self, t: float) -> Floats:
        """Return F f + inflow at the time t, of shape (n, p)."""
        forcing = self._data.source.at(self._data.line.centers[:, None], self._data.line.order, t)
        for end in self._data.ends:
            j = end.cell
            forcing[j] = self._weight[j] @ forcing[j] + end.inflow(t) / (2 * self._widths[j])
        return forcing

    def step(self, until: float) -> None:
        """Move t to the next level, or to `until` if that is sooner. Compute the level unless it is known."""
        slack = ROUND_OFF * self._dt
        if self.steps * self._dt <= self.t + slack and self.steps * self._dt < until - slack:
            self._next_level()
            self.steps += 1
        reached = self.steps * self._dt
        self.t = until if reached >= until - slack else reached

    def _next_level(self) -> None:
        """Compute level `steps` + 1, and record the energy that the ends take."""
        n, levels = self.steps, self._levels
        before, now = levels[(n - 1) % 3], levels[n % 3]
        if n == 0:
            levels[1] = self._first_level()
            self._initial_energy = self._energy(now, levels[1])
            return
        after = self._from_before @ before.ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            after += self._from_now @ now.ravel()
            steady = self._steady_term
            after += self._from_forcing @ self._forcing(n * self._dt).ravel() if steady is None else steady
            if not math.isfinite(after @ after):
                causes = " ".join(self._control.warnings.values()) or "Check the reaction."
                raise SolverError(f"The solution overflowed at t = {self.t:.6g}. {causes}")
        levels[(n + 1) % 3] = after = after.reshape(now.shape)
        for end in self._data.ends:
            outer_sum = after[end.cell] + before[end.cell]
            acted_on = 2 * now[end.cell] if self.scheme == "naive" else outer_sum
            self._energy_lost += self._dt / 2 * float(outer_sum @ end.M @ acted_on)

    def _time_derivative(self, u: Floats, t: float) -> Floats:
        """Return u_t of the semi-discrete scheme."""
        local = (self._loss + self._weight @ self._data.reaction) @ u[..., None]
        weighted = (self._forcing(t) - (self._centred @ u.ravel()).reshape(u.shape))[..., None] - local
        return np.linalg.solve(self._weight, weighted)[..., 0]

    def _first_level(self) -> Floats:
        """Return level 1: by the classical Euler step if the user set the step, else by the midpoint rule.

        Both keep the second order. But Euler's error alternates from level to level, and near a Courant
        number of 1 it outweighs that of the scheme.
        """
        u, dt = self._levels[0], self._dt
        u_t = self._time_derivative(u, 0.0)
        classical = self._control.dt or self._control.cfl
        return u + dt * (u_t if classical else self._time_derivative(u + dt / 2 * u_t, dt / 2))

    def _energy(self, before: Floats, now: Floats) -> float:
        """Return (F now, now) + (F before, before) + 2k (A0 before, now), about twice the integral of u²."""
        density = 2 * self._dt * (self._centred @ before.ravel()).reshape(now.shape) * now
        for u in (before, now):
            density += (self._weight @ u[..., None])[..., 0] * u
        return float(self._widths @ density.sum(axis=1))

    def _interpolated(self) -> Floats:
        """Return u at the time t, by interpolating the last three levels (two after the first step)."""
        n = self.steps
        older, before, now = (self._levels[(n - back) % 3] for back in (2, 1, 0))
        s = self.t / self._dt - n
        if abs(s) <= ROUND_OFF and n > 0:
            return now
        return now + s * (now - before) + (n > 1) * s * (s + 1) / 2 * (now - 2 * before + older)

    def fields(self) -> dict[str, Floats]:
        """Return each unknown by name."""
        u = self._data.line.in_mesh_order(self._interpolated())
        return dict(zip(self.problem.names, u.T, strict=True))

    def monitors(self) -> dict[str, float]:
        """Return the L2 norm, Thomas's energy, and how much of that the ends have taken."""
        now = self._levels[self.steps % 3] if self.steps else self._first_level()
        energy = self._energy(self._levels[(self.steps - 1) % 3], now)
        norm = math.sqrt(self._widths @ (self._interpolated() ** 2).sum(axis=1))
        return {"norm": norm, "energy": energy, "lost": self._energy_lost}

    def report(self) -> Report:
        """Report the run, with the defect of the energy identity where that holds."""
        data, now = self._data, self.monitors()
        initial = self._initial_energy if self.steps else now["energy"]
        energy = {"initial": initial, "final": now["energy"]}
        forced = self._steady_term is None or self._steady_term.any()
        if not (forced or data.reaction.any() or np.ptp(data.matrix, axis=0).any()):
            energy |= {"lost": now["lost"], "defect": now["energy"] + now["lost"] - initial}
        return Report(
            f"FriedrichsSystem on {len(self._widths)} cells",
            list(self._control.warnings.values()),
            scheme=self.scheme,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * self._crossing_rate,
            range={name: (values.min(), values.max()) for name, values in self.fields().items()},
            norm=now["norm"],
            energy=energy,
            M={end.name: end.M.tolist() for end in data.ends},
        )

    def state(self) -> dict[str, Array]:
        """Return the three levels, the step and the record of energy."""
        record = np.array([self._dt, self._initial_energy, self._energy_lost])
        return {"levels": self._levels.copy(), "record": record}

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned, including its step."""
        self._levels[:] = state["levels"]
        dt, self._initial_energy, self._energy_lost = state["record"].tolist()
        self._set_step(dt)
