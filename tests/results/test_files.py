"""Series and single files, read back by VTK, by meshio and by `load`."""

import os
import shutil
import tracemalloc
import xml.etree.ElementTree as ET
from pathlib import Path

import meshio
import numpy as np
import pytest
from sample_meshes import irregular
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import entroflux as ef
from entroflux._results.report import Report
from entroflux._results.space import CellSpace, NodeSpace

KINDS = ["line", "triangle", "quad", "mixed2d", "tetra", "hexahedron", "wedge", "pyramid", "mixed3d"]


def made_up(space, times=(0, 0.1, 0.21), name="u"):
    """A solution with a scalar and a vector field of random values."""
    random = np.random.default_rng(len(times))
    frames = {name: random.random((len(times), len(space.points)))}
    frames["flow"] = random.random((len(times), *space.points.shape))
    return ef.Solution(space, times, frames, steps=7, report=Report("Made <up>", ["a & b"], mass={"in": 0.1}))


def listed(index):
    return [(float(e.get("timestep")), index.parent / e.get("file")) for e in ET.parse(index).iter("DataSet")]


def read_with_vtk(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return sizes.GetOutput()


def sizes_in(grid, dim):
    return vtk_to_numpy(grid.GetCellData().GetArray(["Length", "Area", "Volume"][dim - 1]))


def heat(n=20, initial=lambda x: np.sin(np.pi * x)):
    return ef.Heat(ef.interval(n, (0, 1)), initial, boundary=0)


@pytest.mark.parametrize("space", [CellSpace, NodeSpace])
@pytest.mark.parametrize("kind", KINDS)
def test_a_series_travels(tmp_path, kind, space):
    mesh = irregular(kind, 3)
    sol = made_up(space(mesh))
    sol.write(tmp_path / "here" / "deep" / "run.pvd")
    index = Path(shutil.move(tmp_path / "here" / "deep", tmp_path / "there")) / "run.pvd"
    assert [t for t, _ in listed(index)] == [0, 0.1, 0.21]
    for k, (_, file) in enumerate(listed(index)):
        grid = read_with_vtk(file)
        data = grid.GetCellData() if space is CellSpace else grid.GetPointData()
        assert np.array_equal(vtk_to_numpy(data.GetScalars()), sol.frames[k])
        flow = vtk_to_numpy(data.GetArray("flow"))
        assert np.array_equal(flow, np.pad(sol.frames_of("flow")[k], ((0, 0), (0, 3 - mesh.dim))))
        assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData())[:, : mesh.dim], mesh.points)
        # VTK cuts a warped face into two triangles, so its volumes are close, not equal.
        warped = mesh.dim == 3 and kind != "tetra"
        assert sizes_in(grid, mesh.dim) == pytest.approx(mesh.cell_volumes, rel=0.3 if warped else 1e-12)
    back = ef.load(index)
    assert np.array_equal(back.times, sol.times)
    assert np.array_equal(back.frames, sol.frames)
    assert np.array_equal(back.frames_of("flow"), sol.frames_of("flow"))
    assert back.at(mesh.cell_centers) == pytest.approx(sol.at(mesh.cell_centers))
    assert back.integral() == pytest.approx(sol.integral())
    assert (back.steps, back.report.title, back.report.as_dict()) == (7, "Made <up>", sol.report.as_dict())


@pytest.mark.parametrize("kind", ["line", "triangle", "quad", "tetra", "hexahedron"])
def test_quadratic_cells(tmp_path, kind):
    mesh = irregular(kind, 3) if kind != "hexahedron" else ef.box((2, 3, 2), (0, 1), (0, 1), (0, 1))
    sol = ef.solve(ef.Poisson(mesh, -2, lambda x: x**2, degree=2), output=tmp_path / "p.pvd")
    ((_, file),) = listed(tmp_path / "p.pvd")
    grid = read_with_vtk(file)
    cell = grid.GetCell(0)
    assert not cell.IsLinear()
    if kind != "quad":  # an affine cell: each node must lie where VTK expects it
        nodes = vtk_to_numpy(cell.GetPoints().GetData())
        local = np.column_stack([np.reshape(cell.GetParametricCoords(), (-1, 3)), np.ones(len(nodes))])
        assert local @ np.linalg.lstsq(local, nodes)[0] == pytest.approx(nodes)
    assert np.array_equal(meshio.read(file).point_data["u"], sol.u)
    assert sizes_in(grid, mesh.dim) == pytest.approx(mesh.cell_volumes)
    x = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
    assert vtk_to_numpy(grid.GetPointData().GetArray("u")) == pytest.approx(x**2, abs=1e-9)
    back, points = ef.load(tmp_path / "p.pvd"), np.random.default_rng(0).random((50, mesh.dim))
    assert back.at(points) == pytest.approx(points[:, 0] ** 2, abs=1e-9)
    assert back.integral() == pytest.approx(1 / 3)
    assert np.array_equal(back.u, sol.u)


def test_wedges_for_an_older_paraview(tmp_path, monkeypatch):
    sol = made_up(CellSpace(irregular("wedge", 2)))
    monkeypatch.setenv("ENTROFLUX_WEDGES", "old")
    assert (sizes_in(read_with_vtk(sol.write(tmp_path / "old.vtu")), 3) < 0).all()
    monkeypatch.delenv("ENTROFLUX_WEDGES")
    assert (sizes_in(read_with_vtk(ef.load(tmp_path / "old.vtu").write(tmp_path / "new.vtu")), 3) > 0).all()


@pytest.mark.parametrize("n", [2**17 - 1, 2**17, 2**17 + 1])
def test_arrays_around_the_size_of_a_block(tmp_path, n):
    sol = made_up(CellSpace(ef.interval(n, (0, 1))), times=[0])
    file = sol.write(tmp_path / "long.vtu")
    assert np.array_equal(vtk_to_numpy(read_with_vtk(file).GetCellData().GetArray("u")), sol.u)
    assert np.array_equal(meshio.read(file).cell_data["u"][0], sol.u)
    assert np.array_equal(ef.load(file).u, sol.u)


def test_names_stay_text(tmp_path):
    name = "é <a> & \"b\" 'c'\t]]>"
    sol = made_up(CellSpace(irregular("quad", 2)), name=name)
    index = sol.write(tmp_path / "d é" / 'a&b <1.5> "[q]".pvd')
    assert np.array_equal(
        vtk_to_numpy(read_with_vtk(listed(index)[-1][1]).GetCellData().GetArray(name)), sol.u
    )
    assert list(ef.load(index).fields) == [name, "flow"]


def test_a_table_keeps_every_digit(tmp_path):
    sol = made_up(CellSpace(irregular("triangle", 2)))
    table = np.genfromtxt(sol.write(tmp_path / "end.csv"), delimiter=",", names=True)
    assert table.dtype.names == ("x", "y", "u", "flow_0", "flow_1")
    assert np.array_equal(table.tolist(), np.column_stack([sol.points, sol.u, sol["flow"]]))


def test_a_shorter_rerun_leaves_no_stale_frames_and_spares_other_files(tmp_path):
    sol = ef.solve(heat(), 0.1, save_every=0.01, output=tmp_path / "run.pvd")
    sol.write(tmp_path / "run_000099.vtu")
    sol.write(tmp_path / "run_2.pvd")
    for name in ("run_000001.vtu", "run_000007.vtu", "run_notes.txt", "run.interrupted"):
        (tmp_path / name).write_text("mine")
    old_frames = {file for _, file in listed(tmp_path / "run.pvd") if file.stat().st_size > 4}
    others = {f: f.read_bytes() for f in set(tmp_path.iterdir()) - old_frames - {tmp_path / "run.pvd"}}
    again = ef.solve(heat(), 0.02, save_every=0.01, output=tmp_path / "run.pvd")
    new_frames = {file for _, file in listed(tmp_path / "run.pvd")}
    assert set(tmp_path.iterdir()) == {tmp_path / "run.pvd", *new_frames, *others}
    assert all(file.read_bytes() == content for file, content in others.items())
    assert np.array_equal(ef.load(tmp_path / "run.pvd").frames, again.frames)


def test_frames_on_disk_are_an_array_that_outlives_the_files(tmp_path):
    options = {"t_end": 0.1, "dt": 0.005, "save_every": 0.005}
    expected = ef.solve(heat(5000), **options).frames
    sol = ef.solve(heat(5000), **options, output=tmp_path / "out" / "run.pvd")
    ef.solve(heat(5000, initial=2), **options, output=tmp_path / "out" / "run.pvd")
    shutil.rmtree(tmp_path / "out")
    assert isinstance(sol.frames, np.ndarray)
    assert np.array_equal(sol.frames, expected)


def test_memory_does_not_grow_with_frames_on_disk(tmp_path):
    problem, peaks = heat(10_000), []
    for count in (5, 5, 100):
        tracemalloc.start()
        ef.solve(problem, 1, dt=0.01, save_every=1 / count, output=tmp_path / "run.pvd")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 5 * 80_000  # five frames' worth, where 95 were added


def test_a_long_index_is_complete(tmp_path):
    sol = ef.solve(heat(2), 0.3, dt=0.001, save_every=0.001, output=tmp_path / "run.pvd")
    assert (
        [t for t, _ in listed(tmp_path / "run.pvd")] == sol.times.tolist() == [k / 1000 for k in range(301)]
    )


def test_the_output_stays_put_when_the_working_folder_changes(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)

    def source(t):
        if t > 0.05:
            os.chdir(tmp_path / "elsewhere")
        return 0

    ef.solve(
        ef.Heat(ef.interval(4, (0, 1)), 0, source=source), 0.1, dt=0.01, save_every=0.02, output="run.pvd"
    )
    assert len(ef.load(tmp_path / "run.pvd").times) == 6


@pytest.mark.parametrize("name", ["run.pvd", "last.vtu"])
@pytest.mark.parametrize(("kind", "degree"), [("line", 1), ("mixed3d", 0), ("triangle", 2), ("wedge", 0)])
def test_names_come_back(tmp_path, monkeypatch, kind, degree, name):
    monkeypatch.setenv("ENTROFLUX_WEDGES", "old")
    mesh = irregular(kind, 3).with_region('a: "é" & b', lambda x: abs(x - 0.5) > 0.2)
    mesh = mesh.with_boundary(7, np.flatnonzero(mesh.face_cells[:, 1] >= 0)[:2])
    sol = ef.solve(ef.Poisson(mesh, 1, {"left": 0}, degree=degree)) if degree else made_up(CellSpace(mesh))
    back = ef.load(sol.write(tmp_path / name)).mesh
    np.testing.assert_equal(dict(back.regions), dict(mesh.regions))
    assert list(back.boundaries) == list(mesh.boundaries)
    for key, faces in mesh.boundaries.items():
        found = back.face_centers[back.boundaries[key]]
        assert np.sort(found, axis=0) == pytest.approx(np.sort(mesh.face_centers[faces], axis=0))
    assert not back.point_data
    for file in tmp_path.glob("*.vtu"):
        assert (
            sum(map(len, meshio.read(file).cells)) == read_with_vtk(file).GetNumberOfCells() == mesh.n_cells
        )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('entroflux="1"', 'entroflux="2"'), "format 2"),
        (lambda text: text.replace('entroflux="1"', ""), "not written by entroflux"),
        (lambda text: text[:-150] + text[-146:], "damaged"),
    ],
)
def test_a_bad_frame_is_refused(tmp_path, damage, message):
    index = made_up(CellSpace(irregular("quad", 3))).write(tmp_path / "run.pvd")
    frame = listed(index)[1][1]
    frame.write_text(damage(frame.read_text()))
    with pytest.raises(ef.InputError, match=message):
        ef.load(index)
    frame.unlink()
    with pytest.raises(ef.InputError, match=frame.name):
        ef.load(index)
