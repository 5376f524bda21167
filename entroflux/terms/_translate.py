"""Translation of FiPy's variables, masks and constraints into the data of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from fipy import CellVariable, FaceVariable, Variable

from .._core import Floats, Function, Indices, InputError, floats, format_point, is_function
from .._mesh.adapters import as_mesh, fipy_faces
from .._problems.boundary import UNNAMED, Patch, patches
from .._problems.conditions import Dirichlet, Neumann, Open
from .._problems.series import TimeSeries, as_series
from .._problems.velocity import FaceFlux, StreamFunction
from ._face_order import FaceList, in_our_order


def as_arrays(value: Any) -> Any:
    """Return `value` with arrays in place of FiPy variables, also inside dicts and tuples."""
    if isinstance(value, Variable):
        return np.array(value.numericValue)
    if isinstance(value, Mapping):
        return {key: as_arrays(item) for key, item in value.items()}
    return tuple(map(as_arrays, value)) if isinstance(value, tuple) else value


def face_constraints(var: CellVariable) -> list[tuple[bool, Any, Any]]:
    """Return (whether it is on the gradient, value, mask) for each constraint on the faces of `var`."""
    holders = ((True, var.faceGrad), (False, var.arithmeticFaceValue))
    return [(on_gradient, c.value, c.where) for on_gradient, holder in holders for c in holder.constraints]


class Translator:
    """The translation of data on `fipy_mesh` into data on `mesh`, its entroflux form.

    Cells have the same numbers in both meshes. Our face f is FiPy's face `fipy_ids[f]`.
    """

    def __init__(self, fipy_mesh: Any) -> None:
        self.fipy_mesh = fipy_mesh
        self.n_fipy_faces = fipy_mesh.numberOfFaces
        self.mesh = as_mesh(fipy_mesh)
        self.fipy_ids = fipy_faces(fipy_mesh)

    def velocity(self, value: Any) -> Any:
        """Return a velocity in a form that `Velocity` takes.

        FiPy's forms are variables of rank 1 on faces or cells, arrays (dim, faces), and ((1,), (0,)).
        """
        mesh = self.mesh
        if isinstance(value, StreamFunction):
            return StreamFunction(as_arrays(value.psi))
        if isinstance(value, FaceFlux) and isinstance(value.values, Variable):
            return FaceFlux(self._flow(value.values))
        if isinstance(value, FaceFlux) and is_function(value.values):
            flow = Function(value.values, "face flux", mesh.dim, "t")
            return FaceFlux(lambda t: self._flow(flow.raw(mesh.face_centers[:1], t)))
        if is_function(value) and (by_face := self._velocity_by_face(value)):
            return by_face
        if isinstance(value, CellVariable):
            return tuple(np.atleast_2d(as_arrays(value)))
        entries = value if isinstance(value, tuple | list) else [value]
        if any(isinstance(entry, FaceVariable) for entry in entries):
            value = np.vstack(np.broadcast_arrays(*(np.atleast_2d(as_arrays(entry)) for entry in entries)))
            return FaceFlux(self._normal_component(value, "velocity") * mesh.face_areas)
        value = as_arrays(tuple(value) if isinstance(value, list) and len(value) == mesh.dim else value)
        shape = value.shape if isinstance(value, np.ndarray) else ()
        if shape == (mesh.dim, self.n_fipy_faces) and self.n_fipy_faces != mesh.n_cells:
            return FaceFlux(self._normal_component(value, "velocity") * mesh.face_areas)
        if isinstance(value, tuple) or (shape and value.size == mesh.dim):
            return tuple(np.ravel(entry)[0] if np.shape(entry) == (1,) else entry for entry in value)
        return value

    def _flow(self, values: Any) -> Any:
        """Return the values of a `FaceFlux` along our normals. Only a FiPy variable is in FiPy's order."""
        if not isinstance(values, Variable):
            return values
        fipy_normals = np.asarray(self.fipy_mesh._orientedFaceNormals).T[self.fipy_ids]
        return self.on_faces(values) * np.sign((fipy_normals * self.mesh.face_normals).sum(1))

    def _velocity_by_face(self, value: Any) -> FaceFlux | None:
        """Return the flow of a function of t that gives a vector on each of FiPy's faces, else None."""
        mesh = self.mesh
        function, point = Function(value, "velocity", mesh.dim), mesh.face_centers[:1]

        def vectors(t: float) -> Any:
            found = as_arrays(function.raw(point, t))
            return np.array(np.broadcast_arrays(*found)) if isinstance(found, tuple | list) else found

        if not function.needs <= {"t"} or self.n_fipy_faces == mesh.n_cells:
            return None
        if np.shape(vectors(0.0)) != (mesh.dim, self.n_fipy_faces):
            return None
        return FaceFlux(lambda t: self._normal_component(vectors(t), "velocity") * mesh.face_areas)

    def _normal_component(self, vectors: Any, what: str) -> Floats:
        """Return v . n on each of our faces, given one vector v or one for each of FiPy's faces."""
        array = floats(as_arrays(vectors), what)
        dim, n_faces = self.mesh.dim, self.n_fipy_faces
        if array.ndim == 0 or array.shape == (n_faces,) != (dim,):  # FiPy repeats it for each component
            array = np.broadcast_to(array, (dim, n_faces))
        if array.shape not in ((dim,), (dim, 1), (dim, n_faces)):
            raise InputError(
                f"The {what} has shape {array.shape}, but {(dim, n_faces)} is needed. "
                "Give a FaceVariable of rank 1."
            )
        on_faces = np.broadcast_to(array.reshape(dim, -1), (dim, n_faces)).T[self.fipy_ids]
        return (on_faces * self.mesh.face_normals).sum(axis=1)

    def on_faces(self, value: Any, faces: Indices | None = None) -> Any:
        """Return a datum on faces in our numbering.

        An array is in FiPy's order, and covers all faces or just `faces`. A `CellVariable` gives each
        face the value of its first cell. The same holds for the arrays in a function.
        """
        if isinstance(value, CellVariable):
            return as_arrays(value)[self.mesh.face_cells[:, 0]]
        n_faces, sizes = len(self.fipy_ids), () if faces is None else (len(faces),)
        value = as_arrays(
            as_series(value, (self.n_fipy_faces, self.mesh.n_cells, len(self.mesh.points), *sizes))
        )
        if is_function(value) and faces is not None and not isinstance(value, TimeSeries):
            centers = np.asarray(self.fipy_mesh.faceCenters).T.copy()
            centers[self.fipy_ids] = self.mesh.face_centers
            group = faces[np.argsort(self.fipy_ids[faces])]
            every = FaceList(centers, np.arange(n_faces), self.fipy_ids)
            own = FaceList(self.mesh.face_centers[group], group, np.arange(len(group)))
            return in_our_order(value, [every, own], n_faces)
        shape = () if isinstance(value, Mapping) else np.shape(value)
        if shape == (self.n_fipy_faces,):
            return np.asarray(value)[self.fipy_ids]
        if faces is not None and shape == faces.shape:
            by_face = np.zeros(len(self.fipy_ids))
            by_face[faces[np.argsort(self.fipy_ids[faces])]] = floats(value, "boundary value")
            return by_face
        return value

    def _masked_faces(self, mask: Any, what: str) -> Indices:
        """Return our exterior faces in a FiPy mask, and refuse interior ones.

        Periodic faces are dropped without a word, since FiPy counts them among its exterior faces.
        """
        mask = np.asarray(mask)
        if mask.shape != (self.n_fipy_faces,) or mask.dtype != bool:
            raise InputError(
                f"The mask of {what} has shape {mask.shape} and type {mask.dtype}, but one truth value for "
                f"each of the {self.n_fipy_faces} faces is needed, such as mesh.facesLeft."
            )
        faces = np.flatnonzero(mask[self.fipy_ids])
        is_exterior = self.mesh.face_cells[faces, 1] < 0
        if len(interior := np.setdiff1d(faces[~is_exterior], self.mesh.internal.periodic_faces)):
            raise InputError(
                f"The mask of {what} holds {len(interior)} interior faces, one of them at "
                f"{format_point(self.mesh.face_centers[interior[0]])}. Add `& mesh.exteriorFaces` to it."
            )
        if mask.any() and not is_exterior.any():
            raise InputError(f"The mask of {what} holds only periodic faces, which take no condition.")
        return faces[is_exterior]

    def boundary(self, boundary: Any) -> list[Patch]:
        """Return the patches that a term's `boundary` names. Of overlapping pairs, the later one wins."""
        pairs = _as_pairs(boundary)
        found = self._named_patches(boundary) if pairs is None else []
        for k, (where, value) in enumerate(pairs or []):
            if isinstance(where, str | int):
                found += self._named_patches({where: value})
            elif len(faces := self._masked_faces(where, f"boundary pair {k}")):
                found.append(Patch(f"pair {k}", faces, patches(self.mesh, value, Open())[0].condition))
            else:
                raise InputError(f"The mask of boundary pair {k} holds no face. Check its comparison.")
        return disjoint([self._renumbered(patch) for patch in found])

    def _named_patches(self, boundary: Any) -> list[Patch]:
        """Return the patches of a boundary in `ConservationLaw`'s forms, without the faces it leaves out."""
        return [patch for patch in patches(self.mesh, boundary, Open()) if patch.name != UNNAMED]

    def _renumbered(self, patch: Patch) -> Patch:
        """Return `patch` with each field of its condition, of whatever class, in our numbering."""
        faces = self.mesh.boundaries.get(patch.name, patch.faces)
        fields = {name: self.on_faces(value, faces) for name, value in vars(patch.condition).items()}
        return patch._replace(condition=type(patch.condition)(**fields))

    def constraints(self, var: CellVariable) -> list[Patch]:
        """Return the constraints on the faces of `var`. A `Neumann` here holds du/dn, not k du/dn."""
        found = []
        for k, (on_gradient, value, where) in enumerate(face_constraints(var)):
            what = f"constraint on {var.name or 'the variable'}{'.faceGrad' if on_gradient else ''}"
            mask = np.ones(self.n_fipy_faces, bool) if where is None else np.asarray(where, bool)
            faces = self._masked_faces(mask, f"the {what}")
            g = self._normal_component(value, what) if on_gradient else self.on_faces(value, faces)
            found.append(Patch(f"constraint {k}", faces, Neumann(g) if on_gradient else Dirichlet(g)))
        return disjoint(found)


def _as_pairs(boundary: Any) -> list[Any] | None:
    """Return `boundary` as a list of pairs (mask or name, value), or None if it has another form."""
    if boundary is None:
        return []
    if isinstance(boundary, Mapping):
        return list(boundary.items()) if any(isinstance(key, Variable) for key in boundary) else None
    if isinstance(boundary, tuple | list) and all(map(_is_pair, boundary)):
        return list(boundary)
    return [boundary] if _is_pair(boundary) else None


def _is_pair(item: Any) -> bool:
    """Tell whether `item` is a pair whose first entry is a name, or a mask in any kind of array."""
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    return isinstance(item[0], str | list) or bool(getattr(item[0], "shape", ()))


def disjoint(overlapping: list[Patch]) -> list[Patch]:
    """Return the patches, each without the faces of later ones. Patches left empty are dropped."""
    kept: list[Patch] = []
    taken = np.empty(0, int)
    for patch in reversed(overlapping):
        kept.insert(0, patch._replace(faces=patch.faces[~np.isin(patch.faces, taken)]))
        taken = np.concatenate([taken, patch.faces])
    return [patch for patch in kept if len(patch.faces)]
