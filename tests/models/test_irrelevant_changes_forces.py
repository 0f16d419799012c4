"""Changes that must not matter to the social force model, for its default and every preset.

Where a change leaves every sum as it was, the runs must have the same bits. Elsewhere the mean
times must agree, with so little noise that a difference of 10 % would show.
"""

import functools

import numpy as np
import pytest
import shapely
from scenes import run
from shapely import affinity, box

import evaclib as ev

Model = ev.SocialForce
QUICK = {"time_step": 0.01}  # the engine divides a step that is too long
MODELS = {
    "default": Model(**QUICK),
    "helbing2000": Model.helbing2000(**QUICK),
    "ma2017": Model.ma2017(visibility=None),
    "ma2017 in smoke": Model.ma2017(visibility=4, informed_share=0.5),
    "sticco2017": Model.sticco2017(**QUICK),
    "calibrated": Model.calibrated(),
    "calibrated in smoke": Model.calibrated(visibility=3),
    "design": Model.design(),
    "design, quickest": Model.design(exit_choice="quickest"),
}
EACH_MODEL = pytest.mark.parametrize("name", MODELS)
FLOOR, POST = box(0, 0, 7, 8), box(3.5, 7.2, 3.6, 7.3)
EXITS = [shapely.LineString([(2, 0), (3.6, 0)]), shapely.LineString([(7, 1), (7, 2.6)])]
PLACES = shapely.points(np.mgrid[0.7:6.4:1.1, 1.1:4.5:1.1].reshape(2, -1).T)
RUNS = 12


def scene(seed, floor=FLOOR, exits=EXITS, move=lambda shape: shape, order=slice(None)):
    """A room and a crowd. The crowd stands a little differently for each seed."""
    shift = np.random.default_rng(seed).uniform(-0.2, 0.2, (len(PLACES), 2))
    people = move(shapely.multipoints(shapely.get_coordinates(PLACES) + shift))
    room = ev.Room.from_wkt(move(floor), [move(line) for line in exits])
    return room, ev.Crowd.at(shapely.get_coordinates(people)[order])


CHANGES = {
    "a far post": {"floor": FLOOR - POST},
    "a far recess": {"floor": FLOOR | box(3, 8, 4, 8.5)},
    "needless vertices": {"floor": FLOOR.segmentize(0.7)},
    "shifted": {"move": lambda shape: affinity.translate(shape, 5000.3, -70.1)},
    "turned": {"move": lambda shape: affinity.rotate(shape, 31, origin=(0, 0))},
    "turned, with a far post": {
        "floor": FLOOR - POST,
        "move": lambda shape: affinity.rotate(shape, 31, origin=(0, 0)),
    },
    "mirrored": {"move": lambda shape: affinity.scale(shape, -1, 1, origin=(0, 0))},
    "exits in another order": {"exits": EXITS[::-1]},
    "people in another order": {"order": slice(None, None, -1)},
}


@functools.cache
def mean_exit_time(name, change, seed):
    result = run(MODELS[name], *scene(seed, **CHANGES.get(change, {})), seed=seed, max_time=200)
    assert result.completed
    return result.exit_time.mean().item()


def difference(name, change, runs):
    """The relative change of the mean exit time, and its standard error."""
    before, after = (
        np.array([mean_exit_time(name, each, seed) for seed in range(runs)])
        for each in (None, change)
    )
    relative = (after - before) / before.mean()
    return relative.mean(), relative.std(ddof=1) / np.sqrt(runs)


@pytest.mark.setups
@pytest.mark.parametrize("change", CHANGES)
@EACH_MODEL
def test_the_mean_time_stays(name, change):
    runs = RUNS
    while (found := difference(name, change, runs))[1] > 0.02:  # until 10 % is five errors
        runs *= 2
        assert runs < 400
    effect, error = found
    assert abs(effect) < max(0.03, 3 * error)


@EACH_MODEL
def test_a_longer_limit_changes_no_bit(name):
    plain = run(MODELS[name], *scene(1), seed=1, max_time=60)
    other = run(MODELS[name], *scene(1), seed=1, max_time=600)
    assert plain.completed
    np.testing.assert_array_equal(plain.exit_time, other.exit_time)


@pytest.mark.parametrize("name", ["default", "helbing2000", "ma2017", "sticco2017"])
@pytest.mark.parametrize("change", ["a far post", "a far recess", "exits in another order"])
def test_people_with_a_clear_line_walk_as_in_the_plain_room_bit_for_bit(name, change):
    assert mean_exit_time(name, change, 0) == mean_exit_time(name, None, 0)


def test_the_field_alone_would_let_a_far_post_jam_a_narrow_door():
    def finished(floor, **options):
        room = ev.Room.from_wkt(floor, [[(5.5, 0), (6.5, 0)]])
        crowd = ev.Crowd.random(12, region=box(0, 0, 12, 7))
        model = Model.ma2017(visibility=None, **options)
        return sum(run(model, room, crowd, seed=k, max_time=100).completed for k in range(6))

    plain, with_post = box(0, 0, 12, 9), box(0, 0, 12, 9) - box(6, 8.5, 6.1, 8.6)
    assert finished(with_post) == finished(plain) == 6
    assert finished(with_post, wayfinding="field") < 6


def test_a_hidden_exit_that_is_nearer_on_foot_beats_one_in_plain_view():
    floor = box(0, 0, 20, 6) - box(2, 2, 2.2, 4)
    room = ev.Room.from_wkt(floor, [[(0, 2.4), (0, 3.6)], [(20, 2.4), (20, 3.6)]])
    result = run(Model(**QUICK), room, ev.Crowd.at([(4, 3), (12, 3)]))
    assert result.exit.values.tolist() == [0, 1]


def test_a_line_of_sight_through_a_slit_is_no_way_for_a_body():
    floor = box(0, 0, 10, 8) - box(5, 0, 5.2, 2.8) - box(5, 3.2, 5.2, 6)
    room = ev.Room.from_wkt(floor, [[(10, 2.4), (10, 3.6)]])
    result = run(Model(**QUICK), room, ev.Crowd.at([(2, 3)]), record_every=0.5, max_time=40)
    assert result.completed
    assert result.y.max() > 6


def test_avoiding_crowds_is_not_switched_on_by_a_far_post():
    model = Model(crowd_avoidance=2, **QUICK)
    plain, with_post = (run(model, *scene(0, floor=floor)) for floor in (FLOOR, FLOOR - POST))
    np.testing.assert_array_equal(plain.exit_time, with_post.exit_time)
