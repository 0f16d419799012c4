"""A room from a plan's file: `read_plan` and `check_plan`.

This module opens the file. A reader for its format (`dxf.py`, `plan_text.py`) lists the shapes in a
`Drawing`, and `building.py` makes a room of them.
"""

import io
import os
import zipfile
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import shapely

from evaclib.core import values
from evaclib.core.warn import warn
from evaclib.io.building import room_of
from evaclib.io.dxf import is_dxf, read_dxf
from evaclib.io.labels import guess_labels, speed_factor
from evaclib.io.plan_text import json_of, read_text
from evaclib.io.recordings import stored_plan
from evaclib.io.shapes import (
    SEE_PICTURE,
    Drawing,
    Layers,
    Shape,
    checked_layers,
    geometries_of,
    lines_of,
)
from evaclib.io.text import (
    FilePath,
    check_size,
    metres_per,
    number,
    opening,
    quoted,
    refusing,
    text_of,
)
from evaclib.scene.outline import Note, PlanError, PlanWarning, ranked
from evaclib.scene.room import WALL_THICKNESS, Room, listed_exits

MEGABYTES = 20
_SMALL_BUILDING = 6.0  # metres across

Unit = str | float


class Reading(NamedTuple):
    """What was read of a file, with either its room or the error that refuses it."""

    drawing: Drawing
    room: Any
    error: ValueError | None


class CheckedPlan(NamedTuple):
    """A room, beside the drawing that it was read from. All lengths are in metres.

    Attributes:
        room: The room that `read_plan` returns.
        drawing: The lines and outlines in the file that were used, as Shapely LineStrings.
        left_out: Those that the file shows but that were not used, such as other layers.
        notes: All that was mended, assumed or left out, with the largest change of floor first.
            `str(note)` says it in words, `note.place` is (x, y) or None, and `note.area` is the
            floor that it changes, in square metres.
    """

    room: Room
    drawing: list[shapely.LineString]
    left_out: list[shapely.LineString]
    notes: list[Note]


def read_plan(
    path: FilePath,
    *,
    exits: Iterable[Any] | None = None,
    unit: Unit | None = None,
    wall_thickness: float = WALL_THICKNESS,
    layers: Layers | None = None,
) -> Room:
    """Return the room in a WKT, GeoJSON or DXF file, or in a zip file from JuPedSim.

    Polygons are the walkable area, and their holes are obstacles. Lines are the exits, numbered
    from 0 in the order of the file. A layer's name, or a GeoJSON feature's `type`, can instead
    call a polygon an obstacle, an exit or a stair. Where no floor is drawn, it is what the walls
    and exits enclose. Imprecision is mended as in `Room.from_wkt`, and one warning lists what was
    mended, assumed or left out. `check_plan` returns that list, with the drawing's lines, and
    `view.plan(path)` draws how each layer was read, even if the plan is refused.

    Args:
        path: The file.
        exits: More exits, in metres, each as WKT or two points. They follow those in the file.
        unit: Of the file: "m", "cm", "mm", "ft" or "in", or the metres that one unit stands for,
            such as 10. Without it, a DXF header decides, or the plan is read as metres; it is
            refused if its size suggests otherwise.
        wall_thickness: Depth of each doorway, in metres.
        layers: What each named layer holds: "floor", "wall", "obstacle", "exit", "stair",
            "ignore", or a zone's speed factor, as in {"Outline": "floor", "Ramp": 0.8}. A stair
            or a zone adds no floor; ("floor", 0.5) is floor that has a speed factor.

    Raises:
        ValueError: If the plan cannot be used. Where faults have places, the error's `place` is
            a Shapely geometry of them all, and its `drawing` lists the geometries that were read.

    Example:
        >>> with open("hall.wkt", "w", encoding="utf-8") as file:
        ...     print("POLYGON ((0 0, 6 0, 6 4, 0 4, 0 0)) LINESTRING (6 1, 6 2)", file=file)
        >>> ev.read_plan("hall.wkt").exits
        (((6.0, 1.0), (6.0, 2.0)),)
    """
    exits = listed_exits(exits)
    drawing, room, error = read_drawing(path, exits, unit, wall_thickness, layers)
    if error:
        raise error
    if notes := drawing.notes:
        is_serious = any(note.text.endswith(SEE_PICTURE) for note in notes)
        warn(PlanWarning(notes, _pointer(path, exits, unit, layers) if is_serious else ""))
    return room


def check_plan(
    path: FilePath,
    *,
    exits: Iterable[Any] | None = None,
    unit: Unit | None = None,
    wall_thickness: float = WALL_THICKNESS,
    layers: Layers | None = None,
) -> CheckedPlan:
    """Read a plan as `read_plan` does, and return what is needed to check it by eye.

    The arguments and errors are those of `read_plan`. There is no warning: the result holds the
    `room`, the lines of the `drawing` that were used, those `left_out`, and the `notes`.
    """
    drawing, room, error = read_drawing(path, exits, unit, wall_thickness, layers)
    if error:
        raise error
    unused = [*drawing.left_out, *geometries_of(drawing.having({"label", "unknown"}))]
    ids = {id(geometry) for geometry in unused}
    used = [shape.geometry for shape in drawing.shapes if id(shape.geometry) not in ids]
    for layer in drawing.unused.values():
        unused.extend(layer.geometries)
    return CheckedPlan(room, lines_of(used), lines_of(unused), ranked(drawing.notes))


def read_drawing(
    path: FilePath, exits: Any, unit: Unit | None, wall_thickness: float, layers: Layers | None
) -> Reading:
    """Read a plan as far as that is possible. Only a wrong argument raises an error."""
    drawing = Drawing(checked_layers(layers), _scale_of(unit), is_unit_given=unit is not None)
    more = listed_exits(exits)
    try:
        with opening(path, megabytes=MEGABYTES) as data, np.errstate(invalid="ignore"):
            try:
                _read(data, drawing)
            finally:
                drawing.to_metres()
            guess_labels(drawing, has_exits=bool(more))
            if not more and not drawing.having({"exit"}):
                drawing.fault(
                    "the plan has no exit; add a line across each door to outside (a LINESTRING, "
                    "or in DXF on a layer named 'exits'), or give exits=[...]. If a layer holds "
                    f"them, give {drawing.argument({'its name': 'exit'})}"
                )
            return Reading(drawing, room_of(drawing, more, wall_thickness), None)
    except ValueError as error:
        if isinstance(error, PlanError):
            error.drawing = list(geometries_of(drawing.shapes))
            error.args = (f"{error}{_likely_causes(drawing)}",)
        if drawing.shapes or drawing.unused:
            error.args = (f"{error}{_pointer(path, more, unit, layers)}",)
        return Reading(drawing, None, error)


def _scale_of(unit: Unit | None) -> float | None:
    if unit is None:
        return None
    if isinstance(unit, str) and number(unit) is None:
        return metres_per(unit)
    metres = number(unit) if isinstance(unit, str) else unit  # a command line gives text
    return values.number("unit", metres, minimum=1e-9, maximum=1e6)


def _likely_causes(drawing: Drawing) -> str:
    """A layer that was left out or misunderstood is often why a plan is refused. So is a scale."""
    text = ""
    if said := [note for note in drawing.notes if note.place is None]:
        text += f"\nAlso {PlanWarning(said)}"
    if drawing.is_cad and drawing.shapes and not drawing.is_unit_given:
        extent = np.ptp(shapely.get_coordinates(geometries_of(drawing.shapes)), axis=0).max()
        if extent < _SMALL_BUILDING:
            text += (
                f"\nThe plan is only {extent:.3g} m across. If it is drawn to a scale such as "
                f"1:10, give unit={10 * (drawing.scale or 1):g}"
            )
    return text


def _pointer(path: FilePath, exits: Any, unit: Unit | None, layers: Layers | None) -> str:
    given = {"unit": unit, "layers": layers and dict(layers), "exits": exits}
    options = "".join(f", {name}={value!r}" for name, value in given.items() if value)
    return f"\nTo see how each layer was read, call view.plan({os.fspath(path)!r}{options})"


def _read(data: bytes, drawing: Drawing) -> None:
    if data.startswith(b"PK\x03\x04"):
        data, settings = _unzipped(data)
        if settings:
            _read_jupedsim_settings(json_of(text_of(settings)), drawing)
    if is_dxf(data):
        read_dxf(data, drawing)
    else:
        read_text(stored_plan(data) or text_of(data), drawing)


def _unzipped(data: bytes) -> tuple[bytes, bytes]:
    """The one plan in a zip file, and JuPedSim's settings if it has them. Nothing is written."""
    with refusing("zip file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {PurePosixPath(each.filename.lower()): each for each in archive.infolist()}
        names = [name for name in files if not name.name.startswith(".")]
        plans = [name for name in names if name.suffix in (".wkt", ".geojson", ".dxf")]
        plans = [name for name in plans if name.name == "geometry.wkt"] or plans
        if len(plans) != 1:
            raise ValueError(
                f"this zip file or spreadsheet holds {len(plans)} files that end in .wkt, "
                ".geojson or .dxf, but one plan is needed"
            )
        settings = plans[0].with_name("config.json")
        wanted = [files[name] for name in (plans[0], settings) if name in files]
        check_size(sum(each.file_size for each in wanted), MEGABYTES, "unpacked, the plan")
        if any(
            each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in wanted
        ):
            # Python unpacks the other methods without any bound.
            raise ValueError("this zip file is packed by an unusual method; unpack it first")
        plan, *others = (archive.open(each).read(each.file_size + 1) for each in wanted)
    return plan, b"".join(others)


def _read_jupedsim_settings(settings: Any, drawing: Drawing) -> None:
    with refusing("config.json of JuPedSim"):
        roles = {"exits": "exit", "zones": "zone", "obstacles": "obstacle"}
        unused = ("distributions", "journeys", "checkpoints")
        for key, entries in settings.items():
            if key not in (*roles, *unused) and _holds_shapes(entries):
                roles[key] = "unknown"
        for key, usual in roles.items():
            for name, entry in (settings.get(key) or {}).items():
                place = quoted(name)
                role, factor = drawing.meaning([key]) or (usual, None)
                if role == "zone" and factor is None:
                    factor = speed_factor(place, entry, drawing) or 1.0
                area = shapely.Polygon(entry["coordinates"])
                drawing.add(Shape(place, area, role, speed_factor=factor, layer=key))
                if entry.get("enable_throughput_throttling"):
                    drawing.notes.append(Note(f"the limit on the flow at {place} is not used"))
        if others := [key for key in unused if settings.get(key)]:
            drawing.notes.append(Note(f"JuPedSim's {', '.join(others)} are not used"))


def _holds_shapes(entries: Any) -> bool:
    if not isinstance(entries, dict):
        return False
    return all(isinstance(entry, dict) and "coordinates" in entry for entry in entries.values())
