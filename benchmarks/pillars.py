"""How the time for `SocialForce.design()` to start grows with the number of pillars."""

import time

import numpy as np
import shapely

import evaclib as ev

ROUNDS = 3


def hall(rows: int, side: float, foyer: float) -> ev.Scenario:
    """A square hall, `side` metres wide, with `rows` times `rows` pillars and a foyer."""
    places = side * np.arange(1, rows + 1) / (rows + 1)
    pillars = [shapely.box(x - 0.2, y - 0.2, x + 0.2, y + 0.2) for x in places for y in places]
    floor = shapely.box(-foyer, 0, side, side) - shapely.union_all(pillars)
    room = ev.Room.from_wkt(floor, [[(side, 1), (side, 3)]])
    return ev.Scenario(model=ev.SocialForce.design(), room=room, crowd=ev.Crowd.random(50))


def seconds_to_start(rows: int, side: float, foyer: float = 0) -> float:
    """The least CPU time of several halls, which differ a little so that no cache can help."""
    spent = []
    for extra in range(ROUNDS):
        started = time.process_time()
        scenario = hall(rows, side + extra / 100, foyer)
        scenario.model.start(scenario, np.random.default_rng(0))
        spent.append(time.process_time() - started)
    return min(spent)


def main() -> None:
    seconds_to_start(2, 10)  # loads the model
    layouts = {
        "2 m apart": lambda rows: (2 * rows + 2,),
        "2 m apart, beside an empty foyer": lambda rows: (2 * rows + 2, 12),
        "in a hall of 32 m": lambda rows: (32,),
    }
    for title, size in layouts.items():
        for rows in (7, 14, 22):
            seconds = seconds_to_start(rows, *size(rows))
            each = 1000 * seconds / rows**2
            print(f"{rows**2:3} pillars {title}: {seconds:.2f} s, {each:.1f} ms a pillar")


if __name__ == "__main__":
    main()
