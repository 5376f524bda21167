"""What all problems share."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from .._core import Cache, Function
from .._mesh.adapters import as_mesh
from .boundary import ParsedPatch

CACHE_ENTRIES = 32  # more than one run needs, for the parts of a run share their set-up through it


class Parsed:
    """A problem's arguments, checked and in the forms that the methods read.

    This is the internal interface between a problem and its methods, and not part of the public one.
    """

    patches: Sequence[ParsedPatch] = ()

    def functions(self) -> Iterator[Function]:
        """Yield the user's functions that act inside the domain during a run."""
        return iter(())

    def refreshed(self, problem: Any) -> Self:
        """Return the data of `problem` with any values of its functions that they hold taken anew."""
        return self


class Problem:
    """An equation with its data on a mesh. A problem cannot be changed once it is made.

    A subclass stores each argument under its own name, then sets `parsed`, which freezes the problem.
    `cache` keeps, for one run, set-up that depends on the data; the mesh keeps the rest.
    """

    parsed: Parsed

    def __init__(self, mesh: Any) -> None:
        self.mesh = as_mesh(mesh)
        self.cache = Cache(CACHE_ENTRIES)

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
