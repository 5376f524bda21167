"""The answer does not depend on how a problem is put: for every class of problem and every method."""

from typing import NamedTuple

import numpy as np
import pytest
from sample_meshes import irregular, shuffled

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Setting(NamedTuple):
    """A mesh, the units of length, time and u, and the form in which uniform data are given."""

    mesh: ef.Mesh
    L: float = 1.0
    T: float = 1.0
    U: float = 1.0
    form: str = "number"

    def datum(self, value):
        return {
            "number": value,
            "array": np.full(self.mesh.n_cells, value),
            "dict": {"all": value},
            "function": lambda x: value + 0 * x,
        }[self.form]

    def bump(self, x):
        return self.U * np.sin(np.pi * x / self.L) ** 2

    def inlet(self, scale):
        """Return a seeded record that starts at 0."""
        rng = np.random.default_rng(3)
        return ef.TimeSeries(self.T * np.linspace(0, 0.5, 6), scale * np.r_[0, rng.uniform(0, 0.3, 5)])

    def along_x(self, value):
        return (value, 0 * value)[: self.mesh.dim]


def law(s):
    speed = s.L / s.T / s.U
    source = s.datum(0.3 * s.U / s.T)
    return ef.ConservationLaw(
        s.mesh, lambda u: s.along_x(speed * u * u / 2), s.bump, {"left": s.inlet(s.U)}, source
    )


def transport(s, diffusion=0.0):
    data = {"diffusion": diffusion and s.datum(diffusion * s.L**2 / s.T), "decay": s.datum(0.5 / s.T)}
    return ef.Transport(s.mesh, s.along_x(s.L / s.T), s.bump, {"left": s.inlet(s.U)}, **data)


def poisson(s):
    return ef.Poisson(s.mesh, s.datum(s.U / s.T), {"left": s.U, "right": 0}, s.datum(0.1 * s.L**2 / s.T))


def heat(s):
    boundary = {"left": s.inlet(s.U), "right": 0}
    return ef.Heat(s.mesh, s.bump, 1, s.datum(s.U / s.T), boundary, 0.05 * s.L**2 / s.T)


def wave(s):
    return ef.Wave(s.mesh, s.bump, 0, s.L / s.T, s.datum(s.U / s.T**2), {"left": 0, "right": 0})


def nonlinear_wave(s):
    def stress(slope):
        return (s.L / s.T) ** 2 * slope * (1 + 0.02 * (slope * s.L / s.U) ** 2)

    return ef.NonlinearWave(s.mesh, stress, s.bump, source=s.datum(s.U / s.T**2))


def cable(s):
    force = (s.L / s.T) ** 2
    shape = s._replace(U=0.05 * s.L).bump
    return ef.Cable(s.mesh, 2 * force, 1, force, 0, initial=shape, load=s.datum(-0.1 * s.L / s.T**2))


def friedrichs(s):
    matrix = s.L / s.T * np.array([[0, 1], [1, 0]])
    return ef.FriedrichsSystem(s.mesh, matrix, (s.bump, 0), source=(s.datum(s.U / s.T), 0))


def fipy_equation(s, viscous):
    import fipy

    u = fipy.CellVariable(s.mesh.to_fipy(), value=s.bump(s.mesh.cell_centers[:, 0]))

    def flux(u):
        return s.along_x(s.L / s.T / s.U * u * u / 2)

    terms = ef.terms.GodunovTerm(flux) + ef.terms.BoundaryEntropyTerm(flux, {"left": s.inlet(s.U)})
    k = 0.02 * s.L**2 / s.T
    right = ef.terms.ConsistentDiffusionTerm(s.datum(k))
    return (fipy.TransientTerm() + terms == right), {"var": u} | (
        {"time": fipy.Variable(0.0)} if viscous else {}
    )


class Case(NamedTuple):
    make: object
    mesh: str
    options: dict = {}  # noqa: RUF012
    accuracy: float = 0.01  # of the range, in the mean: how far other steps may move the answer


CASES = {
    "law": Case(law, "triangles"),
    "law, order 1": Case(law, "triangles", {"order": 1}),
    "law, implicit": Case(law, "triangles", {"scheme": "implicit-godunov"}),
    "law, local steps": Case(law, "graded", {"local_steps": True}),
    "law, classic": Case(law, "grid", {"scheme": "lax-wendroff"}),
    "transport": Case(transport, "triangles"),
    "transport with diffusion": Case(lambda s: transport(s, 0.02), "triangles"),
    "transport, classic": Case(transport, "grid", {"scheme": "flux-limited"}),
    "Poisson": Case(poisson, "triangles"),
    "Poisson, classic": Case(poisson, "grid", {"scheme": "finite-differences"}),
    "heat": Case(heat, "triangles"),
    "heat, classic": Case(heat, "grid", {"scheme": "crank-nicolson", "method": "classic"}),
    "wave": Case(wave, "triangles"),
    "wave, classic": Case(wave, "grid", {"scheme": "leapfrog", "method": "classic"}),
    "non-linear wave": Case(nonlinear_wave, "line"),
    "cable": Case(cable, "line"),
    "Friedrichs": Case(friedrichs, "line"),
    "FiPy, compiled": Case(lambda s: fipy_equation(s, False), "triangles"),
    "FiPy's loop": Case(lambda s: fipy_equation(s, True), "triangles"),
}
IN_TIME = [name for name in CASES if "Poisson" not in name]


def mesh_of(kind, length=1.0, seed=0):
    """Return a mesh whose cells are in the order of `seed`, unless it is a grid."""
    if kind == "triangles":
        mesh = irregular("triangle", 10, ((0, length), (0, length)))
    else:
        mesh = ef.interval(60, (0, length))
    if kind == "graded":
        mesh = ef.Mesh(length * np.sinh(5 * mesh.points / length) / np.sinh(5), dict(mesh.internal.blocks))
    mesh = mesh if kind == "grid" else shuffled(mesh, seed)[0]
    return mesh.with_region("all", np.arange(mesh.n_cells))


def solve(name, setting, t_end=0.4, problem=None, **more):
    made = problem or CASES[name].make(setting)
    problem, options = made if isinstance(made, tuple) else (made, {})
    t_end = None if "Poisson" in name else t_end * setting.T
    return ef.solve(problem, t_end, **CASES[name].options, **options, **more)


def distance(sol, reference, length=1.0, scale=1.0):
    """Return the mean difference between two solutions at the same places, over the reference's range."""
    ours, theirs = (np.lexsort(np.round(s.points / L, 9).T) for s, L in ((sol, length), (reference, 1.0)))
    return np.abs(sol.u[ours] / scale - reference.u[theirs]).mean() / np.ptp(reference.u)


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def setting(name):
    return Setting(mesh_of(CASES[name].mesh))


def test_renumbered_cells(name, setting):
    assert distance(solve(name, Setting(mesh_of(CASES[name].mesh, seed=1))), solve(name, setting)) < 1e-8


@pytest.mark.parametrize("form", ["array", "dict", "function"])
def test_the_form_of_a_datum(name, setting, form):
    assert distance(solve(name, setting._replace(form=form)), solve(name, setting)) < 1e-8


@pytest.mark.parametrize(("L", "T", "U"), [(3e3, 86400, 1e-6), (1e-4, 1e-7, 300)])
def test_other_units(name, setting, L, T, U):
    """The range of states widens up to u = 1 before it passes that, so the steps of a law may differ."""
    sol = solve(name, Setting(mesh_of(CASES[name].mesh, L), L, T, U))
    assert distance(sol, solve(name, setting), L, L if name == "cable" else U) < 1e-4


@pytest.mark.parametrize("name", IN_TIME)
def test_other_saved_times(name, setting):
    times = np.random.default_rng(0).uniform(0, 0.39, 6)
    sol = solve(name, setting, save_every=[*times, *(times + 1e-4)])
    assert distance(sol, solve(name, setting)) < CASES[name].accuracy


@pytest.mark.parametrize("name", IN_TIME)
def test_a_run_in_two_legs(name, setting, tmp_path):
    solve(name, setting, 0.17, checkpoint=tmp_path / "run")
    assert (
        distance(solve(name, setting, resume=tmp_path / "run"), solve(name, setting)) < CASES[name].accuracy
    )


@pytest.mark.parametrize("name", [name for name in CASES if "FiPy" not in name])
def test_a_second_solve(name, setting):
    problem = CASES[name].make(setting._replace(form="function"))
    first, second = (solve(name, setting, problem=problem) for _ in range(2))
    assert np.array_equal(first.u, second.u)
