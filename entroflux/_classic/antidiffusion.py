"""Quasi-second-order fluxes: Godunov's plus a limited antidiffusion c (Le Roux 1979, III.3-6)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.types import Floats
from .faces import Faces, Line, minmod, shifted


def _unlimited(faces: Faces) -> Floats:
    """A, which turns Godunov's flux into that of Lax and Wendroff."""
    return faces.centred - faces.godunov - faces.nu * faces.q * faces.df / 2


def _along(jump: Floats, size: Floats, *limits: Floats) -> Floats:
    """|size| with the sign of `jump`, cut down to `limits`; 0 unless they all have that sign."""
    return minmod(np.sign(jump) * np.abs(size), *limits)


def by_slope(faces: Faces) -> Floats:
    """mm(A, d upstream/(2p)) in p dimensions."""
    return minmod(_unlimited(faces), faces.upstream(faces.d) / (2 * faces.axis.dim))


def by_flux(faces: Faces) -> Floats:
    """mm(A, q df upstream), mirrored where the flow goes left."""
    return minmod(_unlimited(faces), faces.q * faces.upstream(faces.df) * np.sign(faces.nu))


def by_godunov(faces: Faces) -> Floats:
    """A, limited by the changes of Godunov's flux towards both neighbouring faces."""
    g = faces.godunov
    limits = (np.sign(shifted(faces.d, k)) * np.abs(shifted(g, k) - g) for k in (-1, 1))
    return _along(faces.d, _unlimited(faces), *limits)


def corrected_transport(faces: Faces, theta: float) -> Floats:
    """A, limited by theta times the neighbouring jumps after a Godunov step (Boris, Book and Hain)."""
    g = faces.godunov
    jump = faces.d - (shifted(g, 1) - 2 * g + shifted(g, -1))
    return _along(jump, _unlimited(faces), theta * shifted(jump, 1), theta * shifted(jump, -1))


def _automatic_cap(faces: Faces) -> float:
    """A bound of order h^(1/2) that does not depend on the units of u, x and t."""
    curve = faces.curve
    if isinstance(curve, Line) or curve.flux.analysis.convex:
        return np.inf
    cells = len(faces.d) + 1 - 2 * faces.axis.depth
    return 0.15 * faces.q * curve.speed * (curve.hi - curve.lo) / np.sqrt(cells)


def antidiffused(
    correction: Callable[[Faces], Floats], cap: Any, sonic_guard: bool
) -> Callable[[Faces], Floats]:
    """The flux q G + c.

    With cap = (C, alpha), |c| is at most C h^alpha; False sets no bound. "auto" bounds it only for a
    flux that is not convex or concave, where the scheme would else miss the entropy solution. The
    sonic guard sets c = 0 where G is the flux of neither state, as when a fan opens across the face.
    """
    if isinstance(cap, tuple | list) and len(cap) == 2:
        cap = number(cap[0], "C in cap", above=0), number(cap[1], "alpha in cap", above=0)
    elif cap is not False and not (isinstance(cap, str) and cap == "auto"):
        raise InputError(f'cap must be "auto", False or a pair (C, alpha) for C h^alpha, not {cap!r}.')

    def flux(faces: Faces) -> Floats:
        c = correction(faces)
        if cap:
            bound = _automatic_cap(faces) if cap == "auto" else cap[0] * faces.axis.h ** cap[1]
            c = np.clip(c, -bound, bound)
        if sonic_guard:
            beyond = np.abs(faces.godunov - faces.centred) - faces.q * np.abs(faces.df) / 2
            c = np.where(beyond > 1e-14 * np.abs(faces.godunov).max(), 0, c)
        return faces.godunov + c

    return flux
