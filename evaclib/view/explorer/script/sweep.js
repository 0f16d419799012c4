// Looking settings up in a sweep.

/** @import { Estimate, Index, Point, Quantity, Sweep } from "./types.js" */
import { clamp } from "./dom.js";

/** A setting's place in the sweep's flat lists. @param {Sweep} sweep @param {Index} index */
export function flatIndex(sweep, index) {
  return index.reduce((flat, place, axis) => flat * sweep.axes[axis].texts.length + place, 0);
}

/** The setting with one slider elsewhere.
 * @param {Sweep} sweep @param {Index} index @param {number} axis @param {number} place */
export function moved(sweep, index, axis, place) {
  const last = sweep.axes[axis].texts.length - 1;
  return index.map((old, other) => other === axis ? clamp(place, 0, last) : old);
}

/** Every setting that one slider reaches. @param {Sweep} sweep @param {Index} index @param {number} axis */
export function along(sweep, index, axis) {
  return sweep.axes[axis].texts.map((_, place) => moved(sweep, index, axis, place));
}

/** The first slider besides x that can move, or -1. @param {Sweep} sweep */
export function firstFamily(sweep) {
  return sweep.axes.findIndex(({ texts }, axis) => axis !== sweep.x && texts.length > 1);
}

/** @param {Index} one @param {Index} other */
export function sameIndex(one, other) {
  return one.every((place, axis) => place === other[axis]);
}

/** A setting in words, as `Grid.describe` has it. @param {Sweep} sweep @param {Index} index */
export function describe(sweep, index) {
  return sweep.axes.map(({ word, unit, texts, named }, axis) =>
    named ? `${word} “${texts[index[axis]]}”` : `${word} ${texts[index[axis]]}${unit}`
  ).join(", ");
}

/** @param {Sweep} sweep @param {Quantity} quantity @param {Index} index @returns {Estimate} */
export function estimateAt(sweep, quantity, index) {
  const at = flatIndex(sweep, index);
  return {
    value: quantity.value[at],
    low: quantity.low[at],
    high: quantity.high[at],
    words: quantity.words[at],
    interval: quantity.interval[at],
    basis: quantity.basis[at],
    unfinished: quantity.unfinished[at],
    bound: quantity.bound[at],
  };
}

/** @param {Sweep} sweep @param {Index} index @returns {Point} */
export function storedPoint(sweep, index) {
  return {
    index,
    place: sweep.axes[sweep.x].places[index[sweep.x]],
    name: describe(sweep, index),
    stored: true,
    estimates: sweep.quantities.map((quantity) => estimateAt(sweep, quantity, index)),
  };
}

/** The overlays that belong to a setting, with their points there. @param {Sweep} sweep @param {Index} index */
export function overlaysAt({ overlays }, index) {
  return overlays.map((overlay) => ({
    ...overlay,
    points: overlay.points.filter((point) =>
      point.index.every((place, axis) => place === null || place === index[axis])
    ),
  })).filter(({ points }) => points.length);
}

/** @param {Estimate} estimate */
export function inWords({ words, interval }) {
  return `${words} ${interval}`.trim();
}
