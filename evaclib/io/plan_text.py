"""The shapes in WKT and GeoJSON text. `plans.py` and `trajectories.py` call `read_text`."""

import csv
import json
import re
from typing import Any

import shapely

from evaclib.io.labels import is_role_key, labelled
from evaclib.io.shapes import Drawing, check_nesting
from evaclib.io.text import quoted

_OPENING = re.compile(r"\b([A-Za-z]+)(?:\s+(?:ZM|Z|M))?\s*(?=\()", re.IGNORECASE)
_KEYWORDS = re.compile(r"(MULTI)?(POLYGON|LINESTRING|POINT)Z?M?|GEOMETRYCOLLECTION", re.IGNORECASE)
_PAIR = re.compile(r"\d\s+[-+]?\.?\d[\d.]*\s*,\s*[-+]?\.?\d[\d.]*\s+[-+]?\.?\d")
_WEB_MERCATOR = re.compile(r"EPSG\W+(0\W+)?(3857|900913)\b", re.IGNORECASE)


def read_text(text: str, drawing: Drawing) -> None:
    """Add the shapes in WKT or GeoJSON text to the drawing."""
    if not re.search(r'(?i)"(type|coordinates)"\s*:', text):
        _read_wkt(text, drawing)
        return
    try:
        _read_geojson(json_of(text), drawing)
    except RecursionError:
        raise ValueError("this JSON is nested too deeply to be a plan") from None
    if drawing.scale is None and _WEB_MERCATOR.search(text):
        raise ValueError(
            "the plan is in Web Mercator (EPSG:3857), which stretches lengths away from the "
            "equator; reproject it to a system such as UTM, or give unit='m' if it is to scale"
        )


def json_of(text: str) -> Any:
    """Return the value in JSON text that may have been edited by hand."""
    text = re.sub(r"(?m)^[ \t]*(//|#).*$", "", text)
    text = re.sub(r",(?=\s*[\]}])", "", text)  # left by editing, and never meaningful
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("this JSON is nested too deeply to be a plan") from None


def _read_wkt(text: str, drawing: Drawing) -> None:
    """Every geometry in the text, so that titles and the other columns of a GIS table may stay."""
    text = re.sub(r"(?m)(^[ \t]*#|(?<=[ \t),])#(?= )).*$", "", text)
    position, line, checked = 0, 1, 0
    header = _header(text)
    while match := _OPENING.search(text, position):
        _check_nothing_lost(text[position : match.start()], line)
        line += text.count("\n", position, match.start())
        keyword = _KEYWORDS.fullmatch(match[1])
        if keyword and re.match(r"\([A-Za-z ]+\)", text[match.end() : match.end() + 100]):
            position = match.end()  # a title, such as "Meeting point (north)"
        elif keyword and match[1].upper() != "GEOMETRYCOLLECTION":
            position = _closing(text, match.end(), line)
            geometry = _from_wkt(text[match.start() : position], line)
            properties = _row(text, match.start(), position, header)
            drawing.add(labelled(f"line {line}", geometry, properties, drawing))
        else:
            # A collection's members are read one by one, so that each has its own line number.
            position = match.end()
            if keyword and position >= checked:
                checked = _closing(text, position, line)
            elif re.match(r"[(\s]+[-+.\d]+\s+[-+.\d]+\s*,", text[position : position + 200]):
                raise ValueError(f"line {line}: {quoted(match[1])} is not POLYGON or LINESTRING")
        line += text.count("\n", match.start(), position)
    _check_nothing_lost(text[position:], line)


def _header(text: str) -> tuple[str, list[str]]:
    """The separator and the column names of a GIS table, or no names if the text is none."""
    first = _KEYWORDS.search(text)
    for line in reversed(text[: first.start() if first else 0].split("\n")[:-1]):
        separator = max(",;\t|", key=line.count)
        names = _cells(line, separator)
        has_shapes = any(re.search("(?i)wkt|geom|shape", name) for name in names)
        if len(names) > 1 and (has_shapes or any(map(is_role_key, names))):
            return separator, names
    return "", []


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])


def _row(text: str, start: int, end: int, header: tuple[str, list[str]]) -> dict[str, Any]:
    """The other cells in a geometry's row, by the name of their column or else by number."""
    before = text[max(start - 500, 0) : start].rpartition("\n")[2]
    after = text[end : end + 500].partition("\n")[0]
    separator, names = header
    if names and len(cells := _cells(before + after, separator)) > 1:
        return dict(zip(names, cells, strict=False))
    cells = re.split(r'[,;\t|"]', f"{before},{after}")
    return {str(column): cell for column, cell in enumerate(cells)}


def _check_nothing_lost(between: str, line: int) -> None:
    if stray := _PAIR.search(between):
        line += between.count("\n", 0, stray.start())
        raise ValueError(
            f"line {line}: there are coordinates outside any POLYGON or LINESTRING; "
            "check the brackets"
        )


def _closing(text: str, opening: int, line: int) -> int:
    depth = 0
    for bracket in re.compile(r"[()]").finditer(text, opening):
        depth += 1 if bracket[0] == "(" else -1
        if depth > 3:
            check_nesting(depth - 3, f"line {line}")
        if not depth:
            return bracket.end()
    raise ValueError(f"line {line}: a bracket opened here is never closed")


def _from_wkt(wkt: str, line: int) -> Any:
    try:
        return shapely.from_wkt(wkt)
    except shapely.errors.ShapelyError as error:
        if "closed" in str(error):
            advice = "each outline must end at the point where it began"
        elif re.search(r"\d,\d", wkt):
            advice = "write points as `x y, x y` with decimal points, not decimal commas"
        else:
            advice = "write points as `x y, x y`"
        raise ValueError(f"line {line} is not valid WKT; {advice} ({error!s:.100})") from None


def _read_geojson(document: Any, drawing: Drawing) -> None:
    features = _lowered(document).get("features", document)
    for count, item in enumerate(features if isinstance(features, list) else [features], start=1):
        place, feature = f"feature {count}", _lowered(item)
        if (geometry := feature.get("geometry", feature)) is None:
            continue  # GIS programs keep the row of a deleted shape
        properties, shape = _lowered(feature.get("properties")), _from_geojson(geometry, place)
        # CAD exports each label as a point with a text, on the layer of what it labels.
        if properties.get("text") and isinstance(shape, shapely.Point):
            properties = {}
        drawing.add(labelled(place, shape, properties, drawing))


def _from_geojson(geometry: Any, place: str) -> Any:
    text = re.sub(r'"(-?\d[-+\d.eE]*)"(?!:)', r"\1", json.dumps(_lowered(geometry)))
    without_measure = re.sub(r"\[((?:[-+\d.eE]+, ){2}[-+\d.eE]+), [-+\d.eE]+\]", r"[\1]", text)
    try:
        return shapely.from_geojson(without_measure)
    except shapely.errors.ShapelyError as error:
        raise ValueError(
            f"{place} is not a valid GeoJSON geometry: coordinates must be numbers, and each "
            f"outline must end at the point where it began ({error!s:.100})"
        ) from None


def _lowered(value: Any) -> dict[str, Any]:
    return {k.strip().lower(): v for k, v in value.items()} if isinstance(value, dict) else {}
