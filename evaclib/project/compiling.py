"""Compile the models side by side, ahead of their first run. Run this file to do just that."""

import contextlib
import subprocess
from collections.abc import Iterator

_MODELS = ("SocialForce", "Trace", "FloorField", "MultiGrid")


@contextlib.contextmanager
def in_the_background() -> Iterator[list[subprocess.Popen[bytes]]]:
    """Compile each model in a process of its own, for as long as a `with` block lasts."""
    from evaclib.core.compile_cache import call_aside  # slow to import

    processes = [call_aside("evaclib.project.compiling:_run_briefly", name) for name in _MODELS]
    try:
        yield processes
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def compile_models() -> None:
    """Return once every model's machine code is in the cache."""
    print("Compiling any model that is not in the cache yet. This can take a minute.", flush=True)
    with in_the_background() as processes:
        for process in processes:
            process.wait()


def _run_briefly(name: str) -> None:
    import evaclib as ev

    corner = "POLYGON ((0 0, 4 0, 4 4, 2 4, 2 2, 0 2, 0 0))"
    room = ev.Room.from_wkt(corner, exits=["LINESTRING (2 4, 4 4)"])
    kind = getattr(ev, name)
    crowd = ev.Crowd.led([(1, 1), (3, 1)], followers=2) if kind.led else ev.Crowd.random(3)
    for model in [kind(), kind.calibrated()] if name == "SocialForce" else [kind()]:
        ev.simulate(ev.Scenario(model=model, room=room, crowd=crowd, max_time=1))


if __name__ == "__main__":
    compile_models()
