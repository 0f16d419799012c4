"""What the arrays of a Trace run hold. `engine` fills them for the kernel in `steering`.

A party is a leader with their followers. The leader drops raw points as they walk, and some of
those become key nodes, which make up the trail. Lengths are in metres, and times in seconds.
"""

from typing import NamedTuple

import numpy as np

from evaclib.core.records import record_type
from evaclib.models.forces.wayfinding import DistanceField

KINDS = ("start", "turn", "complement", "end")  # the rule that issued a node
START, TURN, COMPLEMENT, END = range(4)
TURN_RULES = ("farthest", "line", "latest")
FARTHEST, LINE, LATEST = range(3)
IMPATIENCE_RULES = ("linear", "step", "gradual")
LINEAR, STEP, GRADUAL = range(3)

POINT = record_type([("x", float), ("y", float), ("time", float)])

# A trail of `count` nodes keeps the leader's latest position in slot `count`, as its open end.
NODE = record_type(
    [
        ("x", float),
        ("y", float),
        ("along", float),  # metres from the start, node to node
        ("point", np.int32),  # the raw point that it is
        ("issued", np.int32),  # the raw point whose arrival made it a node
        ("kind", np.int8),
    ]
)

# A point of a leader's route: the pace on the way to it, the pause at it, and how near is there.
WAYPOINT = record_type([(name, float) for name in ("x", "y", "pace", "pause", "reach")])

PARTY = record_type(
    [
        ("leader", np.int64),  # the followers are the people after them, up to `end`
        ("end", np.int64),
        ("first", np.int64),  # the route is `routes[first:first + waypoints]`
        ("waypoints", np.int64),
        ("exit", np.int64),  # at which the route ends; -1 if it ends short of one
        ("points", np.int64),  # raw points and key nodes so far
        ("nodes", np.int64),
        ("resume", float),  # time at which the present pause ends; NaN between pauses
        ("moved", float),  # when the leader last moved forward, or did not mean to
        ("make_way", float),  # time until which the followers in front of the leader give way
        ("facing_x", float),  # the leader's heading when last walking
        ("facing_y", float),
        ("closed", bool),  # the leader is out, and the trail is whole
    ]
)


class TraceRules(NamedTuple):
    """The settings of `Trace`, with an infinite distance for a part that is off."""

    tracing: bool
    tolerance: float
    complementation: float
    impatience_distance: float
    hurry: float
    reach: float
    stride: float
    wait_for_nodes: bool
    turn_rule: int  # a place in TURN_RULES
    impatience_rule: int  # a place in IMPATIENCE_RULES
    straight_gap: bool
    rejoin: bool
    give_way: bool


class TraceArrays(NamedTuple):
    """What the steering needs beyond the people and walls of the forces' `World`."""

    rules: TraceRules
    parties: np.ndarray  # of PARTY
    routes: np.ndarray  # of WAYPOINT
    field: DistanceField  # for leaders whose route ends short of an exit
    points: np.ndarray  # of POINT, by party
    nodes: np.ndarray  # of NODE, by party
    target: np.ndarray  # by person: a leader's next waypoint, a follower's next node
    last_seen: np.ndarray  # of POINT, by person: the spot of the trail last seen, and when
    gap: np.ndarray  # by person: metres behind the leader
    order: np.ndarray  # each party's followers, nearest to the leader first


def with_end(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the nodes, with the last raw point as their end unless it is a node already."""
    last = len(points) - 1
    if nodes["point"][-1] == last:
        return nodes
    end = (points["x"][last], points["y"][last], np.nan, last, last, END)
    return np.append(nodes, np.array(end, NODE))
