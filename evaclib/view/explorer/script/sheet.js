// One explorer: its words, examples, sliders and pin round a `View`. The page and Jupyter share it.

/** @import { Index, Point, Sweep } from "./types.js" */
import { button, html, write } from "./dom.js";
import { moved, sameIndex, storedPoint } from "./sweep.js";
import { View } from "./view.js";

const PIN = "Pin this setting";

export class Sheet {
  /** @type {?Point} */ pinned = null;
  #changed;
  #controls;
  #examples;
  #pin = button(PIN, () => {
    this.show(this.current, this.pinned ? null : this.current);
    this.#changed();
  });

  /** @param {Sweep} sweep @param {() => void} changed Hears when the user moves or pins a setting.
   * @param {HTMLElement[]} actions The host's own buttons. */
  constructor(sweep, changed, actions) {
    this.sweep = sweep;
    this.#changed = changed;
    this.current = storedPoint(sweep, sweep.start);
    this.view = new View(sweep, (index) => this.#choose(index));
    this.#controls = sweep.axes.map((_, axis) => this.#control(axis));
    this.#examples = sweep.examples.map(({ name, index }) =>
      button(name, () => this.#choose(index))
    );
    this.element = html(
      "div",
      {},
      html(
        "div",
        { class: "evaclib-head" },
        html("h2", { class: "evaclib-title" }, sweep.title),
        html("div", { class: "evaclib-examples" }, ...this.#examples),
      ),
      html(
        "p",
        { class: "evaclib-about" },
        `${sweep.about} `,
        sweep.suggestion !== "" && html("b", {}, `${sweep.suggestion} `),
        html("cite", {}, sweep.source),
      ),
      html("div", { class: "evaclib-sliders" }, ...this.#controls.map(({ element }) => element)),
      this.view.element,
      html("div", { class: "evaclib-actions" }, this.#pin, ...actions),
    );
  }

  /** @param {Point} current @param {?Point} pinned @param {number} [family] As for `View.show`. */
  show(current, pinned, family) {
    const { sweep } = this, { index, stored } = current;
    [this.current, this.pinned] = [current, pinned];
    this.#controls.forEach(({ input, readout }, axis) => {
      input.value = `${index[axis]}`;
      write(readout, input.ariaValueText = sweep.axes[axis].texts[index[axis]]);
    });
    this.#examples.forEach((example, k) => {
      const chosen = stored && sameIndex(sweep.examples[k].index, index);
      example.classList.toggle("evaclib-chosen", chosen);
    });
    write(this.#pin, pinned ? "Unpin" : PIN);
    this.view.show(current, pinned, family);
  }

  /** @param {Index} index */
  #choose(index) {
    this.show(storedPoint(this.sweep, index), this.pinned);
    this.#changed();
  }

  /** @param {number} axis */
  #control(axis) {
    const { label, hint, texts, named } = this.sweep.axes[axis];
    const listed = named || texts.length < 2;
    const input = listed
      ? html("select", {}, ...texts.map((text, value) => html("option", { value }, text)))
      : html("input", { type: "range", min: 0, max: texts.length - 1 });
    const readout = html("b", { "aria-hidden": true, hidden: listed });
    input.ariaLabel = label;
    input.addEventListener(
      "input",
      () => this.#choose(moved(this.sweep, this.current.index, axis, Number(input.value))),
    );
    return {
      input,
      readout,
      element: html(
        "div",
        { class: "evaclib-control" },
        html("label", { class: "evaclib-slider" }, html("span", {}, label), input, readout),
        html("p", { class: "evaclib-help" }, hint),
      ),
    };
  }
}
