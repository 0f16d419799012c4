"""What is not understood, or only describes the floor, never makes a plan safer."""

import contextlib
import json
import warnings
import zipfile

import ezdxf
import numpy as np
import pytest
import shapely
from drawings import collection, feature, lines, outline
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity, box

import evaclib as ev

UNKNOWN = ["desk", "Möbel", "A-EQPM", "0", "Floor boxes", "lift"]
MISSPELT = ["obstcle", "wal", "exti", "flooor", "stiar", "colum"]
DESCRIPTIVE = ["zone", "stair", "Stairs down", "Meeting rooms", "Room labels", "Fire zones"]
FORMATS = ["geojson", "geojson walls", "table", "zip", "dxf", "dxf walls", "dxf unnamed"]


def random_plan(rng):
    """A hall's outline, the line of its outer wall, its solids and its exit."""
    width, depth, x, low = rng.uniform([8, 6, 3, 1], [16, 9, 6, 3]).round(2)
    ends = [(width, low), (width, low + 1.2)]
    around = [ends[1], (width, depth), (0, depth), (0, 0), (width, 0), ends[0]]
    solids = [box(x, 0, x + 0.2, depth - 1.5), box(1, 1, 1.6, 1.6)]
    return box(0, 0, width, depth), shapely.LineString(around), solids, shapely.LineString(ends)


def random_shape(rng, hall, solids, door):
    """A polygon or a line: anywhere, or where it could do most harm."""
    x, y, width, depth = rng.uniform([-2, -2, 0.2, 0.2], [14, 8, 6, 6])
    anywhere = box(x, y, x + width, y + depth)
    shapes = [
        anywhere,
        shapely.LineString([(x, y), (x + width, y + depth)]),
        solids[rng.integers(2)].buffer(rng.choice([0, 0.1, 1]), join_style="mitre"),
        hall.buffer(rng.choice([-0.1, 0.2, 3]), join_style="mitre"),
        door.buffer(rng.uniform(0.2, 3), cap_style="square"),
        affinity.scale(door, 1, 1.6),
        affinity.translate(door, -hall.bounds[2]),
    ]
    return shapes[rng.integers(len(shapes))]


def save(path, form, plan, added):
    hall, around, solids, door = plan
    floor = hall - shapely.union_all(solids)
    shapes = [("floor", floor), ("exit", door)]
    if form.endswith("walls"):
        shapes = [("wall", around), *(("wall", each) for each in solids), ("exit", door)]
    elif form == "dxf":
        shapes = [("floor", hall), *(("wall", each) for each in solids), ("exit", door)]
    elif form == "dxf unnamed":
        shapes = [("Boden", hall), *(("wall", each) for each in solids), ("exit", door)]
    shapes += added
    if form.startswith("geojson"):
        text = collection(*(feature(shape.wkt, type=kind) for kind, shape in shapes))
        path.write_text(text, encoding="utf-8")
    elif form == "table":
        rows = [f'"{shape.wkt}";{kind}' for kind, shape in shapes]
        path.write_text("\n".join(["WKT;type", *rows]), encoding="utf-8")
    elif form == "zip":
        config = {}
        for number, (kind, shape) in enumerate(added):
            entry = {"coordinates": shape.buffer(0.01).envelope.exterior.coords[:]}
            config.setdefault("zones" if kind in DESCRIPTIVE else kind, {})[str(number)] = entry
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("geometry.wkt", f"{floor.wkt}\n{door.wkt}")
            archive.writestr("config.json", json.dumps(config))
    else:
        space = ezdxf.new("R2000", units=6).modelspace()
        for layer, shape in shapes:
            if shape.area:
                outline(space, shape, layer)
            else:
                lines(space, shape.coords, layer)
        space.doc.saveas(path)
    return path


def loads_no_safer(path, form, seed):
    """Add shapes to a random plan and check the rule. Return whether the plan still loads."""
    rng = np.random.default_rng(seed)
    hall, _, solids, door = plan = random_plan(rng)
    kinds = [DESCRIPTIVE, DESCRIPTIVE, UNKNOWN, MISSPELT][rng.integers(4)]
    names = rng.choice(kinds, rng.integers(1, 4)).tolist()
    added = [(name, random_shape(rng, hall, solids, door)) for name in names]
    try:
        read = ev.check_plan(save(path, form, plan, added))
    except ValueError:
        return False
    drawn = hall - shapely.union_all(solids)
    assert (read.room.polygon - drawn).area < 1e-6
    assert shapely.length(shapely.linestrings(read.room.exits)) == pytest.approx([1.2])
    if kinds is DESCRIPTIVE:
        assert read.room.area == pytest.approx(drawn.area)
    else:
        assert all(any(name in note.text for note in read.notes) for name in names)
    assert ev.Room.from_json(read.room.to_json()) == read.room
    return True


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 150), marks=pytest.mark.setups)]
)
def test_added_shapes_never_add_floor_or_widen_an_exit(tmp_path, form, seeds):
    loaded = [loads_no_safer(tmp_path / "plan", form, seed) for seed in seeds]
    assert np.mean(loaded) > 0.25  # refusing every plan would keep the rule too


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    gap=st.sampled_from([1e-12, 1e-10, 4e-10, 6e-10, 1e-9, 1e-7, 1e-3]),
    angle=st.sampled_from([0, 90]) | st.floats(0, 360),
    shift=st.sampled_from([0, 12.3456789012, 356_789.123456789, 5_678_901.2345]),
    is_hole=st.booleans(),
    build=st.sampled_from([ev.Room, ev.Room.from_wkt]),
)
def test_every_room_that_loads_is_read_back_from_its_json(gap, angle, shift, is_hole, build):
    notch = [(2.2, 5), (2, 1 + gap), (1.8, 5)]
    floor = shapely.Polygon([(0, 1), (8, 1), (8, 5), *notch, (0, 5)])
    if is_hole:
        floor = shapely.Polygon([(0, 1), (8, 1), (8, 6), (0, 6)], [notch])
    floor, door = (
        affinity.translate(affinity.rotate(shape, angle, origin=(0, 0)), shift, shift)
        for shape in (floor, shapely.LineString([(8, 2), (8, 3.2)]))
    )
    room = None
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        room = build(wkt=floor, exits=[door], zones=[ev.Zone(area=floor, speed_factor=0.5)])
    assert room or not floor.is_valid
    if room:
        assert ev.Room.from_json(room.to_json()) == room
        assert room.area == pytest.approx(floor.area, abs=0.01)
