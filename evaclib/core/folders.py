"""Where notebooks, data and output live."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDERS = ("notebooks", "data", "figures")
_NUMBERED = "[0-9][0-9]-*.ipynb"


def _shipped() -> Path:
    """Return the project that came with the package: inside a wheel, or round a checkout."""
    packed = _PACKAGE / "_project"
    return packed if packed.is_dir() else _PACKAGE.parent


def _is_project(folder: Path) -> bool:
    """Whether a folder has notebooks, and either their results or a study among them."""
    notebooks = folder / "notebooks"
    if notebooks.is_dir() and (folder / "data" / "results").is_dir():
        return True
    texts = (path.read_bytes() for path in notebooks.glob(_NUMBERED) if os.access(path, os.R_OK))
    return any(b"evaclib" in text and b"Study(" in text for text in texts)


@dataclass(frozen=True)
class Project:
    """A folder with the notebooks of studies, and the folder that new results go to."""

    root: Path
    output: Path

    @classmethod
    def find(cls) -> "Project":
        """Return the project at or above the working folder, or else the installed one."""
        here = Path.cwd()
        root = next(filter(_is_project, (here, *here.parents)), None)
        output = os.environ.get("EVACLIB_OUTPUT") or (root or here) / "output"
        return cls(root or _shipped(), Path(output).resolve())

    @property
    def results(self) -> Path:
        return self.root / "data" / "results"

    @property
    def figures(self) -> Path:
        return self.root / "figures"

    def writing_to(self, output: Path | None) -> "Project":
        """Return this project with another output folder, apart from its published files."""
        output = (output or self.output).resolve()
        if output == self.root or any(output.is_relative_to(self.root / f) for f in _FOLDERS):
            raise ValueError(
                f"the output folder {output} would overwrite the project's own notebooks, data or "
                "figures; choose another one, or use --publish to replace them"
            )
        return Project(self.root, output)

    def notebooks(self) -> list[Path]:
        """Return the numbered notebooks, in order."""
        return sorted((self.root / "notebooks").glob(_NUMBERED))

    def select(self, studies: Sequence[str]) -> list[Path]:
        """Return the notebooks of studies given by number, name or part of it; all by default."""
        return list(dict.fromkeys(map(self._named, studies))) or self.notebooks()

    def _named(self, study: str) -> Path:
        notebooks = self.notebooks()
        wanted = Path(study).name.removesuffix(".ipynb").lower()
        if wanted.isdecimal():
            found = [path for path in notebooks if int(path.stem[:2]) == int(wanted)]
        else:
            found = [path for path in notebooks if wanted in (path.stem, path.stem[3:])]
            found = found or [path for path in notebooks if wanted in path.stem]
        if len(found) != 1:
            problem = "could be several studies" if found else "is not a study"
            names = ", ".join(path.stem for path in found or notebooks)
            raise ValueError(f"{study!r} {problem}; give the number or name of one of: {names}")
        return found[0]


def lay_out(folder: Path) -> None:
    """Copy the installed notebooks, data and figures into `folder`, overwriting nothing."""
    source = _shipped()
    taken = [name for name in _FOLDERS if (folder / name).exists()]
    if taken:
        raise ValueError(f"{folder} already holds {', '.join(taken)}; name a new or empty folder")
    files = [path for name in _FOLDERS for path in (source / name).rglob("*") if path.is_file()]
    (folder / "data" / "results").mkdir(parents=True)
    for path in files:
        relative = path.relative_to(source)
        if not any(part.startswith(".") for part in relative.parts):
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            # Not copy(): files from a read-only install must become writable.
            shutil.copyfile(path, folder / relative)
