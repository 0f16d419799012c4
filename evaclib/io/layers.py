"""What the name of a CAD layer says that the layer holds.

The DXF reader asks this of every layer that the caller has not named, and the GeoJSON reader of
a label that it does not know. A name with two meanings gets the one that cannot shorten an
evacuation: an obstacle before a stair, and a stair before an exit.
"""

import re
from typing import NamedTuple

STAIR_UP, STAIR_DOWN = 0.5, 0.7  # the speed factors that most evacuation programs use

# The first role that has a word of the name wins. Short words are the usual CAD codes.
_WORDS = {
    "ignore": "anno annotation defpoint dim dimension grid iden label name note route sign tag "
    "text tile",
    "wall": "wall partition prtn tptn",
    "obstacle": "obstacle pillar column col furniture furn hole void shaft "
    "railing handrail hral balustrade",
    "window": "window glaz glazing",
    "stair": "stair staircase stairway stairwell",
    "exit": "exit",
    "label": "room zone",
    "floor": "walkablearea walkable floor flor outline",
}
# With one of these, a name is about something else: "Exit lights", "Roof outline".
_NOT_WALKED = (
    "arrow ceiling clng distance light lighting lite nmbr numb number overhead ovhd path patt "
    "pattern roof signage symb symbol"
)
_NOT_AN_EXIT = "access corridor demo demolished demolition no not"
# Codes of the US National CAD Standard. Cupboards, fixtures and lifts stand on the floor, and the
# centre lines of walls and the lintels above doors run across the doorways.
_ON_FLOOR = re.compile(r"FLOR-(CASE|EVTR|FIXT|PFIX|SPCL|WDWK)\b", re.IGNORECASE)
_ACROSS_DOORS = re.compile(r"WALL-(CNTR|HEAD|OVHD)\b", re.IGNORECASE)
_JUPEDSIM_CROWD = re.compile(r"jps-(distribution|journey|waypoint)", re.IGNORECASE)
_SOLID = ("wall", "obstacle", "window")


class Meaning(NamedTuple):
    """What a layer holds.

    Attributes:
        role: A key of `_WORDS`, or "" if the name says nothing. "pattern" is the shading of
            walls, of which only filled areas count.
        speed_factor: Of a stair or another zone.
        doubt: What else the name could mean, if anything.
    """

    role: str
    speed_factor: float | None = None
    doubt: str = ""

    @property
    def rival(self) -> str:
        """The role that the layer would have, if the doubt were right."""
        return {"stairs": "stair", "exits": "exit", "doors": "ignore"}[self.doubt]

    def caution(self, place: str, argument: str) -> str:
        """Return the note that tells of the doubt, and of the argument that settles it."""
        taken = "stairs" if self.role == "stair" else "solid"
        return f"{place} was taken as {taken}; if it holds {self.doubt}, give {argument}"


def is_plain_floor(layer: str) -> bool:
    """Return whether a name says "floor" and no more, unlike "Floor boxes". Codes may lead it."""
    words = [word.removesuffix("s") for word in re.findall("[a-z]{4,}", layer.lower())]
    return set(words) <= {*_WORDS["floor"].split(), "area"}


def meaning_of(layer: str) -> Meaning:
    """Return what a layer with this name holds."""
    own = re.split(r"\||\$\d+\$", layer)[-1]  # CAD puts the name of a linked file in front
    own = _ACROSS_DOORS.sub("annotation", _ON_FLOOR.sub("furniture", own))
    own = _JUPEDSIM_CROWD.sub("annotation", own)
    written = re.findall("[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", own).lower())
    words = {"stair" if word == "strs" else word.removesuffix("s") for word in written}
    words |= {"wall" for word in words if word.endswith("wall")} | set(written)
    role, *others = [key for key, names in _WORDS.items() if words & set(names.split())] or [""]
    if role in _SOLID:
        rivals = [*others, *(["door"] if "door" in words else [])]
        doubt = next((f"{each}s" for each in rivals if each in ("stair", "exit", "door")), "")
        return Meaning("pattern" if words & {"patt", "pattern"} else role, doubt=doubt)
    if words & set((_NOT_AN_EXIT if role == "exit" else "door").split() + _NOT_WALKED.split()):
        return Meaning("ignore")
    if "str" in words and role != "stair" and not words & {"up", "down"}:
        # Short for "structure" as well as "stair". Beams and slabs stand in nobody's way.
        if words & {"beam", "slab", "fndn", "foundation"}:
            return Meaning(role or "ignore")
        return Meaning("wall", doubt="stairs")
    if role == "stair" or "str" in words:
        is_down = "down" in words and "up" not in words
        doubt = "exits" if "exit" in words else ""
        return Meaning("stair", STAIR_DOWN if is_down else STAIR_UP, doubt)
    return Meaning(role)
