"""Reading XDMF 2 and 3, with the several grids in which FEniCS keeps tags and time steps."""

from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ..._core import Array, Indices, MeshError
from ..arrays import check_size, indices
from ..shapes import SHAPES, padded
from ..topology import find_rows
from .contents import Contents, group_by_value
from .text import DAMAGED, as_integers, check_nodes, gather_rows, look_up_types, parse_numbers

# How the names of topologies start, and the type codes of a mixed topology.
PREFIXES = {"polyv": "vertex", "polyl": "line", "edge": "line", "tri": "triangle", "quad": "quad"}
PREFIXES |= {"tet": "tetra", "pyr": "pyramid", "wedge": "wedge", "hex": "hexahedron"}
MIXED = {1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4)}
MIXED |= {7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9)}
MIXED |= {36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15)}
MIXED |= {41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)}
ADVICE = "Save one unstructured grid of standard cells, as XDMF or VTU."


def read_xdmf(data: bytes, path: Path) -> Contents:
    """Read an XDMF file. The first grid is the mesh; others add tags on cells or faces, or later values."""
    root = fromstring(data)
    collections = [grid for grid in root.iter("Grid") if grid.get("CollectionType") == "Spatial"]
    if any(len(grid.findall("Grid")) > 1 for grid in collections):
        raise MeshError(f"It holds a mesh in several pieces. {ADVICE}")
    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    main = next((g for g in grids if g.find("Geometry") is not None and g.find("Topology") is not None), None)
    if main is None:
        raise MeshError(f"It has no grid with a Geometry and a Topology. {ADVICE}")
    rows, dims = _elements(main.findall("Topology")[0], path)
    geometry = main.findall("Geometry")[0]
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    parts = [_read_item(item, path) for item in geometry.findall("DataItem")]
    points = np.column_stack(parts) if "_" in layout else parts[0].reshape(-1, len(layout))
    contents = Contents(points, padded([indices(rows, len(points), "cells", least=-1)]), dims)
    faces = []
    for grid in grids:
        topology = None if grid is main else grid.find("Topology")
        places: Indices = np.arange(len(dims))
        if topology is not None:
            own, own_dims = _elements(topology, path)
            if len(own) and own_dims.max() < dims.max():
                for item in grid.findall("Attribute/DataItem")[:1]:
                    tagged = group_by_value(as_integers(_read_item(item, path).ravel()))
                    faces += [(str(tag), own[members], own_dims[0]) for tag, members in tagged if tag > 0]
                continue
            places = find_rows(rows, indices(own, len(points), "cells", least=-1))
        for attribute in grid.findall("Attribute"):
            _read_attribute(contents, attribute, path, places, is_tags=topology is not None)
    if not contents.groups:
        contents.group_by_tags()
    for name, members, dim in faces:
        contents.add(name, indices(members, len(points), "faces", least=-1), dim)
    return contents


def _read_attribute(
    contents: Contents, attribute: Element, path: Path, places: Indices, is_tags: bool
) -> None:
    """Add an Attribute to `contents` as a field and, if `is_tags`, its integers on cells as groups.

    `places` holds the mesh's element for each cell of the attribute's grid, or -1.
    """
    name = attribute.get("Name", "data")
    center = attribute.get("Center", "Node").lower()
    if center == "node":
        values = _read_item(attribute.findall("DataItem")[0], path)
        contents.point_data[name] = values.reshape(len(contents.points), -1)
    elif center == "cell" and len(places) and (places >= 0).all():
        values = _read_item(attribute.findall("DataItem")[0], path).reshape(len(places), -1)
        if is_tags and values.dtype.kind in "iu":
            contents.groups += [(str(tag), places[members]) for tag, members in group_by_value(values[:, 0])]
        if len(places) == len(contents.dims):
            contents.element_data[name] = values[np.argsort(places)]


def _read_item(item: Element, path: Path) -> Array:
    """Read a DataItem, from its own text or from an HDF5 or binary file beside `path`."""
    text = (item.text or "").strip()
    form = item.get("Format", "XML").upper()
    if item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise MeshError(f"Its data are references, slabs or functions. {ADVICE}")
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    check_size(shape[0], "entries")
    kind = (item.get("DataType") or item.get("NumberType") or "Float").lower()
    if form == "XML":
        values = parse_numbers(text.encode(), float if kind == "float" else int)
    else:
        name, inside = text.rsplit(":", 1) if form == "HDF" else (text, "")
        # Some writers name the data file by the folder that they ran in.
        heavy = next((p for p in (path.parent / name, path.parent / Path(name).name) if p.is_file()), None)
        if heavy is None:
            raise MeshError(f"Its data are in {name!r}, which is missing. Keep the two files together.")
        if form == "HDF":
            import h5py

            with h5py.File(heavy) as file:
                check_size(len(file[inside]), "entries")
                values = file[inside][()]
        else:
            order = ">" if item.get("Endian") == "Big" else "<"
            values = np.fromfile(heavy, f"{order}{kind[0].replace('c', 'i')}{item.get('Precision', '4')}")
    if np.prod(shape, dtype=float) != values.size:
        raise MeshError(f"A table claims the shape {shape}, but has {values.size} entries. {DAMAGED}")
    return values.reshape(shape)


def _elements(topology: Element, path: Path) -> tuple[Indices, Indices]:
    """Return the padded corners and the dimensions of the elements of a Topology."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    shape = next((SHAPES[name] for prefix, name in PREFIXES.items() if kind.startswith(prefix)), None)
    if shape is None and kind != "mixed":
        raise MeshError(f"Its topology is {kind!r}. {ADVICE}")
    base = int(topology.get("BaseOffset", 0))
    values = as_integers(_read_item(topology.findall("DataItem")[0], path)) - base
    check_nodes(values)
    if shape is not None:
        if values.ndim == 1:
            values = values.reshape(int(topology.get("NumberOfElements", len(values) // shape.corners)), -1)
        return values[:, np.arange(shape.corners)], np.full(len(values), shape.dim, np.int8)
    # Each cell is its type, then for points and lines their number of nodes, then its nodes.
    values = values.ravel()
    listed = values.tolist()
    heads, at = [], 0
    while at < len(listed):
        heads.append(at)
        at += 1 + (listed[at] <= 2) + MIXED.get(listed[at], ("", len(listed)))[1]
    types = values[heads]
    dims, corners, _ = look_up_types(types, MIXED, ADVICE)
    return gather_rows(values, np.add(heads, 1) + (types <= 2), corners), dims
