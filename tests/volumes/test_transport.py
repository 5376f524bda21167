"""Velocities in every form, both forms of the equation, sources and capacity."""

import numpy as np
import pytest
from laws import along, buckley_leverett, burgers, l1, orders, steps
from sample_meshes import irregular

import entroflux as ef

both_orders = pytest.mark.parametrize("order", [1, 2])


def swirl(x, y):
    return np.sin(np.pi * x) ** 2 * np.sin(2 * np.pi * y), -(np.sin(np.pi * y) ** 2) * np.sin(2 * np.pi * x)


def stream(x, y):
    return (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2 / np.pi


def bump(x, y):
    return np.exp(-40 * ((x - 0.5) ** 2 + (y - 0.65) ** 2))


def test_every_form_of_one_velocity_gives_one_solution():
    mesh = irregular("mixed2d", 12).with_region("all", lambda x: x > -1)

    def field(x, y):
        return 0.5 - y, x - 0.5

    at_faces = np.column_stack(field(*mesh.face_centers.T))
    flow = (at_faces * mesh.face_normals).sum(axis=1) * mesh.face_areas
    nodal = np.column_stack(field(*mesh.points.T))
    forms = [
        (lambda y: 0.5 - y, lambda x: x - 0.5),
        {"all": field},
        np.column_stack(field(*mesh.cell_centers.T)),
        nodal,
        np.column_stack([nodal, 0 * nodal[:, 0]]),
        ef.FaceFlux(flow),
        ef.FaceFlux(lambda t: flow),
        ef.StreamFunction(lambda x, y: -((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2),
    ]
    options = {"t_end": 0.5, "dt": 0.005}
    expected = ef.solve(
        ef.ConservationLaw(mesh, lambda u, x, y: tuple(v * u for v in field(x, y)), bump, 0), **options
    )
    for velocity in (field, *forms):
        assert ef.solve(ef.Transport(mesh, velocity, bump, 0), **options).u == pytest.approx(
            expected.u, abs=1e-7
        )


@both_orders
@pytest.mark.parametrize(
    ("kind", "velocity"),
    [
        ("triangle", swirl),
        ("quad", lambda x, y, t: tuple(v * np.sin(9 * t) for v in swirl(x, y))),
        ("triangle", ef.StreamFunction(lambda x, y, t: np.abs(x - y * y) * t)),
        ("mixed3d", lambda x, y, z: (np.sin(3 * z) + np.cos(2 * y), np.sin(2 * x) + z, np.exp(x * y))),
    ],
)
def test_a_field_without_divergence_keeps_a_constant(kind, velocity, order):
    mesh = irregular(kind, 4 if kind == "mixed3d" else 10)
    sol = ef.solve(ef.Transport(mesh, velocity, 3, 3), 0.5, order=order)
    assert sol.u == pytest.approx(3, abs=1e-12)
    assert sol.report.bounds == (3, 3)


def test_layers_of_cell_velocities_keep_a_constant():
    mesh = ef.rectangle((8, 8), (0, 1), (0, 1), cells="triangle")
    velocity = np.where(mesh.cell_centers[:, 1] < 0.5, 1.0, -2.0), 0
    assert ef.solve(ef.Transport(mesh, velocity, 1, 1), 1).u == pytest.approx(1, abs=1e-13)


def test_a_flow_that_starts_at_rest_and_reverses_brings_the_bump_back():
    def velocity(x, y, t):
        return tuple(v * np.sin(2 * np.pi * t) for v in swirl(x, y))

    runs = [ef.solve(ef.Transport(irregular("quad", n), velocity, bump), 1, save_every=0.5) for n in (24, 48)]
    assert np.abs(runs[1].frames[1] - runs[1].frames[0]).max() > 0.5
    assert orders([l1(sol, bump) for sol in runs], (24, 48)) > 1.8
    assert runs[1].report.range[0] > -1e-14


def test_the_continuity_equation():
    """Boyer 2014, II.2, with v = x (1 - x)."""

    def exact(x, t):
        return np.exp(t) / (x + (1 - x) * np.exp(t)) ** 2

    laws = {n: ef.Transport(ef.interval(n, (0, 1)), lambda x: x * (1 - x), 1) for n in (400, 800)}
    first = [l1(ef.solve(law, 1, order=1, dt=1 / n), exact) for n, law in laws.items()]
    assert first == pytest.approx([8.7e-4, 4.3e-4], rel=0.02)
    second = [ef.solve(law, 1) for law in laws.values()]
    assert orders([l1(sol, exact) for sol in second], list(laws)) > 1.8
    assert second[0].integral() == pytest.approx(1, abs=1e-13)
    assert second[0].report.bounds == (0, np.inf)


@both_orders
def test_the_advective_form(order):
    def exact(x, t):
        return np.sin(4 * x / (x + (1 - x) * np.exp(t)))

    laws = [
        ef.Transport(ef.interval(n, (0, 1)), lambda x: x * (1 - x), exact, conservative=False)
        for n in (200, 400)
    ]
    runs = [ef.solve(law, 1, order=order) for law in laws]
    assert orders([l1(sol, exact) for sol in runs], (1, 2)) > 0.9 * order
    assert abs(runs[0].report.mass["defect"]) < 1e-13
    rough = np.random.default_rng(0).integers(0, 2, 200)
    law = ef.Transport(
        irregular("triangle", 10), lambda x, y: (np.sin(9 * x), np.cos(7 * x * y)), rough, conservative=False
    )
    assert ef.solve(law, 0.5, order=order, cfl=1).report.range == pytest.approx((0, 1), abs=1e-13)


@both_orders
def test_decay_source_and_capacity(order):
    """2 u_t + u_x = 3 - 3 u, with u = 0 at first and at the inlet."""

    def exact(x, t):
        return 1 - np.exp(-3 * np.minimum(x, t / 2))

    mesh = ef.interval(400, (0, 1))
    for terms in ({"source": 3, "decay": 3}, {"source": lambda u: 3 - 3 * u}):
        sol = ef.solve(ef.Transport(mesh, 1, 0, {"left": 0}, capacity=2, **terms), 1, order=order)
        assert l1(sol, exact) < (3e-3, 1e-4)[order - 1]
        assert sol.report.mass["final"] == pytest.approx(2 * sol.integral())
        assert abs(sol.report.mass["defect"]) < 1e-13
        assert sol.report.bounds == (0, 1)


@both_orders
@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (lambda u: u * (1 - u), 1 / (1 + 9 * np.exp(-3))),
        (lambda t: np.cos(t), 0.1 + np.sin(3)),
        (lambda u: -2000 * (u - 0.7), 0.7),
    ],
)
def test_a_source_where_no_wave_sets_the_step(source, exact, order):
    sol = ef.solve(ef.Transport(ef.interval(4, (0, 1)), 0, 0.1, source=source), 3, order=order)
    assert sol.u == pytest.approx(exact, abs=(1e-2, 1e-4)[order - 1])


@both_orders
def test_wells_given_as_sources_keep_the_saturation_in_bounds(order):
    mesh = ef.interval(50, (0, 1))
    flow = ef.FaceFlux(mesh.face_normals[:, 0] * (mesh.face_cells[:, 1] >= 0))

    def wells(u, x):
        return 50 * ((x < 0.02) - (x > 0.98) * buckley_leverett(u))

    sol = ef.solve(ef.ConservationLaw(mesh, buckley_leverett, 0, source=wells, velocity=flow), 3, order=order)
    assert sol.report.bounds == (0, 1)
    assert -1e-14 < sol.report.range[0] < sol.report.range[1] <= 1 + 1e-13
    assert l1(sol, ef.exact.riemann(buckley_leverett, 1, 0)) < 0.02


@both_orders
def test_a_flux_that_cannot_be_traced_and_depends_on_place(order):
    def traced(u, x, y):
        return np.minimum(u, 0.3 + x / 2), (1 + x) * np.maximum(u, 0.5) ** 2

    def opaque(u, x, y):
        return traced(np.asarray(u, float), x, y)

    mesh = irregular("triangle", 8)
    runs = [
        ef.solve(ef.ConservationLaw(mesh, f, bump, 0), 0.1, dt=0.002, order=order) for f in (traced, opaque)
    ]
    assert runs[1].u == pytest.approx(runs[0].u, abs=2e-3)
    assert [sol.report.flux.split()[0] for sol in runs] == ["traced", "tabulated"]


def test_a_cylindrical_grid():
    from fipy import CylindricalGrid1D

    grid = CylindricalGrid1D(nr=200, dr=0.005, origin=(1,))
    sol = ef.solve(ef.Transport(grid, 1, 0, {"left": 1}), 2)
    assert sol.u == pytest.approx(1 / sol.points[:, 0], abs=2e-3)


def test_a_vortex_ring_keeps_a_constant():
    from fipy import CylindricalGrid2D

    def ring(x, y):
        return -x * (1 - x) * np.pi * np.cos(np.pi * y), (2 - 3 * x) * np.sin(np.pi * y)

    grid = CylindricalGrid2D(nr=10, nz=10, dr=0.1, dz=0.1)
    assert ef.solve(ef.Transport(grid, ring, 1), 1).u == pytest.approx(1, abs=1e-12)


@both_orders
@pytest.mark.parametrize("kind", ["line", "triangle", "tetra"])
def test_a_shock_moves_at_the_same_speed_in_any_dimension(kind, order):
    mesh = irregular(kind, 12 if kind == "tetra" else 40)
    flux = along(burgers, *np.eye(mesh.dim)[0])
    sol = ef.solve(ef.ConservationLaw(mesh, flux, 0, {"left": 2}), 0.5, order=order)
    assert sol.integral() == pytest.approx(1, abs=1e-6)
    assert l1(sol, steps([0.5], [2, 0])) < 0.1
