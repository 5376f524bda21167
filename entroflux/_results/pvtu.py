"""A frame that several ranks wrote: a .pvtu file that names one .vtu file, or piece, for each rank.

Each piece also holds the mesh's numbers of its cells and nodes, so that the whole can be put together.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._core import Array, Floats, Indices
from .._mesh.shapes import blocks_of, padded
from . import vtu
from .space import Blocks


def extract_piece(
    points: Floats, blocks: Blocks, cells: Indices
) -> tuple[Floats, Blocks, dict[str, Indices]]:
    """Return the points and blocks of the sorted `cells`, and the mesh's numbers of the cells and nodes."""
    ends = np.cumsum([len(rows) for _, rows in blocks])
    cells_by_block = np.split(cells, np.searchsorted(cells, ends[:-1]))
    blocks = [
        (name, rows[chosen - (end - len(rows))])
        for (name, rows), chosen, end in zip(blocks, cells_by_block, ends, strict=True)
        if len(chosen)
    ]
    nodes = np.unique(np.concatenate([rows.ravel() for _, rows in blocks]))
    blocks = [(name, np.searchsorted(nodes, rows)) for name, rows in blocks]
    return points[nodes], blocks, {"cells": cells, "nodes": nodes}


def piece_path(frame: Path, rank: int) -> Path:
    """Return the path of the piece of `frame` that `rank` writes."""
    return frame.with_name(f"{frame.stem}_rank{rank}.vtu")


def write_pvtu(frame: Path, ranks: int, fields: Mapping[str, Floats], dim: int) -> None:
    """Write the .pvtu file for pieces in `dim` dimensions with these `fields`, (n,) or (n, k) by cell."""
    lines = [
        '<PUnstructuredGrid GhostLevel="0">',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
        f"<PCellData{vtu.active_scalars(fields)}>",
        *(f'<PDataArray type="Float64" {vtu.array_attributes(*field, dim)}/>' for field in fields.items()),
        "</PCellData>",
        *(f"<Piece Source={vtu.quoted(piece_path(frame, rank).name)}/>" for rank in range(ranks)),
        "</PUnstructuredGrid>",
    ]
    vtu.write_xml(frame, "PUnstructuredGrid", lines, ' role="frame"')


class FrameReader:
    """Reads a .vtu file, or the pieces of a .pvtu file as one.

    Attributes
    ----------
    pieces : the XML root of each .vtu file.
    extras : the field data of each.
    is_whole : False if the file is one rank's piece alone.
    """

    def __init__(self, path: Path) -> None:
        root = vtu.parse(path)
        sources = [path.parent / piece.attrib["Source"] for piece in root.findall("PUnstructuredGrid/Piece")]
        self.pieces = [vtu.parse(source) for source in sources] or [root]
        self.extras = [vtu.read_extras(piece) for piece in self.pieces]
        self._is_pvtu = bool(sources)
        self.is_whole = self._is_pvtu or "cells" not in self.extras[0]
        self.t = float(self.extras[0]["TimeValue"][0])

    def fields(self) -> dict[str, Floats]:
        """Return the fields by name, in the mesh's order."""
        by_piece = [vtu.read_fields(piece) for piece in self.pieces]
        return {name: self._merged([fields[name] for fields in by_piece]) for name in by_piece[0]}

    def weights(self) -> Floats | None:
        """Return the weights of the integral, or None if they are the volumes of the cells."""
        return self._merged([e["weights"] for e in self.extras]) if "weights" in self.extras[0] else None

    def geometry(self) -> tuple[Floats, Blocks, bool]:
        """Return the points, the blocks, and whether the values are by cell."""
        by_piece = [vtu.read_geometry(piece) for piece in self.pieces]
        if not self._is_pvtu:
            return by_piece[0]
        width = max(rows.shape[1] for _, blocks, _ in by_piece for _, rows in blocks)
        cell_nodes = []
        for (_, blocks, _), extras in zip(by_piece, self.extras, strict=True):
            cell_nodes.append(padded([extras["nodes"][rows] for _, rows in blocks], width))
        points = self._merged([points for points, *_ in by_piece], "nodes")
        return points, blocks_of(self._merged(cell_nodes), points.shape[1]), True

    def _merged(self, by_piece: list[Array], rows: str = "cells") -> Array:
        """Return one array in the mesh's order, from those of the pieces. `rows` is "cells" or "nodes"."""
        if not self._is_pvtu:
            return by_piece[0]
        numbers = np.concatenate([extras[rows] for extras in self.extras])
        if not np.bincount(numbers).all():
            raise ValueError(f"the pieces leave out some {rows}")
        whole = np.empty((numbers.max() + 1, *by_piece[0].shape[1:]), by_piece[0].dtype)
        whole[numbers] = np.concatenate(by_piece)
        return whole
