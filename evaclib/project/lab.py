"""Open the notebooks in JupyterLab."""

import contextlib
import subprocess

from evaclib.core.folders import Project
from evaclib.project import compiling, stills
from evaclib.project.kernels import ThisInterpreter, python_running

TUTORIAL = "notebooks/first-room.ipynb"


def open_lab(project: Project, *, port: int, browser: bool) -> int:
    """Serve the project's folder on loopback until stopped, and return JupyterLab's exit status."""
    command = [*python_running("jupyterlab"), "--ip=127.0.0.1"]
    command += ["--allow-root"]  # in most containers there is no other user
    manager = f"{ThisInterpreter.__module__}.{ThisInterpreter.__name__}"
    command += [f"--ServerApp.kernel_spec_manager_class={manager}"]
    # From the project's folder, so that links to the manual and the figures work.
    start = TUTORIAL if (project.root / TUTORIAL).is_file() else "notebooks"
    command += [f"--ServerApp.root_dir={project.root}", f"--LabApp.default_url=/lab/tree/{start}"]
    command += ["--ServerApp.jpserver_extensions", f"{stills.__name__}=True"]
    command += [f"--port={port}", *([] if browser else ["--no-browser"])]
    with compiling.in_the_background(), subprocess.Popen(command) as server:
        while True:
            with contextlib.suppress(KeyboardInterrupt):  # JupyterLab asks whether to stop
                return server.wait()
