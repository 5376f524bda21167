"""Exact solutions of the heat and wave equations in the whole of space (Gruais 2023, 3.2 and 4.2)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import AXES, Floats, Function, InputError, floats, number
from ._arguments import ArrayFunction, coordinates, data_function
from ._piecewise import PiecewisePolynomial


def heat_kernel(center: Any = 0.0, *, diffusion: float = 1.0, age: float = 0.0) -> Callable[..., Floats]:
    """Return the solution of u_t = diffusion Δu that spreads from a unit point mass.

    u = (4 π s)^(-n/2) exp(-r²/(4 s)), with s = diffusion (age + t) and r the distance from the centre.

    Parameters
    ----------
    center : the position of the point mass. Its n = 1, 2 or 3 coordinates make the result a function
        of (x, t), (x, y, t) or (x, y, z, t).
    diffusion : the diffusion coefficient, which is positive.
    age : how long before t = 0 the mass was released.

    Examples
    --------
    >>> import entroflux as ef
    >>> round(float(ef.exact.heat_kernel((0, 0))(0, 0, t=1)), 4)
    0.0796
    """
    origin = np.atleast_1d(floats(center, "center"))
    if origin.ndim != 1 or not 1 <= len(origin) <= 3 or not np.isfinite(origin).all():
        raise InputError(f"center must be 1 to 3 finite numbers, not {center!r:.80}.")
    rate, delay = number(diffusion, "diffusion", above=0), number(age, "age", least=0)

    def kernel(t: Any, *point: Any) -> Floats:
        """Return u at time t and the coordinates `point`."""
        *axes, t = coordinates(**dict(zip(AXES, point, strict=False)), t=t)
        width_squared = 4 * rate * (delay + t)
        if (width_squared == 0).any():
            raise InputError("The heat kernel is a point mass at t = 0. Give it an age > 0, or take t > 0.")
        r_squared = sum((axis - c) ** 2 for axis, c in zip(axes, origin, strict=True))
        return np.exp(-r_squared / width_squared) / (np.pi * width_squared) ** (len(origin) / 2)

    by_dimension: list[Callable[..., Floats]] = [
        lambda x, t=0.0: kernel(t, x),
        lambda x, y, t=0.0: kernel(t, x, y),
        lambda x, y, z, t=0.0: kernel(t, x, y, z),
    ]
    return by_dimension[len(origin) - 1]


def dalembert(
    initial: Any, initial_rate: Any = 0.0, *, speed: float = 1.0, source: Any = 0.0
) -> Callable[..., Floats]:
    """Return the solution u(x, t) of u_tt = speed² u_xx + source(x, t) on the whole line.

    u = (u0(x + c t) + u0(x - c t))/2 + (∫ u1 + ∬ source)/(2 c), the integrals being over the base
    and the inside of the triangle of characteristics that ends at (x, t).

    Parameters
    ----------
    initial, initial_rate : u0 and u1, which are u and u_t at t = 0. Each is a function of x or a number.
    speed : the wave speed c, which is positive.
    source : a function of x and t, or a number.

    Examples
    --------
    >>> import entroflux as ef
    >>> round(float(ef.exact.dalembert(lambda x: x**2)(1, t=2)), 6)
    5.0
    """
    c = number(speed, "speed", above=0)
    initial_state, rate = data_function(initial, "initial data"), data_function(initial_rate, "initial rate")
    source_function = data_function(source, "source")
    steady = not callable(source) or "t" not in Function(source, "source", 1).needs

    def solution(x: Any, t: Any = 0.0) -> Floats:
        """Return u(x, t)."""
        x, t = coordinates(x=x, t=t)
        behind, ahead = x - c * t, x + c * t
        u = np.array((initial_state(behind) + initial_state(ahead)) / 2)
        if not (ahead > behind).any():
            return u[()]

        def primitive(function: ArrayFunction, what: str, times: int = 1) -> ArrayFunction:
            """Integrate `function` in x, `times` times, over the domain of dependence."""
            return PiecewisePolynomial(function, behind.min(), ahead.max(), what).derivative(-times)

        def source_slice(fraction: float, time: float) -> Floats:
            """Return `time` times the integral of the source across the triangle, at `fraction` of `time`."""
            once = primitive(lambda y: source_function(y, t=fraction * time), "source")
            reach = c * time * (1 - fraction)
            return time * (once(x[t == time] + reach) - once(x[t == time] - reach))

        once = primitive(rate, "initial rate")
        u += (once(ahead) - once(behind)) / (2 * c)
        if steady:
            twice = primitive(source_function, "source", 2)
            return (u + (twice(ahead) - 2 * twice(x) + twice(behind)) / (2 * c**2))[()]
        for time in np.unique(t[t > 0]):
            u[t == time] += _integrate(source_slice, time) / (2 * c)
        return u[()]

    return solution


def _integrate(part: Callable[[float, float], Floats], time: float) -> Floats:
    """Integrate part(fraction, time) over 0 <= fraction <= 1. Refuse a source that is too rough."""
    from scipy.integrate import quad_vec

    total, error = quad_vec(part, 0, 1, epsabs=1e-200, epsrel=1e-10, norm="max", limit=40, args=(time,))
    if error > 1e-4 * np.abs(total).max() + 1e-14 * time**2:
        raise InputError(
            f"The source is too rough to integrate up to t = {time:g}: the error is {error:.1g}. Smooth it."
        )
    return np.asarray(total)
