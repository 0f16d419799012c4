"""Renew the digests of the models' source, once their stored runs have verified.

Run this file after a change that keeps every run as it was, or that raises a model's revision.
"""

import argparse
import contextlib
import json
import sys
from pathlib import Path

from evaclib.core import sources
from evaclib.core.cells import run_cells
from evaclib.core.folders import Project
from evaclib.sweeps import netcdf
from evaclib.sweeps.sweep import NotStoredError
from evaclib.sweeps.verify import check_file

_RETIRED = "stored with revision"  # such runs are never reused, so they need not match


def _models_in(path: Path) -> set[str]:
    """Return the library's models on which the runs in a result file rest."""
    root = netcdf.read(path)["/"]
    texts = root["scenario"].values.flat if "scenario" in root else [root.attrs.get("scenario")]
    names = {json.loads(text)["model"]["type"] for text in texts if text}
    return {name if name in sources.MODELS else "CustomModel" for name in names}


def _define_models(project: Project, study: str) -> None:
    """Run the cells in which a study defines its own models."""
    with contextlib.suppress(NotStoredError):
        run_cells(project.select([study])[0], only=("parameters", "setup"))


def problems_of(models: list[str], sample: int, cheap: bool) -> list[str]:
    """Recompute some of the runs that these models have in each published file, and compare."""
    project, unchecked, problems = Project.find(), set(models), []
    for path in sorted(project.results.glob("*/*.nc")):
        if not (held := _models_in(path) & set(models)):
            continue
        if "CustomModel" in held:
            _define_models(project, path.parent.name)
        finding = check_file(path, sample=sample, cheap=cheap, seed=None)
        name = f"{path.parent.name}/{path.name}"
        print(f"{name}: {finding.recomputed} recomputed", flush=True)
        problems += [f"{name}: {each}" for each in finding.problems if _RETIRED not in each]
        if problems:
            return problems
        if finding.recomputed or finding.problems:
            unchecked -= held
    return [f"no stored run of {name} could be checked" for name in sorted(unchecked)]


def main(argv: list[str] | None = None) -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=3, metavar="N", help="runs a file (3)")
    parser.add_argument("--cheap", action="store_true", help="choose among the shortest runs")
    arguments, models = parser.parse_args(argv), sources.edited_models()
    with sources.as_if_shipped():
        problems = problems_of(models, arguments.sample, arguments.cheap) if models else []
    if problems:
        advice = "Make the change a new field of the model, or raise the model's revision."
        print(*problems[:10], f"Nothing was renewed. {advice}", sep="\n", file=sys.stderr)
        return 1
    sources.ship()
    print(f"Renewed the digests of {', '.join(models)}." if models else "No model was edited.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
