"""Schemes for systems on a line: the nonlinear wave equation and Friedrichs systems."""
