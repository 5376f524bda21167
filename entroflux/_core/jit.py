"""Compilation with Numba, cached on disk wherever a folder can be written.

With ENTROFLUX_BOUNDSCHECK=1 in the environment, kernels check each index and each SIMD load, store and
gather, and raise IndexError for an overrun. They then run on one thread and have their own cache folder.
"""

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

_CONFIG: Any = numba.config

# GNU OpenMP's idle threads spin for milliseconds, which makes a run ten times slower when another
# program takes a core. Unless the user has a setting, let them spin only for the gap between steps.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "30000")

# Numba's own switch counts too: it must not leave checked code in the ordinary cache.
BOUNDSCHECK = os.environ.get("ENTROFLUX_BOUNDSCHECK", "0") not in ("", "0") or bool(_CONFIG.BOUNDSCHECK)
_STAMPS: dict[str, str] = {}  # by module


@functools.cache
def cache_folder() -> Path:
    """Return the first usable of $ENTROFLUX_CACHE, the user's cache folder and a temporary folder."""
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
    """Create `folder`, and tell whether it is writable and the user's own, since code is loaded from it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
    except OSError:
        return False


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply a Numba decorator to `function`, with the cache in the folder for the function's stamp."""
    # Numba picks the cache folder when it decorates; other libraries keep their own setting.
    before = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(cache_folder() / ("boundscheck" if BOUNDSCHECK else "") / _stamp(function))
    try:
        return decorator(function)
    finally:
        _CONFIG.CACHE_DIR = before


def _stamp(function: Callable[..., Any]) -> str:
    """Return a digest of the function's file and of the kernels it imports, which Numba does not watch."""
    if function.__module__ not in _STAMPS:
        modules = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update("".join(sorted(_STAMPS[name] for name in modules & _STAMPS.keys())).encode())
        _STAMPS[function.__module__] = digest.hexdigest()[:16]
    return _STAMPS[function.__module__]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile as `numba.njit` does, with the disk cache and NumPy's rules for division by zero."""
    if function is None:
        return functools.partial(kernel, **options)
    # Left unset, `_nrt` would be inherited from whichever kernel happens to be compiled first.
    options = {"_nrt": True, "no_cfunc_wrapper": True, "boundscheck": BOUNDSCHECK} | options
    return _cached(numba.njit(cache=True, error_model="numpy", **options), function)


def leaf_kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a kernel that allocates no arrays. It counts no references, for which threads would compete."""
    return kernel(function, _nrt=False, **options)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Apply `numba.extending.intrinsic`, so that the kernels that use it recompile when its file changes."""
    _stamp(function)
    return numba.extending.intrinsic(function)


def callback(signature: str) -> Any:
    """Return a decorator like `numba.cfunc`, with the cache and the rules of `kernel`."""
    return functools.partial(_cached, numba.cfunc(signature, cache=True, error_model="numpy"))
