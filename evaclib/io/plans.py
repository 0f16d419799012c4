"""A room from a plan's file: `read_plan` and `check_plan`.

This module opens the file. A reader for its format (`dxf.py`, `plan_text.py`) lists the shapes in a
`Drawing`, and `building.py` makes a room of them.
"""

import io
import zipfile
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import shapely

from evaclib.core import values
from evaclib.core.warn import warn
from evaclib.io.building import in_metres, room_of
from evaclib.io.dxf import is_dxf, read_dxf
from evaclib.io.plan_text import json_of, read_text
from evaclib.io.recordings import stored_plan
from evaclib.io.shapes import Drawing, Layers, Shape, checked_layers
from evaclib.io.text import FilePath, check_size, metres_per, opening, quoted, refusing, text_of
from evaclib.scene.outline import Note, PlanError, PlanWarning, ranked
from evaclib.scene.room import WALL_THICKNESS, Room, listed_exits

MEGABYTES = 20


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
    unit: str | None = None,
    wall_thickness: float = WALL_THICKNESS,
    layers: Layers | None = None,
) -> Room:
    """Return the room in a WKT, GeoJSON or DXF file, or in a zip file from JuPedSim.

    Polygons are the walkable area, and their holes are obstacles. Lines are the exits, numbered
    from 0 in the order of the file. A layer's name, or a GeoJSON feature's `type`, can instead
    call a polygon an obstacle, an exit or a stair. Where no floor is drawn, it is what the walls
    and exits enclose. Imprecision is mended as in `Room.from_wkt`, and one warning lists what was
    mended, assumed or left out. `check_plan` returns that list, with the drawing's lines.

    Args:
        path: The file.
        exits: More exits, in metres, each as WKT or two points. They follow those in the file.
        unit: Of the file: "m", "cm", "mm", "ft" or "in". Without it, a DXF header decides, or the
            plan is read as metres; it is refused if its size suggests otherwise.
        wall_thickness: Depth of each doorway, in metres.
        layers: What each named layer holds: "floor", "wall", "obstacle", "exit", "stair",
            "ignore", or a zone's speed factor, as in {"Outline": "floor", "Ramp": 0.8}.

    Raises:
        ValueError: If the plan cannot be used. Where faults have places, the error's `place` is
            a Shapely geometry of them all, and its `drawing` lists the geometries that were read.

    Example:
        >>> with open("hall.wkt", "w", encoding="utf-8") as file:
        ...     print("POLYGON ((0 0, 6 0, 6 4, 0 4, 0 0)) LINESTRING (6 1, 6 2)", file=file)
        >>> ev.read_plan("hall.wkt").exits
        (((6.0, 1.0), (6.0, 2.0)),)
    """
    room, drawing = _read_room(path, exits, unit, wall_thickness, layers)
    if drawing.notes:
        warn(PlanWarning(drawing.notes))
    return room


def check_plan(
    path: FilePath,
    *,
    exits: Iterable[Any] | None = None,
    unit: str | None = None,
    wall_thickness: float = WALL_THICKNESS,
    layers: Layers | None = None,
) -> CheckedPlan:
    """Read a plan as `read_plan` does, and return what is needed to check it by eye.

    The arguments and errors are those of `read_plan`. There is no warning: the result holds the
    `room`, the lines of the `drawing` that were used, those `left_out`, and the `notes`.
    """
    room, drawing = _read_room(path, exits, unit, wall_thickness, layers)
    unused = {id(geometry) for geometry in drawing.left_out}
    used = [shape.geometry for shape in drawing.shapes if id(shape.geometry) not in unused]
    unread = in_metres(list(drawing.unread), drawing.scale)
    return CheckedPlan(room, _lines(used), _lines(drawing.left_out + unread), ranked(drawing.notes))


def _read_room(
    path: FilePath, exits: Any, unit: str | None, wall_thickness: float, layers: Layers | None
) -> tuple[Room, Drawing]:
    drawing = Drawing(checked_layers(layers), None if unit is None else metres_per(unit))
    with opening(path, megabytes=MEGABYTES) as data, np.errstate(invalid="ignore"):
        more = listed_exits(exits)
        try:
            _read(data, drawing)
            if not more and not any(shape.is_exit for shape in drawing.shapes):
                drawing.fault(
                    "the plan has no exit; add a line across each door to outside (a LINESTRING, "
                    "or in DXF on a layer named 'exits'), or give exits=[...]"
                )
            return room_of(drawing, more, wall_thickness), drawing
        except PlanError as error:
            error.drawing = [shape.geometry for shape in drawing.shapes]
            # A layer that was left out or misunderstood is often the cause.
            if said := [note for note in drawing.notes if note.place is None]:
                error.args = (f"{error}\nAlso {PlanWarning(said)}",)
            raise


def _lines(geometries: list[Any]) -> list[shapely.LineString]:
    parts = shapely.get_parts(np.array(geometries, object))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    return [shapely.LineString(shapely.get_coordinates(line)) for line in lines if line.length]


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
        for key, role in {"exits": "exit", "zones": "overlay", "obstacles": "obstacle"}.items():
            for name, entry in (settings.get(key) or {}).items():
                place, factor = quoted(name), None
                if role == "overlay":
                    factor = entry.get("speed_factor", 1)
                    factor = values.number(f"{place}: speed_factor", factor, above=0, maximum=10)
                area = shapely.Polygon(entry["coordinates"])
                drawing.add(Shape(place, area, role, speed_factor=factor))
                if entry.get("enable_throughput_throttling"):
                    drawing.notes.append(Note(f"the limit on the flow at {place} is not used"))
        if others := [
            key for key in ("distributions", "journeys", "checkpoints") if settings.get(key)
        ]:
            drawing.notes.append(Note(f"JuPedSim's {', '.join(others)} are not used"))
