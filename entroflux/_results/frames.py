"""The saved states, or frames, of a run: collecting them, and looking them up."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._core import Floats, InputError, number, unknown_name
from .space import Space, space_of_field

_MEMORY_LIMIT = 2**18  # bytes; fewer are not worth a file
_SAME_TIME = 1e-9  # of the final time; a user's time this close to a saved one means that one


class FrameStore:
    """Collects frames, each of which is a time and the same named fields.

    Given a `folder`, the values go to a nameless file there, which is mapped into memory when read.
    So they take no memory, and nothing that happens to the ParaView files can change them.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.times: list[float] = []
        self._folder = folder
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._store: IO[bytes] = io.BytesIO()

    def add(self, t: float, fields: Mapping[str, Floats]) -> None:
        """Append a copy of `fields` as the frame at time `t`."""
        self._shapes = self._shapes or {name: np.shape(values) for name, values in fields.items()}
        for name in self._shapes:
            self._store.write(np.ascontiguousarray(fields[name], dtype=float).data)
        if self._folder and isinstance(self._store, io.BytesIO) and self._store.tell() > _MEMORY_LIMIT:
            in_memory, self._store = self._store, tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._store.write(in_memory.getbuffer())
        self._store.flush()
        self.times.append(t)

    def arrays(self) -> dict[str, Floats]:
        """Return, for each field, a read-only array with one row a time."""
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        shape = (len(self.times), sum(sizes))
        table: Any
        if isinstance(self._store, io.BytesIO):
            table = np.frombuffer(self._store.getvalue()).reshape(shape)  # shares the bytes
        else:
            table = np.asarray(np.memmap(self._store, float, "r", shape=shape))
        by_field = zip(self._shapes, np.split(table, np.cumsum(sizes)[:-1], axis=1), strict=True)
        return {name: columns.reshape(len(table), *self._shapes[name]) for name, columns in by_field}

    def close(self) -> None:
        """Take no more frames. The arrays stay valid."""
        with contextlib.suppress(OSError):  # a full disk has been reported by `add`
            self._store.close()


class SavedFields:
    """The fields of a solution at its saved times, as `solution.internal`.

    This is the internal interface between a solution and the other packages, and not part of the public one.

    Attributes
    ----------
    space : where the values live.
    times : the saved times (m,).
    frames, final : by name, the values of each field at all saved times, and a copy of the last ones.
    run : the run that computed them; None if they were loaded or pickled.
    is_copy : True on every rank but the root, which writes a series for all.
    """

    is_copy = False

    def __init__(self, space: Space, times: Any, frames: Mapping[str, Floats], run: Any) -> None:
        self.space, self.frames, self.run = space, dict(frames), run
        self.times: Floats = np.array(times, dtype=float)
        self.final = {name: np.array(values[-1]) for name, values in frames.items()}

    def field_name(self, field: str | None) -> str:
        """Return the checked name of a user's `field`, where None means the first."""
        if field is None:
            return next(iter(self.final))
        if not isinstance(field, str) or field not in self.final:
            raise unknown_name("field", field, self.final)
        return field

    def index(self, t: float | None) -> int:
        """Return the position of a user's time `t` among the saved times, where None means the last."""
        if t is None:
            return len(self.times) - 1
        nearest = int(np.argmin(np.abs(self.times - number(t, "t"))))
        if abs(self.times[nearest] - t) > _SAME_TIME * self.times[-1]:
            raise InputError(
                f"No state was saved at t = {t:.10g}; the nearest is at {self.times[nearest]:.10g}. "
                "Choose one of `times`, or solve again with `save_every`."
            )
        return nearest

    def values(self, field: str | None, t: float | None = None) -> Floats:
        """Return the values of `field` at the saved time `t`."""
        name = self.field_name(field)
        return self.final[name] if t is None else self.frames[name][self.index(t)]

    def space_of(self, field: str | None) -> Space:
        """Return the space in which `field` lives."""
        return space_of_field(self.space, self.values(field))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the run, which holds the user's functions, so that process pools can return results."""
        return {**vars(self), "run": None, "is_copy": False}


def each_frame(times: Any, arrays: Mapping[str, Floats]) -> Iterator[tuple[float, dict[str, Floats]]]:
    """Yield the time and the fields of each frame of `arrays`."""
    for k, t in enumerate(times):
        yield float(t), {name: values[k] for name, values in arrays.items()}
