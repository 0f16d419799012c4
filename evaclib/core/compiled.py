"""Decorators for numba code: strict IEEE arithmetic, no GIL, no allocation, never a stale cache."""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, and code that allocates fails to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from evaclib([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(r"\b[A-Z][A-Z0-9_]*\b")
_CONFIG: Any = numba.config
_LONGEST_WAIT = 120  # seconds, for another process that may have been suspended
_COMPILE = """
import importlib, pickle, sys
module, name, signature = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(signature)
"""
_asked_for: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache the machine code on disk."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    users_folder, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(nogil=True, cache=bool(folder), **_OPTIONS)(function)
    finally:
        _CONFIG.CACHE_DIR = users_folder
    if folder:
        compiled.compile = functools.partial(_compile_once, compiled.compile, folder)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a small function into its callers. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like `inline`, but called rather than copied: for large functions outside the inner loop."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def compile_aside(function: Any, *arguments: Any) -> None:
    """Have another process start on a kernel that was never compiled, and will soon be needed."""
    if function in _asked_for:
        return
    _asked_for.add(function)
    cache, python = function.stats.cache_path, Path(sys.executable or "")
    if not cache or any(Path(cache).glob(f"*.{function.__name__}-*.nbc")):
        return
    if (os.cpu_count() or 1) > 1 and python.name.lower().startswith("python"):  # not embedded
        request = function.__module__, function.__name__, tuple(map(numba.typeof, arguments))
        # If it fails, this process compiles the kernel, and shows why.
        options = {"input": pickle.dumps(request), "capture_output": True}
        options["env"] = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [python, "-P", "-c", _COMPILE]
        threading.Thread(target=subprocess.run, args=[command], kwargs=options, daemon=True).start()


def _compile_once(compile_or_load: Any, folder: Path, signature: Any) -> Any:
    """Wait for any other process that is compiling this, and so find its work in the cache."""
    name = hashlib.sha256(f"{compile_or_load.__self__.__name__}{signature}".encode()).hexdigest()
    with global_compiler_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(folder / f"{name[:16]}.lock", _LONGEST_WAIT))
        if gc.isenabled():  # looking for garbage would add a tenth
            gc.disable()
            stack.callback(gc.enable)
        return compile_or_load(signature)


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """A writable folder named after everything that the machine code of `source` depends on.

    numba watches only the kernel's own file, and ignores the bounds-checking switch.
    """
    digest = hashlib.sha256(repr((_CONFIG.BOUNDSCHECK, _CONFIG.CPU_NAME)).encode())
    for path in sorted(_imported_files(source, set())):
        digest.update(path.read_bytes())
    try:
        root = _CONFIG.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "evaclib", digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if source.is_file() and os.access(folder, os.W_OK) else None


def _imported_files(source: Path, found: set[Path]) -> set[Path]:
    """`source` and the package's files that it reaches through `from evaclib... import`."""
    if source not in found and source.is_file():
        found.add(source)
        for path in _direct_imports(source):
            _imported_files(path, found)
    return found


@functools.cache
def _direct_imports(source: Path) -> list[Path]:
    paths = []
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        # Plain data holds no compiled code; only its constants could reach a kernel.
        if module.startswith((".scene.", ".core.values")) and not _CONSTANT.search(names):
            continue
        base = _PACKAGE.joinpath(*module.split("."))
        paths += [base.with_suffix(".py"), *([base / "__init__.py"] if module else [])]
        paths += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return paths
