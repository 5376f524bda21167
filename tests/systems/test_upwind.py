"""The default for Friedrichs systems where leapfrog fails: speeds through zero, long runs, rough meshes."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from sample_meshes import irregular

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ring(n):
    return ef.interval(n, periodic=True)


def squeezed(x, t):
    """Solve u_t + sin(2 pi x) u_x = 0 along its characteristics."""
    return cos(2 * np.arctan(np.tan(pi * x) * exp(-2 * pi * t)))


def through_zero(n):
    return ef.FriedrichsSystem(ring(n), lambda x: sin(2 * pi * x), squeezed)


def turning(x):
    """Return a matrix with the speeds 1 and 1/2, whose waves turn along x."""
    c, s = cos(sin(2 * pi * x)), sin(sin(2 * pi * x))
    return [[c * c + s * s / 2, c * s / 2], [c * s / 2, s * s + c * c / 2]]


@pytest.mark.parametrize(
    ("speed", "periodic", "limit"),
    [
        (lambda x: sin(2 * pi * x), True, 1),
        (lambda x: sin(2 * pi * (x - 0.013)), True, cos(2 * pi * 0.013)),
        (lambda x: sin(pi * (x - 0.213)) ** 2, True, cos(2 * pi * 0.22)),
        (lambda x: x - 0.5, False, -1),
        (lambda x: x, False, 1),
        (lambda x: 0.503 - x, False, 0),
    ],
)
def test_a_long_run_ends_at_the_value_where_the_characteristics_start(speed, periodic, limit):
    problem = ef.FriedrichsSystem(ef.interval(60, periodic=periodic), speed, lambda x: cos(2 * pi * x))
    sol = ef.solve(problem, 20, save_every=0.5)
    assert np.abs(sol.frames).max() < 1.06
    assert np.median(sol.u) == pytest.approx(limit, abs=0.05)


def test_the_order_is_two_through_zero():
    errors = [ef.solve(through_zero(n), 0.25).error(squeezed, "L2") for n in (50, 100, 200)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("mesh", [ef.interval, lambda n: irregular("line", n)])
def test_the_order_is_two_for_a_system_that_is_singular_inside_and_at_an_end(mesh):
    def exact(x, t):
        return sin(2 * x - t), cos(x + 2 * t)

    def source(x, t):
        (a, b), da, db = exact(x, t), cos(2 * x - t), -sin(x + 2 * t)
        return (2 * x - 1.8) * da + x * db + a + x * b, (2 + x) * db + 2 * x * da - x * a + b / 2

    def error(n):
        matrix, reaction = lambda x: [[x - 0.4, x], [x, x]], lambda x: [[1, x], [-x, 0.5]]
        sol = ef.solve(ef.FriedrichsSystem(mesh(n), matrix, exact, exact, source, reaction), 0.5)
        return np.abs([sol["u1"], sol["u2"]] - np.array(exact(sol.points[:, 0], 0.5))).mean()

    assert np.log2(error(20) / error(80)) / 2 > 1.85


@pytest.mark.parametrize("seed", range(8))
def test_no_dissipative_end_lets_the_energy_grow(seed):
    rng, p = np.random.default_rng(seed), 2 + seed % 3
    speeds = 10 ** rng.uniform(-2, 0, p) * (-1) ** np.arange(p)
    waves, ends = np.linalg.qr(rng.normal(size=(p, p)))[0], {}
    for side, inward in (("left", speeds), ("right", -speeds)):
        entering, leaving = ((waves * np.sqrt(np.abs(speeds)))[:, s * inward > 0].T for s in (1, -1))
        reflection = rng.normal(size=(len(entering), len(leaving)))
        ends[side] = ef.Prescribed(entering - reflection / np.linalg.norm(reflection, 2) @ leaving)
    initial = list(rng.normal(size=(p, 12)))
    problem = ef.FriedrichsSystem(ef.interval(12), waves * speeds @ waves.T, initial, ends)
    energy = ef.solve(problem, 20, scheme="upwind", cfl=0.99, history=True).history["energy"]
    assert np.diff(energy).max() < 0


def test_a_long_run_of_a_varying_system_changes_to_upwind_whatever_is_saved(tmp_path):
    problem, file = ef.FriedrichsSystem(ring(40), turning, (lambda x: sin(pi * x) ** 4, 0)), tmp_path / "c"
    whole = ef.solve(problem, 3)
    assert ef.solve(problem, 0.31, checkpoint=file).report.scheme == "sm2"
    assert ef.solve(problem, 2.2, resume=file, checkpoint=file).report.scheme == "upwind"
    assert np.array_equal(ef.solve(problem, 3, resume=file).u, whole.u)
    assert np.array_equal(ef.solve(problem, 3, save_every=0.0075).u, whole.u)


def test_saving_and_resuming_do_not_touch_the_run(tmp_path):
    problem, file = through_zero(30), tmp_path / "c"
    ef.solve(problem, 0.31, checkpoint=file)
    whole, saved = ef.solve(problem, 0.7), ef.solve(problem, 0.7, save_every=[1e-9, 0.1, 0.1001, 0.6])
    for other in (saved, ef.solve(problem, 0.7, resume=file)):
        assert np.array_equal(other.u, whole.u)
        assert other.report.as_dict() == whole.report.as_dict()
    assert saved.error(squeezed, t=0.1001) < 5e-3


def test_a_named_scheme_says_when_its_energy_grows():
    with pytest.warns(UserWarning, match="should be at most 1. .*upwind"):
        assert np.abs(ef.solve(through_zero(100), 5, scheme="sm2").u).max() > 2
    pair = ef.FriedrichsSystem(
        ring(100), lambda x: [[0, sin(2 * pi * x)], [sin(2 * pi * x), 0]], (squeezed, 0)
    )
    with pytest.warns(UserWarning, match="energy has grown in ripples.*upwind"):
        assert np.abs(ef.solve(pair, 5, scheme="sm2").u - ef.solve(pair, 5).u).mean() > 0.1
    assert not ef.solve(through_zero(100), 0.25, scheme="sm2").report.warnings
    damped = ef.FriedrichsSystem(ring(20), 1, lambda x: sin(2 * pi * x), reaction=1)
    with pytest.warns(UserWarning) as caught:
        ef.solve(damped, 15, averaged=False)
    assert any("beyond what the equation allows" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("scheme", [None, "sm2", "upwind"])
def test_true_growth_gives_no_alert(scheme):
    for data in ({"reaction": -1}, {"source": 5}, {"source": lambda t: t}):
        problem = ef.FriedrichsSystem(ring(40), lambda x: 2 + sin(2 * pi * x), 1, **data)
        assert not ef.solve(problem, 5, scheme=scheme).report.warnings
