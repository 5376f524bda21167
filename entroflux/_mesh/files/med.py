"""Salome's MED files, versions 2 to 4."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array, Indices
from ..arrays import check_size, indices
from ..shapes import SHAPES, padded
from .contents import Contents, by_value
from .text import name_of

PREFIXES = {"PO1": "vertex", "SE": "line", "TR": "triangle", "QU": "quad", "TE": "tetra", "T1": "tetra"}
PREFIXES |= {
    "PY": "pyramid",
    "P13": "pyramid",
    "PE": "wedge",
    "P1": "wedge",
    "HE": "hexahedron",
    "H2": "hexahedron",
}


def read_med(data: bytes, _: Path) -> Contents:
    """Groups of cells, faces and nodes keep their names; fields on nodes or cells give their last step."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        if len(names := list(file["ENS_MAA"])) != 1:
            raise MeshError(f"It holds the meshes {names}. Export one mesh to a file.")
        root = file["ENS_MAA"][names[0]]
        step = root if "NOE" in root else root[min(root)]
        families = root["FAS"] if "FAS" in root else file.get(f"FAS/{names[0]}", {})
        coordinates = step["NOE/COO"]
        points = _columns(coordinates, coordinates.attrs["NBR"])
        kinds, rows, dims, tags = list(step["MAI"]), [], [], []
        for kind in kinds:
            shape = next((SHAPES[name] for prefix, name in PREFIXES.items() if kind.startswith(prefix)), None)
            if shape is None:
                raise MeshError(f"Cells of type {kind!r} cannot be used. Mesh without polygons or polyhedra.")
            block = step["MAI"][kind]
            table = _columns(block["NOD"], block["NOD"].attrs["NBR"])
            rows.append(indices(table[:, : shape.corners] - 1, len(points), f"{kind} cells"))
            dims.append(np.full(len(table), shape.dim, np.int8))
            tags.append(
                _columns(block["FAM"], len(table))[:, 0] if "FAM" in block else np.zeros(len(table), int)
            )
        contents = Contents(points, padded(rows), np.concatenate(dims))
        contents.groups = _groups(families.get("ELEME", {}), np.concatenate(tags))
        if "FAM" in step["NOE"]:
            contents.node_sets = _groups(
                families.get("NOEUD", {}), _columns(step["NOE/FAM"], len(points))[:, 0]
            )
        for name, steps in file.get("CHA", {}).items():
            last, width = steps[max(steps)], int(steps.attrs["NCO"])
            if "NOE" in last:
                contents.point_data[name] = _field(last["NOE"], len(points), width)
            elif any(f"MAI.{kind}" in last for kind in kinds):
                parts = [
                    _field(last.get(f"MAI.{k}", {}), len(d), width) for k, d in zip(kinds, dims, strict=True)
                ]
                contents.element_data[name] = np.concatenate(parts)
    return contents


def _columns(dataset: Any, n: int) -> Array:
    """MED stores a table of n rows column by column."""
    check_size(dataset.size // 27, "entries")
    return dataset[()].reshape((n, -1), order="F")


def _groups(families: Any, tags: Indices) -> list[tuple[str, Indices]]:
    """Each item is in one family, and each family lists the groups that it is part of."""
    members = dict(by_value(tags))
    return [
        (name_of(raw.tobytes().partition(b"\0")[0]), members[number])
        for family in families.values()
        if "GRO" in family and (number := int(family.attrs["NUM"])) in members
        for raw in np.frombuffer(family["GRO/NOM"][()].tobytes(), np.uint8).reshape(-1, 80)
    ]


def _field(profiles: Any, n: int, width: int) -> Array:
    """Values (n, width); NaN unless the field has one value on every item."""
    check_size(n * width // 27, "values")
    whole = [profile["CO"] for profile in profiles.values() if profile["CO"].size == n * width]
    return _columns(whole[0], n) if whole else np.full((n, width), np.nan)
