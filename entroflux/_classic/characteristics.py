"""The method of characteristics (Boyer 2014, II.1-2; Benyoub 2016, 1.1).

Each saved state is traced back from the cell centres to the data, so errors do not pile up.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import Array, Floats, Indices, InputError
from .._problems.conditions import Kind
from .._problems.laws import Transport
from .._results.report import Report
from .._results.space import CellSpace
from .._time.control import reciprocal
from .._time.run import Run
from .checks import SourceCheck
from .component import FluxComponent
from .hypotheses import has_capacity, is_autonomous, velocity_varies
from .refusals import SchemeControl

_TANGENT = 1e-9  # of the speed; a flow with a smaller normal component runs along a wall
_SPEED_SAMPLES = 32  # intervals at whose ends a velocity or decay in t is sampled for its largest value
_CFL_BY_CELL = 1 / 8  # for a source or decay that jumps between cells: a path's share of one cell errs by 4%
_INSIDE = 1e-9  # of a step: data with events are read this far within its ends
_MIN_STEPS = 50  # along a path, for data whose time scale the speed does not show
_DECAY_STEP = 0.2  # the largest automatic dt |decay|: a Runge-Kutta step then errs by 3e-6
_DIFFERENCE = 1e-6  # of the size of the mesh: the reach of the centred difference for div v
_EXIT_BISECTIONS = 30  # locate the exit of a path to 1e-9 of a step
_STATE_BISECTIONS = 52  # one for each bit of the mantissa
_RANGE_MARGIN = 0.1  # of the sampled range of u0, which may peak between the samples
_JUMP_PARTS = 8  # into which a jump is cut, to find the states that converge fastest


def why_unsupported(problem: Any) -> str | None:
    """Tell why the characteristics of `problem` cannot be followed, or return None."""
    mesh, parsed = problem.mesh, problem.parsed
    on_grid = mesh.internal.grid is not None
    if not parsed.diffusion.is_zero or has_capacity(problem) or "u" in parsed.source.needs:
        return "takes no diffusion, no capacity and no source that depends on u"
    if any(piece.point for piece in parsed.source.pieces()):
        return "takes no PointSource, which the paths to the cell centres would pass by"
    if mesh.internal.radial or (not on_grid and len(mesh.internal.periodic_faces)):
        return "takes no radial mesh, and no periodic mesh but a grid"
    if not isinstance(problem, Transport):
        straight = is_autonomous(problem) and not velocity_varies(problem) and parsed.source.is_zero
        if straight and on_grid and all(patch.kind is Kind.OPEN for patch in parsed.patches):
            return None
        return "needs a flux of u alone, no source, and a grid with open or periodic ends; or ef.Transport"
    if parsed.velocity.by_faces or parsed.velocity.by_cells:
        return "needs a velocity that is given at points and continuous, to find its divergence"
    for patch in parsed.patches:
        v = parsed.velocity.at(mesh.face_centers[patch.faces], mesh.face_cells[patch.faces, 0], 0.0)
        across = np.abs((v * mesh.face_normals[patch.faces]).sum(axis=1)).max()
        wall = patch.kind is Kind.TOTAL_FLUX and patch.g is None
        along_flow = across <= _TANGENT * max(np.abs(v).max(), 1)
        if patch.kind not in (Kind.VALUE, Kind.OPEN) and not (wall and along_flow):
            return f"needs Dirichlet or open ends, or walls along the flow, which {patch.name!r} is not"
    return None


class _CharacteristicsRun(Run):
    """What both runs share. The field `jacobian` is the factor by which the flow has stretched volumes."""

    _entries: dict[str, Any]  # of the report
    conserves_mass = False

    def __init__(self, problem: Any, control: SchemeControl) -> None:
        self._problem, self._control, self._mesh = problem, control, problem.mesh
        self.space = CellSpace(problem.mesh)
        self._u = problem.parsed.initial.on_cells()
        self._jacobian = np.ones(self._mesh.n_cells)
        self._low, self._high = self._mesh.points.min(axis=0), self._mesh.points.max(axis=0)

    def _wrap(self, points: Floats) -> Floats:
        """Return `points` moved into the grid along its periodic directions."""
        grid = self._mesh.internal.grid
        if grid is None or not any(grid.periodic):
            return points
        return np.where(grid.periodic, self._low + (points - self._low) % (self._high - self._low), points)

    def _clamp(self, points: Floats) -> Floats:
        """Return `points` wrapped, and then clipped to the bounding box of the mesh."""
        return np.clip(self._wrap(points), self._low, self._high)

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u, "jacobian": self._jacobian}

    def report(self) -> Report:
        u, volumes = self._u, self._mesh.cell_volumes
        mass = {"initial": volumes @ self._problem.parsed.initial.on_cells(), "final": volumes @ u}
        entries = {"range": (u.min(), u.max()), "mass": mass, **self._entries}
        return self._control.report("The method of characteristics", steps=self.steps, **entries)

    def state(self) -> dict[str, Array]:
        return self.fields()

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._jacobian = np.array(state["u"]), np.array(state["jacobian"])


class TransportRun(_CharacteristicsRun):
    """Linear transport: u = u0(foot) exp(-int c) + int source exp(-int c), with c = decay + div v.

    The paths and the integrals follow the classical Runge-Kutta method. The term div v is absent
    if the problem is not conservative. A path that comes in through an open side starts from u0 there.

    The state of a path is a row: its position, int div v, int c, and the source's share of u.
    """

    def __init__(self, problem: Any, control: SchemeControl) -> None:
        super().__init__(problem, control)
        mesh, velocity = self._mesh, problem.parsed.velocity
        source, decay = problem.parsed.source, problem.parsed.decay
        control.follow_swings(problem)
        self._source_check = SourceCheck(source, control)
        self._varies = "t" in velocity.needs | source.needs | decay.needs
        if not self._varies:  # boundary values are read at the very time at which a path enters
            control.longest = np.inf
        pieces = [*source.pieces(), *decay.pieces()]
        self._by_cell = any(piece.is_by_cell or piece.parts for piece in pieces)
        times, cells = control.sample_times(_SPEED_SAMPLES), np.arange(mesh.n_cells)
        widths, rate = mesh.cell_volumes ** (1 / mesh.dim), 0.0
        for t in times if "t" in velocity.needs else [0.0]:
            speeds = np.linalg.norm(velocity.at(mesh.cell_centers, cells, t), axis=1)
            rate = max(rate, float((speeds / widths).max()))
        loss = max(float(np.abs(decay.on_cells(t)).max()) for t in (times if "t" in decay.needs else [0.0]))
        limits = _DECAY_STEP * reciprocal(loss), (control.t_end or 1) / _MIN_STEPS
        cfl = _CFL_BY_CELL if self._by_cell else 1.0
        self._dt = control.user_step(rate) or control.choose(reciprocal(rate), cfl, *limits)
        control.require_progress(0.0, self._dt)
        self._entries = {"dt": self._dt, "courant": self._dt * rate}

    def _derivative(self, paths: Floats, cells: Indices, t: Any) -> Floats:
        """Return the rate of change of the state of `paths`, as time runs backwards."""
        parsed, dim = self._problem.parsed, self._mesh.dim
        velocity, x = parsed.velocity, self._clamp(paths[:, :dim])
        if self._by_cell:
            found = self._mesh.internal.locate(x)
            cells = np.where(found < 0, cells, found)
        divergence = np.zeros(len(x))
        for j in range(dim if velocity.constant is None else 0):
            delta = _DIFFERENCE * (self._high - self._low) * (np.arange(dim) == j)
            ahead, behind = np.minimum(x + delta, self._high), np.maximum(x - delta, self._low)
            change = velocity.at(ahead, cells, t) - velocity.at(behind, cells, t)
            divergence += change[:, j] / (ahead - behind)[:, j]
        c = parsed.decay.at(x, cells, t) + divergence * self._problem.conservative
        gained = parsed.source.at(x, cells, t) * np.exp(-paths[:, dim + 1])
        return np.column_stack((-velocity.at(x, cells, t), divergence, c, gained))

    def _runge_kutta(self, paths: Floats, cells: Indices, t: float, dt: float) -> Floats:
        """Return the change of the state of `paths` from t back to t - dt."""
        inset = max(_INSIDE * dt, 16 * np.spacing(t)) * (self._varies and self._control.has_events)
        rates = [self._derivative(paths, cells, t - inset)]
        for stage, shift in ((0.5, 0.0), (0.5, 0.0), (1.0, inset)):
            time = max(t - stage * dt + shift, 0.0)
            rates.append(self._derivative(paths + stage * dt * rates[-1], cells, time))
        return dt * np.tensordot([1 / 6, 1 / 3, 1 / 3, 1 / 6], rates, 1)

    def _steps_back(self, until: float) -> Iterator[tuple[float, float]]:
        """Yield the later end and the length of each step from `until` back to 0. They stop at events."""
        dt = self._control.equal_steps(until, self._dt)
        self.steps = round(until / dt)
        for t in until - dt * np.arange(self.steps):
            self._source_check.watch(t)
            if self._varies and (rule := self._control.mean_rule(t - dt, dt)):
                ends = t - dt * (1 - rule.fractions - rule.weights / 2)
                yield from zip(ends[::-1], dt * rule.weights[::-1], strict=True)
            else:
                yield t, dt

    def report(self) -> Report:
        self._source_check.finish()
        return super().report()

    def step(self, until: float) -> None:
        mesh, dim = self._mesh, self._mesh.dim
        paths = np.column_stack((mesh.cell_centers, np.zeros((mesh.n_cells, 3))))
        cells = np.arange(mesh.n_cells)  # that the paths have reached
        active = np.arange(mesh.n_cells)  # the paths that have not left the mesh
        at_foot = np.zeros(mesh.n_cells)  # the datum where each path starts
        for t, dt in self._steps_back(until):
            here, where = paths[active], cells[active]
            change = self._runge_kutta(here, where, t, dt)
            found = mesh.internal.locate(self._wrap((here + change)[:, :dim]))
            if (out := found < 0).any():
                part, found[out] = self._find_exit(here[out, :dim], change[out, :dim], where[out])
                change[out] *= part[:, None]
                feet = self._clamp((here + change)[out, :dim])
                at_foot[active[out]] = self._inflow_values(feet, found[out], np.maximum(t - part * dt, 0))
            paths[active], cells[active] = here + change, found
            active = active[~out]
            if not len(active):
                break
        else:
            at_foot[active] = self._problem.parsed.initial.at(self._clamp(paths[active, :dim]), cells[active])
        log_jacobian, damping, gained = paths[:, dim:].T
        with np.errstate(all="ignore"):
            self._u = self._control.require_finite(at_foot * np.exp(-damping) + gained, until)
            self._jacobian = np.exp(log_jacobian)
        self.t = until

    def _find_exit(self, x: Floats, move: Floats, cells: Indices) -> tuple[Floats, Indices]:
        """Return the fraction of each `move` from x that lies in the mesh, and the last cell on the way."""
        part = np.zeros(len(x))
        for k in range(1, _EXIT_BISECTIONS + 1):
            found = self._mesh.internal.locate(self._wrap(x + (part + 0.5**k)[:, None] * move))
            part = part + 0.5**k * (found >= 0)
            cells = np.where(found >= 0, found, cells)
        return part, cells

    def _inflow_values(self, points: Floats, cells: Indices, times: Floats) -> Floats:
        """Return the values that come in at the boundary `points` of `cells`, each at its own time."""
        mesh, exterior = self._mesh, self._mesh.exterior_faces
        values = self._problem.parsed.initial.at(points, cells)
        near = exterior[np.isin(mesh.face_cells[exterior, 0], cells)]
        near = near if len(near) else exterior
        offsets = points[:, None] - mesh.face_centers[near]
        height = np.abs((offsets * mesh.face_normals[near]).sum(axis=2))
        # Take the face in whose plane a point lies; the distance only decides between faces of one plane.
        faces = near[np.argmin(height + 1e-4 * np.linalg.norm(offsets, axis=2), axis=1)]
        for patch in self._problem.parsed.patches:
            chosen = np.flatnonzero(np.isin(faces, patch.faces))
            if patch.kind is Kind.VALUE and len(chosen):
                for group in chosen[:, None] if "t" in patch.g.needs else [chosen]:
                    values[group] = patch.g.on_faces(faces[group], times[group[0]], points[group])
        return values


class NonlinearRun(_CharacteristicsRun):
    """A non-linear law until it breaks: u = u0(x - t f'(u)), solved by bisection."""

    def __init__(self, problem: Any, control: SchemeControl) -> None:
        super().__init__(problem, control)
        mesh, t_end = self._mesh, control.t_end
        values = np.concatenate([self._u, self._u0(mesh.points), self._u0(mesh.face_centers)])
        fluxes = [FluxComponent(problem, j) for j in range(mesh.dim)]
        margin = _RANGE_MARGIN * np.ptp(values)
        self._range = values.min() - margin, values.max() + margin
        try:
            self._curves = [flux.curve(*self._range) for flux in fluxes]
        except InputError:  # f need not exist beyond the samples
            self._curves = [flux.curve(values.min(), values.max()) for flux in fluxes]
        breaking = reciprocal(-min(self._divergence(x).min() for x in (mesh.cell_centers, mesh.points)))
        self._entries = {"breaking_time": breaking}
        if t_end >= breaking:
            reason = f"holds until the characteristics cross, near t = {breaking:.4g}, but t_end = {t_end:g}"
            control.refuse_scheme("breaking", reason, "Stop earlier, leave scheme= out")

    def _u0(self, points: Floats) -> Floats:
        """Return the initial values at `points`, continued beyond the ends of the grid."""
        points = self._clamp(points)
        return self._problem.parsed.initial.at(points, self._mesh.internal.locate(points))

    def _divergence(self, points: Floats) -> Floats:
        """Return div f'(u0) over the width of a cell; across a jump, its least value over the states."""
        total = np.zeros(len(points))
        parts = np.linspace(0, 1, _JUMP_PARTS + 1)[:, None]
        for curve, width in zip(self._curves, np.diag(self._mesh.internal.grid.spacing), strict=True):
            left, right = self._u0(points - width / 2), self._u0(points + width / 2)
            speeds = curve.slope(left + parts * (right - left))
            total += np.diff(speeds, axis=0).min(axis=0) * _JUMP_PARTS / width.sum()
        return total

    def step(self, until: float) -> None:
        centers = self._mesh.cell_centers
        low, high = (np.full(len(centers), end) for end in self._range)
        for _ in range(_STATE_BISECTIONS):
            u = (low + high) / 2
            feet = centers - until * np.column_stack([curve.slope(u) for curve in self._curves])
            above = u > self._u0(feet)
            low, high = np.where(above, low, u), np.where(above, u, high)
        self._u, self._jacobian = u, 1 + until * self._divergence(feet)
        self.t, self.steps = until, self.steps + 1
