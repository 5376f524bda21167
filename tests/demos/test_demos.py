"""Each demo, run coarse from another folder, against a physical number."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.special import jn_zeros

import entroflux as ef

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def run(request, tmp_path, monkeypatch):
    """Runs the demo that the test is named after, and checks that it leaves a picture and a series."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)

    def run(resolution):
        result = runpy.run_path(str(DEMOS / f"{name}.py"))["main"](resolution, "results")
        assert imread(f"results/{name}.png")[..., :3].std() > 0.05
        assert np.isfinite(ef.load(min(Path("results").glob("*.pvd"))).frames).all()
        return result

    return run


def test_every_demo_is_listed_and_tested():
    names = [path.stem for path in DEMOS.glob("*.py")]
    table = (DEMOS / "README.md").read_text(encoding="utf-8")
    assert names
    assert [name for name in names if f"({name}.py)" not in table or f"test_{name}" not in globals()] == []


def test_kpp_wave(run):
    sol = run(0.5)
    assert sol.integral() == pytest.approx(16 * np.pi / 4 + np.pi * 3.25 * np.pi, rel=2e-3)
    # In a fan, the state u has come from the unit circle at the velocity (cos u, -sin u).
    angles = np.linspace(np.pi, 2 * np.pi, 40)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    for points in (0.7 * arc, 1.25 * arc[:35]):
        u = sol.at(points)
        feet = points - np.column_stack([np.cos(u), -np.sin(u)])
        assert np.ptp(u) > 2 and abs(np.hypot(*feet.T) - 1).max() < 0.1


def test_oil_slick(run):
    sol = run(0.5)
    assert sol.integral(t=12) == pytest.approx(np.pi * 0.5**2, rel=2e-3)  # all the oil is still in the bay
    x = {
        t: (sol.frames[2 * t] * sol.mesh.cell_volumes) @ sol.points[:, 0] / sol.integral(t=t)
        for t in (0, 6, 12)
    }
    assert x[0] + 1 < x[12] < x[6] - 1  # the ebb undoes only a part of the flood
    assert sol.report.boundary_flux["east"] > 0.01 and sol.frames.min() >= 0


def test_five_spot(run):
    sol = run(0.5)
    assert sol.integral(t=0.4) == pytest.approx(0.4 * sol.mesh.cell_volumes.sum(), rel=1e-6)
    # Near the well the flow is radial: Buckley and Leverett's profile, in the volume that a circle holds.
    profile = ef.exact.riemann(ef.fluxes.buckley_leverett(0.5), 1, 0)
    r = np.hypot(*sol.points.T)
    near = r < 0.35
    expected = profile(np.pi / 4 * (r[near] ** 2 - 0.03**2), 0.04)
    assert abs(sol.frames[2, near] - expected).mean() < 0.03
    assert 0.7 < sol.history["flux:producer"][-1] < 0.9


def test_burgers_boundary(run):
    sol = run(0.5)
    # Each diagonal is a problem in 1D, of length L between 0 and 1/2. Its end has u = 1 from t = 8 L / 3,
    # and later the value of the fan, L / (t - 1.5), until that falls to 1/2. The flux is the mean of u².
    lengths = np.linspace(0, 0.5, 1001)
    for t in (0.5, 1, 1.45, 1.8, 2.2, 2.8):
        trace = np.clip(lengths / (t - 1.5), 0.5, 1) if t > 1.5 else np.where(t > 8 * lengths / 3, 1, 0.5)
        flux = np.interp(t, sol.history["t"], sol.history["flux:hypotenuse"])
        assert flux == pytest.approx(np.mean(trace**2), abs=0.025)


def test_heat_sink(run):
    sol = run(0.5)
    air = 50 * sol.mesh.face_areas[sol.mesh.boundaries["fins"]].sum()
    volume = sol.mesh.cell_volumes.sum()
    for t in (90, 600):  # a body of one temperature, which the fins' efficiency of 98% corrects
        rise = 20 / air * (1 - np.exp(-air * t / (2.43e6 * volume)))
        assert sol.integral(t=t) / volume - 25 == pytest.approx(rise, rel=0.02)
    assert sol.report.boundary_rate["fins"] == pytest.approx(20, rel=2e-3)


def test_l_shape(run):
    runs = run(0.5)
    exact = runpy.run_path(str(DEMOS / "l_shape.py"))["exact"]
    rates = {
        name: np.log(sols[0].error(exact, "H1") / sols[-1].error(exact, "H1"))
        / np.log(len(sols[-1].u) / len(sols[0].u))
        for name, sols in runs.items()
    }
    assert rates["uniform"] == pytest.approx(1 / 3, abs=0.02) and rates["adaptive"] > 1


def test_drum(run):
    sol = run(0.5)
    t, sound = sol.history["t"], sol.history["u"][:, 0]
    for zero in (jn_zeros(0, 1)[0], jn_zeros(1, 1)[0]):
        pitches = zero * np.linspace(0.8, 1.2, 401)
        loudness = abs(np.exp(1j * np.outer(pitches, t)) @ (sound * np.sin(np.pi * t / sol.t) ** 2))
        assert pitches[loudness.argmax()] == pytest.approx(zero, rel=3e-3)


def test_traffic(run):
    sol = run(0.25)
    queue = 75 * (1 + 0.5**0.5)  # the fast road's jammed state that carries the slow road's capacity
    tail = 1 + 8 * (0.75 * 150 / 4 - 36) / (queue - 30)
    assert sol.at([tail - 0.03, tail + 0.03]) == pytest.approx([30, queue], rel=1e-3)
    assert sol.integral(t=6.75) - sol.integral(t=6) == pytest.approx(36 * 0.75)  # nobody runs the red light


def test_wrong_shocks(run):
    coarse, fine = run(0.5), run(2)
    for case, errors in fine.items():
        *right, wrong = errors
        assert errors["default"] < errors["godunov"] < errors["lax-friedrichs"]
        assert all(errors[name] < 0.5 * coarse[case][name] for name in right)
        assert errors[wrong] > max(0.05, 0.7 * coarse[case][wrong])


def test_plucked_cable(run):
    assert run(0.2).error(lambda x: x * (1 - x) / 2, "max", t=1) < 0.01 / 8  # 1% of the parabola's height


def test_leapfrog_closures(run):
    norms = {name: sol.report.norm for name, sol in run(0.8).items()}
    assert norms["naive"] > 1e6
    assert max(norms["sm1"], norms["sm2"]) < 1e-3


def test_fipy_terms(run):
    sol = run(0.15)
    assert sol.report.route == "fipy"
    assert sol.u.min() >= -1e-12 and sol.u.max() <= 1
    # Until the front arrives, m' = 0.3 - 0.3 m: water enters through 0.3 of the side, and drains.
    assert sol.integral(t=0.6) == pytest.approx(1 - np.exp(-0.3 * 0.6), rel=0.02)
    assert np.array_equal(ef.load("results/fipy_terms.pvd").u, sol.u)
