"""`evaclib verify`: recompute a sample of the runs in a file, from that file alone."""

import collections
import json
import random
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from evaclib.analysis.measures.base import Measure
from evaclib.core.sources import edit_of
from evaclib.core.values import Storable, UndefinedClassError
from evaclib.models.scenario import Scenario
from evaclib.sweeps import netcdf
from evaclib.sweeps.compare import Finding
from evaclib.sweeps.grid import describe_point
from evaclib.sweeps.recheck import recheck_run, sample_of
from evaclib.sweeps.revisions import read_measures, revision_of
from evaclib.sweeps.single import contents, read_inputs, revision_in
from evaclib.sweeps.store import runs_in
from evaclib.sweeps.workers import compute_record

_OUTSIDE = "not checked, as defined outside the library"


def _outdated(model: Storable, revision: int) -> list[str]:
    today = revision_in(model)
    if today == revision:
        return []
    if edit := edit_of(type(model)):
        return [f"stored with other equations than today's of {type(model).__name__} ({edit})"]
    if isinstance(revision, int) and revision < 0:
        return [f"stored with edited equations of {type(model).__name__}; that edit is undone"]
    return [f"stored with revision {revision} of {type(model).__name__}, which is now at {today}"]


def _library_measures(text: str, finding: Finding) -> tuple[list[Measure], bool]:
    """Return the measures that can be recomputed, and whether those are all."""
    entries = json.loads(text)
    known = [entry for entry in entries if isinstance(entry["revision"], int)]
    own = [entry["measure"]["type"].removeprefix("own ") for entry in entries if entry not in known]
    if own:
        finding.notes.append(f"{_OUTSIDE}: {', '.join(own)}")
    measures = read_measures(json.dumps(known))
    for measure, revision in measures:
        if revision != revision_of(type(measure)).key:
            finding.problems.append(f"stored with another revision of {type(measure).__name__}")
    return [measure for measure, _ in measures], not own


def _check_sweep(
    root: xr.Dataset, path: Path, sample: int, cheap: bool, rng: random.Random
) -> Finding:
    runs = runs_in(root, path)
    finding = Finding(stored=len(runs))
    measures, whole = _library_measures(runs[0][0].measures, finding)
    kinds: dict[tuple[str, int], list[int]] = collections.defaultdict(list)
    model_of = {text: json.loads(text)["model"]["type"] for text in {k.scenario for k, _ in runs}}
    for index, (key, _) in enumerate(runs):
        kinds[model_of[key.scenario], key.revision].append(index)

    for (model, revision), members in kinds.items():
        try:
            outdated = _outdated(Scenario.from_json(runs[members[0]][0].scenario).model, revision)
        except UndefinedClassError:
            finding.notes.append(f"{_OUTSIDE}: {model.removeprefix('own ')}")
            continue
        finding.problems += outdated
        if outdated:
            continue
        records = {index: runs[index][1] for index in members}
        for index in islice(sample_of(records, rng, sample if cheap else 0), sample):
            key, record = runs[index]
            others = [r for k, r in runs if k.scenario == key.scenario and k.seed != key.seed]
            compute = partial(compute_record, Scenario.from_json(key.scenario), measures)
            place = _place(root, index)
            finding.compare([record, *others], key.seed, compute, whole=whole, place=place)
    return finding


def _place(root: xr.Dataset, index: int) -> str:
    dims = root["seed"].dims
    at = np.unravel_index(index, root["seed"].shape)
    point = {str(d): root[d].values.tolist()[i] for d, i in zip(dims, at, strict=True)}
    return f"at {describe_point(point)}: "


def _check_single(root: xr.Dataset, cheap: bool) -> Finding:
    try:
        inputs, models = read_inputs(root.attrs["parameters"])
    except UndefinedClassError:
        return Finding(notes=[f"{_OUTSIDE}: its model or measure"])
    outdated = (problem for model in models for problem in _outdated(*model))
    finding = Finding(problems=[*dict.fromkeys(outdated)])
    if root.attrs["evaclib_kind"] != "run":
        finding.notes.append("only revisions checked; `evaclib reproduce` recomputes it")
    elif not finding.problems:
        return recheck_run(contents(root), **inputs, opening=cheap)
    return finding


def check_file(path: Path, *, sample: int, cheap: bool, seed: int | None) -> Finding:
    """Check every revision in a result file, and recompute `sample` runs of each model in it.

    Args:
        path: The file.
        sample: Runs to recompute.
        cheap: Draw from the tenth of the runs with the fewest person-seconds.
        seed: Decides the sample; None draws another one every time.
    """
    try:
        root = netcdf.read(path)["/"]
        if root.attrs["evaclib_kind"] == "sweep":
            return _check_sweep(root, path, sample, cheap, random.Random(seed))
        return _check_single(root, cheap)
    except ValueError as error:
        return Finding(problems=[str(error)])
