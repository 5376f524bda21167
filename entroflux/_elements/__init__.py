"""Finite elements, as scikit-fem weak forms."""
