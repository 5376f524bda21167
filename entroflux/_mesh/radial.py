"""FiPy's radial metric: x is the radius, and measures are per radian or per steradian."""

import numpy as np

from .._core.errors import MeshError
from .mesh import Mesh


def with_metric(mesh: Mesh, kind: str, midpoint: bool = False) -> Mesh:
    """The mesh with areas and volumes weighted by r ("cylindrical") or r² ("spherical").

    The weight is integrated exactly, unless `midpoint` asks for its value at the cell's centre.
    """
    if mesh.points[:, 0].min() < 0:
        raise MeshError(
            f"A {kind} mesh has the radius {mesh.points[:, 0].min():g}. Move its origin to r >= 0."
        )
    power = {"cylindrical": 1, "spherical": 2}[kind]
    weight = mesh.cell_centers[:, 0] ** power
    if power == 2 and not midpoint:
        weight = weight + np.square(mesh.cell_volumes) / 12
    return mesh._with(
        face_areas=mesh.face_areas * mesh.face_centers[:, 0] ** power,
        cell_volumes=mesh.cell_volumes * weight,
        _radial=kind,
        _grid=None,
    )
