"""What a run leaves: the solution, its report, files and pictures."""
