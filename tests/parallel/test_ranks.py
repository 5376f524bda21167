"""Runs on two and three ranks, against the same script on one."""

import importlib.util
import os
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import entroflux as ef

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
SCRIPT = Path(__file__).with_name("on_ranks.py")
script = runpy.run_path(str(SCRIPT))
pytestmark = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs mpi4py and mpiexec"
)


def launch(ranks, *arguments, **settings):
    paths = [SCRIPT.parents[1], Path(ef.__file__).parents[1]]
    settings |= {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "MPIEXEC_TIMEOUT": "400"}
    settings["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_NUM_THREADS"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=inherited | settings, capture_output=True, text=True, timeout=420)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ranks")


@pytest.fixture(scope="module")
def seen(folder):
    """seen[ranks][rank]"""
    found = {}
    for ranks in (1, 2, 3):
        done = launch(ranks, SCRIPT, folder)
        assert done.returncode == 0 and not done.stdout, done.stdout + done.stderr
        found[ranks] = [pickle.loads((folder / f"{ranks}/{k}.pickle").read_bytes()) for k in range(ranks)]
    return found


def each(seen, key):
    return [saw[key] for ranks in (2, 3) for saw in seen[ranks]]


def assert_close(found, expected, where):
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key in expected.keys() - {"cell_steps_per_second"}:
            assert_close(found[key], expected[key], f"{where} {key}")
    elif np.asarray(expected).dtype.kind == "U":
        assert found == expected, where
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13, err_msg=where)


def assert_same(found, expected, where=""):
    for name in ("times", "frames", "history"):
        assert_close(getattr(found, name), getattr(expected, name), f"{where} {name}")
    assert_close(found.report.as_dict(), expected.report.as_dict(), f"{where} report")


# One test, so that parallel test workers do not each pay for the launches.
def test_the_same_script_on_one_two_and_three_ranks(seen, folder):
    for check in (results, parts, series, checkpoints, errors, interruption, repeated_and_own_runs):
        check(seen, folder)


def results(seen, _):
    for name, serial in seen[1][0]["cases"].items():
        assert np.abs(serial.u - serial.frames[0]).max() > 0.05, name
        assert (serial.report.path == "local steps") == name.startswith("local steps"), name
        for ranks in (2, 3):
            for saw in seen[ranks]:
                assert saw["cases"][name].report.ranks == ranks
                assert_same(saw["cases"][name], serial, f"{name} on {ranks}:")


def parts(seen, _):
    assert all(saw["kept"] < 0.5 * seen[1][0]["kept"] for saw in seen[3])


def series(seen, folder):
    serial = seen[1][0]["written"]
    for name in ("a & b.pvd", "again.pvd"):
        loaded = ef.load(folder / "3" / name)
        assert_same(loaded, serial, name)
        assert np.array_equal(loaded.mesh.internal.cell_nodes, serial.mesh.internal.cell_nodes)
        assert np.array_equal(loaded.mesh.points, serial.mesh.points)
        np.testing.assert_equal(dict(loaded.mesh.boundaries), dict(serial.mesh.boundaries))
    pieces = sorted(folder.glob("3/a & b_000003_rank?.vtu"))
    by_meshio = [np.concatenate(meshio.read(piece).cell_data["u"]) for piece in pieces]
    assert_close(np.sort(np.concatenate(by_meshio)), np.sort(serial.u), "meshio")
    assert np.array_equal(ef.load(pieces[0]).u, by_meshio[0])
    assert_close(ef.load(folder / "3/last.vtu").u, serial.u, "last")
    assert len(list(folder.glob("3/a & b_*.pvtu"))) == 4
    assert len(list(folder.glob("3/a & b_*_rank?.vtu"))) == 12
    if importlib.util.find_spec("vtkmodules"):
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(folder / "3/a & b_000003.pvtu"))
        reader.Update()
        found = vtk_to_numpy(reader.GetOutput().GetCellData().GetScalars())
        assert_close(np.sort(found), np.sort(serial.u), "VTK")
    (folder / "3/a & b_000001_rank2.vtu").unlink()
    with pytest.raises(ef.InputError, match="rank2"):
        ef.load(folder / "3/a & b.pvd")
    script["everything"](script["law"](), 0.1, output=folder / "3/a & b.pvd")
    assert len(list(folder.glob("3/a & b_*"))) == 2  # the pieces of the old series have gone


def checkpoints(seen, folder):
    for name, (make, options) in script["RESUMED"].items():
        one, three = (
            script["everything"](make(), resume=folder / f"{n}/{name}.checkpoint", **options) for n in (1, 3)
        )
        assert len(one.times) == 4
        for found in (three, ef.load(folder / f"3/resumed {name}.pvd"), *each(seen, f"resumed {name}")):
            assert_same(found, one, f"resumed {name}")


def errors(seen, _):
    serial = seen[1][0]["errors"]
    for found in each(seen, "errors"):
        for name in ("datum", "source"):
            assert "NaN" in found[name] and found[name][:30] == serial[name][:30]
        for name in ("long step", "blow-up", "one option"):
            assert found[name] and found[name] == serial[name]
        assert "initial differs" in found["different"] and "parallel=False" in found["different"]
    for ranks in (2, 3):
        assert "script has ended on rank 1" in seen[ranks][0]["left alone"]


def interruption(seen, _):
    assert all(message.startswith("KeyboardInterrupt: Stopped at") for message in each(seen, "interrupt"))
    for found in each(seen, "went on"):
        assert_same(found, seen[1][0]["went on"])


def repeated_and_own_runs(seen, folder):
    serial = seen[1][0]["repeated"]
    assert not seen[1][0]["warnings"]
    assert [len(saw["warnings"]) for saw in seen[3]] == [1, 0, 0]
    for found in each(seen, "repeated"):
        assert "not parallel" in found.report.warnings[-1] and np.array_equal(found.u, serial.u)
    assert np.array_equal(ef.load(folder / "3/repeated.pvd").frames, serial.frames)
    assert [round(saw["own"].u.mean(), 12) for saw in seen[3]] == [0, 1, 2]


PROBLEM = """
import sys, entroflux as ef
from entroflux._core.mpi import launched
problem = ef.Transport(ef.interval(20, (0, 1)), 1, 0)
"""


def test_an_error_in_the_script_of_one_rank_ends_all():
    done = launch(2, "-c", PROBLEM + "assert launched()[0] == 0, 'no such file'\nef.solve(problem, 1)")
    assert done.returncode and "AssertionError: no such file" in done.stderr
    assert "TIMED OUT" not in done.stdout + done.stderr


def test_without_mpi4py_only_independent_runs_work_and_they_share_the_cores():
    code = """
sys.modules["mpi4py"] = None
ef.solve(problem, 1, parallel=False)
import numba
assert numba.get_num_threads() == max(numba.config.NUMBA_NUM_THREADS // 2, 1)
ef.solve(problem, 1)
"""
    done = launch(2, "-c", PROBLEM + code)
    assert done.returncode and 'pip install "entroflux[mpi]"' in done.stderr


def test_one_rank_loads_no_mpi():
    done = launch(1, "-c", PROBLEM + "ef.solve(problem, 1)\nassert 'mpi4py' not in sys.modules")
    assert done.returncode == 0, done.stderr
