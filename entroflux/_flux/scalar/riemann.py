"""Monotone numerical fluxes between a state l behind a face and a state r in front of it."""

from typing import NamedTuple

import numpy as np

from ..._core import Floats
from ..._core.jit import leaf_kernel
from ..._core.simd import LANES, Lanes, where
from ..._core.simd_memory import load_some, store_some
from ..trace.codegen import evaluate

GODUNOV, ENGQUIST_OSHER, VISCOUS = range(3)


class FluxTables(NamedTuple):
    """The fluxes F_i(u) = sum of weights[k, i] g_k(u; face_params[:, i]) through n faces, for kernels."""

    values: int  # address of the compiled g_k
    slopes: int  # and of the g_k'
    parameters: Floats
    weights: Floats  # (K, n)
    face_params: Floats  # (L, n)
    where: Floats  # states of the extrema: (E, n), or (E, 1) if `shared`
    height: Floats  # F there; if `shared`, g there
    shared: bool  # whether all faces have the extrema of a single g
    rule: int = GODUNOV
    viscosity: Floats = np.empty(0)  # (n,), for VISCOUS


@leaf_kernel
def weighted_sum(flux: FluxTables, address: int, first: int, u: Floats, g: Floats, out: Floats) -> None:
    """Set out[i] to F or F', as `address` says, of face first + i at u[i].

    `g` (K, >= len(u)) is scratch.
    """
    evaluate(address, flux.parameters, u, flux.face_params, first, g)
    for k in range(len(flux.weights)):
        w, row = flux.weights[k, first:], g[k]
        if k == 0:
            for i in range(len(u)):
                out[i] = w[i] * row[i]
        else:
            for i in range(len(u)):
                out[i] += w[i] * row[i]


@leaf_kernel(forceinline=True)
def godunov_pick(left: float, right: float, a: float, b: float) -> float:
    """Return the smaller of the flux values a and b if left <= right, else the larger."""
    return where((a < b) == (left <= right), a, b)


@leaf_kernel(forceinline=True)
def between(left: float, right: float, state: float) -> bool:
    """Tell whether `state` lies between `left` and `right`, in either order. NaN never does."""
    return (left < state) != (right < state)


@leaf_kernel(forceinline=True)
def godunov_with_extremum(left: float, right: float, best: float, state: float, value: float) -> float:
    """Update the Godunov flux `best` with the extremum F(state) = value, if it is between the states."""
    return where(between(left, right, state) & ((value < best) == (left <= right)), value, best)


@leaf_kernel(forceinline=True)
def first_extremum(flux: FluxTables) -> tuple[float, float]:
    """Return the state and the value of a shared g's first extremum, or (NaN, 0) if it has none."""
    return (flux.where[0, 0], flux.height[0, 0]) if len(flux.where) else (np.nan, 0.0)


@leaf_kernel(forceinline=True)
def godunov_shared(
    flux: FluxTables,
    first: tuple[float, float],
    w: Lanes,
    left: Lanes,
    right: Lanes,
    g_left: Lanes,
    g_right: Lanes,
) -> Lanes:
    """Return Godunov's flux for F = w g, on SIMD lanes or numbers. `first` is the `first_extremum`."""
    best = godunov_with_extremum(
        left, right, godunov_pick(left, right, w * g_left, w * g_right), first[0], w * first[1]
    )
    if len(flux.where) > 1:  # spares the usual flux the cost of setting up the loop
        for e in range(1, len(flux.where)):
            best = godunov_with_extremum(left, right, best, flux.where[e, 0], w * flux.height[e, 0])
    return best


@leaf_kernel
def numerical_flux(
    flux: FluxTables, first: int, left: Floats, right: Floats, work: Floats, out: Floats
) -> None:
    """Write to `out` (n,) the fluxes through faces first, first + 1, ... `work` (K + 2, >= n) is scratch.

    GODUNOV         min of F on [l, r] if l <= r, else max on [r, l] (Le Roux 1979, II.2)
    ENGQUIST_OSHER  (F(l) + F(r) - integral of |F'| from l to r) / 2
    VISCOUS         (F(l) + F(r) - viscosity (r - l)) / 2
    """
    n = len(left)
    at_left, at_right, w = work[0], work[1], flux.weights[0, first:]
    if flux.shared and flux.rule == GODUNOV:  # the common case, in as few passes as can be
        evaluate(flux.values, flux.parameters, left, flux.face_params, first, work[:1])
        evaluate(flux.values, flux.parameters, right, flux.face_params, first, work[1:])
        extremum = first_extremum(flux)
        for i in range(0, n, LANES):
            a, b, weight = load_some(left, i, n - i), load_some(right, i, n - i), load_some(w, i, n - i)
            g_a, g_b = load_some(at_left, i, n - i), load_some(at_right, i, n - i)
            store_some(out, i, n - i, godunov_shared(flux, extremum, weight, a, b, g_a, g_b))
        return
    weighted_sum(flux, flux.values, first, left, work[2:], at_left)
    weighted_sum(flux, flux.values, first, right, work[2:], at_right)
    if flux.rule == GODUNOV:
        for i in range(n):
            out[i] = godunov_pick(left[i], right[i], at_left[i], at_right[i])
        for e in range(len(flux.where)):
            states, height = flux.where[e, first:], flux.height[e, first:]
            for i in range(n):
                out[i] = godunov_with_extremum(left[i], right[i], out[i], states[i], height[i])
        return
    for i in range(n):
        if flux.rule == VISCOUS:
            dissipation = flux.viscosity[first + i] * (right[i] - left[i])
        else:
            rising = left[i] <= right[i]
            previous, dissipation = (at_left[i] if rising else at_right[i]), 0.0
            column, scale = (0, w[i]) if flux.shared else (first + i, 1.0)
            for e in range(len(flux.where)):
                if between(left[i], right[i], flux.where[e, column]):
                    dissipation += abs(scale * flux.height[e, column] - previous)
                    previous = scale * flux.height[e, column]
            dissipation += abs((at_right[i] if rising else at_left[i]) - previous)
            dissipation = np.copysign(dissipation, right[i] - left[i])
        out[i] = 0.5 * (at_left[i] + at_right[i] - dissipation)
