"""The derived Godunov flux against a brute-force search, for fluxes of every make."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import erf

import entroflux as ef
from entroflux._core.functions import Function
from entroflux._flux.scalar.curve import Curve
from entroflux._flux.scalar.expansion import expand
from entroflux._flux.scalar.normal import NormalFlux

KNOTS = np.linspace(-2, 2, 9)


def assert_is_extremum(found, f, left, right, tolerance=1e-12):
    """A search can only miss the extremum, and by no more than the change of f between its samples."""
    values = f(left + (right - left) * np.linspace(0, 1, 4001)[:, None])
    sign = np.where(left <= right, 1, -1)
    miss = (sign * values).min(axis=0) - sign * found
    assert (miss > -tolerance).all()
    assert (miss <= np.abs(np.diff(values, axis=0)).max(axis=0) + tolerance).all()


def in_place(u):
    u *= u
    u -= 1
    return u * u


TRACED = {
    "a ufunc": np.sin,
    "many extrema": lambda u: np.cos(40 * u) * u,
    "a narrow bump": lambda u: u + np.exp(-(((u - 0.3) / 2e-3) ** 2)),
    "kinks": lambda u: np.minimum(np.abs(u + 0.3), 1 - np.maximum(u, 0) ** 1.5),
    "branches": lambda u: np.where(
        (u > 0.1) & ~(u >= 1), np.log(u / 0.1), np.where(u < 1, 0.1 - u, np.log(10))
    ),
    "plateaus": lambda u: np.clip(u**3 - u, -0.2, 0.2),
    "a table": lambda u: np.interp(u, KNOTS, np.sin(3 * KNOTS)),
    "the rest": lambda u: (
        erf(u) * np.arctan(u) - np.hypot(u, 1) + np.tanh(u) / np.cosh(u) + 2**u + np.log1p(u * u)
    ),
    "in place": in_place,
    "a constant": lambda u: 3 + np.zeros_like(u),
}
UNTRACEABLE = {
    "a spline": CubicSpline(KNOTS, np.sin(2 * KNOTS)),
    "an if": lambda u: u if u < 0.3 else 0.3 - math.sin(u - 0.3),
    "masks": lambda u: np.piecewise(np.asarray(u, float), [np.asarray(u) < 0], [np.negative, np.square]),
}


@pytest.mark.parametrize("name", TRACED | UNTRACEABLE)
def test_a_scalar_flux(name):
    f = (TRACED | UNTRACEABLE)[name]
    curve = Curve(f, -2, 2)
    assert (curve.error == 0) == (name in TRACED)
    exact = np.vectorize(f, otypes=[float]) if name == "an if" else lambda u: f(u.copy())
    left, right = np.random.default_rng(0).uniform(-2, 2, (2, 30))
    with np.errstate(all="ignore"):
        assert_is_extremum(curve.godunov(left, right), exact, left, right, 1e-12 + 10 * curve.error)
        u = np.linspace(-2, 2, 200_001)
        chords = np.diff(exact(u)) / np.diff(u)
    assert curve.slopes == pytest.approx((chords.min(), chords.max()), rel=1e-3, abs=1e-3)
    middles = (u[1:] + u[:-1]) / 2
    assert np.quantile(np.abs(curve.slope(middles) - chords), 0.99) < (1e-2 if curve.error else 1e-4)


def test_extrema_are_found_to_round_off():
    assert Curve(lambda u: np.abs(u - 1 / 3), 0, 1).godunov(0.0, 1.0) < 1e-15
    assert Curve(np.sin, 0, 12).extrema == pytest.approx(np.pi * np.arange(0.5, 4), abs=1e-13)


def test_sine_and_cosine_are_as_good_as_the_c_library():
    u = np.random.default_rng(0).uniform(-300, 300, 10_000)
    for f in (np.sin, np.cos):
        assert np.abs(Curve(f, -300, 300).value(u) - f(u)).max() < 5e-16


def test_engquist_osher_is_the_split_integral():
    left, right = np.random.default_rng(1).uniform(-2, 2, (2, 20))
    path = left + (right - left) * np.linspace(0, 1, 20_001)[:, None]
    falls = np.trapezoid(np.minimum(3 * np.cos(3 * path), 0), path, axis=0)
    found = Curve(lambda u: np.sin(3 * u), -2, 2).engquist_osher(left, right)
    assert found == pytest.approx(np.sin(3 * left) + falls, abs=1e-6)


FAMILIES = [
    lambda a, b: lambda u: (a * np.sin(3 * u) + u, np.abs(u - b) - u**3),
    lambda a, b: lambda u, x, y, t: ((a + x) * u**2 * t + y, np.cos(y + b) * np.sin(4 * u)),
    lambda a, b: lambda u, x, y: (np.sin(4 * u + a * x), np.abs(u - b * y)),
]


@settings(max_examples=30)
@given(st.sampled_from(FAMILIES), st.floats(0.1, 2), st.floats(-1, 1), st.integers(0, 99))
def test_any_flux_through_any_face(family, a, b, seed):
    rng = np.random.default_rng(seed)
    points, normals, (left, right) = (
        rng.normal(size=(25, 2)),
        rng.normal(size=(25, 2)),
        rng.uniform(-1, 1, (2, 25)),
    )
    function = Function(family(a, b), "flux", 2, "uxyzt", state_first=True)
    expansion = expand([(function, None)], points, 0.7, (-1.0, 1.0), 2)
    flux = NormalFlux(expansion.formula, expansion.normal_weights(normals), expansion.face_params)

    def exact(u):
        fx, fy = function.raw(points, 0.7, u)
        return fx * normals[:, 0] + fy * normals[:, 1]

    assert expansion.error == 0
    assert_is_extremum(flux.godunov(left, right), exact, left, right)
    chords = np.diff(exact(np.linspace(-1, 1, 101)[:, None] + 0 * left), axis=0) / 0.02
    least, most = flux.slope_bounds()
    assert (least <= chords.min(axis=0) + 1e-9).all()
    assert (most >= chords.max(axis=0) - 1e-9).all()


def test_a_sweep_over_numbers_reuses_the_code():
    curves = [Curve(lambda s, m=m: s**2 / (s**2 + m * (1 - s) ** 2), 0, 1) for m in (0.5, 1, 2, 7)]
    assert len({curve.flux.formula.values for curve in curves}) == 1
    assert [float(curve.value(0.5)) for curve in curves] == pytest.approx([1 / 1.5, 1 / 2, 1 / 3, 1 / 8])


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (np.sign, "jumps"),
        (lambda u: np.sqrt(np.abs(u - 0.123)), "infinitely steep"),
        (lambda u: 0.0 if u < 0.123 else 1.0, "jumps"),
        (np.log, "NaN or infinite"),
    ],
)
def test_a_flux_without_finite_speeds_is_refused(f, cause):
    with pytest.raises(ef.InputError, match=cause):
        Curve(f, -1, 1)


@pytest.mark.parametrize("noise", [0, 1e-13, 1e-8])
def test_a_straight_table_with_noise_counts_as_convex(noise):
    rows = KNOTS + noise * np.cos(7 * KNOTS)
    analysis = Curve(lambda u: np.interp(u, KNOTS, rows), -2, 2).flux.analysis
    assert analysis.convex
    assert analysis.cap_range == np.inf
