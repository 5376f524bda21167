"""Time stepping for every method: the `Run` interface, step control and time events."""
