"""Fluxes of systems: the stress law of the p-system as a table."""
