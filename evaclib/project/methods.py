"""A paragraph of methods for a report, worked out from the runs that a study used."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

import evaclib
from evaclib.core.text import counted, number_text

MODELS = {
    "SocialForce": "the social force model",
    "MultiGrid": "the multi-grid model",
    "FloorField": "the floor field model",
    "Trace": "the Trace Model",
}
TRIAL = "trial"  # the name under which the runs that test a paper's claims are stored


class Run(NamedTuple):
    """What the paragraph needs to know of one run."""

    people: int
    completed: bool


Runs = dict[tuple[str, int], Run]  # by the scenario's JSON and the seed


def methods(
    title: str,
    results: Sequence[tuple[str, xr.Dataset]],
    provenance: Sequence[Sequence[Any]],
    label: str,
) -> str:
    """Return one paragraph on a whole study, and then a line on each of its experiments.

    Args:
        results: Each sweep or single run, after the name under which it is stored.
        provenance: The rows given to `Study.provenance`.
        label: How the study differs from the published one; empty if it does not.
    """
    experiments: dict[str, Runs] = defaultdict(dict)
    for name, result in results:
        experiments[name] |= _runs_in(result)
    shown: Runs = {}
    for name in experiments.keys() - {TRIAL}:
        shown |= experiments[name]
    sentences = [f"The study was made with evaclib {evaclib.__version__}.", *_summary(shown)]
    if further := experiments.get(TRIAL, {}).keys() - shown.keys():
        sentences.append(f"Another {counted(len(further), 'run')} served to test the claims.")
    sentences.append(
        "Each run is fixed by its scenario and its seed. An interval is a 95 % confidence interval "
        "over runs with different seeds, unless a caption says otherwise."
    )
    for source, words in (
        ("authors", "are from the authors' other material"),
        ("ours", "are our own choice or reconstruction"),
    ):
        if rules := [_rule(item, value) for item, value, by, _ in provenance if by == source]:
            sentences.append(f"These rules and values {words}: {'; '.join(rules)}.")
    if label:
        sentences.append(f"This is not the published study ({label}).")
    lines = [f"- {name}: {' '.join(_summary(runs))}" for name, runs in experiments.items()]
    return "\n\n".join(filter(None, [title, " ".join(sentences), "\n".join(lines)])) + "\n"


def _rule(item: str, value: Any) -> str:
    """Return a rule with its value, unless that only points to a place in the notebook."""
    return item if str(value) in ("", "as above", "as below") else f"{item} ({value})"


def _runs_in(result: xr.Dataset) -> Runs:
    """Return the runs of a sweep, or one run. Keyed so, a run that is used twice counts once."""
    names = ("scenario", "seed", "people", "completed")
    arrays = [xr.DataArray(result.get(name, result.attrs.get(name))) for name in names]
    arrays[0] = arrays[0].astype(object)  # or each run would get its own copy of the text
    columns = [array.values.ravel().tolist() for array in xr.broadcast(*arrays)]
    return {
        (scenario, int(seed)): Run(people, bool(completed))
        for scenario, seed, people, completed in zip(*columns, strict=True)
    }


def _summary(runs: Runs) -> list[str]:
    """Return sentences on the models, rooms, crowds and time limits of these runs."""
    if not runs:
        return []
    counts = Counter(scenario for scenario, _ in runs)
    scenarios = [json.loads(text) for text in counts]
    models: Counter[str] = Counter()
    for scenario, count in zip(scenarios, counts.values(), strict=True):
        models[scenario["model"]["type"]] += count
    used = [
        f"{counted(models[kind], 'run')} of {MODELS.get(kind, 'the model ' + kind.split('.')[-1])}"
        for kind in sorted(models)
    ]
    settings = f", at {counted(len(counts), 'setting')} with {_span(counts.values())} each"
    limit = f"The time limit was {_span(scenario['max_time'] for scenario in scenarios)} s"
    cut = sum(not run.completed for run in runs.values())
    reached = f"{limit}; {counted(cut, 'run')} ended there, before everyone was out."
    return [
        f"It used {' and '.join(used)}{settings if len(counts) > 1 else ''}.",
        _rooms([scenario["room"] for scenario in scenarios]),
        f"The number of people was {_span(run.people for run in runs.values())}.",
        reached if cut else f"{limit}, and no run reached it.",
    ]


def _rooms(rooms: Sequence[Mapping[str, Any]]) -> str:
    floors = shapely.from_wkt(sorted({room["wkt"] for room in rooms}))
    left, bottom, right, top = shapely.bounds(floors).T
    widths = [np.hypot(*np.subtract(*ends)) for room in rooms for ends in room["exits"]]
    counts = [len(room["exits"]) for room in rooms]
    size = f"The floor plan measured {_span(right - left)} m by {_span(top - bottom)} m"
    if not widths:
        return f"{size}, and had no exit."
    exits = "exit" if set(counts) == {1} else "exits"
    return f"{size}, and had {_span(counts)} {exits} of {_span(widths)} m."


def _span(values: Iterable[float]) -> str:
    """Return "15", or "1 to 6" for values that differ."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(number_text(end) for end in (ordered[0], ordered[-1])))
