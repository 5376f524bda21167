"""Open series in ParaView itself, and check their times, fields and cell sizes.

    python tests/paraview_check.py [folder]

It needs `pvpython` (Debian: python3-paraview), and `xvfb-run` where there is no display. The script
writes the series, then runs itself under pvpython, which leaves a rendering of each in the folder.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def hump(x):
    return np.exp(-20 * (x - 0.35) ** 2)


def write_series(folder):
    """Solve a problem on each kind of cell, and note what ParaView must find."""
    from sample_meshes import irregular

    import entroflux as ef

    problems = {}
    for kind in ("line", "mixed2d", "tetra", "wedge", "mixed3d"):
        mesh = irregular(kind, {"line": 60, "mixed2d": 30}.get(kind, 8))
        problems[f"volumes {kind}"] = ef.Transport(mesh, (1, 0.5, 0.25)[: mesh.dim], hump, 0)
    for kind in ("line", "triangle", "quad", "tetra", "hexahedron"):
        for degree in (1, 2):
            problems[f"degree {degree} {kind}"] = ef.Heat(
                irregular(kind, 5), hump, conductivity=0.1, boundary={"right": 0}, degree=degree
            )
    expected = {}
    for name, problem in problems.items():
        sol = ef.solve(problem, 0.21, save_every=0.1, output=folder / f"{name}.pvd")
        expected[name] = expectation(sol)
    (folder / "expected.json").write_text(json.dumps(expected | series_from_ranks(folder)))


def series_from_ranks(folder):
    """The same from three ranks, if MPI is installed."""
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not (mpiexec and importlib.util.find_spec("mpi4py")):
        print("Without mpi4py and mpiexec, the series from several ranks are not checked.")
        return {}
    local = os.environ | {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm"}
    command = [mpiexec, "-n", "3", sys.executable, __file__, str(folder), "--ranks"]
    subprocess.run(command, env=local, check=True, timeout=300)
    return json.loads((folder / "ranks.json").read_text())


def write_pieces(folder):
    """Runs under mpiexec. ParaView holds the cells of one rank after those of another."""
    from sample_meshes import irregular

    import entroflux as ef

    meshes = {"mixed2d": irregular("mixed2d", 30), "tetra": irregular("tetra", 8)}
    expected = {}
    for kind, mesh in (meshes | {"grid": ef.rectangle((20, 30), (0, 1), (0, 1))}).items():
        problem = ef.Transport(mesh, (1, 0.5, 0.25)[: mesh.dim], hump, 0)
        sol = ef.solve(problem, 0.21, save_every=0.1, output=folder / f"ranks {kind}.pvd")
        part = sol.internal.run.ownership
        expected[f"ranks {kind}"] = expectation(sol, np.concatenate(part.comm.allgather(part.members)))
    if part.comm.is_root:
        (folder / "ranks.json").write_text(json.dumps(expected))


def expectation(sol, order=slice(None)):
    return {
        "dim": sol.mesh.dim,
        "times": sol.times.tolist(),
        "sizes": sol.mesh.cell_volumes[order].tolist(),
        "fields": {field: sol.frames_of(field)[:, order].tolist() for field in sol.fields},
    }


def check_series(folder):
    """Runs under pvpython."""
    from paraview import servermanager, simple
    from vtkmodules.util.numpy_support import vtk_to_numpy

    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        dim, reader = expected["dim"], simple.OpenDataFile(str(folder / f"{name}.pvd"))
        assert list(reader.TimestepValues) == expected["times"], name
        sizes = simple.CellSize(Input=reader)
        for k, t in enumerate(expected["times"]):
            sizes.UpdatePipeline(t)
            grid = servermanager.Fetch(sizes)
            for field, frames in expected["fields"].items():
                found = vtk_to_numpy(
                    grid.GetPointData().GetArray(field) or grid.GetCellData().GetArray(field)
                )
                assert np.array_equal(found[:, :dim] if found.ndim == 2 else found, frames[k]), (name, field)
        measured = vtk_to_numpy(grid.GetCellData().GetArray(["Length", "Area", "Volume"][dim - 1]))
        warped = dim == 3 and "tetra" not in name  # VTK cuts a warped face into two triangles
        np.testing.assert_allclose(measured, expected["sizes"], rtol=0.3 if warped else 1e-10, err_msg=name)
        np.testing.assert_allclose(measured.sum(), 1, rtol=5e-3 if warped else 1e-12, err_msg=name)
        render(simple, reader, dim, t, folder / f"{name}.png")
        print(f"{name}: {len(measured)} cells at {len(expected['times'])} times agree")


def render(simple, reader, dim, t, path):
    """A picture in the colours that ParaView chooses when it opens the file."""
    view = simple.GetActiveViewOrCreate("RenderView")
    view.ViewTime = t
    shown = simple.Show(reader, view)
    assert shown.ColorArrayName[1] == "u", shown.ColorArrayName
    shown.Representation, shown.LineWidth = "Surface With Edges", 8 if dim == 1 else 1
    shown.RescaleTransferFunctionToDataRange(False, True)
    view.CameraFocalPoint, view.CameraPosition = (0, 0, 0), (2, 1.5, 3) if dim == 3 else (0, 0, 1)
    view.ResetCamera()
    simple.SaveScreenshot(str(path), view, ImageResolution=(480, 400))
    simple.Hide(reader, view)


def main():
    if "--inside" in sys.argv:
        return check_series(Path(sys.argv[1]))
    if "--ranks" in sys.argv:
        return write_pieces(Path(sys.argv[1]))
    if not shutil.which("pvpython"):
        raise SystemExit("pvpython was not found. On Debian: apt install python3-paraview xvfb")
    folder = Path(sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp(prefix="paraview-")).resolve()
    version = subprocess.check_output(["pvpython", "--version"], text=True).split()[-1]
    if int(version.split(".")[0]) < 6:
        os.environ.setdefault("ENTROFLUX_WEDGES", "old")
    write_series(folder)
    screen = [] if os.environ.get("DISPLAY") else ["xvfb-run", "-a"]
    subprocess.run([*screen, "pvpython", __file__, str(folder), "--inside"], check=True)
    print(f"ParaView {version} agrees. The renderings are in {folder}.")


if __name__ == "__main__":
    main()
