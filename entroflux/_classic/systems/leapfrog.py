"""Leapfrog for Friedrichs systems, with the boundary closures of Thomas (1972, sections 2 to 4).

With step k, the time levels before, now and after are tied by

    (F + k D) after = (F - k D) before + 2k [F (f - K now) - A0 now + inflow]

A0 is the centred difference with zero ghost values. D, the boundary loss, is M / 2h in the end cells. F, the
weight, is the identity, but (3 - M B^-1) / 4 in the end cells for `sm2`. For `naive`, D acts on the middle
level instead. With `averaged`, F K joins D, so that damping cannot feed the parasitic mode.

The step never changes, since that would break the energy identity. Times between two levels are
interpolated from the last three. A level has the shape (n, p), and F, D and K have (n, p, p).

The forcing is taken at the middle level. Where it jumps, turns or swings within the two steps, its mean over
them is taken instead, so that the odd and the even levels each get its whole integral.
"""

from typing import Any

import numpy as np

from ..._core import Alert, Array, Floats, InputError
from ..._problems.friedrichs import ParsedFriedrichs
from ..._time.control import ROUND_OFF
from .blocks import block_matrix
from .forcing import gauss_samples
from .friedrichs_run import FriedrichsRun
from .friedrichs_setup import ROUGH_MESH, FriedrichsSetup

_PARASITIC_GROWTH = 3  # the exponent from which a growing parasitic mode outweighs the scheme's own error
_RIPPLES = 0.3  # of the greatest |u|: higher ripples are more than a jump in the data leaves
_STILL_RIPPLES = 0.1  # the same where a speed vanishes; there they come and go, and leave smooth errors
_STEPS_PER_LOOK = 8  # for ripples, which take many steps to cross the mesh
_SPIKES = 0.5  # the share of an end's data that may come in pulses of a step or two
_OVERSHOOT = 2  # times a scalar's bound: more than the ripples behind a jump reach


def _centred_difference(data: ParsedFriedrichs) -> Any:
    """Return A0: (A0 u)_j = [A_right (u_j+1 - u_j) + A_left (u_j - u_j-1)] / 2h, with A on the faces."""
    widths = data.line.widths[:, None, None]
    left, right = data.matrix[:-1] / (2 * widths), data.matrix[1:] / (2 * widths)
    diagonal = left - right
    if not data.line.periodic:
        left[0] = right[-1] = 0
    return block_matrix(diagonal) + block_matrix(right, 1) - block_matrix(left, -1)


def _ripples(u: Floats) -> float:
    """Return the greatest height of the part of u that alternates along its first axis."""
    return float(np.abs(np.diff(u, 2, axis=0)).max()) / 4


class LeapfrogRun(FriedrichsRun):
    """A run of "sm2", "sm1" or "naive". With no `scheme`, the first whose hypotheses hold is taken."""

    def __init__(self, setup: FriedrichsSetup, scheme: str | None, averaged: bool = True) -> None:
        super().__init__(setup)
        self._averaged = averaged
        problem, data, widths = self.problem, self._data, self._widths
        self.scheme = self._checked_scheme(scheme)
        identity = np.eye(len(problem.names))
        self._weight = np.tile(identity, (len(widths), 1, 1))
        self._loss = np.zeros_like(self._weight)
        for end in data.ends:
            self._loss[end.cell] = end.M / (2 * widths[end.cell])
            if self.scheme == "sm2":
                self._weight[end.cell] = (3 * identity - end.M @ end.B_inverse) / 4
        self._centred = problem.cache.get("centred", lambda: _centred_difference(data))
        self._set_step(setup.dt)
        self._levels = np.tile(setup.initial, (3, 1, 1))  # level n is at n % 3
        self._earlier_totals = 0.0, 0.0  # `_supplied` and `_energy_lost` before the last level
        self._worst_ripples = 0.0
        self._driven = [end.cell for end in data.ends if "t" in end.values.needs]
        self._recent = np.zeros((5, len(self._driven), len(identity)))  # their forcing at the last levels
        self._spikes = np.zeros((2, len(self._driven)))  # the sums of its spikes, and of all of it

    def _checked_scheme(self, scheme: str | None) -> str:
        """Return the scheme to run. Refuse one whose hypotheses fail, and warn of what lowers accuracy."""
        warnings = self._warnings
        flaw = next((end.sm2_flaw for end in self._data.ends if end.sm2_flaw), None)
        if flaw and scheme is None:
            warnings["scheme"] = f"Hypothesis (iii) fails ({flaw}), so the first-order closure sm1 was used."
            return "sm1"
        if scheme == "naive" or (flaw and scheme == "sm2"):
            unstable = "The closure 'naive' is unstable in general, often only late in a run."
            text = unstable if scheme == "naive" else f"Hypothesis (iii), which 'sm2' needs, fails: {flaw}."
            error = InputError(f"{text} Leave the scheme out, or pass unsafe=True to run it all the same.")
            self._control.refuse("scheme", Alert(text), error)
        if not self._averaged and self._data.reaction.any():
            text = "With averaged=False, damping makes a parasitic mode grow exponentially. Leave it out."
            matters = self._setup.decay * self._control.t_end > _PARASITIC_GROWTH
            warnings["averaged"] = Alert(text) if matters else text
        if self._setup.roughness.max() > ROUGH_MESH:
            text = "The cell widths vary roughly, which lowers the order of centred differences."
            throughout = self._setup.roughness.mean() > ROUGH_MESH
            warnings["mesh"] = Alert(f"{text} Use scheme='upwind'.") if throughout else text
        return scheme or "sm2"

    def _set_step(self, dt: float) -> None:
        """Write the scheme as after = from_before @ before + from_now @ now + from_forcing @ forcing."""
        self._dt = dt
        reaction = self._weight @ self._data.reaction
        outer = self._loss * (self.scheme != "naive") + reaction * self._averaged  # acts on before and after
        middle = self._loss * (self.scheme == "naive") + reaction * (not self._averaged)  # acts on now
        inverse = np.linalg.inv(self._weight + dt * outer)
        self._from_before = block_matrix(inverse @ (self._weight - dt * outer))
        self._from_forcing = block_matrix(2 * dt * inverse)
        self._from_now = -self._from_forcing @ (self._centred + block_matrix(middle))
        self._steady_term, self._steady_size = None, 0.0
        if not self._setup.data_vary:
            forcing = self._forcing(0.0)
            self._steady_term, self._steady_size = self._from_forcing @ forcing.ravel(), self._norm(forcing)

    def _forcing(self, t: float) -> Floats:
        """Return F f + inflow at the time t, of shape (n, p)."""
        forcing = self._setup.source(t)
        for end in self._data.ends:
            j = end.cell
            forcing[j] = self._weight[j] @ forcing[j] + end.inflow(t) / (2 * self._widths[j])
        return forcing

    def _takes_means(self, first: int, last: int) -> bool:
        """Tell whether point values would miss some of the forcing between these two levels."""
        events, dt = self._control.events, self._dt
        if events is None:
            return False
        is_quick = self._setup.is_hurried or self._setup.is_coarse(dt)
        return is_quick or len(events.between(first * dt, last * dt)) > 0

    def _integral(self, start: float, end: float) -> Floats:
        """Integrate the forcing over time. Beyond t_end, where it may be undefined, it is held."""
        t_end, rule = self._control.t_end, gauss_samples(self._control, start, end - start)
        return (end - start) * rule.mean(lambda t: self._forcing(min(t, t_end)), start, end - start)

    def _level_forcing(self, n: int) -> Floats:
        """Return the forcing that makes level n + 1."""
        first, dt = max(n - 1, 0), self._dt
        if not self._takes_means(first, n + 1):
            return self._forcing(n * dt)
        return np.mean([self._integral(k * dt, (k + 1) * dt) for k in range(first, n + 1)], axis=0) / dt

    def is_at_level(self) -> bool:
        """Tell whether t is the time of the last level."""
        return abs(self.t / self._dt - self.steps) <= ROUND_OFF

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
        self._earlier_totals = self._supplied, self._energy_lost
        if self._setup.has_still_point and n % _STEPS_PER_LOOK == 2:
            self._worst_ripples = max(self._worst_ripples, self._new_ripples())
        if n == 0:
            self._supplied += self._dt * (self._norm(self._level_forcing(0)) + self._norm(self._midway()))
            levels[1] = self._first_level()
            self._initial_energy = self._energy(now, levels[1])
            return
        after = self._from_before @ before.ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            after += self._from_now @ now.ravel()
            if self._steady_term is None:
                forcing = self._level_forcing(n)
                self._count_spikes(forcing)
                after += self._from_forcing @ forcing.ravel()
                self._supplied += self._dt * self._norm(forcing)
            else:
                after += self._steady_term
                self._supplied += self._dt * self._steady_size
            self._require_finite(after)
        levels[(n + 1) % 3] = after = after.reshape(now.shape)
        for end in self._data.ends:
            outer_sum = after[end.cell] + before[end.cell]
            acted_on = 2 * now[end.cell] if self.scheme == "naive" else outer_sum
            self._energy_lost += self._dt / 2 * float(outer_sum @ end.M @ acted_on)

    def _count_spikes(self, forcing: Floats) -> None:
        """Add up how far the ends' forcing stands out from that two levels before and after."""
        events = self._control.events
        if self._driven and events and len(events.times):
            self._recent = np.concatenate([self._recent[1:], forcing[None, self._driven]])
            before, middle, after = self._recent[::2]
            spike = middle - np.clip(middle, np.minimum(before, after), np.maximum(before, after))
            self._spikes += np.abs([spike, middle]).sum(axis=2)

    def _time_derivative(self, u: Floats, forcing: Floats) -> Floats:
        """Return u_t of the semi-discrete scheme."""
        local = (self._loss + self._weight @ self._data.reaction) @ u[..., None]
        weighted = (forcing - (self._centred @ u.ravel()).reshape(u.shape))[..., None] - local
        return np.linalg.solve(self._weight, weighted)[..., 0]

    def _midway(self) -> Floats:
        """Return the forcing halfway through the first step, or its mean over that step."""
        return self._level_forcing(0) if self._takes_means(0, 1) else self._forcing(self._dt / 2)

    def _first_level(self) -> Floats:
        """Return level 1: by the classical Euler step if the user set the step, else by the midpoint rule.

        Both keep the second order. But Euler's error alternates from level to level, and near a Courant
        number of 1 it outweighs that of the scheme.
        """
        u, dt = self._levels[0], self._dt
        u_t = self._time_derivative(u, self._level_forcing(0))
        classical = self._control.dt or self._control.cfl
        return u + dt * (u_t if classical else self._time_derivative(u + dt / 2 * u_t, self._midway()))

    def _energy(self, before: Floats, now: Floats) -> float:
        """Return (F now, now) + (F before, before) + 2k (A0 before, now), about twice the integral of u²."""
        density = 2 * self._dt * (self._centred @ before.ravel()).reshape(now.shape) * now
        for u in (before, now):
            density += (self._weight @ u[..., None])[..., 0] * u
        return float(self._widths @ density.sum(axis=1))

    def values(self) -> Floats:
        """Return u at the time t, by interpolating the last three levels (two after the first step)."""
        n, dt = self.steps, self._dt
        s = self.t / dt - n
        if n and self.is_at_level():
            return self._levels[n % 3]

        def interpolated(older: Floats, before: Floats, now: Floats) -> Floats:
            return now + s * (now - before) + (n > 1) * s * (s + 1) / 2 * (now - 2 * before + older)

        u = interpolated(*(self._levels[(n - back) % 3] for back in (2, 1, 0)))
        if n and self._takes_means(max(n - 2, 0), n):  # what the forcing adds is no parabola in time
            start = (n - 1) * dt
            older, now = -self._integral(max(n - 2, 0) * dt, start), self._integral(start, n * dt)
            missed = self._integral(start, self.t) - interpolated(older, 0 * now, now)
            u += np.linalg.solve(self._weight, missed[..., None])[..., 0]
        return u

    def monitors(self) -> dict[str, float]:
        """Return the L2 norm, Thomas's energy, and how much of that the ends have taken."""
        now = self._levels[self.steps % 3] if self.steps else self._first_level()
        energy = self._energy(self._levels[(self.steps - 1) % 3], now)
        return {"norm": self._norm(self.values()), "energy": energy, "lost": self._energy_lost}

    def _new_ripples(self) -> float:
        """Return the height of the ripples beyond what the initial ones explain, over the greatest |u|."""
        levels, initial = self._levels[(self.steps + np.arange(1, 4)) % 3], self._setup.initial
        height = max(_ripples(levels), _ripples(levels[-1])) - 2 * _ripples(initial)
        return height / (float(np.abs([initial, levels[-1]]).max()) or 1.0)

    def _growth_alerts(self, norm: float) -> list[str]:
        """Look for parasitic modes too, which short pulses and a varying A feed within that estimate."""
        setup = self._setup
        alerts = super()._growth_alerts(norm)
        if not alerts and (self._spikes[0] > _SPIKES * self._spikes[1]).any():
            text = (
                "An end's data have a pulse of about a step or less. Leapfrog turns it into lasting ripples"
            )
            return [Alert(f"{text}, which spoil the values and their integral. Use scheme='upwind'.")]
        if alerts or not setup.matrix_varies or self.steps < 2:
            return alerts
        cure = "Leapfrog does not damp the modes that a varying matrix feeds. Use scheme='upwind'."
        if len(self.problem.names) == 1 and self._data.reaction.min() >= 0 and not setup.is_forced():
            reached, bound = np.abs(self.values()).max(), np.abs(setup.initial).max()
            if reached > _OVERSHOOT * bound:
                text = f"|u| has reached {reached:.3g}, and should be at most {bound:.3g}"
                return [Alert(f"The energy has grown beyond what the equation allows: {text}. {cure}")]
        if self._worst_ripples <= _STILL_RIPPLES and self._new_ripples() <= _RIPPLES:
            return []
        text = f"they have reached {max(self._worst_ripples, self._new_ripples()):.0%} of the greatest |u|"
        return [Alert(f"The energy has grown in ripples between cells or steps: {text}. {cure}")]

    def state(self) -> dict[str, Array]:
        """Return the three levels, the step and the record of energy."""
        record = np.array([self._dt, self._initial_energy, self._energy_lost])
        totals = np.array([self._supplied, *self._earlier_totals, self._worst_ripples])
        return {"levels": self._levels.copy(), "record": record, "totals": totals}

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned, including its step."""
        self._levels[:] = state["levels"]
        dt, self._initial_energy, self._energy_lost = state["record"].tolist()
        self._supplied, supplied, lost, self._worst_ripples = state["totals"].tolist()
        self._earlier_totals = supplied, lost
        self._set_step(dt)
        if self.steps and self._setup.data_vary and np.isfinite(lost):
            # The last level may lie beyond the end of the earlier run, which knew no data there.
            self._supplied, self._energy_lost, worst = supplied, lost, self._worst_ripples
            self.steps -= 1
            self._next_level()
            self.steps, self._worst_ripples = self.steps + 1, worst
