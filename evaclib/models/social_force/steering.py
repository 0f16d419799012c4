"""Who heads where: to the exit, after the neighbours (Ma et al. 2017, Eqs. 5-7), or at random."""

import math
from typing import Any, NamedTuple

import numpy as np

from evaclib.core.compiled import inline, kernel
from evaclib.core.numerics import direction, exp, uniform, unit
from evaclib.models.forces.laws import from_wall
from evaclib.models.forces.motion import move, now, running, steering_due
from evaclib.models.forces.neighbours import sort_into_cells
from evaclib.models.forces.state import Cells, World
from evaclib.models.forces.wayfinding import ANY_EXIT
from evaclib.models.social_force.crowding import read_crowd
from evaclib.models.social_force.detours import Detours
from evaclib.models.social_force.doorways import Doorways, take_turns
from evaclib.models.social_force.routes import Routes, head_for
from evaclib.models.social_force.search import Search, exit_in_sight, explore, remembered_exit
from evaclib.models.social_force.smoke import (
    Haze,
    clear_between,
    furthest,
    set_time,
    sight_from,
    slowed,
)
from evaclib.models.social_force.spacing import Spacing, keep_distance
from evaclib.models.social_force.states import (
    FOLLOWS_OTHERS,
    KNOWS_WAY,
    LOST,
    OUT,
    SEES_EXIT,
    WAITING,
)
from evaclib.models.social_force.zones import Zones, speed_factor
from evaclib.models.space.walls import (
    Screens,
    Walls,
    clear_screens,
    crossing,
    distance_squared,
    facing_walls,
    nearby,
)

WALL_RULES = ("none", "reflect", "follow")
NO_RULE, REFLECT, FOLLOW = range(3)

_ARM = 0.3  # metres from the body at which a wall rule notices a wall
_BESIDE_FINISH = 1.0  # metres
_LEEWAY = 0.05  # metres that someone who waits gives way without minding
_RETURN_TIME = 0.3  # seconds


class Rules(NamedTuple):
    """The model's parameters for steering, as the kernels take them."""

    aim: int
    visibility: float
    explores: bool  # rather than search by Ma's rules
    herding: bool
    turn_chance: float  # that a lone walker turns at one update
    wall_rule: int
    spacing: Spacing
    crowd_flow: float  # 0 for no slowing by density
    crowd_avoidance: float
    avoidance_range: float  # 0 for the wide range, used only in plans with corners
    quickest: bool
    door_flow: float  # 0 for no limit
    boundary_layer: float


class Guide(NamedTuple):
    """What steering needs beyond the world."""

    rules: Rules
    routes: Routes
    detours: Detours
    zones: Zones
    haze: Haze
    informed: np.ndarray
    cells: Cells
    seen: np.ndarray  # rows of (x, y, unit velocity) in the order of `cells`
    near: np.ndarray  # the rows of `seen` within one person's reach
    screens: Screens


class Walkers(NamedTuple):
    """What queueing and exploring need. With None in its place, those rules are not compiled."""

    doorways: Doorways
    search: Search


@kernel
def advance(world: World, guide: Guide, walkers: Walkers | None, steps: int) -> int:
    """Move and steer for up to `steps` steps; return how many. Zero steps only steers."""
    if steps == 0:
        _steer(world, guide, walkers)
    taken = 0
    while taken < steps and running(world):
        taken += move(world, steps - taken)
        if steering_due(world):
            _steer(world, guide, walkers)
    return taken


# Whatever takes a Guide is inline: a call would copy it, which takes longer than a small crowd.
@inline
def _steer(world: World, guide: Guide, walkers: Walkers | None) -> None:
    searching, goals = False, guide.routes.goals
    set_time(guide.haze, now(world))
    for k in range(len(world.people)):
        person = world.people[k]
        if not person.present:
            continue
        person.zone_factor = speed_factor(guide.zones, person.x, person.y)
        person.speed = person.desired_speed * person.zone_factor
        person.speed = slowed(guide.haze, person.x, person.y, person.speed)
        person.at_finish = _beside_finish_line(world.walls, person)
        if person.exit >= 0:
            person.state = OUT
        elif now(world) < person.start_delay:
            person.state = WAITING
            _hold_place(person)
        elif not _head_for_exit(world, guide, walkers, k):
            person.state, searching = LOST, True
    if searching and not guide.rules.explores:
        _search(world, guide)
    if walkers is None:
        return
    if searching and guide.rules.explores:
        explore(world, walkers.search, guide.haze, guide.cells, guide.rules.visibility)
    if guide.rules.crowd_flow > 0:
        read_crowd(world, guide.cells, guide.rules.crowd_flow, goals, guide.seen, guide.screens)
    if guide.rules.door_flow > 0:
        take_turns(world, walkers.doorways)
    if guide.rules.spacing.time_gap > 0:
        keep_distance(world, guide.cells, guide.rules.spacing, goals, guide.seen)


@inline
def _beside_finish_line(walls: Walls, person: Any) -> bool:
    for index in range(len(walls.exits)):
        line = walls.exits[index]
        if not line.is_door and distance_squared(line, person.x, person.y) < _BESIDE_FINISH**2:
            return True
    return False


@inline
def _hold_place(person: Any) -> None:
    """Walk back to one's starting point if pushed off it."""
    dx, dy = person.start_x - person.x, person.start_y - person.y
    beyond = max(math.sqrt(dx * dx + dy * dy) - _LEEWAY, 0.0)
    person.return_speed = min(beyond / _RETURN_TIME, person.desired_speed)
    if beyond > 0:
        person.heading_x, person.heading_y = unit(dx, dy)


@inline
def _head_for_exit(world: World, guide: Guide, walkers: Walkers | None, k: int) -> bool:
    """Steer someone who knows the way or has found an exit; return whether they do."""
    person, informed, rules, routes = world.people[k], guide.informed[k], guide.rules, guide.routes
    if walkers is not None and not informed and rules.explores:
        found = remembered_exit(world, walkers.search, guide.haze, k, rules.visibility)
        if found < 0:
            return False
        routes.goals[k] = found if len(world.walls.exits) > 1 else ANY_EXIT
    elif not informed:
        reach = furthest(guide.haze, rules.visibility)
        if exit_in_sight(world.walls, guide.haze, person, rules.aim, reach, 0.0) < 0:
            return False
    person.state = KNOWS_WAY if informed else SEES_EXIT
    head_for(world.walls, routes, guide.detours, person, routes.goals[k])
    return True


@inline
def _search(world: World, guide: Guide) -> None:
    """Steer everyone who is marked as lost."""
    people, cells, seen = world.people, guide.cells, guide.seen
    reach = furthest(guide.haze, guide.rules.visibility)
    count, columns, _ = sort_into_cells(people, cells, len(people), reach)
    for slot in range(count):
        person = people[cells.order[slot]]
        at_rest = person.vx == 0 and person.vy == 0 and person.state != WAITING
        seen[slot, 0], seen[slot, 1] = person.x, person.y
        seen[slot, 2], seen[slot, 3] = (
            (person.heading_x, person.heading_y) if at_rest else unit(person.vx, person.vy)
        )
        if person.state == OUT:
            seen[slot, 0] = math.inf
    clear_screens(guide.screens)
    for slot in range(count):
        person = people[cells.order[slot]]
        if person.state != LOST:
            continue
        group = to_x = to_y = flow_x = flow_y = 0.0
        if guide.rules.herding:
            group, to_x, to_y, flow_x, flow_y = _look_around(world.walls, guide, slot, columns)
        if group > 1:
            person.state = FOLLOWS_OTHERS
            heading_x, heading_y = herding_heading(to_x / group, to_y / group, flow_x, flow_y)
            if heading_x != 0 or heading_y != 0:
                person.heading_x, person.heading_y = heading_x, heading_y
        elif uniform(world.random) < guide.rules.turn_chance:
            person.heading_x, person.heading_y = direction(world.random)
        if guide.rules.wall_rule != NO_RULE:
            _meet_walls(world.walls, guide.rules.wall_rule, person)


@inline
def herding_heading(to_x: float, to_y: float, flow_x: float, flow_y: float) -> tuple[float, float]:
    """Eq. 7, from the vector to the group's centre and the sum of its directions of motion."""
    weight = exp(-math.sqrt(to_x * to_x + to_y * to_y))
    cohesion_x, cohesion_y = unit(to_x, to_y)
    alignment_x, alignment_y = unit(flow_x, flow_y)
    return unit(
        weight * alignment_x + (1 - weight) * cohesion_x,
        weight * alignment_y + (1 - weight) * cohesion_y,
    )


@inline
def _look_around(
    walls: Walls, guide: Guide, slot: int, columns: int
) -> tuple[float, float, float, float, float]:
    """Over everyone in sight, oneself included: their number, summed offset, summed direction."""
    seen, near, first = guide.seen, guide.near, guide.cells.first
    x, y, cell = seen[slot, 0], seen[slot, 1], guide.cells.cell_of[guide.cells.order[slot]]
    reach = furthest(guide.haze, guide.rules.visibility)
    screens = 0 if walls.convex else facing_walls(walls, guide.screens, slot, x, y, reach)
    clear, hidden = sight_from(guide.haze, x, y)
    hidden = min(hidden, reach**2)
    count = np.uint64(0)
    for middle in (cell - columns, cell, cell + columns):
        for other in range(np.uint64(first[middle - 1]), np.uint64(first[middle + 2])):
            # Write always and keep by counting: a branch here would be unpredictable.
            near[count] = other
            count += np.uint64((seen[other, 0] - x) ** 2 + (seen[other, 1] - y) ** 2 <= hidden)
    if guide.haze.uneven:
        count = _keep_unhidden(guide.haze, seen, near, count, x, y, clear)
    group = to_x = to_y = flow_x = flow_y = 0.0
    for place in range(count):
        other = near[place]
        dx, dy = seen[other, 0] - x, seen[other, 1] - y
        for k in range(screens):
            if crossing(walls.segments[guide.screens.found[k]], x, y, x + dx, y + dy) >= 0:
                break
        else:
            group, to_x, to_y = group + 1, to_x + dx, to_y + dy
            flow_x, flow_y = flow_x + seen[other, 2], flow_y + seen[other, 3]
    return group, to_x, to_y, flow_x, flow_y


@inline
def _keep_unhidden(
    haze: Haze, seen: np.ndarray, near: np.ndarray, count: Any, x: float, y: float, clear: float
) -> Any:
    """Keep those of the first `count` of `near` whom the smoke does not hide; return how many."""
    kept = np.uint64(0)
    for place in range(count):  # those within `clear` go first, with no branch
        other = near[place]
        near[place], near[kept] = near[kept], other
        kept += np.uint64((seen[other, 0] - x) ** 2 + (seen[other, 1] - y) ** 2 <= clear)
    for place in range(kept, count):
        near[kept] = other = near[place]
        kept += np.uint64(clear_between(haze, x, y, seen[other, 0], seen[other, 1]))
    return kept


@inline
def _meet_walls(walls: Walls, rule: int, person: Any) -> None:
    """Mirror a heading that points into a nearby wall, or turn it along the wall."""
    low, high = nearby(walls, person.x, person.y)
    for k in range(low, high):
        dx, dy = from_wall(walls.segments[walls.members[k]], person.x, person.y, True)
        out_x, out_y = unit(dx, dy)
        into = person.heading_x * out_x + person.heading_y * out_y
        if into >= 0 or dx * dx + dy * dy > (person.radius + _ARM) ** 2:
            continue
        if rule == REFLECT:
            person.heading_x -= 2 * into * out_x
            person.heading_y -= 2 * into * out_y
        else:
            # Always with the wall on the right, so that a corner is turned and not sat in.
            person.heading_x, person.heading_y = out_y, -out_x
