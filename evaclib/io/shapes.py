"""The shapes in a plan's file, whatever its format, and what each stands for.

Each format's reader fills a `Drawing`, and `building.py` makes a room of it. One rule holds for
all formats: only the roles in `FLOOR` add floor. A role in `DESCRIPTIVE` never changes where people
can walk, and a shape whose role is "unknown" is never used, nor left out without a word.
"""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np
import shapely

from evaclib.core import limits, values
from evaclib.io.layers import STAIR_UP
from evaclib.io.text import quoted
from evaclib.scene.outline import Note, PlanError, place_of
from evaclib.scene.room import DEEPEST_NESTING

SOLID = {"obstacle", "wall", "pillar", "column", "furniture", "hole", "window"}
FLOOR = {"floor", ""}  # a polygon with no label is floor
DESCRIPTIVE = {"stair", "zone", "label"}
SPECK = 0.05  # metres: a shorter line is a slip of the hand
STOREY = 2.0  # metres: shapes that differ this much in height are on two storeys
GIVE_UNIT = "give the unit that it was drawn in, such as unit='m' or unit='mm'"
SEE_PICTURE = " (see view.plan)"
_ROLES = ("floor", "wall", "obstacle", "exit", "stair", "ignore")
ROLE_CHOICES = f"The roles are {', '.join(map(repr, _ROLES))}, or a speed factor"

Role = str | float | tuple[str, float]
Layers = Mapping[str, Role]


class Shape(NamedTuple):
    """One polygon or line, where it stands in the file, and what the file calls it.

    Attributes:
        role: A word such as "exit" or "wall". "guess" is for the one layer of unknown meaning in
            a drawing that names no floor. "room" is floor, unless it lies on other floor.
        is_outline: Whether it was drawn as lines, which do not say if their inside is solid.
        layer: The name of its layer, or its label, as the file spells it. It may have none.
    """

    place: str
    geometry: Any
    role: str = ""
    height: float = 0.0
    speed_factor: float | None = None
    is_outline: bool = False
    layer: str = ""

    @property
    def name(self) -> str:
        """What the argument `layers` can call it."""
        return self.layer or self.place

    @property
    def is_area(self) -> bool:
        """Whether it is a polygon."""
        return isinstance(self.geometry, shapely.Polygon)

    @property
    def is_exit(self) -> bool:
        """Whether it is an exit."""
        return self.role == "exit"

    @property
    def is_wall(self) -> bool:
        """Whether it is part of the building, unlike a piece of furniture."""
        return self.role in ("wall", "window") or "wall" in self.place.lower()

    @property
    def is_floor(self) -> bool:
        """Whether it is a polygon that can be walked on."""
        return self.is_area and self.role in FLOOR


@dataclass
class UnusedLayer:
    """A layer whose role is "ignore" or "unknown". Its `source` is read only if it is needed."""

    role: str
    source: Iterable[Any]
    scale: float = 1.0

    @functools.cached_property
    def geometries(self) -> np.ndarray:
        """Its lines and polygons, in metres."""
        return np.array(in_metres(list(self.source), self.scale), object)


@dataclass
class Drawing:
    """What has been read from a file so far.

    Attributes:
        layers: The role or speed factor that the caller gave to each label, in lower case.
        scale: Metres per unit of the file, once the caller or the file has said.
        notes: What was assumed or left out. Places are in metres.
        left_out: Geometries that are not used, though the rest of their layer is.
        unused: The layers that are not used, by name.
        doors: A line across each doorway that is drawn with its swing.
        floor: Where people can walk, as soon as that is known.
        sealed, blocked: Parts of the floor that have no exit, and exits that nobody can pass.
        faults: What makes the plan unusable. Reading goes on, so that all are told at once.
        is_cad: Whether a floor within a floor is a hole, as CAD has no other way to draw one.
    """

    layers: dict[str, Role]
    scale: float | None
    shapes: list[Shape] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    left_out: list[Any] = field(default_factory=list)
    unused: dict[str, UnusedLayer] = field(default_factory=dict)
    doors: list[Any] = field(default_factory=list)
    sealed: list[Any] = field(default_factory=list)
    blocked: list[Any] = field(default_factory=list)
    floor: Any = None
    faults: list[PlanError] = field(default_factory=list)
    said: set[str] = field(default_factory=set)
    is_cad: bool = False
    is_unit_given: bool = False
    vertices: int = 0
    labels: set[str] = field(default_factory=set)

    def meaning(self, labels: Iterable[object]) -> tuple[str, float | None] | None:
        """Return the role and speed factor that the caller gave to one of these labels, if any."""
        keys = [str(label).strip().lower() for label in labels if label is not None]
        self.labels.update(keys)
        given = next((self.layers[key] for key in keys if key in self.layers), None)
        if given is None:
            return None
        if isinstance(given, float):
            return "zone", given
        if isinstance(given, tuple):
            return given
        return given, STAIR_UP if given == "stair" else None

    def argument(self, changes: Layers) -> str:
        """Return the caller's argument `layers` with these changes, ready to be copied."""
        changed = {name.strip().lower() for name in changes}
        kept = {name: role for name, role in self.layers.items() if name not in changed}
        return f"layers={kept | dict(changes)}"

    def having(self, roles: Collection[str]) -> list[Shape]:
        """Return the shapes that have one of these roles."""
        return [shape for shape in self.shapes if shape.role in roles]

    def recast(self, roles: Collection[str], role: str) -> None:
        """Give another role to the shapes that have one of these."""
        self.shapes = [
            shape._replace(role=role) if shape.role in roles else shape for shape in self.shapes
        ]

    def to_metres(self) -> None:
        """Convert all that has been read from the unit of the file."""
        scale = self.scale or 1.0
        scaled = in_metres(geometries_of(self.shapes), scale)
        self.shapes = [
            shape._replace(geometry=geometry, height=shape.height * scale)
            for shape, geometry in zip(self.shapes, scaled, strict=True)
        ]
        self.left_out, self.doors = in_metres(self.left_out, scale), in_metres(self.doors, scale)
        for layer in self.unused.values():
            layer.scale = scale

    def add(self, shape: Shape, depth: int = 0) -> None:
        """Add a shape in two dimensions, or each part of a collection."""
        place, geometry, role, *_ = shape
        check_nesting(depth, place)
        if geometry.is_empty:
            return
        if role == "ignore":
            layer = self.unused.setdefault(shape.name, UnusedLayer("ignore", []))
            cast(list[Any], layer.source).append(geometry)
            return
        if hasattr(geometry, "geoms"):
            for part in geometry.geoms:
                self.add(shape._replace(geometry=part), depth + 1)
            return
        self.count(int(shapely.get_num_coordinates(geometry)))
        if isinstance(geometry, shapely.Point):
            if role in SOLID or role == "exit":
                raise ValueError(
                    f"{place}: this {role} is a point, but needs a width; to leave it out, "
                    f"give {self.argument({shape.name: 'ignore'})}"
                )
            self.note_once("points in a plan are not used; people have their own file")
            return
        height = shapely.get_coordinates(geometry, include_z=True)[:, 2].min()
        flat = shapely.force_2d(geometry)
        # CAD has only closed lines for areas. One of wall may be solid or enclose a room.
        is_ring = isinstance(flat, shapely.LineString) and flat.is_closed and len(flat.coords) > 3
        if is_ring:
            flat, shape = shapely.Polygon(flat.coords), shape._replace(is_outline=role == "wall")
        if not role and not isinstance(flat, shapely.Polygon):
            shape = shape._replace(role="exit")
        self.shapes.append(shape._replace(geometry=flat, height=height))

    def count(self, vertices: int) -> None:
        """Refuse the plan as soon as it has too many vertices."""
        self.vertices += vertices
        limits.VERTICES.check(self.vertices, "Simplify the plan.")

    def note_once(self, text: str) -> None:
        """Add a note about the whole file, unless it is there."""
        if text not in self.said:
            self.said.add(text)
            self.notes.append(Note(text))

    def note(self, text: str, shape: Any, area: float | None = None) -> None:
        """Add a note about a geometry in metres, which changes its own area unless one is given."""
        self.notes.append(Note(text, place_of(shape), shape.area if area is None else area))

    def advise(self, text: str, shape: Any, area: float | None = None) -> None:
        """Add a serious note, which sends the reader to the picture."""
        self.note(text + SEE_PICTURE, shape, area)

    def fault(self, text: str, place: Any = None) -> None:
        """Add a reason why the plan cannot be used."""
        self.faults.append(PlanError(text, place))


def geometries_of(shapes: Iterable[Shape]) -> np.ndarray:
    """Return the shapes' geometries as an array."""
    return np.array([shape.geometry for shape in shapes], object)


def in_metres(geometries: Any, scale: float) -> list[Any]:
    """Return geometries in metres, given the length of their unit."""
    return list(shapely.transform(np.array(geometries, object), lambda xy: xy * scale))


def lines_of(geometries: Any) -> list[shapely.LineString]:
    """Return the lines among these geometries, and the outlines of the polygons."""
    parts = shapely.get_parts(np.array(geometries, object))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    return [shapely.LineString(shapely.get_coordinates(line)) for line in lines if line.length]


def is_wide(area: Any, width: float) -> Any:
    """Return whether a circle of this diameter fits into an area, or into each of several."""
    return ~shapely.is_empty(shapely.buffer(area, -width / 2))


def checked_layers(layers: Layers | None) -> dict[str, Role]:
    """Return the `layers` argument with its names in lower case."""
    if not isinstance(layers, Mapping | None):
        raise ValueError(f"layers must be like {{'Outline': 'floor'}}, not {quoted(layers)}")
    return {
        str(name).strip().lower(): _checked_role(f"layers[{name!r}]", role)
        for name, role in (layers or {}).items()
    }


def _checked_role(name: str, role: Any) -> Role:
    if isinstance(role, str):
        return values.choice(name, role, _ROLES)
    if isinstance(role, list | tuple) and len(role) == 2 and role[0] == "floor":
        return "floor", values.number(name, role[1], above=0, maximum=10)
    return values.number(name, role, above=0, maximum=10)


def check_nesting(depth: int, place: str) -> None:
    """Raise ValueError if shapes are nested too deeply."""
    if depth > DEEPEST_NESTING:
        raise ValueError(f"{place}: shapes are nested more than {DEEPEST_NESTING} levels deep")
