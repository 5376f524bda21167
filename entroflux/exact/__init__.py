"""Exact solutions.

Each is a function that names its arguments out of x, y, z and t, so that it serves as initial
data, as boundary data and in `Solution.error`.
"""

from ._characteristics import breaking_time, lax_oleinik, riemann_three_state
from ._nonlinear_wave import wave_riemann
from ._riemann import boundary_riemann, riemann
from ._series import heat_series, laplace_series, wave_series
from ._unbounded import dalembert, heat_kernel

__all__ = [
    "boundary_riemann",
    "breaking_time",
    "dalembert",
    "heat_kernel",
    "heat_series",
    "laplace_series",
    "lax_oleinik",
    "riemann",
    "riemann_three_state",
    "wave_riemann",
    "wave_series",
]
