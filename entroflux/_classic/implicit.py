"""The quasi-explicit schemes of Le Roux (1979, VI.3-5), whose fluxes depend on the new values u'.

Le Roux sweeps the grid with the flow and solves one equation for each node. Here the same equations are
solved for all nodes together, which also serves periodic grids.
"""

import numpy as np

from .._core import Floats, SolverError
from .faces import Axis, Faces, Flux, minmod
from .updates import StepResult, Update, apply_fluxes

TWO_POINT_THETA = {"box": 0.5, "migration": 1.0}
_E_FOLDS = 50  # by which the fixed-point iteration may shrink its error: well past round-off
_MAX_NEWTON_STEPS, _MAX_HALVINGS = 200, 30  # far more than a step that has a solution takes


def trapezoidal(correction: Flux | None = None) -> Update:
    """Return the update with H = (G(u) + G(u'))/2, plus a `correction` from the old values.

    G is Godunov's flux in place of the upwind one, so the flow may change sign.
    """

    def update(u: Floats, axes: list[Axis]) -> StepResult:
        before = [axis.faces(u) for axis in axes]
        known = [faces.godunov / 2 + (correction(faces) if correction else 0) for faces in before]
        # With this damping, the iteration is monotone and contracts by 1 - 1/damping in L1.
        damping = 1 + sum(axis.q * axis.curve.speed for axis in axes) / 2
        guess = u
        for _ in range(int(_E_FOLDS * damping)):
            fluxes = [a.grid_flux(known[j] + a.faces(guess, True).godunov / 2) for j, a in enumerate(axes)]
            new = apply_fluxes(u, axes, fluxes)[0]
            if np.abs(new - guess).max() <= 1e-15 * np.abs(new).max():  # converged to round-off
                break
            guess = guess + (new - guess) / damping
        return new, fluxes

    return update


def centred_correction(faces: Faces, limit_ends: bool) -> Floats:
    """Return (q/2) minmod(df, the upwind df), the limited change from the upwind flux to the centred one.

    Without `limit_ends`, an end face takes whichever of the two differences lies further inside.
    """
    here = faces.centred - faces.godunov
    upwind = faces.upwind(here)
    correction = minmod(here, upwind)
    if not (limit_ends or faces.axis.periodic):
        for face, inwards in ((faces.axis.n_ghost - 1, 1), (-faces.axis.n_ghost, -1)):
            correction[face] = np.where(inwards * faces.nu[face] > 0, here[face], upwind[face])
    return correction


def two_point(name: str) -> Update:
    """Return the update with H(i + 1/2) = q (theta f(u'(i)) + (1 - theta) f(u(i))) - theta (u'(i) - u(i)).

    theta = 1/2 is the box scheme and theta = 1 the migration scheme. The formula is for f' >= 0, and is
    mirrored for f' <= 0.
    """

    def update(u: Floats, axes: list[Axis]) -> StepResult:
        (axis,) = axes
        sign, inlet = (1, 0) if sum(axis.curve.slopes) >= 0 else (-1, 1)
        ghost = np.array([axis.ghosts[inlet, 0], axis.next_ghosts[inlet, 0]])
        ghost = np.where(np.isnan(ghost), u[::sign][0], ghost)
        new, flux = _solve_two_point(u[::sign], ghost, axis, sign, TWO_POINT_THETA[name])
        return new[::sign], [sign * flux[::sign]]

    return update


def _solve_two_point(u: Floats, ghost: Floats, axis: Axis, sign: int, theta: float) -> tuple[Floats, Floats]:
    """Solve the bidiagonal system by Newton's method with a line search; return u' and H.

    `u` is ordered along the flow, and `ghost` holds the inflow value before and after the step.
    """
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    n, q = len(u), sign * axis.q
    scale = max(np.abs(u).max(), np.abs(ghost).max(), 1e-300)
    delta = 1e-6 * scale  # of the centred difference for f'

    def f(v: Floats) -> Floats:
        value = axis.raw_flux(v)  # round-off may step outside the domain of f
        return np.where(np.isfinite(value), value, axis.curve.value(v))

    def outflux(before: Floats, after: Floats) -> Floats:
        return q * (theta * f(after) + (1 - theta) * f(before)) - theta * (after - before)

    def residual(v: Floats) -> tuple[Floats, Floats]:
        flux = outflux(u, v)
        flux = np.concatenate((flux[-1:] if axis.periodic else outflux(ghost[:1], ghost[1:]), flux))
        return v - u + np.diff(flux), flux

    cells = np.arange(n)
    donors = cells if axis.periodic else cells[:-1]
    pattern = np.concatenate((cells, (donors + 1) % n)), np.concatenate((cells, donors))
    v = u
    error, flux = residual(v)
    for _ in range(_MAX_NEWTON_STEPS):
        if np.abs(error).max() <= 1e-14 * (scale + np.abs(flux).max()):  # converged to round-off
            return v, flux
        slope = theta * (q * (f(v + delta) - f(v - delta)) / (2 * delta) - 1)
        try:
            jacobian = csc_array((np.concatenate((1 + slope, -slope[donors])), pattern), shape=(n, n))
            change = splu(jacobian, permc_spec="NATURAL").solve(error)
        except RuntimeError:  # a singular matrix
            break
        size = np.abs(error).sum()
        for _ in range(_MAX_HALVINGS):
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
