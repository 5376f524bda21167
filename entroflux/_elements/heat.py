"""Time stepping for M u_t + A u = b by diagonally implicit Runge-Kutta methods."""

import math
from typing import NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats
from .._problems.elliptic import Heat
from .._results.balance import mass_entry
from .._results.report import Report
from .._time.events import TimeEvents
from .bounds import barriers, confined, monotone_step
from .run import SAME, ElementRun, TooLong, rounded
from .spectrum import fastest_rate
from .system import System


class Tableau(NamedTuple):
    """Stage i solves M (U_i - u) = dt sum_j rows[i][j] (b - A U)_j, with U_0 = u; the last is the step.

    `error` are the weights of an estimate of the local error, which is of the size dt^`power`.
    """

    rows: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]
    power: int


def theta_method(theta: float) -> Tableau:
    """Gruais 2023, 3.3."""
    return Tableau(((1 - theta, theta),), (-0.5, 0.5), 2)


_D, _W = 1 - math.sqrt(0.5), math.sqrt(0.125)
#: A trapezoidal stage, then a backward difference: second order, L-stable, and one matrix for both.
TR_BDF2 = Tableau(((_D, _D), (_W, _W, _D)), ((4 * _W - 1) / 3, -1 / 3, 2 * _D / 3), 3)
#: Four implicit Euler steps, which never ring.
_DAMPED = Tableau(tuple((0.0, *[0.25] * i) for i in range(1, 5)), (), 2)
#: TR-BDF2 flips the sign of the modes whose rate of decay times dt is above this.
_FLIPS = 1 + math.sqrt(2)


class Trial(NamedTuple):
    """The end of a step, and what `passed` each exterior face and was `supplied` during it."""

    u: Floats
    passed: Floats
    supplied: float
    residuals: list[Floats]


class HeatRun(ElementRun):
    """The theta method, or TR-BDF2 if `theta` is None.

    Without `dt` or `cfl`, a conditionally stable method stays near its limit. The others keep the
    local error below `tolerance`, with steps that are powers of two, so that few matrices are needed.
    """

    def __init__(
        self,
        system: System,
        scheme: str,
        theta: float | None,
        t_end: float,
        dt: float | None,
        cfl: float | None,
        tolerance: float | None,
        solver: str | None,
        unsafe: bool,
    ) -> None:
        super().__init__(system, scheme, solver)
        assert isinstance(system.problem, Heat)
        self._theta, self._dt, self._cfl, self._unsafe = theta, dt, cfl, unsafe
        self._tableau = TR_BDF2 if theta is None else theta_method(theta)
        self._conditional = theta is not None and theta < 0.5
        if self._conditional and not (system.lumped or system.operator().symmetric or unsafe):
            raise InputError(
                f"With a velocity, {scheme} has a known step limit only for degree 1 with lumped=True. "
                "Use those, or an implicit scheme."
            )
        if cfl is not None and not self._conditional:
            raise InputError(f"{scheme} is stable for any step, so cfl has no meaning. Give dt, or neither.")
        if tolerance is not None and (dt is not None or self._conditional):
            raise InputError(
                "`tolerance` chooses the steps of an implicit scheme. Leave out either it or dt."
            )
        self._tolerance = tolerance or self._matching_tolerance()
        self._longest = t_end / 100 if system.varies else math.inf  # or a short pulse could be missed
        self._events = TimeEvents(system.problem, t_end) if system.varies and dt is None else None
        self._sliver = 2e-9 * t_end
        self.u = self.nodal(system.problem.parsed.initial)
        self.u[system.fixed] = system.boundary.values(0.0)
        self._content = system.plain_mass.sum(axis=0)
        self._passed = np.zeros(len(self.space.mesh.exterior_faces))
        self._change = np.zeros(len(self.u))  # the last step's mean rate
        self._reach = 0.0  # the range that u is about to grow to
        self._tally = {
            "mass": float(self._content @ self.u),
            "supplied": 0.0,
            "low": float(self.u.min()),
            "high": float(self.u.max()),
            "next": math.inf,
            "shortest": math.inf,
            "longest": 0.0,
            "damped": 0.0,
            "monotone": float(system.lumped),
        }
        if self._conditional:
            self._planned()

    def _matching_tolerance(self) -> float:
        """A local error that keeps the error in time below that in space, if that is affordable.

        The first goes as local^(2/3) and the second as h^(degree + 1), with 1/h nodes a side.
        """
        space, dim = self.space, self.space.mesh.dim
        h = len(space.mesh.points) ** (-1 / dim)
        local = min(max(0.1 * dim**2 * h ** (1.5 * (space.degree + 1)), 2e-11 * space.size, 1e-9), 3e-5)
        return local ** (self._tableau.power / 3)

    def _planned(self) -> float | None:
        """The next step, unless the error chooses it."""
        if not self._conditional:
            return self._dt
        assert self._theta is not None
        limit = 2 / ((1 - 2 * self._theta) * fastest_rate(self.system, self.t))
        if self._dt is None and self._cfl is None:
            return min(0.9 * limit, self._monotone_limit() or math.inf, self._longest)
        dt = self._dt or limit * (self._cfl or 1)
        self.check_step(dt, limit, self._unsafe)
        return dt

    def _monotone_limit(self) -> float:
        """The longest step that keeps the maximum principle; zero if none is known to."""
        explicit, share = monotone_step(self.system, self.t), 0.0 if self._theta is None else 1 - self._theta
        return explicit and (explicit / share if share else math.inf)

    def step(self, until: float) -> None:
        if self._events:  # land just before a jump in the data, and cross it in a sliver of a step
            switch = self._events.next_before(self.t - self._sliver, until)
            until = switch if switch > self.t else min(self.t + self._sliver, until)
        tally, left = self._tally, until - self.t
        with np.errstate(over="ignore", invalid="ignore"):
            planned = self._planned()
            if planned is None:
                dt, trial = self._controlled(until)
            else:
                dt = planned if left > planned * (1 - SAME) else rounded(left)
                trial = self._try(self._tableau, dt, until)
            if not np.isfinite(trial.u).all():
                raise self.blow_up()
            bounded = dt <= self._monotone_limit() * (1 + SAME)
            if self._theta is None:
                trial, bounded = self._calmed(trial, dt, until, resolved=planned is None)
            self._change = (trial.u - self.u) / dt
        tally["monotone"] *= bounded
        tally["supplied"] += trial.supplied
        tally["low"], tally["high"] = min(tally["low"], trial.u.min()), max(tally["high"], trial.u.max())
        tally["shortest"], tally["longest"] = min(tally["shortest"], dt), max(tally["longest"], dt)
        self._passed += trial.passed
        self.u, self.t, self.steps = trial.u, self._end(dt, until), self.steps + 1

    def _end(self, dt: float, until: float) -> float:
        return until if until - self.t <= dt * (1 + SAME) else self.t + dt

    def _try(self, tableau: Tableau, dt: float, until: float) -> Trial:
        system, start, u = self.system, self.t, self.u
        stages = [system.flows(u, start, start)]
        for row in tableau.rows:
            t = self._end(dt, until) if row is tableau.rows[-1] else start + dt * sum(row)
            right = sum(a * stage[0] for a, stage in zip(row, stages, strict=False) if a)
            if row[-1]:
                right = right + row[-1] * (system.residual(u, t, start) if system.varies else stages[0][0])
            values = system.boundary.values(t) if system.varies else u[system.fixed]
            change = self.implicit(dt * row[-1], t, start, dt * right, values - u[system.fixed])  # type: ignore[arg-type]
            new = u + change
            new[system.fixed] = values
            if row[-1]:
                stages.append(system.flows(new, t, start))
        weighted = [(dt * a, stage) for a, stage in zip(row, stages, strict=False)]
        passed = sum(a * stage[1] for a, stage in weighted)
        passed = passed - system.operator(start, start).exchange.shares @ (system.mass(start) @ change)
        return Trial(new, passed, sum(a * stage[2] for a, stage in weighted), [stage[0] for stage in stages])

    def _error(self, trial: Trial, dt: float, until: float) -> Floats:
        """The local error, passed through the step's own matrix to tame its stiff part."""
        right = dt * np.tensordot(self._tableau.error, trial.residuals, 1)
        weight, still = dt * self._tableau.rows[-1][-1], np.zeros(len(self.system.fixed))
        return self.implicit(weight, self._end(dt, until), self.t, right, still)

    def _scale(self, trial: Trial) -> float:
        """The size of the solution: its range so far, or its present size once it has decayed."""
        low, high = min(self._tally["low"], trial.u.min()), max(self._tally["high"], trial.u.max())
        size = max(np.abs(self.u).max(), np.abs(trial.u).max())
        return max(min(high - low, max(size, 1e-6 * (high - low))), 1e-5 * size, 1e-300)

    def _controlled(self, until: float) -> tuple[float, Trial]:
        tally, left = self._tally, until - self.t
        # Just after a start from rest, errors that are large beside u's range so far are soon of no account.
        scale = self._reach if tally["high"] - tally["low"] < self._reach / 2 else 0.0
        rung = min(tally["next"], _rung(self._longest), 2 * _rung(left))
        floor = max(1e-9 * rung, 1e3 * math.ulp(self.t))  # data may jump in time
        while True:
            dt = rung if left > rung * (1 - SAME) else rounded(left)
            try:
                trial = self._try(self._tableau, dt, until)
            except TooLong:
                if dt <= floor:
                    raise
                rung = _rung(dt / 2)
                continue
            scale = max(scale, self._scale(trial))
            if not (self.steps or self.system.varies or self.system.operator().suspect):
                self._reach = scale  # the first trial went all the way to `until`
            error = self._error(trial, dt, until) / scale
            excess = (
                math.sqrt(abs(error @ (self.system.plain_mass @ error)) / self._content.sum())
                / self._tolerance
            )
            best = _rung(dt * min(max(0.9 * (excess + 1e-300) ** (-1 / self._tableau.power), 1 / 16), 16))
            if excess <= 1 or dt <= floor:
                # A step cut short by `until` says little against the one that was planned.
                planned = tally["next"] if dt < rung and self.steps else 0.0
                tally["next"] = max(best, _rung(dt), planned)
                return dt, trial
            rung = best

    def _calmed(self, trial: Trial, dt: float, until: float, resolved: bool) -> tuple[Trial, bool]:
        """The TR-BDF2 step without ringing, and whether it keeps the maximum principle.

        A step that rings is taken again by implicit Euler. That cannot mend what obtuse angles
        cause, which is cut off and put back within the bounds.
        """
        system, free, low, high = self.system, self.system.free, -math.inf, math.inf
        if system.lumped:
            times = (self.t, self.t + dt * 2 * _D, self._end(dt, until)) if system.varies else (0.0,)
            low, high = barriers(system, self.u, times)
        slack = 1e-13 * np.abs(self.u).max() + 1e-9 * self._scale(trial) * (self._solver_name == "multigrid")

        def inside(u: Floats) -> bool:
            return bool(low - slack <= u.min() and u.max() <= high + slack)

        def mended(u: Floats) -> bool:
            if not inside(u) and (kept := confined(u[free], self._content[free], low, high)) is not None:
                u[free] = kept
            return inside(u)

        calm = inside if monotone_step(system, self.t) else mended
        if (not resolved and self._flips(trial, dt, until)) or not calm(trial.u):
            trial = self._try(_DAMPED, dt, until)
            self._tally["damped"] += 1
        return trial, system.lumped and mended(trial.u)

    def _flips(self, trial: Trial, dt: float, until: float) -> bool:
        """Whether the step errs visibly in the modes whose sign it flips."""
        system, error = self.system, self._error(trial, dt, until) / self._scale(trial)
        stiffness = error @ (system.operator(self._end(dt, until), self.t).matrix @ error)
        return np.abs(error).max() > 1e-3 and dt * stiffness > _FLIPS * (error @ (system.plain_mass @ error))

    def _rates(self) -> dict[str, float]:
        """The flux out of each boundary now."""
        system, t = self.system, self.t
        stored = system.operator(t, t).exchange.shares @ (system.mass(t) @ self._change)
        return system.boundary.by_name(system.flows(self.u, t, t)[1] - stored)

    def monitors(self) -> dict[str, float]:
        rates = {f"flux:{name}": rate for name, rate in self._rates().items()}
        return {"mass": float(self._content @ self.u), **rates}

    def report(self) -> Report:
        tally, mass, outflow = self._tally, self._content @ self.u, self._passed.sum()
        return self._report(
            "Heat equation by finite elements",
            steps=self.steps,
            dt=(min(tally["shortest"], tally["longest"]), tally["longest"]),
            damped_steps=int(tally["damped"]),
            maximum_principle=bool(tally["monotone"]),
            range=(tally["low"], tally["high"]),
            mass=mass_entry(tally["mass"], mass, outflow, tally["supplied"]),
            boundary_flux=self.system.boundary.by_name(self._passed),
            boundary_rate=self._rates(),
        )

    def state(self) -> dict[str, Array]:
        tally = np.array(list(self._tally.values()))
        own = {"change": self._change, "passed": self._passed, "tally": tally, "reach": np.array(self._reach)}
        return super().state() | own

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._change, self._passed = np.array(state["change"]), np.array(state["passed"])
        self._reach = float(state.get("reach", 0))
        self._tally = dict(zip(self._tally, state["tally"].tolist(), strict=True))


def _rung(dt: float) -> float:
    """The greatest power of two that is not above `dt`."""
    return math.ldexp(0.5, math.frexp(dt)[1]) if 0 < dt < math.inf else dt
