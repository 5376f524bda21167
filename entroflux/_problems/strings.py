"""Strings, bars and cables: the nonlinear wave equation (Le Roux 1979, VII-VIII)."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._classic.systems.stress import Stress, stress_law
from .._core.errors import InputError, number
from .._core.functions import Function, floats
from .._core.types import Floats
from .._mesh.generators import interval
from .boundary import Patch
from .conditions import Condition, Dirichlet, Neumann, Open, Robin, Wall
from .data import Data
from .line import Line
from .problem import Parsed, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class End(Condition):
    """An end of a `NonlinearWave` with a given `slope` w_x or a given `velocity` w_t.

    Each is a number or a function of t. The velocity may also name u, the slope at the end, for a mixed
    condition such as a dashpot: it must not fall with u at the left end, nor rise with u at the right.
    """

    slope: Any = None
    velocity: Any = None

    def __post_init__(self) -> None:
        if (self.slope is None) == (self.velocity is None):
            raise InputError("An end takes one condition: write End(slope=...) or End(velocity=...).")


class EndLaw:
    """The condition at one end as a `kind` and a `datum`; a "force" also has a `spring`."""

    def __init__(self, patch: Patch, line: Line) -> None:
        self.name, self.normal = patch.name, -1 if patch.name == "left" else 1
        self.cell = 0 if self.normal < 0 else -1
        self._point, self._cells = line.nodes[[self.cell], None], line.order[[self.cell]]
        spring = 0.0
        match patch.condition:
            case Dirichlet(g):
                self.kind, value = "displacement", g
            case Wall():
                self.kind, value = "velocity", 0.0
            case End(slope=None, velocity=value):
                self.kind = "velocity"
            case End(slope=value):
                self.kind = "slope"
            case Neumann(g):
                self.kind, value = "force", g
            case Robin(alpha, g):
                self.kind, value, spring = "force", g, alpha
            case Open():
                self.kind, value = "open", 0.0
            case other:
                raise InputError(
                    f"{type(other).__name__} is no condition for the end of a string. Use a displacement, "
                    "Wall(), Open(), Neumann(force), Robin(spring, force), End(slope=) or End(velocity=)."
                )
        letters = "uxt" if self.kind == "velocity" else "xt"
        self.datum = Data(value, line.mesh, f"{self.kind} of the {self.name} end", letters)
        self.spring = number(spring, f"The spring constant at the {self.name} end", least=0)
        if "u" in self.datum.needs:
            self.kind = "mixed"

    def at(self, t: float, u: float = 0.0) -> float:
        """The datum at the time t, where the slope is u."""
        if self.datum.constant is not None:
            return self.datum.constant
        return float(self.datum.at(self._point, self._cells, t, np.array([u]))[0])


class NonlinearWave(Problem):
    """w_tt = stress(w_x)_x + source(x, t) on a 1D mesh, for any increasing function `stress`.

    Give the displacement `initial` or its slope `initial_slope`, and the velocity `initial_rate`. The
    fields of the result are "displacement" (which is `u`), "slope" and "velocity". An end takes

    - `Wall()`, the default: it stays where it is;
    - a value or `Dirichlet(g)`: w = g(t);
    - `Neumann(g)` or `Robin(alpha, g)`: n stress(w_x) + alpha w = g, with n = -1 on the left, else 1;
    - `End(slope=...)` or `End(velocity=...)`;
    - `Open()`: waves leave.
    """

    parsed: "ParsedString"

    def __init__(
        self,
        mesh: Any,
        stress: Any,
        initial: Any = None,
        initial_rate: Any = 0.0,
        boundary: Any = None,
        source: Any = 0.0,
        *,
        initial_slope: Any = None,
    ) -> None:
        super().__init__(mesh)
        self.stress, self.initial, self.initial_rate = stress, initial, initial_rate
        self.boundary, self.source, self.initial_slope = boundary, source, initial_slope
        self.parsed = self._parse()

    def _parse(self) -> "ParsedString":
        return ParsedString(self)


class ParsedString(Parsed):
    """The data of a `NonlinearWave`. Arrays run from left to right.

    `mass` per unit length puts forces and energies into the user's units. `derived` gives further
    fields of the result from the slope.
    """

    def __init__(
        self,
        problem: NonlinearWave,
        mass: float = 1.0,
        gravity: float = 0.0,
        derived: Callable[[Floats], dict[str, Floats]] = lambda slope: {},
    ) -> None:
        self.mass, self.gravity, self.derived, mesh = mass, gravity, derived, problem.mesh
        self.line = line = Line(mesh, type(problem).__name__)
        self.ends = [EndLaw(patch, line) for patch in line.ends(problem.boundary, Wall())]
        self.source = Data(problem.source, mesh, "source")
        self.velocity = Data(problem.initial_rate, mesh, "initial rate").on_cells()[line.order]
        self.slope, self.left = self._shape(problem)
        self.table = Stress.around(stress_law(problem.stress), self.slope.min(), self.slope.max())

    def functions(self) -> Iterator[Function]:
        for data in (self.source, *(end.datum for end in self.ends)):
            yield from data.functions()

    def acceleration(self, t: float) -> Floats:
        """Return the source per unit mass in each cell."""
        return self.source.on_cells(t)[self.line.order] / self.mass - self.gravity

    def _shape(self, problem: NonlinearWave) -> tuple[Floats, float]:
        """The initial slope of each cell and the displacement of the left end."""
        line = self.line
        held = [end for end in self.ends if end.kind == "displacement"]
        if problem.initial_slope is None:
            w = self._at_nodes(0.0 if problem.initial is None else problem.initial)
            u = np.diff(w) / line.widths
        elif problem.initial is None:
            u = Data(problem.initial_slope, line.mesh, "initial slope").on_cells()[line.order]
            w = np.append(0.0, np.cumsum(u * line.widths))
            w += held[0].at(0.0) - w[held[0].cell] if held else 0.0
        else:
            raise InputError("Give `initial` or `initial_slope`, not both: the one fixes the other.")
        for end in held:  # a gap of less than one cell's rise is put down to sampling, and shared out
            if abs(w[end.cell] - end.at(0.0)) > np.abs(u * line.widths).max() + 1e-12 * (
                1 + abs(w[end.cell])
            ):
                raise InputError(
                    f"The {end.name} end is held at w = {end.at(0.0):.6g}, but the initial data put it at "
                    f"{w[end.cell]:.6g}. Make them agree, or use ef.Wall() to hold the end where it is."
                )
        return u, float(w[0] + sum(end.at(0.0) - w[end.cell] for end in held) / max(len(held), 1))

    def _at_nodes(self, initial: Any) -> Floats:
        line = self.line
        data = Data(initial, line.mesh, "initial displacement", prefer_nodes=True)
        if data.cellwise is None:
            return data.at(line.nodes[:, None], np.append(line.order, line.order[-1]))
        w = data.cellwise[line.order]
        before = np.clip(np.arange(len(w) + 1) - 1, 0, len(w) - 2)
        return w[before] + (np.diff(w) / np.diff(line.centers))[before] * (line.nodes - line.centers[before])


class Cable(NonlinearWave):
    """An extensible cable that moves across its span (Le Roux 1979, VIII.1), with w upward:

        mass w_tt = (T w_x / r)_x - mass gravity + load,   T = EA (r - 1),   r = sqrt(stretch² + w_x²)

    where stretch = 1 + pretension / EA. `length` is the span, cut into `cells`, or a 1D mesh; `mass` and
    `load(x, t)` are per unit length. Forces at the ends and the reported energy are in the same units.
    The result has the further field "tension". Other arguments are those of `NonlinearWave`.
    """

    def __init__(
        self,
        length: Any,
        EA: float,
        mass: float,
        pretension: float = 0.0,
        gravity: float = 9.81,
        *,
        cells: int | None = None,
        initial: Any = None,
        initial_rate: Any = 0.0,
        initial_slope: Any = None,
        boundary: Any = None,
        load: Any = 0.0,
    ) -> None:
        self.EA, self.mass = number(EA, "EA", above=0), number(mass, "The mass per length", above=0)
        self.pretension = number(pretension, "The pretension", least=0)
        self.gravity, self.load = number(gravity, "gravity"), load
        if isinstance(length, numbers.Real):
            mesh = interval(400 if cells is None else cells, (0.0, number(length, "The length", above=0)))
        elif cells is None:
            mesh = length
        else:
            raise InputError(f"cells={cells!r} cuts up a length; a mesh has its cells already. Leave it out.")
        super().__init__(
            mesh, self._stress, initial, initial_rate, boundary, load, initial_slope=initial_slope
        )

    @property
    def length(self) -> float:
        """The span."""
        return self.parsed.line.length

    def _strain(self, u: Floats) -> Floats:
        """r - 1, free of cancellation for a slack cable."""
        taut = self.pretension / self.EA
        return (taut * (2 + taut) + u**2) / (np.hypot(1 + taut, u) + 1)

    def _stress(self, u: Floats) -> Floats:
        strain = self._strain(u)
        return self.EA / self.mass * u * strain / (1 + strain)

    def _parse(self) -> ParsedString:
        return ParsedString(self, self.mass, self.gravity, self._tension)

    def _tension(self, slope: Floats) -> dict[str, Floats]:
        return {"tension": self.EA * self._strain(slope)}

    def sag(self, x: Any) -> Floats:
        """The displacement at rest under gravity alone, between ends that are held at w = 0."""
        x, half = floats(x, "x"), self.length / 2
        if self.gravity == 0:
            return np.zeros_like(x)
        # At rest f(u) = gravity (x - middle), so gravity w is the Legendre transform of the stored energy.
        force = np.abs(self.gravity * np.append(x - self.parsed.line.nodes[0] - half, half))
        lo, hi = np.zeros_like(force), np.full_like(force, force.max() * self.mass / self.EA + 2)
        for _ in range(80):
            u = (lo + hi) / 2
            lo, hi = np.where(self._stress(u) < force, (u, hi), (lo, u))
        strains = self._strain(u) + self.pretension / self.EA
        dual = force * u - self.EA / self.mass * u**2 * strains / (2 * (strains + 2))
        return ((dual[:-1] - dual[-1]) / self.gravity).reshape(x.shape)
