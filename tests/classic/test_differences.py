"""Finite differences for Poisson's equation, heat and waves."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from reference_figures import line, square

import entroflux as ef
from entroflux._classic.amplification import factor

NOISE = np.r_[0, np.random.default_rng(0).uniform(-1, 1, 39), 0]


def test_quadratics_are_exact_with_every_kind_of_side_in_3d():
    def exact(x, y, z):
        return x**2 + 2 * y**2 - z**2

    sides = {
        "left": ef.Neumann(0),
        "right": ef.Neumann(6),
        "top": ef.Robin(2, lambda x, y, z: 24 + 2 * exact(x, y, z)),
    }
    sides |= dict.fromkeys(("bottom", "front", "back"), exact)
    problem = ef.Poisson(
        ef.box((3, 4, 5), (0, 1), (0, 2), (0, 3)), lambda x, y, z: exact(x, y, z) - 12, sides, 3, 1
    )
    assert ef.solve(problem, scheme="finite-differences").error(exact, "max") < 1e-12


@pytest.mark.parametrize(("scheme", "order"), [("fd-1d", 2), ("bc-pure-neumann", 1)])
def test_pure_neumann(scheme, order):
    errors = [
        ef.solve(ef.Poisson(line(n), lambda x: pi**2 * cos(pi * x)), scheme=scheme).error(
            lambda x: cos(pi * x), "max"
        )
        for n in (80, 160)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)
    with pytest.raises(ef.InputError, match="no steady solution"):
        ef.solve(ef.Poisson(line(20), 1), scheme=scheme)


def test_relaxation_contracts_as_the_theory_says():
    problem = ef.Poisson(square(20), lambda x, y: 2 * pi**2 * sin(pi * x) * sin(pi * y), 0)
    for scheme, power in [("jacobi", 1), ("gauss-seidel", 2)]:
        assert ef.solve(problem, scheme=scheme, sweeps=300).report.contraction == pytest.approx(
            cos(pi / 20) ** power
        )
    early = ef.solve(problem, scheme="jacobi", sweeps=20)
    assert early.error(lambda x, y: sin(pi * x) * sin(pi * y), "max") == pytest.approx(0.78, abs=0.005)
    assert "not converged" in early.report.warnings[0]


@pytest.mark.parametrize(
    ("kind", "scheme", "theta", "stable", "unstable"),
    [
        (ef.Heat, "heat-theta", 0, 0.5, 0.51),
        (ef.Heat, "heat-theta", 0.25, 1, 1.02),
        (ef.Wave, "wave-theta", 0, 1, 1.01),
        (ef.Wave, "wave-theta", 0.25, 1.41, 1.43),
    ],
)
def test_the_limits_are_sharp(kind, scheme, theta, stable, unstable):
    problem, options = kind(line(40), NOISE, boundary=0), {"scheme": scheme, "theta": theta}
    t, unit = (0.5, 1 / 1600) if kind is ef.Heat else (10, 1 / 40)
    assert np.abs(ef.solve(problem, t, dt=stable * unit, **options).u).max() < 3
    with pytest.raises(ef.InputError, match="Take dt <="):
        ef.solve(problem, t, dt=unstable * unit, **options)
    assert np.abs(ef.solve(problem, t, dt=unstable * unit, unsafe=True, **options).u).max() > 10
    assert (
        abs(factor(scheme, pi, stable, theta=theta))
        < 1 + 1e-12
        < abs(factor(scheme, pi, unstable, theta=theta))
    )


def test_long_steps():
    spike = ef.Heat(line(40), np.eye(41)[20], boundary=0)
    sol = ef.solve(spike, 2 / 1600, scheme="crank-nicolson", dt=2 / 1600)
    assert sol.u.min() == pytest.approx(2 / np.sqrt(5) - 1)
    assert "oscillate" in sol.report.warnings[0]
    assert ef.solve(spike, 0.1, scheme="crank-nicolson").u.min() >= 0
    assert np.abs(ef.solve(ef.Wave(line(40), NOISE, boundary=0), 50, scheme="wave-theta", cfl=50).u).max() < 3


def test_heat_with_moving_robin_data_and_a_shortened_step():
    problem = ef.Heat(line(10), lambda x: x**2, 2, 2, {"right": ef.Robin(1, lambda t: 3 + 2 * t)})
    for scheme in ("explicit-euler", "crank-nicolson", "implicit-euler"):
        sol = ef.solve(problem, 0.1, scheme=scheme, dt=0.007)
        assert sol.error(lambda x, t: x**2 + 2 * t, "max") < 1e-13
        assert sol.report.boundary_flux == pytest.approx({"left": 0, "right": -0.2})


def test_heat_flow_through_the_sides():
    sides = {"left": 100, "right": ef.Robin(10, 200)}
    flow = ef.solve(ef.Poisson(square(5), 0, sides, 2), scheme="fd-5point").report.boundary_flux
    assert flow == pytest.approx({"left": -400 / 3, "right": 400 / 3, "bottom": 0, "top": 0})
    report = ef.solve(ef.Heat(square(5), 0, source=3, boundary=sides), 0.1, scheme="crank-nicolson").report
    assert report.mass["final"] - report.mass["initial"] + sum(
        report.boundary_flux.values()
    ) == pytest.approx(0.3)


def test_convection_diffusion_on_nodes_is_the_scheme_on_cells():
    mesh = ef.interval(40, (0, 1), periodic=True)
    nodes = ef.Heat(mesh, NOISE, conductivity=0.01, velocity=-1)
    cells = ef.Transport(mesh, -1, NOISE[:-1], diffusion=0.01)
    a, b = (ef.solve(problem, 0.3, scheme="convection-diffusion", cfl=1) for problem in (nodes, cells))
    assert a.u[:-1] == pytest.approx(b.u)


def test_leapfrog_is_exact_at_its_limit():
    sol = ef.solve(ef.Wave(line(40), lambda x: sin(pi * x), boundary=0), 0.75, scheme="leapfrog", cfl=1)
    assert sol.error(lambda x, t: sin(pi * x) * cos(pi * t), "max") < 1e-13


def test_leapfrog_follows_dalembert_between_its_levels():
    def exact(x, t):
        return (exp(-((x - 2 * t) ** 2)) + exp(-((x + 2 * t) ** 2)) + t**2) / 2

    problem = ef.Wave(ef.interval(1600, (-8, 8), periodic=True), exact, speed=2, source=1)
    sol = ef.solve(problem, 1, scheme="leapfrog", dt=0.0043, save_every=[0.001, 0.002, 0.5])
    assert max(sol.error(exact, "max", t=t) for t in sol.times) < 4e-5
    assert sol.error(lambda x: (exact(x, 1 + 1e-6) - exact(x, 1 - 1e-6)) / 2e-6, "max", field="rate") < 2e-4


@pytest.mark.parametrize("scheme", ["leapfrog", "wave-implicit", "wave-split-upwind", "crank-nicolson"])
def test_a_resumed_run_has_the_same_bits(scheme, tmp_path):
    problem = (ef.Heat if scheme == "crank-nicolson" else ef.Wave)(line(40), NOISE, boundary=0)
    options = {"scheme": scheme, "dt": 0.011, "save_every": 0.25}
    ef.solve(problem, 0.25, checkpoint=tmp_path / "run.npz", **options)
    assert (
        ef.solve(problem, 0.5, resume=tmp_path / "run.npz", **options).u
        == ef.solve(problem, 0.5, **options).u
    ).all()


def test_wave_factors_turn_a_mode_by_the_known_angle():
    xi = np.linspace(0, pi, 9)
    g = factor("leapfrog", xi, 0.7)
    assert np.abs(g) == pytest.approx(1) and g.real == pytest.approx(1 - 2 * 0.49 * sin(xi / 2) ** 2)
    assert np.abs(factor("wave-implicit", xi, 3)) == pytest.approx((1 + 36 * sin(xi / 2) ** 2) ** -0.5)


def test_factors_in_two_dimensions():
    xi = tuple(np.meshgrid(*[np.linspace(-pi, pi, 121)] * 2))
    for scheme, limit in [
        ("dcu", 0.5),
        ("split-upwind", 1),
        ("lax-wendroff-2d", 0.3535),
        ("explicit-euler", 0.25),
    ]:
        inside, beyond = (np.abs(factor(scheme, xi, (c, c))).max() for c in (limit, 1.03 * limit))
        assert inside < 1 + 1e-12 < beyond


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (ef.Poisson(ef.rectangle((2, 2), (0, 1), (0, 1), cells="triangle"), 1, 0), "Cartesian grid"),
        (ef.Poisson(square(2), 1, 0, (1, 2)), "scalar conductivity"),
        (ef.Poisson(square(2), 1, 0, degree=2), "finite elements"),
        (ef.Poisson(square(2), 1, 0, velocity=(1, 0)), "convection"),
    ],
)
def test_problems_for_finite_elements_are_refused(problem, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(problem, scheme="fd-5point")
