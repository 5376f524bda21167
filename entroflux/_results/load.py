"""Reading a result back."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Floats, InputError
from .._mesh.mesh import Mesh, mesh_from
from . import vtu
from .files import as_path
from .frames import FrameStore
from .pvtu import FrameReader
from .quadratic import is_quadratic, shape_functions
from .report import Report
from .series import read_groups, read_index
from .solution import Solution
from .space import Blocks, Space


def load(path: str | os.PathLike[str]) -> Solution:
    """Read back a solution that entroflux wrote.

    The series of a finished run also holds its steps, report and history. The series of a run that was
    stopped, or is still going, gives the frames written so far.

    Parameters
    ----------
    path : a .pvd series, or a .vtu or .pvtu file.

    Examples
    --------
    >>> import tempfile
    >>> import entroflux as ef
    >>> river = ef.Transport(ef.interval(20), 1, 0, {"left": 1})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sol = ef.solve(river, t_end=0.5, save_every=0.25, output=f"{folder}/river.pvd")
    ...     ef.load(f"{folder}/river.pvd").times.tolist()
    [0.0, 0.25, 0.5]
    """
    source = as_path(path, "The path")
    if source.suffix.lower() not in (".pvd", ".vtu", ".pvtu"):
        raise InputError(
            f"load reads .pvd and .vtu files, and .pvtu, not {source.name!r}. "
            "A checkpoint is for ef.solve(resume=...)."
        )
    try:
        return _read(source)
    except InputError:  # a ValueError too, but with a better message
        raise
    except vtu.DAMAGE as error:
        raise InputError(f"{str(source)!r} or one of its frames is damaged: {error!r}.") from error


def _read(source: Path) -> Solution:
    """Read the series or the single frame at `source`."""
    files, summary = read_index(source) if source.suffix.lower() == ".pvd" else ([source], {})
    if not files:
        raise InputError(f"The series {str(source)!r} has no frames yet.")
    folder = source.parent if os.access(source.parent, os.W_OK) else Path(tempfile.gettempdir())
    with contextlib.closing(FrameStore(folder)) as frames:
        for file in files:
            frame = FrameReader(file)
            if not frames.times:
                space = _StoredSpace(frame)
            frames.add(frame.t, frame.fields())
        arrays = frames.arrays()
    report = Report(summary.get("title", f"Loaded from {source.name}"), **summary.get("report", {}))
    history = {name: np.array(rows) for name, rows in summary.get("history", {}).items()}
    steps = summary.get("steps", 0)
    return Solution(space, frames.times, arrays, steps=steps, report=report, history=history)


class _StoredSpace(Space):
    """The space of a file: linear or quadratic cells, with values on them or on their nodes."""

    def __init__(self, frame: FrameReader) -> None:
        (nodes, blocks, on_cells), weights = frame.geometry(), frame.weights()
        self._nodes, self._blocks, self.on_cells = nodes, blocks, on_cells
        boundaries, regions = read_groups(frame.extras[0] if frame.is_whole else {})
        numbers = {"node": np.arange(len(nodes))}
        mesh = Mesh(nodes, blocks, boundaries=boundaries, regions=regions, point_data=numbers, seams="keep")
        self.mesh = mesh_from(mesh.internal.with_labels(point_data={}))
        self._node_of = mesh.point_data["node"]
        if not is_quadratic(blocks[0][0]):  # wedges may have been mirrored for an older ParaView
            self._blocks = [(name, self._node_of[cells]) for name, cells in self.mesh.internal.blocks]
        self.points = self.mesh.cell_centers if on_cells else nodes
        self.weights = self.mesh.cell_volumes if weights is None else weights

    def geometry(self) -> tuple[Floats, Blocks]:
        return self._nodes, self._blocks

    def sampler(self, points: Floats) -> Any:
        cells, (name, connectivity) = self.locate(points), self._blocks[0]
        if self.on_cells:
            return lambda values: values[cells]
        if is_quadratic(name):
            nodes = connectivity[cells]
            weights = shape_functions(name, self._nodes[nodes], points)
        else:
            nodes = self._node_of[self.mesh.internal.cell_nodes[cells]]
            weights = self.mesh.internal.weights(points, cells)
        return lambda values: (weights * values[nodes]).sum(axis=1)
