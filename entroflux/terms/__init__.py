"""FiPy terms for conservation laws. They mix with FiPy's own, and `entroflux.solve` takes the equation.

The terms (`_terms`) only hold their arguments. `_parse` sorts the terms of an equation and states them as
a conservation law, with one flux (`_flux_sum`) and one boundary (`_boundary`). From there:

- FiPy's `solve` asks `_assembly` for the linear system, which comes from `_explicit`, `_implicit` and
  `_diffusion`;
- `entroflux.solve` enters at `_equation`, which runs the law in the compiled loop, or else `_fipy_run`.
"""

from ._terms import BoundaryEntropyTerm, ConsistentDiffusionTerm, GodunovTerm

__all__ = ["BoundaryEntropyTerm", "ConsistentDiffusionTerm", "GodunovTerm"]
