"""The entry point: hands a problem to its method, drives saving and progress."""
