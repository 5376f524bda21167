"""A row of the catalogue of named schemes."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """What is known about the scheme that `ef.solve(problem, scheme=name)` runs.

    `problems` names the classes that it solves, such as "Heat". `order` is its order in L1 on
    smooth solutions, and 0 if it does not converge. `stability` is its step limit in words, and
    `cfl` the largest `cfl=` that meets it: infinite if any does, None if the notion does not apply.
    `options` are the keywords of `ef.solve` that are its own.

    `claims` are the properties that hold within the limit, out of:

    - "conservative": the integral changes only through the boundary and the source;
    - "bounds": the solution stays within the range of its data;
    - "tvd": the total variation grows only through the boundary data;
    - "entropy": it converges to the entropy solution;
    - "linear": a step is linear in u when the equation is;
    - "energy": a discrete energy is constant.
    """

    name: str
    problems: tuple[str, ...]
    order: int
    stability: str
    proved: str
    source: str
    aliases: tuple[str, ...] = ()
    claims: tuple[str, ...] = ()
    cfl: float | None = None
    meshes: str = "grids"
    options: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The name and its aliases."""
        return (self.name, *self.aliases)


def kinds(problem: object) -> set[str]:
    """The names of the classes that `problem` belongs to."""
    return {cls.__name__ for cls in type(problem).__mro__}


def find(catalogue: Iterable[Scheme], name: object, problem: object) -> Scheme | None:
    """The row of `catalogue` that answers to `name` for this kind of problem."""
    mine = kinds(problem)
    return next((row for row in catalogue if name in row.names and mine.intersection(row.problems)), None)
