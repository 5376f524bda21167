"""FiPy terms for conservation laws. They mix with FiPy's own, and `entroflux.solve` takes the equation."""

from ._terms import BoundaryEntropyTerm, ConsistentDiffusionTerm, GodunovTerm

__all__ = ["BoundaryEntropyTerm", "ConsistentDiffusionTerm", "GodunovTerm"]
