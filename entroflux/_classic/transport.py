"""Fluxes for linear transport: limiters and optimal stencils (Boyer 2014, IV.1 and IV.3)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.functions import floats
from .._core.types import Floats
from .faces import Faces, minmod, shifted

Slope = Callable[[Floats, Floats, Floats], Floats]


def _third_order(dm: Floats, dp: Floats, nu: Floats) -> Floats:
    return ((2 - nu) * dp + (1 + nu) * dm) / 3


def _third_order_limited(dm: Floats, dp: Floats, nu: Floats) -> Floats:
    # At nu = 0 and 1 the slope has no weight in the flux.
    return minmod(
        _third_order(dm, dp, nu), 2 * dm / np.maximum(nu, 1e-30), 2 * dp / np.maximum(1 - nu, 1e-30)
    )


def _superbee(dm: Floats, dp: Floats, nu: Floats) -> Floats:
    first, second = minmod(dp, 2 * dm), minmod(2 * dp, dm)
    return np.where(np.abs(first) > np.abs(second), first, second)


# The slope S = psi(dm/dp) dp of the upwind cell, from the jumps dm upstream and dp across the face.
SLOPES: dict[str, Slope] = {
    "upwind": lambda dm, dp, nu: 0 * dp,
    "lax-wendroff": lambda dm, dp, nu: dp,
    "beam-warming": lambda dm, dp, nu: dm,
    "fromm": lambda dm, dp, nu: (dm + dp) / 2,
    "dst3": _third_order,
    "minmod": lambda dm, dp, nu: minmod(dm, dp),
    "superbee": _superbee,
    "mc": lambda dm, dp, nu: minmod((dm + dp) / 2, 2 * dm, 2 * dp),
    "dst3-limited": _third_order_limited,
}


def limited(limiter: Any) -> Callable[[Faces], Floats]:
    """The upwind flux plus |nu| (1 - |nu|) S/2, for a limiter's name or a function psi(r)."""
    if not callable(limiter) and not (isinstance(limiter, str) and limiter in SLOPES):
        raise unknown_name("limiter", limiter, SLOPES)

    def own(dm: Floats, dp: Floats, nu: Floats) -> Floats:
        with np.errstate(all="ignore"):
            r = np.clip(dm / np.where(dp == 0, 1, dp), -1e100, 1e100)
            psi = floats(limiter(r), "limiter")
        if psi.shape not in ((), r.shape) or not np.isfinite(psi).all():
            raise InputError(f"The limiter must give one finite number for each r, not {psi!r:.80}.")
        return psi * dp

    slope = own if callable(limiter) else SLOPES[limiter]

    def flux(faces: Faces) -> Floats:
        nu = np.abs(faces.nu)
        return faces.godunov + nu * (1 - nu) * slope(faces.upstream(faces.d), faces.d, nu) / 2

    return flux


def lagrange(nodes: Sequence[Any], x: Any) -> list[Any]:
    """The weight of each of `nodes` in the value at x of the polynomial through them."""
    return [
        math.prod((x - other) / (node - other) for m, other in enumerate(nodes) if m != k)
        for k, node in enumerate(nodes)
    ]


def optimal(r: int, s: int) -> Callable[[Faces], Floats]:
    """The flux of interpolation at the foot of the characteristic, on r cells upstream and s downstream.

    If u'(i) = sum g(k) u(i + k), then H(i + 1/2) = sum b(k) u(i + k), with b(k) = [k <= 0] - the sum
    of g(m) over m >= k. The upwind part is taken from Godunov's flux.
    """

    def flux(faces: Faces) -> Floats:
        nu = np.abs(faces.nu)
        g = lagrange(range(-r, s + 1), -nu)
        total = faces.godunov
        for k in range(min(1 - r, 0), s + 1):
            b = (k <= 0) - sum(g[k + r :]) - (k == 0) * nu
            total = total + b * np.where(faces.nu >= 0, shifted(faces.left, k), -shifted(faces.right, -k))
        return total

    return flux


def optimal_limit(r: int, s: int) -> float:
    """The Courant number up to which the stencil is stable (Boyer 2014, IV.1.3)."""
    return {0: 1.0, 1: 1.0, 2: 2.0}.get(r - s, 0.0)
