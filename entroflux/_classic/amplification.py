"""The von Neumann amplification factor of each linear scheme."""

from typing import Any

import numpy as np

from .._core.errors import InputError, number, unknown_name
from .._core.functions import floats
from .._core.types import Array, Floats
from . import heat, wave
from .catalogue import CATALOGUE
from .faces import Axis, Line
from .implicit import TWO_POINT
from .methods import build, spelt_out

_checked = number


def factor(scheme: str, xi: Any, number: Any, **options: Any) -> Array:
    """The complex factor by which one step multiplies the mode exp(i j xi), shaped like `xi`.

    `number` is c dt/h for transport and waves, and k dt/h² for heat. In several dimensions it is a
    tuple, and so is `xi`. Of the two factors of a wave scheme, this is the one of larger modulus.
    "convection-diffusion" takes `diffusion` = eps dt/h².
    """
    scheme, options = spelt_out(scheme, options)
    row = next((row for row in CATALOGUE if scheme in row.names), None)
    if row is None:
        raise unknown_name("scheme", scheme, [row.name for row in CATALOGUE if "linear" in row.claims])
    several = isinstance(number, tuple | list)
    numbers = [_checked(n, "number") for n in (number if several else [number])]
    if several and not (isinstance(xi, tuple | list) and len(xi) == len(numbers) <= 3):
        raise InputError(f"With {len(numbers)} Courant numbers, xi must be a tuple of as many arrays.")
    angles = list(np.broadcast_arrays(*(floats(x, "xi") for x in (xi if several else [xi]))))
    if "Poisson" in row.problems or row.name in ("characteristics", "tartar-shift"):
        raise InputError(f"The scheme {row.name!r} takes no steps on a fixed grid, so it has no such factor.")
    if "Transport" in row.problems:
        return _from_a_step(row.name, angles, numbers, options)
    for option in options:
        if option not in row.options:
            raise unknown_name(f"option for the scheme {row.name!r}:", option, row.options)
    options.pop("start", None)
    symbols = [4 * np.sin(x / 2) ** 2 for x in angles]  # of minus the second difference
    if "Heat" in row.problems:
        s, theta = np.tensordot(numbers, symbols, 1), heat.weight(row.name, **options)
        return np.asarray(1 - s / (1 + theta * s), complex)
    if row.name == "wave-split-upwind":  # triangular, with two conjugate factors
        shift = np.exp(1j * angles[0])
        return wave.split_step(0, 1, 0, shift, numbers[0], 0)[1]
    s, (a, b, c) = np.tensordot(np.square(numbers), symbols, 1), wave.weights(row.name, **options)
    half = 1 - b * s / 2
    # half² - (1 + a s)(1 + c s), expanded so that long waves lose nothing to cancellation
    root = np.sqrt(s * ((b * b / 4 - a * c) * s - 1) + 0j)
    return (half + np.where(half < 0, -root.conjugate(), root)) / (1 + a * s)


def _from_a_step(name: str, angles: list[Floats], numbers: list[float], options: dict[str, Any]) -> Array:
    """The Fourier transform of what the scheme's own step makes of a spike.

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
    if name in ("trapezoidal-upwind", *TWO_POINT):
        loss = 1 - _from_a_step("godunov", angles, numbers, {})
        if name not in TWO_POINT:
            return 1 - loss / (1 + loss / 2)
        with np.errstate(all="ignore"):
            difference = 1 - np.exp(-1j * np.copysign(1, numbers[0]) * angles[0])
            return 1 - loss / (1 + TWO_POINT[name] * (loss - difference))
    axes = [Axis(Line(c), Line(c).value, 1.0, 1.0, True, j, dim, method.depth) for j, c in enumerate(numbers)]
    spike = np.pad(np.ones((1,) * dim), method.depth)
    response = method.update(spike, axes)[0]
    offsets = np.array(np.nonzero(response)) - method.depth
    return np.exp(-1j * np.stack(angles, axis=-1) @ offsets) @ response[response != 0]
