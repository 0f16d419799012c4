"""Execute a study's notebook through papermill, and publish what it made."""

import contextlib
import dataclasses
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from evaclib.core.atomic import write_atomically
from evaclib.core.cells import RUN_FILE, describe_run, keep_sliders
from evaclib.core.folders import Project
from evaclib.core.settings import SETTINGS_VARIABLE, Settings
from evaclib.project.kernels import kernel_command
from evaclib.project.scorecard import refresh_readme
from evaclib.project.verdicts import VERDICTS_FILE

_STDERR = 2
_INJECTED = "injected-parameters"
_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


class NotebookError(ValueError):
    """A cell of a notebook failed."""


def _kernel_manager(settings: Settings, log: IO[bytes]) -> type[AsyncKernelManager]:
    """Return a manager that starts this interpreter, whatever kernels the user has installed.

    The kernel's own standard output carries progress to the terminal. Its standard error, on
    which it complains of being interrupted, goes to `log`.
    """
    command = kernel_command("-P")  # the caller's folder may hold a random.py
    # Left alone, the kernel would copy the terminal's progress bar into the notebook.
    command += ["--IPKernelApp.capture_fd_output=False", "--HistoryManager.enabled=False"]
    command += ["--InteractiveShell.xmode=Plain"]  # a coloured traceback delays Ctrl-C
    environment = {**os.environ, SETTINGS_VARIABLE: settings.to_json()}

    class OwnInterpreter(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=command, language="python", display_name="Python 3")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.shutdown_wait_time = 60  # never cut short the checkpoint after a Ctrl-C
            await super().start_kernel(**options, env=environment, stdout=_STDERR, stderr=log)

    return OwnInterpreter


@contextlib.contextmanager
def _acknowledging_ctrl_c() -> Iterator[None]:
    """Answer Ctrl-C at once, since the kernel then needs a moment to store its runs and exit."""

    def acknowledge(number: int, frame: Any) -> None:
        os.write(_STDERR, b"\nStopping...\n")
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, acknowledge))
        yield


def _prepare(notebook: Path, parameters: Mapping[str, Any], verdicts_only: bool) -> Any:
    """Return the notebook without outputs and with the parameters injected.

    Papermill's own injection would turn tuples into strings.
    """
    document = nbformat.read(notebook, as_version=4)
    cells = [cell for cell in document.cells if _INJECTED not in cell.metadata.get("tags", ())]
    if verdicts_only:
        cells = [c for c in cells if {"parameters", "verdicts"} & {*c.metadata.get("tags", ())}]
    for cell in cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    if parameters:
        tagged = [i for i, c in enumerate(cells) if "parameters" in c.metadata.get("tags", ())]
        lines = [f"{name} = {value!r}" for name, value in parameters.items()]
        source = "\n".join(["# Set by `evaclib run`", *lines])
        cell = nbformat.v4.new_code_cell(source, id=_INJECTED, metadata={"tags": [_INJECTED]})
        cells.insert(tagged[-1] + 1, cell)
    document.cells = cells
    document.metadata["kernelspec"] = {
        "display_name": "Python 3",
        "language": "python",
        "name": "python3",
    }
    return document


def _tidy(document: Any, settings: Settings) -> bytes:
    """Return the executed notebook without timings, paths or dead widgets."""
    kept = {name: document.metadata.get(name, {}) for name in ("kernelspec", "language_info")}
    if settings.label:
        kept["evaclib"] = {"quick": settings.quick, "label": settings.label}
    document.metadata = nbformat.from_dict(kept)
    for cell in document.cells:
        for name in ("papermill", "execution"):
            cell.metadata.pop(name, None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop(_WIDGET_VIEW, None)
    return (nbformat.writes(document) + "\n").encode()


@_acknowledging_ctrl_c()
def execute(notebook: Path, settings: Settings, parameters: Mapping[str, Any]) -> Path:
    """Execute a notebook in the working folder, and return the path of the executed copy."""
    settings = dataclasses.replace(settings, notebook=notebook.stem)
    target = settings.output / ("verdicts" if settings.verdicts else "notebooks") / notebook.name
    results = settings.output / "results" / notebook.stem
    write_atomically(results / RUN_FILE, describe_run(settings, parameters))
    (results / VERDICTS_FILE).unlink(missing_ok=True)  # they were of other parameters, perhaps
    failure = cause = None
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        scratch = Path(folder, "notebook.ipynb")
        nbformat.write(_prepare(notebook, parameters, settings.verdicts), scratch)
        template = str(scratch).replace("{", "{{").replace("}", "}}")  # papermill formats paths
        try:
            papermill.execute_notebook(
                template,
                template,
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_manager_class=_kernel_manager(settings, log),
                iopub_timeout=60,
                start_timeout=180,
            )
        except papermill.PapermillExecutionError as error:
            kind = "" if error.ename == "ValueError" else f"{error.ename}: "
            failure = f"{kind}{error.evalue}\nThe notebook up to that cell is in {target}"
            cause = error  # for --debug
        except RuntimeError as error:  # the kernel died, or never started
            log.seek(0)
            last_words = log.read()[-1000:].decode(errors="replace")
            raise NotebookError(f"{notebook.stem}: {error}\n{last_words}".strip()) from error
        write_atomically(target, _tidy(nbformat.read(scratch, as_version=4), settings))
    if failure:
        raise NotebookError(f"{notebook.stem}: {failure}") from cause
    return target


def _mirror(source: Path, target: Path) -> None:
    """Make `target` hold the files of `source` and no others."""
    files = {
        path.relative_to(source)
        for path in source.rglob("*")
        if path.is_file() and path.name != RUN_FILE and not path.name.startswith(".")
    }
    for name in files:
        write_atomically(target / name, (source / name).read_bytes())
    for path in list(target.rglob("*")):
        if path.is_file() and path.relative_to(target) not in files:
            path.unlink()


def publish(notebook: Path, project: Project) -> None:
    """Replace a study's notebook, results and figures by those in the output folder.

    The notebook is executed once more, into an empty folder and forbidden to simulate. So the
    published files hold exactly the runs it asks for, and it reads as it will on "Run All".
    """
    with tempfile.TemporaryDirectory() as folder:
        staging = Path(folder)
        source = project.output / "results"
        settings = Settings(root=project.root, output=staging, source=source, publishing=True)
        try:
            executed = execute(notebook, settings, {})
        except NotebookError as error:
            reason = str(error).splitlines()[0]
            raise NotebookError(f"not published, as a second execution failed. {reason}") from None
        keep_sliders(executed, staging / "results" / notebook.stem)
        _mirror(staging / "results" / notebook.stem, project.results / notebook.stem)
        _mirror(staging / "figures" / notebook.stem, project.figures / notebook.stem)
        write_atomically(notebook, executed.read_bytes())
    if notebook.stem.startswith("00"):  # the overview, whose scorecard the README sums up
        refresh_readme(project)
