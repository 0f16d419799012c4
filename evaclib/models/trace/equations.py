"""The Trace Model of Li, Li, Yu, Gong and Shen (2016): key nodes, and how people follow them.

The paper moves bodies by the social force model, its Eqs. 1 to 3, which are in
`models/forces/equations.py`. The Trace Model supplies each follower's direction e0 and speed v0 in
Eq. 1. It has three parts: Dynamic Douglas-Peucker, key node complementation, and an impatience that
grows with the distance from the leader. Their names and purposes are published. We hold only the
first two pages, so every formula here is our reconstruction.

`steering` calls these functions, and `arrays` explains their arguments. Lengths are in metres.
"""

import math
from typing import Any

import numpy as np

from evaclib.core.compiled import inline, kernel, subroutine
from evaclib.models.space.walls import Walls, sees
from evaclib.models.trace.arrays import (
    COMPLEMENT,
    GRADUAL,
    LATEST,
    LINE,
    START,
    STEP,
    TURN,
    TraceRules,
)

ARRIVAL_RADIUS = 0.3  # metres within which one stands on a point or a leg
CLOSING_TIME = 1.0  # seconds in which a follower would close up to their place in the party


@subroutine
def issue_nodes(rules: TraceRules, points: Any, newest: int, nodes: Any, count: int) -> int:
    """Add to `count` nodes those that the `newest` raw point calls for; return the new count."""
    if count == 0:
        return _issue(points, newest, newest, nodes, count, START)
    while rules.tolerance < math.inf:
        turn = dynamic_douglas_peucker(rules, points, int(nodes[count - 1].point), newest)
        if turn == newest:
            break
        count = _issue(points, turn, newest, nodes, count, TURN)
    # Part 2, complementation: a long straight stretch has no turn, but must still give nodes.
    if distance(nodes[count - 1], points[newest].x, points[newest].y) > rules.complementation:
        count = _issue(points, newest, newest, nodes, count, COMPLEMENT)
    return count


@inline
def dynamic_douglas_peucker(rules: TraceRules, points: np.ndarray, first: int, last: int) -> int:
    """Part 1: the raw point after `first` at which the leader turned; `last` if there is none.

    The leader has turned if a point is more than `tolerance` from the segment between `first` and
    `last`. The farthest such point is the turn, unless the stretch before it has a turn of its own.
    The distance is to the segment, because a whole line would miss a leader who turns back.

    Two other readings of the paper: LINE does take the whole line, and LATEST puts the turn at the
    last point before the leader.
    """
    while True:
        farthest, most = last, rules.tolerance * rules.tolerance
        for index in range(first + 1, last):
            point = points[index]
            if rules.turn_rule == LINE:
                x, y = foot_on_line(points[first], points[last], point.x, point.y)
            else:
                x, y = foot(points[first], points[last], point.x, point.y)
            apart = (point.x - x) ** 2 + (point.y - y) ** 2
            if apart > most:
                farthest, most = index, apart
        if farthest == last:
            return last
        if rules.turn_rule == LATEST:
            return last - 1
        last = farthest


@inline
def impatient_speed(rules: TraceRules, desired_speed: float, gap: float) -> float:
    """Part 3: v = (1 - p) v0 + p v_max, with the impatience p = min(g / L, 1).

    g is the `gap` to the leader, L the `impatience_distance`, v0 the desired speed, and
    v_max = hurry v0. Two other readings: p jumps from 0 to 1 at g = L / 2, or p = g / (g + L / 2).
    All three pass one half at the same gap.
    """
    share = gap / rules.impatience_distance
    if rules.impatience_rule == STEP:
        impatience = 1.0 if share > 0.5 else 0.0
    elif rules.impatience_rule == GRADUAL:
        impatience = share / (share + 0.5)
    else:
        impatience = min(share, 1.0)
    return (1 - impatience) * desired_speed + impatience * rules.hurry * desired_speed


@inline
def queueing_speed(gap: float, radius: float, nearer: int) -> float:
    """Ours, so that a party does not push its leader on: v ≤ (g - r (1 + 3 √(n + 1))) / 1 s.

    A follower of radius r stops at a gap that leaves a half disc for the n who are `nearer`.
    """
    return max(gap - radius * (1 + 3 * math.sqrt(nearer + 1)), 0.0) / CLOSING_TIME


@subroutine
def has_passed(
    walls: Walls, line: np.ndarray, target: int, last: int, reach: float, x: float, y: float
) -> bool:
    """Whether someone at (x, y) is done with the point `target` of a trail or route.

    That followers pass the nodes one by one is published. Ours: they are done with a node when they
    stand on it, or when they are within `reach` of it or beyond it and can see the next one.
    """
    point, before = line[target], line[max(target - 1, 0)]
    apart = distance(point, x, y)
    if apart < min(ARRIVAL_RADIUS, reach):
        return True
    beyond = (x - point.x) * (point.x - before.x) + (y - point.y) * (point.y - before.y) >= 0
    after = line[min(target + 1, last)]
    return (apart < reach or beyond) and sees(walls, x, y, after.x, after.y)


@kernel
def nodes_of_path(rules: TraceRules, points: np.ndarray, nodes: np.ndarray) -> int:
    """Give all `points` to `issue_nodes` one by one, as a leader would; return the nodes issued."""
    count = 0
    for newest in range(len(points)):
        count = issue_nodes(rules, points, newest, nodes, count)
    return count


@inline
def _issue(points: Any, point: int, newest: int, nodes: Any, count: int, kind: int) -> int:
    place_node(nodes, count, points[point].x, points[point].y)
    nodes[count].point, nodes[count].issued, nodes[count].kind = point, newest, kind
    return count + 1


@inline
def place_node(nodes: np.ndarray, slot: int, x: float, y: float) -> None:
    """Put a node, or the open end, at (x, y)."""
    node, before = nodes[slot], nodes[max(slot - 1, 0)]
    node.x, node.y = x, y
    node.along = before.along + distance(before, x, y)


@inline
def distance(place: Any, x: float, y: float) -> float:
    """From a point or a node to (x, y)."""
    return math.sqrt((place.x - x) ** 2 + (place.y - y) ** 2)


@inline
def foot(start: Any, end: Any, x: float, y: float) -> tuple[float, float]:
    """The point of a segment that is nearest to (x, y)."""
    dx, dy = end.x - start.x, end.y - start.y
    reached, whole = (x - start.x) * dx + (y - start.y) * dy, dx * dx + dy * dy
    if reached >= whole:
        return end.x, end.y
    share = max(reached, 0.0) / whole
    return start.x + share * dx, start.y + share * dy


@inline
def foot_on_line(start: Any, end: Any, x: float, y: float) -> tuple[float, float]:
    """The point nearest to (x, y) of the whole line through `start` and `end`."""
    dx, dy = end.x - start.x, end.y - start.y
    reached, whole = (x - start.x) * dx + (y - start.y) * dy, dx * dx + dy * dy
    share = reached / whole if whole > 0 else 0.0
    return start.x + share * dx, start.y + share * dy
