"""Reading any other format through meshio, whose readers are kept from printing, exiting and hanging."""

import contextlib
import io
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._core import MeshError
from .contents import Contents
from .from_meshio import contents_of
from .text import DAMAGED

_LOCK = threading.Lock()  # `_guarded` changes state that all threads share
_MAX_EMPTY_READS = 100  # a reader that finds the end of a file this often in a row is stuck in a loop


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
    with _LOCK, contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        for names in modules:
            names["open"] = _open
        try:
            yield output
        finally:
            for names in modules:
                del names["open"]
