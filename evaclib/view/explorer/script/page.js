// The entry point of the self-contained page (page.py): tabs, the address, and stored replays.

/** @import { Sweep } from "./types.js" */
import { button, fill, html, onKeys } from "./dom.js";
import { saveChart, saveNumbers } from "./download.js";
import { Sheet } from "./sheet.js";
import { flatIndex, storedPoint } from "./sweep.js";

/** @typedef {{block: number, words: string}} StoredReplay */
/** @typedef {{name: string, sweep: Sweep, replays: StoredReplay[]}} Tab Replays by `flatIndex`. */

// In an address. No swept name holds a hyphen, since it is an argument of a function.
const PINNED = "pinned-", FAMILY = "grey-curves";

/** A block of the page. The script starts before the browser has read them all. @param {string} id */
async function embedded(id) {
  while (!document.getElementById(id)?.nextSibling && document.readyState === "loading") {
    await new Promise((resume) => setTimeout(resume, 10));
  }
  return document.getElementById(id)?.textContent ?? "";
}

/** @param {number} block */
async function packedReplay(block) {
  const text = atob(await embedded(`replay-${block}`)), bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes;
}

/** @param {Tab} tab */
function slugOf({ name }) {
  return encodeURIComponent(name.toLowerCase().replace(/[\s:]+/g, "-"));
}

/** A sheet whose replays are in the page, and whose state is in the address. */
class OpenTab {
  #playing = { current: -1, pinned: -1 };

  /** @param {Tab} tab */
  constructor(tab) {
    this.tab = tab;
    this.sheet = new Sheet(tab.sweep, () => this.#changed(), [
      button("Save chart", () => saveChart(this.sheet)),
      button("Save CSV", () => saveNumbers(this.sheet)),
      html("span", {}, `From the study ${tab.sweep.study}.`),
    ]);
    this.element = html(
      "div",
      { class: "evaclib-explorer", role: "tabpanel", "aria-label": tab.name },
      this.sheet.element,
    );
  }

  /** Show what an address asks for. @param {URLSearchParams} query */
  follow(query) {
    const { sheet } = this, { axes, x } = sheet.sweep;
    if (query.size) {
      const pinned = [...query.keys()].some((name) => name.startsWith(PINNED));
      const family = axes.findIndex(({ name }, axis) => axis !== x && name === query.get(FAMILY));
      sheet.show(
        this.#pointIn(query, ""),
        pinned ? this.#pointIn(query, PINNED) : null,
        family < 0 ? undefined : family,
      );
    } else {
      sheet.show(sheet.current, sheet.pinned);
    }
    this.#changed();
  }

  /** Unknown values are left as they are. @param {URLSearchParams} query @param {string} prefix */
  #pointIn(query, prefix) {
    const { sweep, current } = this.sheet;
    const index = sweep.axes.map(({ name, texts, named }, axis) => {
      const wanted = query.get(prefix + name) ?? "";
      const place = texts.findIndex((text) =>
        text === wanted || (!named && wanted !== "" && Number(text) === Number(wanted))
      );
      return place < 0 ? current.index[axis] : place;
    });
    return storedPoint(sweep, index);
  }

  #changed() {
    const { sweep, current, pinned, view: { family } } = this.sheet, query = new URLSearchParams();
    sweep.axes.forEach(({ name, texts }, axis) => {
      query.set(name, texts[current.index[axis]]);
      if (pinned) query.set(PINNED + name, texts[pinned.index[axis]]);
    });
    if (family >= 0) query.set(FAMILY, sweep.axes[family].name);
    keepInAddress(`#${slugOf(this.tab)}?${query}`);
    this.#replay("current");
    this.#replay("pinned");
  }

  /** @param {"current" | "pinned"} room */
  #replay(room) {
    const { sweep, view, [room]: point } = this.sheet;
    const { block, words } = point
      ? this.tab.replays[flatIndex(sweep, point.index)]
      : { block: -1, words: "" };
    view.note(room, words);
    if (block === this.#playing[room]) return;
    this.#playing[room] = block;
    view.player.rooms[room].element.ariaBusy = "true";
    view.player.load(room, point ? packedReplay(block) : new Uint8Array());
  }
}

let addressTimer = 0;

/** Browsers refuse to rewrite the address at the pace of a slider. @param {string} hash */
function keepInAddress(hash) {
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(null, "", hash), 200);
}

async function openPage() {
  /** @type {Tab[]} */ const tabs = JSON.parse(await embedded("tabs"));
  /** @type {OpenTab[]} */ const opened = [];
  const main = html("main"), bar = html("div", { role: "tablist", "aria-label": "Studies" });
  let chosen = 0;
  const handles = tabs.map(({ name }, k) => button(name, () => open(k), { role: "tab" }));

  /** @param {number} which @param {URLSearchParams} query */
  function open(which, query = new URLSearchParams()) {
    chosen = (which + tabs.length) % tabs.length;
    const tab = opened[chosen] ??= new OpenTab(tabs[chosen]);
    handles.forEach((handle, k) => {
      handle.ariaSelected = `${k === chosen}`;
      handle.tabIndex = k === chosen ? 0 : -1;
    });
    fill(main, tab.element);
    tab.follow(query);
  }

  function followAddress() {
    const [slug, query] = location.hash.slice(1).split("?");
    open(Math.max(tabs.map(slugOf).indexOf(slug), 0), new URLSearchParams(query));
  }

  const step = (/** @type {number} */ by) => () => {
    open(chosen + by);
    handles[chosen].focus();
  };
  onKeys(bar, { ArrowLeft: step(-1), ArrowRight: step(1) });
  bar.tabIndex = -1;
  fill(bar, ...handles);
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const setTheme = () => document.body.dataset.theme = dark.matches ? "dark" : "light";
  dark.addEventListener("change", setTheme);
  setTheme();
  document.body.prepend(
    html("nav", {}, html("h1", { title: document.title }, "evaclib"), bar),
    main,
  );
  addEventListener("hashchange", followAddress);
  followAddress();
}

openPage();
