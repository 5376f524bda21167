"""Order 2 is second order on smooth data, and still finds the entropy solution."""

import numpy as np
import pytest
from laws import along, burgers, l1, orders, steps
from sample_meshes import irregular

import entroflux as ef

HARD = {
    "sonic": (burgers, -1, 1),
    "cubic": (lambda u: u**3, -1, 1),
    "gravity": (lambda s: s**2 * (1 - 5 * (1 - s) ** 2) / (s**2 + (1 - s) ** 2), 0, 1),
    "quartic": (lambda u: (u**2 - 1) * (u**2 - 4) / 4, -2, 2),
    "lopsided": (lambda u: (u**2 - 1) * (u**2 - 4) / 4 + 0.3 * u, -2, 1.5),
    "kinked": (lambda u: np.where(u < 0.5, u * (1 - u) / 4, u**2 / 2 - u / 2 + 3 / 16), 0, 1),
    "corner": (lambda u: np.minimum(u**2, 0.3 + 0.2 * u * u) - 0.3 * np.abs(u - 0.2), -0.5, 1.5),
}


def riemann(name, flipped):
    flux, left, right = HARD[name]
    left, right = (right, left) if flipped else (left, right)
    exact = ef.exact.riemann(flux, left, right)
    u = np.linspace(left, right, 1001)
    return flux, exact, steps([0], [left, right]), 0.6 / np.abs(np.diff(flux(u)) / np.diff(u)).max()


@pytest.mark.parametrize("way", [{}, {"scheme": "godunov", "order": 2}], ids=["grid", "mesh"])
@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_riemann_problems_converge(name, flipped, way):
    flux, exact, initial, t = riemann(name, flipped)
    laws = [ef.ConservationLaw(ef.interval(n, (-1, 1)), flux, initial) for n in (400, 1600)]

    def error(sol):  # against cell averages, which do not jump as a shock passes a centre
        x = sol.points + (np.arange(16) - 7.5) / 8 / len(sol.u)
        return np.abs(sol.u - exact(x.ravel(), t).reshape(x.shape).mean(axis=1)).mean()

    coarse, fine = (error(ef.solve(law, t, **way)) for law in laws)
    assert fine <= coarse / 2 + 1e-14
    assert fine <= error(ef.solve(laws[1], t, **(way | {"order": 1, "method": "volumes"}))) + 1e-14


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_riemann_problems_laid_across_triangles(name, flipped):
    flux, wave, _, t = riemann(name, flipped)

    rays = np.linspace(-1, 1, 20_000) / t
    profile = wave(rays, 1.0)

    def exact(x, y, t):
        return np.interp((0.8 * x + 0.6 * y) / max(t, 1e-12), rays, profile)

    def error(n):  # at fixed points: a standing shock can be exact at all the centres
        law = ef.ConservationLaw(
            irregular("triangle", n, ((-1, 1), (-1, 1))), along(flux, 0.8, 0.6), exact, exact
        )
        points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
        return np.abs(ef.solve(law, t).at(points) - exact(*points.T, t)).mean()

    coarse, fine = error(16), error(64)
    assert fine < coarse / 2


def kpp(mesh):
    return ef.ConservationLaw(
        mesh, ef.fluxes.kpp(), lambda x, y: np.where(x**2 + y**2 < 1, 3.5 * np.pi, np.pi / 4)
    )


def test_the_kpp_spiral(monkeypatch):
    box = (-2, 2), (-2.5, 1.5)
    reference = ef.solve(kpp(ef.rectangle((800, 800), *box)), 1, order=1)

    def distance(law, **options):
        sol = ef.solve(law, 1, **options)
        return l1(sol, reference.at(sol.points))

    law = kpp(irregular("triangle", 100, box))
    capped = distance(law)
    assert capped < 0.75 * distance(law, order=1)
    assert distance(kpp(ef.rectangle((200, 200), *box))) < capped
    monkeypatch.setattr("entroflux._volumes.scalar.stepper.CAP", np.inf)
    assert capped < 0.6 * distance(law)


def smooth_burgers(mesh):
    def exact(x, y, t, z=0):
        phase = u = np.pi * (x + y + z)
        for _ in range(40):
            u = 1 + 0.3 * np.sin(phase - np.pi * mesh.dim * u * t)
        return u

    return ef.ConservationLaw(mesh, along(burgers, *[1] * mesh.dim), exact), exact, 0.5 / mesh.dim


def rotating_gaussian(mesh):
    def exact(x, y, t, z=0):
        return np.exp(-12 * ((x - 0.2 * np.cos(t)) ** 2 + (y - 0.2 * np.sin(t)) ** 2 + z**2))

    return ef.Transport(mesh, lambda x, y: (-y, x, 0)[: mesh.dim], exact, exact), exact, 0.6


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("triangle", (32, 96)),
        ("quad", (32, 96)),
        ("mixed2d", (32, 96)),
        ("tetra", (12, 24)),
        ("mixed3d", (12, 24)),
    ],
)
@pytest.mark.parametrize("case", [smooth_burgers, rotating_gaussian])
def test_smooth_solutions_on_irregular_meshes(case, kind, sizes):
    errors = []
    for n in sizes:
        box = ((-1, 1),) * (3 if kind in ("tetra", "mixed3d") else 2)
        law, exact, t = case(irregular(kind, n, box, periodic=case is smooth_burgers))
        errors.append(l1(ef.solve(law, t), exact))
    assert orders(errors, sizes) > 1.8


@pytest.mark.parametrize(
    "make", [lambda n: ef.rectangle((n, n), (0, 1), (0, 1)), lambda n: irregular("triangle", n)]
)
def test_data_that_vary_along_an_inflow_boundary(make):
    def exact(x, y, t):
        return np.sin(3 * (x - t)) * np.cos(2 * y - t) + x - t

    errors = [l1(ef.solve(ef.Transport(make(n), (1, 0.5), exact, exact), 0.7), exact) for n in (48, 144)]
    assert orders(errors, (48, 144)) > 1.8


@pytest.mark.parametrize("order", [1, 2])
def test_a_flux_and_a_source_that_depend_on_everything(order):
    def exact(x, t):
        return 1 + np.sin(2 * np.pi * (x - t)) / 2

    def source(u, x, t):
        e, slope, phase = exact(x, t), np.pi * np.cos(2 * np.pi * (x - t)), 2 * np.pi * x + t
        return -slope + np.cos(e + np.sin(phase)) * (slope + 2 * np.pi * np.cos(phase)) + e**2 - u**2

    def flux(u, x, t):
        return np.sin(u + np.sin(2 * np.pi * x + t))

    laws = (
        ef.ConservationLaw(ef.interval(n, (0, 1), periodic=True), flux, exact, source=source)
        for n in (100, 200)
    )
    assert (
        orders(
            [l1(ef.solve(law, 0.3, order=order, dt=0.3 / law.mesh.n_cells), exact) for law in laws], (1, 2)
        )
        > 0.9 * order
    )


def test_solid_body_rotation():
    def bodies(x, y):
        cylinder, cone, hump = (
            np.hypot(x - a, y - b) / 0.15 for a, b in ((0.5, 0.75), (0.5, 0.25), (0.25, 0.5))
        )
        slotted = (cylinder < 1) & ((abs(x - 0.5) > 0.025) | (y > 0.85))
        return slotted + np.maximum(1 - cone, 0) + (1 + np.cos(np.pi * np.minimum(hump, 1))) / 4

    law = ef.Transport(irregular("triangle", 64), lambda x, y: (0.5 - y, x - 0.5), bodies, 0)
    first, second = (ef.solve(law, 2 * np.pi, order=order) for order in (1, 2))
    assert second.report.range == pytest.approx((0, 1), abs=1e-13)
    assert l1(second, bodies) < l1(first, bodies) / 2


@pytest.mark.parametrize("way", [{}, {"scheme": "godunov", "order": 2}], ids=["grid", "mesh"])
def test_a_jump_that_is_small_beside_the_range_of_u(way):
    exact = ef.exact.riemann(np.sin, 3.5 * np.pi, np.pi / 4)

    def error(n):
        law = ef.ConservationLaw(
            ef.interval(n, (-2, 1)), np.sin, steps([-1.7, 0], [1000, 3.5 * np.pi, np.pi / 4])
        )
        sol = ef.solve(law, 0.5, **way)
        return np.abs(sol.u - exact(sol.points[:, 0], 0.5))[sol.points[:, 0] > -0.8].sum() / n

    assert error(4800) < error(300) / 4
