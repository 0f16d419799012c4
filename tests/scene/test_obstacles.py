"""Obstacles in a rectangular room, and its doors in a floor of another shape."""

import pytest
import shapely
from shapely import box

import evaclib as ev

DOOR = ev.Door(wall="right", center=2, width=1)


def hall(obstacles):
    return ev.Room.rectangle(width=6, height=4, doors=[DOOR], obstacles=obstacles)


def test_obstacles_are_cut_out_of_the_floor():
    pillar, wall = box(2, 1, 3, 2), box(4, -1, 4.2, 3)
    assert hall([pillar]) == hall([pillar.wkt]) == hall(pillar)
    assert hall([pillar, box(2.5, 1, 3.5, 2), wall]).area == pytest.approx(24 - 1.5 - 0.6)
    assert hall([[(3, 1), (3, 2), (2, 2), (2, 1)]]) == hall([pillar])
    assert hall([]).wkt == "POLYGON ((6 0, 6 4, 0 4, 0 0, 6 0))"


@pytest.mark.parametrize(
    ("obstacle", "message"),
    [
        (box(7, 1, 8, 2), "lies outside the room"),
        (box(5, 2, 6, 3), r"stands in doors\[0\]"),
        (shapely.Point(2, 2), "must be a polygon"),
        ("POLYGON ((1 1, 2 2, 2 1, 1 2, 1 1))", "does not cross itself"),
        ((2, 1, 3, 2), r"not \(2, 1, 3, 2\); for a rectangle, give shapely.box\(left"),
        ([(2, 1), (3, 2)], "three or more corners"),
        (2, "three or more corners"),
    ],
)
def test_a_bad_obstacle_is_named(obstacle, message):
    with pytest.raises(ValueError, match=rf"obstacles\[1\].*{message}"):
        hall([box(1, 1, 2, 2), obstacle])


def test_a_door_lies_on_that_side_of_any_floor():
    assert ev.Room.from_wkt(box(0, 0, 6, 4) - box(2, 1, 3, 2), [DOOR]) == hall([box(2, 1, 3, 2)])
    assert ev.Room.from_wkt(box(10, 20, 16, 24), DOOR).exits == (((16, 21.5), (16, 22.5)),)
    with pytest.raises(ValueError, match="no straight wall; give the exit as its two ends"):
        ev.Room.from_wkt(box(0, 0, 6, 4) - box(4, 1, 6, 4), [DOOR])
