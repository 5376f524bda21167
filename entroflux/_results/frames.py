"""The saved states of a run, in memory or on disk."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._core.types import Floats

_SMALL = 2**18  # bytes that are not worth a file


class Frames:
    """Times, and at each the same named fields.

    Given a `folder`, the values go to a file there that has no name and is mapped into memory when
    read. So they take no memory, and nothing that happens to the ParaView files can change them.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.times: list[float] = []
        self._folder = folder
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._store: IO[bytes] = io.BytesIO()

    def add(self, t: float, fields: Mapping[str, Floats]) -> None:
        """Keep a copy of `fields`."""
        self._shapes = self._shapes or {name: np.shape(values) for name, values in fields.items()}
        for name in self._shapes:
            self._store.write(np.ascontiguousarray(fields[name], dtype=float).data)
        if self._folder and isinstance(self._store, io.BytesIO) and self._store.tell() > _SMALL:
            held, self._store = self._store, tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._store.write(held.getbuffer())
        self._store.flush()
        self.times.append(t)

    def arrays(self) -> dict[str, Floats]:
        """For each field a read-only array with one row a time."""
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        shape = (len(self.times), sum(sizes))
        table: Any
        if isinstance(self._store, io.BytesIO):
            table = np.frombuffer(self._store.getvalue()).reshape(shape)  # shares the bytes
        else:
            table = np.asarray(np.memmap(self._store, float, "r", shape=shape))
        parts = np.split(table, np.cumsum(sizes)[:-1], axis=1)
        return {
            name: part.reshape(len(table), *shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def close(self) -> None:
        """Take no more frames. The arrays stay valid."""
        with contextlib.suppress(OSError):  # a full disk has been reported by `add`
            self._store.close()


def each_frame(times: Any, arrays: Mapping[str, Floats]) -> Iterator[tuple[float, dict[str, Floats]]]:
    """The time and the fields of each frame of `arrays`."""
    for k, t in enumerate(times):
        yield float(t), {name: values[k] for name, values in arrays.items()}
