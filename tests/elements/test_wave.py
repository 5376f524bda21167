"""The wave equation against standing waves, and its discrete energy."""

import numpy as np
import pytest
from numpy import cos, pi, sin
from sample_meshes import irregular

import entroflux as ef

THETA = [{"scheme": "leapfrog"}, {"scheme": "wave-theta", "theta": 0.5}, {"scheme": "wave-theta", "theta": 1}]


def solve(problem, t_end, **options):
    return ef.solve(problem, t_end, method="elements", **options)


def string(x, t):
    return cos(pi * t) * sin(pi * x)


def plucked(n):
    return ef.Wave(ef.interval(n, (0, 1)), string, boundary=0)


@pytest.mark.parametrize(("options", "published"), list(zip(THETA, [3.21e-4, 6.37e-4, 9.53e-4], strict=True)))
def test_vibrating_string(options, published):
    # The published figures start with an explicit half step, which shifts them by 1%.
    assert solve(plucked(40), 0.75, dt=1 / 80, **options).error(string, "max") == pytest.approx(
        published, rel=0.02
    )


def test_leapfrog_is_exact_at_its_limit():
    assert solve(plucked(40), 0.75, dt=1 / 40).error(string, "max") < 1e-11


@pytest.mark.parametrize(
    ("options", "order"), [(THETA[0], 2), (THETA[1], 2), ({"scheme": "wave-implicit"}, 1)]
)
def test_orders_in_time_with_moving_data(options, order):
    def exact(x, t):
        return sin(2 * t + 1) * x**2

    ends = {"left": ef.Neumann(0), "right": exact}
    problem = ef.Wave(
        ef.interval(2, (0, 1)),
        exact,
        lambda x: 2 * cos(1) * x**2,
        0.5,
        lambda x, t: -sin(2 * t + 1) * (4 * x**2 + 0.5),
        ends,
        2,
    )
    errors = [solve(problem, 1, dt=dt, **options).error(exact) for dt in (0.01, 0.005)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("options", THETA[:2])
def test_membrane_converges(options):
    def exact(x, y, t):
        return cos(np.sqrt(2) * pi * t) * sin(pi * x) * sin(pi * y)

    errors = [
        solve(ef.Wave(irregular("triangle", n), exact, boundary=0), 0.5, **options).error(exact, "L2")
        for n in (20, 40)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("options", [*THETA, {"scheme": "wave-theta", "dt": 0.7}])
def test_energy_is_kept(options, degree):
    boundary = {"left": 0, "top": ef.Robin(3, 0)}
    problem = ef.Wave(
        irregular("mixed2d", 5), lambda x: x > 0.5, lambda y: y, lambda x: 1 + x, 0, boundary, degree
    )
    energy = solve(problem, 3, save_every=0.3, history=True, **options).history["energy"][1:]
    assert energy == pytest.approx(energy[0], rel=1e-11)


def test_energy_has_its_value_and_the_implicit_scheme_loses_it():
    assert solve(plucked(100), 1).report.energy == pytest.approx(
        {"initial": pi**2 / 4, "final": pi**2 / 4}, rel=1e-3
    )
    assert (np.diff(solve(plucked(20), 1, scheme="wave-implicit", history=True).history["energy"]) < 0).all()


@pytest.mark.parametrize(("theta", "stable", "unstable"), [(0, 1, 1.01), (0.25, 1.41, 1.43)])
def test_unstable_step_is_refused_with_the_limit(theta, stable, unstable):
    problem, options = (
        ef.Wave(ef.interval(50, (0, 1)), lambda x: x < 0.3),
        {"scheme": "wave-theta", "theta": theta},
    )
    assert solve(problem, 10 * stable, dt=stable / 50, **options).report.range[1] < 3
    with pytest.raises(ef.InputError, match=f"dt <= {0.02 / np.sqrt(1 - 2 * theta):.6g}"):
        solve(problem, 1, dt=unstable / 50, **options)
    assert solve(problem, 10 * unstable, dt=unstable / 50, unsafe=True, **options).report.range[1] > 100


def test_pulse_goes_round_a_ring():
    def pulse(x):
        return np.exp(-100 * (x - 0.5) ** 2)

    ring = ef.interval(100, (0, 1), periodic=True)
    problem = ef.Wave(ring, pulse, lambda x: 400 * (x - 0.5) * pulse(x), speed=2, degree=2)
    assert solve(problem, 0.5).error(pulse, "max") < 3e-3
