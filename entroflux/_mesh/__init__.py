"""Meshes: topology, geometry, generators, files and adapters.

Each layer imports only from those above it in this list:

1. Functions of plain arrays: `shapes`, `topology`, `geometry`, `grid`, `arrays`, `locate`, `simplices`.
2. `data.MeshData`, which holds all the arrays of one mesh.
3. Functions that make, check or convert a `MeshData`: `build`, `checks`, `summary`, `lattice`,
   `periodic`, `refine`, the bridges to FiPy and scikit-fem, and the readers in `files`.
4. `mesh.Mesh`, the public face of a `MeshData`.
5. Functions that take or return a `Mesh`: `generators`, `files.read`, `adapters`, `bisection`,
   `projection`.
"""
