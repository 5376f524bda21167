"""Leapfrog for Friedrichs systems: errors, orders, the energy identity and the hypotheses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin

import entroflux as ef

SWAP = [[0, 1], [1, 0]]
SKEW = np.array([[0, -1], [1, 0]])
HELD = ef.Prescribed("u1")


def line(n):
    return ef.interval(n, (0, 1))


def pulse(x):
    return exp(-100 * (x - 0.5) ** 2)


def standing(x, t):
    return sin(pi * x) * cos(pi * t), -cos(pi * x) * sin(pi * t)


def travelling(x, t):
    return sin(2 * pi * (x - t))


def mixed(x, t):
    return sin(2 * x - t), cos(x + 2 * t)


def variable(mesh, boundary=mixed):
    def source(x, t):
        (a, b), da, db = mixed(x, t), cos(2 * x - t), -sin(x + 2 * t)
        return (1 + 2 * x) * da + x * db + a + x * b, db + 2 * x * da - x * a + b / 2

    return ef.FriedrichsSystem(
        mesh,
        lambda x: [[1 + x, x], [x, -1]],
        mixed,
        boundary,
        source,
        lambda x: np.array([[1, x], [-x, 0.5]]),
    )


def model(mesh):
    return ef.FriedrichsSystem(
        mesh,
        1,
        lambda x: sin(2 * x),
        source=lambda x, t: 2 * cos(2 * x) * cos(3 * t) - 3 * sin(2 * x) * sin(3 * t),
    )


def error(sol, exact):
    values = np.atleast_2d(exact(sol.points[:, 0], sol.t))
    return np.linalg.norm(
        [sol.error(v, "L2", field=name) for name, v in zip(sol.fields, values, strict=True)]
    )


# The problem, its solution, dt / h and the final time.
CASES = {
    "T1": (lambda mesh: ef.FriedrichsSystem(mesh, 1, travelling, travelling), travelling, 0.5, 1),
    "T2": (lambda mesh: ef.FriedrichsSystem(mesh, SWAP, standing, HELD), standing, 0.5, 0.75),
    "T3": (variable, mixed, 0.25, 1),
    "T4": (model, lambda x, t: sin(2 * x) * cos(3 * t), 0.5, 1),
}
ERRORS = {
    ("T1", "sm1"): (1.158e-1, 5.574e-2, 2.771e-2, 1.385e-2, 6.932e-3),
    ("T1", "sm2"): (3.836e-2, 9.132e-3, 2.246e-3, 5.584e-4, 1.393e-4),
    ("T2", "sm1"): (5.215e-3, 1.272e-3, 3.142e-4, 7.809e-5, 1.947e-5),
    ("T2", "sm2"): (7.588e-3, 1.910e-3, 4.789e-4, 1.200e-4, 3.004e-5),
    ("T2", "naive"): (6.333e-3, 1.582e-3, 3.953e-4, 9.881e-5, 2.470e-5),
    ("T3", "sm1"): (2.321e-2, 1.151e-2, 5.740e-3, 2.865e-3, 1.432e-3),
    ("T3", "sm2"): (2.673e-3, 6.842e-4, 1.734e-4, 4.359e-5, 1.092e-5),
    ("T4", "sm1"): (1.316e-2, 6.879e-3, 3.515e-3, 1.776e-3, 8.929e-4),
    ("T4", "sm2"): (1.058e-3, 2.679e-4, 6.731e-5, 1.685e-5, 4.214e-6),
}


@pytest.mark.parametrize(("case", "scheme"), ERRORS)
def test_errors(case, scheme):
    make, exact, ratio, t_end = CASES[case]
    options = {"scheme": scheme, "averaged": False, "unsafe": scheme == "naive"}
    found = [
        error(ef.solve(make(line(n)), t_end, dt=ratio / n, **options), exact) for n in (20, 40, 80, 160, 320)
    ]
    assert found == pytest.approx(ERRORS[case, scheme], rel=1e-3)


@pytest.mark.parametrize("grading", [0, 0.5])
def test_the_default_has_order_two_at_times_between_levels(grading):
    ends = {
        "left": ef.Prescribed([1, 0.5], lambda x, t: np.dot([1, 0.5], mixed(x, t))),
        "right": ef.Prescribed("u2", lambda x, t: mixed(x, t)[1]),
    }
    errors = []
    for n in (80, 160):
        s = np.linspace(0, 1, n + 1)
        order = np.random.default_rng(0).permutation(n)
        mesh = ef.Mesh((s + grading * s * (1 - s))[:, None], {"line": np.c_[order, order + 1]})
        mesh = mesh.with_boundary("left", lambda x: x < 0.5).with_boundary("right", lambda x: x > 0.5)
        sol = ef.solve(variable(mesh, ends), 0.7771, save_every=[0.1234, 0.12341])
        assert sol.times.tolist() == [0, 0.1234, 0.12341, 0.7771]
        errors.append([sol.error(lambda x, t: mixed(x, t)[0], t=t) for t in sol.times[1:]])
    assert np.log2(np.divide(*errors)) == pytest.approx(2, abs=0.12)


def test_the_order_does_not_depend_on_the_parity_of_the_last_level():
    def exact(x, t):
        return (sin(pi * (x - t)) ** 6 + sin(pi * (x + t)) ** 6) / 2

    meshes = [ef.interval(n, (0, 1), periodic=True) for n in (80, 160, 320, 640)]
    errors = [ef.solve(ef.FriedrichsSystem(mesh, SWAP, (exact, 0)), 0.1).error(exact) for mesh in meshes]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.1)


def test_saving_does_not_touch_the_run():
    problem = variable(line(30))
    plain, saved = ef.solve(problem, 0.5), ef.solve(problem, 0.5, save_every=0.0037)
    assert np.array_equal(plain.u, saved.u)
    assert plain.steps == saved.steps


@pytest.mark.parametrize(
    ("scheme", "norms"),
    [
        ("naive", (3.046e-2, 8.601e-2, 1.878e3, 2.954e10)),
        ("sm1", (3.595e-2, 6.578e-3, 3.994e-4, 2.409e-5)),
        ("sm2", (5.095e-3, 1.248e-3, 4.216e-5, 3.499e-6)),
    ],
)
def test_only_the_naive_closure_blows_up(scheme, norms):
    problem = ef.FriedrichsSystem(line(50), 1, pulse)
    sol = ef.solve(problem, 10, scheme=scheme, dt=0.01, save_every=1, unsafe=scheme == "naive")
    assert [sol.error(0, "L2", t=t) for t in (1, 2, 5, 10)] == pytest.approx(norms, rel=1e-3)
    assert bool(sol.report.warnings) == (scheme == "naive")


@pytest.mark.parametrize(
    ("averaged", "n", "t_end", "expected"),
    [
        (False, 50, 1, 6.00e-4),
        (False, 50, 10, 4.86),
        (False, 50, 20, 1.74e5),
        (None, 50, 1, 5.07e-4),
        (None, 100, 1, 1.27e-4),
        (None, 50, 10, 6.54e-7),
    ],
)
def test_averaging_stops_the_parasitic_growth(averaged, n, t_end, expected):
    problem = ef.FriedrichsSystem(line(n), SWAP, standing, HELD, reaction=1)
    sol = ef.solve(problem, t_end, dt=0.5 / n, averaged=averaged)
    assert error(sol, lambda x, t: exp(-t) * np.array(standing(x, t))) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("scheme", ["sm1", "sm2"])
def test_the_energy_identity_holds_at_every_step(scheme):
    options = {"scheme": scheme, "dt": 0.018, "history": True}
    leaving = ef.solve(ef.FriedrichsSystem(line(50), 1, pulse), 9, save_every=0.018, **options)
    energy, u = leaving.history["energy"][1:], leaving.frames
    taken = 0.018 / 2 * ((u[2:] + u[:-2])[:, [0, -1]] ** 2).sum(axis=1)
    assert leaving.steps == 500
    assert energy[0] == pytest.approx(2 * np.sqrt(pi / 200), rel=0.05)
    assert np.abs(np.diff(energy) + taken).max() < 2e-15 * energy[0]
    assert abs(leaving.report.energy["defect"]) < 1e-14 * energy[0]
    energy = ef.solve(ef.FriedrichsSystem(line(50), SWAP, (pulse, 0), HELD), 9, **options).history["energy"]
    assert np.ptp(energy) < 1e-14 * energy[0]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_any_dissipative_condition_is_stable(seed, p, singular):
    rng = np.random.default_rng(seed)
    speeds, waves = rng.uniform(0.2, 2, p) * rng.choice([-1, 1], p), np.linalg.qr(rng.normal(size=(p, p)))[0]
    speeds[0] *= not (singular and p > 1)
    ends = {}
    for side, inward in (("left", speeds), ("right", -speeds)):  # entering = reflection @ leaving
        entering, leaving = ((waves * np.sqrt(np.abs(speeds)))[:, s * inward > 0].T for s in (1, -1))
        reflection = rng.normal(size=(len(entering), len(leaving)))
        ends[side] = ef.Prescribed(entering - reflection / max(1, np.linalg.norm(reflection)) @ leaving)
    problem = ef.FriedrichsSystem(line(12), waves * speeds @ waves.T, list(rng.normal(size=(p, 12))), ends)
    sol = ef.solve(problem, 10, history=True)
    energy = sol.history["energy"]
    assert np.diff(energy).max() < 1e-13 * energy[0]
    assert abs(sol.report.energy["defect"]) < 1e-12 * energy[0]
    assert sol.history["norm"].max() ** 2 < 20 * energy[0]


def test_three_ways_to_state_an_end_agree():
    matrices = {"left": ef.Prescribed(M=SKEW), "right": ef.Prescribed(M=-SKEW)}
    ways = (HELD, ef.Prescribed([[2, 0]], [0]), matrices)
    runs = [ef.solve(ef.FriedrichsSystem(line(20), SWAP, standing, way), 1) for way in ways]
    for sol in runs:
        assert sol.u == pytest.approx(runs[0].u, abs=1e-13)
        assert np.allclose(sol.report.M["left"], SKEW)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda x: (1 + x) * np.array(SWAP),
        lambda x: np.array([[0, 1 + x], [1 + x, 0]]),
        lambda x: (1 + x)[..., None, None] * np.array(SWAP),
        lambda x: [[0, 1 + x if x < 2 else 0], [1 + float(x), 0]],
        [[0, lambda x: 1 + x], [lambda x: 1 + x, 0]],
    ],
)
def test_every_way_to_write_the_data(matrix):
    plain = ef.solve(
        ef.FriedrichsSystem(line(10), lambda x: [[0, 1 + x], [1 + x, 0]], lambda x: (pulse(x), 0)), 0.3
    )
    sol = ef.solve(ef.FriedrichsSystem(line(10), matrix, {"p": pulse}, names=("p", "v")), 0.3)
    assert sol["v"] == pytest.approx(plain["u2"], abs=1e-14)


def test_a_periodic_wave_comes_round():
    sol = ef.solve(ef.FriedrichsSystem(ef.interval(200, (0, 1), periodic=True), 1, travelling), 1)
    assert sol.error(travelling, "max") == pytest.approx((2 * pi) ** 3 / 6 / 200**2 * (1 - 0.9**2), rel=0.05)


def test_a_system_without_waves_decays():
    sol = ef.solve(ef.FriedrichsSystem(line(100), 0, 1, reaction=2), 1)
    assert sol.u == pytest.approx(exp(-2), rel=2e-3)


def test_a_singular_matrix_falls_back_to_sm1_and_says_so():
    problem = ef.FriedrichsSystem(
        line(40), [[0, 1, 0], [1, 0, 0], [0, 0, 0]], (lambda x: sin(pi * x), 0, pulse), HELD
    )
    sol = ef.solve(problem, 0.75)
    assert sol.report.scheme == "sm1"
    assert "(iii)" in sol.report.warnings[0]
    assert sol.u == pytest.approx(ef.solve(CASES["T2"][0](line(40)), 0.75, scheme="sm1").u, abs=1e-13)
    assert sol.error(pulse, field="u3") < 1e-13
    with pytest.raises(ef.InputError, match=r"\(iii\).*singular"):
        ef.solve(problem, 1, scheme="sm2")


def test_resuming_gives_the_same_bits(tmp_path):
    problem, file = variable(line(20)), tmp_path / "run.npz"
    ef.solve(problem, 0.31, checkpoint=file)
    resumed, whole = ef.solve(problem, 0.7, resume=file), ef.solve(problem, 0.7)
    assert np.array_equal(resumed["u2"], whole["u2"])
    assert resumed.report.as_dict() == whole.report.as_dict()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"matrix": [[0, 1], [4, 0]]}, r"\(i\).*not symmetric.*is 1 and.*is 4"),
        ({"matrix": lambda x: [[0, 1], [1 + x, 0]]}, r"\(i\).*not symmetric"),
        ({"matrix": lambda x: np.where(x < 0.33, 1, 2)}, r"\(i\).*jumps at x = 0.33"),
        ({"matrix": [[0, 1, 0], [1, 0, 0]]}, "shape"),
        ({"initial": (1, 2, 3)}, "shape"),
        ({"initial": (np.nan, 0)}, "NaN"),
        ({"boundary": ef.Prescribed(["u1", "u2"])}, r"\(ii\).*1 wave enters"),
        ({"boundary": ef.Prescribed([1, -1])}, r"\(ii\).*left.*let energy in"),
        ({"boundary": ef.Prescribed(M=-np.eye(2))}, r"\(ii\).*eigenvalue -2"),
        ({"boundary": ef.Prescribed(M=2 * np.eye(2))}, r"\(ii\).*kernels"),
        ({"boundary": ef.Prescribed("p")}, "Known: 'u1', 'u2'"),
        ({"boundary": ef.Wall()}, "Prescribed"),
        ({"names": ("p", "p")}, "2 different"),
        ({"mesh": ef.rectangle((3, 3), (0, 1), (0, 1))}, "1D"),
    ],
)
def test_bad_problems(data, message):
    with pytest.raises(ef.InputError, match=message):
        ef.FriedrichsSystem(**{"mesh": line(10), "matrix": SWAP, "initial": 0, **data})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "naive"}, "unsafe=True"),
        ({"scheme": "s1"}, "'sm2', 'sm1'"),
        ({"dt": 0.1}, "below 0.1"),
        ({"cfl": 1}, "below 1"),
        ({"scheme": "sm1", "order": 2}, "order 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(ef.FriedrichsSystem(line(10), 1, pulse), 1, **options)


def test_an_overflow_is_an_error():
    with pytest.raises(ef.SolverError, match=r"overflowed.*Courant"):
        ef.solve(ef.FriedrichsSystem(line(10), 1, pulse), 1000, cfl=2, unsafe=True)
