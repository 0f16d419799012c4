"""Kernels are cached, never stale, and cannot allocate."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError

import evaclib
from evaclib.core.compiled import kernel

CALLEE = "from evaclib.core.compiled import inline\n@inline\ndef answer(): return {}\n"
CALLER = (
    "from evaclib.callee import answer\nfrom evaclib.core.compiled import kernel\n"
    "@kernel\ndef ask(): return answer()\n"
)
SCRIPT = "from evaclib.caller import ask; print(ask(), len(ask.stats.cache_hits))"
ASIDE = """
import threading
from evaclib.caller import ask
from evaclib.core.compiled import compile_aside
compile_aside(ask)
print(threading.active_count() - 1)
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
"""


@pytest.fixture
def start(tmp_path):
    """Start a script in a package of one kernel, whose callee returns `value`."""
    package = tmp_path / "evaclib"
    shutil.copytree(Path(evaclib.__file__).parent / "core", package / "core")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER, "utf-8")

    def start(script, value=None, **variables):
        if value:
            (package / "callee.py").write_text(CALLEE.format(value), "utf-8")
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        options = {"cwd": tmp_path, "env": os.environ | cache | variables}
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", script], text=True, **options)

    return start


def printed(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_a_change_to_a_callee_in_another_file_is_compiled_again(start):
    assert printed(start(SCRIPT, 1)) == ["1", "0"]
    assert printed(start(SCRIPT, 1)) == ["1", "1"]
    assert printed(start(SCRIPT, 2)) == ["2", "0"]


@pytest.mark.setups
def test_of_two_processes_only_one_compiles(start):
    both = start(SCRIPT, 1), start(SCRIPT)
    assert sorted(map(printed, both)) == [["1", "0"], ["1", "1"]]


@pytest.mark.setups
@pytest.mark.skipif(os.cpu_count() == 1, reason="nothing is compiled aside on one core")
def test_a_kernel_is_compiled_aside_unless_it_is_cached(start):
    assert printed(start(ASIDE + SCRIPT, 1)) == ["1", "1", "1"]
    assert printed(start(ASIDE + SCRIPT)) == ["0", "1", "1"]


@pytest.mark.setups
def test_compiling_is_announced_and_a_damaged_cache_is_made_again(start, tmp_path):
    def told():
        out, err = start(SCRIPT, 1, EVACLIB_QUIET="").communicate()
        return out.split(), err.count("Compiling the model")

    assert told() == (["1", "0"], 1)
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(b"")
        assert told() == (["1", "0"], 1)
    assert told() == (["1", "1"], 0)


@pytest.mark.setups
def test_kernels_run_as_plain_python_when_numba_is_switched_off(start):
    script = ASIDE + "print(ask(), type(ask).__name__)"
    assert printed(start(script, 7, NUMBA_DISABLE_JIT="1")) == ["0", "7", "function"]


@pytest.mark.setups
def test_kernels_compile_plainly_without_numbas_private_parts(start):
    hidden = "import numba, sys; sys.modules['numba.core.compiler_lock'] = None\n"
    script = f"{hidden}import evaclib.caller; del sys.modules['numba.core.compiler_lock']\n{SCRIPT}"
    assert printed(start(f"{script}; print('_nrt' in ask.targetoptions)", 7)) == ["7", "0", "False"]


def test_a_kernel_that_allocates_does_not_compile():
    @kernel
    def allocate(count):
        return np.zeros(count)[0]

    assert numba.njit(allocate.py_func)(3) == 0
    with pytest.raises((NumbaError, RuntimeError)):
        allocate(3)
