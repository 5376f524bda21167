"""Every other format that meshio reads, kept from printing, exiting and hanging."""

import contextlib
import io
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._core.errors import MeshError
from .contents import Contents
from .from_meshio import contents_of
from .text import DAMAGED

_LOCK = threading.Lock()


def read_with_meshio(data: bytes, path: Path, form: str) -> Contents:
    """Call meshio's reader for the format `form` on `data`, the decoded contents of `path`."""
    from meshio._helpers import reader_map

    if form == "nastran" and b"BEGIN BULK" not in data:  # Gmsh writes the bulk data alone
        data = b"BEGIN BULK\n" + data
    if form == "stl" and b"outer loop" in data[:1024] and b"endsolid" not in data[-1024:]:
        raise MeshError(f"It does not end as an STL file does. {DAMAGED}")
    with tempfile.TemporaryDirectory() as folder, _tamed(reader_map[form].__module__) as said:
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
    if complaint := re.search(r"(?i)(cannot handle|skipping|corrupt).*", " ".join(said.getvalue().split())):
        raise MeshError(
            f"meshio would leave part of it out ({complaint[0][:120]}). Export standard cells only."
        )
    return contents_of(mesh)


class _Finite(io.FileIO):
    """A file that objects to being read at its end again and again."""

    _misses = 0

    def readinto(self, buffer: Any) -> int | None:
        n = super().readinto(buffer)
        self._misses = 0 if n else self._misses + 1
        if self._misses > 100:
            raise MeshError(f"It ends before all that its headers promise. {DAMAGED}")
        return n


def _open(name: Any, mode: str = "r") -> Any:
    if "r" not in mode:  # another thread is writing
        return open(name, mode)
    file = io.BufferedReader(_Finite(name))
    return file if "b" in mode else io.TextIOWrapper(file, "utf-8", errors="replace")


@contextlib.contextmanager
def _tamed(reader: str) -> Iterator[io.StringIO]:
    """Collect what meshio prints, and give a reader's package an `open` whose files end.

    Several of its readers wait for ever for a line that a truncated file lacks.
    """
    package = reader.rpartition(".")[0] + "."
    modules = [
        vars(m) for name, m in list(sys.modules.items()) if name.startswith((package, "meshio._files"))
    ]
    with _LOCK, contextlib.redirect_stdout(io.StringIO()) as said, contextlib.redirect_stderr(said):
        for names in modules:
            names["open"] = _open
        try:
            yield said
        finally:
            for names in modules:
                del names["open"]
