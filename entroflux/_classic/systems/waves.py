"""Finite volumes for the nonlinear wave equation w_tt = f(w_x)_x + b (Le Roux 1979, VII.3-4 and VIII.3).

The unknowns are the slope u = w_x and the velocity v = w_t, which obey the p-system. A step solves the
Riemann problems between cells, chooses dt, finds the states on the end faces, and applies the fluxes.
`wave_kernels.py` has the update and the layout of the arrays. The schemes are

    s1-limited   Godunov's with limited second-order corrections    s1    Godunov's
    s0           Godunov's with every wave taken for a fan          lax   Lax-Friedrichs
"""

import copy
import math

import numpy as np

from ..._core import Alert, Array, Floats, InputError, SolverError
from ..._flux.system.stress import StressTable
from ..._problems.strings import EndKind, NonlinearWave
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.control import MIDPOINT, MIN_STEPS, ROUND_OFF, Step, StepControl, reciprocal
from ..._time.run import Run
from ..._time.run_data import run_data
from .forcing import gauss_samples, line_in_time
from .nonconvexity import nonconvexity
from .region import InvariantRegion
from .wave_ends import end_state, unseen_motion
from .wave_kernels import F, H, U, V, correction, lax_fluxes, limited_fluxes, solve_faces, update

_CAP = 0.3  # on the step in u from centre to face, in units of (range of u) sqrt(h / length) / nonconvexity
_CFL = 0.9  # the default Courant number
_DAMPED_SHARE = 1 / 3  # of the default, at which shocks over a stiff stretch are damped enough
_CFL_SLACK = 1.05  # the ends and the source may raise the Courant number this much before a step is cut
_LAX_SHARE = 0.8  # of the full step: a shorter one, as to a saved time, smears only in proportion
_UNSEEN = 0.05  # the share of a driven end's motion that fixed steps may miss without a warning
_DRIVEN_STEPS = 20, 1000  # the fewest for data that vary in time: if waves cross two cells, and if hardly one


class WaveRun(Run):
    """A run of one of the schemes on a `NonlinearWave`. With `means`, narrow data are averaged over cells."""

    def __init__(self, problem: NonlinearWave, scheme: str, control: StepControl, means: bool) -> None:
        self.problem, self.scheme, self._control = problem, scheme, control
        self.space = CellSpace(problem.mesh)
        self._data = data = problem.parsed
        self._line = line = data.line
        self._min_width = float(line.widths.min())
        self._relative_cap = _CAP * math.sqrt(line.widths.max() / line.length)
        self._start = start = data.initial_state(means)
        self._region = InvariantRegion(start.stress)
        self._cells = np.zeros((len(line.widths) + 2, 4))
        self._cells[1:-1, U], self._cells[1:-1, V] = start.slope, start.velocity
        self._cells[:, H] = np.pad(line.widths, 1, "wrap" if line.periodic else "edge")
        self._next_cells = self._cells.copy()
        self._faces, self._fluxes = np.zeros((2, len(line.nodes), 3))
        self._end_jumps = np.full(2, np.nan)
        self._end_displacements = start.left_displacement + np.array([0.0, start.slope @ line.widths])
        self._load = run_data(problem).means(data.source).everywhere if means else data.source.on_cells
        # The mean over a step, and the steady source that would move the string as far in it.
        self._source = self._early_source = self._acceleration(0.0)
        self._source_varies = "t" in data.source.needs
        self._has_source = self._source_varies or bool(self._source.any())
        self._data_vary = self._source_varies or any(end.varies for end in data.ends)
        if self._data_vary:
            control.follow_data(problem)
            control.longest = control.events.longest if control.events else math.inf  # see _DRIVEN_STEPS
        self._rule, self._step, self._full_step = MIDPOINT, Step(0.0, 0.0), 0.0
        self._initial = self.monitors()
        self._driven = [end for end in data.ends if end.kind is EndKind.DISPLACEMENT and end.varies]
        self._unseen = np.zeros((2, 3))  # by end: the sums of `unseen_motion`
        # Checkpoints store these in this order.
        self._record = dict.fromkeys(("max_dt", "courant", "bound", "work", "first_order_steps"), 0.0)
        self._record["min_dt"] = math.inf

    def _acceleration(self, t: float) -> Floats:
        """Return the force per unit mass in each cell."""
        return self._load(t)[self._line.order] / self._data.mass - self._data.gravity

    def step(self, until: float) -> None:
        """Take one step. A law that fails is bad input in the first step, and stops the run in later ones."""
        until = self._control.next_stop(self.t, until)
        try:
            dt = self._take_step(until)
        except InputError as error:
            if self.steps == 0:
                raise
            stopped = f"The run stopped at t = {self.t:.6g}."
            raise SolverError(" ".join([stopped, *self._instability(), str(error)])) from error
        self.t = self._control.next_step(self.t, dt, until).end
        self.steps += 1

    def _take_step(self, until: float) -> float:
        """Advance by one step that divides the time up to `until`, and return its length."""
        lo, hi, bound = self._solve_faces()
        measure = nonconvexity(self._region.stress.table, lo, hi)
        cap = None  # for the first-order schemes
        if self.scheme == "s1-limited":
            cap = self._relative_cap * (hi - lo) / measure if measure else math.inf
        dt, rate = self._choose_step(until, lo, hi, bound, measure, cap)
        record = self._record
        record["min_dt"], record["max_dt"] = min(record["min_dt"], dt), max(record["max_dt"], dt)
        record["courant"] = max(record["courant"], dt * rate)
        record["bound"] = max(record["bound"], bound)
        try:
            self._apply(self._scheme_fluxes(dt, cap), dt)
        except InputError:  # corrections can overshoot the law's domain, which Godunov's averages cannot
            if cap is None:
                raise
            self._solve_ends(dt, None)
            self._apply(self._faces, dt)
            record["first_order_steps"] += 1
        if self._control.dt and self._control.events:
            for end in self._driven:
                self._unseen[end.cell] += unseen_motion(end, self.t, self._step, self._rule)
        return dt

    def _solve_faces(self) -> tuple[float, float, float]:
        """Solve the Riemann problems between cells. Return the range of slopes, and max(|v| + |g(u)|)."""
        periodic, exact = self._line.periodic, self.scheme != "s0"
        while True:
            table, corners = self._region.stress.table, self._region.stress.corners
            lo, hi, bound, short_side = solve_faces(table, self._cells, self._faces, periodic, exact, corners)
            if not short_side:
                return lo, hi, bound
            self._region.widen(short_side)

    def _choose_step(
        self, until: float, lo: float, hi: float, bound: float, measure: float, cap: float | None
    ) -> tuple[float, float]:
        """Return the step, and the rate at which waves cross cells. Set the source and the end faces for it.

        The slopes that the ends and the source produce depend on the step. If those slopes carry faster
        waves, the step is cut and tried again. Steps are equal, since a short last one would smear the waves.
        """
        control, region = self._control, self._region
        rate = region.max_speed(lo, hi, bound, not control.dt) / self._min_width
        # Outside the cable class, waves can be fastest inside a shock. Near the limit of stability they
        # are hardly damped there, and the shock settles on states that break Liu's condition.
        cfl = control.cfl or _CFL * (1.0 if region.invariant else max(1 - measure, _DAMPED_SHARE))
        full = control.dt or cfl * reciprocal(rate)
        if self._data_vary and not control.dt:  # slow waves may soon be quickened by the data
            steps = float(np.interp(full, (control.t_end / 2, control.t_end), _DRIVEN_STEPS))
            full = min(full, control.t_end / steps or math.inf)
        longest = control.dt or min(full, control.longest)
        while True:
            self._region = copy.copy(region)  # a step that is not taken must not widen the table
            dt = control.equal_steps(until - self.t, longest)
            self._sample_data(dt, until)
            try:
                slopes = [lo, hi, *self._solve_ends(dt, cap), *self._slopes_from_source(dt)]
            except InputError:  # over a long step, a load can ask for more than the law gives
                if control.dt or dt * rate > 0.1 or dt < 1e-6 * control.t_end:  # no shorter step would help
                    raise
                longest = dt / 4
                continue
            new_rate = rate
            if min(slopes) < lo or max(slopes) > hi:
                speed = self._region.max_speed(min(slopes), max(slopes), bound, not control.dt)
                new_rate = speed / self._min_width
            if control.dt or dt * new_rate <= min(_CFL_SLACK * cfl, max(cfl, 1.0)) * (1 + ROUND_OFF):
                break
            longest = max(min(cfl / new_rate, 0.95 * dt), dt / 4)  # a shorter step also meets slower waves
        if dt > (limit := reciprocal(new_rate)):
            detail = f": the Courant number is {dt * new_rate:.6g}, so dt must be at most {limit:.6g}"
            control.require_stable(self.t, dt, limit, detail)
        control.require_progress(self.t, control.choose(limit, _CFL))
        self._full_step = min(full, limit, control.t_end)
        return dt, new_rate

    def _sample_data(self, dt: float, until: float) -> None:
        """Set the rule for means over a step of length dt, and the source in that step."""
        rule, self._step = self._control.samples(self.t, dt), Step(dt, self.t + dt)
        if rule.near_event:  # a jump must not fall between t + dt and the start of the next step
            self._step = Step(dt, self._control.next_step(self.t, dt, until).end)
        # Over many swings, the midpoint rule's errors on unequal steps would add up to a drift.
        swings_often = self._control.longest * MIN_STEPS < self._control.t_end
        if rule.near_event or len(rule.weights) > 1 or swings_often:
            rule = gauss_samples(self._control, self.t, dt)
        self._rule = rule
        if self._source_varies:
            self._source, rise = line_in_time(rule, self._acceleration, self.t, dt)
            self._early_source = self._source - rise / 6

    def _slopes_from_source(self, dt: float) -> list[float]:
        """Return the range of slopes that the source alone would leave, which bounds a step from rest.

        The list is empty for a step not much longer than an earlier one, whose waves have shown the speeds,
        unless the source may just have jumped.
        """
        if not self._has_source or (dt <= 1.5 * self._record["max_dt"] and not self._rule.near_event):
            return []
        u = self._cells[2:-1, U] + dt**2 / 2 * np.diff(self._source) / np.diff(self._line.centers)
        self._region.cover(u.min(), u.max())
        return [float(u.min()), float(u.max())]

    def _solve_ends(self, dt: float, cap: float | None) -> list[float]:
        """Set the end faces, to second order if given a `cap`. Return their slopes."""
        region, cells, exact = self._region, self._cells, self.scheme != "s0"
        for end in self._data.ends:
            u, v, _, width = cells[1:-1][end.cell].tolist()
            if cap is not None:  # extrapolate, taking the leaving wave to be as steep as at the next face
                face, side = (len(cells) - 3, 1) if end.normal > 0 else (1, 0)
                du, dv, _ = correction(cells, self._faces, face, side, 0.0, dt, cap)
                if region.stress.lo <= u + du <= region.stress.hi:
                    u, v = u + du, v + dv
                v += dt / 2 * self._early_source[end.cell]
            during = (u, v, self._end_displacements[end.cell]), self.t, self._step, self._rule
            while not math.isfinite((outer := end_state(end, region.stress, exact, *during))[U]):
                region.widen(outer[U])
            self._faces[end.cell] = self._fluxes[end.cell] = outer
            # The entering wave spans half a cell and half a step; the limiter wants a whole cell's jump.
            speed = abs((v - outer[V]) / (u - outer[U])) if u != outer[U] else 0.0
            self._end_jumps[end.cell] = 2 * (v - outer[V]) / (1 + speed * dt / width)
        return [self._faces.item(end.cell, U) for end in self._data.ends]

    def _scheme_fluxes(self, dt: float, cap: float | None) -> Floats:
        """Return the scheme's fluxes (n + 1, 3), once all faces are solved."""
        cells, fluxes, first = self._cells, self._fluxes, int(not self._line.periodic)
        if cap is not None:
            limited_fluxes(cells, self._faces, dt, first, cap, self._end_jumps, self._early_source, fluxes)
        elif self.scheme == "lax":
            dt = max(dt, _LAX_SHARE * self._full_step)
            lax_fluxes(cells, dt, first, fluxes)
            for end in self._data.ends:
                if end.holds_velocity:  # the flux to a mirror image of the last cell
                    _, v, force, width = cells[1:-1][end.cell]
                    fluxes[end.cell, F] = force + end.normal * (fluxes[end.cell, V] - v) * width / dt
        else:
            return self._faces
        return fluxes

    def _apply(self, fluxes: Floats, dt: float) -> None:
        """Update the cells, or change nothing and raise an InputError if slopes leave the law's domain."""
        old, new = self._cells, self._next_cells
        lo, hi = update(old, fluxes, dt, self._source, new)
        if math.isnan(lo):
            advice = "Use a smaller step or smaller data."
            raise SolverError(f"The solution overflowed at t = {self.t:.6g}. {advice}")
        self._region.cover(lo, hi)
        (_, v_left, f_left), (_, v_right, f_right) = fluxes[0].tolist(), fluxes[-1].tolist()
        power = v_right * f_right - v_left * f_left
        if self._has_source:
            power += (old[1:-1, V] + new[1:-1, V]) @ (self._source * self._line.widths) / 2
        self._record["work"] += dt * power
        self._end_displacements += (dt * v_left, dt * v_right)
        self._cells, self._next_cells = new, old

    def fields(self) -> dict[str, Floats]:
        """Return the fields. The displacement is the integral of the slope from the left end."""
        u, v = self._cells[1:-1, U], self._cells[1:-1, V]
        rises = u * self._line.widths
        w = self._end_displacements[0] + np.cumsum(rises) - rises / 2
        fields = {"displacement": w, "slope": u, "velocity": v, **self._data.extra_fields(u)}
        return {name: self._line.in_mesh_order(values) for name, values in fields.items()}

    def monitors(self) -> dict[str, float]:
        """Return the kinetic plus the stored energy, and the greatest |v| + |g(u)|."""
        u, v, stress = self._cells[1:-1, U], self._cells[1:-1, V], self._region.stress
        energy = self._data.mass * float((v**2 / 2 + stress.stored_energy(u)) @ self._line.widths)
        return {"energy": energy, "invariant_bound": float((np.abs(v) + np.abs(stress.values(u)[1])).max())}

    def _instability(self) -> list[str]:
        """Return a warning if any step was unstable. The record holds the steps before a resume too."""
        courant = self._record["courant"]
        warning = Alert(f"The Courant number reached {courant:.4g}, beyond the limit of stability.")
        return [warning] if courant > 1 + ROUND_OFF else []

    def _unseen_pulses(self) -> list[str]:
        """Return a warning for each driven end that has moved between the fixed steps."""
        return [
            Alert(
                f"The {end.name} end's displacement changes within a step, but a step sees only its first "
                "and last value, so the waves from that end are wrong. Take a shorter dt, or leave dt out."
            )
            for end in self._driven
            if np.abs(self._unseen[end.cell, :2]).max()
            > _UNSEEN * self._unseen[end.cell, 2] + 1e-12 * self.t * abs(end.at(0.0))
        ]

    def report(self) -> Report:
        """Report the steps, the balance of energy and the invariant region."""
        record, now = self._record, self.monitors()
        initial, final = self._initial["energy"], now["energy"]
        work = self._data.mass * record["work"]
        slopes = copy.copy(self._region).slopes(self._initial["invariant_bound"])
        passive = not self._has_source and all(end.is_passive for end in self._data.ends)
        warnings = [*self._instability(), *self._unseen_pulses(), *self._start.warnings]
        if count := record["first_order_steps"]:
            warnings.append(f"{count:.0f} steps were of first order, to stay in the law's domain.")
        return Report(
            f"{type(self.problem).__name__} on {len(self._source)} cells",
            warnings,
            scheme=self.scheme,
            steps=self.steps,
            dt=(min(record["min_dt"], record["max_dt"]), record["max_dt"]),
            courant=record["courant"],
            range={name: (values.min(), values.max()) for name, values in self.fields().items()},
            energy={"initial": initial, "final": final, "work": work, "dissipated": initial + work - final},
            invariant_region={
                "applies": passive and slopes is not None,
                "bound": self._initial["invariant_bound"],
                "reached": max(record["bound"], now["invariant_bound"]),
                "slopes": slopes,
            },
        )

    def state(self) -> dict[str, Array]:
        """Return the run's arrays. The table is stored as its range, from which it is built again."""
        return {
            "cells": self._cells.copy(),
            "ends": self._end_displacements.copy(),
            "table": np.array([self._region.stress.lo, self._region.stress.hi, self._region.invariant]),
            "record": np.array(list(self._record.values())),
            "unseen": self._unseen.copy(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned."""
        self._cells[:], self._end_displacements[:] = state["cells"], state["ends"]
        self._unseen[:] = state["unseen"]
        lo, hi, invariant = state["table"].tolist()
        stress = StressTable(self._data.law, lo, hi, self._start.stress.rest)
        self._region = InvariantRegion(stress, bool(invariant))
        self._record = dict(zip(self._record, state["record"].tolist(), strict=True))
