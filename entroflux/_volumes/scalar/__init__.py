"""Finite volumes for one unknown: explicit and implicit steps, with diffusion."""
