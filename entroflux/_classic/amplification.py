"""The von Neumann amplification factor g of each linear scheme: one step takes exp(i j xi) to g times it."""

from typing import Any

import numpy as np

from .._core import Array, Floats, InputError, errors, floats, unknown_name
from . import heat, wave
from .catalogue import CATALOGUE
from .faces import Axis, LinearFlux
from .implicit import TWO_POINT_THETA
from .methods import build, parse_name, require_options


def factor(scheme: str, xi: Any, number: Any, **options: Any) -> Array:
    """Return the complex factor g, shaped like `xi`.

    `number` is c dt/h for transport and waves, and k dt/h² for heat. In several dimensions it is a
    tuple, and so is `xi`. Of the two factors of a wave scheme, this is the one of larger modulus.
    "convection-diffusion" takes `diffusion` = eps dt/h².
    """
    scheme, options = parse_name(scheme, options)
    row = next((row for row in CATALOGUE if scheme in row.names), None)
    if row is None:
        raise unknown_name("scheme", scheme, [row.name for row in CATALOGUE if "linear" in row.claims])
    several = isinstance(number, tuple | list)
    numbers = [errors.number(n, "number") for n in (number if several else [number])]
    if several and not (isinstance(xi, tuple | list) and len(xi) == len(numbers) <= 3):
        raise InputError(f"With {len(numbers)} Courant numbers, xi must be a tuple of as many arrays.")
    angles = list(np.broadcast_arrays(*(floats(x, "xi") for x in (xi if several else [xi]))))
    if "Poisson" in row.problems or row.name in ("characteristics", "tartar-shift"):
        raise InputError(f"The scheme {row.name!r} takes no steps on a fixed grid, so it has no such factor.")
    if "Transport" in row.problems:
        return _law_factor(row.name, angles, numbers, options)
    require_options(row, options)
    options.pop("start", None)
    symbols = [4 * np.sin(x / 2) ** 2 for x in angles]  # of minus the second difference
    if "Heat" in row.problems:
        s = np.tensordot(numbers, symbols, 1)
        return np.asarray(1 - s / (1 + heat.theta_of(row.name, **options) * s), complex)
    if row.name == "wave-split-upwind":  # its matrix is triangular, with two conjugate upwind factors
        return 1 + numbers[0] * (np.exp(1j * angles[0]) - 1)
    s = np.tensordot(np.square(numbers), symbols, 1)
    a, b, c = wave.level_weights(row.name, **options)
    # g solves (1 + a s) g² - 2 half g + (1 + c s) = 0. The discriminant half² - (1 + a s)(1 + c s) is
    # expanded, so that long waves lose nothing to cancellation.
    half = 1 - b * s / 2
    root = np.sqrt(s * ((b * b / 4 - a * c) * s - 1) + 0j)
    return (half + np.where(half < 0, -root.conjugate(), root)) / (1 + a * s)


def _law_factor(name: str, angles: list[Floats], numbers: list[float], options: dict[str, Any]) -> Array:
    """Return g as the Fourier transform of the response of the scheme's own step to a unit impulse.

    The response of an implicit scheme never ends, so its factor is written through the upwind one.
    """
    method, dim = build(name, unsafe=True, **options), len(numbers)
    if "linear" not in method.claims:
        raise InputError(f"The scheme {name!r} is not linear, so it has no amplification factor.")
    if method.one_dimensional and dim > 1:
        raise InputError(f"The scheme {name!r} is one-dimensional, but {dim} Courant numbers are given.")
    if name == "split":
        base = options.pop("base", "upwind")
        return np.prod([factor(base, x, c, **options) for x, c in zip(angles, numbers, strict=True)], axis=0)
    if name in ("trapezoidal-upwind", *TWO_POINT_THETA):
        loss = 1 - _law_factor("godunov", angles, numbers, {})
        if name not in TWO_POINT_THETA:
            return 1 - loss / (1 + loss / 2)
        with np.errstate(all="ignore"):
            difference = 1 - np.exp(-1j * np.copysign(1, numbers[0]) * angles[0])
            return 1 - loss / (1 + TWO_POINT_THETA[name] * (loss - difference))
    fluxes = enumerate(map(LinearFlux, numbers))
    axes = [Axis(flux, flux.value, 1.0, 1.0, True, j, dim, method.n_ghost) for j, flux in fluxes]
    response = method.update(np.pad(np.ones((1,) * dim), method.n_ghost), axes)[0]
    offsets = np.array(np.nonzero(response)) - method.n_ghost
    return np.exp(-1j * np.stack(angles, axis=-1) @ offsets) @ response[response != 0]
