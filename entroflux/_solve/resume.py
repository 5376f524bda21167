"""When to write a checkpoint, and how to go on from one."""

import math
import sys
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._results.checkpoint import Checkpoint, is_checkpoint
from .._results.files import as_path, writable
from .._time.saved import later
from .fingerprint import Extent, Marks, difference, fingerprint, without_code
from .methods import kind_of
from .record import Record, checked_fields, writing

_PAUSE = 60.0  # seconds between checkpoints, unless the user sets an interval
_CONFER = 8  # steps
_PYTHON = sys.implementation.cache_tag


class Checkpoints:
    """The checkpoints of one call of `solve`, from its arguments of the same names.

    They fall between the steps that the run takes anyway, so they do not change its result.
    Without `checkpoint`, a run with an `output` leaves one beside it only when it is interrupted.
    Of several ranks, only one `writes`.
    """

    def __init__(
        self, checkpoint: Any, every: Any, resume: Any, output: Path | None, t_end: float, writes: bool = True
    ) -> None:
        self._regular, self._t_end, self._writes = checkpoint is not None, t_end, writes
        self.path = output and output.with_suffix(".interrupted")
        if self._regular:
            self.path = writable(checkpoint, "the checkpoint")
            if self.path == output:
                raise InputError(f"checkpoint and output are both {str(output)!r}. Give each its own path.")
        self._every = None if every is None else number(every, "checkpoint_every", above=0)
        if self._every and not self._regular:
            raise InputError('checkpoint_every needs a file to write to: add checkpoint="run.checkpoint".')
        if resume is True and self.path is None:
            raise InputError("resume=True needs checkpoint= or output=, to know where to look.")
        if resume is True:
            resume = self.path if self.path and self.path.exists() else None
        self._source = None if resume is None or resume is False else as_path(resume, "resume")
        self._saved = self._source and Checkpoint.read(self._source)
        if self._saved and later(self._saved.header["t"], t_end):
            raise InputError(
                f"The checkpoint is at t = {self._saved.header['t']:g}, past t_end = {t_end:g}. "
                "Give a later t_end, or solve without resume=."
            )
        self._identity: dict[str, Any] = {}
        self._next_t = self._next_clock = math.inf

    def begin(self, record: Record, problem: Any, options: Mapping[str, Any]) -> None:
        """Start `record` and its run, from the checkpoint if there is one to resume."""
        self._record, self._problem, self._options = record, problem, options
        if self.path and kind_of(problem) == "Term":  # FiPy's variables will change as the run goes
            self._identify()
        if self._saved and self._source:
            self._restore(self._saved, self._source)
            self._saved = None
        else:
            record.begin()
            self._tidy()
        if self._regular:
            self.write()

    def after_step(self, t: float, clock: float, stop: bool) -> bool:
        """Write a checkpoint if one is due, and return whether to `stop`."""
        run, late = self._record.run, clock >= self._next_clock
        if (
            run.ownership and self.path
        ):  # each rank has its own clock and signals, so now and then they confer
            votes = (
                (0, 0)
                if run.steps % _CONFER
                else run.ownership.comm.allgather_numbers(late, stop).max(axis=0)
            )
            late, stop = map(bool, votes)
        if t >= self._next_t or late:
            self.write()
        return stop

    def finish(self) -> None:
        """Leave the final state, from which a later run can go further."""
        if self._regular:
            self.write()
        else:
            self._tidy()

    def write(self) -> None:
        """Write a checkpoint now, and plan the next."""
        assert self.path is not None
        run, began = self._record.run, time.monotonic()
        checked_fields(run)
        header, groups = self._record.state(self.path.parent)
        header |= {"t": float(run.t), "steps": int(run.steps), **self._identify()}
        checkpoint = Checkpoint(header, {"state": run.state(), **groups})
        if self._writes:
            with writing(self.path, run):
                checkpoint.write(self.path)
        if self._every:
            self._next_t = ((run.t / self._every + 1e-9) // 1 + 1 - 1e-9) * self._every
        else:
            self._next_clock = began + max(_PAUSE, 20 * (time.monotonic() - began))

    def _restore(self, saved: Checkpoint, source: Path) -> None:
        header, run = saved.header, self._record.run
        old, new = header["marks"], self._fingerprint(Extent(*header["extent"]))
        differs = difference(old, new)
        if differs and header.get("python") != _PYTHON:
            differs = difference(without_code(old), without_code(new))
            if not differs:
                warnings.warn(
                    f"The checkpoint {str(source)!r} may be from another version of Python, so the code of "
                    "its weak forms cannot be compared. The run goes on as if they were the same.",
                    stacklevel=4,
                )
        if differs:
            kind, *rest = differs.split("#")[0].split(".")
            detail = f" ({' '.join(rest).strip()} differs)" if any(rest) else ""
            raise InputError(
                f"The checkpoint {str(source)!r} is from another {kind}{detail}. "
                "Resume with the same mesh, problem and options, or solve without resume=."
            )
        run.t, run.steps = header["t"], header["steps"]
        try:
            run.restore(saved.groups["state"])
        except KeyError as error:
            raise InputError(
                f"The checkpoint {str(source)!r} lacks {error}, which this method needs. "
                "Resume it with the release of entroflux that wrote it."
            ) from error
        self._record.restore(header, saved.groups, source.parent)

    def _identify(self) -> dict[str, Any]:
        """The fingerprint that this run's checkpoints carry, and where it was sampled."""
        if not self._identity:
            fields = checked_fields(self._record.run).values()
            extent = Extent(self._t_end, float(min(map(np.min, fields))), float(max(map(np.max, fields))))
            self._identity = {"extent": extent, "marks": self._fingerprint(extent), "python": _PYTHON}
        return self._identity

    def _fingerprint(self, extent: Extent) -> Marks:
        return fingerprint(self._problem, self._options, self._record.run.space.mesh, extent)

    def _tidy(self) -> None:
        """Remove what an interrupted run left beside the output, now that it is out of date."""
        if self._writes and self.path and not self._regular and is_checkpoint(self.path):
            self.path.unlink()
