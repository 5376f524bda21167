"""Strings, bars and cables: the nonlinear wave equation (Le Roux 1979, VII-VIII)."""

import contextlib
import enum
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import Floats, Function, InputError, floats, number
from .._flux.system.stress import StressTable, stress_law
from .._mesh.generators import interval
from .averaged import Averaged
from .boundary import Patch
from .conditions import Condition, Kind, Wall, general_form
from .data import Data
from .line import Line
from .problem import Parsed, Problem

_NARROW = 0.15  # of the range of w: a cell's mean this far from its chord shows a bump, and not a mere kink


@dataclass(frozen=True, eq=False, kw_only=True)
class End(Condition):
    """Prescribe the slope or the velocity at an end of a `NonlinearWave`. Give one of the two.

    Parameters
    ----------
    slope : w_x, as a number or a function of t.
    velocity : w_t, as a number or a function of t. It may also name u, the slope at the end, for a mixed
        condition such as a dashpot. It must then not fall with u on the left, nor rise with u on the right.

    Examples
    --------
    >>> import entroflux as ef
    >>> bar = ef.NonlinearWave(ef.interval(50), lambda u: u, boundary={"left": ef.End(velocity=0.2)})
    >>> round(ef.solve(bar, t_end=0.5).at(0.1, field="slope").item(), 3)
    -0.2
    """

    slope: Any = None
    velocity: Any = None

    def __post_init__(self) -> None:
        if (self.slope is None) == (self.velocity is None):
            raise InputError("An end takes one condition: write End(slope=...) or End(velocity=...).")


class EndKind(enum.Enum):
    """What is prescribed at an end of a string, whose normal n points outward."""

    DISPLACEMENT = "w = g(t)"
    VELOCITY = "w_t = g(t)"
    SLOPE = "w_x = g(t)"
    FORCE = "n stress(w_x) + spring w = g(t)"
    MIXED = "w_t = g(w_x, t)"
    OPEN = "nothing: no wave enters"


def _end_form(condition: Condition) -> tuple[EndKind, Any, Any]:
    """Return what `condition` means at an end of a string: the kind, the datum g and the spring constant."""
    with contextlib.suppress(InputError):  # a condition with no general form gets the message below
        match condition if isinstance(condition, End | Wall) else general_form(condition):
            case End(slope=None, velocity=g):
                return EndKind.VELOCITY, g, 0.0
            case End(slope=g):
                return EndKind.SLOPE, g, 0.0
            case Wall():
                return EndKind.VELOCITY, 0.0, 0.0
            case (Kind.VALUE, g, _):
                return EndKind.DISPLACEMENT, g, 0.0
            case (Kind.DIFFUSIVE_FLUX, g, alpha):
                return EndKind.FORCE, g, 0.0 if alpha is None else alpha
            case (Kind.OPEN, _, _):
                return EndKind.OPEN, 0.0, 0.0
    raise InputError(
        f"{type(condition).__name__} is no condition for the end of a string. Use a displacement, "
        "Wall(), Open(), Neumann(force), Robin(spring, force), End(slope=) or End(velocity=)."
    )


class EndCondition:
    """The parsed condition at one end of a string.

    Attributes
    ----------
    name, cell, normal : "left", 0 and -1, or "right", -1 and 1. `cell` indexes arrays by cell or by face.
    kind, datum, spring : what is prescribed, its g, and the spring constant of a force.
    mass : the string's mass per length, which turns forces into stresses.
    varies : whether the datum depends on t.
    holds_velocity : whether the end's motion is prescribed.
    is_passive : whether the end is fixed or open, so that it keeps the invariant region.
    """

    def __init__(self, patch: Patch, line: Line, mass: float) -> None:
        self.name, self.mass = patch.name, mass
        self.cell, self.normal = (0, -1) if patch.name == "left" else (-1, 1)
        self._where = line.nodes[[self.cell], None], line.order[[self.cell]]
        kind, g, spring = _end_form(patch.condition)
        letters = "uxt" if kind is EndKind.VELOCITY else "xt"
        self.datum = Data(g, line.mesh, f"{kind.name.lower()} of the {self.name} end", letters)
        self.spring = number(spring, f"The spring constant at the {self.name} end", least=0)
        self.kind = EndKind.MIXED if "u" in self.datum.needs else kind
        self.varies = "t" in self.datum.needs
        self.holds_velocity = self.kind in (EndKind.DISPLACEMENT, EndKind.VELOCITY)
        still = self.datum.constant is not None if kind is EndKind.DISPLACEMENT else self.datum.is_zero
        self.is_passive = kind is EndKind.OPEN or (self.holds_velocity and still)

    def at(self, t: float, u: float = 0.0) -> float:
        """Return the datum g at the time t, where the slope is u."""
        if self.datum.constant is not None:
            return self.datum.constant
        return float(self.datum.at(*self._where, t, np.array([u]))[0])


class NonlinearWave(Problem):
    """The nonlinear wave equation w_tt = stress(w_x)_x + source(x, t), also known as the p-system.

    The fields of the result are "displacement" (which is `u`), "slope" and "velocity".

    Parameters
    ----------
    mesh : one unbroken interval, which may be graded or periodic.
    stress : any increasing function of the slope w_x.
    initial : the displacement w at t = 0.
    initial_rate : the velocity w_t at t = 0.
    boundary : one condition for both ends, or a dict by name. An end takes

        - `Wall()`, the default: it stays where it is;
        - a value or `Dirichlet(g)`: w = g(t);
        - `Neumann(g)` or `Robin(alpha, g)`: n stress(w_x) + alpha w = g, with n = -1 on the left, else 1;
        - `End(slope=...)` or `End(velocity=...)`;
        - `Open()`: waves leave.
    source : the force per unit mass: a number, an array by cell, a function of x and t, a `PointSource`,
        or a list of these.
    initial_slope : the slope w_x at t = 0, in place of `initial`.

    Examples
    --------
    A plucked string with wave speed 1 is upside down after half a period.

    >>> import numpy as np
    >>> import entroflux as ef
    >>> string = ef.NonlinearWave(ef.interval(100), lambda u: u, lambda x: np.sin(np.pi * x))
    >>> round(ef.solve(string, t_end=1).at(0.5).item(), 2)
    -1.0
    """

    parsed: "ParsedNonlinearWave"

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

    def _parse(self) -> "ParsedNonlinearWave":
        """Check the arguments. A subclass adds its mass, gravity and further fields here."""
        return ParsedNonlinearWave(self, 1.0, 0.0, lambda slope: {})


class InitialState(NamedTuple):
    """The state of a string at t = 0, from left to right."""

    slope: Floats
    velocity: Floats
    left_displacement: float
    stress: StressTable  # round the slopes
    warnings: list[str]


class ParsedNonlinearWave(Parsed):
    """The checked data of a `NonlinearWave`. Arrays run from left to right.

    Attributes
    ----------
    line : the cells in order of x.
    law : the stress law.
    ends : the conditions at the left end and at the right one; none if the line is periodic.
    source, gravity : the load per unit length, and the downward acceleration.
    mass : the mass per unit length, which puts forces and energies into the user's units.
    extra_fields : a function from the slopes to further fields of the result, by name.
    """

    def __init__(
        self, problem: NonlinearWave, mass: float, gravity: float, extra_fields: Callable[[Floats], Any]
    ) -> None:
        self.mass, self.gravity, self.extra_fields = mass, gravity, extra_fields
        self.line = line = Line(problem.mesh, type(problem).__name__)
        self.ends = [EndCondition(patch, line, mass) for patch in line.ends(problem.boundary, Wall())]
        self.source = Data(problem.source, line.mesh, "source", is_source=True)
        self._rate = Data(problem.initial_rate, line.mesh, "initial rate")
        self._by_slope = problem.initial_slope is not None
        if not self._by_slope:
            initial = 0.0 if problem.initial is None else problem.initial
            self._shape = Data(initial, line.mesh, "initial displacement", prefer_nodes=True)
        elif problem.initial is None:
            self._shape = Data(problem.initial_slope, line.mesh, "initial slope")
        else:
            raise InputError("Give `initial` or `initial_slope`, not both: the one fixes the other.")
        self.law = stress_law(problem.stress)
        self.initial_state(means=True)  # refuses bad data at once

    def functions(self) -> Iterator[Function]:
        """Yield the functions in the source and in the data at the ends."""
        for data in (self.source, *(end.datum for end in self.ends)):
            yield from data.functions()

    def initial_state(self, means: bool) -> InitialState:
        """Evaluate the initial data and the law, with `means` over the cells that do not resolve the data."""
        line = self.line
        shape, rate = (Averaged(data) if means else None for data in (self._shape, self._rate))
        velocity = (rate.everywhere() if rate else self._rate.on_cells())[line.order]
        slope, left = self._initial_shape(shape)
        warnings = [*shape.warnings, *rate.warnings] if shape and rate else []
        stress = StressTable.around(self.law, slope.min(), slope.max())
        return InitialState(slope, velocity, left, stress, warnings)

    def _initial_shape(self, means: Averaged | None) -> tuple[Floats, float]:
        """Return the initial slope of each cell, and the displacement of the left end.

        Refuse data that miss a held end. A gap below one cell's rise is put down to sampling, and shared out.
        """
        line = self.line
        held = [end for end in self.ends if end.kind is EndKind.DISPLACEMENT]
        if self._by_slope:
            u = (means.everywhere() if means else self._shape.on_cells())[line.order]
            w = np.append(0.0, np.cumsum(u * line.widths))
            w += held[0].at(0.0) - w[held[0].cell] if held else 0.0
        else:
            w = self._with_bumps(self._at_nodes(), means) if means else self._at_nodes()
            u = np.diff(w) / line.widths
        gaps = [end.at(0.0) - w[end.cell] for end in held]
        for end, gap in zip(held, gaps, strict=True):
            if abs(gap) > np.abs(u * line.widths).max() + 1e-12 * (1 + abs(w[end.cell])):
                raise InputError(
                    f"The {end.name} end is held at w = {end.at(0.0):.6g}, but the initial data put it at "
                    f"{w[end.cell]:.6g}. Make them agree, or use ef.Wall() to hold the end where it is."
                )
        return u, float(w[0] + sum(gaps) / max(len(held), 1))

    def _with_bumps(self, w: Floats, means: Averaged) -> Floats:
        """Return `w` at the nodes, with the area of any bump between two nodes shared among them."""
        line = self.line
        if not (rules := means.rules()):
            return w
        in_cells = means.everywhere()[line.order]
        missed = np.isin(line.order, rules[0][1].members) * (in_cells - (w[1:] + w[:-1]) / 2)
        if np.abs(missed).max() <= _NARROW * np.ptp(np.append(w, in_cells)):
            return w
        areas = missed * line.widths
        areas[[0, -1]] *= 2  # the ends stay, so the end cells have one node to give to
        return w + np.pad((areas[1:] + areas[:-1]) / (line.widths[1:] + line.widths[:-1]), 1)

    def _at_nodes(self) -> Floats:
        """Return the initial displacement (n + 1,) at the nodes. Values by cell are interpolated linearly."""
        line, data = self.line, self._shape
        if not data.is_by_cell:
            return data.at(line.nodes[:, None], np.append(line.order, line.order[-1]))
        w = line.at_centers(data)
        before = np.clip(np.arange(len(w) + 1) - 1, 0, len(w) - 2)
        return w[before] + (np.diff(w) / np.diff(line.centers))[before] * (line.nodes - line.centers[before])


class Cable(NonlinearWave):
    """An extensible cable that moves across its span (Le Roux 1979, VIII.1), with w upward:

        mass w_tt = (T w_x / r)_x - mass gravity + load,   T = EA (r - 1),   r = sqrt(stretch² + w_x²)

    where stretch = 1 + pretension / EA. Forces at the ends and the reported energy are in the units of
    the arguments. The result has the further field "tension".

    Parameters
    ----------
    length : the span, or a 1D mesh.
    EA : the axial stiffness: Young's modulus times the area of the section.
    mass : the mass per unit length.
    pretension : the tension of the straight cable.
    gravity : the downward acceleration.
    cells : how many cells a span is cut into; 400 by default.
    initial, initial_rate, initial_slope, boundary : as for `NonlinearWave`.
    load : the upward force per unit length, in the forms of a `source`. A `PointSource` is a force.

    Examples
    --------
    The middle of a slack cable falls freely at first.

    >>> import entroflux as ef
    >>> cable = ef.Cable(length=100, EA=1e6, mass=2, gravity=10, cells=50)
    >>> round(ef.solve(cable, t_end=0.2).at(50).item(), 3)
    -0.2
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
        stress = self._stress
        super().__init__(mesh, stress, initial, initial_rate, boundary, load, initial_slope=initial_slope)

    @property
    def length(self) -> float:
        """Return the span."""
        return self.parsed.line.length

    def _strain(self, u: Floats) -> Floats:
        """Return r - 1 at the slopes u, in a form free of cancellation for a slack cable."""
        prestrain = self.pretension / self.EA
        return (prestrain * (2 + prestrain) + u**2) / (np.hypot(1 + prestrain, u) + 1)

    def _stress(self, u: Floats) -> Floats:
        """Return the vertical force T u / r over the mass per length."""
        strain = self._strain(u)
        return self.EA / self.mass * u * strain / (1 + strain)

    def _parse(self) -> ParsedNonlinearWave:
        """Check the arguments, with the cable's mass, gravity and tension."""
        return ParsedNonlinearWave(self, self.mass, self.gravity, self._tension)

    def _tension(self, slope: Floats) -> dict[str, Floats]:
        """Return the field "tension"."""
        return {"tension": self.EA * self._strain(slope)}

    def sag(self, x: Any) -> Floats:
        """Return the displacement at rest under gravity alone, between ends that are held at w = 0.

        Parameters
        ----------
        x : a position along the span, or an array of them.

        Examples
        --------
        >>> import entroflux as ef
        >>> ef.Cable(length=100, EA=1e6, mass=2).sag([25, 50]).round(1).tolist()
        [-2.8, -4.7]
        """
        x, half = floats(x, "x"), self.length / 2
        if self.gravity == 0:
            return np.zeros_like(x)
        # At rest f(u) = gravity (x - middle), so gravity w is the Legendre transform of the stored energy.
        force = np.abs(self.gravity * np.append(x - self.parsed.line.nodes[0] - half, half))
        lo, hi = np.zeros_like(force), np.full_like(force, force.max() * self.mass / self.EA + 2)
        for _ in range(80):  # bisect for the slope u that carries each force
            u = (lo + hi) / 2
            lo, hi = np.where(self._stress(u) < force, (u, hi), (lo, u))
        strains = self._strain(u) + self.pretension / self.EA
        legendre = force * u - self.EA / self.mass * u**2 * strains / (2 * (strains + 2))
        return ((legendre[:-1] - legendre[-1]) / self.gravity).reshape(x.shape)
