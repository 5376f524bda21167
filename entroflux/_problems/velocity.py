"""Velocities, in any of the forms that users give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.functions import Function, components, finite, floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .data import Data, by_region


@dataclass(frozen=True, eq=False)
class FaceFlux:
    """A velocity v given by the integral of v.n over each face, with n = `mesh.face_normals`.

    `values` is an array with one entry for each face, or a function of t that returns one.
    """

    values: Any


@dataclass(frozen=True, eq=False)
class StreamFunction:
    """The plane velocity (d psi/dy, -d psi/dx), free of divergence to round-off.

    `psi` is a function of x, y and t, or an array with one entry for each node.
    """

    psi: Callable[..., Any] | Any


class Velocity:
    """A velocity field. `needs` holds the letters that it depends on; `constant` is it, or None.

    `by_faces` tells that it is known through `flow` alone; `by_cells` that it jumps between cells.
    """

    def __init__(self, value: Any, mesh: Mesh) -> None:
        self.mesh = mesh
        self.constant: tuple[float, ...] | None = None
        self.by_faces = isinstance(value, FaceFlux | StreamFunction)
        self.by_cells = False
        self.axes: list[Data] = []
        self._function: Function | None = None
        self._parts: list[Velocity] = []
        self._stream: Data | None = None
        self.needs: frozenset[str] = frozenset()
        if isinstance(value, StreamFunction):
            if mesh.dim != 2:
                raise InputError(f"A stream function needs a 2D mesh, but this one is {mesh.dim}D.")
            self._stream = Data(value.psi, mesh, "stream function", prefer_nodes=True)
            if self._stream.function is None and self._stream.nodal is None:
                raise InputError("A stream function is a function of x, y and t, or one value for each node.")
            self.needs = self._stream.needs
        elif isinstance(value, FaceFlux):
            if callable(value.values):
                self._function = Function(value.values, "face flux", mesh.dim, "t")
                self.needs = self._function.needs
            else:
                self._values = floats(value.values, "face flux").copy()
        elif isinstance(value, Mapping):
            self._part = by_region(value, mesh, "velocity")
            self._parts = [Velocity(part, mesh) for part in value.values()]
            self.needs = self.needs.union(*(part.needs for part in self._parts))
            self.by_cells = True
        elif callable(value) and not hasattr(value, "shape"):
            self._function = Function(value, "velocity", mesh.dim)
            self.needs = self._function.needs
        else:
            self.axes = [Data(part, mesh, "velocity") for part in self._split(value)]
            self.needs = self.needs.union(*(axis.needs for axis in self.axes))
            self.by_cells = any(axis.cellwise is not None or axis.parts for axis in self.axes)
            if all(axis.constant is not None for axis in self.axes):
                self.constant = tuple(axis.constant or 0.0 for axis in self.axes)
        if self.by_faces:
            self.flow(0.0)
        elif self.constant is None:
            self.at(mesh.cell_centers, np.arange(mesh.n_cells))

    def _split(self, value: Any) -> list[Any]:
        mesh = self.mesh
        if not isinstance(value, tuple) and not (isinstance(value, list) and len(value) == mesh.dim):
            value = floats(value, "velocity")
        if isinstance(value, np.ndarray) and value.ndim == 2:
            rows = value if len(value) in (mesh.n_cells, len(mesh.points)) else value.T
            # Mesh files pad vectors to three components.
            value = tuple(rows.T if rows[:, mesh.dim :].any() else rows.T[: mesh.dim])
        if isinstance(value, np.ndarray) and value.shape == (mesh.dim,):
            value = tuple(value)
        return components(value, mesh.dim, mesh.n_cells, "velocity")

    def at(self, points: Floats, cells: Indices, t: float = 0.0) -> Floats:
        """Values (n, dim) at `points` that lie in `cells`."""
        if self.by_faces:
            raise InputError(
                "This method needs the velocity at points, not as face fluxes or a stream function."
            )
        if self._function is not None:
            return self._function.vector(points, t)
        if self.axes:
            return np.stack([axis.at(points, cells, t) for axis in self.axes], axis=1)
        values = np.empty(points.shape)
        for k, part in enumerate(self._parts):
            here = self._part[cells] == k
            values[here] = part.at(points[here], cells[here], t)
        return values

    def flow(self, t: float) -> Floats:
        """The integral of v . n over every face, if `by_faces`."""
        mesh = self.mesh
        if self._stream is not None:
            function = self._stream.function
            psi = self._stream.nodal if function is None else function.scalar(mesh.points, t)
            assert psi is not None
            return psi[mesh._face_nodes[:, 1]] - psi[mesh._face_nodes[:, 0]]
        values = self._values if self._function is None else self._function(mesh.face_centers[:1], t)
        return finite(values, mesh.face_centers, "face flux")
