"""A frame in pieces: a .pvtu file that names one .vtu file for each rank.

Each piece also holds the mesh's numbers of its cells and nodes, so that the whole can be put together.
"""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._core.types import Array, Floats, Indices
from . import vtu
from .files import atomic
from .space import Blocks


def cut(points: Floats, blocks: Blocks, cells: Indices) -> tuple[Floats, Blocks, dict[str, Indices]]:
    """The points, blocks and numbers of the piece made of `cells`, which must be sorted."""
    ends = np.cumsum([len(rows) for _, rows in blocks])
    chosen = np.split(cells, np.searchsorted(cells, ends[:-1]))
    blocks = [
        (name, rows[some - (end - len(rows))])
        for (name, rows), some, end in zip(blocks, chosen, ends, strict=True)
        if len(some)
    ]
    nodes = np.unique(np.concatenate([rows.ravel() for _, rows in blocks]))
    blocks = [(name, np.searchsorted(nodes, rows)) for name, rows in blocks]
    return points[nodes], blocks, {"cells": cells, "nodes": nodes}


def piece_name(frame: Path, rank: int) -> Path:
    return frame.with_name(f"{frame.stem}_rank{rank}.vtu")


def write_list(frame: Path, ranks: int, fields: Mapping[str, Floats]) -> None:
    """Write the .pvtu file for pieces with these scalar `fields` by cell."""
    names = list(map(vtu.quoted, fields))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<VTKFile type="PUnstructuredGrid" version="1.0" entroflux="{vtu.FORMAT}" role="frame">',
        '<PUnstructuredGrid GhostLevel="0">',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
        f"<PCellData Scalars={names[0]}>",
        *(f'<PDataArray type="Float64" Name={name}/>' for name in names),
        "</PCellData>",
        *(f"<Piece Source={vtu.quoted(piece_name(frame, rank).name)}/>" for rank in range(ranks)),
        "</PUnstructuredGrid>",
        "</VTKFile>\n",
    ]
    with atomic(frame) as file:
        file.write("\n".join(lines).encode())


class Frame:
    """What a .vtu file holds, or the pieces of a .pvtu file together."""

    def __init__(self, path: Path) -> None:
        root = vtu.parse(path)
        sources = [path.parent / piece.attrib["Source"] for piece in root.findall("PUnstructuredGrid/Piece")]
        self.pieces: list[ET.Element] = [vtu.parse(source) for source in sources] or [root]
        self.extras = [vtu.read_extras(piece) for piece in self.pieces]
        self._numbers = self.extras if sources else []
        self.is_whole = bool(sources) or "cells" not in self.extras[0]  # not one rank's piece alone
        self.t = float(self.extras[0]["TimeValue"][0])

    def fields(self) -> dict[str, Floats]:
        parts = [vtu.read_fields(piece) for piece in self.pieces]
        return {name: self._placed([part[name] for part in parts]) for name in parts[0]}

    def weights(self) -> Floats | None:
        parts = self.extras
        return self._placed([part["weights"] for part in parts]) if "weights" in parts[0] else None

    def geometry(self) -> tuple[Floats, Blocks, bool]:
        """As `vtu.read_geometry`."""
        parts = [vtu.read_geometry(piece) for piece in self.pieces]
        if not self._numbers:
            return parts[0]
        widths = {name: rows.shape[1] for _, blocks, _ in parts for name, rows in blocks}
        names, tables = list(widths), []  # a row holds a cell's kind, then its nodes
        for (_, blocks, _), numbers in zip(parts, self._numbers, strict=True):
            padded = []
            for name, rows in blocks:
                padded.append(np.full((len(rows), 1 + max(widths.values())), names.index(name)))
                padded[-1][:, 1 : 1 + widths[name]] = numbers["nodes"][rows]
            tables.append(np.concatenate(padded))
        table = self._placed(tables)
        runs = np.split(table, np.flatnonzero(np.diff(table[:, 0])) + 1)
        blocks = [(names[run[0, 0]], run[:, 1 : 1 + widths[names[run[0, 0]]]]) for run in runs]
        return self._placed([points for points, *_ in parts], "nodes"), blocks, True

    def _placed(self, parts: list[Array], by: str = "cells") -> Array:
        if not self._numbers:
            return parts[0]
        places, values = np.concatenate([numbers[by] for numbers in self._numbers]), np.concatenate(parts)
        if not np.bincount(places).all():
            raise ValueError(f"the pieces leave out some {by}")
        whole = np.empty((places.max() + 1, *values.shape[1:]), values.dtype)
        whole[places] = values
        return whole
