"""The package as a whole: what it imports, in which direction, and what a second process compiles."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "entroflux"
FLOORS = [
    "_core",
    "_mesh",
    "_flux",
    "_problems exact fluxes",
    "_results",
    "_time",
    "_volumes _elements _classic",
    "terms",
    "_solve",
    "analysis",
]
FLOOR = {room: k for k, rooms in enumerate(FLOORS) for room in rooms.split()}


def python(script, *arguments):
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_imports_run_one_way():
    upward = []
    for path in PACKAGE.glob("*/**/*.py"):
        room, *rest = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(rest):
                other = (node.module or node.names[0].name).split(".")[0]
                if other != room and FLOOR[other] >= FLOOR[room]:
                    upward.append((str(path), other))
    assert upward == []


def test_a_finite_volume_run_loads_no_heavy_library():
    loaded = python(
        "import sys, entroflux as ef\n"
        "ef.solve(ef.Transport(ef.rectangle((3, 3), cells='triangle'), (1, 1), 0, 1), 0.1)\n"
        "print(*sys.modules)"
    )
    assert not {"fipy", "skfem", "matplotlib", "meshio", "pyamg", "mpi4py"} & set(loaded.split())


def test_a_second_process_compiles_nothing_even_for_other_numbers():
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as recorder, event.install_recorder("numba:run_pass") as passes:
    import entroflux as ef
    a = float(sys.argv[1])
    mesh = ef.rectangle((5, 5), cells="triangle")
    ef.solve(ef.ConservationLaw(mesh, lambda u: (u**3 / (a + u * u), a * u), lambda x: x, 1), 0.1)
print(len(recorder.buffer) + len(passes.buffer))
"""
    python(script, "2.5")
    assert int(python(script, "3.5")) == 0
