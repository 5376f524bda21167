"""Both systems take in their data whole: pulses, records, narrow features, arrays and changed variables."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SWAP = [[0, 1], [1, 0]]
LINE, RING = ef.interval(50), ef.interval(50, periodic=True)
TIMES = np.linspace(0, 1, 201)
RAIN = np.random.default_rng(0).exponential(size=201) * (np.arange(201) % 7 == 3)
SLOPED, HELD = ef.TimeSeries(TIMES, RAIN), ef.TimeSeries(TIMES, RAIN, hold=True)
FORCINGS = {  # each with its integral up to t = 1, and the tolerance
    "pulse": (lambda t: 1e3 * ((t > 0.5) & (t < 0.503)), 3, 1e-8),
    "bell": (lambda t: exp(-(((t - 0.4) / 1e-3) ** 2)), 1e-3 * np.sqrt(pi), 2e-3),
    "swings": (lambda t: 1 + cos(170 * t), 1 + sin(170) / 170, 1e-4),
    "series": (SLOPED, np.trapezoid(RAIN, TIMES), 1e-11),
    "held series in a function": (lambda x, t: 2 * HELD(t) + 0 * x, RAIN[:-1].sum() / 100, 1e-11),
}


def linear(u):
    return u


def spike(x):
    """Return a bell of area 1, a tenth of a cell wide."""
    return exp(-(((x - 0.4031) / 1e-3) ** 2)) / (1e-3 * np.sqrt(pi))


def shuffled(n):
    order = np.random.default_rng(0).permutation(n)
    mesh = ef.Mesh(np.linspace(0, 1, n + 1)[:, None], {"line": np.c_[order, order + 1]})
    return mesh.with_boundary("left", lambda x: x < 0.5).with_boundary("right", lambda x: x > 0.5)


@pytest.mark.parametrize("options", [{}, {"dt": 0.0171}, {"scheme": "sm2"}, {"scheme": "sm1", "dt": 0.0171}])
@pytest.mark.parametrize("name", FORCINGS)
def test_a_friedrichs_system_takes_in_its_source(name, options):
    source, amount, tolerance = FORCINGS[name]
    sol = ef.solve(ef.FriedrichsSystem(RING, SWAP, 0, source=(source, 0)), 1, **options)
    assert sol.integral() == pytest.approx(amount, rel=tolerance)


@pytest.mark.parametrize("options", [{}, {"dt": 0.0171}])
@pytest.mark.parametrize("name", FORCINGS)
def test_the_other_forcings_are_taken_in(name, options):
    g, amount, tolerance = FORCINGS[name]
    long = ef.interval(150, (0, 3))
    inlet = ef.solve(ef.FriedrichsSystem(long, 1, 0, {"left": g}), 1, **options)
    loaded = ef.solve(ef.NonlinearWave(RING, linear, source=g), 1, **options)
    pulled = ef.solve(ef.NonlinearWave(long, linear, boundary={"left": ef.Neumann(g)}), 1, **options)
    moved = ef.solve(ef.NonlinearWave(long, linear, boundary={"left": ef.End(velocity=g)}), 1, **options)
    found = [inlet.integral(), -moved.integral(field="slope")]
    found += [sol.integral(field="velocity") for sol in (loaded, pulled)]
    assert found == pytest.approx([amount] * 4, rel=max(tolerance, 1e-9))


@pytest.mark.parametrize("dt", [None, 0.0171])
def test_a_blow_moves_a_string_from_the_right_time_on(dt):
    sol = ef.solve(ef.NonlinearWave(RING, linear, source=FORCINGS["pulse"][0]), 1, dt=dt)
    assert sol.u == pytest.approx(3 * (1 - 0.5015), rel=1e-8)


def test_a_shaken_string_does_not_drift():
    string = ef.NonlinearWave(RING, linear, source=lambda t: 9e4 * cos(300 * t))
    assert ef.solve(string, 1, save_every=[0.1, 0.1003, 0.37]).u == pytest.approx(1 - cos(300), abs=1e-3)


def test_slow_waves_do_not_set_the_step():
    string = ef.NonlinearWave(RING, lambda u: 1e-6 * u, source=lambda t: cos(20 * t))
    assert ef.solve(string, 2).u == pytest.approx((1 - cos(40)) / 400, rel=5e-3)
    system = ef.FriedrichsSystem(RING, 1e-3, 0, source=lambda t: cos(20 * t))
    assert ef.solve(system, 2).u == pytest.approx(sin(40) / 20, rel=1e-4)


@pytest.mark.parametrize("scheme", [None, "sm2"])
def test_a_record_is_exact_at_saved_times_and_after_a_resume(scheme, tmp_path):
    problem, file = ef.FriedrichsSystem(RING, 1, 0, source=HELD), tmp_path / "c"
    whole = ef.solve(problem, 1, scheme=scheme, save_every=TIMES)
    assert whole.frames[:, 0] == pytest.approx(np.r_[0, np.cumsum(RAIN[:-1]) / 200], abs=1e-12)
    ef.solve(problem, 0.507, scheme=scheme, checkpoint=file)
    assert np.array_equal(ef.solve(problem, 1, scheme=scheme, resume=file).u, whole.u)


@pytest.mark.parametrize("scheme", [None, "sm2"])
def test_a_pulse_just_after_a_checkpoint_is_taken_in(scheme, tmp_path):
    problem, file = ef.FriedrichsSystem(RING, 1, 0, source=FORCINGS["pulse"][0]), tmp_path / "c"
    ef.solve(problem, 0.499, scheme=scheme, checkpoint=file)
    assert ef.solve(problem, 1, scheme=scheme, resume=file).integral() == pytest.approx(3)


@pytest.mark.parametrize("scheme", ["lax", "s1", None])
def test_clustered_saved_times_do_not_smear_a_wave(scheme):
    problem = ef.NonlinearWave(LINE, linear, lambda x: sin(pi * x))
    saved = (None, [*(0.3 + 1e-5 * np.arange(50)), 0.7, 0.7001])
    plain, often = (
        ef.solve(problem, 1, scheme=scheme, save_every=s).error(lambda x: -sin(pi * x)) for s in saved
    )
    assert often < 1.3 * plain


@pytest.mark.parametrize("dt", [None, 1e-15])
def test_endless_runs_are_refused(dt):
    for problem in (
        ef.FriedrichsSystem(LINE, lambda x: 3e8 * x, 1),
        ef.NonlinearWave(LINE, lambda u: 9e16 * u),
    ):
        with pytest.raises(ef.InputError, match=r"e\+1\d steps away"):
            ef.solve(problem, 100, dt=dt)


@pytest.mark.parametrize(
    ("source", "amounts"),
    [
        ((ef.PointSource(0.4, 2), 0), (2, 0)),
        ({"u2": [ef.PointSource(0.41, lambda t: 2 * t), 1, spike]}, (0, 3)),
        (ef.PointSource(0.41, (1, -2)), (1, -2)),
        ([ef.PointSource(0.41, (1, lambda t: 4 * t)), {"u1": 1}, lambda x: (0, spike(x))], (2, 3)),
        (lambda x, t: (2 * t * spike(x), 0 * x), (1, 0)),
    ],
)
def test_narrow_sources_of_a_system_deliver_their_amount(source, amounts):
    sol = ef.solve(ef.FriedrichsSystem(RING, SWAP, 0, source=source), 1)
    assert [sol.integral(field=name) for name in sol.fields] == pytest.approx(amounts, abs=2e-3)


def test_point_sources_leave_plateaus_downstream_and_nothing_upstream():
    sol = ef.solve(
        ef.FriedrichsSystem(LINE, 2, 0, source=[ef.PointSource(0.31, 1), ef.PointSource(0.7, 3)]), 1
    )
    assert sol.at([0.1, 0.25, 0.5, 0.9]) == pytest.approx([0, 0, 0.5, 2], abs=1e-6)


def test_a_point_load_bends_a_cable_as_dalembert_says():
    wire = ef.Cable(100, 1e9, 2, 2e4, gravity=0, cells=200, load=[ef.PointSource(50, -10), 0])
    speed, x = np.sqrt(2e4 / 2), np.array([30, 45, 60, 95])
    exact = -10 / (2 * 2e4) * np.maximum(speed * 0.4 - np.abs(x - 50), 0)
    assert ef.solve(wire, 0.4).at(x) == pytest.approx(exact, abs=1e-4)


def test_narrow_initial_values_and_loads_deliver_their_amount():
    found = [ef.solve(ef.FriedrichsSystem(LINE, 1, spike), 0.3).integral()]
    found.append(ef.solve(ef.NonlinearWave(RING, linear, spike), 0).integral())
    for data, field in [("initial_slope", "slope"), ("initial_rate", "velocity"), ("source", "velocity")]:
        found.append(ef.solve(ef.NonlinearWave(RING, linear, **{data: spike}), 1).integral(field=field))
    assert found == pytest.approx([1] * 5, rel=0.01)


def test_the_classical_schemes_keep_point_values():
    assert ef.solve(ef.FriedrichsSystem(RING, 1, spike), 0.1, scheme="sm2").integral() < 1e-9
    string = ef.NonlinearWave(RING, linear, initial_rate=spike)
    assert ef.solve(string, 0.1, scheme="s1").integral(field="velocity") < 1e-9


def test_a_source_that_is_never_seen_gives_an_alert():
    with pytest.warns(UserWarning, match="zero at every point"):
        ef.solve(ef.FriedrichsSystem(RING, SWAP, 0, source=lambda x: (x == 0.123456, 0)), 0.1)


@pytest.mark.parametrize("scheme", [None, "upwind"])
def test_functions_may_hold_arrays_by_cell(scheme):
    def solve(mesh, wrap):
        k = 1 + mesh.cell_centers[:, 0]
        data = wrap(k), (wrap(k * k), 0), None, (lambda t: k * cos(t), 0), wrap(k / 2)
        system = ef.FriedrichsSystem(mesh, [[0, data[0]], [data[0], 0]], *data[1:])
        string = ef.NonlinearWave(mesh, linear, wrap(k * k), wrap(k), source=lambda t: k * cos(t))
        runs = ef.solve(system, 0.3, scheme=scheme), ef.solve(string, 0.3)
        return np.array([sol.u[np.argsort(k)] for sol in runs])

    expected = solve(ef.interval(30), lambda values: values)
    assert solve(shuffled(30), lambda values: lambda x: values + 0 * x) == pytest.approx(expected, abs=1e-12)


def test_a_second_solve_sees_changed_variables_but_not_changed_arrays():
    c, array = 1.0, np.ones(50)

    def make(array):
        ends = {
            "left": ef.Prescribed("u1", lambda t: c * t),
            "right": ef.Prescribed(M=lambda x: c * np.eye(2)),
        }
        system = (lambda x: [[0, c], [c, 0]], (lambda x: c * x, array), ends, (array, 0), lambda x: c * x)
        string = (lambda u: c * u + u**3, lambda x: c * x / 4, array, {"right": lambda t: c / 4}, lambda x: c)
        return ef.FriedrichsSystem(LINE, *system), ef.NonlinearWave(LINE, *string)

    problems = make(array)
    first = [ef.solve(problem, 0.2).u for problem in problems]
    c, array[:] = 2.0, 7
    for problem, fresh, before in zip(problems, make(np.ones(50)), first, strict=True):
        assert np.array_equal(ef.solve(problem, 0.2).u, ef.solve(fresh, 0.2).u)
        assert np.abs(ef.solve(problem, 0.2).u - before).max() > 0.1
