"""A row of the catalogue of named schemes, and the checks of the options that schemes share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._core import InputError, number, unknown_name


@dataclass(frozen=True)
class Scheme:
    """What is known about the scheme that `ef.solve(problem, scheme=name)` runs.

    Parameters
    ----------
    name, aliases : the name in reports, and the other names that select the scheme.
    problems : the names of the classes that the scheme solves, such as "Heat".
    order : the order in L1 on smooth solutions; 0 if the scheme does not converge.
    stability : the limit on the step, in words.
    proved, source : what has been proved of the scheme, and where.
    claims : the properties that hold within the limit, out of:

        - "conservative": the integral changes only through the boundary and the source;
        - "bounds": the solution stays within the range of its data;
        - "tvd": the total variation grows only through the boundary data;
        - "entropy": the scheme converges to the entropy solution;
        - "linear": a step is linear in u when the equation is;
        - "energy": a discrete energy is constant.

    cfl : the largest `cfl=` within the limit; infinite if any is, None if the notion does not apply.
    meshes : the meshes that the scheme takes, in words.
    options : the keywords of `ef.solve` that are the scheme's own.

    Examples
    --------
    >>> import entroflux as ef
    >>> row = ef.schemes()["superbee"]
    >>> row.order, row.cfl, row.claims
    (2, 1, ('conservative', 'bounds', 'tvd'))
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


def class_names(problem: object) -> set[str]:
    """Return the names of the classes that `problem` belongs to."""
    return {cls.__name__ for cls in type(problem).__mro__}


def find_scheme(catalogue: Iterable[Scheme], name: object, problem: object) -> Scheme | None:
    """Return the row of `catalogue` with this name or alias for this kind of problem, or None."""
    return next(
        (row for row in catalogue if name in row.names and class_names(problem) & set(row.problems)), None
    )


def select_scheme(catalogue: Iterable[Scheme], problem: object, name: Any, order: Any) -> Scheme:
    """Return the row that the user named, or else the first of that `order`. Either may be None.

    Refuse an unknown name, and an order that the named scheme does not have.
    """
    rows = [row for row in catalogue if class_names(problem).intersection(row.problems)]
    if name is None:
        row = next((row for row in rows if order in (None, row.order or None)), None)
        if row is None or isinstance(order, bool):
            raise InputError(f"order must be 1 or 2, not {order!r}.")
    elif (row := find_scheme(rows, name, problem)) is None:
        raise unknown_name(f"scheme for {type(problem).__name__}:", name, [row.name for row in rows])
    elif order not in (None, row.order):
        raise InputError(
            f"The scheme {row.name!r} has order {row.order}, not {order!r}. Leave out one of the two."
        )
    return row


def checked_theta(theta: Any) -> float:
    """Return the weight `theta` as a float; refuse one outside [0, 1]."""
    if number(theta, "theta", least=0) > 1:
        raise InputError(f"theta must lie between 0 and 1, not {theta!r}.")
    return float(theta)
