"""Explicit steps on a grid, built from a numerical flux.

An update takes the values and one `Axis` a direction. It returns the new values and, for each
direction, the closed flux H that it used.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.types import Floats
from .faces import Axis, Faces, shifted
from .transport import lagrange

Flux = Callable[[Faces], Floats]
Stepped = tuple[Floats, list[Floats]]
Update = Callable[[Floats, list[Axis]], Stepped]


def conservative(u: Floats, axes: list[Axis], fluxes: list[Floats]) -> Stepped:
    """u minus the differences of the closed `fluxes`."""
    for axis, flux in zip(axes, fluxes, strict=True):
        u = u - axis.difference(flux)
    return u, fluxes


def unsplit(flux: Flux) -> Update:
    """All directions at once."""
    return lambda u, axes: conservative(u, axes, [axis.close(flux(axis.faces(u))) for axis in axes])


def split(update: Update) -> Update:
    """A full step of a one-dimensional scheme in x, then one in y, then one in z."""

    def in_turn(u: Floats, axes: list[Axis]) -> Stepped:
        fluxes = []
        for axis in axes:
            u, used = update(u, [replace(axis, dim=1)])
            fluxes += used
        return u, fluxes

    return in_turn


def with_cross_terms(flux: Flux) -> Update:
    """The unsplit step plus the mixed derivatives of the Taylor series (Boyer 2014, Problems)."""

    def update(u: Floats, axes: list[Axis]) -> Stepped:
        faces = [axis.faces(u) for axis in axes]
        changes = [a.difference(a.close(f.centred)) for a, f in zip(axes, faces, strict=True)]
        fluxes = []
        for axis, here, own in zip(axes, faces, changes, strict=True):
            across = axis.pad(sum(changes) - own)
            fluxes.append(axis.close(flux(here) - here.nu * (across[:-1] + across[1:]) / 4))
        return conservative(u, axes, fluxes)

    return update


def nonconservative(u: Floats, axes: list[Axis]) -> Stepped:
    """u' = u - q f'(u) times the upwind difference of u: right where u is smooth, wrong at shocks."""
    new, fluxes = u, []
    for axis in axes:
        faces = axis.faces(u)
        from_left = np.maximum(axis.curve.slope(faces.right), 0) * faces.d
        from_right = np.minimum(axis.curve.slope(faces.left), 0) * faces.d
        change = (from_left[:-1] + from_right[1:])[axis.depth - 1 : 1 - axis.depth]
        new = new - axis.q * np.swapaxes(change, 0, axis.index)
        fluxes.append(axis.close(faces.godunov))
    return new, fluxes


def interpolating(r: int, s: int, x: Floats, length: float) -> Update:
    """The optimal stencil on the uneven nodes `x` of an interval (Boyer 2014, IV.1.4)."""

    def update(u: Floats, axes: list[Axis]) -> Stepped:
        (axis,) = axes
        faces, n, depth = axis.faces(u), len(u), axis.depth
        if axis.periodic:
            nodes = axis.pad(x) + length * (np.arange(-depth, n + depth) // n)
        else:
            nodes = np.pad(x, depth, mode="reflect", reflect_type="odd")
        c = sum(axis.curve.slopes) / 2
        stencil, inside = range(-r, s + 1) if c >= 0 else range(-s, r + 1), slice(depth, depth + n)
        weights = lagrange([shifted(nodes, k)[inside] for k in stencil], x - c * axis.dt)
        new = sum(w * shifted(faces.left, k)[inside] for w, k in zip(weights, stencil, strict=True))
        return np.asarray(new), [axis.close(faces.godunov)]

    return update
