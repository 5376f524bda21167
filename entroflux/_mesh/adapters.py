"""Accepting other libraries' meshes wherever a mesh is asked for."""

import os
from typing import Any

from .._core import Indices, InputError
from . import fipy_import
from .files.from_meshio import contents_of
from .mesh import Mesh, mesh_from
from .skfem_bridge import from_skfem


def as_mesh(mesh: Any) -> Mesh:
    """Convert a mesh of FiPy, scikit-fem or meshio, keeping the order of its cells. Pass a `Mesh` on."""
    if isinstance(mesh, Mesh):
        return mesh
    # Going by the modules of its classes avoids importing the three libraries.
    libraries = {kind.__module__.partition(".")[0] for kind in type(mesh).__mro__}
    if "fipy" in libraries and hasattr(mesh, "cellFaceIDs"):
        return _from_fipy(mesh)[0]
    if "skfem" in libraries and hasattr(mesh, "t"):
        return mesh_from(from_skfem(mesh))
    if "meshio" in libraries and hasattr(mesh, "cells"):
        return mesh_from(contents_of(mesh).build())
    hint = " Read a file with ef.read_mesh(path)." if isinstance(mesh, str | os.PathLike) else ""
    raise InputError(f"A mesh of entroflux, FiPy, scikit-fem or meshio is needed, not {mesh!r:.80}.{hint}")


def fipy_faces(fipy_mesh: Any) -> Indices:
    """Return FiPy's index of each face of `as_mesh(fipy_mesh)`."""
    return _from_fipy(fipy_mesh)[1]


def _from_fipy(fipy_mesh: Any) -> tuple[Mesh, Indices]:
    """Return the `Mesh` for a FiPy mesh and FiPy's index of each of its faces, converting only once."""
    known = getattr(fipy_mesh, "_entroflux", None)
    if known is None or known[2] is not vars(fipy_mesh).get("_exteriorFaces"):  # see `remember`
        data, face_ids = fipy_import.from_fipy(fipy_mesh)
        fipy_import.remember(fipy_mesh, mesh_from(data), face_ids)
    return fipy_mesh._entroflux[:2]
