"""Masks, constraints, and FiPy variables that change."""

import collections
import dataclasses
import functools
import types

import fipy
import numpy as np
import pytest
from fipy import FaceVariable, TransientTerm, Variable
from fipy_helpers import burgers, law, march, mass, same, variable

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, GodunovTerm

GRID = fipy.Grid2D(nx=6, ny=5, dx=1 / 6, dy=0.2)
X, Y = GRID.faceCenters[0], GRID.faceCenters[1]
LEFT, BOTTOM = GRID.facesLeft, GRID.facesBottom
SPEED = Variable(1.0)
ONE_TWO = np.array([1, 2])
Pair = collections.namedtuple("Pair", "a b")


def flux(u):
    return u**2 / 2, u


def start(x, y):
    return 0.5 + np.sin(5 * x + 3 * y) / 3


def run(equation, u=None):
    return march(equation, variable(GRID, start) if u is None else u, 0.02, 5)


@functools.cache
def expected():
    return ef.solve(
        ef.ConservationLaw(GRID, flux, start, {"left": lambda y: 1 + y, "bottom": 0.1}), 0.1, dt=0.02
    ).u


@pytest.mark.parametrize(
    "boundary",
    [
        {"left": 1 + Y, "bottom": Variable(0.1)},
        {"left": ef.Dirichlet(1 + Y.value[LEFT.value]), "bottom": 0.1},
        [(LEFT, lambda y: 1 + y), (BOTTOM, 0.1)],
        [(LEFT.value, 1 + Y.value), ("bottom", 0.1)],
        ((LEFT | BOTTOM, 0.1), (LEFT, 1 + Y.value[LEFT.value])),
        (LEFT | BOTTOM, (1 + Y) * LEFT + 0.1 * BOTTOM),
        {LEFT: 1 + Y, BOTTOM: 0.1},
    ],
)
def test_forms_of_boundary(boundary):
    same(run(law(flux, boundary)), expected())


@pytest.mark.parametrize("has_old", [False, True])
def test_constraints_are_boundary_data(has_old):
    u, equation = variable(GRID, start, hasOld=has_old), law(flux)
    equation.justResidualVector(var=u, dt=0.02)  # constraints that come later count too
    u.constrain(1 + Y, LEFT)
    u.faceValue.constrain(0.1, BOTTOM)
    same(run(equation, u), expected())


def test_constraints_open_the_faces_of_godunov_alone():
    u = variable(GRID, start)
    u.constrain(1 + Y, LEFT)
    u.constrain(0.1, BOTTOM)
    u.faceGrad.constrain(0, GRID.facesRight | GRID.facesTop)
    same(run(TransientTerm() + GodunovTerm(flux), u), expected())


def test_constrained_cells_feed_their_neighbours():
    u = variable(fipy.Grid1D(nx=5))
    u.constrain(1.0, u.mesh.x < 1)
    sol = ef.solve(law(lambda u: u, order=1), 2, var=u, dt=1)
    same(sol.u, [1, 1, 1, 0, 0])


@pytest.mark.parametrize(
    ("constrain", "boundary", "message"),
    [
        (lambda u: u.constrain(2.0, LEFT), {"left": 1}, "another condition"),
        (lambda u: u.constrain(2.0, X < 0.3), None, "interior faces"),
        (lambda u: u.faceGrad.constrain([[1.0], [0.0]], LEFT), None, "zero gradient"),
        (lambda u: None, (X < 0.3, 1), "interior faces"),
        (lambda u: None, (X < -1, 1), "no face"),
        (lambda u: None, (GRID.x < 0.3, 1), "each of the 71 faces"),
        (lambda u: None, {"left": ef.Neumann(1)}, "no diffusion"),
    ],
)
def test_what_cannot_act_is_refused(constrain, boundary, message):
    u = variable(GRID, start)
    constrain(u)
    with pytest.raises(ef.InputError, match=message):
        run(law(flux, boundary), u)


def test_old_style_conditions_are_refused():
    with pytest.raises(ef.InputError, match="constrain"):
        law(flux).solve(var=variable(GRID), dt=0.01, boundaryConditions=fipy.FixedValue(LEFT, 1.0))


@pytest.mark.parametrize(
    "velocity",
    [
        ((1.0,), (-2.0,)),
        Variable((1.0, -2.0)),
        (Variable(1.0), -2),
        FaceVariable(mesh=GRID, rank=1, value=(1.0, -2.0)),
        fipy.CellVariable(mesh=GRID, rank=1, value=(1.0, -2.0)),
        (1 + 0 * X, -2),
        ef.FaceFlux(FaceVariable(mesh=GRID, value=np.dot((1, -2), GRID._orientedAreaProjections))),
    ],
)
def test_forms_of_velocity(velocity):
    sol = ef.solve(ef.ConservationLaw(GRID, burgers, start, 0.2, velocity=(1, -2)), 0.1, dt=0.02)
    same(run(law(burgers, 0.2, velocity=velocity)), sol.u)


class Model:
    def __init__(self, a):
        self.a = a

    def flux(self, u):
        return u**2 * self.a, u


def held(a):
    box = types.SimpleNamespace(a=a)
    return lambda u: (u**2 * box.a, u)


class Heir(Model):
    """Reaches its variable through a property, an inherited attribute and two methods."""

    factor = property(lambda self: self.a)

    def _along(self, u):
        return self.factor * u**2

    def __call__(self, u):
        return self.flux(u)

    def flux(self, u):
        return self._along(u), u


class Grandchild(Heir):
    def flux(self, u):
        return super().flux(u)


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    a: object

    def __call__(self, u):
        return self.a * u**2, u


HOLDERS = {
    "first in a method": lambda a: Heir(a).flux,
    "callable object": Grandchild,
    "frozen slots": Frozen,
    "class of no module": type("Orphan", (Heir,), {"__module__": "builtins"}),
    "namespace": lambda a: lambda u, box=types.SimpleNamespace(a=a): (box.a * u**2, u),  # noqa: B008
    "named tuple": lambda a: lambda u, box=Pair(a, 1): (box.a * u**2, box.b * u),  # noqa: B008
}
USES = {
    **{name: lambda a, make=make: law(make(a), 1) for name, make in HOLDERS.items()},
    "closure": lambda a: law(lambda u: (a * u**2, u), 1),
    "its value": lambda a: law(lambda u: (getattr(a, "value", a) * u**2, a * u), 1),
    "expression": lambda a: law(lambda u, b=2 * a: (np.sqrt(b) * u**2, u), 1),
    "partial": lambda a: law(functools.partial(lambda u, b: (b * u**2, u), b=a), 1),
    "vector": lambda a: law(lambda u, v=a * ONE_TWO: (v[0] * u, v[1] * u), 1),
    "method": lambda a: law(Model(a).flux, 1),
    "attribute": lambda a: law(held(a), 1),
    "datum": lambda a: law(flux, {"left": a}),
    "function": lambda a: law(flux, {"left": lambda y: a * y}),
    "influx": lambda a: law(flux, (LEFT, ef.Influx(a))),
    "mask": lambda a: law(flux, (LEFT & (a > Y), 1)),
    "velocity": lambda a: law(burgers, 1, velocity=(a, 1)),
    "factor": lambda a: TransientTerm() + a * (GodunovTerm(flux) + BoundaryEntropyTerm(flux, 1)),
    "capacity": lambda a: TransientTerm(a) + GodunovTerm(flux),
    "source": lambda a: law(flux) == a,
}


@pytest.mark.parametrize("use", USES)
def test_a_changed_variable_is_like_a_new_equation(use):
    a, u = Variable(1.0), variable(GRID, start)
    equation = USES[use](a)
    middle = run(equation, u)
    a.value = 0.6
    changed = run(equation, u)
    same(changed, run(USES[use](0.6), variable(GRID, middle)))
    assert np.abs(changed - run(USES[use](1.0), variable(GRID, middle))).max() > 1e-3


def test_a_global_variable_is_followed_and_the_flux_still_traced():
    u, equation = variable(fipy.Grid1D(nx=5)), law(lambda u: SPEED * u, 1)
    equation.solve(var=u, dt=0.1)
    SPEED.value = 3.0
    equation.solve(var=u, dt=0.1)
    assert mass(u) == pytest.approx(0.4, abs=1e-14)
    assert ef.solve(equation, 0.1, var=u).report.flux == "traced and compiled"


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_variable_on_an_object_is_traced(holder):
    a, u = Variable(0.5), variable(GRID, start)
    sol = ef.solve(law(HOLDERS[holder](a), {"left": lambda y: 1 + y, "bottom": 0.1}), 0.1, var=u, dt=0.02)
    assert sol.report.flux == "traced and compiled"
    same(sol.u, expected())


def test_the_users_object_is_left_alone():
    model = Heir(a := Variable(0.5))
    run(law(model, 1))
    assert vars(model).keys() == {"a"} and model.a is a


def test_a_field_inside_the_flux_is_refused():
    with pytest.raises(ef.InputError, match="velocity="):
        run(law(lambda u: (X * u, u)))


def test_a_restart_forgets_the_earlier_run():
    u, equation = variable(GRID, lambda x, y: 3 * start(x, y)), law(flux, 0.3)
    run(equation, u)
    u.value = start(*GRID.cellCenters.value)
    same(run(equation, u), run(law(flux, 0.3)), 0)
