"""`read_trajectories`: measured trajectories, or another program's, as the Dataset of a run.

`recordings.py` and `track_text.py` read the formats. This file arranges their rows by frame and
person, checks that they are plausible, and finds who left by which exit.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from evaclib.analysis.tracks import Tracks, last_frames, passing_times, vanishing_exits
from evaclib.core import limits, values
from evaclib.core.schema import described, run_of
from evaclib.core.text import counted
from evaclib.core.warn import warn
from evaclib.io import recordings
from evaclib.io.building import room_of
from evaclib.io.plan_text import read_text
from evaclib.io.shapes import Drawing
from evaclib.io.text import FilePath, metres_per, opening, quoted, text_of
from evaclib.io.track_text import given_order, read_positions
from evaclib.io.track_times import Positions, Rows, check_finite
from evaclib.scene.doors import fit_exits
from evaclib.scene.outline import Note, PlanWarning
from evaclib.scene.room import WALL_THICKNESS, Room, drawn_exits, listed_exits

MEGABYTES = 200

_FASTEST = 12.0  # m/s: a typical speed above a sprinter's means a wrong unit or frame rate


def read_trajectories(
    path: FilePath | Any,
    room: Room | Any = None,
    *,
    unit: str | None = None,
    frame_rate: float | None = None,
    columns: str | Sequence[str | None] | None = None,
    exits: Iterable[Any] | None = None,
) -> xr.Dataset:
    """Return measured trajectories, or another program's, as the Dataset of a run.

    `person` holds the file's ids and `time` is the file's own, or its frame number over the frame
    rate. A person is out at the first frame past one of the room's exits, or when a simulator
    removes them just before it. Other tracks that end early draw a warning. What a recording
    cannot tell (desired speed, radius and start delay) is NaN.

    Args:
        path: A text or CSV file with the columns id, frame or time, x and y; an HDF5 file of the
            Jülich archive; the output of JuPedSim, Vadere, Pathfinder, Viswalk or crowd:it; or
            PedPy's TrajectoryData.
        room: Where it was recorded, as a Room or PedPy's WalkableArea. By default the plan that
            the file holds, if any. Without exits nobody counts as evacuated.
        unit: "m", "cm", "mm", "ft" or "in"; needed if the file does not say.
        frame_rate: Frames a second; needed if the file gives neither it nor times. Uneven times
            are resampled at this rate, and so are Vadere's steps, by default at 25.
        columns: The names of a text file's columns in order, such as ["frame", "id", "x", "y"].
            "time", in seconds, may stand for "frame". Columns of any other name are not used.
        exits: More exits for the plan, in metres, each as WKT or two points. For JuPedSim, give
            the polygons of its exit stages.

    Example:
        >>> with open("walk.txt", "w", encoding="utf-8") as file:
        ...     print("# id frame x y", "7 0 150 200", "7 1 155 200", sep="\\n", file=file)
        >>> ev.read_trajectories("walk.txt", unit="cm", frame_rate=25).x.sel(person=7).values
        array([1.5 , 1.55])
    """
    if not isinstance(room, Room | None) and not _is_pedpy(room, "WalkableArea"):
        raise ValueError(f"room must be a Room, not {quoted(room)}")
    if unit is not None:
        metres_per(unit)
    if frame_rate is not None:
        frame_rate = values.number("frame_rate", frame_rate, above=0)
    order = None if columns is None else given_order(columns)
    more = listed_exits(exits)
    if _is_pedpy(path, "TrajectoryData"):
        return _run(recordings.from_pedpy(path), _room(room, None, more), more, unit, frame_rate)
    with opening(path, megabytes=MEGABYTES) as data:
        positions = recordings.load(Path(path).expanduser(), data, frame_rate)
        if positions and order:
            warn("columns will change nothing, because this format names its own")
        positions = positions or read_positions(text_of(data), unit, frame_rate, order)
        plan = recordings.stored_plan(data) if room is None else None
        return _run(positions, _room(room, plan, more), more, unit, frame_rate)


def _is_pedpy(value: object, name: str) -> bool:
    return type(value).__name__ == name and type(value).__module__.startswith("pedpy")


def _room(room: Any, plan: str | None, more: list[Any]) -> Room | None:
    """The given room, or else the file's plan, with the further exits."""
    notes = list[Note]()
    if _is_pedpy(room, "WalkableArea"):
        room = Room(wkt=room.polygon, exits=())
    elif plan:
        drawing = Drawing(layers={}, scale=1.0, notes=notes)
        read_text(plan, drawing)
        # JuPedSim stores every plan that a run has had, and the floor is their union.
        drawing.shapes = [shape._replace(role="floor") for shape in drawing.shapes]
        room = room_of(drawing, [], WALL_THICKNESS)
    if more and room is None:
        raise ValueError("exits need a plan, which this file does not hold; give the room")
    if more:
        floor, fitted = fit_exits(
            room.polygon, drawn_exits([*room.exits, *more], room.polygon), notes
        )
        room = replace(room, wkt=floor, exits=fitted)
    if notes:
        warn(PlanWarning(notes))
    return room


def _run(
    positions: Positions, room: Room | None, more: list[Any], unit: str | None, rate: float | None
) -> xr.Dataset:
    """Return the run. `more` are the room's last exits as the caller drew them."""
    scale, frame_rate = _scales(positions, unit, rate)
    _check_numbers(positions)
    ids, tracks = _arrange(positions.rows, positions.data * [1, 1, scale, scale], frame_rate)
    tracks = tracks._replace(time=(tracks.time + positions.start).round(9))
    _check_plausible(tracks, room)
    exit_time, used = np.full(len(ids), np.nan), np.full(len(ids), -1, np.int32)
    if room and room.exits:
        exit_time, used[:] = _exits_taken(positions, ids, tracks, room, more)
    out = used >= 0
    variables = described(
        time=tracks.time,
        person=ids,
        x=tracks.x,
        y=tracks.y,
        exit_time=exit_time,
        exit=used,
        outcome=np.where(out, "evacuated", "inside"),
        trapped=np.zeros(len(ids), bool),
        desired_speed=np.full(len(ids), np.nan),
        radius=np.full(len(ids), np.nan),
        start_delay=np.full(len(ids), np.nan),
        people=len(ids),
        evacuated=int(out.sum()),
        completed=bool(out.all()),
        evacuation_time=exit_time.max(),
        end_time=tracks.time[-1],
    )
    return run_of(
        variables, ({"room": room.to_json()} if room else {}) | {"frame_rate": frame_rate}
    )


def _exits_taken(
    positions: Positions, ids: np.ndarray, tracks: Tracks, room: Room, more: list[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return when each person left, or NaN, and by which exit, or -1."""
    times = passing_times(tracks, room.exits, room.polygon)
    exit_time = np.fmin.reduce(times)
    used = np.where(np.isnan(exit_time), -1, (times == exit_time).argmax(axis=0))
    drawn = [*room.exits[: len(room.exits) - len(more)], *more]
    near, last = vanishing_exits(tracks, room, drawn, used < 0), last_frames(tracks)
    # A camera also loses people, and may find them again under a new id. So where we do not know
    # that a simulator wrote the file, vanishing must be the usual way to leave.
    is_early = last < len(tracks.time) - 1
    if positions.is_simulated or (near[is_early] >= 0).sum() > (used >= 0).sum():
        if not positions.is_simulated:
            warn(f"{(near >= 0).sum()} tracks end just before an exit, and are counted as out")
        ends = tracks.time[last] if positions.last_times is None else positions.last_times
        exit_time, used = np.where(near >= 0, ends, exit_time), np.maximum(used, near)
    if len(lost := np.flatnonzero((used < 0) & is_early)):
        k, frame = lost[0], last[lost[0]]
        warn(
            f"{counted(len(lost), 'track ends', 'tracks end')} early, without passing an exit; "
            f"id {ids[k]} is last at ({tracks.x[frame, k]:.2f}, {tracks.y[frame, k]:.2f}), at "
            f"{tracks.time[frame]:g} s. They do not count as out. Is an exit missing there?"
        )
    return exit_time, used


def _scales(positions: Positions, unit: str | None, rate: float | None) -> tuple[float, float]:
    """Metres per unit and frames a second, from the file and the caller, who must agree."""
    if unit and positions.unit and unit != positions.unit:
        raise ValueError(f"unit={unit!r} was given, but the header says {quoted(positions.unit)}")
    if rate and positions.frame_rate and not math.isclose(rate, positions.frame_rate, rel_tol=1e-6):
        says = "the header says" if positions.last_times is None else "its times say"
        raise ValueError(f"frame_rate={rate:g} was given, but {says} {positions.frame_rate:g}")
    unit, rate = unit or positions.unit, rate or positions.frame_rate
    if unit is None or rate is None:
        wanted = {"unit ('m', 'cm' or 'mm')": unit, "frame_rate (frames a second)": rate}
        missing = " and ".join(name for name, value in wanted.items() if value is None)
        raise ValueError(f"give {missing}, which the file does not state")
    return metres_per(unit), values.number("the frame rate", rate, above=0)


def _check_numbers(positions: Positions) -> None:
    rows, data, *_ = positions
    check_finite(rows, data, "frame")
    if len(faults := np.argwhere(data[:, :2] % 1 != 0)):
        index, column = faults[0]
        raise ValueError(
            f"row {rows[index]}: {('id', 'frame')[column]} must be a whole number, not "
            f"{data[index, column]:g}; the columns are id, frame, x and y, unless you give columns"
        )


def _arrange(rows: Rows, data: np.ndarray, frame_rate: float) -> tuple[np.ndarray, Tracks]:
    """Return the ids, and the rows of id, frame, x and y as arrays by frame and person."""
    ids, person = np.unique(data[:, 0].astype(np.int64), return_inverse=True)
    numbers = data[:, 1].astype(np.int64)
    first = numbers.min()
    stride = max(np.gcd.reduce(numbers - first), 1)  # a file may keep only every n-th frame
    frame = (numbers - first) // stride
    count = int(frame.max()) + 1
    advice = f"The frame numbers run from {first} to {numbers.max()}."
    limits.FRAMES.check(count, advice)
    limits.POSITIONS.check(count * len(ids), advice)
    slots = frame * len(ids) + person
    order = np.argsort(slots, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(slots[order]) == 0)):
        one, other = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"row {rows[other]}: id {ids[person[one]]} in frame {numbers[one]} is repeated "
            f"from row {rows[one]}"
        )
    x, y = np.full((2, count, len(ids)), np.nan)
    x[frame, person], y[frame, person] = data[:, 2:].T.round(9)
    return ids, Tracks(((first + stride * np.arange(count)) / frame_rate).round(9), x, y)


def _check_plausible(tracks: Tracks, room: Room | None) -> None:
    steps = np.hypot(np.diff(tracks.x, axis=0), np.diff(tracks.y, axis=0))
    steps = steps[steps > 0]
    if len(steps) and (speed := np.median(steps) / tracks.interval) > _FASTEST:
        raise ValueError(f"people would move at {speed:.0f} m/s; check unit and frame_rate")
    if room is not None and not shapely.intersects_xy(room.polygon, tracks.x, tracks.y).any():
        raise ValueError("nobody is ever inside the room; check the unit, and the plan's origin")
