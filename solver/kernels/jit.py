"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import importlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_HERE = Path(__file__).parent


def _cache_folder() -> Path:
    """A writable folder named after all kernel sources.

    numba notices a change only in a kernel's own file, not in the kernels it calls, so the name has to.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(_HERE.rglob("*.py")):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    stated = [os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY")]
    for parent in [*map(Path, filter(None, stated)), _HERE / "__pycache__", user_cache / "flowdispatch"]:
        folder = parent / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return Path(tempfile.mkdtemp(prefix="flowdispatch-kernels-"))


def _keep_linear_algebra_out() -> None:
    """numba loads SciPy's linear algebra only to see that it is there, at 13 MB and 0.3 s. No kernel uses it."""
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = cast(Any, None)
        with suppress(ImportError):
            importlib.import_module("numba.np.arraymath")
        del sys.modules[blas]


CACHE_FOLDER = _cache_folder()
_keep_linear_algebra_out()


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It releases the GIL and allocates nothing."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        compiler = numba.njit(nogil=True, cache=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = usual


def _inner(function: Function, *, inline: bool) -> Function:
    compiler = numba.njit(
        _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline
    )
    return cast(Function, compiler(function))


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop. Only kernels can call it."""
    return _inner(function, inline=True)


def part(function: Function) -> Function:
    """A larger part of a kernel. Only kernels can call it."""
    return _inner(function, inline=False)
