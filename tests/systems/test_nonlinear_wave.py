"""The schemes for w_tt = f(w_x)_x against exact solutions, the theorems and Le Roux's figures."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, pi, sin
from sample_meshes import irregular
from stress_laws import LAWS, RIEMANN, cubic, gas

import entroflux as ef
from entroflux.exact import wave_riemann

SCHEMES = ["s0", "s1", "lax", "s1-limited"]


def line(n, **options):
    return ef.interval(n, (0, 1), **options)


def stiffening(u):
    return u + u**3 / 3


def error(sol, slope, velocity):
    return sol.error(slope, field="slope") + sol.error(velocity, field="velocity")


def riemann_error(law, left, right, n, t=0.5, **options):
    exact, mesh = wave_riemann(law, left, right), ef.interval(n, (-1, 1))
    problem = ef.NonlinearWave(mesh, law, exact, exact.velocity, ef.Open())
    return error(ef.solve(problem, t, **options), exact.slope, exact.velocity)


def triangle(x):
    return np.minimum(x, 1 - x) / 2


@functools.cache
def plucked(scheme, q):
    """On Le Roux's grid (1979, VIII.4), whose cells are centred at the multiples of h."""
    problem = ef.NonlinearWave(ef.interval(39, (0.0125, 0.9875)), cubic, triangle, boundary=0)
    return ef.solve(problem, 12.5, scheme=scheme, dt=q * 0.025, save_every=0.5)


ERRORS = {  # on 200 and 1600 cells, for s0, s1 and lax
    "A1": [(1.952e-2, 2.411e-3), (1.958e-2, 2.418e-3), (1.186e-1, 1.489e-2)],
    "A2": [(2.510e-2, 5.377e-3), (2.517e-2, 5.385e-3), (8.924e-2, 1.819e-2)],
    "A3": [(6.030e-2, 1.222e-2), (6.006e-2, 1.218e-2), (1.820e-1, 4.312e-2)],
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors_on_riemann_problems(case):
    found = np.array(
        [[riemann_error(*RIEMANN[case], n, scheme=s, dt=0.8 / n) for n in (200, 1600)] for s in SCHEMES]
    )
    assert found[:3] == pytest.approx(np.array(ERRORS[case]), rel=5e-4)
    assert (found[3] < 0.7 * found[1]).all()
    assert riemann_error(*RIEMANN[case], 200) < riemann_error(*RIEMANN[case], 200, scheme="s1")


@pytest.mark.parametrize(
    "problem",
    [
        RIEMANN["A3"],
        RIEMANN["A5"],
        RIEMANN["A6"],
        (LAWS["wavy"], (3, 0), (-2, 1)),
        (LAWS["kinked"], (1, 0), (-1, 1)),
    ],
)
def test_the_default_finds_the_entropy_solution(problem):
    """Without the cap on its corrections, the error stalls on composite waves."""
    coarse, fine = (riemann_error(*problem, n, 0.35) for n in (400, 1600))
    assert np.log(coarse / fine) / np.log(4) > 1 / 2


@pytest.mark.parametrize("scheme", ["s1", "s1-limited"])
def test_a_shock_over_a_stiff_stretch_ends_on_the_kink(scheme):
    """With cfl=0.9 it ends 1e-2 short, however fine the mesh."""
    exact = wave_riemann(LAWS["table"], (1, 0), (-1, 0))
    problem = ef.NonlinearWave(ef.interval(500, (-0.55, 0.55)), LAWS["table"], exact, 0, ef.Open())
    behind = ef.solve(problem, 0.35, scheme=scheme).at(np.linspace(-0.44, -0.41), field="slope")
    assert behind.mean() == pytest.approx(0.1, abs=2e-3)


PRINTED = [  # the scheme, dt / h, the field, and its printed values at the middle by time
    ("s0", 1, "velocity", {1: "-.118", 2.5: "-.122", 5: ".094", 7.5: ".105", 10: "-.086", 12.5: "-.09"}),
    ("lax", 1, "velocity", {1: "-.089", 2.5: "-.091", 5: ".0062", 7.5: ".037", 10: ".026", 12.5: ".0037"}),
    ("lax", 0.5, "velocity", {2.5: "-.0604", 5: "-.0203", 7.5: ".0025", 10: ".0031", 12.5: ".0017"}),
    ("s0", 1, "displacement", {1: ".126", 12.5: "-.155"}),
    ("lax", 1, "displacement", {1: ".118", 12.5: ".069"}),
    ("s0", 0.5, "displacement", {12.5: "-.143"}),
    ("s0", 0.5, "velocity", {12.5: "-.088"}),
    ("lax", 0.5, "displacement", {12.5: "-.004"}),
]


@pytest.mark.parametrize(("scheme", "q", "field", "values"), PRINTED)
def test_the_printed_values_of_the_plucked_cable(scheme, q, field, values):
    for t, printed in values.items():
        unit = 10.0 ** -len(printed.partition(".")[2])
        assert plucked(scheme, q).at(0.5, field=field, t=t) == pytest.approx(float(printed), abs=unit)


@pytest.mark.parametrize(
    ("q", "t", "x", "printed"), [(1, 5, 0.325, 0.0216), (1, 12.5, 0.225, -0.0028), (0.5, 7.5, 0.275, 0.0035)]
)
def test_the_printed_extremes_of_the_plucked_cable(q, t, x, printed):
    sol = plucked("lax", q)
    v = sol.frames_of("velocity")[round(2 * t), :20]
    peak = np.argmax(v * np.sign(printed))
    assert v[peak] == pytest.approx(printed, abs=1e-4)
    assert sol.points[peak, 0] == pytest.approx(x)


def test_s1_on_the_plucked_cable():
    sol = plucked("s1", 1)
    assert (sol.u[19], sol["velocity"][19]) == pytest.approx((-0.15386, -0.09000), abs=6e-6)


def w(x, t):
    return 0.3 * sin(3 * x - 2 * t + 0.4)


def wx(x, t):
    return 0.9 * cos(3 * x - 2 * t + 0.4)


def wt(x, t):
    return -2 / 3 * wx(x, t)


def manufactured(mesh, boundary):
    return ef.NonlinearWave(mesh, stiffening, w, wt, boundary, lambda x, t: (5 + 9 * wx(x, t) ** 2) * w(x, t))


ENDS = {
    "driven": w,
    "slope and velocity": {"left": ef.End(slope=wx), "right": ef.End(velocity=wt)},
    "spring and force": {
        "left": ef.Robin(2, lambda x, t: 2 * w(x, t) - stiffening(wx(x, t))),
        "right": ef.Neumann(lambda x, t: stiffening(wx(x, t))),
    },
    "mixed": {
        "left": ef.End(velocity=lambda u, x, t: wt(x, t) + u - wx(x, t)),
        "right": ef.End(velocity=lambda u, x, t: wt(x, t) - u**3 + wx(x, t) ** 3),
    },
}


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_order_with_every_kind_of_end(ends, scheme):
    runs = [ef.solve(manufactured(line(n), ENDS[ends]), 0.6, scheme=scheme) for n in (40, 80)]
    orders = np.log2(np.divide(*[(sol.error(w), error(sol, wx, wt)) for sol in runs]))
    assert orders.min() > (1.9 if scheme == "s1-limited" else 0.85)


def test_the_default_has_order_two_on_a_rough_mesh():
    coarse, fine = (ef.solve(manufactured(irregular("line", n), w), 0.6).error(w) for n in (40, 160))
    assert np.log2(coarse / fine) / 2 > 1.8


@pytest.mark.parametrize("periodic", [False, True])
def test_the_default_has_order_two_through_an_inflection(periodic):
    def shape(n):
        problem = ef.NonlinearWave(line(n, periodic=periodic), stiffening, lambda x: 0.08 * sin(2 * pi * x))
        return ef.solve(problem, 0.4)["slope"].reshape(50, -1).mean(axis=1)

    a, b, c = map(shape, (100, 200, 400))
    assert np.log2(np.abs(a - b).sum() / np.abs(b - c).sum()) > 1.8


@pytest.mark.parametrize("scheme", ["s0", "s1", "lax"])
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["cubic", "cable", "linear"]))
def test_the_region_is_invariant_and_the_length_is_kept(scheme, seed, law):
    """Theorem 20 of Le Roux (1979)."""
    u, v = np.random.default_rng(seed).uniform(-1, 1, (2, 16))
    problem = ef.NonlinearWave(line(16), LAWS[law], initial_slope=u, initial_rate=v)
    sol = ef.solve(problem, 0.5, scheme=scheme, cfl=1 if scheme == "lax" else 0.5, history=True)
    assert sol.report.invariant_region["applies"]
    assert np.diff(sol.history["invariant_bound"]).max() < 1e-9
    assert sol.integral(field="slope") == pytest.approx(u.mean(), abs=1e-14)


def test_the_report_gives_the_region_and_the_energy():
    sol = ef.solve(ef.NonlinearWave(line(40), cubic, triangle), 12.5, scheme="s1", history=True)
    region, energy = sol.report.invariant_region, sol.report.energy
    assert (region["bound"], region["reached"], *region["slopes"]) == pytest.approx((1 / 8, 1 / 8, -0.5, 0.5))
    assert (energy["initial"], energy["work"]) == pytest.approx((0.5**4 / 12, 0))
    assert np.diff(sol.history["energy"]).max() < 0
    assert not ef.solve(ef.NonlinearWave(line(40), np.arcsinh, triangle), 0.1).report.invariant_region[
        "applies"
    ]


def test_the_step_is_taken_over_the_region_not_over_the_data():
    problem = ef.NonlinearWave(line(50), cubic, initial_rate=lambda x: np.where(x < 0.5, -2, 2))
    assert ef.solve(problem, 0.09).report.dt[0] == pytest.approx(0.9 * 0.02 / 2)
    with pytest.raises(ef.InputError, match=r"at most 0\.01\b"):
        ef.solve(problem, 0.11, dt=0.011)


def test_the_work_of_a_driven_end_becomes_energy():
    drive = {"left": lambda t: 0.02 * (1 - cos(4 * pi * t))}
    energy = ef.solve(ef.NonlinearWave(line(200), lambda u: u, boundary=drive), 0.5).report.energy
    assert (energy["work"], energy["final"]) == pytest.approx([(0.08 * pi) ** 2 / 4] * 2, rel=2e-3)


def test_a_slack_string_does_not_miss_a_drive_that_returns():
    problem = ef.NonlinearWave(line(100), cubic, boundary={"left": lambda t: 0.1 * sin(pi * t) ** 2})
    assert ef.solve(problem, 1).error(ef.solve(problem, 1, dt=0.002)) < 2e-4
    assert ef.solve(problem, 1).u.max() > 0.02


@pytest.mark.parametrize("end", [ef.Open(), ef.End(velocity=lambda u: -2 * u)])
def test_open_and_matched_ends_let_a_pulse_out(end):
    problem = ef.NonlinearWave(
        line(100), LAWS["linear"], lambda x: np.exp(-200 * (x - 0.5) ** 2), 0, {"right": end}
    )
    energy = ef.solve(problem, 1.2).report.energy
    assert energy["final"] < 1e-8 * energy["initial"]


def test_a_piston_drives_a_strong_shock_into_a_gas():
    problem = ef.NonlinearWave(line(200), gas, initial_slope=1, boundary={"left": ef.End(velocity=10)})
    exact = wave_riemann(gas, (1, 20), (1, 0))
    sol = ef.solve(problem, 0.05)
    assert sol.error(exact.slope, field="slope") < 0.01
    assert sol["slope"][20:80].mean() == pytest.approx(exact.middle[0], rel=0.01)
    assert ef.solve(problem, 0.0965)["slope"].min() > 0  # after it has struck the far wall


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resuming_gives_the_same_bits(scheme, tmp_path):
    problem = ef.NonlinearWave(line(20), cubic, boundary={"left": ef.Robin(1, 0.2)}, source=-1)
    ef.solve(problem, 0.4, scheme=scheme, checkpoint=tmp_path / "run.npz")
    resumed = ef.solve(problem, 1, scheme=scheme, resume=tmp_path / "run.npz")
    whole = ef.solve(problem, 1, scheme=scheme, save_every=[0.4])
    assert all(np.array_equal(resumed[name], whole[name]) for name in whole.fields)
    assert resumed.report.as_dict() == whole.report.as_dict()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"stress": lambda u: -u}, {}, "not increasing"),
        ({"stress": lambda u: u**2}, {}, "not increasing"),
        ({"stress": gas}, {}, "nan at the slope"),
        ({"stress": np.cbrt}, {}, "infinitely fast"),
        ({"stress": lambda u: u + (u > 0.1)}, {}, "infinitely fast"),
        ({"initial_slope": 1}, {}, "not both"),
        ({"boundary": {"right": 1}}, {}, "right end is held at w = 1"),
        ({"boundary": ef.Influx(1)}, {}, "Influx"),
        ({"boundary": ef.End(velocity=lambda u: u)}, {}, "right end rises"),
        ({"stress": np.tanh, "boundary": ef.Neumann(2)}, {}, "too soft"),
        ({"mesh": ef.rectangle((3, 3), (0, 1), (0, 1))}, {}, "1D"),
        ({}, {"scheme": "sm2"}, "'s1', 's0', 'lax'"),
        ({}, {"cfl": 1.25}, "unsafe"),
        ({}, {"dt": 1e-14}, "steps"),
        ({}, {"order": 3}, "1 or 2"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(
            ef.NonlinearWave(**{"mesh": line(10), "stress": cubic, "initial": triangle, **data}), 1, **options
        )


def test_a_run_that_reaches_the_falling_part_of_a_law_stops():
    problem = ef.NonlinearWave(line(20), np.sin, boundary={"right": lambda t: t**2})
    with pytest.raises(ef.SolverError, match=r"above 1\.57.*not increasing"):
        ef.solve(problem, 3)
