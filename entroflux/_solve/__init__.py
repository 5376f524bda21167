"""The driver: it hands a problem to its method, steps the run, and saves what the user asks for."""
