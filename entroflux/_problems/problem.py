"""What all problems share."""

from collections.abc import Iterator, Sequence
from typing import Any

from .._core import Cache, Function
from .._mesh.adapters import as_mesh
from .boundary import ParsedPatch

_CACHE_ENTRIES = 8  # more than one solve needs, so that a second solve finds all of its set-up


class Parsed:
    """A problem's arguments, checked and in the forms that the methods read.

    This is the internal interface between a problem and its methods, and not part of the public one.
    """

    patches: Sequence[ParsedPatch] = ()

    def functions(self) -> Iterator[Function]:
        """Yield the user's functions that act inside the domain during a run."""
        return iter(())


class Problem:
    """An equation with its data on a mesh. A problem cannot be changed once it is made.

    A subclass stores each argument under its own name, then sets `parsed`, which freezes the problem.
    `cache` keeps set-up that depends on the data; what the mesh alone decides is kept with the mesh.
    """

    parsed: Parsed

    def __init__(self, mesh: Any) -> None:
        self.mesh = as_mesh(mesh)
        self.cache = Cache(_CACHE_ENTRIES)

    def __setattr__(self, name: str, value: Any) -> None:
        if "parsed" in vars(self):
            raise AttributeError(f"A problem cannot be changed. Make a new one with another {name!r}.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.mesh.n_cells} cells in {self.mesh.dim}D>"


def arguments_of(problem: Problem) -> dict[str, Any]:
    """Return the arguments that `problem` was made from, by name."""
    internal = ("parsed", "cache")
    return {name: value for name, value in vars(problem).items() if name[0] != "_" and name not in internal}
