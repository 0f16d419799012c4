"""Who heads where, and how fast: leaders along their routes, followers along the leaders' trails.

`engine` calls `advance`, and `arrays` says what its arguments hold. The paper's rules are in
`equations`. The rules here, for followers who lose the trail or stand in their leader's way, are
ours. A follower's steering reads the trail and the leader's present state, never the route.
"""

import math
from typing import Any

import numpy as np

from evaclib.core.compiled import inline, kernel, subroutine
from evaclib.core.numerics import unit
from evaclib.models.forces.arrays import World
from evaclib.models.forces.motion import move_until_steering, now
from evaclib.models.forces.wayfinding import NEAREST, aim_point, way_out
from evaclib.models.space.walls import Walls, sees
from evaclib.models.trace import equations
from evaclib.models.trace.arrays import TraceArrays
from evaclib.models.trace.equations import ARRIVAL_RADIUS, distance, foot, has_passed

STATES = ("tracing", "pursuing", "rejoining", "leading", "waiting", "lost", "out")
TRACING, PURSUING, REJOINING, LEADING, WAITING, LOST, OUT = range(7)

SEARCH_RADIUS = 10.0  # metres within which someone who is off their leg looks for another
MEMORY = 5.0  # seconds for which a follower heads for a spot of the trail that has gone from sight
LEADER_SPACE = 0.6  # metres of free floor that followers leave in front of a walking leader
STALL = 3.0  # seconds that a leader is held up before the party makes way, and that it does so


@kernel
def advance(world: World, trace: TraceArrays, last_step: int) -> None:
    """Steer and move by turns, up to `last_step`."""
    while move_until_steering(world, last_step):
        _steer(world, trace)


@subroutine
def _steer(world: World, trace: TraceArrays) -> None:
    """Set everyone's heading, speed and state, party by party."""
    people, time = world.people, now(world)
    for index in range(len(trace.parties)):
        party, nodes = trace.parties[index], trace.nodes[index]
        leader = people[party.leader]
        if not party.closed:
            _lay_trail(trace, index, leader, time)
        if _is_walking(leader, leader.start_delay, time):
            _lead(world.walls, trace, party, leader, time)
        _notice_stall(party, leader, time)
        for k in range(party.leader + 1, party.end):
            person = people[k]
            if _is_walking(person, max(person.start_delay, leader.start_delay), time):
                _follow(world.walls, trace, index, people, k, time)
            node = nodes[trace.target[k] if trace.rules.tracing else party.nodes]
            gap = distance(node, person.x, person.y) + nodes[party.nodes].along - node.along
            trace.gap[k] = gap if person.exit < 0 else math.inf
        _set_speeds(world.walls, trace, index, people, time)


@inline
def _is_walking(person: Any, start: float, time: float) -> bool:
    """Whether someone is to be steered; if not, set their state and speed."""
    if person.exit >= 0:
        # One who crossed a line while standing must still walk clear of it.
        person.state, person.speed = OUT, max(person.speed, person.desired_speed)
    elif time < start:
        person.state, person.speed = WAITING, 0.0
    return person.exit < 0 and time >= start


@inline
def _lay_trail(trace: TraceArrays, index: int, leader: Any, time: float) -> None:
    """Drop a raw point after each stride, issue its nodes, and move the trail's open end."""
    party, points, nodes = trace.parties[index], trace.points[index], trace.nodes[index]
    x, y, newest = leader.x, leader.y, party.points
    party.closed = leader.exit >= 0
    if newest == 0 or party.closed or distance(points[newest - 1], x, y) >= trace.rules.stride:
        points[newest].x, points[newest].y, points[newest].time = x, y, time
        party.points += 1
        party.nodes = equations.issue_nodes(trace.rules, points, newest, nodes, party.nodes)
    equations.place_node(nodes, party.nodes, x, y)


@subroutine
def _lead(walls: Walls, trace: TraceArrays, party: Any, leader: Any, time: float) -> None:
    """Head a leader for the next waypoint, hold them during a pause, and then head for the exit."""
    route = trace.routes[party.first : party.first + party.waypoints]
    x, y, target, last = leader.x, leader.y, trace.target[party.leader], party.waypoints - 1
    while target <= last:
        if math.isnan(party.resume):
            if not has_passed(walls, route, target, last, route[target].reach, x, y):
                break
            party.resume = time + route[target].pause
        if time < party.resume:
            break
        target, party.resume = target + 1, math.nan
    trace.target[party.leader] = target
    waypoint = route[min(target, last)]
    leader.state, leader.speed = LEADING, waypoint.pace
    if time < party.resume:
        leader.state = WAITING
        _head_for(leader, waypoint.x, waypoint.y)
        if distance(waypoint, x, y) < waypoint.reach:
            leader.speed = 0.0
        return
    if target <= last:
        _, _, to_x, to_y = _find_way(walls, route, target, target, x, y)
        _head_for(leader, to_x, to_y)
    elif party.exit >= 0:
        to_x, to_y = aim_point(walls.exits[party.exit], x, y, leader.full_radius, NEAREST)
        _head_for(leader, to_x, to_y)
    else:
        _, leader.heading_x, leader.heading_y = way_out(
            walls, trace.field, x, y, leader.full_radius, NEAREST
        )
    if leader.speed > 0:
        party.facing_x, party.facing_y = leader.heading_x, leader.heading_y


@inline
def _notice_stall(party: Any, leader: Any, time: float) -> None:
    """A leader who turns back in a narrow place meets the party head on, and cannot get past."""
    forward_speed = leader.vx * party.facing_x + leader.vy * party.facing_y
    if leader.state != LEADING or forward_speed >= leader.speed / 4:
        party.moved = time
    elif time > party.moved + STALL:
        party.make_way = time + STALL


@subroutine
def _follow(walls: Walls, trace: TraceArrays, index: int, people: Any, k: int, time: float) -> None:
    """Set follower k's heading, state and next node, which is the open end if none is left."""
    party, nodes = trace.parties[index], trace.nodes[index]
    person, leader = people[k], people[party.leader]
    last_seen, rules = trace.last_seen[k], trace.rules
    x, y, target, end = person.x, person.y, trace.target[k], party.nodes
    to_x, to_y = nodes[end].x, nodes[end].y
    if rules.tracing:
        while target < end and has_passed(walls, nodes, target, end, rules.reach, x, y):
            target += 1
        person.state, spot_x, spot_y = TRACING, nodes[target].x, nodes[target].y
        if rules.rejoin:
            person.state, target, spot_x, spot_y = _find_way(walls, nodes, target, end, x, y)
        if person.state != LOST:
            last_seen.x, last_seen.y, last_seen.time = spot_x, spot_y, time
        # Without memory, one who sees the trail only through a narrow gap would dither there.
        if time < last_seen.time + MEMORY:
            to_x, to_y = last_seen.x, last_seen.y
    else:
        person.state, target = TRACING if sees(walls, x, y, to_x, to_y) else LOST, end
    trace.target[k] = target
    if person.state == TRACING and target == end:
        person.state = PURSUING
        if party.closed:
            # A crowd uses the whole of the exit, not just the leader's footprints.
            door_x, door_y = aim_point(walls.exits[leader.exit], x, y, person.full_radius, NEAREST)
            if sees(walls, x, y, door_x, door_y):
                to_x, to_y = door_x, door_y
        elif rules.wait_for_nodes or (rules.give_way and _ahead(party, leader, person)):
            person.state = WAITING
    _head_for(person, to_x, to_y)


@subroutine
def _find_way(
    walls: Walls, line: np.ndarray, target: int, last: int, x: float, y: float
) -> tuple[int, int, float, float]:
    """The state, the next point of a line, and where to head, for someone bound for `target`.

    Leg k ends at point k. One who cannot see their point makes for the nearest spot of their leg,
    and failing that for the nearest other leg in sight.
    """
    end = line[target]
    if sees(walls, x, y, end.x, end.y):
        return TRACING, target, end.x, end.y
    foot_x, foot_y = foot(line[max(target - 1, 0)], end, x, y)
    if sees(walls, x, y, foot_x, foot_y):
        if (foot_x - x) ** 2 + (foot_y - y) ** 2 < ARRIVAL_RADIUS**2:
            # Already on the leg, which clips a corner: press on.
            return REJOINING, target, end.x, end.y
        return REJOINING, target, foot_x, foot_y
    state, best, to_x, to_y, least = LOST, target, end.x, end.y, SEARCH_RADIUS**2
    for leg in range(last, -1, -1):
        end = line[leg]
        foot_x, foot_y = foot(line[max(leg - 1, 0)], end, x, y)
        apart = (foot_x - x) ** 2 + (foot_y - y) ** 2
        if leg == target or apart >= least:
            continue
        if sees(walls, x, y, end.x, end.y):
            state, best, to_x, to_y, least = REJOINING, leg, end.x, end.y, apart
        elif sees(walls, x, y, foot_x, foot_y):
            state, best, to_x, to_y, least = REJOINING, leg, foot_x, foot_y, apart
    return state, best, to_x, to_y


@subroutine
def _set_speeds(
    walls: Walls, trace: TraceArrays, index: int, people: np.ndarray, time: float
) -> None:
    """Hurry those who are behind, hold back those who are close, and clear the leader's way."""
    party, rules = trace.parties[index], trace.rules
    leader = people[party.leader]
    order = trace.order[party.leader + 1 : party.end]
    _sort(order, trace.gap)
    for rank in range(len(order)):
        person, gap = people[order[rank]], trace.gap[order[rank]]
        if person.state == OUT:
            continue
        person.speed = 0.0
        if person.state != WAITING:
            end = trace.nodes[index][party.nodes]
            behind = distance(end, person.x, person.y) if rules.straight_gap else gap
            person.speed = equations.impatient_speed(rules, person.desired_speed, behind)
        if party.closed or person.state == LOST or not rules.give_way:
            continue
        person.speed = min(person.speed, equations.queueing_speed(gap, person.full_radius, rank))
        stalled = time < party.make_way
        close = SEARCH_RADIUS if stalled else leader.full_radius + person.full_radius + LEADER_SPACE
        if (
            leader.state == LEADING
            and distance(leader, person.x, person.y) < close
            and _ahead(party, leader, person)
            and sees(walls, person.x, person.y, leader.x, leader.y)
        ):
            person.heading_x, person.heading_y = unit(person.x - leader.x, person.y - leader.y)
            person.speed = person.desired_speed
            if stalled:
                trace.target[order[rank]] = party.nodes


@inline
def _sort(order: np.ndarray, gap: np.ndarray) -> None:
    """By insertion, as the order hardly changes between updates."""
    for slot in range(1, len(order)):
        person, place = order[slot], slot
        while place > 0 and gap[order[place - 1]] > gap[person]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = person


@inline
def _ahead(party: Any, leader: Any, person: Any) -> bool:
    """Whether someone is in front of the leader, in the direction that the leader last walked."""
    return (person.x - leader.x) * party.facing_x + (person.y - leader.y) * party.facing_y > 0


@inline
def _head_for(person: Any, x: float, y: float) -> None:
    person.heading_x, person.heading_y = unit(x - person.x, y - person.y)
