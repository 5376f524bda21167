"""Data narrower than a cell, and point sources, deliver their true amount."""

import numpy as np
import pytest
from sample_meshes import irregular, shuffled

import entroflux as ef

MESHES = {
    "line": irregular("line", 15, ((5e5, 5e5 + 150),)),
    "triangle": shuffled(irregular("triangle", 10, ((5e5, 5e5 + 100), (4e6, 4e6 + 100))))[0],
    "mixed": irregular("mixed2d", 10, ((0, 100), (0, 100))),
    "box": ef.box((5, 5, 5), (0, 50), (0, 50), (0, 50)),
}


def spot(mesh, kind, radius, seed):
    """Return a ball or a Gaussian of unit amount at a random place. Cells are 10 wide."""
    center = mesh.points.min(axis=0) + np.random.default_rng(seed).uniform(20, 30, mesh.dim)
    volume = [2, np.pi, 4 / 3 * np.pi][mesh.dim - 1] if kind == "ball" else np.pi ** (mesh.dim / 2)

    def density(x, y=0, z=0):
        square = sum((a - b) ** 2 for a, b in zip((x, y, z), center, strict=False)) / radius**2
        return (square < 1 if kind == "ball" else np.exp(-square)) / (volume * radius**mesh.dim)

    return density


@pytest.mark.parametrize("radius", [0.5, 4])
@pytest.mark.parametrize("kind", ["ball", "Gaussian"])
@pytest.mark.parametrize("name", MESHES)
def test_initial_values_and_sources(name, kind, radius):
    mesh = MESHES[name]
    problem = ef.Transport(
        mesh, (0,) * mesh.dim, spot(mesh, kind, radius, 1), source=spot(mesh, kind, radius, 2)
    )
    report = ef.solve(problem, 3).report
    assert (report.mass["initial"], report.mass["source"]) == pytest.approx((1, 3), rel=0.01)
    assert report.range[0] >= 0 and not report.warnings


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit-godunov"}])
def test_a_narrow_source_that_varies_in_time(options):
    mesh = MESHES["mixed"]
    well = spot(mesh, "ball", 0.5, 3)
    sol = ef.solve(ef.Transport(mesh, (0, 0), 0, source=lambda x, y, t: well(x, y) * t + 1e-4), 2, **options)
    assert sol.integral() == pytest.approx(2 + 2, rel=0.01)


def test_a_narrow_sink_of_u():
    mesh = MESHES["mixed"]
    well = spot(mesh, "Gaussian", 0.5, 3)
    sol = ef.solve(ef.Transport(mesh, (0, 0), 2, source=lambda x, y, u: -well(x, y) * u), 0.01)
    assert sol.report.mass["source"] == pytest.approx(-0.02, rel=0.01)


def test_a_narrow_source_that_moves():
    def torch(x, t):
        return np.exp(-(((x - 0.2 - t / 2) / 0.002) ** 2)) / (0.002 * np.pi**0.5)

    sol = ef.solve(ef.Transport(ef.interval(20), 0, 0, source=torch), 1)
    assert sol.integral() == pytest.approx(1, rel=0.01)
    assert sol.u[5:13] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("condition", [ef.Influx, ef.Neumann])
def test_a_narrow_influx(condition):
    slot = condition(lambda y: 2.0 * (np.abs(y - 33.3) < 0.5))
    sol = ef.solve(ef.Transport(MESHES["mixed"], (0, 0), 0, {"left": slot}, diffusion=1), 5)
    assert sol.integral() == pytest.approx(10, rel=0.01)


def test_a_radial_source():
    fipy = pytest.importorskip("fipy")
    core = fipy.CylindricalGrid1D(nr=10, dr=1.0)
    sol = ef.solve(ef.Transport(core, 0, 0, source=lambda x: 1.0 * (x < 0.1)), 1)
    assert sol.integral() == pytest.approx(0.1**2 / 2, rel=0.01)


def test_resolved_data_and_aligned_jumps_keep_their_point_values():
    mesh = ef.rectangle((20, 20))
    for initial in (lambda x, y: np.sin(6 * x) * y, lambda x, y: 1.0 * (x < 0.5) + 0 * y):
        assert np.array_equal(
            ef.solve(ef.Transport(mesh, (1, 0), initial), 0).u, initial(*mesh.cell_centers.T)
        )


def test_classical_schemes_keep_point_values():
    problem = ef.Transport(ef.interval(10, periodic=True), 1, lambda x: 1.0 * (x < 0.47))
    assert ef.solve(problem, 0).u[4] == pytest.approx(0.7, abs=1e-4)
    assert ef.solve(problem, 0, scheme="lax-wendroff").u[4] == 1


@pytest.mark.parametrize(("center", "text"), [(0.31337, "zero at every"), (0.3125, "does not settle")])
def test_a_source_too_narrow_to_find_warns(center, text):
    mesh = ef.rectangle((8, 8), cells="triangle")
    x0, y0 = (center, center) if text == "zero at every" else mesh.cell_centers[37]
    with pytest.warns(UserWarning, match=text):
        ef.solve(
            ef.Transport(mesh, (0, 0), 0, source=lambda x, y: 1.0 * (np.hypot(x - x0, y - y0) < 1e-7)), 1
        )


def test_the_error_against_cell_means():
    sol = ef.solve(ef.Transport(ef.interval(10), 0, lambda x: 1.0 * (x < 0.47)), 0)
    assert sol.error(lambda x: 1.0 * (x < 0.47)) == pytest.approx(0.03, abs=1e-4)
    assert sol.error(lambda x: 1.0 * (x < 0.47), integrate=True) < 1e-5
    zero = ef.solve(ef.Transport(MESHES["mixed"], (0, 0), 0), 0)
    assert zero.error(lambda x, y: x * x * y, integrate=True) == pytest.approx(1e10 / 6, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit-godunov"}])
@pytest.mark.parametrize("name", MESHES)
def test_point_sources_add_up(name, options):
    mesh = MESHES[name]
    inside, node = mesh.cell_centers[7], mesh.points[len(mesh.points) // 2]
    source = [ef.PointSource(inside, 2), ef.PointSource(node, lambda t: t), 1 / mesh.cell_volumes.sum()]
    sol = ef.solve(ef.Transport(mesh, (0,) * mesh.dim, 0, source=source, capacity=0.25), 4, **options)
    assert sol.integral() / 4 == pytest.approx(8 + 8 + 4, rel=1e-12)


def test_a_point_source_on_a_node_is_shared_equally():
    sol = ef.solve(ef.Transport(ef.rectangle((4, 4)), (0, 0), 0, source=ef.PointSource((0.5, 0.5), 1)), 1)
    assert sol.u[[5, 6, 9, 10]] == pytest.approx(4) and np.count_nonzero(sol.u) == 4


def test_a_point_sink_that_depends_on_u():
    sol = ef.solve(ef.Transport(ef.interval(4), 0, 1, source=ef.PointSource(0.4, lambda u: -u / 4)), 1)
    assert sol.u == pytest.approx([1, np.exp(-1), 1, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ({"source": ef.PointSource((2, 0.5), 1)}, "outside the mesh"),
        ({"source": ef.PointSource(0.5, 1)}, "2 finite coordinates"),
        ({"source": ef.PointSource((0.5, 0.5), lambda x: x)}, "named 'x'"),
        ({"decay": ef.PointSource((0.5, 0.5), 1)}, "not the decay"),
        ({"source": [1.0] * 15}, "16 cells"),
    ],
)
def test_bad_sources_are_refused(data, text):
    with pytest.raises(ef.InputError, match=text):
        ef.Transport(ef.rectangle((4, 4)), (0, 0), 0, **data)
