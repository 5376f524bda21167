import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import entroflux as ef
from entroflux.exact import boundary_riemann, riemann
from entroflux.fluxes import buckley_leverett, burgers, traffic

X = np.linspace(-3, 3, 600)
ROWS = np.linspace(0, 1, 20)
WATER = buckley_leverett(0.5)


def kinds(solution):
    return [wave.kind for wave in solution.waves]


@pytest.mark.parametrize(
    ("flux", "left", "right", "formula", "waves"),
    [
        (burgers(), -1, 2, lambda z: np.clip(z, -1, 2), ["rarefaction"]),
        (burgers(), 2, 1, lambda z: np.where(z < 1.5, 2, 1), ["shock"]),
        (traffic(), 1, 0, lambda z: np.clip((1 - z) / 2, 0, 1), ["rarefaction"]),
        (lambda u: -2 * u, 0, 1, lambda z: z > -2, ["contact"]),
        (np.abs, -1, 0.7, lambda z: np.select([z < -1, z < 1], [-1, 0], 0.7), ["contact", "contact"]),
        (lambda u: u**4 / 4, -1, 1, lambda z: np.clip(np.cbrt(z), -1, 1), ["rarefaction"]),
        (
            lambda u: u * (u**2 - 1) / 2,
            -1,
            1,
            lambda z: np.where(z < -1 / 8, -1, np.sqrt(np.clip((2 * z + 1) / 3, 0, 1))),
            ["shock", "rarefaction"],
        ),
        (
            lambda u: min((u - 1) ** 2, (u + 1) ** 2),
            -2,
            2,
            lambda z: np.clip(z / 2 + np.sign(z), -2, 2),
            ["rarefaction", "shock", "rarefaction"],
        ),
        (
            lambda u: u**2 / 2 + abs(u),
            -1,
            1,
            lambda z: np.clip(z - np.clip(z, -1, 1), -1, 1),
            ["rarefaction", "rarefaction"],
        ),
        (math.sqrt, 1, 0, lambda z: 1 / (4 * np.maximum(z, 0.5) ** 2), ["rarefaction"]),
        (burgers(), 3, 3, lambda z: 3, []),
    ],
)
def test_closed_forms(flux, left, right, formula, waves):
    solution = riemann(flux, left, right, x0=0.25)
    assert np.abs(solution(0.25 + 2 * X, 2) - formula(X)).max() < 1e-11
    assert kinds(solution) == waves
    assert solution([0.2, 0.3], 0).tolist() == [left, right]


def test_buckley_leverett_front():
    fan, front = riemann(WATER, 1, 0).waves
    assert fan.right == front.left == pytest.approx(3**-0.5, abs=1e-13)
    assert front.speed == pytest.approx((1 + 3**0.5) / 2, abs=1e-13)
    assert fan.speeds == pytest.approx((0, front.speed), abs=1e-11)
    assert "shock from 0.57735 to 0, speed 1.36603" in repr(riemann(WATER, 1, 0))


def test_one_shock_touches_several_troughs():
    shock = riemann(np.sin, 4, 18).waves[1]
    assert (shock.left, shock.right) == pytest.approx((1.5 * np.pi, 5.5 * np.pi), abs=1e-11)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 300)])
def test_units_do_not_matter(scale, shift):
    solution = riemann(lambda u: scale * WATER((u - shift) / scale), shift + scale, shift)
    assert np.abs((solution(X, 1) - shift) / scale - riemann(WATER, 1, 0)(X, 1)).max() < 1e-9


def assert_entropy_solution(flux, left, right):
    """Osher's formula: u(z) makes f(u) - z u least if left < right, and greatest otherwise."""
    solution, sign = riemann(flux, left, right), np.sign(right - left)
    speeds = np.array([wave.speeds for wave in solution.waves]).ravel()
    z = np.linspace(speeds[0] - 1, speeds[-1] + 1, 101)
    u, states = solution(z, 1), np.linspace(left, right, 5001)
    best = (sign * (flux(states) - z[:, None] * states)).min(axis=1)
    assert (sign * (flux(u) - z * u) <= best + 1e-11).all()
    assert (np.diff(speeds) >= 0).all()
    assert (sign * np.diff(u) >= 0).all()
    assert [left, *(w.right for w in solution.waves)] == [*(w.left for w in solution.waves), right]


@pytest.mark.parametrize("states", [(0, 1), (1, 0)])
@pytest.mark.parametrize(
    "flux",
    [
        buckley_leverett(0.5, gravity=5),
        lambda u: WATER(np.clip((u - 0.2) / 0.6, 0, 1)),
        lambda u: np.interp(u, ROWS, WATER(ROWS)),
        PchipInterpolator(ROWS, WATER(ROWS)),
        lambda u: u - np.exp(-(((u - 0.37) / 1e-3) ** 2)),
        lambda u: np.abs(np.sin(20 * u)) * u,
    ],
)
def test_awkward_fluxes(flux, states):
    assert_entropy_solution(flux, *states)


eighths = st.integers(-16, 16).map(lambda n: n / 8)


@settings(max_examples=60)
@given(st.lists(eighths, min_size=6, max_size=6), st.lists(eighths, min_size=2, max_size=2, unique=True))
def test_random_kinked_fluxes(c, states):
    def flux(u):
        return c[0] * u**3 + c[1] * np.sin(3 * u) + c[2] * np.abs(u - c[3]) + c[4] * np.maximum(u, c[5]) ** 2

    assert_entropy_solution(flux, *states)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("datum", "initial", "trace", "formula"),
    [
        (1, 0, 1, lambda z: z < 0.5),
        (-1, 0, 0, lambda z: 0),
        (-1, 1, 0, lambda z: np.minimum(z, 1)),
        (1, -1, -1, lambda z: -1),
        (0.5, -1, -1, lambda z: -1),
        (2, -1, 2, lambda z: np.where(z < 0.5, 2, -1)),
    ],
)
def test_boundary_data_act_only_where_waves_enter(side, datum, initial, trace, formula):
    sign, z = (1 if side == "left" else -1), np.linspace(0, 2, 40)
    solution = boundary_riemann(burgers(), sign * datum, sign * initial, x0=1, side=side)
    assert solution.trace == pytest.approx(sign * trace, abs=1e-14)
    assert np.abs(sign * solution(1 + sign * z, 1) - formula(z)).max() < 1e-14
    assert all(sign * speed >= 0 for wave in solution.waves for speed in wave.speeds)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: riemann("u**2", 0, 1), "must be a function"),
        (lambda: riemann(burgers, 0, 1), "brackets"),
        (lambda: riemann(burgers(), np.nan, 1), "left must be a finite"),
        (lambda: riemann(np.sqrt, -1, 1), "NaN"),
        (lambda: riemann(lambda u, x: u * x, 0, 1), "named 'x'"),
        (lambda: riemann(ef.fluxes.kpp(), 0, 1), "2 components"),
        (lambda: riemann(burgers(), 0, 1)(0, -1), "starts at t = 0"),
        (lambda: riemann(burgers(), 0, 1)([0, 1], [1, 2, 3]), "shapes"),
        (lambda: boundary_riemann(burgers(), 0, 1, side="top"), "Unknown side"),
        (lambda: boundary_riemann(burgers(), 0, 1)(-1, 1), "outside the domain"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()
