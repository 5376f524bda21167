"""The method of characteristics (Boyer 2014, II.1-2; Benyoub 2016, 1.1).

Each saved state is traced back from the cell centres to the data, so errors do not pile up.
"""

from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats, Indices
from .._problems.conditions import Dirichlet, Kind, Open, Wall
from .._results.report import Report
from .._results.space import CellSpace
from .._time.run import Run
from .component import Component
from .hypotheses import is_transport, of_u_alone
from .stepping import Stepping


def obstacle(problem: Any) -> str | None:
    """Why the paths cannot be followed, if they cannot."""
    mesh, velocity = problem.mesh, problem.parsed.velocity
    if (
        not problem.parsed.diffusion.is_zero
        or problem.parsed.capacity.constant != 1
        or "u" in problem.parsed.source.needs
    ):
        return "takes no diffusion, no capacity and no source that depends on u"
    if mesh.internal.radial or (mesh.internal.grid is None and len(mesh.internal.seam_faces)):
        return "takes no radial mesh, and no periodic mesh but a grid"
    if not is_transport(problem):
        steady = of_u_alone(problem) and (velocity is None or velocity.constant is not None)
        free = problem.parsed.source.is_zero and all(
            isinstance(p.condition, Open) for p in problem.parsed.patches
        )
        if not (steady and free and mesh.internal.grid is not None):
            return (
                "needs a flux of u alone, no source, and a grid with open or periodic ends; or ef.Transport"
            )
        return None
    if velocity.by_faces or velocity.by_cells:
        return "needs a velocity that is given at points and continuous, to find its divergence"
    for patch in problem.parsed.patches:
        faces = patch.faces
        v = velocity.at(mesh.face_centers[faces], mesh.face_cells[faces, 0], 0.0)
        across = np.abs((v * mesh.face_normals[faces]).sum(axis=1)).max()
        wall = isinstance(patch.condition, Wall) and across <= 1e-9 * max(np.abs(v).max(), 1)
        if not (wall or isinstance(patch.condition, Dirichlet | Open)):
            return f"needs Dirichlet or open ends, or walls along the flow, which {patch.name!r} is not"
    return None


class _Traced(Run):
    """Values `u` and `jacobian`, the factor by which the flow has stretched volumes on its way to a cell."""

    def __init__(self, problem: Any, stepping: Stepping) -> None:
        self._problem, self._stepping, self._mesh = problem, stepping, problem.mesh
        self.space = CellSpace(problem.mesh)
        self._u, self._jacobian = problem.parsed.initial.on_cells(), np.ones(self._mesh.n_cells)
        self._low, self._high = self._mesh.points.min(axis=0), self._mesh.points.max(axis=0)
        self._entries: dict[str, Any] = {}

    def _wrapped(self, points: Floats) -> Floats:
        grid = self._mesh.internal.grid
        if grid is None or not any(grid.periodic):
            return points
        return np.where(grid.periodic, self._low + (points - self._low) % (self._high - self._low), points)

    def fields(self) -> dict[str, Floats]:
        return {"u": self._u, "jacobian": self._jacobian}

    def report(self) -> Report:
        volumes = self._mesh.cell_volumes
        return Report(
            "The method of characteristics",
            self._stepping.warnings.values(),
            scheme="characteristics",
            steps=self.steps,
            range=(self._u.min(), self._u.max()),
            mass={"initial": volumes @ self._problem.parsed.initial.on_cells(), "final": volumes @ self._u},
            **self._entries,
        )

    def state(self) -> dict[str, Array]:
        return self.fields()

    def restore(self, state: dict[str, Array]) -> None:
        self._u, self._jacobian = np.array(state["u"]), np.array(state["jacobian"])


class PathRun(_Traced):
    """Linear transport: u = u0(foot) exp(-int c) + int source exp(-int c), with c = decay + div v.

    The paths and the integrals follow the classical Runge-Kutta method. The term div v is absent
    if the problem is not conservative. A path that comes in through an open side starts from u0 there.
    """

    def __init__(self, problem: Any, t_end: float, stepping: Stepping) -> None:
        super().__init__(problem, stepping)
        mesh, velocity = self._mesh, problem.parsed.velocity
        times = np.linspace(0, t_end, 33 if "t" in velocity.needs else 1)
        cells = np.arange(mesh.n_cells)
        speeds = np.max(
            [np.linalg.norm(velocity.at(mesh.cell_centers, cells, t), axis=1) for t in times], axis=0
        )
        rate = float((speeds / mesh.cell_volumes ** (1 / mesh.dim)).max())
        fastest = max(rate, 5 * float(np.abs(problem.parsed.decay.on_cells()).max()), 50 / (t_end or 1))
        self._dt = stepping.given(rate) or 1 / fastest
        self._entries = {"dt": self._dt, "courant": self._dt * rate}

    def _rates(self, state: Floats, cells: Indices, t: Any) -> Floats:
        """Minus d/dt of the columns: position, then int div v, int c and the source's share of u."""
        problem, dim = self._problem, self._mesh.dim
        velocity, x = problem.parsed.velocity, self._inside(state[:, :dim])
        divergence = np.zeros(len(x))
        for j in range(dim if velocity.constant is None else 0):
            nudge = 1e-6 * (self._high - self._low) * (np.arange(dim) == j)
            ahead, behind = np.minimum(x + nudge, self._high), np.maximum(x - nudge, self._low)
            change = velocity.at(ahead, cells, t) - velocity.at(behind, cells, t)
            divergence += change[:, j] / (ahead - behind)[:, j]
        c = problem.parsed.decay.at(x, cells, t) + divergence * problem.conservative
        gained = problem.parsed.source.at(x, cells, t) * np.exp(-state[:, dim + 1])
        return np.column_stack((-velocity.at(x, cells, t), divergence, c, gained))

    def _inside(self, points: Floats) -> Floats:
        return np.clip(self._wrapped(points), self._low, self._high)

    def step(self, until: float) -> None:
        mesh, dim = self._mesh, self._mesh.dim
        count = max(int(np.ceil(until / self._dt - 1e-9)), 1)
        state = np.column_stack((mesh.cell_centers, np.zeros((mesh.n_cells, 3))))
        cells, start = np.arange(mesh.n_cells), np.zeros(mesh.n_cells)
        going, dt = np.arange(mesh.n_cells), until / count
        for t in until - dt * np.arange(count):
            here, where = state[going], cells[going]
            slopes = [self._rates(here, where, t)]
            for stage in (0.5, 0.5, 1.0):
                slopes.append(self._rates(here + stage * dt * slopes[-1], where, max(t - stage * dt, 0.0)))
            change = dt * np.tensordot([1 / 6, 1 / 3, 1 / 3, 1 / 6], slopes, 1)
            found = mesh.internal.locate(self._wrapped((here + change)[:, :dim]))
            if (out := found < 0).any():
                part, found[out] = self._crossing(here[out, :dim], change[out, :dim], where[out])
                change[out] *= part[:, None]
                feet = self._inside((here + change)[out, :dim])
                start[going[out]] = self._entering(feet, found[out], np.maximum(t - part * dt, 0))
            state[going], cells[going] = here + change, found
            going = going[~out]
            if not len(going):
                break
        else:
            start[going] = self._problem.parsed.initial.at(self._inside(state[going, :dim]), cells[going])
        with np.errstate(all="ignore"):
            u = start * np.exp(-state[:, dim + 1]) + state[:, dim + 2]
            self._u, self._jacobian = self._stepping.finite(u, until), np.exp(state[:, dim])
        self.t, self.steps = until, count

    def _crossing(self, x: Floats, move: Floats, cells: Indices) -> tuple[Floats, Indices]:
        """How much of each `move` lies in the mesh, and the last cell on the way."""
        part = np.zeros(len(x))
        for k in range(1, 31):
            found = self._mesh.internal.locate(self._wrapped(x + (part + 0.5**k)[:, None] * move))
            part, cells = part + 0.5**k * (found >= 0), np.where(found >= 0, found, cells)
        return part, cells

    def _entering(self, points: Floats, cells: Indices, times: Floats) -> Floats:
        """The values that come in at boundary `points`, each at its own time."""
        mesh, outer = self._mesh, self._mesh.exterior_faces
        values = self._problem.parsed.initial.at(points, cells)
        near = outer[np.isin(mesh.face_cells[outer, 0], cells)]
        near = near if len(near) else outer
        offsets = points[:, None] - mesh.face_centers[near]
        height = np.abs((offsets * mesh.face_normals[near]).sum(axis=2))
        faces = near[np.argmin(height + 1e-4 * np.linalg.norm(offsets, axis=2), axis=1)]
        for patch in self._problem.parsed.patches:
            chosen = np.flatnonzero(np.isin(faces, patch.faces))
            if patch.kind is Kind.VALUE and len(chosen):
                data = patch.g
                for group in chosen[:, None] if "t" in data.needs else [chosen]:
                    values[group] = data.on_faces(faces[group], times[group[0]], points[group])
        return values


class LineRun(_Traced):
    """A non-linear law until it breaks: u = u0(x - t f'(u)), solved by bisection."""

    def __init__(self, problem: Any, t_end: float, stepping: Stepping) -> None:
        super().__init__(problem, stepping)
        mesh = self._mesh
        values = np.concatenate([self._u, self._u0(mesh.points), self._u0(mesh.face_centers)])
        functions = [Component(problem, j) for j in range(mesh.dim)]
        self._range = values.min() - 0.1 * np.ptp(values), values.max() + 0.1 * np.ptp(values)
        try:  # u0 may peak between the samples, but f need not exist beyond them
            self._curves = [f.curve(*self._range) for f in functions]
        except InputError:
            self._curves = [f.curve(values.min(), values.max()) for f in functions]
        steepest = -min(self._spread(mesh.cell_centers).min(), self._spread(mesh.points).min())
        self._entries = {"breaking_time": 1 / steepest if steepest > 0 else np.inf}
        if t_end * steepest >= 1:
            reason = (
                f"holds until the characteristics cross, near t = {1 / steepest:.4g}, but t_end = {t_end:g}"
            )
            stepping.refuse("breaking", reason, "Stop earlier, leave scheme= out")

    def _u0(self, points: Floats) -> Floats:
        points = np.clip(self._wrapped(points), self._low, self._high)
        return self._problem.parsed.initial.at(points, self._mesh.internal.locate(points))

    def _spread(self, points: Floats) -> Floats:
        """div f'(u0) over the width of a cell; across a jump, for the states that spread the least."""
        total, parts = np.zeros(len(points)), np.linspace(0, 1, 9)[:, None]
        for curve, reach in zip(self._curves, np.diag(self._mesh.internal.grid.spacing) / 2, strict=True):
            left, right = self._u0(points - reach), self._u0(points + reach)
            total += np.diff(curve.slope(left + parts * (right - left)), axis=0).min(axis=0) * 4 / reach.sum()
        return total

    def step(self, until: float) -> None:
        centers = self._mesh.cell_centers
        low, high = (np.full(len(centers), end) for end in self._range)
        for _ in range(52):
            u = (low + high) / 2
            feet = centers - until * np.column_stack([curve.slope(u) for curve in self._curves])
            above = u > self._u0(feet)
            low, high = np.where(above, low, u), np.where(above, u, high)
        self._u, self._jacobian = u, 1 + until * self._spread(feet)
        self.t, self.steps = until, self.steps + 1
