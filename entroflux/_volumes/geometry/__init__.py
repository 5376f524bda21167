"""What finite volumes need of a mesh, whatever the equation and the number of unknowns.

Cells and faces run along the last axis of an array: m values a cell have the shape (m, cells).
"""
