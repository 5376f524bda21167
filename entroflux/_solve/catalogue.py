"""All the named schemes, gathered from the methods that run them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._core import unknown_name
from .._problems.scheme import Scheme, class_names


class Schemes(tuple[Scheme, ...]):
    """Rows of the catalogue, which print as a table. `rows["name"]` is the first with that name or alias."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for row in self:
            if key in row.names:
                return row
        raise unknown_name("scheme", key, [row.name for row in self])

    def __contains__(self, key: object) -> bool:
        return any(key == row or key in row.names for row in self)

    def __repr__(self) -> str:
        lines = [("name", "problems", "order", "stability", "proved", "source")]
        for r in self:
            problems = ", ".join(r.problems)
            lines.append((r.name, problems, str(r.order or "-"), r.stability, r.proved, r.source))
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def schemes(problem: Any = None) -> Schemes:
    """Return the schemes that `solve(problem, scheme=name)` knows, with their order, limit and source.

    Parameters
    ----------
    problem : a problem, its class or the name of its class, to list only the schemes for that kind.

    Examples
    --------
    >>> import entroflux as ef
    >>> row = ef.schemes("Heat")["crank-nicolson"]
    >>> row.name, row.order
    ('crank-nicolson', 2)
    """
    from .._classic.catalogue import CATALOGUE as CLASSIC
    from .._classic.systems.catalogue import CATALOGUE as SYSTEMS
    from .._elements.catalogue import CATALOGUE as ELEMENTS
    from .._volumes.scalar.catalogue import CATALOGUE as VOLUMES

    rows = _merged(CLASSIC + VOLUMES + ELEMENTS + SYSTEMS)
    if problem is None:
        return Schemes(rows)
    named = getattr(problem, "__name__", problem)
    wanted = {named} if isinstance(named, str) else class_names(problem)
    known = sorted({kind for row in rows for kind in row.problems})
    if not wanted.intersection(known):
        raise unknown_name("kind of problem", named, known)
    return Schemes(row for row in rows if wanted.intersection(row.problems))


def _merged(rows: Iterable[Scheme]) -> list[Scheme]:
    """Merge the rows of a scheme that two methods have.

    The later row is that of a method for any mesh, so it decides `meshes`.
    """
    merged: list[Scheme] = []
    for row in rows:
        for k, old in enumerate(merged):
            if set(old.names) & set(row.names) and set(old.problems) & set(row.problems):
                aliases = tuple(dict.fromkeys(old.names + row.names))[1:]
                merged[k] = replace(old, aliases=aliases, meshes=row.meshes)
                break
        else:
            merged.append(row)
    return merged
