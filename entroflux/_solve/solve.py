"""The one entry point."""

from typing import Any

from .._core.errors import InputError, number
from .._results.frames import Frames
from .._results.solution import Solution
from . import methods
from .times import saved_times


def solve(
    problem: Any,
    t_end: float | None = None,
    *,
    method: str | None = None,
    save_every: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Solution:
    """Solve `problem` up to `t_end`."""
    options = {name: value for name, value in options.items() if value is not None}
    method = methods.choose(problem, method, options.get("scheme"))
    start = methods.entry_point(method, options, [])
    t_end = None if t_end is None else number(t_end, "t_end", least=0)
    times = saved_times(t_end or 0.0, save_every)
    run = start(problem, t_end, **options)
    if t_end is None and not run.steady:
        raise InputError("Give t_end.")
    frames = Frames()
    for until in times[:1] if run.steady else times:
        while run.t < until:
            run.step(until)
        frames.add(run.t, run.fields())
    return run.solution_type(
        run.space, frames.times, frames.arrays(), steps=run.steps, report=run.report(), run=run
    )
