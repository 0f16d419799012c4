"""One run of the social force model with our extensions, as in `calibrated()` and `design()`.

`SocialForce.start` makes an `ExtendedEngine` if the scenario uses any rule of `extensions/`. The
compiled part is `extended_steering.py`. This file does what needs no speed: once a second it lets
people choose their exit and redraws their detours, and it closes exits when their time comes.
"""

from typing import Any

import numpy as np

from evaclib.core.schema import Quantity, quantity
from evaclib.core.text import counted
from evaclib.core.warn import warn
from evaclib.models.extensions import detours, exit_choice, search
from evaclib.models.extensions.doorways import DoorLimit, capacities, doorway_lines, doorways_in
from evaclib.models.extensions.route_doorways import route_doorways
from evaclib.models.extensions.smoke import smoke_grid_of, warn_if_outlasted
from evaclib.models.extensions.spacing import Spacing
from evaclib.models.extensions.zones import zones_of
from evaclib.models.forces import states
from evaclib.models.forces.arrays import World
from evaclib.models.forces.distance_field import RouteProfile
from evaclib.models.forces.engine import ForceEngine
from evaclib.models.forces.wayfinding import ANY_EXIT
from evaclib.models.forces.world import closed_by, closing_step, with_closed
from evaclib.models.scenario import Scenario
from evaclib.models.social_force.engine import Steering
from evaclib.models.social_force.extended_steering import Extensions, advance
from evaclib.models.social_force.sight import empty_sight
from evaclib.models.space.placement import trapped_in
from evaclib.scene.crowd import Traits, assigned_exits

_PLANNING_INTERVAL = 1.0  # seconds between choices of exit, and between redrawn detours


class ExtendedEngine(ForceEngine):
    """Steers with all the extensions. Between steps it closes exits and plans."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        traits: Traits,
        steering: Steering,
        profile: RouteProfile,
    ) -> None:
        super().__init__(scenario.room, world, traits)
        model: Any = scenario.model  # a SocialForce, whose file imports this one
        self.scenario, self.model = scenario, model
        room, count = scenario.room, len(world.people)
        explores = model.search == "explore" and not steering.informed.all()
        self.assigned = assigned_exits(scenario.crowd, count)
        self.closing_steps = {
            closing_step(time, self.time_step) for time in dict(scenario.exits_close).values()
        }
        self.quickest = model.exit_choice == "quickest"
        self.chooses = bool(self.quickest or self.closing_steps or self.assigned.max() >= 0)
        self.chooses |= explores and len(room.exits) > 1
        self.states = states.STATES if explores else states.STATES[: states.FOLLOWS_WALL]
        self.exit_changes = np.zeros(count, np.int32)
        counts_inner = self.quickest and model.inner_queues and not world.walls.convex
        self.inner = route_doorways(room, profile) if counts_inner else None
        avoids = model.crowd_avoidance > 0 and (model.avoidance_range or not world.walls.convex)
        self.steering = steering._replace(informed=steering.informed | (self.assigned >= 0))
        layers = model.boundary_layer, model.corridor_boundary_layer
        self.door_limit = DoorLimit(model.door_flow or 0.0, *layers)
        self.extra = Extensions(
            routes=exit_choice.routes_in(room, profile, count, steering.direct, self.chooses),
            detours=detours.detours_in(room, profile, self.chooses, model.avoidance_range or 0.0)
            if avoids
            else detours.NO_DETOURS,
            zones=zones_of(room),
            smoke=smoke_grid_of(scenario.smoke, room, model.smoke_speed),
            doorways=doorways_in(room, world, self.door_limit),
            search=search.start_search(
                world, room, profile.radius, model.herding, model.remember_walls
            )
            if explores
            else search.no_search(),
            spacing=Spacing(model.time_gap, model.personal_space, model.sidestep),
            crowd_flow=model.crowd_flow or 0.0,
        )
        self._release_the_cut_off()
        if 0 in self.closing_steps:
            self._close_exits(0)
        self._choose_exits(rounds=3)
        self.exit_changes[:] = 0
        advance(self.world, self.steering, self.extra, 0)  # sets the first headings

    def steer_and_move(self, last_step: int) -> None:
        avoids = len(self.extra.detours.crowded) > 0
        if not (avoids or self.chooses):
            return advance(self.world, self.steering, self.extra, last_step)
        period = max(round(_PLANNING_INTERVAL / self.time_step), 1)
        while (step := self.step) < last_step:
            if step and step in self.closing_steps:
                self._close_exits(step)
            if step % period == 0 or step in self.closing_steps:
                self._choose_exits(rounds=3 if step in self.closing_steps else 1)
                if avoids:
                    goals, avoidance = self.extra.routes.goals, self.model.crowd_avoidance
                    detours.redraw(self.extra.detours, self.world.people, goals, avoidance)
            closings = [later for later in self.closing_steps if later > step]
            pause = min(last_step, step + period - step % period, *closings)
            advance(self.world, self.steering, self.extra, pause)
            if self.step < pause:  # the run has ended
                return

    def extras(self) -> dict[str, Quantity]:
        if self.scenario.smoke is not None:
            warn_if_outlasted(self.scenario.smoke, self.step * self.time_step)
        if not self.chooses:
            return super().extras()
        changes = quantity("person", self.exit_changes, "1", "changes of exit")
        return super().extras() | {"exit_changes": changes}

    def _cut_off(self, closed: frozenset[int]) -> np.ndarray:
        """Return who has no way from where they stand to any exit but the `closed`."""
        places = np.column_stack([self.world.people["x"], self.world.people["y"]])
        return trapped_in(self.scenario.room, places, float(self.traits.radius.min()), closed)

    def _release_the_cut_off(self) -> None:
        """Let those choose for themselves who cannot reach the exit assigned to them."""
        exits = frozenset(range(len(self.scenario.room.exits)))
        for index in np.unique(self.assigned[self.assigned >= 0]).tolist():
            cut_off = (self.assigned == index) & self._cut_off(exits - {index}) & ~self.trapped
            if cut_off.any():
                self.assigned[cut_off] = ANY_EXIT
                warn(
                    f"{counted(int(cut_off.sum()), 'person', 'people')} assigned to exit {index} "
                    "cannot reach it, and will choose another"
                )

    def _close_exits(self, step: int) -> None:
        closed = closed_by(self.scenario, step, self.time_step)
        self.world = with_closed(self.world, self.scenario.room, closed)
        self.assigned[np.isin(self.assigned, list(closed))] = ANY_EXIT
        self.trapped = self._cut_off(closed)
        self.steering = self.steering._replace(sight=empty_sight(self.world))

    def _expected_flows(self) -> np.ndarray:
        """Return the people a second that each exit is expected to pass, then each inner door."""
        width, factor = self.world.walls.exits["length"], np.ones(len(self.world.walls.exits))
        if self.inner is not None:
            lines, on_stairs = doorway_lines(self.scenario.room)
            width, factor = np.append(width, lines.segments["length"]), np.append(factor, on_stairs)
        if self.model.door_flow:
            return (
                factor * np.append(*capacities(self.scenario.room, self.door_limit))[: len(width)]
            )
        return factor * exit_choice.USUAL_FLOW * width

    def _choose_exits(self, rounds: int) -> None:
        if not self.chooses:
            return
        routes, informed, people = self.extra.routes, self.steering.informed, self.world.people
        before = routes.goals.copy()
        # Those who know the way keep to their nearest exit, and do not waver between two.
        still_open = (before >= 0) & self.world.walls.exits["is_open"][before.clip(0)]
        settled = informed & still_open & (self.assigned < 0) & (not self.quickest)
        fixed, weighs_queues = np.where(settled, before, self.assigned), informed & self.quickest
        flows = self._expected_flows()
        exit_choice.choose(self.world, routes, fixed, weighs_queues, flows, rounds, self.inner)
        walking = (people["exit"] < 0) & (people["state"] != states.WAITING)
        if len(self.extra.search.searchers):  # searchers choose by what they have seen
            routes.goals[~informed] = before[~informed]
        self.exit_changes += walking & (routes.goals != before)
