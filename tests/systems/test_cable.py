"""The cable in physical units."""

import numpy as np
import pytest

import entroflux as ef

WIRE = {"length": 100, "EA": 1e6, "mass": 2}


def test_a_taut_cable_has_the_sag_and_the_pitch_of_a_string():
    tension = 2e4 / 1.02  # the horizontal force for unit slope
    assert ef.Cable(**WIRE, pretension=2e4, gravity=0.01).sag(50) == pytest.approx(
        -0.02 * 100**2 / (8 * tension), rel=1e-6
    )
    cable = ef.Cable(
        **WIRE, pretension=2e4, gravity=0, cells=100, initial=lambda x: 1e-3 * np.sin(np.pi * x / 100)
    )
    sol = ef.solve(cable, 50 * np.sqrt(2 / tension))  # a quarter of a period
    assert np.abs(sol.u).max() < 1e-6
    assert sol["tension"] == pytest.approx(2e4)
    assert sol.report.energy["final"] == pytest.approx(tension * (1e-3 * np.pi) ** 2 / 400, rel=1e-3)


def test_a_slack_cable_sags_by_the_cube_root_of_its_weight():
    assert ef.Cable(**WIRE, gravity=1e-3).sag(50) == pytest.approx(
        -3 / 8 * 100 * (2e-3 * 100 / 1e6) ** (1 / 3), rel=1e-4
    )


@pytest.mark.parametrize(
    ("pretension", "scheme", "order"),
    [
        (2e4, "s1-limited", 1.9),
        (2e4, "s1", 0.9),
        (2e4, "s0", 0.9),
        (2e4, "lax", 0.9),
        (0, "s1", 0.9),
        (0, "s1-limited", 1),
    ],
)
def test_a_hanging_cable_stays_at_rest(pretension, scheme, order):
    """Without pretension the slope goes as the cube root of the distance from the middle."""
    sag, speeds = ef.Cable(**WIRE, pretension=pretension).sag, []
    for cells in (50, 200):
        sol = ef.solve(
            ef.Cable(**WIRE, pretension=pretension, cells=cells, initial=sag),
            5,
            scheme=scheme,
            save_every=0.5,
        )
        speeds.append(np.abs(sol.frames_of("velocity")).mean(axis=1).max())
    assert np.log2(speeds[0] / speeds[1]) / 2 > order
    assert sol.error(sag, "max") < (1e-3 if scheme == "s1-limited" else 1e-2) * abs(sag(50))


def test_a_slack_cable_falls_freely_until_the_ends_are_felt():
    sol = ef.solve(ef.Cable(**WIRE, cells=200), 0.5)
    assert sol.at(50) == pytest.approx(-9.81 * 0.5**2 / 2, rel=1e-9)
    assert sol.error(ef.solve(ef.Cable(**WIRE, cells=200), 0.5, dt=1e-3), "max") < 0.01


def test_loads_and_end_forces_are_in_physical_units():
    cable = ef.Cable(**WIRE, pretension=2e4, cells=20, load=25.0, boundary=ef.Neumann(-100.0))
    momentum = 2 * ef.solve(cable, 3).integral(field="velocity")
    assert momentum == pytest.approx(3 * (100 * (25 - 2 * 9.81) - 200))


@pytest.mark.parametrize(
    "data", [{"EA": 0}, {"mass": -1}, {"pretension": -1}, {"length": 0}, {"gravity": np.nan}]
)
def test_bad_input(data):
    with pytest.raises(ef.InputError, match=next(iter(data))):
        ef.Cable(**WIRE | data)
