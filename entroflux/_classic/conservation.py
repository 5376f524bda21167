"""A named scheme at work on a conservation law on a grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.errors import InputError, SolverError
from .._core.types import Array, Floats
from .._problems.conditions import Kind
from .._results.balance import Balance
from .._results.report import Report
from .._results.space import CellSpace
from .._time.events import TimeEvents
from .._time.run import Run
from . import hypotheses
from .component import Component
from .entropy import entropy_residuals
from .faces import Axis, Line
from .inflow import upstream
from .lattice import Lattice, span
from .methods import Method
from .stepping import SLACK, Stepping, towards
from .updates import interpolating

_SAMPLES = 200  # of the boundary data over a run
_FEWEST_STEPS = 50
_OTHER = "Leave scheme= out, or choose another from ef.schemes()"


class ConservationRun(Run):
    """Cells between ghost cells that hold the boundary data (Le Roux 1979, V.1).

    Wave speeds are bounded over the range of all data, which grows whenever u leaves it. The
    source is added after the fluxes, from the old values.
    """

    def __init__(self, problem: Any, t_end: float, method: Method, stepping: Stepping, entropy: bool) -> None:
        mesh = problem.mesh
        self.space, self._problem, self._stepping, self._t_end = CellSpace(mesh), problem, stepping, t_end
        self._lattice = lattice = problem.cache.get("lattice", lambda: Lattice(problem))
        if mesh.internal.grid is None and method.stencil:
            x = mesh.cell_centers[lattice.cells, 0]
            method = replace(method, update=interpolating(*method.stencil, x, mesh.cell_volumes.sum()))
        self._method, self._u = method, problem.parsed.initial.on_cells()[lattice.cells]
        self._limit = np.inf if method.limit is None else method.limit
        self._forced = not (problem.parsed.source.is_zero and problem.parsed.decay.is_zero)
        self._varying = problem.parsed.velocity is not None and problem.parsed.velocity.constant is None
        self._moving = self._varying and "t" in problem.parsed.velocity.needs
        self._bounds = span([self._u])
        for t in [0.0] if lattice.steady else np.linspace(0, t_end, _SAMPLES + 1):
            self._bounds = span(lattice.data(Kind.VALUE, t), *self._bounds)
        self._dt = self._courant = 0.0
        automatic = not (stepping.dt or stepping.cfl or method.flux == "fast")
        self._events = (
            TimeEvents(problem, t_end) if automatic and (self._forced or not lattice.steady) else None
        )
        self._cover(*self._bounds)
        self._data_rate = self._rate
        self._check_problem()
        # Whether anything but the scheme can take u out of the range of the data.
        self._driven = self._forced or bool(stepping.warnings.keys() & {"ends", "velocity"})
        self._choose(t_end, InputError)
        self._balance = Balance(mesh, lattice.flat(self._u), mesh.cell_volumes, mesh.exterior_faces)
        self._volumes, self._leaving = mesh.cell_volumes[lattice.cells], np.zeros(len(mesh.exterior_faces))
        self._entropy: Floats | None = np.zeros((1, *self._u.shape)) if entropy else None

    def _cover(self, low: float, high: float) -> None:
        """Set up the flux for the states from `low` to `high`."""
        problem, lattice, method = self._problem, self._lattice, self._method
        self._covered = low, high
        self._curves = [self._curve(j) for j in range(problem.mesh.dim)]
        rates = [
            max(curve.speed, method.speed) / h + 2 * problem.parsed.diffusion.constant / h**2
            for curve, h in zip(self._curves, lattice.spacing, strict=True)
        ]
        self._rate = method.norm(rates)

    def _curve(self, j: int) -> Any:
        velocity = self._problem.parsed.velocity
        if self._varying:
            return Line(self._lattice.velocity(velocity, j, self.t, self._method.depth))
        if hypotheses.is_transport(self._problem):
            return Line(velocity.constant[j])
        return self._component(j).curve(*self._covered)

    def _component(self, j: int) -> Component:
        return Component(self._problem, j)

    def _check_problem(self) -> None:
        stepping, method = self._stepping, self._method
        if reason := hypotheses.closed_ends(self._problem):
            stepping.refuse("ends", reason, _OTHER)
        if reason := hypotheses.flux_objection(method.flux, self._curves):
            stepping.refuse("flux", reason, _OTHER)
        # Split by directions, a velocity that is constant along each row gives the 1D scheme exactly.
        along = self._varying and max(np.ptp(line.c, axis=0).max() for line in self._curves)
        if self._varying and (self._moving or method.norm is not max or along > 1e-12 * self._speed):
            stepping.refuse(
                "velocity", "is made for a velocity that is constant along the rows of the grid", _OTHER
            )

    @property
    def _speed(self) -> float:
        return max(curve.speed for curve in self._curves)

    def _source(self, u: Floats) -> Floats:
        problem, flat = self._problem, self._lattice.flat(u)
        rate = problem.parsed.source.on_cells(self.t, flat) - problem.parsed.decay.on_cells(self.t) * flat
        return rate[self._lattice.cells]

    def _stiffness(self) -> float:
        """The largest |d source/du| at the current values."""
        if not self._forced or (
            "u" not in self._problem.parsed.source.needs and self._problem.parsed.decay.is_zero
        ):
            return 0.0
        low, high = self._covered
        nudge = 1e-4 * (high - low) * np.where(self._u > (low + high) / 2, -1, 1) if high > low else 1e-7
        return float(np.abs((self._source(self._u + nudge) - self._source(self._u)) / nudge).max())

    def _choose(self, until: float, error: type[Exception]) -> float:
        """The length of a full step from here, checked against the limits."""
        stepping, rate, stiffness = self._stepping, self._rate, self._stiffness()
        dt = stepping.given(rate)
        if dt is None:
            dt = (0.9 * min(self._limit, 1) or 0.5) / rate if rate else self._t_end or 1.0
        if self._driven and not stepping.dt and (not stepping.cfl or self._moving or rate * self._t_end < 1):
            dt = min(dt, self._t_end / _FEWEST_STEPS or dt)  # the present speed says little of the coming one
        if stepping.dt is None and stiffness:
            dt = min(dt, 0.1 / stiffness)
        elif dt * stiffness > 1 + 1e-3:
            reason = f"takes the source explicitly, and dt = {dt:.6g} is too long for it"
            stepping.refuse("source", reason, f"Take dt <= {1 / stiffness:.3g}", error)
        if self._method.flux == "fast":
            return self._long_enough(dt, until - self.t)
        if rate > self._data_rate and stepping.dt and not self._forced and dt * rate > self._limit:
            stepping.warnings.setdefault(
                "step", "Overshoots took the Courant number past the scheme's limit."
            )
        else:
            stepping.check(dt, rate, self._limit, error)
        return dt

    def _long_enough(self, dt: float, left: float) -> float:
        """The migration scheme has a least step, so it lengthens its steps to reach a saved time."""
        stepping, slowest = self._stepping, min(map(abs, self._curves[0].slopes))
        if "flux" in stepping.warnings or left <= 0:
            return dt
        least = self._lattice.spacing[0] / slowest
        if stepping.dt is None and stepping.cfl is None:
            dt = least
        if min(dt, left) < least * (1 - 10 * SLACK):
            what = f"dt = {dt:.6g}" if dt <= left else f"only {left:.6g} is left to the next saved time"
            stepping.refuse("step", f"needs steps of at least {least:.6g}, but {what}", "Lengthen it")
        return left / max(np.floor(left / dt + 1e-6), 1)

    def _axes(self, dt: float, t: float) -> list[Axis]:
        lattice, method, axes = self._lattice, self._method, []
        ends = (
            lattice.data(Kind.VALUE, self.t),
            lattice.data(Kind.VALUE, t),
            lattice.data(Kind.TOTAL_FLUX, (self.t + t) / 2),
        )
        sharp = (
            dt and method.order > 1 and not lattice.steady and self._problem.mesh.internal.grid is not None
        )
        midway = lattice.data(Kind.VALUE, (self.t + t) / 2) if sharp else None
        for j, curve in enumerate(self._curves):
            function = curve.value if isinstance(curve, Line) else self._component(j)
            place = lattice.spacing[j], dt, lattice.periodic[j], j, len(self._curves), method.depth
            axis = Axis(curve, function, *place, *(data[j] for data in ends))
            if method.flux == "linear" and not axis.periodic:  # these schemes take no data at an outlet
                enters = axis.inward_speeds(np.nan_to_num(axis.data)) > 0
                axis = replace(axis, data=np.where(enters, axis.data, np.nan))
            if midway and not axis.periodic:
                axis = upstream(
                    axis, self._u, midway[j], self._covered if "bounds" in method.claims else None
                )
            axes.append(axis)
        return axes

    def _follow(self) -> None:
        """Keep the flux valid for the present values and time."""
        low, high = span([self._u, *self._lattice.data(Kind.VALUE, self.t)], *self._covered)
        slack = 1e-14 * max(-low, high)
        grown = low < self._covered[0] - slack or high > self._covered[1] + slack
        if not (self._moving or (grown and not hypotheses.is_transport(self._problem))):
            self._covered = (low, high) if grown else self._covered
            return
        try:
            self._cover(low, high)
        except InputError as error:
            raise SolverError(
                f"At t = {self.t:.6g} the scheme {self._stepping.name!r} has taken u to the range from "
                f"{low:.6g} to {high:.6g}. {error} Choose a scheme that keeps bounds."
            ) from error
        if not self._driven and self._rate > 1e3 * self._data_rate > 0:
            raise self._stepping.blown_up(self.t)
        if self._forced and (reason := hypotheses.flux_objection(self._method.flux, self._curves)):
            self._stepping.refuse("flux", f"{reason} at t = {self.t:.6g}", _OTHER, SolverError)

    def step(self, until: float) -> None:
        if self._events:  # a step takes its data from its start, so it must start past a jump
            until = min(self._events.next_before(self.t, until) * (1 + 1e-10), until)
        self._follow()
        full = self._choose(until, SolverError)
        if full < 1e-12 * self.t:
            raise self._stepping.blown_up(self.t)
        dt, t = towards(self.t, full, until)
        axes, old = self._axes(dt, t), self._u
        with np.errstate(all="ignore"):
            new, fluxes = self._method.update(old, axes)
        self._stepping.finite(new, t)
        if self._entropy is not None:
            self._entropy = self._entropy + entropy_residuals(
                self._method.update, old, new, axes, self._bounds
            )
        added = dt * self._source(old) if self._forced else 0.0
        if self._varying and not self._problem.conservative:  # v.grad u = div(v u) - u div v
            added = added + old * sum(a.difference(a.q * a.curve.c[a.depth - 1 : 1 - a.depth]) for a in axes)
        self._u = self._stepping.finite(new + added, t)
        self._leaving = self._book(fluxes, added) / dt
        self._dt, self._courant = full, max(self._courant, full * self._rate)
        self.t, self.steps = t, self.steps + 1

    def _book(self, fluxes: list[Floats], added: Any = 0.0) -> Floats:
        """Enter a change in the balance, and return what left through each exterior face."""
        crossed, source = (
            self._lattice.outflow(fluxes),
            np.sum(self._volumes * added) if np.ndim(added) else 0.0,
        )
        self._balance.add(crossed, float(source), *span([self._u]))
        return crossed

    def _values(self) -> Floats:
        return self._u

    def fields(self) -> dict[str, Floats]:
        fields = {"u": self._lattice.flat(self._values())}
        if self._entropy is not None:
            fields["entropy_residual"] = self._lattice.flat(self._entropy.max(axis=0, initial=0))
        return fields

    def monitors(self) -> dict[str, float]:
        return {f"flux:{name}": rate for name, rate in self._balance.totals(self._leaving).items()}

    def report(self) -> Report:
        if "entropy" not in self._method.claims and not all(map(hypotheses.is_linear, self._curves)):
            self._stepping.warnings["entropy"] = (
                f"The scheme {self._stepping.name!r} can converge to a solution that is not the entropy "
                "solution. Check with entropy=True, or compare with 'godunov'."
            )
        fields = self.fields()
        entries = self._balance.entries(fields["u"])
        entries["bounds"] = (-np.inf, np.inf) if self._driven else self._bounds
        if self._entropy is not None:
            entries["entropy_residual"] = fields["entropy_residual"] @ self._balance.weights
        return Report(
            f"{type(self._problem).__name__} by a classical scheme",
            self._stepping.warnings.values(),
            scheme=self._stepping.name,
            steps=self.steps,
            dt=self._dt,
            courant=self._courant,
            **entries,
        )

    def state(self) -> dict[str, Array]:
        numbers = np.array([*self._covered, self._dt, self._courant])
        entropy = {} if self._entropy is None else {"entropy": self._entropy}
        return {
            "u": self._u,
            "numbers": numbers,
            "leaving": self._leaving,
            **entropy,
            **self._balance.state(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        self._u = np.array(state["u"])
        low, high, self._dt, self._courant = map(float, state["numbers"])
        self._cover(low, high)
        self._leaving, self._entropy = state["leaving"], state.get("entropy")
        self._balance.restore(state)
