"""The shape of a datum at one point, and how the entries of a vector or matrix are read from a value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, InputError

Entries = dict[tuple[int, ...], Any]  # by index; a single scalar has the index ()


@dataclass(frozen=True)
class Shape:
    """A scalar (`dims` = ()), a vector (p,) or a matrix (p, p), with the short forms that it accepts."""

    dims: tuple[int, ...] = ()
    scalar: bool = True  # one scalar may stand for each entry of a vector, or for a matrix's diagonal
    diagonal: bool = False  # a matrix may be given by its diagonal
    advice: str = ""  # what to give instead of a value of the wrong shape

    def split(self, value: Any, lengths: tuple[int, ...], what: str) -> Entries:
        """Split `value` into scalar data. An array over cells, nodes or points has one of `lengths`."""
        if not self.dims:
            return {(): value}
        size, is_array = self.dims[0], isinstance(value, np.ndarray)
        if is_array and value.ndim > 1 and len(value) in lengths:
            # With as many cells as components, rows of a vector belong to cells, rows of a matrix do not.
            if value.shape != self.dims:
                value = np.moveaxis(value, 0, -1)
        elif self._is_scalar(value, lengths):
            if self.scalar or size == 1:
                return {(): value}
            value = [value]
        if len(value) == size:
            if len(self.dims) == 1:
                return {(i,): entry for i, entry in enumerate(value)}
            if all(is_sequence(row) and len(row) == size for row in value):
                return {(i, j): value[i][j] for i in range(size) for j in range(size)}
            if self.diagonal or size == 1:
                return {(i, i): entry for i, entry in enumerate(value)}
        nouns = ("component", "components") if len(self.dims) == 1 else ("entry", "entries")
        raise InputError(
            f"The {what} has {len(value)} {nouns[len(value) != 1]}, but must have the shape {self.dims}. "
            f"It is {value!r:.80}. {self.advice}"
        )

    def _is_scalar(self, value: Any, lengths: tuple[int, ...]) -> bool:
        """Tell whether `value` is one scalar datum, which may be a list of numbers by cell or node."""
        if not is_sequence(value):
            return True
        if len(value) not in lengths or isinstance(value, tuple) or is_sequence(value[0]):
            return False
        return len(value) != self.dims[0] or (self.diagonal and isinstance(value, np.ndarray))

    def join(self, entries: dict[tuple[int, ...], Floats]) -> Floats:
        """Assemble values (n, *dims) from entries (n,). An isotropic tensor stays (n,) if `diagonal`."""
        if () in entries:
            return entries[()] if self.diagonal or not self.dims else self.expand(entries[()])
        values = np.zeros((len(next(iter(entries.values()))), *self.dims))
        for index, entry in entries.items():
            np.moveaxis(values, 0, -1)[index] = entry
        return values

    def expand(self, values: Floats) -> Floats:
        """Turn scalars (n,) into vectors or multiples of the identity; leave full values as they are."""
        if values.ndim > 1 or not self.dims:
            return values
        return np.multiply.outer(values, np.eye(self.dims[0]) if len(self.dims) == 2 else np.ones(self.dims))


SCALAR = Shape()


def space_vector(dim: int) -> Shape:
    """Return the shape of a velocity."""
    return Shape((dim,), scalar=False, advice="Give a tuple with one entry for each direction of the mesh.")


def space_tensor(dim: int) -> Shape:
    """Return the shape of a conductivity, which may be a scalar, a diagonal or a full matrix."""
    advice = f"Give scalar values, or a tensor as a tuple of its {dim} diagonal entries or of its {dim} rows."
    return Shape((dim, dim), diagonal=True, advice=advice)


def system_shape(*dims: int) -> Shape:
    """Return the shape of a vector or matrix with one row for each unknown of a system."""
    return Shape(dims, advice=f"The system has {dims[0]} unknown{'s' * (dims[0] > 1)}.")


def is_sequence(value: Any) -> bool:
    """Tell whether `value` is a tuple, a list or an array with at least one axis."""
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
