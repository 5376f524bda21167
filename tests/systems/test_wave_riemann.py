"""The exact Riemann solver against closed forms, the jump conditions and the weak form."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stress_laws import LAWS, RIEMANN, cubic, gas

import entroflux as ef
from entroflux.exact import wave_riemann

# The middle state, then the speeds of the waves' edges from left to right: one for a shock, two for a fan.
FIGURES = {
    "A1": ((math.sqrt(math.sqrt(3) / 2), 0.5), [[-0.537285], [0.537285]]),
    "A2": ((math.sqrt(2 * math.sqrt(3) - 3), 0.26794919), [[-0.393320], [0.681250, 1]]),
    "A3": ((math.sqrt(8 / 9), -1 / 18), [[-1, -0.942809], [0.471405], [0.471405, 1]]),
    "A4": ((0.64603278, 0.36549356), [[-0.565751], [0.902634, 1.137055]]),
    "A5": ((0.72607082, -0.28844918), [[-1.124014, -0.971115], [0.642272], [0.642272, 1.124014]]),
    "A6": ((1.92745182, 0.72763360), [[-1.183216, -0.538374], [0.351082]]),
}


@pytest.mark.parametrize("case", FIGURES)
def test_published_problems(case):
    exact = wave_riemann(*RIEMANN[case])
    middle, speeds = FIGURES[case]
    assert exact.middle == pytest.approx(middle, abs=6e-9)
    assert (exact.slope(0, 1), exact.velocity(0, 1)) == pytest.approx(middle, abs=6e-9)
    for wave, edges in zip(exact.waves, speeds, strict=True):
        assert wave.kind == ("shock" if len(edges) == 1 else "rarefaction")
        assert wave.speeds == pytest.approx((edges[0], edges[-1]), abs=6e-7)


def test_a_shock_touches_its_fan_at_the_tangent_point():
    assert wave_riemann(*RIEMANN["A3"]).waves[1].right[0] == pytest.approx(-math.sqrt(2) / 3, abs=1e-10)
    assert wave_riemann(*RIEMANN["A5"]).waves[1].right[0] == pytest.approx(-0.338461, abs=6e-7)


def test_the_plucked_string_opens_into_a_parabola():
    exact, x = wave_riemann(cubic, (0.5, 0), (-0.5, 0), x0=0.5), np.linspace(0, 1, 41)
    assert exact.slope(x, 1) == pytest.approx(0.5 - x, abs=1e-7)
    assert exact.velocity(x, 1) == pytest.approx((x - 0.5) ** 2 / 2 - 1 / 8, abs=1e-10)
    assert exact(x, 1) + 0.25 == pytest.approx(x * (1 - x) / 2, abs=1e-10)
    assert exact(x) == pytest.approx(-np.abs(x - 0.5) / 2)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_cubic_law_has_no_scale(scale):
    middle = wave_riemann(cubic, (scale, 0), (-scale, scale**2)).middle
    assert middle == pytest.approx((scale * math.sqrt(8 / 9), -(scale**2) / 18), rel=1e-8)


@pytest.mark.parametrize("name", LAWS)
@settings(max_examples=8)
@given(data=st.tuples(*[st.integers(-100, 100).map(lambda k: k / 100)] * 4))
def test_the_solution_is_weak_and_every_shock_meets_lius_condition(name, data):
    f, shift = LAWS[name], 1.5 * (name == "gas")
    left, right = (data[0] + shift, data[1]), (data[2] + shift, data[3])
    exact = wave_riemann(f, left, right)
    for wave in exact.waves:
        (a, va), (b, vb), s = wave.left, wave.right, wave.speeds[0]
        if wave.kind == "shock":
            assert (s * (b - a), s * (vb - va)) == pytest.approx((va - vb, f(a) - f(b)), abs=2e-7)
            inner, outer = (a, b) if s > 0 else (b, a)
            between = np.linspace(inner, outer, 50)[1:]
            assert ((f(between) - f(inner)) / (between - inner)).min() >= s**2 - 1e-5
    edges = np.ravel([wave.speeds for wave in exact.waves])
    assert (np.diff(edges) >= -1e-6).all()
    cuts = np.unique([-20, *edges, 20])  # the midpoint rule on each smooth stretch
    x = cuts[:-1, None] + np.diff(cuts)[:, None] * (np.arange(400) + 0.5) / 400
    gained = [np.diff(cuts) @ field(x, 1).mean(axis=1) for field in (exact.slope, exact.velocity)]
    fluxes = (right[1] - left[1], f(right[0]) - f(left[0]))
    assert gained == pytest.approx(20 * np.add(left, right) + fluxes, abs=1e-4)


def test_the_region_is_not_invariant_outside_the_cable_class():
    middle = wave_riemann(lambda u: np.sign(u) * np.log1p(np.abs(u)), (0, 2), (3, 0)).middle
    assert middle == pytest.approx((0.019053, 2.018963), abs=6e-7)


def test_a_gas_near_vacuum_and_under_a_strong_shock():
    expanded = (1 - 5 * 0.2 / math.sqrt(1.4)) ** -5
    assert wave_riemann(gas, (1, -5), (1, 5)).middle[0] == pytest.approx(expanded, rel=1e-8)
    m = wave_riemann(gas, (1, 50), (1, -50)).middle[0]
    assert (gas(1) - gas(m)) * (1 - m) == pytest.approx(50**2, rel=1e-9)


def test_a_law_that_takes_no_arrays():
    middle = wave_riemann(lambda v: -math.pow(v, -1.4), (1, 0), (4, 0)).middle
    assert middle == pytest.approx(FIGURES["A6"][0], abs=6e-9)


@pytest.mark.parametrize(
    ("law", "left", "right", "message"),
    [
        (lambda u: -u, (0, 0), (0, 1), "not increasing"),
        (lambda u: u**3 - u, (-1, 0), (1, 0), "not increasing"),
        (lambda u: 2.0, (0, 0), (1, 0), "not increasing"),
        (np.sin, (0, 0), (0, 5), r"above 1\.57.*not increasing"),
        (gas, (-1, 0), (1, 0), "nan at the slope -1"),
        (gas, (1, -6), (1, 6), "vacuum"),
        (cubic, 1.0, (0, 0), "pair"),
        (2.0, (0, 0), (1, 0), "must be a function"),
    ],
)
def test_bad_input(law, left, right, message):
    with pytest.raises(ef.InputError, match=message):
        wave_riemann(law, left, right)
