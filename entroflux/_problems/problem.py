"""What all problems share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from .._mesh.adapters import as_mesh

T = TypeVar("T")


class Problem:
    """An equation with its data on a mesh. It is fixed once made, so that its set-up can be kept.

    A subclass stores each argument under its own name and checks it, then calls `_freeze`.
    """

    def __init__(self, mesh: Any) -> None:
        self.mesh = as_mesh(mesh)
        self._kept: dict[Hashable, Any] = {}

    def _freeze(self) -> None:
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if getattr(self, "_frozen", False):
            raise AttributeError(f"A problem cannot be changed. Make a new one with another {name!r}.")
        super().__setattr__(name, value)

    def _setup(self, key: Hashable, build: Callable[[], T]) -> T:
        """The result of `build`, computed at the first solve that asks for `key`."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.mesh.n_cells} cells in {self.mesh.dim}D>"
