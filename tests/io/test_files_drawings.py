"""Plans from CAD and from JuPedSim, zones, and files that are too large or too deep."""

import itertools
import json
import pickle
import time
import warnings
import zipfile

import ezdxf
import numpy as np
import pytest
import shapely
from drawings import CLEAN, EXITS, FLOOR, collection, feature, on
from shapely import box

import evaclib as ev

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OUTLINE = [(0, 0), (10.5, 0), (10.5, 8), (0, 8)]
PILLAR = [(4, 4), (5, 4), (5, 5), (4, 5)]
DOORS = [((10.5, 3), (10.5, 4.2)), ((0, 3), (0, 4))]


def drawing(floor="Floor", obstacles="Obstacles", exits="Exits", scale=1, units=6, **options):
    """The plan of test_files_plans; a layer that is None is left out."""
    document = ezdxf.new(units=units, **options)
    space = document.modelspace()
    for layer, corners in ((floor, OUTLINE), (obstacles, PILLAR)):
        if layer:
            space.add_polyline2d(np.multiply(corners, scale).tolist(), close=True, **on(layer))
    for ends in np.multiply(DOORS, scale).tolist() if exits else ():
        space.add_line(*ends, **on(exits))
    return document


@pytest.fixture
def read(tmp_path):
    def read(content, fmt="asc", **options):
        path = tmp_path / "plan"
        if isinstance(content, dict):
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, text in content.items():
                    archive.writestr(name, text)
        elif isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            content.saveas(path, fmt=fmt)
        return ev.read_plan(path, **options)

    return read


def test_a_drawing_gives_the_room_that_wkt_gives(read):
    room = read(CLEAN)
    assert read(drawing()) == read(drawing(), fmt="bin") == room
    assert read(drawing("A-FLOR", "S-COLS", "Exit doors")) == room
    assert read(drawing("jps-walkablearea", "jps-obstacles", "jps-exits")) == room
    assert read(drawing(scale=1000, units=4)) == room
    assert read(drawing(scale=100, units=4), unit="cm") == room
    assert read(drawing(scale=1 / 0.3048, units=2)).area == pytest.approx(room.area)
    old = drawing("Fläche", "Stützen", "Ausgänge", dxfversion="R2000")
    assert read(old, layers={"fläche": "floor", "Stützen": "obstacle", "Ausgänge": "exit"}) == room


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": 4}, "in the unit of its header the plan is 0.0105 m across"),
        ({"units": 1}, "give the unit that it was drawn in"),
        ({"units": 1, "scale": 1000}, "narrowest exit 25.4 m wide"),
        ({"units": 0, "scale": 1000}, "millimetres; give unit='mm'"),
        ({"floor": "A", "obstacles": "B"}, "no layer is named as the floor.* 'A', 'B', 'Exits'"),
        ({"exits": "Exit signs"}, "no exit"),
    ],
)
def test_a_doubtful_drawing_is_refused(read, options, message):
    with pytest.raises(ValueError, match=f"^plan: .*{message}"):
        read(drawing(**options))


def test_a_drawing_saved_by_a_text_editor(read, tmp_path):
    drawing().saveas(path := tmp_path / "edited.dxf")
    text = path.read_text(encoding="utf-8")
    for content in (text.replace("\n", " \r").encode("utf-8-sig"), text.encode("utf-16")):
        path.write_bytes(content)
        assert ev.read_plan(path) == read(CLEAN)


def test_what_is_guessed_or_left_out_is_said(read):
    with pytest.warns(
        UserWarning, match=r"'0' was taken for the floor.*; at \(4.5, 4.5\).*obstacle"
    ):
        assert read(drawing("0", "0")) == read(CLEAN)
    document = drawing()
    document.modelspace().add_circle((2, 2), 1, **on("Old walls"))
    document.layers.add("Old walls").freeze()
    with pytest.warns(UserWarning, match="not used: 'Old walls'; no shape is on the layer 'typo'"):
        assert read(document, layers={"typo": "exit"}) == read(CLEAN)


def test_blocks_arcs_circles_and_hatches(read):
    document = drawing(floor=None, obstacles=None)
    space = document.modelspace()
    # Loose lines that miss each other by a millimetre, and a half circle of radius 2 m.
    corners = [(3, 8), (0, 8), (0, 0), (10.5, 0), (10.5, 8), (7, 8)]
    for start, end in itertools.pairwise(corners):
        space.add_line(start, np.add(end, 0.001).tolist(), **on("Floor"))
    space.add_arc((5, 8), 2, 0, 180, **on("Floor"))
    document.blocks.new("post").add_circle((1, 0), 0.25)
    document.blocks.new("row").add_blockref("post", (0, 0)).grid(size=(1, 2), spacing=(1, 2))
    space.add_blockref("row", (2, 1), {"layer": "Columns", "rotation": 90, "yscale": 2})
    hatch = space.add_hatch(**on("Furniture"))
    hatch.paths.add_polyline_path([(7, 1), (9, 1), (9, 2), (7, 2)])
    with pytest.warns(UserWarning, match="lines on layer 'Floor' that miss each other"):
        room = read(document)
    assert room.area == pytest.approx(84 + 2 * np.pi - 2 * np.pi * 0.25 * 0.5 - 2, abs=0.05)
    holes = sorted(shapely.Polygon(ring).bounds for ring in room.polygon.interiors)
    expected = [(1.5, 1.75, 2.5, 2.25), (1.5, 3.75, 2.5, 4.25), (7, 1, 9, 2)]
    np.testing.assert_allclose(sorted(np.round(holes, 3).tolist()), expected, atol=0.01)


def test_a_wall_drawn_as_one_line_is_a_wall(read):
    document = drawing()
    document.modelspace().add_line((7, 0), (7, 8), **on("Walls"))
    document.modelspace().add_lwpolyline(OUTLINE, close=True, **on("Walls"))
    with pytest.warns(UserWarning, match=r"at \(7, 4\), a line .* became a wall 5 cm thick"):
        room = read(document)
    assert len(room.polygon.geoms) == 2 and room.area == pytest.approx(83 - 0.4)


def test_an_error_shows_where(read):
    document = drawing(floor=None)
    document.modelspace().add_lwpolyline([*OUTLINE, (0, 0.5)], **on("Floor"))
    faults = {
        "not closed": (document, "MULTIPOINT (0 0, 0 0.5)"),
        "crosses itself": ("POLYGON ((0 0, 8 8, 8 0, 0 8, 0 0))", "POINT (4 4)"),
        "off the plan": (f"{FLOOR} LINESTRING (12 3, 12 4)", "LINESTRING (12 3, 12 4)"),
    }
    for message, (content, place) in faults.items():
        with pytest.raises(ValueError, match=message) as caught:
            read(content)
        error = pickle.loads(pickle.dumps(caught.value))
        assert error.place.equals(shapely.from_wkt(place)) and error.drawing


def test_stairs_and_zones(read):
    stair = box(6, 1, 8, 3)
    for layer, factor in (("Stairs", 0.5), ("stair down", 0.7)):
        document = drawing()
        document.modelspace().add_lwpolyline(stair.exterior.coords, **on(layer))
        with pytest.warns(UserWarning, match=rf"at \(7, 2\), a stair slows people to {factor}"):
            assert read(document).zones == (ev.Zone(area=stair, speed_factor=factor),)
    assert read(document, layers={"stair down": 0.4}).zones[0].speed_factor == 0.4
    plan = [feature(FLOOR), *map(feature, EXITS)]
    room = read(collection(*plan, feature(stair.wkt, type="ramp", speed_factor="0,8")))
    assert room.zones == (ev.Zone(area=stair, speed_factor=0.8),) and room.area == 83
    assert ev.Room.from_json(room.to_json()) == room
    over_pillar, outside = box(3, 3, 6, 6), box(1, 8, 3, 12)
    with pytest.warns(UserWarning, match=r"covers no floor.*\{'stairs': \('floor', 0.5\)\}"):
        room = read(collection(*plan, feature(outside.wkt, type="stairs")))
    assert (room.area, room.zones) == (83, ())
    ramps = [feature(over_pillar.wkt, layer="Ramp"), feature(outside.wkt, layer="Porch")]
    room = read(collection(*plan, *ramps), layers={"ramp": 0.8, "porch": ["floor", 0.6]})
    assert room.area == 91 and {zone.speed_factor for zone in room.zones} == {0.8, 0.6}
    with pytest.raises(ValueError, match="covers none of the floor"):
        ev.Room.from_wkt(FLOOR, EXITS, zones=[ev.Zone(area=box(20, 0, 22, 2), speed_factor=0.5)])


def test_a_zip_file_of_jupedsim(read, tmp_path):
    settings = {
        "exits": {"jps-exits_0": {"coordinates": list(box(10.2, 3, 10.5, 4.2).exterior.coords)}},
        "zones": {"z": {"coordinates": list(box(6, 1, 8, 3).exterior.coords), "speed_factor": 0.6}},
    }
    with pytest.warns(UserWarning, match="exit 0 is an area, and became a door 1.20 m wide"):
        room = read({"../a/geometry.wkt": FLOOR, "../a/config.json": json.dumps(settings)})
    assert sorted(room.exits[0]) == sorted(DOORS[0]) and room.zones[0].speed_factor == 0.6
    assert read({"hall.wkt": CLEAN, "__MACOSX/._hall.wkt": ""}) == read(CLEAN)
    assert [path.name for path in tmp_path.iterdir()] == ["plan"]
    assert not (tmp_path.parent / "a").exists()


def multiplying_blocks(copies, levels):
    document = drawing()
    document.blocks.new("0").add_circle((2, 2), 0.2)
    for level in range(1, levels + 1):
        block = document.blocks.new(str(level))
        for _ in range(copies):
            block.add_blockref(str(level - 1), (0, 0))
    document.modelspace().add_blockref(str(levels), (0, 0), **on("Columns"))
    return document


def nested(levels):
    return "GEOMETRYCOLLECTION (" * levels + FLOOR + ")" * levels


def nested_json(levels):
    return '{"type": "GeometryCollection", "geometries": [' * levels + "]}" * levels


REFUSALS = {
    "entities, with every block unpacked": lambda: multiplying_blocks(10, 9),
    "block '.*': shapes are nested more than 50": lambda: multiplying_blocks(1, 60),
    "line 1: shapes are nested more than 50": lambda: nested(50_000),
    "nested too deeply": lambda: nested_json(20_000),
    "unpacked, the plan is larger than the 20 MB": lambda: {"geometry.wkt": " " * 21_000_000},
    "holds 0 files": lambda: {"inner.zip": "PK"},
    "not a readable config.json": lambda: {"geometry.wkt": FLOOR, "config.json": '{"exits": [1]}'},
    "not a readable DXF": lambda: "0\nSECTION\n2\nENTITIES\n0\nLINE\n10\n1.0\n",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_excess_and_damage_are_refused_quickly(read, message):
    content, started = REFUSALS[message](), time.process_time()
    with pytest.raises(ValueError, match=f"^plan: .*{message}"):
        read(content)
    assert time.process_time() - started < 3


def test_a_collection_in_code(read):
    assert ev.Room.from_wkt(nested(1), EXITS).area == read(nested(40), exits=EXITS).area == 83
    with pytest.raises(ValueError, match="nests more than 50"):
        ev.Room.from_wkt(nested(50_000), EXITS)


@pytest.mark.parametrize(
    ("name", "door", "area", "exits"),
    [
        ("BUW.wkt", [((30.01, 8.27), (32.07, 8.27))], 1377.6, 1),
        ("arena.wkt", [((52, 44), (52, 45))], 262.5, 1),
        ("office_rooms.wkt", [((0, 3.5), (0, 4.5))], 69.6, 1),
        ("Gallery.dxf", [], 685.5, 2),
        ("Rimea-10.zip", [], 204.9, 2),
    ],
)
def test_other_peoples_plans(others_files, name, door, area, exits):
    with warnings.catch_warnings(action="ignore"):
        room = ev.read_plan(others_files / "plans" / name, exits=door)
    assert (room.polygon.geom_type, len(room.exits)) == ("Polygon", exits)
    assert room.area == pytest.approx(area, abs=0.1)
