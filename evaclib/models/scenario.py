"""`Scenario`: everything that decides a run, apart from its seed.

`Model`, the base of all models, is here too.
Users build a scenario and hand it to `simulate` or `sweep`. It is checked as a whole when it is
built, so that a mistake shows before anything is computed.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from evaclib.core.sources import note_import
from evaclib.core.values import Drawable, Storable, integer, is_own, number
from evaclib.models.engine import Engine
from evaclib.scene.crowd import Crowd, check_crowd, head_count
from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke, check_cover


class Model(Storable, ABC):
    """The parameters of a model.

    Attributes:
        revision: Goes up whenever the same scenario and seed would give other bits, so that
            stored runs of the old revision are not reused.
        led: Whether the model is for crowds with leaders, rather than for crowds without.
        features: What a scenario may hold beyond walls, exits and people: "exits_close",
            "zones", "assigned exits" and "smoke". Any other is refused, never ignored.
    """

    revision: ClassVar[int]
    led: ClassVar[bool] = False
    features: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not is_own(cls):
            note_import()

    @abstractmethod
    def check(self, room: Room, crowd: Crowd) -> None:
        """Raise ValueError if this model cannot run this crowd in this room."""

    def check_smoke(self, smoke: Smoke | None) -> None:
        """Warn of parameters that have no effect in this smoke, or in clear air."""

    @abstractmethod
    def start(self, scenario: "Scenario", rng: np.random.Generator) -> Engine:
        """Set up one run at time zero, drawing all randomness from `rng`."""

    def _stored_with(self, room: Room, smoke: Smoke | None, written: dict[str, Any]) -> Self:
        """This model, read from the JSON object `written`, as today's release would state it."""
        return self


@dataclass(frozen=True, kw_only=True)
class Scenario(Storable, Drawable):
    """A model, a room, a crowd, and when to stop.

    Attributes:
        max_time: Seconds after which an unfinished run is cut off.
        stop_after: Number of people out at which the run is complete; None for all the living.
        exits_close: Seconds at which exits close, by their index: `{0: 45.0}`. Kept as pairs.
        smoke: Limits sight and slows people; None for clear air.
    """

    model: Model
    room: Room
    crowd: Crowd
    max_time: float = 600.0
    stop_after: int | None = None
    exits_close: Mapping[int, float] | tuple[tuple[int, float], ...] = ()
    smoke: Smoke | None = None

    def __post_init__(self) -> None:
        for name, kind in {"model": Model, "room": Room, "crowd": Crowd}.items():
            if not isinstance(value := getattr(self, name), kind):
                raise ValueError(f"{name} must be a {kind.__name__}, not {value!r:.60}")
        if not self.room.exits:
            raise ValueError("a room needs at least one exit, but none was given")
        self._number("max_time", above=0, maximum=1e7)
        if self.model.led != (self.crowd.parties is not None):
            model = type(self.model).__name__
            raise ValueError(
                f"{model} needs a crowd with a leader; make it with Crowd.led"
                if self.model.led
                else f"{model} has no leaders, so it cannot run a crowd made by Crowd.led; "
                "use the Trace model, or Crowd.random or Crowd.at"
            )
        check_crowd(self.crowd, self.room)
        if self.stop_after is not None:
            self._integer("stop_after", minimum=1, maximum=head_count(self.crowd, self.room))
        self._set("exits_close", self._closings())
        if not isinstance(self.smoke, Smoke | None):
            raise ValueError(
                f"smoke must be a Smoke, such as Smoke(extinction=1.0), not {self.smoke!r:.60}"
            )
        self._check_features()
        if self.smoke is not None:
            check_cover(self.smoke, self.room)
        self.model.check_smoke(self.smoke)
        self.model.check(self.room, self.crowd)

    @classmethod
    def _from_stored(cls, fields: dict[str, Any], written: dict[str, Any]) -> Self:
        model, room = fields.get("model"), fields.get("room")
        if isinstance(model, Model) and isinstance(room, Room):
            model = model._stored_with(room, fields.get("smoke"), written["model"])
            fields = fields | {"model": model}
        return cls(**fields)

    def _closings(self) -> tuple[tuple[int, float], ...]:
        try:
            given = dict(() if self.exits_close is None else self.exits_close)
        except (TypeError, ValueError):
            raise ValueError(
                f"exits_close must map exits to seconds, like {{0: 45}}, "
                f"not {self.exits_close!r:.60}"
            ) from None
        last = len(self.room.exits) - 1
        closings = [
            (
                integer("an exit in exits_close", index, maximum=last),
                number(f"exits_close[{index}]", seconds, minimum=0),
            )
            for index, seconds in given.items()
        ]
        return tuple(sorted(closings))

    def _features_used(self) -> list[str]:
        """Return what the scenario holds beyond walls, exits and people."""
        used = {
            "exits_close": bool(self.exits_close),
            "zones": bool(self.room.zones),
            "assigned exits": self.crowd.exit is not None,
            "smoke": self.smoke is not None,
        }
        return [name for name in used if used[name]]

    def _check_features(self) -> None:
        refused = [name for name in self._features_used() if name not in self.model.features]
        if refused:
            raise ValueError(
                f"{type(self.model).__name__} cannot honour {' or '.join(refused)}; "
                "use the social force model, such as SocialForce.calibrated()"
            )
