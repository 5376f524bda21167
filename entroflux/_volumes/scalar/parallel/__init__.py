"""Scalar explicit steps on several MPI ranks."""
