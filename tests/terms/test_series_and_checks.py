"""The terms take in their data whole, and a run by FiPy's solve checks itself."""

import fipy
import numpy as np
import pytest
from fipy import DiffusionTerm, ExplicitDiffusionTerm, FaceVariable, ImplicitSourceTerm, TransientTerm
from fipy_helpers import law, march, mass, same, variable
from scipy.spatial import Delaunay

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, ConsistentDiffusionTerm, GodunovTerm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINE, GRID = fipy.Grid1D(nx=20, dx=0.5), fipy.Grid2D(nx=4, ny=3, dx=10.0, dy=5.0)
HELD = ef.TimeSeries([0, 0.503, 0.506, 1], [0, 100, 0, 0], hold=True)
JOINED = ef.TimeSeries([0, 0.5, 0.501, 0.506, 1], [0, 0, 100, 0, 0])
IMPLICIT = "implicit-godunov"


def carry(u):
    return u


def pulse(t):
    return 100 * ((t > 0.503) & (t < 0.506))


FED = {  # equations that take in the integral of g
    "influx": lambda g, **options: law(carry, {"left": ef.Influx(g)}, **options),
    "scaled": lambda g, **options: 2 * law(carry, {"left": ef.Influx(g)}, **options),
    "value": lambda g, **options: law(carry, {"left": g}, **options),
    "velocity": lambda g, **options: law(carry, {"left": 1}, velocity=(g,), **options),
    "diffusion": lambda g, **_: TransientTerm() == ConsistentDiffusionTerm(boundary={"left": ef.Influx(g)}),
}


@pytest.mark.parametrize("scheme", [None, IMPLICIT])
@pytest.mark.parametrize("case", FED)
def test_fipys_loop_takes_in_a_series(case, scheme):
    for series in (HELD, JOINED):
        u = variable(LINE)
        march(FED[case](series, scheme=scheme), u, 0.2, 3)
        assert mass(u) == pytest.approx(0.3, rel=1e-8)


@pytest.mark.parametrize("case", [*FED, "flux"])
@pytest.mark.parametrize(("scheme", "solver"), [(None, None), (None, "lu"), (IMPLICIT, "lu")])
def test_solve_follows_a_pulse(case, scheme, solver):
    make = FED.get(case, lambda g, **options: law(lambda u, t: g(t) * u, {"left": 1}, **options))
    options = {"solver": solver and fipy.LinearLUSolver(), "dt": 0.2 if solver and case != "flux" else None}
    sol = ef.solve(make(pulse, scheme=scheme), var=variable(LINE), t_end=0.6, **options)
    assert sol.report.route == ("fipy" if solver else "compiled")
    assert sol.integral() == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize("sweeps", [1, 2])
def test_warnings_on_the_data_reach_the_report(sweeps):
    equation = law(carry, {"left": ef.TimeSeries([5, 6], [1, 2])})
    with pytest.warns(UserWarning, match="has records from 5"):
        ef.solve(equation, var=variable(LINE, hasOld=True), t_end=0.2, dt=0.1, sweeps=sweeps)


@pytest.mark.parametrize("where", ["left", "top", GRID.facesRight | GRID.facesBottom])
def test_boundary_functions_with_arrays_in_fipys_order(where):
    mask = np.asarray(getattr(GRID, f"faces{where.title()}") if isinstance(where, str) else where)
    g, y = np.random.default_rng(0).uniform(1, 2, GRID.numberOfFaces), GRID.faceCenters.value[1]
    own, field = g[mask], FaceVariable(mesh=GRID, value=g)

    def result(value, condition):
        return march(
            TransientTerm() == ConsistentDiffusionTerm(boundary=[(where, condition(value))]),
            variable(GRID),
            9,
            1,
        )

    for condition in (ef.Influx, ef.Dirichlet):
        expected = result(g, condition)
        for value in (lambda t: g + 0 * t, lambda t: own if 4 < t < 10 else 0, lambda: field):
            same(result(value, condition), expected)
    same(result(lambda y: own * y, ef.Influx), result(g * y, ef.Influx))


def test_arrays_in_fluxes_velocities_and_diffusion():
    k, v = (
        np.linspace(1, 2, GRID.numberOfCells),
        np.random.default_rng(0).uniform(1, 2, (2, GRID.numberOfFaces)),
    )

    def result(equation):
        return march(equation, variable(GRID, k**2), 0.5, 2)

    same(result(law(carry, 1, velocity=lambda t: v + 0 * t)), result(law(carry, 1, velocity=v)))
    same(result(law(carry, 1, velocity=lambda t: (k, k + 0 * t))), result(law(carry, 1, velocity=(k, k))))
    layers = np.repeat([1.0, 2, 3], 4)
    same(result(law(lambda u: (layers * u, 0), 1)), result(law(carry, 1, velocity=(layers, 0))))
    same(*(result(TransientTerm() == ConsistentDiffusionTerm(c)) for c in (k, lambda u: k + 0 * u)))
    with pytest.raises(ef.InputError, match="flux holds an array by face"):
        result(law(lambda u: (v[0] * u, u)))
    with pytest.raises(ef.InputError, match="diffusion"):
        result(TransientTerm() == ConsistentDiffusionTerm(lambda t: v[0]))


def test_a_second_solve_reads_its_functions_anew():
    c = [1.0]
    equation = law(carry, {"left": lambda x: c[0] + 0 * x}, velocity=lambda x: c[0] + 0 * x)
    for c[0], options in ((1.0, {}), (0.5, {}), (2.0, {"sweeps": 2}), (0.5, {"sweeps": 2})):
        sol = ef.solve(equation, var=variable(LINE, hasOld=True), t_end=0.2, dt=0.1, **options)
        assert sol.integral() == pytest.approx(0.2 * c[0] ** 2)


def flattened(n):
    """Return nearly equilateral triangles, flattened 30 times."""
    rows = int(n / 0.866 / 2)
    points = np.array([(i + j % 2 / 2, j) for j in range(rows + 1) for i in range(-(j % 2), n + 1)])
    points = (points / [n, 2 * rows]).clip(0, 1)
    inner = (points > 1e-9).all(axis=1) & (points < [1 - 1e-9, 0.5 - 1e-9]).all(axis=1)
    points[inner] += np.random.default_rng(0).uniform(-0.15, 0.15, (inner.sum(), 2)) / n
    return ef.Mesh(points / [1, 30], {"triangle": Delaunay(points).simplices}).to_fipy()


@pytest.mark.parametrize("slope", [0, 50])
@pytest.mark.parametrize("end", ["value", "flux", "robin"])
def test_diffusion_converges_on_flattened_triangles(slope, end):
    """u = sin(pi x), with k = 70 + slope x."""
    errors = []
    for mesh in (flattened(12), flattened(24)):
        x, faces, inflow = mesh.x.value, mesh.faceCenters.value[0], -np.pi * (70 + slope)
        k = FaceVariable(mesh=mesh, value=70 + slope * faces) if slope else 70
        right = {"value": 0, "flux": ef.Neumann(inflow), "robin": ef.Robin(900, inflow)}[end]
        source = (70 + slope * x) * np.pi**2 * np.sin(np.pi * x) - slope * np.pi * np.cos(np.pi * x)
        term, u = (
            ConsistentDiffusionTerm(k, boundary=[(faces < 1e-9, 0), (faces > 1 - 1e-9, right)]),
            variable(mesh),
        )
        (term + variable(mesh, source)).solve(var=u)
        errors.append(np.abs(u.value - np.sin(np.pi * x)).max())
    assert errors[1] < min(errors[0] / 2.5, 0.01)


def test_steps_stay_within_the_limit_of_explicit_diffusion():
    def solve(right, **options):
        u = variable(LINE, lambda x: 1.0 * (x < 3))
        return ef.solve(law(carry, {"left": 1.0}) == right, var=u, t_end=3, **options)

    sol = solve(ExplicitDiffusionTerm(5.0))
    assert sol.report.range == pytest.approx((0, 1)) and not sol.report.warnings
    with pytest.raises(ef.InputError, match="ExplicitDiffusionTerm sets"):
        solve(ExplicitDiffusionTerm(5.0), dt=0.1)
    with pytest.warns(UserWarning, match="Without a source"):
        solve(ExplicitDiffusionTerm(5.0), dt=0.1, unsafe=True)
    assert not solve(ExplicitDiffusionTerm(2.5) + DiffusionTerm(2.5), dt=0.1).report.warnings


def test_swings_that_grow_are_warned_of():
    u = variable(LINE, 1)
    with pytest.warns(UserWarning, match="swing up and down"):
        ef.solve(TransientTerm() == -23 * u, var=u, t_end=2, dt=0.1)


def test_growth_with_a_cause_is_not_warned_of():
    held = variable(LINE, 1)
    held.constrain(3, LINE.facesLeft)
    for equation, u in (
        (TransientTerm() == DiffusionTerm(1.0), held),
        (TransientTerm() == ImplicitSourceTerm(1.0), variable(LINE, 1)),
        (TransientTerm() + fipy.UpwindConvectionTerm((1.0,)) == 0, variable(LINE, 1)),
        (TransientTerm() + fipy.ExplicitUpwindConvectionTerm((1.0,)) == 0, variable(LINE, 1)),
        (TransientTerm() + GodunovTerm(carry) == DiffusionTerm(0.1), variable(LINE, 1)),
        (
            TransientTerm() + GodunovTerm(carry) + BoundaryEntropyTerm(carry, JOINED) == DiffusionTerm(0.1),
            variable(LINE),
        ),
    ):
        sol = ef.solve(equation, var=u, t_end=1, dt=0.1)
        assert sol.report.range[1] > 0.1 + sol.frames[0].max() and not sol.report.warnings


def test_mass_that_the_linear_solver_loses_is_warned_of():
    u, solver = variable(LINE, lambda x: x), fipy.LinearLUSolver(tolerance=0.5, criterion="RHS")
    with pytest.warns(UserWarning, match="does not close"):
        ef.solve(TransientTerm() == DiffusionTerm(1.0) + 1.0, var=u, t_end=0.5, dt=0.1, solver=solver)


def test_a_pulse_in_robins_coefficient_within_a_step():
    alpha = ef.TimeSeries([0, 10, 11, 30], [0, 1e-6, 0, 0], hold=True)
    u = fipy.CellVariable(mesh=fipy.Grid1D(nx=10))
    boundary = {"left": ef.Robin(alpha, lambda t: 1e6 * alpha(t))}
    equation = fipy.TransientTerm() == ef.terms.ConsistentDiffusionTerm(1, boundary=boundary)
    assert ef.solve(equation, 30, var=u, dt=3).integral() == pytest.approx(1, rel=1e-4)
