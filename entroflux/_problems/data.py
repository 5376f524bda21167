"""The data layer: every coefficient, source, initial and boundary value is read by `Data`."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._core import (
    Floats,
    Function,
    Indices,
    InputError,
    finite,
    floats,
    format_point,
    is_function,
    unknown_name,
)
from .._mesh.mesh import Mesh
from .shapes import SCALAR, Entries, Shape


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


class Data:
    """A user's datum of any shape, in any of its forms, to be evaluated anywhere on the mesh.

    Exactly one of these attributes holds the datum:

    - `constant`: a number;
    - `cellwise`, `nodal`, `facewise`: an array by cell, by node or by face of the mesh;
    - `function`: a function of some of u, x, y, z and t;
    - `parts`: one `Data` for each region of a dict;
    - `entries`: one scalar `Data` for each entry of a vector or matrix.

    `needs` is the set of the letters u, x, y, z, t that the datum depends on.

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
    """

    constant: float | None = None
    cellwise: Floats | None = None
    nodal: Floats | None = None
    facewise: Floats | None = None
    function: Function | None = None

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
    ) -> None:
        self.mesh, self.what, self.shape, self._positive = mesh, what, shape, positive
        self.parts: list[Data] = []
        self.entries: dict[tuple[int, ...], Data] = {}
        parse = partial(Data, mesh=mesh, what=what, allowed=allowed, prefer_nodes=prefer_nodes, named=named)
        if isinstance(value, Mapping):
            self._region = by_region(value, mesh, what, rest=default is not None)
            values = [*value.values()] if default is None else [*value.values(), default]
            self.parts = [parse(part, shape=shape) for part in values]
        elif is_function(value):
            self.function = Function(value, what, mesh.dim, allowed, named=named)
        elif shape.dims:
            value = floats(value, what) if hasattr(value, "shape") else value
            entries = shape.split(value, (mesh.n_cells, len(mesh.points)), what)
            self.entries = {index: parse(entry) for index, entry in entries.items()}
            self.constant = self.entries[()].constant if shape.diagonal and () in entries else None
        else:
            self._read_array(floats(value, what).copy(), prefer_nodes, faces)
        self.needs: frozenset[str] = frozenset().union(*(function.needs for function in self.functions()))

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

    def pieces(self) -> Iterator["Data"]:
        """Yield this datum, and all the parts and entries within it."""
        yield self
        for piece in (*self.parts, *self.entries.values()):
            yield from piece.pieces()

    def functions(self) -> Iterator[Function]:
        """Yield every function within this datum."""
        return (piece.function for piece in self.pieces() if piece.function)

    @property
    def is_zero(self) -> bool:
        """Tell whether the datum is the number 0."""
        return self.constant == 0

    @property
    def constant_in_cells(self) -> bool:
        """Tell whether the datum takes one value throughout each cell."""
        return self.needs <= {"t"} and all(piece.nodal is None for piece in self.pieces())

    def at(self, points: Floats, cells: Indices, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Return the values (n, *shape) at `points` (n, dim) that lie in `cells`, where the state is `u`."""
        values = self._evaluate(points, cells, t, u)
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
        return self.at(points, self.mesh.face_cells[faces, 0], t)

    def _evaluate(self, points: Floats, cells: Indices, t: float, u: Floats | None) -> Floats:
        """Return the values as `at` does, without checking their sign."""
        if self.function is not None:
            if self.shape.dims:
                return self._call_shaped(self.function, points, t)
            return self.function.scalar(points, t, u)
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

    def _call_shaped(self, function: Function, points: Floats, t: float) -> Floats:
        """Evaluate a function that returns a vector or a matrix, point by point if it takes no arrays."""
        n, shape = len(points), self.shape
        if n == shape.dims[0] > 1:  # the axis of the points could pass for an axis of the value
            return self._call_shaped(function, points[[*range(n), 0]], t)[:n]
        entries: Entries
        try:
            entries = shape.split(function.raw(points, t), (n,), self.what)
        except (TypeError, ValueError):
            rows = [shape.split(function.at_point(point, t), (1,), self.what) for point in points]
            if len({tuple(row) for row in rows}) > 1:  # a scalar at some points, a tensor at others
                return np.vstack([shape.expand(self._join(row, points[[k]])) for k, row in enumerate(rows)])
            entries = {index: [np.squeeze(row[index]) for row in rows] for index in rows[0]}
        return self._join(entries, points)

    def _join(self, entries: Entries, points: Floats) -> Floats:
        """Check what a function gave for each entry, and assemble the values."""
        return self.shape.join({index: finite(entry, points, self.what) for index, entry in entries.items()})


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
