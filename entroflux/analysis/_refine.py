"""Moving between meshes: a problem to a finer mesh, and a fine solution to a coarse one's points."""

import inspect
from typing import Any

import numpy as np

from .._core import Floats, InputError
from .._results.solution import Solution

_SINGULAR = 1e-10  # relative singular value below which a cell has no neighbour in that direction


def refined(problem: Any) -> Any:
    """Return `problem` made anew from its own arguments, on its mesh with every edge halved."""
    names = list(inspect.signature(type(problem)).parameters)[1:]
    names = [name for name in names if name != "cells"]  # a cable's, which the mesh replaces
    try:
        return type(problem)(problem.mesh.refined(), **{name: getattr(problem, name) for name in names})
    except (InputError, AttributeError) as error:
        raise InputError(
            f"{problem!r} cannot be carried to a finer mesh. {error} "
            "Give a function that makes the problem for each level instead."
        ) from error


def interpolate_to_coarse(fine: Solution, coarse: Solution, field: str | None) -> Floats:
    """Return the `field` of `fine` at the points where that of `coarse` lives, to second order or better."""
    values, space = fine.internal.values(field), fine.internal.space_of(field)
    points, mesh = coarse.internal.space_of(field).points, fine.mesh
    if np.array_equal(space.points, points):
        return values
    if values.ndim > 1 or not space.on_cells:
        return fine.at(points, field=field)
    if mesh.dim == 1:
        from scipy.interpolate import CubicSpline

        order = np.argsort(space.points[:, 0])
        return np.asarray(CubicSpline(space.points[order, 0], values[order])(points[:, 0]))
    cells = mesh.internal.locate(points)
    if (cells < 0).any():
        return fine.at(points, field=field)  # which names the point that is outside
    # A cell's own value would be only first order here, so add its least-squares gradient.
    neighbours = np.delete(mesh.face_cells, mesh.internal.periodic_faces, axis=0)
    left, right = neighbours[neighbours[:, 1] >= 0].T
    offsets, jumps = space.points[right] - space.points[left], values[right] - values[left]
    matrix, rhs = np.zeros((len(values), mesh.dim, mesh.dim)), np.zeros((len(values), mesh.dim, 1))
    for side in (left, right):
        np.add.at(matrix, side, offsets[:, :, None] * offsets[:, None, :])
        np.add.at(rhs, side, (offsets * jumps[:, None])[:, :, None])
    gradients = (np.linalg.pinv(matrix[cells], rcond=_SINGULAR) @ rhs[cells])[:, :, 0]
    return values[cells] + ((points - space.points[cells]) * gradients).sum(axis=1)
