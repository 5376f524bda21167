"""Boundary data that change within a fixed step, and dates written as whole numbers."""

import numpy as np
import pytest

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error")

DAY = 86400.0
LINE = ef.interval(10, (0, 100))
TIMES = DAY * np.array([0, 10, 11, 30])
both_schemes = pytest.mark.parametrize("scheme", [None, "implicit-godunov"])
HIT = ef.TimeSeries([0, 0.01, 0.0101, 0.0102, 9], [0, 0, 1e4, 0, 0])


def pulse(height, base=0.0):
    """Return a series that has this height on the eleventh day."""
    return ef.TimeSeries(TIMES, [base, height, base, base], hold=True)


def month(problem, scheme, dt=3 * DAY):
    """Return the integral after 30 days."""
    return ef.solve(problem, 30 * DAY, dt=dt, scheme=scheme).integral()


@both_schemes
@pytest.mark.parametrize(
    "left",
    [ef.Robin(1e-12, pulse(1)), ef.Robin(pulse(1e-12), pulse(1)), ef.Robin(pulse(1e-12, 1e-14), pulse(1))],
)
def test_robin_takes_in_a_pulse(left, scheme):
    problem = ef.Transport(LINE, 0, 0, {"left": left}, diffusion=1e-3)
    assert month(problem, scheme) == pytest.approx(DAY, rel=1e-6)


@both_schemes
def test_alpha_that_rises_from_zero(scheme):
    left = ef.Robin(ef.TimeSeries(TIMES, [0, 0, 1e-12, 0]), 1)
    problem = ef.Transport(LINE, 0, 0, {"left": left}, diffusion=1e-3)
    assert month(problem, scheme) == pytest.approx(30 * DAY, rel=1e-6)


@both_schemes
@pytest.mark.parametrize(
    ("left", "initial", "gain"),
    [(pulse(1), 0, 1), (ef.Robin(pulse(2e-10)), 1, -1 / 2), (ef.Robin(pulse(1), pulse(1)), 0, 1)],
)
def test_slow_diffusion_through_the_half_cell(left, initial, gain, scheme):
    problem = ef.Transport(LINE, 0, initial, {"left": left}, diffusion=1e-9)
    assert month(problem, scheme) - 100 * initial == pytest.approx(gain * 1e-9 / 5 * DAY, rel=1e-3)


def test_quick_diffusion_ends_a_step_at_the_last_value():
    problem = ef.Transport(LINE, 0, 0, {"left": pulse(1)}, diffusion=1e3)
    assert ef.solve(problem, 10.5 * DAY, dt=3 * DAY).u == pytest.approx(1, rel=1e-3)


@both_schemes
def test_inflow_is_weighted_by_the_flow(scheme):
    problem = ef.Transport(LINE, pulse(1e-5, 1e-6), 0, {"left": pulse(100)})
    assert month(problem, scheme) == pytest.approx(86.4, rel=1e-9)


@both_schemes
def test_product_of_two_ramps(scheme):
    times = DAY * np.array([0, 10, 10.5, 11, 30])
    flow, value = (ef.TimeSeries(times, [0, 0, top, 0, 0]) for top in (1e-5, 100))
    assert month(ef.Transport(LINE, flow, 0, {"left": value}), scheme) == pytest.approx(86.4 / 3, rel=1e-9)


@both_schemes
def test_pulse_into_a_nonlinear_flux(scheme):
    problem = ef.ConservationLaw(LINE, lambda u: 1e-5 * u**2, 0, {"left": pulse(1)})
    assert month(problem, scheme) == pytest.approx(0.864, rel=1e-9)


@both_schemes
def test_flow_that_turns_within_a_step_warns(scheme):
    flow = ef.TimeSeries(TIMES, [-1e-5, 1e-5, 0, 0], hold=True)
    with pytest.warns(Warning, match="change together within a step"):
        month(ef.Transport(LINE, flow, 0, {"left": pulse(100), "right": 0}), scheme)


def test_driven_end_warns_of_a_pulse_between_steps():
    def string(left):
        return ef.NonlinearWave(ef.interval(100, (0, 100)), lambda u: 9e4 * u, 0, boundary={"left": left})

    with pytest.warns(Warning, match="leave dt out"):
        ef.solve(string(HIT), 0.1, dt=1e-3)
    assert ef.solve(string(HIT), 0.1).integral() == pytest.approx(300, rel=0.01)
    slow = ef.TimeSeries([0, 0.0103, 0.0155, 0.0203, 9], [0, 0, 200, 0, 0])
    ef.solve(string(slow), 0.1, dt=1e-3)  # motions that the steps resolve get no warning
    ef.solve(string(lambda t: np.sin(300 * t)), 0.1, dt=1e-3)


def test_leapfrog_warns_of_a_pulse_within_a_step():
    def pipe(left):
        ends = {"left": ef.Prescribed("u2", left)}
        return ef.FriedrichsSystem(ef.interval(100, (0, 100)), [[0, 340], [340, 0]], 0, boundary=ends)

    with pytest.warns(Warning, match="scheme='upwind'"):
        ef.solve(pipe(HIT), 0.1, scheme="sm2")
    assert ef.solve(pipe(HIT), 0.1).integral() == pytest.approx(340)
    slow = ef.TimeSeries([0, 0.01, 0.03, 0.05, 9], [0, 0, 50, 0, 0])
    assert ef.solve(pipe(slow), 0.1, scheme="sm2").integral() == pytest.approx(340, rel=0.01)


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        ("20200131 20200201 20200301", [0, DAY, 30 * DAY]),
        ("2020013123 2020013124 2020020101", [0, 3600, 7200]),
        ("202002010030 202002010000 202001312330", [0, 1800, 3600]),
        ("20200130 20200131 20200132", [20200130, 20200131, 20200132]),
        ("10000101 10000102 10000103", [10000101, 10000102, 10000103]),
    ],
)
def test_compact_dates(cells, times, tmp_path):
    (path := tmp_path / "gauge.csv").write_text("time,level\n" + "".join(f"{c},1.5\n" for c in cells.split()))
    assert ef.read_series(path).times.tolist() == times
