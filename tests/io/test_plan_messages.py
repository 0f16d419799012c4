"""A plan is read rightly, or its message names the cause and says what gives the right room."""

import ast
import re

import ezdxf
import numpy as np
import pytest
import shapely
from drawings import collection, feature, on, outline
from shapely import box

import evaclib as ev

HALL = box(0, 0, 16, 8)
EXIT = [(16, 3.4), (16, 4.6)]
AROUND = [(16, 4.6), (16, 8), (0, 8), (0, 0), (16, 0), (16, 3.4)]
INNER = [[(0, 4), (2, 4)], [(3, 4), (5, 4), (5, 0)]]  # a room, with a doorway 1 m wide
LABEL = box(0.1, 0.1, 4.9, 3.9)
PARTITION = box(4.9, -0.1, 5.1, 18)
DOOR = feature("LINESTRING (10 2.5, 10 3.5)", type="exit")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan"


def save(path, layers, scale=1):
    """Write a drawing: each layer has polygons, and open lines as lists of points."""
    space = ezdxf.new(units=6).modelspace()
    for layer, shapes in layers.items():
        for shape in shapes:
            if isinstance(shape, shapely.Polygon):
                outline(space, (shapely.get_coordinates(shape)[:-1] * scale).tolist(), layer)
            else:
                space.add_lwpolyline(np.multiply(shape, scale).tolist(), **on(layer))
    space.doc.saveas(path)
    return path


def write(path, *features):
    path.write_text(collection(*features), encoding="utf-8")
    return path


def refusal(path, **options):
    with pytest.raises(ValueError, match=r"call view\.plan\(") as caught:
        ev.check_plan(path, **options)
    return str(caught.value)


def follow(path, message):
    """Read the plan again, with the first argument that the message gives."""
    name, value = re.search(r"(layers|exits|unit)=(\{.*?\}|\[\[.*?\]\]|[\d.]+)", message).groups()
    return ev.check_plan(path, **{name: ast.literal_eval(value)})


def serious(plan):
    return [str(note) for note in plan.notes if "view.plan" in note.text]


def unknown_partition(path):
    write(path, feature(box(0, 0, 10, 20).wkt), feature(PARTITION.wkt, type="desk"), DOOR)
    message = refusal(path)
    assert "'desk' (feature 2)" in message
    return follow(path, message).room


def zone_across_wall(path):
    floor, zone = box(0, 0, 10, 20) - PARTITION, box(4, 2, 6, 4)
    return ev.check_plan(write(path, feature(floor.wkt), feature(zone.wkt, type="zone"), DOOR)).room


def ramp(path, key="Speed Factor"):
    slow = feature(box(4, 0, 10, 20).wkt, **{key: 0.5})
    return ev.check_plan(write(path, feature(box(0, 0, 4, 20).wkt), slow, DOOR)).room


@pytest.mark.parametrize(
    ("make", "seconds"), [(unknown_partition, 25.3), (zone_across_wall, 25.3), (ramp, 11.9)]
)
def test_a_walk_is_as_long_as_it_was_drawn(path, make, seconds):
    crowd = ev.Crowd.at([(1, 3)], desired_speed=1.3)
    scenario = ev.Scenario(model=ev.SocialForce.calibrated(), room=make(path), crowd=crowd)
    assert float(ev.simulate(scenario).evacuation_time) == pytest.approx(seconds, abs=0.15)


@pytest.mark.parametrize("key", ["speed-factor", "speedFactor", "speed_fact", "speed_facter"])
def test_a_near_miss_of_a_key_is_read(path, key):
    assert [zone.speed_factor for zone in ramp(path, key).zones] == [0.5]


@pytest.mark.parametrize("key", ["tpye", "Typ", "category", "LAYERS"])
def test_an_obstacle_is_solid_under_any_key(path, key):
    write(path, feature(box(0, 0, 10, 20).wkt), feature(PARTITION.wkt, **{key: "obstacle"}), DOOR)
    assert ev.check_plan(path).room.area == pytest.approx(196.4)


def test_a_table_has_types_and_speed_factors_too(path):
    rows = [f'hall,"{HALL}",room,', f'a,"{box(2, 2, 4, 4)}",ramp,0.6', f'b,"{LABEL}",desk,']
    path.write_text("\n".join(["name,WKT,Type,Speed factor", *rows]), encoding="utf-8")
    assert "'desk' (line 4)" in refusal(path, exits=[EXIT])
    room = ev.check_plan(path, exits=[EXIT], layers={"desk": "ignore"}).room
    assert (room.area, room.zones[0].speed_factor) == (128, 0.6)


def test_a_bare_partition_that_overshoots_is_not_merged(path):
    path.write_text(f"{box(0, 0, 10, 20)}\n{PARTITION}\nLINESTRING (10 2, 10 3)", encoding="utf-8")
    assert follow(path, refusal(path)).room.area == pytest.approx(196.4)


def test_a_polygon_inside_another_on_one_line_is_named_by_its_place(path):
    path.write_text(f"{HALL} {box(1, 1, 2, 2)} LINESTRING (16 2, 16 3)", encoding="utf-8")
    assert "at (1.5, 1.5), the polygon in line 1 lies inside another one there" in refusal(path)


@pytest.mark.parametrize("floor", [[HALL], []])
def test_a_rooms_label_is_neither_solid_nor_the_floor(path, floor):
    layers = {"Floor": floor, "Meeting rooms": [LABEL], "Walls": [AROUND, *INNER], "Exits": [EXIT]}
    assert ev.check_plan(save(path, layers)).room.area == pytest.approx(127.6, abs=0.01)


def test_a_label_does_not_hide_a_gap_in_the_walls(path):
    walls = [[*AROUND[:2], (8.7, 8)], [(8, 8), *AROUND[2:]], *INNER]
    layers = {"Meeting rooms": [LABEL], "Walls": walls, "Exits": [EXIT]}
    assert "gap of 0.70 m at (8.35, 8); close it" in refusal(save(path, layers))
    walls.append([(8, 8), (8.7, 8)])
    assert ev.check_plan(save(path, layers)).room.area == pytest.approx(127.6, abs=0.01)


def test_rooms_are_the_floor_where_nothing_else_is(path):
    walls = [box(8, 0, 8.2, 3), box(8, 4, 8.2, 8)]
    plan = ev.check_plan(save(path, {"Rooms": [HALL], "Walls": walls, "Exits": [EXIT]}))
    assert plan.room.area == pytest.approx(126.6)
    assert "'Rooms' was taken for the floor" in serious(plan)[0]


@pytest.mark.parametrize(
    ("line", "furniture", "words"),
    [
        (
            [(15, 3.1), (15, 4.9)],
            [box(14.6, 3.1, 15.4, 3.95), box(14.6, 4.05, 15.4, 4.9)],
            "only 0.10 m free of its 1.80 m",
        ),
        (EXIT, [box(15.2, 3, 16, 4)], "stands in exit 0"),
        (EXIT, [box(15.8, 3, 16, 5)], "only 0.00 m free"),
        (EXIT, [box(15, 2, 15.85, 6)], "only 0.00 m free"),
    ],
    ids=["on a finish line", "in a door", "flat against a door", "just before a door"],
)
def test_furniture_in_the_only_exit_is_named(path, line, furniture, words):
    message = refusal(save(path, {"Floor": [HALL], "Furniture": furniture, "Exits": [line]}))
    assert words in message and "layer 'Furniture' stands in" in message
    assert follow(path, message).room.area == 128


def test_one_blocked_exit_of_two_is_the_first_note(path):
    exits, desk = [[(15, 3), (15, 5)], [(0, 3), (0, 4)]], box(14, 3, 15.5, 4.4)
    layers = {"Floor": [HALL], "Furniture": [desk], "Exits": exits, "Stairs": [LABEL]}
    assert "exit 0 has only 0.60 m free" in ev.check_plan(save(path, layers)).notes[0].text


@pytest.mark.parametrize("thickness", [0, 0.2])
def test_the_layer_that_shuts_a_way_is_named(path, thickness):
    stem, inner = [[(0, 4), (5, 4), (5, 0)]], INNER
    if thickness:
        stem, inner = (
            [shapely.LineString(each).buffer(0.1, cap_style=2, join_style=2) for each in layer]
            for layer in (stem, inner)
        )
    layers = {"Walls": [AROUND, *inner], "Exits": [EXIT], "Furniture": [box(1, 3, 2, 3.9)]}
    right = ev.check_plan(save(path, layers)).room
    [note] = serious(ev.check_plan(save(path, layers | {"S-STEM-WALL": stem})))
    assert "no way to an exit: layer 'S-STEM-WALL' shuts it" in note
    assert follow(path, note).room == right and right.polygon.geom_type == "Polygon"


def test_an_exit_with_floor_on_both_sides_is_a_question(path):
    layers = {"Floor": [HALL, box(16.2, 3, 18, 5)], "Exits": [[(16.1, 3.4), (16.1, 4.6)]]}
    message = refusal(save(path, layers))
    assert "From which side do people leave?" in message
    room = follow(path, message).room
    assert (room.area, room.exits) == (128, (tuple(EXIT),))


def test_both_loops_of_a_wall_that_crosses_itself_are_solid(path):
    pier = shapely.Polygon([(9, 3), (9, 4.4), (8, 4.4), (8, 2.93), (7.75, 2.93), (7.75, 3)])
    plan = ev.check_plan(save(path, {"Floor": [HALL], "Walls": [pier], "Exits": [EXIT]}))
    assert plan.room.area == pytest.approx(128 - 1.4 - 0.25 * 0.07)
    assert "crosses itself; every loop of it is solid" in serious(plan)[0]


def test_door_swings_among_the_furniture_shut_nothing(path):
    def swing(x, y, width, start):
        angles = np.radians(start + np.linspace(0, 90, 12))
        arc = np.column_stack([x + width * np.cos(angles), y + width * np.sin(angles)]).tolist()
        return [arc, [(x, y), arc[-1]]]

    swings = [*swing(2, 4, 1, 0), *swing(16, 3.4, 1.2, 90)]
    layers = {"Walls": [AROUND, *INNER], "Furniture": swings, "Exits": [EXIT]}
    for floor in ([], [HALL]):
        plan = ev.check_plan(save(path, layers | {"Floor": floor}))
        assert plan.room.polygon.geom_type == "Polygon" and not serious(plan)
        assert plan.room.area == pytest.approx(127.6, abs=0.01)


def test_a_drawing_to_a_scale(path):
    message = refusal(save(path, {"Walls": [AROUND], "Exits": [EXIT]}, scale=0.2))
    assert "drawn to a scale" in message
    house = {"Walls": [[(30, 4.3), (30, 8), (0, 8), (0, 0), (30, 0), (30, 3.4)]]}
    message = refusal(save(path, house | {"Exits": [[(30, 3.4), (30, 4.3)]]}, scale=0.1))
    assert "0.09 m wide" in message and follow(path, message).room.area == pytest.approx(240)
    assert "a scale such as 1:10, give unit=10" in refusal(save(path, house, scale=0.1))
    save(path, {"Walls": [AROUND], "Exits": [EXIT]}, scale=0.1)
    assert follow(path, refusal(path)).room.area == pytest.approx(128)


def test_a_house_that_is_mostly_open_to_the_outside_is_refused(path):
    lobby = [(16, 3), (14.5, 3), (14.5, 5), (16, 5)]
    walls = [[*AROUND[:2], (9, 8)], [(7, 8), *AROUND[2:]], lobby]
    layers = {"Walls": walls, "Fenster": [[(7, 8), (9, 8)]], "Exits": [EXIT], "Misc": [LABEL]}
    message = refusal(save(path, layers), layers={"Misc": "ignore"})
    assert "gap of 2.00 m at (8, 8)" in message
    assert "layers={'misc': 'ignore', 'Fenster': 'wall'}" in message
    assert follow(path, message).room.area > 127


def test_an_unknown_layer_on_the_floor_is_a_serious_note(path):
    save(path, {"Floor": [HALL], "Exits": [EXIT], "Tische": [LABEL], "Nord": [box(20, 0, 21, 1)]})
    [note] = serious(ev.check_plan(path))
    assert follow(path, note).room.area == pytest.approx(128 - LABEL.area)
    with pytest.warns(UserWarning, match=r"call view\.plan\("):
        ev.read_plan(path)


def test_an_exit_at_the_foot_of_a_stair_beside_the_floor(path):
    save(path, {"Floor": [HALL], "Stairs": [box(16, 3, 20, 5)], "Exits": [[(20, 3), (20, 5)]]})
    room = follow(path, refusal(path)).room
    assert (room.area, room.zones[0].speed_factor) == (136, 0.5)


def test_the_holes_of_an_unnamed_floor_stay_where_walls_enclose_it(path):
    layers = {"0": [HALL, box(2, 2, 4, 4)], "Walls": [AROUND], "Exits": [EXIT]}
    assert ev.check_plan(save(path, layers)).room.area == pytest.approx(124)


def test_a_layer_that_may_not_be_the_floor_adds_none_beyond_the_walls(path):
    save(path, {"Floor boxes": [box(-3, 0, 16, 8)], "Walls": [AROUND], "Exits": [EXIT]})
    plan = ev.check_plan(path)
    assert plan.room.area == 128 and "'Floor boxes' is outside the walls" in serious(plan)[0]


def test_a_plan_that_is_only_a_stair(path):
    write(path, feature(box(0, 0, 10, 4).wkt, type="stair"), DOOR)
    assert follow(path, refusal(path)).room.zones[0].speed_factor == 0.5
