"""The CPU time of the five papers' sweeps, estimated from a sample, beside other checkouts'.

Usage: python benchmarks/studies.py [CHECKOUT ...]

Each checkout reruns a part of its own published sweeps, with their measures, on one core. The
points are spread evenly from the shortest to the longest. The checkouts take turns sweep by sweep.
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
import pandas as pd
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


def serve() -> None:
    """Time each sweep whose file is named on standard input."""
    warnings.simplefilter("ignore")  # some sweeps stall on purpose
    for line in sys.stdin:
        stored = xr.load_dataset(line.strip(), engine="h5netcdf")
        print(seconds_for(stored) if stored.attrs["evaclib_kind"] == "sweep" else 0, flush=True)


def main() -> None:
    checkouts = [Path(__file__).parents[1], *(Path(each).resolve() for each in sys.argv[1:])]
    command = [sys.executable, Path(__file__).resolve(), "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = {
        checkout: subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(checkout)}, **pipes)
        for checkout in checkouts
    }
    turns = []
    for checkout in checkouts:
        for folder in checkout.glob("data/results/0[1-5]-*"):
            files = sorted(folder.glob("*.nc"))
            turns += [(folder.name, k / len(files), checkout, file) for k, file in enumerate(files)]
    rows = []
    for study, _, checkout, file in sorted(turns):
        print(file, file=servers[checkout].stdin)
        rows.append((checkout.name, study, file.stem, float(servers[checkout].stdout.readline())))
    for server in servers.values():
        server.communicate()
    table = pd.DataFrame(rows, columns=["checkout", "study", "sweep", "seconds"]).round()
    print(table.nlargest(20, "seconds").to_string(index=False))
    print(table.pivot_table("seconds", "study", "checkout", "sum", margins=True))


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
