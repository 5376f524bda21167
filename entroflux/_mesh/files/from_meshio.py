"""Converting meshio's meshes, and calling its readers without letting them print, exit or hang."""

import contextlib
import io
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import Array, Indices, MeshError
from ..arrays import NO_CELLS, coordinates, corner_blocks
from ..shapes import NAMES, SHAPES
from .contents import Contents, group_by_dimension_and_tag, group_by_value
from .text import DAMAGED

# Fields and sets in which meshio keeps its own records.
BOOKKEEPING = ("gmsh:dim_tags", "gmsh:geometrical", "gmsh:bounding_entities", "point_tags")
_LOCK = threading.Lock()  # `_guarded` changes state that all threads share
_MAX_EMPTY_READS = 100  # a reader that finds the end of a file this often in a row is stuck in a loop


def contents_of(mesh: Any) -> Contents:
    """Return the contents of a `meshio.Mesh`, with the groups that its format's reader left in it."""
    if not any(len(block.data) for block in mesh.cells):
        raise MeshError(NO_CELLS)
    points = coordinates(mesh.points)
    blocks = corner_blocks([_standard(block.type, block.data) for block in mesh.cells], len(points))
    contents = Contents.from_blocks(points, [(SHAPES[name].dim, rows) for name, rows in blocks])
    for name, parts in mesh.cell_data.items():
        parts = [np.asarray(part) for part in parts if len(part)]
        if name not in BOOKKEEPING and sum(map(len, parts)) == len(contents.dims):
            contents.element_data[name] = np.concatenate(parts)
    contents.point_data = {k: np.asarray(v) for k, v in mesh.point_data.items() if k not in BOOKKEEPING}
    contents.node_sets = [(str(name), np.asarray(nodes, int)) for name, nodes in mesh.point_sets.items()]
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        if name not in BOOKKEEPING:
            given = [(start, part) for start, part in zip(starts, parts, strict=False) if part is not None]
            contents.groups += [(str(name), start + np.asarray(part, int)) for start, part in given]
    _group_by_tags(contents, mesh)
    return contents


def _group_by_tags(contents: Contents, mesh: Any) -> None:
    """Make groups of the field that tags the elements, under the names that `mesh` has for the tags."""
    data = contents.element_data
    if field := next((name for name in ("gmsh:physical", "netgen:index") if name in data), None):
        names = {(int(v[0]), int(v[1])): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}
        for dim, tag, members in group_by_dimension_and_tag(contents.dims, data.pop(field).ravel()):
            contents.groups.append((names.get((tag, dim), str(tag)), members))
    elif "cell_tags" in data and hasattr(mesh, "cell_tags"):  # MED's families
        for tag, members in group_by_value(data.pop("cell_tags")):
            contents.groups += [(name, members) for name in mesh.cell_tags.get(tag, [])]
    else:
        contents.group_by_tags()


def _standard(name: str, rows: Array) -> tuple[str, Indices]:
    """Rename a block of polygons with three or four corners as triangles or quads."""
    if name.startswith("polygon") and np.ndim(rows) == 2 and rows.shape[1] in (3, 4):
        return NAMES[2, rows.shape[1]], rows
    return name, rows


def read_with_meshio(data: bytes, path: Path, form: str) -> Contents:
    """Call meshio's reader for the format `form` on `data`, the decoded contents of `path`."""
    from meshio._helpers import reader_map

    if form == "nastran" and b"BEGIN BULK" not in data:  # Gmsh writes the bulk data alone
        data = b"BEGIN BULK\n" + data
    if form == "stl" and b"outer loop" in data[:1024] and b"endsolid" not in data[-1024:]:
        raise MeshError(f"It does not end as an STL file does. {DAMAGED}")
    with tempfile.TemporaryDirectory() as folder, _guarded(reader_map[form].__module__) as output:
        if len(data) != path.stat().st_size or path.suffix != path.suffix.lower():
            path = Path(folder, path.name.lower().removesuffix(".gz"))
            path.write_bytes(data)
        try:
            mesh = reader_map[form](str(path))
        except (MeshError, ImportError):
            raise
        except Exception as error:
            raise MeshError(
                f"meshio cannot read it as {form} ({type(error).__name__}: {error!s:.200}). It is truncated, "
                f"corrupt or of a version that meshio does not know. Export it as Gmsh's .msh or as .vtu."
            ) from error
    # meshio has no error or flag for cells that it skips: it only prints a warning.
    if found := re.search(r"(?i)(cannot handle|skipping|corrupt).*", " ".join(output.getvalue().split())):
        raise MeshError(f"meshio would leave part of it out ({found[0][:120]}). Export standard cells only.")
    return contents_of(mesh)


class _EndCheckedFile(io.FileIO):
    """A file that raises an error if it is read at its end again and again."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        n = super().readinto(buffer)
        self._empty_reads = 0 if n else self._empty_reads + 1
        if self._empty_reads > _MAX_EMPTY_READS:
            raise MeshError(f"It ends before all that its headers promise. {DAMAGED}")
        return n


def _open(name: Any, mode: str = "r") -> Any:
    """Open a file as `open` does, but as an `_EndCheckedFile` if it is to be read."""
    if "r" not in mode:  # another thread is writing
        return open(name, mode)
    file = io.BufferedReader(_EndCheckedFile(name))
    return file if "b" in mode else io.TextIOWrapper(file, "utf-8", errors="replace")


@contextlib.contextmanager
def _guarded(reader: str) -> Iterator[io.StringIO]:
    """Collect what meshio prints, and make the package of the module `reader` use `_open`.

    Several of meshio's readers would wait for ever for a line that a truncated file lacks.
    """
    prefixes = reader.rpartition(".")[0] + ".", "meshio._files"
    modules = [vars(module) for name, module in list(sys.modules.items()) if name.startswith(prefixes)]
    with _LOCK, contextlib.ExitStack() as undo:
        for names in modules:
            names["open"] = _open
            undo.callback(names.pop, "open")
        with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
            yield output
