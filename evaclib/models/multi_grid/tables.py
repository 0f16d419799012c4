"""The terms of Eq. 1, worked out before a run for every case that can occur.

The formulas are those of `equations`. A move then only looks the values up, through `shortcuts`.
"""

import functools

import numpy as np

from evaclib.models.lattice.cells import LENGTHS, STEPS, UNITS, frozen, shifted, standing_room
from evaclib.models.lattice.lattice import Lattice
from evaclib.models.multi_grid import equations
from evaclib.models.multi_grid.arrays import ONE, SITE, WINDOW, NeighbourTables, Strengths, Terrain


@functools.lru_cache(maxsize=64)
def neighbour_tables(
    body: int, cap: int, in_total: bool, strengths: Strengths, from_overlap: bool
) -> NeighbourTables:
    """Return the tables for bodies of `body` x `body` cells that may share `cap` cells."""
    # Every array here has a row for each code of a neighbour, and one column or one for each step.
    dy, dx = np.array(np.divmod(np.arange((2 * body + 1) * WINDOW), WINDOW))[..., None] - body
    now = equations.shared_cells(dx, dy, body)
    after = equations.shared_cells(dx - STEPS[:, 0], dy - STEPS[:, 1], body)
    cos, sin = _angles_away(dx, dy)
    if from_overlap:
        force = equations.overlap_force(strengths, body, now, cos)
    else:
        force = equations.approach_force(strengths, body, now, after, cos, sin)
    force = np.broadcast_to(force, after.shape).astype(float)  # whatever an edited formula gives
    along = np.hstack([-dy, dx]) / np.maximum(np.sqrt(dx * dx + dy * dy), 1)
    may_gain = np.arange(cap + 1)[:, None, None]
    too_many = (after > cap) | (in_total & (after - now > may_gain))
    barred = np.packbits(too_many, axis=2, bitorder="little")[..., 0].T
    packed = np.minimum(after, cap + 1).astype(np.uint8).view("<i8")[:, 0]
    tables = now[:, 0], packed, force, barred, along
    return NeighbourTables(*(frozen(table.copy()) for table in tables))


def wall_table(strengths: Strengths, body: int) -> np.ndarray:
    """Return `equations.wall_cell_forces` by step and side (east, north, west, south)."""
    cos, sin = _angles_away(STEPS[:4, :1], STEPS[:4, 1:])
    forces = equations.wall_cell_forces(strengths, body, cos.T, sin.T)
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*forces), axis=2), float)


def _angles_away(dx: np.ndarray, dy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """cos θ and sin θ of the eight steps, for a neighbour or wall at (dx, dy) from the mover."""
    apart = np.maximum(np.sqrt(dx * dx + dy * dy), 1)
    cos = -(dx * UNITS[:, 0] + dy * UNITS[:, 1]) / apart
    return cos, (dx * UNITS[:, 1] - dy * UNITS[:, 0]) / apart


def terrain_of(lattice: Lattice) -> Terrain:
    """Return the lattice as the kernel reads it.

    Where bodies keep out of walls, `contact` counts the wall cells along the east, north, west and
    south side. Where they overlap walls, it holds the number of wall cells under the body, and then
    127 (1 + x) and 127 (1 + y) for the unit vector (x, y) away from those.
    """
    sites = lattice.remembered("multi-grid sites", lambda: _site_records(lattice))
    return Terrain(sites, lattice.exit, lattice.offsets, lattice.shape[1])


def _site_records(lattice: Lattice) -> np.ndarray:
    moves, body = lattice.moves, lattice.body
    records = np.zeros(len(moves), SITE)
    records["moves"] = moves
    distance = lattice.distance.clip(max=1e300)  # so that it does not fall where there is no way
    for k, offset in enumerate(lattice.offsets):
        allowed = moves >> k & 1
        after, length = np.roll(distance, -offset), LENGTHS[k] * lattice.cell_size
        cosine = equations.cosine_with_way_out(distance, after, length)
        if not 0 <= cosine.min() <= cosine.max() <= 1:  # a byte could not hold it
            raise ValueError("cosine_with_way_out, in equations.py, must give values from 0 to 1")
        records["cosine"][:, k] = allowed * (ONE * cosine + 0.501)
        records["leaves"] |= (allowed & np.roll(lattice.exit >= 0, -offset)) << k
        records["near_wall"] |= allowed & (moves & np.roll(moves, -offset) != 255)
    # The cells under a body, with a rim of one cell, on each site where any of them is a wall.
    clear = shifted(standing_room(lattice.open, body + 2), -1, -1)
    site = np.flatnonzero((moves > 0) & ~clear.ravel())
    windows = np.lib.stride_tricks.sliding_window_view(~lattice.open, (body + 2, body + 2))
    walls = windows[site // lattice.shape[1] - 1, site % lattice.shape[1] - 1]
    if lattice.overlap:
        under, inward = walls[:, 1:-1, 1:-1], (body - 1) / 2 - np.arange(body)
        away = np.array([under.sum(axis=1) @ inward, under.sum(axis=2) @ inward])
        away /= np.sqrt((away * away).sum(axis=0)).clip(min=1e-12)
        records["contact"][site, :3] = np.c_[under.sum(axis=(1, 2)), np.rint(127 * (1 + away.T))]
    else:
        sides = walls[:, 1:-1, -1], walls[:, -1, 1:-1], walls[:, 1:-1, 0], walls[:, 0, 1:-1]
        records["contact"][site] = np.sum(sides, axis=2).T
    return frozen(records)
