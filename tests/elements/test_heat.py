"""The heat equation against exact solutions, and its maximum principle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from sample_meshes import irregular

import entroflux as ef
from entroflux._elements.start import start


def solve(problem, t_end, **options):
    return ef.solve(problem, t_end, method="elements", **options)


def line(n):
    return ef.interval(n, (0, 1))


def decaying(x, t):
    return exp(-(pi**2) * t) * sin(pi * x)


@pytest.mark.parametrize(
    ("scheme", "dt", "published"),
    [
        ("explicit-euler", 1e-3, 1.063e-3),
        ("implicit-euler", 5e-3, 9.63e-3),
        ("crank-nicolson", 5e-3, 6.82e-4),
    ],
)
def test_decaying_sine(scheme, dt, published):
    sol = solve(ef.Heat(line(20), decaying, boundary=0), 0.1, scheme=scheme, dt=dt)
    assert sol.error(decaying, "max") == pytest.approx(published, rel=2e-3)
    assert sol.steps == round(0.1 / dt)


def test_series_solution():
    problem = ef.Heat(line(200), lambda x: x * (1 - x), boundary=0)
    assert solve(problem, 0.1, scheme="crank-nicolson", dt=1e-4).at([0.5]) == pytest.approx(
        0.0961619, abs=2.1e-6
    )
    assert solve(problem, 0.1).at([0.5]) == pytest.approx(0.0961619, abs=3e-6)


def test_convective_cooling():
    sol = solve(ef.Heat(line(100), 1, boundary={"right": ef.Robin(1, 0)}), 0.5)
    assert sol.u[[0, -1]] == pytest.approx([0.772526, 0.504522], abs=1e-5)
    assert sol.report.boundary_flux["right"] == pytest.approx(1 - sol.integral(), abs=1e-13)
    assert sol.report.boundary_rate == pytest.approx({"left": 0, "right": sol.u[-1]})


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0.3}, {"scheme": "implicit-euler", "dt": 0.1}, {"scheme": "explicit-euler"}]
)
@pytest.mark.parametrize(
    "end",
    [
        ef.Robin(1, lambda t: 3 + 2 * t),
        lambda t: 1 + 2 * t,
        ef.Robin(lambda t: t, lambda t: 2 + t + 2 * t**2),
    ],
)
def test_boundary_data_that_move(end, options):
    t_end = 0.01 if options.get("scheme") == "explicit-euler" else 1
    sol = solve(ef.Heat(line(3), lambda x: x**2, boundary={"right": end}, degree=2), t_end, **options)
    assert sol.error(lambda x, t: x**2 + 2 * t, "max") < 1e-11
    assert sol.report.boundary_flux["right"] == pytest.approx(-2 * t_end)
    assert sol.report.boundary_rate["right"] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, 2),
        ({"scheme": "crank-nicolson"}, 2),
        ({"order": 1}, 1),
        ({"scheme": "heat-theta", "theta": 0.7}, 1),
    ],
)
def test_orders_in_time_with_every_datum_moving(options, order):
    def exact(x, y, t):
        return cos(3 * t) * (x**2 + y)

    def source(x, y, t):
        return (
            -6 * sin(3 * t) * (x**2 + y)
            + cos(3 * t) * (-0.2 * (1 + t) + 2 * x * (2 + t) + 1)
            + t * exact(x, y, t)
        )

    problem = ef.Heat(
        irregular("triangle", 2),
        exact,
        2,
        source,
        exact,
        lambda t: 0.1 * (1 + t),
        lambda t: t,
        lambda t: (2 + t, 1),
        2,
    )
    solutions = [solve(problem, 0.4, dt=dt, **options) for dt in (0.04, 0.02)]
    assert np.log2(solutions[0].error(exact) / solutions[1].error(exact)) == pytest.approx(order, abs=0.15)
    assert solutions[1].report.stabilisation == "streamline"


@pytest.mark.parametrize("degree", [1, 2])
def test_default_steps_keep_the_order_in_space(degree):
    def exact(x, y, t):
        return decaying(x, 2 * t) * sin(pi * y)

    errors = [
        solve(ef.Heat(irregular("triangle", n), exact, boundary=0, degree=degree), 0.05).error(exact, "L2")
        for n in (10, 20)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("dt", [None, 1e-4, 2e-3, 0.05, 1.0])
@pytest.mark.parametrize("initial", [lambda x: x < 0.5, lambda x: np.isclose(x, 0.5), 1])
def test_default_does_not_ring(initial, dt):
    sol = solve(ef.Heat(line(100), initial, boundary=0), 8 * (dt or 0.05), dt=dt, save_every=dt)
    assert sol.report.range == pytest.approx((0, 1), abs=1e-12)
    for frame in sol.frames:  # one hump stays one hump
        assert np.abs(np.diff(frame)).sum() <= 2 * frame.max() + 1e-6


@pytest.mark.parametrize("dt", [None, 1e-4])
@pytest.mark.parametrize(("kind", "n"), [("triangle", 24), ("tetra", 6)])
def test_default_keeps_bounds_and_heat_among_obtuse_angles(kind, n, dt):
    problem = ef.Heat(irregular(kind, n), lambda x: x < 0.5)
    plain = solve(problem, 2e-3, dt=1e-4, scheme="crank-nicolson")
    assert plain.report.range[1] > 1.001 and not plain.report.maximum_principle
    sol = solve(problem, 2e-3, dt=dt)
    assert sol.report.range == pytest.approx((0, 1), abs=1e-12) and sol.report.maximum_principle
    assert sol.integral() == pytest.approx(plain.integral(), abs=1e-14)
    assert sol.error(plain.u) < 2e-3


@pytest.mark.parametrize("degree", [1, 2])
def test_default_steps_from_rest_are_few_and_err_less_than_the_mesh(degree):
    def warming(mesh):
        boundary = {"left": ef.Influx(3), "top": ef.Robin(2, 2 * 20)}
        return ef.Heat(mesh, 20, boundary=boundary, degree=degree)

    mesh = irregular("triangle", 12)
    sol, patient, fine = (
        solve(warming(m), 0.5, tolerance=tolerance)
        for m, tolerance in ((mesh, None), (mesh, 1e-8), (mesh.refined(), 1e-8))
    )
    assert sol.steps < 50 * degree
    assert np.abs(sol.u - patient.u).max() < np.abs(patient.u - fine.at(sol.points)).max() / 2


@pytest.mark.parametrize("scheme", [None, "crank-nicolson", "implicit-euler", "explicit-euler"])
@pytest.mark.parametrize("begin", [1000, 30000])
def test_a_minute_of_heating_in_a_day(scheme, begin):
    def heater(t):
        return 1.0 * (begin < t < begin + 60)

    problem = ef.Heat(line(10), 20, source=heater, conductivity=1e-6)
    assert ef.solve(problem, 86400, scheme=scheme).integral() == pytest.approx(80, rel=1e-3)


def test_radiation_is_refused_with_advice():
    with pytest.raises(ef.InputError, match="Robin"):
        ef.Heat(line(10), 300, boundary=ef.Influx(lambda u: -5e-8 * u**4))


def test_theta_alone_selects_the_theta_method():
    problem = ef.Heat(line(8), decaying, boundary=0)
    assert (solve(problem, 0.1, theta=1, dt=0.01).u == solve(problem, 0.1, order=1, dt=0.01).u).all()


def test_a_quadratic_solution_starts_the_next_run():
    mesh = irregular("triangle", 3)
    steady = ef.solve(ef.Poisson(mesh, 1, 0, degree=2))
    assert solve(ef.Heat(mesh, steady.u, source=1, boundary=0, degree=2), 1e-3).u == pytest.approx(steady.u)
    with pytest.raises(ef.InputError, match="points of degree 2"):
        solve(ef.Heat(mesh, steady.u[1:], degree=2), 1)


def test_crank_nicolson_rings_as_published():
    problem = ef.Heat(line(40), lambda x: np.isclose(x, 0.5), boundary=0)
    sol = solve(problem, 2 / 1600, dt=2 / 1600, scheme="crank-nicolson")
    assert sol.u.min() == pytest.approx(2 / np.sqrt(5) - 1, abs=1e-9)
    assert not sol.report.maximum_principle


@settings(max_examples=20)
@given(
    st.integers(0, 99),
    st.sampled_from([None, "implicit-euler", "explicit-euler"]),
    st.floats(-5, 0),
    st.booleans(),
)
def test_maximum_principle_and_balance(seed, scheme, power, wind):
    mesh, rng = ef.rectangle((7, 6), (0, 1), (0, 1), cells="triangle"), np.random.default_rng(seed)
    problem = ef.Heat(
        mesh,
        rng.integers(0, 2, len(mesh.points)),
        capacity=rng.uniform(1, 3, mesh.n_cells),
        conductivity=rng.uniform(0.01, 1, mesh.n_cells),
        boundary={"left": 1, "top": ef.Robin(50, 0)},
        velocity=(9, -4) if wind else None,
    )
    dt = None if scheme == "explicit-euler" else 10**power
    report = solve(problem, 4 * (dt or 0.01), dt=dt, scheme=scheme, lumped=True).report
    assert report.maximum_principle
    assert report.range == pytest.approx((0, 1), abs=1e-12)
    gain = report.mass["final"] - report.mass["initial"]
    assert gain == pytest.approx(report.mass["source"] - sum(report.boundary_flux.values()), abs=1e-12)


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize(("theta", "limit"), [(0, 0.5), (0.25, 1)])
def test_unstable_step_is_refused_with_the_limit(theta, limit, n):
    problem, dt = ef.Heat(line(n), lambda x: x < 0.5), limit / n**2
    assert solve(problem, 50 * dt, dt=dt, scheme="heat-theta", theta=theta).report.range[1] < 1.5
    with pytest.raises(ef.InputError, match=f"dt <= {dt:.6g}"):
        solve(problem, 1, dt=1.02 * dt, scheme="heat-theta", theta=theta)
    sol = solve(problem, 800 * dt, dt=1.02 * dt, scheme="heat-theta", theta=theta, unsafe=True)
    assert sol.report.warnings and sol.u.max() > 100


def test_limit_is_sharp_for_quadratic_elements():
    problem = ef.Heat(irregular("triangle", 8), lambda x: x < 0.5, degree=2)
    dt = solve(problem, 1e-3, scheme="explicit-euler", cfl=1).report.dt[1]
    assert np.abs(solve(problem, 400 * dt, scheme="explicit-euler", dt=dt).u).max() < 1.5
    assert np.abs(solve(problem, 400 * dt, scheme="explicit-euler", dt=1.03 * dt, unsafe=True).u).max() > 100


def test_small_change_on_a_large_value():
    sol = solve(ef.Heat(irregular("triangle", 30), 297, source=1e-6), 0.1, dt=1e-2, solver="multigrid")
    assert sol.u - 297 == pytest.approx(1e-7, abs=1e-11)


def test_pulse_and_start_from_rest():
    sol = solve(ef.Heat(line(10), 0, source=lambda t: 1.0 * (abs(t - 0.6) < 0.02)), 1)
    assert sol.u == pytest.approx(0.04, rel=1e-3)
    assert solve(ef.Heat(line(10), 0, source=lambda t: 4 * t**3), 1).u == pytest.approx(1, rel=1e-3)


def test_growth():
    problem = ef.Heat(line(5), 1, reaction=-5)
    assert solve(problem, 2).u == pytest.approx(exp(10), rel=5e-3)
    with pytest.raises(ef.InputError, match="smaller dt"):
        solve(problem, 2, dt=1, scheme="implicit-euler")
    with pytest.raises(ef.SolverError, match="overflow"):
        solve(ef.Heat(line(5), 1e300, reaction=-5), 20, dt=0.1)


def test_initial_values_by_region_keep_their_heat():
    mesh = (
        irregular("mixed2d", 6).with_region("hot", lambda x: x < 0.4).with_region("cold", lambda x: x >= 0.4)
    )
    sol = solve(ef.Heat(mesh, {"hot": 1, "cold": 0}), 20)
    assert sol.u == pytest.approx(mesh.cell_volumes[mesh.regions["hot"]].sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Heat", {}),
        ("Heat", {"dt": 0.013, "solver": "multigrid"}),
        ("Wave", {}),
        ("Wave", {"scheme": "wave-theta"}),
    ],
)
def test_a_run_resumes_with_the_same_bits(kind, options):
    def fresh():
        problem = getattr(ef, kind)(
            irregular("triangle", 5), lambda x: x < 0.5, boundary={"left": lambda t: cos(t)}
        )
        return start(problem, 0.3, **options)

    whole, resumed = fresh(), fresh()
    for _ in range(2):
        whole.step(0.3)
    resumed.t, resumed.steps = whole.t, whole.steps
    resumed.restore({name: array.copy() for name, array in whole.state().items()})
    for run in (whole, resumed):
        while run.t < 0.3:
            run.step(0.3)
    assert np.array_equal(whole.u, resumed.u)
    assert whole.report().as_dict() == resumed.report().as_dict()


@pytest.mark.parametrize("kind", [ef.Heat, ef.Wave])
def test_steps_that_never_reach_the_end_are_refused(kind):
    with pytest.raises(ef.InputError, match="steps away"):
        solve(kind(line(10), decaying), 1, dt=1e-15)
    with pytest.raises(ef.InputError, match="steps away"):
        solve(kind(line(10), decaying), 1e15, theta=0)


def test_a_limit_that_falls_below_the_step_is_an_input_error():
    problem = ef.Heat(line(10), decaying, conductivity=lambda t: 1 + 10 * t)
    with pytest.raises(ef.InputError, match="unstable"):
        solve(problem, 1, dt=4e-3, scheme="explicit-euler")


def test_absurd_tolerance_ends_in_an_error(monkeypatch):
    problem = ef.Heat(line(100), lambda x: x < 0.5)
    with pytest.raises(ef.InputError, match="below round-off"):
        solve(problem, 1, tolerance=1e-30)
    monkeypatch.setattr("entroflux._elements.error_control._START_UP_STEPS", 100)
    with pytest.raises(ef.SolverError, match="tolerance"):
        solve(problem, 1, tolerance=1e-16, scheme="implicit-euler")


def test_a_long_run_may_start_with_tiny_steps():
    sol = solve(ef.Heat(line(100), lambda x: x < 0.5, boundary=1), 1e9)
    assert sol.report.dt[0] < 1e-11 * sol.t and sol.u == pytest.approx(1)
