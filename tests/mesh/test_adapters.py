# ruff: noqa: RUF005 (adding a tuple to a FiPy mesh moves it)
import pickle

import fipy
import numpy as np
import pytest
import skfem
from sample_meshes import KINDS, irregular

import entroflux as ef
from entroflux._mesh.adapters import as_mesh, fipy_faces

STEPS = [0.1, 0.4, 0.2]


def joined_by_hand():
    mesh = fipy.Tri2D(nx=3, ny=2)
    as_mesh(mesh)
    mesh._connectFaces(np.flatnonzero(mesh.facesLeft.value), np.flatnonzero(mesh.facesRight.value))
    return mesh


FIPY_MESHES = {
    "1D": (lambda: fipy.Grid1D(nx=4, dx=2) + ((1,),), 2, True),
    "2D": (lambda: fipy.Grid2D(nx=4, ny=3, dx=0.1, dy=0.3), 4, True),
    "3D": (lambda: fipy.Grid3D(nx=4, ny=3, nz=2, dz=0.5), 6, True),
    "uneven 1D": (lambda: fipy.Grid1D(dx=STEPS), 2, False),
    "uneven 2D": (lambda: fipy.Grid2D(dx=STEPS, dy=STEPS[:2]), 4, False),
    "uneven 3D": (lambda: fipy.Grid3D(dx=STEPS, dy=STEPS[:2], dz=STEPS), 6, False),
    "periodic 1D": (lambda: fipy.PeriodicGrid1D(nx=5, dx=0.2), 0, True),
    "periodic 2D": (lambda: fipy.PeriodicGrid2D(nx=4, ny=3), 0, True),
    "periodic, two wide": (lambda: fipy.PeriodicGrid2D(nx=2, ny=2), 0, True),
    "periodic, one wide": (lambda: fipy.PeriodicGrid2D(nx=3, ny=1), 0, True),
    "periodic in y": (lambda: fipy.PeriodicGrid2DTopBottom(dx=STEPS, dy=STEPS), 2, False),
    "periodic 3D": (lambda: fipy.PeriodicGrid3D(nx=4, ny=3, nz=2), 0, True),
    "joined by hand": (joined_by_hand, 2, False),
    "triangles": (lambda: fipy.Tri2D(nx=3, ny=2), 4, False),
    "two grids": (lambda: fipy.Grid2D(nx=2, ny=2) + (fipy.Tri2D(nx=2, ny=2) + ((2,), (0,))), 4, False),
    "two boxes": (
        lambda: fipy.Grid3D(nx=2, ny=1, nz=2) + (fipy.Grid3D(nx=2, ny=1, nz=2) + ((2,), (0,), (0,))),
        6,
        False,
    ),
    "cylinder 1D": (lambda: fipy.CylindricalGrid1D(nr=4, dr=0.5), 2, False),
    "uneven cylinder 1D": (lambda: fipy.CylindricalGrid1D(dr=STEPS, origin=(1,)), 2, False),
    "cylinder 2D": (lambda: fipy.CylindricalGrid2D(nr=4, nz=2, dr=0.5), 4, False),
    "uneven cylinder 2D": (lambda: fipy.CylindricalGrid2D(dr=STEPS, dz=STEPS) + ((1,), (0,)), 4, False),
    "sphere": (lambda: fipy.SphericalGrid1D(nr=4, dr=0.5), 2, False),
}


@pytest.mark.parametrize("name", FIPY_MESHES)
def test_fipy_meshes_keep_their_cells_and_measures(name):
    make, sides, is_grid = FIPY_MESHES[name]
    theirs = make()
    mesh = as_mesh(theirs)
    faces = fipy_faces(theirs)
    assert mesh.cell_centers == pytest.approx(theirs.cellCenters.value.T)
    assert mesh.cell_volumes == pytest.approx(np.asarray(theirs.cellVolumes))
    assert mesh.face_areas == pytest.approx(np.asarray(theirs._faceAreas)[faces])
    assert np.array_equal(np.sort(faces), np.unique(np.ma.compressed(theirs.cellFaceIDs)))
    assert np.array_equal(np.sort(mesh.face_cells), np.sort(np.ma.filled(theirs.faceCellIDs, -1).T[faces]))
    assert (len(mesh.boundaries), mesh.internal.grid is not None) == (sides, is_grid)
    for side, group in mesh.boundaries.items():
        assert set(faces[group]) == set(np.flatnonzero(getattr(theirs, f"faces{side.title()}").value))


def test_an_uneven_sphere_has_the_true_volume():
    mesh = as_mesh(fipy.SphericalGrid1D(dr=STEPS))
    assert mesh.cell_volumes.sum() == mesh.refined().cell_volumes.sum() == pytest.approx(0.7**3 / 3)


@pytest.mark.parametrize("kind", KINDS)
def test_cells_are_rebuilt_from_fipys_faces(kind):
    mesh = irregular(kind, 3).with_region("west", lambda x: x < 0.5)
    theirs = mesh.to_fipy()
    assert as_mesh(theirs) is mesh
    del theirs._entroflux
    again = as_mesh(theirs)
    assert again.cell_volumes == pytest.approx(mesh.cell_volumes)
    assert again.face_centers == pytest.approx(mesh.face_centers[fipy_faces(theirs)])
    assert np.array_equal(again.regions["west"], mesh.regions["west"])
    assert again.face_centers[again.boundaries["right"], 0] == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("periodic", [False, True])
def test_fipy_sees_closed_cells(kind, periodic):
    mesh = irregular(kind, 3, periodic=periodic)
    theirs = pickle.loads(pickle.dumps(mesh.to_fipy()))
    uniform = fipy.FaceVariable(theirs, rank=1, value=np.arange(1.0, mesh.dim + 1)[:, None])
    assert abs(uniform.divergence.value).max() < 1e-12
    assert np.array_equal(theirs.cellCenters.value.T, mesh.cell_centers)
    assert theirs.exteriorFaces.value.sum() == len(mesh.exterior_faces)


def test_fipy_diffuses_across_our_seams_as_across_its_own():
    results = []
    for mesh in (
        ef.rectangle((5, 4), (0, 1), (0, 2), periodic=True).to_fipy(),
        fipy.PeriodicGrid2D(0.2, 0.5, 5, 4),
    ):
        u = fipy.CellVariable(mesh, value=mesh.x * mesh.y**2)
        equation = fipy.TransientTerm() + fipy.UpwindConvectionTerm((1.0, -2.0)) == fipy.DiffusionTerm()
        equation.solve(u, dt=0.01)
        results.append(np.append(u.value, u.grad.value))
    assert results[0] == pytest.approx(results[1])


@pytest.mark.parametrize("kind", KINDS)
def test_scikit_fem_integrates_over_our_names(kind):
    mesh = irregular(kind, 3).with_region("all", lambda x: x > 0)
    theirs = mesh.to_skfem()
    x = skfem.Functional(lambda w: w.x[0])
    assert x.assemble(skfem.Basis(theirs, theirs.elem(), elements="all", intorder=4)) == pytest.approx(0.5)
    assert x.assemble(skfem.FacetBasis(theirs, theirs.elem(), facets="right")) == pytest.approx(1)
    again = as_mesh(theirs)
    assert again.cell_volumes[again.regions["all"]].sum() == pytest.approx(1)
    assert again.face_areas[again.boundaries["left"]].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "make",
    [
        skfem.MeshLine,
        skfem.MeshTri2,
        skfem.MeshQuad2,
        skfem.MeshHex,
        lambda: skfem.MeshTri() * skfem.MeshLine(),
    ],
)
def test_scikit_fem_meshes_are_accepted(make):
    mesh = as_mesh(make())
    assert mesh.cell_volumes.sum() == pytest.approx(1)
    assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(2 * mesh.dim)


def test_what_is_no_mesh_is_refused():
    with pytest.raises(ef.InputError, match="read_mesh"):
        as_mesh("channel.msh")
    with pytest.raises(ef.MeshError, match="hanging"):
        as_mesh(fipy.Grid2D(nx=2, ny=2) + (fipy.Grid2D(nx=1, ny=1, dx=2.0, dy=2.0) + ((2,), (0,))))
