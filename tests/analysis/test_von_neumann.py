import numpy as np
import pytest

import entroflux as ef
from entroflux.analysis import amplification, stability_limit

XI = np.linspace(-np.pi, np.pi, 41)


def upwind(nu):
    return {-1: nu, 0: 1 - nu}


def theta_heat(theta):
    return lambda r: [{-1: -w * r, 0: 1 + 2 * w * r, 1: -w * r} for w in (theta, theta - 1)]


def leapfrog(nu):
    return [{0: 1}, {-1: nu**2, 0: 2 - 2 * nu**2, 1: nu**2}, {0: -1}]


def centred_heun(nu):
    return {-2: nu**2 / 8, -1: nu / 2, 0: 1 - nu**2 / 4, 1: -nu / 2, 2: nu**2 / 8}


@pytest.mark.parametrize("scheme", ["upwind", upwind, upwind(0.3)])
def test_upwind_factor(scheme):
    assert amplification(scheme, XI, 0.3) == pytest.approx(0.7 + 0.3 * np.exp(-1j * XI), abs=1e-14)


@pytest.mark.parametrize("scheme", ["crank-nicolson", theta_heat(0.5)])
def test_implicit_factor(scheme):
    s = 8 * np.sin(XI / 2) ** 2
    assert amplification(scheme, XI, 2) == pytest.approx((1 - s / 2) / (1 + s / 2), abs=1e-14)


@pytest.mark.parametrize("scheme", ["leapfrog", leapfrog])
def test_three_levels(scheme):
    g = amplification(scheme, XI, 0.8)
    assert np.abs(g) == pytest.approx(1, abs=1e-12)
    assert g.real == pytest.approx(1 - 1.28 * np.sin(XI / 2) ** 2, abs=1e-12)


@pytest.mark.parametrize(
    ("scheme", "options", "limit"),
    [
        ("upwind", {}, 1),
        ("downwind", {}, 0),
        ("centred", {}, 0),
        ("lax-wendroff", {}, 1),
        ("beam-warming", {}, 2),
        ("fromm", {}, 1),
        ("dst3", {}, 1),
        ("optimal(3,1)", {}, 2),
        ("optimal(3,0)", {}, 0),
        ("box", {}, np.inf),
        ("explicit-euler", {}, 0.5),
        ("heat-theta", {"theta": 0.25}, 1),
        ("crank-nicolson", {}, np.inf),
        ("convection-diffusion", {"diffusion": 0.2}, 0.6),
        ("leapfrog", {}, 1),
        ("wave-theta", {"theta": 0.25}, 1.414),
        ("wave-implicit", {}, np.inf),
        ("dcu", {"direction": (1, 3)}, 0.25),
        ("split-upwind", {"direction": (1, 1)}, 1),
        ("lax-wendroff-2d", {"direction": (1, 1)}, 0.3536),
        ("explicit-euler", {"direction": (1, 1, 1)}, 0.1667),
        (upwind, {}, 1),
        (theta_heat(0.25), {}, 1),
        (theta_heat(0.5), {}, np.inf),
        (leapfrog, {}, 1),
        (centred_heun, {}, 0),
        (lambda n: {(0, 0): 1 - sum(n), (-1, 0): n[0], (0, -1): n[1]}, {"direction": (1, 1)}, 0.5),
    ],
)
def test_known_limits(scheme, options, limit):
    assert stability_limit(scheme, **options) == pytest.approx(limit, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: amplification("upwind", XI), "Give number="),
        (lambda: amplification([0.5, 0.5], XI), "A stencil is a dict"),
        (lambda: amplification({(0, 0): 1}, XI), "tuple of 2"),
        (lambda: amplification([{0: 1, 1: -1}, {0: 1}], 0), "singular"),
        (lambda: stability_limit("superbee"), "not linear"),
        (lambda: stability_limit("from"), "Did you mean 'fromm'"),
        (lambda: stability_limit(upwind(1)), "function from the number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()
