import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import irregular

import entroflux as ef
from entroflux._volumes.scalar.implicit.equation import Equation
from entroflux._volumes.scalar.implicit.newton import Newton

IMPLICIT = {"scheme": "implicit-godunov"}
FLUXES = {
    "burgers": (ef.fluxes.burgers(), 1, -0.5),
    "gravity": (ef.fluxes.buckley_leverett(gravity=5), 1, 0),
    "kinked": (lambda u: np.minimum(2 * u, 1 - u), 1, 0.1),
    "sine": (np.sin, 11, 0.7),
}


def error(sol, exact):
    return np.abs(sol.u - exact(*sol.points.T)) @ sol.mesh.cell_volumes


def godunov(flux, left, right):
    """By brute force."""
    values = flux(np.linspace(left, right, 2001))
    return np.where(left <= right, values.min(axis=0), values.max(axis=0))


def road(n=50):
    mesh = (
        ef.interval(n, (0, 1)).with_region("fast", lambda x: x < 0.5).with_region("slow", lambda x: x > 0.5)
    )
    return ef.ConservationLaw(
        mesh, {"fast": lambda u: u * (1 - u), "slow": lambda u: u * (1 - u) / 2}, 0.4, {"left": 0.4}
    )


@pytest.mark.parametrize("name", FLUXES)
@pytest.mark.parametrize("turn", [1, -1])
def test_a_step_at_courant_500_solves_its_equation(name, turn):
    flux, (left, right) = FLUXES[name][0], FLUXES[name][1:][::turn]
    mesh = ef.interval(1000, (-1, 1))
    law = ef.ConservationLaw(
        mesh, flux, lambda x: np.where(x < 0, left, right), {"left": left, "right": right}
    )
    dt = ef.solve(law, 2, cfl=500, **IMPLICIT).report.dt
    sol = ef.solve(law, dt, dt=dt, **IMPLICIT)
    assert sol.report.courant == pytest.approx(500)
    assert sol.report.newton_iterations < 60
    padded = np.concatenate([[left], sol.u, [right]])
    through = godunov(flux, padded[:-1], padded[1:])
    assert through[0] - through[1:] == pytest.approx(np.cumsum(sol.u - sol.frames[0]) * 0.002 / dt, abs=5e-4)
    assert min(left, right) <= sol.u.min() and sol.u.max() <= max(left, right)
    assert abs(sol.report.mass["defect"]) < 1e-12


def test_converges_to_the_entropy_solution():
    flux, errors = ef.fluxes.buckley_leverett(), []
    for n in (200, 1600):
        sol = ef.solve(
            ef.ConservationLaw(ef.interval(n, (0, 1)), flux, 0, {"left": 1}), 0.4, cfl=10, **IMPLICIT
        )
        errors.append(error(sol, lambda x: ef.exact.riemann(flux, 1, 0, 0)(x, 0.4)))
    assert errors[1] < errors[0] / 8**0.5  # Kuznetsov's rate


def test_kpp_on_triangles_at_courant_500():
    mesh, lo, hi = irregular("triangle", 24, ((-2, 2), (-2.5, 1.5))), np.pi / 4, 3.5 * np.pi
    law = ef.ConservationLaw(mesh, ef.fluxes.kpp(), lambda x, y: np.where(x**2 + y**2 < 1, hi, lo), lo)
    report = ef.solve(law, 20, cfl=500, **IMPLICIT).report
    assert report.courant == pytest.approx(500)
    assert report.range == (lo, hi) and abs(report.mass["defect"]) < 1e-11


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-2, 2))
def test_steps_contract_in_l1(seed, power):
    mesh, data = ef.interval(40, (0, 1), periodic=True), np.random.default_rng(seed).uniform(0, 9, (2, 40))
    a, b = (
        ef.solve(ef.ConservationLaw(mesh, np.sin, u), 10**power, dt=10**power, **IMPLICIT).u for u in data
    )
    assert np.abs(a - b).sum() <= np.abs(data[0] - data[1]).sum() + 1e-10
    assert a.sum() == pytest.approx(data[0].sum(), rel=1e-12)


def mixed_laws():
    mesh = irregular("mixed2d", 5)
    boundary = {"left": 0.5, "right": ef.Robin(2, 1), "top": ef.Influx(0.1), "bottom": ef.Neumann(0)}
    yield ef.ConservationLaw(
        mesh, ef.fluxes.kpp(), 0.5, boundary, lambda u: u * (1 - u), lambda u: 0.1, capacity=2
    )
    yield ef.Transport(mesh, lambda x, y: (x, 1 + y), 0.5, {"bottom": 1}, conservative=False, decay=0.3)
    yield ef.Transport(mesh, (1, 0), 0.5, {"left": 1}, diffusion=lambda u, x: u**2 + x)
    yield road(12)


@pytest.mark.parametrize("law", list(mixed_laws()))
def test_the_jacobian_is_the_derivative(law):
    rng = np.random.default_rng(1)
    u, direction = rng.uniform(0.05, 0.95, (2, law.mesh.n_cells))
    equation = Equation(law, 1.0)
    equation.set_step(u, 0.0, 0.1)
    equation.cover((0.0, 1.0))
    change = equation.terms(u + 1e-7 * direction).loss - equation.terms(u - 1e-7 * direction).loss
    assert equation.jacobian(equation.terms(u), np.inf) @ direction == pytest.approx(change / 2e-7, abs=1e-5)


@pytest.mark.parametrize("law", list(mixed_laws()))
def test_short_steps_agree_with_explicit_ones(law):
    implicit, explicit = ef.solve(law, 0.1, dt=0.004, **IMPLICIT), ef.solve(law, 0.1, dt=0.001, order=1)
    assert np.abs(implicit.u - explicit.u).sum() < 0.03 * np.abs(explicit.u - explicit.frames[0]).sum()
    assert abs(implicit.report.mass["defect"]) < 1e-12


def test_default_steps_follow_a_velocity_that_starts_at_zero():
    law = ef.Transport(ef.interval(200, (0, 1)), lambda t: t, 0, {"left": 1})
    assert ef.solve(law, 1, **IMPLICIT).integral() == pytest.approx(0.5, rel=0.02)
    assert ef.solve(law, 1, cfl=4, **IMPLICIT).report.courant <= 4


def test_degenerate_diffusion_in_one_long_step():
    mesh = ef.interval(200, (-1, 1))
    law = ef.Transport(mesh, 0, lambda x: 1.0 * (abs(x) < 0.2), diffusion=lambda u: 1.0 * (u > 0.5))
    sol = ef.solve(law, 10, dt=10, **IMPLICIT)
    assert error(sol, lambda x: 0.5 * (abs(x) < 0.4)) < 0.01


def test_a_linear_part_may_be_added():
    from scipy.sparse import diags_array

    mesh = ef.interval(400, (0, 1))
    equation = Equation(ef.ConservationLaw(mesh, ef.fluxes.burgers(), 0, {"left": 2}), 1.0)
    equation.extra = diags_array(mesh.cell_volumes), np.zeros(400)
    u, _ = Newton(equation).solve(np.zeros(400), 0.0, np.inf)
    assert u == pytest.approx(2 - mesh.cell_centers[:, 0], abs=3e-3)


def test_resume_gives_the_same_bits(tmp_path):
    options = {"save_every": 0.5, "cfl": 10, **IMPLICIT}
    whole = ef.solve(road(), 1, **options)
    ef.solve(road(), 0.5, checkpoint=tmp_path / "run", **options)
    resumed = ef.solve(road(), 1, resume=tmp_path / "run", **options)
    assert np.array_equal(resumed.u, whole.u)
    assert resumed.report.newton_iterations == whole.report.newton_iterations


def test_steady_state_with_a_source():
    sol = ef.solve(ef.ConservationLaw(ef.interval(100, (0, 1)), ef.fluxes.burgers(), 0, 0, 1), steady=True)
    assert sol.u == pytest.approx(np.sqrt(2 * (sol.points[:, 0] + 0.005)))
    assert sol.report.boundary_flux == pytest.approx({"left": 0, "right": 1})


def test_steady_queue_before_a_slow_road():
    assert ef.solve(road(), steady=True).u[:25] == pytest.approx((1 + 0.5**0.5) / 2)


@pytest.mark.parametrize("flux", [lambda u: u * (1 - u), lambda u: u * (1 - u) ** 2])
def test_steady_sediment_keeps_its_mass(flux):
    sol = ef.solve(ef.ConservationLaw(ef.interval(50, (0, 1)), flux, 0.3, ef.Wall()), steady=True)
    assert error(sol, lambda x: x > 0.7) < 1e-4
    assert sol.integral() == pytest.approx(0.3, rel=1e-8)


def test_a_slow_drift_is_not_taken_for_a_steady_state():
    law = ef.Transport(ef.interval(1000, (0, 1)), 0, 300, source=1e-3, decay=1e-6, diffusion=1)
    assert ef.solve(law, steady=True).u == pytest.approx(1000)


def test_steady_state_is_the_stable_one():
    law = ef.Transport(ef.interval(50, (0, 1)), 0, 1e-6, source=lambda u: u * (1 - u), diffusion=0.01)
    assert ef.solve(law, steady=True).u == pytest.approx(1)


def test_steady_diffusion_is_of_second_order():
    def exact(x, y):
        return np.log(1 + np.exp(x) * np.cos(y))  # exp(u) is harmonic

    laws = (
        ef.Transport(irregular("triangle", n), (0, 0), 0, exact, diffusion=lambda u: np.exp(u))
        for n in (8, 24)
    )
    coarse, fine = (error(ef.solve(law, steady=True), exact) for law in laws)
    assert coarse / fine > 3**1.8


@pytest.mark.parametrize(
    "data",
    [{"source": 1, "diffusion": 1}, {"boundary": {"left": 1, "right": ef.Wall()}}, {"source": lambda u: u}],
)
def test_no_steady_state(data):
    with pytest.raises(ef.SolverError, match="No steady state"):
        ef.solve(ef.Transport(ef.interval(10, (0, 1)), 1, 1, **data), steady=True)


def test_a_step_past_the_growth_of_the_source_is_refused():
    mesh = ef.interval(5, (0, 1))
    for data in ({"source": lambda u: u}, {"decay": -1}):
        with pytest.raises(ef.SolverError, match="dt = 2"):
            ef.solve(ef.Transport(mesh, 0, 1, **data), 4, dt=2, **IMPLICIT)


@pytest.mark.parametrize(
    "options",
    [{"steady": True, "t_end": 1}, {"steady": True, "order": 2}, {"t_end": 1, "order": 2, **IMPLICIT}],
)
def test_options_that_do_not_apply_are_refused(options):
    with pytest.raises(ef.InputError, match="Leave it out"):
        ef.solve(road(), **options)


def test_steady_state_needs_steady_data():
    with pytest.raises(ef.InputError, match="depend on t"):
        ef.solve(ef.Transport(ef.interval(5, (0, 1)), 1, 0, lambda t: t), steady=True)
