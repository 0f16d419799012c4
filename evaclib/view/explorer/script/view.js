// All that the script draws under the sliders: the sentence, the charts and the player.

/** @import { Index, Point, Sweep } from "./types.js" */
import { CurveChart } from "./curve.js";
import { fill, html, swatch, write } from "./dom.js";
import { Player } from "./player.js";
import { RegimeMap } from "./regime.js";
import { describe, firstFamily, flatIndex, inWords, overlaysAt } from "./sweep.js";

/** @param {string} label @param {HTMLElement} value @param {(HTMLElement)[]} body */
function panel(label, value, ...body) {
  const head = html("header", {}, html("h3", { title: label }, label), value);
  return html("div", { class: "evaclib-panel" }, head, ...body);
}

export class View {
  player = new Player();
  /** The slider whose other values are drawn faintly: the last one moved, apart from x. */
  family;
  #index;
  #sentence = html("p", { class: "evaclib-sentence", "aria-live": "polite" });
  #numbers = html("ul", { class: "evaclib-key evaclib-numbers" });
  #regimeValue = html("span", { class: "evaclib-value" });
  #regime;
  #theme;

  /** @param {Sweep} sweep @param {(index: Index) => void} choose Moves the sliders. */
  constructor(sweep, choose) {
    this.sweep = sweep;
    this.#index = sweep.start;
    this.family = firstFamily(sweep);
    this.charts = sweep.quantities.flatMap(({ drawn }, which) =>
      drawn
        ? [{
          chart: new CurveChart(sweep, which, choose),
          value: html("span", { class: "evaclib-value" }),
        }]
        : []
    );
    const [main, ...small] = this.charts.map(({ chart, value }) =>
      panel(chart.quantity.label, value, chart.element)
    );
    main.classList.add("evaclib-main");
    main.append(this.#numbers);
    this.#regime = sweep.regime && new RegimeMap(sweep, sweep.regime, choose);
    if (this.#regime) {
      small.push(panel(this.#regime.regime.label, this.#regimeValue, this.#regime.element));
    }
    this.element = html(
      "div",
      { class: "evaclib-view" },
      this.#sentence,
      html(
        "div",
        { class: "evaclib-cards" },
        html(
          "section",
          { class: "evaclib-card evaclib-charts", "aria-label": "All runs" },
          main,
          small.length > 0 && html("div", { class: "evaclib-small" }, ...small),
        ),
        this.player.element,
      ),
    );
    // The charts follow a change of theme through CSS; a canvas has to be drawn again.
    this.#theme = new MutationObserver(() => this.player.restyle());
    this.#theme.observe(document.body, {
      attributeFilter: ["data-jp-theme-light", "data-theme", "data-vscode-theme-kind"],
    });
  }

  /** @param {Point} current @param {?Point} pinned
   * @param {number} [family] By default it follows the slider that has moved. */
  show(current, pinned, family) {
    const { sweep } = this;
    const changed = [...current.index.keys()].filter((axis) =>
      current.index[axis] !== this.#index[axis]
    );
    if (changed.length === 1 && changed[0] !== sweep.x) this.family = changed[0];
    this.family = family ?? this.family;
    this.#index = current.index;
    for (const { chart, value } of this.charts) {
      chart.show({ current, pinned, family: this.family });
      const { words, interval } = current.estimates[chart.which];
      fill(value, html("b", {}, words), html("span", {}, ` ${interval}`));
    }
    if (this.#regime) fill(this.#regimeValue, html("b", {}, this.#regime.show(current, pinned)));
    this.#showSentence(current);
    this.#showNumbers(current, pinned);
    this.player.rooms.pinned.element.hidden = !pinned;
    this.element.classList.toggle("evaclib-comparing", pinned !== null);
  }

  /** Words under a room. @param {"current" | "pinned"} room @param {string} words @param {boolean} error */
  note(room, words, error = false) {
    const { note } = this.player.rooms[room];
    write(note, words);
    note.title = words;
    note.classList.toggle("evaclib-error", error);
  }

  close() {
    this.#theme.disconnect();
  }

  /** @param {Point} point */
  #showSentence({ index, stored }) {
    const { sweep } = this, sentence = sweep.sentences[flatIndex(sweep, index)];
    const lead = sentence.indexOf(": ") + 1;
    fill(
      this.#sentence,
      sweep.label !== "" && html("em", {}, `These results: ${sweep.label}`),
      !stored && html("em", {}, `Nearest stored setting: ${describe(sweep, index)}`),
      html("b", {}, sentence.slice(0, lead)),
      sentence.slice(lead),
    );
  }

  /** The key of the main chart: a kind of swatch, and its words.
   * @param {Point} current @param {?Point} pinned @returns {[string, string][]} */
  key(current, pinned) {
    const { sweep } = this, [main] = current.estimates, others = sweep.axes[this.family];
    const own = pinned ? [main, pinned.estimates[0]] : [main], all = sweep.quantities[0];
    const hollow = [...all.unfinished, ...own.map(({ unfinished }) => unfinished)].some(Boolean);
    const bounds = new Set([...all.bound, ...own.map(({ bound }) => bound)].filter(Boolean));
    const bound = bounds.size ? `${[...bounds].join(" or ")}: ` : "";
    const entries = [
      ["current", current.stored ? main.basis : `${current.name}: ${main.basis}`],
      sweep.runs > 1 && ["band", "95 % interval"],
      hollow && ["hollow", `${bound}some runs did not finish`],
      others && !sweep.axes[sweep.x].named && ["relative", `other values of “${others.label}”`],
      ...overlaysAt(sweep, current.index).map(({ label, joined }) => [
        joined ? "predicted" : "measured",
        label,
      ]),
      pinned && ["pinned", `pinned: ${pinned.name}: ${inWords(pinned.estimates[0])}`],
    ];
    return /** @type {[string, string][]} */ (entries.filter(Boolean));
  }

  /** The key, and the numbers that have no chart. @param {Point} current @param {?Point} pinned */
  #showNumbers(current, pinned) {
    fill(
      this.#numbers,
      ...this.key(current, pinned).map(([kind, words]) => html("li", {}, swatch(kind), words)),
      ...this.sweep.quantities.map(({ label, drawn }, which) =>
        !drawn && html("li", {}, `${label}: ${inWords(current.estimates[which])}`)
      ),
    );
  }
}
