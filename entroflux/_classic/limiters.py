"""Flux limiters for linear transport (Boyer 2014, IV.3).

    H = the upwind flux + |nu| (1 - |nu|) S/2,      S = psi(r) du,      r = du_up/du

du is the jump of u across the face, and du_up the jump across the next face upwind. A limiter is
written as its slope S(du_up, du, |nu|), which needs no division.

To add a limiter, add an entry to `LIMITERS` and its name to docs/schemes.md. It must be TVD, as
"flux-limited" claims, unless a row of the same name in catalogue.py makes other claims. Such a row
also makes it a scheme of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core import Floats, InputError, floats, unknown_name
from .faces import Faces, Flux, minmod


def _dst3(du_up: Floats, du: Floats, nu: Floats) -> Floats:
    """Return the slope of the direct space-time scheme of order 3."""
    return ((2 - nu) * du + (1 + nu) * du_up) / 3


def _dst3_limited(du_up: Floats, du: Floats, nu: Floats) -> Floats:
    """Return the slope of order 3, cut down to the TVD region of this Courant number."""
    tiny = 1e-30  # avoids a division by zero at nu = 0 and 1, where the slope has no weight in the flux
    return minmod(_dst3(du_up, du, nu), 2 * du_up / np.maximum(nu, tiny), 2 * du / np.maximum(1 - nu, tiny))


def _superbee(du_up: Floats, du: Floats, nu: Floats) -> Floats:
    """Return the slope of psi = max(0, min(1, 2 r), min(2, r))."""
    first, second = minmod(du, 2 * du_up), minmod(2 * du, du_up)
    return np.where(np.abs(first) > np.abs(second), first, second)


LIMITERS: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "upwind": lambda du_up, du, nu: 0 * du,
    "lax-wendroff": lambda du_up, du, nu: du,
    "beam-warming": lambda du_up, du, nu: du_up,
    "fromm": lambda du_up, du, nu: (du_up + du) / 2,
    "dst3": _dst3,
    "minmod": lambda du_up, du, nu: minmod(du_up, du),
    "superbee": _superbee,
    "mc": lambda du_up, du, nu: minmod((du_up + du) / 2, 2 * du_up, 2 * du),
    "dst3-limited": _dst3_limited,
}


def _user_slope(limiter: Callable[[Floats], Any], du_up: Floats, du: Floats, nu: Floats) -> Floats:
    """Return the slope psi(r) du of a user's function psi, whose values are checked."""
    with np.errstate(all="ignore"):
        r = np.clip(du_up / np.where(du == 0, 1, du), -1e100, 1e100)  # so that psi may take powers of r
        psi = floats(limiter(r), "limiter")
    if psi.shape not in ((), r.shape) or not np.isfinite(psi).all():
        raise InputError(f"The limiter must give one finite number for each r, not {psi!r:.80}.")
    return psi * du


def limited_flux(limiter: Any) -> Flux:
    """Return the flux H for a name out of `LIMITERS`, or for a function psi(r)."""
    if not callable(limiter) and not (isinstance(limiter, str) and limiter in LIMITERS):
        raise unknown_name("limiter", limiter, LIMITERS)
    slope = partial(_user_slope, limiter) if callable(limiter) else LIMITERS[limiter]

    def flux(faces: Faces) -> Floats:
        nu = np.abs(faces.nu)
        return faces.godunov + nu * (1 - nu) * slope(faces.upwind(faces.du), faces.du, nu) / 2

    return flux
