// The current room and a pinned one, on one clock, with their controls.

/** @import { Options } from "./room.js" */
import { button, fill, html, svg, write } from "./dom.js";
import { unpack } from "./replay.js";
import { RoomView } from "./room.js";

/** @typedef {"current" | "pinned"} RoomName */
/** @typedef {Parameters<typeof unpack>[0]} Packed */

const SPEEDS = [0.5, 1, 2, 4, 8, 16];
const ICONS = { Play: "M4 2l10 6-10 6z", Pause: "M3 2h4v12H3zM9 2h4v12H9z", Stop: "M3 3h10v10H3z" };

/** @param {HTMLButtonElement} control @param {keyof ICONS} name */
function setIcon(control, name) {
  if (control.title === name) return;
  control.title = control.ariaLabel = name;
  fill(control, svg("svg", { viewBox: "0 0 16 16" }, svg("path", { d: ICONS[name] })));
}

export class Player {
  time = 0;
  /** @type {Options} */ options = { color: "", wholeRoom: false, hidden: new Set() };
  // New runs play by themselves until the user pauses one, unless they prefer less motion.
  #wanted = !matchMedia("(prefers-reduced-motion: reduce)").matches;
  #onScreen = false;
  #request = 0;
  #offered = "";
  #loads = { current: 0, pinned: 0 };
  #play = button("", () => this.#playOrPause(), { class: "evaclib-play" });
  #scrub = html("input", { type: "range", min: 0, max: 0, value: 0, "aria-label": "Time" });
  #outflow = svg("path");
  #clock = html("span", { class: "evaclib-clock" });
  #count = html("span", { class: "evaclib-value" });
  #choices = html("div", { class: "evaclib-choices" });
  #speed = html(
    "select",
    { "aria-label": "Speed, in times real time" },
    ...SPEEDS.map((speed) => html("option", { value: speed }, `${speed}×`)),
  );

  constructor() {
    this.rooms = {
      current: new RoomView("current", this.options, () => this.#playOrPause()),
      pinned: new RoomView("pinned", this.options, () => this.#playOrPause()),
    };
    const stop = button("", () => this.#seek(0));
    setIcon(stop, "Stop");
    this.#speed.value = "4";
    this.#scrub.addEventListener("input", () => this.#seek(this.#scrub.valueAsNumber));
    const shareOut = svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, this.#outflow);
    const track = html("div", { class: "evaclib-scrub", title: "Shaded: the share of people out" });
    fill(track, shareOut, this.#scrub);
    this.element = html(
      "section",
      { class: "evaclib-card evaclib-player", "aria-label": "One run" },
      html("header", {}, html("h3", {}, "One run"), this.#count, this.#choices),
      html(
        "div",
        { class: "evaclib-rooms" },
        this.rooms.current.element,
        this.rooms.pinned.element,
      ),
      html(
        "div",
        { class: "evaclib-transport" },
        this.#play,
        stop,
        track,
        this.#clock,
        this.#speed,
      ),
    );
    this.rooms.pinned.element.hidden = true;
    new IntersectionObserver((entries) => {
      this.#onScreen = entries[entries.length - 1].isIntersecting;
      this.#run();
    }).observe(this.element);
    this.#run();
  }

  get #duration() {
    return Math.max(...Object.values(this.rooms).map(({ replay }) => replay?.duration ?? 0));
  }

  get #ended() {
    const whole = Object.values(this.rooms).every(({ replay }) => replay?.header.whole ?? true);
    return whole && this.time >= this.#duration;
  }

  /** Show a packed run, or with no bytes none.
   * @param {RoomName} name @param {Packed | Promise<Packed>} coming */
  async load(name, coming) {
    const turn = ++this.#loads[name], room = this.rooms[name], packed = await coming;
    const replay = packed.byteLength ? await unpack(packed) : null;
    if (turn !== this.#loads[name]) return;
    if (name === "current" && replay) {
      if (!room.replay && replay.header.interval >= 1) this.#speed.value = "8";
      if (replay.header.serial !== room.replay?.header.serial) this.time = 0;
      this.#scrub.step = `${replay.header.interval}`;
    }
    room.load(replay);
    this.time = Math.min(this.time, this.#duration);
    this.#scrub.max = `${this.#duration}`;
    this.#offerChoices();
    this.#drawOutflow();
    this.restyle();
    this.#run();
  }

  restyle() {
    for (const room of Object.values(this.rooms)) room.restyle(this.time);
    this.#showTime();
  }

  /** @param {number} time */
  #seek(time) {
    this.#wanted = false;
    this.#go(time);
    this.#run();
  }

  #playOrPause() {
    this.#wanted = this.#ended || !this.#wanted;
    if (this.#ended) this.#go(0);
    this.#run();
  }

  /** @param {number} time */
  #go(time) {
    this.time = Math.min(time, this.#duration);
    for (const room of Object.values(this.rooms)) room.draw(this.time);
    this.#showTime();
  }

  /** Keep the clock going while that is wanted, possible and seen. @param {number} [before] */
  #run(before) {
    cancelAnimationFrame(this.#request);
    setIcon(this.#play, this.#wanted && !this.#ended ? "Pause" : "Play");
    if (!this.#wanted || !this.#onScreen || this.time >= this.#duration) return;
    this.#request = requestAnimationFrame((now) => {
      const passed = Math.min(now - (before ?? now), 250) / 1000;
      this.#go(this.time + passed * Number(this.#speed.value));
      this.#run(now);
    });
  }

  #showTime() {
    const { replay } = this.rooms.current, words = `${this.time.toFixed(1)} s`;
    // The last people leave between the last frame and the one before, or just after it.
    const until = replay && this.time >= replay.duration && replay.header.whole
      ? Infinity
      : this.time;
    const out = replay?.header.exitTime.filter((time) => time !== null && time <= until).length;
    write(this.#count, replay ? `${out} of ${replay.people} out so far` : "");
    write(this.#clock, words);
    this.#scrub.value = `${this.time}`;
    this.#scrub.ariaValueText = words;
  }

  #drawOutflow() {
    const { replay } = this.rooms.current;
    if (!replay) return;
    const times = replay.header.exitTime.filter((time) => time !== null).sort((a, b) => a - b);
    const steps = times.map((time, k) =>
      `H${time / (this.#duration || 1)}V${1 - (k + 1) / replay.people}`
    );
    this.#outflow.setAttribute("d", `M0,1${steps.join("")}H1V1z`);
  }

  /** Rebuild the controls only if they differ, so that the keyboard keeps its place. */
  #offerChoices() {
    const { replay, mechanisms } = this.rooms.current, { options } = this;
    if (!replay) return;
    const { layers, closeUp } = replay.header, names = layers.map(({ name }) => name);
    const switches = mechanisms.map(({ name }) => name).filter(Boolean);
    const offered = JSON.stringify([names, switches]);
    if (offered === this.#offered) return;
    this.#offered = offered;
    /** @param {string} words @param {boolean} checked @param {(checked: boolean) => void} changed */
    const checkbox = (words, checked, changed) => {
      const box = html("input", { type: "checkbox", checked });
      box.addEventListener("change", () => {
        changed(box.checked);
        this.restyle();
      });
      return html("label", {}, box, words);
    };
    const color = html(
      "select",
      { "aria-label": "Colour" },
      ...names.map((name) => html("option", { value: name }, name.replaceAll("_", " "))),
    );
    color.value = options.color = replay.layer(options.color).name;
    color.addEventListener("change", () => {
      options.color = color.value;
      this.restyle();
    });
    fill(
      this.#choices,
      ...switches.map((name) =>
        checkbox(
          name,
          !options.hidden.has(name),
          (on) => options.hidden[on ? "delete" : "add"](name),
        )
      ),
      closeUp && checkbox("Whole room", options.wholeRoom, (on) => options.wholeRoom = on),
      html("label", {}, "Colour", color),
    );
  }
}
