"""Backward Euler steps with the Godunov flux, and steady states."""
