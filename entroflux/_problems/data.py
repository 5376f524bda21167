"""The data layer: every coefficient, source, initial and boundary value is read by `Data`."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core import Floats, Indices, InputError, finite, floats, format_point, is_function, unknown_name
from .._mesh.mesh import Mesh
from .mesh_functions import MeshFunction, Place
from .point_sources import PointSource, locate_source
from .series import as_series
from .shapes import SCALAR, Shape, is_sequence

_MAX_NUMBERS = 3  # plain numbers that a list of sources may consist of


def by_region(value: Mapping[Any, Any], mesh: Mesh, what: str, rest: bool = False) -> Indices:
    """Return, for each cell, the position of its region among the keys of `value`.

    The last region wins where they overlap. Cells outside the named regions are an error, unless
    `rest` is set: then they get the position len(value).
    """
    region = np.full(mesh.n_cells, len(value))
    for k, name in enumerate(value):
        if str(name) not in mesh.regions:
            raise unknown_name(f"region in the {what}:", name, mesh.regions)
        region[mesh.regions[str(name)]] = k
    if not rest and (missing := (region == len(value)).sum()):
        raise InputError(
            f"The {what} is given for the regions {list(value)}, which leave out "
            f"{missing} cells. The mesh has the regions {list(mesh.regions)}."
        )
    return region


class Point(NamedTuple):
    """A point source: its place, the cells that touch it, and its rate."""

    at: Floats
    cells: Indices
    rate: "Data"

    def density(self, points: Floats, cells: Indices, t: float, u: Floats | None) -> Floats:
        """Return the source per unit volume in `cells`, with an equal share for each of its own cells."""
        values = np.zeros((len(cells), *self.rate.shape.dims))
        if len(here := np.flatnonzero(np.isin(cells, self.cells))):
            rate = self.rate.at(points[here], cells[here], t, None if u is None else u[here])
            values[here] = (rate.T / (len(self.cells) * self.rate.mesh.cell_volumes[cells[here]])).T
        return values


class Data:
    """A user's datum of any shape, in any of its forms, to be evaluated anywhere on the mesh.

    Exactly one of these attributes holds the datum:

    - `constant`: a number;
    - `cellwise`, `nodal`, `facewise`: an array by cell, by node or by face of the mesh;
    - `function`: a function of some of u, x, y, z and t;
    - `point`: a source at a point;
    - `summands`: one `Data` for each member of a list of sources;
    - `parts`: one `Data` for each region of a dict;
    - `entries`: one scalar `Data` for each entry of a vector or matrix.

    Parameters
    ----------
    value : what the user gave.
    what : the datum's name in error messages.
    allowed : the letters that a function may take as arguments.
    shape : the shape of the datum at one point.
    default : the value in the regions that a dict leaves out; without it they are an error.
    positive : refuse values that are not positive, and matrices that are not positive definite.
    prefer_nodes : read an array by node where the mesh has as many nodes as cells.
    faces : for a boundary datum, the faces that an array may list the values of.
    named : refuse a function whose argument has no name.
    is_source : accept a `PointSource`, and a list whose members add up.
    """

    constant: float | None = None
    cellwise: Floats | None = None
    nodal: Floats | None = None
    facewise: Floats | None = None
    function: MeshFunction | None = None
    point: Point | None = None

    def __init__(
        self,
        value: Any,
        mesh: Mesh,
        what: str,
        allowed: str = "xyzt",
        *,
        shape: Shape = SCALAR,
        default: float | None = None,
        positive: bool = False,
        prefer_nodes: bool = False,
        faces: Indices | None = None,
        named: bool = False,
        is_source: bool = False,
    ) -> None:
        self.mesh, self.what, self.shape = mesh, what, shape
        self.is_source, self._positive = is_source, positive
        self.parts: list[Data] = []
        self.summands: list[Data] = []
        self.entries: dict[tuple[int, ...], Data] = {}
        lengths = mesh.n_cells, len(mesh.points)
        options: dict[str, Any] = {"prefer_nodes": prefer_nodes, "named": named, "is_source": is_source}
        parse: Callable[..., Data] = partial(Data, mesh=mesh, what=what, allowed=allowed, **options)
        value = as_series(value, lengths if faces is None else (*lengths, len(faces), len(mesh.face_areas)))
        if isinstance(value, Mapping):
            self._region = by_region(value, mesh, what, rest=default is not None)
            values = [*value.values()] if default is None else [*value.values(), default]
            self.parts = [parse(part, shape=shape) for part in values]
        elif is_function(value):
            places = _places(mesh, faces, prefer_nodes)
            self.function = MeshFunction(value, mesh, what, allowed, named, shape, places)
        elif isinstance(value, PointSource):
            if not is_source:
                raise InputError(f"A PointSource can be a source, but not the {what}.")
            letters = "".join(letter for letter in allowed if letter in "ut")
            rate = Data(value.rate, mesh, "rate of a point source", letters, shape=shape, named=True)
            self.point = Point(*locate_source(value, mesh), rate)
        elif is_source and _is_sum(value, shape, lengths):
            self.summands = [parse(term, shape=shape, default=default) for term in value or [0.0]]
        elif shape.dims:
            value = floats(value, what) if hasattr(value, "shape") else value
            self.entries = {index: parse(entry) for index, entry in shape.split(value, lengths, what).items()}
            self.constant = self.entries[()].constant if shape.diagonal and () in self.entries else None
        else:
            self._read_array(floats(value, what).copy(), prefer_nodes, faces)

    @property
    def needs(self) -> frozenset[str]:
        """Return the letters that the datum depends on. Arrays in a function count as x."""
        if self.function:
            return self.function.needs | {"x"} if self.function.place else self.function.needs
        if self.point:
            return self.point.rate.needs | {"x"}
        return frozenset().union(*(child.needs for child in self._children()))

    def _read_array(self, array: Floats, prefer_nodes: bool, faces: Indices | None) -> None:
        """Tell from its length whether `array` is by face, by node or by cell, and store it as that."""
        mesh = self.mesh
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim == 0:
            self.constant = float(finite(array, mesh.cell_centers[:1], self.what)[0])
        elif faces is not None and array.shape in (faces.shape, mesh.face_areas.shape):
            self.facewise = np.zeros(len(mesh.face_areas))
            self.facewise[faces if array.shape == faces.shape else slice(None)] = array
        elif array.shape == (len(mesh.points),) and (prefer_nodes or len(array) != mesh.n_cells):
            self.nodal = finite(array, mesh.points, self.what)
        elif array.shape == (mesh.n_cells,):
            self.cellwise = finite(array, mesh.cell_centers, self.what)
        else:
            raise InputError(
                f"The {self.what} has shape {array.shape}, but the mesh has "
                f"{mesh.n_cells} cells and {len(mesh.points)} nodes. Give one value for each."
            )

    def _children(self) -> list["Data"]:
        """Return the data that this datum is directly made of."""
        return [
            *self.parts,
            *self.summands,
            *self.entries.values(),
            *([self.point.rate] if self.point else []),
        ]

    def pieces(self) -> Iterator["Data"]:
        """Yield this datum, and all the data within it."""
        yield self
        for child in self._children():
            yield from child.pieces()

    def terms(self) -> list["Data"]:
        """Return the members of a sum, with inner sums spread out; or else the datum itself."""
        return [term for summand in self.summands for term in summand.terms()] or [self]

    def functions(self) -> Iterator[MeshFunction]:
        """Yield every function within this datum."""
        return (piece.function for piece in self.pieces() if piece.function)

    @property
    def is_zero(self) -> bool:
        """Tell whether the datum is the number 0."""
        return self.constant == 0

    @property
    def is_by_cell(self) -> bool:
        """Tell whether the datum is an array by cell, or a function that holds one."""
        place = self.function and self.function.place
        return self.cellwise is not None or bool(place and place.kind == "cell")

    @property
    def constant_in_cells(self) -> bool:
        """Tell whether the datum takes one value throughout each cell."""
        return self.needs <= {"t"} and all(piece.nodal is None for piece in self.pieces())

    def at(
        self,
        points: Floats,
        cells: Indices,
        t: float = 0.0,
        u: Floats | None = None,
        faces: Indices | None = None,
    ) -> Floats:
        """Return the values (n, *shape) at `points` (n, dim) that lie in `cells`, where the state is `u`."""
        values = self._evaluate(points, cells, t, u, faces)
        if self._positive and len(values):
            _require_positive(values, points, self.what)
        return values

    def on_cells(self, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Return the values at the centres of all cells."""
        return self.at(self.mesh.cell_centers, np.arange(self.mesh.n_cells), t, u)

    def on_faces(self, faces: Indices, t: float = 0.0, points: Floats | None = None) -> Floats:
        """Return the values at the centres of `faces`, or at `points` (n, dim), one on each face."""
        points = self.mesh.face_centers[faces] if points is None else points
        if self.facewise is not None:
            return finite(self.facewise[faces], points, self.what)
        return self.at(points, self.mesh.face_cells[faces, 0], t, faces=faces)

    def _evaluate(
        self, points: Floats, cells: Indices, t: float, u: Floats | None, faces: Indices | None
    ) -> Floats:
        """Return the values as `at` does, without checking their sign."""
        if self.function is not None:
            return self.function.at(points, cells, t, u, faces)
        if self.point is not None:
            return self.point.density(points, cells, t, u)
        if self.summands:
            first, *others = (term.at(points, cells, t, u) for term in self.summands)
            return sum(others, first)
        if self.cellwise is not None:
            return self.cellwise[cells]
        if self.nodal is not None:
            return self.mesh.internal.interpolate(self.nodal, points, cells)
        if self.constant is not None:
            return np.full(len(points), self.constant)
        if self.entries:
            return self.shape.join({index: data.at(points, cells, t) for index, data in self.entries.items()})
        found = [
            (here, part.at(points[here], cells[here], t, None if u is None else u[here]))
            for k, part in enumerate(self.parts)
            if (here := self._region[cells] == k).any()
        ]
        isotropic = self.shape.diagonal and all(part.ndim == 1 for _, part in found)
        values = np.empty((len(points), *(() if isotropic else self.shape.dims)))
        for here, part in found:
            values[here] = part if isotropic else self.shape.expand(part)
        return values


def _places(mesh: Mesh, faces: Indices | None, prefer_nodes: bool) -> list[Place]:
    """Return what an array in a function may run over, in the order in which a plain array is read."""
    places = [Place("cell", mesh.cell_centers), Place("node", mesh.points)][:: -1 if prefer_nodes else 1]
    if faces is None:
        return places
    return [Place("face", mesh.face_centers[faces], faces), Place("face", mesh.face_centers), *places]


def _is_sum(value: Any, shape: Shape, lengths: tuple[int, ...]) -> bool:
    """Tell whether `value` lists sources that add up, rather than values by cell, node or unknown."""
    if not isinstance(value, list | tuple):
        return False
    if shape.dims:
        return any(isinstance(term, PointSource) and is_sequence(term.rate) for term in value)
    if len(value) > _MAX_NUMBERS and len(value) not in lengths and all(map(np.isscalar, value)):
        return False  # values by cell of the wrong length, which must be refused
    return len(value) not in lengths or not all(map(np.isscalar, value))


def _require_positive(values: Floats, points: Floats, what: str) -> None:
    """Refuse scalars (n,) that are not positive, or matrices (n, p, p) that are not positive definite."""
    smallest = values
    if values.ndim > 1:  # Sylvester's criterion, on the symmetric part
        symmetric = (values + values.mT) / 2
        smallest = np.min([np.linalg.det(symmetric[:, :m, :m]) for m in range(1, len(values[0]) + 1)], axis=0)
    if smallest.min() <= 0:
        bad = int(np.argmin(smallest))
        seen = values[bad].tolist() if values.ndim > 1 else f"{values[bad]:.6g}"
        raise InputError(
            f"The {what} is {seen} at {format_point(points[bad])}. "
            f"It must be positive{' definite' * (values.ndim > 1)} everywhere."
        )
