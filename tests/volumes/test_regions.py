"""Fluxes that jump between regions."""

import numpy as np
import pytest
from laws import buckley_leverett, burgers, l1, steps, traffic

import entroflux as ef

pytestmark = pytest.mark.parametrize("order", [1, 2])


def halves(mesh):
    return mesh.with_region("near", lambda x: x < 0).with_region("far", lambda x: x > 0)


ROAD = halves(ef.interval(400, (-1, 1)))
QUEUE = (1 + np.sqrt(0.5)) / 2


def speed_limit(x):
    return np.where(x < 0.6 - QUEUE, 0.4, np.where(x < 0, QUEUE, np.clip(0.5 - x, 0.4, 0.5)))


@pytest.mark.parametrize(
    "flux",
    [
        {"near": traffic, "far": lambda r: traffic(r) / 2},
        lambda r, x: np.where(x < 0, 1, 0.5) * traffic(r),
        lambda r, x: np.where(x <= 0, traffic(r), traffic(r) / 2),
    ],
)
def test_a_lower_speed_limit(flux, order):
    sol = ef.solve(ef.ConservationLaw(ROAD, flux, 0.4), 1, order=order)
    assert l1(sol, speed_limit) < 0.006
    assert sol.at([[-0.1]]) == pytest.approx(QUEUE, abs=1e-3)
    assert sol.report.bounds == (0.4, 1)


def test_the_same_road_mirrored_and_on_triangles(order):
    mesh = halves(ef.rectangle((200, 3), (-1, 1), (0, 0.03), cells="triangle"))
    flux = {"far": lambda r: (-traffic(r), 0), "near": lambda r: (-traffic(r) / 2, 0)}
    sol = ef.solve(ef.ConservationLaw(mesh, flux, 0.4), 1, order=order)
    assert l1(sol, lambda x: speed_limit(-x)) < 0.01 * 0.03
    assert abs(sol.report.mass["defect"]) < 1e-15


def test_a_lane_drop_in_physical_units(order):
    flux = {"near": lambda r: r * (1 - r / 300), "far": lambda r: r * (1 - r / 200)}
    sol = ef.solve(ef.ConservationLaw(ROAD, flux, steps([0], [120, 20])), 1, order=order)
    assert sol.at([[-0.05]]) == pytest.approx(150 + np.sqrt(150**2 - 300 * 50), rel=1e-4)


def test_monotone_fluxes_pass_the_flow_on(order):
    rocks = {"near": buckley_leverett, "far": lambda s: s**2 / (s**2 + 3 * (1 - s) ** 2)}
    sol = ef.solve(ef.ConservationLaw(ROAD, rocks, 0, {"left": 0.8}, velocity=1), 5, order=order)
    assert rocks["far"](sol.at([[0.1]])) == pytest.approx(buckley_leverett(0.8), abs=1e-6)
    slower = ef.ConservationLaw(ROAD, {"near": lambda u: u, "far": lambda u: u / 8}, 1, {"left": 1})
    assert ef.solve(slower, 2, order=order).at([[0.05]]) == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize("far", [burgers, lambda u: np.sin(20 * u)])
def test_a_pair_beyond_demand_and_supply_is_refused_by_name(far, order):
    law = ef.ConservationLaw(ROAD, {"near": traffic, "far": far}, lambda x: x)
    with pytest.raises(ef.InputError, match="'near' and 'far'"):
        ef.solve(law, 1, order=order)
