"""Values, integrals, errors, reports and pictures of a solution."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from PIL import Image
from sample_meshes import irregular
from scipy.spatial import ConvexHull

import entroflux as ef
from entroflux._results.quadratic import linear_subcells
from entroflux._results.report import Report
from entroflux._results.space import CellSpace, NodeSpace


def ramp(mesh, space=NodeSpace):
    """u = x + t at t = 0, 0.5 and 1, and the vector field of positions."""
    space, times = space(mesh), np.array([0, 0.5, 1])
    frames = {"u": space.points[:, 0] + times[:, None], "position": np.stack([space.points] * 3)}
    return ef.Solution(space, times, frames, steps=2, report=Report("Ramp"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["line", "mixed2d", "mixed3d"])
def test_values_at_points(kind):
    mesh = irregular(kind, 3)
    points = np.vstack([np.random.default_rng(0).random((20, mesh.dim)), np.ones(mesh.dim)])
    assert ramp(mesh).at(points) == pytest.approx(points[:, 0] + 1)
    assert ramp(mesh).at(points[0], t=0.5) == pytest.approx([points[0, 0] + 0.5])
    assert ramp(mesh).at(points, field="position") == pytest.approx(points)
    assert ramp(mesh).at(points[:0]).shape == (0,)
    by_cell = ramp(mesh, CellSpace)
    assert np.array_equal(by_cell.at(by_cell.points), by_cell.u)
    assert by_cell.integral() == pytest.approx(1.5)
    assert by_cell.integral(field="position") == pytest.approx([0.5] * mesh.dim)


def test_norms():
    sol = ramp(ef.rectangle((400, 1), (0, 1), (0, 2)))
    errors = [sol.error(lambda t: t, norm) for norm in ("L1", "L2", "max")]
    assert errors == pytest.approx([1, np.sqrt(2 / 3), 1], rel=1e-5)
    assert sol.error(lambda t, x: x + t, t=0.5) == sol.error(sol.u) == 0
    assert sol.error(ramp(irregular("triangle", 3, [(0, 1), (0, 2)])), "max") < 1e-14


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sol: sol.at([[0.5, 1.5]]), r"\(0.5, 1.5\) lies outside"),
        (lambda sol: sol.at([[0.5, np.nan]]), "finite"),
        (lambda sol: sol.at(np.zeros((2, 5))), r"\(n, 2\)"),
        (lambda sol: sol.at([0, 0], t=0.4), "nearest is at 0.5"),
        (lambda sol: sol["v"], "'u', 'position'"),
        (lambda sol: sol.error(0, "L3"), "norm"),
        (lambda sol: sol.error(0, field="position"), "vector"),
        (lambda sol: sol.write("a.xyz"), r"\.pvd"),
        (lambda sol: sol.plot("a.xyz"), r"\.png"),
        (lambda sol: sol.plot(t="all"), "one time"),
        (lambda sol: sol.plot(slice="z"), "3D"),
        (lambda sol: sol.animate("a.avi"), r"\.gif"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ef.InputError, match=message):
        call(ramp(irregular("quad", 2)))


@pytest.mark.parametrize("space", [CellSpace, NodeSpace])
@pytest.mark.parametrize("kind", ["line", "quad", "tetra"])
def test_keywords_of_the_axes(kind, space):
    sol = ramp(irregular(kind, 2), space)
    ax = sol.plot(xlabel="km", ylabel="depth", xlim=(0.2, 0.6), ylim=(0.1, 3))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("km", "depth")
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((0.2, 0.6, 0.1, 3))
    with pytest.raises(ef.InputError, match="no colour="):
        sol.plot(colour="red")
    plt.close("all")


@pytest.mark.parametrize("dim", [2, 3])
def test_points_on_a_curved_boundary(dim):
    kind = "triangle" if dim == 2 else "tetra"
    rim, k = np.random.default_rng(0).normal(size=(500, dim)), np.arange(300)
    rim /= np.linalg.norm(rim, axis=1, keepdims=True)
    z = (2 * k + 1) / 300 - 1  # a Fibonacci sphere, or a circle of 21 uneven steps
    nodes = np.column_stack([np.cos(2.39996 * k), np.sin(2.39996 * k), z / np.sqrt(1 - z**2)])
    nodes = nodes / np.linalg.norm(nodes, axis=1, keepdims=True) if dim == 3 else nodes[:21, :2]
    cones = np.pad(ConvexHull(nodes).simplices + 1, ((0, 0), (1, 0)))
    ball, cube = ef.Mesh([[0] * dim, *nodes], {kind: cones}), irregular(kind, 3)
    assert ramp(ball).at(rim) == pytest.approx(rim[:, 0] + 1, abs=0.02)
    probed = ef.solve(ef.Heat(ball, 2), 0.1, dt=0.1, probes=rim[:3])
    assert probed.history["u"] == pytest.approx(np.full((2, 3), 2))
    for mesh, point in [(ball, 1.1 * rim[0]), (cube, [1.0001, 0.95, 0][:dim]), (ball, 1e300 * rim[0])]:
        with pytest.raises(ef.InputError, match="outside"):
            ramp(mesh).at(point)


def test_a_missing_time_series_says_what_there_is():
    problem = ef.Heat(ef.interval(5, (0, 1)), 1, boundary={"right": 0})
    with pytest.raises(KeyError, match="history=True"):
        ef.solve(problem, 0.1).history["t"]
    with pytest.raises(KeyError, match="Did you mean 'flux:right'"):
        ef.solve(problem, 0.1, history=True).history["right"]


def test_a_solution_can_cross_to_another_process():
    sol = ef.solve(ef.Heat(ef.interval(5, (0, 1)), lambda x: x, source=lambda t: t), 0.1)
    copy = pickle.loads(pickle.dumps(sol))
    assert np.array_equal(copy.frames, sol.frames)
    assert copy.at([0.3]) == sol.at([0.3])
    assert str(copy.report) == str(sol.report)


def test_a_report_is_text_and_data():
    report = Report(
        "A <run>", ["Mind this."], steps=np.int64(3), flux={"in": np.float64(1 / 3)}, x=np.ones(2)
    )
    assert report.steps == report["steps"] == 3
    assert json.loads(json.dumps(report.as_dict())) == {
        "steps": 3,
        "flux": {"in": 1 / 3},
        "x": [1, 1],
        "warnings": ["Mind this."],
    }
    lines = ["A <run>", "  steps  3", "  flux", "    in   0.333333", "  x      (1, 1)", "Warning: Mind this."]
    assert str(report).splitlines() == lines
    assert "A &lt;run&gt;" in report._repr_html_()
    with pytest.raises(AttributeError, match="steps, flux"):
        _ = report.step


def test_curves_share_axes():
    sol = ramp(irregular("line", 5), CellSpace)
    ax = sol.plot(t=0.5, label="ours", exact=lambda x, t: x + t)
    assert sol.plot(ax=ax, t="all") is ax
    offsets = [np.mean(line.get_ydata() - line.get_xdata()) for line in ax.lines]
    assert offsets == pytest.approx([0.5, 0.5, 0, 0.5, 1])
    assert [text.get_text() for text in ax.get_legend().texts][:3] == ["ours", "exact", "t = 0"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "u")


@pytest.mark.parametrize(
    ("kind", "space", "options"),
    [
        ("mixed2d", CellSpace, {}),
        ("mixed2d", NodeSpace, {}),
        ("tetra", CellSpace, {"slice": "z"}),
        ("hexahedron", NodeSpace, {"slice": ("y", 1)}),
    ],
)
def test_the_colour_at_a_point_is_its_value(kind, space, options):
    sol = ramp(irregular(kind, 4), space)
    ax = sol.plot(cmap="gray", vmin=1, vmax=2, **options)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for x, y in [(0.13, 0.21), (0.62, 0.93), (0.9, 0.4)]:
        column, row = ax.transData.transform((x, y)).astype(int)
        point = {"mixed2d": (x, y), "tetra": (x, y, 0.5), "hexahedron": (x, 1, y)}[kind]
        assert 1 + pixels[row, column, 0] / 255 == pytest.approx(sol.at(point)[0], abs=0.015)
    assert (ax.get_aspect(), ax.get_xlabel(), ax.child_axes[0].get_ylabel()) == (1, "x", "u")


def test_a_users_scale_is_kept():
    ax = ramp(irregular("quad", 2)).plot(norm=LogNorm(0.1))
    assert ax.child_axes[0].get_yscale() == "log"
    assert ax.child_axes[0].get_ylim() == pytest.approx((0.1, 2))


def test_a_periodic_body_shows_its_surface_and_leaves_no_window(tmp_path):
    mesh = ef.box((2, 2, 2), (0, 1), (0, 1), (0, 1), periodic=True)
    ramp(mesh, CellSpace).plot(tmp_path / "new" / "a.png", field="position", edges=True, colorbar=False)
    pixels = np.asarray(Image.open(tmp_path / "new" / "a.png").convert("RGB"))
    assert (np.ptp(pixels, axis=2) > 30).mean() > 0.2
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["line", "triangle"])
def test_a_film_has_every_frame(tmp_path, kind):
    with Image.open(ramp(irregular(kind, 3)).animate(tmp_path / "a.gif", title="")) as film:
        assert film.n_frames == 3  # equal frames would have been merged


def test_a_notebook_shows_the_picture_and_the_report():
    page = ramp(irregular("quad", 2))._repr_html_()
    assert "data:image/png;base64,iVBOR" in page
    assert "Ramp" in page


@pytest.mark.parametrize("kind", ["line", "triangle", "quad", "tetra", "hexahedron"])
def test_the_parts_of_quadratic_cells_tile_the_mesh(kind):
    mesh = irregular(kind, 2)
    points, blocks = ef.solve(ef.Poisson(mesh, 1, 0, degree=2)).internal.space.geometry()
    parts = ef.Mesh(points, linear_subcells(blocks))
    assert parts.cell_volumes.reshape(-1, 2**mesh.dim).sum(axis=1) == pytest.approx(mesh.cell_volumes)
    assert len(parts.exterior_faces) == 2 ** (mesh.dim - 1) * len(mesh.exterior_faces)
