"""Runs at the edge of what a method can do are right, warn, or are refused at once."""

import numpy as np
import pytest
from laws import burgers, steps
from scipy.optimize import brentq
from scipy.spatial import Delaunay

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLOPE = ef.interval(100, (0, 100))


def rain(u, t):
    return 2e-5 * (t < 1500) - 1e-5 * (u > 0)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("source", [rain, lambda t: 2e-5 * (t < 1500) - 1e-5])
def test_runoff_dries_up(source, order):
    law = ef.ConservationLaw(SLOPE, lambda h: 2 * h ** (5 / 3), 0, {"left": 0}, source=source)
    sol = ef.solve(law, 4000, order=order, save_every=[1400])
    assert sol.report.range[0] == 0 and sol.u.max() == 0
    assert sol.at([99.5], t=1400) == pytest.approx((1e-5 * 99.5 / 2) ** 0.6, rel=0.02)
    assert abs(sol.report.mass["defect"]) < 1e-13


@pytest.mark.parametrize(
    ("source", "initial", "halfway", "final"),
    [
        (lambda u: -np.sqrt(u), 1, 0.25, 0),
        (lambda u: -np.sqrt(u - 280), 281, 280.25, 280),
        (lambda u: -0.4 * (u > 0.1), 1, 0.6, 0.1),
        (lambda u: np.sqrt(1 - u), 0, 0.75, 1),
    ],
)
def test_a_source_stops_at_the_end_of_its_domain(source, initial, halfway, final):
    sol = ef.solve(ef.Transport(ef.interval(20, periodic=True), 1, initial, source=source), 3, save_every=[1])
    assert sol.frames[1] == pytest.approx(halfway, abs=2e-3)
    assert sol.u == pytest.approx(final, abs=1e-12) and sol.steps < 3000


def test_a_moving_threshold_is_followed():
    sol = ef.solve(ef.Transport(ef.interval(4), 0, 0.3, source=lambda u, t: -1.0 * (u > -t / 10)), 2)
    assert sol.u == pytest.approx(-0.2, abs=0.02)


@pytest.mark.parametrize("options", [{}, {"scheme": "godunov"}, {"scheme": "implicit-godunov"}])
def test_round_off_at_the_edge_of_a_flux(options):
    def corey(s):
        e = (s - 0.2) / 0.6  # 1 + 2e-16 at s = 0.8
        return e**2.5 / (e**2.5 + 0.3 * (1 - e) ** 1.7)

    sol = ef.solve(ef.ConservationLaw(ef.interval(50), corey, 0.2, {"left": 0.8}), 0.1, **options)
    assert sol.integral() == pytest.approx(0.3, abs=1e-6)
    film = ef.ConservationLaw(SLOPE, lambda h: h ** (5 / 3), steps([50], [0.1, -1e-13]), {"left": 0.1})
    assert ef.solve(film, 10, **options).integral() == pytest.approx(5 + 10 * 0.1 ** (5 / 3))


@pytest.mark.parametrize(("shift", "far"), [(0, 1e4), (0, 1e6), (5e5, 1e6)])
@pytest.mark.parametrize("tabulated", [False, True])
def test_an_extremum_beside_a_huge_state(shift, far, tabulated):
    def flux(u):
        v = np.maximum((np.asarray(u) if tabulated else u) - shift, 0)
        return v * np.exp(-v)

    def fan(top):
        initial = steps([-0.9, 0, 2.5], [0.0 if shift else 3, 3 + shift, 0.1 + shift, top])
        return ef.solve(ef.ConservationLaw(ef.interval(400, (-1, 3)), flux, initial), 1).at(places)

    places = [-0.025, 0.025, 0.205]
    exact = [brentq(lambda u, x=x: (1 - u) * np.exp(-u) - x, 0, 2) for x in places]
    assert fan(far) - shift == pytest.approx(exact, abs=0.04)


def flattened(n, factor):
    """Return jittered equilateral triangles, flattened so that they are obtuse."""
    rows = int(n / 0.866 / 2)
    points = np.array(
        [
            (np.clip((i + 0.5 * (j % 2)) / n, 0, 1), 0.5 * j / rows)
            for j in range(rows + 1)
            for i in range(-(j % 2), n + 1)
        ]
    )
    inner = ((points > 1e-9) & (points < [1 - 1e-9, 0.5 - 1e-9])).all(axis=1)
    points[inner] += np.random.default_rng(0).uniform(-0.15, 0.15, (inner.sum(), 2)) / n
    mesh = ef.Mesh(points / [1, factor], {"triangle": Delaunay(points).simplices})
    return mesh.with_boundary("left", lambda x: x < 1e-9).with_boundary("right", lambda x: x > 1 - 1e-9)


def arch(x):
    return np.sin(np.pi * x)


DIFFUSION = {
    "Dirichlet": ({"left": 0, "right": 0}, lambda x: np.pi**2 * arch(x), 1, arch),
    "Neumann and Robin": (
        {"left": ef.Neumann(-2 * np.pi), "right": ef.Robin(3, -2 * np.pi)},
        lambda x: 2 * np.pi**2 * arch(x),
        2,
        arch,
    ),
    "k(x)": ({"left": 0, "right": 1}, 0, lambda x: 1 + x, lambda x: np.log2(1 + x)),
    "k(u)": ({"left": 0, "right": ef.Neumann(1.5)}, 0, lambda u: 1 + u, lambda x: np.sqrt(1 + 3 * x) - 1),
}


@pytest.mark.parametrize("factor", [6, 30])
@pytest.mark.parametrize("name", DIFFUSION)
def test_steady_diffusion_on_flattened_triangles(name, factor):
    *data, exact = DIFFUSION[name]
    coarse, fine = (
        ef.solve(ef.Transport(flattened(n, factor), (0, 0), 0, *data), steady=True).error(exact, "max")
        for n in (10, 30)
    )
    assert fine < min(coarse / 3, 2.5e-3)


def test_diffusion_in_time_on_flattened_triangles():
    sol = ef.solve(ef.Transport(flattened(20, 30), (0, 0), arch, {"left": 0, "right": 0}, 0, 1), 0.05)
    assert sol.error(lambda x, t: arch(x) * np.exp(-(np.pi**2) * t), "max") < 1e-3


def test_diffusion_on_flattened_irregular_quadrilaterals_warns():
    from sample_meshes import irregular

    mesh = irregular("quad", 8, ((0, 1), (0, 1 / 30)))
    with pytest.warns(UserWarning, match="into triangles"):
        ef.solve(ef.Transport(mesh, (0, 0), 0, {"left": 0, "right": 1}, 0, 1), steady=True)


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit-godunov"}])
def test_an_influx_above_the_capacity_of_a_road(options):
    def solve(demand):
        cars = ef.Influx(lambda t: np.where((t > 10) & (t < 40), demand, 0.3))
        road = ef.ConservationLaw(
            ef.interval(50, (0, 500)), ef.fluxes.traffic(50 / 3.6, 0.15), 0, {"left": cars}
        )
        return ef.solve(road, 60, **options)

    assert not solve(0.51).report.warnings  # the capacity is 0.521
    with pytest.warns(UserWarning, match="above the capacity"):
        solve(0.6)


@pytest.mark.parametrize("source", [lambda u: -1e3 * u * (u - 1) * (u - 0.5), lambda u: 100 * u * (1 - u)])
def test_an_unresolved_reaction_front(source):
    with pytest.warns(UserWarning, match="reaction front"):
        ef.solve(ef.Transport(ef.interval(100), 1, steps([0.3], [1, 0]), {"left": 1}, source=source), 0.3)


@pytest.mark.parametrize(
    "data",
    [
        {"source": lambda u: u * (1 - u)},
        {"source": lambda u: -100 * u**2},
        {"source": lambda u: 5 * u},
        {"source": lambda u: 100 * u * (1 - u), "diffusion": 0.1},
    ],
)
def test_harmless_reactions_do_not_warn(data):
    sol = ef.solve(ef.Transport(ef.interval(100), 1, steps([0.3], [1, 0]), {"left": 1}, **data), 0.05)
    assert not sol.report.warnings


def test_solute_that_piles_up_in_a_well():
    field = ef.rectangle((11, 11), (0, 110), (0, 110))
    pumping = 1e-5 * (np.arange(field.n_cells) == 60)
    flow = ef.solve(ef.Poisson(field, source=-pumping, conductivity=1e-3, boundary=0)).face_flux()
    with pytest.warns(UserWarning, match="conservative=False"):
        ef.solve(ef.Transport(field, flow, 1, 1, capacity=0.25), 86400)
    for cure in ({"conservative": False}, {"decay": pumping}):
        assert ef.solve(ef.Transport(field, flow, 1, 1, capacity=0.25, **cure), 86400).u == pytest.approx(1)


def test_a_balance_that_does_not_close(monkeypatch):
    monkeypatch.setattr("entroflux._results.balance.Balance.add", lambda *_: None)
    with pytest.warns(UserWarning, match="does not close"):
        ef.solve(ef.Transport(ef.interval(10), 1, 0, {"left": 1}), 0.5)


@pytest.mark.parametrize(
    ("t_end", "options", "text"),
    [
        (1, {"dt": 1e-15}, r"1e\+15 steps"),
        (1, {"dt": 1e-15, "scheme": "implicit-godunov"}, r"1e\+15 steps"),
        (1e30, {}, r"t_end = 1e\+30"),
        (1e30, {"scheme": "implicit-godunov"}, r"t_end = 1e\+30"),
    ],
)
def test_endless_runs_are_refused(t_end, options, text):
    with pytest.raises(ef.InputError, match=text):
        ef.solve(ef.ConservationLaw(SLOPE, burgers, 0, {"left": 1}), t_end, **options)


def test_more_frames_than_memory_are_refused():
    law = ef.ConservationLaw(ef.interval(1_000_000), burgers, 0, {"left": 1})
    with pytest.raises(ef.InputError, match=r"8e\+03 GB"):
        ef.solve(law, 1, save_every=1.0001e-6)
