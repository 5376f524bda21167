"""FiPy's variables, masks and constraints as the data of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from fipy import CellVariable, FaceVariable, Variable

from .._core.errors import InputError, format_point
from .._core.functions import floats
from .._core.types import Floats, Indices
from .._mesh.adapters import as_mesh, fipy_faces
from .._problems.boundary import UNNAMED, Patch, patches
from .._problems.conditions import Condition, Dirichlet, Neumann, Open
from .._problems.velocity import FaceFlux, StreamFunction


def plain(value: Any) -> Any:
    """`value` with arrays in place of its variables."""
    if isinstance(value, Variable):
        return np.array(value.numericValue)
    if isinstance(value, Mapping):
        return {key: plain(part) for key, part in value.items()}
    return tuple(map(plain, value)) if isinstance(value, tuple) else value


def constraints(var: CellVariable) -> list[tuple[bool, Any, Any]]:
    """For each constraint on the faces of `var`: whether it is on the gradient, its value and its mask."""
    kinds = ((True, var.faceGrad), (False, var.arithmeticFaceValue))
    return [(slope, held.value, held.where) for slope, faces in kinds for held in faces.constraints]


class Translator:
    """From the numbering of a FiPy mesh to that of `mesh`. Cells have the same numbers in both."""

    def __init__(self, theirs: Any) -> None:
        self.theirs, self.mesh = theirs, as_mesh(theirs)
        self.ids = fipy_faces(theirs, self.mesh)

    def velocity(self, value: Any) -> Any:
        """Takes FiPy's forms too: variables of rank 1 on faces or cells, and ((1,), (0,))."""
        mesh, n_faces = self.mesh, self.theirs.numberOfFaces
        if isinstance(value, StreamFunction):
            return StreamFunction(plain(value.psi))
        if isinstance(value, FaceFlux):
            if not isinstance(value.values, Variable):
                return value
            facing = (np.asarray(self.theirs._orientedFaceNormals).T[self.ids] * mesh.face_normals).sum(
                axis=1
            )
            return FaceFlux(self.on_faces(value.values) * np.sign(facing))
        parts = value if isinstance(value, tuple | list) else [value]
        if any(isinstance(part, FaceVariable) for part in parts):
            value = np.vstack(np.broadcast_arrays(*(np.atleast_2d(plain(part)) for part in parts)))
            return FaceFlux(self._normal_part(value, "velocity") * mesh.face_areas)
        if isinstance(value, CellVariable):
            return tuple(np.atleast_2d(plain(value)))
        value = plain(tuple(value) if isinstance(value, list) and len(value) == mesh.dim else value)
        if isinstance(value, np.ndarray) and value.shape == (mesh.dim, n_faces) and n_faces != mesh.n_cells:
            return FaceFlux(self._normal_part(value, "velocity") * mesh.face_areas)
        if isinstance(value, tuple) or (
            isinstance(value, np.ndarray) and len(value.shape) and value.size == mesh.dim
        ):
            return tuple(np.ravel(part)[0] if np.shape(part) == (1,) else part for part in value)
        return value

    def _normal_part(self, vectors: Any, what: str) -> Floats:
        """v . n on each face, for one vector or for one on each of FiPy's faces."""
        array, dim, n_faces = floats(plain(vectors), what), self.mesh.dim, self.theirs.numberOfFaces
        if array.ndim == 0 or array.shape == (n_faces,) != (dim,):  # FiPy repeats it for each component
            array = np.broadcast_to(array, (dim, n_faces))
        if array.shape not in ((dim,), (dim, 1), (dim, n_faces)):
            raise InputError(
                f"The {what} has shape {array.shape}, but {(dim, n_faces)} is needed. "
                "Give a FaceVariable of rank 1."
            )
        on_faces = np.broadcast_to(array.reshape(dim, -1), (dim, n_faces)).T[self.ids]
        return (on_faces * self.mesh.face_normals).sum(axis=1)

    def on_faces(self, value: Any, faces: Indices | None = None) -> Any:
        """A datum for `faces`. An array in FiPy's order, for them or for all faces, is put in ours."""
        if isinstance(value, CellVariable):
            return plain(value)[self.mesh.face_cells[:, 0]]
        value = plain(value)
        shape = () if isinstance(value, Mapping) else np.shape(value)
        if shape == (self.theirs.numberOfFaces,):
            return np.asarray(value)[self.ids]
        if faces is not None and shape == faces.shape:
            spread = np.zeros(len(self.ids))
            spread[faces[np.argsort(self.ids[faces])]] = floats(value, "boundary value")
            return spread
        return value

    def faces(self, mask: Any, what: str) -> Indices:
        """The faces of a FiPy mask, which must be exterior. FiPy counts periodic seams among those."""
        array = np.asarray(mask)
        if array.shape != (self.theirs.numberOfFaces,) or array.dtype != bool:
            raise InputError(
                f"The mask of {what} has shape {array.shape} and type {array.dtype}, but one truth value for "
                f"each of the {self.theirs.numberOfFaces} faces is needed, such as mesh.facesLeft."
            )
        faces = np.flatnonzero(array[self.ids])
        inner = np.setdiff1d(faces[self.mesh.face_cells[faces, 1] >= 0], self.mesh.internal.seam_faces)
        if len(inner):
            raise InputError(
                f"The mask of {what} holds {len(inner)} interior faces, one of them at "
                f"{format_point(self.mesh.face_centers[inner[0]])}. Add `& mesh.exteriorFaces` to it."
            )
        faces = faces[self.mesh.face_cells[faces, 1] < 0]
        if array.any() and not len(faces):
            raise InputError(f"The mask of {what} holds only periodic faces, which take no condition.")
        return faces

    def boundary(self, boundary: Any) -> list[Patch]:
        """The patches that `boundary` speaks of. Of overlapping pairs, the later one wins."""
        if boundary is None:
            return []
        pairs = _pairs(boundary)
        if pairs is None:
            found = [p for p in patches(self.mesh, boundary, Open()) if p.name != UNNAMED]
        else:
            found = []
            for k, (where, value) in enumerate(pairs):
                if isinstance(where, str | int):
                    found += self._named(where, value)
                    continue
                faces = self.faces(where, f"boundary pair {k}")
                if not len(faces):
                    raise InputError(f"The mask of boundary pair {k} holds no face. Check its comparison.")
                found.append(Patch(f"pair {k}", faces, patches(self.mesh, value, Open())[0].condition))
        return disjoint([Patch(p.name, p.faces, self._condition(p)) for p in found])

    def _named(self, name: str | int, value: Any) -> list[Patch]:
        return [p for p in patches(self.mesh, {name: value}, Open()) if p.name != UNNAMED]

    def _condition(self, patch: Patch) -> Condition:
        faces, condition = self.mesh.boundaries.get(patch.name, patch.faces), patch.condition
        return type(condition)(
            **{name: self.on_faces(value, faces) for name, value in vars(condition).items()}
        )

    def constraints(self, var: CellVariable) -> list[Patch]:
        """The constraints on the faces of `var`. A `Neumann` here holds du/dn, without the coefficient."""
        found = []
        for k, (slope, value, where) in enumerate(constraints(var)):
            what = f"the constraint on {var.name or 'the variable'}{'.faceGrad' * slope}"
            mask = np.ones(self.theirs.numberOfFaces, bool) if where is None else np.asarray(where, bool)
            faces = self.faces(mask, what)
            condition = (
                Neumann(self._normal_part(value, what[4:]))
                if slope
                else Dirichlet(self.on_faces(value, faces))
            )
            found.append(Patch(f"constraint {k}", faces, condition))
        return disjoint(found)


def _pairs(boundary: Any) -> list[Any] | None:
    """The pairs (mask or name, value), if that is the form of `boundary`."""

    def is_pair(item: Any) -> bool:
        if not (isinstance(item, tuple | list) and len(item) == 2):
            return False
        return isinstance(item[0], str | list) or bool(getattr(item[0], "shape", ()))

    if isinstance(boundary, Mapping):
        return list(boundary.items()) if any(isinstance(key, Variable) for key in boundary) else None
    if isinstance(boundary, tuple | list) and all(map(is_pair, boundary)):
        return list(boundary)
    return [boundary] if is_pair(boundary) else None


def disjoint(found: list[Patch]) -> list[Patch]:
    """The patches, each without the faces of later ones."""
    kept: list[Patch] = []
    taken = np.empty(0, int)
    for patch in reversed(found):
        kept.insert(0, patch._replace(faces=patch.faces[~np.isin(patch.faces, taken)]))
        taken = np.concatenate([taken, patch.faces])
    return [patch for patch in kept if len(patch.faces)]
