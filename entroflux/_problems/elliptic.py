"""The linear equations of second order: Poisson, heat and waves."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, place
from .._core.functions import Function, finite, floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .conditions import FaceData, Influx, Neumann, Open, Patch, Robin, Wall, patches
from .data import Data, by_region
from .problem import Problem
from .velocity import Velocity


def by_cell(data: Data) -> bool:
    """Whether `data` is constant in each cell."""
    return data.nodal is None and not data.needs - {"t"} and all(map(by_cell, data.parts))


class Conductivity:
    """A positive scalar or a positive definite tensor.

    A tensor is a tuple of its diagonal or of its rows, whose entries are anything that `Data`
    takes; or an array (n_cells, dim, dim); or a function that returns such a tuple; or a dict of
    those by region. `constant` is set if it is one number, and `by_cell` if it is constant in each cell.
    """

    def __init__(self, value: Any, mesh: Mesh, allowed: str, what: str = "conductivity") -> None:
        self._dim, self._what = mesh.dim, what
        self._function: Function | None = None
        self._parts: list[Conductivity] = []
        self._entries: dict[tuple[int, ...], Data] = {}
        if isinstance(value, Mapping):
            self._part = by_region(value, mesh, what)
            self._parts = [Conductivity(v, mesh, allowed, what) for v in value.values()]
        elif callable(value) and not hasattr(value, "shape"):
            self._function = Function(value, what, mesh.dim, allowed)
        else:
            entries = self._split(value, (mesh.n_cells, len(mesh.points)))
            self._entries = {ij: Data(v, mesh, what, allowed) for ij, v in entries.items()}
        owners = [*self._parts, *self._entries.values(), *filter(None, [self._function])]
        self.needs: frozenset[str] = frozenset().union(*(owner.needs for owner in owners))  # type: ignore[attr-defined]
        self.constant = self._entries[()].constant if () in self._entries else None
        entries_by_cell = all(map(by_cell, self._entries.values())) and all(p.by_cell for p in self._parts)
        self.by_cell: bool = entries_by_cell and not self.needs - {"t"}

    def _split(self, value: Any, lengths: tuple[int, ...]) -> dict[tuple[int, ...], Any]:
        """The entries by (row, column); a scalar has the key (). Fields have one of `lengths`."""
        dim = self._dim
        if isinstance(value, np.ndarray):
            if value.ndim > 1 and len(value) in lengths and value.shape != (dim, dim):
                value = np.moveaxis(value, 0, -1)
            elif value.ndim == 1 and len(value) in lengths:
                return {(): value}
        if not (isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)):
            return {(): value}
        if len(value) != dim:
            if len(value) in lengths and not isinstance(value, tuple):
                return {(): value}
            raise InputError(
                f"The {self._what} has {len(value)} entries. Give {lengths[0]} scalar values, "
                f"or a tensor as a tuple of its {dim} diagonal entries or of its {dim} rows."
            )
        if all((isinstance(row, tuple | list) or np.ndim(row) > 0) and len(row) == dim for row in value):
            return {(i, j): value[i][j] for i in range(dim) for j in range(dim)}
        return {(i, i): value[i] for i in range(dim)}

    def at(self, points: Floats, cells: Indices, t: float = 0.0) -> Floats:
        """Values (n,) of a scalar or (n, dim, dim) of a tensor, at `points` that lie in `cells`."""
        k = self._values(points, cells, t)
        if k.ndim == 1:
            least = k
        else:  # Sylvester's criterion, on the symmetric part
            even = (k + k.transpose(0, 2, 1)) / 2
            least = np.min([np.linalg.det(even[:, :m, :m]) for m in range(1, self._dim + 1)], axis=0)
        if least.size and least.min() <= 0:
            bad = int(np.argmin(least))
            raise InputError(
                f"The {self._what} is {k[bad].tolist()} at {place(points[bad])}. It must be positive"
                f"{' definite' * (k.ndim > 1)} everywhere, or the problem has no unique solution."
            )
        return k

    def _values(self, points: Floats, cells: Indices, t: float) -> Floats:
        n, dim = len(points), self._dim
        if self._parts:
            masks = [self._part[cells] == m for m in range(len(self._parts))]
            found = [p._values(points[m], cells[m], t) for p, m in zip(self._parts, masks, strict=True)]
            k = np.empty((n, dim, dim) if any(f.ndim > 1 for f in found) else n)
            for mask, f in zip(masks, found, strict=True):
                k[mask] = f if f.ndim == k.ndim else f[:, None, None] * np.eye(dim)
            return k
        if self._function is None:
            entries = {ij: data.at(points, cells, t) for ij, data in self._entries.items()}
        else:
            split = self._split(self._function(points, t), (n,))
            entries = {ij: finite(floats(v, self._what), points, self._what) for ij, v in split.items()}
        if () in entries:
            return entries[()]
        k = np.zeros((n, dim, dim))
        for (i, j), entry in entries.items():
            k[:, i, j] = entry
        return k


class Initial(Data):
    """Initial values. With degree 2 they may be the `u` of another solution, which is kept as `longer`."""

    def __init__(self, value: Any, mesh: Mesh, what: str, degree: int) -> None:
        self.longer: Floats | None = None
        nodes, length = (
            len(mesh.points),
            len(value) if isinstance(value, np.ndarray) and value.ndim == 1 else 0,
        )
        if degree == 2 and length > nodes and length != mesh.n_cells:
            self.longer = finite(value, np.zeros((length, 0)), what).copy()
            value = self.longer[:nodes]
        super().__init__(value, mesh, what, prefer_nodes=True)


class Side:
    """A patch with its data: u = g if `fixed`, else k du/dn + alpha u = g. Absent data are None."""

    def __init__(self, patch: Patch, mesh: Mesh) -> None:
        self.name, self.faces, condition = patch.name, patch.faces, patch.condition
        self.fixed = not isinstance(condition, Neumann | Influx | Robin | Wall | Open)
        g = getattr(condition, "g", 0)
        if inspect.isfunction(g) and "u" in inspect.signature(g).parameters:
            raise InputError(
                f"The condition on {self.name!r} depends on u, but this equation is linear. For an influx "
                "g - alpha u, use ef.Robin(alpha, g). For radiation to surroundings at T, take "
                "alpha = 4 emissivity sigma T**3 and g = alpha T, or solve again with alpha from the last u."
            )
        none = not self.fixed and isinstance(g, int | float) and g == 0
        self.g = None if none else FaceData(g, mesh, patch, prefer_nodes=True)
        self.alpha = FaceData(condition.alpha, mesh, patch) if isinstance(condition, Robin) else None


class SecondOrder(Problem):
    """What the three equations share: -div(k grad u) + velocity.grad u + reaction u = source.

    The arguments are kept under their own names. `_source` and `_reaction` are `Data`,
    `_conductivity` a `Conductivity`, `_patches` and `_sides` the boundary conditions.
    """

    def __init__(
        self,
        mesh: Any,
        source: Any,
        boundary: Any,
        conductivity: Any,
        reaction: Any,
        velocity: Any,
        degree: int,
        forms: Any,
    ) -> None:
        super().__init__(mesh)
        mesh = self.mesh
        if isinstance(degree, bool) or degree not in (1, 2):
            raise InputError(f"The degree must be 1 or 2, not {degree!r}.")
        self.source, self.boundary, self.conductivity = source, boundary, conductivity
        self.reaction, self.velocity, self.degree = reaction, velocity, int(degree)
        self.forms = tuple(forms) if isinstance(forms, tuple | list) else (forms,)
        self._source = Data(0 if source is None else source, mesh, "source", default=0.0)
        self._reaction = Data(reaction, mesh, "reaction", default=0.0)
        self._conductivity = Conductivity(conductivity, mesh, "xyzt")
        self._conductivity.at(mesh.cell_centers, np.arange(mesh.n_cells))
        self._velocity = None if velocity is None else Velocity(velocity, mesh)
        self._patches = patches(mesh, boundary, Neumann(0.0))
        self._sides = [Side(patch, mesh) for patch in self._patches]

    def _positive(self, value: Any, what: str, allowed: str) -> Data:
        data = Data(value, self.mesh, what, allowed)
        positive(data.on_cells(), self.mesh.cell_centers, what)
        return data


def positive(values: Floats, points: Floats, what: str) -> Floats:
    """`values` (n,) at `points` (n, dim), which must be positive."""
    if values.min() <= 0:
        bad = int(np.argmin(values))
        raise InputError(f"The {what} is {values[bad]:g} at {place(points[bad])}. It must be positive.")
    return values


class Poisson(SecondOrder):
    """-div(conductivity grad u) + velocity.grad u + reaction u = source.

    A boundary that is not named is insulated. `degree` is that of the finite elements, and `forms`
    are scikit-fem forms over the domain to add: bilinear ones to the left side, linear to the right.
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
        super().__init__(mesh, source, boundary, conductivity, reaction, velocity, degree, forms)
        self._freeze()


class Heat(SecondOrder):
    """capacity u_t - div(conductivity grad u) + velocity.grad u + reaction u = source.

    The other arguments are those of `Poisson`.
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
        super().__init__(mesh, source, boundary, conductivity, reaction, velocity, degree, forms)
        self.initial, self.capacity = initial, capacity
        self._initial = Initial(initial, self.mesh, "initial value", degree)
        self._capacity = self._positive(capacity, "capacity", "xyz")
        self._freeze()


class Wave(SecondOrder):
    """u_tt - div(speed² grad u) = source, from u = initial and u_t = initial_rate.

    In Neumann and Robin conditions, k is speed². The other arguments are those of `Poisson`.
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
        super().__init__(mesh, source, boundary, 1, 0, None, degree, forms)
        if any(isinstance(patch.condition, Open) for patch in self._patches):
            raise InputError(
                "A wave has no open boundary here: it would reflect. Use ef.Neumann(0) for a free end."
            )
        self.initial, self.initial_rate, self.speed = initial, initial_rate, speed
        self._initial = Initial(initial, self.mesh, "initial value", degree)
        self._initial_rate = Initial(initial_rate, self.mesh, "initial rate", degree)
        self._speed = self._positive(speed, "speed", "xyz")
        self._freeze()
