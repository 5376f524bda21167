"""Recording a run as it goes: its frames, output files and time series."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Array, Floats, SolverError, format_point
from .._results.frames import FrameStore, each_frame
from .._results.series import IndexEntry, Series, read_entry, summary
from .._results.solution import Solution
from .._results.space import space_of_field
from .._time.run import Run
from .checks import check_report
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
    """Return the fields of `run`. Raise a SolverError if a value is not finite."""
    fields = run.fields()
    for name, values in fields.items():
        if not np.isfinite(values).all():
            points = space_of_field(run.space, values).points
            where = format_point(points[np.argwhere(~np.isfinite(values))[0, 0]])
            raise SolverError(
                f"{name} is no longer finite at {where} by t = {run.t:.6g}. "
                "Check whether the solution blows up, or try a smaller step."
            )
    return fields


class Recorder:
    """Keeps the frames of `run` and its `history`, and writes them to `output`.

    A series is written as the run goes, and a single file at its end. If the run is split, each rank
    keeps and writes the values of its own cells until the end.
    """

    def __init__(self, run: Run, output: Path | None, history: History | None) -> None:
        self.run, self.history, self._output = run, history, output
        self._series_path = output if output and output.suffix.lower() == ".pvd" else None
        self._folder = self._series_path.parent if self._series_path else None
        self.frames = FrameStore(self._folder)
        self._series: Series | None = None

    def begin(self) -> None:
        """Record the initial state of a fresh run."""
        self.save()
        if self.history:
            self.history.record()

    def save(self) -> None:
        """Keep the present state as a frame."""
        self._add(self.run.t, self.run.own_fields() if self.run.ownership else checked_fields(self.run))

    def state(self, folder: Path) -> tuple[dict[str, Any], dict[str, dict[str, Array]]]:
        """Return the header and arrays for a checkpoint in `folder`. A series is only referred to."""
        groups = {"history": self.history.arrays() if self.history else {}}
        if self._series is None:
            return {"times": self.frames.times}, {**groups, "frames": self._whole_frames()}
        try:
            series = Path(os.path.relpath(self._series.path, folder))  # the two may move together
        except ValueError:  # on another drive
            series = self._series.path
        return {"series": series.as_posix(), "entries": self._series.entries}, groups

    def restore(self, header: dict[str, Any], groups: dict[str, dict[str, Array]], folder: Path) -> None:
        """Go on from what `state` returned for `folder`. Frames that were written later are dropped."""
        if self.history:
            self.history.restore(groups["history"])
        if "times" in header:
            for t, fields in each_frame(header["times"], groups["frames"]):
                self._add(t, self._own(fields))
        else:
            entries = [IndexEntry(*entry) for entry in header["entries"]]
            self._restore_series((folder / header["series"]).resolve(), entries)

    def _restore_series(self, source: Path, entries: list[IndexEntry]) -> None:
        """Read the frames in `entries` from the series `source`. Continue it if it is the output."""
        if self._series_path and not source.exists():  # the series has been moved to the output
            source = self._series_path
        in_place = source == self._series_path
        add = self.frames.add if in_place else self._add
        names, kept = list(self.run.own_fields()), []
        with writing(self._output, self.run):
            for entry in entries:
                if fields := read_entry(source.parent, entry):
                    kept.append(entry)
                    add(entry.t, self._own({name: fields[name] for name in names}))
            if len(kept) < len(entries):
                warnings.warn(
                    f"{len(entries) - len(kept)} of the {len(entries)} earlier frames of {str(source)!r} are "
                    "missing, damaged or from another run. The run goes on without them.",
                    stacklevel=6,
                )
            if in_place:
                self._series = Series(source, self.run.space, self.run.ownership, kept)

    def finish(self, problem: Any) -> Solution:
        """Complete the output of the finished run of `problem`, and return its solution."""
        run = self.run
        history = self.history.arrays() if self.history else {}
        report, frames = run.report(), self._whole_frames()
        check_report(report, problem, run)
        solution = run.solution_type(
            run.space, self.frames.times, frames, steps=run.steps, report=report, history=history, run=run
        )
        with writing(self._output, run):
            if self._series:
                self._series.write_index(summary(run.steps, report, history))
                self._series = None
            elif self._output and (not run.ownership or run.ownership.comm.is_root):
                solution.write(self._output)
        return solution

    def close(self) -> None:
        """Stop recording. If the run is unfinished, list all of its frames in the index."""
        self.frames.close()
        if self._series:
            with contextlib.suppress(OSError):  # the error that stopped the run matters more
                self._series.write_index()

    def _own(self, fields: dict[str, Floats]) -> dict[str, Floats]:
        """Return the values of this rank's cells, out of `fields` on the whole mesh."""
        ownership = self.run.ownership
        return {name: values[ownership.members] for name, values in fields.items()} if ownership else fields

    def _whole_frames(self) -> dict[str, Floats]:
        """Return the frames of each field on the whole mesh, gathered from all ranks."""
        if not (ownership := self.run.ownership):
            return self.frames.arrays()
        with contextlib.closing(FrameStore(self._folder)) as whole, writing(self._output, self.run):
            for t, fields in each_frame(self.frames.times, self.frames.arrays()):
                whole.add(t, ownership.whole_fields(fields))
            return whole.arrays()

    def _add(self, t: float, fields: dict[str, Floats]) -> None:
        """Keep this rank's `fields` as a frame, and write them to the series if there is one."""
        with writing(self._output, self.run):
            if self._series_path:
                self._series = self._series or Series(self._series_path, self.run.space, self.run.ownership)
                self._series.add(t, fields)
            self.frames.add(t, fields)
