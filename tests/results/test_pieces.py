"""Fields with any number of values a cell, recorded on several ranks. Threads stand for the ranks."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sample_meshes import irregular
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import entroflux as ef
from entroflux._results.ownership import Ownership
from entroflux._results.report import Report
from entroflux._results.space import CellSpace
from entroflux._solve.history import History
from entroflux._solve.record import Recorder
from entroflux._time.run import Run

PROBED = [0, 1, 3]  # cells


class ThreadCommunicator:
    def __init__(self, rank, slots, barrier):
        self.rank, self.size, self.is_root = rank, len(slots), rank == 0
        self.slots, self.barrier = slots, barrier

    def allgather(self, value):
        self.slots[self.rank] = copy.deepcopy(value)
        self.barrier.wait()
        values = list(self.slots)
        self.barrier.wait()
        return values

    def allgather_numbers(self, *numbers):
        return np.array(self.allgather(numbers), float)

    def allgatherv(self, values, counts):
        return np.concatenate(self.allgather(values))


def on_ranks(size, work):
    slots, barrier = [None] * size, threading.Barrier(size, timeout=60)
    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(work, [ThreadCommunicator(rank, slots, barrier) for rank in range(size)]))


def fields_at(mesh, t):
    values = np.random.default_rng(0).random((mesh.n_cells, 5)) + t
    return {"five": values, "u": values[:, 4], "flow": values[:, : mesh.dim], "one": values[:, 3:4]}


class Drift(Run):
    """Every value grows at the rate 1. The cells are dealt out to the ranks in turn."""

    def __init__(self, mesh, comm):
        self.space = CellSpace(mesh)
        self.ownership = Ownership(comm, np.arange(comm.rank, mesh.n_cells, comm.size), mesh.n_cells)

    def step(self, until):
        self.t, self.steps = until, self.steps + 1

    def fields(self):
        return self.ownership.whole_fields(self.own_fields())

    def own_fields(self):
        return {name: v[self.ownership.members] for name, v in fields_at(self.space.mesh, self.t).items()}

    def report(self):
        return Report("Drift")

    def state(self):
        return {}

    def restore(self, state):
        pass


@pytest.mark.parametrize("kind", ["line", "mixed2d", "tetra"])
def test_vector_fields_are_written_on_ranks_and_loaded_whole(tmp_path, kind):
    mesh, path = irregular(kind, 4), tmp_path / "run.pvd"

    def start(comm):
        run = Drift(mesh, comm)
        return Recorder(run, path, History(run, mesh.cell_centers[PROBED]))

    def begin(comm):
        recorder = start(comm)
        recorder.begin()
        return recorder.state(tmp_path)

    def resume(comm):
        recorder = start(comm)
        recorder.restore(*state, tmp_path)
        recorder.run.step(1.0)
        recorder.history.record()
        recorder.save()
        return recorder.finish(None)

    state = on_ranks(3, begin)[0]
    for sol in (*on_ranks(2, resume), ef.load(path)):
        assert list(sol.fields) == list(fields_at(mesh, 0))
        for name in sol.fields:
            expected = np.array([fields_at(mesh, t)[name] for t in (0, 1)])
            assert np.array_equal(sol.frames_of(name), expected)
            assert np.array_equal(sol.history[name], expected[:, PROBED])

    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "run_000001.pvtu"))
    reader.Update()
    data, order = reader.GetOutput().GetCellData(), np.r_[0 : mesh.n_cells : 2, 1 : mesh.n_cells : 2]
    expected = fields_at(mesh, 1)
    assert np.array_equal(vtk_to_numpy(data.GetScalars()), expected["u"][order])
    assert np.array_equal(vtk_to_numpy(data.GetArray("five")), expected["five"][order])
    padded = np.pad(expected["flow"], ((0, 0), (0, 3 - mesh.dim)))
    assert np.array_equal(vtk_to_numpy(data.GetArray("flow")), padded[order])
