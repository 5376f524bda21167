"""Finite volumes on any mesh."""
