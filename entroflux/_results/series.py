"""A ParaView series: a .pvd index of times, and beside it one file for each frame."""

import contextlib
import html
import json
import os
import re
import time
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.types import Array, Floats
from . import names, pvtu, vtu
from .files import atomic, writable
from .ownership import Ownership
from .report import Report
from .space import Space


class Entry(NamedTuple):
    """A frame in the index. `check` tells its values from those of another run."""

    t: float
    file: str
    check: int


def checksum(fields: Mapping[str, Floats]) -> int:
    """A checksum of the values of `fields`, in whatever order they come."""
    return sum(zlib.crc32(np.ascontiguousarray(values, "<f8").data) for values in fields.values())


def output_path(path: Any, what: str, suffixes: tuple[str, ...]) -> Path:
    """A writable path whose name can stand in an index."""
    target = writable(path, what, suffixes)
    if "\ufffd" in vtu.quoted(target.name) or len(os.fsencode(target.name)) > 235:
        raise InputError(f"{what} has a name that ParaView cannot use: {target.name!r}. Try a plainer one.")
    return target


def piece_writer(space: Space, part: Ownership | None = None) -> vtu.PieceWriter:
    """The writer for fields of `space`, or of a `part` of its cells."""
    points, blocks = space.geometry()
    extras: dict[str, Array] = {}
    if not space.on_cells or space.mesh.internal.radial:  # they do not follow from the cells
        extras["weights"] = space.weights[part.members] if part else space.weights
    if (not part or part.comm.is_root) and sum(len(cells) for _, cells in blocks) == space.mesh.n_cells:
        extras |= names.stored(space.mesh)
    if part:
        points, blocks, numbers = pvtu.cut(points, blocks, part.members)
        extras |= numbers
    return vtu.PieceWriter(points, blocks, space.on_cells, extras)


class Series:
    """The index at `path`, which never names a file that is missing or unfinished.

    It starts with the frames in `kept`. Other frames of an earlier series of this name are deleted;
    a file that no series wrote is neither deleted nor overwritten, whatever its name.
    """

    def __init__(self, path: Path, piece: vtu.PieceWriter, kept: Iterable[Entry] = ()) -> None:
        self.path, self.entries, self._piece = path, list(kept), piece
        self._next = 0
        self._clear()

    def _clear(self) -> None:
        self.write_index()
        path, stems = self.path, {Path(entry.file).stem for entry in self.entries}
        pattern = rf"({re.escape(path.stem)}_(\d{{6,}}))(?:\.p?vtu|_rank\d+\.vtu)"
        for name in os.listdir(path.parent):
            found = re.fullmatch(pattern, name)
            if found and found[1] in stems:
                self._next = max(self._next, int(found[2]) + 1)
            elif (found and vtu.is_frame(path.parent / name)) or re.fullmatch(rf"\.{pattern}\.part\d*", name):
                (path.parent / name).unlink()

    def add(self, t: float, fields: Mapping[str, Floats]) -> None:
        """Write a frame, then list it."""
        self.entries.append(self._write(t, fields))
        self._next += 1
        # Rewriting a long index for every frame would take quadratic time.
        if len(self.entries) < 200 or time.monotonic() > self._due:
            self.write_index()

    def _write(self, t: float, fields: Mapping[str, Floats]) -> Entry:
        while os.path.lexists(file := self._file(".vtu")):
            self._next += 1
        self._piece.write(file, t, fields, role="frame")
        return Entry(t, file.name, checksum(fields))

    def _file(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.stem}_{self._next:06d}{suffix}")

    def write_index(self, summary: Mapping[str, Any] | None = None) -> None:
        """List the frames. ParaView passes over the `summary`, which is there for `load`."""
        began = time.monotonic()
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<VTKFile type="Collection" version="1.0" entroflux="{vtu.FORMAT}">',
            "<Collection>",
            *(f'<DataSet timestep="{float(e.t)!r}" file={vtu.quoted(e.file)}/>' for e in self.entries),
            "</Collection>",
        ]
        if summary:
            lines.append(f"<Summary>{html.escape(json.dumps(summary, default=str), quote=False)}</Summary>")
        with atomic(self.path) as file:
            file.write("\n".join([*lines, "</VTKFile>\n"]).encode())
        self._due = began + 20 * (time.monotonic() - began)


class SplitSeries(Series):
    """Each rank writes its piece of each frame. The first then lists them, and keeps the index."""

    def __init__(self, path: Path, space: Space, part: Ownership, kept: Iterable[Entry] = ()) -> None:
        self._team, self._due = part.comm, 0.0
        super().__init__(path, piece_writer(space, part), kept)

    def _clear(self) -> None:
        if self._team.is_root:
            super()._clear()
        self._next = int(self._team.allgather_numbers(self._next)[0, 0])

    def _write(self, t: float, fields: Mapping[str, Floats]) -> Entry:
        comm = self._team
        while True:
            file = self._file(".pvtu")
            piece = pvtu.piece_name(file, comm.rank)
            if not comm.allgather_numbers(os.path.lexists(file) or os.path.lexists(piece)).any():
                break
            self._next += 1
        self._piece.write(piece, t, fields, role="frame")
        check = int(comm.allgather_numbers(checksum(fields)).sum())
        if comm.is_root:
            pvtu.write_list(file, comm.size, fields)
        return Entry(t, file.name, check)

    def write_index(self, summary: Mapping[str, Any] | None = None) -> None:
        if self._team.is_root:
            super().write_index(summary)


def summary(steps: int, report: Report, history: Mapping[str, Floats]) -> dict[str, Any]:
    """What a finished run adds to its index."""
    rows = {name: values.tolist() for name, values in history.items()}
    return {"steps": steps, "title": report.title, "report": report.as_dict(), "history": rows}


def read_index(path: Path) -> tuple[list[Path], dict[str, Any]]:
    """The file of each frame, and the summary if the run came to its end."""
    root = vtu.parse(path)
    frames = [path.parent / e.attrib["file"] for e in root.iter("DataSet")]
    return frames, json.loads(root.findtext("Summary") or "{}")


def read_entry(folder: Path, entry: Entry) -> dict[str, Floats] | None:
    """The fields of `entry`, or None if its file is gone, damaged or from another run."""
    with contextlib.suppress(*vtu.DAMAGE):
        frame = pvtu.Frame(folder / entry.file)
        if sum(checksum(vtu.read_fields(piece)) for piece in frame.pieces) == entry.check:
            return frame.fields()
    return None
