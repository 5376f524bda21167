"""The checkpoint file: a zip archive of a JSON header and NumPy arrays, never pickled."""

import io
import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from .._core import Array, InputError
from .files import atomic

FORMAT = 1
_HEADER = "entroflux-checkpoint.json"
# What reading a damaged archive can raise.
_DAMAGE = (BadZipFile, zlib.error, OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError)


@dataclass
class Checkpoint:
    """The contents of a checkpoint: plain data in `header`, and named arrays in named `groups`."""

    header: dict[str, Any]
    groups: dict[str, dict[str, Array]]

    def write(self, path: Path) -> None:
        """Replace the file at `path`. The old file stays whole if this fails."""
        names = {group: list(arrays) for group, arrays in self.groups.items()}
        with atomic(path, sync=True) as file, ZipFile(file, "w") as archive:
            archive.writestr(_HEADER, json.dumps({"format": FORMAT, "arrays": names, **self.header}))
            for group, arrays in self.groups.items():
                for k, values in enumerate(arrays.values()):
                    with archive.open(f"{group}/{k}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read the checkpoint at `path`. The archive's checksums reveal any damage."""
        if not path.is_file():
            raise InputError(
                f"There is no checkpoint at {str(path)!r}. To start afresh when there is none, "
                "give the path as checkpoint= together with resume=True."
            )
        try:
            with ZipFile(path) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] == FORMAT:
                    groups = header.pop("arrays").items()
                    return cls(header, {group: _read_group(archive, group, names) for group, names in groups})
        except _DAMAGE as error:
            raise InputError(
                f"{str(path)!r} is damaged or is not a checkpoint ({error}). Solve again without resume=."
            ) from None
        raise InputError(
            f"The checkpoint {str(path)!r} has format {header['format']}, not {FORMAT}. "
            "Resume it with the release of entroflux that wrote it."
        )


def is_checkpoint(path: Path) -> bool:
    """Return whether `path` is a checkpoint of any format."""
    try:
        with ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except _DAMAGE:
        return False


def _read_group(archive: ZipFile, group: str, names: list[str]) -> dict[str, Array]:
    """Read the arrays of `group`, which are stored by their position in `names`."""
    # Read each in one go, so that the checksum is tested before the array's header is believed.
    files = ((name, io.BytesIO(archive.read(f"{group}/{k}.npy"))) for k, name in enumerate(names))
    return {name: np.lib.format.read_array(file, allow_pickle=False) for name, file in files}
