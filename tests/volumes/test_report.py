"""The report checks the run."""

import json

import numpy as np
import pytest
from laws import along, burgers, steps
from sample_meshes import irregular

import entroflux as ef


@pytest.mark.parametrize(
    "mesh", [ef.rectangle((40, 20), (0, 1), (0, 1)), irregular("triangle", 20)], ids=["grid", "mesh"]
)
def test_the_mass_that_crosses_each_boundary(mesh):
    law = ef.ConservationLaw(mesh, along(burgers, 1, 0), 1, {"left": 2})
    sol = ef.solve(law, 0.2, probes=[[0.1, 0.5], [0.9, 0.5]])
    report = sol.report
    assert report.boundary_flux == pytest.approx(
        {"left": -0.4, "right": 0.1, "bottom": 0, "top": 0}, abs=1e-9
    )
    assert report.mass == pytest.approx(
        {"initial": 1, "final": 1.3, "outflow": -0.3, "source": 0, "defect": 0}, abs=1e-9
    )
    assert report.range == pytest.approx(report.bounds) == (1, 2)
    assert report.wave_speed == pytest.approx(2, rel=1e-3)
    assert report.total_variation["initial"] == 0
    assert 1 - 1e-9 < report.total_variation["final"] < 1.5
    assert not report.warnings
    assert json.loads(json.dumps(report.as_dict()))["steps"] == sol.steps
    assert sol.history["flux:left"][1:] == pytest.approx(-2)
    assert sol.history["u"][-1] == pytest.approx([2, 1], abs=1e-2)


def test_inflow_through_an_open_boundary_is_told():
    report = ef.solve(ef.Transport(ef.interval(20, (0, 1)), -2, 3), 0.5).report
    assert report.open_inflow == pytest.approx({"right": 3})
    assert "'right'" in report.warnings[0]


def test_a_datum_that_is_attained_only_part_of_the_time():
    law = ef.Transport(
        ef.interval(100, (0, 1)), lambda t: np.where(t < 0.25, 1, -1), 0, {"left": 1, "right": 0}
    )
    assert ef.solve(law, 1).report.not_attained["left"]["share"] == pytest.approx(0.5, abs=0.05)


def test_exact_data_at_an_outlet_count_as_attained():
    def exact(x, t):
        return np.sin(5 * (x - t))

    assert not ef.solve(ef.Transport(ef.interval(100, (0, 1)), 1, exact, exact), 1).report.not_attained


def test_the_entropy_residual_tells_a_right_solution_from_a_wrong_one(monkeypatch, tmp_path):
    def residuals():
        laws = (
            ef.ConservationLaw(ef.interval(n, (-1, 1)), lambda u: u**3, steps([0], [1, -1]))
            for n in (200, 1600)
        )
        runs = [ef.solve(law, 0.2, entropy=True, output=tmp_path / "run.pvd") for law in laws]
        return [sol.report.entropy_residual for sol in runs]

    coarse, fine = residuals()
    assert fine < coarse / 2
    assert "entropy_residual" in ef.load(tmp_path / "run.pvd").fields
    monkeypatch.setattr("entroflux._volumes.scalar.stepper.CAP", np.inf)
    assert residuals()[1] > 3 * fine
