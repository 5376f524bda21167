"""When to write a checkpoint, and how to resume from one."""

import math
import sys
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core import InputError, number
from .._results.checkpoint import Checkpoint, is_checkpoint
from .._results.files import as_path, writable
from .._time.saved import later
from .fingerprint import Extent, fingerprint, first_difference
from .migration import HEADER_DEFAULTS, StoredState, without_bytecode, words_of
from .record import Recorder, checked_fields, writing

_INTERVAL = 60.0  # seconds between checkpoints, unless the user sets an interval of simulated time
_WRITING_SHARE = 0.05  # of the run's time at most; slow checkpoints come less often
_STEPS_PER_VOTE = 8  # a vote makes the ranks wait for each other, so they do not hold one every step
_ROUND_OFF = 1e-9  # of an interval; a step that ends this little short of a multiple has reached it
_MARKED_WITH = {"python": sys.implementation.cache_tag, "declared_signatures": True}  # for the header


class Checkpoints:
    """The checkpoints of one call of `solve`, set up from its arguments of the same names.

    Checkpoints fall between the steps that the run takes anyway, so they do not change its result.
    Without `checkpoint`, a run with an `output` leaves one beside it only when it is interrupted.
    Of several ranks, only the root writes.
    """

    def __init__(
        self, checkpoint: Any, every: Any, resume: Any, output: Path | None, t_end: float, is_root: bool
    ) -> None:
        self._t_end, self._is_root = t_end, is_root
        self._regular = checkpoint is not None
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

    def begin(self, recorder: Recorder, problem: Any, options: Mapping[str, Any], changes: bool) -> None:
        """Start `recorder` and its run, from the checkpoint if there is one to resume.

        If the run `changes` the problem, the fingerprint is taken at once, and else when first needed.
        """
        self._recorder, self._run = recorder, recorder.run
        self._problem, self._options = problem, options
        if self.path and changes:
            self._identify()
        if self._saved and self._source:
            self._check_same_run(HEADER_DEFAULTS | self._saved.header)
            self._restore(self._saved, self._source)
            self._saved = None  # frees its arrays
        else:
            recorder.begin()
            self._remove_stale()
        if self._regular:
            self.write()

    def after_step(self, clock: float, interrupted: bool) -> bool:
        """Write a checkpoint if one is due. Return whether the run must stop for an interrupt."""
        run, overdue = self._run, clock >= self._next_clock
        if run.ownership and self.path:  # each rank has its own clock and signals, so the ranks vote
            if run.steps % _STEPS_PER_VOTE:
                overdue = interrupted = False
            else:
                overdue, interrupted = map(any, run.ownership.comm.allgather_numbers(overdue, interrupted).T)
        if run.t >= self._next_t or overdue:
            self.write()
        return interrupted

    def finish(self) -> None:
        """Write the final state, from which a later run can go further, if checkpoints were asked for."""
        if self._regular:
            self.write()
        self._remove_stale()

    def write(self) -> None:
        """Write a checkpoint, and schedule the next."""
        assert self.path is not None
        run, began = self._run, time.monotonic()
        checked_fields(run)
        header, groups = self._recorder.state(self.path.parent)
        header |= {"t": float(run.t), "steps": int(run.steps), **self._identify()}
        checkpoint = Checkpoint(header, {"state": run.state(), **groups})  # all ranks take part in `state`
        if self._is_root:
            with writing(self.path, run):
                checkpoint.write(self.path)
        if self._every:
            intervals_done = (run.t / self._every + _ROUND_OFF) // 1
            self._next_t = (intervals_done + 1 - _ROUND_OFF) * self._every
        else:
            self._next_clock = began + max(_INTERVAL, (time.monotonic() - began) / _WRITING_SHARE)

    def _check_same_run(self, header: dict[str, Any]) -> None:
        """Refuse a checkpoint whose `header` is that of another mesh, problem or method."""
        old, extent, mesh = header["marks"], Extent(*header["extent"]), self._run.space.mesh
        new = fingerprint(self._problem, self._options, mesh, extent, header["declared_signatures"])
        differing = first_difference(old, new)
        if differing and header["python"] != _MARKED_WITH["python"]:
            differing = first_difference(without_bytecode(old), without_bytecode(new))
            if not differing:
                warnings.warn(
                    f"The checkpoint {str(self._source)!r} may be from another version of Python, so the "
                    "code of its weak forms cannot be compared. The run goes on as if they were the same.",
                    stacklevel=4,
                )
        if differing:
            root, *path = words_of(differing)
            detail = f" ({' '.join(path)} differs)" if path else ""
            raise InputError(
                f"The checkpoint {str(self._source)!r} is from another {root}{detail}. "
                "Resume with the same mesh, problem and options, or solve without resume=."
            )

    def _restore(self, saved: Checkpoint, source: Path) -> None:
        """Put the run and its recorder into the state that was `saved` in the file `source`."""
        self._run.t, self._run.steps = saved.header["t"], saved.header["steps"]
        try:
            self._run.restore(StoredState(saved.groups["state"]))
        except KeyError as error:
            raise InputError(
                f"The checkpoint {str(source)!r} lacks {error}, which this method needs. "
                "Resume it with the release of entroflux that wrote it."
            ) from error
        self._recorder.restore(saved.header, saved.groups, source.parent)

    def _identify(self) -> dict[str, Any]:
        """Return the header entries that identify the run: its fingerprint, and how that was taken."""
        if not self._identity:
            fields = checked_fields(self._run).values()
            extent = Extent(self._t_end, float(min(map(np.min, fields))), float(max(map(np.max, fields))))
            marks = fingerprint(self._problem, self._options, self._run.space.mesh, extent)
            self._identity = {"extent": extent, "marks": marks, **_MARKED_WITH}
        return self._identity

    def _remove_stale(self) -> None:
        """Remove the checkpoint that an interrupted run left beside the output, which is out of date."""
        if self._is_root and self.path and not self._regular and is_checkpoint(self.path):
            self.path.unlink()
