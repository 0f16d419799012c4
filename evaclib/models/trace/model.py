"""`Trace`: the parameters of the Trace Model, and their checks.

The rules that these parameters enter are in `equations.py`, beside this file.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from evaclib.core.values import checked, points
from evaclib.models.engine import Engine, coded, quantity
from evaclib.models.scenario import Model, Scenario
from evaclib.models.social_force.model import SocialForce
from evaclib.models.trace import arrays
from evaclib.models.trace.engine import TraceEngine
from evaclib.models.trace.equations import nodes_of_path
from evaclib.models.trace.forces import honoured_part, unused_fields
from evaclib.models.trace.start import check_space
from evaclib.scene.crowd import Crowd, head_count
from evaclib.scene.distributions import check_lengths
from evaclib.scene.room import Room

_STEERING_REVISION = 0
_FORCES = SocialForce(
    desired_speed=1.2, radius=0.2, fluctuation=0.1, time_step=0.01, heading_interval=0.05
)


@dataclass(frozen=True, kw_only=True)
class Trace(Model):
    """Followers pass key nodes taken from their leader's past positions (Li et al. 2016).

    The three parts are the paper's; their formulas and all the values are our reconstruction.

    Attributes:
        follow: "trace", or "direct" to head straight for the leader, the baseline.
        tolerance: Of Dynamic Douglas-Peucker, in metres; None switches it off. Keep it below the
            leader's clearance from walls.
        complementation: Metres from the last node at which the leader's position becomes a node;
            None switches it off.
        impatience_distance: Gap to the leader, in metres, at which impatience reaches 1; None
            switches it off.
        hurry: v_max / v0, a wholly impatient follower's desired speed over their own.
        reach: Metres from a node within which a follower may move on to the next.
        stride: Metres that a leader moves between raw points.
        without_node: What a follower with no node left does: "pursue" the leader, or "wait".
        turn_rule: Which raw point becomes the node of a turn. "farthest" is the one farthest from
            the segment between the last node and the leader. "line" measures from the whole line
            through those two. "latest" takes the last point before the turn was noticed.
        impatience_rule: How impatience grows with the gap: "linear", in one "step", or "gradual".
        impatience_gap: Whether that gap is measured along the "trail", or "straight".
        rejoin: Whether a follower whose node is hidden makes for a visible spot of the trail.
        give_way: Whether followers slow down close to their leader, and clear the leader's way.
        forces: The forces, the time step, and speeds and radii where a party gives none. Its
            rules for steering, such as `time_gap`, are not used; a run names any that were set in
            its attribute `unused_forces`.
    """

    revision: ClassVar[int] = SocialForce.revision + _STEERING_REVISION
    led: ClassVar[bool] = True

    follow: str = checked("trace", ("trace", "direct"))
    tolerance: float | None = checked(0.2, minimum=0, maximum=1e4)
    complementation: float | None = checked(5.0, minimum=0.1, maximum=1e4)
    impatience_distance: float | None = checked(15.0, minimum=0.1, maximum=1e4)
    hurry: float = checked(2.0, above=1, maximum=5)
    reach: float = checked(1.0, minimum=0.1, maximum=100)
    stride: float = checked(0.1, minimum=0.01, maximum=100)
    without_node: str = checked("pursue", ("pursue", "wait"))
    turn_rule: str = checked("farthest", arrays.TURN_RULES)
    impatience_rule: str = checked("linear", arrays.IMPATIENCE_RULES)
    impatience_gap: str = checked("trail", ("trail", "straight"))
    rejoin: bool = checked(True)
    give_way: bool = checked(True)
    forces: SocialForce = _FORCES

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.impatience_distance is None:
            unused = ["hurry", "impatience_rule", "impatience_gap"]
            self._warn_unused(*unused, because="impatience_distance=None switches impatience off")
        if self.follow == "direct":
            unused = [
                "tolerance",
                "complementation",
                "reach",
                "without_node",
                "turn_rule",
                "rejoin",
            ]
            self._warn_unused(*unused, because="follow='direct' uses no key nodes")
        elif self.tolerance is None:
            self._warn_unused("turn_rule", because="tolerance=None finds no turns")
        if not isinstance(self.forces, SocialForce):
            raise ValueError(f"forces must be a SocialForce, not {self.forces!r:.60}")
        because = "Trace does its own steering"
        self.forces._warn_unused(*unused_fields(self.forces), because=because)

    def key_nodes(self, path: Any) -> xr.Dataset:
        """The nodes that this model issues as a leader passes the (x, y) points of `path`.

        Returns:
            By `node`: `x` and `y` in metres, its `kind`, its index `point` in the path, and the
            index of the point on whose arrival it was `issued`. The path's end closes the list.

        >>> path = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2)]
        >>> nodes = ev.Trace().key_nodes(path)
        >>> nodes.point.values.tolist(), nodes.issued.values.tolist()
        ([0, 2, 4], [0, 3, 4])
        """
        corners = np.array(points("path", path))
        track, nodes = np.zeros(len(corners), arrays.POINT), np.zeros(len(corners), arrays.NODE)
        track["x"], track["y"] = corners.T
        nodes = arrays.with_end(track, nodes[: nodes_of_path(self._rules(), track, nodes)])
        variables = {
            "x": quantity("node", nodes["x"].copy(), "m", "x"),
            "y": quantity("node", nodes["y"].copy(), "m", "y"),
            "kind": coded("node", nodes["kind"], arrays.KINDS, "rule that issued a node"),
            "point": quantity("node", nodes["point"].copy(), "1", "index in the path"),
            "issued": quantity("node", nodes["issued"].copy(), "1", "newest point when issued"),
        }
        return xr.Dataset({name: tuple(variable) for name, variable in variables.items()})

    def check(self, room: Room, crowd: Crowd) -> None:
        check_lengths(self.forces, head_count(crowd, room))
        check_space(crowd.parties or (), self.forces, room)

    def start(self, scenario: Scenario, rng: np.random.Generator) -> Engine:
        engine = TraceEngine(self._rules(), honoured_part(self.forces), scenario, rng)
        if unused := unused_fields(self.forces):
            engine.attrs["unused_forces"] = " ".join(unused)
        return engine

    def _stored_with(self, room: Room, smoke: object, written: dict[str, Any]) -> Self:
        """Trace steers by itself, so `forces` may take today's values in its newer fields."""
        forces, fields = self.forces, written.get("forces", {})
        if "corridor_boundary_layer" not in fields:
            forces = forces._with_corridor_margin()
        return replace(self, forces=forces if "wayfinding" in fields else forces._up_to_date())

    def _rules(self) -> arrays.TraceRules:
        def metres(setting: float | None, on: bool = True) -> float:
            return setting if on and setting is not None else math.inf

        tracing = self.follow == "trace"
        return arrays.TraceRules(
            tracing=tracing,
            tolerance=metres(self.tolerance, tracing),
            complementation=metres(self.complementation, tracing),
            impatience_distance=metres(self.impatience_distance),
            hurry=self.hurry,
            reach=self.reach,
            stride=self.stride,
            wait_for_nodes=tracing and self.without_node == "wait",
            turn_rule=arrays.TURN_RULES.index(self.turn_rule),
            impatience_rule=arrays.IMPATIENCE_RULES.index(self.impatience_rule),
            straight_gap=self.impatience_gap == "straight",
            rejoin=self.rejoin,
            give_way=self.give_way,
        )
