"""The compiled loops of the explicit scalar schemes. They work on blocks of cells that fit the cache.

On any mesh, a MUSCL-Hancock step is `vertices.to_nodes`, `reconstruct.reconstruct` (with the slope limiter)
and `update.update`. Godunov's first-order scheme is the update alone. `subcycle` runs those with local time
steps. On a uniform grid, `sweep` (with the flux limiter) does one axis of a split step.

The results do not depend on the number of threads. The CFL limit is set outside, by the steppers.
"""
