// One quantity along x: the chosen curve with its band, a pinned one, and their fainter relatives.

/** @import { Estimate, Index, Overlay, Point, Quantity, Sweep } from "./types.js" */
import { clamp, fill, html, onKeys, onResize, pointerIn, svg, Tip } from "./dom.js";
import { along, describe, estimateAt, inWords, moved, overlaysAt } from "./sweep.js";

/** @typedef {{index: Index, x: number, y: number, estimate: Estimate, faint: boolean}} Dot */
/** @typedef {{current: Point, pinned: ?Point, family: number}} Selection `family`: an axis, or -1. */

/** Round numbers between two limits. @param {number} low @param {number} high @param {number} most */
function ticksBetween(low, high, most) {
  const rough = (high - low) / Math.max(most, 2), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((each) => each * power >= rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9), count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(10)));
}

/** @param {(?number)[]} values @returns {[number, number]} */
function extent(values) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

/** @param {[number, number]} limits @returns {[number, number]} */
function padded([low, high]) {
  const margin = 0.04 * (high - low) || 0.5;
  return [low - margin, high + margin];
}

/** Limits that hold the whole sweep, so that settings compare by eye. @param {Quantity} quantity */
function heightsOf({ value, low, high, percent }) {
  if (percent) return [0, 1];
  const [least, most] = extent(value), spare = 0.3 * (most - least) || Infinity;
  // The wide intervals of a few runs may leave the chart rather than flatten it.
  const bottom = Math.max(extent([least, ...low])[0], least - spare);
  const top = Math.min(extent([most, ...high])[1], most + spare);
  return [least >= 0 && bottom < 0.3 * top ? 0 : bottom, top];
}

/** An SVG path through points, broken where one is missing. @param {number[][]} points */
function through(points) {
  return points.map(([x, y], k) => {
    if (Number.isNaN(y)) return "";
    return `${k && !Number.isNaN(points[k - 1][1]) ? "L" : "M"}${x.toFixed(1)},${y.toFixed(1)}`;
  }).join("");
}

export class CurveChart {
  picture = svg("svg", { "aria-hidden": true });
  #tip = new Tip();
  #halo = svg("circle", { class: "evaclib-halo", r: 0 });
  #size = [0, 0];
  #box = { left: 0, right: 0, top: 0, bottom: 0 };
  #x = (/** @type {number} */ value) => value;
  #y = (/** @type {?number} */ value) => value ?? NaN;
  /** @type {Dot[]} */ #dots = [];
  /** @type {?Selection} */ #selection = null;

  /** @param {Sweep} sweep @param {number} which A quantity. @param {(index: Index) => void} choose */
  constructor(sweep, which, choose) {
    this.sweep = sweep;
    this.which = which;
    this.quantity = sweep.quantities[which];
    this.heights = heightsOf(this.quantity);
    const label = `Chart of ${this.quantity.label} against ${sweep.axes[sweep.x].label}`;
    const plot = this.element = html(
      "div",
      { class: "evaclib-plot", role: "group", "aria-label": `${label}. Arrow keys move along it.` },
      this.picture,
      this.#tip.element,
    );
    onResize(plot, (width, height) => {
      this.#size = [width, height];
      if (this.#selection) this.show(this.#selection);
    });
    plot.addEventListener("pointermove", (event) => this.#point(this.#nearest(event)));
    plot.addEventListener("pointerleave", () => this.#point(null));
    plot.addEventListener("click", (event) => {
      const dot = this.#nearest(event);
      if (dot) choose(dot.index);
      this.#point(dot); // a finger cannot hover
    });
    const step = (/** @type {boolean} */ alongX, /** @type {number} */ by) => () => {
      if (!this.#selection) return;
      const { current: { index }, family } = this.#selection, axis = alongX ? sweep.x : family;
      if (axis >= 0) choose(moved(sweep, index, axis, index[axis] + by));
    };
    onKeys(plot, {
      ArrowLeft: step(true, -1),
      ArrowRight: step(true, 1),
      ArrowDown: step(false, -1),
      ArrowUp: step(false, 1),
    });
  }

  /** @param {Selection} selection */
  show(selection) {
    this.#selection = selection;
    const [width, height] = this.#size, { current, pinned } = selection;
    if (!width) return;
    const roomy = this.which === 0 || width > 400;
    const family = roomy && !this.sweep.axes[this.sweep.x].named ? selection.family : -1;
    this.#dots = [];
    this.#point(null);
    this.picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
    fill(
      this.picture,
      this.#axes(pinned ? [current, pinned] : [current], family),
      family >= 0 && this.#relatives(current.index, family),
      pinned && this.#series(pinned, "pinned"),
      this.#series(current, "current"),
      ...this.#overlays(current).map((overlay) => this.#overlay(overlay)),
      this.#halo,
    );
  }

  /** Set the scales, and return the grid and labels. @param {Point[]} points @param {number} family */
  #axes(points, family) {
    const [width, height] = this.#size, axis = this.sweep.axes[this.sweep.x];
    const own = points.map((point) => point.estimates[this.which].value);
    const measured = this.#overlays(points[0]).flatMap(({ joined, points }) =>
      joined ? [] : points
    );
    const heights = [...this.heights, ...own, ...measured.map(({ value }) => value)];
    const [low, high] = padded(extent(heights));
    const levels = ticksBetween(low, high, (height - 40) / 34);
    const texts = levels.map((at) => this.quantity.percent ? `${Math.round(100 * at)}%` : `${at}`);
    const longest = (/** @type {string[]} */ all) => Math.max(...all.map((text) => text.length));
    const { left, right, top, bottom } = this.#box = {
      left: 10 + 7 * longest(texts),
      right: width -
        (family < 0 ? 8 : 14 + 6.5 * Math.min(longest(this.sweep.axes[family].texts), 18)),
      top: 6,
      bottom: height - 34,
    };
    const [first, last] = axis.named
      ? [-0.5, axis.places.length - 0.5]
      : padded(extent([...axis.places, ...[...points, ...measured].map(({ place }) => place)]));
    this.#x = (value) => left + (value - first) / (last - first) * (right - left);
    this.#y = (value) => bottom - ((value ?? NaN) - low) / (high - low) * (bottom - top);
    const counted = axis.texts.every((text, k) => Number(text) === axis.places[k]);
    /** @type {[number, string][]} */
    const ticks = counted && !axis.named && axis.places.length > 1
      ? ticksBetween(first, last, (right - left) / 48).map((at) => [at, `${at}`])
      : axis.places.map((at, k) => [at, axis.texts[k]]);
    const room = Math.max(Math.floor((right - left) / ticks.length / 6), 4);
    const short = (/** @type {string} */ text) =>
      text.length > room ? `${text.slice(0, room - 1)}…` : text;
    return svg(
      "g",
      { class: "evaclib-axes" },
      svg("path", {
        d: levels.map((at) => `M${left},${Math.round(this.#y(at)) + 0.5}H${right}`).join(""),
      }),
      ...levels.map((at, k) =>
        svg("text", { x: left - 6, y: this.#y(at) + 4, "text-anchor": "end" }, texts[k])
      ),
      ...ticks.map(([at, text]) =>
        svg("text", { x: this.#x(at), y: bottom + 14, "text-anchor": "middle" }, short(text))
      ),
      svg("text", {
        class: "evaclib-axis-label",
        x: (left + right) / 2,
        y: height - 4,
        "text-anchor": "middle",
      }, axis.label),
    );
  }

  /** @param {Point} point */
  #overlays({ index }) {
    return this.which === 0 ? overlaysAt(this.sweep, index) : [];
  }

  /** A predicted line, or crosses for measurements. @param {Overlay} overlay */
  #overlay({ joined, points }) {
    const { top, bottom } = this.#box;
    const height = (/** @type {number} */ value) => clamp(this.#y(value), top, bottom);
    const crosses = points.map(({ place, value, low, high }) => {
      const [x, y] = [this.#x(place), height(value)];
      const bar = `M${x},${height(low ?? value)}V${height(high ?? value)}`;
      return `M${x - 3},${y - 3}l6,6m0,-6l-6,6${bar}`;
    });
    const line = through(points.map(({ place, value }) => [this.#x(place), height(value)]));
    return svg("path", { class: "evaclib-overlay", d: joined ? line : crosses.join("") });
  }

  /** The points of the curve through a setting. @param {Index} through @param {boolean} faint */
  #dotsOf(through, faint) {
    const { sweep } = this, { places } = sweep.axes[sweep.x];
    const dots = along(sweep, through, sweep.x).map((index, k) => {
      const estimate = estimateAt(sweep, this.quantity, index);
      return { index, x: this.#x(places[k]), y: this.#y(estimate.value), estimate, faint };
    });
    this.#dots.push(...dots);
    return dots;
  }

  /** The curve for every value of one slider, each named at its end. @param {Index} index @param {number} axis */
  #relatives(index, axis) {
    const group = svg("g", { class: "evaclib-relatives" });
    const ends = along(this.sweep, index, axis).map((other, place) => {
      const chosen = place === index[axis], dots = this.#dotsOf(other, !chosen);
      if (!chosen) {
        const cutOff = dots.filter(({ y, estimate }) => estimate.unfinished && !Number.isNaN(y));
        group.append(
          svg("path", { d: through(dots.map(({ x, y }) => [x, y])) }),
          ...cutOff.map(({ x, y }) => svg("circle", { cx: x, cy: y, r: 2 })),
        );
      }
      return { y: dots[dots.length - 1].y, text: this.sweep.axes[axis].texts[place], chosen };
    });
    /** @type {number[]} */ const taken = [];
    for (const { y, text, chosen } of [ends[index[axis]], ...ends]) {
      if (Number.isNaN(y) || taken.some((other) => Math.abs(other - y) < 11)) continue;
      taken.push(y);
      const look = { x: this.#box.right + 2, y: y + 4, class: chosen && "evaclib-own" };
      group.append(svg("text", look, text));
    }
    return group;
  }

  /** @param {Point} point @param {"current" | "pinned"} kind */
  #series(point, kind) {
    const group = svg("g", { class: `evaclib-series evaclib-${kind}` });
    const dots = this.#dotsOf(point.index, false), { top, bottom } = this.#box;
    const height = (/** @type {?number} */ value) => clamp(this.#y(value), top, bottom);
    const bar = (/** @type {number} */ x, /** @type {Estimate} */ { low, high }) =>
      svg("path", { class: "evaclib-bar", d: through([[x, height(low)], [x, height(high)]]) });
    const marker = (/** @type {number[]} */ [x, y, r], /** @type {string} */ look) => {
      const shape = {
        x: x - r,
        y: y - r,
        width: 2 * r,
        height: 2 * r,
        rx: kind === "pinned" ? 1 : r,
      };
      if (!Number.isNaN(y)) group.append(svg("rect", { class: look, ...shape }));
    };
    if (this.sweep.axes[this.sweep.x].named) {
      group.append(...dots.map(({ x, estimate }) => bar(x, estimate)));
    } else {
      const known = dots.filter(({ estimate }) => estimate.low !== null && estimate.high !== null);
      const edge = [
        ...known.map(({ x, estimate }) => [x, height(estimate.low)]),
        ...known.reverse().map(({ x, estimate }) => [x, height(estimate.high)]),
      ];
      group.append(
        svg("path", { class: "evaclib-band", d: through(edge) }),
        svg("path", { class: "evaclib-line", d: through(dots.map(({ x, y }) => [x, y])) }),
      );
    }
    const small = this.which === 0 ? 3.2 : 2.2, here = point.estimates[this.which];
    const hollow = (/** @type {Estimate} */ { unfinished }) => unfinished ? " evaclib-hollow" : "";
    for (const { x, y, estimate } of dots) marker([x, y, small], `evaclib-dot${hollow(estimate)}`);
    group.append(bar(this.#x(point.place), here));
    marker([this.#x(point.place), this.#y(here.value), 2 * small], `evaclib-here${hollow(here)}`);
    return group;
  }

  /** The point that a pointer means: on the chosen curve, unless it is right on a faint one.
   * @param {MouseEvent} event */
  #nearest(event) {
    const [x, y] = pointerIn(event, this.element);
    let best = null, least = Infinity;
    for (const dot of this.#dots) {
      const [across, up] = [Math.abs(dot.x - x), Math.abs(dot.y - y)];
      const distance = dot.faint ? 4 + across + 3 * up : across + Math.min(up, 24 + up / 100);
      if (distance < least) [best, least] = [dot, distance];
    }
    return best;
  }

  /** @param {?Dot} dot */
  #point(dot) {
    this.#halo.setAttribute("r", dot ? "8" : "0");
    if (!dot) return this.#tip.hide();
    this.#halo.setAttribute("cx", `${dot.x}`);
    this.#halo.setAttribute("cy", `${dot.y}`);
    const lines = [
      `${this.quantity.label}: ${inWords(dot.estimate)}`,
      describe(this.sweep, dot.index),
      dot.estimate.basis,
    ];
    this.#tip.show(lines, dot.x, dot.y, this.#size[0]);
  }
}
