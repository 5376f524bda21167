"""Partitions and halo exchange among MPI ranks, for any number of unknowns."""
