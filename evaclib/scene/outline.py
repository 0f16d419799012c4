"""The edges of a floor, the doors in them, and how a fault in a drawing is reported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from evaclib.core.values import Point

Segment = tuple[Point, Point]
Area = shapely.Polygon | shapely.MultiPolygon

SNAP = 0.02  # metres: an exit this close to a wall is a door in it
_NOTES_NAMED = 6
_FAULTS_NAMED = 100


class Note(NamedTuple):
    """Something that was mended, assumed or left out.

    Attributes:
        text: What was done, in words.
        place: Where, in metres. None if the note is about a whole layer or file.
        area: The floor that it changes, in square metres. 0 if there is none, or it is unknown.
    """

    text: str
    place: Point | None = None
    area: float = 0.0

    def __str__(self) -> str:
        size = f" ({self.area:,.1f} m²)" if self.area >= 0.05 else ""
        return ("" if self.place is None else f"at {point_text(self.place)}, ") + self.text + size


class UrgentNote(Note):
    """A note that comes before all others, whatever floor it changes."""


def point_text(point: Sequence[float]) -> str:
    """Return a place in metres as a message gives it, to the centimetre."""
    x, y = (round(value, 2) + 0.0 for value in point)
    return f"({x:.10g}, {y:.10g})"


def ranked(notes: Sequence[Note]) -> list[Note]:
    """Return each note once, with urgent ones first, and then those that change the most floor."""
    by_area = sorted(dict.fromkeys(notes), key=lambda note: -round(note.area, 6))
    return sorted(by_area, key=lambda note: not isinstance(note, UrgentNote))


class PlanWarning(UserWarning):
    """A plan was not taken exactly as drawn. `notes` lists every difference, largest first.

    The message leaves out only small notes: never one about a whole layer or file, nor one that
    changes a square metre of floor or more. It ends with `advice`, if there is any.
    """

    def __init__(self, notes: Sequence[Note], advice: str = "") -> None:
        super().__init__(notes, advice)
        self.notes, self.advice = ranked(notes), advice

    def __str__(self) -> str:
        lines = [
            str(note)
            for rank, note in enumerate(self.notes)
            if rank < _NOTES_NAMED or note.area >= 1 or note.place is None
        ]
        if rest := len(self.notes) - len(lines):
            lines.append(f"and {rest} more, each of which changes less than 1 m² of floor")
        return "check the plan: " + "; ".join(lines) + self.advice


class PlanError(ValueError):
    """A plan cannot be used.

    Attributes:
        place: The Shapely geometry at fault, or None.
        drawing: The geometries that were read, in the same unit as `place`.
    """

    def __init__(self, message: str, place: Any = None) -> None:
        super().__init__(message)
        self.place = place
        self.drawing: list[Any] = []


def all_faults(faults: Sequence[PlanError]) -> PlanError:
    """Return one error that lists these faults, and holds all their places."""
    distinct = list({str(fault): fault for fault in faults}.values())
    if len(distinct) == 1:
        return distinct[0]
    lines = [f"\n- {fault}" for fault in distinct[:_FAULTS_NAMED]]
    if len(distinct) > _FAULTS_NAMED:
        lines.append(f"\n- and {len(distinct) - _FAULTS_NAMED} more")
    places = shapely.geometrycollections([fault.place for fault in distinct])
    return PlanError(f"the plan has {len(distinct)} faults:{''.join(lines)}", places)


def place_of(shape: Any) -> Point:
    """Return a point on a geometry, near its middle."""
    if isinstance(shape, shapely.LineString):
        spot = shape.interpolate(0.5, normalized=True)
    else:
        spot = shape.representative_point()
    return spot.x, spot.y


def invalid_place(shape: Any) -> shapely.Point | None:
    """Return the point at which a polygon is not valid, or None."""
    _, found, place = shapely.is_valid_reason(shape).rstrip("]").partition("[")
    return shapely.Point([float(word) for word in place.split()[:2]]) if found else None


def edges_of(area: Area) -> np.ndarray:
    """Return straight edges as (edge, start or end, x or y), with the floor on their left."""
    oriented = shapely.orient_polygons(shapely.simplify(area, 1e-8))
    rings = shapely.get_rings(shapely.get_parts(oriented))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    return edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]


def beside_edges(segment: Any, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how far both ends of a segment are along and left of each edge, and its length."""
    along = edges[:, 1] - edges[:, 0]
    length = np.sqrt((along**2).sum(axis=1, keepdims=True))
    offset = np.array(segment) - edges[:, :1]
    position = (offset * along[:, None]).sum(axis=2) / length
    side = (offset[..., 1] * along[:, :1] - offset[..., 0] * along[:, 1:]) / length
    return position, side, length


def door_span(segment: Segment, edges: np.ndarray) -> tuple[int, float, float] | None:
    """Return the edge that an exit opens, and from where to where; None for a finish line."""
    position, side, length = beside_edges(segment, edges)
    miss = np.maximum(abs(side), np.maximum(-position, position - length)).max(axis=1)
    edge = int(miss.argmin())
    if miss[edge] > SNAP:
        return None
    low, high = np.sort(position[edge].clip(0, length[edge]))
    return edge, float(low), float(high)


def midlines(shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the long and the short axis of the least rectangle round a shape."""
    origin = shapely.get_coordinates(shape)[0]  # GEOS loses precision at map coordinates
    box = shapely.oriented_envelope(shapely.transform(shape, lambda xy: xy - origin))
    corners = np.resize(shapely.get_coordinates(box), (5, 2)) + origin
    middles = (corners[:-1] + corners[1:]) / 2
    short, long = sorted([middles[::2], middles[1::2]], key=lambda ends: np.hypot(*np.ptp(ends, 0)))
    return long, short
