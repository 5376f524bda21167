"""Three-point fluxes in viscous form: H = q (f(left) + f(right))/2 - a du/2 (Le Roux 1979, III.1).

Each viscosity coefficient a here is that of one direction: in p dimensions, Le Roux's divided by p.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, InputError, floats, number
from .faces import Faces, Flux, LinearFlux
from .refusals import SPEED_ERROR

_SAMPLES = 16  # the parts into which a jump is cut, in the search for its fastest wave


def viscous_flux(coefficient: Callable[[Faces], Any]) -> Flux:
    """Return the flux whose numerical viscosity a is `coefficient`."""
    return lambda faces: faces.centred - coefficient(faces) * faces.du / 2


def _states_between(faces: Faces) -> list[Floats]:
    """Return evenly spaced states between left and right, and the extrema of f clipped to that range."""
    low, high = np.minimum(faces.left, faces.right), np.maximum(faces.left, faces.right)
    even = [faces.left + faces.du * (k / _SAMPLES) for k in range(1, _SAMPLES)]
    return even + [np.clip(k, low, high) for k in faces.curve.extrema]


def chord(faces: Faces) -> Floats:
    """Return Le Roux's gamma: q times the speed of the fastest chord of f from a state in between.

    Chords to `right` count by their speed to the right, and chords to `left` by their speed to the left.
    """
    curve = faces.curve
    if isinstance(curve, LinearFlux):
        return np.abs(faces.nu)
    fastest = np.maximum(curve.slope(faces.right), -curve.slope(faces.left))
    with np.errstate(all="ignore"):  # fmax drops the 0/0 where k is an end state
        for k in _states_between(faces):
            f = curve.value(k)
            fastest = np.fmax(fastest, (faces.f_right - f) / (faces.right - k))
            fastest = np.fmax(fastest, (f - faces.f_left) / (faces.left - k))
    return np.clip(faces.q * fastest, np.abs(faces.nu), faces.q * curve.speed)


def rusanov(faces: Faces) -> Floats:
    """Return Rusanov's coefficient: q max |f'| between the two states."""
    fastest = np.abs(faces.nu)
    for k in (faces.left, faces.right, *_states_between(faces)):
        fastest = np.maximum(fastest, faces.q * np.abs(faces.curve.slope(k)))
    return fastest


def richtmyer_flux(faces: Faces) -> Floats:
    """Return the two-step Lax-Wendroff flux: that of the state at the face half a step later."""
    return faces.q * faces.axis.raw_flux((faces.left + faces.right - faces.q * faces.df) / 2)


def user_coefficient(viscosity: Any, unsafe: bool) -> Callable[[Faces], Floats]:
    """Return the coefficient for a user's number, or function of some of left, right, q and nu.

    Unless `unsafe`, it must meet p |nu| <= a <= 1, which gives bounds and TVD (Theorems 3 and 5).
    """
    names = list(inspect.signature(viscosity).parameters) if callable(viscosity) else []
    if not set(names) <= {"left", "right", "q", "nu"}:
        raise InputError(f"The viscosity has the arguments {names}. It may name any of: left, right, q, nu.")
    constant = None if callable(viscosity) else number(viscosity, "viscosity")

    def coefficient(faces: Faces) -> Floats:
        arguments = {name: np.copy(getattr(faces, name)) for name in names}
        a = floats(viscosity(**arguments) if constant is None else constant, "viscosity")
        if a.shape not in ((), faces.du.shape) or not np.isfinite(a).all():
            raise InputError(f"The viscosity must be one finite number for each face, not {a!r:.80}.")
        a = a + np.zeros_like(faces.du)
        least = faces.axis.dim * np.abs(faces.nu)
        bad = (faces.du != 0) & ((a < least - SPEED_ERROR) | (a > 1 + SPEED_ERROR))
        if bad.any() and not unsafe:
            raise InputError(
                f"The viscosity is {a[bad][0]:.4g} at a face where it must lie between {least[bad][0]:.4g} "
                "and 1. Change it, take a smaller step, or pass unsafe=True to run it anyway."
            )
        return a / faces.axis.dim

    return coefficient
