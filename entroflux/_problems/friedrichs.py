"""Symmetric hyperbolic systems on a line, and the hypotheses on them (Thomas 1972, section 1)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.functions import Function, floats, is_function
from .._core.types import Array, Floats
from .._mesh.mesh import Mesh
from .boundary import Patch
from .conditions import Condition, Dirichlet, Open
from .data import Data
from .line import Line
from .problem import Parsed, Problem
from .shapes import is_sequence, system_shape

_ZERO = 1e-10  # relative to the size of the matrix


@dataclass(frozen=True, eq=False)
class Prescribed(Condition):
    """At an end of a `FriedrichsSystem`: `combinations` @ u = `values`, or (B - M)(u - `values`) = 0.

    `combinations` has a row for each wave that enters; a row is p numbers or the name of an unknown.
    `values` are numbers or functions of t. B is -A at the left end and A at the right one.
    """

    combinations: Any = None
    values: Any = 0.0
    M: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.combinations is None) == (self.M is None):
            raise InputError("Write Prescribed(combinations, values) or Prescribed(M=..., values=...).")


class Closure:
    """The condition (B - M)(u - b(t)) = 0 at one end, checked against hypothesis (ii).

    `flaw` is None if it also meets hypothesis (iii), which `sm2` needs, and else says why not.
    """

    def __init__(self, patch: Patch, line: Line, matrix: Floats, names: tuple[str, ...]) -> None:
        self.name, self.cell = patch.name, 0 if patch.name == "left" else -1
        self.B = -matrix[0] if self.cell == 0 else matrix[-1]
        self._where = line.nodes[[self.cell], None], line.order[[self.cell]]
        self._zero = _ZERO * np.abs(matrix).max()
        speeds, waves = np.linalg.eigh(self.B)
        speeds[np.abs(speeds) <= self._zero] = 0.0
        self.inverse = waves * np.divide(1, speeds, out=np.zeros_like(speeds), where=speeds != 0) @ waves.T
        self.M: Floats = waves * np.abs(speeds) @ waves.T
        self._lift: Array = np.eye(len(names))
        match patch.condition:
            case Open():
                values = 0.0
            case Dirichlet(g):
                values = _by_name(g, names, line)
            case Prescribed(None, values, M=given):
                self.M = _tensor(given, line.mesh, "matrix M", self.B.shape, "x").at(*self._where)[0]
            case Prescribed(combinations, values):
                rows = self._rows(combinations, names)
                self.M = self._imposing(rows, waves[:, speeds < 0])
                self._lift = np.linalg.pinv(rows) if len(rows) else 0 * self._lift
            case other:
                raise InputError(
                    f"{type(other).__name__} is no condition for a Friedrichs system. Use Open(), the state "
                    "outside, or Prescribed(combinations, values)."
                )
        self.values = _tensor(values, line.mesh, f"datum at the {self.name} end", self._lift.shape[1:])
        self._require_dissipative()
        self.flaw: str | None = None
        if (speeds == 0).any():
            self.flaw = f"A is singular at the {self.name} end"
        elif np.abs(self.B @ self.M - self.M.T @ self.B).max() > self._zero * np.abs(self.M).max():
            self.flaw = f"B M is not symmetric at the {self.name} end"

    def inflow(self, t: float) -> Floats:
        """(M - B) b(t)."""
        return (self.M - self.B) @ self._lift @ self.values.at(*self._where, t)[0]

    def _rows(self, combinations: Any, names: tuple[str, ...]) -> Floats:
        listed = (
            list(combinations)
            if np.iterable(combinations) and not isinstance(combinations, str)
            else [combinations]
        )
        for k, row in enumerate(listed):
            if isinstance(row, str):
                if row not in names:
                    raise unknown_name("field", row, names)
                listed[k] = np.eye(len(names))[names.index(row)]
        rows = np.atleast_2d(floats(listed, "combinations")) if listed else np.empty((0, len(names)))
        if rows.shape[1:] != (len(names),) or not np.isfinite(rows).all():
            raise InputError(
                f"Each combination at the {self.name} end needs {len(names)} finite coefficients, one for "
                f"each unknown, not {combinations!r:.80}."
            )
        return rows

    def _imposing(self, rows: Floats, entering: Floats) -> Floats:
        """The M that is B where `rows` vanish and -B on a complement, if possible one that meets (iii)."""
        count, rank = entering.shape[1], np.linalg.matrix_rank(rows) if len(rows) else 0
        if len(rows) != count or rank != count:
            waves = "1 wave enters" if count == 1 else f"{count} waves enter"
            raise InputError(
                f"Hypothesis (ii) fails at the {self.name} end: {waves} "
                f"there, but {len(rows)} combinations are prescribed, of which {rank} independent. "
                "Prescribe one for each wave that enters."
            )
        if not count:
            return self.B
        free = np.linalg.svd(rows)[2][count:].T
        if free.size and (gain := -np.linalg.eigvalsh(free.T @ self.B @ free)[0]) > self._zero:
            raise InputError(
                f"Hypothesis (ii) fails at the {self.name} end: the combinations {rows.tolist()} let energy "
                f"in (u.Bu = {-gain:.3g} for a unit state that meets them). Prescribe others, or rescale the "
                "unknowns so that |u|² is the energy."
            )
        rest = np.linalg.qr(self.inverse @ self.inverse @ rows.T)[0]
        if np.linalg.eigvalsh(rest.T @ self.B @ rest)[-1] > self._zero or _rank(
            np.hstack([free, rest])
        ) < len(rest):
            rest = entering
        return self.B @ np.hstack([free, -rest]) @ np.linalg.inv(np.hstack([free, rest]))

    def _require_dissipative(self) -> None:
        zero = max(self._zero, _ZERO * np.abs(self.M).max())
        if (least := np.linalg.eigvalsh(self.M + self.M.T)[0]) < -10 * zero:
            raise InputError(
                f"Hypothesis (ii) fails at the {self.name} end: M + M^T has the eigenvalue {least:.6g}, so "
                "the end creates energy. Give an M whose symmetric part is not negative, or leave M out."
            )
        kernels = []
        for matrix in (self.B - self.M, self.B + self.M):
            _, sizes, directions = np.linalg.svd(matrix)
            kernels.extend(directions[sizes <= 10 * zero])
        if (spanned := _rank(np.array(kernels))) < len(self.B):
            raise InputError(
                f"Hypothesis (ii) fails at the {self.name} end: the kernels of B - M and B + M span "
                f"{spanned} of {len(self.B)} dimensions, with B = {self.B.tolist()}. Give the combinations "
                "that are prescribed instead, or leave M out."
            )


def _tensor(value: Any, mesh: Mesh, what: str, dims: tuple[int, ...], allowed: str = "xt") -> Data:
    """Parse a vector or a matrix with one row for each unknown."""
    return Data(value, mesh, what, allowed, shape=system_shape(*dims))


def _count_unknowns(matrix: Any, mesh: Mesh) -> int:
    """Return the number of rows of a matrix in any form that `Data` takes."""
    if isinstance(matrix, Mapping) and matrix:
        return _count_unknowns(next(iter(matrix.values())), mesh)
    if is_function(matrix):
        matrix = Function(matrix, "the matrix", 1, "x").at_point(mesh.cell_centers[0])
    if not is_sequence(matrix) or not len(matrix):
        return 1
    return 1 if len(matrix) == mesh.n_cells and not is_sequence(matrix[0]) else len(matrix)


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, 1e-8)) if matrix.size else 0


def _by_name(value: Any, names: tuple[str, ...], line: Line) -> Any:
    """A dict by unknown as a tuple, with zero for those that it leaves out; a dict by region stays."""
    if not isinstance(value, Mapping) or (value and all(str(key) in line.mesh.regions for key in value)):
        return value
    for key in value:
        if key not in names:
            raise unknown_name("field", key, names)
    return tuple(value.get(name, 0.0) for name in names)


class FriedrichsSystem(Problem):
    """u_t + A(x) u_x + K(x) u = source(x, t) for p unknowns on a 1D mesh, with A symmetric.

    A is `matrix` and K is `reaction`: nested lists, or functions of x that return them. `initial` and
    `source` have p entries, in order or in a dict by name. The result has a field for each of `names`,
    by default "u1", "u2", ... An end takes

    - `Open()`, the default: no wave enters;
    - p values or `Dirichlet(g)`: the state outside, from which the entering waves are taken;
    - `Prescribed(combinations, values)` or `Prescribed(M=..., values=...)`.
    """

    parsed: "ParsedFriedrichs"

    def __init__(
        self,
        mesh: Any,
        matrix: Any,
        initial: Any,
        boundary: Any = None,
        source: Any = 0.0,
        reaction: Any = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(mesh)
        self.matrix, self.initial, self.boundary = matrix, initial, boundary
        self.source, self.reaction = source, reaction
        line = Line(self.mesh, type(self).__name__)
        self.names = _names(names, _count_unknowns(matrix, self.mesh))
        self.parsed = ParsedFriedrichs(self, line)


class ParsedFriedrichs(Parsed):
    """The data of a `FriedrichsSystem`. Arrays run from left to right."""

    def __init__(self, problem: FriedrichsSystem, line: Line) -> None:
        self.line, mesh, names, p = line, problem.mesh, problem.names, len(problem.names)
        cells = line.centers[:, None], line.order
        self.matrix = self._at_faces(_tensor(problem.matrix, mesh, "matrix", (p, p), "x"))
        self.reaction = _tensor(problem.reaction, mesh, "reaction", (p, p), "x").at(*cells)
        self.initial = _tensor(_by_name(problem.initial, names, line), mesh, "initial value", (p,)).at(*cells)
        self.source = _tensor(_by_name(problem.source, names, line), mesh, "source", (p,))
        self.ends = [
            Closure(patch, line, self.matrix, names) for patch in line.ends(problem.boundary, Open())
        ]

    def functions(self) -> Iterator[Function]:
        for data in (self.source, *(end.values for end in self.ends)):
            yield from data.functions()

    def _at_faces(self, matrix: Data) -> Floats:
        """A (n + 1, p, p) from left to right, checked against hypothesis (i)."""
        line = self.line
        before, after = np.append(line.order[0], line.order), np.append(line.order, line.order[-1])
        values = (matrix.at(line.nodes[:, None], before) + matrix.at(line.nodes[:, None], after)) / 2
        size = np.abs(values).max()
        skew = np.abs(values - values.mT)
        if skew.max() > _ZERO * size:
            at, i, j = np.unravel_index(np.argmax(skew), skew.shape)
            raise InputError(
                f"Hypothesis (i) fails: the matrix is not symmetric. At x = {line.nodes[at]:.6g} its entry "
                f"[{i}][{j}] is {values[at, i, j]:.6g} and [{j}][{i}] is {values[at, j, i]:.6g}. Rescale the "
                "unknowns so that |u|² is the energy, as with pressure / impedance and velocity in acoustics."
            )
        jump = self._jump(matrix, values, size)
        if jump is not None:
            raise InputError(
                f"Hypothesis (i) fails: the matrix jumps at x = {jump:.6g}, where A u_x then has no meaning. "
                "Give it as a continuous function of x, with the change spread over a few cells."
            )
        if line.periodic:
            values[-1] = values[0]
        return (values + values.mT) / 2

    def _jump(self, matrix: Data, values: Floats, size: float) -> float | None:
        """Where A is discontinuous, if it is so at the seam or where it changes most."""
        line = self.line
        if line.periodic and np.abs(values[0] - values[-1]).max() > 1e-6 * size:
            return float(line.nodes[0])
        k = int(np.argmax(np.abs(np.diff(values, axis=0)).max(axis=(1, 2))))
        x, cells = line.nodes[k : k + 2], line.order[[k] * 17]
        for _ in range(8):
            x = np.linspace(x[0], x[1], 17)
            changes = np.abs(np.diff(matrix.at(x[:, None], cells), axis=0)).max(axis=(1, 2))
            x = x[np.argmax(changes) :]
        return float(x[0]) if changes.max() > 1e-4 * size else None


def _names(names: Sequence[str] | None, p: int) -> tuple[str, ...]:
    if names is None:
        return ("u",) if p == 1 else tuple(f"u{k + 1}" for k in range(p))
    given = tuple(names) if np.iterable(names) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) and name for name in given) or not len(set(given)) == len(given) == p:
        raise InputError(f"`names` must be {p} different strings, one for each unknown, not {names!r:.80}.")
    return tuple(map(str, given))
