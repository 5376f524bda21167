"""From a user's function to compiled values, slopes, extrema and speed bounds."""
