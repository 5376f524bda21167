"""Fourier series for the Laplace, heat and wave equations (Gruais 2023, chapters 2 to 4)."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.types import Array, Floats
from ._arguments import Scalar, bounds, coordinates, profile
from ._pieces import Pieces

MOST_TERMS = 2**17
GONE = 37.0  # exp(-37) is below round-off


class _Series:
    """The sine series of a function on [a, b], or its cosine series without the `mean`."""

    def __init__(self, function: Scalar, a: float, b: float, what: str, cosines: bool = False) -> None:
        self._pieces, self._cosines = Pieces(function, a, b, what), cosines
        self._a, self._length = a, b - a
        self._coefficients = np.empty(0)
        self.integral = self._pieces.derivative(-1)
        self.mean = float(self.integral(np.array(b))) / self._length

    def sum(self, x: Floats, factor: Callable[[Floats, Array], Floats], terms: Any) -> Floats:
        """Σ b_n factor(k_n) sin(k_n (x - a)) at x (m,), with `terms` (m,) or more terms at each.

        `factor` takes wave numbers (n, 1) and the indices of the points in question.
        """
        total, terms, done = np.zeros(len(x)), np.broadcast_to(np.ceil(terms), x.shape), 0
        most = int(terms.max(initial=0))
        if most > len(self._coefficients):
            integrals = self._pieces.fourier(self._wave_numbers(0, most))
            self._coefficients = 2 / self._length * (integrals.real if self._cosines else integrals.imag)
        while done < most:
            here = np.flatnonzero(terms > done)
            end = min(most, done + max(1, min(done + 8, 2**20 // len(here))))
            k = self._wave_numbers(done, end)[:, None]
            modes = (np.cos if self._cosines else np.sin)(k * (x[here] - self._a))
            total[here] += self._coefficients[done:end] @ (factor(k, here) * modes)
            done = end
        return total

    def _wave_numbers(self, start: int, end: int) -> Floats:
        return np.arange(start + 1, end + 1, dtype=np.float64) * (np.pi / self._length)


def _count(terms: Any) -> int | None:
    if terms is None or (isinstance(terms, numbers.Integral) and 1 <= int(terms) <= MOST_TERMS):
        return None if terms is None else int(terms)
    raise InputError(f"terms must be a whole number from 1 to {MOST_TERMS}, or None for all, not {terms!r}.")


def _inside(x: Floats, a: float, b: float, name: str = "x") -> Floats:
    """x, flat, and moved onto an end if only round-off parts them."""
    slack = 1e-12 * max(b - a, -a, b)
    outside = (x < a - 1000 * slack) | (x > b + 1000 * slack)
    if outside.any():
        raise InputError(
            f"{name} = {x[outside][0]:g} is outside ({a:g}, {b:g}), where the series is defined. "
            "Give it the bounds of your mesh."
        )
    return np.select([x < a + slack, x > b - slack], [a, b], x).ravel()


def laplace_series(
    bottom: Any = 0.0,
    top: Any = 0.0,
    left: Any = 0.0,
    right: Any = 0.0,
    *,
    xs: tuple[float, float] = (0.0, 1.0),
    ys: tuple[float, float] = (0.0, 1.0),
    terms: int | None = None,
) -> Callable[..., Floats]:
    """The harmonic function u(x, y) on the rectangle xs × ys with the given values on its sides.

    Each side, a number or a function of x and y, adds Σ b_n sin(k s) sinh(k (H - d)) / sinh(k H),
    where s runs along it, d is the distance from it, H that of the far side, and k = n π / length.
    The sums run to round-off, or to `terms`. A corner takes the mean of its two sides.
    """
    box, count = (bounds(xs, "xs"), bounds(ys, "ys")), _count(terms)
    given = {"bottom": (bottom, 0, 0), "top": (top, 0, 1), "left": (left, 1, 0), "right": (right, 1, 1)}
    sides = [_Side(value, name, box, axis, end) for name, (value, axis, end) in given.items()]

    def solution(x: Any, y: Any) -> Floats:
        x, y = coordinates(x=x, y=y)
        point = np.array([_inside(x, *box[0]), _inside(y, *box[1], name="y")])
        u = np.sum([side.series(point, count) for side in sides], axis=0)
        if count is None:
            on = np.array([point[1 - side.axis] == side.level for side in sides])
            edge = on.any(axis=0)
            values = [side.values(point[side.axis, edge]) for side in sides]
            u[edge] = np.mean(values, axis=0, where=on[:, edge])
        return u.reshape(x.shape)[()]

    return solution


class _Side:
    """The side of a rectangle that runs along `axis`, at the given end of the other axis."""

    def __init__(
        self, value: Any, name: str, box: tuple[tuple[float, float], ...], axis: int, end: int
    ) -> None:
        what = f"value on the {name} side"
        self._data, self.axis, self.level = profile(value, what, 2), axis, box[1 - axis][end]
        self._length, self._depth = np.ptp(box[axis]), np.ptp(box[1 - axis])
        self._series = _Series(self.values, *box[axis], what)
        self._is_zero = not callable(value) and value == 0

    def values(self, s: Floats) -> Floats:
        return self._data(s, self.level) if self.axis == 0 else self._data(self.level, s)

    def series(self, point: Floats, count: int | None) -> Floats:
        d, depth = np.abs(point[1 - self.axis] - self.level), self._depth
        needed = np.minimum(GONE * self._length / (np.pi * np.where(d > 0, d, np.inf)), MOST_TERMS)

        def factor(k: Floats, here: Array) -> Floats:
            return np.exp(-k * d[here]) * np.expm1(-2 * k * (depth - d[here])) / np.expm1(-2 * k * depth)

        return self._series.sum(point[self.axis], factor, 0 if self._is_zero else count or needed)


def heat_series(
    initial: Any,
    interval: tuple[float, float] = (0.0, 1.0),
    *,
    diffusion: float = 1.0,
    ends: tuple[float, float] | str = (0.0, 0.0),
    terms: int | None = None,
) -> Callable[..., Floats]:
    """The solution u(x, t) of u_t = diffusion u_xx, whose `ends` are held at two values or "insulated".

    u = steady state + Σ b_n exp(-diffusion k² t) sin(k (x - a)), with k = n π / (b - a), and cosines
    if insulated. The sum runs to round-off, or to `terms`.
    """
    (a, b), start, count = bounds(interval), profile(initial, "initial data"), _count(terms)
    rate = number(diffusion, "diffusion", above=0)
    insulated = isinstance(ends, str) and ends == "insulated"
    if not insulated and np.shape(ends) != (2,):
        raise InputError(f"ends must be two numbers or 'insulated', not {ends!r}.")
    held = [0.0, 0.0] if insulated else [number(end, "Each of the ends") for end in ends]
    series = _Series(lambda x: start(x) - np.interp(x, (a, b), held), a, b, "initial data", insulated)
    steady = [series.mean] * 2 if insulated else held
    earliest = GONE / rate * ((b - a) / (np.pi * MOST_TERMS)) ** 2

    def solution(x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        s, time = _inside(x, a, b), t.ravel()
        first = time.min(initial=np.inf, where=time > 0)
        if count is None and first < earliest:
            raise InputError(
                f"The series needs too many terms at t = {first:g}. Keep t above {earliest:.2g}."
            )
        needed = MOST_TERMS * np.sqrt(earliest / np.where(time > 0, time, np.inf))
        u = series.sum(s, lambda k, here: np.exp(-rate * k**2 * time[here]), count or needed)
        u += np.interp(s, (a, b), steady)
        return (u if count else np.where(time > 0, u, start(s))).reshape(x.shape)[()]

    return solution


def wave_series(
    initial: Any,
    initial_rate: Any = 0.0,
    interval: tuple[float, float] = (0.0, 1.0),
    *,
    speed: float = 1.0,
    terms: int | None = None,
) -> Callable[..., Floats]:
    """The solution u(x, t) of u_tt = speed² u_xx with both ends held at zero.

    u = Σ (a_n cos(w t) + b_n sin(w t)/w) sin(k (x - a)), with k = n π / (b - a) and w = speed k.
    Unless `terms` cuts it short, it is summed in closed form, as d'Alembert's solution for the
    data reflected oddly at the ends.
    """
    (a, b), c, count = bounds(interval), number(speed, "speed", above=0), _count(terms)
    start = profile(initial, "initial data")
    shape = _Series(start, a, b, "initial data")
    rate = _Series(profile(initial_rate, "initial rate"), a, b, "initial rate")

    def travelling(y: Floats, sign: int) -> Floats:
        offset = (y - a + (b - a)) % (2 * (b - a)) - (b - a)
        mirror = np.minimum(a + np.abs(offset), b)
        return np.sign(offset) * start(mirror) + sign * rate.integral(mirror) / c

    def solution(x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        s, path = _inside(x, a, b), c * t.ravel()
        if count is None:
            u = np.where((s == a) | (s == b), 0.0, (travelling(s + path, 1) + travelling(s - path, -1)) / 2)
        else:
            u = shape.sum(s, lambda k, here: np.cos(k * path[here]), count)
            u += rate.sum(s, lambda k, here: np.sin(k * path[here]) / (c * k), count)
        return u.reshape(x.shape)[()]

    return solution
