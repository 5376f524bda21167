"""Explicit finite volumes on several MPI ranks."""
