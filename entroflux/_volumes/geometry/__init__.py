"""What finite volumes need of a mesh, whatever the equation and the number of unknowns."""
