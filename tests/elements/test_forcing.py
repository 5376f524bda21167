"""Heat and waves follow their data in time, whatever is saved."""

import numpy as np
import pytest
import skfem
from numpy import cos, pi, sin
from sample_meshes import irregular

import entroflux as ef
from entroflux._elements.start import start

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0, 130, 131, 400, 555, 556.5, 900, 1000])
VALUES = np.array([1, 0, 40, 2, 0, 70, 3, 5.0])
PLATE = irregular("mixed2d", 3, ((0, 20), (0, 10)))


def solve(problem, t_end, **options):
    return ef.solve(problem, t_end, method="elements", **options)


def integral(hold):
    return np.diff(TIMES) @ VALUES[:-1] if hold else np.trapezoid(VALUES, TIMES)


@pytest.mark.parametrize("options", [{}, {"scheme": "wave-theta"}, {"dt": 0.011}])
def test_saved_times_do_not_change_a_wave(options):
    string = ef.Wave(ef.interval(50), lambda x: np.minimum(x, 1 - x), boundary=0)
    ticks = np.arange(1, 50) / 10
    plain, even, pairs = (
        solve(string, 5, save_every=times, **options) for times in (None, 0.1, [*ticks, *(ticks + 0.003)])
    )
    assert np.array_equal(plain.u, pairs.u) and plain.steps == pairs.steps
    assert pairs.frames[1::2] == pytest.approx(even.frames[1:], abs=1e-12)
    assert np.abs(pairs.frames).max() <= 0.5 + 1e-12


def test_frames_between_levels_are_as_accurate_as_the_levels():
    def exact(x, t):
        return sin(pi * (t + 0.3)) * cos(pi * x)

    string = ef.Wave(
        ef.interval(50), exact, lambda x: pi * cos(0.3 * pi) * cos(pi * x), boundary={"left": exact}
    )
    sol = solve(string, 1, save_every=[0.004, 0.3333, 0.71])
    errors = [sol.error(exact, "max", t=t) for t in sol.times]
    assert max(errors) < 1.5 * errors[-1] < 1e-3


def test_saved_times_do_not_spoil_heat():
    rod = ef.Heat(ef.interval(40), lambda x: x < 0.5, boundary={"left": lambda t: 1 + sin(40 * t)})
    ticks = np.arange(1, 20) / 100
    assert solve(rod, 0.2, save_every=[*ticks, *(ticks + 1e-7)]).u == pytest.approx(
        solve(rod, 0.2).u, abs=5e-4
    )


@pytest.mark.parametrize("scheme", ["leapfrog", "wave-theta", "wave-implicit"])
def test_a_wave_takes_in_a_short_blow(scheme):
    string = ef.Wave(ef.interval(20), 0, source=lambda t: 1e3 * ((t > 0.5) & (t < 0.503)))
    assert solve(string, 1, scheme=scheme).u == pytest.approx(3 * (1 - 0.5015), rel=1e-9)


def test_a_slow_wave_follows_a_fast_source():
    sol = solve(ef.Wave(ef.interval(10), 0, speed=1e-3, source=lambda t: cos(20 * t)), 2)
    assert sol.u == pytest.approx((1 - cos(40)) / 400, rel=5e-3)


def test_frames_of_a_slow_wave_follow_a_fast_record():
    times = np.linspace(0, 1, 1001)
    problem = ef.Wave(ef.interval(4), 0, speed=1e-3, source=ef.TimeSeries(times, cos(200 * times)))
    sol = solve(problem, 1, save_every=0.0137)
    assert 200**2 * sol.frames[:, 0] == pytest.approx(1 - cos(200 * sol.times), abs=0.01)


def test_a_flick_of_the_end_between_two_levels_travels_down_the_string():
    flick = ef.TimeSeries([0, 0.2011, 0.2031, 1], [0, 1, 0, 0], hold=True)
    sol = solve(ef.Wave(ef.interval(100), 0, boundary={"left": flick}), 0.7)
    assert sol.integral() == pytest.approx(0.002, rel=0.1)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("dt", [None, 125])
@pytest.mark.parametrize("scheme", ["tr-bdf2", "crank-nicolson", "implicit-euler", "explicit-euler"])
def test_heat_takes_in_the_integral_of_a_series(scheme, dt, hold):
    rain = ef.TimeSeries(TIMES, VALUES, hold)
    sources = [lambda x, t: rain(t) * x, ef.PointSource((3, 4), rain)]
    problem = ef.Heat(PLATE, 0, 4e6, sources, {"left": ef.Influx(rain)}, conductivity=50)
    loose = {} if dt or scheme == "explicit-euler" else {"tolerance": 0.1}
    sol = solve(problem, 1000, scheme=scheme, dt=dt, **loose)
    assert 4e6 * sol.integral() == pytest.approx((2000 + 1 + 10) * integral(hold), rel=1e-12)
    assert sol.report.boundary_flux["left"] == pytest.approx(-10 * integral(hold), rel=1e-12)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("options", [{}, {"scheme": "wave-implicit", "dt": 125}])
def test_a_wave_takes_in_the_moments_of_a_series(options, hold):
    force = ef.TimeSeries(TIMES, VALUES, hold)
    sol = solve(ef.Wave(PLATE, 0, 0, 1e-2, force, {"left": ef.Neumann(force)}), 1000, **options)
    points = TIMES[:-1, None] + np.diff(TIMES)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))
    moment = np.diff(TIMES) @ (force(points) * (1000 - points)).mean(axis=1)
    assert sol.integral() == pytest.approx(210 * moment, rel=1e-11)


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize("held", [True, False])
def test_a_short_pulse_in_a_boundary_value_warms_the_rod(held, dt):
    pulse = (
        ef.TimeSeries([0, 0.012, 0.016, 1], [0, 1, 0, 0], hold=True)
        if held
        else lambda t: 1.0 * (0.012 < t < 0.016)
    )
    sol = solve(ef.Heat(ef.interval(40), 0, boundary={"left": pulse, "right": 0}), 0.2, dt=dt)
    exact = 2 / pi * (np.exp(-(pi**2) * 0.184) - np.exp(-(pi**2) * 0.188))
    assert sol.at([0.5]) == pytest.approx(exact, rel=0.02 if dt else 3e-3)
    assert abs(sol.report.mass["defect"]) < 1e-13


def test_a_long_record_is_taken_in_whole():
    times, rain = 300.0 * np.arange(289), np.random.default_rng(0).random(289)
    sol = solve(ef.Heat(ef.interval(5, (0, 1e4)), 0, source=[ef.TimeSeries(times, rain), 1]), 86400)
    assert sol.u == pytest.approx(np.trapezoid(rain + 1, times), rel=1e-12) and sol.steps < 300


def test_a_fixed_step_lands_where_a_coefficient_jumps():
    fan = ef.TimeSeries([0, 0.52, 0.53, 1], [0, 10, 0, 0], hold=True)
    assert solve(ef.Heat(ef.interval(4), 1, reaction=fan), 1, dt=0.1).u == pytest.approx(
        np.exp(-0.1), rel=1e-4
    )


def test_energy_that_grows_gives_an_alert():
    skew = skfem.BilinearForm(lambda u, v, w: 30 * u.grad[0] * v)
    with pytest.warns(UserWarning, match="energy grew"):
        solve(ef.Wave(ef.interval(20, periodic=True), lambda x: sin(2 * pi * x), forms=skew), 1, unsafe=True)
    with pytest.warns(UserWarning, match="energy grew"):
        solve(ef.Wave(ef.interval(20), lambda x: x < 0.5), 1.1, dt=0.055, unsafe=True)


def test_many_equal_steps_end_without_a_sliver():
    count, dt = 400_000, 0.1
    run, t, steps = start(ef.Heat(ef.interval(2), 0), count * dt, dt=dt), 0.0, 0
    while t < count * dt:
        t, steps = run.next_step(dt, count * dt, t).end, steps + 1
    assert steps == count
