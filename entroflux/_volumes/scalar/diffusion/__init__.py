"""Diffusion by finite volumes, consistent on skewed meshes."""
