"""FiPy's loop gives what the compiled loop gives, and both give the entropy solution."""

import fipy
import numpy as np
import pytest
from fipy import TransientTerm, Variable
from fipy_helpers import burgers, law, march, mass, same, variable
from sample_meshes import irregular

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, GodunovTerm


def wavy(x):
    return np.sin(7 * x) + (x > 0.5)


def wavy2(x, y):
    return wavy(x) * np.cos(3 * y)


CASES = {
    "cubic": ("line", lambda u: u**3, wavy, {"left": 2.5, "right": -1}, {}),
    "in time": ("line", burgers, wavy, {"left": lambda t: 1 + 30 * t}, {}),
    "flux in time": ("line", lambda u, x, t: (x + 9 * t) * u**2, wavy, None, {}),
    "untraceable": ("line", lambda u: u * u if u > 0 else -u, wavy, 0.5, {}),
    "walls": ("line", burgers, wavy, {"left": ef.Influx(2), "right": ef.Wall()}, {}),
    "kpp": ("triangle", lambda u: (np.sin(u), np.cos(u)), wavy2, {"left": lambda y: 3 * y}, {}),
    "velocity": ("mixed2d", burgers, wavy2, 0.3, {"velocity": lambda x, y: (0.5 - y, x - 0.5)}),
    "3d": ("tetra", lambda u: (u**2, u, -u), lambda x, y, z: wavy2(x, y + z), {"front": 1}, {}),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_routes_agree(case, order):
    kind, flux, initial, boundary, extra = CASES[case]
    mesh = irregular(kind, {"line": 30, "tetra": 3}.get(kind, 8))
    steps = 70 if case in ("cubic", "kpp") else 12
    dt = 2e-3 if case in ("kpp", "velocity") else 5e-4
    u = variable(mesh, initial)
    sol = ef.solve(ef.ConservationLaw(mesh, flux, u.value, boundary, **extra), steps * dt, dt=dt, order=order)
    assert np.abs(u.value - sol.u).max() > 0.01
    same(march(law(flux, boundary, order=order, **extra), u, dt, steps), sol.u)


@pytest.mark.parametrize("scheme", ["engquist-osher", "rusanov", "lax-friedrichs", "upwind"])
def test_monotone_fluxes(scheme):
    mesh, flux = irregular("triangle", 6), lambda u: (u**2, u**3)
    sol = ef.solve(
        ef.ConservationLaw(mesh, flux, wavy2(*mesh.cell_centers.T), 0.2), 0.01, dt=1e-3, scheme=scheme
    )
    same(march(law(flux, 0.2, scheme=scheme), variable(mesh, wavy2), 1e-3, 10), sol.u)


def test_source_and_capacity():
    mesh = irregular("line", 30)
    x = mesh.cell_centers[:, 0]
    u = variable(mesh, wavy)
    terms = TransientTerm(variable(mesh, 1 + x)) + GodunovTerm(burgers) + BoundaryEntropyTerm(burgers, 1)
    sol = ef.solve(ef.ConservationLaw(mesh, burgers, wavy(x), 1, source=3 * x, capacity=1 + x), 0.1, dt=4e-3)
    same(march(terms == variable(mesh, 3 * x), u, 4e-3, 25), sol.u)


def test_flux_by_region():
    mesh = ef.interval(40, (-1, 1)).with_region("a", lambda x: x < 0).with_region("b", lambda x: x > 0)
    flux = {"a": lambda r: r * (1 - r), "b": lambda r: r * (1 - r) / 2}
    sol = ef.solve(ef.ConservationLaw(mesh, flux, 0.4), 0.4, dt=0.02)
    same(march(2 * law(flux), variable(mesh, 0.4), 0.02, 20), sol.u)


@pytest.mark.parametrize("solver", [None, fipy.LinearLUSolver, fipy.LinearGMRESSolver])
def test_small_change_on_a_large_value(solver):
    u = variable(fipy.PeriodicGrid1D(nx=20, dx=0.05), 297)
    equation = TransientTerm() + GodunovTerm(lambda u: u) == 1.0
    for _ in range(100):
        equation.solve(var=u, dt=1e-3, solver=solver and solver())
    same(u.value, 297.1, 1e-10)


def test_small_change_in_coupled_equations():
    mesh = fipy.PeriodicGrid1D(nx=20, dx=0.05)
    u, v = variable(mesh, 297), variable(mesh, 297)
    first = TransientTerm(var=u) + GodunovTerm(lambda u: u, var=u) == 1.0
    equation = (TransientTerm(var=v) == fipy.DiffusionTerm(var=v) + 2.0) & first
    for _ in range(10):
        equation.solve(dt=1e-3)
    same([u.value - 0.01, v.value - 0.02], 297, 1e-10)


def test_an_outlet_that_nothing_is_said_of():
    u = variable(fipy.Grid1D(nx=20, dx=0.05))
    same(march(law(lambda u: u, {"left": 1}), u, 0.025, 80), 1, 1e-6)


def test_no_overshoot_behind_a_shock():
    u = variable(fipy.Grid1D(nx=400, dx=1 / 400), lambda x: np.where(x < 0.5, 1, -0.5))
    values = march(law(burgers), u, 0.002, 100)
    assert values.min() >= -0.5 - 1e-13 and values.max() <= 1 + 1e-13
    assert np.abs(values - np.where(u.mesh.x.value < 0.55, 1, -0.5)).mean() < 2e-3


def test_godunov_alone_lets_nothing_out():
    u = variable(irregular("triangle", 6), 1)
    values = march(TransientTerm() + GodunovTerm(lambda u: (u, u / 2)), u, 0.01, 20)
    assert mass(u) == pytest.approx(1, abs=1e-13) and values.max() > 2


def test_periodic_grid():
    mesh = fipy.PeriodicGrid2D(nx=8, ny=6, dx=1 / 8, dy=1 / 6)
    u = variable(mesh, wavy2)
    start = u.value.reshape(6, 8).copy()
    values = march(law(lambda u: (u, 0), order=1), u, 1 / 8, 3)
    same(values.reshape(6, 8), np.roll(start, 3, axis=1))


def test_cylindrical_grid():
    """(r u)_t + (r u)_r = 0 with u = 1 / r stays as it is."""
    mesh = fipy.CylindricalGrid1D(nr=40, dr=1 / 40, origin=(1.0,))
    u = variable(mesh, lambda r: 1 / r)
    same(march(law(lambda u: u, {"left": 1}), u, 0.01, 50), 1 / mesh.x.value, 2e-3)
    assert np.ptp(u.value) > 0.45


@pytest.mark.parametrize("grid", [fipy.CylindricalGrid1D, fipy.SphericalGrid1D])
def test_radial_grids_keep_fipys_mass(grid):
    u = variable(grid(dr=np.linspace(0.05, 0.1, 12)), wavy)
    before = mass(u)
    march(TransientTerm() + GodunovTerm(lambda u: u), u, 0.005, 10)
    assert mass(u) == pytest.approx(before, rel=1e-13)


def test_sweeps_repeat_one_step():
    mesh, boundary = irregular("line", 30), {"left": lambda t: 1 + 30 * t}
    u, equation = variable(mesh, wavy, hasOld=True), law(burgers, boundary)
    start = u.value.copy()
    for _ in range(10):
        u.updateOld()
        residuals = [equation.sweep(var=u, dt=2e-3) for _ in range(3)]
        assert residuals[0] > 0.1 and residuals[1] < 1e-12
    same(u.value, ef.solve(ef.ConservationLaw(mesh, burgers, start, boundary), 0.02, dt=2e-3).u)


def test_time_from_a_variable():
    mesh, time = ef.interval(10, (0, 1)), Variable(2.0)
    u, equation = variable(mesh), law(lambda u: u, {"left": lambda t: t}, time=time)
    equation.solve(var=u, dt=0.05)
    assert mass(u) == pytest.approx(0.05 * 2.025)


def test_an_equation_rebuilt_at_each_step_is_warned_of():
    u = variable(ef.interval(10, (0, 1)))
    law(burgers, lambda t: t).solve(var=u, dt=0.01)
    with pytest.warns(UserWarning, match="starts again at 0"):
        law(burgers, lambda t: t).solve(var=u, dt=0.01)
