"""The fluxes of the textbooks."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np

from .._core.errors import InputError, number
from ._direction import Flux, along

P = ParamSpec("P")


def _maker(make: Callable[P, Flux]) -> Callable[P, Flux]:
    """Explain the slip of passing `make` itself where the flux that it makes is meant."""
    positional = make.__code__.co_argcount

    @functools.wraps(make)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Flux:
        if len(args) > positional or any(getattr(a, "shape", ()) != () for a in args):
            raise InputError(
                f"{make.__name__} makes a flux, and takes no states. Write ef.fluxes.{make.__name__}(), "
                "with its brackets, and give any direction by name."
            )
        return make(*args, **kwargs)

    return checked


@_maker
def burgers(*, direction: Any = None) -> Flux:
    """f = u²/2. In 2D and 3D, give the vector `direction` that multiplies it; it is not normalised."""
    return along(lambda u: u**2 / 2, direction)


@_maker
def traffic(max_speed: float = 1.0, max_density: float = 1.0, *, direction: Any = None) -> Flux:
    """f = max_speed u (1 - u/max_density): the Lighthill-Whitham-Richards model."""
    speed = number(max_speed, "max_speed", above=0)
    jam = number(max_density, "max_density", above=0)
    return along(lambda u: speed * u * (1 - u / jam), direction)


@_maker
def buckley_leverett(viscosity_ratio: float = 0.5, gravity: float = 0.0, *, direction: Any = None) -> Flux:
    """f = u² (1 - gravity (1 - u)²) / (u² + viscosity_ratio (1 - u)²), for a water saturation u.

    `viscosity_ratio` is water's over oil's. `gravity` is positive when the flow goes uphill.
    """
    ratio = number(viscosity_ratio, "viscosity_ratio", above=0)
    weight = number(gravity, "gravity")
    return along(lambda u: water_fraction(u**2, (1 - u) ** 2, ratio, weight), direction)


def water_fraction(water: Any, oil: Any, ratio: float, gravity: float) -> Any:
    """The share of water in the flow, from the two relative permeabilities."""
    share = water / (water + ratio * oil)
    return share * (1 - gravity * oil) if gravity else share


@_maker
def kpp() -> Flux:
    """f = (sin u, cos u), the non-convex flux in 2D of Kurganov, Petrova and Popov."""
    return lambda u: (np.sin(u), np.cos(u))
