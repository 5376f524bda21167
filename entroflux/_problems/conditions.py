"""The boundary conditions that users write.

Each condition states its meaning as a `GeneralForm`, which is all that the methods read. So a new
condition is one class here, and its name in the package's `__init__.py`.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._core import InputError


class Kind(enum.Enum):
    """What a condition prescribes on a face, whose normal n points outward."""

    VALUE = "u = g"
    OPEN = "nothing: the state outside is the state inside"
    TOTAL_FLUX = "g enters per unit area and time, by convection and diffusion together"
    DIFFUSIVE_FLUX = "k du/dn + alpha u = g"


class GeneralForm(NamedTuple):
    """A condition as a `kind` with its data, in any form that users may give. None stands for zero."""

    kind: Kind
    g: Any = None
    alpha: Any = None


class Condition:
    """A boundary condition."""

    def _general_form(self) -> GeneralForm:
        """Return what the condition means for a scalar unknown."""
        raise InputError(
            f"{type(self).__name__} is no condition for this problem. Give a value, ef.Open(), ef.Wall(), "
            "ef.Influx(g), ef.Neumann(g) or ef.Robin(alpha, g)."
        )


def general_form(condition: Condition) -> GeneralForm:
    """Return what `condition` means for a scalar unknown."""
    return condition._general_form()


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """Prescribe the value u = g. A plain value in `boundary=` means the same.

    In a conservation law without diffusion, g acts only where waves enter. That is the condition
    of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1-2): the flux through the face is the Godunov
    flux between the state inside and g.

    Parameters
    ----------
    g : a number, an array by face, cell or node, a dict by region, or a function of x, y, z, t.

    Examples
    --------
    >>> import entroflux as ef
    >>> rod = ef.Poisson(ef.interval(4), boundary={"left": ef.Dirichlet(1), "right": 3})
    >>> ef.solve(rod).u.round(6).tolist()
    [1.0, 1.5, 2.0, 2.5, 3.0]
    """

    g: Any

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.VALUE, self.g)


@dataclass(frozen=True, eq=False)
class Open(Condition):
    """Let waves leave freely: the state outside is the state inside.

    Examples
    --------
    >>> import entroflux as ef
    >>> river = ef.Transport(ef.interval(20), 1, 1, {"left": 0, "right": ef.Open()})
    >>> round(ef.solve(river, t_end=0.5).integral(), 6)
    0.5
    """

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.OPEN)


@dataclass(frozen=True, eq=False)
class Influx(Condition):
    """Prescribe the total flux into the domain.

    Parameters
    ----------
    g : the amount that enters per unit area and time, in any form that `Dirichlet` takes.

    Examples
    --------
    >>> import entroflux as ef
    >>> river = ef.Transport(ef.interval(20), 1, 0, {"left": ef.Influx(2)})
    >>> round(ef.solve(river, t_end=0.25).integral(), 6)
    0.5
    """

    g: Any

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.TOTAL_FLUX, self.g)


@dataclass(frozen=True, eq=False)
class Wall(Condition):
    """Let nothing cross.

    Examples
    --------
    >>> import entroflux as ef
    >>> tank = ef.Transport(ef.interval(20), 1, 1, ef.Wall())
    >>> round(ef.solve(tank, t_end=0.5).integral(), 6)
    1.0
    """

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.TOTAL_FLUX)


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """Prescribe the diffusive flux: k du/dn = g, with n outward and k the diffusion or conductivity.

    Parameters
    ----------
    g : what diffuses in per unit area and time, in any form that `Dirichlet` takes.

    Examples
    --------
    >>> import entroflux as ef
    >>> rod = ef.Poisson(ef.interval(2), boundary={"left": 0, "right": ef.Neumann(2)})
    >>> ef.solve(rod).u.round(6).tolist()
    [0.0, 1.0, 2.0]
    """

    g: Any = 0.0

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.DIFFUSIVE_FLUX, self.g)


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """Prescribe k du/dn + alpha u = g, with n outward and k the diffusion or conductivity.

    Parameters
    ----------
    alpha : the transfer coefficient, positive or zero, in any form that `Dirichlet` takes.
    g : alpha times the ambient value, plus any given influx.

    Examples
    --------
    >>> import entroflux as ef
    >>> rod = ef.Poisson(ef.interval(2), boundary={"left": 0, "right": ef.Robin(1, 4)})
    >>> ef.solve(rod).u.round(6).tolist()
    [0.0, 1.0, 2.0]
    """

    alpha: Any
    g: Any = 0.0

    def _general_form(self) -> GeneralForm:
        return GeneralForm(Kind.DIFFUSIVE_FLUX, self.g, self.alpha)
