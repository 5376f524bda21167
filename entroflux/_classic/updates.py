"""Explicit steps on a grid: u' = u - the sum over the directions of H(i+1/2) - H(i-1/2).

An `Update` takes the cell values and one `Axis` for each direction. It returns the new values and,
for each direction, the flux H that it used on the n + 1 faces of the grid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Floats
from .faces import Axis, Faces, Flux, shifted

StepResult = tuple[Floats, list[Floats]]
Update = Callable[[Floats, list[Axis]], StepResult]


def apply_fluxes(u: Floats, axes: list[Axis], fluxes: list[Floats]) -> StepResult:
    """Subtract the differences of `fluxes` from u."""
    for axis, flux in zip(axes, fluxes, strict=True):
        u = u - axis.difference(flux)
    return u, fluxes


def unsplit(flux: Flux) -> Update:
    """Return the update that applies `flux` in all directions at once."""
    return lambda u, axes: apply_fluxes(u, axes, [axis.grid_flux(flux(axis.faces(u))) for axis in axes])


def split(update: Update) -> Update:
    """Return the dimensional splitting of `update`: a full step in x, then one in y, then one in z."""

    def in_turn(u: Floats, axes: list[Axis]) -> StepResult:
        fluxes = []
        for axis in axes:
            u, used = update(u, [replace(axis, dim=1)])
            fluxes += used
        return u, fluxes

    return in_turn


def with_cross_terms(flux: Flux) -> Update:
    """Return the unsplit update plus the mixed derivatives of the Taylor series (Boyer 2014, Problems)."""

    def update(u: Floats, axes: list[Axis]) -> StepResult:
        all_faces = [axis.faces(u) for axis in axes]
        changes = [faces.axis.difference(faces.axis.grid_flux(faces.centred)) for faces in all_faces]
        fluxes = []
        for axis, faces, own in zip(axes, all_faces, changes, strict=True):
            transverse = axis.pad(sum(changes) - own)
            fluxes.append(axis.grid_flux(flux(faces) - faces.nu * (transverse[:-1] + transverse[1:]) / 4))
        return apply_fluxes(u, axes, fluxes)

    return update


def nonconservative(u: Floats, axes: list[Axis]) -> StepResult:
    """Subtract q f'(u) times the upwind difference of u. That is right where u is smooth, wrong at shocks."""
    new, fluxes = u, []
    for axis in axes:
        faces = axis.faces(u)
        from_left = np.maximum(axis.curve.slope(faces.right), 0) * faces.du
        from_right = np.minimum(axis.curve.slope(faces.left), 0) * faces.du
        new = new - axis.q * np.swapaxes(axis.trim(from_left[:-1] + from_right[1:]), 0, axis.index)
        fluxes.append(axis.grid_flux(faces.godunov))
    return new, fluxes


def _lagrange_weights(nodes: Sequence[Any], x: Any) -> list[Any]:
    """Return the weight of each of `nodes` in the value at x of the polynomial through them."""
    return [
        math.prod((x - other) / (node - other) for m, other in enumerate(nodes) if m != k)
        for k, node in enumerate(nodes)
    ]


def optimal_flux(r: int, s: int) -> Flux:
    """Return the flux of interpolation at the foot of the characteristic (Boyer 2014, IV.1).

    The stencil has r cells upwind and s downwind. If u'(i) = sum g(k) u(i + k), then
    H(i + 1/2) = sum b(k) u(i + k), with b(k) = [k <= 0] - the sum of g(m) over m >= k.
    The upwind part is taken from Godunov's flux.
    """

    def flux(faces: Faces) -> Floats:
        nu = np.abs(faces.nu)
        g = _lagrange_weights(range(-r, s + 1), -nu)
        total = faces.godunov
        for k in range(min(1 - r, 0), s + 1):
            b = (k <= 0) - sum(g[k + r :]) - (k == 0) * nu
            total = total + b * np.where(faces.nu >= 0, shifted(faces.left, k), -shifted(faces.right, -k))
        return total

    return flux


def optimal_nonuniform(r: int, s: int, x: Floats, length: float) -> Update:
    """Return the same interpolation for the uneven cell centres `x` of an interval (Boyer 2014, IV.1.4)."""

    def update(u: Floats, axes: list[Axis]) -> StepResult:
        (axis,) = axes
        faces, n, n_ghost = axis.faces(u), len(u), axis.n_ghost
        if axis.periodic:
            nodes = axis.pad(x) + length * (np.arange(-n_ghost, n + n_ghost) // n)
        else:
            nodes = np.pad(x, n_ghost, mode="reflect", reflect_type="odd")
        c = sum(axis.curve.slopes) / 2
        stencil = range(-r, s + 1) if c >= 0 else range(-s, r + 1)
        weights = _lagrange_weights([nodes[n_ghost + k :][:n] for k in stencil], x - c * axis.dt)
        new = sum(w * faces.left[n_ghost + k :][:n] for w, k in zip(weights, stencil, strict=True))
        return np.asarray(new), [axis.grid_flux(faces.godunov)]

    return update


def entropy_residual(update: Update, old: Floats, new: Floats, axes: list[Axis], k: float) -> Floats:
    """Return the residual of Kruzhkov's cell entropy inequality at the level k (Le Roux 1979, II.2).

    That is |u' - k| - |u - k| + the difference of the entropy flux Q = H(max(u, k)) - H(min(u, k)), with
    the scheme's own H. If T is the step, it equals |T u - k| - T max(u, k) + T min(u, k), which is at
    most 0 when T is monotone.
    """

    def step(cut: np.ufunc) -> Floats:
        cut_axes = [replace(a, ghosts=cut(a.ghosts, k), next_ghosts=cut(a.next_ghosts, k)) for a in axes]
        return update(cut(old, k), cut_axes)[0]

    return np.abs(new - k) - step(np.maximum) + step(np.minimum)
