"""Which inner doorways lie on the way from each place to each exit.

`exit_choice.py` uses this to find the queue that a person would meet on each way out. A wide exit
is of no use if the way to it leads through a narrow door.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from evaclib.core.compiled import kernel
from evaclib.models.extensions.doorways import doorway_lines
from evaclib.models.forces.distance_field import RouteProfile, field_of, fields_by_exit
from evaclib.models.forces.wayfinding import DistanceField, lowest_neighbour
from evaclib.models.space.walls import Walls, crossing, nearby
from evaclib.scene.room import Room

NO_DOORWAY = -1


class RouteDoorways(NamedTuple):
    """The doorways on the shortest way to each exit, as chains that end in `NO_DOORWAY`.

    Attributes:
        first: By (exit, row, column) of the distance field, the first doorway on the way.
        following: By (exit, doorway), the next one. The last column is for `NO_DOORWAY`.
        middles: By doorway, the (x, y) of its middle, in metres.
    """

    first: np.ndarray
    following: np.ndarray
    middles: np.ndarray

    def on_the_way(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the doorways by (exit, person, place in the chain), for people at these nodes.

        `rows` and `columns` are by (exit, person).
        """
        exits = np.arange(len(self.first))[:, None]
        chain = [self.first[exits, rows, columns]]
        while (chain[-1] != NO_DOORWAY).any():
            chain.append(self.following[exits, chain[-1]])
        return np.stack(chain, axis=-1)


@functools.lru_cache(maxsize=4)
def route_doorways(room: Room, profile: RouteProfile) -> RouteDoorways:
    """Return the doorways on the ways out of a room that is not convex."""
    lines, costs = doorway_lines(room)[0], fields_by_exit(room, profile)
    first = np.full(costs.shape, NO_DOORWAY, np.int32)
    following = np.full((len(costs), len(lines.segments) + 1), NO_DOORWAY - 1, np.int32)
    for index, cost in enumerate(costs):
        field = field_of(room, profile)._replace(cost=cost)
        order = np.argsort(cost, axis=None, kind="stable")  # ties alike on every processor
        _chain(lines, field, order, first[index], following[index])
    ends = lines.segments
    middles = [ends[axis] + ends[f"along_{axis}"] * ends["length"] / 2 for axis in "xy"]
    return RouteDoorways(first, following.clip(NO_DOORWAY), np.column_stack(middles))


@kernel
def _chain(
    lines: Walls, field: DistanceField, order: np.ndarray, first: np.ndarray, following: np.ndarray
) -> None:
    """Visit the nodes in the `order` of their distance, so that the way ahead is always known.

    A node has the same first doorway as its lowest neighbour, unless a doorway lies between them.
    """
    for node in order:
        row, column = divmod(node, field.cost.shape[1])
        if field.cost[row, column] == math.inf:
            return
        ahead = lowest_neighbour(field.cost, row, column)
        first[row, column] = first[ahead]
        x, y = field.left + column * field.spacing, field.bottom + row * field.spacing
        to_x, to_y = field.left + ahead[1] * field.spacing, field.bottom + ahead[0] * field.spacing
        low, high = nearby(lines, x, y)
        for doorway in lines.members[low:high]:
            if crossing(lines.segments[doorway], x, y, to_x, to_y) >= 0:
                if following[doorway] < NO_DOORWAY:  # set once, so that no chain can be a loop
                    following[doorway] = first[row, column]
                first[row, column] = doorway
