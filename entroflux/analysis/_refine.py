"""The same problem on a finer mesh, and a fine solution at the points of a coarse one."""

import inspect
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.types import Floats
from .._results.solution import Solution


def refined(problem: Any) -> Any:
    """`problem` made anew from its own arguments, on its mesh with every edge halved."""
    names = list(inspect.signature(type(problem)).parameters)[1:]
    names = [name for name in names if name != "cells"]  # a cable's, which the mesh replaces
    try:
        return type(problem)(problem.mesh.refined(), **{name: getattr(problem, name) for name in names})
    except (InputError, AttributeError) as error:
        raise InputError(
            f"{problem!r} cannot be carried to a finer mesh. {error} "
            "Give a function that makes the problem for each level instead."
        ) from error


def carried(fine: Solution, coarse: Solution, field: str | None) -> Floats:
    """The field of `fine` where that of `coarse` lives, to second order or better."""
    values = fine._values(field, None)
    source, points = fine._where(values)[0], coarse._where(coarse._values(field, None))[0]
    mesh = fine.mesh
    if np.array_equal(source, points):
        return values
    if values.ndim > 1 or not (fine._space.on_cells or len(source) != len(fine.points)):
        return fine.at(points, field=field)
    if mesh.dim == 1:
        from scipy.interpolate import CubicSpline

        order = np.argsort(source[:, 0])
        return np.asarray(CubicSpline(source[order, 0], values[order])(points[:, 0]))
    # A cell's own value would be only first order here, so add its least-squares slope.
    cells = mesh.internal.locate(points)
    if (cells < 0).any():
        return fine.at(points, field=field)  # which names the point that is outside
    pairs = np.delete(mesh.face_cells, mesh.internal.seam_faces, axis=0)
    pairs = pairs[pairs[:, 1] >= 0]
    reach, rise = source[pairs[:, 1]] - source[pairs[:, 0]], values[pairs[:, 1]] - values[pairs[:, 0]]
    normal, load = np.zeros((len(values), mesh.dim, mesh.dim)), np.zeros((len(values), mesh.dim, 1))
    for side in pairs.T:
        np.add.at(normal, side, reach[:, :, None] * reach[:, None, :])
        np.add.at(load, side, (reach * rise[:, None])[:, :, None])
    slopes = (np.linalg.pinv(normal[cells], rcond=1e-10) @ load[cells])[:, :, 0]
    return values[cells] + ((points - source[cells]) * slopes).sum(axis=1)
