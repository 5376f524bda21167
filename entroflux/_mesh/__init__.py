"""Meshes: topology, geometry, generators, files and adapters."""
