"""Which fields of a `SocialForce` the Trace Model honours, and which it leaves unused.

Trace takes the forces but steers by itself. `model` calls these, to warn of unused settings.
"""

import copy
import dataclasses

from evaclib.models.forces.world import Forces
from evaclib.models.social_force.model import SocialForce

HONOURED = {"desired_speed", "radius", *(field.name for field in dataclasses.fields(Forces))}


def unused_fields(forces: SocialForce) -> list[str]:
    """Return the names of the fields that are not at their defaults, and are not honoured."""
    defaults = vars(type(forces)())
    changed = (name for name, default in defaults.items() if getattr(forces, name) != default)
    return [name for name in changed if name not in HONOURED]


def honoured_part(forces: SocialForce) -> SocialForce:
    """Return `forces` with its unused fields at their defaults, so that none half works."""
    part, defaults = copy.copy(forces), type(forces)()
    for name in unused_fields(forces):
        part._set(name, getattr(defaults, name))
    return part
