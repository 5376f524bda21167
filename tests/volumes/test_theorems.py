"""What is proved of monotone schemes holds to round-off, on random fluxes, data and meshes."""

import functools

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from laws import along, burgers
from sample_meshes import irregular

import entroflux as ef

SIZES = {
    "line": 30,
    "triangle": 6,
    "quad": 6,
    "mixed2d": 6,
    "tetra": 3,
    "hexahedron": 3,
    "wedge": 3,
    "pyramid": 3,
    "mixed3d": 3,
}


@functools.cache
def mesh_of(kind, periodic):
    if kind == "grid":
        return ef.box((7, 1, 5), (0, 1), (0, 2), (0, 0.5), periodic=periodic)
    return irregular(kind, SIZES[kind], periodic=periodic)


@st.composite
def problems(draw):
    """A maker of laws from initial values, and a random generator."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    mesh = mesh_of(draw(st.sampled_from([*SIZES, "grid"])), draw(st.booleans()))
    a, b, c = rng.uniform(-2, 2, (3, mesh.dim))
    flux = draw(
        st.sampled_from(
            [
                along(burgers, *a),
                along(lambda u: np.sin(5 * u + b[0]) + c[0] * np.abs(u - 0.2), *a),
                lambda u: tuple(
                    a[d] * np.sin(3 * u + d) + b[d] * np.abs(u - c[d] / 3) for d in range(mesh.dim)
                ),
            ]
        )
    )
    boundary = {name: rng.uniform(-1, 1) for name in mesh.boundaries}
    return (lambda u: ef.ConservationLaw(mesh, flux, u, boundary)), mesh, rng


def rough(rng, mesh):
    return np.clip(rng.normal(size=mesh.n_cells), -1, 1)


@settings(max_examples=60)
@given(problems(), st.sampled_from([1, 2]), st.sampled_from([None, 0.5, 1.0]), st.sampled_from([None, True]))
def test_bounds_and_conservation(problem, order, cfl, local_steps):
    law, mesh, rng = problem
    u = rough(rng, mesh)
    sol = ef.solve(law(u), 0.1, order=order, cfl=cfl, local_steps=local_steps)
    assert -1 - 1e-13 <= sol.report.range[0] <= sol.u.min() <= sol.u.max() <= sol.report.range[1] <= 1 + 1e-13
    assert (sol.u - u) @ mesh.cell_volumes == pytest.approx(
        -sum(sol.report.boundary_flux.values()), abs=1e-13
    )


@settings(max_examples=60)
@given(problems(), st.sampled_from(["godunov", "engquist-osher", "rusanov", "lax-friedrichs"]))
def test_order_contraction_and_entropy(problem, scheme):
    law, mesh, rng = problem
    u, v = rough(rng, mesh), rough(rng, mesh)
    u[:2] = v[:2] = -1, 1  # the same range of states, and so the same viscosity
    dt = ef.solve(law(u), 1e-9, scheme=scheme, method="volumes").report
    dt = dt.dt / dt.courant
    low, one, other = (
        ef.solve(law(w), dt, dt=dt, scheme=scheme, method="volumes", entropy=True)
        for w in (np.minimum(u, v), u, v)
    )
    assert one.report.courant == pytest.approx(1)
    assert one["entropy_residual"].max() < 1e-13
    if scheme == "godunov" or not len(mesh.exterior_faces):
        assert (low.u <= np.minimum(one.u, other.u) + 1e-13).all()
        assert np.abs(one.u - other.u) @ mesh.cell_volumes <= np.abs(u - v) @ mesh.cell_volumes + 1e-13


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 0.9, 1.0]))
def test_second_order_on_a_line_of_cells_adds_no_variation(seed, cfl):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-2, 2, 2)
    mesh = ef.interval(40, (0, 1), periodic=True)
    law = ef.ConservationLaw(mesh, lambda u: np.sin(5 * u + a) + b * np.abs(u - 0.2), rough(rng, mesh))
    frames = np.array(ef.solve(law, 0.05, cfl=cfl, save_every=0.005).frames)
    assert (np.diff(np.abs(frames - np.roll(frames, 1, axis=1)).sum(axis=1)) < 1e-13).all()


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
@pytest.mark.parametrize("options", [{"order": 1}, {}, {"local_steps": True}])
@pytest.mark.parametrize(
    "make", [lambda: irregular("triangle", 80), lambda: ef.rectangle((130, 90), (0, 1), (0, 1))]
)
def test_the_same_bits_on_any_number_of_threads(make, options):
    law = ef.ConservationLaw(make(), ef.fluxes.kpp(), lambda x, y: 5 * np.sin(9 * x * y), 1)
    results = []
    for count in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(count)
        results.append(ef.solve(law, 0.05, **options))
    assert (results[0].u == results[1].u).all()
    assert results[0].report.mass == results[1].report.mass


def test_the_order_of_the_cells_does_not_matter():
    mesh = irregular("triangle", 30)
    shuffle = np.random.default_rng(0).permutation(mesh.n_cells)
    shuffled = ef.Mesh(mesh.points, {"triangle": mesh.internal.cell_nodes[shuffle]})
    u, v = (
        ef.solve(ef.ConservationLaw(m, along(burgers, 1, 2), lambda x, y: np.sin(5 * x + y), 0), 0.2).u
        for m in (mesh, shuffled)
    )
    assert v == pytest.approx(u[shuffle], abs=1e-12)


@settings(max_examples=30)
@given(st.sampled_from([*SIZES]), st.integers(0, 10**6), st.sampled_from([1, 2]))
def test_states_at_which_everything_rests_bound_the_solution(kind, seed, order):
    """The flux and the source vanish at 0 and 1, under walls, compression and patchy stiffness."""
    rng, mesh = np.random.default_rng(seed), mesh_of(kind, False)
    velocity, (a, b) = rng.normal(size=mesh.points.shape), rng.uniform(0, 30, 2)

    def source(u, x):
        return a * (x < 0.3) * (1 - u) - b * (x > 0.7) * u**2

    u = np.maximum(rough(rng, mesh), 0)
    law = ef.ConservationLaw(mesh, lambda u: u * (1 - u), u, ef.Wall(), source, velocity=velocity)
    report = ef.solve(law, 0.2, order=order).report
    assert -1e-12 <= report.range[0] <= report.range[1] <= 1 + 1e-12
    assert abs(report.mass["defect"]) < 1e-13
