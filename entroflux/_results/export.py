"""Writing a finished solution."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.functions import AXES
from .._core.types import Floats
from .files import atomic
from .frames import each_frame
from .series import Series, output_path, piece_writer
from .space import Space

SUFFIXES = (".pvd", ".vtu", ".csv")


def export(
    path: Any, space: Space, times: Floats, frames: Mapping[str, Floats], summary: Mapping[str, Any]
) -> Path:
    """Write all `frames` as a series, or the last one as a single file, as the suffix says."""
    target = output_path(path, "the path", SUFFIXES)
    final = {name: values[-1] for name, values in frames.items()}
    if target.suffix.lower() == ".pvd":
        series = Series(target, piece_writer(space))
        for t, fields in each_frame(times, frames):
            series.add(t, fields)
        series.write_index(summary)
    elif target.suffix.lower() == ".vtu":
        piece_writer(space).write(target, times[-1], final)
    else:
        _write_table(target, space.points, final)
    return target


def _write_table(path: Path, points: Floats, fields: Mapping[str, Floats]) -> None:
    """One row for each point: its coordinates, then the fields that live there."""
    fields = {name: values for name, values in fields.items() if len(values) == len(points)}
    header = list(AXES[: points.shape[1]])
    for name, values in fields.items():
        header += [name] if values.ndim == 1 else [f"{name}_{k}" for k in range(values.shape[1])]
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text, lineterminator="\n").writerow(header)
        np.savetxt(text, np.column_stack([points, *fields.values()]), "%.17g", ",")
        text.detach()
