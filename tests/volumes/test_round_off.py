"""No method may switch on round-off: data that differ by 1e-13 take the same path to the same result."""

import numpy as np
import pytest
from laws import along, buckley_leverett, burgers, steps, traffic
from scipy.interpolate import CubicSpline

import entroflux as ef
from entroflux._flux.scalar.curve import Curve


class Noise:
    """A seeded source of perturbations of at most `size`. Its negative gives the opposite ones."""

    def __init__(self, size):
        self.size, self._rng = size, np.random.default_rng(0)

    def __call__(self, value):
        shape = np.shape(value)
        moved = value + self.size * self._rng.uniform(0.5, 1, shape) * self._rng.choice([-1, 1], shape)
        return moved if shape else float(moved)


def line(noise, widths=(1.0,) * 60):
    """Return a mesh of (0, 1) with perturbed nodes, which is not known to be a grid."""
    x = np.append(0, np.cumsum(widths)) / np.sum(widths)
    cells = np.column_stack([np.arange(len(widths)), np.arange(1, len(x))])
    return ef.Mesh(noise(x)[:, None], {"line": cells}, boundaries={"left": [[0]], "right": [[len(widths)]]})


def triangles(noise, n=12):
    """Return triangles on the unit square, with perturbed nodes."""
    x = np.linspace(0, 1, n + 1)
    points = np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2)
    corners = np.arange(len(points)).reshape(n + 1, n + 1)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([corners + np.array([0, 1, n + 2]), corners + np.array([0, n + 2, n + 1])])
    return ef.Mesh(noise(points), {"triangle": cells})


def pulse(noise, mesh, lo=0.0, hi=1.0):
    """Return cell values that are `hi` in the middle of the mesh and `lo` elsewhere."""
    return noise(np.where(np.abs(mesh.cell_centers - 0.42).max(axis=1) < 0.21, hi, lo))


def assert_insensitive(make, size=1e-13, t_end=0.23, **options):
    """Solve the problem `make(noise)` without noise and with noise of both signs, and compare."""
    plain, *others = (ef.solve(make(Noise(s)), t_end, **options) for s in (0.0, size, -size))
    for other in others:
        assert other.report.path == plain.report.path
        assert np.abs(other.u - plain.u).max() < max(1e-8, 1e3 * size)


def table(noise, values):
    """Return the flux through perturbed `values` at evenly spaced states, from -1 to 2."""
    return ef.fluxes.table(np.linspace(-1, 2, len(values)), noise(np.array(values, float)))


def nearly_linear(noise):
    ripple = noise(0.0)
    return lambda u: u + ripple * np.sin(9 * u)


WAVY_SLOPES = np.tile([1, 1, 1, 2, 2, 2], 17)
BUCKLEY_LEVERETT_INFLECTION = 0.3869631431054
# Each is a maker of a flux, and the top of a range of states that starts at 0.
BORDERLINE = {
    "a cubic from its inflection": (lambda noise: lambda u: u**3, 1.0),
    "a sine between inflections": (lambda noise: np.sin, np.pi),
    "Buckley-Leverett up to its inflection": (lambda noise: buckley_leverett, BUCKLEY_LEVERETT_INFLECTION),
    "a nearly linear flux": (nearly_linear, 1.0),
    "a convex table with collinear rows": (lambda noise: table(noise, [-4, -3, -2, -1, 0, 1, 3, 5]), 1.0),
    "a wavy table with collinear rows": (lambda noise: table(noise, np.cumsum(WAVY_SLOPES) / 60), 1.0),
}


@pytest.mark.parametrize("size", [1e-13, 1e-8])
@pytest.mark.parametrize("path", ["grid", "unstructured"])
@pytest.mark.parametrize("name", BORDERLINE)
def test_a_flux_on_the_border_of_convexity(name, path, size):
    make_flux, top = BORDERLINE[name]

    def make(noise):
        mesh = ef.interval(60) if path == "grid" else line(Noise(0.0))
        initial = steps([0.2, 0.6], [-noise.size, top + noise.size, -noise.size])
        return ef.ConservationLaw(mesh, make_flux(noise), initial)

    assert_insensitive(make, size)


@pytest.mark.parametrize("path", ["grid", "unstructured"])
def test_a_range_that_ends_on_kinks(path):
    def make(noise):
        mesh = ef.interval(60) if path == "grid" else line(Noise(0.0))
        flux = ef.fluxes.table([-1, 0, 0.5, 1, 2], [-3, 0, 0.25, 1, 5])
        return ef.ConservationLaw(mesh, flux, steps([0.2, 0.6], [-noise.size, 1 + noise.size, -noise.size]))

    assert_insensitive(make)


@pytest.mark.parametrize("size", [1e-13, 1e-8])
@pytest.mark.parametrize("drift", [0.0, 1.0])
def test_a_nearly_linear_component(drift, size):
    def make(noise):
        mesh, ripple = triangles(Noise(0.0)), noise(0.0)
        across = (lambda u: u + ripple * np.cos(3 * u)) if drift else (lambda u: ripple * np.cos(3 * u))
        return ef.ConservationLaw(mesh, lambda u: (burgers(u), across(u)), pulse(Noise(0.0), mesh))

    assert_insensitive(make, size)


def test_a_flux_with_flat_stretches_on_a_grid():
    def make(noise):
        flux = table(noise, np.repeat([0, 0.1, 0, 0.1, 0.2], 6))
        return ef.ConservationLaw(ef.interval(60), flux, steps([0.2, 0.6], [0, 1, 0]))

    assert_insensitive(make)


def test_a_layered_velocity_by_cell():
    def make(noise):
        mesh = ef.rectangle((12, 12), periodic=True)
        x, y = mesh.cell_centers.T
        velocity = noise(np.where(y < 0.5, 1.0, 0.2)), noise(0 * x)
        return ef.Transport(mesh, velocity, pulse(Noise(0.0), mesh))

    assert_insensitive(make)


def test_two_materials_by_cell():
    def make(noise):
        mesh = triangles(Noise(0.0))
        k = noise(np.where(mesh.cell_centers[:, 0] < 0.5, 0.1, 0.01))
        return ef.ConservationLaw(mesh, along(burgers, 1, 0.5), pulse(Noise(0.0), mesh), diffusion=k)

    assert_insensitive(make)


def test_the_cap_fades_in_with_the_nonconvexity():
    fluxes = [Curve(lambda u: u**3, -depth, 1).flux for depth in np.linspace(0, 0.06, 121)]
    strength = np.array([0 if flux.analysis.convex else 1 / flux.cap_factor for flux in fluxes])
    assert (strength[0], strength[-1]) == (0, 1)
    assert np.abs(np.diff(strength)).max() < 0.1


@pytest.mark.parametrize(
    ("flux", "left", "right"), [(lambda u: u**3, 1, -0.03), (lambda u: u + u**3 / 20, 1, -1)]
)
def test_a_weakly_nonconvex_flux_keeps_the_entropy_solution(flux, left, right):
    exact = ef.exact.riemann(flux, left, right, 0.1)
    coarse, fine = (
        ef.solve(ef.ConservationLaw(ef.interval(n), flux, exact), 0.2).error(exact) for n in (200, 3200)
    )
    assert fine < coarse / 4


def on_a_grid(noise):
    mesh = ef.rectangle((14, 12), (0, noise(1.0)))
    return ef.ConservationLaw(mesh, along(burgers, noise(1.0), noise(0.0)), pulse(noise, mesh), noise(0.0))


def on_triangles(noise):
    mesh = triangles(noise)
    return ef.ConservationLaw(mesh, along(burgers, noise(1.0), noise(0.5)), pulse(noise, mesh), noise(0.0))


def kpp(noise):
    mesh = triangles(noise)
    return ef.ConservationLaw(mesh, ef.fluxes.kpp(), pulse(noise, mesh, np.pi / 4, 3.5 * np.pi))


def transport(noise):
    mesh = triangles(noise)
    return ef.Transport(mesh, (noise(1.0), noise(0.0)), pulse(noise, mesh), noise(0.0))


def rotation(noise):
    mesh, leak = triangles(noise), noise(0.0)
    return ef.Transport(mesh, lambda x, y: (0.5 - y + leak * x, x - 0.5), pulse(noise, mesh), noise(0.0))


def inflow(noise):
    mesh = line(noise)
    return ef.ConservationLaw(mesh, buckley_leverett, noise(np.zeros(60)), {"left": noise(1.0)})


def diffusion(noise):
    mesh = triangles(noise)
    return ef.ConservationLaw(mesh, along(burgers, 1, 0.5), pulse(noise, mesh), diffusion=noise(0.01))


def regions(noise):
    mesh = line(noise).with_region("near", lambda x: x < 0.5).with_region("far", lambda x: x > 0.5)
    limit = noise(0.5)
    return ef.ConservationLaw(mesh, {"near": traffic, "far": lambda u: limit * traffic(u)}, noise(0.4))


def tabulated(noise):
    mesh, states = line(noise), np.linspace(-1, 2, 7)
    return ef.ConservationLaw(mesh, CubicSpline(states, noise(burgers(states))), pulse(noise, mesh))


def walls(noise):
    mesh = line(noise)
    return ef.ConservationLaw(mesh, traffic, pulse(noise, mesh, 0.3, 0.9), ef.Wall())


def source(noise):
    mesh = line(noise)
    return ef.ConservationLaw(mesh, burgers, pulse(noise, mesh, 0.1, 0.9), source=noise(0.3))


def reaction(noise):
    mesh, rate = line(noise), noise(1.0)
    return ef.ConservationLaw(mesh, burgers, pulse(noise, mesh), source=lambda u: rate * traffic(u))


def jam(noise):
    mesh = line(noise)
    return ef.ConservationLaw(mesh, traffic, pulse(noise, mesh, 0.3, 1.0), ef.Wall())


def source_from_zero(noise):
    mesh = line(noise)
    return ef.ConservationLaw(mesh, burgers, pulse(noise, mesh), source=0.3)


def unit_capacity(noise):
    mesh = ef.rectangle((12, 12))
    return ef.ConservationLaw(
        mesh, along(burgers, 1, 1), 0, {"left": noise(np.ones(12))}, capacity=noise(1.0)
    )


def test_cells_whose_widths_double():
    def make(noise):
        mesh = line(Noise(0.0), np.repeat(noise(2.0) ** np.arange(3), 30))
        return ef.ConservationLaw(mesh, burgers, pulse(Noise(0.0), mesh))

    assert_insensitive(make, t_end=2, local_steps=True)


PROBLEMS = [on_a_grid, on_triangles, kpp, transport, rotation, inflow]
PROBLEMS += [diffusion, regions, tabulated, walls, source, reaction, jam, source_from_zero, unit_capacity]
WAYS = {"order 1": {"order": 1}, "order 2": {}, "implicit": {"scheme": "implicit-godunov", "dt": 0.05}}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("make", PROBLEMS)
def test_perturbed_data(make, way):
    assert_insensitive(make, **WAYS[way])


@pytest.mark.parametrize("order", [1, 2])
def test_local_steps(order):
    def make(noise):
        mesh = line(noise, np.repeat(noise(2.3) ** np.arange(3), 30))
        return ef.ConservationLaw(mesh, burgers, pulse(noise, mesh))

    assert_insensitive(make, t_end=2, order=order, local_steps=True)
