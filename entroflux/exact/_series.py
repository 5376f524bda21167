"""Fourier series for the Laplace, heat and wave equations (Gruais 2023, chapters 2 to 4)."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Array, Floats, InputError, number
from .._flux.scalar.state_range import Interval
from ._arguments import ArrayFunction, coordinates, data_function, interval_ends
from ._piecewise import PiecewisePolynomial

MAX_TERMS = 2**17  # bounds the work for points very near a side, or very early times
_DECAYED = 37.0  # exp(-37) is below round-off


class _Series:
    """The sine series of a function on [a, b], or its cosine series without the `mean`."""

    def __init__(self, function: ArrayFunction, a: float, b: float, what: str, cosines: bool = False) -> None:
        self._fit, self._cosines = PiecewisePolynomial(function, a, b, what), cosines
        self._a, self._length = a, b - a
        self._coefficients = np.empty(0)
        self.integral = self._fit.derivative(-1)
        self.mean = float(self.integral(np.array(b))) / self._length

    def sum(self, x: Floats, factor: Callable[[Floats, Array], Floats], terms: Any) -> Floats:
        """Return Σ b_n factor(k_n) sin(k_n (x - a)) at x (m,), with `terms` (m,) or more terms at each.

        `factor` takes wave numbers k_n = n π / (b - a), as (n, 1), and the indices of the points in question.
        """
        total = np.zeros(len(x))
        terms = np.broadcast_to(np.ceil(terms), x.shape)
        done = 0
        needed_terms = int(terms.max(initial=0))
        wave_numbers = np.arange(1, needed_terms + 1, dtype=np.float64) * (np.pi / self._length)
        if needed_terms > len(self._coefficients):
            integrals = self._fit.fourier(wave_numbers)
            self._coefficients = 2 / self._length * (integrals.real if self._cosines else integrals.imag)
        while done < needed_terms:
            active = np.flatnonzero(terms > done)
            # Blocks of terms double in length, up to a million values at a time.
            end = min(needed_terms, done + max(1, min(done + 8, 2**20 // len(active))))
            k = wave_numbers[done:end, None]
            modes = (np.cos if self._cosines else np.sin)(k * (x[active] - self._a))
            total[active] += self._coefficients[done:end] @ (factor(k, active) * modes)
            done = end
        return total


def _term_count(terms: Any) -> int | None:
    """Return the argument `terms` as a whole number or None, or refuse it."""
    if terms is None or (isinstance(terms, numbers.Integral) and 1 <= int(terms) <= MAX_TERMS):
        return None if terms is None else int(terms)
    raise InputError(f"terms must be a whole number from 1 to {MAX_TERMS}, or None for all, not {terms!r}.")


def _clamp(x: Floats, a: float, b: float, name: str = "x") -> Floats:
    """Return x flattened, with points within round-off of a or b moved there. Refuse points outside."""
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
    """Return the harmonic function u(x, y) on a rectangle with the given values on its sides.

    Each side adds Σ b_n sin(k s) sinh(k (H - d)) / sinh(k H). Here s runs along the side, d is the distance
    from it, H is that of the far side, and k = n π / length. A corner takes the mean of its two sides.

    Parameters
    ----------
    bottom, top, left, right : the boundary values, each a number or a function of x and y.
    xs, ys : the extent of the rectangle along each axis.
    terms : the number of terms to sum. By default the sum runs to round-off.

    Examples
    --------
    >>> import entroflux as ef
    >>> round(float(ef.exact.laplace_series(top=1)(0.5, 0.5)), 6)
    0.25
    """
    box = interval_ends(xs, "xs"), interval_ends(ys, "ys")
    count = _term_count(terms)
    given = {"bottom": (bottom, 0, 0), "top": (top, 0, 1), "left": (left, 1, 0), "right": (right, 1, 1)}
    sides = [_Side(value, name, box, axis, end) for name, (value, axis, end) in given.items()]

    def solution(x: Any, y: Any) -> Floats:
        """Return u(x, y)."""
        x, y = coordinates(x=x, y=y)
        point = np.array([_clamp(x, *box[0]), _clamp(y, *box[1], name="y")])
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

    def __init__(self, value: Any, name: str, box: tuple[Interval, Interval], axis: int, end: int) -> None:
        what = f"value on the {name} side"
        self._data = data_function(value, what, 2)
        self.axis, self.level = axis, box[1 - axis][end]
        self._length, self._depth = np.ptp(box[axis]), np.ptp(box[1 - axis])
        self._series = _Series(self.values, *box[axis], what)
        self._is_zero = not callable(value) and value == 0

    def values(self, s: Floats) -> Floats:
        """Return the boundary values at the positions s along the side."""
        return self._data(s, self.level) if self.axis == 0 else self._data(self.level, s)

    def series(self, point: Floats, count: int | None) -> Floats:
        """Return the harmonic function with these values here and 0 on the other sides, at `point` (2, m)."""
        d, depth = np.abs(point[1 - self.axis] - self.level), self._depth
        needed = np.minimum(_DECAYED * self._length / (np.pi * np.where(d > 0, d, np.inf)), MAX_TERMS)

        def factor(k: Floats, active: Array) -> Floats:
            """Return sinh(k (H - d)) / sinh(k H), in a form that cannot overflow."""
            return np.exp(-k * d[active]) * np.expm1(-2 * k * (depth - d[active])) / np.expm1(-2 * k * depth)

        return self._series.sum(point[self.axis], factor, 0 if self._is_zero else count or needed)


def heat_series(
    initial: Any,
    interval: tuple[float, float] = (0.0, 1.0),
    *,
    diffusion: float = 1.0,
    ends: tuple[float, float] | str = (0.0, 0.0),
    terms: int | None = None,
) -> Callable[..., Floats]:
    """Return the solution u(x, t) of u_t = diffusion u_xx on an interval.

    u = steady state + Σ b_n exp(-diffusion k² t) sin(k (x - a)), with k = n π / (b - a). Insulated ends
    take cosines in place of sines.

    Parameters
    ----------
    initial : the initial data, as a function of x or a number.
    interval : the ends (a, b).
    diffusion : the diffusion coefficient, which is positive.
    ends : the two values at which the ends are held, or "insulated".
    terms : the number of terms to sum. By default the sum runs to round-off.

    Examples
    --------
    >>> import entroflux as ef
    >>> round(float(ef.exact.heat_series(1.0)(0.5, t=0.1)), 4)
    0.4745
    """
    a, b = interval_ends(interval)
    initial_state = data_function(initial, "initial data")
    count = _term_count(terms)
    rate = number(diffusion, "diffusion", above=0)
    insulated = isinstance(ends, str) and ends == "insulated"
    if not insulated and np.shape(ends) != (2,):
        raise InputError(f"ends must be two numbers or 'insulated', not {ends!r}.")
    end_values = [0.0, 0.0] if insulated else [number(end, "Each of the ends") for end in ends]
    series = _Series(
        lambda x: initial_state(x) - np.interp(x, (a, b), end_values), a, b, "initial data", insulated
    )
    steady = [series.mean] * 2 if insulated else end_values
    earliest = _DECAYED / rate * ((b - a) / (np.pi * MAX_TERMS)) ** 2

    def solution(x: Any, t: Any = 0.0) -> Floats:
        """Return u(x, t)."""
        x, t = coordinates(x=x, t=t)
        s, time = _clamp(x, a, b), t.ravel()
        first = time.min(initial=np.inf, where=time > 0)
        if count is None and first < earliest:
            raise InputError(
                f"The series needs too many terms at t = {first:g}. Keep t above {earliest:.2g}."
            )
        needed = MAX_TERMS * np.sqrt(earliest / np.where(time > 0, time, np.inf))
        u = series.sum(s, lambda k, active: np.exp(-rate * k**2 * time[active]), count or needed)
        u += np.interp(s, (a, b), steady)
        return (u if count else np.where(time > 0, u, initial_state(s))).reshape(x.shape)[()]

    return solution


def wave_series(
    initial: Any,
    initial_rate: Any = 0.0,
    interval: tuple[float, float] = (0.0, 1.0),
    *,
    speed: float = 1.0,
    terms: int | None = None,
) -> Callable[..., Floats]:
    """Return the solution u(x, t) of u_tt = speed² u_xx with both ends held at zero.

    u = Σ (a_n cos(w t) + b_n sin(w t)/w) sin(k (x - a)), with k = n π / (b - a) and w = speed k.

    Parameters
    ----------
    initial, initial_rate : u and u_t at t = 0, each a function of x or a number.
    interval : the ends (a, b).
    speed : the wave speed, which is positive.
    terms : the number of terms to sum. By default the whole series is summed in closed form, as
        d'Alembert's solution for the data reflected oddly at the ends.

    Examples
    --------
    >>> import entroflux as ef
    >>> u = ef.exact.wave_series(lambda x: x * (1 - x))
    >>> round(float(u(0.5, t=1)), 6)
    -0.25
    """
    a, b = interval_ends(interval)
    c = number(speed, "speed", above=0)
    count = _term_count(terms)
    initial_state = data_function(initial, "initial data")
    shape = _Series(initial_state, a, b, "initial data")
    rate = _Series(data_function(initial_rate, "initial rate"), a, b, "initial rate")

    def travelling(y: Floats, sign: int) -> Floats:
        """Return u0(y) + sign (∫ʸ u1) / c, for the odd periodic extension of the data."""
        offset = (y - a + (b - a)) % (2 * (b - a)) - (b - a)
        mirror = np.minimum(a + np.abs(offset), b)
        return np.sign(offset) * initial_state(mirror) + sign * rate.integral(mirror) / c

    def solution(x: Any, t: Any = 0.0) -> Floats:
        """Return u(x, t)."""
        x, t = coordinates(x=x, t=t)
        s, distance = _clamp(x, a, b), c * t.ravel()
        if count is None:
            u = (travelling(s + distance, 1) + travelling(s - distance, -1)) / 2
            u[(s == a) | (s == b)] = 0.0
        else:
            u = shape.sum(s, lambda k, active: np.cos(k * distance[active]), count)
            u += rate.sum(s, lambda k, active: np.sin(k * distance[active]) / (c * k), count)
        return u.reshape(x.shape)[()]

    return solution
