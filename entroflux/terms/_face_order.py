"""Users' functions that hold arrays in FiPy's order of faces, as functions over the faces in ours."""

import contextlib
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from fipy import Variable

from .._core import AXES, Floats, Function, Indices, InputError
from .._flux.scalar.tabulate import GOLDEN
from ._change_detection import referenced_values

# A function may use its arrays only at some times, on any scale.
PROBE_TIMES = (0.0, *(GOLDEN * 100.0**k for k in range(-3, 5)))


class FaceList(NamedTuple):
    """The faces that an array may run over: their `centers`, and the `positions` there of our `faces`."""

    centers: Floats
    faces: Indices
    positions: Indices


class InOurOrder:
    """The `function` of arrays over `listed`, as a function of arrays over all our `n_faces`.

    The object passes for a user's function. It is zero on the faces that are not listed.
    """

    def __init__(self, function: Function, listed: FaceList, n_faces: int) -> None:
        self._function, self._listed, self._n_faces = function, listed, n_faces
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(c, kind) for c in sorted(function.needs)])

    def __call__(self, t: Any = 0.0, **place: Any) -> Floats:
        centers, faces, positions = self._listed
        points = centers.copy()
        for name, values in place.items():
            if np.shape(values) != (self._n_faces,):
                raise ValueError("it holds an array by face, and so takes all faces at once")
            points[positions, AXES.index(name)] = values[faces]
        result = np.zeros(self._n_faces)
        result[faces] = np.broadcast_to(np.asarray(self._function.raw(points, t)), len(points))[positions]
        return result


def in_our_order(value: Any, candidates: list[FaceList], n_faces: int) -> Any:
    """Return the function `value` over our faces if it holds arrays over one of `candidates`, else as is."""
    try:
        function = Function(value, "boundary value", candidates[0].centers.shape[1], named=True)
    except InputError:  # the data layer refuses it, under the name of its boundary
        return value
    lengths = [len(listed.centers) for listed in candidates]
    held = {v.shape[-1] for v in referenced_values(value) if isinstance(v, np.ndarray | Variable) and v.shape}
    few = np.resize(candidates[0].centers, (max({2, 3, 5} - set(lengths)), function.dim))
    calls = {
        n: list(_successes(function, listed.centers)) for n, listed in zip(lengths, candidates, strict=True)
    }
    plain = list(_successes(function, few))
    best = max(candidates, key=lambda c: (sum(calls[len(c.centers)]), len(c.centers) in held))
    n = len(best.centers)
    # Arrays that no probe has met may yet be used later.
    if n > 1 and (sum(calls[n]) > sum(plain) or (n in held and all(calls[n]))):
        return InOurOrder(function, best, n_faces)
    return value


def _successes(function: Function, points: Floats) -> Iterator[bool]:
    """Tell, for each of some times, whether `function` gives one value for each of `points`, or for all."""
    for t in PROBE_TIMES if "t" in function.needs else (0.0,):
        shape = None
        with contextlib.suppress(Exception):  # the run reports the faults that it meets
            shape = np.shape(function.raw(points, t))
        yield shape in ((), (1,), (len(points),))
