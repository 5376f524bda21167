"""Equations, their data and boundary conditions, free of any discretisation."""
