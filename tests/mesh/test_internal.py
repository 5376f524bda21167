"""The internal interface of a mesh: its cache, its fingerprint, copies and pickles."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import entroflux as ef
from entroflux._mesh.bisection import bisect_cells


def strip():
    return ef.rectangle((2, 2), (0, 2), (0, 1), periodic=(True, False)).with_region(3, [0, 1])


def test_the_cache_is_shared_only_by_meshes_with_the_same_geometry():
    mesh = ef.rectangle(2)
    mesh.internal.cache.get("owner", lambda: mesh)
    for named in (mesh.with_boundary("a", [0]), mesh.with_region("b", [0])):
        assert named.internal.cache.get("owner", lambda: None) is mesh
    for other in (mesh.with_periodic("left", "right"), mesh.refined(), pickle.loads(pickle.dumps(mesh))):
        assert other.internal.cache.get("owner", lambda: None) is None


def released(_):
    """Load `strip()` as the first release pickled it."""
    return pickle.loads(Path(__file__).with_name("first_release.pickle").read_bytes())


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), released]
)
def test_a_copy_is_the_same_read_only_mesh(clone):
    mesh = strip()
    twin = clone(mesh)
    assert str(twin) == str(mesh) and twin.internal.grid == mesh.internal.grid
    assert twin.internal.fingerprint() == "461d508d8d9ebcdaa7287feb249b371fa38da2238ff46be939e7f1dd947bd4ba"
    assert twin.regions is not mesh.regions and twin.regions[3].tolist() == [0, 1]
    assert twin.internal.locate(twin.cell_centers).tolist() == [0, 1, 2, 3]
    assert twin.refined().internal.fingerprint() == mesh.refined().internal.fingerprint()
    for array in (twin.points, twin.regions[3], twin.internal.blocks[0][1], twin.internal.node_alias):
        assert not array.flags.writeable


@pytest.mark.parametrize("seed", range(3))
def test_round_off_does_not_choose_the_edge_to_bisect(seed):
    angles = np.arange(6) * np.pi / 3
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    cells = {"triangle": [[6, i, (i + 1) % 6] for i in range(6)]}
    noise = 1e-13 * np.random.default_rng(seed).normal(size=points.shape)
    exact, noisy = (bisect_cells(ef.Mesh(x, cells), np.arange(6))[0] for x in (points, points + noise))
    assert np.array_equal(exact.internal.cell_nodes, noisy.internal.cell_nodes)
