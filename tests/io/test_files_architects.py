"""Drawings as architects make them. The hall is 16 by 8 m, with an exit 3 m wide."""

import pickle
import struct

import ezdxf
import numpy as np
import pytest
import shapely
from drawings import collection, feature, hatch, lines, on, outline
from ezdxf import xclip
from shapely import box

import evaclib as ev
from evaclib.io.layers import meaning_of

HALL = box(0, 0, 16, 8)
EXIT = ((16, 3), (16, 6))
AROUND = [(16, 6), (16, 8), (0, 8), (0, 0), (16, 0), (16, 3)]
OUTSIDE = [(16.2, 6), (16.2, 8.2), (-0.2, 8.2), (-0.2, -0.2), (16.2, -0.2), (16.2, 3)]


def hall(floor=True, exit=EXIT):
    space = ezdxf.new(units=6).modelspace()
    if floor:
        outline(space, HALL, "Floor")
    if exit:
        space.add_line(*exit, **on("Exits"))
    return space


@pytest.fixture
def check(tmp_path):
    def check(content, **options):
        path = tmp_path / "plan"
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            content.doc.saveas(path)
        return ev.check_plan(path, **options)

    return check


def said(plan):
    return "; ".join(map(str, plan.notes))


def assert_floor(plan, floor, within=1e-6):
    assert plan.room.polygon.symmetric_difference(floor).area < within


def test_structural_walls_are_no_stairs(check):
    space = hall()
    for wall in (box(8, 0, 8.2, 3.5), box(8, 4.4, 8.2, 8)):
        outline(space, wall, "STR-WALL")
    room = check(space).room
    assert (round(room.area, 1), room.zones) == (126.6, ())


@pytest.mark.parametrize(
    ("role", "is_doubtful", "names"),
    [
        ("wall", False, ["STR-WALL", "EXTWALL", "Ground floor walls", "Floor 1$0$A-WALL"]),
        ("wall", True, ["STR", "Stair walls", "Exit wall", "Walls and doors"]),
        ("obstacle", False, ["STR_COL", "A-FLOR-HRAL", "Floor voids"]),
        ("stair", False, ["A-FLOR-STRS", "Stairs", "STR down"]),
        ("stair", True, ["Exit stairs"]),
        ("exit", False, ["Fire exit doors", "Ground floor exits"]),
        ("ignore", False, ["E-LITE-EXIT", "No exit", "Roof outline", "STR-BEAM", "A-DOOR"]),
        ("", False, ["Floor 1|A-EQPM", "Existing"]),
    ],
)
def test_a_name_with_two_meanings_gets_the_cautious_one(role, is_doubtful, names):
    found = {(meaning_of(name).role, bool(meaning_of(name).doubt)) for name in names}
    assert found == {(role, is_doubtful)}


def test_a_doubtful_name_is_said_and_can_be_settled(check):
    space = hall()
    outline(space, box(2, 2, 3, 6), "STR")
    assert "layer 'STR' was taken as solid; if it holds stairs" in said(check(space))
    assert check(space).room.area == 124 and check(space, layers={"STR": "stair"}).room.zones


def test_wide_polylines(check):
    space = hall()
    for y in (3.4, 4.6):
        space.add_lwpolyline([(8, y), (13, y)], dxfattribs={"layer": "Walls", "const_width": 0.3})
    assert check(space).room.area == pytest.approx(125.0)


@pytest.mark.parametrize(
    ("points", "area"),
    [
        ([(1, 1, 0.2, 0.6, 0), (3, 1, 0, 0, 0)], 0.8),
        ([(1, 1, 0.2, 0.2, 0), (3, 1, 0.2, 0.2, 0), (3, 3, 0, 0, 0)], 0.8),
        ([(1, 2, 0.2, 0.2, 1), (3, 2, 0, 0, 0)], 0.2 * np.pi),
    ],
    ids=["tapered", "mitred", "curved"],
)
def test_widths_in_a_stretched_block(check, points, area):
    space = hall()
    space.doc.blocks.new("wall").add_lwpolyline(points, format="xyseb")
    space.add_blockref("wall", (14, 0), {"layer": "Walls", "xscale": -3, "yscale": 2})
    assert 128 - check(space).room.area == pytest.approx(6 * area, rel=0.01)


def test_a_stretch_without_width_is_still_a_wall(check):
    space = hall()
    space.add_lwpolyline([(8, 0, 0.3, 0.3), (8, 4, 0, 0), (8, 8, 0, 0)], "xyse", **on("Walls"))
    assert len(check(space).room.polygon.geoms) == 2


def test_a_hatch_keeps_its_islands_beside_its_outline(check):
    space, floor = hall(), HALL - box(2, 2, 7, 6)
    hatch(space, floor, "Floor")
    assert_floor(check(space), floor)
    outline(space, box(2, 2, 7, 6), "Floor")
    assert_floor(check(space), floor)


def test_shading_of_walls_counts_where_it_is_filled(check):
    space = hall()
    hatch(space, box(8, 0, 8.2, 5), "A-WALL-PATT")
    lines(space, [(1, 1), (2, 2)], "A-WALL-PATT")
    assert check(space).room.area == pytest.approx(127)


def test_a_block_on_a_frozen_layer_is_hidden(check):
    space = hall()
    option = space.doc.blocks.new("B")
    outline(option, box(8, 0, 8.2, 7), "Walls")
    option.add_line((0, 3), (0, 5), **on("Exits"))
    space.add_blockref("B", (0, 0), {"layer": "OPTION B"})
    layer = space.doc.layers.add("Option B")
    layer.freeze()
    plan = check(space)
    assert (plan.room.area, plan.room.exits) == (128, (EXIT,))
    assert "off or frozen, and not used: 'OPTION B'" in said(plan)
    # A layer that is only off hides what is on it, but not the other layers in its blocks.
    layer.thaw()
    layer.off()
    assert len(check(space).room.exits) == 2


def test_a_cropped_block_and_a_grid_of_blocks(check):
    space = hall()
    outline(space.doc.blocks.new("wall"), box(0, 0, 0.2, 7), "0")
    cropped = space.add_blockref("wall", (8, 0), {"layer": "Walls"})
    xclip.XClip(cropped).set_block_clipping_path([(-1, -1), (1, 5)])
    space.add_blockref("wall", (2, 0), {"layer": "Walls"}).grid(size=(1, 2), spacing=(1, 2))
    assert_floor(check(space), HALL - box(8, 0, 8.2, 5) - box(2, 0, 2.2, 7) - box(4, 0, 4.2, 7))


def test_what_cannot_be_read_is_said(check, tmp_path):
    space = hall()
    space.add_xline((1, 1), (0, 1), **on("Walls"))
    space.doc.add_xref_def("walls.dxf", "linked")
    space.add_blockref("linked", (0, 0), {"layer": "Links"})
    space.add_wipeout([(1, 1), (2, 2)])
    check(space)
    plan = check((tmp_path / "plan").read_text(encoding="utf-8").replace("\nXLINE", "\nAEC_WALL"))
    for words in ("AEC_WALL on layer 'Walls' is not read", "file on layer 'Links'", "WIPEOUT"):
        assert words in said(plan)


def test_survey_feet(check):
    space = hall()
    space.doc.header["$INSUNITS"] = 21
    assert check(space).room.area == pytest.approx(128 * (1200 / 3937) ** 2, rel=1e-8)
    space.doc.header["$INSUNITS"] = 19
    with pytest.raises(ValueError, match=r"\$INSUNITS=19.* give the unit"):
        check(space)
    assert check(space, unit="m").room.area == 128


@pytest.mark.parametrize(
    "corners",
    [
        [(6, 0), (6.2, 0), (6.2, 5), (5.999, 5), (6, 5.001)],
        [(6, 0), (6.2, 0), (6.2, 5.3), (6.2, 5), (6, 5)],
        [(6, 0), (6.2, 0), (6.2, 5), (6, 5), (6, 0), (6.2, 0)],
    ],
    ids=["overshoot", "spike", "side drawn twice"],
)
def test_an_outline_that_touches_itself_is_mended(check, corners):
    space = hall()
    outline(space, corners, "Walls")
    plan = check(space)
    assert round(plan.room.area, 1) == 127.0 and "was mended" in said(plan)
    floor = shapely.Polygon(HALL.exterior, [np.add(corners, (0, 1))])
    assert round(check(f"{floor} {shapely.LineString(EXIT)}").room.area, 1) == 127.0
    with pytest.warns(UserWarning, match="was mended"):
        assert round(ev.Room.from_wkt(floor, [EXIT]).area, 1) == 127.0


def test_a_floor_line_that_stops_short_of_another(check):
    space = hall(floor=False)
    lines(space, [(0, 0.005), (0, 8), (16, 8), (16, 0), (-0.3, 0)], "Floor")
    assert_floor(check(space), HALL)


def test_an_exit_drawn_twice_is_one(check):
    space = hall()
    space.add_line(*EXIT[::-1], **on("Exits"))
    assert check(space).room.exits == (EXIT,)


def test_the_largest_note_comes_first_and_is_never_cut_off(check, tmp_path):
    space = hall()
    for x in range(8, 16):
        lines(space, [(x, 0), (x, 1.5)])
    outline(space, box(1, 1, 7, 7), "Walls")
    assert check(space).notes[0].area == 36
    with pytest.warns(UserWarning, match=r"plan: at \(4, 4\).*a room.* \(36.0 m²\).*and 3 more"):
        ev.read_plan(tmp_path / "plan")


def test_all_faults_are_listed_at_once(check):
    space = hall()
    outline(space, [(1, 1), (3, 3), (3, 1), (1, 3)], "Floor")
    outline(space, [(5, 1), (7, 3), (7, 1), (5, 3)], "Stairs")
    lines(space, [(20, 1), (20, 2)], "Exits")
    lines(space, [(30, 1), (30, 2)], "Exits")
    with pytest.raises(ValueError, match="4 faults") as caught:
        check(space)
    error = pickle.loads(pickle.dumps(caught.value))
    expected = ["'Floor': the outline crosses itself at (2, 2)", "'Stairs'", "exit 1", "exit 2"]
    assert all(words in str(error) for words in expected) and len(error.place.geoms) == 4


WALLS = {
    "outlines": lambda space: outline(space, [*AROUND, *OUTSIDE[::-1]], "A-WALL"),
    "hatch": lambda space: hatch(space, shapely.Polygon([*AROUND, *OUTSIDE[::-1]]), "A-WALL"),
    "single lines": lambda space: lines(space, AROUND),
    "double lines": lambda space: [lines(space, AROUND), lines(space, OUTSIDE, "Outer walls")],
    "one ring": lambda space: outline(space, HALL, "Walls"),
    "two rings": lambda space: [
        outline(space, HALL.buffer(k, join_style=2), "Walls") for k in (0, 0.3)
    ],
}


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize("way", WALLS)
def test_walls_and_exits_enclose_the_floor(check, way, floor):
    space = hall(floor)
    WALLS[way](space)
    outline(space, box(3, 3, 4, 4), "Walls")
    lines(space, [(9, 0), (9, 5)])
    lines(space, [(9.2, 0), (9.2, 5)])
    lines(space, [(2, 2), (2, 3)], "A-DOOR")
    plan = check(space)
    assert_floor(plan, HALL - box(3, 3, 4, 4) - box(9, 0, 9.2, 5))
    assert plan.room.exits == (EXIT,)
    assert [line.wkt for line in plan.left_out] == ["LINESTRING (2 2, 2 3)"]


@pytest.mark.parametrize(
    ("ends", "width"),
    [
        (((16.1, 3), (16.1, 6)), 3),
        (((16.2, 3), (16.2, 6)), 3),
        (((16, 2.5), (16, 6.5)), 3),
        (((16.1, 2.9), (16.1, 6.1)), 3),
        (((16.1, 3.1), (16.1, 5.9)), 2.8),
        (((16.3, 3), (16.3, 6)), 3),
        (((15.9, 3), (15.9, 6)), 3),
        (box(16, 3, 16.2, 6), 3),
        (box(15.5, 3, 17, 6), 3),
    ],
)
def test_an_exit_in_the_gap_of_a_wall(check, ends, width):
    space = hall(floor=False, exit=None)
    WALLS["outlines"](space)
    room = check(space, exits=[ends]).room
    door = shapely.LineString(room.exits[0])
    assert door.length == pytest.approx(width) and room.polygon.boundary.buffer(0.021).covers(door)
    assert room.area == pytest.approx(128, abs=1)


def test_a_frame_is_no_floor_and_a_window_closes_a_wall(check):
    space = hall(floor=False)
    lines(space, [*AROUND[:3], (0, 5)])
    lines(space, [(0, 3), *AROUND[3:]])
    lines(space, [(0, 3), (0, 5)], "A-GLAZ")
    outline(space, box(-5, -5, 25, 15), "0")
    assert_floor(check(space), HALL)


@pytest.mark.parametrize("thickness", [0, 0.2])
def test_each_gap_that_leaves_the_floor_open_is_named(check, thickness):
    space = hall(floor=False)
    walls = shapely.LineString(AROUND).buffer(thickness / 2, cap_style=2, join_style=2)
    rest = (walls or shapely.LineString(AROUND)) - box(4, 7, 5, 9) - box(-1, 2, 1, 2.2)
    for part in rest.geoms:
        lines(space, shapely.get_coordinates(part).tolist())
    lines(space, [(8, 0), (8, 7.1)])  # an inner door is no gap
    with pytest.raises(ValueError, match="2 faults") as caught:
        check(space)
    assert "gap of 1.00 m at (4.5, 8" in str(caught.value) and "0.20 m" in str(caught.value)


def test_a_missing_wall_is_named(check):
    space = hall(floor=False)
    lines(space, AROUND[:3])
    lines(space, AROUND[3:])
    with pytest.raises(ValueError, match=r"gap of 8.00 m at \(0, 4\)"):
        check(space)


def test_walls_in_geojson(check):
    walls = feature(shapely.LineString(AROUND).wkt, layer="STR-WALL")
    pillar = feature(box(3, 3, 4, 4).wkt, layer="Concrete columns")
    plan = check(collection(walls, pillar, feature(shapely.LineString(EXIT).wkt, type="exit")))
    assert_floor(plan, HALL - box(3, 3, 4, 4))
    door = feature(shapely.LineString(EXIT).wkt, type="door")
    assert "marked 'door' counts as an exit" in said(check(collection(feature(HALL.wkt), door)))


def test_a_room_that_is_open_to_the_outside_is_said(check):
    space = hall(floor=False)
    lines(space, AROUND)
    lines(space, [(0, 0), (-6, 0), (-6, 8), (-1, 8)])
    plan = check(space)
    assert plan.room.area == 128 and "open to the outside" in plan.notes[1].text
    assert plan.notes[1].area == pytest.approx(48, abs=1)


def test_a_stair_in_a_solid_core_is_left_out(check):
    space = hall()
    outline(space, box(1, 1, 5, 5), "Walls")
    outline(space, box(2, 2, 4, 4), "Stairs")
    assert "covers no floor" in said(check(space))


def test_an_unknown_entity_is_read_from_its_picture(check, tmp_path):
    corners = shapely.get_coordinates(shapely.force_3d(box(8, 0, 8.2, 5)), include_z=True)
    polyline = struct.pack("<3i15d", 132, 6, 5, *corners.ravel())
    picture = (struct.pack("<2i", 140, 1) + polyline).hex()
    wall = f"0\nAEC_WALL\n5\nFFF\n100\nAcDbEntity\n8\nWalls\n92\n140\n310\n{picture}\n"
    check(hall())
    text = (tmp_path / "plan").read_text(encoding="utf-8")
    assert check(text.replace("ENTITIES\n", f"ENTITIES\n{wall}")).room.area == pytest.approx(127)


def test_all_faults_in_a_table_of_people_are_listed(check, tmp_path):
    (path := tmp_path / "people.csv").write_text("id,x,y,speed\na,1,1,-1\na,2,2,\nb,30,2,1\n")
    with pytest.raises(ValueError, match=r"repeated.*row 2: desired.*row 3: .* empty.*row 4: the"):
        ev.read_people(path, check(hall()).room)
