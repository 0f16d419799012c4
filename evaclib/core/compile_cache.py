"""Keeps the kernels' machine code on disk, and tells the user when it must first be made.

Called by the decorators in `compiled.py`. numba's own cache misses a change to a function in
another file, lets two processes do the same work, and fails for good on a damaged entry. Mending
the last two takes private parts of numba. Where a version lacks them, kernels compile plainly.
"""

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
from typing import Any

import filelock
import numba
from numba.core import event

from evaclib.core.settings import SETTINGS_VARIABLE

try:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    global_compiler_lock = CPUTargetOptions = None  # type: ignore[assignment, misc]

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from evaclib([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(r"\b[A-Z][A-Z0-9_]*\b")
_NOT_COMPILED = (".scene.", ".core.values", ".core.warn", ".core.compile_cache")
_CONFIG: Any = numba.config
_LONGEST_WAIT = 120  # seconds, for another process that may have been suspended
_CALL = """
import pickle, pkgutil, sys
name, argument = pickle.loads(sys.stdin.buffer.read())
pkgutil.resolve_name(name)(argument)
"""
_asked_for: set[Callable[..., Any]] = set()


def known_options(**private: Any) -> dict[str, Any]:
    """Return those of numba's private options that this version has. They only save time."""
    return {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}


def compiled_with_cache(function: Callable[..., Any], **options: Any) -> Any:
    """Return what `numba.njit` does, with a cache that is never stale."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    users_folder, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(cache=bool(folder), **options)(function)
    finally:
        _CONFIG.CACHE_DIR = users_folder
    if folder and global_compiler_lock and hasattr(compiled, "compile"):
        compiled.compile = functools.partial(_compile_once, compiled, compiled.compile, folder)
    return compiled


def call_aside(name: str, argument: Any) -> subprocess.Popen[bytes]:
    """Start another Python, with the same evaclib, on a "module:function" that compiles kernels.

    It prints nothing. If it fails, the process that needs a kernel compiles it, and shows why.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _CALL],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    request = pickle.dumps((name, argument))
    threading.Thread(target=process.communicate, args=[request], daemon=True).start()
    return process


def compile_aside(function: Any, *arguments: Any) -> None:
    """Have another process start on a kernel that was never compiled, and will soon be needed."""
    if function in _asked_for or not hasattr(function, "stats"):  # numba is switched off
        return
    _asked_for.add(function)
    python = Path(sys.executable or "")
    if not function.stats.cache_path or _cached_files(function, "nbc"):
        return
    if (os.cpu_count() or 1) > 1 and python.name.lower().startswith("python"):  # not embedded
        signature = tuple(map(numba.typeof, arguments))
        call_aside(f"{function.__module__}:{function.__name__}.compile", signature)


def _compile_once(kernel: Any, compile_or_load: Any, folder: Path, signature: Any) -> Any:
    """Wait for any other process that is compiling this, and so find its work in the cache."""
    name = hashlib.sha256(f"{kernel.__name__}{signature}".encode()).hexdigest()
    with global_compiler_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            lock = filelock.FileLock(folder / f"{name[:16]}.lock")
            try:
                stack.enter_context(lock.acquire(timeout=2))  # time enough for another to load it
            except filelock.Timeout:
                _say_compiling()
                stack.enter_context(lock.acquire(timeout=_LONGEST_WAIT))
        if gc.isenabled():  # Python's garbage collector slows compiling by about 10 %
            gc.disable()
            stack.callback(gc.enable)
        stack.enter_context(event.install_listener("numba:compile", _Notice()))
        try:
            return compile_or_load(signature)
        except numba.NumbaError:
            raise
        except Exception:  # a damaged entry fails to load in many ways
            for file in _cached_files(kernel, "nb[ci]"):
                file.unlink(missing_ok=True)
            return compile_or_load(signature)


def _cached_files(kernel: Any, suffix: str) -> list[Path]:
    """Return a kernel's files in the cache: "nbc" is machine code, and "nbi" is its index."""
    module = kernel.__module__.rpartition(".")[2]
    return [*Path(kernel.stats.cache_path).glob(f"{module}.{kernel.__name__}-*.{suffix}")]


class _Notice(event.Listener):
    """Hears from numba when it compiles, which it does only if the cache lacks the code."""

    def on_start(self, _: event.Event) -> None:
        _say_compiling()

    def on_end(self, _: event.Event) -> None:
        pass


@functools.cache  # once in a process
def _say_compiling() -> None:
    words = "Compiling the model. This can take a minute, and happens only once for each model."
    stream: Any = sys.stderr
    if SETTINGS_VARIABLE in os.environ:  # `evaclib run`: to the terminal, not the saved notebook
        stream = sys.__stdout__
    elif "ipykernel" in sys.modules:  # Jupyter would show stderr in red, like an error
        stream = sys.stdout
    if not os.environ.get("EVACLIB_QUIET"):
        print(words, file=stream, flush=True)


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
        # Of a file without compiled code, only a constant could reach a kernel.
        if module.startswith(_NOT_COMPILED) and not _CONSTANT.search(names):
            continue
        base = _PACKAGE.joinpath(*module.split("."))
        paths += [base.with_suffix(".py"), *([base / "__init__.py"] if module else [])]
        paths += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return paths
