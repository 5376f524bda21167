"""The compiled loops. They work on blocks of cells that fit the cache, the same on any thread."""
