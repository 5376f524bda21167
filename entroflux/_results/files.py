"""Checks of the paths that users give, and writing a file so that it appears whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._core import InputError
from .._core.mpi import launched


def as_path(path: Any, what: str) -> Path:
    """Return `path` made absolute, so that it outlasts a change of the working folder."""
    if not isinstance(path, str | os.PathLike) or not (text := os.fsdecode(path)) or "\0" in text:
        raise InputError(f"{what} must be the path of a file, not {path!r:.80}.")
    return Path(os.path.realpath(os.path.expanduser(text)))


def writable(path: Any, what: str, suffixes: tuple[str, ...] = ()) -> Path:
    """Return `path` made absolute, after creating its folder and checking that it can be written.

    `what` names the path in messages. If there are `suffixes`, the path must end in one of them.
    """
    target = as_path(path, what)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(
            f"{what} must end in {' or '.join(suffixes)}, not {os.fspath(path)!r}. "
            f"Try {os.fspath(path).rstrip('/') + suffixes[0]!r}."
        )
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise OSError(0, "it is not a file that may be replaced")
        target.parent.mkdir(parents=True, exist_ok=True)
        _temporary_path(target).touch()
        _temporary_path(target).unlink()
    except OSError as error:
        cause = "a part of its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {what} {os.fspath(path)!r}: {cause}. Choose another path.") from None
    return target


def _temporary_path(path: Path) -> Path:
    """Return the hidden name that `path` has while it is written. Each rank has its own."""
    return path.with_name(f".{path.name}.part{launched()[0] or ''}")


@contextlib.contextmanager
def atomic(path: Path, sync: bool = False) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` once it is complete; with `sync`, once it is safe from a power cut."""
    temporary = _temporary_path(path)
    try:
        with open(temporary, "wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):  # it is gone unless the writing failed
            temporary.unlink()
