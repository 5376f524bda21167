"""The one entry point: it checks the arguments, starts a method and steps it through time."""

import contextlib
import os
import time
from typing import Any

import numpy as np

from .._core import InputError, SolverError, mpi, number
from .._problems.problem import Problem
from .._results.series import output_path
from .._results.solution import Solution
from .._results.space import as_points
from .._time.run_data import for_new_run
from .._time.saved import later, saved_times
from .checkpoints import Checkpoints
from .checks import issue_alerts, require_room
from .consistency import check_same_on_ranks, warn_not_split
from .history import History
from .methods import Method, choose_method, kind_of
from .record import Recorder
from .terminal import Interrupt, Progress

_SLIVER = 1e-9  # of the last step; a gap this small to a saved time is round-off, and not worth a step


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
    t_end : the time at which the run ends.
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

    Examples
    --------
    >>> import entroflux as ef
    >>> law = ef.ConservationLaw(ef.interval(100), lambda u: u**2 / 2, 0, {"left": 1})
    >>> sol = ef.solve(law, t_end=1, save_every=0.5)
    >>> sol.times.tolist(), round(sol.integral(), 6)
    ([0.0, 0.5, 1.0], 0.5)
    """
    mpi.share_cores()
    comm = mpi.world() if parallel or parallel is None else None
    is_root = comm is None or comm.is_root
    with comm or contextlib.nullcontext():  # an error on one rank is raised on all
        # Check the arguments before any work is done or any file is replaced.
        options = {"order": order, "scheme": scheme, "dt": dt, "cfl": cfl, **options}
        options = {name: value for name, value in options.items() if value is not None}
        chosen = choose_method(problem, method, options)
        chosen.check_options(options)
        _check_flags(progress=progress, history=history, parallel=parallel)
        need_time = {"save_every": save_every, "probes": probes, "checkpoint": checkpoint, "resume": resume}
        t_end = _end_time(problem, chosen, t_end, options, need_time)
        times = saved_times(t_end or 0.0, save_every)
        path = None if output is None else output_path(output, "the output")
        checkpoints = Checkpoints(checkpoint, checkpoint_every, resume, path, times[-1], is_root)
        settings = chosen.without_defaults(options)
        if comm:
            others = {"t_end": t_end, "output": output, "history": history, "every": checkpoint_every}
            check_same_on_ranks(comm, problem, settings | need_time | others | {"": chosen.name}, times[-1])

        # Start the run and its recording. If every rank does the whole run, only the root writes.
        if isinstance(problem, Problem):
            problem = for_new_run(problem, t_end or 0.0)
        run = chosen.start(problem, t_end, comm, options)
        if t_end is None and not run.steady:
            raise _missing_end_time(problem)
        require_room(run, len(times), path if path and path.suffix.lower() == ".pvd" else None)
        points = None if probes is None else as_points(probes, run.space.points.shape[1], "probes")
        keeps_history = bool(history) or points is not None
        points = points if points is not None and len(points) else None
        time_series = History(run, points) if keeps_history else None
        recorder = Recorder(run, path if is_root or run.ownership else None, time_series)
        settings |= {"method": chosen.name, "probes": points, "history": keeps_history}

        with contextlib.closing(recorder), Interrupt(checkpoints.path is not None) as interrupt:
            checkpoints.begin(recorder, problem, settings, chosen.changes_problem)
            if not run.steady:
                bar = Progress(progress if is_root else False, times[-1])
                _advance(recorder, times, checkpoints, interrupt, bar)
            solution = recorder.finish(problem)
    solution.internal.is_copy = not is_root
    if is_root:
        issue_alerts(solution.report)
    if comm and not run.ownership:
        warn_not_split(comm, solution.report)
    if interrupt.requested:
        raise KeyboardInterrupt
    return solution


def _check_flags(**flags: Any) -> None:
    """Refuse a flag that is not True, False or None."""
    for name, value in flags.items():
        if not isinstance(value, int | np.bool_ | None):
            raise InputError(f"{name} must be True or False, not {value!r:.80}.")


def _end_time(problem: Any, method: Method, t_end: Any, options: Any, need_time: Any) -> float | None:
    """Return the checked `t_end`, or None for a steady run, which refuses the arguments in `need_time`."""
    always_steady = kind_of(problem) in method.steady_problems
    if t_end is not None and not always_steady:
        return number(t_end, "t_end", least=0)
    if not (always_steady or method.detects_steady or options.get(method.steady_option)):
        raise _missing_end_time(problem)
    for name, value in {"t_end": t_end, **need_time}.items():
        if value is not None and value is not False:
            raise InputError(
                f"A steady problem has no time, so {name}={value!r:.40} does nothing. Leave it out."
            )
    return None


def _missing_end_time(problem: Any) -> InputError:
    """Return the error for a problem that depends on time, but was given no `t_end`."""
    return InputError(f"{problem!r:.80} depends on time. Say how far to go: ef.solve(problem, t_end=1.0).")


def _advance(
    recorder: Recorder, times: list[float], checkpoints: Checkpoints, interrupt: Interrupt, bar: Progress
) -> None:
    """Step to each of `times` that is still to come, and save the state there."""
    run, history, saved = recorder.run, recorder.history, recorder.frames.times
    remaining = [t for t in times if not later(run.t, t) and (not saved or later(t, saved[-1]))]
    stop = False
    try:
        for until in remaining:
            stop = stop or (interrupt.requested and not run.ownership)  # ranks stop only after a vote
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
                if until - run.t < _SLIVER * (run.t - before):
                    run.t = until
                if history:
                    history.record()
                clock = time.monotonic()
                stop = checkpoints.after_step(clock, interrupt.requested)
                if clock > bar.due:
                    bar.show(run.t, run.steps)
            recorder.save()
        checkpoints.finish()
    finally:
        bar.close(run.t, run.steps)
