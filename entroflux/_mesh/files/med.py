"""Reading Salome's MED files, versions 2 to 4.

These are HDF5 files with French keys: ENS_MAA holds the meshes, NOE nodes, MAI elements, FAS families
and CHA fields.
"""

import io
import re
from typing import Any

import numpy as np

from ..._core import Array, Indices, MeshError
from ..arrays import check_size, indices
from ..shapes import SHAPES
from .contents import Contents, group_by_value
from .text import decode_name

# How the names of MED's cell types start, by shape. The first match counts.
PREFIXES = {"vertex": "PO1", "line": "SE", "triangle": "TR", "quad": "QU", "tetra": "TE|T1"}
PREFIXES |= {"pyramid": "PY|P13", "wedge": "PE|P1", "hexahedron": "HE|H2"}
_MAX_NODES = 27  # of one element; this turns a count of entries into a lower bound on the elements


def read_med(data: bytes) -> Contents:
    """Read a MED file. Groups of cells, faces and nodes keep their names; fields give their last step."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        if len(names := list(file["ENS_MAA"])) != 1:
            raise MeshError(f"It holds the meshes {names}. Export one mesh to a file.")
        root = file["ENS_MAA"][names[0]]
        step = root if "NOE" in root else root[min(root)]
        families = root["FAS"] if "FAS" in root else file.get(f"FAS/{names[0]}", {})
        coordinates = step["NOE/COO"]
        points = _columns(coordinates, coordinates.attrs["NBR"])
        blocks = {kind: _elements(kind, block, len(points)) for kind, block in step["MAI"].items()}
        counts = {kind: len(rows) for kind, (_, rows) in blocks.items()}
        contents = Contents.from_blocks(points, list(blocks.values()))
        tags = [_family_numbers(step["MAI"][kind], n) for kind, n in counts.items()]
        contents.groups = _groups(families.get("ELEME", {}), np.concatenate(tags))
        if "FAM" in step["NOE"]:
            contents.node_sets = _groups(families.get("NOEUD", {}), _family_numbers(step["NOE"], len(points)))
        for name, steps in file.get("CHA", {}).items():
            last = steps[max(steps)]
            width = int(steps.attrs["NCO"])
            if "NOE" in last:
                contents.point_data[name] = _field(last["NOE"], len(points), width)
            elif any(f"MAI.{kind}" in last for kind in counts):
                parts = [_field(last.get(f"MAI.{kind}", {}), n, width) for kind, n in counts.items()]
                contents.element_data[name] = np.concatenate(parts)
    return contents


def _elements(kind: str, block: Any, n_points: int) -> tuple[int, Indices]:
    """Return the dimension and the corners of the elements in `block`, which are of MED's type `kind`."""
    shape = next((SHAPES[name] for name, prefix in PREFIXES.items() if re.match(prefix, kind)), None)
    if shape is None:
        raise MeshError(f"Cells of type {kind!r} cannot be used. Mesh without polygons or polyhedra.")
    table = _columns(block["NOD"], block["NOD"].attrs["NBR"])
    return shape.dim, indices(table[:, : shape.corners] - 1, n_points, f"{kind} cells")


def _family_numbers(block: Any, n: int) -> Indices:
    """Return the family of each of the n nodes or elements in `block`, or 0 if it lists none."""
    return _columns(block["FAM"], n)[:, 0] if "FAM" in block else np.zeros(n, int)


def _columns(dataset: Any, n: int) -> Array:
    """Read a table of n rows, which MED stores column by column."""
    check_size(dataset.size // _MAX_NODES, "entries")
    return dataset[()].reshape((n, -1), order="F")


def _groups(families: Any, tags: Indices) -> list[tuple[str, Indices]]:
    """Return the named groups, given the family `tags[i]` of each item. A family lists its groups."""
    members = dict(group_by_value(tags))
    return [
        (decode_name(raw.tobytes().partition(b"\0")[0]), members[number])
        for family in families.values()
        if "GRO" in family and (number := int(family.attrs["NUM"])) in members
        for raw in np.frombuffer(family["GRO/NOM"][()].tobytes(), np.uint8).reshape(-1, 80)
    ]


def _field(profiles: Any, n: int, width: int) -> Array:
    """Return a field's values (n, width), or NaN unless it has one value on every item."""
    check_size(n * width // _MAX_NODES, "values")
    complete = [profile["CO"] for profile in profiles.values() if profile["CO"].size == n * width]
    return _columns(complete[0], n) if complete else np.full((n, width), np.nan)
