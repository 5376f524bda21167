"""Sources that saturate or stop, and wells whose rate depends on u."""

import numpy as np
import pytest
from scipy.optimize import brentq

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error")
TANK, RIVER = ef.interval(10, (0, 100)), ef.interval(50, (0, 100))
METHODS = [{}, {"order": 1}, {"scheme": "implicit-godunov"}]


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize(
    ("source", "early", "final"),
    [
        (lambda u: -u / (0.01 + abs(u)), 50, 0),
        (lambda u: -np.tanh(u / 0.01), 50, 0),
        (lambda u: -u / (0.01 + u), 50, 0),
        (lambda u: -u / (1e-6 + u), 50, 0),
        (lambda u: (170 - u) / (170.01 - u), 150, 170),
        (lambda u, x: -np.tanh((u - x / 4) / 0.01), 50, TANK.cell_centers[:, 0] / 4),
    ],
)
def test_a_saturating_source_stops_at_its_zero(source, early, final, options):
    sol = ef.solve(ef.Transport(TANK, 0, 100, ef.Wall(), source=source), 365, save_every=[50], **options)
    assert sol.frames[1] == pytest.approx(early, abs=0.02)
    assert sol.u == pytest.approx(final, abs=1e-8)
    assert sol.steps < 600 and abs(sol.report.mass["defect"]) < 1e-7


@pytest.mark.parametrize(("unit", "day"), [(1, 1), (1e-9, 86400)])
def test_a_saturating_sink_ends_a_plume(unit, day):
    def uptake(u):
        return -unit / day * u / (0.01 * unit + u)

    sol = ef.solve(ef.Transport(RIVER, 1 / day, 0, {"left": 50 * unit}, source=uptake), 120 * day)
    exact = [brentq(lambda u, x=x: u + 0.01 * np.log(u / 50) - 50 + x, 1, 50) for x in (21, 41)]
    assert sol.at([21, 41]) / unit == pytest.approx(exact, abs=0.02)
    assert sol.report.range[0] == 0 and sol.u[28:].max() < 1e-9 * unit and sol.steps < 700


def test_a_supply_balances_a_saturating_sink_within_its_band():
    law = ef.Transport(TANK, 0, 100, ef.Wall(), source=lambda u, x: x / 200 - u / (0.01 + u))
    share = TANK.cell_centers[:, 0] / 200
    assert ef.solve(law, 365).u == pytest.approx(0.01 * share / (1 - share), rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "past"), [(lambda u: -u, 1 / 2), (lambda u: -5 * u, 1 / 6), (lambda u: 10 - u, 11 / 2)]
)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_well_whose_rate_depends_on_u_is_in_balance(rate, past, dim):
    mesh = RIVER if dim == 1 else ef.rectangle((50, 3), (0, 100), (0, 3))
    well = ef.PointSource((31.1, 1.4)[:dim], rate)
    sol = ef.solve(ef.Transport(mesh, (1, 0) if dim == 2 else 1, 1, {"left": 1}, source=well), 150)
    assert sol.at([(99, 1.5)[:dim]]) == pytest.approx(past, abs=1e-5)


@pytest.mark.parametrize("source", [lambda u: -1e-4 * np.sqrt(u), lambda u: -1e-5 * (u > 0)])
def test_implicit_steps_empty_a_cell(source):
    sol = ef.solve(ef.Transport(TANK, 0, 0.01, ef.Wall(), source=source), 3600, scheme="implicit-godunov")
    assert not sol.u.any() and sol.report.mass["source"] == pytest.approx(-1, abs=1e-9)


def test_implicit_steps_end_a_plume_at_a_sink_that_jumps():
    law = ef.Transport(RIVER, 1, 0, {"left": 51}, source=lambda u: -1.0 * (u > 0))
    sol = ef.solve(law, 300, scheme="implicit-godunov")
    assert sol.u == pytest.approx(np.maximum(50 - RIVER.cell_centers[:, 0], 0), abs=1e-6)
    assert abs(sol.report.mass["defect"]) < 1e-7
