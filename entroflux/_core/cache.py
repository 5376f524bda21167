"""A bounded cache for set-up that is costly to repeat."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Hold at most `limit` results, and drop the least recently used first. A copy starts empty."""

    def __init__(self, limit: int) -> None:
        self._limit, self._lock = limit, threading.Lock()
        self._entries: dict[Hashable, Any] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return the result stored under `key`, calling `build` to make it if there is none."""
        with self._lock:
            if key in self._entries:
                self._entries[key] = self._entries.pop(key)
                return self._entries[key]
        result = build()  # outside the lock, since `build` may use the cache too
        with self._lock:
            self._entries[key] = result
            if len(self._entries) > self._limit:
                del self._entries[next(iter(self._entries))]
        return result

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cache, (self._limit,)
