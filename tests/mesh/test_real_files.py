"""Files from other projects, in the folder $ENTROFLUX_MESHES, against the measures in its index.json."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import entroflux as ef

if not os.environ.get("ENTROFLUX_MESHES"):
    pytest.skip("ENTROFLUX_MESHES is not set", allow_module_level=True)
FOLDER = Path(os.environ["ENTROFLUX_MESHES"])
INDEX = {entry["file"]: entry for entry in json.loads((FOLDER / "index.json").read_text())["meshes"]}
CURVED = [name for name, entry in INDEX.items() if not entry.get("lies_in_xy_plane", True)]
each_file = pytest.mark.parametrize("name", [name for name in INDEX if name not in CURVED])


@each_file
def test_measures_and_groups(name):
    mesh, entry = ef.read_mesh(FOLDER / name), INDEX[name]
    assert (mesh.dim, mesh.n_cells) == (entry["topological_dimension"], entry["n_cells"])
    assert mesh.cell_volumes.sum() == pytest.approx(entry["measure"], rel=1e-10)
    assert len(mesh.exterior_faces) == entry["n_boundary_faces"]
    # The area vector of a warped face is shorter than its area, by about the square of the warp.
    slack = 1e-10 + entry.get("max_face_warp", 0) ** 2
    assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(entry["boundary_measure"], rel=slack)
    groups = {group["name"] or str(group["tag"]): group for group in entry["boundary_groups"]}
    assert set(mesh.boundaries) == set(groups) or "node sets" in entry["note"]
    for key, group in groups.items():
        faces = mesh.boundaries[key]
        assert (len(faces), (mesh.face_cells[faces, 1] >= 0).sum()) == (group["faces"], group["interior"])
        assert mesh.face_areas[faces].sum() == pytest.approx(group["measure"], rel=1e-10)


@pytest.mark.parametrize("name", CURVED)
def test_a_curved_surface_is_refused(name):
    with pytest.raises(ef.MeshError, match="curved"):
        ef.read_mesh(FOLDER / name)


@each_file
def test_burgers_keeps_its_bounds(name):
    mesh = ef.read_mesh(FOLDER / name)
    initial = np.random.default_rng(0).uniform(-0.5, 1, mesh.n_cells)
    law = ef.ConservationLaw(mesh, lambda u: (u**2 / 2,) * mesh.dim, initial, boundary=0.25)
    u = ef.solve(law, t_end=5 * mesh.cell_volumes.min() ** (1 / mesh.dim)).u
    assert initial.min() - 1e-13 <= u.min() and u.max() <= initial.max() + 1e-13
    assert abs(u - initial).max() > 0.1


@each_file
def test_poisson_reproduces_a_linear_solution(name):
    mesh = ef.read_mesh(FOLDER / name)
    size = np.ptp(mesh.points)

    def exact(x, y=0, z=0):
        return 1 + (x - 2 * y + 3 * z) / size

    solution = ef.solve(ef.Poisson(mesh, boundary=exact))
    assert solution.u == pytest.approx(exact(*solution.points.T), abs=1e-8)
