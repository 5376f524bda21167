"""Boundary conditions, and the faces on which each one holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown
from .._core.functions import finite, floats
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .data import Data

UNNAMED = "(unnamed)"


class Condition:
    """A boundary condition."""


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """u = g. Without diffusion, finite volumes let it act only where waves enter.

    That is the condition of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1-2): the flux through
    the face is the Godunov flux between the state inside and g.
    """

    g: Any


@dataclass(frozen=True, eq=False)
class Open(Condition):
    """Free outflow: the state outside is the state inside."""


@dataclass(frozen=True, eq=False)
class Influx(Condition):
    """g enters per unit area and time."""

    g: Any


@dataclass(frozen=True, eq=False)
class Wall(Condition):
    """Nothing crosses."""


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """k du/dn = g, with n outward."""

    g: Any = 0.0


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """k du/dn + alpha u = g, with n outward."""

    alpha: Any
    g: Any = 0.0


@dataclass(frozen=True, eq=False)
class Patch:
    """The faces on which one condition holds."""

    name: str
    faces: Indices
    condition: Condition


class FaceData:
    """A datum on a patch: anything that `Data` takes, or an array with one entry for each face."""

    def __init__(self, value: Any, mesh: Mesh, patch: Patch, prefer_nodes: bool = False) -> None:
        what = f"boundary value on {patch.name!r}"
        self._mesh, self._faces = mesh, patch.faces
        self._by_face: Floats | None = None
        group = mesh.boundaries.get(patch.name, patch.faces)
        shape = (
            ()
            if isinstance(value, Mapping) or (callable(value) and not hasattr(value, "shape"))
            else floats(value, what).shape
        )
        if shape in ((len(group),), (len(mesh.face_areas),)):
            faces = group if shape == (len(group),) else np.arange(shape[0])
            self._by_face = np.zeros(len(mesh.face_areas))
            self._by_face[faces] = floats(value, what)
            finite(self._by_face[patch.faces], mesh.face_centers[patch.faces], what)
            value = 0.0
        self._data = Data(value, mesh, what, prefer_nodes=prefer_nodes)
        self.needs = self._data.needs

    def at(self, points: Floats, faces: Indices, t: float = 0.0) -> Floats:
        """Values (n,) at `points` (n, dim) that lie on `faces` (n,)."""
        if self._by_face is not None:
            return self._by_face[faces]
        return self._data.at(points, self._mesh.face_cells[faces, 0], t)

    def on_faces(self, t: float = 0.0) -> Floats:
        """Values at the centres of the patch's faces."""
        return self.at(self._mesh.face_centers[self._faces], self._faces, t)


def patches(mesh: Mesh, boundary: Any, default: Condition) -> list[Patch]:
    """Share the exterior faces out among the conditions of `boundary`.

    Where named groups overlap, the smaller one wins, so that "inlet" overrides "all". Faces that
    nothing names get `default`. Every exterior face is in exactly one patch.
    """
    if not isinstance(boundary, Mapping):
        whole = default if boundary is None else _condition(boundary)
        if boundary is not None and not len(mesh.exterior_faces) and not isinstance(whole, Open | Wall):
            raise InputError("The mesh is periodic and has no boundary, so `boundary` would do nothing.")
        return [Patch("boundary", mesh.exterior_faces, whole)] if len(mesh.exterior_faces) else []
    named = {str(name): _condition(value) for name, value in boundary.items()}
    for name in named:
        if name not in mesh.boundaries:
            raise unknown("boundary", name, mesh.boundaries)
        if (mesh.face_cells[mesh.boundaries[name], 1] >= 0).all():
            joined = np.isin(mesh.boundaries[name], mesh._seam_faces).any()
            hint = " They are joined as periodic; read_mesh(path, periodic=False) keeps them apart." * int(
                joined
            )
            raise InputError(
                f"The faces named {name!r} lie inside the mesh, so they take no condition.{hint}"
            )
    free = mesh.face_cells[:, 1] < 0
    found = []
    for name in sorted(reversed(named), key=lambda name: len(mesh.boundaries[name])):
        faces = mesh.boundaries[name][free[mesh.boundaries[name]]]
        free[faces] = False
        found.append(Patch(name, faces, named[name]))
    found.append(Patch(UNNAMED, np.flatnonzero(free), default))
    return [patch for patch in found if len(patch.faces)]


def _condition(value: Any) -> Condition:
    if isinstance(value, type) and issubclass(value, Condition):
        raise InputError(f"A boundary condition needs its brackets: write ef.{value.__name__}(...).")
    return value if isinstance(value, Condition) else Dirichlet(value)


def boundary_groups(mesh: Mesh) -> dict[str, Indices]:
    """The exterior faces of each named boundary, and those that have no name, for reports."""
    outside = mesh.face_cells[:, 1] < 0
    groups = {name: faces[outside[faces]] for name, faces in mesh.boundaries.items()}
    for faces in groups.values():
        outside[faces] = False
    groups[UNNAMED] = np.flatnonzero(outside)
    return {name: faces for name, faces in groups.items() if len(faces)}
