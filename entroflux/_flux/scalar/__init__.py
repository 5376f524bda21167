"""Scalar fluxes: their extrema, wave-speed bounds and Riemann solvers."""
