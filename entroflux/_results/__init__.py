"""The results of a run: the solution, its report, files and pictures."""
