"""Implicit steps, steady states and diffusion."""

import dataclasses

import fipy
import numpy as np
import pytest
from fipy import DiffusionTerm, ImplicitSourceTerm, TransientTerm
from fipy_helpers import burgers, law, march, mass, same, variable
from sample_meshes import irregular

import entroflux as ef
from entroflux._problems.conditions import Condition, GeneralForm, Kind
from entroflux.terms import BoundaryEntropyTerm, ConsistentDiffusionTerm, GodunovTerm

IMPLICIT = "implicit-godunov"


def test_sweeps_converge_at_a_courant_number_of_hundreds():
    mesh, flux = ef.interval(400, (0, 1)), ef.fluxes.buckley_leverett()
    u, equation = variable(mesh, hasOld=True), law(flux, {"left": 1}, scheme=IMPLICIT)
    for _ in range(2):
        u.updateOld()
        assert [equation.sweep(var=u, dt=0.2) for _ in range(2)][-1] < 1e-9
    f = flux(np.append(1.0, u.value))  # all waves go right, so Godunov is upwind
    same((u.value - u.old.value) / 0.2 + 400 * np.diff(f), 0, 1e-8)
    sol = ef.solve(ef.ConservationLaw(mesh, flux, 0, {"left": 1}), 0.4, dt=0.2, scheme=IMPLICIT)
    same(u.value, sol.u, 1e-9)


def test_the_residual_is_the_nonlinear_one():
    u = variable(ef.interval(10, (0, 1)), lambda x: 1 + x)
    equation = GodunovTerm(burgers) + BoundaryEntropyTerm(burgers, 0.5)
    same(equation.justResidualVector(var=u), np.diff(burgers(np.append(0.5, u.value))))


def test_coupled_implicit_steps():
    mesh, flux = ef.interval(100, (0, 1)).to_fipy(), ef.fluxes.buckley_leverett()
    u, v = variable(mesh, hasOld=True), variable(mesh, hasOld=True)
    carried = GodunovTerm(flux, u, scheme=IMPLICIT) + BoundaryEntropyTerm(flux, {"left": 1}, u)
    exchange = ImplicitSourceTerm(1.0, var=u) - ImplicitSourceTerm(1.0, var=v)
    equation = (TransientTerm(var=u) + carried + exchange == 0) & (TransientTerm(var=v) == exchange)
    # FiPy lags the negative half of the exchange, so each sweep gains a factor of 6 only.
    assert [equation.sweep(dt=0.2) for _ in range(16)][-1] < 1e-10
    assert mass(u) + mass(v) == pytest.approx(0.2, abs=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_steady_viscous_shock(sign):
    u = variable(fipy.Grid1D(nx=400, dx=1 / 400))
    u.constrain(np.tanh(5), u.mesh.facesLeft)
    u.constrain(0.0, u.mesh.facesRight)
    sol = ef.solve(sign * (GodunovTerm(burgers) - DiffusionTerm(0.1)), var=u)
    same(sol.u, np.tanh(5 * (1 - u.mesh.x.value)), 6e-3)


def test_steady_state_with_a_source():
    u = variable(ef.interval(50, (0, 1)))
    (GodunovTerm(burgers) + BoundaryEntropyTerm(burgers, {"left": 1}) == 1.0).solve(var=u)
    same(u.value, np.sqrt(1 + 2 * np.linspace(0.02, 1, 50)), 1e-9)


def harmonic(x, y):
    return np.exp(x) * np.sin(y)


def test_diffusion_is_of_second_order_on_skewed_meshes():
    errors = []
    for n in (8, 32):
        u = variable(irregular("triangle", n))
        mesh, (x, y) = u.mesh, u.mesh.faceCenters.value
        u.faceGrad.constrain([harmonic(x, y), np.exp(x) * np.cos(y)], mesh.facesRight)
        u.constrain(harmonic(x, y), mesh.exteriorFaces & ~mesh.facesRight)
        ConsistentDiffusionTerm(3.0).solve(var=u)
        errors.append(np.abs(u.value - harmonic(*mesh.cellCenters.value)).mean())
    assert np.log2(errors[0] / errors[1]) / 2 > 1.8


@pytest.mark.parametrize("kind", ["number", "faces", "solution"])
def test_diffusion_equals_fipys_on_a_grid(kind):
    results = []
    for term in (ConsistentDiffusionTerm, DiffusionTerm):
        u = variable(fipy.Grid2D(nx=5, ny=4, dx=0.2, dy=0.3), lambda x, y: x * y)
        u.constrain(1.0, u.mesh.facesLeft)
        u.faceGrad.constrain([[0.0], [2.0]], u.mesh.facesTop)
        k = {"number": 0.3, "faces": 1 + u.mesh.faceCenters[0], "solution": 0.1 + u**2}[kind]
        equation = TransientTerm() == term(k)
        for _ in range(4):
            equation.solve(var=u, dt=0.01, solver=fipy.LinearLUSolver(tolerance=1e-14))
        results.append(u.value)
    same(*results, 1e-11)


def test_convective_cooling():
    u = variable(ef.interval(10, (0, 1)))
    ConsistentDiffusionTerm(2, boundary={"left": 100, "right": ef.Robin(10, 200)}).solve(var=u)
    same(u.value, 100 - 200 / 3 * u.mesh.x.value, 1e-10)


@pytest.mark.parametrize("flow", [0, 1])
def test_an_influx_enters_once(flow):
    u, boundary = variable(ef.interval(10, (0, 1))), {"left": ef.Influx(2), "right": ef.Wall()}
    terms = law(burgers) if flow else TransientTerm()
    march(terms == ConsistentDiffusionTerm(0.1, boundary=boundary), u, 0.01, 10)
    assert mass(u) == pytest.approx(0.2, abs=1e-13)


def test_diffusion_takes_the_boundary_terms_data_on_both_routes():
    mesh, boundary = ef.interval(100, (0, 1)), {"left": 1, "right": 0}
    x = mesh.cell_centers[:, 0]
    exact = np.expm1((x - 1) / 0.1) / np.expm1(-10)
    equation = law(lambda u: u, boundary) == ConsistentDiffusionTerm(0.1)
    same(march(equation, variable(mesh, exact), 0.005, 60), exact, 0.01)
    sol = ef.solve(equation, 0.3, var=variable(mesh, exact))
    assert sol.report.route == "compiled"
    same(sol.u, ef.solve(ef.ConservationLaw(mesh, lambda u: u, exact, boundary, diffusion=0.1), 0.3).u)


@pytest.mark.parametrize("k", [1.0, lambda x: 1 + 0 * x])
def test_fipys_source_is_implicit_beside_our_diffusion(k):
    u = variable(ef.interval(100, (0, 1)))
    (ConsistentDiffusionTerm(k, boundary={"left": 1}) == ImplicitSourceTerm(4.0)).solve(var=u)
    same(u.value, np.cosh(2 - 2 * u.mesh.x.value) / np.cosh(2), 1e-4)


def test_a_new_class_of_condition_is_read_by_its_general_form():
    @dataclasses.dataclass(frozen=True)
    class Cooling(Condition):
        ambient: object

        def _general_form(self):
            return GeneralForm(Kind.DIFFUSIVE_FLUX, 10 * self.ambient, 10)

    results = []
    for right in (Cooling(fipy.Variable(0.5)), ef.Robin(10, 5)):
        equation = law(burgers, {"left": 1, "right": right}) == ConsistentDiffusionTerm(0.1)
        results.append(march(equation, variable(ef.interval(10, (0, 1))), 0.01, 3))
    same(*results)
