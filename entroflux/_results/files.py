"""Paths that users give, and files that appear whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._core.errors import InputError
from .._core.mpi import launched


def as_path(path: Any, what: str) -> Path:
    """`path` made absolute, so that it outlasts a change of the working folder."""
    if not isinstance(path, str | os.PathLike) or not (text := os.fsdecode(path)) or "\0" in text:
        raise InputError(f"{what} must be the path of a file, not {path!r:.80}.")
    return Path(os.path.realpath(os.path.expanduser(text)))


def writable(path: Any, what: str, suffixes: tuple[str, ...] = ()) -> Path:
    """`path`, once its folder is made and a file there has been shown to be writable."""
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
        unfinished(target).touch()
        unfinished(target).unlink()
    except OSError as error:
        cause = "a part of its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {what} {os.fspath(path)!r}: {cause}. Choose another path.") from None
    return target


def unfinished(path: Path) -> Path:
    """The hidden name that `path` has while it is written. Each rank has its own."""
    return path.with_name(f".{path.name}.part{launched()[0] or ''}")


@contextlib.contextmanager
def atomic(path: Path, sync: bool = False) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete; with `sync`, once it is safe from a power cut."""
    part = unfinished(path)
    try:
        with open(part, "wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        os.replace(part, path)
    except BaseException:
        with contextlib.suppress(OSError):
            part.unlink()
        raise
