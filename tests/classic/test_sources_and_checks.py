"""The named schemes take in their data whole, or say that they have not."""

import numpy as np
import pytest
from numpy import pi, sin

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINE, RING = ef.interval(20), ef.interval(20, periodic=True)
PLATE = ef.rectangle((5, 4), (0, 50), (0, 20))
HELD = ef.TimeSeries([0, 0.503, 0.506, 1], [0, 1e3, 0, 0], hold=True)
JOINED = ef.TimeSeries([0, 0.5, 0.501, 0.506, 1], [0, 0, 1e3, 0, 0])
PULSES = {
    "held": HELD,
    "joined": JOINED,
    "function": lambda t: 1e3 * ((t > 0.503) & (t < 0.506)),
}  # each of 3


def solve(problem, t_end, scheme, **options):
    return ef.solve(problem, t_end, scheme=scheme, method="classic", **options)


@pytest.mark.parametrize("dt", [None, 0.04])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_is_taken_in_by_its_integral(pulse, dt):
    source = PULSES[pulse]
    for scheme in ("mc", "box", "characteristics"):
        sol = solve(ef.Transport(RING, 1, 0, source=source), 1, scheme, dt=dt)
        assert sol.integral() == pytest.approx(3, rel=1e-6)
    for data in ({"source": source}, {"boundary": {"left": ef.Influx(source)}}):
        assert solve(ef.Heat(LINE, 0, **data), 1, "implicit-euler", dt=dt).integral() == pytest.approx(3)
    middle = 0.507 / 3 + 1 / 3 if pulse == "joined" else 0.5045
    for scheme in ("leapfrog", "wave-implicit", "start-upwind"):
        sol = solve(ef.Wave(RING, 0, source=source), 1, scheme, dt=dt, save_every=[0.51])
        assert sol.frames[1:, 0] == pytest.approx(3 * (np.array([0.51, 1]) - middle))
        assert sol["rate"] == pytest.approx(3)
    assert solve(ef.Wave(RING, 0, source=source), 1, "wave-split-upwind", dt=dt)["rate"] == pytest.approx(3)


@pytest.mark.parametrize("options", [{}, {"cfl": 0.8}])
def test_a_pulse_on_the_boundary(options):
    for scheme in ("upwind-left", "trapezoidal-upwind"):
        sol = solve(ef.Transport(LINE, 1, 0, {"left": JOINED}), 0.6, scheme, **options)
        assert sol.integral() == pytest.approx(3, rel=1e-6)
    for scheme in ("lax-wendroff", "tartar-shift"):
        sol = solve(ef.Transport(ef.interval(100), -1, 0, {"right": HELD}), 0.8, scheme, **options)
        assert sol.integral() == pytest.approx(3, rel=1e-3)
    sol = solve(ef.Wave(ef.interval(50), 0, boundary={"left": HELD}), 1, "leapfrog", **options)
    assert sol.integral() == pytest.approx(3, rel=0.03)


def test_a_pulse_of_temperature_between_two_steps():
    rod = ef.Heat(ef.interval(40), 0, boundary={"left": HELD, "right": 0})
    slowest_mode = 2 * pi * 3 * np.exp(-(pi**2) * (1 - 0.5045))
    sol = solve(rod, 1, "implicit-euler", dt=0.001 * 2.5)
    assert sol.at([0.5])[0] == pytest.approx(slowest_mode, rel=0.08)


def test_a_pulse_within_a_step_of_a_nonlinear_law_is_warned_of():
    law = ef.ConservationLaw(LINE, lambda u: u**2 / 2, 0, {"left": lambda t: HELD(t) / 1e3})
    assert solve(law, 0.6, "rusanov").integral() > 0
    with pytest.warns(UserWarning, match="within one step"):
        solve(law, 0.6, "rusanov", dt=0.02)


def test_a_slow_wave_follows_its_source():
    sol = solve(ef.Wave(LINE, 0, speed=1e-3, source=lambda t: np.cos(20 * t)), 2, "leapfrog")
    assert sol.u == pytest.approx((1 - np.cos(40)) / 400, rel=0.01)


@pytest.mark.parametrize("at", [(13, 7), (20, 10), (0, 0), (50, 12)])
def test_point_sources_and_lists(at):
    source = [ef.PointSource(at, lambda t: 4 * t), 1e-3, lambda x: 4e-5 * x]
    assert solve(ef.Heat(PLATE, 0, source=source), 1, "crank-nicolson").integral() == pytest.approx(4)
    sol = solve(ef.Poisson(PLATE, [ef.PointSource(at, 2), 1e-3], 0), None, "finite-differences")
    assert sum(sol.report.boundary_flux.values()) == pytest.approx(3)
    pond = ef.Transport(PLATE, (0, 0), 0, source=[ef.PointSource(at, 2), 1e-3])
    assert solve(pond, 1, "mc").integral() == pytest.approx(3)
    with pytest.raises(ef.InputError, match="PointSource"):
        solve(pond, 1, "characteristics")


def test_a_point_source_gives_greens_function():
    sol = solve(ef.Poisson(LINE, ef.PointSource(0.33, 1), 0), None, "finite-differences")
    x = LINE.points[:, 0]
    assert sol.u == pytest.approx(np.minimum(x * 0.67, 0.33 * (1 - x)))


@pytest.mark.parametrize("n", [PLATE.n_cells, len(PLATE.points)])
def test_arrays_in_functions(n):
    k = np.random.default_rng(0).uniform(1, 2, n)
    plain = solve(ef.Heat(PLATE, k, k, k, 0, k), 9, "implicit-euler", dt=1)
    held = ef.Heat(PLATE, lambda x: k + 0 * x, lambda: k, lambda x: k + 0 * x, 0, lambda y: k + 0 * y)
    assert solve(held, 9, "implicit-euler", dt=1).u == pytest.approx(plain.u, abs=1e-9)


def test_characteristics_cross_a_source_in_one_cell():
    q = 20.0 * (np.arange(20) == 3)
    sol = solve(ef.Transport(LINE, 1, 0, {"left": 0}, source=lambda x: q + 0 * x), 1.13, "characteristics")
    assert sol.u[5:] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda x: np.exp(-(((x - 0.512) / 0.003) ** 2)), "0% of its amount"),
        (lambda x: np.exp(-(((x - 0.5) / 0.003) ** 2)) + np.exp(-(((x - 0.225) / 0.003) ** 2)), "its amount"),
        (lambda x: 1.0 * (x > 2), "zero at every"),
    ],
)
def test_a_source_that_the_points_miss_is_warned_of(source, message):
    for problem, t_end, scheme in (
        (ef.Transport(LINE, 1, 0, source=source), 0.1, "mc"),
        (ef.Transport(LINE, 1, 0, source=source), 0.1, "characteristics"),
        (ef.Poisson(LINE, source, 0), None, "finite-differences"),
        (ef.Heat(LINE, 0, source=source), 0.01, "explicit-euler"),
        (ef.Wave(LINE, 0, source=source), 0.1, "leapfrog"),
    ):
        with pytest.warns(UserWarning, match=message):
            solve(problem, t_end, scheme)


@pytest.mark.parametrize("source", [lambda x: sin(2 * pi * x), lambda x: 1.0 * (abs(x - 0.5) < 0.23)])
def test_a_wide_source_is_not_warned_of(source):
    assert not solve(ef.Poisson(LINE, source, 0), None, "finite-differences").report.warnings
    assert not solve(ef.Transport(LINE, 1, 0, source=source), 0.1, "mc").report.warnings


def test_walls_and_influxes_give_the_total_flux():
    box = ef.Heat(ef.interval(50), 1, velocity=-3, boundary={"left": ef.Wall(), "right": ef.Influx(2)})
    sol = solve(box, 0.05, "convection-diffusion")
    assert sol.integral() == pytest.approx(1.1)
    assert sol.report.boundary_flux == pytest.approx({"left": 0, "right": -0.1})


@pytest.mark.parametrize(
    ("problem", "t_end", "scheme"),
    [
        (ef.Transport(RING, 1, lambda x: 290 + (x < 0.5)), 1, "lax-wendroff"),
        (ef.Heat(LINE, lambda x: 290 + (x < 0.5)), 0.05, "explicit-euler"),
        (ef.Wave(LINE, lambda x: 290 + (x < 0.5)), 1, "leapfrog"),
        (ef.Wave(RING, lambda x: 290 + (x < 0.5)), 1, "wave-split-upwind"),
    ],
)
def test_growth_without_a_source_is_warned_of(problem, t_end, scheme):
    assert not solve(problem, t_end, scheme, save_every=t_end * np.linspace(0, 1, 23) ** 2).report.warnings
    with pytest.warns(UserWarning, match="Without a source"):
        solve(problem, t_end, scheme, cfl=1.2, unsafe=True)


def test_ringing_is_warned_of_only_if_it_shows():
    solve(ef.Heat(ef.interval(100), lambda x: sin(pi * x), boundary=0), 0.1, "crank-nicolson", dt=0.01)
    with pytest.warns(UserWarning, match="oscillate"):
        solve(ef.Heat(ef.interval(100), lambda x: 1.0 * (x < 0.5)), 0.1, "crank-nicolson", dt=0.01)


def test_smearing_by_saved_times_is_warned_of():
    with pytest.warns(UserWarning, match="Save less often"):
        solve(ef.Transport(RING, 1, lambda x: sin(2 * pi * x)), 0.2, "lax-friedrichs", save_every=0.005)
