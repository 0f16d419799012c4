"""How long a reader waits for a paper's verdicts under a rule that switches its mechanism off.

Usage: python benchmarks/verdicts.py [STUDY ...]

Each study runs `evaclib run N --verdicts` on one core, from an empty output folder and with its
model already compiled. With unchanged rules it must compute nothing, and change no verdict.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
OFF = {
    "01": {"herding": False},
    "02": {"friction": 0.0, "repulsion": 0.0, "wall_repulsion": 2000.0},
    "03": {"max_overlap": 0},
    "04": {"threat_factor": 0},
    "05": {"follow": "direct"},
}


def verdicts_in(results: Path, study: str) -> dict[str, str]:
    saved = json.loads(next(results.glob(f"{study}-*/claims.json")).read_bytes())
    return {claim["statement"]: claim["verdict"] for claim in saved["claims"]}


def run(study: str, rules: dict) -> tuple[float, str, list[str]]:
    """Return the CPU seconds, the line that counts the runs, and the verdicts that changed."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "evaclib.cli", "run", study, "--verdicts", "--out", out]
        command += ["--workers", "1", "-p", "rules", repr(rules)]
        started, before = time.monotonic(), os.times()
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
        # Windows does not count the CPU time of other processes.
        seconds = sum(os.times()[2:4]) - sum(before[2:4]) or time.monotonic() - started
        now = verdicts_in(Path(out, "results"), study)
    published = verdicts_in(ROOT / "data" / "results", study)
    counts = [line.strip() for line in done.stderr.splitlines() if "reused" in line]
    changed = [f"{s}: {published[s]} > {v}" for s, v in now.items() if v != published[s]]
    return seconds, "; ".join(counts), changed


def main() -> None:
    subprocess.run([sys.executable, "-m", "evaclib.project.compiling"], check=True)
    waits = []
    for study in [f"{int(each):02}" for each in sys.argv[1:]] or OFF:
        for rules in ({}, OFF[study]):
            seconds, counts, changed = run(study, rules)
            print(f"{study} {rules}: {seconds:.0f} s; {counts}", *changed, sep="\n    ", flush=True)
        waits.append(seconds)
    print(f"Changed rules: median {statistics.median(waits):.0f} s, longest {max(waits):.0f} s")


if __name__ == "__main__":
    main()
