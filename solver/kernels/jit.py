"""Provides the decorators that compile kernels, and chooses the folder that caches the compiled code."""

import hashlib
import importlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba

_KERNELS_FOLDER = Path(__file__).parent


def _create_cache_folder() -> Path:
    """Create and return a writable folder whose name is a hash of all kernel sources.

    numba notices a change only in a kernel's own file, not in the functions that it calls. With the hash in the
    folder's name, a change to any of these files compiles all kernels again.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(_KERNELS_FOLDER.rglob("*.py")):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    configured = [os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY")]
    for parent in [*map(Path, filter(None, configured)), _KERNELS_FOLDER / "__pycache__", user_cache / "flowdispatch"]:
        folder = parent / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return Path(tempfile.mkdtemp(prefix="flowdispatch-kernels-"))


def _skip_linear_algebra_import() -> None:
    """Keep numba from importing SciPy's linear algebra, which no kernel uses.

    numba imports it only to see that it is there, and that costs 13 MB and 0.3 s.
    """
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = cast(Any, None)
        with suppress(ImportError):
            importlib.import_module("numba.np.arraymath")
        del sys.modules[blas]


CACHE_FOLDER = _create_cache_folder()
_skip_linear_algebra_import()


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate memory."""
    previous_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER)
    try:
        compiler = numba.njit(nogil=True, cache=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = previous_folder


def _compile_internal[Function: Callable[..., Any]](function: Function, *, inline: bool) -> Function:
    compiler = numba.njit(
        _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline
    )
    return cast(Function, compiler(function))


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that is inlined into its callers. Only compiled code can call it."""
    return _compile_internal(function, inline=True)


def subroutine[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that is too large to force inline. Only compiled code can call it."""
    return _compile_internal(function, inline=False)
