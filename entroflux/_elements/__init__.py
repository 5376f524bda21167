"""Finite elements for the Poisson, heat and wave equations, assembled from scikit-fem forms."""
