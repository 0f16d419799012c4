"""Measures of led crowds: the key nodes, and how well followers keep up and keep to the path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr

from evaclib.analysis.measures.base import Measure, measured, require_frames, variable
from evaclib.analysis.measures.walls import paths_of
from evaclib.core.values import checked, number
from evaclib.models.scenario import Scenario
from evaclib.models.trace.model import Trace

_MATCH = 1.0  # metres within which two nodes count as the same


def _require_trace(run: xr.Dataset, measure: Measure) -> None:
    if "track_x" not in run:
        raise ValueError(f"{type(measure).__name__} needs a run of the Trace model")


def _tracks(run: xr.Dataset) -> list[np.ndarray]:
    padded = np.stack([run["track_x"].values, run["track_y"].values], axis=-1)
    return [track[np.isfinite(track[:, 0])] for track in padded]


def _line(points: np.ndarray) -> shapely.Geometry:
    return shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])


@dataclass(frozen=True)
class KeyNodes(Measure):
    """Dynamic Douglas-Peucker on the leaders' tracks, against Shapely's on each whole track.

    By `simplified_to`, the tolerance, and without complementation: `online_nodes` and
    `classical_nodes`, summed over leaders; `matched_nodes`, the classical nodes with an on-line
    node within 1 m; and `hausdorff`, the metres between the two simplified routes, averaged over
    leaders. `longest_wait` is the most seconds that the run itself went without a new node.

    Attributes:
        tolerances: In metres.
        rule: How the on-line nodes are found: "dynamic", by the run's own `turn_rule`, or one of
            two controls. "even" spreads as many nodes evenly over the raw points. "repeated" runs
            the classical algorithm afresh at each raw point, and counts every node that it gives.
    """

    tolerances: Sequence[float] = (0.2,)
    rule: str = checked("dynamic", ("dynamic", "even", "repeated"))

    def __post_init__(self) -> None:
        super().__post_init__()
        given = np.atleast_1d(self.tolerances).tolist()
        values = {number("each of tolerances", value, above=0, maximum=1e4) for value in given}
        if not values:
            raise ValueError("tolerances must hold at least one value, but it is empty")
        self._set("tolerances", tuple(sorted(values)))

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        _require_trace(run, self)
        tracks = _tracks(run)
        model = Scenario.from_json(run.attrs["scenario"]).model
        assert isinstance(model, Trace)
        table = [
            [_compare(track, each, self.rule, model.turn_rule) for track in tracks]
            for each in self.tolerances
        ]
        online, classical, matched, apart = np.sum(table, axis=1).T
        issued = run["node_time"].values
        wait = np.nanmax(np.diff(issued, prepend=0))
        by = "simplified_to"
        return measured(
            online_nodes=variable(by, online, "1", "nodes found on line"),
            classical_nodes=variable(by, classical, "1", "classical nodes"),
            matched_nodes=variable(by, matched, "1", "classical nodes also found on line"),
            hausdorff=variable(by, apart / len(tracks), "m", "Hausdorff distance"),
            longest_wait=variable("", wait, "s", "longest time without a new node"),
            simplified_to=variable(by, list(self.tolerances), "m", "tolerance"),
        )


def _classical(track: np.ndarray, tolerance: float) -> shapely.Geometry:
    return shapely.simplify(shapely.LineString(track), tolerance, preserve_topology=False)


def _online(track: np.ndarray, tolerance: float, rule: str, turn_rule: str) -> np.ndarray:
    if rule == "repeated":
        # The end of an unfinished route is the leader, not a node.
        lines = [_classical(track[:end], tolerance) for end in range(2, len(track) + 1)]
        given = {(x, y) for line in lines for x, y in shapely.get_coordinates(line)[:-1].tolist()}
        return track[[(x, y) in given for x, y in track[:-1].tolist()] + [True]]
    model = Trace(tolerance=tolerance, complementation=None, turn_rule=turn_rule)
    index = model.key_nodes(track)["point"].values
    if rule == "even":
        index = np.arange(len(index)) * (len(track) - 1) // (len(index) - 1)
    return track[index]


def _compare(
    track: np.ndarray, tolerance: float, rule: str, turn_rule: str
) -> tuple[int, int, int, float]:
    if len(track) == 1:
        return 1, 1, 1, 0.0
    online, classical = _online(track, tolerance, rule, turn_rule), _classical(track, tolerance)
    corners = np.asarray(shapely.points(shapely.get_coordinates(classical)))
    matched = shapely.dwithin(corners, shapely.multipoints(online), _MATCH).sum()
    apart = shapely.hausdorff_distance(shapely.LineString(online), classical, densify=0.1)
    return len(online), len(corners), int(matched), float(apart)


@dataclass(frozen=True)
class Following(Measure):
    """How followers keep up, by `time`, over all parties whose leader is still inside.

    `mean_gap` and `last_gap` are the mean and the largest gap to the leader in metres,
    `follower_speed` and `leader_speed` are means in m/s, and `supplied` is the share of followers
    with a key node ahead. They are NaN when there is nobody to measure.
    """

    every: float = checked(1.0, above=0)

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        _require_trace(run, self)
        require_frames(run, self)
        gap, time = run["gap"].values.astype(float), run["time"].values
        inside = ~(time[:, None] >= run["exit_time"].values)
        following = np.isfinite(gap) & inside[:, run["leader"].values]
        speed = np.sqrt(run["vx"].values ** 2 + run["vy"].values ** 2)

        def mean(values: np.ndarray, among: np.ndarray = following) -> np.ndarray:
            count = among.sum(axis=1)
            return np.where(among, values, 0).sum(axis=1) / np.where(count, count, np.nan)

        last = np.fmax.reduce(np.where(following, gap, np.nan), axis=1)
        leader_speed = mean(speed, inside & run["is_leader"].values.astype(bool))
        supplied = mean(run["nodes_ahead"].values > 0)
        return measured(
            mean_gap=variable("time", mean(gap), "m", "mean gap to the leader"),
            last_gap=variable("time", last, "m", "gap of the last follower"),
            follower_speed=variable("time", mean(speed), "m/s", "followers' speed"),
            leader_speed=variable("time", leader_speed, "m/s", "leader's speed"),
            supplied=variable("time", supplied, "1", "share with a node ahead"),
            time=variable("time", time, "s", "time"),
        )


@dataclass(frozen=True)
class Straying(Measure):
    """How far followers stray from their leader's path, and how late they get out.

    `off_path` is the most metres by which a follower misses any point of the leader's track, so it
    grows with each corner that they cut or never reach. `time_lost` is the seconds by which they
    get out after the leader; one who never does counts until the run's end. Both are means over
    followers, and NaN without any. `time_lost` is also NaN if a leader stayed inside.
    """

    every: float = checked(0.5, above=0)

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        _require_trace(run, self)
        require_frames(run, self)
        leader, is_leader = run["leader"].values, run["is_leader"].values.astype(bool)
        tracks = dict(
            zip(np.flatnonzero(is_leader), map(shapely.points, _tracks(run)), strict=True)
        )
        paths, out = paths_of(run), run["exit_time"].values
        missed, lost = [], []
        for person in np.flatnonzero(~is_leader):
            if len(paths[person]):
                missed.append(shapely.distance(tracks[leader[person]], _line(paths[person])).max())
            lost.append(np.fmin(out[person], float(run["end_time"])) - out[leader[person]])
        off_path, time_lost = (np.mean(each) if each else np.nan for each in (missed, lost))
        return measured(
            off_path=variable("", off_path, "m", "distance from the leader's path"),
            time_lost=variable("", time_lost, "s", "time behind the leader at the exit"),
        )
