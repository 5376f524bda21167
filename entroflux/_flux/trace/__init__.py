"""Tracing of a user's NumPy function, and generation of compiled code from the trace."""
