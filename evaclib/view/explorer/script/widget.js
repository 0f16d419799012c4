// The entry point under Jupyter and Voilà. The other half is `Display` in player.py.

/** @import { Sweep } from "./types.js" */
import { button } from "./dom.js";
import { Sheet } from "./sheet.js";
import { sameIndex, storedPoint } from "./sweep.js";

/**
 * @typedef {object} Model
 * @property {(trait: string) => any} get
 * @property {(trait: string, value: unknown) => void} set
 * @property {() => void} save_changes
 * @property {(message: unknown) => void} send
 * @property {(event: string, listener: () => void) => void} on
 */

/** @param {{model: Model, el: HTMLElement}} host */
function render({ model, el }) {
  /** @type {Sweep} */ const sweep = model.get("sweep");
  /** @type {string[]} */ const actions = model.get("actions");
  const sheet = new Sheet(sweep, tell, actions.map((words) => button(words, () => ask(words))));
  const { view } = sheet;
  let telling = false;

  function tell() {
    telling = true;
    model.set("index", sheet.current.index);
    model.set("off_grid", sheet.current.stored ? null : sheet.current);
    model.set("pinned", sheet.pinned);
    telling = false;
    model.save_changes();
    fadeIfStale();
  }

  /** The kernel does the saving, so it has to know what is on screen. @param {string} action */
  function ask(action) {
    const { time, options: { color } } = view.player;
    model.send({ action, seen: { time, color, family: view.family } });
  }

  function show() {
    if (telling) return;
    const current = model.get("off_grid") ?? storedPoint(sweep, model.get("index"));
    sheet.show(current, model.get("pinned"));
    fadeIfStale();
  }

  function fadeIfStale() {
    const { element, replay } = view.player.rooms.current;
    const stale = replay !== null && !sameIndex(replay.header.index ?? [], sheet.current.index);
    element.classList.toggle("evaclib-stale", stale);
    element.ariaBusy = `${stale || !replay?.header.whole}`;
  }

  /** @param {string} trait @param {() => void} act Now, and whenever the trait changes. */
  function follow(trait, act) {
    model.on(`change:${trait}`, act);
    act();
  }

  for (const trait of ["index", "off_grid", "pinned"]) follow(trait, show);
  for (const room of /** @type {const} */ (["current", "pinned"])) {
    follow(
      `${room}_replay`,
      () => view.player.load(room, model.get(`${room}_replay`)).then(fadeIfStale),
    );
    follow(`${room}_note`, () => {
      const { words = "", error } = model.get(`${room}_note`);
      view.note(room, words, error);
    });
  }
  // JupyterLab takes the arrow keys for itself, unless the element with the focus says no.
  el.addEventListener("focusin", ({ target }) => {
    if (target instanceof HTMLElement) target.dataset.lmSuppressShortcuts = "true";
  });
  el.append(sheet.element);
  return () => view.close();
}

export default { render };
