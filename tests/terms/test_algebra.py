"""The terms under FiPy's arithmetic, in coupled equations, and past their limit."""

import fipy
import numpy as np
import pytest
from fipy import ImplicitSourceTerm, TransientTerm, Variable
from fipy_helpers import burgers, law, march, mass, same, variable

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, GodunovTerm

MESH = ef.interval(25, (0, 1)).to_fipy()
DATA = {"left": 1.5, "right": ef.Influx(lambda t: t)}
T, G = TransientTerm, GodunovTerm


def B(flux, **options):
    return BoundaryEntropyTerm(flux, DATA, **options)


def start(x):
    return np.sin(6 * x)


def negated(u):
    return -(u**2) / 2


FORMS = {
    "==": lambda f: T() == -G(f) - B(f),
    "turned": lambda f: -T() == G(f) + B(f),
    "boundary first": lambda f: B(f) + (G(f) + T()) == 0,
    "scaled": lambda f: 3 * (T() + G(f) + B(f)),
    "divided": lambda f: T(0.5) + G(f) / 2 + B(f) * np.float64(0.5),
    "variable factor": lambda f: T(2.0) + Variable(2.0) * G(f) + B(f) * Variable(2.0),
    "halves": lambda f: T() + 0.5 * G(f) + 0.5 * G(f) + 0.5 * B(f) + 0.5 * B(f),
    "one term twice": lambda f: T() + (half := 0.5 * G(f)) + half + B(f).copy(),
    "negated flux": lambda f: T() == G(negated) + B(negated),
    "twin functions": lambda f: T() + G(ef.fluxes.burgers()) + B(ef.fluxes.burgers()),
    "other spelling": lambda f: T() + G(f) + B(lambda u: 0.5 * u * u),
    "split flux": lambda f: T() + G(lambda u: u**2 / 2 - u) + G(lambda u: u) + B(f),
    "velocity": lambda f: T() + G(lambda u: u**2, velocity=0.5) + B(lambda u: u**2),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_equation(form):
    expected = ef.solve(ef.ConservationLaw(MESH, burgers, start, DATA), 0.05, dt=0.005, order=1).u
    u = variable(MESH, start)
    same(ef.solve(FORMS[form](burgers), 0.05, var=u, dt=0.005, order=1).u, expected)
    same(
        ef.solve(
            FORMS[form](burgers), 0.05, var=variable(MESH, start), dt=0.005, order=1, time=Variable(0.0)
        ).u,
        expected,
    )


@pytest.mark.parametrize("form", ["==", "turned", "scaled", "halves", "one term twice", "negated flux"])
def test_forms_at_second_order(form):
    expected = ef.solve(ef.ConservationLaw(MESH, burgers, start, DATA), 0.05, dt=0.005).u
    same(march(FORMS[form](burgers), variable(MESH, start), 0.005, 10), expected)


def test_scaling_leaves_a_term_as_it_was():
    term, u = G(lambda u: u), variable(MESH, lambda x: x)
    for scaled, factor in ((-term, -1), (3 * term, 3), (term, 1)):
        same(scaled.justResidualVector(var=u)[1:-1], factor / 25)


def test_fluxes_with_and_without_a_velocity_add_up():
    mesh, drift, fall = ef.rectangle((6, 6), (0, 1), (0, 1)), lambda u: u**2, lambda u: (0, -u * (1 - u))
    whole = ef.ConservationLaw(mesh, lambda u: (u**2, 2 * u**2 - u * (1 - u)), lambda x, y: x * y, 0.5)
    equation = T() + G(drift, velocity=(1, 2)) + G(fall)
    equation += BoundaryEntropyTerm(drift, 0.5) + BoundaryEntropyTerm(fall)
    same(march(equation, variable(mesh, lambda x, y: x * y), 0.01, 10), ef.solve(whole, 0.1, dt=0.01).u, 1e-8)


@pytest.mark.parametrize(
    ("equation", "limit"),
    [
        (lambda f: T() + G(f), 0.1),
        (lambda f: T(0.25) + G(f), 0.025),
        (lambda f: T() + T() + G(f), 0.2),
        (lambda f: T() == 4 * G(f), 0.025),
        (lambda f: T() + G(f) + G(lambda u: 3 * u), 0.025),
    ],
)
def test_a_step_past_the_limit_raises(equation, limit):
    u = variable(fipy.PeriodicGrid1D(nx=10, dx=0.1), start)
    before, equation = u.value.copy(), equation(lambda u: u)
    with pytest.raises(ef.InputError, match=f"stability limit {limit} "):
        equation.solve(var=u, dt=1.01 * limit)
    same(u.value, before, 0)
    equation.solve(var=u, dt=limit)
    assert np.abs(u.value).max() <= np.abs(before).max() + 1e-14


def test_the_limit_counts_boundary_data():
    with pytest.raises(ef.InputError, match=r"limit 0\.004 "):
        law(burgers, {"left": 10}).solve(var=variable(MESH), dt=0.01)


def test_coupled_equations_exchange_mass():
    mesh = fipy.PeriodicGrid1D(nx=20, dx=0.05)
    u, v = variable(mesh, lambda x: 1 + start(x)), variable(mesh, 0)
    total = mass(u)
    exchange = ImplicitSourceTerm(2.0, var=u) - ImplicitSourceTerm(2.0, var=v)
    equation = (T(var=u) + G(burgers, var=u) + exchange == 0) & (
        T(var=v) + G(lambda v: -v, var=v) == exchange
    )
    for _ in range(10):
        equation.solve(dt=0.01)
    assert mass(u) + mass(v) == pytest.approx(total, abs=1e-3)
    held = total / 2 * (1 - np.exp(-0.4))
    assert mass(v) == pytest.approx(held, rel=0.05)


def test_coupling_changes_nothing_for_independent_equations():
    u, v = variable(MESH, start), variable(MESH, 0.2)
    both = (T(var=u) + G(burgers, u) + B(burgers, var=u)) & (T(var=v) + G(np.sin, v) + B(np.sin, var=v))
    for _ in range(5):
        both.solve(dt=0.01)
    same(u.value, march(law(burgers, DATA), variable(MESH, start), 0.01, 5))
    same(v.value, march(law(np.sin, DATA), variable(MESH, 0.2), 0.01, 5))


def test_the_flux_of_another_variable():
    v, u = variable(MESH, lambda x: x), variable(MESH)
    (T(var=u) + G(lambda v: 2 * v, var=v)).solve(var=u, dt=0.1)
    same(u.value[1:-1], -0.2)


def test_one_equation_serves_two_variables():
    equation, u, v = law(burgers, 1), variable(MESH, start), variable(MESH)
    for _ in range(5):
        equation.solve(var=u, dt=0.01)
        equation.solve(var=v, dt=0.01)
    same(u.value, march(law(burgers, 1), variable(MESH, start), 0.01, 5), 0)


def test_a_stiff_implicit_source_does_not_limit_the_step():
    u = variable(MESH, start)
    same(march(law(burgers) == 1e6 * 0.5 - ImplicitSourceTerm(1e6), u, 0.03, 3), 0.5, 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: G(1.0), "function of u"),
        (lambda: G(burgers, order=3), "order must be"),
        (lambda: G(burgers, scheme="lax-wendroff"), "Known: 'godunov'"),
        (lambda: G(burgers, {"left": 1}), "CellVariable"),
        (lambda: G(burgers) * np.ones(3), "shape"),
        (lambda: law(burgers).solve(var=fipy.CellVariable(MESH, value=1), dt=0.01), "float"),
        (lambda: law(burgers).solve(var=variable(MESH, elementshape=(2,)), dt=0.01), "one number"),
        (lambda: law(burgers).solve(var=variable(MESH, np.nan), dt=0.01), "NaN"),
        (lambda: law(burgers).solve(var=variable(MESH), dt=-1), "dt"),
        (lambda: law(burgers, {"inlet": 1}).solve(var=variable(MESH), dt=0.01), "Known: 'left', 'right'"),
        (lambda: law(lambda u: (u, u)).solve(var=variable(MESH), dt=0.01), "2 components"),
        (lambda: (law(burgers) + B(burgers)).solve(var=variable(MESH), dt=0.01), "whole"),
        (lambda: (law(burgers, order=1) + G(np.sin, order=2)).solve(var=variable(MESH), dt=0.01), "differ"),
        (lambda: (T(variable(MESH, start)) + G(burgers)).solve(var=variable(MESH), dt=0.01), "one sign"),
    ],
)
@pytest.mark.filterwarnings("ignore:sweep")
def test_bad_input(make, message):
    with pytest.raises(ef.InputError, match=message):
        make()
