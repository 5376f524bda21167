"""The public mesh: cells, faces, their geometry and their names."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .._core import Array, Floats, Indices, InputError
from . import arrays, build, periodic, refine, skfem_bridge, summary
from .data import Groups, MeshData  # pickles of the first release look for `Groups` in this module


class Mesh:
    """Lines in 1D; triangles and quads in 2D; tetrahedra, pyramids, wedges and hexahedra in 3D.

    A mesh never changes: its arrays are read-only, and its methods return new meshes.

    Parameters
    ----------
    points : the nodes, (n, dim). A constant surplus coordinate is ignored. Nodes that are no cell's
        corner are dropped, from `point_data` too. The others keep their order, and so keep their
        numbers if none is dropped.
    cells : {"triangle": array, ...} or a list of such pairs, with meshio's names and node order.
        Cells keep their order and may have either orientation. High-order cells count by their
        corners. Cells of a lower dimension than the rest are ignored.
    boundaries : rows of node numbers by name, one row a face, padded with -1 where triangles and
        quads mix.
    regions : cell indices by name.
    cell_data, point_data : arrays by name, with one entry for each cell or for each of `points`.
    seams : what to do where cells touch without sharing a face: "refuse" the mesh, "merge"
        coincident nodes, or "keep" the slit.

    Examples
    --------
    >>> import entroflux as ef
    >>> points = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 1.5)]
    >>> cells = {"quad": [[0, 1, 2, 3]], "triangle": [[3, 2, 4]]}
    >>> house = ef.Mesh(points, cells, boundaries={"floor": [[0, 1]]}, regions={"attic": [1]})
    >>> house.cell_volumes.round(6).tolist()
    [1.0, 0.25]
    """

    dim: int
    n_cells: int
    points: Floats  #: (n_points, dim)
    cell_centers: Floats  #: (n_cells, dim), true centroids
    cell_volumes: Floats  #: (n_cells,)
    face_cells: Indices  #: (n_faces, 2): owner, and neighbour or -1
    face_centers: Floats  #: (n_faces, dim), true centroids; of a periodic face, on the owner's side
    face_normals: Floats  #: (n_faces, dim), unit vectors out of the owner
    face_areas: Floats  #: (n_faces,), lengths of the area vectors
    exterior_faces: Indices  #: the faces without a neighbour
    boundaries: Groups  #: face indices by name; a group may hold interior faces
    regions: Groups  #: cell indices by name
    cell_data: dict[str, Array]
    point_data: dict[str, Array]
    internal: MeshData  #: what the library's methods use beyond the above; not public

    def __init__(
        self,
        points: Any,
        cells: Any,
        *,
        boundaries: Mapping[Any, Any] | None = None,
        regions: Mapping[Any, Any] | None = None,
        cell_data: Mapping[str, Any] | None = None,
        point_data: Mapping[str, Any] | None = None,
        seams: str = "refuse",
    ) -> None:
        points = arrays.coordinates(points)
        data, kept, _ = build.from_arrays(points, cells, boundaries, regions, seams)
        on_cells = arrays.copy_fields(cell_data, data.n_cells, "cell", slice(None))
        on_points = arrays.copy_fields(point_data, len(points), "point", kept)
        self._adopt(data.with_labels(cell_data=on_cells, point_data=on_points))

    def _adopt(self, data: MeshData) -> None:
        """Set each attribute that the class declares from the field of that name in `data`."""
        for name in Mesh.__annotations__:
            setattr(self, name, data if name == "internal" else getattr(data, name))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "internal" not in state:  # the first release kept the fields as attributes, some with a "_"
            stored = {name.lstrip("_").replace("seam_", "periodic_"): value for name, value in state.items()}
            self.internal = MeshData(**{f.name: stored[f.name] for f in fields(MeshData) if f.name in stored})
        self._adopt(self.internal.with_labels())  # copied arrays are writable until this freezes them

    def with_boundary(self, name: str | int, where: Any) -> "Mesh":
        """Return the mesh with the boundary `name` added or replaced.

        Parameters
        ----------
        name : the name or number of the boundary.
        where : a function of x, y, z that is true at the centres of the exterior faces wanted; or a
            mask over the exterior faces or over all faces; or face indices.

        Examples
        --------
        >>> import entroflux as ef
        >>> mesh = ef.rectangle(4).with_boundary("heater", lambda x, y: (y == 0) & (x < 0.5))
        >>> len(mesh.boundaries["heater"])
        2
        """
        faces = arrays.select(where, self.face_centers, self.exterior_faces, f"boundary {name!r}", "face")
        return mesh_from(self.internal.with_labels(boundaries={**self.boundaries, str(name): faces}))

    def with_region(self, name: str | int, where: Any) -> "Mesh":
        """Return the mesh with the region `name` added or replaced.

        Parameters
        ----------
        name : the name or number of the region.
        where : a function of x, y, z that is true at the centres of the cells wanted; or a mask over
            the cells; or cell indices.

        Examples
        --------
        >>> import entroflux as ef
        >>> ef.interval(4).with_region("clay", lambda x: x > 0.5).regions["clay"].tolist()
        [2, 3]
        """
        cells = arrays.select(where, self.cell_centers, np.arange(self.n_cells), f"region {name!r}", "cell")
        return mesh_from(self.internal.with_labels(regions={**self.regions, str(name): cells}))

    def with_periodic(self, a: str | int, b: str | int) -> "Mesh":
        """Return the mesh with two boundaries joined. Their faces become interior and lose their names.

        Parameters
        ----------
        a, b : the names of the boundaries. One must be a translate of the other, face by face.

        Examples
        --------
        >>> import entroflux as ef
        >>> list(ef.rectangle(4).with_periodic("left", "right").boundaries)
        ['bottom', 'top']
        """
        data = periodic.join_boundaries(self.internal, a, b)
        return self if data is self.internal else mesh_from(data)

    def refined(self, times: int = 1) -> "Mesh":
        """Return the mesh with every edge halved. Groups, periodic faces and fields carry over.

        Parameters
        ----------
        times : how often to halve the edges.

        Examples
        --------
        >>> import entroflux as ef
        >>> ef.rectangle((3, 2)).refined(2).n_cells
        96
        """
        if not isinstance(times, int | np.integer) or times < 0:
            raise InputError(f"A mesh is refined a whole number of times, not {times!r}.")
        arrays.check_size(self.n_cells * 2 ** min(self.dim * int(times), 64))
        mesh = self
        for _ in range(times):
            mesh = mesh_from(refine.halve_edges(mesh.internal))
        return mesh

    def to_fipy(self) -> Any:
        """Return a FiPy mesh with the same cells, faces and geometry.

        Its `physicalFaces` and `physicalCells` hold a mask for each boundary and region.

        Examples
        --------
        >>> import entroflux as ef
        >>> ef.interval(2).to_fipy().physicalFaces["left"].value.tolist()
        [True, False, False]
        """
        from .fipy_export import to_fipy  # which imports FiPy, and that is slow

        return to_fipy(self)

    def to_skfem(self) -> Any:
        """Return a scikit-fem mesh with the same names.

        Wedges, pyramids and mixed meshes are cut into simplices. Periodic sides are left apart.

        Examples
        --------
        >>> import entroflux as ef
        >>> sorted(ef.rectangle(2, cells="triangle").to_skfem().boundaries)
        ['bottom', 'left', 'right', 'top']
        """
        return skfem_bridge.to_skfem(self.internal)

    def __repr__(self) -> str:
        groups = f"boundaries {list(self.boundaries)}, regions {list(self.regions)}"
        return f"<Mesh of {self.n_cells} cells in {self.dim}D, {groups}>"

    def __str__(self) -> str:
        return summary.describe(self.internal)


def mesh_from(data: MeshData) -> Mesh:
    """Return the `Mesh` that shows `data`, without copying or checking anything."""
    mesh = object.__new__(Mesh)
    mesh._adopt(data)
    return mesh
