"""What a scheme for a conservation law asks of the problem.

Each `why_` function returns a clause that follows "The scheme 'name'", or None if there is no objection.
"""

from typing import Any

import numpy as np

from .._problems.conditions import Kind
from .._problems.laws import Transport
from .faces import LinearFlux
from .methods import Method
from .refusals import NEEDS_GRID, SPEED_ERROR

_ZERO_SPEED = 10 * SPEED_ERROR  # of the largest wave speed; a smaller speed or difference of speeds is noise
_ROUND_OFF = 1e-11  # a capacity this close to 1 is meant to be 1


def why_unsupported(problem: Any, name: str, method: Method) -> str | None:
    """Tell why the scheme cannot run on `problem` at all, even with `unsafe`."""
    mesh, parsed = problem.mesh, problem.parsed
    on_grid = mesh.internal.grid is not None
    one_interval = mesh.dim == 1 and len(mesh.exterior_faces) <= 2
    if mesh.internal.radial or not (on_grid or (one_interval and name.startswith("optimal"))):
        return NEEDS_GRID
    if method.one_dimensional and mesh.dim > 1:
        return f"is one-dimensional, but the mesh is {mesh.dim}D"
    if not is_autonomous(problem):
        return "needs a flux that depends on u alone"
    may_vary = on_grid and isinstance(problem, Transport) and name not in ("tartar-shift", "box", "migration")
    if velocity_varies(problem) and (parsed.velocity.by_faces or not may_vary):
        return "needs a constant velocity"
    if has_capacity(problem):
        return "takes no capacity"
    if name == "convection-diffusion" and parsed.diffusion.constant is None:
        return "needs a diffusion that is one number"
    if name != "convection-diffusion" and not parsed.diffusion.is_zero:
        return "has no diffusion term; 'convection-diffusion' has"
    takes_flux = on_grid and not method.one_dimensional
    for patch in parsed.patches:
        if patch.kind not in (Kind.VALUE, Kind.OPEN) and not (takes_flux and patch.kind is Kind.TOTAL_FLUX):
            return f"cannot take the {type(patch.condition).__name__} condition on {patch.name!r}"
    return None


def why_boundary_unproved(problem: Any) -> str | None:
    """Object to a prescribed boundary flux, for which nothing is proved of these schemes."""
    for patch in problem.parsed.patches:
        if patch.kind is Kind.TOTAL_FLUX:
            name = type(patch.condition).__name__
            return f"is made for Dirichlet and open ends, not the {name} on {patch.name!r}"
    return None


def why_flux_unsuited(flux_needs: str, curves: list[Any]) -> str | None:
    """Tell what the scheme asks of f' and does not get, in the first direction where that happens."""
    for curve in curves:
        least, most = curve.slopes
        zero = _ZERO_SPEED * curve.speed
        met, wanted = {
            "any": (True, ""),
            "linear": (is_linear(curve), "a linear flux"),
            "monotone": (least >= -zero or most <= zero, "a monotone flux"),
            "rising": (least >= -zero, "f' >= 0"),
            "falling": (most <= zero, "f' <= 0"),
            "fast": (least > zero or most < -zero, "f' away from zero"),
        }[flux_needs]
        if not met:
            least, most = np.where(np.abs(curve.slopes) > zero, curve.slopes, 0)
            return f"needs {wanted}, but f' ranges from {least:.4g} to {most:.4g}"
    return None


def is_autonomous(problem: Any) -> bool:
    """Tell whether the flux depends on u alone, and not on place or time."""
    return problem.parsed.flux.needs == {"u"} and not problem.parsed.region_fluxes


def velocity_varies(problem: Any) -> bool:
    """Tell whether the problem has a velocity that is not one constant vector."""
    return problem.parsed.velocity is not None and problem.parsed.velocity.constant is None


def has_capacity(problem: Any) -> bool:
    """Tell whether the capacity is anything but the number 1."""
    return abs((problem.parsed.capacity.constant or 0.0) - 1) > _ROUND_OFF


def is_linear(curve: Any) -> bool:
    """Tell whether f' is the same for all states."""
    return isinstance(curve, LinearFlux) or curve.slopes[1] - curve.slopes[0] <= _ZERO_SPEED * curve.speed
