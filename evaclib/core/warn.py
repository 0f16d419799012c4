"""Warnings that point at the user's own line."""

import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_told: ContextVar[set[str] | None] = ContextVar("told", default=None)


@contextlib.contextmanager
def each_once() -> Iterator[None]:
    """Within a `with` block, give each warning once, whatever Python's filters say."""
    token = _told.set(set())
    try:
        yield
    finally:
        _told.reset(token)


def is_ours(frame: FrameType) -> bool:
    """Return whether a frame runs a line of the library."""
    return frame.f_code.co_filename.startswith(_PACKAGE)


def _makes_a_dataclass(frame: FrameType) -> bool:
    file, name = frame.f_code.co_filename, frame.f_code.co_name
    return file == dataclasses.__file__ or (file, name) == ("<string>", "__init__")


def warn(message: str | UserWarning) -> None:
    """Issue a UserWarning from the first line outside evaclib, where Python shows it once."""
    if (told := _told.get()) is not None:
        if str(message) in told:
            return
        told.add(str(message))
    level, frame = 2, sys._getframe(1)
    while frame.f_back and (is_ours(frame) or _makes_a_dataclass(frame)):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
