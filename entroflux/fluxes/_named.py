"""The standard fluxes of the textbooks."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np

from .._core import InputError, floats, number

Flux = Callable[[Any], Any]
P = ParamSpec("P")


def along(scalar: Flux, direction: Any) -> Flux:
    """Return the vector flux `direction` * scalar(u), or `scalar` itself if there is no direction."""
    if direction is None:
        return scalar
    vector = np.atleast_1d(floats(direction, "direction"))
    if vector.ndim != 1 or not 1 <= len(vector) <= 3 or not np.isfinite(vector).all():
        raise InputError(f"direction must be 1 to 3 finite numbers, such as (1, 0), not {direction!r:.80}.")
    weights = vector.tolist()

    def flux(u: Any) -> Any:
        """Return the components of the flux."""
        value = scalar(u)
        return tuple(weight * value for weight in weights)

    return flux


def _flux_factory(factory: Callable[P, Flux]) -> Callable[P, Flux]:
    """Decorate `factory` to explain the mistake of passing it in place of the flux that it returns."""
    positional = factory.__code__.co_argcount

    @functools.wraps(factory)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Flux:
        """Call the factory, unless the arguments look like states."""
        if len(args) > positional or any(getattr(a, "shape", ()) != () for a in args):
            raise InputError(
                f"{factory.__name__} makes a flux, and takes no states. "
                f"Write ef.fluxes.{factory.__name__}(), with its brackets, and give any direction by name."
            )
        return factory(*args, **kwargs)

    return checked


@_flux_factory
def burgers(*, direction: Any = None) -> Flux:
    """Return Burgers' flux, f = u²/2.

    Parameters
    ----------
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.fluxes.burgers()(3.0)
    4.5
    >>> ef.fluxes.burgers(direction=(1, 2))(3.0)
    (4.5, 9.0)
    """
    return along(lambda u: u**2 / 2, direction)


@_flux_factory
def traffic(max_speed: float = 1.0, max_density: float = 1.0, *, direction: Any = None) -> Flux:
    """Return the Lighthill-Whitham-Richards flux, f = max_speed u (1 - u/max_density).

    Parameters
    ----------
    max_speed : the speed of a car on an empty road.
    max_density : the density at which traffic stands still.
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.fluxes.traffic(max_speed=100, max_density=120)(60)
    3000.0
    """
    speed = number(max_speed, "max_speed", above=0)
    jam = number(max_density, "max_density", above=0)
    return along(lambda u: speed * u * (1 - u / jam), direction)


@_flux_factory
def buckley_leverett(viscosity_ratio: float = 0.5, gravity: float = 0.0, *, direction: Any = None) -> Flux:
    """Return the Buckley-Leverett flux of a water saturation u.

    f = u² (1 - gravity (1 - u)²) / (u² + viscosity_ratio (1 - u)²).

    Parameters
    ----------
    viscosity_ratio : the viscosity of water over that of oil.
    gravity : the gravity number, which is positive when the flow goes uphill.
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.fluxes.buckley_leverett(viscosity_ratio=1)(0.5)
    0.5
    """
    ratio = number(viscosity_ratio, "viscosity_ratio", above=0)
    weight = number(gravity, "gravity")
    return along(lambda u: water_fraction(u**2, (1 - u) ** 2, ratio, weight), direction)


def water_fraction(water: Any, oil: Any, ratio: float, gravity: float) -> Any:
    """Return the fractional flow of water, from the relative permeabilities and the viscosity ratio."""
    share = water / (water + ratio * oil)
    return share * (1 - gravity * oil) if gravity else share


@_flux_factory
def kpp() -> Flux:
    """Return f = (sin u, cos u), the non-convex flux in 2D of Kurganov, Petrova and Popov.

    Examples
    --------
    >>> import entroflux as ef
    >>> [float(component) for component in ef.fluxes.kpp()(0.0)]
    [0.0, 1.0]
    """
    return lambda u: (np.sin(u), np.cos(u))
