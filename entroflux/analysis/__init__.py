"""Studies of methods and solutions: convergence, stability and characteristics."""

from ._convergence import convergence
from ._diagram import xt_diagram
from ._von_neumann import amplification, stability_limit

__all__ = ["amplification", "convergence", "stability_limit", "xt_diagram"]
