import itertools

import numpy as np
import pytest

import entroflux as ef
from entroflux.exact import breaking_time, lax_oleinik, riemann, riemann_three_state
from entroflux.fluxes import buckley_leverett, burgers, traffic

X = np.linspace(-7, 13, 500) + 1e-3


def sine(x):
    return 0.6 + 0.3 * np.sin(2 * np.pi * x)


def ramp(x):
    return np.clip(1 - x, 0, 1)


@pytest.mark.parametrize(("t", "shock"), [(0.5, 1), (3, 2 * 3**0.5 - 3), (5, -0.5)])
def test_shock_eats_fan(t, shock):
    expected = np.where(shock > X, np.clip(X / t, 0, 1), -1)
    assert np.abs(riemann_three_state(0, 1, -1)(X, t) - expected).max() < 1e-14


def test_two_shocks_merge():
    solution = riemann_three_state(2, 0, -1)
    assert solution([0.49, 0.51, 0.74, 0.76], 0.5).tolist() == [2, 0, 0, -1]
    assert solution(1.5 + 1 / 3 + np.array([-1e-9, 1e-9]), 3).tolist() == [2, -1]


@pytest.mark.parametrize("states", [*itertools.permutations([-1, 0, 2]), (1, 1, 0), (0, 1, 0), (1, 1, 1)])
def test_three_states_agree_with_the_general_formula(states):
    solution, t = riemann_three_state(*states, jumps=(-0.5, 1.25)), np.array([[0], [0.5], [7]])
    assert np.abs(lax_oleinik(burgers(), solution, (-2, 2))(X, t) - solution(X, t)).max() < 1e-12


def test_ramp_steepens_into_a_shock():
    solution = lax_oleinik(burgers(), ramp, (-3, 3))
    assert np.abs(solution(X, 0.5) - np.clip((1 - X) / 0.5, 0, 1)).max() < 1e-13
    assert np.abs(solution(X, 2) - (X < 1.5)).max() < 1e-13


def test_triangle_decays():
    solution = lax_oleinik(burgers(), lambda x: np.where((x > 0) & (x < 0.4), x / 0.4, 0), (0, 1))
    x = np.linspace(0, 1, 201)
    assert np.abs(solution(x, 1) - np.where(x < 0.56**0.5, x / 1.4, 0)).max() < 1e-13


@pytest.mark.parametrize("states", [(1, 0), (0.1, 0.8)])
@pytest.mark.parametrize(
    "flux",
    [traffic(), np.exp, lambda u: np.minimum(u, 0.5 * (1 - u)), lambda u: abs(u - 0.3) + u**2, lambda u: -u],
)
def test_agrees_with_hulls(flux, states):
    hull = riemann(flux, *states, x0=0.2)
    assert np.abs(lax_oleinik(flux, hull, (-1, 1))(X, 3) - hull(X, 3)).max() < 1e-11


def test_periodic_data_keep_their_mass_and_become_a_sawtooth():
    solution, x = lax_oleinik(burgers(), sine, (0, 1), periodic=True), (np.arange(400) + 0.5) / 400
    assert solution(x, 2).mean() == pytest.approx(0.6, abs=1e-12)
    assert np.abs(1000 * (solution(x, 1000) - 0.6) - (x - np.round(x))).max() < 1e-3


def test_non_convex_flux_until_the_first_shock():
    def initial(x):
        return np.sin(2 * np.pi * x)

    solution = lax_oleinik(lambda u: u**3 / 3, initial, (0, 1), periodic=True)
    u = solution(X, 0.15)
    assert np.abs(u - initial(X - 0.15 * u**2)).max() < 1e-11
    with pytest.raises(ef.InputError, match=r"first shock, at t = 0\.159155"):
        solution(X, 0.16)


@pytest.mark.parametrize(
    ("flux", "initial", "expected"),
    [
        (burgers(), ramp, 1),
        (burgers(), sine, 1 / (0.6 * np.pi)),
        (burgers(), lambda x: np.exp(-(x**2)), (np.e / 2) ** 0.5),
        (traffic(), np.tanh, 0.5),
        (burgers(), np.tanh, np.inf),
        (burgers(), np.sign, np.inf),
        (burgers(), 2, np.inf),
        (lambda u: 2 * u, sine, np.inf),
        (burgers(), lambda x: x < 0.3, 0),
        (buckley_leverett(), lambda x: x < 0.3, 0),
        (np.abs, lambda x: 0.1 - x, 0),
    ],
)
def test_breaking_time(flux, initial, expected):
    assert breaking_time(flux, initial, (-3, 3)) == pytest.approx(expected, rel=1e-10)


def test_a_periodic_seam_may_be_a_shock():
    assert breaking_time(burgers(), lambda x: x, (0, 1)) == np.inf
    assert breaking_time(burgers(), lambda x: x, (0, 1), periodic=True) == 0


def test_a_periodic_seam_may_be_a_fan():
    solution = lax_oleinik(burgers(), lambda x: np.where(x < 0.7, 1, 0), (0.1, 1.3), periodic=True)
    x = np.linspace(0, 0.6, 31)
    assert np.abs(solution(x - 2.4, 0.3) - np.clip((x - 0.1) / 0.3, 0, 1)).max() < 1e-13
