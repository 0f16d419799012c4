"""What stands for the code of a model or a measure in the key of a stored run."""

import json
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from evaclib.analysis.measures.base import Measure
from evaclib.core.fingerprint import fingerprint
from evaclib.core.sources import Edit, edit_of, library_model
from evaclib.core.values import is_own
from evaclib.models.custom import CustomModel


class Revision(NamedTuple):
    """The library's classes have a number. The user's are known by all that they reach.

    Attributes:
        key: What is stored with each run.
        shared: What a worker in another process must find too.
        unknown: Why stored runs cannot be trusted to be current; empty if they can.
        own: Whether the class is the user's own.
        sees_limit: Whether such a class may read the time limit of a run.
        edit: How the library's source of a model was edited, if it was.
    """

    key: int | str
    shared: int | str
    unknown: str = ""
    own: bool = False
    sees_limit: bool = False
    edit: Edit | None = None


def revision_of(kind: type) -> Revision:
    """Return the revision of a class of models or measures.

    A model's key fits 32 bits. It is negative if the library's source of that model was edited.
    """
    revision = _unedited_revision(kind)
    if (edit := edit_of(kind)) is None:
        return revision
    key = -1 - (zlib.crc32(f"{revision.key} {edit.digest}".encode()) >> 1)
    return revision._replace(key=key, shared=f"{revision.shared}, edit {edit.digest}", edit=edit)


def _unedited_revision(kind: type) -> Revision:
    if is_own(kind) and issubclass(kind, Measure):
        code = fingerprint(kind, "__call__")
        key = f"own code {code.whole}"
        return Revision(key, code.imported, code.unknown, True, code.sees_limit)
    if is_own(kind) and library_model(kind):
        code = fingerprint(kind, "step" if issubclass(kind, CustomModel) else "")
        if not code.empty:
            number = int(code.whole[:8], 16) >> 1
            return Revision(number, code.imported, code.unknown, True, code.sees_limit)
    number = int(getattr(kind, "revision", 1))
    return Revision(number, number)


def edits_noted(revisions: Iterable[Revision]) -> dict[str, str]:
    """Return the attribute that says of a result that its equations were edited, if they were."""
    files = sorted({file for each in revisions if each.edit for file in each.edit.files})
    return {"edited": str(Edit(tuple(files), ""))} if files else {}


def describe_measures(entries: Iterable[tuple[Measure, int | str]]) -> str:
    """Return the JSON of measures and their revisions, whatever their order."""
    texts = sorted((measure.to_json(), revision) for measure, revision in entries)
    return json.dumps([{"measure": json.loads(text), "revision": r} for text, r in texts])


def read_measures(text: str) -> list[tuple[Measure, int | str]]:
    """Undo `describe_measures`."""
    return [
        (Measure.from_json(json.dumps(entry["measure"])), entry["revision"])
        for entry in json.loads(text)
    ]
