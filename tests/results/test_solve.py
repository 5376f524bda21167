"""The driver: its checks, saved times, time series and progress bar."""

import dataclasses
import inspect
import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import entroflux as ef
from entroflux._results.report import Report
from entroflux._results.space import CellSpace
from entroflux._solve import methods, terminal
from entroflux._time.run import Run
from entroflux._time.saved import saved_times

MESH = ef.interval(4, (0, 1))
HEAT = ef.Heat(MESH, lambda x: x, source=1, boundary=lambda x, t: x + t)  # u = x + t


class Clock(Run):
    """A method that adds up its steps without any care for round-off, with u = value(t)."""

    def __init__(self, dt, value):
        self.space, self.dt, self.value = CellSpace(MESH), dt, value

    def step(self, until):
        self.t, self.steps = min(self.t + self.dt, until), self.steps + 1

    def fields(self):
        return {"u": self.value(self.t) * np.ones(4)}

    def monitors(self):
        return {"twice": 2 * self.t}

    def report(self):
        return Report("Clock")

    def state(self):
        return {}

    def restore(self, state):
        pass


@pytest.fixture
def started(monkeypatch):
    """Makes Clock the method for heat problems, and lists the runs started."""
    runs = []

    def start(problem, t_end, *, dt=0.1, value=float):
        runs.append(Clock(dt, value))
        return runs[-1]

    row = dataclasses.replace(methods.METHODS["elements"], options={"dt": 0.1, "value": float})
    monkeypatch.setitem(methods.METHODS, "elements", row)
    monkeypatch.setattr(row.load(), "start", start)
    return runs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t_end": -1}, "t_end.*-1"),
        ({"t_end": np.nan}, "t_end.*nan"),
        ({"t_end": np.inf}, "t_end.*inf"),
        ({"t_end": "1"}, "t_end"),
        ({"t_end": None}, "depends on time"),
        ({"save_every": 0}, "save_every"),
        ({"save_every": 1e-12}, "limit"),
        ({"save_every": [0.5, 2]}, "time 2"),
        ({"save_every": [np.nan]}, "time nan"),
        ({"save_evry": 0.1}, "Did you mean 'save_every'"),
        ({"order": 2}, "option.*'order'"),
        ({"method": "volumes"}, "'elements'"),
        ({"scheme": "crank-nicholson"}, "Did you mean 'crank-nicolson'"),
        ({"progress": "yes"}, "progress"),
        ({"output": "file/run.pvd"}, "Cannot write"),
        ({"output": "folder.pvd"}, "Cannot write"),
        ({"output": "n" * 300 + ".pvd"}, "Cannot write"),
        ({"output": "run.txt"}, r"\.pvd"),
        ({"output": "a\x01.pvd"}, "plainer"),
        ({"output": 3}, "path"),
        ({"checkpoint": "file/c"}, "Cannot write"),
        ({"checkpoint": "a.pvd", "output": "a.pvd"}, "its own path"),
        ({"checkpoint_every": 0.1}, "checkpoint="),
        ({"resume": "absent"}, "no checkpoint"),
        ({"resume": "file"}, "not a checkpoint"),
        ({"resume": True}, "where to look"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, monkeypatch, started, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "folder.pvd").mkdir()
    with pytest.raises(ef.InputError, match=message):
        ef.solve(HEAT, **{"t_end": 1, **arguments})
    assert not started


@pytest.mark.parametrize("name", methods.METHODS)
def test_a_row_of_the_table_agrees_with_its_start_function(name):
    row = methods.METHODS[name]
    parameters = inspect.signature(row.load().start).parameters.values()
    keywords = [p for p in parameters if p.kind is p.KEYWORD_ONLY]
    assert row.options == {p.name: methods.REQUIRED if p.default is p.empty else p.default for p in keywords}
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[1:] == (["t_end", "comm"] if row.runs_on_ranks else ["t_end"])
    assert row.claims_schemes == any(p.kind is p.VAR_KEYWORD for p in parameters)
    assert row.claims_schemes == hasattr(row.load(), "takes")
    assert set(row.steady_problems) <= set(row.problems) <= {*ef.__all__, "Term"}
    assert not row.steady_option or row.options[row.steady_option] is False
    assert not set(row.options) & set(methods.DRIVER_OPTIONS)


def test_the_table_lists_the_options_of_the_driver():
    passed_on = ("problem", "order", "scheme", "dt", "cfl", "options")
    own = [name for name in inspect.signature(ef.solve).parameters if name not in passed_on]
    assert list(methods.DRIVER_OPTIONS) == own


def test_a_required_option_is_asked_for():
    with pytest.raises(ef.InputError, match="give scheme="):
        ef.solve(HEAT, 1, method="classic")


@pytest.mark.parametrize("problem", [MESH, ef.Heat, None, lambda u: u])
def test_only_problems_are_solved(problem):
    with pytest.raises(ef.InputError, match="needs a problem"):
        ef.solve(problem, 1)


@pytest.mark.parametrize("option", [{"t_end": 1}, {"save_every": 0.1}, {"checkpoint": "c"}])
def test_a_steady_problem_has_no_time(option):
    with pytest.raises(ef.InputError, match=next(iter(option))):
        ef.solve(ef.Poisson(MESH, 1, 0), **option)


def test_a_refused_call_spares_the_earlier_series(tmp_path):
    sol = ef.solve(HEAT, 1, save_every=0.25, output=tmp_path / "run.pvd")
    for bad in ({"probes": [[2.0]]}, {"dt": -1}):
        with pytest.raises(ef.InputError):
            ef.solve(HEAT, 1, output=tmp_path / "run.pvd", **bad)
    assert np.array_equal(ef.load(tmp_path / "run.pvd").frames, sol.frames)


@given(st.integers(1, 300), st.floats(1e-12, 1e9))
def test_round_off_adds_no_frame(count, t_end):
    times = saved_times(t_end, t_end / count)
    assert times[-1] == t_end
    assert np.diff(times) == pytest.approx(np.full(count, t_end / count), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("t_end", "save_every", "times"),
    [
        (1, None, [0, 1]),
        (0, 0.1, [0]),
        (0.45, 0.1, [0, 0.1, 0.2, 0.3, 0.4, 0.45]),
        (1, 5, [0, 1]),
        (0.3, [0.21, 0.1, 0.1, 0.1 + 0.2], [0, 0.1, 0.21, 0.3]),
        (1, np.linspace(0, 1, 3), [0, 0.5, 1]),
    ],
)
def test_saved_times_are_hit_exactly(t_end, save_every, times):
    sol = ef.solve(HEAT, t_end, save_every=save_every)
    assert (sol.t, sol.times.tolist()) == (t_end, times)
    assert sol.frames == pytest.approx(sol.points[:, 0] + sol.times[:, None])


def test_round_off_adds_no_step(started):
    assert ef.solve(HEAT, 1, dt=0.1).steps == 10


def test_probes_follow_every_step():
    sol = ef.solve(HEAT, 1, dt=0.125, probes=[0.1, 0.7])
    assert sol.history["t"] == pytest.approx(np.linspace(0, 1, 9))
    assert sol.history["u"] == pytest.approx(sol.history["t"][:, None] + [0.1, 0.7])


def test_monitors_are_recorded_on_request(started):
    assert ef.solve(HEAT, 1).history == {}
    history = ef.solve(HEAT, 1, dt=0.5, history=True).history
    assert {name: rows.tolist() for name, rows in history.items()} == {"t": [0, 0.5, 1], "twice": [0, 1, 2]}


def test_a_blow_up_is_an_error_and_the_earlier_frames_open(tmp_path, started):
    with pytest.raises(ef.SolverError, match=r"\(0.125\) by t = 0.3"):
        ef.solve(
            HEAT, 1, value=lambda t: t if t < 0.25 else np.inf, save_every=0.1, output=tmp_path / "a.pvd"
        )
    assert ef.load(tmp_path / "a.pvd").frames[:, 0].tolist() == [0, 0.1, 0.2]


def test_a_run_that_stands_still_is_an_error(started):
    with pytest.raises(ef.SolverError, match="shrunk"):
        ef.solve(HEAT, 1, dt=0)


@pytest.mark.parametrize(
    ("progress", "on_terminal", "long", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
        (True, False, False, True),
    ],
)
def test_the_bar_is_for_long_runs_on_a_terminal(monkeypatch, started, progress, on_terminal, long, shown):
    stream = io.StringIO()
    stream.isatty = lambda: on_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(terminal, "_PATIENCE", -1 if long else 1e9)
    ef.solve(HEAT, 1, progress=progress)
    assert ("100%" in stream.getvalue()) if shown else not stream.getvalue()
