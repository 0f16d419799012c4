"""Trajectories in text files, for `read_trajectories`: the columns, and what the header says.

A header of names is read as a table. A file without one is read as rows of numbers, whose columns
are named by the caller or by a comment, or else guessed from the movements.
"""

import io
import re
from collections.abc import Sequence

import numpy as np

from evaclib.core.warn import warn
from evaclib.io.table import read_table, unit_named
from evaclib.io.text import number, quoted
from evaclib.io.track_times import ROWS, Positions, in_frames

# The other spellings of each column's name, in lower case and without spaces.
_NUMBERED = ("id", "number", "num", "no", "nr", "index", "idx")
_PEOPLE = ("person", "pedestrian", "ped", "agent", "track")
_NAMES = {
    "id": ("persid", *(f"{word}id" for word in _PEOPLE)),
    "frame": ("fr", *(f"frame{word}" for word in _NUMBERED)),
    "time": ("t", "simtime", "timestamp"),
    "x": ("posx",),
    "y": ("posy",),
}
_BY_FRAME, _BY_TIME = ("id", "frame", "x", "y"), ("id", "time", "x", "y")
_SECONDS_PER = {"": 1.0, "s": 1.0, "ms": 0.001, "min": 60.0}
_DATA_ROW = re.compile(r"(?m)^[ \t\"]*[-+]?\d[-+\d.eE]*(?:[ \t,;\"]+[-+.\d][-+\d.eE]*){3}")
_RATE = re.compile(r"frame[ _]?rate[^\d\n-]{0,20}(-?\d+(?:[.,]\d+)?)|(\d+(?:[.,]\d+)?) ?fps")
_UNIT = re.compile(
    r"\bx ?[/(\[] ?(mm|cm|m|ft)\b"
    r"|(?:coordinates|positions|\bx\b|\bunits?\b).{0,40}?(?:\bin|:) "
    r"(mm|cm|m|(?:milli|centi)?met(?:re|er)s?)\b(?!/)"
)
_TIME_UNIT = re.compile(r"\b(?:t|time) ?[/(\[] ?(\w+)")
_HEADER = re.compile(r"(?m)^(?![ \t]*#)(?=.*x)(?=.*y)(?=.*\b(fr\b|frame(?![ _]?rate))).*id")
# A line with each of these as a word of its own.
_TIMED_WORDS = ("(pos)?x", "(pos)?y", "t|(sim)?time(stamp)?", "[a-z]*id")
_TIMED_HEADER = re.compile(
    r"(?m)^(?![ \t]*#)" + "".join(f"(?=.*(?<![a-z])({word})(?![a-z]))" for word in _TIMED_WORDS)
)
_ASK = "say which is which, as in columns=['frame', 'id', 'x', 'y']"

Order = dict[str, int]  # the places of the columns id, frame or time, x and y, in this order


def read_positions(
    text: str, unit: str | None, frame_rate: float | None, order: Order | None
) -> Positions:
    """Return the positions in a text file. The other arguments are the caller's, if given."""
    first = (_DATA_ROW if order is None else _row_pattern(order)).search(text)
    header = text[: first.start() if first else 10_000].lower()
    written_unit, time_unit = None, ["", *_TIME_UNIT.findall(header)][-1]
    if order is None and (_HEADER.search(header) or _TIMED_HEADER.search(header)):
        is_timed = not _HEADER.search(header)
        rows, data, units = _table_rows(text, unit, _BY_TIME if is_timed else _BY_FRAME)
        written_unit, time_unit = units["x"] or None, units.get("time", "")
    elif first:
        order = order or _named_order(header)
        usual = dict(zip(_BY_FRAME, range(4), strict=True))
        rows, data = _plain_rows(text[first.start() :], header, order or usual)
        data, is_timed = data if order else _by_evidence(data), "time" in (order or usual)
    else:
        raise ValueError("no row holds the four numbers id, frame (or time), x and y")
    if not written_unit and (found := _UNIT.findall(header)):
        word = next((short for short, _ in found if short), found[0][1])
        written_unit = {"mil": "mm", "cen": "cm", "met": "m"}.get(word[:3], word)
    rates = _RATE.findall(header)
    written_rate = number(next((r for r, _ in rates if r), rates[0][1])) if rates else None
    if not is_timed:
        return Positions(rows, data, written_unit, written_rate)
    if (seconds := _SECONDS_PER.get(unit_named(time_unit))) is None:
        raise ValueError(f"time must be in s, ms or min, not {quoted(time_unit)}")
    if not (written_unit or unit):
        warn("the file names no unit for x and y, so metres are assumed; if not, give unit")
    timed = Positions(rows, data * [1, seconds, 1, 1], written_unit or unit or "m", None)
    positions = in_frames(timed, frame_rate or written_rate)
    if written_rate and abs(written_rate / (positions.frame_rate or 1) - 1) > 0.01:
        warn(f"the header's {written_rate:g} frames a second are not used, but the column of times")
    return positions


def given_order(columns: str | Sequence[str | None]) -> Order:
    """Return the places of id, frame or time, x and y in the `columns` argument."""
    listed = re.split(r"[\s,;]+", columns.strip()) if isinstance(columns, str) else columns
    names = [str(name).lower() for name in listed] if np.iterable(listed) else []
    wanted = _BY_FRAME if "frame" in names else _BY_TIME
    if any(names.count(name) != 1 for name in wanted):
        raise ValueError(
            f"columns must name id, frame, x and y once each, or time for frame: {quoted(columns)}"
        )
    return {name: names.index(name) for name in wanted}


def _row_pattern(order: Order) -> re.Pattern[str]:
    """A row that has numbers in these columns. The others may hold words."""
    separator, numeral = r"(?:[ \t]*[,;][ \t]*|[ \t]+)", r'"?[-+]?\.?\d[-+\d.eE]*"?'
    cells = [
        numeral if place in order.values() else r"[^\s,;#]+"
        for place in range(max(order.values()) + 1)
    ]
    return re.compile(rf"(?m){_DATA_ROW.pattern[4:]}|^[ \t]*{separator.join(cells)}")


def _table_rows(
    text: str, unit: str | None, wanted: Sequence[str]
) -> tuple[list[int], np.ndarray, dict[str, str]]:
    """Return the numbers of a table's rows, its wanted columns, and their units."""
    names = {name: _NAMES[name] for name in wanted}
    table = read_table(text, names, longest=ROWS.most, expected=("z",))
    table.settle_unit(unit)
    if missing := [name for name in wanted if name not in table.cells]:
        raise ValueError(f"the header has no column {missing[0]}")
    if table.units["x"] != table.units["y"]:
        raise ValueError("x and y must be in the same unit")
    return table.rows, np.array([table.numbers(name) for name in wanted], float).T, table.units


def _plain_rows(body: str, header: str, order: Order) -> tuple[list[int], np.ndarray]:
    """Return the numbers of the rows below the header, and the columns in `order`."""
    for row, line in enumerate(header.split("\n"), start=1):
        if re.match(r"\s*\d+[\s,;]+\d+[\s,;]", line):
            raise ValueError(f"row {row} must hold the four numbers id, frame, x and y")
    sample = body.split("\n", 1)[0]
    if re.search(r'"[-+]?\d+,\d+"', body):
        body = re.sub(r'("[-+]?\d+),(\d+")', r"\1.\2", body)
    decimal_commas = ";" in sample or len(re.findall(r"\d[ \t]+(?=[-+\d])", sample)) >= 3
    separator = ";" if decimal_commas else "[,;]"
    # An empty cell keeps its place, or the values after it would shift to the left.
    body = body.replace('"', "")
    if "," in body or ";" in body:
        body = re.sub(rf"(?m)(?<={separator}) *(?={separator}[,; ]*[-+.\d])", "nan", body)
    body = body.replace(",", "." if decimal_commas else " ").replace(";", " ")
    lines = {
        row: content
        for row, line in enumerate(io.StringIO(body), start=header.count("\n") + 1)
        if (content := line.partition("#")[0].strip())
    }
    ROWS.check(len(lines))
    try:
        return list(lines), np.loadtxt(lines.values(), ndmin=2)[:, [*order.values()]]
    except (ValueError, IndexError):
        width = max(len(next(iter(lines.values())).split()), max(order.values()) + 1)
        data = [_plain_row(row, line.split(), width, order) for row, line in lines.items()]
        return list(lines), np.array(data)


def _plain_row(row: int, words: list[str], width: int, order: Order) -> list[float | None]:
    if len(words) != width:
        raise ValueError(f"row {row} has {len(words)} values, where {width} are expected")
    for name, place in order.items():
        if number(words[place]) is None:
            raise ValueError(f"row {row}: {name} must be a number, not {quoted(words[place])}")
    return [number(words[place]) for place in order.values()]


def _named_order(header: str) -> Order | None:
    """The places of the columns, from a comment that lists the columns if there is one."""
    known = {spelling: name for name, others in _NAMES.items() for spelling in (name, *others)}
    known |= dict.fromkeys(_PEOPLE, "id")
    for line in reversed(header.split("\n")):
        words = re.findall(r"\w+", re.sub(r"^.*:|/[^\s,;]+|\(.*?\)|\[.*?\]", "", line[:500]))
        names = [known.get(word.replace("_", "")) for word in words]
        for wanted in (_BY_FRAME, _BY_TIME):
            if names and names[0] and set(wanted) <= set(names):
                return {name: names.index(name) for name in wanted}
        # Whole seconds would pass for frame numbers, and frame numbers for ids.
        is_other = names[:1] == ["frame"] or names[1:2] == ["id"] or "time" in names[:2]
        if is_other and names[2:4] in (["x", "y"], ["y", "x"]):
            raise ValueError(
                f"the columns are {quoted(' '.join(words[:4]))}, but id, frame, x and y are "
                f"needed; {_ASK}"
            )
    return None


def _by_evidence(data: np.ndarray) -> np.ndarray:
    """Unnamed columns as id, frame, x, y, unless the numbers show that frames come first."""
    if not (abs(data) < 1e15).all() or (data[:, :2] % 1).any():
        return data  # refused later, with the row
    swapped = data[:, [1, 0, 2, 3]]
    (step, gaps), (other_step, other_gaps) = _smoothness(data), _smoothness(swapped)
    if len(data) > 20 and not np.ptp(data[:, 3]) and np.ptp(data[:, 2]):
        warn(f"y, the fourth column, never changes; if it is the height, {_ASK}")
    if np.isinf(step):
        # One frame of many people, or one person's walk. A walk keeps its direction.
        moves = np.diff(data[data[:, 0].argsort(), 2:], axis=0)
        onward = (moves[1:] * moves[:-1]).sum(axis=1) > 0
        ratio = 0.5 if len(onward) > 10 and onward.mean() > 0.9 else 1
    else:
        ratio = other_step / step if step else 1
    if ratio >= 0.8 or (ratio >= 0.25 and other_gaps > gaps + 0.05):
        return data
    if ratio < 0.25 or gaps > other_gaps + 0.05:
        warn("no header names the columns; judging by the movements, they are frame, id, x, y")
        return swapped
    raise ValueError(f"the first two columns may be id and frame, or frame and id; {_ASK}")


def _smoothness(data: np.ndarray) -> tuple[float, float]:
    """Read as id, frame, x, y: a person's usual step, and the share of steps that skip frames."""
    changes = np.diff(data[np.lexsort((data[:, 1], data[:, 0]))], axis=0)
    steps = changes[(changes[:, 0] == 0) & (changes[:, 1] > 0)]
    if not len(steps):
        return np.inf, 0.0
    skips = steps[:, 1] > 1.5 * steps[:, 1].min()
    return float(np.median(np.hypot(steps[:, 2], steps[:, 3]))), float(skips.mean())
