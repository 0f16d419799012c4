"""A room from the shapes of a `Drawing`, whatever file they came from: `room_of`.

The shapes are checked, `walls.py` settles what is floor and what is solid, and the floor is mended
and given its exits. `findings.py` then says what may surprise. All faults go into one error.
"""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from evaclib.io import findings
from evaclib.io.shapes import (
    DESCRIPTIVE,
    FLOOR,
    GIVE_UNIT,
    SOLID,
    STOREY,
    Drawing,
    Shape,
    geometries_of,
    is_wide,
)
from evaclib.io.text import quoted
from evaclib.io.walls import settled
from evaclib.scene.cracks import THICKEST_WALL, mend_floor, union_of, valid_parts
from evaclib.scene.doors import fit_exits
from evaclib.scene.outline import SNAP, Note, PlanError, all_faults, place_of, point_text
from evaclib.scene.room import Room, Zone, area_wkt, drawn_exits

# Without `unit`, a plan beyond these is taken for a drawing in another unit.
_WIDEST_PLAN = 1000.0
_WIDEST_EXIT = 40.0
_NARROWEST_PLAN = 0.5
_USUAL_DOOR = 1.2  # metres
_MOSTLY = 0.9


def room_of(drawing: Drawing, more_exits: list[Any], wall_thickness: float) -> Room:
    """Return the room that a drawing in metres shows. It may have no exit."""
    if unused := sorted(drawing.layers.keys() - drawing.labels):
        drawing.notes.append(Note(f"no shape is on the layer {', '.join(map(quoted, unused))}"))
    _check_scale(drawing)
    room = None
    try:
        drawing.shapes = [part for shape in drawing.shapes for part in _valid(shape, drawing)]
        _settle_rooms(drawing)
        exits, everything = _exits(drawing), geometries_of(drawing.shapes)
        for each in drawn_exits(more_exits, shapely.GeometryCollection(list(everything))):
            exits.append(Shape("", shapely.LineString(each) if isinstance(each, tuple) else each))
        shapes, exits = settled(exits, drawing)
        _check_storeys(shapes, drawing)
        floor, exits = _with_sides_chosen(_floor(shapes, drawing), exits, drawing)
        drawing.floor = floor
        room = _room(floor, exits, _zones(shapes, floor, drawing), wall_thickness, drawing)
    except PlanError as error:
        drawing.faults.append(error)
    drawing.recast({"guess"}, "unknown")
    findings.report_unused(drawing.floor, drawing)
    if room is not None and room.exits:
        findings.report_exits(room, exits, drawing)
        findings.report_sealed(room, drawing)
    if room is None or drawing.faults:
        raise all_faults(drawing.faults)
    return room


def _settle_rooms(drawing: Drawing) -> None:
    """A room, or a bare polygon with a speed factor, is floor unless it lies on other floor."""
    floors = geometries_of(shape for shape in drawing.shapes if shape.is_floor)
    tree = shapely.STRtree([shapely.Polygon(floor.exterior) for floor in floors])
    for index, shape in enumerate(drawing.shapes):
        if shape.role != "room":
            continue
        area = shape.geometry
        overlap = area & shapely.union_all(tree.geometries[tree.query(area)])
        role = ""
        if overlap.area > area.area / 2 or is_wide(overlap, THICKEST_WALL):
            role = "zone" if shape.speed_factor else "label"
        drawing.shapes[index] = shape._replace(role=role)


def _with_sides_chosen(floor: Any, exits: list[Shape], drawing: Drawing) -> tuple[Any, list[Shape]]:
    """Where the caller's exit is one face of a wall that holds the file's, it takes its place."""
    exits = list(exits)
    for given in [shape for shape in exits if not shape.place]:
        for index, shape in enumerate(exits):
            is_near = shape.geometry.hausdorff_distance(given.geometry) <= THICKEST_WALL
            if not is_near or not shape.place or not findings.sides_of(shape, floor):
                continue
            exits.remove(given)
            exits[index] = shape._replace(geometry=given.geometry)
            for _, part in findings.sides_of(shape, floor):
                if not shapely.dwithin(part, geometries_of(exits), SNAP).any():
                    drawing.note(f"the floor beyond exit {index} is outside, and is not used", part)
                    floor = shapely.normalize(floor - part)
            break
    return floor, exits


def _room(
    floor: Any, exits: list[Shape], zones: tuple[Zone, ...], wall_thickness: float, drawing: Drawing
) -> Room | None:
    """The room, or else None and a fault for each exit that does not fit."""

    def attempt(numbers: Sequence[int], zones: tuple[Zone, ...], notes: list[Note]) -> Room:
        drawn = drawn_exits([exits[k].geometry for k in numbers], floor)
        mended, fitted = fit_exits(floor, drawn, notes)
        return Room(wkt=mended, exits=fitted, wall_thickness=wall_thickness, zones=zones)

    def name(number: int) -> str:
        place = exits[number].place
        return f"exit {number} ({place})" if place else f"exits[{number}]"

    with contextlib.suppress(PlanError):
        return attempt(range(len(exits)), zones, drawing.notes)
    fitting = []
    for number, shape in enumerate(exits):
        try:
            attempt([number], (), [])
            fitting.append(number)
        except PlanError as error:
            problem = str(error).replace("exits[0]", name(number))
            drawing.fault(
                findings.misfit(shape, name(number), problem, floor, drawing), error.place
            )
    try:
        attempt(fitting, zones, [])
    except PlanError as error:
        problem = re.sub(r"exits\[(\d+)\]", lambda match: name(fitting[int(match[1])]), str(error))
        drawing.fault(problem, error.place)
    return None


def _valid(shape: Shape, drawing: Drawing) -> list[Shape]:
    if not shape.is_area:
        return [shape]
    notes, faults = list[Note](), list[PlanError]()
    parts = valid_parts(shape.geometry, shape.place, notes, faults)
    if shape.role in SOLID:  # no loop of a solid can be floor
        for fault in faults:
            text = f"{str(fault).partition(' at (')[0]}; every loop of it is solid"
            drawing.advise(text, fault.place)
    elif shape.role not in ("label", "unknown"):
        drawing.faults += faults
    drawing.notes += notes
    if not parts and shape.role in SOLID:  # a wall that is drawn there and back
        parts = [shapely.LineString(shape.geometry.exterior)]
    return [shape._replace(geometry=part) for part in parts]


def _check_scale(drawing: Drawing) -> None:
    for place, geometry, *_ in drawing.shapes:
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise ValueError(f"{place}: every coordinate must be a finite number")
    if all(shape.is_exit for shape in drawing.shapes):
        formats = "a plan must be WKT, GeoJSON or DXF"
        advice = "outline the floor, or mark the walls as walls" if drawing.shapes else formats
        raise PlanError(f"there is no POLYGON of walkable floor; {advice}")
    exits = geometries_of(drawing.having({"exit"}))
    floors = geometries_of(drawing.having(FLOOR))
    others = geometries_of(shape for shape in drawing.shapes if not shape.is_exit)
    has_header = drawing.scale is not None and not drawing.is_unit_given
    extent, scale = _size(floors if has_header and len(floors) else others), drawing.scale or 1.0
    widths = [_size(each) if each.area else each.length for each in exits]
    narrowest, widest = min(widths, default=0), max(widths, default=0)
    if extent < _NARROWEST_PLAN and not has_header:
        is_tiny = extent / scale < _NARROWEST_PLAN
        cause = "degrees of longitude and latitude" if is_tiny else "a larger unit"
        raise ValueError(
            f"the plan is only {extent / scale:.3g} across, so it seems to be in {cause}; "
            "export it in metres, from a GIS in a projected system such as UTM"
        )
    if drawing.scale is None and (extent > _WIDEST_PLAN or narrowest > _WIDEST_EXIT):
        small = narrowest > 400 if widths else extent > 3 * _WIDEST_PLAN
        name, guess = ("millimetres", "mm") if small else ("centimetres", "cm")
        door = f" and its narrowest exit {narrowest:g} wide" if widths else ""
        raise ValueError(
            f"the plan is {extent:g} across{door}, so it seems to be in {name}; "
            f"give unit={guess!r}, or unit='m' if it really is that large"
        )
    # CAD writes a default unit into its header, whatever was drawn. A stray wall may lie far away.
    is_huge = narrowest > 15 or (extent > _WIDEST_PLAN and (len(floors) or not widths))
    is_shut = 0 < widest < findings.BODY and not drawing.is_unit_given
    if is_shut or (has_header and (is_huge or extent < 2)):
        size, unit = f"the plan is {extent:.4g} m across", 10 * scale
        if narrowest:
            size += f" and its narrowest exit {narrowest:.4g} m wide"
            unit = 10 ** round(math.log10(_USUAL_DOOR * scale / narrowest))
        raise ValueError(
            f"{'in the unit of its header ' if has_header else ''}{size}; {GIVE_UNIT}. If it is "
            f"drawn to a scale, give the metres that one unit stands for, such as unit={unit:g}"
        )


def _size(geometries: Any) -> float:
    return float(np.ptp(shapely.get_coordinates(geometries), axis=0).max())


def _check_storeys(shapes: list[Shape], drawing: Drawing) -> None:
    floors = [shape for shape in shapes if shape.is_floor]
    if not any(abs(shape.height) > 0 for shape in floors):
        return
    pieces = [shape.geometry for shape in floors]
    for one, other in shapely.STRtree(pieces).query(pieces, predicate="intersects").T:
        rise = floors[other].height - floors[one].height
        if rise >= STOREY and not pieces[one].touches(pieces[other]):
            drawing.fault(
                f"{floors[other].place} is {rise:.3g} m above {floors[one].place}; "
                "export one storey at a time",
                pieces[other],
            )


def _floor(shapes: list[Shape], drawing: Drawing) -> Any:
    floors = [shape for shape in shapes if shape.is_floor]
    solids = [shape.geometry for shape in shapes if shape.role in SOLID]
    pieces = [shape.geometry for shape in floors]
    for outer, inner in shapely.STRtree(pieces).query(pieces, predicate="intersects").T:
        if floors[inner].role != "floor" and _would_vanish(pieces[inner], pieces[outer]):
            shape, place = floors[inner], floors[outer].place
            around = "another one there" if place == shape.place else f"the one in {place}"
            advice = ""
            if place != shape.place:
                advice = f", or give {drawing.argument({shape.place: 'obstacle'})}"
            drawing.fault(
                f"at {point_text(place_of(shape.geometry))}, the polygon in {shape.place} lies "
                f"inside {around}, so it would vanish; if it is an obstacle, make it a hole "
                f"(a further ring of the outer POLYGON){advice}",
                shape.geometry,
            )
    floor = union_of(pieces)
    area_wkt("the room", floor)
    if (floor := mend_floor(floor, pieces, solids, drawing.notes)).is_empty:
        raise PlanError("walls and obstacles cover the whole floor; check what each layer holds")
    # One spelling for one shape, so that stored runs are found again from any format.
    return shapely.normalize(floor)


def _would_vanish(inner: Any, outer: Any) -> bool:
    """Whether a polygon lies within another, but for an overshoot. A doorway joins two parts."""
    if inner.area >= outer.area or inner.covers(outer):
        return False
    shared = [part for part in shapely.get_parts(inner & outer) if part.area]
    return len(shared) == 1 and shared[0].area > _MOSTLY * inner.area


def _zones(shapes: list[Shape], floor: Any, drawing: Drawing) -> tuple[Zone, ...]:
    zones = []
    for shape in shapes:
        area, factor = shape.geometry, shape.speed_factor
        if shape.role in SOLID or not (factor or shape.role == "zone"):
            continue
        if shape.role in DESCRIPTIVE:
            findings.report_beyond_floor(shape, floor, drawing)
        if factor is None:
            drawing.note(f"a zone ({shape.place}) has no speed_factor, and is not used", area, 0)
        elif factor != 1 and floor.intersection(area).area:
            zones.append(Zone(area=area, speed_factor=factor))
            if shape.role == "stair":
                drawing.note(f"a stair slows people to {factor} of their speed", area)
    return tuple(zones)


def _exits(drawing: Drawing) -> list[Shape]:
    """The exits in the order of the file, each once."""
    exits = drawing.having({"exit"})
    drawn = np.array([shape.geometry for shape in exits], object)
    first, second = shapely.STRtree(drawn).query(drawn, "dwithin", SNAP)
    first, second = first[first < second], second[first < second]
    repeats = set(second[shapely.hausdorff_distance(drawn[first], drawn[second]) <= SNAP])
    for index in sorted(repeats):
        drawing.note(f"an exit on {exits[index].place} is drawn twice", drawn[index], area=0)
    return [shape for index, shape in enumerate(exits) if index not in repeats]
