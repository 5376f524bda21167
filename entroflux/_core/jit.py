"""Numba compilation, cached on disk wherever a folder can be written."""

import atexit
import functools
import getpass
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending

# GNU OpenMP's idle threads spin for milliseconds, which makes a run ten times slower when another
# program takes a core. Unless the user has a setting, let them spin only for the gap between steps.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "30000")

_STAMPS: dict[str, str] = {}


@functools.cache
def cache_folder() -> Path:
    """The first usable of $ENTROFLUX_CACHE, the user's cache folder and a temporary folder."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ENTROFLUX_CACHE")
    for folder in (chosen, Path(home, "entroflux"), Path(tempfile.gettempdir(), f"entroflux-{user}")):
        if folder and _is_ours(Path(folder)):
            return Path(folder)
    scratch = tempfile.mkdtemp(prefix="entroflux-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)


def _is_ours(folder: Path) -> bool:
    """Create `folder` if need be. Code is loaded from it, so it must belong to this user."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
    except OSError:
        return False


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # Numba picks the cache folder when it decorates; other libraries keep their own setting.
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / _stamp(function))
    try:
        return decorator(function)
    finally:
        config.CACHE_DIR = before


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's file and of the kernels that it imports, which Numba does not watch."""
    if function.__module__ not in _STAMPS:
        homes = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update("".join(sorted(_STAMPS[home] for home in homes & _STAMPS.keys())).encode())
        _STAMPS[function.__module__] = digest.hexdigest()[:16]
    return _STAMPS[function.__module__]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` with the disk cache and NumPy's rules for division by zero."""
    if function is None:
        return functools.partial(kernel, **options)
    # Left unset, `_nrt` would be inherited from whichever kernel happens to be compiled first.
    options = {"_nrt": True, "no_cfunc_wrapper": True} | options
    return _cached(numba.njit(cache=True, error_model="numpy", **options), function)


def leaf_kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A kernel that makes no arrays. It counts no references, for which threads would compete."""
    return kernel(function, _nrt=False, **options)


def intrinsic(function: Callable[..., Any]) -> Any:
    """`numba.extending.intrinsic`; the kernels that import it compile again when its file changes."""
    _stamp(function)
    return numba.extending.intrinsic(function)


def callback(signature: str) -> Any:
    """`numba.cfunc` with the same cache and rules."""
    return functools.partial(_cached, numba.cfunc(signature, cache=True, error_model="numpy"))
