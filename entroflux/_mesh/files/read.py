"""Reading a mesh file of any format."""

import gzip
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from ..._core.errors import InputError, MeshError
from ..mesh import Mesh
from .abaqus import read_abaqus
from .contents import Contents
from .gmsh import ADVICE, read_gmsh
from .med import read_med
from .medit import read_medit
from .other_formats import read_with_meshio
from .su2 import read_su2
from .text import DAMAGED, plain
from .vtk import read_vtk
from .vtu import read_vtu
from .xdmf import read_xdmf

# The formats of which meshio loses groups or cannot read ordinary files.
READERS: dict[str, Callable[[bytes, Path], Contents]] = {
    ".inp": read_abaqus,
    ".med": read_med,
    ".rmed": read_med,
    ".mesh": read_medit,
    ".su2": read_su2,
    ".vtk": read_vtk,
    ".vtp": read_vtu,
    ".vtu": read_vtu,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}
NOT_MESHES = {
    ".geo .step .stp .iges .igs .brep": "It is a geometry. Mesh it first, with Gmsh for instance.",
    ".pvd": "It lists a series of files. Read one of them, or the series with ef.load.",
    ".pvtu .vtm .vti .vtr .vts": "Open it in ParaView, apply Clean to Grid, and save it as .vtu.",
    ".h5": "It holds heavy data. Read the .xdmf file that goes with it.",
}


def read_mesh(path: str | os.PathLike[str], *, seams: str = "refuse", periodic: bool = True) -> Mesh:
    """Read Gmsh, VTK, VTU, XDMF, MED, Medit, SU2, Abaqus or any other file that meshio reads.

    Cells keep the file's order, and one that is repeated counts once. Groups of faces become
    `boundaries`, groups of cells `regions`, and fields `cell_data` and `point_data`. Sides that a
    Gmsh file links by a translation are joined unless `periodic` is False. See `Mesh` for `seams`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {path!r:.80}.")
    path = Path(path).expanduser()
    try:
        return _contents(path).mesh(seams, periodic)
    except MeshError as error:
        raise MeshError(f"Cannot use the mesh file {str(path)!r}. {error}") from error.__cause__


def _contents(path: Path) -> Contents:
    try:
        if not path.is_file():
            raise MeshError(
                "It is a folder." if path.is_dir() else f"There is no such file in {path.resolve().parent}."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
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
    name = path.name.lower()
    if name.endswith(".gz"):
        data, name = gzip.decompress(data), name.removesuffix(".gz")
    data, suffix = plain(data), Path(name).suffix
    if not data or data.isspace():
        raise MeshError("It is empty. Export the mesh again.")
    if b"$MeshFormat" in data[:4096]:
        return read_gmsh(data, path)
    if suffix in READERS:
        return READERS[suffix](data, path)
    if suffix == ".msh" and not re.match(rb"\s*\(", data):
        known = (
            "in Gmsh's format 1" if data.startswith(b"$NOD") else "truncated, or from neither Gmsh nor Fluent"
        )
        raise MeshError(f"It is {known}. {ADVICE}")
    for suffixes, advice in NOT_MESHES.items():
        if suffix in suffixes.split():
            raise MeshError(advice)
    from meshio import extension_to_filetypes

    formats = next((found for ending, found in extension_to_filetypes.items() if name.endswith(ending)), None)
    if not formats or formats == ["svg"]:
        raise MeshError(f"Its extension {suffix!r} is of no known format. Export it as .msh, .vtu or .xdmf.")
    return read_with_meshio(data, path, "ansys" if suffix == ".msh" else formats[0])
