"""The quasi-explicit schemes of Le Roux (1979, VI.3-5).

He sweeps the grid with the flow and solves one equation a node. Here the same equations are solved
for all nodes together, which also serves periodic grids.
"""

import numpy as np

from .._core.errors import SolverError
from .._core.types import Floats
from .faces import Axis, Faces, minmod
from .updates import Flux, Stepped, Update, conservative

TWO_POINT = {"box": 0.5, "migration": 1.0}


def trapezoidal(correction: Flux | None = None) -> Update:
    """H = q (G before + G after)/2, plus a `correction` from the old values.

    With Godunov's flux G for the upwind one, the flow may change sign.
    """

    def update(u: Floats, axes: list[Axis]) -> Stepped:
        before = [axis.faces(u) for axis in axes]
        known = [f.godunov / 2 + (correction(f) if correction else 0) for f in before]
        # So damped, the iteration is monotone and contracts by 1 - 1/damping in L1.
        damping = 1 + sum(axis.q * axis.curve.speed for axis in axes) / 2
        guess = u
        for _ in range(int(50 * damping)):
            fluxes = [
                a.close(k + a.faces(guess, after=True).godunov / 2) for a, k in zip(axes, known, strict=True)
            ]
            new = conservative(u, axes, fluxes)[0]
            if np.abs(new - guess).max() <= 1e-15 * np.abs(new).max():
                break
            guess = guess + (new - guess) / damping
        return new, fluxes

    return update


def towards_centred(faces: Faces, limit_ends: bool) -> Floats:
    """(q/2) mm(df, df upstream), the limited step from the upwind flux to the centred one.

    Without `limit_ends`, an end face takes whichever of the two differences lies further inside.
    """
    full, depth = faces.centred - faces.godunov, faces.axis.depth
    behind = faces.upstream(full)
    correction = minmod(full, behind)
    if not (limit_ends or faces.axis.periodic):
        for face, inwards in ((depth - 1, 1), (-depth, -1)):
            correction[face] = np.where(inwards * faces.nu[face] > 0, full[face], behind[face])
    return correction


def two_point(name: str) -> Update:
    """H(i + 1/2) = q (theta f(u'(i)) + (1 - theta) f(u(i))) - theta (u'(i) - u(i)), for f' >= 0.

    theta = 1/2 is the box scheme and theta = 1 the migration scheme. Both are mirrored for f' <= 0.
    """
    theta = TWO_POINT[name]

    def update(u: Floats, axes: list[Axis]) -> Stepped:
        (axis,) = axes
        sign = 1 if sum(axis.curve.slopes) >= 0 else -1
        old, inlet = u[::sign], 0 if sign > 0 else 1
        ghost = np.array([axis.data[inlet, 0], axis.next_data[inlet, 0]])
        new, flux = _sweep(old, np.where(np.isnan(ghost), old[0], ghost), axis, sign, theta)
        return new[::sign], [sign * flux[::sign]]

    return update


def _sweep(u: Floats, ghost: Floats, axis: Axis, sign: int, theta: float) -> tuple[Floats, Floats]:
    """Newton's method on the bidiagonal system, with the flow from left to right."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    n, q = len(u), sign * axis.q
    scale = max(np.abs(u).max(), np.abs(ghost).max(), 1e-300)

    def f(v: Floats) -> Floats:
        free = axis.function(v)  # round-off may step outside the domain of f
        return np.where(np.isfinite(free), free, axis.curve.value(v))

    def leaving(before: Floats, after: Floats) -> Floats:
        return q * (theta * f(after) + (1 - theta) * f(before)) - theta * (after - before)

    def residual(v: Floats) -> tuple[Floats, Floats]:
        flux = leaving(u, v)
        flux = np.concatenate((flux[-1:] if axis.periodic else leaving(ghost[:1], ghost[1:]), flux))
        return v - u + np.diff(flux), flux

    cells = np.arange(n)
    feeding = cells if axis.periodic else cells[:-1]
    places = np.concatenate((cells, (feeding + 1) % n)), np.concatenate((cells, feeding))
    v, (error, flux) = u, residual(u)
    for _ in range(200):
        if np.abs(error).max() <= 1e-14 * (scale + np.abs(flux).max()):
            return v, flux
        slope = theta * (q * (f(v + 1e-6 * scale) - f(v - 1e-6 * scale)) / (2e-6 * scale) - 1)
        try:
            matrix = csc_array((np.concatenate((1 + slope, -slope[feeding])), places), shape=(n, n))
            change = splu(matrix, permc_spec="NATURAL").solve(error)
        except RuntimeError:
            break
        size = np.abs(error).sum()
        for _ in range(30):
            error, flux = residual(v - change)
            if np.abs(error).sum() < size:
                break
            change /= 2
        else:
            break
        v = v - change
    raise SolverError(
        f"The equations of a step of {axis.dt:.4g} have no solution near the old values: the flow turns "
        "round, or the sweep is unstable. Change dt, or use 'trapezoidal-upwind'."
    )
