"""The walkable area and its exits."""

import functools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely

from evaclib.core import limits
from evaclib.core.values import Drawable, Storable, number, points
from evaclib.core.warn import warn
from evaclib.scene.cracks import mend_floor, union_of, valid_parts
from evaclib.scene.doors import fit_exits
from evaclib.scene.outline import (
    SNAP,
    Area,
    Note,
    PlanError,
    PlanWarning,
    Segment,
    door_span,
    edges_of,
    invalid_place,
    point_text,
)

WALL_THICKNESS = 0.12
DEEPEST_NESTING = 50  # collections within collections, or blocks within blocks
_DIGITS = 9


@dataclass(frozen=True, kw_only=True)
class Door(Storable):
    """An opening in one wall of a rectangular room.

    Attributes:
        wall: "left", "right", "bottom" or "top".
        center: Position along that wall, in metres from its bottom or left end.
        width: Clear width, in metres.
    """

    wall: str
    center: float
    width: float

    def __post_init__(self) -> None:
        self._choice("wall", ("left", "right", "bottom", "top"))
        self._number("center")
        self._number("width", above=0)

    def _segment(self, floor: Any) -> Segment:
        """The door's two ends, on that side of the smallest upright rectangle round a floor."""
        left, bottom, right, top = floor.bounds
        upright = self.wall in ("left", "right")
        start, length = (bottom, top - bottom) if upright else (left, right - left)
        low, high = self.center - self.width / 2, self.center + self.width / 2
        if low < -1e-9 or high > length + 1e-9:
            raise ValueError(
                f"the door with center={self.center:g} and width={self.width:g} spans {low:g} to "
                f"{high:g} m, outside the {self.wall} wall, which spans 0 to {length:g} m"
            )
        across = {"left": left, "right": right, "bottom": bottom, "top": top}[self.wall]
        low, high = start + low, start + high
        ends = ((across, low), (across, high)) if upright else ((low, across), (high, across))
        if not door_span(ends, edges_of(floor)):
            raise PlanError(
                f"{self} would run from {ends[0]} to {ends[1]}, where this floor has no straight "
                "wall; give the exit as its two ends instead, such as [(6, 1), (6, 2)]",
                shapely.LineString(ends),
            )
        return ends


@dataclass(frozen=True, kw_only=True)
class Zone(Storable):
    """A part of the floor, such as a stair or a ramp, on which people walk at another speed.

    Attributes:
        area: A polygon or several, in metres, as WKT or a Shapely geometry; kept as WKT.
        speed_factor: Multiplies the desired speed of everyone whose centre is in the area.
            Where zones overlap, the smallest factor holds.
    """

    area: Any
    speed_factor: float

    def __post_init__(self) -> None:
        self._set("area", area_wkt("the zone's area", self.area))
        self._number("speed_factor", above=0, maximum=10)

    @property
    def polygon(self) -> Area:
        """The area as a new Shapely geometry."""
        return shapely.from_wkt(self.area)  # type: ignore[return-value]


@dataclass(frozen=True, kw_only=True)
class Room(Storable, Drawable):
    """A floor plan in metres. Make one with `rectangle`, `from_wkt` or `read_plan`.

    `Room(...)` itself takes a plan exactly as it is given, and mends nothing.

    Attributes:
        wkt: The walkable area, a polygon or several. Holes are obstacles.
        exits: Straight lines. One that lies on a wall is a door, and opens it; one inside the
            area is a finish line, crossed from either side. Only the plan of a recording has none.
        wall_thickness: Depth of each doorway, in metres.
        zones: Parts of the floor that change walking speed.
    """

    wkt: str
    exits: tuple[Segment, ...]
    wall_thickness: float = WALL_THICKNESS
    zones: tuple[Zone, ...] = ()

    def __post_init__(self) -> None:
        self._number("wall_thickness", minimum=0, maximum=50)
        self._set("wkt", area_wkt("the room", self.wkt))
        given = enumerate(listed_exits(self.exits))
        self._set("exits", tuple(line_ends(f"exits[{k}]", line) for k, line in given))
        polygon, edges = self.polygon, edges_of(self.polygon)
        for index, segment in enumerate(self.exits):
            _check_exit(f"exits[{index}]", segment, polygon, edges)
        _check_apart(self.exits)
        self._set("zones", _zones(self.zones, polygon))

    @classmethod
    def rectangle(
        cls,
        *,
        width: float,
        height: float,
        doors: Iterable[Door],
        obstacles: Iterable[Any] = (),
        wall_thickness: float = WALL_THICKNESS,
        zones: Iterable[Zone] = (),
    ) -> Self:
        """Return a room from (0, 0) to (width, height), in metres. Exit k is `doors[k]`.

        `obstacles` are pillars, inner walls or furniture, each a Shapely polygon, WKT or a list of
        corners. They may overlap each other and the outer walls, but not a door.

        >>> door = ev.Door(wall="right", center=2, width=1)
        >>> ev.Room.rectangle(width=6, height=4, doors=[door]).exits
        (((6.0, 1.5), (6.0, 2.5)),)
        >>> pillar = "POLYGON ((2 1, 3 1, 3 2, 2 2, 2 1))"
        >>> ev.Room.rectangle(width=6, height=4, doors=[door], obstacles=[pillar]).area
        23.0
        """
        width, height = number("width", width, above=0), number("height", height, above=0)
        listed = list(doors) if isinstance(doors, Iterable) else []
        if not listed or not all(isinstance(door, Door) for door in listed):
            raise ValueError(f"doors must be a list of one or more Door, not {doors!r}")
        floor: Any = shapely.box(0, 0, width, height)
        exits = tuple(door._segment(floor) for door in listed)
        if solids := listed_exits(obstacles):
            floor = _without_obstacles(floor, solids, exits)
        return cls(wkt=floor, exits=exits, wall_thickness=wall_thickness, zones=_listed(zones))

    @classmethod
    def from_wkt(
        cls,
        wkt: Any,
        exits: Iterable[Any],
        *,
        wall_thickness: float = WALL_THICKNESS,
        zones: Iterable[Zone] = (),
    ) -> Self:
        """Return the room with this floor and these exits, each WKT or a Shapely geometry.

        Lengths are in metres. An exit is a line, its two ends, a convex polygon, or a `Door`, whose
        wall is that side of the smallest upright rectangle round the floor. What an imprecise
        drawing gets wrong is mended, and one warning says what and where: hairline gaps in the
        floor, slits between walls, and exits up to 0.3 m off their wall.

        >>> room = ev.Room.from_wkt("POLYGON ((0 0, 6 0, 6 4, 0 4, 0 0))", [[(6, 1), (6, 2)]])
        >>> room.area
        24.0
        """
        if not (given := listed_exits(exits)):
            raise ValueError("a room needs at least one exit, but none was given")
        notes: list[Note] = []
        floor, pieces = _one_floor(_geometry("the room", wkt), notes)
        area_wkt("the room", floor)
        floor = mend_floor(floor, pieces, [], notes)
        floor, fitted = fit_exits(floor, drawn_exits(given, floor), notes)
        room = cls(wkt=floor, exits=fitted, wall_thickness=wall_thickness, zones=_listed(zones))
        if notes:
            warn(PlanWarning(notes))
        return room

    @property
    def polygon(self) -> Area:
        """The walkable area. A new object each time, as Shapely's are not safe across threads."""
        return shapely.from_wkt(self.wkt)  # type: ignore[return-value]

    @functools.cached_property
    def area(self) -> float:
        """Walkable area, in square metres."""
        return float(self.polygon.area)

    @functools.cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Least x, least y, greatest x and greatest y, in metres."""
        return self.polygon.bounds


def area_wkt(name: str, given: Any) -> str:
    """Return a valid polygon, or several, as normalised WKT."""
    shape = _geometry(name, given)
    if not isinstance(shape, Area) or shape.is_empty:
        raise ValueError(f"{name} must be a POLYGON or MULTIPOLYGON, not {shape.wkt:.60}")
    limits.VERTICES.check(int(shapely.get_num_coordinates(shape)), "Simplify the plan.")
    if not shape.is_valid:
        reason = shapely.is_valid_reason(shape)
        hint = ": its outline crosses itself or an obstacle" if "intersection" in reason else ""
        raise PlanError(f"{name} is not a valid polygon{hint} ({reason})", invalid_place(shape))
    wkt = _rounded(name, shape)
    left, bottom, right, top = shapely.from_wkt(wkt).bounds
    if not 0.1 <= (extent := max(right - left, top - bottom)) <= limits.EXTENT:
        raise ValueError(
            f"{name} is {extent:g} m across, but must be 0.1 to {limits.EXTENT:g} m. "
            f"Is it drawn in {'degrees' if extent < 1 else 'millimetres'} instead of metres?"
        )
    return wkt


def _rounded(name: str, shape: Any) -> str:
    """WKT that can be read back: rounding can make an outline touch itself, and that is mended."""
    for _ in range(3):
        wkt = shapely.to_wkt(shape, rounding_precision=_DIGITS, output_dimension=2)
        rounded = shapely.from_wkt(wkt)
        if rounded.is_valid and not rounded.is_empty:
            return wkt
        shape = shapely.make_valid(rounded, method="structure", keep_collapsed=False)
    raise ValueError(f"{name} has parts that are thinner than a nanometre; is it drawn in metres?")


def listed_exits(given: Any) -> list[Any]:
    """Return the exits in an argument that holds none, one or several."""
    if given is None:
        return []
    if isinstance(given, str) or not np.iterable(given):
        return [given]
    return list(given)


def drawn_exits(given: Iterable[Any], floor: Any) -> list[Any]:
    """Return each exit as a polygon or its two ends, however it is given."""
    drawn: list[Any] = []
    for index, each in enumerate(given):
        name = f"exits[{index}]"
        shape: Any = _geometry(name, each) if isinstance(each, str) else each
        shape = shape._segment(floor) if isinstance(shape, Door) else shape
        is_area = isinstance(shape, shapely.Polygon)
        drawn.append(shapely.force_2d(shape) if is_area else line_ends(name, shape))
    return drawn


def _without_obstacles(floor: Any, given: list[Any], doors: tuple[Segment, ...]) -> Any:
    solids = []
    for index, each in enumerate(given):
        name = f"obstacles[{index}]"
        solid = shapely.force_2d(_geometry(name, each))
        if not isinstance(solid, Area) or not solid.is_valid:
            raise ValueError(
                f"{name} must be a polygon whose outline does not cross itself, such as "
                f"shapely.box(2, 1, 3, 2) or shapely.Point(2, 1).buffer(0.3), not {solid.wkt:.60}"
            )
        if not solid.intersection(floor).area:
            raise PlanError(f"{name}, {solid.wkt:.60}, lies outside the room", solid)
        blocked = shapely.length(solid.intersection(shapely.linestrings(doors))) > 1e-6
        if blocked.any():
            raise PlanError(f"{name} stands in doors[{blocked.argmax()}]; move one of them", solid)
        solids.append(solid)
    return floor.difference(union_of(solids))


def _one_floor(shape: Any, notes: list[Note]) -> tuple[Any, list[Any]]:
    """A shape's polygons, and their union if they touch. Real faults are left for `area_wkt`."""
    pieces = list(shapely.get_parts(shapely.get_parts(shapely.force_2d(shape))))
    if isinstance(shape, Area) and shape.is_valid:
        return shapely.force_2d(shape), pieces
    is_finite = np.isfinite(shapely.get_coordinates(shape)).all()
    if not is_finite or not all(isinstance(piece, shapely.Polygon) for piece in pieces):
        return shape, pieces
    limits.VERTICES.check(int(shapely.get_num_coordinates(shape)), "Simplify the plan.")
    faults: list[PlanError] = []
    pieces = [part for piece in pieces for part in valid_parts(piece, "the room", notes, faults)]
    if faults or not pieces:
        return shape, pieces
    would_vanish = shapely.STRtree(pieces).query(pieces, "covers").shape[1] > len(pieces)
    return shape if would_vanish else union_of(pieces), pieces


def _geometry(name: str, given: Any) -> Any:
    if isinstance(given, shapely.Geometry):
        return given
    if isinstance(given, list | tuple | np.ndarray | numbers.Number):
        return _polygon(name, given)
    if str(given).upper().count("GEOMETRYCOLLECTION") > DEEPEST_NESTING:
        raise ValueError(f"{name} nests more than {DEEPEST_NESTING} collections")
    try:
        with np.errstate(invalid="ignore"):
            return shapely.from_wkt(str(given))
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise ValueError(f"{name} is not valid WKT ({error}): {given!r:.60}") from None


def _polygon(name: str, corners: Any) -> shapely.Polygon:
    """Four numbers are refused: their last two could be a corner, or a width and a height."""
    try:
        return shapely.Polygon(points(name, corners))
    except ValueError:
        raise ValueError(
            f"{name} must be a Shapely polygon, WKT, or a list of three or more corners (x, y), "
            f"not {corners!r:.60}; for a rectangle, give shapely.box(left, bottom, right, top)"
        ) from None


def line_ends(name: str, given: Any) -> Segment:
    """Return the two ends of a straight line that is given as WKT, a geometry or points."""
    if isinstance(given, str | shapely.Geometry):
        line = _geometry(name, given)
        if not isinstance(line, shapely.LineString):
            raise ValueError(f"{name} must be a LINESTRING, not {line.wkt:.60}")
        given = shapely.get_coordinates(line)
    ends = shapely.get_coordinates(shapely.multipoints(points(name, given))).round(_DIGITS)
    if len(ends) > 2:
        ends = shapely.get_coordinates(shapely.LineString(ends).simplify(SNAP))
    if len(ends) != 2 or np.linalg.norm(ends[1] - ends[0]) < 0.05:
        way = " to ".join(map(point_text, ends[:4])) + (" and on" if len(ends) > 4 else "")
        problem = f"{name} must be one straight line at least 0.05 m long, but it runs from {way}"
        raise PlanError(problem, shapely.MultiPoint(ends))
    start, end = points(name, ends)
    return start, end


def _check_exit(name: str, segment: Segment, polygon: Area, edges: np.ndarray) -> None:
    if door_span(segment, edges):
        return
    line = shapely.LineString(segment)
    nearby = shapely.intersection(polygon, line.buffer(1.0))
    if shapely.intersection(line, nearby.buffer(-SNAP)).length > 0:
        return
    name = f"{name}, from {point_text(segment[0])} to {point_text(segment[1])},"
    if (distance := polygon.distance(line)) > SNAP:
        raise PlanError(f"{name} is off the plan, {distance:.3g} m from its edge", line)
    raise PlanError(
        f"{name} runs past the end of its wall or only touches the plan; "
        "it must lie on one straight wall, or cross the walkable area",
        line,
    )


def _check_apart(exits: tuple[Segment, ...]) -> None:
    if len(exits) < 2:
        return
    lines = np.asarray(shapely.linestrings(exits))
    strips = shapely.buffer(lines, 1e-6, cap_style="flat")
    for first, second in shapely.STRtree(strips).query(lines, predicate="intersects").T:
        if first < second and lines[first].intersection(strips[second]).length > 1e-3:
            problem = f"exits[{first}] and exits[{second}] overlap; they may only touch"
            raise PlanError(problem, lines[second])


def _listed(zones: Any) -> tuple[Zone, ...]:
    return tuple(zones) if isinstance(zones, Iterable) else (zones,)


def _zones(given: Any, polygon: Area) -> tuple[Zone, ...]:
    zones = _listed(given)
    for index, zone in enumerate(zones):
        if not isinstance(zone, Zone):
            raise ValueError(f"zones must be a list of Zone, not {given!r:.80}")
        if not polygon.intersection(zone.polygon).area:
            problem = f"zones[{index}], {zone.area:.60}, covers none of the floor"
            raise PlanError(problem, zone.polygon)
    return zones
