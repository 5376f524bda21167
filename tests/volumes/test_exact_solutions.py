"""One-dimensional problems with known solutions: Le Roux 1979, Benyoub 2016, and traps of other solvers."""

import numpy as np
import pytest
from laws import along, buckley_leverett, burgers, l1, steps, traffic
from sample_meshes import irregular
from scipy.interpolate import PchipInterpolator

import entroflux as ef

# The grid's own path and the path for any mesh, at both orders.
WAYS = [
    {"order": 1},
    {"order": 2},
    {"scheme": "godunov", "method": "volumes"},
    {"scheme": "godunov", "order": 2},
]
every_way = pytest.mark.parametrize("way", WAYS, ids=["grid-1", "grid-2", "mesh-1", "mesh-2"])


def cubic(u):
    return u * (u**2 - 1) / 2


def cubic_fan(x, t):
    return np.where(x < -t / 8, -1, np.minimum(np.sqrt(np.abs(2 * x + t) / (3 * t)), 1))


@pytest.mark.parametrize(
    ("flux", "exact", "errors"),
    [
        (burgers, lambda x, t: np.clip(x / t, -1, 1), (0.0559, 0.0209, 0.0072)),
        (cubic, cubic_fan, (0.0256, 0.0078, 0.0027)),
    ],
)
def test_the_entropy_solution_is_selected(flux, exact, errors):
    for n, error in zip((100, 400, 1600), errors, strict=True):
        law = ef.ConservationLaw(ef.interval(n, (-1, 1)), flux, np.sign)
        assert l1(ef.solve(law, 0.5, order=1, dt=0.5 / n), exact) == pytest.approx(error, rel=0.02)


@every_way
@pytest.mark.parametrize(
    ("flux", "data", "exact"),
    [
        (lambda u: u, (0, -1, 1), steps([0.5], [-1, 0])),
        (lambda u: -u, (0, -1, 1), steps([0.5], [0, 1])),
        (burgers, (0, 1, -1), steps([0.25, 0.75], [1, 0, -1])),
        (burgers, (0, -1, 1), lambda x: 0 * x),
        (burgers, (1, -1, 1), lambda x: np.minimum(2 * x, 1)),
    ],
)
def test_boundary_data_act_only_where_waves_enter(flux, data, exact, way):
    laws = (
        ef.ConservationLaw(ef.interval(n, (0, 1)), flux, data[0], {"left": data[1], "right": data[2]})
        for n in (100, 800)
    )
    coarse, fine = (l1(ef.solve(law, 0.5, **way), exact) for law in laws)
    assert coarse < 0.041
    assert fine <= coarse / 2.5


@every_way
def test_a_shock_leaves_without_a_layer(way):
    law = ef.ConservationLaw(ef.interval(50, (0, 1)), burgers, steps([0.5], [1, 0]), {"left": 1, "right": 0})
    assert ef.solve(law, 1.5, **way).u == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_a_datum_along_the_flow_leaves_no_layer_on_a_triangle(order, meshes):
    mesh, errors = ef.read_mesh(meshes / "triangle.msh"), []
    for _ in range(2):
        law = ef.ConservationLaw(mesh, along(burgers, 1, -1), 0, {"left": 1, "bottom": 0, "hypotenuse": 0.5})
        sol = ef.solve(law, 0.5, order=order)
        errors.append(l1(sol, steps([0.25], [1, 0])))
        assert sol.u[mesh.cell_centers[:, 0] > 0.4].max() < 1e-6
        assert set(sol.report.not_attained) >= {"hypotenuse"}
        mesh = mesh.refined()
    assert errors[1] < 0.6 * errors[0] < 0.01


def ramp(x, t):
    return np.clip((1 - x) / (1 - t), 0, 1) if t < 1 else 1.0 * (x < (1 + t) / 2)


def states(*u):
    if len(u) == 2:
        return ef.exact.riemann(burgers, *u), steps([0], u)
    return ef.exact.riemann_three_state(*u), steps([0, 1], u)


@pytest.mark.parametrize(
    ("exact", "initial", "span", "n", "errors"),
    [
        (ramp, lambda x: ramp(x, 0), (-3, 3), 600, {0.5: 0.0034, 2: 0.0047}),
        (*states(1, 2), (-3, 3), 600, {1: 0.0352}),
        (*states(2, 1), (-3, 3), 600, {1: 0.0128}),
        (*states(-1, 1), (-3, 3), 600, {1: 0.0348}),
        (*states(1, -1), (-3, 3), 600, {1: 0}),
        (*states(0, -2), (-3, 3), 600, {1: 0.0095}),
        (*states(-1, 0, 2), (-7, 13), 4000, {0.5: 0.0308, 3: 0.0439, 5: 0.0478}),
        (*states(2, 0, -1), (-7, 13), 4000, {0.5: 0.0076, 3: 0.0050, 5: 0.0050}),
        (*states(-1, 1, 0), (-7, 13), 4000, {0.5: 0.0198, 3: 0.0257, 5: 0.0258}),
        (*states(1, -1, 0), (-7, 13), 4000, {0.5: 0.0087, 3: 0.0054, 5: 0.0024}),
        (*states(0, 1, -1), (-1, 5), 600, {0.5: 0.0146, 1: 0.0174, 3: 0.0073, 4: 0.0047, 5: 0.0047}),
        (*states(1, 0, -1), (-1, 2), 300, {0.5: 0.0095, 1: 0.0047, 2: 0}),
    ],
)
def test_benyoubs_burgers_problems(exact, initial, span, n, errors):
    law = ef.ConservationLaw(ef.interval(n, span), burgers, initial)
    for t, error in errors.items():
        assert l1(ef.solve(law, t, order=1, cfl=0.5), exact) == pytest.approx(error, rel=0.02, abs=6e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_small_change_on_a_large_value(order):
    law = ef.ConservationLaw(ef.interval(50, (0, 1), periodic=True), lambda u: u, 297, source=1)
    sol = ef.solve(law, 0.1, dt=1e-3, order=order)
    assert sol.steps == 100
    assert sol.u == pytest.approx(297.1, abs=1e-10)


@every_way
def test_a_value_at_an_outlet(way):
    def run(datum):
        law = ef.ConservationLaw(ef.interval(200, (0, 1)), burgers, 1, {"left": 1, "right": datum})
        return ef.solve(law, 0.5, **way)

    idle, acting = run(-0.5), run(-2)
    assert (idle.u == 1).all()
    assert list(idle.report.not_attained) == ["right"]
    assert idle.report.not_attained["right"]["gap"] == 1.5
    assert "not attained" in str(idle.report)
    assert not acting.report.not_attained
    assert acting.integral() == pytest.approx(0.25, abs=1e-12)
    assert l1(acting, steps([0.75], [1, -2])) < 0.02


@every_way
def test_a_datum_that_does_not_act_changes_nothing(way):
    mesh = ef.interval(80, (0, 1))
    laws = [
        ef.ConservationLaw(mesh, burgers, lambda x: 2 + np.sin(7 * x), {"left": 2, "right": outlet})
        for outlet in (ef.Open(), -0.5, 1000)
    ]
    first, *others = (ef.solve(law, 0.4, **way).u for law in laws)
    assert all((u == first).all() for u in others)


@every_way
def test_nothing_said_about_the_outlet(way):
    sol = ef.solve(ef.ConservationLaw(ef.interval(100, (0, 1)), lambda u: u, 0, {"left": 1}), 2, **way)
    assert sol.u == pytest.approx(1, abs=1e-9)
    assert not sol.report.warnings


ROWS = np.linspace(0, 1, 20)


@every_way
@pytest.mark.parametrize(
    ("flux", "error"),
    [
        (buckley_leverett, 0.005),
        (ef.fluxes.table(ROWS, buckley_leverett(ROWS)), 0.012),
        (PchipInterpolator(ROWS, buckley_leverett(ROWS), extrapolate=False), 0.005),
    ],
    ids=["formula", "table", "interpolator"],
)
def test_buckley_leverett_where_every_speed_in_the_data_is_zero(flux, error, way):
    sol = ef.solve(ef.ConservationLaw(ef.interval(400, (0, 1)), flux, 0, {"left": 1}), 0.5, **way)
    assert sol.integral() == pytest.approx(0.5, abs=1e-12)
    assert -1e-15 <= sol.u.min() <= sol.u.max() <= 1
    assert sol.points[sol.u > 0.29, 0].max() == pytest.approx(0.68301, abs=0.01)
    assert l1(sol, ef.exact.riemann(buckley_leverett, 1, 0)) < error
    assert ("tabulated" in sol.report.flux) == isinstance(flux, PchipInterpolator)


@every_way
def test_a_green_light(way):
    sol = ef.solve(ef.ConservationLaw(ef.interval(400, (-1, 1)), traffic, steps([0], [1, 0])), 0.5, **way)
    assert l1(sol, lambda x, t: np.clip((1 - x / t) / 2, 0, 1)) < 0.01
    assert np.abs(np.diff(sol.u)).max() < 0.03


@every_way
def test_no_overshoot_behind_a_shock(way):
    sol = ef.solve(ef.ConservationLaw(ef.interval(400, (0, 1)), burgers, steps([0.3], [1, -0.5])), 1, **way)
    assert sol.report.range == pytest.approx((-0.5, 1), abs=1e-14)
    assert l1(sol, steps([0.55], [1, -0.5])) < 0.003


@pytest.mark.parametrize("order", [1, 2])
def test_an_oblique_shock(order):
    def exact(x, y, t):
        return 1.0 * (x + y < 0.5 + t)

    sol = ef.solve(
        ef.ConservationLaw(irregular("triangle", 48), along(burgers, 1, 1), exact, exact), 0.5, order=order
    )
    assert sol.integral() == pytest.approx(0.5, abs=0.005)
    assert l1(sol, exact) < (0.02, 0.012)[order - 1]


@every_way
def test_the_step_limit_in_two_dimensions(way):
    mesh = ef.rectangle((50, 50), (0, 2), (0, 2), periodic=True)
    law = ef.Transport(mesh, (1, 1), lambda x, y: (abs(x - 1) < 0.4) & (abs(y - 1) < 0.4))
    sol = ef.solve(law, 2, **way)
    assert sol.report.range == pytest.approx((0, 1), abs=1e-14)
    assert sol.integral() == pytest.approx(0.64, abs=1e-13)
    with pytest.raises(ef.InputError, match=r"limit 0\.02 "):
        ef.solve(law, 2, dt=0.021, **way)
    assert ef.solve(law, 2, dt=0.02, **way).report.range == pytest.approx((0, 1), abs=1e-14)


@pytest.mark.parametrize("velocity", [(0, 0), (1, 0.5), lambda x, y, t: (np.sin(t + 3 * y), x)])
def test_the_injected_amount(velocity):
    mesh = ef.rectangle((10, 10), (0, 1), (0, 1), cells="triangle")
    mesh = mesh.with_boundary("well", lambda x, y: (x < 1e-9) & (y < 0.1))
    boundary = dict.fromkeys(mesh.boundaries, ef.Wall()) | {"well": ef.Influx(2)}
    sol = ef.solve(ef.Transport(mesh, velocity, 0, boundary), 5)
    assert sol.integral() == pytest.approx(1, abs=1e-12)
    assert sol.report.boundary_flux["well"] == pytest.approx(-1, abs=1e-12)
    assert sol.u.min() > -1e-14
