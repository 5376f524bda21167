"""Symmetric hyperbolic systems u_t + A(x) u_x + K(x) u = f on a line (Thomas 1972, section 1).

Each end has a condition (B - M)(u - b(t)) = 0, with B = -A on the left and A on the right. The hypotheses:

    (i)    A is symmetric and continuous.
    (ii)   M + M^T is not negative, and the kernels of B - M and B + M span the whole space.
    (iii)  B is invertible and B M is symmetric. Only the closure `sm2` needs this.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._core import Array, Floats, Function, InputError, floats, is_function, unknown_name
from .._mesh.mesh import Mesh
from .boundary import Patch
from .conditions import Condition, Dirichlet, Open
from .data import Data
from .line import Line
from .point_sources import PointSource
from .problem import Parsed, Problem
from .shapes import is_sequence, system_shape

_ZERO = 1e-10  # of a matrix's size: far above the round-off of its entries, and far below any real wave speed
_JUMP = 1e-4  # of the size of A: no continuous A changes so much within 1e-9 of a cell


@dataclass(frozen=True, eq=False)
class Prescribed(Condition):
    """Prescribe `combinations` @ u = `values`, or (B - M)(u - `values`) = 0, at an end of a system.

    Parameters
    ----------
    combinations : a row for each wave that enters the `FriedrichsSystem`. A row is p numbers or the name of
        an unknown.
    values : numbers or functions of t: one for each combination, or with `M` one for each unknown.
    M : the boundary matrix, in place of `combinations`. B is -A at the left end and A at the right one.

    Examples
    --------
    A piston moves at the speed 0.5 and raises the pressure.

    >>> import entroflux as ef
    >>> piston = {"left": ef.Prescribed("v", lambda t: 0.5 * min(5 * t, 1))}
    >>> pipe = ef.FriedrichsSystem(ef.interval(200), [[0, 1], [1, 0]], 0, piston, names=("p", "v"))
    >>> round(ef.solve(pipe, t_end=0.8).at(0.2, field="p").item(), 1)
    0.5
    """

    combinations: Any = None
    values: Any = 0.0
    M: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.combinations is None) == (self.M is None):
            raise InputError("Write Prescribed(combinations, values) or Prescribed(M=..., values=...).")


class FriedrichsEnd:
    """The condition (B - M)(u - b(t)) = 0 at one end, checked against hypothesis (ii).

    Attributes
    ----------
    name, cell : "left" and 0, or "right" and -1. `cell` indexes arrays by cell or by face.
    B, B_inverse, M : (p, p) matrices. `B_inverse` is the pseudo-inverse. By default M = |B|.
    values : the user's datum, from which b(t) is made.
    sm2_flaw : None if the end meets hypothesis (iii), and else the reason why it does not.
    """

    def __init__(self, patch: Patch, line: Line, matrix: Floats, names: tuple[str, ...]) -> None:
        self.name, self.cell = patch.name, 0 if patch.name == "left" else -1
        self._where = line.nodes[[self.cell], None], line.order[[self.cell]]
        self._given_M: Data | None = None
        self._rows: Floats | None = None
        p = len(names)
        match patch.condition:
            case Open():
                values = 0.0
            case Dirichlet(g):
                values = _by_name(g, names, line)
            case Prescribed(None, values, M=given):
                self._given_M = _tensor(given, line.mesh, "matrix M", (p, p), "x")
            case Prescribed(combinations, values):
                self._rows = self._combination_rows(combinations, names)
            case other:
                raise InputError(
                    f"{type(other).__name__} is no condition for a Friedrichs system. Use Open(), the state "
                    "outside, or Prescribed(combinations, values)."
                )
        self._set_matrices(matrix)
        self.values = _tensor(values, line.mesh, f"datum at the {self.name} end", self._to_state.shape[1:])

    def with_matrix(self, matrix: Floats) -> Self:
        """Return the same condition for the A (n + 1, p, p) given."""
        end = copy.copy(self)
        end._set_matrices(matrix)
        return end

    def _set_matrices(self, matrix: Floats) -> None:
        """Find B and M from A on the faces, and check the hypotheses."""
        self.B = -matrix[0] if self.cell == 0 else matrix[-1]
        self._zero = _ZERO * np.abs(matrix).max()
        speeds, waves = np.linalg.eigh(self.B)  # outward speeds, so the negative ones enter
        speeds[np.abs(speeds) <= self._zero] = 0.0
        self.B_inverse = waves * np.divide(1, speeds, out=np.zeros_like(speeds), where=speeds != 0) @ waves.T
        self.M: Floats = waves * np.abs(speeds) @ waves.T
        self._to_state: Array = np.eye(len(self.B))  # b = _to_state @ values
        if self._given_M is not None:
            self.M = self._given_M.at(*self._where)[0]
        elif self._rows is not None:
            self.M = self._matrix_for(self._rows, waves[:, speeds < 0])
            self._to_state = np.linalg.pinv(self._rows) if len(self._rows) else 0 * self._to_state
        self._require_dissipative()
        self.sm2_flaw: str | None = None
        if (speeds == 0).any():
            self.sm2_flaw = f"A is singular at the {self.name} end"
        elif np.abs(self.B @ self.M - self.M.T @ self.B).max() > self._zero * np.abs(self.M).max():
            self.sm2_flaw = f"B M is not symmetric at the {self.name} end"

    def inflow(self, t: float) -> Floats:
        """Return (M - B) b(t), through which the datum enters the scheme."""
        return (self.M - self.B) @ self._to_state @ self.values.at(*self._where, t)[0]

    def _combination_rows(self, combinations: Any, names: tuple[str, ...]) -> Floats:
        """Return the user's combinations as a matrix (count, p). A name stands for a row of the identity."""
        listed = _as_list(combinations)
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

    def _matrix_for(self, rows: Floats, entering: Floats) -> Floats:
        """Return the M that imposes the combinations `rows`, and if possible meets hypothesis (iii).

        M is B on the states that the rows leave free, and -B on a complement. `entering` (p, count) holds
        the waves that enter. Refuse rows that are too few or too many, or that let energy in.
        """
        count, rank = entering.shape[1], np.linalg.matrix_rank(rows, rtol=_ZERO) if len(rows) else 0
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
        # This complement makes B M symmetric. It serves if u.Bu <= 0 on it, and if it is a complement at all.
        complement = np.linalg.qr(self.B_inverse @ self.B_inverse @ rows.T)[0]
        leaves = np.linalg.eigvalsh(complement.T @ self.B @ complement)[-1] > self._zero
        if leaves or _rank(np.hstack([free, complement])) < len(self.B):
            complement = entering
        return self.B @ np.hstack([free, -complement]) @ np.linalg.inv(np.hstack([free, complement]))

    def _require_dissipative(self) -> None:
        """Refuse an M that breaks hypothesis (ii)."""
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
    """Return the rank of a matrix of unit vectors, with a wide margin for round-off."""
    return int(np.linalg.matrix_rank(matrix, 1e-8)) if matrix.size else 0


def _by_name(value: Any, names: tuple[str, ...], line: Line) -> Any:
    """Turn a dict by unknown into a tuple, with zeros for those left out. Return other data unchanged."""
    if not isinstance(value, Mapping) or (value and all(str(key) in line.mesh.regions for key in value)):
        return value
    for key in value:
        if key not in names:
            raise unknown_name("field", key, names)
    return tuple(value.get(name, 0.0) for name in names)


def _source(value: Any, names: tuple[str, ...], line: Line) -> Data:
    """Parse a source: one entry for each unknown, or a list of such sources that add up."""
    if isinstance(value, list | tuple):
        if any(isinstance(term, PointSource) and is_sequence(term.rate) for term in value):
            value = [_by_name(term, names, line) for term in value]
        elif len(names) == 1 and len(value) != 1:
            value = (value,)  # the only unknown's entry
    shape = system_shape(len(names))
    return Data(_by_name(value, names, line), line.mesh, "source", "xt", shape=shape, is_source=True)


class FriedrichsSystem(Problem):
    """The system u_t + A(x) u_x + K(x) u = source(x, t) for p unknowns, with A symmetric.

    Parameters
    ----------
    mesh : one unbroken interval, which may be graded or periodic.
    matrix : A, as nested lists or a function of x that returns them.
    initial : u at t = 0, as p entries in order or in a dict by name.
    boundary : one condition for both ends, or a dict by name. An end takes

        - `Open()`, the default: no wave enters;
        - p values or `Dirichlet(g)`: the state outside, from which the entering waves are taken;
        - `Prescribed(combinations, values)` or `Prescribed(M=..., values=...)`.
    source : p entries, in the forms that `initial` takes. They may depend on t. An entry may be a
        `PointSource`, or a list that adds up. A `PointSource` with p rates may stand alone or in a list.
    reaction : K, in the forms that `matrix` takes.
    names : the names of the result's fields; by default "u1", "u2", ...

    Examples
    --------
    A pulse of pressure splits into two halves.

    >>> import numpy as np
    >>> import entroflux as ef
    >>> pulse = {"p": lambda x: np.exp(-200 * (x - 0.5) ** 2)}
    >>> pipe = ef.FriedrichsSystem(ef.interval(200), [[0, 1], [1, 0]], pulse, names=("p", "v"))
    >>> round(ef.solve(pipe, t_end=0.25).at(0.75, field="p").item(), 2)
    0.5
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
        self.names = _field_names(names, _count_unknowns(matrix, self.mesh))
        self.parsed = ParsedFriedrichs(self, line)


class ParsedFriedrichs(Parsed):
    """The checked data of a `FriedrichsSystem`. Arrays run from left to right.

    Attributes
    ----------
    line : the cells in order of x.
    matrix : (n + 1, p, p) A on the faces.
    reaction : (n, p, p) K in the cells.
    matrix_data, reaction_data : the same, to be evaluated elsewhere.
    initial, source : u at t = 0 and the source, which give p values at a point.
    ends : the conditions at the left end and at the right one; none if the line is periodic.
    """

    def __init__(self, problem: FriedrichsSystem, line: Line) -> None:
        self.line = line
        mesh, names, p = line.mesh, problem.names, len(problem.names)
        self.matrix_data = _tensor(problem.matrix, mesh, "matrix", (p, p), "x")
        self.reaction_data = _tensor(problem.reaction, mesh, "reaction", (p, p), "x")
        self._evaluate()
        self.initial = _tensor(_by_name(problem.initial, names, line), mesh, "initial value", (p,))
        line.at_centers(self.initial)  # refuses bad values at once
        self.source = _source(problem.source, names, line)
        patches = line.ends(problem.boundary, Open())
        self.ends = [FriedrichsEnd(patch, line, self.matrix, names) for patch in patches]

    def _evaluate(self) -> None:
        """Take the values of A and K."""
        self.matrix = self._checked_matrix(self.matrix_data)
        self.reaction = self.line.at_centers(self.reaction_data)

    def refreshed(self, problem: Any) -> Self:
        """Return a copy with A, K and the matrices of the ends evaluated anew."""
        fresh = copy.copy(self)
        fresh._evaluate()
        fresh.ends = [end.with_matrix(fresh.matrix) for end in self.ends]
        return fresh

    def functions(self) -> Iterator[Function]:
        """Yield the functions in the source and in the data at the ends."""
        for data in (self.source, *(end.values for end in self.ends)):
            yield from data.functions()

    def _checked_matrix(self, matrix: Data) -> Floats:
        """Return A (n + 1, p, p) on the faces. Refuse one that breaks hypothesis (i)."""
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
        if (jump := self._find_jump(matrix, values, size)) is not None:
            raise InputError(
                f"Hypothesis (i) fails: the matrix jumps at x = {jump:.6g}, where A u_x then has no meaning. "
                "Give it as a continuous function of x, with the change spread over a few cells."
            )
        if line.periodic:
            values[-1] = values[0]
        return (values + values.mT) / 2

    def _find_jump(self, matrix: Data, values: Floats, size: float) -> float | None:
        """Return an x at which A jumps, or None. Look at a periodic seam, and where A changes most."""
        line = self.line
        if line.periodic and np.abs(values[0] - values[-1]).max() > 1e-6 * size:
            return float(line.nodes[0])
        k = int(np.argmax(np.abs(np.diff(values, axis=0)).max(axis=(1, 2))))
        x, cells = line.nodes[k : k + 2], line.order[[k] * 17]
        for _ in range(8):  # zoom in 16-fold on the largest change
            x = np.linspace(x[0], x[1], 17)
            changes = np.abs(np.diff(matrix.at(x[:, None], cells), axis=0)).max(axis=(1, 2))
            x = x[np.argmax(changes) :]
        return float(x[0]) if changes.max() > _JUMP * size else None


def _as_list(value: Any) -> list[Any]:
    """Return the entries of a sequence, or else a string or number as the only entry."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _field_names(names: Sequence[str] | None, p: int) -> tuple[str, ...]:
    """Return the checked names of the p unknowns, or the default ones."""
    if names is None:
        return ("u",) if p == 1 else tuple(f"u{k + 1}" for k in range(p))
    given = _as_list(names)
    if not all(isinstance(name, str) and name for name in given) or not len(set(given)) == len(given) == p:
        raise InputError(f"`names` must be {p} different strings, one for each unknown, not {names!r:.80}.")
    return tuple(map(str, given))
