// Who can see what: the models' rule of sight, worked out again from positions for the picture.

/** @import { Scenery } from "./types.js" */
/** @import { Places, Replay } from "./replay.js" */
import { clamp } from "./dom.js";

export const UNLINKED = -2;
const SEES_EXIT = -1;
const FAR = 1.5; // times the limit of sight, beyond which it does not matter how far
const SMOKE_STEPS = 3; // pictures of smoke for each frame of it that was sent

export class Sight {
  /** Walls that can hide something, as x, y, dx, dy. @type {number[][]} */ #walls = [];
  /** @type {number[][]} */ #exits = [];
  /** Extinction in 1/m by row, then column, if smoke is uneven. @type {?Float32Array} */
  extinction = null;
  /** Changes when the smoke or the open exits do. */
  moment = "";

  /** @param {Replay} replay @param {NonNullable<Scenery["sight"]>} rule */
  constructor(replay, rule) {
    this.rule = rule;
    this.radius = replay.header.radius;
    this.scenery = replay.header.scenery;
    this.levels = replay.arrays.smoke;
    for (const ring of rule.convex ? [] : this.scenery.floor) {
      for (let k = 0; k + 3 < ring.length; k += 2) {
        this.#walls.push([ring[k], ring[k + 1], ring[k + 2] - ring[k], ring[k + 3] - ring[k + 1]]);
      }
    }
  }

  /** @param {number} time */
  advance(time) {
    const { smoke, exits } = this.scenery, cells = smoke ? smoke.columns * smoke.rows : 0;
    const last = smoke ? this.levels.length / cells - 1 : 0;
    const place = smoke
      ? Math.min(Math.round(time / smoke.interval * SMOKE_STEPS) / SMOKE_STEPS, last)
      : 0;
    this.#exits = exits.filter(({ closes }) => time < (closes ?? Infinity)).map(({ line }) => line);
    const moment = `${place} ${this.#exits.length}`;
    if (smoke && moment !== this.moment) {
      const [before, after] = [Math.floor(place) * cells, Math.ceil(place) * cells],
        part = place % 1;
      this.extinction = Float32Array.from(
        { length: cells },
        (_, cell) =>
          (1 - part) * smoke.levels[this.levels[before + cell]] +
          part * smoke.levels[this.levels[after + cell]],
      );
    }
    this.moment = moment;
  }

  /** The share of a line that comes before the first wall; 1 if none crosses it.
   * @param {number} x @param {number} y @param {number} dx @param {number} dy */
  #clearShare(x, y, dx, dy) {
    let share = 1;
    for (const wall of this.#walls) {
      const offX = wall[0] - x, offY = wall[1] - y, cross = dx * wall[3] - dy * wall[2];
      const own = (offX * wall[3] - offY * wall[2]) / cross;
      if (own > 0 && own < share) {
        const onWall = (offX * dy - offY * dx) / cross;
        if (onWall >= 0 && onWall <= 1) share = own;
      }
    }
    return share;
  }

  /** The length of a line over the distance that smoke lets one see along it: 1 at the limit.
   * @param {number} x @param {number} y @param {number} dx @param {number} dy */
  #murk(x, y, dx, dy) {
    const { smoke } = this.scenery, field = this.extinction, length = Math.sqrt(dx * dx + dy * dy);
    if (!smoke || !field) return length / this.rule.reach;
    const { bounds, columns, rows } = smoke;
    const perX = columns / (bounds[2] - bounds[0]), perY = rows / (bounds[3] - bounds[1]);
    const steps = Math.ceil(length * Math.max(perX, perY)) + 1,
      weight = length / steps / smoke.factor;
    let depth = 0;
    for (let step = 0.5; step < steps; step++) {
      const column = clamp(Math.floor((x + dx * step / steps - bounds[0]) * perX), 0, columns - 1);
      const row = clamp(Math.floor((y + dy * step / steps - bounds[1]) * perY), 0, rows - 1);
      depth += weight * field[row * columns + column];
      if (depth > FAR) return Infinity;
    }
    return Math.max(depth, length / this.rule.reach);
  }

  /** At most 1 if one point is seen from another; Infinity behind a wall or far away.
   * @param {number} x @param {number} y @param {number} toX @param {number} toY */
  strain(x, y, toX, toY) {
    const dx = toX - x, dy = toY - y, murk = this.#murk(x, y, dx, dy);
    // An exit lies in a wall, which must not hide it.
    const hidden = murk > FAR || (1 - this.#clearShare(x, y, dx, dy)) * Math.hypot(dx, dy) > 0.02;
    return hidden ? Infinity : murk;
  }

  /** The least `strain` to the point of an open exit that people look for.
   * Under 1 if a body of that radius sees it.
   * @param {number} x @param {number} y */
  toExit(x, y, inset = this.rule.inset) {
    let least = Infinity;
    for (const [fromX, fromY, toX, toY] of this.#exits) {
      const { aim } = this.rule, length = Math.hypot(toX - fromX, toY - fromY);
      const alongX = (toX - fromX) / length, alongY = (toY - fromY) / length;
      const level = (x - fromX) * alongX + (y - fromY) * alongY, end = Math.min(inset, length / 2);
      let at = clamp(level, end, length - end);
      if (aim === "center" || (aim === "center_or_edge" && at === level)) at = length / 2;
      least = Math.min(least, this.strain(x, y, fromX + at * alongX, fromY + at * alongY));
    }
    return least;
  }

  /** The edge of what is seen from a point, as a ring. @param {number} x @param {number} y */
  outline(x, y) {
    const ring = [], rays = 180;
    for (let ray = 0; ray < rays; ray++) {
      const angle = 2 * Math.PI * ray / rays;
      const dx = this.rule.reach * Math.cos(angle), dy = this.rule.reach * Math.sin(angle);
      let share = this.#clearShare(x, y, dx, dy);
      if (this.#murk(x, y, share * dx, share * dy) > 1 + 1e-9) {
        let step = share /= 2;
        for (let halving = 0; halving < 8; halving++) {
          step /= 2;
          share += this.#murk(x, y, share * dx, share * dy) > 1 ? -step : step;
        }
      }
      ring.push(x + share * dx, y + share * dy);
    }
    return ring;
  }

  /** For each person, the next on a shortest chain of sight to an exit, SEES_EXIT or UNLINKED.
   * @param {Places} places @param {number[]} inside */
  chains({ x, y }, inside) {
    const next = new Int32Array(x.length).fill(UNLINKED), { reach } = this.rule;
    // In order of x, each person need only be tried against a stretch of those linked last.
    let rest = [...inside].sort((a, b) => x[a] - x[b]);
    let front = rest.filter((person) => this.toExit(x[person], y[person], this.radius[person]) < 1);
    for (const person of front) next[person] = SEES_EXIT;
    while (front.length) {
      rest = rest.filter((person) => next[person] === UNLINKED);
      let first = 0;
      for (const person of rest) {
        while (first < front.length && x[front[first]] < x[person] - reach) first++;
        let least = reach * reach;
        for (let k = first; k < front.length && x[front[k]] <= x[person] + reach; k++) {
          const other = front[k], dx = x[other] - x[person], dy = y[other] - y[person];
          if (
            dx * dx + dy * dy <= least && this.strain(x[person], y[person], x[other], y[other]) <= 1
          ) {
            least = dx * dx + dy * dy;
            next[person] = other;
          }
        }
      }
      front = rest.filter((person) => next[person] !== UNLINKED);
    }
    return next;
  }
}
