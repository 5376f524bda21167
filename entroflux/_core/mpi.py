"""The ranks that an MPI launcher has started, and communication among them that cannot deadlock on an error.

Every wait begins with `Communicator.allgather_numbers`, an exchange of one fixed size. A rank that has
failed, or whose script has ended, takes part in that with a flag, so the others learn of it at once.
"""

import atexit
import contextlib
import functools
import os
import pickle
import sys
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError, SolverError
from .types import Floats

# The variables that hold the rank, the number of ranks, and the number on this machine.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS_PER_NODE"),
)
_ROW_LENGTH = 8  # numbers that a rank sends in an exchange, with the flag
_RUNNING, _FAILED, _ENDED = 0.0, 1.0, 2.0  # the flags
_EXIT_TIMEOUT = 10.0  # seconds for which a rank that never solved looks for the others at its exit
_yield = getattr(os, "sched_yield", lambda: time.sleep(0))


def launched() -> tuple[int, int, int]:
    """Return this rank, the number of ranks, and the number on this machine. A rank's child is no rank."""
    for rank, size, local in _LAUNCHERS:
        if rank in os.environ and os.environ.get(size, "1") != "1":
            if os.environ.setdefault("_ENTROFLUX_RANK_PROCESS", str(os.getpid())) != str(os.getpid()):
                break
            return int(os.environ[rank]), int(os.environ[size]), int(os.environ.get(local, os.environ[size]))
    return 0, 1, 1


def share_cores() -> None:
    """Limit the threads to this rank's share of the machine's cores, unless the user has set their number."""
    if (local := launched()[2]) > 1 and "NUMBA_NUM_THREADS" not in os.environ:
        import numba

        cores = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        numba.set_num_threads(min(numba.get_num_threads(), max(cores // local, 1)))


def world() -> "Communicator | None":
    """Return the communicator of all ranks, or None if this process is on its own."""
    return _world() if launched()[1] > 1 else None


@functools.cache
def _world() -> "Communicator":
    """Create the communicator of all ranks. Refuse an mpi4py that is missing or does not fit the launcher."""
    size = launched()[1]
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"This script was started on {size} ranks, but mpi4py cannot be loaded ({error}). "
            'Install it with pip install "entroflux[mpi]", or give parallel=False for independent runs.'
        ) from error
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"This script was started on {size} ranks, but mpi4py sees {MPI.COMM_WORLD.size}. "
            "Start it with the mpiexec of the MPI library that mpi4py uses."
        )
    return Communicator(*MPI.COMM_WORLD.Idup())


class _Stopped(BaseException):
    """The carrier of another rank's error past every `except Exception`, up to the `with comm` block."""


class Communicator(contextlib.AbstractContextManager["Communicator"]):
    """A private copy of MPI's world. All ranks must call the same methods in the same order.

    An error within `with comm` on any rank is raised on all. `creation` is the request that makes the copy.
    """

    def __init__(self, communicator: Any, creation: Any) -> None:
        self._communicator, self.creation = communicator, creation
        self._posted: dict[int, tuple[Floats, Floats]] = {}
        self._requests: list[Any] = []
        self.rank, self.size, _ = launched()
        self.is_root = self.rank == 0

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if isinstance(error, KeyboardInterrupt) and not error.args:  # it may have cut an exchange in two
            self.abort(130)
        try:
            if error is None:
                self.allgather_numbers()
            elif not isinstance(error, _Stopped):
                self._exchange(_FAILED)
                self._share_errors(error)
                return
        except _Stopped as stopped:
            error = stopped
        if error is not None:
            raise error.args[0] from None

    def allgather_numbers(self, *numbers: float) -> Floats:
        """Return the `numbers` (at most 7) of every rank, one row a rank. Stop if a rank has failed."""
        rows = self._exchange(_RUNNING, numbers)
        if rows[:, 0].any():
            raise _Stopped(self._share_errors(None))
        return rows[:, 1 : len(numbers) + 1]

    def allgather(self, value: Any) -> list[Any]:
        """Return the `value` of every rank."""
        self.allgather_numbers()
        return self._communicator.allgather(value)

    def alltoall(self, values: list[Any]) -> list[Any]:
        """Give `values[r]` to rank r, and return what each rank gave to this one."""
        self.allgather_numbers()
        return self._communicator.alltoall(values)

    def allgatherv(self, values: Floats, counts: list[int]) -> Floats:
        """Return the concatenated `values` of all ranks, of which rank r has `counts[r]`."""
        values, joined = np.ascontiguousarray(values, float), np.empty(sum(counts))
        self.allgather_numbers()
        _wait(self._communicator.Iallgatherv(values, (joined, counts)))
        return joined

    def post(self, buffers: Mapping[int, tuple[Floats, Floats]]) -> None:
        """For each rank's pair of contiguous buffers, start to send the first and to receive the second."""
        self._posted = dict(buffers)
        for rank, (sent, received) in buffers.items():
            self._requests += self._communicator.Irecv(received, rank), self._communicator.Isend(sent, rank)

    def complete(self) -> None:
        """Wait for what was posted. Call `allgather_numbers` first, to show that all ranks have posted."""
        for request in self._requests:
            _wait(request)
        self._posted, self._requests = {}, []

    def leave(self) -> None:
        """Answer the other ranks with an error whenever they wait, until their scripts have ended too."""
        error = InputError(
            f"The script has ended on rank {self.rank}, but other ranks wait for it in ef.solve. "
            "Call it on every rank, or give parallel=False for a problem that is one rank's own."
        )
        while (self._exchange(_ENDED)[:, 0] != _ENDED).any():
            self._share_errors(error)

    def abort(self, code: int) -> None:
        """End all ranks at once."""
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.5)  # the launcher drops what it has not passed on yet
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(code)

    def _exchange(self, flag: float, numbers: tuple[float, ...] = ()) -> Floats:
        """Return one row for each rank: its flag, then its numbers."""
        row, rows = np.zeros(_ROW_LENGTH), np.empty((self.size, _ROW_LENGTH))
        row[: len(numbers) + 1] = flag, *numbers
        if self.creation:
            _wait(self.creation)
        _wait(self._communicator.Iallgather(row, rows))
        return rows

    def _share_errors(self, error: BaseException | None) -> BaseException:
        """Return the error of the lowest rank that has one, and complete all pending messages."""
        sizes = {rank: (sent.size, received.size) for rank, (sent, received) in self._posted.items()}
        reports = self._communicator.allgather((_picklable(error), sizes))
        if not sizes:  # this rank failed before it posted, so match the others' messages with dummies
            owed = {rank: sent[self.rank] for rank, (_, sent) in enumerate(reports) if self.rank in sent}
            self.post({rank: (np.zeros(back), np.empty(forth)) for rank, (forth, back) in owed.items()})
        self.complete()
        rank, first = next((rank, found) for rank, (found, _) in enumerate(reports) if found is not None)
        first.add_note(f"This happened on rank {rank} of {self.size}.")
        return first


def _wait(request: Any) -> None:
    """Wait for an MPI request, and yield the core meanwhile."""
    # MPI's own wait spins, which starves the other ranks if there are more of them than cores.
    while not request.Test():
        _yield()


def _picklable(error: BaseException | None) -> BaseException | None:
    """Return `error`, or a `SolverError` with its message if it cannot be sent to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SolverError(f"{type(error).__name__}: {error}")


def _at_exit() -> None:
    """Abort all ranks if this one ends with an error. Otherwise see that none waits for it."""
    with contextlib.suppress(InputError):  # without MPI, nobody is waiting
        if launched()[1] == 1 or ("mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_finalized()):
            return
        comm = _world()
        deadline = time.monotonic() + _EXIT_TIMEOUT
        if hasattr(sys, "last_value"):  # Python sets it for an uncaught exception
            comm.abort(1)
        while not comm.creation.Test():
            if time.monotonic() > deadline:
                return
            time.sleep(0.001)
        comm.leave()


if launched()[1] > 1:
    atexit.register(_at_exit)
