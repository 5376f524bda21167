"""Discrete spaces: where the values of a solution live, and how to evaluate them at a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._core import Floats, Indices, InputError, floats, format_point
from .._mesh.mesh import Mesh

Blocks = list[tuple[str, Indices]]


class Space(ABC):
    """Values at `points` (n, dim) of `mesh`. Their integral is their sum with `weights` (n,)."""

    mesh: Mesh
    points: Floats
    weights: Floats
    on_cells: bool

    def geometry(self) -> tuple[Floats, Blocks]:
        """Return the nodes and cells to write and draw, with meshio's names and node order.

        A field has a value for each of these cells if `on_cells`, and else for each of these nodes.
        """
        return self.mesh.points, list(self.mesh.internal.blocks)

    @abstractmethod
    def sampler(self, points: Floats) -> Any:
        """Return a function or sparse matrix that takes values (n,) to those at `points` (m, dim)."""

    def locate(self, points: Floats) -> Indices:
        """Return the cell of each of `points`. Refuse a point outside the mesh."""
        cells = self.mesh.internal.locate(points)
        if (cells < 0).any():
            low, high = self.mesh.points.min(axis=0), self.mesh.points.max(axis=0)
            raise InputError(
                f"The point {format_point(points[np.argmin(cells)])} lies outside the mesh, which reaches "
                f"from {format_point(low)} to {format_point(high)}. Give points inside it or on its boundary."
            )
        return cells


class CellSpace(Space):
    """One value for each cell, constant over it."""

    on_cells = True

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.points, self.weights = mesh, mesh.cell_centers, mesh.cell_volumes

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
        """Return the weights of the trapezoidal rule: each cell's volume, shared equally among its nodes."""
        nodes = self.mesh.internal.cell_nodes
        counts = (nodes >= 0).sum(axis=1)
        shares = np.repeat(self.mesh.cell_volumes / counts, counts)
        return np.bincount(nodes[nodes >= 0], shares, len(self.points)).astype(float)

    def sampler(self, points: Floats) -> Any:
        cells = self.locate(points)
        return lambda values: self.mesh.internal.interpolate(values, points, cells)


def space_of_field(space: Space, values: Floats) -> Space:
    """Return the space of a field of a run on `space`. One derived from nodal values may be by cell."""
    return space if len(values) == len(space.points) else CellSpace(space.mesh)


def as_points(points: Any, dim: int, what: str = "points") -> Floats:
    """Return a user's points as an array (n, dim). One point will do, and in 1D so will a list of x."""
    array = floats(points, what)
    if array.ndim < 2 and (dim == 1 or array.size in (0, dim)):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"The {what} have shape {array.shape}, but (n, {dim}) is needed: one row a point.")
    if not (is_finite := np.isfinite(array).all(axis=1)).all():
        raise InputError(f"The {what} must be finite, not {format_point(array[~is_finite][0])}.")
    return np.array(array, order="C")


def sampling(space: Space, points: Floats) -> Callable[[Floats], Floats]:
    """Return the function that evaluates a field at `points`.

    The field is a scalar or a vector, of `space` or by cell.
    """
    if not len(points):
        return lambda values: values[:0]
    sampler = space.sampler(points)
    scalar = sampler if callable(sampler) else sampler.dot
    cells = cache(lambda: space.locate(points))

    def sample(values: Floats) -> Floats:
        if len(values) != len(space.points):
            return values[cells()]
        return scalar(values) if values.ndim == 1 else np.stack([scalar(v) for v in values.T], axis=1)

    return sample
