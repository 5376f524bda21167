"""With a velocity, `Wall` and `Influx` prescribe the total flux."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from sample_meshes import irregular

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("options", [{}, {"adapt": 0.01}])
def test_a_reactor_with_a_given_feed(options):
    problem = ef.Poisson(ef.interval(20), 0, {"left": ef.Influx(1)}, 0.1, 1, 1, degree=2)
    sol = ef.solve(problem, **options)
    assert sol.at([0, 1]) == pytest.approx([0.91608, 0.39727], abs=2e-5)  # Danckwerts' solution
    assert sol.report.boundary_flux["left"] == pytest.approx(-1, abs=1e-13)
    assert sol.face_flux().values[sol.mesh.boundaries["left"]] == pytest.approx(sol.at([0]) - 1)


def test_neumann_stays_diffusive():
    sol = ef.solve(ef.Poisson(ef.interval(10), 0, {"left": ef.Neumann(0), "right": 2}, velocity=3))
    assert sol.u == pytest.approx(2)


@pytest.mark.parametrize(("degree", "lumped", "error"), [(1, False, 0.03), (1, True, 0.1), (2, False, 3e-3)])
def test_grains_settle_in_a_closed_tank(degree, lumped, error):
    tank = irregular("triangle", (3, 16), ((0, 0.5), (0, 2)))
    problem = ef.Heat(tank, 1, boundary=ef.Wall(), conductivity=1e-4, velocity=(0, -2e-4), degree=degree)
    sol = ef.solve(problem, 2e5, lumped=lumped, dt=4e3)
    assert sol.error(lambda y: 4 * exp(-2 * y) / (1 - exp(-4))) < error
    assert sol.integral() == pytest.approx(1, rel=1e-11)
    assert max(map(abs, sol.report.boundary_flux.values())) < 1e-12


def test_a_closed_box_has_a_steady_state_only_if_its_data_balance():
    ends = {"left": ef.Influx(1), "right": ef.Influx(-1)}
    sol = ef.solve(ef.Poisson(ef.interval(40), 0, ends, velocity=3, degree=2))
    assert sol.error(lambda x: 1 / 3 - exp(3 * x) / (exp(3) - 1), "max") < 1e-6
    with pytest.raises(ef.InputError, match="incompatible"):
        ef.solve(ef.Poisson(ef.interval(40), 1, ef.Wall(), velocity=3))


def test_walls_along_the_flow_change_nothing():
    def eddy(x, y):
        return sin(pi * x) * cos(pi * y), -cos(pi * x) * sin(pi * y)

    mesh = irregular("triangle", 5)
    first, second = (
        ef.solve(ef.Poisson(mesh, lambda x: x - 0.5, b, velocity=eddy, conductivity=9))
        for b in (None, ef.Wall())
    )
    assert np.array_equal(first.u, second.u)
