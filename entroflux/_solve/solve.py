"""The one entry point: it checks the arguments, starts a method and drives it through time."""

import contextlib
import inspect
import os
import time
from typing import Any

import numpy as np

from .._core import mpi
from .._core.errors import InputError, SolverError, number
from .._results.export import SUFFIXES
from .._results.series import output_path
from .._results.solution import Solution
from .._results.space import as_points
from .._time.saved import later, saved_times
from . import consistency, methods
from .history import History
from .record import Record
from .resume import Checkpoints
from .terminal import Interrupt, Progress


def solve(
    problem: Any,
    t_end: float | None = None,
    *,
    order: int | None = None,
    scheme: Any = None,
    dt: float | None = None,
    cfl: float | None = None,
    method: str | None = None,
    save_every: Any = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    probes: Any = None,
    history: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    resume: str | os.PathLike[str] | bool | None = None,
    parallel: bool = True,
    **options: Any,
) -> Solution:
    """Solve `problem` from t = 0 to `t_end`. A steady problem takes no `t_end`.

    Parameters
    ----------
    problem : one of the problem classes, or a FiPy equation together with `var=`.
    order, scheme : the order of accuracy, or a scheme out of `schemes()`.
    dt, cfl : a fixed step, or a Courant number. By default the step is chosen for you.
    method : "volumes", "elements" or "classic", where more than one has a scheme of that name.
    save_every : the interval between saved states, or a list of times. They are hit exactly.
        The first and the last state are always saved.
    output : a .pvd file, to write a ParaView series as the run goes; .vtu or .csv for the last state.
    progress : whether to show a bar. By default long runs on a terminal do.
    probes : points (n, dim) at which `history` records every field after each step.
    history : record the method's monitors, such as boundary fluxes, even without `probes`.
    checkpoint : a file that is kept up to date every minute, at the end and on Ctrl-C.
    checkpoint_every : an interval of simulated time, instead of the minute.
    resume : a checkpoint to go on from, or True to use this run's own if there is one yet.
    parallel : under mpiexec, whether all ranks solve this problem together, or each solves its own.
    options : further options of the method. Those that it does not know are refused.
    """
    mpi.share_cores()
    comm = mpi.world() if parallel or parallel is None else None
    first = comm is None or comm.is_root
    with comm or contextlib.nullcontext():
        numerics = {"order": order, "scheme": scheme, "dt": dt, "cfl": cfl}
        given = {name: value for name, value in (numerics | options).items() if value is not None}
        method = methods.choose(problem, method, given)
        common = [name for name in list(inspect.signature(solve).parameters)[1:-1] if name not in numerics]
        start, settings = methods.entry_point(method, given, common)
        for name, value in {"progress": progress, "history": history, "parallel": parallel}.items():
            if not isinstance(value, int | np.bool_ | None):
                raise InputError(f"{name} must be True or False, not {value!r:.80}.")
        timed = {"save_every": save_every, "probes": probes, "checkpoint": checkpoint, "resume": resume}
        t_end = _end_time(problem, t_end, given, timed)
        times = saved_times(t_end or 0.0, save_every)
        path = None if output is None else output_path(output, "the output", SUFFIXES)
        checkpoints = Checkpoints(checkpoint, checkpoint_every, resume, path, times[-1], first)
        if comm:
            more = {"t_end": t_end, "output": output, "history": history, "every": checkpoint_every}
            consistency.check_alike(comm, problem, settings | timed | more | {"": method}, times[-1])

        run = start(problem, t_end, comm, **given) if method == "volumes" else start(problem, t_end, **given)
        repeated = comm is not None and not run.ownership
        if repeated and not first:
            path = None
        if t_end is None and not run.steady:
            raise _no_end(problem)
        points = None if probes is None else as_points(probes, run.space.points.shape[1], "probes")
        if points is not None and not len(points):
            points, history = None, True
        record = Record(run, path, History(run, points) if history or points is not None else None)
        settings |= {"method": method, "probes": points, "history": record.history is not None}
        with contextlib.closing(record), Interrupt(checkpoints.path is not None) as interrupt:
            checkpoints.begin(record, problem, settings)
            if not run.steady:
                bar = Progress(progress if first else False, times[-1])
                _advance(record, times, checkpoints, interrupt, bar)
            solution = record.solution()
    if comm:
        consistency.mark(comm, solution, repeated)
    if interrupt.asked:
        raise KeyboardInterrupt
    return solution


def _end_time(problem: Any, t_end: Any, given: dict[str, Any], timed: dict[str, Any]) -> float | None:
    """`t_end` checked against the problem, as are the `timed` options, which need time to pass."""
    kind = methods.kind_of(problem)
    if t_end is not None and kind != "Poisson":
        return number(t_end, "t_end", least=0)
    if kind not in ("Poisson", "Term") and not given.get("steady"):
        raise _no_end(problem)
    for name, value in {"t_end": t_end, **timed}.items():
        if value is not None and value is not False:
            raise InputError(
                f"A steady problem has no time, so {name}={value!r:.40} does nothing. Leave it out."
            )
    return None


def _no_end(problem: Any) -> InputError:
    return InputError(f"{problem!r:.80} depends on time. Say how far to go: ef.solve(problem, t_end=1.0).")


def _advance(
    record: Record, times: list[float], checkpoints: Checkpoints, interrupt: Interrupt, bar: Progress
) -> None:
    """Step to each of `times` that is still to come, and save the state there."""
    run, history, saved = record.run, record.history, record.frames.times
    ahead = [t for t in times if not later(run.t, t) and (not saved or later(t, saved[-1]))]
    stop = interrupt.asked and not run.ownership
    try:
        for until in ahead:
            while run.t < until:
                if stop:
                    checkpoints.write()
                    raise KeyboardInterrupt(
                        f"Stopped at t = {run.t:.6g}. To go on, solve with resume={str(checkpoints.path)!r}."
                    )
                before = run.t
                run.step(until)
                if not run.t > before:
                    raise SolverError(
                        f"The time step has shrunk to nothing at t = {before:.6g}. "
                        "Check whether the solution or a wave speed blows up."
                    )
                if until - run.t < 1e-9 * (run.t - before):  # round-off is not worth a step
                    run.t = until
                if history:
                    history.record()
                clock = time.monotonic()
                stop = checkpoints.after_step(run.t, clock, interrupt.asked)
                if clock > bar.due:
                    bar.show(run.t, run.steps)
            record.save()
            stop = stop or (interrupt.asked and not run.ownership)
        checkpoints.finish()
    finally:
        bar.close(run.t, run.steps)
