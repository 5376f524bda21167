import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import DIMS, KINDS, irregular
from scipy.special import erfc

import entroflux as ef
from entroflux._volumes.geometry.normal_differences import NormalDifferences
from entroflux._volumes.scalar.diffusion.means import table_mean


def error(sol, exact):
    return np.abs(sol.u - exact(*sol.points.T)) @ sol.mesh.cell_volumes


def order(errors, sizes):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def distorted(kind, n):
    """Cells that stay skewed under refinement: sheared by 63 degrees, or in Kershaw's zigzag."""
    grid = ef.rectangle((n, n), (0, 1), (0, 1))
    x, y = grid.points.T
    if kind == "sheared":
        return ef.Mesh(np.column_stack([x + 2 * y, y]), dict(grid.internal.blocks))
    middle = np.interp(x, [0, 0.25, 0.5, 0.75, 1], [0.15, 0.15, 0.85, 0.15, 0.85])
    y = np.where(y < 0.5, 2 * y * middle, middle + (2 * y - 1) * (1 - middle))
    return ef.Mesh(np.column_stack([x, y]), dict(grid.internal.blocks))


def wave(dim, k):
    """A velocity, and a plane wave that it carries as it decays."""
    velocity, number = np.array([1, 0.5, -0.3][:dim]), np.array([3, 2, 1][:dim])

    def exact(x, y=0, z=0, t=0):
        return np.exp(-k * (number @ number) * t) * np.sin(3 * x + 2 * y + z - (number @ velocity) * t + 0.3)

    return tuple(velocity), exact


@pytest.mark.parametrize(
    ("make", "kind", "sizes", "k"),
    [
        (irregular, "line", (20, 80), 1),
        (irregular, "triangle", (8, 16, 32), 0.01),
        (irregular, "mixed2d", (16, 32, 64), 0.3),
        (distorted, "sheared", (16, 32), 0.1),
        (distorted, "zigzag", (16, 32), 0.1),
        (irregular, "tetra", (4, 8), 0.1),
        (irregular, "mixed3d", (4, 8), 0.1),
    ],
)
def test_advection_diffusion_is_of_second_order(make, kind, sizes, k):
    errors = []
    for n in sizes:
        mesh = make(kind, n)
        velocity, exact = wave(mesh.dim, k)
        sol = ef.solve(ef.Transport(mesh, velocity, exact, exact, diffusion=k), 0.2)
        errors.append(error(sol, lambda *x, exact=exact: exact(*x, t=0.2)))
        assert abs(sol.report.mass["defect"]) < 1e-13
        assert not sol.report.warnings
    assert order(errors, sizes) > 1.8


def test_viscous_shock_on_periodic_triangles():
    def exact(x, y, t=0):
        return 0.5 - 0.5 * np.tanh((x - 0.4 - t / 2) / 0.08)

    errors = []
    for n in (20, 40):
        mesh = irregular("triangle", n, periodic=(False, True))
        law = ef.ConservationLaw(mesh, lambda u: (u * u / 2, u), exact, exact, diffusion=0.02)
        errors.append(error(ef.solve(law, 0.3), lambda x, y: exact(x, y, 0.3)))
    assert order(errors, (20, 40)) > 1.8


def test_varying_data_with_neumann_and_robin_inflow():
    def exact(x, y, t=0):
        return np.exp(x - t) * np.cos(y)

    def k(x, t):
        return 0.1 * (1 + x + t)

    boundary = {
        "left": ef.Robin(2, lambda x, y, t: (2 - k(x, t)) * exact(x, y, t)),
        "bottom": ef.Neumann(0),
        "top": ef.Neumann(lambda x, y, t: -k(x, t) * np.exp(x - t) * np.sin(y)),
        "right": exact,
    }

    def source(x, y, t):
        return -1.1 * exact(x, y, t) + 0.5 * np.exp(x - t) * np.sin(y)

    errors = []
    for n in (8, 16, 32):
        law = ef.Transport(irregular("triangle", n), (1, -0.5), exact, boundary, source, k, capacity=2)
        sol = ef.solve(law, 0.5)
        errors.append(error(sol, lambda x, y: exact(x, y, 0.5)))
        assert abs(sol.report.mass["defect"]) < 1e-13
    assert order(errors, (8, 16, 32)) > 1.8


@pytest.mark.parametrize("options", [{"t_end": 3}, {"steady": True}])
def test_robin_inflow_feeds_a_column_however_weak_the_diffusion(options):
    law = ef.Transport(ef.interval(20, (0, 1)), 2, 0, {"left": ef.Robin(2, 2 * 3)}, diffusion=1e-6)
    assert ef.solve(law, **options).u == pytest.approx(3)


@pytest.mark.parametrize("kind", KINDS)
def test_linear_data_are_steady(kind):
    def plane(x, y=0, z=0):
        return 1 + x - 2 * y + 3 * z

    mesh = irregular(kind, 4)
    law = ef.Transport(mesh, (0,) * DIMS[kind], plane, plane, diffusion=1)
    assert error(ef.solve(law, 1, order=1, dt=0.25), plane) < 1e-11
    fixed = mesh.face_centers[:, 0] < 0.4
    inflow = 2 * mesh.face_normals @ [1, -2, 3][: mesh.dim]
    matrix, right = NormalDifferences(mesh).system(
        np.full(len(fixed), 2.0), fixed, plane(*mesh.face_centers.T), inflow
    )
    assert np.linalg.solve(matrix.toarray(), right) == pytest.approx(plane(*mesh.cell_centers.T), abs=1e-10)


def test_layers_are_exact_on_irregular_triangles():
    half = irregular("triangle", 6)
    cells, n = dict(half.internal.blocks)["triangle"], len(half.points)
    points, merged = np.unique(
        np.vstack([half.points, np.add(half.points, (1, 0))]).round(12), axis=0, return_inverse=True
    )
    mesh = ef.Mesh(points, {"triangle": merged[np.vstack([cells, cells + n])]})
    mesh = mesh.with_region("clay", lambda x: x < 1).with_region("sand", lambda x: x > 1)

    def exact(x, y):
        return y + np.where(x < 1, x - 1, 1e-3 * (x - 1))

    law = ef.Transport(mesh, (0, 0), 0, exact, diffusion={"clay": 1e-3, "sand": 1})
    assert error(ef.solve(law, steady=True), exact) < 1e-9


def test_cooling_sphere_on_a_radial_grid():
    import fipy

    errors = []
    for n in (25, 100):
        sol = ef.solve(
            ef.Transport(fipy.SphericalGrid1D(nx=n, dx=1 / n), 0, np.sinc, {"right": 0}, diffusion=1), 0.1
        )
        errors.append(error(sol, lambda r: np.sinc(r) * np.exp(-0.1 * np.pi**2)))
    assert order(errors, (25, 100)) > 1.9


def test_steps_are_chosen_for_accuracy_when_nothing_flows():
    errors = []
    for n in (50, 200, 800):
        sol = ef.solve(ef.Transport(ef.interval(n, (0, 1)), 0, 0, {"left": 1}, diffusion=1), 0.01)
        errors.append(error(sol, lambda x: erfc(x / 0.2)))
    assert order(errors, (50, 200, 800)) > 1.9
    assert sol.steps < 300  # explicit steps would number 12,800
    assert sol.report.boundary_flux["left"] == pytest.approx(-0.2 / np.sqrt(np.pi), rel=1e-4)


def test_a_very_long_run_ends_in_the_steady_state():
    sol = ef.solve(ef.Transport(ef.interval(100, (0, 1)), 0, 0, {"left": 1, "right": 0}, diffusion=1), 1e6)
    assert error(sol, lambda x: 1 - x) < 1e-10
    assert sol.steps < 300


def test_vanishing_diffusion_gives_the_entropy_boundary_condition():
    mesh, boundary = ef.interval(400, (0, 1)), {"left": -0.5, "right": -0.25}
    exact = ef.exact.boundary_riemann(ef.fluxes.burgers(), -0.5, 1.0, 0.0, "left")
    errors = []
    for k in (1e-1, 1e-2, 1e-3, 1e-9):
        sol = ef.solve(ef.ConservationLaw(mesh, ef.fluxes.burgers(), 1.0, boundary, diffusion=k), 0.5)
        errors.append(error(sol, lambda x: exact(x, 0.5)))
        if k == 1e-2:  # the layers that attain the data
            assert sol.u[0] < 0.01 and sol.u[-1] < 0.1
    assert (np.diff(np.log(errors)) < -1).all()
    assert errors[-1] < 2e-3


@pytest.mark.parametrize(("kind", "sizes", "rate"), [("line", (50, 400), 1.5), ("triangle", (15, 45), 1.4)])
def test_barenblatt(kind, sizes, rate):
    dim = DIMS[kind]

    def exact(x, y=0, t=0):
        width = (t + 0.1) ** (1 / (dim + 2))
        return np.maximum(1 - (x**2 + y**2) / (4 * (dim + 2) * width**2), 0) / width**dim

    errors = []
    for n in sizes:
        mesh = irregular(kind, n, ((-5, 5),) * dim)
        sol = ef.solve(ef.Transport(mesh, (0,) * dim, exact, diffusion=lambda u: 2 * u), 1)
        errors.append(error(sol, lambda *x: exact(*x, t=1)))
        assert sol.u.min() >= 0 and abs(sol.report.mass["defect"]) < 1e-13
    assert order(errors, sizes) > rate
    one_step = ef.solve(ef.Transport(mesh, (0,) * dim, exact, diffusion=lambda u, x: 2 * u), 1, dt=1)
    assert error(one_step, lambda *x: exact(*x, t=1)) < 0.02 * sol.integral()


def test_mean_of_a_diffusivity_that_jumps():
    left, right = np.random.default_rng(0).uniform(0, 2, (2, 100))
    mean = table_mean(lambda u: 1.0 * (u > 0.7), left, right, (0.0, 2.0))
    assert mean * (left - right) == pytest.approx(np.maximum(left, 0.7) - np.maximum(right, 0.7), abs=3e-4)
    assert table_mean(lambda u: u, left, left + 1e-13, (0.0, 2.0)) == pytest.approx(left, rel=1e-12)


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(-4, 2), st.sampled_from([None, 0.5, ef.Wall()]), st.booleans())
def test_bounds_and_mass(seed, power, boundary, degenerate):
    mesh, k = distorted("zigzag", 8), 10**power
    initial = np.random.default_rng(seed).integers(0, 2, mesh.n_cells)
    diffusion = (lambda u: k * u**2) if degenerate else k
    law = ef.ConservationLaw(mesh, lambda u: u * (1 - u), initial, boundary, 0, diffusion, velocity=(1, 0.3))
    report = ef.solve(law, 0.02).report
    assert report.range[0] >= -1e-14 and report.range[1] <= 1 + 1e-14
    assert abs(report.mass["defect"]) < 1e-13


def test_a_step_too_long_to_be_accurate_is_bounded_and_reported():
    sol = ef.solve(ef.Transport(ef.interval(50, (0, 1)), 0, 1, 0, diffusion=1), 1, dt=1)
    assert sol.u.min() >= 0 and abs(sol.report.mass["defect"]) < 1e-13
    assert "shorter steps" in sol.report.warnings[0]


@pytest.mark.parametrize("diffusion", [5.0, lambda u: u])
def test_resume_gives_the_same_bits(tmp_path, diffusion):
    def law():
        return ef.Transport(
            irregular("triangle", 8), (1, 0), 0, {"left": ef.Robin(1, 1)}, diffusion=diffusion
        )

    whole = ef.solve(law(), 0.4, save_every=0.2)
    ef.solve(law(), 0.2, save_every=0.2, checkpoint=tmp_path / "run")
    assert np.array_equal(ef.solve(law(), 0.4, save_every=0.2, resume=tmp_path / "run").u, whole.u)


def test_bad_coefficients_are_refused():
    mesh = ef.interval(10, (0, 1))
    with pytest.raises(ef.InputError, match="positive or zero"):
        ef.solve(ef.Transport(mesh, 0, 0, {"left": 1}, diffusion=lambda u: 0.5 - u), 1)
    with pytest.raises(ef.InputError, match="alpha"):
        ef.solve(ef.Transport(mesh, 0, 0, ef.Robin(-1, 0), diffusion=1), 1)
