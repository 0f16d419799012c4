"""The CPU time of the five papers' sweeps, estimated from a sample, beside other checkouts'.

Usage: python benchmarks/studies.py [--save] [--share 0.04] [CHECKOUT ...]

Each checkout reruns a part of its own published sweeps, with their measures, on one core. The
runs are spread evenly from the shortest to the longest. The checkouts take turns sweep by sweep.
With --save all studies are timed, for the waiting times in data/costs.json.
"""

import argparse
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

ROOT = Path(__file__).parents[1]


def work_of(runs: xr.Dataset) -> xr.DataArray:
    return runs.get("person_steps", runs.end_time * runs.people)


def seconds_for(stored: xr.Dataset, share: float) -> float:
    """Return the CPU seconds that all the runs in one group of a stored sweep would take."""
    entries = json.loads(stored.attrs["parameters"])["measures"]
    known = [entry["measure"] for entry in entries if isinstance(entry["revision"], int)]
    measures = [ev.measures.Measure.from_json(json.dumps(measure)) for measure in known]
    texts = stored.scenario[stored.stored_point] if "stored_point" in stored else stored.scenario
    columns = {"text": texts, "seed": stored.seed, "work": work_of(stored)}
    flat = (each.values.ravel() for each in xr.broadcast(*columns.values()))
    # Points with one scenario share their runs.
    runs = pd.DataFrame(dict(zip(columns, flat, strict=True))).drop_duplicates(["text", "seed"])
    wanted = max(2, round(share * len(runs)))
    places = ((np.arange(wanted) + 0.5) * len(runs) / wanted).astype(int)
    counts = runs.sort_values("work", kind="stable").text.iloc[places].value_counts()
    if '"own ' in counts.index[0]:  # a notebook's own model
        return 0.0

    def sweep(scenarios: list[ev.Scenario], replicates: int) -> xr.Dataset:
        options = {"replicates": replicates, "measures": measures, "workers": 1, "progress": False}
        return ev.sweep(lambda k: scenarios[k], {"k": range(len(scenarios))}, **options)

    first = ev.Scenario.from_json(counts.index[0])
    sweep([dataclasses.replace(first, max_time=min(first.max_time, 2))], 1)  # loads the kernels
    seconds = work = 0.0
    for replicates, alike in counts.groupby(counts):
        scenarios = [*map(ev.Scenario.from_json, alike.index)]
        started = time.process_time()
        work += float(work_of(sweep(scenarios, replicates)).sum())
        seconds += time.process_time() - started
    return seconds * runs.work.sum() / work if work else 0.0


def serve(share: float) -> None:
    """Time each sweep whose file is named on standard input."""
    warnings.simplefilter("ignore")  # some sweeps stall on purpose
    for line in sys.stdin:
        groups = xr.open_groups(line.strip(), engine="h5netcdf")
        is_sweep = groups["/"].attrs["evaclib_kind"] == "sweep"
        print(sum(seconds_for(g.load(), share) for g in groups.values() if is_sweep), flush=True)


def main(others: list[Path], share: float, save: bool) -> None:
    checkouts = [ROOT, *(each.resolve() for each in others)]
    command = [sys.executable, Path(__file__).resolve(), "--serve", "--share", str(share)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = {
        checkout: subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(checkout)}, **pipes)
        for checkout in checkouts
    }
    turns = []
    for checkout in checkouts:
        for folder in checkout.glob("data/results/*" if save else "data/results/0[1-5]-*"):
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
    if save:
        ours = table[(table.checkout == ROOT.name) & (table.seconds > 0)].sort_values("sweep")
        costs = {
            study: dict(zip(t.sweep, t.seconds, strict=True)) for study, t in ours.groupby("study")
        }
        (ROOT / "data" / "costs.json").write_text(json.dumps(costs, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkouts", nargs="*", type=Path)
    parser.add_argument("--share", type=float, default=0.04, help="of each sweep's runs to time")
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    serve(given.share) if given.serve else main(given.checkouts, given.share, given.save)
