"""The CPU time of the five papers' sweeps, estimated from a sample, beside other checkouts'.

Usage: python benchmarks/studies.py [CHECKOUT ...]

Each checkout reruns a part of its own published sweeps, with their measures, on one core. The
points are spread evenly from the shortest to the longest. The checkouts take turns study by study.
"""

import dataclasses
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import evaclib as ev

SHARE = 0.04  # of each sweep's runs, but at least two


def seconds_for(stored: xr.Dataset) -> float:
    """Return the CPU seconds that the whole of a stored sweep would take."""
    entries = json.loads(stored.attrs["parameters"])["measures"]
    known = [entry["measure"] for entry in entries if isinstance(entry["revision"], int)]
    measures = [ev.measures.Measure.from_json(json.dumps(measure)) for measure in known]
    work = stored.get("person_steps", stored.end_time * stored.people).mean("replicate")
    texts = stored.scenario.values.ravel()[np.argsort(work.values.ravel())]
    texts = list(dict.fromkeys(texts))  # points with one scenario share their runs
    whole = len(texts) * stored.sizes["replicate"]
    wanted = max(2, round(SHARE * whole))
    points = min(len(texts), wanted)
    places = (np.arange(points) + 0.5) * len(texts) / points
    scenarios = [ev.Scenario.from_json(texts[int(place)]) for place in places]

    def sweep(scenarios: list[ev.Scenario], replicates: int) -> xr.Dataset:
        options = {"replicates": replicates, "measures": measures, "workers": 1, "progress": False}
        return ev.sweep(lambda k: scenarios[k], {"k": range(len(scenarios))}, **options)

    brief = min(scenarios[0].max_time, 2)
    sweep([dataclasses.replace(scenarios[0], max_time=brief)], 1)  # compiles or loads the kernels
    started = time.process_time()
    runs = sweep(scenarios, round(wanted / points))
    return (time.process_time() - started) * whole / runs.seed.size


def time_study(number: str) -> None:
    warnings.simplefilter("ignore")  # some sweeps stall on purpose
    for file in sorted(Path("data/results").glob(f"{number}-*/*.nc")):
        stored = xr.load_dataset(file, engine="h5netcdf")
        if stored.attrs["evaclib_kind"] == "sweep":
            print(f"{seconds_for(stored):.0f} {file.stem}")


def main() -> None:
    checkouts = [Path(__file__).parents[1], *(Path(each).resolve() for each in sys.argv[1:])]
    totals = dict.fromkeys(checkouts, 0)
    for number in ("01", "02", "03", "04", "05"):
        for checkout in checkouts:
            command = [sys.executable, Path(__file__).resolve(), "--study", number]
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            printed = subprocess.check_output(command, cwd=checkout, env=environment, text=True)
            lines = (line.split(maxsplit=1) for line in printed.splitlines())
            sweeps = sorted(((int(seconds), name) for seconds, name in lines), reverse=True)
            totals[checkout] += (total := sum(seconds for seconds, _ in sweeps))
            longest = ", ".join(f"{name} {seconds}" for seconds, name in sweeps[:4])
            print(f"{number} {checkout.name:<12}{total:>6} s: {longest}", flush=True)
    for checkout, total in totals.items():
        print(f"all {checkout.name:<11}{total:>6} s")


if __name__ == "__main__":
    time_study(sys.argv[2]) if sys.argv[1:2] == ["--study"] else main()
