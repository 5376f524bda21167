"""Data narrower than a cell, wells, and functions that hold arrays or variables."""

import numpy as np
import pytest
from numpy import exp, pi
from sample_meshes import irregular

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error")

FIELD = ((1000, 1800), (0, 800))


def spot(x, y):
    return exp(-((x - 1333) ** 2 + (y - 421) ** 2) / 50) / (50 * pi)


def disc(x, y):
    return (np.hypot(x - 1333, y - 421) < 6) / (36 * pi)


@pytest.mark.parametrize("options", [{"degree": 1}, {"degree": 2}, {"degree": 1, "lumped": True}])
@pytest.mark.parametrize(("kind", "source"), [("triangle", disc), ("quad", spot), ("mixed2d", spot)])
def test_a_narrow_source_acts_as_a_well(kind, source, options):
    mesh = irregular(kind, 8, FIELD)
    narrow, well = (
        ef.solve(ef.Poisson(mesh, f, 0, degree=options["degree"]), lumped=options.get("lumped"))
        for f in (source, ef.PointSource((1333, 421), 1))
    )
    assert narrow.report.source == pytest.approx(1, rel=0.01)
    assert narrow.u == pytest.approx(well.u, abs=0.03 * well.u.max())


@pytest.mark.parametrize("source", [spot, ef.PointSource((1333, 421), 1)])
def test_refinement_keeps_the_amount(source):
    sol = ef.solve(ef.Poisson(irregular("triangle", 6, FIELD), source, 0, degree=2), adapt=0.2)
    assert sol.report.refinements["count"] > 0 and sol.report.source == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("condition", [ef.Influx, ef.Neumann, lambda g: ef.Robin(1e-9, g)])
def test_a_narrow_influx_enters(condition, degree):
    boundary = {"left": condition(lambda y: (abs(y - 421) < 5) / 10), "right": 0}
    sol = ef.solve(
        ef.Poisson(irregular("triangle", 8, FIELD), 0, boundary, degree=degree), lumped=degree == 1
    )
    assert sol.report.boundary_flux["right"] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("mesh", "initial"),
    [(irregular("mixed2d", 8, FIELD), disc), (ef.rectangle((8, 8), (933, 1733), (21, 821)), spot)],
)
def test_narrow_initial_values_keep_their_amount(mesh, initial, degree):
    sol = ef.solve(ef.Heat(mesh, initial, degree=degree), 0)
    assert sol.integral() == pytest.approx(1, rel=0.01) and sol.u.min() > -1e-15
    assert ef.solve(ef.Wave(mesh, 0, initial, degree=degree), 2).integral() == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("start", "end"), [(0.4, 0.5), (0.5, 0.51), (0.3, 0.5), (0, 0.01)])
def test_a_narrow_layer_that_ends_on_a_node_keeps_its_amount(start, end, degree):
    for layer in (lambda x: (x >= start) & (x <= end), lambda x: (x > start + 1e-15) & (x < end - 1e-15)):
        sol = ef.solve(ef.Heat(ef.rectangle((10, 2), cells="triangle"), layer, degree=degree), 0)
        assert sol.integral() == pytest.approx(end - start, rel=0.01)


def test_a_narrow_source_beside_a_narrow_reaction_keeps_their_ratio():
    def mask(x):
        return 1e6 * (abs(x - 0.53) < 0.02)

    assert ef.solve(ef.Poisson(ef.interval(10), lambda x: 7 * mask(x), reaction=mask)).u == pytest.approx(7)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_well_acts_at_its_exact_point(degree):
    sol = ef.solve(ef.Poisson(ef.interval(5), [ef.PointSource(0.37, 2), 1], 0, degree=degree))
    x = sol.points[:6, 0]
    assert sol.u[:6] == pytest.approx(2 * np.minimum(x * 0.63, 0.37 * (1 - x)) + x * (1 - x) / 2, abs=1e-13)


def test_a_rate_that_depends_on_u_is_refused():
    with pytest.raises(ef.InputError, match="rate of a point source"):
        ef.Poisson(ef.interval(5), ef.PointSource(0.3, lambda u: -u), 0)


@pytest.mark.parametrize("kind", ["mixed2d", "quad"])
def test_face_fluxes_balance_wells_and_narrow_sources(kind):
    mesh = irregular(kind, 8, FIELD)
    wells = [ef.PointSource((1111, 222), 3), ef.PointSource((1800, 800), -1)]
    flow = ef.solve(ef.Poisson(mesh, [*wells, disc], {"left": 0})).face_flux().values
    owner, neighbour = mesh.face_cells.T
    net = np.bincount(owner, flow, mesh.n_cells) - np.bincount(neighbour + 1, flow, mesh.n_cells + 1)[1:]
    put_in = ef.solve(ef.Transport(mesh, (0, 0), 0, source=[*wells, disc]), 1).u * mesh.cell_volumes
    assert net == pytest.approx(put_in, abs=1e-10)


@pytest.mark.parametrize("place", ["cell_centers", "points"])
@pytest.mark.parametrize("degree", [1, 2])
def test_functions_may_hold_arrays(place, degree):
    mesh, rng = irregular("mixed2d", 4), np.random.default_rng(0)
    a = rng.uniform(1, 2, len(getattr(mesh, place)))
    g = rng.uniform(1, 2, len(mesh.boundaries["top"]))

    def solutions(given):
        boundary = {"left": given(a), "top": ef.Robin(given(g), given(g)), "bottom": ef.Influx(given(g))}
        heat = ef.Heat(mesh, *[given(a)] * 3, boundary, given(a), given(a), (given(a), 0), degree)
        wave = ef.Wave(mesh, *[given(a)] * 4, boundary, degree)
        return np.array([ef.solve(heat, 0.2, dt=0.1).u, ef.solve(wave, 0.02, dt=0.005).u])

    assert solutions(lambda v: lambda x: v + 0 * x) == pytest.approx(solutions(lambda v: v), rel=1e-9)


def test_a_second_solve_equals_a_fresh_problem():
    def datum(x):
        return c + 0 * x

    def problems():
        mesh, boundary = irregular("triangle", 3), {"left": datum, "top": ef.Robin(datum, datum)}
        heat = ef.Heat(
            mesh, datum, datum, ef.PointSource((0.3, 0.4), lambda t: c), boundary, datum, datum, (datum, 0)
        )
        return heat, ef.Wave(mesh, datum, datum, datum, datum, boundary)

    c = 1.0
    old = problems()
    before = [ef.solve(problem, 0.1, dt=0.02).u for problem in old]
    c = 0.5
    for problem, fresh, u in zip(old, problems(), before, strict=True):
        again = ef.solve(problem, 0.1, dt=0.02).u
        assert np.array_equal(again, ef.solve(fresh, 0.1, dt=0.02).u) and not np.allclose(again, u)
