"""The named schemes on grids, and systems in one dimension."""
