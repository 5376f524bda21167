import numpy as np
import pytest
from scipy.special import erf

import entroflux as ef
from entroflux.exact import dalembert, heat_kernel, heat_series, laplace_series, wave_series

X = np.linspace(0, 1, 41)


def parabola(x):
    return x * (1 - x)


def test_known_values():
    assert laplace_series(parabola)(0.5, 0.5) == pytest.approx(0.0513286, abs=5e-8)
    assert laplace_series(top=1)(0.5, 0.5) == pytest.approx(0.25, abs=1e-14)
    assert heat_series(parabola)(0.5, 0.1) == pytest.approx(0.0961619, abs=5e-8)
    assert heat_series(parabola, terms=2)(0.5, 0) == pytest.approx(8 / np.pi**3, abs=1e-14)


def test_laplace_recovers_a_harmonic_function_from_its_sides():
    def harmonic(x, y):
        return np.exp(x) * np.cos(y) + x * y

    solution = laplace_series(harmonic, harmonic, harmonic, harmonic, xs=(-1, 2), ys=(1, 2))
    x, y = np.meshgrid(3 * X - 1, [*(1 + X), 1.001])
    assert np.abs(solution(x, y) - harmonic(x, y)).max() < 1e-11


def test_heat_step_spreads_as_the_error_function():
    solution = heat_series(lambda x: np.where(x < 2.3, 5, 1), (2, 3), diffusion=0.1, ends=(5, 1))
    for t in (1e-5, 5e-3):
        assert np.abs(solution(2 + X, t) - 3 + 2 * erf((X - 0.3) / np.sqrt(0.4 * t))).max() < 1e-10
    assert np.abs(solution(2 + X, 100) - (5 - 4 * X)).max() < 1e-13
    assert solution([2.2, 2.4]).tolist() == [5, 1]


def test_insulated_rod_is_a_sum_of_mirrored_kernels():
    solution = heat_series(heat_kernel(0.3, diffusion=2, age=1e-4), diffusion=2, ends="insulated")
    images = [heat_kernel(2 * n + c, diffusion=2, age=1e-4) for n in range(-3, 4) for c in (0.3, -0.3)]
    assert np.abs(solution(X, 0.05) - sum(image(X, 0.05) for image in images)).max() < 1e-12


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_heat_kernel_has_unit_mass_and_spreads_at_the_right_rate(dim):
    axes = np.meshgrid(*[np.arange(-6, 7, 0.25)] * dim)
    u = heat_kernel((0.5,) * dim, diffusion=0.5, age=0.1)(*axes, 0.3) * 0.25**dim
    assert u.sum() == pytest.approx(1, abs=1e-12)
    assert (u * (axes[-1] - 0.5) ** 2).sum() == pytest.approx(2 * 0.5 * 0.4, abs=1e-12)


@pytest.mark.parametrize("terms", [None, 3])
def test_standing_waves(terms):
    k, x, t = np.pi / 2, 1 + 2 * X, np.array([[0], [0.3], [7.9]])
    solution = wave_series(
        lambda x: np.sin(k * (x - 1)), lambda x: np.sin(2 * k * (x - 1)), (1, 3), speed=3, terms=terms
    )
    expected = np.cos(3 * k * t) * np.sin(k * (x - 1)) + np.sin(6 * k * t) * np.sin(2 * k * (x - 1)) / (6 * k)
    assert np.abs(solution(x, t) - expected).max() < 1e-13


def test_partial_sums_approach_the_plucked_string():
    data = (lambda x: np.minimum(x / 0.3, (1 - x) / 0.7), 1)
    errors = [
        np.abs(wave_series(*data, terms=n)(X, 1.4) - wave_series(*data)(X, 1.4)).max() for n in (10, 1000)
    ]
    assert errors[1] < errors[0] / 50 < 1e-3


def test_dalembert():
    x, t = 6 * X - 3, np.array([[0], [0.4], [1.5]])
    struck = dalembert(0, lambda x: np.abs(x) < 1, speed=2)
    assert np.abs(struck(x, t) - (np.clip(x + 2 * t, -1, 1) - np.clip(x - 2 * t, -1, 1)) / 4).max() < 1e-13
    loaded = dalembert(np.cos, speed=2, source=lambda x: 4 * np.cos(x) + 1)
    assert np.abs(loaded(x, t) - np.cos(x) - t**2 / 2).max() < 1e-12
    driven = dalembert(np.sin, np.sin, speed=2, source=lambda x, t: 5 * np.exp(t) * np.sin(x))
    assert np.abs(driven(x, t) - np.exp(t) * np.sin(x)).max() < 1e-11
    assert driven(1, 1) == pytest.approx(np.e * np.sin(1), abs=1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: heat_kernel()(0, 0), "point mass"),
        (lambda: heat_series(1)(1.5, 1), r"x = 1\.5 is outside"),
        (lambda: heat_series(1)(0.5, 1e-15), "too many terms"),
        (lambda: heat_series(1, ends="open"), "ends must be"),
        (lambda: heat_series(1, (1, 0)), "a < b"),
        (lambda: wave_series(1, terms=0), "terms must be"),
        (lambda: laplace_series("x"), "bottom side"),
        (lambda: dalembert(0, speed=0), "speed must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()
