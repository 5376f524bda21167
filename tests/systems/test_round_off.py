"""No choice of cap, step or scheme hangs on round-off: data that differ by 1e-13 give the same run."""

import numpy as np
import pytest
from numpy import pi, sin
from stress_laws import LAWS, RIEMANN, cubic

import entroflux as ef
from entroflux.exact import wave_riemann

SIZE = 1e-13
SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])


def perturbations():
    """Yield functions that add noise to an array: the same shift everywhere, then random, in both signs."""
    for sign in (1, -1):
        yield lambda values, sign=sign: values + sign * SIZE
        for seed in range(3):
            rng = np.random.default_rng(seed)
            yield (
                lambda values, sign=sign, rng=rng: values + sign * SIZE * rng.uniform(-1, 1, np.shape(values))
            )


def assert_same_runs(solve, tolerance=1e-6):
    """Compare `solve(perturb)` with and without noise. Where c = 0, noise e in v makes slopes of sqrt(e)."""
    plain = solve(lambda values: values)
    for perturb in perturbations():
        sol = solve(perturb)
        assert (sol.steps, sol.report.scheme) == (plain.steps, plain.report.scheme)
        for name in plain.fields:
            assert np.abs(sol[name] - plain[name]).mean() < tolerance * max(np.abs(plain[name]).max(), 1)


JUMPS = RIEMANN | {
    "wavy": (LAWS["wavy"], (3, 0), (-2, 1)),
    "across kinks": (LAWS["table"], (1, 0), (-1, 0)),
    "up to a kink": (LAWS["table"], (0.1, 0), (-1, 0)),
    "down to a kink": (LAWS["kinked"], (1, 0), (0.37, 0)),
    "from a kink at rest": (lambda u: np.arcsinh(u) + 3 * np.minimum(u, 0), (0, 0), (1, 0)),
    "from an inflection": (LAWS["softening"], (0, 0), (0, 1)),
}


@pytest.mark.parametrize("options", [{}, {"scheme": "s1"}, {"scheme": "s0"}, {"scheme": "lax"}], ids=str)
@pytest.mark.parametrize("case", JUMPS)
def test_riemann_problems(case, options):
    law, left, right = JUMPS[case]
    mesh = ef.interval(100, (-1, 1))
    u, v = np.where(mesh.cell_centers < 0, left, right).T

    def solve(perturb):
        problem = ef.NonlinearWave(mesh, law, None, perturb(v), ef.Open(), initial_slope=perturb(u))
        return ef.solve(problem, 0.35, **options)

    assert_same_runs(solve)


@pytest.mark.parametrize("undershoot", [0, 1e-13, 1e-7, 1e-3])
def test_a_slope_just_past_an_inflection_does_not_turn_the_cap_on(undershoot):
    """With the full cap, the error is 1.77e-2."""
    exact = wave_riemann(cubic, (-undershoot, 0), (-undershoot, 1))
    problem = ef.NonlinearWave(ef.interval(200, (-1, 1)), cubic, exact, exact.velocity, ef.Open())
    sol = ef.solve(problem, 0.5, dt=0.004)
    error = sol.error(exact.slope, field="slope") + sol.error(exact.velocity, field="velocity")
    assert error == pytest.approx(9.54e-3, rel=0.02)


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("cells", [20, 21])
def test_polynomial_data_do_not_tip_the_limiter(power, cells):
    """Their jumps stand in ratios such as 1 : 3, where the limiter changes its formula."""
    mesh = ef.interval(cells, (-1, 1))
    v = mesh.cell_centers[:, 0] ** power
    assert_same_runs(
        lambda perturb: ef.solve(ef.NonlinearWave(mesh, LAWS["linear"], 0, perturb(v)), 0.2), 1e-9
    )


def test_a_drive_whose_waves_cross_just_one_step():
    def solve(perturb):
        stiffness = perturb(1.0)
        problem = ef.NonlinearWave(
            ef.interval(10), lambda u: stiffness * u, boundary=lambda t: sin(50 * t) ** 2
        )
        return ef.solve(problem, 0.09)

    assert_same_runs(solve)


@pytest.mark.parametrize("ends", [None, ef.Neumann(0), ef.Robin(1e3), ef.Open()], ids=repr)
@pytest.mark.parametrize("hanging", [False, True])
@pytest.mark.parametrize("pretension", [0, 2e4])
def test_cables(pretension, hanging, ends):
    wire = {"length": 100, "EA": 1e6, "mass": 2, "pretension": pretension}
    w = hanging * ef.Cable(**wire).sag(np.linspace(0, 100, 42))

    def solve(perturb):
        data = {"initial": perturb(w), "initial_rate": perturb(np.zeros(41)), "load": perturb(np.zeros(41))}
        return ef.solve(ef.Cable(**wire, cells=41, boundary=ends, **data), 1)

    assert_same_runs(solve)


def test_a_slack_cable_with_a_face_at_its_lowest_point():
    """There c = 0, and the Riemann solution goes as the square root of the data, which amplifies noise."""
    wire = {"length": 100, "EA": 1e6, "mass": 2}
    w = ef.Cable(**wire).sag(np.linspace(0, 100, 41))
    assert_same_runs(lambda perturb: ef.solve(ef.Cable(**wire, cells=40, initial=perturb(w)), 1), 1e-3)


FRIEDRICHS = {  # A, K and the ends
    "open": (SWAP, 0, None),
    "held": (SWAP, 0, ef.Prescribed("u1")),
    "given M": (SWAP, 0, {"left": ef.Prescribed(M=[[0, -1], [1, 0]])}),
    "damped": (SWAP, 1, ef.Prescribed("u2")),
    "singular": (np.diag([1.0, 0.0]), 0, None),
    "no waves": (0 * SWAP, 2, None),
}


@pytest.mark.parametrize("case", FRIEDRICHS)
def test_friedrichs_systems(case):
    matrix, reaction, ends = FRIEDRICHS[case]
    mesh = ef.interval(40)
    u = sin(pi * mesh.cell_centers.T * [[1], [2]])

    def solve(perturb):
        a = perturb(matrix + 0.0)
        if case == "no waves":
            a = np.eye(2) * a[0, 0]
        problem = ef.FriedrichsSystem(mesh, a, list(perturb(u)), ends, reaction=perturb(reaction * np.eye(2)))
        return ef.solve(problem, 0.9)

    if case == "no waves":  # any speed but zero makes A invertible, and then the two closures agree
        runs = [solve(perturb) for perturb in (lambda values: values, *perturbations())]
        assert {sol.steps for sol in runs} == {runs[0].steps}
        assert np.ptp([sol.u for sol in runs], axis=0).max() < 1e-9
    else:
        assert_same_runs(solve, 1e-9)
