"""One direction of a grid during one step: its ghost cells, and the quantities at its faces.

    ... |  left  |  right  | ...        du = right - left,  df = f(right) - f(left)
      i-1/2    i+1/2     i+3/2

A numerical flux H includes the factor q = dt/h, so that u'(i) = u(i) - H(i+1/2) + H(i-1/2).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Floats

_LEAST_JUMP = 1e-8  # of the largest state; across a smaller jump, round-off swamps the quotient df/du


class LinearFlux:
    """The flux c u, with the interface of a `Curve`. c is a number, or has one entry for each face."""

    extrema = ()

    def __init__(self, c: Any) -> None:
        self.c = c
        self.slopes = (float(np.min(c)), float(np.max(c)))
        self.speed = float(np.max(np.abs(c)))

    def value(self, u: Floats) -> Floats:
        """Return f(u)."""
        return self.c * u

    def slope(self, u: Floats) -> Floats:
        """Return f'(u)."""
        return self.c + np.zeros_like(u)

    def godunov(self, left: Floats, right: Floats) -> Floats:
        """Return the upwind flux."""
        return self.c * np.where(self.c >= 0, left, right)

    engquist_osher = godunov


def no_data() -> Floats:
    """Return the boundary data of a direction that has none at either end."""
    return np.full((2, 1), np.nan)


@dataclass(frozen=True)
class Axis:
    """Direction `index` out of `dim`, with cells of width `h`, for a step of length `dt`.

    Arrays by face, and padded arrays, have this direction as their first axis.

    Attributes
    ----------
    curve : the flux in this direction, as a `Curve` on the range of the states or a `LinearFlux`.
    raw_flux : the same flux, for states outside that range too.
    n_ghost : the number of ghost cells at each end.
    ghosts, next_ghosts : the values of the ghost cells before and after the step, with the shape
        (2 ends, layers, other directions...). There is one layer, or one for each ghost cell from the
        end outwards. NaN stands for no datum.
    influx : the flux that is prescribed to enter, in the same form.
    """

    curve: Any
    raw_flux: Callable[[Floats], Floats]
    h: float
    dt: float
    periodic: bool
    index: int
    dim: int
    n_ghost: int
    ghosts: Floats = field(default_factory=no_data)
    next_ghosts: Floats = field(default_factory=no_data)
    influx: Floats = field(default_factory=no_data)

    @property
    def q(self) -> float:
        """The mesh ratio dt/h."""
        return self.dt / self.h

    def pad(self, u: Floats, ghosts: Floats | None = None) -> Floats:
        """Return `u` with ghost cells, which hold `ghosts` or else copy the end cell or wrap round."""
        u, n = np.swapaxes(u, 0, self.index), self.n_ghost
        padded = u.take(np.arange(-n, len(u) + n), axis=0, mode="wrap" if self.periodic else "clip")
        if ghosts is not None:
            for cells, values in zip((padded[n - 1 :: -1], padded[-n:]), ghosts, strict=True):
                np.copyto(cells, values, where=~np.isnan(values))
        return padded

    def inward_speeds(self, states: Floats) -> Floats:
        """Return f' at the low end and -f' at the high end, for `states` shaped like `ghosts`."""
        by_face = isinstance(self.curve, LinearFlux) and np.ndim(self.curve.c)
        low, high = self.curve.c[[0, -1], None] if by_face else self.curve.slope(states)
        return np.array([low, -high])

    def faces(self, u: Floats, after: bool = False) -> "Faces":
        """Return the faces of `u`, padded with the ghost cells from before the step or `after` it."""
        return Faces(self, self.pad(u, self.next_ghosts if after else self.ghosts))

    def trim(self, values: Floats) -> Floats:
        """Return `values` without the entries that lie wholly among the ghost cells."""
        return values[self.n_ghost - 1 : len(values) - self.n_ghost + 1]

    def grid_flux(self, flux: Floats) -> Floats:
        """Return `flux` on the n + 1 faces of the grid itself, with any prescribed influx at the ends."""
        flux = self.trim(flux).copy()
        for end, entering in ((flux[:1], self.influx[0]), (flux[-1:], -self.influx[1])):
            np.copyto(end, self.q * entering, where=~np.isnan(entering))
        return flux

    def difference(self, flux: Floats) -> Floats:
        """Return H(i + 1/2) - H(i - 1/2), shaped like u, for H on the n + 1 faces of the grid."""
        return np.swapaxes(flux[1:] - flux[:-1], 0, self.index)


class Faces:
    """The states `left` and `right` of each face of a padded row of cells, and what follows from them."""

    def __init__(self, axis: Axis, padded: Floats) -> None:
        self.axis, self.curve, self.q = axis, axis.curve, axis.q
        self.left, self.right = padded[:-1], padded[1:]

    @cached_property
    def du(self) -> Floats:
        """The jump right - left."""
        return self.right - self.left

    @cached_property
    def f_left(self) -> Floats:
        """The flux f(left)."""
        return self.curve.value(self.left)

    @cached_property
    def f_right(self) -> Floats:
        """The flux f(right)."""
        return self.curve.value(self.right)

    @cached_property
    def df(self) -> Floats:
        """The jump f(right) - f(left)."""
        return self.f_right - self.f_left

    @cached_property
    def centred(self) -> Floats:
        """The centred flux q (f(left) + f(right))/2."""
        return self.q * (self.f_left + self.f_right) / 2

    @cached_property
    def godunov(self) -> Floats:
        """Godunov's flux: q times the least f on [left, right], or the greatest on [right, left]."""
        return self.q * self.curve.godunov(self.left, self.right)

    @cached_property
    def nu(self) -> Floats:
        """The signed Courant number q df/du of the Roe speed, or q f' where the jump is too small."""
        apart = np.abs(self.du) > _LEAST_JUMP * np.abs(self.left).max()
        speed = np.where(apart, self.df / np.where(apart, self.du, 1), self.curve.slope(self.left))
        return self.q * np.clip(speed, *self.curve.slopes)

    def upwind(self, values: Floats) -> Floats:
        """Return, for each face, the entry of `values` at the next face on the upwind side."""
        return np.where(self.nu >= 0, shifted(values, -1), shifted(values, 1))


Flux = Callable[[Faces], Floats]  # a numerical flux H


def shifted(values: Floats, by: int) -> Floats:
    """Return the entries `by` places further right. Those that wrap round fall among the ghost cells."""
    return np.concatenate((values[by:], values[:by]))


def minmod(*values: Floats) -> Floats:
    """Return the argument of least modulus where all have the same sign, and 0 elsewhere."""
    least = greatest = values[0]
    for value in values[1:]:
        least, greatest = np.minimum(least, value), np.maximum(greatest, value)
    return np.maximum(least, 0) + np.minimum(greatest, 0)
