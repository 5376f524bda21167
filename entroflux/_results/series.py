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

from .._core import Array, Floats, InputError
from .._mesh.mesh import Mesh
from . import pvtu, vtu
from .files import writable
from .ownership import Ownership
from .report import Report
from .space import Space

_LONGEST_NAME = 235  # bytes; file systems allow 255, and a frame's name adds its number and rank
# Rewriting the index for every frame would take quadratic time. So an index of more than _SHORT_INDEX
# frames is rewritten only often enough to take _INDEX_SHARE of the time.
_SHORT_INDEX = 200
_INDEX_SHARE = 0.05


class IndexEntry(NamedTuple):
    """A frame in the index. Its `checksum` tells its values from those of another run."""

    t: float
    file: str
    checksum: int


def output_path(path: Any, what: str) -> Path:
    """Return `path` as a writable .pvd, .vtu or .csv path. Refuse a name that cannot stand in an index."""
    target = writable(path, what, (".pvd", ".vtu", ".csv"))
    if "\ufffd" in vtu.quoted(target.name) or len(os.fsencode(target.name)) > _LONGEST_NAME:
        raise InputError(f"{what} has a name that ParaView cannot use: {target.name!r}. Try a plainer one.")
    return target


def vtu_writer(space: Space, ownership: Ownership | None = None) -> vtu.Writer:
    """Return the writer for fields of `space`. With `ownership`, it writes this rank's piece."""
    points, blocks = space.geometry()
    extras: dict[str, Array] = {}
    if not space.on_cells or space.mesh.internal.radial:  # the weights are not the volumes of the cells
        extras["weights"] = space.weights[ownership.members] if ownership else space.weights
    has_mesh_cells = sum(len(cells) for _, cells in blocks) == space.mesh.n_cells
    if has_mesh_cells and (not ownership or ownership.comm.is_root):
        extras |= _group_arrays(space.mesh)
    if ownership:
        points, blocks, numbers = pvtu.extract_piece(points, blocks, ownership.members)
        extras |= numbers
    return vtu.Writer(points, blocks, space.on_cells, extras)


def _group_arrays(mesh: Mesh) -> dict[str, Array]:
    """Return an array for each group of `mesh` that has members.

    A boundary is stored as one row of nodes a face. A region is stored as the differences of successive
    cell numbers, which compress to almost nothing.
    """
    arrays = {f"boundary:{name}": mesh.internal.face_nodes[faces] for name, faces in mesh.boundaries.items()}
    arrays |= {f"region:{name}": np.diff(cells, prepend=0) for name, cells in mesh.regions.items()}
    return {key: values for key, values in arrays.items() if len(values)}


def read_groups(arrays: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the `boundaries` and `regions` for `Mesh` out of `_group_arrays`. Ignore other arrays."""
    boundaries, regions = (
        {key.removeprefix(kind): values for key, values in arrays.items() if key.startswith(kind)}
        for kind in ("boundary:", "region:")
    )
    return boundaries, {name: np.cumsum(differences) for name, differences in regions.items()}


class Series:
    """Writes frames of `space`, and their index at `path`. The index never names an unfinished file.

    The series starts with the frames in `kept`. Other frames of an earlier series of this name are
    deleted. A file that no series wrote is neither deleted nor overwritten, whatever its name.

    With `ownership`, all ranks call each method together. Each rank writes its piece of a frame, and
    the root rank writes the .pvtu file and the index.
    """

    def __init__(
        self, path: Path, space: Space, ownership: Ownership | None = None, kept: Iterable[IndexEntry] = ()
    ) -> None:
        self.path, self.entries = path, list(kept)
        self._writer = vtu_writer(space, ownership)
        self._comm = ownership.comm if ownership else None
        self._is_root = not self._comm or self._comm.is_root
        self._index_due = 0.0
        self.write_index()
        self._number = self._sum_over_ranks(self._delete_stale_frames() if self._is_root else 0)

    def add(self, t: float, fields: Mapping[str, Floats]) -> None:
        """Write a frame, then list it in the index. Each field has shape (n,) or (n, k)."""
        frame, piece = self._next_files()
        self._writer.write(piece, t, fields, role="frame")
        checksum = self._sum_over_ranks(_checksum(fields))  # also waits until every piece is written
        if self._comm and self._is_root:
            pvtu.write_pvtu(frame, self._comm.size, fields, self._writer.dim)
        self.entries.append(IndexEntry(t, frame.name, checksum))
        if len(self.entries) < _SHORT_INDEX or time.monotonic() > self._index_due:
            self.write_index()

    def write_index(self, summary: Mapping[str, Any] | None = None) -> None:
        """Write the .pvd file. ParaView ignores the `summary`, which is there for `load`."""
        if not self._is_root:
            return
        began = time.monotonic()
        frames = [f'<DataSet timestep="{float(e.t)!r}" file={vtu.quoted(e.file)}/>' for e in self.entries]
        lines = ["<Collection>", *frames, "</Collection>"]
        if summary:
            lines.append(f"<Summary>{html.escape(json.dumps(summary, default=str), quote=False)}</Summary>")
        vtu.write_xml(self.path, "Collection", lines)
        self._index_due = began + (time.monotonic() - began) / _INDEX_SHARE

    def _delete_stale_frames(self) -> int:
        """Delete unfinished frames and those of an earlier series. Return the number after the kept ones."""
        folder, kept = self.path.parent, {Path(entry.file).stem for entry in self.entries}
        pattern = rf"({re.escape(self.path.stem)}_(\d{{6,}}))(?:\.p?vtu|_rank\d+\.vtu)"
        next_number = 0
        for name in os.listdir(folder):
            found = re.fullmatch(pattern, name)
            if found and found[1] in kept:
                next_number = max(next_number, int(found[2]) + 1)
            elif (found and vtu.is_frame(folder / name)) or re.fullmatch(rf"\.{pattern}\.part\d*", name):
                (folder / name).unlink()
        return next_number

    def _next_files(self) -> tuple[Path, Path]:
        """Return unused paths for the next frame and for this rank's piece. Without ranks they are equal."""
        while True:
            frame = piece = self.path.with_name(f"{self.path.stem}_{self._number:06d}.vtu")
            self._number += 1
            if self._comm:
                frame, piece = frame.with_suffix(".pvtu"), pvtu.piece_path(frame, self._comm.rank)
            if not self._sum_over_ranks(os.path.lexists(frame) or os.path.lexists(piece)):
                return frame, piece

    def _sum_over_ranks(self, number: int) -> int:
        """Return the sum of every rank's `number`."""
        return int(self._comm.allgather_numbers(number).sum()) if self._comm else number


def summary(steps: int, report: Report, history: Mapping[str, Floats]) -> dict[str, Any]:
    """Return what a finished run adds to its index."""
    rows = {name: values.tolist() for name, values in history.items()}
    return {"steps": steps, "title": report.title, "report": report.as_dict(), "history": rows}


def read_index(path: Path) -> tuple[list[Path], dict[str, Any]]:
    """Return the file of each frame, and the summary, which is empty unless the run came to its end."""
    root = vtu.parse(path)
    frames = [path.parent / e.attrib["file"] for e in root.iter("DataSet")]
    return frames, json.loads(root.findtext("Summary") or "{}")


def read_entry(folder: Path, entry: IndexEntry) -> dict[str, Floats] | None:
    """Return the fields of `entry`, or None if its file is gone, damaged or from another run."""
    with contextlib.suppress(*vtu.DAMAGE):
        frame = pvtu.FrameReader(folder / entry.file)
        if sum(_checksum(vtu.read_fields(piece)) for piece in frame.pieces) == entry.checksum:
            return frame.fields()
    return None


def _checksum(fields: Mapping[str, Floats]) -> int:
    """Return a checksum of the values of `fields` that does not depend on the order of the fields."""
    return sum(zlib.crc32(np.ascontiguousarray(values, "<f8").data) for values in fields.values())
