"""Writing a finished solution."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core import AXES, Floats
from .files import atomic
from .frames import SavedFields, each_frame
from .series import Series, vtu_writer


def export(path: Path, saved: SavedFields, summary: Mapping[str, Any]) -> None:
    """Write all frames as a series with `summary`, or the last one as a single file, as the suffix says."""
    final = {name: values[-1] for name, values in saved.frames.items()}
    if path.suffix.lower() == ".pvd":
        series = Series(path, saved.space)
        for t, fields in each_frame(saved.times, saved.frames):
            series.add(t, fields)
        series.write_index(summary)
    elif path.suffix.lower() == ".vtu":
        vtu_writer(saved.space).write(path, saved.times[-1], final)
    else:
        _write_csv(path, saved.space.points, final)


def _write_csv(path: Path, points: Floats, fields: Mapping[str, Floats]) -> None:
    """Write one row for each point: its coordinates, then the fields that live there."""
    fields = {name: values for name, values in fields.items() if len(values) == len(points)}
    header = list(AXES[: points.shape[1]])
    for name, values in fields.items():
        header += [name] if values.ndim == 1 else [f"{name}_{k}" for k in range(values.shape[1])]
    with atomic(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        csv.writer(text, lineterminator="\n").writerow(header)
        np.savetxt(text, np.column_stack([points, *fields.values()]), "%.17g", ",")
