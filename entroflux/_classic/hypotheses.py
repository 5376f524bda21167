"""What a scheme for a conservation law asks of the problem."""

from typing import Any

import numpy as np

from .._problems.conditions import Dirichlet, Influx, Open, Wall
from .._problems.laws import Transport
from .faces import Line
from .methods import Method
from .stepping import SLACK


def obstacle(problem: Any, name: str, method: Method) -> str | None:
    """Why the scheme cannot run on `problem` at all, if it cannot."""
    mesh, velocity = problem.mesh, problem.parsed.velocity
    one_interval = mesh.dim == 1 and len(mesh.exterior_faces) <= 2
    if mesh.internal.radial or (
        mesh.internal.grid is None and not (one_interval and name.startswith("optimal"))
    ):
        return "needs a uniform Cartesian grid, such as ef.interval, ef.rectangle or ef.box make"
    if method.one_dimensional and mesh.dim > 1:
        return f"is one-dimensional, but the mesh is {mesh.dim}D"
    if not of_u_alone(problem):
        return "needs a flux that depends on u alone"
    if velocity is not None and velocity.constant is None:
        plain = mesh.internal.grid is not None and name not in ("tartar-shift", "box", "migration")
        if velocity.by_faces or not (plain and is_transport(problem)):
            return "needs a constant velocity"
    if problem.parsed.capacity.constant != 1:
        return "takes no capacity"
    if name == "convection-diffusion" and problem.parsed.diffusion.constant is None:
        return "needs a diffusion that is one number"
    if name != "convection-diffusion" and not problem.parsed.diffusion.is_zero:
        return "has no diffusion term; 'convection-diffusion' has"
    kinds = (
        Dirichlet | Open
        if method.one_dimensional or mesh.internal.grid is None
        else Dirichlet | Open | Influx | Wall
    )
    for patch in problem.parsed.patches:
        if not isinstance(patch.condition, kinds):
            return f"cannot take the {type(patch.condition).__name__} condition on {patch.name!r}"
    return None


def is_transport(problem: Any) -> bool:
    """Whether the flux is the velocity times u."""
    return isinstance(problem, Transport)


def of_u_alone(problem: Any) -> bool:
    """Whether the flux is the same at all places and times."""
    return problem.parsed.flux.needs == {"u"} and not problem.parsed.region_fluxes


def closed_ends(problem: Any) -> str | None:
    """The objection to a prescribed flux, for which nothing is proved of these schemes."""
    for patch in problem.parsed.patches:
        if isinstance(patch.condition, Influx | Wall):
            kind = type(patch.condition).__name__
            return f"is made for Dirichlet and open ends, not the {kind} on {patch.name!r}"
    return None


def is_linear(curve: Any) -> bool:
    """Whether f' is the same for all states."""
    return isinstance(curve, Line) or curve.slopes[1] - curve.slopes[0] <= 10 * SLACK * curve.speed


def flux_objection(needs: str, curves: list[Any]) -> str | None:
    """What the scheme wants of f' and does not get."""
    for curve in curves:
        (least, most), zero = curve.slopes, 10 * SLACK * curve.speed
        met, wanted = {
            "any": (True, ""),
            "linear": (is_linear(curve), "a linear flux"),
            "monotone": (least >= -zero or most <= zero, "a monotone flux"),
            "rising": (least >= -zero, "f' >= 0"),
            "falling": (most <= zero, "f' <= 0"),
            "fast": (least > zero or most < -zero, "f' away from zero"),
        }[needs]
        if not met:
            least, most = np.where(np.abs(curve.slopes) > zero, curve.slopes, 0)
            return f"needs {wanted}, but f' ranges from {least:.4g} to {most:.4g}"
    return None
