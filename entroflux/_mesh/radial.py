"""FiPy's radial metric: x is the radius, and measures are per radian or per steradian."""

import numpy as np

from .._core import MeshError
from .data import MeshData


def with_metric(mesh: MeshData, kind: str, midpoint: bool = False) -> MeshData:
    """Return the mesh with its areas and volumes weighted by r ("cylindrical") or r² ("spherical").

    The weight is integrated exactly: the mean of r² over a cell of width h is r² + h² / 12 at its centre.
    With `midpoint`, the weight is taken at the cell's centre.
    """
    if (radius := mesh.points[:, 0].min()) < 0:
        raise MeshError(f"A {kind} mesh has the radius {radius:g}. Move its origin to r >= 0.")
    power = {"cylindrical": 1, "spherical": 2}[kind]
    weight = mesh.cell_centers[:, 0] ** power
    if power == 2 and not midpoint:
        weight = weight + np.square(mesh.cell_volumes) / 12
    areas = mesh.face_areas * mesh.face_centers[:, 0] ** power
    volumes = mesh.cell_volumes * weight
    return mesh.with_geometry(face_areas=areas, cell_volumes=volumes, radial=kind, grid=None)
