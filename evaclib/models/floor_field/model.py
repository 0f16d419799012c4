"""`FloorField`: the parameters of the floor-field model, their checks, and the papers' presets.

The rules that these parameters enter are in `equations.py`, beside this file.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import shapely

from evaclib.core.values import Point, checked, number, points, preset
from evaclib.models.floor_field.arrays import NOWHERE, TARGETS, FloorFieldRules
from evaclib.models.floor_field.engine import FloorFieldEngine, attacker_site
from evaclib.models.floor_field.equations import THREAT_SHAPES, static_field
from evaclib.models.floor_field.step import tabulate_threat
from evaclib.models.lattice.placement import place
from evaclib.models.lattice.raster import CellSettings
from evaclib.models.lattice_model import GAPS, LatticeModel
from evaclib.models.scenario import Scenario
from evaclib.scene.crowd import Crowd, head_count
from evaclib.scene.room import Room

_COUPLINGS = ("static_coupling", "dynamic_coupling", "interaction_coupling", "threat_coupling")
_THREAT = ("threat_scale", "threat_shape")
_INJURY = ("assault_target", "injured_slowdown", "dead_block")
_ATTACK = ("attacker_start", "attacker_speed", "attraction_power", "assault_intensity")


@dataclass(frozen=True, kw_only=True)
class FloorField(LatticeModel):
    """Cellular automaton in which everyone, all at once, picks a free neighbouring cell or stays.

    A cell has the weight exp(k_S S + k_D D + k_I I + k_T T), with lengths in cells. The defaults
    suit an ordinary floor plan without an attacker; `kirchner2002` and `chen2018` are the papers'.

    Attributes:
        static_coupling: k_S, for S = minus the distance to the nearest exit.
        dynamic_coupling: k_D, for D = the number of traces that others have left on the cell.
        interaction_coupling: k_I, for I = minus the occupied share of the eight cells round it.
        threat_coupling: k_T, for T, which rises with the distance r from the attacker.
        friction: mu, the chance that nobody moves when several want the same cell.
        decay: delta, the chance a step that a trace vanishes.
        diffusion: alpha, the chance a step that a surviving trace hops to a neighbouring cell.
        neighbourhood: "von_neumann" (four neighbours), "moore" (eight), or "isotropic" (eight,
            with diagonal steps that count and take √2 times as long).
        choice: "sample" a cell in proportion to its weight, or take the "best".
        distance: For S: "walking" round obstacles, or "straight" through them.
        cell_size: Side of a cell, which holds one person, in metres.
        time_step: In seconds. People walk one cell a step unless the crowd gives their speeds.
        gaps: With "fitted" the lattice turns with the plan, and gives inner doors and aisles their
            width in whole cells. With "sampled" they fall on the cells as they may.
        attacker: Whether there is one. The remaining fields need one.
        attacker_start: In metres; None for the cell nearest the centroid of the room.
        attacker_speed: In cells a step, from 0 to 1.
        attraction_power: Each person pulls the attacker with strength r to minus this power.
        assault_intensity: The chance a step that the attacker hits one adjacent person. A first
            hit injures and a second kills.
        assault_target: Whom a hit strikes: "anyone" of those adjacent, the "injured" among them
            first, or "everyone" of them at once.
        threat_scale: R, in cells: the distance at which a curved T is as steep as S.
        threat_shape: "linear" for T = r, "logarithm" for R ln r, or "inverse" for -R² / r.
        injured_slowdown: The injured use one turn in this many.
        dead_block: Whether the dead go on blocking their cell.
    """

    revision: ClassVar[int] = 1
    _slant_effect: ClassVar[str] = "0.6 to 2"

    static_coupling: float = checked(10.0, minimum=0, maximum=100)
    dynamic_coupling: float = checked(0.0, minimum=0, maximum=100)
    interaction_coupling: float = checked(0.0, minimum=0, maximum=100)
    threat_coupling: float = checked(0.0, minimum=0, maximum=100)
    friction: float = checked(0.8, minimum=0, maximum=1)
    decay: float = checked(0.3, minimum=0.01, maximum=0.99)
    diffusion: float = checked(0.3, minimum=0, maximum=1)
    neighbourhood: str = checked("isotropic", ("von_neumann", "moore", "isotropic"))
    choice: str = checked("sample", ("sample", "best"))
    distance: str = checked("walking", ("walking", "straight"))
    cell_size: float = checked(0.4, minimum=0.1, maximum=2)
    time_step: float = checked(0.3, minimum=0.01, maximum=5)
    attacker: bool = checked(False)
    attacker_start: Point | None = None
    attacker_speed: float = checked(1.0, minimum=0, maximum=1)
    attraction_power: int = checked(2, minimum=0, maximum=6)
    assault_intensity: float = checked(0.5, minimum=0, maximum=1)
    threat_scale: float = checked(5.0, above=0, maximum=1000)
    threat_shape: str = checked("logarithm", THREAT_SHAPES)
    injured_slowdown: int = checked(2, minimum=1, maximum=100)
    dead_block: bool = checked(False)
    assault_target: str = checked("anyone", TARGETS)
    gaps: str = checked("fitted", GAPS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.attacker_start is not None:
            try:
                self._set("attacker_start", points("attacker_start", [self.attacker_start])[0])
            except ValueError:
                raise ValueError(
                    f"attacker_start must be one finite (x, y) pair, not {self.attacker_start!r}"
                ) from None
        self._warn_of_idle_settings()

    def _warn_of_idle_settings(self) -> None:
        if not self.attacker:
            idle = ("threat_coupling", *_ATTACK, *_THREAT, *_INJURY)
            self._warn_unused(*idle, because="there is no attacker; set attacker=True")
        for switch, fields in {
            "static_coupling": ("distance",),
            "dynamic_coupling": ("decay", "diffusion"),
            "threat_coupling": _THREAT,
            "attacker_speed": ("attraction_power",),
            "assault_intensity": _INJURY,
        }.items():
            if getattr(self, switch) == 0:
                self._warn_unused(*fields, because=f"{switch} is 0")
        if self.threat_shape == "linear":
            self._warn_unused("threat_scale", because="a linear threat has no scale")
        used = [name for name in _COUPLINGS if getattr(self, name) > 0]
        if self.choice == "best" and len(used) == 1 and getattr(self, used[0]) != 1:
            because = "with choice='best' only the ratios of couplings count; set it to 1"
            self._warn_unused(*used, because=because)

    @preset
    @classmethod
    def kirchner2002(cls, **overrides: Any) -> Self:
        """Return the model of Kirchner and Schadschneider (2002): four neighbours, sampled steps.

        `friction` is that of Kirchner, Nishinari and Schadschneider (2003). The distance is
        straight, which leads into dead ends: in a room with obstacles pass `distance="walking"`.
        """
        paper: dict[str, Any] = {
            "static_coupling": 1.0,
            "friction": 0.0,
            "neighbourhood": "von_neumann",
            "distance": "walking" if overrides.get("static_coupling") == 0 else "straight",
        }
        return cls(**paper | overrides)

    @preset
    @classmethod
    def chen2018(cls, **overrides: Any) -> Self:
        """Return the model of Chen, Tong, Shi and Qin (2018): the best of 8 cells, and an attacker.

        The fields and the other couplings are our reconstruction. The threat is T = r, on the
        scale of S, and k_S = 1 - k_T, so the threat outweighs the exit from k_T = 0.5 on, as in
        the paper. The interaction has a fifth of 1 - k_T.

        Given a curved `threat_shape`, or just a `threat_scale`, the threat fades with distance,
        and the three couplings sum to 1.

        >>> ev.FloorField.chen2018(threat_coupling=0.8).static_coupling
        0.2
        """
        threat = overrides.get("threat_coupling", 0.6)
        threat = number("threat_coupling", threat, minimum=0, maximum=1)
        usual_shape = "logarithm" if "threat_scale" in overrides else "linear"
        shape = overrides.get("threat_shape", usual_shape)
        interaction = overrides.get("interaction_coupling", round((1 - threat) / 5, 12))
        shares = shape != "linear" and "static_coupling" not in overrides
        most = round(1 - threat, 12) if shares else 1.0
        interaction = number("interaction_coupling", interaction, minimum=0, maximum=most)
        paper: dict[str, Any] = {
            "static_coupling": round(1 - threat - (interaction if shares else 0), 12),
            "threat_shape": shape,
            "interaction_coupling": interaction,
            "threat_coupling": threat,
            "friction": 0.0,
            "neighbourhood": "moore",
            "choice": "best",
            "attacker": True,
        }
        return cls(**paper | overrides)

    def check(self, room: Room, crowd: Crowd) -> None:
        super().check(room, crowd)
        if not self.attacker:
            return
        lattice = self._lattice(room)
        cells = int((lattice.indoors & (lattice.exit < 0)).sum())
        if (count := head_count(crowd, room)) >= cells:
            raise ValueError(
                f"{count:,} people leave no cell for the attacker; at most {cells - 1:,} fit"
            )
        start = self.attacker_start
        if start and (
            not shapely.contains_xy(room.polygon, *start)
            or lattice.nearest_free(room.polygon, start, lattice.indoors) < 0
        ):
            raise ValueError(f"attacker_start={start} must be on the open floor of the room")

    def start(self, scenario: Scenario, rng: np.random.Generator) -> FloorFieldEngine:
        room, lattice = scenario.room, self._lattice(scenario.room)
        crowd = place(lattice, scenario, rng, time_step=self.time_step)
        rules = self._rules(scenario.stop_after or len(crowd.site))
        static = lattice.remembered(self.distance, lambda: static_field(lattice, self.distance))
        threat = np.zeros(lattice.shape if rules.threat_coupling else 0)
        if rules.threat_coupling:
            tabulate_threat(threat, self.threat_scale, THREAT_SHAPES.index(self.threat_shape))
        attacker = (
            attacker_site(crowd, room, self.attacker_start, rng) if self.attacker else NOWHERE
        )
        return FloorFieldEngine(rules, crowd, static, threat, attacker, rng)

    @property
    def _cells(self) -> CellSettings:
        return CellSettings(self.cell_size, gaps=self.gaps)

    def _rules(self, stop_after: int) -> FloorFieldRules:
        derived = {
            "neighbours": 4 if self.neighbourhood == "von_neumann" else 8,
            "diagonal_length": math.sqrt(2) if self.neighbourhood == "isotropic" else 1.0,
            "take_best": self.choice == "best",
            "assault_target": TARGETS.index(self.assault_target),
            "threat_coupling": self.threat_coupling if self.attacker else 0.0,
            "stop_after": stop_after,
        }
        return FloorFieldRules(*((vars(self) | derived)[name] for name in FloorFieldRules._fields))
