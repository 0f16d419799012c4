"""Trajectories in and out, and the measures on them, against closed forms and PedPy."""

# ruff: noqa: F811  (`read` is a fixture)

import numpy as np
import pedpy
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from walks import HEADER, ROOM, read, walks  # noqa: F401

import evaclib as ev
from evaclib import measures

BODY = "7 4 1.5 2 1.8\n7 5 2 2.25 1.8\n3 5 1 1 1.7\n"
MODELS = [ev.SocialForce.calibrated(), ev.MultiGrid(), ev.FloorField()]


def pedpy_crossings(data, line):
    frames = pedpy.compute_n_t(traj_data=data, measurement_line=pedpy.MeasurementLine(line))[1]
    return dict(zip(frames["id"], frames["frame"] / data.frame_rate, strict=True))


def our_crossings(run, line):
    return measures.Crossings(line)(run).crossing_time.to_series().dropna().to_dict()


def test_a_clean_file(read):
    run = read(HEADER + BODY)
    assert (run.person.values.tolist(), run.time.values.tolist()) == ([3, 7], [2, 2.5])
    np.testing.assert_array_equal(run.x, [[np.nan, 1.5], [1, 2]])
    np.testing.assert_array_equal(run.y, [[np.nan, 2], [1, 2.25]])


@pytest.mark.parametrize(
    "content",
    [
        (HEADER + BODY).encode("utf-16"),
        ("# Jülich, filmed in Mainz\n" + HEADER.upper() + "\n" + BODY + "# end\n").encode("cp1252"),
        HEADER + BODY.replace(" ", "\t").replace(".", ",").replace("\n", "\r\n"),
        HEADER + BODY.replace(" ", ";").replace(".", ","),
        HEADER + BODY.replace(" ", ", "),
        "#framerate: 2.00\n#X,Y,Z: the agents coordinates (in metres)\n#ID FR X Y Z\n" + BODY,
        "# 2 fps\n# frame id y/cm x/cm\n4 7 200 150\n5 7 225 200\n5 3 100 100\n",
        "Frame rate: 2\nFrame;ID;X (m);Y (m);Z (m)\n4;7;1,5;2;0\n5;7;2;2,25;0\n5;3;1;1;0\n",
    ],
)
def test_the_same_file_saved_otherwise(read, content):
    xr.testing.assert_identical(read(content), read(HEADER + BODY))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (BODY, {}, "give unit .* and frame_rate"),
        (BODY, {"unit": "m"}, "give frame_rate"),
        (HEADER + BODY, {"unit": "cm"}, "the header says 'm'"),
        (HEADER + BODY, {"frame_rate": 25}, "the header says 2"),
        (BODY, {"unit": "m", "frame_rate": 100}, "would move at 56 m/s"),
        (HEADER + BODY + "7 4 0 0 0\n", {}, "row 6: id 7 in frame 4 is repeated from row 3"),
        (HEADER + BODY + "7 6 1 1.8\n", {}, "row 6 has 4 values"),
        (HEADER + BODY + "7 6 ? 1 1.8\n", {}, "row 6: x must be a number"),
        (HEADER + BODY + "7 6 1 nan 1.8\n", {}, "row 6: y must be a finite"),
        (HEADER + "7 3 nan 1 1.8\n" + BODY, {}, "row 3 must hold"),
        (HEADER + BODY + "7 6.5 1 1 1.8\n", {}, "row 6: frame must be a whole number"),
        (HEADER + BODY + "7 99999999999 1 1 1.8\n", {}, "the limit is"),
        (HEADER + "1 0 150 200\n", {"room": ROOM}, "nobody is ever inside the room"),
        (HEADER, {}, "no row holds"),
    ],
)
def test_errors_name_the_cause_and_the_row(read, content, options, message):
    with pytest.raises(ValueError, match=f"^walk.txt: .*{message}"):
        read(content, **options)


@pytest.mark.slow
def test_the_measured_gate(measured, tmp_path):
    line = ((-0.4, 0), (0.4, 0))
    room = ev.read_plan(measured / "c_56.wkt", exits=[line])
    run = ev.read_trajectories(measured / "040_c_56_h-.txt", room)
    flow = measures.Flow(line)(run)
    assert (flow.crossings, flow.first_crossing, flow.last_crossing) == (75, 0.52, 65)
    assert flow.flow == pytest.approx(1.148, abs=5e-4)
    assert measures.Flow(middle=0.8)(run).flow == pytest.approx(1.144, abs=5e-4)
    assert (run.evacuated, run.evacuation_time) == (75, 65)
    ev.write_trajectories(run, tmp_path / "export.txt")
    for path in (measured / "040_c_56_h-.txt", tmp_path / "export.txt"):
        theirs = pedpy_crossings(pedpy.load_trajectory(trajectory_file=path), line)
        assert theirs == our_crossings(run, line)
    xr.testing.assert_identical(ev.read_trajectories(tmp_path / "export.txt", room), run)


def test_the_measured_corridor(measured):
    path = measured / "uo-050-180-180.txt"
    with pytest.raises(ValueError, match=r"give unit .* and frame_rate"):
        ev.read_trajectories(path)
    run = ev.read_trajectories(path, unit="cm", frame_rate=16)
    found = measures.DensityAndSpeed(shapely.box(0, -2, 1.8, 0), start=211 / 16, end=50)(run)
    assert run.people == 61
    assert (found.area_density, found.area_speed) == pytest.approx((0.50, 1.34), abs=0.005)


@pytest.mark.parametrize("every", [0.1, 0.7])
@pytest.mark.parametrize("model", MODELS)
def test_pedpy_sees_a_simulated_run_as_we_do(model, every, tmp_path):
    scenario = ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(15))
    run = ev.simulate(scenario, seed=2, record_every=every)
    ev.write_trajectories(run, tmp_path / "run.txt")
    data, area = ev.to_pedpy(run)
    assert pedpy.is_trajectory_valid(traj_data=data, walkable_area=area)
    for source in (data, pedpy.load_trajectory(trajectory_file=tmp_path / "run.txt")):
        for line in (((6, 0), (6, 4)), ((5, 0), (5, 4))):
            assert pedpy_crossings(source, line) == pytest.approx(our_crossings(run, line))
    again = ev.read_trajectories(tmp_path / "run.txt", ROOM)
    lag = (again.exit_time - run.exit_time).values
    assert np.all((lag > -1e-6) & (lag < every + 0.01))
    assert set(again) <= set(run)


def test_a_slice_of_a_run_gains_no_crossings():
    scenario = ev.Scenario(model=ev.FloorField(), room=ROOM, crowd=ev.Crowd.random(20))
    run = ev.simulate(scenario, seed=1, record_every=0.6)
    for frames in range(2, run.sizes["time"]):
        part = run.isel(time=slice(frames))
        expected = (run.exit_time <= part.time[-1] + 1e-9).sum()
        assert measures.Flow(ROOM.exits[0])(part).crossings == expected


def test_a_run_that_nobody_leaves_has_no_crossings():
    scenario = ev.Scenario(model=MODELS[2], room=ROOM, crowd=ev.Crowd.at([(1, 1)]), max_time=1)
    assert measures.Flow(ROOM.exits[0])(ev.simulate(scenario, record_every=0.3)).crossings == 0


def test_pausing_or_turning_back_counts_once(read):
    pauses = [(x, 1) for x in (2, 3, 3, 3, 4, 5)]
    turns = [(x, 1) for x in (2, 4, 2, 4, 2, 4)]
    misses = [(x, 3) for x in (2, 4, 5)]
    run = read(walks(pauses, turns, misses))
    assert our_crossings(run, ((3, 0), (3, 2))) == {0: 2.0, 1: 0.5}
    assert measures.Flow("LINESTRING (3 0, 3 2)")(run).flow == pytest.approx(1 / 1.5)
    assert np.isnan(measures.Flow(((0, 0), (0, 2)))(run).flow)


def test_a_crossing_during_a_gap_counts(read):
    run = read(HEADER + "1 0 1 1\n1 1 2 1\n1 5 4 1\n")
    assert our_crossings(run, ((3, 0), (3, 2))) == {1: 2.5}


@settings(max_examples=25)
@given(st.lists(st.lists(st.tuples(*[st.integers(0, 4)] * 2), min_size=2), min_size=1, max_size=4))
def test_crossings_agree_with_pedpy_on_any_lattice_walk(tmp_path_factory, paths):
    file, line = tmp_path_factory.getbasetemp() / "drawn.txt", ((1, 1), (3, 3))
    paths = [*paths, [(1, 2), (2, 1)]]
    file.write_text(walks(*[[*path, path[-1]] for path in paths]), "utf-8")
    theirs = pedpy_crossings(pedpy.load_trajectory(trajectory_file=file), line)
    assert our_crossings(ev.read_trajectories(file), line) == theirs


def test_people_out_and_exit_use(read):
    room = ev.Room.from_wkt(ROOM.wkt, [*ROOM.exits, "LINESTRING (0 1, 0 3)", ((1, 0), (2, 0))])
    right = [[(x + step, 2) for step in range(6)] for x in (5.5, 2.5)]
    run = read(walks(*right, [(1.5 - step, 2) for step in range(6)], [(3, 3)] * 6), room)
    assert measures.ExitUse()(run).exit_use.values.tolist() == [2, 1, 0]
    out = measures.PeopleOut(until=4)(run).people_out
    np.testing.assert_array_equal(out, [0, 2, 3, 3, np.nan])
    assert measures.Clearance()(run).people_left_behind == 1
    assert np.isnan(measures.Clearance()(run).clearance_time)
    with pytest.raises(ValueError, match="give read_trajectories the room"):
        measures.Flow()(read(HEADER + BODY))


def test_congestion_counts_only_those_who_stand(read):
    run = read(walks([(1.2, 3.2)] * 9, [(0.5 + step / 2, 1) for step in range(9)]), ROOM)
    found = measures.Congestion()(run)
    assert found.congestion.sel(x=1.25, y=3.25) == found.congestion.sum() == 4 / 0.25
    assert found.time_held_up == 2
    run["start_delay"][0] = 3
    assert measures.Congestion()(run).time_held_up == 0.5


@pytest.mark.parametrize("method", ["classic", "voronoi"])
def test_density_and_speed_of_a_marching_block(read, method):
    room = ev.Room.from_wkt(shapely.box(-1, 0, 14, 2), [((14, 0), (14, 2))])
    paths = [[(x + 0.1 + t / 4, y) for t in range(12)] for x in range(10) for y in (0.5, 1.5)]
    measure = measures.DensityAndSpeed(shapely.box(5, 0, 7, 2), start=1, end=4, method=method)
    found = measure(read(walks(*paths), room))
    assert (found.area_density, found.area_speed) == pytest.approx((1, 0.5))


def test_measures_in_a_sweep():
    def build(count):
        return ev.Scenario(
            model=ev.FloorField(), room=ROOM, crowd=ev.Crowd.random(count), max_time=40
        )

    chosen = [
        measures.Flow(ROOM.exits[0]),
        measures.Crossings(ROOM.exits[0]),
        measures.PeopleOut(),
        measures.ExitUse(),
        measures.Clearance(),
        measures.Congestion(),
        measures.DensityAndSpeed(shapely.box(0, 0, 6, 4), end=0.1),
    ]
    assert [measures.Measure.from_json(each.to_json()) for each in chosen] == chosen
    runs = ev.sweep(build, over={"count": [6, 12]}, replicates=2, measures=chosen, progress=False)
    for counted in (runs.crossings, runs.people_out[..., -1], runs.exit_use.sum("door")):
        assert (counted == runs["count"]).all()
    np.testing.assert_allclose(runs.area_density * 24, runs.people)
    np.testing.assert_array_equal(runs.clearance_time, runs.evacuation_time)


def test_export_needs_trajectories_and_a_folder(read, tmp_path):
    with pytest.raises(ValueError, match="record_every"):
        ev.write_trajectories(xr.Dataset(), tmp_path / "run.txt")
    with pytest.raises(ValueError, match="folder that exists"):
        ev.write_trajectories(read(HEADER + BODY), tmp_path / "missing" / "run.txt")


@pytest.mark.parametrize(
    "content",
    [
        "# 2 fps\nframe_id,track_id,x/m,y/m\n4,7,1.5,2\n5,7,2,2.25\n5,3,1,1\n",
        "# 2 fps\n# frame pedestrian x/m y/m\n4 7 1.5 2\n5 7 2 2.25\n5 3 1 1\n",
        HEADER + '7,4,"1,5",2\n7,5,2,"2,25"\n3,5,1,1\n',
        "# 2 fps\n# id,frame,y/m,x/m\n7,4,2,1.5\n7,5,2.25,2\n3,5,1,1\n",
        HEADER + "7,4,1.5,2,,1\n7,5,2,2.25,1.8,1\n3,5,1,1,1.7,1\n,,,,,\n",
    ],
)
def test_columns_keep_their_meaning(read, content):
    xr.testing.assert_identical(read(content), read(HEADER + BODY))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "1,0,1,2,1.8\n1,1,,2,1.8\n", "row 4: x must be a finite number"),
        ("# 2 fps\n# nr time x/m y/m\n7 0 1 2\n7 1 1.1 2\n", "the columns are 'nr time x y'"),
        ("# 2 fps\n# frame nr x/m y/m\n0 7 1 2\n", "the columns are 'frame nr x y'"),
    ],
)
def test_columns_are_not_guessed(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_feet_in_the_header(read):
    assert read("# 2 fps\n# id frame x/ft y/ft\n1 0 10 0\n").x.item() == 3.048


@pytest.mark.parametrize("separator", [" ", ",", "; "])
@pytest.mark.parametrize("header", [[], [("id", "frame", "kind", "x", "y")]])
def test_a_column_that_is_not_used_may_hold_words(tmp_path, separator, header):
    rows = header + [(1, frame, "adult", frame / 2, 3) for frame in range(4)]
    path = tmp_path / "tracks.txt"
    path.write_text("\n".join(separator.join(map(str, row)) for row in rows), encoding="utf-8")
    columns = ["id", "frame", "kind", "x", "y"]
    run = ev.read_trajectories(path, columns=columns, frame_rate=2, unit="m")
    assert run.x.values.ravel().tolist() == [0, 0.5, 1, 1.5]
