"""Exact solutions.

Each call returns a function that names its arguments out of x, y, z and t, so that it serves as
initial data, as boundary data and in `Solution.error`.
"""

from ._riemann import boundary_riemann, riemann

__all__ = ["boundary_riemann", "riemann"]
