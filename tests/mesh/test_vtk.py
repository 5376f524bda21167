"""Files written by VTK itself."""

import numpy as np
import pytest
from sample_meshes import irregular

import entroflux as ef

pytest.importorskip("vtkmodules")
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkBitArray, vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkStripper, vtkTriangleFilter
from vtkmodules.vtkFiltersSources import vtkCellTypeSource, vtkPlaneSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLDataSetWriter

XML = [
    {"DataMode": mode, "EncodeAppendedData": encode, "CompressorType": packer, "HeaderType": header}
    for mode, encode in [(0, 0), (1, 0), (2, 0), (2, 1)]
    for packer, header in [(0, 32), (0, 64), (1, 32), (1, 64), (3, 32)]
]
LEGACY = [{"FileVersion": version, "FileType": kind} for version in (42, 51) for kind in (1, 2)]


def saved(data, path, **settings):
    writer = vtkDataSetWriter() if path.suffix == ".vtk" else vtkXMLDataSetWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.Write()
    return ef.read_mesh(path)


def output(source):
    source.Update()
    return source.GetOutput()


def named(values, name):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    array.GetRange(-1)  # which legacy files then keep as METADATA
    return array


@pytest.mark.parametrize("settings", [*XML, {"ByteOrder": 0, "BlockSize": 256}, *LEGACY], ids=str)
def test_interleaved_cells_with_fields(settings, tmp_path):
    plain, grid, points, note = irregular("mixed3d", 3), vtkUnstructuredGrid(), vtkPoints(), vtkStringArray()
    order = np.random.default_rng(0).permutation(plain.n_cells)
    points.SetData(named(plain.points, "points"))
    grid.SetPoints(points)
    for row in plain.internal.cell_nodes[order]:
        nodes = row[row >= 0].tolist()
        grid.InsertNextCell({4: 10, 5: 14, 6: 13, 8: 12}[len(nodes)], len(nodes), nodes)
    grid.GetCellData().SetScalars(named(plain.cell_volumes[order], "débit x"))
    grid.GetCellData().AddArray(named(order % 2, "MaterialIDs"))
    grid.GetPointData().SetVectors(named(plain.points, "v"))
    note.SetName("note")
    note.InsertNextValue("a few words")
    grid.GetFieldData().AddArray(note)
    mesh = saved(grid, tmp_path / ("a.vtk" if settings in LEGACY else "a.vtu"), **settings)
    assert mesh.cell_centers == pytest.approx(plain.cell_centers[order], abs=1e-5)
    assert mesh.cell_data["débit x"] == pytest.approx(mesh.cell_volumes, rel=1e-4)
    assert mesh.point_data["v"] == pytest.approx(plain.points, abs=1e-5)
    assert np.array_equal(mesh.regions[0], np.flatnonzero(order % 2 == 0))


@pytest.mark.parametrize("code", [7, 21, 22, 23, 24, 25, 26, 27, 28, 29, 69, 70, 71, 72, 73])
def test_polygons_and_high_order_cells(code, tmp_path):
    source = vtkCellTypeSource()
    source.SetCellType(code)
    source.SetBlocksDimensions(2, 2, 2)
    mesh = saved(output(source), tmp_path / "a.vtu")
    assert mesh.cell_volumes.sum() == pytest.approx(2**mesh.dim)


@pytest.mark.parametrize("nz", [1, 3])
def test_images_pixels_and_voxels(nz, tmp_path):
    image, cells = vtkImageData(), vtkAppendFilter()
    image.SetDimensions(3, 4, nz)
    image.SetSpacing(0.5, 1, 2)
    image.SetOrigin(1, 0, 0)
    cells.AddInputData(image)
    expected = ef.rectangle((2, 3), (1, 2), (0, 3)) if nz == 1 else ef.box((2, 3, 2), (1, 2), (0, 3), (0, 4))
    assert saved(image, tmp_path / "a.vtk").internal.fingerprint() == expected.internal.fingerprint()
    assert saved(output(cells), tmp_path / "a.vtu").internal.fingerprint() == expected.internal.fingerprint()


@pytest.mark.parametrize("suffix", ["vtk", "vtp"])
def test_polygonal_data(suffix, tmp_path):
    plane = vtkPlaneSource()
    plane.SetResolution(2, 4)
    assert saved(output(plane), tmp_path / f"a.{suffix}").cell_volumes == pytest.approx([1 / 8] * 8)


@pytest.mark.parametrize("settings", LEGACY, ids=str)
def test_bits(settings, tmp_path):
    image, bits, wet = vtkImageData(), vtkBitArray(), np.arange(15) % 3 // 2
    image.SetDimensions(6, 4, 1)
    bits.SetName("wet")
    for bit in wet:
        bits.InsertNextValue(bit)
    image.GetCellData().AddArray(bits)
    image.GetCellData().AddArray(named(np.arange(15.0), "depth"))
    data = saved(image, tmp_path / "a.vtk", **settings).cell_data
    np.testing.assert_equal(data, {"wet": wet, "depth": np.arange(15.0)})


@pytest.mark.parametrize("name", ["a.vtk", "a.vtp"])
def test_strips_are_refused_by_name(name, tmp_path):
    triangles, strips = vtkTriangleFilter(), vtkStripper()
    triangles.SetInputData(output(vtkPlaneSource()))
    strips.SetInputData(output(triangles))
    with pytest.raises(ef.MeshError, match=r"strips\."):
        saved(output(strips), tmp_path / name)


@pytest.mark.parametrize("settings", LEGACY, ids=str)
def test_a_vector_with_one_named_component(settings, tmp_path):
    image, flow = vtkImageData(), named(np.ones((8, 3)), "U")
    image.SetDimensions(2, 2, 2)
    flow.SetComponentName(1, "north")
    image.GetPointData().SetVectors(flow)
    image.GetPointData().AddArray(named(np.arange(8.0), "p"))
    data = saved(image, tmp_path / "a.vtk", **settings).point_data
    np.testing.assert_equal(data, {"U": np.ones((8, 3)), "p": np.arange(8.0)})
