"""How several checks make one outcome, for claims in memory and for saved ones alike.

It stands apart from `claims`, so that `evaclib list` can read verdicts without loading xarray.
"""

from collections.abc import Iterable

OUTCOMES = {True: "agree", None: "undecided", False: "disagree"}  # of one reconstruction
UNTESTABLE = "untestable"  # so many runs were cut off that more of them could not decide


def all_hold(results: Iterable[bool | None]) -> bool | None:
    """Return False if any check fails, else None if any cannot tell, else True."""
    found = set(results)
    return False if False in found else None if None in found else True
