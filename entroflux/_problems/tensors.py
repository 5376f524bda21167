"""Vectors and matrices of any size that vary along a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.functions import Function, finite, floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .data import Data, by_region


class Tensor:
    """A datum of `shape` (p,) or (p, p): nested sequences of anything that `Data` takes, a function
    that returns such sequences of values, or a dict of these by region.

    A scalar stands for that value in every entry of a vector, and on the diagonal of a matrix.
    """

    def __init__(
        self, value: Any, mesh: Mesh, what: str, shape: tuple[int, ...], allowed: str = "xt"
    ) -> None:
        self._what, self._shape = what, shape
        self._function: Function | None = None
        self._regions: Indices | None = None
        self._parts: list[Any] = []
        if isinstance(value, Mapping):
            self._regions = by_region(value, mesh, what)
            self._parts = [Tensor(part, mesh, what, shape, allowed) for part in value.values()]
        elif callable(value) and not hasattr(value, "shape"):
            self._function = Function(value, f"the {what}", 1, allowed)
        else:
            self._parts = [Data(entry, mesh, what, allowed) for entry in self._entries(value, mesh.n_cells)]
        self.needs: frozenset[str] = frozenset().union(*(d.needs for d in self._parts or [self._function]))

    def at(self, x: Floats, cells: Indices, t: float = 0.0) -> Floats:
        """Values (n, *shape) at the positions `x` (n,) that lie in `cells` (n,)."""
        points = x[:, None]
        if self._regions is not None:
            values = np.empty((len(x), *self._shape))
            for k, part in enumerate(self._parts):
                if (here := self._regions[cells] == k).any():
                    values[here] = part.at(x[here], cells[here], t)
            return values
        if self._function is None:
            columns = [part.at(points, cells, t) for part in self._parts]
        else:
            columns = [finite(entry, points, self._what) for entry in self._call(self._function, x, t)]
        return np.stack(columns, axis=1).reshape(len(x), *self._shape)

    def _call(self, function: Function, x: Floats, t: float) -> list[Any]:
        """The entries at every x, point by point if the function cannot take them all at once."""
        if len(x) > max(self._shape):  # else the axis of x could pass for an axis of the tensor
            try:
                return self._entries(function.raw(x[:, None], t), len(x))
            except (TypeError, ValueError):
                pass
        rows = [self._entries(at_point(function, one, t), 1) for one in x]
        return list(floats([[np.squeeze(entry) for entry in row] for row in rows], self._what).T)

    def _entries(self, value: Any, n: int) -> list[Any]:
        """The entries row by row, each a scalar datum or n values."""
        shape = self._shape
        if isinstance(value, np.ndarray) and value.shape == (n, *shape) != (*shape, n):
            value = np.moveaxis(value, 0, -1)
        if not _is_sequence(value) or (len(value) == n != shape[0] and not _is_sequence(value[0])):
            where = np.eye(shape[0]).ravel() if len(shape) == 2 else np.ones(shape)
            return [value if one else 0.0 for one in where]
        entries = [value]
        for size in shape:
            if shape != (1, 1) or _is_sequence(entries[0]):
                if not all(_is_sequence(row) and len(row) == size for row in entries):
                    raise InputError(
                        f"The {self._what} must have the shape {shape}, for the system has {size} "
                        f"unknown{'s' * (size > 1)}, but it is {value!r:.80}."
                    )
                entries = [entry for row in entries for entry in row]
        return entries


def at_point(function: Function, x: float, t: float = 0.0) -> Any:
    """Whatever a function returns for one plain x."""
    try:
        return function._at_one(np.array([x], float), t, 0.0)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"The function for {function.what} failed at x = {x:.6g}: {error}") from error


def size_of(matrix: Any, mesh: Mesh) -> int:
    """The number of rows of a matrix in any form that `Tensor` takes."""
    if isinstance(matrix, Mapping) and matrix:
        return size_of(next(iter(matrix.values())), mesh)
    if callable(matrix) and not hasattr(matrix, "shape"):
        matrix = at_point(Function(matrix, "the matrix", 1, "x"), mesh.cell_centers[0, 0])
    if not _is_sequence(matrix) or not len(matrix):
        return 1
    return 1 if len(matrix) == mesh.n_cells and not _is_sequence(matrix[0]) else len(matrix)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
