"""What its properties call a shape in GeoJSON, or its row in a GIS table: `labelled`."""

import difflib
import functools
import re
from typing import Any

import shapely

from evaclib.core import values
from evaclib.io.layers import STAIR_UP, meaning_of
from evaclib.io.shapes import FLOOR, SEE_PICTURE, SOLID, Drawing, Shape
from evaclib.io.text import number, quoted

_ROLE_KEYS = ("type", "kind", "role", "layer")
_ROLES = {word: word for word in (*SOLID, "exit", "stair", "zone", "room")}
_ROLES |= {"ramp": "zone", "corridor": "room", "hall": "room"}
_ROLES |= dict.fromkeys(("floor", "doorway", "outline", "walkable", "walkablearea"), "")


def labelled(place: str, geometry: Any, properties: dict[str, Any], drawing: Drawing) -> Shape:
    """Return a geometry with its label, and the role and speed factor that it has."""
    texts = {key: str(value).strip() for key, value in properties.items() if value is not None}
    keys = sorted(filter(is_role_key, texts), key=lambda key: _ROLE_KEYS.index(_known_key(key)))
    labels = [texts[key] for key in keys if texts[key]]
    others = [text for key, text in texts.items() if text and key not in keys]
    factor = speed_factor(place, properties, drawing)
    for label in (place, *labels, *others):
        if given := drawing.meaning([label]):
            drawing.meaning([*labels, *others])  # so that none is said to be missing
            layer = "" if label == place else label
            return Shape(place, geometry, given[0], speed_factor=given[1] or factor, layer=layer)
    is_line = all(_is_open(part) for part in shapely.get_parts(geometry))
    if labels:
        found = {label: _role(label, is_line, drawing) for label in labels}
        cautious = [label for label in labels if found[label] in SOLID]
        cautious += [label for label in labels if found[label] == "exit"]
        label = (cautious or labels)[0]
        role = found[label]
    else:
        label, role = _role_among(texts, is_line)
    if role == "stair":
        factor = factor or STAIR_UP
    elif factor and not is_line and role in ("", "unknown"):
        role = "zone" if role else "room"
    return Shape(place, geometry, role, speed_factor=factor, layer=label)


def guess_labels(drawing: Drawing, has_exits: bool) -> None:
    """Let the one unknown label stand in for the exits, or for the floor, if there are none."""
    lines = {shape.layer for shape in drawing.having({"unknown"}) if not shape.is_area}
    areas = {shape.layer for shape in drawing.having({"unknown"}) if shape.is_area}
    if len(lines) == 1 and not lines & areas and not has_exits and not drawing.having({"exit"}):
        label = lines.pop()
        drawing.note_once(f"each line that is marked {quoted(label)} counts as an exit")
        drawing.shapes = [
            shape._replace(role="exit") if shape.layer == label else shape
            for shape in drawing.shapes
        ]
    if len(areas) == 1 and not lines and not drawing.having({*FLOOR, "room"}):
        drawing.recast({"unknown"}, "guess")


def is_role_key(key: str) -> bool:
    """Return whether a property or column with this name says what kind a shape is."""
    return _known_key(key) in _ROLE_KEYS


def speed_factor(place: str, properties: dict[str, Any], drawing: Drawing) -> float | None:
    """Return the speed factor among a shape's properties, if there is one."""
    for key, written in properties.items():
        if written is None or written == "":
            continue
        if _known_key(key) == "speedfactor":
            if isinstance(written, str):
                written = number(written.strip()) or written
            return values.number(f"{place}: speed_factor", written, above=0, maximum=10)
        if re.search("(?i)speed|factor$", key):
            drawing.note_once(f"the property {quoted(key)} is not used; did you mean speed_factor?")
    return None


@functools.lru_cache(maxsize=1024)
def _known_key(key: str) -> str:
    """The key that is meant by one such as "Speed Factor" or "tpye", or else ""."""
    return _near(re.sub("[^a-z]", "", key.lower()), (*_ROLE_KEYS, "speedfactor"))


def _near(word: str, known: Any) -> str:
    swapped = [each for each in known if sorted(each) == sorted(word) and each[0] == word[0]]
    return next(iter(swapped or difflib.get_close_matches(word, known, 1, 0.8)), "")


def _is_open(geometry: Any) -> bool:
    return isinstance(geometry, shapely.LineString) and not geometry.is_closed


def _singular(label: str) -> str:
    return label.lower().removeprefix("jps-").removesuffix("s")


def _role(label: str, is_line: bool, drawing: Drawing) -> str:
    """The role of a known word, or of a name that a CAD layer could have."""
    if (role := _ROLES.get(_singular(label))) is not None:
        return "floor" if is_line and role in ("", "room") else role
    meaning = meaning_of(label)
    is_code = re.fullmatch(r"[A-Za-z]{1,3}[-_][-\w]+", label)
    if meaning.role == "pattern":
        return "wall"
    if meaning.role in SOLID or meaning.role == "stair":
        if meaning.doubt:
            argument = drawing.argument({label: meaning.rival})
            drawing.note_once(meaning.caution(f"layer {quoted(label)}", argument) + SEE_PICTURE)
        elif not is_code:
            taken, argument = quoted(meaning.role), drawing.argument({label: "floor"})
            drawing.note_once(f"{quoted(label)} was taken for {taken}; if not, give {argument}")
        return meaning.role
    if meaning.role == "label" or (meaning.role == "exit" and (is_line or is_code)):
        return meaning.role
    return "unknown"


def _role_among(texts: dict[str, str], is_line: bool) -> tuple[str, str]:
    """The label and role of a shape with no type. Its name, or another cell, may still tell."""
    for key, text in texts.items():
        word = _singular(text)
        role = _ROLES.get(word, "")
        if role in SOLID:
            return text, role
        is_bare_cell = key.isdigit()  # a name such as "Stair" may belong to a piece of floor
        if is_bare_cell and not is_line and role in ("exit", "stair", "zone"):
            return text, role
        if re.fullmatch(r"[a-z]{1,3}[-_][-\w]+", word) and meaning_of(text).role in SOLID:
            return text, meaning_of(text).role
        if (is_bare_cell or key.lower() == "name") and len(word) < 20 and _near(word, SOLID):
            return text, "unknown"
    return "", ""
