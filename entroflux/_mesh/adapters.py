"""Other libraries' meshes, wherever a mesh is asked for."""

import os
from typing import Any

from .._core.errors import InputError
from .._core.types import Indices
from .mesh import Mesh


def as_mesh(mesh: Any) -> Mesh:
    """Our mesh for one of ours, FiPy's, scikit-fem's or meshio's. Cells keep their order."""
    if isinstance(mesh, Mesh):
        return mesh
    libraries = {kind.__module__.partition(".")[0] for kind in type(mesh).__mro__}
    if "fipy" in libraries and hasattr(mesh, "cellFaceIDs"):
        from .fipy_import import from_fipy

        return from_fipy(mesh)[0]
    if "skfem" in libraries and hasattr(mesh, "t"):
        from .skfem_bridge import from_skfem

        return from_skfem(mesh)
    if "meshio" in libraries and hasattr(mesh, "cells"):
        from .files.from_meshio import contents_of

        return contents_of(mesh).mesh()
    hint = "Read a file with ef.read_mesh(path)." if isinstance(mesh, str | os.PathLike) else ""
    raise InputError(
        f"A mesh of entroflux, FiPy, scikit-fem or meshio is needed, not {mesh!r:.80}. {hint}".strip()
    )


def fipy_faces(fipy_mesh: Any, mesh: Mesh) -> Indices:
    """FiPy's index of each face of `mesh`, which is `as_mesh(fipy_mesh)`, perhaps with more names."""
    from .fipy_import import from_fipy

    return from_fipy(fipy_mesh)[1]
