"""Convection, and the inflow problem of Boyer (2014)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, sin
from sample_meshes import irregular

import entroflux as ef


@pytest.mark.parametrize("k", [3e-2, 1e-3, 1e-9])
def test_boundary_layer_is_exact_at_the_nodes(k):
    sol = ef.solve(
        ef.Poisson(ef.interval(20, (0, 1)), 0, {"left": 0, "right": 1}, conductivity=k, velocity=1)
    )
    assert sol.error(lambda x: (exp((x - 1) / k) - exp(-1 / k)) / (1 - exp(-1 / k)), "max") < 1e-12
    assert sol.report.stabilisation == "streamline"
    assert sol.report.boundary_flux["right"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra"])
def test_stabilisation_keeps_quadratics_exact(kind):
    mesh, k = irregular(kind, 3), 0.05

    def exact(x, y):
        return x**2 + x * y

    def source(x, y):
        return -2 * k + 2 * (2 * x + y) + x + 3 * exact(x, y)

    sol = ef.solve(ef.Poisson(mesh, source, exact, k, 3, (2, 1, 0)[: mesh.dim], degree=2))
    assert sol.report.stabilisation == "streamline"
    assert sol.error(exact, "max") < 1e-11
    assert sum(sol.report.boundary_flux.values()) == pytest.approx(3.5 - 2 * k)


@pytest.mark.parametrize("degree", [1, 2])
def test_order_when_convection_dominates(degree):
    def exact(x, y):
        return sin(3 * x + y)

    errors = []
    for n in (12, 24):
        problem = ef.Poisson(
            irregular("triangle", n), lambda x, y: 4 * cos(3 * x + y), exact, 1e-10, 0, (1, 1), degree
        )
        errors.append(ef.solve(problem, solver="multigrid" if degree == 1 else None).error(exact, "L2"))
    assert np.log2(errors[0] / errors[1]) > degree + 0.5


@pytest.mark.parametrize(("eps", "published"), [(0.1, 4.0e-2), (0.01, 4.6e-3), (0.001, 4.6e-4)])
def test_inflow_on_a_strip_and_its_energy_identity(eps, published):
    problem = ef.Poisson(ef.interval(8000, (0, 1)), 0, 1, conductivity=eps, reaction=1, velocity=1)
    sol = ef.solve(problem, scheme="inflow-elliptic")
    assert sol.error(lambda x: exp(-x), "L2") == pytest.approx(published, rel=0.02)
    inside = (1 - eps) * sol.error(0, "L2") ** 2 + eps * sol.error(0, "H1") ** 2
    assert inside + (sol.u[-1] ** 2 + (sol.u[0] - 1) ** 2) / 2 == pytest.approx(0.5, abs=1e-9)


def test_rotation_in_a_disc_converges():
    import skfem

    errors = []
    for level, eps in [(3, 1e-2), (4, 1e-3), (5, 1e-4)]:
        disc = skfem.MeshTri.init_circle(level)
        problem = ef.Poisson(disc, lambda x: x, conductivity=eps, reaction=1, velocity=lambda x, y: (-y, x))
        errors.append(ef.solve(problem, scheme="inflow-elliptic").error(lambda x, y: (x + y) / 2, "L2"))
    assert errors[2] < errors[1] / 2 < errors[0] / 4
    assert errors[2] < 3e-3


@settings(max_examples=15)
@given(st.floats(0, 6.3), st.integers(-8, 0), st.sampled_from(["inflow-elliptic", "variational-mixed"]))
def test_lumping_keeps_the_bounds_of_the_data(angle, power, scheme):
    mesh = ef.rectangle((12, 12), (0, 1), (0, 1), cells="triangle")
    source = np.random.default_rng(0).integers(0, 2, mesh.n_cells)
    problem = ef.Poisson(mesh, source, lambda x, y: x + 0.3 > y, 10.0**power, 1, (cos(angle), sin(angle)))
    u = ef.solve(problem, scheme=scheme, lumped=True).u
    assert -1e-13 <= u.min() < u.max() <= 1 + 1e-13
