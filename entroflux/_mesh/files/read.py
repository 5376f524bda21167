"""Reading a mesh file of any format."""

import gzip
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from ..._core import InputError, MeshError
from ..mesh import Mesh, mesh_from
from . import abaqus, from_meshio, gmsh, med, medit, su2, vtk, vtu, xdmf
from .contents import Contents
from .text import DAMAGED, strip_encoding

# The formats of which meshio loses groups or cannot read ordinary files.
READERS: dict[str, Callable[[bytes], Contents]] = {
    ".med": med.read_med,
    ".rmed": med.read_med,
    ".mesh": medit.read_medit,
    ".su2": su2.read_su2,
    ".vtk": vtk.read_vtk,
    ".vtp": vtu.read_vtu,
    ".vtu": vtu.read_vtu,
}
# Likewise, but these files may name other files beside them, so their readers need the path.
READERS_WITH_PATH = {".inp": abaqus.read_abaqus, ".xdmf": xdmf.read_xdmf, ".xmf": xdmf.read_xdmf}
NOT_MESHES = {
    ".geo .step .stp .iges .igs .brep": "It is a geometry. Mesh it first, with Gmsh for instance.",
    ".pvd": "It lists a series of files. Read one of them, or the series with ef.load.",
    ".pvtu .vtm .vti .vtr .vts": "Open it in ParaView, apply Clean to Grid, and save it as .vtu.",
    ".h5": "It holds heavy data. Read the .xdmf file that goes with it.",
}


def read_mesh(path: str | os.PathLike[str], *, seams: str = "refuse", periodic: bool = True) -> Mesh:
    """Read a mesh from Gmsh, VTK, VTU, XDMF, MED, Medit, SU2, Abaqus or any other file that meshio reads.

    Cells keep the file's order, and a repeated cell counts once. Groups of faces become `boundaries`,
    groups of cells `regions`, and fields `cell_data` and `point_data`.

    Parameters
    ----------
    path : the file, which may be compressed with gzip.
    seams : what to do where cells touch without sharing a face; see `Mesh`.
    periodic : whether to join the sides that a Gmsh file links by a translation.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import entroflux as ef
    >>> lines = ["Dimension 2", "Vertices 3", "0 0 0", "1 0 0", "0 1 0", "Triangles 1", "1 2 3 7", "End"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "triangle.mesh")
    ...     _ = path.write_text("\\n".join(lines))
    ...     ef.read_mesh(path)
    <Mesh of 1 cells in 2D, boundaries [], regions ['7']>
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {path!r:.80}.")
    path = Path(path).expanduser()
    try:
        return mesh_from(_contents(path).build(seams, periodic))
    except MeshError as error:
        raise MeshError(f"Cannot use the mesh file {str(path)!r}. {error}") from error.__cause__


def _contents(path: Path) -> Contents:
    """Read the file, and turn any failure into a `MeshError` whose message calls the file "It"."""
    try:
        if path.is_dir():
            raise MeshError("It is a folder.")
        if not path.is_file():
            raise MeshError(f"There is no such file in {path.resolve().parent}.")
        with warnings.catch_warnings(action="ignore"):
            return _parse(path.read_bytes(), path)
    except MeshError:
        raise
    except ImportError as error:
        raise MeshError(f"Its format needs another package: pip install {error.name}.") from error
    except PermissionError as error:
        raise MeshError(f"It may not be read: {error.strerror}.") from error
    except (Exception, SystemExit) as error:  # a damaged file can make any step of a parser fail
        reason = f"{type(error).__name__}: {error!s:.200}"
        raise MeshError(f"It is not a valid {path.suffix} file ({reason}). {DAMAGED}") from error


def _parse(data: bytes, path: Path) -> Contents:
    """Choose a reader by the first bytes of the file or else by its extension, and run it."""
    name = path.name.lower()
    if name.endswith(".gz"):
        data, name = gzip.decompress(data), name.removesuffix(".gz")
    data, suffix = strip_encoding(data), Path(name).suffix
    if not data or data.isspace():
        raise MeshError("It is empty. Export the mesh again.")
    if b"$MeshFormat" in data[:4096]:
        return gmsh.read_gmsh(data)
    if suffix in READERS:
        return READERS[suffix](data)
    if suffix in READERS_WITH_PATH:
        return READERS_WITH_PATH[suffix](data, path)
    if suffix == ".msh" and not re.match(rb"\s*\(", data):  # Fluent's files start with "("
        if data.startswith(b"$NOD"):
            raise MeshError(f"It is in Gmsh's format 1. {gmsh.ADVICE}")
        raise MeshError(f"It is truncated, or from neither Gmsh nor Fluent. {gmsh.ADVICE}")
    for suffixes, advice in NOT_MESHES.items():
        if suffix in suffixes.split():
            raise MeshError(advice)
    from meshio import extension_to_filetypes

    formats = next((found for ending, found in extension_to_filetypes.items() if name.endswith(ending)), None)
    if not formats or formats == ["svg"]:
        raise MeshError(f"Its extension {suffix!r} is of no known format. Export it as .msh, .vtu or .xdmf.")
    return from_meshio.read_with_meshio(data, path, "ansys" if suffix == ".msh" else formats[0])
