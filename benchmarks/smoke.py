"""What a field of smoke costs, against the fixed visibility that it resembles.

    python benchmarks/smoke.py

Both runs last as long and start alike. The field is uneven, with a mean of 1 /m (3 m of sight) at
the start. The figures are CPU time per person and step, the median of runs that take turns.
"""

import time

import numpy as np

import evaclib as ev

DURATION = 20.0  # s
REPEATS = 21


def costs(*scenarios: ev.Scenario) -> list[float]:
    """Return the nanoseconds of CPU time that a step of one person takes, set-up included."""

    def cost(scenario: ev.Scenario, seed: int) -> float:
        started = time.process_time()
        run = ev.simulate(scenario, seed)
        return 1e9 * (time.process_time() - started) / int(run.person_steps)

    turns = [[cost(scenario, seed) for scenario in scenarios] for seed in range(REPEATS + 1)]
    return np.median(turns[1:], axis=0).tolist()  # the first turn loads the kernels


def main() -> None:
    print(f"{'preset':<12}{'people':>7}{'cell (m)':>10}{'fixed (ns)':>12}{'field (ns)':>12}  ratio")
    for side in (15, 45):
        door = ev.Door(wall="right", center=side / 2, width=1)
        room = ev.Room.rectangle(width=side, height=side, doors=[door])
        crowd = ev.Crowd.random(people := side * side // 2)
        coarse = ev.Smoke.from_source(
            room,
            (side / 4, side / 4),
            strength=side * side / 120,
            mixing=(side / 15) ** 2,
            head_start=120,
            duration=DURATION + 2,
        )
        finer = [0.05 + 0.1 * k for k in range(10 * side)]
        fine = ev.Smoke(extinction=coarse.on().interp(x=finer, y=finer))
        for preset in (ev.SocialForce.calibrated, ev.SocialForce.ma2017):
            same = {"room": room, "crowd": crowd, "max_time": DURATION}
            fixed, *fields = costs(
                ev.Scenario(model=preset(visibility=3.0), **same),
                ev.Scenario(model=preset(visibility=None), smoke=coarse, **same),
                ev.Scenario(model=preset(visibility=None), smoke=fine, **same),
            )
            for cell, field in zip((0.5, 0.1), fields, strict=True):
                print(
                    f"{preset.__name__:<12}{people:>7}{cell:>10}{fixed:>12.0f}{field:>12.0f}"
                    f"{field / fixed:>7.2f}"
                )


if __name__ == "__main__":
    main()
