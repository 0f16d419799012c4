"""Other programs' trajectories, columns without names, and heads that lean over walls."""

import contextlib
import json
import sqlite3

import h5py
import numpy as np
import pandas as pd
import pedpy
import pytest
import shapely
import xarray as xr
from walks import ROOM, read, walks  # noqa: F401

import evaclib as ev
from evaclib import measures

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Three people walk to the right at 1 m/s, each seen for 8 frames at 2 frames a second.
TABLE = pd.DataFrame(
    [(k, k + step, 3.1 + step / 2, 1.2 + 0.4 * k) for k in (1, 2, 3) for step in range(8)],
    columns=["id", "frame", "x", "y"],
)
TIMED = TABLE.assign(t=TABLE.frame / 2)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["trajectory"] = TABLE.to_records(index=False)
        file["trajectory"].attrs["fps"], file.attrs["wkt_geometry"] = 2.0, ROOM.wkt


def write_sqlite(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        TABLE.rename(columns={"x": "pos_x", "y": "pos_y"}).to_sql("trajectory_data", database)
        pd.DataFrame({"key": ["version", "fps"], "value": ["2", "2"]}).to_sql("metadata", database)
        pd.DataFrame({"wkt": [ROOM.wkt]}).to_sql("geometry", database)


def write_vadere(path):
    names = {"id": "pedestrianId", "t": "simTime", "x": "startX-PID1", "y": "startY-PID1"}
    TIMED[list(names)].rename(columns=names).to_csv(path, sep=" ", index=False)


def write_pathfinder_json(path):
    people = {
        str(person): {
            str(row.t): {"position": {"x": row.x, "y": row.y}} for row in rows.itertuples()
        }
        for person, rows in TIMED.groupby("id")
    }
    path.write_text(json.dumps(people), encoding="utf-8")


def write_pathfinder_csv(path):
    rows = [f"{r.t},{r.id},a,{r.x / 0.3048},{r.y / 0.3048}" for r in TIMED.itertuples()]
    path.write_text("\n".join(['"t","id","name","x","y"', "s,,,ft,ft", *rows]), encoding="utf-8")


def write_viswalk(path):
    rows = [f"{r.id};{r.t};{r.x};{r.y}" for r in TIMED.itertuples()]
    header = ["$VISION", "* made up", "$PEDESTRIAN:NO;SIMSEC;COORDCENTX;COORDCENTY"]
    path.write_text("\n".join(header + rows), encoding="utf-8")


def write_crowdit(path):
    names = {"t": "time", "id": "pedID", "x": "posX", "y": "posY"}
    TIMED[list(names)].rename(columns=names).to_csv(path, index=False)


WRITERS = [value for name, value in dict(globals()).items() if name.startswith("write_")]


@pytest.fixture
def expected(read):  # noqa: F811
    text = TABLE.to_csv(index=False)
    run = read(text, ROOM, unit="m", frame_rate=2)
    assert run.exit_time.values.tolist() == [3.5, 4, 4.5]
    return run


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_run(write, expected, tmp_path):
    write(tmp_path / "file")
    run = ev.read_trajectories(tmp_path / "file", ROOM, frame_rate=2)
    xr.testing.assert_identical(run, expected)


def test_pedpys_own_objects(expected):
    objects = pedpy.TrajectoryData(TABLE, frame_rate=2), pedpy.WalkableArea(ROOM.polygon)
    xr.testing.assert_equal(ev.read_trajectories(*objects, exits=ROOM.exits), expected)


@pytest.mark.parametrize("write", [write_hdf5, write_sqlite])
def test_the_plan_comes_from_the_file(write, expected, tmp_path):
    write(path := tmp_path / "file")
    xr.testing.assert_equal(ev.read_trajectories(path, exits=ROOM.exits), expected)
    assert ev.read_plan(path, exits=ROOM.exits).polygon.equals(ROOM.polygon)
    run = ev.read_trajectories(path)
    assert ev.to_pedpy(run)[1].area == 24 and run.evacuated == 0
    with pytest.raises(ValueError, match="this run has no exits"):
        measures.Flow()(run)


def test_files_that_would_run_away_are_refused(tmp_path):
    with h5py.File(tmp_path / "huge", "w") as file:
        file.create_dataset("trajectory", (10**10,), TABLE.to_records().dtype, chunks=(100,))
    with h5py.File(tmp_path / "linked", "w") as file:
        file["trajectory"] = h5py.ExternalLink("huge", "trajectory")
    with contextlib.closing(sqlite3.connect(tmp_path / "view")) as database:
        endless = "with recursive n(k) as (select 1 union all select k + 1 from n) select k from n"
        database.execute(f"create view trajectory_data as {endless}")
    (tmp_path / "long").write_bytes(b"pedestrianId simTime startX startY\n1 0 0 0\n1 1e12 1 1\n")
    write_hdf5(tmp_path / "cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:1000])
    messages = {
        "huge": "the limit is",
        "linked": "linked from another",
        "view": "must be a plain table",
        "long": "the limit is",
        "cut": "not a readable HDF5",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=f"^{name}: .*{message}"):
            ev.read_trajectories(tmp_path / name)


def unnamed(table, *columns):
    return "# 2 fps, x/m\n" + table[list(columns)].to_csv(sep=" ", header=False, index=False)


def test_the_order_of_columns_follows_the_evidence(read):  # noqa: F811
    apart = TABLE.assign(y=5 * TABLE.id)
    run = read(unnamed(apart, "id", "frame", "x", "y"))
    with pytest.warns(UserWarning, match="they are frame, id, x, y"):
        xr.testing.assert_identical(read(unnamed(apart, "frame", "id", "x", "y")), run)
    for columns in ("y note frame x id", ["y", None, "frame", "x", "id"]):
        text = unnamed(apart.assign(note=0), "y", "note", "frame", "x", "id")
        xr.testing.assert_identical(read(text, columns=columns), run)
    with pytest.raises(ValueError, match=r"may be id and frame, or frame and id; .* columns="):
        read(unnamed(TABLE.assign(y=1.3 * TABLE.id / 2), "frame", "id", "x", "y"))
    with pytest.raises(ValueError, match="columns must name id, frame, x and y"):
        read(text, columns=["id", "x", "y"])


def test_a_head_may_pass_over_a_door_post(read):  # noqa: F811
    beside = [(5.5, 2.5), (5.9, 2.7), (6.1, 2.7), (6.5, 2.5)]
    leans = [(5.5, 2.7), (6.1, 2.7), (5.9, 2.7), (5.5, 2.7)]
    leans_then_leaves = [(5.9, 2.7), (6.1, 2.7), (5.9, 2.7), (6.3, 2)]
    through_the_wall = [(5.5, 3.5), (5.9, 3.5), (6.1, 3.5), (6.5, 3.5)]
    run = read(walks(beside, leans, leans_then_leaves, through_the_wall), ROOM)
    np.testing.assert_array_equal(run.exit_time, [1, np.nan, 1.5, np.nan])
    assert measures.Flow(ROOM.exits[0])(run).crossings == 2
    # A line that ends in open floor has no post.
    assert measures.Flow(((5.7, 1), (5.7, 2.4)))(run).crossings == 0


def test_a_head_over_a_wall_has_a_voronoi_cell(read):  # noqa: F811
    paths = [[(1, -0.1)] * 4, [(-0.1, -0.1)] * 4, [(-0.2, -0.1)] * 4, [(3, 2)] * 4, [(9, 9)] * 4]
    measure = measures.DensityAndSpeed(ROOM.polygon, method="voronoi")
    assert measure(read(walks(*paths), ROOM)).area_density == pytest.approx(4 / 24, rel=1e-3)


def test_the_gate_with_leaning_heads(others_files, measured):
    path, line = others_files / "tracks" / "030_c_56_h0.txt", ((-0.4, 0), (0.4, 0))
    run = ev.read_trajectories(path, ev.read_plan(measured / "c_56.wkt", exits=[line]))
    assert run.evacuated == 75
    assert measures.Flow()(run).flow == pytest.approx(1.187, abs=5e-4)
    for y in (-0.15, -0.5, -1.1):
        assert measures.Flow(((-0.25, y), (0.25, y)))(run).crossings == 75
    # Away from the barriers, the density is PedPy's for a floor without them.
    area, hall = shapely.box(-0.4, 0.8, 0.4, 1.6), pedpy.WalkableArea(shapely.box(-4, -3, 4, 8))
    ours = measures.DensityAndSpeed(area, start=20, end=20.17, method="voronoi")(run)
    heads = ev.to_pedpy(run)[0][500:505]
    cells = pedpy.compute_individual_voronoi_polygons(traj_data=heads, walkable_area=hall)
    theirs, _ = pedpy.compute_voronoi_density(
        individual_voronoi_data=cells, measurement_area=pedpy.MeasurementArea(area)
    )
    assert float(ours.area_density) == pytest.approx(theirs.density.mean(), rel=1e-3)


def test_other_peoples_trajectories(others_files):
    folder = others_files / "tracks"
    children = ev.read_trajectories(folder / "00_01a.h5", exits=[((-0.4, 0), (0.4, 0))])
    assert children.evacuated == 46
    assert measures.Flow()(children).flow == pytest.approx(2.598, abs=5e-4)
    counts = {"trajectories.sqlite": 30, "vadere_postvis.traj": 20, "pathfinder.json": 11}
    assert {name: ev.read_trajectories(folder / name).people for name in counts} == counts
    with pytest.warns(UserWarning, match="frame, id, x, y"):
        street = ev.read_trajectories(folder / "biwi_eth_10fps.txt", unit="m", frame_rate=25)
    assert street.people == 360
