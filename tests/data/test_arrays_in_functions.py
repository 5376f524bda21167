"""A function that holds an array by cell, node or face gets its arguments in the user's order."""

import numpy as np
import pytest
from sample_meshes import irregular, shuffled

import entroflux as ef

MESH, _ = shuffled(irregular("triangle", 7, ((0, 700), (0, 350))))
RNG = np.random.default_rng(0)
K = RNG.uniform(0.5, 1.5, MESH.n_cells)
PROFILE = RNG.uniform(0.5, 1.5, len(MESH.boundaries["left"]))
NODAL = RNG.uniform(0.5, 1.5, len(MESH.points))
WAYS = [{}, {"order": 1}, {"scheme": "implicit-godunov"}]


def transport(**data):
    return ef.Transport(**{"mesh": MESH, "velocity": (2, 0), "initial": K, "boundary": {"left": 1}, **data})


def only_third(t, x):
    values = np.zeros_like(x)
    values[3] = 0.01 * (t > 0)
    return values


PAIRS = {
    "source of t": ({"source": lambda t: K / 100 + 0 * t}, {"source": K / 100}),
    "source of x": ({"source": lambda x: K * x / 1e4}, {"source": K * MESH.cell_centers[:, 0] / 1e4}),
    "source by node": ({"source": lambda t: NODAL / 100}, {"source": NODAL / 100}),
    "indexing": ({"source": only_third}, {"source": 0.01 * (np.arange(MESH.n_cells) == 3)}),
    "decay": ({"decay": lambda t: K / 100}, {"decay": K / 100}),
    "capacity": ({"capacity": lambda x: K + 0 * x}, {"capacity": K}),
    "diffusion": ({"diffusion": lambda t: 30 * K}, {"diffusion": 30 * K}),
    "diffusion of u": ({"diffusion": lambda u: 30 * K + 0 * u}, {"diffusion": 30 * K}),
    "velocity": ({"velocity": lambda t: (K, 0 * K)}, {"velocity": (K, 0 * K)}),
    "value": ({"boundary": {"left": lambda t: PROFILE}}, {"boundary": {"left": PROFILE}}),
    "influx": (
        {"boundary": {"left": ef.Influx(lambda y: PROFILE + 0 * y)}},
        {"boundary": {"left": ef.Influx(PROFILE)}},
    ),
}


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("name", PAIRS)
def test_a_function_equals_the_array_that_it_holds(name, options):
    held, plain = (ef.solve(transport(**data), 40, dt=2, **options) for data in PAIRS[name])
    assert held.u == pytest.approx(plain.u, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, np.exp(-K)), ({"scheme": "implicit-godunov", "dt": 0.1}, (1 + K / 10) ** -10)],
)
def test_each_cell_decays_at_its_own_rate(options, factor):
    sol = ef.solve(transport(velocity=(0, 0), initial=1, source=lambda u: -K * u), 1, **options)
    assert sol.u == pytest.approx(factor, rel=1e-4)


def test_an_array_that_shows_only_later():
    sol = ef.solve(transport(velocity=(0, 0), source=lambda u, t: K + 0 * u if 7 < t < 7.1 else 0 * u), 10)
    assert sol.u == pytest.approx(1.1 * K)


def test_local_steps():
    x = np.geomspace(1, 100, 61)
    mesh, _ = shuffled(ef.Mesh(x[:, None], {"line": np.column_stack([np.arange(60), np.arange(1, 61)])}))
    rate = RNG.uniform(0, 0.1, 60)
    held, plain = (
        ef.solve(ef.Transport(mesh, 1, 0, {"left": 1}, source=source), 90, local_steps=True)
        for source in (lambda t: rate, rate)
    )
    assert held.report.path == "local steps"
    assert held.u == pytest.approx(plain.u)


def test_a_pumping_well_keeps_the_concentration():
    field = ef.rectangle((21, 21), (0, 210), (0, 210))
    pumping = -1e-5 * (np.arange(field.n_cells) == 220)
    flow = ef.solve(ef.Poisson(field, source=pumping, conductivity=1e-3, boundary=0)).face_flux()
    sol = ef.solve(ef.Transport(field, flow, 1, 1, capacity=0.25, source=lambda u: pumping * u), 30 * 86400)
    assert sol.u == pytest.approx(1) and not sol.report.warnings


@pytest.mark.parametrize("place", ["cell", "face"])
def test_a_flux_with_a_speed_limit_by_cell_or_face(place):
    road, _ = shuffled(ef.interval(400, (-1, 1)))
    limit = np.where((road.cell_centers if place == "cell" else road.face_centers)[:, 0] < 0, 1.0, 0.5)
    sol = ef.solve(ef.ConservationLaw(road, lambda r: limit * r * (1 - r), 0.4), 1)
    assert sol.at([-0.1]) == pytest.approx((1 + 0.5**0.5) / 2, abs=1e-3)  # the queue carries 1/8


def test_a_source_that_couples_all_cells():
    sol = ef.solve(transport(velocity=(0, 0), source=lambda u: u.mean() - u), 1)
    assert sol.u == pytest.approx(K.mean() + (K - K.mean()) / np.e, rel=1e-3)


def test_an_array_of_no_length_of_the_mesh_is_refused():
    with pytest.raises(ef.InputError, match="source"):
        transport(source=lambda u: np.ones(5) * u)


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit-godunov"}])
def test_a_second_solve_sees_a_changed_variable(options):
    def make():
        return transport(
            velocity=lambda x: (c + 0 * x, 0 * x),
            diffusion=lambda x: c + 0 * x,
            boundary={"left": lambda y: c + 0 * y},
            source=lambda t: 0.01 * (t < 9 * c),
        )

    c = 1.0
    problem = make()
    ef.solve(problem, 40, **options)
    c = 3.0
    assert np.array_equal(ef.solve(problem, 40, **options).u, ef.solve(make(), 40, **options).u)
