// One room on a canvas, with its legend, and what pointing at a person reveals.

/** @import { Pen } from "./floor.js" */
/** @import { Mechanism } from "./mechanisms.js" */
/** @import { Places, Replay } from "./replay.js" */
import { html, onKeys, onResize, pointerIn, Tip } from "./dom.js";
import { caption, drawFloor, paint, pathOf, stroke } from "./floor.js";
import { Legend } from "./legend.js";
import { disc, markerAt, mechanismsOf } from "./mechanisms.js";
import { drawStar, SMALLEST_BODY, Stamps } from "./people.js";
import { Sight } from "./sight.js";

/** @typedef {{color: string, wholeRoom: boolean, hidden: Set<string>}} Options */

export class RoomView {
  /** @type {?Replay} */ replay = null;
  /** @type {Mechanism[]} */ mechanisms = [];
  note = html("p", { class: "evaclib-note" });
  #canvas = html("canvas", { "aria-hidden": true });
  #backdrop = html("canvas");
  #legend = new Legend();
  #tip = new Tip();
  /** @type {?Sight} */ #sight = null;
  /** @type {?Stamps} */ #stamps = null;
  #transform = new DOMMatrix(); // from metres to device pixels
  #size = [0, 0];
  #drawn = { floor: "", frame: -1, time: 0 };
  #chosen = -1;

  /** @param {string} name @param {Options} options @param {() => void} playOrPause */
  constructor(name, options, playOrPause) {
    this.options = options;
    const stage = html(
      "div",
      {
        class: "evaclib-stage",
        role: "group",
        "aria-label": `The ${name} run. Space plays or pauses; arrow keys choose a person.`,
      },
      this.#canvas,
      this.#tip.element,
    );
    this.element = html(
      "div",
      { class: `evaclib-room evaclib-${name}` },
      stage,
      this.#legend.element,
      this.note,
    );
    onResize(stage, (width, height) => {
      this.#size = [width, height];
      this.restyle();
    });
    for (const type of /** @type {const} */ (["pointermove", "pointerdown"])) {
      stage.addEventListener(
        type,
        (event) => this.#choose(this.#personAt(pointerIn(event, stage))),
      );
    }
    stage.addEventListener("pointerleave", ({ pointerType }) => {
      if (pointerType === "mouse") this.#choose(-1);
    });
    stage.addEventListener("blur", () => this.#choose(-1));
    onKeys(stage, {
      " ": playOrPause,
      ArrowRight: () => this.#chooseNext(1),
      ArrowLeft: () => this.#chooseNext(-1),
      Escape: () => this.#choose(-1),
    });
  }

  /** @param {?Replay} replay */
  load(replay) {
    if (replay?.header.serial !== this.replay?.header.serial) this.#chosen = -1;
    this.replay = replay;
    this.element.ariaBusy = `${!replay?.header.whole}`;
    const rule = replay?.header.scenery.sight;
    this.#sight = replay && rule ? new Sight(replay, rule) : null;
    this.mechanisms = replay ? mechanismsOf(replay, this.#sight) : [];
    if (!replay) this.#canvas.width = 0;
  }

  get #window() {
    const { window, closeUp } = /** @type {Replay} */ (this.replay).header;
    return closeUp && !this.options.wholeRoom ? closeUp : window;
  }

  get #shown() {
    return this.mechanisms.filter(({ name }) => !this.options.hidden.has(name));
  }

  /** Start afresh after a change of run, size, theme or options. @param {number} time */
  restyle(time = this.#drawn.time) {
    const { replay } = this, [width, height] = this.#size, ratio = devicePixelRatio;
    this.#drawn = { floor: "", frame: -1, time };
    if (!replay || !width) return;
    const [left, bottom, right, top] = this.#window, layer = replay.layer(this.options.color);
    const scale = Math.min(width / (right - left), height / (top - bottom));
    for (const canvas of [this.#canvas, this.#backdrop]) {
      canvas.width = Math.round((right - left) * scale * ratio);
      canvas.height = Math.round((top - bottom) * scale * ratio);
    }
    this.#canvas.style.width = `${this.#canvas.width / ratio}px`;
    this.#transform = new DOMMatrix([ratio * scale, 0, 0, -ratio * scale, 0, 0]).translate(
      -left,
      -top,
    );
    const style = getComputedStyle(this.element), colors = new Map();
    const color = (/** @type {string} */ name) => {
      if (!colors.has(name)) colors.set(name, style.getPropertyValue(`--evaclib-${name}`));
      return colors.get(name);
    };
    const context = /** @type {CanvasRenderingContext2D} */ (this.#canvas.getContext("2d"));
    this.#stamps = new Stamps(replay, layer, { context, pixel: 1 / scale, color }, ratio);
    this.element.classList.toggle("evaclib-wide", right - left > 1.45 * (top - bottom));
    this.#legend.describe(replay, layer, this.#shown);
    this.draw(time);
  }

  /** @param {number} time */
  draw(time) {
    const { replay } = this, stamps = this.#stamps, drawn = this.#drawn, shown = this.#shown;
    drawn.time = time;
    if (!replay || !stamps) return;
    const { pen, layer } = stamps, { context } = pen, { scenery, interval } = replay.header;
    const { frame } = replay.frameAt(time),
      places = replay.placesAt(time),
      moment = frame * interval;
    if (frame !== drawn.frame) {
      drawn.frame = frame;
      this.#sight?.advance(moment);
      const reports = new Map(shown.map((mechanism) => [mechanism, mechanism.prepare(frame)]));
      this.#legend.count(replay, layer, frame, reports);
      const closed = scenery.exits.filter(({ closes }) => moment >= (closes ?? Infinity)).length;
      const floor = `${this.#sight?.moment} ${closed}`;
      if (floor !== drawn.floor) this.#drawBackdrop(pen, replay, moment);
      drawn.floor = floor;
    }
    context.resetTransform();
    context.clearRect(0, 0, this.#canvas.width, this.#canvas.height);
    context.drawImage(this.#backdrop, 0, 0);
    context.setTransform(this.#transform);
    context.lineJoin = "round";
    for (const { under } of shown) under?.(pen, places, time);
    stamps.draw(places, frame);
    for (const { over } of shown) over?.(pen, places, time);
    replay.header.markers.forEach((marker) =>
      drawStar(pen, markerAt(replay, marker, time), marker.color)
    );
    this.#drawChosen(stamps, places, frame);
  }

  /** @param {Pen} onScreen @param {Replay} replay @param {number} time */
  #drawBackdrop(onScreen, replay, time) {
    const context = /** @type {CanvasRenderingContext2D} */ (this.#backdrop.getContext("2d"));
    const pen = { ...onScreen, context }, { pixel } = pen, [left, bottom, right] = this.#window;
    context.resetTransform();
    context.clearRect(0, 0, this.#backdrop.width, this.#backdrop.height);
    context.setTransform(this.#transform);
    drawFloor(pen, replay.header.scenery, this.#sight, time);
    const length = [100, 50, 20, 10, 5, 2].find((metres) => metres < (right - left) / 5) ?? 1;
    const x = left + 18 * pixel, y = bottom + 5 * pixel;
    stroke(pen, pathOf([[x, y, x + length, y]]), pen.color("ink"), 1.5);
    caption(pen, `${length} m`, x + length + 19 * pixel, y);
  }

  /** @param {Stamps} stamps @param {Places} places @param {number} frame */
  #drawChosen({ replay, pen, layer, ratio }, { x, y }, frame) {
    const person = this.#chosen,
      sight = this.#sight,
      { exitTime, radius, scenery, whole } = replay.header;
    if (person < 0 || Number.isNaN(x[person])) return this.#tip.hide();
    const state = layer.states[replay.shades(layer, frame)(person)], leaves = exitTime[person];
    const lines = [`Person ${person}${state ? `: ${state}` : ""}`];
    if (sight) {
      const view = pathOf([sight.outline(x[person], y[person])]), veil = pathOf(scenery.floor);
      view.closePath();
      pen.context.save();
      pen.context.clip(veil, "evenodd");
      veil.addPath(view);
      paint(pen, veil, pen.color("veil"), 0.78);
      stroke(pen, view, pen.color("floor"), 1.5);
      pen.context.restore();
      const seen = replay.inside(frame).filter((other) =>
        other !== person && sight.strain(x[person], y[person], x[other], y[other]) <= 1
      ).length;
      const exit = sight.toExit(x[person], y[person], radius[person]) < 1 ? "an exit" : "no exit";
      lines.push(`Sees ${seen} ${seen === 1 ? "other" : "others"} and ${exit}`);
    }
    if (leaves !== null) lines.push(`Out at ${leaves.toFixed(1)} s`);
    else if (whole && replay.duration) lines.push("Not out when the run ends");
    const reach = Math.max(radius[person], SMALLEST_BODY * pen.pixel) + 3 * pen.pixel;
    stroke(pen, disc(x[person], y[person], reach), pen.color("ink"), 2);
    // The words keep to the far edge, so as not to cover what the person sees.
    const at = this.#transform.transformPoint({ x: x[person], y: y[person] }),
      [width, height] = this.#size;
    this.#tip.show(
      lines,
      this.#canvas.offsetLeft + at.x / ratio,
      at.y / ratio > height / 2 ? 0 : height,
      width,
    );
  }

  /** The person nearest to a pointer, if near enough; else -1. @param {number[]} pointer */
  #personAt([left, top]) {
    if (!this.replay || !this.#stamps) return -1;
    const { ratio, pen } = this.#stamps, { x, y } = this.replay.placesAt(this.#drawn.time);
    const at = this.#transform.inverse().transformPoint({
      x: (left - this.#canvas.offsetLeft) * ratio,
      y: (top - this.#canvas.offsetTop) * ratio,
    });
    let nearest = -1, least = Math.max(18 * pen.pixel, 0.35);
    for (const person of this.replay.inside(this.#drawn.frame)) {
      const distance = Math.hypot(x[person] - at.x, y[person] - at.y);
      if (distance < least) [nearest, least] = [person, distance];
    }
    return nearest;
  }

  /** Step through the people from left to right. @param {number} by */
  #chooseNext(by) {
    if (!this.replay || !this.#stamps) return;
    const { frame } = this.#drawn, { x } = this.replay.recorded(frame);
    const order = this.replay.inside(frame).sort((a, b) => by * (x[a] - x[b] || a - b));
    this.#choose(order[(order.indexOf(this.#chosen) + 1) % order.length] ?? -1);
  }

  /** @param {number} person */
  #choose(person) {
    if (person === this.#chosen) return;
    this.#chosen = person;
    this.draw(this.#drawn.time);
  }
}
