"""`SocialForce`: the parameters of the social force model, and the presets that set them.

`simulate` calls `start`, which places the crowd and returns the engine of one run. The papers'
presets run on `engine.py`. A scenario that uses one of our extensions runs on `extended_engine.py`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from evaclib.core.values import checked, preset
from evaclib.core.warn import warn
from evaclib.models.engine import Engine
from evaclib.models.extensions.doorways import narrowings
from evaclib.models.extensions.search import SEARCHES
from evaclib.models.extensions.smoke import SPEED_LAWS
from evaclib.models.forces.distance_field import field_of, route_profile
from evaclib.models.forces.wayfinding import AIMS, WAYFINDING
from evaclib.models.forces.world import build_world
from evaclib.models.scenario import Model, Scenario
from evaclib.models.social_force.engine import SocialForceEngine, Steering
from evaclib.models.social_force.equations import WALL_RULES
from evaclib.models.social_force.extended_engine import ExtendedEngine
from evaclib.models.social_force.sight import empty_sight
from evaclib.models.space.placement import check_discs, free_radius, place_crowd
from evaclib.models.space.walls import is_convex
from evaclib.scene.crowd import Crowd, head_count
from evaclib.scene.distributions import PerPerson, Uniform, check_lengths, per_person, span
from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke, sight_in

EXIT_CHOICES = ("nearest", "quickest")


@dataclass(frozen=True, kw_only=True)
class SocialForce(Model):
    """Discs driven to an exit and pushed by each other and by walls (Helbing et al. 2000).

    The force law is in `evaclib/models/forces/equations.py`, and the rules for poor sight (Ma et
    al. 2017) are in `evaclib/models/social_force/equations.py`.

    Attributes:
        desired_speed: v0, in m/s: one number, one value a person, or a distribution.
        radius: r, in metres, likewise. A crowd's own speeds and radii take precedence.
        mass: m, in kg.
        relaxation_time: tau, in seconds.
        repulsion: A, in newtons.
        repulsion_range: B, in metres.
        body_stiffness: k, in kg/s².
        friction: kappa, in kg/(m s).
        wall_repulsion: A for walls; None for the same as between people.
        wall_range: B for walls; None for the same as between people.
        wall_end_forces: Whether corners and door posts push, or only the faces of walls.
        wall_friction: Whether walls rub.
        aim: The point of an exit that people look for and walk to: the "nearest" that their body
            clears, its "center", or "center_or_edge": the centre for those level with the exit,
            and the nearest for the others.
        walk_on: Metres beyond the doorway for which those who are out are still felt.
        time_gap: T, in seconds. People want no more speed than the gap to the person ahead over T,
            and step round those who stand. With 0 they press on, as in the papers.
        crowd_avoidance: Metres of detour that people accept to save one metre of walking through
            a crowd, for each person per m² above 0.2. With 0 they take the shortest way.
        fluctuation: Size of a random part of the desired velocity, in m/s.
        initial_speed_spread: Standard deviation of each component of the first velocity, in m/s.
        visibility: eta, in metres; None if only smoke limits it. With neither, everyone knows
            the way.
        informed_share: The share of people who know the way whatever the visibility or smoke.
        turn_interval: Mean seconds between a lone walker's random turns; None for never.
        wall_rule: What a searching person does at a wall: "none", "reflect" or "follow".
        time_step: In seconds. A step that would be unstable is subdivided.
        heading_interval: Seconds between updates of the headings.
        cutoff: Gap beyond which repulsion is dropped, in multiples of B.
        implicit_friction: False for plain explicit steps, which must be far shorter in a crush.
        personal_space: Metres that people with a time gap leave free even when they stand.
        sidestep: Whether people with a time gap turn aside where that gains ground, and squeeze
            past those who come against them.
        crowd_flow: J, in 1/(m s). At the density rho of the 2 m ahead, people want no more speed
            than J (1 / rho - 1 / 5.4), and they keep right in counterflow. None for neither.
        avoidance_range: Metres over which `crowd_avoidance` averages density. None for about 2 m;
            the rule then does nothing in a convex room, and may lead to another exit.
        exit_choice: "nearest" on foot, or "quickest" counting the queues. Exits that a crowd
            assigns take precedence.
        door_flow: The most people a second that pass each effective metre of a doorway, inner
            ones included; None for as many as the forces allow.
        boundary_layer: Metres at each side of a doorway that do not count towards `door_flow`.
        herding: Whether those who search follow the people they see.
        search: How people look for the way. "herd" is Ma's rule, with `turn_interval` and
            `wall_rule`. With "explore" they follow those who are on their way out, try inner
            doors, follow walls, and remember an exit once seen.
        smoke_speed: The law by which smoke slows people: "fds-evac", "fridolf" or None.
        far_interval: Seconds between updates of the weak forces across gaps of over 3 B, which
            speeds a crush up; None to update them at every step.
        wayfinding: How people walk in a plan with obstacles or corners. With "direct", whoever has
            a clear line to the exit walks straight to it, as in an empty room. With "field", all
            follow a map of the walking distance, right up to the door.
        inner_queues: Whether the "quickest" choice counts the queues at inner doors on the way.
        remember_walls: Whether those who explore remember every wall that they have walked all
            round. If False, they remember only the last.
        corridor_boundary_layer: The least `boundary_layer` in a corridor, in metres. A corridor is
            a passage that keeps its width for 2 m or more, and that is no stair.
    """

    revision: ClassVar[int] = 1
    features: ClassVar[frozenset[str]] = frozenset(
        {"exits_close", "zones", "assigned exits", "smoke"}
    )

    desired_speed: PerPerson = 1.0
    radius: PerPerson = 0.3
    mass: float = checked(80.0, minimum=1, maximum=1000)
    relaxation_time: float = checked(0.5, minimum=0.01, maximum=100)
    repulsion: float = checked(2000.0, minimum=0, maximum=1e6)
    repulsion_range: float = checked(0.08, minimum=0.01, maximum=2)
    body_stiffness: float = checked(1.2e5, minimum=0, maximum=1e8)
    friction: float = checked(2.4e5, minimum=0, maximum=1e8)
    wall_repulsion: float | None = checked(None, minimum=0, maximum=1e6)
    wall_range: float | None = checked(None, minimum=0.01, maximum=2)
    wall_end_forces: bool = checked(True)
    wall_friction: bool = checked(True)
    aim: str = checked("nearest", AIMS)
    walk_on: float = checked(1.0, minimum=0, maximum=10)
    time_gap: float = checked(0.0, minimum=0, maximum=5)
    crowd_avoidance: float = checked(0.0, minimum=0, maximum=5)
    fluctuation: float = checked(0.0, minimum=0, maximum=10)
    initial_speed_spread: float = checked(0.0, minimum=0, maximum=10)
    visibility: float | None = checked(None, minimum=0.01, maximum=1e4)
    informed_share: float = checked(0.0, minimum=0, maximum=1)
    turn_interval: float | None = 1.0
    wall_rule: str = checked("none", WALL_RULES)
    time_step: float = checked(0.002, minimum=1e-6, maximum=10)
    heading_interval: float = checked(0.02, minimum=1e-6, maximum=10)
    cutoff: float = checked(10.0, minimum=1, maximum=40)
    implicit_friction: bool = checked(True)
    personal_space: float = checked(0.0, minimum=0, maximum=1)
    sidestep: bool = checked(False)
    crowd_flow: float | None = checked(None, minimum=0.01, maximum=100)
    avoidance_range: float | None = checked(None, minimum=0.25, maximum=5)
    exit_choice: str = checked("nearest", EXIT_CHOICES)
    door_flow: float | None = checked(None, minimum=0.01, maximum=100)
    boundary_layer: float = checked(0.15, minimum=0, maximum=1)
    herding: bool = checked(True)
    search: str = checked("herd", SEARCHES)
    smoke_speed: str | None = checked(None, SPEED_LAWS)
    far_interval: float | None = checked(None, above=0, maximum=0.1)
    wayfinding: str = checked("direct", WAYFINDING)
    inner_queues: bool = checked(True)
    remember_walls: bool = checked(True)
    corridor_boundary_layer: float = checked(0.2, minimum=0, maximum=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("desired_speed", "radius"):
            self._set(name, per_person(name, getattr(self, name)))
        if self.turn_interval is not None:
            self._number("turn_interval", minimum=self.heading_interval)
        if self.informed_share == 1:
            because = "with informed_share=1 everyone knows the way"
            self._warn_unused("turn_interval", "wall_rule", "herding", because=because)
        elif self.search == "explore":
            self._warn_unused("turn_interval", "wall_rule", because='search is not "herd"')
        if self.time_gap == 0:
            self._warn_unused("personal_space", "sidestep", because="time_gap is 0")
        if self.crowd_avoidance == 0:
            self._warn_unused("avoidance_range", because="crowd_avoidance is 0")
        if self.door_flow is None:
            layers = ("boundary_layer", "corridor_boundary_layer")
            self._warn_unused(*layers, because="door_flow is None")
        if self.wall_repulsion == 0:
            self._warn_unused("wall_range", because="wall_repulsion is 0")
        if self.friction == 0:
            self._warn_unused("wall_friction", "implicit_friction", because="friction is 0")

    @preset
    @classmethod
    def helbing2000(cls, **overrides: Any) -> Self:
        """Return Helbing, Farkas and Vicsek's (2000) model: diameters from 0.5 to 0.7 m."""
        values: dict[str, Any] = {"radius": Uniform(0.25, 0.35), "heading_interval": 0.01}
        return cls(**values | overrides)

    @preset
    @classmethod
    def ma2017(cls, **overrides: Any) -> Self:
        """Return Ma, Lee and Yuen's (2017) slow, soft walkers, who see as far as `visibility`."""
        values: dict[str, Any] = {
            "desired_speed": 0.7,
            "relaxation_time": 0.2,
            "body_stiffness": 2e4,
            "friction": 3e4,
            "visibility": 3.0,
            "time_step": 0.01,
            "heading_interval": 0.05,
        }
        return cls(**values | overrides)

    @preset
    @classmethod
    def sticco2017(cls, **overrides: Any) -> Self:
        """Return Sticco et al.'s (2017) model: no body force, wall friction or wall-end force."""
        values: dict[str, Any] = {
            "desired_speed": 4.0,
            "mass": 70.0,
            "body_stiffness": 0.0,
            "wall_end_forces": False,
            "wall_friction": False,
            "aim": "center_or_edge",
            "initial_speed_spread": 0.14,
            "heading_interval": 0.01,
        }
        return cls(**values | overrides)

    @preset
    @classmethod
    def calibrated(cls, **overrides: Any) -> Self:
        """Return the best estimate of an ordinary evacuation, as laboratories measure it.

        People queue instead of pushing, step aside, and go round crowds. The radius, the time gap
        and `crowd_flow` are fitted to door flows and corridor speeds in the validation notebook.
        The radius is an effective one: real people turn their shoulders in a door.
        """
        values: dict[str, Any] = {
            "desired_speed": 1.34,
            "radius": 0.155,
            "time_gap": 0.51,
            "crowd_flow": 2.4,
            "personal_space": 0.12,
            "sidestep": True,
            "relaxation_time": 0.3,
            "repulsion": 200.0,
            "wall_repulsion": 25.0,
            "friction": 0.0,
            "crowd_avoidance": 2.0,
            "avoidance_range": 0.5,
            "fluctuation": 0.1,
            "walk_on": 3.0,
            "time_step": 0.01,
            "heading_interval": 0.1,
            "smoke_speed": "fds-evac",
            "search": "explore",
            "wayfinding": "field",  # as fitted; people who queue do not get stuck with it
        }
        named = sorted(overrides.keys() & {"turn_interval", "wall_rule"})
        if named and "search" not in overrides:
            values["search"] = "herd"
            warn(
                f"giving {' and '.join(named)} also changes how this preset searches for the way, "
                "from search='explore' to Ma's rules, search='herd'. Pass search='herd' to say "
                f"that you mean this, or leave out {' and '.join(named)} to keep exploring"
            )
        return cls(**values | overrides)

    @preset
    @classmethod
    def design(cls, **overrides: Any) -> Self:
        """Return the slower crowd of a design calculation, by the SFPE handbook's figures.

        People walk at 1.19 m/s, and every door, inner or outer, passes 1.3 (width - 0.3 m) of them
        a second: about half of what laboratories measure at a 1 m door. A corridor passes
        1.3 (width - 0.4 m). Bodies have a real size.

        >>> ev.SocialForce.design(exit_choice="quickest").door_flow
        1.3
        """
        values: dict[str, Any] = {
            "desired_speed": 1.19,
            "radius": 0.2,
            "time_gap": 0.55,
            "personal_space": 0.05,
            "crowd_flow": 2.1,
            "door_flow": 1.3,
        }
        return cls.calibrated(**values | overrides)

    def check(self, room: Room, crowd: Crowd) -> None:
        check_lengths(self, head_count(crowd, room))
        check_discs(room, crowd, self.radius)

    def check_smoke(self, smoke: Smoke | None) -> None:
        if smoke is None and self.visibility is None and self.informed_share < 1:
            because = "with visibility=None and no smoke everyone knows the way"
            self._warn_unused(
                "informed_share", "turn_interval", "wall_rule", "herding", because=because
            )

    def start(self, scenario: Scenario, rng: np.random.Generator) -> Engine:
        room, crowd = scenario.room, scenario.crowd
        traits, start = place_crowd(room, crowd, rng, speed=self.desired_speed, radius=self.radius)
        count, radius = len(start), traits.radius
        if crowd.positions is not None:  # given places may overlap
            radius = free_radius(room, start, radius)
        world = build_world(self, scenario, traits, start, radius, rng)
        heading = rng.standard_normal((2, count))
        heading /= np.sqrt((heading**2).sum(axis=0))
        world.people["heading_x"], world.people["heading_y"] = heading
        visibility = sight_in(scenario.smoke, self.visibility)
        share = 1.0 if visibility == math.inf else self.informed_share
        interval = world.physics.steps_per_heading * world.physics.time_step
        widest = span(self.radius if crowd.radius is None else crowd.radius)[1]
        profile = route_profile(world.physics, widest, AIMS.index(self.aim))
        steering = Steering(
            aim=profile.aim,
            direct=self.wayfinding == "direct",
            visibility=visibility,
            herding=self.herding,
            turn_chance=0.0 if self.turn_interval is None else interval / self.turn_interval,
            wall_rule=WALL_RULES.index(self.wall_rule),
            informed=rng.permutation(count) < round(share * count),
            field=field_of(room, profile),
            sight=empty_sight(world),
        )
        if scenario._features_used() or self._has_extensions():
            return ExtendedEngine(scenario, world, traits, steering, profile)
        return SocialForceEngine(room, world, traits, steering)

    def _has_extensions(self) -> bool:
        """Whether any of our own rules of steering is switched on."""
        queues = self.time_gap or self.crowd_flow or self.crowd_avoidance or self.door_flow
        return bool(queues) or self.exit_choice != "nearest" or self.search != "herd"

    @classmethod
    def _from_stored(cls, fields: dict[str, Any], written: dict[str, Any]) -> Self:
        """A model that was stored without these fields keeps the behaviour that it had."""
        older = {"wayfinding": "field", "inner_queues": False, "remember_walls": False}
        if fields.get("door_flow"):
            older["corridor_boundary_layer"] = 0.0
        return cls(**older | fields)  # type: ignore[arg-type]

    def _stored_with(self, room: Room, smoke: Smoke | None, written: dict[str, Any]) -> Self:
        """Where a newer field changes nothing, give it today's value, so that runs are reused."""
        model = self
        lacks_margin = self.door_flow and "corridor_boundary_layer" not in written
        if lacks_margin and not len(narrowings(room, only_corridors=True)):
            model = self._with_corridor_margin()
        if "wayfinding" in written:
            return model
        if is_convex(room):
            return model._up_to_date()
        explores = self.search == "explore" and (smoke is not None or self.visibility is not None)
        inner_queues = self.exit_choice != "quickest"
        return replace(model, inner_queues=inner_queues, remember_walls=not explores)

    def _with_corridor_margin(self) -> Self:
        return replace(self, corridor_boundary_layer=SocialForce.corridor_boundary_layer)

    def _up_to_date(self) -> Self:
        """Return this model with its newer fields as today's presets of its kind have them."""
        wayfinding = "field" if self.time_gap else "direct"
        return replace(self, wayfinding=wayfinding, inner_queues=True, remember_walls=True)
