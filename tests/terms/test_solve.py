"""ef.solve for FiPy equations."""

import fipy
import numpy as np
import pytest
from fipy import DiffusionTerm, ImplicitSourceTerm, TransientTerm, Variable
from fipy_helpers import burgers, law, march, mass, same, variable

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, ConsistentDiffusionTerm, GodunovTerm

MESH = ef.interval(50, (0, 1)).to_fipy()


def start(x):
    return np.sin(6 * x)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"scheme": "rusanov"}, {"scheme": "implicit-godunov"}])
def test_compiled_route(options):
    u = variable(MESH, start, hasOld=True)
    sol = ef.solve(law(burgers, {"left": 1}), var=u, t_end=0.3, save_every=0.1, **options)
    options = options | {"method": "volumes"}
    plain = ef.solve(ef.ConservationLaw(MESH, burgers, start, {"left": 1}), 0.3, save_every=0.1, **options)
    assert sol.report.route == "compiled" and sol.report.path == plain.report.path
    same(sol.frames, plain.frames, 0)
    same([u.value, u.old.value], [sol.u, sol.u], 0)
    assert sol.report.mass == plain.report.mass


def test_fipy_route_takes_fipys_own_steps():
    u = variable(MESH, start)
    sol = ef.solve(law(burgers, 1) == DiffusionTerm(1e-2), var=u, t_end=0.1, dt=0.01)
    assert (sol.report.route, sol.report.not_compiled_for, sol.steps) == ("fipy", "FiPy's DiffusionTerm", 10)
    same(sol.u, march(law(burgers, 1) == DiffusionTerm(1e-2), variable(MESH, start), 0.01, 10))
    same(u.value, sol.u, 0)


def test_fipy_route_chooses_safe_steps():
    u, equation = variable(MESH), law(burgers, {"left": lambda t: 8.0 * (t > 0.5)}) == DiffusionTerm(1e-4)
    sol = ef.solve(equation, var=u, t_end=0.7, save_every=0.35)
    assert list(sol.times) == [0, 0.35, 0.7] and 0.5 < sol.report.courant <= 1
    assert sol.u.min() + 1e-12 >= 0 and sol.u.max() <= 8 + 1e-12
    assert sol.integral() == pytest.approx(32 * 0.2, rel=0.02)


def test_a_source_that_is_computed_from_the_solution():
    u = variable(fipy.PeriodicGrid1D(nx=4, dx=10.0), 0.3)
    sol = ef.solve(TransientTerm() == 250 * u * (1 - u), var=u, t_end=1)
    assert sol.report.route == "fipy" and sol.report.range[1] <= 1 + 1e-12
    same(sol.u, 1, 1e-9)


def test_time_variable():
    u, t = variable(MESH), Variable(0.0)
    sol = ef.solve(law(lambda u: u, {"left": 2 * t}), var=u, t_end=0.5, time=t)
    assert t.value == 0.5 and sol.integral() == pytest.approx(0.25, rel=0.02)


def test_heat_flow_with_only_fipys_terms_does_not_freeze():
    u = variable(MESH, lambda x: 300 + np.cos(np.pi * x))
    sol = ef.solve(TransientTerm() == DiffusionTerm(), var=u, t_end=0.01)
    assert sol.error(lambda x, t: 300 + np.cos(np.pi * x) * np.exp(-(np.pi**2) * t), "max") < 2e-4


def test_coupled_equations():
    u, v = variable(MESH, 1, name="a"), variable(MESH, 0, name="b")
    first = TransientTerm(var=u) + GodunovTerm(burgers, u) + ImplicitSourceTerm(1.0, var=u) == 0
    sol = ef.solve(first & (TransientTerm(var=v) == ImplicitSourceTerm(1.0, var=u)), t_end=0.1)
    same(sol["b"], v.value, 0)
    assert mass(v) == pytest.approx(1 - np.exp(-0.1), rel=0.01)


@pytest.mark.parametrize("right", [lambda: 0, lambda: DiffusionTerm(1e-2)])
def test_resume(right, tmp_path):
    def solve(t_end, **options):
        equation = law(burgers, lambda t: t) == right()
        return ef.solve(equation, t_end, var=variable(MESH, start), dt=0.01, **options)

    solve(0.05, checkpoint=tmp_path / "run")
    same(solve(0.1, resume=tmp_path / "run").u, solve(0.1).u)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        (0, {"var": None}, "which variable"),
        (0, {"t_end": None}, "how far"),
        (0, {"dt": 0.5}, "stability limit"),
        (DiffusionTerm(), {"dt": 0.5}, "stability limit"),
        (DiffusionTerm(), {"entropy": True}, "compiled loop"),
        (DiffusionTerm(), {"sweeps": 2}, "hasOld"),
        (fipy.ExplicitDiffusionTerm([1.0, 1.0]), {}, "Give dt"),
        (fipy.ExplicitDiffusionTerm(), {"dt": 1e-3}, "ExplicitDiffusionTerm sets"),
    ],
)
def test_bad_input(right, options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(law(burgers) == right, **{"var": variable(MESH, start), "t_end": 1} | options)


def test_blow_up():
    u = variable(fipy.PeriodicGrid1D(nx=2), 1)
    with pytest.raises(ef.SolverError, match="blows up"):
        ef.solve(TransientTerm() == u**2, var=u, t_end=2)


def nearly_one(eps):
    return variable(MESH, lambda x: 1 + eps * np.sin(40 * x))


def by_place(x):
    return 0.01 * (1 + x)


PERTURBED = {
    "capacity": lambda eps: TransientTerm(nearly_one(eps)) + GodunovTerm(burgers),
    "source": lambda eps: law(burgers, 1) == nearly_one(eps),
    "flux factor": lambda eps: TransientTerm() + (1 + eps) * GodunovTerm(burgers),
    "boundary factor": lambda eps: (
        TransientTerm() + GodunovTerm(burgers) + (1 + eps) * BoundaryEntropyTerm(burgers, 1)
    ),
    "diffusion factor": lambda eps: law(burgers, 1) == (1 + eps) * ConsistentDiffusionTerm(by_place),
}


@pytest.mark.parametrize("datum", PERTURBED)
def test_round_off_in_the_data_switches_nothing(datum):
    exact, perturbed = (ef.solve(PERTURBED[datum](eps), 0.1, var=variable(MESH, start)) for eps in (0, 1e-13))
    assert exact.report.route == perturbed.report.route == "compiled"
    assert (exact.report.path, exact.steps) == (perturbed.report.path, perturbed.steps)
    same(exact.u, perturbed.u, 1e-11)


def test_a_scalar_variable_as_the_diffusion():
    results = []
    for k in (Variable(0.01), 0.01):
        equation = law(burgers, 1) == ConsistentDiffusionTerm(k)
        compiled = ef.solve(equation, 0.02, var=variable(MESH, start))
        results.append([compiled.u, march(equation, variable(MESH, start), 0.01, 2)])
    same(*results)


def test_a_step_that_would_never_reach_the_end_is_refused():
    with pytest.raises(ef.InputError, match="steps away"):
        ef.solve(law(burgers) == DiffusionTerm(), 1, var=variable(MESH), dt=1e-15)
