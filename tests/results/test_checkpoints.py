"""Runs that are interrupted, killed or out of disk, and go on to the same bits."""

import errno
import io
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import skfem
from sample_meshes import irregular

import entroflux as ef
from entroflux._results import files
from entroflux._results.checkpoint import Checkpoint
from entroflux._solve import record

LINE = ef.interval(24, (0, 1))
RING = ef.interval(50, (0, 1), periodic=True)
TIMES = {"t_end": 0.2, "dt": 0.01, "save_every": 0.04, "probes": [0.3]}


def bump(x):
    return np.sin(np.pi * x) ** 2


def heat(**changes):
    data = {"mesh": LINE, "initial": bump, "source": lambda x, t: x * t, "boundary": {"left": 0}}
    return ef.Heat(**data | changes)


def burgers(mesh, **more):
    def flux(u):
        return (u**2 / 2,) * mesh.dim

    return ef.ConservationLaw(mesh, flux, bump, {"left": lambda t: 8 * t}, **more)


def fipy_equation(viscosity=1e-3):
    import fipy

    from entroflux.terms import BoundaryEntropyTerm, GodunovTerm

    u = fipy.CellVariable(LINE.to_fipy(), value=bump(LINE.cell_centers[:, 0]))
    terms = GodunovTerm(np.square) + BoundaryEntropyTerm(np.square, {"left": lambda t: 4 * t})
    if viscosity:
        terms += fipy.UpwindConvectionTerm((0.1,))
    return fipy.TransientTerm() + terms == (fipy.DiffusionTerm(viscosity) if viscosity else 0), {"var": u}


def fipy_coupled():
    import fipy

    from entroflux.terms import GodunovTerm

    mesh = LINE.to_fipy()
    u, v = (fipy.CellVariable(mesh, name, bump(LINE.cell_centers[:, 0])) for name in "uv")
    clock = fipy.Variable(0.0)
    carried = fipy.TransientTerm(var=u) + GodunovTerm(np.square, var=u, time=clock) == v * clock
    return carried & (fipy.TransientTerm(var=v) == fipy.DiffusionTerm(0.1, var=v)), {}


RUNS = {
    "law": lambda: (burgers(irregular("triangle", 6)), {}),
    "law on a grid": lambda: (burgers(LINE, source=lambda u: u), {"order": 1}),
    "law with diffusion": lambda: (burgers(LINE, diffusion=0.5), {"dt": 0.005}),
    "implicit law": lambda: (burgers(LINE), {"scheme": "implicit-godunov", "dt": 0.01}),
    "transport": lambda: (ef.Transport(irregular("quad", 6), lambda y, t: (y, np.cos(9 * t)), bump, 0), {}),
    "lax-wendroff": lambda: (ef.Transport(RING, 1, bump), {"scheme": "lax-wendroff"}),
    "leapfrog": lambda: (ef.Wave(RING, bump), {"scheme": "leapfrog"}),
    "heat": lambda: (heat(), {}),
    "heat of degree 2": lambda: (heat(mesh=irregular("triangle", 3), degree=2), {"dt": 0.013}),
    "wave": lambda: (ef.Wave(LINE, bump, boundary=0), {}),
    "nonlinear wave": lambda: (ef.NonlinearWave(LINE, lambda u: u + u**3, bump), {}),
    "cable": lambda: (ef.Cable(1, EA=100, mass=1, pretension=10, cells=24), {}),
    "system": lambda: (ef.FriedrichsSystem(ef.interval(50, (0, 1)), [[0, 1], [1, 0]], (bump, 0)), {}),
    "fipy compiled": lambda: fipy_equation(viscosity=None),
    "fipy": fipy_equation,
    "fipy coupled": fipy_coupled,
}


def assert_same(sol, expected):
    assert (sol.steps, sol.times.tolist()) == (expected.steps, expected.times.tolist())
    for name in expected.fields:
        assert np.array_equal(sol.frames_of(name), expected.frames_of(name))
    np.testing.assert_equal(sol.history, expected.history)
    reports = [
        json.loads(json.dumps(s.report.as_dict())) | {"cell_steps_per_second": 0} for s in (sol, expected)
    ]
    assert reports[0] == reports[1]


def interrupted(monkeypatch, step, problem, **options):
    """Solve, and press Ctrl-C during the given step. Needs probes."""
    add_row = record.History.record

    def press(history):
        add_row(history)
        if history._run.steps == step:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="resume="):
        patch.setattr(record.History, "record", press)
        ef.solve(problem, **options)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", RUNS)
def test_every_problem_resumes_to_the_same_bits(monkeypatch, name):
    def arguments(**more):
        problem, options = RUNS[name]()
        probe = [0.3] * getattr(problem, "mesh", LINE).dim
        return {"problem": problem, "t_end": 0.2, "save_every": 0.07, "probes": [probe], **options, **more}

    expected = ef.solve(**arguments())
    for step in (1, expected.steps // 2 + 1):
        interrupted(monkeypatch, step, **arguments(output="run.pvd", resume=True))
        assert Checkpoint.read(Path("run.interrupted")).header["steps"] == step
        assert ef.load("run.pvd").t < 0.2
    assert_same(ef.solve(**arguments(output="run.pvd", resume=True)), expected)
    assert_same(ef.load("run.pvd"), expected)
    assert sorted(os.listdir()) == ["run.pvd", *(f"run_00000{k}.vtu" for k in range(4))]


@pytest.mark.parametrize("first", [None, "a/run.pvd"])
@pytest.mark.parametrize("second", [None, "a/run.pvd", "b/other.pvd"])
def test_frames_carry_over_wherever_they_go(monkeypatch, first, second):
    interrupted(monkeypatch, 9, heat(), **TIMES, checkpoint="c", output=first)
    assert_same(ef.solve(heat(), **TIMES, resume="c", output=second), expected := ef.solve(heat(), **TIMES))
    if second:
        assert_same(ef.load(second), expected)


def test_a_finished_run_is_moved_and_taken_further():
    ef.solve(heat(), **TIMES | {"t_end": 0.08}, checkpoint="a/c", output="a/out/run.pvd")
    shutil.move("a", "b")
    for _ in range(2):  # the second time there is nothing left to do
        sol = ef.solve(heat(), **TIMES, checkpoint="b/c", output="b/out/run.pvd", resume=True)
        assert_same(sol, ef.solve(heat(), **TIMES))
    with pytest.raises(ef.InputError, match="past t_end"):
        ef.solve(heat(), **TIMES | {"t_end": 0.1}, resume="b/c")


def test_checkpoints_come_at_the_interval_and_change_nothing(monkeypatch):
    written = []
    monkeypatch.setattr(Checkpoint, "write", lambda saved, path: written.append(saved.header["steps"]))
    assert_same(ef.solve(heat(), **TIMES, checkpoint="c", checkpoint_every=0.055), ef.solve(heat(), **TIMES))
    assert written == [0, 6, 11, 17, 20]


def test_frames_of_another_run_are_not_taken_up(monkeypatch):
    interrupted(monkeypatch, 9, heat(), **TIMES, checkpoint="c", output="run.pvd")
    ef.solve(heat(source=1), **TIMES, output="run.pvd")
    with pytest.warns(UserWarning, match="2 of the 3 earlier frames"):
        ef.solve(heat(), **TIMES, resume="c", output="run.pvd")
    assert np.array_equal(ef.load("run.pvd").frames, ef.solve(heat(), **TIMES).frames[[0, 3, 4, 5]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"mesh": ef.interval(24, (0, 1.01))}, {}, "another mesh"),
        ({"mesh": LINE.with_boundary("left", lambda x: x > 0.5)}, {}, r"mesh \(boundary left"),
        ({"initial": lambda x: bump(x) + 1e-6 * (abs(x - 0.52) < 0.01)}, {}, r"problem \(initial"),
        ({"source": lambda x, t: x * min(t, 0.15)}, {}, r"problem \(source"),
        ({"boundary": {"left": ef.Neumann(0)}}, {}, r"problem \(boundary left"),
        ({"conductivity": 1 + 1e-9}, {}, r"problem \(conductivity"),
        ({}, {"dt": 0.02}, r"method \(dt"),
        ({}, {"probes": [0.4]}, r"method \(probes"),
    ],
)
def test_another_run_is_refused(monkeypatch, data, options, message):
    interrupted(monkeypatch, 5, heat(), **TIMES, output="run.pvd")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    with pytest.raises(ef.InputError, match=message):
        ef.solve(heat(**data), **TIMES | options, output="run.pvd", resume=True)
    assert before == {name: Path(name).read_bytes() for name in os.listdir()}


def test_a_flux_is_known_by_its_values():
    def law(flux):
        return ef.ConservationLaw(LINE, flux, bump)

    def power(p):
        return lambda u: u**p / 2

    ef.solve(law(power(2)), 0.1, checkpoint="c")
    assert ef.solve(law(lambda rho: 0.5 * rho * rho), 0.2, resume="c").t == 0.2
    with pytest.raises(ef.InputError, match=r"problem \(flux"):
        ef.solve(law(power(4)), 0.2, resume="c")


def test_a_fipy_equation_is_known_by_its_terms():
    equation, options = fipy_equation()
    ef.solve(equation, 0.1, **options, checkpoint="c")
    assert ef.solve(equation, 0.2, **options, resume="c").t == 0.2
    equation, options = fipy_equation(viscosity=2e-3)
    with pytest.raises(ef.InputError, match="another problem"):
        ef.solve(equation, 0.2, **options, resume="c")


def test_a_weak_form_is_known_by_its_text():
    def problem(k):
        return heat(forms=skfem.BilinearForm(lambda u, v, w: k * u * v))

    ef.solve(problem(1), 0.1, dt=0.05, checkpoint="c")
    assert ef.solve(problem(1), 0.2, dt=0.05, resume="c").steps == 4
    with pytest.raises(ef.InputError, match=r"problem \(forms"):
        ef.solve(problem(2), 0.2, dt=0.05, resume="c")


def test_a_weak_form_from_another_python_resumes_with_a_warning():
    def problem(k):
        return heat(forms=skfem.BilinearForm(lambda u, v, w: 0.5 * k * u * v))

    ef.solve(problem(1), 0.1, dt=0.05, checkpoint="c")
    saved = Checkpoint.read(Path("c"))
    marks = saved.header["marks"]
    (code,) = (name for name in marks if name.startswith("problem.forms") and name.endswith("."))
    marks[code], marks[code + "0"] = "9500" + marks[code], marks.pop(code + "1", None)
    saved.write(Path("c"))
    with pytest.raises(ef.InputError, match=r"problem \(forms"):
        ef.solve(problem(1), 0.2, dt=0.05, resume="c")

    saved.header["python"] = "cpython-39"
    saved.write(Path("c"))
    with pytest.warns(UserWarning, match="another version of Python"):
        resumed = ef.solve(problem(1), 0.2, dt=0.05, resume="c")
    assert resumed.u == pytest.approx(ef.solve(problem(1), 0.2, dt=0.05).u, abs=1e-13)
    with pytest.raises(ef.InputError, match=r"problem \(forms.* k "):
        ef.solve(problem(2), 0.2, dt=0.05, resume="c")


def test_a_damaged_checkpoint_is_refused_or_harmless(monkeypatch):
    interrupted(monkeypatch, 18, problem := heat(), **TIMES, checkpoint="c")
    whole, expected, refused = Path("c").read_bytes(), ef.solve(problem, **TIMES), 0
    for k in random.Random(0).sample(range(len(whole)), 60):
        Path("c").write_bytes(whole[:k] + (bytes([whole[k] ^ 0x55]) + whole[k + 1 :]) * (k % 3 > 0))
        try:
            assert_same(ef.solve(problem, **TIMES, resume="c"), expected)
        except ef.InputError:
            refused += 1
    assert refused > 45


def test_pickles_and_later_formats_are_refused():
    for format_, message in [(1, "allow_pickle"), (2, "format 2")]:
        with zipfile.ZipFile("c", "w") as archive:
            archive.writestr(
                "entroflux-checkpoint.json", json.dumps({"format": format_, "arrays": {"s": ["u"]}})
            )
            with archive.open("s/0.npy", "w") as member:
                np.save(member, np.array([{}]))
        with pytest.raises(ef.InputError, match=message):
            ef.solve(heat(), 1, resume="c")


@pytest.mark.parametrize("room", [100, 9_000, 17_000, 26_000, 33_000, 45_000, 61_000])
def test_a_full_disk_loses_nothing(monkeypatch, room):
    class Filling(io.FileIO):
        def write(self, data):
            nonlocal room
            written = super().write(data[: max(room, 0)])
            room -= len(data)
            if room < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return written

    options = {**TIMES, "output": "run.pvd", "checkpoint": "c", "checkpoint_every": 0.03, "resume": True}
    with monkeypatch.context() as patch, pytest.raises(ef.SolverError, match="No space left"):
        patch.setattr(files, "open", Filling, raising=False)
        ef.solve(heat(), **options)
    expected = ef.solve(heat(), **TIMES)
    assert not [name for name in os.listdir() if name.endswith(".part")]
    if os.path.exists("c"):
        so_far = ef.load("run.pvd").frames
        assert np.array_equal(so_far, expected.frames[: len(so_far)])
    assert_same(ef.solve(heat(), **options), expected)
    assert_same(ef.load("run.pvd"), expected)


SCRIPT = """
import os, time
import entroflux as ef
hold = False
def datum(t):
    while hold and os.path.exists("run_000090.vtu"):  # so that the kill is never too late
        time.sleep(1)
    return t
problem = ef.Heat(ef.interval(200, (0, 1)), lambda x: x * x, boundary=datum)
options = dict(t_end=1, dt=0.005, save_every=0.01, probes=[0.5])
def run():
    return ef.solve(problem, **options, output="run.pvd", checkpoint="c", checkpoint_every=0.025, resume=True)
"""


def test_a_run_killed_at_random_moments():
    exec(SCRIPT, script := {})
    expected, chance = ef.solve(script["problem"], **script["options"]), random.Random(0)
    home = os.pathsep.join([str(Path(ef.__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    child = SCRIPT + "hold = True; run()"
    for frame in sorted(chance.sample(range(2, 80), 3)):
        with subprocess.Popen(
            [sys.executable, "-c", child], env=os.environ | {"PYTHONPATH": home}
        ) as process:
            while process.poll() is None and not os.path.exists(f"run_{frame:06d}.vtu"):
                time.sleep(0.001)
            time.sleep(chance.uniform(0, 0.005))
            process.kill()
        assert process.returncode not in (0, 1)
        so_far = ef.load("run.pvd").frames
        assert np.array_equal(so_far, expected.frames[: len(so_far)])
    assert Checkpoint.read(Path("c")).header["steps"] > 2 * frame - 10
    assert_same(script["run"](), expected)
    assert_same(ef.load("run.pvd"), expected)
    assert len(os.listdir()) == 101 + 2
