"""Users' functions on a mesh, which may hold arrays of their own by cell, node or face.

A function such as `lambda u: -k * u`, with k by cell, is right only for the values of all cells in the
user's order. Methods ask for values in their own order, at other points, or on one rank. So each function
is probed. One that holds such an array is always called with whole arrays, and its result is indexed.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core import AXES, DataError, Floats, Function, Indices, InputError, NotFinite, finite
from .._flux.scalar.tabulate import GOLDEN, sample_flux
from .._mesh.mesh import Mesh
from .shapes import Entries, Shape

_FAILURES = (InputError, IndexError, TypeError, ValueError)  # as from arrays of the wrong length
_PROBES = 37  # points; a prime, unlike the sizes of most meshes


class Place(NamedTuple):
    """What the arrays in a function run over: "cell", "node" or "face", at these `points`."""

    kind: str
    points: Floats
    faces: Indices | None = None  # the faces, unless they are all of the mesh's


def call_whole(
    call: Callable[[Floats, Any], Floats], whole: Floats, index: Indices, points: Floats | None, u: Any
) -> Floats:
    """Return call(whole, states)[index], with `points` and `u` put in at `index` if they are given.

    An index that occurs several times needs as many calls.
    """
    turn = np.zeros(len(index), int)
    if (points is not None or u is not None) and np.bincount(index).max(initial=0) > 1:
        order = np.argsort(index, kind="stable")
        turn[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
    values = None
    for k in range(turn.max(initial=0) + 1):
        here = turn == k
        all_points, all_u = whole if points is None else whole.copy(), None
        if points is not None:
            all_points[index[here]] = points[here]
        if u is not None:
            all_u = np.full(len(whole), u[0] if len(u) else 0.0)
            all_u[index[here]] = u[here]
        found = call(all_points, all_u)
        values = np.empty((len(index), *found.shape[1:])) if values is None else values
        values[here] = found[index[here]]
    assert values is not None
    return values


class MeshFunction(Function):
    """The function of a `Data`. `places` are those that its arrays may run over, the likeliest first.

    Attributes
    ----------
    place : what the function's own arrays run over; None if it has none.
    is_local : whether the value at a point depends on nothing at other points, unlike `u - u.mean()`.
    """

    def __init__(
        self, value: Any, mesh: Mesh, what: str, allowed: str, named: bool, shape: Shape, places: list[Place]
    ) -> None:
        super().__init__(value, what, mesh.dim, allowed, named=named)
        self._mesh, self._shape, self._places = mesh, shape, places
        self._lengths = {len(place.points) for place in places}
        self.place: Place | None = None
        self.is_local = self._repeats = True
        self.examine([0.0])

    @property
    def is_plain(self) -> bool:
        """Tell whether the function can be called at any points, and gives the same values each time."""
        return self.is_local and self.place is None and self._repeats

    def examine(self, times: Iterable[float]) -> None:
        """Find out, by calls at these `times`, whether the function holds arrays or couples points."""
        home = self._places[0].points
        n = next(n for n in range(_PROBES, 2 * _PROBES) if n not in self._lengths)
        spread = np.arange(1, n + 1) * GOLDEN % 1
        points, u = home[(spread * len(home)).astype(int)], 0.3 + 0.4 * spread
        for t in times if self.place is None else ():
            try:
                values = self._call(points, t, u)
                self._repeats &= np.array_equal(values, self._call(points, t, u))
                if self.needs <= {"t"} or not self._repeats:  # random numbers tell nothing
                    continue
                tolerance = 1e-9 * np.abs(values).max()
                if np.abs(self._call(points[::-1], t, u[::-1])[::-1] - values).max() > tolerance:
                    self._find_place(t)
                self.is_local &= bool(
                    np.abs(self._call(points[:11], t, u[:11]) - values[:11]).max() <= tolerance
                )
            except NotFinite:
                continue
            except (
                Exception
            ):  # a probe may meet any fault of the function; the run reports those that it meets
                self._find_place(t)
            if self.place:
                break
        if self.place and "u" in self.needs:
            self._test_coupling()

    def _find_place(self, t: float, state: float = GOLDEN) -> bool:
        """Look for a place on the whole of which the function can be called. Tell whether there is one."""
        for place in self._places:
            try:
                self._call(place.points, t, np.full(len(place.points), state), whole=True)
            except NotFinite:
                pass
            except Exception:
                continue
            self.place, self.is_local = place, True
            return True
        return False

    def _test_coupling(self) -> None:
        """Set `is_local` for a function with arrays, by changing u in every other member of its place."""
        assert self.place is not None
        points = self.place.points
        u = 0.3 + 0.4 * (np.arange(len(points)) * GOLDEN % 1)
        try:
            before = self._call(points, 0.0, u, whole=True)
            after = self._call(points, 0.0, u + 0.1 * (np.arange(len(u)) % 2), whole=True)
            self.is_local = np.array_equal(before[::2], after[::2])
        except _FAILURES:
            self.is_local = True

    def at(self, points: Floats, cells: Indices, t: float, u: Floats | None, faces: Indices | None) -> Floats:
        """Return finite values (n, *shape) at `points`, which lie in `cells` and on any `faces`."""
        if self.place is None:
            try:
                return self._call_plain(points, t, u)
            except NotFinite:
                raise
            except _FAILURES:  # the function may use its arrays only at some times
                if not self._find_place(t, GOLDEN if u is None or not len(u) else u[0]):
                    raise
        assert self.place is not None
        kind, whole, group = self.place
        if kind == "node":
            if "u" in self.needs:
                raise InputError(
                    f"The function for {self.what} holds an array by node, but u is known by cell. "
                    "Give that array by cell."
                )
            return self._mesh.internal.interpolate(self._call(whole, t, None, whole=True), points, cells)
        index = cells if kind == "cell" or faces is None else faces
        if group is not None:
            order = np.argsort(group)
            index = order[np.searchsorted(group, index, sorter=order)]
        moved, states = points if self.needs & set(AXES) else None, u if "u" in self.needs else None
        return call_whole(lambda x, v: self._call(x, t, v, whole=True), whole, index, moved, states)

    def _call_plain(self, points: Floats, t: float, u: Floats | None) -> Floats:
        """Call a function that holds no arrays, in such a way that an array cannot pass unnoticed."""
        n = len(points)
        if self.needs <= {"t"} and n > 1:
            return np.repeat(self._call(points[:1], t, None), n, axis=0)
        if n in self._lengths and "t" in self.needs and self.is_local and n > 1:
            longer = np.concatenate([points, points[:1]])
            return self._call(longer, t, None if u is None else np.append(u, u[0]))[:n]
        return self._call(points, t, u)

    def _call(self, points: Floats, t: float, u: Floats | None, whole: bool = False) -> Floats:
        """Return finite values (n, *shape). Unless the call is `whole`, it may be made point by point."""
        n, shape = len(points), self._shape
        if not shape.dims:
            return self.scalar(points, t, u, by_point=not whole)
        if n == shape.dims[0] > 1 and not whole:  # the axis of the points could pass for one of the value
            return self._call(points[[*range(n), 0]], t, None)[:n]
        entries: Entries
        try:
            entries = shape.split(self.raw(points, t), (n,), self.what)
        except (TypeError, ValueError):
            if whole:
                raise
            self._join(shape.split(self.at_point(points[0], t), (1,), self.what), points[:1])  # fail early
            rows = [shape.split(self.at_point(point, t), (1,), self.what) for point in points]
            if len({tuple(row) for row in rows}) > 1:  # a scalar at some points, a tensor at others
                return np.vstack([shape.expand(self._join(row, points[[k]])) for k, row in enumerate(rows)])
            entries = {index: [np.squeeze(row[index]) for row in rows] for index in rows[0]}
        return self._join(entries, points)

    def _join(self, entries: Entries, points: Floats) -> Floats:
        """Check what the function gave for each entry, and assemble the values."""
        return self._shape.join({index: finite(entry, points, self.what) for index, entry in entries.items()})

    def sample(self, points: Floats, t: float, u: Floats) -> Any:
        if self.place is None:
            try:
                values = super().sample(points, t, u)
                if self._shape.dims or np.size(values) in (1, len(points)):
                    return values
            except _FAILURES:
                pass
            if not self._find_place(t):
                return super().sample(points, t, u)
        assert self.place is not None
        return self.raw(self.place.points, t, np.full(len(self.place.points), u[0]))


class IndexedFlux(Function):
    """A flux that holds arrays over `place`. At any other points it takes the nearest member's entries."""

    def __init__(self, flux: Function, place: Place, size: int) -> None:
        vars(self).update(vars(flux), needs=flux.needs | {"x"})
        self._flux, self.place, self._size = flux, place, size

    @cached_property
    def _tree(self) -> Any:
        """Return the search tree of the place's points."""
        from scipy.spatial import KDTree

        return KDTree(self.place.points)

    def raw(self, points: Floats, t: float = 0.0, u: Any = None) -> Any:
        if points is self.place.points:
            return self._flux.raw(points, t, u)

        def call(whole: Floats, states: Floats) -> Floats:
            return sample_flux(self._flux, whole, t, states, self._size).T

        index = self._tree.query(points)[1]
        return tuple(call_whole(call, self.place.points, index, None, np.broadcast_to(u, len(points))).T)


def checked_flux(
    flux: Function, mesh: Mesh, initial: Callable[[Floats, Indices], Floats], size: int
) -> Function:
    """Try `flux` on the `initial` values in a few cells. Return it, or an `IndexedFlux` if it needs one."""
    count = next(n for n in (5, 7, 11) if n not in (mesh.n_cells, len(mesh.face_areas)))
    cells = np.linspace(0, mesh.n_cells - 1, count).astype(int)
    u = initial(mesh.cell_centers[cells], cells)
    try:
        sample_flux(flux, mesh.cell_centers[cells], 0.0, u, size)
    except (DataError, IndexError):
        for place in (Place("cell", mesh.cell_centers), Place("face", mesh.face_centers)):
            try:
                sample_flux(flux, place.points, 0.0, np.full(len(place.points), u[0]), size)
            except _FAILURES:
                continue
            return IndexedFlux(flux, place, size)
        raise
    return flux
