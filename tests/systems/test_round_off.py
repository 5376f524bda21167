"""No choice of cap, step or scheme hangs on round-off: data that differ by 1e-13 give the same run."""

import numpy as np
import pytest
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
    size = max(np.abs(plain[name]).max() for name in plain.fields)
    for perturb in perturbations():
        sol = solve(perturb)
        assert (sol.steps, sol.report.scheme) == (plain.steps, plain.report.scheme)
        for name in plain.fields:
            assert np.abs(sol[name] - plain[name]).mean() < tolerance * size


JUMPS = RIEMANN | {
    "wavy": (LAWS["wavy"], (3, 0), (-2, 1)),
    "across kinks": (LAWS["table"], (1, 0), (-1, 0)),
    "up to a kink": (LAWS["table"], (0.1, 0), (-1, 0)),
    "down to a kink": (LAWS["kinked"], (1, 0), (0.37, 0)),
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
