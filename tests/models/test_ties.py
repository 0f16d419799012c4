"""A run does not depend on how NumPy or GEOS orders ties, which differs between computers."""

import hashlib
import json
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import evaclib as ev
from evaclib.core.values import presets_of
from evaclib.models.extensions import doorways
from evaclib.models.extensions.route_doorways import route_doorways
from evaclib.models.forces.distance_field import RouteProfile


def three_rooms():
    """An exit at each end. The left wall has two mirrored doors, and the right one has one."""
    left = shapely.box(6, 0, 6.2, 8) - shapely.box(5, 1.5, 7, 2.5) - shapely.box(5, 5.5, 7, 6.5)
    right = shapely.box(11.8, 0, 12, 8) - shapely.box(11, 3.5, 13, 4.5)
    floor = shapely.box(0, 0, 18, 8) - left - right
    return ev.Room.from_wkt(floor, [[(0, 3.5), (0, 4.5)], [(18, 3.5), (18, 4.5)]])


def pillared_hall(rows=3):
    side, places = 2 * rows + 2, range(2, 2 * rows + 1, 2)
    pillars = [shapely.box(x - 0.25, y - 0.25, x + 0.25, y + 0.25) for x in places for y in places]
    floor = shapely.box(0, 0, side, side) - shapely.union_all(pillars)
    return ev.Room.from_wkt(floor, [[(x, rows + 0.5), (x, rows + 1.5)] for x in (0, side)])


@pytest.mark.parametrize("plan", [three_rooms, pillared_hall])
def test_the_doorways_on_a_route_do_not_depend_on_how_ties_are_sorted(plan, monkeypatch):
    argsort, profile = np.argsort, RouteProfile(0.2, 0.0, 0)

    def last_tie_first(values, axis=-1, kind=None):
        if kind == "stable" or axis is not None:
            return argsort(values, axis, kind)
        return values.size - 1 - argsort(values.ravel()[::-1], kind="stable")

    found = []
    for sort in (
        lambda values, axis=-1, kind=None: argsort(values, axis, "stable"),
        last_tie_first,
    ):
        monkeypatch.setattr(np, "argsort", sort)
        found.append(route_doorways.__wrapped__(plan(), profile).following)
    np.testing.assert_array_equal(*found)


def test_the_narrowings_do_not_depend_on_the_order_of_a_search_tree(monkeypatch):
    room, query = pillared_hall(), shapely.STRtree.query
    expected = ev.narrowings(room)
    monkeypatch.setattr(shapely.STRtree, "query", lambda *a, **k: query(*a, **k)[..., ::-1])
    np.testing.assert_array_equal(ev.narrowings(room), expected)


def test_the_work_of_finding_narrowings_grows_with_the_pillars_and_no_faster(monkeypatch):
    tried, nearest = [], shapely.STRtree.query_nearest

    def counting(tree, points, **options):
        tried.append(len(points))
        return nearest(tree, points, **options)

    few, many = pillared_hall(3), pillared_hall(9)
    monkeypatch.setattr(shapely.STRtree, "query_nearest", counting)
    assert len(ev.narrowings(few)) < len(ev.narrowings(many))
    assert tried[1] / 81 < 1.5 * tried[0] / 9


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_no_narrowing_is_missed_by_searching_only_near_each_corner(seed):
    spots = np.random.default_rng(seed).uniform(1, 13, (25, 2))
    pillars = shapely.union_all(shapely.box(*spots.T, *(spots + 0.4).T))
    floor = shapely.box(0, 0, 20, 14) - pillars
    found = doorways._gaps(floor)
    with mock.patch.object(doorways, "_widest_gaps", return_value=doorways._WIDEST):
        np.testing.assert_array_equal(found, doorways._gaps(floor))


def digests():
    """A digest of everyone's path, for every model and preset in plans that are symmetric."""
    kinds = (ev.SocialForce, ev.MultiGrid, ev.FloorField, ev.Trace)
    models = [model for kind in kinds for model in (kind(), *presets_of(kind))]
    models += [ev.SocialForce.design(exit_choice="quickest")]
    models += [ev.SocialForce.calibrated(exit_choice="quickest", visibility=2)]
    doors = [ev.Door(wall=wall, center=4, width=1.2) for wall in ("left", "right")]
    plans = {"empty": ev.Room.rectangle(width=8, height=8, doors=doors)}
    plans |= {"three rooms": three_rooms(), "pillars": pillared_hall()}
    found = {}
    for name, room in plans.items():
        for model in models:
            crowd = ev.Crowd.random(100 if name == "three rooms" else 30)
            crowd = ev.Crowd.led([(5, 3), (0, 4)], followers=4) if model.led else crowd
            scenario = ev.Scenario(model=model, room=room, crowd=crowd, max_time=20)
            run = ev.simulate(scenario, record_every=1)
            places = np.nan_to_num([run.x, run.y], nan=-1)
            found[f"{name}: {model}"] = hashlib.sha256(places.tobytes()).hexdigest()
    return found


@pytest.mark.slow
@pytest.mark.setups
def test_every_preset_gives_the_same_bits_without_numpys_vector_code():
    optional = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not optional:
        pytest.skip("NumPy has no vector code to switch off on this processor")
    plain = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(optional)}
    assert json.loads(subprocess.check_output([sys.executable, __file__], env=plain)) == digests()


if __name__ == "__main__":
    print(json.dumps(digests()))
