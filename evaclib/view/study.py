"""What pictures need to know of the study that they belong to."""

from pathlib import Path
from typing import Protocol


class Study(Protocol):
    """The part of `evaclib.Study` that this package uses."""

    name: str
    figures: Path

    @property
    def label(self) -> str: ...

    def say(self, markdown: str) -> None: ...

    def _scorecard(self) -> None: ...


def scorecard(study: Study) -> None:
    """Display the verdict on every claim of every study, as their notebooks last saved them."""
    study._scorecard()
