"""The linear equations of second order: Poisson, heat and waves."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import Floats, Function, InputError, finite
from .._mesh.mesh import Mesh
from .boundary import ParsedPatch, Patch, patches
from .conditions import Kind, Neumann, general_form
from .data import Data
from .problem import Parsed, Problem
from .shapes import space_tensor
from .velocity import Velocity


class Initial(Data):
    """Initial values. At degree 2 they may be the `u` of another solution, which is kept in `quadratic`."""

    def __init__(self, value: Any, mesh: Mesh, what: str, degree: int) -> None:
        self.quadratic: Floats | None = None
        length = len(value) if isinstance(value, np.ndarray) and value.ndim == 1 else 0
        # Quadratic elements have more values than the mesh has nodes, and those at the nodes come first.
        if degree == 2 and length > len(mesh.points) and length != mesh.n_cells:
            self.quadratic = finite(value, np.zeros((length, 0)), what).copy()
            value = self.quadratic[: len(mesh.points)]
        super().__init__(value, mesh, what, prefer_nodes=True)


class ParsedSecondOrder(Parsed):
    """The data of -div(conductivity grad u) + velocity . grad u + reaction u = source.

    `Heat` adds `initial` and `capacity`. `Wave` adds `initial`, `initial_rate` and `speed`.
    """

    initial: Initial
    initial_rate: Initial
    capacity: Data
    speed: Data

    def __init__(
        self, mesh: Mesh, source: Any, boundary: Any, conductivity: Any, reaction: Any, velocity: Any
    ) -> None:
        self.source = Data(0 if source is None else source, mesh, "source", default=0.0, is_source=True)
        self.reaction = Data(reaction, mesh, "reaction", default=0.0)
        self.conductivity = _positive(conductivity, mesh, "conductivity", shape=space_tensor(mesh.dim))
        self.velocity = None if velocity is None else Velocity(velocity, mesh)
        self.patches = [_linear_patch(patch, mesh) for patch in patches(mesh, boundary, Neumann(0.0))]

    def functions(self) -> Iterator[Function]:
        for data in (self.source, self.reaction, self.conductivity, self.velocity):
            yield from data.functions() if data else ()


def _positive(value: Any, mesh: Mesh, what: str, allowed: str = "xyzt", **options: Any) -> Data:
    """Parse a datum that must be positive, and check it at once in every cell."""
    data = Data(value, mesh, what, allowed, positive=True, **options)
    data.on_cells()
    return data


def _linear_patch(patch: Patch, mesh: Mesh) -> ParsedPatch:
    """Parse the data of a boundary condition, which must not depend on u."""
    g = general_form(patch.condition).g
    if inspect.isfunction(g) and "u" in inspect.signature(g).parameters:
        raise InputError(
            f"The condition on {patch.name!r} depends on u, but this equation is linear. For an influx "
            "g - alpha u, use ef.Robin(alpha, g). For radiation to surroundings at T, take "
            "alpha = 4 emissivity sigma T**3 and g = alpha T, or solve again with alpha from the last u."
        )
    parsed = ParsedPatch(patch, mesh, prefer_nodes=True)
    if parsed.g and parsed.g.facewise is not None:
        parsed.g.on_faces(patch.faces)  # refuses values that are not finite
    return parsed


class SecondOrder(Problem):
    """What `Poisson`, `Heat` and `Wave` share."""

    parsed: ParsedSecondOrder

    def _parse(
        self,
        source: Any,
        boundary: Any,
        conductivity: Any,
        reaction: Any,
        velocity: Any,
        degree: int,
        forms: Any,
    ) -> ParsedSecondOrder:
        """Keep the shared arguments under their own names, and parse them."""
        if isinstance(degree, bool) or degree not in (1, 2):
            raise InputError(f"The degree must be 1 or 2, not {degree!r}.")
        self.source, self.boundary, self.conductivity = source, boundary, conductivity
        self.reaction, self.velocity, self.degree = reaction, velocity, int(degree)
        self.forms = tuple(forms) if isinstance(forms, tuple | list) else (forms,)
        return ParsedSecondOrder(self.mesh, source, boundary, conductivity, reaction, velocity)


class Poisson(SecondOrder):
    """State the steady problem -div(conductivity grad u) + velocity . grad u + reaction u = source.

    Parameters
    ----------
    mesh
        An entroflux, FiPy, scikit-fem or meshio mesh.
    source, reaction
        Scalar data: numbers, arrays by cell or node, dicts by region, or functions of x, y, z.
    boundary
        One condition, or a dict of them by name. Faces that it leaves out are insulated.
    conductivity
        A positive scalar, or a positive definite tensor: a tuple of its diagonal or of its rows, an
        array (n_cells, dim, dim), a function that returns such a tuple, or a dict of these by region.
    velocity
        A tuple of data, an array (n, dim), or a function of x, y, z.
    degree
        The degree of the finite elements, 1 or 2.
    forms
        Further scikit-fem forms over the domain: bilinear ones go on the left, linear on the right.

    Examples
    --------
    >>> import entroflux as ef
    >>> sol = ef.solve(ef.Poisson(ef.interval(10), source=8, boundary=0))
    >>> round(float(sol.u.max()), 6)
    1.0
    """

    def __init__(
        self,
        mesh: Any,
        source: Any = 0,
        boundary: Any = None,
        conductivity: Any = 1,
        reaction: Any = 0,
        velocity: Any = None,
        degree: int = 1,
        *,
        forms: Any = (),
    ) -> None:
        super().__init__(mesh)
        self.parsed = self._parse(source, boundary, conductivity, reaction, velocity, degree, forms)


class Heat(SecondOrder):
    """State capacity u_t - div(conductivity grad u) + velocity . grad u + reaction u = source.

    Parameters
    ----------
    initial
        The values at t = 0.
    capacity
        A positive factor that does not change in time, such as density times specific heat.
    mesh, source, boundary, conductivity, reaction, velocity, degree, forms
        As for `Poisson`. These data may depend on t.

    Examples
    --------
    >>> import entroflux as ef
    >>> block = ef.Heat(ef.rectangle((4, 4)), initial=20, capacity=2, source=6)
    >>> round(ef.solve(block, t_end=1).integral(), 6)
    23.0
    """

    def __init__(
        self,
        mesh: Any,
        initial: Any,
        capacity: Any = 1,
        source: Any = 0,
        boundary: Any = None,
        conductivity: Any = 1,
        reaction: Any = 0,
        velocity: Any = None,
        degree: int = 1,
        *,
        forms: Any = (),
    ) -> None:
        super().__init__(mesh)
        parsed = self._parse(source, boundary, conductivity, reaction, velocity, degree, forms)
        parsed.initial = Initial(initial, self.mesh, "initial value", degree)
        parsed.capacity = _positive(capacity, self.mesh, "capacity", "xyz")
        self.initial, self.capacity, self.parsed = initial, capacity, parsed


class Wave(SecondOrder):
    """State the wave equation u_tt - div(speed² grad u) = source.

    Parameters
    ----------
    initial, initial_rate
        The values of u and of u_t at t = 0.
    speed
        The positive wave speed, which may vary in space. In Neumann and Robin conditions, k is speed².
    mesh, source, boundary, degree, forms
        As for `Poisson`. The source and the boundary data may depend on t.

    Examples
    --------
    A string's lowest mode is upside down after half a period.

    >>> import numpy as np
    >>> import entroflux as ef
    >>> string = ef.Wave(ef.interval(100), lambda x: np.sin(np.pi * x), boundary=0)
    >>> round(float(ef.solve(string, t_end=1).u.min()), 3)
    -1.0
    """

    def __init__(
        self,
        mesh: Any,
        initial: Any,
        initial_rate: Any = 0,
        speed: Any = 1,
        source: Any = 0,
        boundary: Any = None,
        degree: int = 1,
        *,
        forms: Any = (),
    ) -> None:
        super().__init__(mesh)
        parsed = self._parse(source, boundary, 1, 0, None, degree, forms)
        if any(patch.kind is Kind.OPEN for patch in parsed.patches):
            raise InputError(
                "A wave has no open boundary here: it would reflect. Use ef.Neumann(0) for a free end."
            )
        parsed.initial = Initial(initial, self.mesh, "initial value", degree)
        parsed.initial_rate = Initial(initial_rate, self.mesh, "initial rate", degree)
        parsed.speed = _positive(speed, self.mesh, "speed", "xyz")
        self.initial, self.initial_rate, self.speed, self.parsed = initial, initial_rate, speed, parsed
