"""The one place where a user's file becomes text, and its words become numbers."""

import codecs
import math
import os
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evaclib.core.warn import is_ours

FilePath = str | os.PathLike[str]

METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"SQLite format": "an SQLite database or GeoPackage",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"AC10": "a DWG drawing",
}
# Full-width digits, signs and brackets, typographic minus signs and spaces; never a separator.
_PLAIN = {code: code - 0xFEE0 for code in [*range(0xFF10, 0xFF1A), *range(0xFF0D, 0xFF0F)]} | {
    0xFF08: ord("("),
    0xFF09: ord(")"),
    0x2212: ord("-"),
    0x2013: ord("-"),
    0x00A0: ord(" "),
    0x202F: ord(" "),
    0x3000: ord(" "),
}
_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")


@contextmanager
def opening(path: FilePath, *, megabytes: int) -> Iterator[bytes]:
    """Yield a file's bytes, and put the file's name before any ValueError raised about it."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not {quoted(path)}")
    file = Path(path).expanduser()
    if not os.path.isfile(file):
        raise ValueError(f"there is no file {quoted(str(path), longest=300)}")
    try:
        with file.open("rb") as stream:
            data = stream.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise ValueError(f"{file.name} cannot be read: {error.strerror}") from None
    try:
        check_size(len(data), megabytes)
        yield data
    except ValueError as error:
        error.args = (f"{file.name}: {error}",)  # the same error, as it may say where the fault is
        raise error from None


@contextmanager
def reading(path: FilePath, *, megabytes: int) -> Iterator[str]:
    """Yield a file's text, and put the file's name before any ValueError raised about it."""
    with opening(path, megabytes=megabytes) as data:
        yield text_of(data)


@contextmanager
def refusing(kind: str) -> Iterator[None]:
    """Turn whatever another library raises about a damaged file into a ValueError."""
    try:
        yield
    except Exception as error:
        if type(error) is ValueError and _raised_here(error):
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"this is not a readable {kind} ({cause:.300})") from None


def _raised_here(error: Exception) -> bool:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return is_ours(frame)


def check_size(size: int, megabytes: int, what: str = "the file") -> None:
    """Raise ValueError if `size` bytes are too many."""
    if size > megabytes * 10**6:
        raise ValueError(f"{what} is larger than the {megabytes} MB allowed")


def head_of(data: bytes) -> bytes:
    """Return the start of a file, to tell its format by, without what encodings add to ASCII."""
    return data[:4000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"\n")


def text_of(data: bytes) -> str:
    """Return a file's text in any encoding, with plain line ends, digits and spaces."""
    return _tidy(_decode(data))


def _decode(data: bytes) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            wanted = "DXF" if "DWG" in kind else "text"
            raise ValueError(f"this is {kind}; save or export it as {wanted}")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise ValueError("this is not text, or is UTF-16 that has been cut short") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # The code page need not be guessed: numbers and keywords are ASCII in all of them, and
        # Latin-1 keeps different labels different. Only an East Asian character whose second
        # byte is a backslash would be taken for punctuation.
        if re.search(rb"[\x81-\xfe]\\", data):
            data = re.sub(
                rb"[\x81-\xfe][\x40-\xfe]", lambda pair: pair[0].replace(b"\\", b"_"), data
            )
        return data.decode("latin-1")


def _tidy(text: str) -> str:
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = re.sub(r"(?m)^```.*$", "", text.replace("\r", "\n"))
    if not text.strip():
        raise ValueError("the file is empty")
    return text if text.isascii() else text.translate(_PLAIN)


def number(word: str) -> float | None:
    """Return the finite number that a word spells, with a decimal point or comma, or else None."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.replace(",", "."))
    return value if math.isfinite(value) else None


def metres_per(unit: str) -> float:
    """Return the length of a unit in metres."""
    if not isinstance(unit, str) or unit not in METRES_PER:
        raise ValueError(f"unit must be one of {', '.join(METRES_PER)}, not {quoted(unit)}")
    return METRES_PER[unit]


def quoted(value: object, longest: int = 40) -> str:
    """Return a user's value, short enough for a message and free of control characters."""
    text = repr(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."
