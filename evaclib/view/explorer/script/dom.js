// Elements are built here and nowhere else, and strings go in as text, so no label is ever markup.

/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */
/** @typedef {Node | string | null | false} Child */

/**
 * @template {Element} Made
 * @param {Made} element @param {Attributes} attributes @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined && value !== false) {
      element.setAttribute(name, String(value));
    }
  }
  fill(element, ...children);
  return element;
}

/** Replace an element's children. @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.filter((child) => child !== null && child !== false));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} words @param {() => void} action @param {Attributes} attributes */
export function button(words, action, attributes = {}) {
  const made = html("button", { type: "button", ...attributes }, words);
  made.addEventListener("click", action);
  return made;
}

/** A legend's sample of a colour or line. @param {string} kind @param {string} [color] */
export function swatch(kind, color) {
  const made = html("i", { class: `evaclib-swatch evaclib-is-${kind}` });
  if (color) made.style.setProperty("--swatch", color);
  return made;
}

/** Change text only if it differs, since a change costs a layout. @param {Node} node @param {string} words */
export function write(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** Call `changed` with an element's size whenever it has a new one.
 * @param {Element} element @param {(width: number, height: number) => void} changed */
export function onResize(element, changed) {
  new ResizeObserver(([{ contentRect: { width, height } }]) => {
    if (width && height) changed(width, height);
  }).observe(element);
}

/** Let keys act on an element.
 * @param {HTMLElement} element @param {Record<string, () => void>} actions */
export function onKeys(element, actions) {
  element.tabIndex = 0;
  element.addEventListener("keydown", (event) => {
    if (event.key in actions && !(event.altKey || event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      event.stopPropagation();
      actions[event.key]();
    }
  });
}

/** Where a pointer is within an element. @param {MouseEvent} event @param {Element} element */
export function pointerIn(event, element) {
  const box = element.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

/** A few lines of text beside a point of its positioned parent. */
export class Tip {
  element = html("div", { class: "evaclib-tip", role: "status", hidden: true });
  #shown = "";

  /** @param {string[]} lines @param {number} x @param {number} y @param {number} width Of the parent. */
  show([head, ...lines], x, y, width) {
    const words = [head, ...lines].join("\n"), { style } = this.element;
    if (words !== this.#shown) {
      fill(this.element, html("b", {}, head), ...lines.map((line) => html("div", {}, line)));
    }
    this.#shown = words;
    // It slides from the point's right to its left across the parent, so it never sticks out.
    style.left = `${x}px`;
    style.top = `${y}px`;
    style.translate = `${-100 * clamp(x / width, 0, 1)}% ${y < 90 ? "16px" : "calc(-100% - 16px)"}`;
    this.element.hidden = false;
  }

  hide() {
    this.element.hidden = true;
  }
}
