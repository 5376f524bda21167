"""Time and memory to build and to read meshes of irregular triangles, beside FiPy and meshio.

Usage: python benchmarks/mesh_scaling.py [cells ...]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from fipy.meshes.mesh2D import Mesh2D

import entroflux as ef
from meshes import irregular_triangles


def triangles(n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A jittered square, with nodes and cells in random order: the worst case for the cache."""
    points, cells = irregular_triangles(n_cells)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(points))
    return points[order], rng.permutation(np.argsort(order)[cells])


def cost(work: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds, and from a second run the peak of extra megabytes."""
    start = time.process_time()
    work()
    seconds = time.process_time() - start
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def report(task: str, n: int, ours: Callable[[], object], peer: str, theirs: Callable[[], object]) -> None:
    seconds, peak = cost(ours)
    start = time.process_time()
    theirs()
    ratio = (time.process_time() - start) / seconds
    print(f"| {task} | {n:,} | {seconds:.2f} | {peak:.0f} | {peer} takes {ratio:.2f} times as long |")


def main(sizes: list[int]) -> None:
    ef.read_mesh(Path(__file__).parents[1] / "meshes" / "drum.msh")  # loads the compiled code
    print("| Task | Cells | Time (s) | Extra memory (MB) | Peer |\n|---|---|---|---|---|")
    for size in sizes:
        points, cells = triangles(size)
        build = partial(ef.Mesh, points, {"triangle": cells})
        mesh = build()
        tables = mesh.points.T.copy(), mesh.internal.face_nodes.T.copy(), mesh.internal.cell_faces.T.copy()
        del mesh
        report("Mesh(points, cells)", len(cells), build, "FiPy, given the faces,", partial(Mesh2D, *tables))
        data = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), {"triangle": cells})
        with tempfile.TemporaryDirectory() as folder:
            for task, name, form, binary in [
                ("Gmsh 4.1, text", "a.msh", "gmsh", False),
                ("Gmsh 4.1, binary", "a.msh", "gmsh", True),
                ("VTU, compressed", "a.vtu", "vtu", True),
            ]:
                path = Path(folder, name)
                meshio.write(path, data, form, binary=binary)
                parse = partial(meshio.read, path, form)
                report(task, len(cells), partial(ef.read_mesh, path), "meshio, parsing only,", parse)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
