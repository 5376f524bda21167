"""One direction of a grid during one step, and the quantities at its faces."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.types import Floats


class Line:
    """The flux c u, with the interface of a `Curve`. c is a number, or has one entry a face."""

    extrema = ()

    def __init__(self, c: Any) -> None:
        self.c = c
        self.slopes = (float(np.min(c)), float(np.max(c)))
        self.speed = float(np.max(np.abs(c)))

    def value(self, u: Floats) -> Floats:
        return self.c * u

    def slope(self, u: Floats) -> Floats:
        return self.c + np.zeros_like(u)

    def godunov(self, left: Floats, right: Floats) -> Floats:
        return self.c * np.where(self.c >= 0, left, right)

    engquist_osher = godunov


def _no_data() -> Floats:
    return np.full((2, 1), np.nan)


@dataclass(frozen=True)
class Axis:
    """Direction `index` out of `dim`, with cells of width `h`, for a step of length `dt`.

    `curve` is the flux in this direction on the range of the states, and `function` the same
    without that restriction. `data`, `next_data` and `influx` have one row for each end: the values
    of the ghost cells before and after the step, and the flux that enters. A row has one layer, or
    one for each ghost cell from the end outwards. NaN stands for none. Results have this direction
    as their first axis.
    """

    curve: Any
    function: Callable[[Floats], Floats]
    h: float
    dt: float
    periodic: bool
    index: int = 0
    dim: int = 1
    depth: int = 2
    data: Floats = field(default_factory=_no_data)
    next_data: Floats = field(default_factory=_no_data)
    influx: Floats = field(default_factory=_no_data)

    @property
    def q(self) -> float:
        """dt/h."""
        return self.dt / self.h

    def pad(self, u: Floats, data: Floats | None = None) -> Floats:
        """`u` with `depth` ghost cells at each end, which hold the data or else copy the end cell."""
        u = np.swapaxes(u, 0, self.index)
        cells = np.arange(-self.depth, len(u) + self.depth)
        padded = u.take(cells, axis=0, mode="wrap" if self.periodic else "clip")
        if data is not None:
            for ghosts, datum in zip(
                (padded[self.depth - 1 :: -1], padded[-self.depth :]), data, strict=True
            ):
                np.copyto(ghosts, datum, where=~np.isnan(datum))
        return padded

    def inward_speeds(self, states: Floats) -> Floats:
        """f' at the low end and -f' at the high end, for `states` laid out like `data`."""
        c = np.asarray(getattr(self.curve, "c", 0))
        low, high = c[[0, -1], None] if c.ndim else self.curve.slope(states)
        return np.array([low, -high])

    def faces(self, u: Floats, after: bool = False) -> "Faces":
        """The faces of `u`, between the boundary data before the step or `after` it."""
        return Faces(self, self.pad(u, self.next_data if after else self.data))

    def close(self, flux: Floats) -> Floats:
        """`flux` on the n + 1 faces of the grid itself, with what is prescribed to enter."""
        flux = flux[self.depth - 1 : len(flux) - self.depth + 1].copy()
        for end, entering in ((flux[:1], self.influx[0]), (flux[-1:], -self.influx[1])):
            np.copyto(end, self.q * entering, where=~np.isnan(entering))
        return flux

    def difference(self, flux: Floats) -> Floats:
        """H(i + 1/2) - H(i - 1/2) for a closed flux, laid out like u."""
        return np.swapaxes(flux[1:] - flux[:-1], 0, self.index)


class Faces:
    """The states on both sides of each face of a padded row of cells.

        ... |  left  |  right  | ...        d = right - left,  df = f(right) - f(left)
          i-1/2    i+1/2     i+3/2

    A numerical flux H includes the factor q = dt/h, so that u'(i) = u(i) - H(i+1/2) + H(i-1/2).
    """

    def __init__(self, axis: Axis, padded: Floats) -> None:
        self.axis, self.curve, self.q = axis, axis.curve, axis.q
        self.left, self.right = padded[:-1], padded[1:]

    @cached_property
    def d(self) -> Floats:
        return self.right - self.left

    @cached_property
    def f_left(self) -> Floats:
        return self.curve.value(self.left)

    @cached_property
    def f_right(self) -> Floats:
        return self.curve.value(self.right)

    @cached_property
    def df(self) -> Floats:
        return self.f_right - self.f_left

    @cached_property
    def centred(self) -> Floats:
        """q (f(left) + f(right))/2."""
        return self.q * (self.f_left + self.f_right) / 2

    @cached_property
    def godunov(self) -> Floats:
        """q times the least f on [left, right], or the greatest on [right, left]."""
        return self.q * self.curve.godunov(self.left, self.right)

    @cached_property
    def nu(self) -> Floats:
        """The signed Courant number q df/d; q f' where round-off would swamp the quotient."""
        apart = np.abs(self.d) > 1e-8 * np.abs(self.left).max()
        chord = np.where(apart, self.df / np.where(apart, self.d, 1), self.curve.slope(self.left))
        return self.q * np.clip(chord, *self.curve.slopes)

    def upstream(self, values: Floats) -> Floats:
        """`values` at the next face against the flow."""
        return np.where(self.nu >= 0, shifted(values, -1), shifted(values, 1))


def shifted(values: Floats, by: int) -> Floats:
    """The entries `by` faces further right. Those that wrap round fall among the ghost cells."""
    return np.concatenate((values[by:], values[:by]))


def minmod(*values: Floats) -> Floats:
    """The argument of least modulus if all have the same sign, else 0."""
    least, greatest = values[0], values[0]
    for value in values[1:]:
        least, greatest = np.minimum(least, value), np.maximum(greatest, value)
    return np.maximum(least, 0) + np.minimum(greatest, 0)
