"""Velocities: given at points like other data, or by their flow through the faces."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Function, Indices, InputError, finite, floats, is_function
from .._mesh.mesh import Mesh
from .data import Data
from .series import as_series
from .shapes import space_vector


@dataclass(frozen=True, eq=False)
class FaceFlux:
    """Give a velocity v by the integral of v.n over each face, with n = `mesh.face_normals`.

    Parameters
    ----------
    values : an array with one entry for each face, or a function of t that returns one.

    Examples
    --------
    >>> import entroflux as ef
    >>> mesh = ef.rectangle((10, 2))
    >>> flow = ef.FaceFlux(mesh.face_normals @ (2, 0) * mesh.face_areas)
    >>> round(ef.solve(ef.Transport(mesh, flow, 0, {"left": 1}), t_end=0.1).integral(), 6)
    0.2
    """

    values: Any


@dataclass(frozen=True, eq=False)
class StreamFunction:
    """Give the plane velocity (d psi/dy, -d psi/dx), which is free of divergence to round-off.

    Parameters
    ----------
    psi : a function of x, y and t, or an array with one entry for each node.

    Examples
    --------
    >>> import entroflux as ef
    >>> eddy = ef.StreamFunction(lambda x, y: x * (1 - x) * y * (1 - y))
    >>> sol = ef.solve(ef.Transport(ef.rectangle((8, 8)), eddy, 1), t_end=1)
    >>> float(abs(sol.u - 1).max()) < 1e-12
    True
    """

    psi: Callable[..., Any] | Any


class Velocity:
    """A velocity field in any of the forms that users give.

    Attributes
    ----------
    needs : the letters out of x, y, z, t that the velocity depends on.
    constant : the components, if all are numbers; else None.
    by_faces : whether the velocity is known only through `flow`.
    by_cells : whether the velocity jumps between cells.
    cellwise : whether the velocity holds an array by cell.
    axes : the components as scalar `Data`, if they were given one by one or as an array.
    flux_components : how many values a flux function returns beside this velocity.
    """

    flux_components = 1

    def __init__(self, value: Any, mesh: Mesh) -> None:
        self.mesh, self.by_faces = mesh, isinstance(value, FaceFlux | StreamFunction)
        self._data: Data | None = None  # the velocity at points, or the stream function
        self._flow: Function | Floats | None = None
        if isinstance(value, StreamFunction):
            if mesh.dim != 2:
                raise InputError(f"A stream function needs a 2D mesh, but this one is {mesh.dim}D.")
            self._data = Data(value.psi, mesh, "stream function", prefer_nodes=True)
            if self._data.function is None and self._data.nodal is None:
                raise InputError("A stream function is a function of x, y and t, or one value for each node.")
        elif not isinstance(value, FaceFlux):
            self._data = Data(_unpadded(value, mesh), mesh, "velocity", shape=space_vector(mesh.dim))
        elif callable(value.values):
            self._flow = Function(value.values, "face flux", mesh.dim, "t")
        else:
            self._flow = floats(value.values, "face flux").copy()
        owners = self._data, self._flow if isinstance(self._flow, Function) else None
        self.needs: frozenset[str] = frozenset().union(*(owner.needs for owner in owners if owner))
        self.axes = list(self._data.entries.values()) if self._data else []
        pieces = list(self._data.pieces()) if self._data and not self.by_faces else []
        self.cellwise = any(piece.is_by_cell for piece in pieces)
        self.by_cells = self.cellwise or any(piece.parts for piece in pieces)
        numbers = tuple(axis.constant for axis in self.axes if axis.constant is not None)
        self.constant = numbers if len(numbers) == mesh.dim else None
        if self.by_faces:  # evaluate once, so that bad data fail at once
            self.flow(0.0)
        elif self.constant is None:
            self.at(mesh.cell_centers, np.arange(mesh.n_cells))

    def functions(self) -> Iterator[Function]:
        """Yield the user's functions that give the velocity."""
        yield from self._data.functions() if self._data else ()
        if isinstance(self._flow, Function):
            yield self._flow

    def at(self, points: Floats, cells: Indices, t: float = 0.0) -> Floats:
        """Return the values (n, dim) at `points` that lie in `cells`."""
        if self.by_faces or self._data is None:
            raise InputError(
                "This method needs the velocity at points, not as face fluxes or a stream function."
            )
        return self._data.at(points, cells, t)

    def flow(self, t: float) -> Floats:
        """Return the integral of v.n over every face. The velocity must be `by_faces`."""
        mesh, stream = self.mesh, self._data
        if stream is None:
            values = self._flow(mesh.face_centers[:1], t) if isinstance(self._flow, Function) else self._flow
            return finite(values, mesh.face_centers, "face flux")
        psi = stream.nodal if stream.function is None else stream.function.scalar(mesh.points, t)
        assert psi is not None
        return psi[mesh.internal.face_nodes[:, 1]] - psi[mesh.internal.face_nodes[:, 0]]


def _unpadded(value: Any, mesh: Mesh) -> Any:
    """Split an array of vectors into components, without the zeros with which files pad them to three."""
    if isinstance(value, Mapping):
        return {name: _unpadded(part, mesh) for name, part in value.items()}
    if (
        is_function(value := as_series(value, (mesh.n_cells, len(mesh.points), mesh.dim)))
        or isinstance(value, tuple)
        or (isinstance(value, list) and len(value) == mesh.dim)
    ):
        return value
    array = floats(value, "velocity")
    if array.ndim != 2:
        return array
    columns = array.T if len(array) in (mesh.n_cells, len(mesh.points)) else array
    return tuple(columns if columns[mesh.dim :].any() else columns[: mesh.dim])
