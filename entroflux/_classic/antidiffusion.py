"""Quasi-second-order fluxes: H = Godunov's flux + a limited antidiffusion c (Le Roux 1979, III.3-6).

Each scheme limits A, the antidiffusion that turns Godunov's flux into that of Lax and Wendroff.
"""

from typing import Any

import numpy as np

from .._core import Floats, InputError, number
from .faces import Faces, Flux, LinearFlux, minmod, shifted

_CAP = 0.15  # the factor of the automatic cap: a larger one is sharper, but finds the entropy solution later
_ROUND_OFF = 1e-14  # of the largest flux; Godunov's flux this close to that of a state counts as equal


def _unlimited(faces: Faces) -> Floats:
    """Return A."""
    return faces.centred - faces.godunov - faces.nu * faces.q * faces.df / 2


def limited_by_slope(faces: Faces) -> Floats:
    """Return minmod(A, the upwind du/(2 p)), in p dimensions."""
    return minmod(_unlimited(faces), faces.upwind(faces.du) / (2 * faces.axis.dim))


def limited_by_flux(faces: Faces) -> Floats:
    """Return minmod(A, the upwind q df), mirrored where the flow goes left."""
    return minmod(_unlimited(faces), faces.q * faces.upwind(faces.df) * np.sign(faces.nu))


def limited_by_godunov(faces: Faces) -> Floats:
    """Return A, limited by the changes of Godunov's flux towards both neighbouring faces.

    Each of the three takes the sign of du at its face, so the result is 0 unless those signs agree.
    """
    g = faces.godunov
    sign = np.sign(faces.du)  # of any difference, however small: the published figures depend on that
    limits = (shifted(sign, k) * np.abs(shifted(g, k) - g) for k in (-1, 1))
    return minmod(sign * np.abs(_unlimited(faces)), *limits)


def flux_corrected_transport(faces: Faces, theta: float) -> Floats:
    """Return A, limited by theta times the neighbouring jumps after a Godunov step (Boris, Book and Hain)."""
    g = faces.godunov
    du = faces.du - (shifted(g, 1) - 2 * g + shifted(g, -1))
    return minmod(np.sign(du) * np.abs(_unlimited(faces)), theta * shifted(du, 1), theta * shifted(du, -1))


def _automatic_cap(faces: Faces) -> float:
    """Return a bound on |c| of order h^(1/2), which does not depend on the units of u, x and t.

    The bound grows to infinity as the flux becomes convex or concave, so round-off cannot switch it on.
    """
    curve = faces.curve
    if isinstance(curve, LinearFlux) or curve.flux.analysis.convex:
        return np.inf
    cells = len(faces.du) + 1 - 2 * faces.axis.n_ghost
    return _CAP * faces.q * curve.speed * (curve.hi - curve.lo) / np.sqrt(cells) * curve.flux.cap_factor


def antidiffusive_flux(antidiffusion: Flux, cap: Any, sonic_guard: bool) -> Flux:
    """Return the flux H for the function that gives c.

    With cap = (C, alpha), |c| is at most C h^alpha; False sets no bound. "auto" bounds c only for a flux
    that is not convex or concave, where the scheme would else miss the entropy solution. The sonic guard
    sets c = 0 where Godunov's flux is that of neither state, as when a fan opens across the face.
    """
    if isinstance(cap, tuple | list) and len(cap) == 2:
        cap = number(cap[0], "C in cap", above=0), number(cap[1], "alpha in cap", above=0)
    elif cap is not False and not (isinstance(cap, str) and cap == "auto"):
        raise InputError(f'cap must be "auto", False or a pair (C, alpha) for C h^alpha, not {cap!r}.')

    def flux(faces: Faces) -> Floats:
        c = antidiffusion(faces)
        if cap:
            bound = _automatic_cap(faces) if cap == "auto" else cap[0] * faces.axis.h ** cap[1]
            c = np.clip(c, -bound, bound)
        if sonic_guard:
            beyond = np.abs(faces.godunov - faces.centred) - faces.q * np.abs(faces.df) / 2
            c = np.where(beyond > _ROUND_OFF * np.abs(faces.godunov).max(), 0, c)
        return faces.godunov + c

    return flux
