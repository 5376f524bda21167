"""Which condition holds on which exterior faces, and the conditions' data by face."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import Array, Floats, Indices, InputError, unknown_name
from .._mesh.mesh import Mesh
from .averaged import Averaged
from .conditions import Condition, Dirichlet, Kind, Open, Wall, general_form
from .data import Data

UNNAMED = "(unnamed)"


class Patch(NamedTuple):
    """The faces on which one condition holds."""

    name: str
    faces: Indices
    condition: Condition


class ParsedPatch:
    """A patch with its condition in general form: `kind`, and `g` and `alpha` as `Data` or None for zero."""

    def __init__(self, patch: Patch, mesh: Mesh, prefer_nodes: bool = False) -> None:
        self.name, self.faces, self.condition = patch
        self.kind, g, alpha = general_form(patch.condition)
        what, group = f"boundary value on {self.name!r}", mesh.boundaries.get(self.name, self.faces)
        self.g = self.alpha = None
        if g is not None or self.kind is Kind.VALUE:
            self.g = Data(g, mesh, what, prefer_nodes=prefer_nodes, faces=group, named=True)
            if self.g.is_zero and self.kind is Kind.DIFFUSIVE_FLUX:
                self.g = None
        if alpha is not None:
            self.alpha = Data(alpha, mesh, what, faces=group, named=True)


class BoundaryData:
    """The conditions of `patches` as arrays over the exterior `faces`, for methods with values in cells."""

    def __init__(self, patches: Iterable[ParsedPatch], mesh: Mesh, faces: Indices) -> None:
        self.faces = faces
        positions = ((patch, np.flatnonzero(np.isin(faces, patch.faces))) for patch in patches)
        self._patches = [(patch, at, mesh.face_centers[faces[at]]) for patch, at in positions if len(at)]
        self._members = {}  # the positions of each patch's faces here among all of its faces
        for patch, at, _ in self._patches:
            order = np.argsort(patch.faces)
            self._members[patch] = order[patch.faces.searchsorted(faces[at], sorter=order)]

    def mask(self, kind: Kind, with_data: bool = False) -> Array:
        """Mark the faces with a condition of this `kind`; if `with_data`, only those that have a g."""
        mask = np.zeros(len(self.faces), bool)
        for patch, at, _ in self._patches:
            mask[at] = patch.kind is kind and (patch.g is not None or not with_data)
        return mask

    def varies(self, *kinds: Kind, name: str = "g") -> bool:
        """Tell whether the datum `name`, "g" or "alpha", depends on t in any condition of these `kinds`."""
        data = (getattr(patch, name) for patch, *_ in self._patches if patch.kind in kinds)
        return any(datum is not None and "t" in datum.needs for datum in data)

    def fluxes(self, kind: Kind, t: float, means: Callable[[Data, Indices], Averaged]) -> Floats:
        """Return the mean of g over each face of this `kind`, and 0 on the others.

        `means(g, faces)` gives the means of a patch's datum over its faces.
        """
        values = np.zeros(len(self.faces))
        for patch, at, points in self._patches:
            if patch.kind is kind and patch.g:
                values[at] = means(patch.g, patch.faces).at(points, self._members[patch], t)
        return values

    def values(
        self, kind: Kind, times: Sequence[float] | Floats, fill: float = np.nan, name: str = "g"
    ) -> Floats:
        """Return the datum `name` as an array (times, faces), with `fill` on the faces of other kinds."""
        values = np.full((len(times), len(self.faces)), fill)
        for patch, at, points in self._patches:
            if patch.kind is kind and (datum := getattr(patch, name)) is None:
                values[:, at] = 0.0
            elif patch.kind is kind:
                distinct = times if "t" in datum.needs else times[:1]
                values[:, at] = [datum.on_faces(self.faces[at], t, points) for t in distinct]
        return values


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
            raise unknown_name("boundary", name, mesh.boundaries)
        if (mesh.face_cells[mesh.boundaries[name], 1] >= 0).all():
            joined = np.isin(mesh.boundaries[name], mesh.internal.periodic_faces).any()
            hint = " They are joined as periodic; read_mesh(path, periodic=False) keeps them apart."
            message = f"The faces named {name!r} lie inside the mesh, so they take no condition."
            raise InputError(message + hint if joined else message)
    free = mesh.face_cells[:, 1] < 0
    found = []
    for name in sorted(reversed(named), key=lambda name: len(mesh.boundaries[name])):
        faces = mesh.boundaries[name][free[mesh.boundaries[name]]]
        free[faces] = False
        found.append(Patch(name, faces, named[name]))
    found.append(Patch(UNNAMED, np.flatnonzero(free), default))
    return [patch for patch in found if len(patch.faces)]


def _condition(value: Any) -> Condition:
    """Return `value` as a condition; a plain datum is a Dirichlet condition."""
    if isinstance(value, type) and issubclass(value, Condition):
        raise InputError(f"A boundary condition needs its brackets: write ef.{value.__name__}(...).")
    if isinstance(value, str):
        raise InputError(
            f"A boundary value must be real numbers or a function that returns them, not {value!r:.80}. "
            "Conditions are objects such as ef.Wall() and ef.Open(); periodic=True belongs to the mesh."
        )
    return value if isinstance(value, Condition) else Dirichlet(value)


def boundary_groups(mesh: Mesh) -> dict[str, Indices]:
    """Return the exterior faces of each named boundary, and those that have no name, for reports."""
    outside = mesh.face_cells[:, 1] < 0
    groups = {name: faces[outside[faces]] for name, faces in mesh.boundaries.items()}
    for faces in groups.values():
        outside[faces] = False
    groups[UNNAMED] = np.flatnonzero(outside)
    return {name: faces for name, faces in groups.items() if len(faces)}
