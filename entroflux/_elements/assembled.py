"""The assembled terms of M u_t + A u = b, and what a solution leaves of them."""

from typing import Any, NamedTuple

import numpy as np

from .._core import Array, Floats
from .boundary import BoundaryTerms


class Operator(NamedTuple):
    """The `matrix` A, which is `conduction` plus Robin's term plus the terms of lower order."""

    matrix: Any
    conduction: Any
    boundary: BoundaryTerms
    sink: Floats  #: sink.u is what the lower terms take out of the domain, less what is convected out
    row_sums: Floats  #: A 1, free of round-off where it is zero
    absorption: Floats | None  #: 1 A, free of round-off; None if the velocity adds to it
    anchored: Array  #: marks the unknowns at which A acts on the value of u, not only on its differences
    piles_up: bool  #: the velocity runs into a wall or away from it, so constants do not solve A u = 0
    symmetric: bool
    may_be_indefinite: bool  #: there is a negative reaction or Robin coefficient, or a user's form
    stabilised: bool  #: convection dominates somewhere, so A includes upwinding

    def pin(self) -> int:
        """Return the unknown to hold if u's level is free: where u piles up, or is tied most strongly."""
        return int(np.argmin(self.row_sums) if self.piles_up else np.argmax(self.matrix.diagonal()))

    def apply(self, u: Floats) -> Floats:
        """Return A u, without losing the digits of small differences between large values."""
        return self.matrix @ (u - u[0]) + u[0] * self.row_sums

    def apply_to_differences(self, u: Floats) -> Floats:
        """Return A u from the differences between neighbours: slower, but as accurate as they are."""
        entries = self.matrix.tocoo()
        terms = entries.data * (u[entries.col] - u[entries.row])
        return np.bincount(entries.row, terms, len(u)) + self.row_sums * u


class Load(NamedTuple):
    """The `vector` b, the integral of the `source`, and the given `influx` through each exterior face."""

    vector: Floats
    source: float
    influx: Floats


class Balance(NamedTuple):
    """The `residual` b - A u, the `outflow` through each exterior face if u_t = 0, and the net `source`."""

    residual: Floats
    outflow: Floats
    source: float

    @property
    def gain(self) -> float:
        """Return the net source less the outflow. If u is nowhere fixed, that is the sum of the residual."""
        return self.source - float(self.outflow.sum())
