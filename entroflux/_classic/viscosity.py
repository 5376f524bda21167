"""Three-point fluxes: H = q (f(left) + f(right))/2 - a d/2 (Le Roux 1979, III.1).

Each coefficient a here is that of one direction: in p dimensions, Le Roux's divided by p.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.functions import floats
from .._core.types import Floats
from .faces import Faces, Line

_SAMPLES = 16


def viscous(coefficient: Callable[[Faces], Any]) -> Callable[[Faces], Floats]:
    """The flux whose numerical viscosity is `coefficient`."""
    return lambda faces: faces.centred - coefficient(faces) * faces.d / 2


def _states_between(faces: Faces) -> list[Floats]:
    """States strictly between left and right, the extrema of f among them."""
    low, high = np.minimum(faces.left, faces.right), np.maximum(faces.left, faces.right)
    even = [faces.left + faces.d * (k / _SAMPLES) for k in range(1, _SAMPLES)]
    return even + [np.clip(k, low, high) for k in faces.curve.extrema]


def chord(faces: Faces) -> Floats:
    """gamma: the fastest chord from a state in between, rightwards to `right` or leftwards to `left`."""
    curve = faces.curve
    if isinstance(curve, Line):
        return np.abs(faces.nu)
    fastest = np.maximum(curve.slope(faces.right), -curve.slope(faces.left))
    with np.errstate(all="ignore"):  # fmax drops the 0/0 where k is an end state
        for k in _states_between(faces):
            f = curve.value(k)
            fastest = np.fmax(fastest, (faces.f_right - f) / (faces.right - k))
            fastest = np.fmax(fastest, (f - faces.f_left) / (faces.left - k))
    return np.clip(faces.q * fastest, np.abs(faces.nu), faces.q * curve.speed)


def local_speed(faces: Faces) -> Floats:
    """Rusanov's coefficient: q max |f'| between the two states."""
    fastest = np.abs(faces.nu)
    for k in (faces.left, faces.right, *_states_between(faces)):
        fastest = np.maximum(fastest, faces.q * np.abs(faces.curve.slope(k)))
    return fastest


def two_step(faces: Faces) -> Floats:
    """Richtmyer's form of Lax-Wendroff: the flux of the state at the face half a step later."""
    return faces.q * faces.axis.function((faces.left + faces.right - faces.q * faces.df) / 2)


def own_coefficient(viscosity: Any, checked: bool) -> Callable[[Faces], Floats]:
    """A user's a: a number, or a function that names its arguments out of left, right, q and nu.

    If `checked`, it must meet p |nu| <= a <= 1, which gives bounds and TVD (Theorems 3 and 5).
    """
    names = list(inspect.signature(viscosity).parameters) if callable(viscosity) else []
    if not set(names) <= {"left", "right", "q", "nu"}:
        raise InputError(f"The viscosity has the arguments {names}. It may name any of: left, right, q, nu.")
    constant = None if callable(viscosity) else number(viscosity, "viscosity")

    def coefficient(faces: Faces) -> Floats:
        given = constant
        if given is None:
            given = viscosity(**{name: np.copy(getattr(faces, name)) for name in names})
        a = floats(given, "viscosity")
        if a.shape not in ((), faces.d.shape) or not np.isfinite(a).all():
            raise InputError(f"The viscosity must be one finite number for each face, not {a!r:.80}.")
        a, least = a + np.zeros_like(faces.d), faces.axis.dim * np.abs(faces.nu)
        bad = (faces.d != 0) & ((a < least - 1e-7) | (a > 1 + 1e-7))
        if checked and bad.any():
            raise InputError(
                f"The viscosity is {a[bad][0]:.4g} at a face where it must lie between {least[bad][0]:.4g} "
                "and 1. Change it, take a smaller step, or pass unsafe=True to run it anyway."
            )
        return a / faces.axis.dim

    return coefficient
