"""What is kept of a run as it goes: frames, files and time series."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import SolverError, format_point
from .._core.types import Array, Floats
from .._results.frames import Frames, each_frame
from .._results.series import Entry, Series, SplitSeries, piece_writer, read_entry, summary
from .._results.solution import Solution
from .._time.run import Run
from .history import History


@contextlib.contextmanager
def writing(path: Path | None, run: Run) -> Iterator[None]:
    """Turn a failure to write `path`, such as a full disk, into a SolverError."""
    try:
        yield
    except OSError as error:
        raise SolverError(
            f"Cannot write {str(path)!r} at t = {run.t:.6g}: {error.strerror or error}. What was written "
            "before is whole. Make room, then solve again, with resume= if there is a checkpoint."
        ) from error


def checked_fields(run: Run) -> dict[str, Floats]:
    """The fields of `run`, which must be finite."""
    fields = run.fields()
    for name, values in fields.items():
        if not np.isfinite(values).all():
            points = run.space.points if len(values) == len(run.space.points) else run.space.mesh.cell_centers
            where = format_point(points[np.argwhere(~np.isfinite(values))[0, 0]])
            raise SolverError(
                f"{name} is no longer finite at {where} by t = {run.t:.6g}. "
                "Check whether the solution blows up, or try a smaller step."
            )
    return fields


class Record:
    """The frames of `run`, also written to `output` if that is a series, and its `history` if any.

    If the run is split, each rank keeps and writes its own part of them until the end.
    """

    def __init__(self, run: Run, output: Path | None, history: History | None) -> None:
        self.run, self.history, self._output = run, history, output
        self._streams = output is not None and output.suffix.lower() == ".pvd"
        self._folder = output.parent if output and self._streams else None
        self.frames = Frames(self._folder)
        self._series: Series | None = None

    def begin(self) -> None:
        """Start afresh, with the initial state."""
        self.save()
        if self.history:
            self.history.record()

    def save(self) -> None:
        """Keep the present state as a frame."""
        self._add(self.run.t, self.run.own_fields() if self.run.ownership else checked_fields(self.run))

    def state(self, folder: Path) -> tuple[dict[str, Any], dict[str, dict[str, Array]]]:
        """The header and arrays for a checkpoint in `folder`. Frames in a series are only referred to."""
        groups = {"history": self.history.arrays() if self.history else {}}
        if self._series is None:
            return {"times": self.frames.times}, {**groups, "frames": self._whole_frames()}
        try:
            series = Path(os.path.relpath(self._series.path, folder))  # the two may move together
        except ValueError:  # on another drive
            series = self._series.path
        return {"series": series.as_posix(), "entries": self._series.entries}, groups

    def restore(self, header: dict[str, Any], groups: dict[str, dict[str, Array]], folder: Path) -> None:
        """Go on from what `state` returned, dropping any frames that were written after it."""
        own = self.run.ownership.own if self.run.ownership else dict
        if self.history:
            self.history.restore(groups["history"])
        if "times" in header:
            for t, fields in each_frame(header["times"], groups["frames"]):
                self._add(t, own(fields))
            return
        source = (folder / header["series"]).resolve()
        if self._output and self._streams and not source.exists():  # the series has been moved there
            source = self._output
        in_place = source == self._output
        entries, kept = [Entry(*entry) for entry in header["entries"]], []
        names = list(self.run.own_fields())
        for entry in entries:
            if found := read_entry(source.parent, entry):
                kept.append(entry)
                with writing(self._output, self.run):
                    (self.frames.add if in_place else self._add)(entry.t, own({n: found[n] for n in names}))
        if len(kept) < len(entries):
            warnings.warn(
                f"{len(entries) - len(kept)} of the {len(entries)} earlier frames of {str(source)!r} are "
                "missing, damaged or from another run. The run goes on without them.",
                stacklevel=4,
            )
        if in_place:
            with writing(source, self.run):
                self._series = self._open(source, kept)

    def solution(self) -> Solution:
        """The result of the finished run. The output is completed with it."""
        run, history = self.run, self.history.arrays() if self.history else {}
        report = run.report()
        solution = run.solution_type(
            run.space,
            self.frames.times,
            self._whole_frames(),
            steps=run.steps,
            report=report,
            history=history,
            run=run,
        )
        with writing(self._output, run):
            if self._series:
                self._series.write_index(summary(run.steps, report, history))
                self._series = None
            elif self._output and (not run.ownership or run.ownership.comm.is_root):
                solution.write(self._output)
        return solution

    def close(self) -> None:
        """Leave every frame of an unfinished run in the index."""
        self.frames.close()
        if self._series:
            with contextlib.suppress(OSError):  # the error that stopped the run matters more
                self._series.write_index()

    def _open(self, path: Path, kept: list[Entry]) -> Series:
        space, part = self.run.space, self.run.ownership
        return SplitSeries(path, space, part, kept) if part else Series(path, piece_writer(space), kept)

    def _whole_frames(self) -> dict[str, Floats]:
        if not (part := self.run.ownership):
            return self.frames.arrays()
        with contextlib.closing(Frames(self._folder)) as whole, writing(self._output, self.run):
            for t, fields in each_frame(self.frames.times, self.frames.arrays()):
                whole.add(t, {name: part.whole(values) for name, values in fields.items()})
            return whole.arrays()

    def _add(self, t: float, fields: dict[str, Floats]) -> None:
        with writing(self._output, self.run):
            if self._output and self._streams:
                self._series = self._series or self._open(self._output, [])
                self._series.add(t, fields)
            self.frames.add(t, fields)
