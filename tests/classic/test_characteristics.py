import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from reference_figures import burgers, smooth_burgers
from sample_meshes import irregular

import entroflux as ef


def trace(problem, t, **options):
    return ef.solve(problem, t, scheme="characteristics", **options)


def test_the_inverse_jacobian_solves_the_continuity_equation():
    mesh = ef.interval(50, (0, 1))
    sol = trace(ef.Transport(mesh, lambda x: x * (1 - x), 1), 1)
    assert sol.error(lambda x: np.e / (x + (1 - x) * np.e) ** 2, "max") < 1e-6
    carried = trace(ef.Transport(mesh, lambda x: x * (1 - x), 1, conservative=False), 1)
    assert carried.u == pytest.approx(1) and 1 / carried["jacobian"] == pytest.approx(sol.u)


def test_rotation_with_decay_and_source_on_triangles():
    """u = (x + y)/2 is the steady state for the source x, and the rest turns and fades."""

    def exact(x, y, t):
        return (x + y) / 2 + exp(-t) * (x * cos(t) + y * sin(t))

    mesh = irregular("triangle", 10, bounds=((-1, 1), (-1, 1)))
    sol = trace(ef.Transport(mesh, lambda x, y: (-y, x), exact, exact, lambda x: x, decay=1), 1)
    inside = np.hypot(*sol.points.T) < 0.99
    errors = np.abs(sol.u - exact(*sol.points.T, 1))
    assert errors[inside].max() < 1e-7 and errors.max() < 1e-3


def test_inflow_data_travel_along_the_paths():
    law = ef.Transport(ef.interval(40, (0, 1)), 2, 0, {"left": lambda t: sin(9 * t)})
    assert trace(law, 0.3).error(lambda x, t: sin(9 * np.maximum(t - x / 2, 0)), "max") < 1e-8


def test_a_square_vortex_makes_a_quarter_turn():
    """The cell of Depauw's field, whose velocity jumps on the diagonals."""

    def velocity(x, y):
        inside = np.maximum(abs(x), abs(y)) < 0.25
        return -4 * y * inside * (abs(x) < abs(y)), 4 * x * inside * (abs(x) >= abs(y))

    mesh = ef.rectangle((11, 11), (-0.275, 0.275), (-0.275, 0.275))
    sol = trace(ef.Transport(mesh, velocity, lambda x, y: x + 10 * y, conservative=False), 0.5, dt=1e-3)
    assert sol.at([[-0.05, 0.2]]) == pytest.approx(0.2 + 10 * 0.05, abs=0.01)


def test_burgers_until_it_breaks():
    exact = smooth_burgers(0.6)
    law = ef.ConservationLaw(ef.interval(100, (0, 1), periodic=True), burgers, exact)
    sol = trace(law, 0.2)
    assert sol.error(exact, "max") < 1e-12
    assert sol.report.breaking_time == pytest.approx(1 / (0.6 * pi), rel=1e-3)
    with pytest.raises(ef.InputError, match=r"cross, near t = 0\.53"):
        trace(law, 0.6)
    fan = trace(ef.ConservationLaw(ef.interval(20, (-1, 1)), burgers, np.sign), 0.5)
    assert fan.error(lambda x: np.clip(2 * x, -1, 1), "max") < 1e-12


def test_a_velocity_by_cell_is_refused():
    with pytest.raises(ef.InputError, match="divergence"):
        trace(ef.Transport(ef.interval(4, (0, 1)), np.arange(4.0), 1), 1)
