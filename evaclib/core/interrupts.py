"""Holds Ctrl-C back while runs are being stored.

Python raises `KeyboardInterrupt` wherever the program happens to be. In the middle of a write,
that loses the runs. In one of the callbacks with which HDF5 tidies up, Python ignores it.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

_PATIENCE = 10  # seconds after which another Ctrl-C gets through, in case the work hangs
_KEPT = (
    "The sweep was interrupted. The runs that had finished are kept.",
    "To go on from there, run this cell again, or choose Run All Cells.",
)
_NOT_KEPT = (
    "The sweep was interrupted. Its runs are not kept, because it has no store.",
    'With store="runs.nc", a sweep goes on from where it was interrupted.',
)


@contextlib.contextmanager
def held_back() -> Iterator[Callable[[], None]]:
    """Put off Ctrl-C until a `with` block ends, or until it calls the function that it gets."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    pressed: list[float] = []

    def let_through() -> None:
        if pressed:
            pressed.clear()
            usual(signal.SIGINT, None)

    def note(number: int, frame: FrameType | None) -> None:
        pressed.append(time.monotonic())
        if pressed[-1] - pressed[0] > _PATIENCE:
            let_through()

    signal.signal(signal.SIGINT, note)
    try:
        yield let_through
    finally:
        signal.signal(signal.SIGINT, usual)
        let_through()


@contextlib.contextmanager
def explained(kept: bool) -> Iterator[None]:
    """Have Jupyter say whether runs are `kept`, with no traceback, if a block is interrupted."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["_render_traceback_"] = lambda: list(_KEPT if kept else _NOT_KEPT)
        raise
