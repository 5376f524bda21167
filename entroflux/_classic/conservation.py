"""The run of a named scheme for u_t + div f(u) = s on a grid.

    u' = the scheme's update of u + dt s(u)

Ghost cells hold the boundary data (Le Roux 1979, V.1). Wave speeds are bounded over the range of all
data, which is widened whenever u leaves it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Alert, Array, Floats, InputError, SolverError
from .._flux.scalar.state_range import Interval, overshoot, widen
from .._problems.conditions import Kind
from .._problems.laws import Transport
from .._results.balance import Balance, entropy_levels
from .._results.report import Report
from .._results.space import CellSpace
from .._time.run import Run
from . import hypotheses
from .checks import SourceCheck, check_range
from .component import FluxComponent
from .faces import Axis, LinearFlux
from .lattice import EndData, Lattice, with_inflow_ghosts
from .methods import Method
from .refusals import SPEED_ERROR, SchemeControl
from .updates import entropy_residual, optimal_nonuniform

_SAFETY = 0.9  # the share of the stability limit that an automatic step takes
_UNSTABLE_CFL = 0.5  # the automatic Courant number of a scheme that is never stable
_MIN_STEPS = 50  # of a driven run; many more would add numerical viscosity, above all in Lax-Friedrichs
_SOURCE_STEP = 0.1  # the largest automatic dt |ds/du|, for an accurate Euler step; past 1 it overshoots
_MAX_SPEED_GROWTH = 1e3  # wave speeds that grow more than this without a cause are an instability
_PAST_JUMP = 1 + 1e-10  # a step takes its data from its start, so it must start just past a jump in them
_INSIDE = 1e-4  # of a step: an event nearer than this to one of its ends is at that end
_PULSE = 0.1  # of the range of the data: a boundary value that goes this far and back in one step is a pulse
_EXTRA_STEPS = 1.5  # times the steps of full length, and so times their smearing: more deserve a warning
_MARGIN = 1e-6  # keeps round numbers, which users like to give, clear of a threshold
_UNIFORM = 1e-11  # states that differ by less than this, relatively or absolutely, are one state
_CHOOSE_ANOTHER = "Leave scheme= out, or choose another from ef.schemes()"


def _hull(arrays: list[Floats], low: float = np.inf, high: float = -np.inf) -> Interval:
    """Return the range (low, high) widened to hold `arrays`, ignoring NaN."""
    for values in arrays:
        low, high = np.fmin.reduce(values, None, initial=low), np.fmax.reduce(values, None, initial=high)
    return float(low), float(high)


class ConservationRun(Run):
    """A run of `method`. With `entropy`, it also sums the residuals of Kruzhkov's inequality.

    `_u` is shaped like `Lattice.cells`. `_rate` is the Courant number of a step of length 1, for the
    states in `_state_range`.
    """

    def __init__(self, problem: Any, method: Method, control: SchemeControl, entropy: bool) -> None:
        mesh, parsed = problem.mesh, problem.parsed
        self.space = CellSpace(mesh)
        self._problem, self._method, self._control = problem, method, control
        self._lattice = lattice = mesh.internal.cache.get("lattice", lambda: Lattice(mesh))
        self._boundary = problem.cache.get("end data", lambda: EndData(problem, lattice.ends))
        if mesh.internal.grid is None and method.stencil:
            x, length = mesh.cell_centers[lattice.cells, 0], mesh.cell_volumes.sum()
            self._method = replace(method, update=optimal_nonuniform(*method.stencil, x, length))
        self.conserves_mass = "conservative" in method.claims and self._method is method
        self._u = parsed.initial.on_cells()[lattice.cells]
        self._has_source = not (parsed.source.is_zero and parsed.decay.is_zero)
        self._source_varies = "t" in parsed.source.needs | parsed.decay.needs
        self._velocity_varies = hypotheses.velocity_varies(problem)
        self._unsteady_velocity = self._velocity_varies and "t" in parsed.velocity.needs

        self._automatic = not (control.dt or control.cfl or method.flux_needs == "fast")
        if self._has_source or self._unsteady_velocity or not self._boundary.steady:
            control.follow_data(problem)
            # Short steps add numerical viscosity, so boundary data, of which means will do, do not get them.
            follows = self._automatic and (self._has_source or self._unsteady_velocity)
            control.longest = control.events.longest if control.events and follows else np.inf
        self._source_check = SourceCheck(parsed.source, control, u=lattice.flatten(self._u))

        self._data_range = _hull([self._u])
        for t in [0.0] if self._boundary.steady else control.sample_times():
            self._data_range = _hull(self._boundary.at(Kind.VALUE, t), *self._data_range)
        self._cover(self._data_range)
        self._data_rate = self._rate
        self._check_hypotheses()
        # A run is driven if anything but the scheme can take u out of the range of the data.
        self._driven = self._has_source or bool(control.warnings.keys() & {"ends", "velocity"})
        self._choose_step(self._next_stop(control.t_end))  # refuses a bad step before the run begins

        self._dt = self._courant = 0.0
        self._balance = Balance(mesh, lattice.flatten(self._u), mesh.cell_volumes, mesh.exterior_faces)
        self._volumes = mesh.cell_volumes[lattice.cells]
        self._outflow_rate = np.zeros(len(mesh.exterior_faces))
        self._entropy: Floats | None = np.zeros((1, *self._u.shape)) if entropy else None

    def _cover(self, states: Interval) -> None:
        """Set up the flux and the wave speeds for this range of states."""
        self._state_range = states
        self._curves = [self._curve(j) for j in range(self._problem.mesh.dim)]
        rates = [
            max(curve.speed, self._method.min_speed) / h + 2 * self._problem.parsed.diffusion.constant / h**2
            for curve, h in zip(self._curves, self._lattice.spacing, strict=True)
        ]
        self._rate = self._method.norm(rates)

    def _curve(self, j: int) -> Any:
        """Return the flux in direction j, on the present range of states."""
        velocity = self._problem.parsed.velocity
        if self._velocity_varies:
            return LinearFlux(self._lattice.face_velocity(velocity, j, self.t, self._method.n_ghost))
        if isinstance(self._problem, Transport):
            return LinearFlux(velocity.constant[j] + self._shift(j))
        return FluxComponent(self._problem, j, self._shift(j)).curve(*self._state_range)

    def _shift(self, j: int) -> float:
        """Return the c that makes the flux f_j(u) + c u. It is 0 but in Tartar's moving frame."""
        return 0.0

    def _check_hypotheses(self) -> None:
        """Refuse boundary conditions, a flux or a velocity that the scheme is not made for."""
        control, curves = self._control, self._curves
        if reason := hypotheses.why_boundary_unproved(self._problem):
            control.refuse_scheme("ends", reason, _CHOOSE_ANOTHER)
        if reason := hypotheses.why_flux_unsuited(self._method.flux_needs, curves):
            control.refuse_scheme("flux", reason, _CHOOSE_ANOTHER)
        if self._velocity_varies:
            # Split by directions, a velocity that is constant along each row gives the 1D scheme exactly.
            change = max(np.ptp(curve.c, axis=0).max() for curve in curves)
            constant_in_rows = change <= _UNIFORM * max(curve.speed for curve in curves)
            if self._unsteady_velocity or self._method.norm is not max or not constant_in_rows:
                reason = "is made for a velocity that is constant along the rows of the grid"
                control.refuse_scheme("velocity", reason, _CHOOSE_ANOTHER)

    def _source(self, u: Floats, dt: float = 0.0) -> Floats:
        """Return s(u), the source less the decay: at present, or its mean over a step dt that needs one."""
        parsed, flat = self._problem.parsed, self._lattice.flatten(u)

        def rate(t: float) -> Floats:
            self._source_check.watch(t, flat)
            return parsed.source.on_cells(t, flat) - parsed.decay.on_cells(t) * flat

        rule = self._control.mean_rule(self.t, dt) if self._source_varies else None
        return (rule.mean(rate, self.t, dt) if rule else rate(self.t))[self._lattice.cells]

    def _stiffness(self, dt: float = 0.0) -> float:
        """Return the largest |ds/du| for the present u in a step dt, by a difference towards mid-range."""
        if "u" not in self._problem.parsed.source.needs and self._problem.parsed.decay.is_zero:
            return 0.0
        low, high = self._state_range
        uniform = high - low <= _UNIFORM * max(1.0, -low, high)  # then the range gives no scale
        delta = 1e-7 if uniform else 1e-4 * (high - low) * np.where(self._u > (low + high) / 2, -1, 1)
        return float(np.abs((self._source(self._u + delta, dt) - self._source(self._u, dt)) / delta).max())

    def _choose_step(self, until: float) -> float:
        """Return the length of a full step from here, after checking it against the scheme's limits."""
        control, rate, t_end = self._control, self._rate, self._control.t_end
        max_cfl = np.inf if self._method.max_cfl is None else self._method.max_cfl
        cfl = control.cfl or _SAFETY * min(max_cfl, 1) or _UNSTABLE_CFL
        limits = [cfl / rate if rate else t_end or 1.0]  # cfl * (1 / rate) would round differently
        nearly_at_rest = rate * t_end < 1 - _MARGIN  # no wave crosses a cell during the run
        if self._driven and (not control.cfl or self._unsteady_velocity or nearly_at_rest):
            limits.append(t_end / _MIN_STEPS or np.inf)  # the present speed says little of the coming one
        if stiffness := self._stiffness():
            limits.append(_SOURCE_STEP / stiffness)
        dt = control.choose(np.inf, cfl, *limits)
        if control.has_events and (coming := self._stiffness(min(dt, until - self.t))) > stiffness:
            stiffness, dt = coming, control.choose(np.inf, cfl, dt, _SOURCE_STEP / coming)
        if dt * stiffness > 1 + 1e-3:  # the margin allows for the error of the difference quotient
            reason = f"takes the source explicitly, and dt = {dt:.6g} is too long for it"
            control.refuse_scheme("source", reason, f"Take dt <= {1 / stiffness:.3g}", self.t)
        if self._method.flux_needs == "fast" and "flux" not in control.warnings and until > self.t:
            return self._migration_step(dt, until - self.t)
        overshot = control.dt and rate > self._data_rate and not self._has_source
        if overshot and dt * rate > max_cfl * (1 + SPEED_ERROR):
            text = "Overshoots took the Courant number past the scheme's limit. Take a smaller step."
            control.warnings.setdefault("step", text if control.unsafe else Alert(text))
        else:
            control.require_courant(self.t, dt, rate, max_cfl)
        control.require_progress(self.t, dt, "If the solution blew up, stop earlier." if self.t else "")
        return dt

    def _migration_step(self, dt: float, left: float) -> float:
        """Lengthen dt until it divides the time `left`, since the migration scheme has a least step."""
        control = self._control
        least = self._lattice.spacing[0] / min(map(abs, self._curves[0].slopes))
        dt = dt if control.dt or control.cfl else least
        if min(dt, left) < least * (1 - _MARGIN):
            what = f"dt = {dt:.6g}" if dt <= left else f"only {left:.6g} is left to the next saved time"
            control.refuse_scheme("step", f"needs steps of at least {least:.6g}, but {what}", "Lengthen it")
        control.require_progress(self.t, dt)
        return left / max(np.floor(left / dt + _MARGIN), 1)

    def _end_data(self, dt: float, end: float) -> tuple[list[Floats], Any, list[Floats], list[Floats]]:
        """Return the boundary values before, midway (or None) and after a step to `end`, and the influx."""
        boundary, control, t, middle = self._boundary, self._control, self.t, (self.t + end) / 2
        rule = None if boundary.steady or not dt else control.mean_rule(t, end - t)
        influx = boundary.during(Kind.TOTAL_FLUX, t, end - t, rule)[0] if rule else None
        influx = influx or boundary.at(Kind.TOTAL_FLUX, middle)
        extrapolate = dt and self._method.order > 1 and not boundary.steady and self.space.mesh.internal.grid
        if rule and not (extrapolate and rule.weights.max() > 1 - _INSIDE):
            mean, pulse = boundary.during(Kind.VALUE, t, end - t, rule)
            is_linear = all(map(hypotheses.is_linear, self._curves))
            if pulse > _PULSE * np.ptp(self._data_range) > 0 and not is_linear:
                control.warnings["pulse"] = Alert(
                    "A boundary value comes and goes within one step, and its mean does not carry the same "
                    "flux. Take a smaller step, or leave dt and cfl out."
                )
            return mean, None, mean, influx
        inset = _INSIDE * dt if rule and rule.near_event else 0.0
        midway = boundary.at(Kind.VALUE, middle) if extrapolate else None
        return boundary.at(Kind.VALUE, t + inset), midway, boundary.at(Kind.VALUE, end - inset), influx

    def _axes(self, dt: float, end: float) -> list[Axis]:
        """Return the directions of the grid, with their boundary data, for a step from now to `end`."""
        problem, lattice, method = self._problem, self._lattice, self._method
        before, midway, after, influx = self._end_data(dt, end)
        axes = []
        for j, curve in enumerate(self._curves):
            flux = curve.value if isinstance(curve, LinearFlux) else FluxComponent(problem, j, self._shift(j))
            layout = lattice.spacing[j], dt, lattice.periodic[j], j, len(self._curves), method.n_ghost
            axis = Axis(curve, flux, *layout, before[j], after[j], influx[j])
            if method.flux_needs == "linear" and not axis.periodic:  # these schemes take no data at an outlet
                enters = axis.inward_speeds(np.nan_to_num(axis.ghosts)) > 0
                axis = replace(axis, ghosts=np.where(enters, axis.ghosts, np.nan))
            if midway and not axis.periodic:
                bounds = self._state_range if "bounds" in method.claims else None
                axis = with_inflow_ghosts(axis, self._u, midway[j], bounds)
            axes.append(axis)
        return axes

    def _update_flux(self) -> None:
        """Keep the flux and the wave speeds valid for the present values and time."""
        control, known = self._control, self._state_range
        needed = _hull([self._u, *self._boundary.at(Kind.VALUE, self.t)], *known)
        if not (self._unsteady_velocity or any(overshoot(known, needed))):
            return
        if isinstance(self._problem, Transport) and not self._unsteady_velocity:
            self._state_range = needed  # a linear flux holds for all states
            return
        try:
            widen(known, needed, self._cover)
        except InputError as error:
            raise SolverError(
                f"At t = {self.t:.6g} the scheme {control.name!r} has taken u to the range from "
                f"{needed[0]:.6g} to {needed[1]:.6g}. {error} Choose a scheme that keeps bounds."
            ) from error
        if not self._driven and self._rate > _MAX_SPEED_GROWTH * self._data_rate > 0:
            raise control.blow_up_error(self.t)
        if self._has_source and (why := hypotheses.why_flux_unsuited(self._method.flux_needs, self._curves)):
            control.refuse_scheme("flux", f"{why} at t = {self.t:.6g}", _CHOOSE_ANOTHER, self.t)

    def _next_stop(self, until: float) -> float:
        """Return the time beyond which the next step must not go."""
        method = self._method
        # A linear scheme takes in the integral of its boundary values only if its steps are even.
        minds_short_steps = method.order > 1 or method.smears_by_step
        keeps_even = minds_short_steps and not self._driven and all(map(hypotheses.is_linear, self._curves))
        lands = (self._automatic and not keeps_even) or (self._unsteady_velocity and not self._control.dt)
        return min(self._control.next_stop(self.t, until) * _PAST_JUMP, until) if lands else until

    def step(self, until: float) -> None:
        control, update, old = self._control, self._method.update, self._u
        until = self._next_stop(until)
        self._update_flux()
        self._dt = self._choose_step(until)
        dt, t = control.next_step(self.t, self._dt, until, keep_length=True)
        axes = self._axes(dt, t)
        with np.errstate(all="ignore"):
            new, fluxes = update(old, axes)
        control.require_finite(new, t)
        if self._entropy is not None:
            levels = entropy_levels(*self._data_range)
            self._entropy = self._entropy + [entropy_residual(update, old, new, axes, k) for k in levels]
        added = dt * self._source(old, t - self.t) if self._has_source else 0.0
        if self._velocity_varies and not self._problem.conservative:  # v.grad u = div(v u) - u div v
            added = added + old * sum(axis.difference(axis.q * axis.trim(axis.curve.c)) for axis in axes)
        self._u = control.require_finite(new + added, t)
        self._outflow_rate = self._record(fluxes, added) / dt
        self._courant = max(self._courant, self._dt * self._rate)
        self.t, self.steps = t, self.steps + 1

    def _record(self, fluxes: list[Floats], added: Any = 0.0) -> Floats:
        """Enter `fluxes` and what the source `added` in the balance; return the outflow by exterior face."""
        crossed = self._lattice.outflow(fluxes)
        source = float(np.sum(self._volumes * added)) if np.ndim(added) else 0.0
        self._balance.add(crossed, source, *_hull([self._u]))
        return crossed

    def fields(self) -> dict[str, Floats]:
        fields = {"u": self._lattice.flatten(self._u)}
        if self._entropy is not None:
            fields["entropy_residual"] = self._lattice.flatten(self._entropy.max(axis=0, initial=0))
        return fields

    def monitors(self) -> dict[str, float]:
        return {f"flux:{name}": rate for name, rate in self._balance.totals(self._outflow_rate).items()}

    def _check_result(self) -> None:
        """Warn of an idle source, of values that have grown without one, and of smearing by short steps."""
        control = self._control
        self._source_check.finish()
        if not self._driven:
            is_unstable = bool(control.warnings.keys() & {"step", "flux"})
            check_range(control, self._balance.range, self._data_range, is_unstable)
        if self._method.smears_by_step and (self.steps - 1) * self._dt > _EXTRA_STEPS * self.t:
            control.warnings["smearing"] = Alert(
                f"Saved times or events in the data cut the run into {self.steps} steps, where "
                f"{np.ceil(self.t / self._dt):.0f} would do, and the scheme {control.name!r} smears the "
                "solution in each. Save less often, give cfl=, or use 'rusanov'."
            )

    def report(self) -> Report:
        control, fields = self._control, self.fields()
        if "entropy" not in self._method.claims and not all(map(hypotheses.is_linear, self._curves)):
            control.warnings["entropy"] = (
                f"The scheme {control.name!r} can converge to a solution that is not the entropy "
                "solution. Check with entropy=True, or compare with 'godunov'."
            )
        self._check_result()
        entries = self._balance.entries(fields["u"])
        entries["bounds"] = (-np.inf, np.inf) if self._driven else self._data_range
        if self._entropy is not None:
            entries["entropy_residual"] = fields["entropy_residual"] @ self._balance.weights
        title = f"{type(self._problem).__name__} by a classical scheme"
        return control.report(title, steps=self.steps, dt=self._dt, courant=self._courant, **entries)

    def state(self) -> dict[str, Array]:
        numbers = np.array([*self._state_range, self._dt, self._courant])
        state = {"u": self._u, "numbers": numbers, "leaving": self._outflow_rate, **self._balance.state()}
        return state if self._entropy is None else {**state, "entropy": self._entropy}

    def restore(self, state: dict[str, Array]) -> None:
        self._u = np.array(state["u"])
        low, high, self._dt, self._courant = map(float, state["numbers"])
        self._cover((low, high))
        self._outflow_rate = state["leaving"]
        self._entropy = state.get("entropy")
        self._balance.restore(state)
