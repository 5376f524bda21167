"""From a scalar flux to a vector one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.functions import floats

Flux = Callable[[Any], Any]


def along(scalar: Flux, direction: Any) -> Flux:
    """The flux `direction` * scalar(u), or `scalar` itself if there is no direction."""
    if direction is None:
        return scalar
    vector = np.atleast_1d(floats(direction, "direction"))
    if vector.ndim != 1 or not 1 <= len(vector) <= 3 or not np.isfinite(vector).all():
        raise InputError(f"direction must be 1 to 3 finite numbers, such as (1, 0), not {direction!r:.80}.")
    weights = vector.tolist()

    def flux(u: Any) -> Any:
        value = scalar(u)
        return tuple(weight * value for weight in weights)

    return flux
