"""Heat and waves in the whole of space (Gruais 2023, 3.2 and 4.2)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.functions import AXES, Function, floats
from .._core.types import Floats
from ._arguments import Scalar, coordinates, profile
from ._pieces import Pieces


def heat_kernel(center: Any = 0.0, *, diffusion: float = 1.0, age: float = 0.0) -> Callable[..., Floats]:
    """A unit of heat that was let go at `center`, `age` before t = 0, under u_t = diffusion Δu.

    u = (4 π s)^(-n/2) exp(-r²/(4 s)), with s = diffusion (age + t). The n coordinates of the centre
    make it a function of (x, t), (x, y, t) or (x, y, z, t).
    """
    origin = np.atleast_1d(floats(center, "center"))
    if origin.ndim != 1 or not 1 <= len(origin) <= 3 or not np.isfinite(origin).all():
        raise InputError(f"center must be 1 to 3 finite numbers, not {center!r:.80}.")
    rate, delay = number(diffusion, "diffusion", above=0), number(age, "age", least=0)

    def kernel(t: Any, *point: Any) -> Floats:
        *axes, t = coordinates(**dict(zip(AXES, point, strict=False)), t=t)
        spread = 4 * rate * (delay + t)
        if (spread == 0).any():
            raise InputError("The heat kernel is a point mass at t = 0. Give it an age > 0, or take t > 0.")
        square = sum((axis - c) ** 2 for axis, c in zip(axes, origin, strict=True))
        return np.exp(-square / spread) / (np.pi * spread) ** (len(origin) / 2)

    by_dimension: list[Callable[..., Floats]] = [
        lambda x, t=0.0: kernel(t, x),
        lambda x, y, t=0.0: kernel(t, x, y),
        lambda x, y, z, t=0.0: kernel(t, x, y, z),
    ]
    return by_dimension[len(origin) - 1]


def dalembert(
    initial: Any, initial_rate: Any = 0.0, *, speed: float = 1.0, source: Any = 0.0
) -> Callable[..., Floats]:
    """The solution u(x, t) of u_tt = speed² u_xx + source(x, t) on the whole line.

    u = (u0(x + c t) + u0(x - c t))/2 + (∫ u1 + ∬ source)/(2 c), the integrals being over the base
    and the inside of the triangle of characteristics that ends at (x, t).
    """
    c = number(speed, "speed", above=0)
    start, rate = profile(initial, "initial data"), profile(initial_rate, "initial rate")
    force = profile(source, "source")
    steady = not callable(source) or "t" not in Function(source, "source", 1).needs

    def solution(x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        behind, ahead = x - c * t, x + c * t
        u = np.array((start(behind) + start(ahead)) / 2)
        if not (ahead > behind).any():
            return u[()]

        def primitive(function: Scalar, what: str, times: int = 1) -> Scalar:
            return Pieces(function, behind.min(), ahead.max(), what).derivative(-times)

        def forced(share: float, time: float) -> Floats:
            """The part of the double integral that lies at `share` of `time`."""
            once, reach = primitive(lambda y: force(y, t=share * time), "source"), c * time * (1 - share)
            return time * (once(x[t == time] + reach) - once(x[t == time] - reach))

        once = primitive(rate, "initial rate")
        u += (once(ahead) - once(behind)) / (2 * c)
        if steady:
            twice = primitive(force, "source", 2)
            return (u + (twice(ahead) - 2 * twice(x) + twice(behind)) / (2 * c**2))[()]
        for time in np.unique(t[t > 0]):
            u[t == time] += _integrate(forced, time) / (2 * c)
        return u[()]

    return solution


def _integrate(part: Callable[[float, float], Floats], time: float) -> Floats:
    from scipy.integrate import quad_vec

    total, error = quad_vec(part, 0, 1, epsabs=1e-200, epsrel=1e-10, norm="max", limit=40, args=(time,))
    if error > 1e-4 * np.abs(total).max() + 1e-14 * time**2:
        raise InputError(
            f"The source is too rough to integrate up to t = {time:g}: the error is {error:.1g}. Smooth it."
        )
    return np.asarray(total)
