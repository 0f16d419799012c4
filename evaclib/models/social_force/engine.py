"""One run of the social force model."""

import numpy as np

from evaclib.core.schema import Quantity, quantity
from evaclib.core.text import counted
from evaclib.core.warn import warn
from evaclib.models.forces.engine import ForceEngine
from evaclib.models.forces.state import World, empty_cells
from evaclib.models.forces.wayfinding import ANY_EXIT, walker_in
from evaclib.models.forces.world import closed_by, closing_step, with_closed
from evaclib.models.scenario import Scenario
from evaclib.models.social_force import detours, routes, search, states, steering
from evaclib.models.social_force.doorways import capacity, doorways_in
from evaclib.models.social_force.smoke import Haze, warn_if_outlasted
from evaclib.models.social_force.zones import zones_of
from evaclib.models.space.placement import trapped_in
from evaclib.models.space.walls import empty_screens
from evaclib.scene.crowd import Traits, assigned_exits

_PLANNING_INTERVAL = 1.0  # seconds between choices of exit, and between redrawn detours


class SocialForceEngine(ForceEngine):
    """Steers by knowledge of the way, or by sight. Between steps it closes exits and plans."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        traits: Traits,
        rules: steering.Rules,
        haze: Haze,
        informed: np.ndarray,
        widest: float,
    ) -> None:
        """`informed` says who knows the way, and `widest` is the radius that ways are drawn for."""
        super().__init__(scenario.room, world, traits)
        self.scenario = scenario
        room, count = scenario.room, len(informed)
        walker = walker_in(world.physics, widest, rules.aim)
        self.assigned = assigned_exits(scenario.crowd, count)
        self.closing_steps = {
            closing_step(time, self.time_step) for time in dict(scenario.exits_close).values()
        }
        self.chooses = bool(rules.quickest or self.closing_steps or self.assigned.max() >= 0)
        self.chooses |= rules.explores and len(room.exits) > 1
        self.states = states.STATES if rules.explores else states.STATES[: states.FOLLOWS_WALL]
        self.exit_changes = np.zeros(count, np.int32)
        avoids = rules.crowd_avoidance > 0 and (rules.avoidance_range > 0 or not world.walls.convex)
        self.guide = steering.Guide(
            rules=rules,
            routes=routes.routes_in(room, walker, count, self.chooses),
            detours=detours.detours_in(room, walker, self.chooses, rules.avoidance_range)
            if avoids
            else detours.NO_DETOURS,
            zones=zones_of(room),
            haze=haze,
            informed=informed | (self.assigned >= 0),
            cells=empty_cells(count),
            seen=np.zeros((count, 4)),
            near=np.zeros(count, np.uint64),
            screens=empty_screens(world.walls),
        )
        self.walkers = None
        if rules.explores or rules.crowd_flow or rules.door_flow or rules.spacing.time_gap:
            self.walkers = steering.Walkers(
                doorways=doorways_in(room, world, rules.door_flow, rules.boundary_layer),
                search=search.start_search(world, room, widest, rules.herding)
                if rules.explores
                else search.no_search(),
            )
        self._release_the_cut_off()
        if 0 in self.closing_steps:
            self._close_exits(0)
        self._choose_exits(rounds=3)
        self.exit_changes[:] = 0
        steering.advance(self.world, self.guide, self.walkers, 0)

    def steer_and_move(self, steps: int) -> int:
        avoids = len(self.guide.detours.crowded) > 0
        if not (avoids or self.chooses):
            return steering.advance(self.world, self.guide, self.walkers, steps)
        period, taken = max(round(_PLANNING_INTERVAL / self.time_step), 1), 0
        while taken < steps:
            step = int(self.world.status["step"][0])
            if step and step in self.closing_steps:
                self._close_exits(step)
            if step % period == 0 or step in self.closing_steps:
                self._choose_exits(rounds=3 if step in self.closing_steps else 1)
                if avoids:
                    goals, avoidance = self.guide.routes.goals, self.guide.rules.crowd_avoidance
                    detours.redraw(self.guide.detours, self.world.people, goals, avoidance)
            to_closing = [later - step for later in self.closing_steps if later > step]
            asked = min(steps - taken, period - step % period, *to_closing)
            taken += (done := steering.advance(self.world, self.guide, self.walkers, asked))
            if done < asked:
                break
        return taken

    def extras(self) -> dict[str, Quantity]:
        if self.scenario.smoke is not None:
            end_time = int(self.world.status["step"][0]) * self.time_step
            warn_if_outlasted(self.scenario.smoke, end_time)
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
        self.guide = self.guide._replace(screens=empty_screens(self.world.walls))

    def _choose_exits(self, rounds: int) -> None:
        if not self.chooses:
            return
        guide, rules, people = self.guide, self.guide.rules, self.world.people
        width = self.world.walls.exits["length"]
        flows = routes.USUAL_FLOW * width
        if rules.door_flow:
            flows = capacity(width, rules.door_flow, rules.boundary_layer)
        weighs_queues = guide.informed & rules.quickest
        before = guide.routes.goals.copy()
        # Those who know the way keep to their nearest exit, and do not waver between two.
        still_open = (before >= 0) & self.world.walls.exits["is_open"][before.clip(0)]
        settled = guide.informed & still_open & (self.assigned < 0) & (not rules.quickest)
        fixed = np.where(settled, before, self.assigned)
        routes.choose(self.world, guide.routes, fixed, weighs_queues, flows, rounds)
        walking = (people["exit"] < 0) & (people["state"] != states.WAITING)
        if rules.explores:  # searchers choose by what they have seen
            guide.routes.goals[~guide.informed] = before[~guide.informed]
        self.exit_changes += walking & (guide.routes.goals != before)
