"""Where the values of a solution live."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.errors import InputError, format_point
from .._core.functions import floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh

Blocks = list[tuple[str, Indices]]


class Space(ABC):
    """Values at `points` (n, dim) of `mesh`, whose integral is their sum with `weights` (n,)."""

    mesh: Mesh
    points: Floats
    weights: Floats
    on_cells: bool

    @abstractmethod
    def geometry(self) -> tuple[Floats, Blocks]:
        """The nodes and cells to write and draw, with meshio's names and node order.

        There is a value for each of these cells if `on_cells`, and else for each of these nodes.
        """

    @abstractmethod
    def sampler(self, points: Floats) -> Any:
        """A function or sparse matrix from values (n,) to the values at `points` (m, dim)."""

    def locate(self, points: Floats) -> Indices:
        """The cell of each of `points`, all of which must lie in the mesh."""
        cells = self.mesh.internal.locate(points)
        if (cells < 0).any():
            low, high = self.mesh.points.min(axis=0), self.mesh.points.max(axis=0)
            raise InputError(
                f"The point {format_point(points[np.argmin(cells)])} lies outside the mesh, which reaches from "
                f"{format_point(low)} to {format_point(high)}. Give points inside it or on its boundary."
            )
        return cells


class CellSpace(Space):
    """One value for each cell, constant over it."""

    on_cells = True

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.points, self.weights = mesh, mesh.cell_centers, mesh.cell_volumes

    def geometry(self) -> tuple[Floats, Blocks]:
        return self.mesh.points, list(self.mesh.internal.blocks)

    def sampler(self, points: Floats) -> Any:
        cells = self.locate(points)
        return lambda values: values[cells]


class NodeSpace(Space):
    """One value for each node, interpolated over the cells."""

    on_cells = False

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.points = mesh, mesh.points

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """Each cell's volume, shared equally among its nodes: the trapezoidal rule."""
        nodes = self.mesh.internal.cell_nodes
        counts = (nodes >= 0).sum(axis=1)
        shares = np.repeat(self.mesh.cell_volumes / counts, counts)
        return np.bincount(nodes[nodes >= 0], shares, len(self.points)).astype(float)

    def geometry(self) -> tuple[Floats, Blocks]:
        return self.mesh.points, list(self.mesh.internal.blocks)

    def sampler(self, points: Floats) -> Any:
        cells = self.locate(points)
        return lambda values: self.mesh.internal.interpolate(values, points, cells)


def as_points(points: Any, dim: int, what: str = "points") -> Floats:
    """A user's points as an (n, dim) array. One point will do, and in 1D so will a list of x."""
    array = floats(points, what)
    if array.ndim < 2 and (dim == 1 or array.size in (0, dim)):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"The {what} have shape {array.shape}, but (n, {dim}) is needed: one row a point.")
    if not np.isfinite(array).all():
        raise InputError(
            f"The {what} must be finite, not {format_point(array[~np.isfinite(array).all(1)][0])}."
        )
    return np.array(array, order="C")


def sampling(space: Space, points: Floats) -> Callable[[Floats], Floats]:
    """The function from a scalar or vector field of `space`, or one by cell, to its values at `points`."""
    if not len(points):
        return lambda values: values[:0]
    sampler = space.sampler(points)
    scalar = sampler if callable(sampler) else sampler.dot
    by_cell = None

    def sample(values: Floats) -> Floats:
        nonlocal by_cell
        if len(values) != len(space.points):
            by_cell = space.locate(points) if by_cell is None else by_cell
            return values[by_cell]
        if values.ndim == 1:
            return scalar(values)
        return np.stack([scalar(column) for column in values.T], axis=1)

    return sample
