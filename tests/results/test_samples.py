"""Files of the first release, which every later one must open."""

import numpy as np
import pytest
import stored_samples as samples
from stored_samples import END, FOLDER, HALFWAY

import entroflux as ef
from entroflux._results.checkpoint import Checkpoint


@pytest.mark.parametrize("name", samples.RUNS)
def test_every_kind_of_checkpoint_still_resumes(name):
    stored = Checkpoint.read(samples.checkpoint(name))
    resumed, fresh = samples.solve(name, END, resume=samples.checkpoint(name)), samples.solve(name, END)
    assert resumed.times.tolist() == [0, HALFWAY, END]
    assert resumed.steps > stored.header["steps"] > 0
    assert resumed.history["t"][[0, stored.header["steps"], -1]].tolist() == [0, HALFWAY, END]
    for field, frames in stored.groups["frames"].items():
        assert np.array_equal(resumed.frames_of(field)[:2], frames)
        # Tuning a scheme may move the result, but by far less than half of the run does.
        moved = np.abs(fresh[field] - fresh.frames_of(field)[1]).mean()
        assert np.abs(resumed[field] - fresh[field]).mean() < 0.1 * moved
    assert resumed.report.keys() == fresh.report.keys()


def test_a_checkpoint_of_heat_still_resumes():
    sol = ef.solve(samples.heat(), 2, dt=0.25, history=True, resume=FOLDER / "format1.checkpoint")
    assert (sol.steps, sol.times.tolist()) == (8, [0, 0.5, 1, 2])
    assert sol.frames == pytest.approx(sol.points[:, 0] + sol.times[:, None])


def test_a_series_still_loads():
    sol = ef.load(FOLDER / "format1.pvd")
    assert sol.times.tolist() == sol.history["t"][::2].tolist() == [0, 0.5, 1]
    assert sol.frames == pytest.approx(sol.points[:, 0] + sol.times[:, None])
    assert sol.integral() == pytest.approx(1.5)


def test_a_series_in_pieces_still_loads_with_its_names():
    sol = ef.load(FOLDER / "format1-ranks.pvd")
    mesh = sol.mesh
    assert sol.frames == pytest.approx(np.tile(sol.points @ (1, 2), (2, 1)))
    assert np.array_equal(mesh.regions["upstream"], np.flatnonzero(sol.points[:, 0] < 0.5))
    assert mesh.face_centers[mesh.boundaries["right"], 0].tolist() == [1, 1, 1]
