// Saving from the page, where there is no kernel: the main chart as SVG, and its numbers as CSV.

/** @import { Sheet } from "./sheet.js" */
/** @import { Index } from "./types.js" */
import { html, svg } from "./dom.js";
import { along, estimateAt, flatIndex, inWords, overlaysAt } from "./sweep.js";

const COPIED_STYLES = [
  "fill",
  "fill-opacity",
  "stroke",
  "stroke-width",
  "stroke-dasharray",
  "font-size",
  "font-weight",
];
const LINE = 15, LETTER = 6.2; // pixels that the caption's text needs

/** For each entry of the key: the class of the chart's own line or mark, and a small one like it.
 * @type {Record<string, [string, string]>} */
const SAMPLES = {
  current: ["evaclib-dot", "M4,0a4,4 0 1,0 8,0a4,4 0 1,0 -8,0"],
  hollow: ["evaclib-dot evaclib-hollow", "M5,0a3,3 0 1,0 6,0a3,3 0 1,0 -6,0"],
  pinned: ["evaclib-dot evaclib-pinned", "M4,-4h8v8h-8z"],
  band: ["evaclib-band", "M0,-5h16v10h-16z"],
  relative: ["evaclib-relative", "M0,0h16"],
  predicted: ["evaclib-overlay", "M0,0h16"],
  measured: ["evaclib-overlay", "M5,-3l6,6m0,-6l-6,6"],
};

/** @param {Sheet} sheet @param {string} suffix @param {string} content */
function download({ sweep, current }, suffix, content) {
  const setting = sweep.axes.map(({ name, texts }, axis) =>
    `${name} ${texts[current.index[axis]]}`
  );
  const name = `${sweep.study}-${setting}`.replace(/[^\p{L}\p{N}.]+/gu, "-").slice(0, 150);
  const href = URL.createObjectURL(new Blob([content]));
  html("a", { href, download: `${name}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Text is quoted, and kept from being run as a formula. @param {?(string | number)} cell */
function csvCell(cell) {
  if (typeof cell !== "string") return `${cell ?? ""}`;
  // Much of Europe's Excel splits lines at semicolons, so a cell can start after one too.
  const text = cell.replace(/\r\n?/g, "\n").replace(/^(?=\s*[=+@-]|\t)|(?<=;)(?=[=+@-])/g, "'");
  return `"${text.replaceAll('"', '""')}"`;
}

/** Every point of the curves, crosses and lines on screen. @param {Sheet} sheet */
export function saveNumbers(sheet) {
  const { sweep, current, pinned, view: { family } } = sheet, { axes, quantities, x } = sweep;
  const alone = family < 0 || axes[x].named;
  const curves = alone ? [current.index] : along(sweep, current.index, family);
  const settings = [...curves, ...(pinned ? [pinned.index] : [])].flatMap((index) =>
    along(sweep, index, x)
  );
  const distinct = new Map(settings.map((index) => [flatIndex(sweep, index), index]));
  const head = [
    "Source",
    ...axes.map(({ label }) => label),
    ...quantities.flatMap(({ label, percent }) => {
      const parts = ["", ", low end of 95 % interval", ", high end of 95 % interval"];
      return percent
        ? parts.map((part) => `${label} (%)${part}`)
        : [...parts, ", runs that did not finish", ", kind of value"].map((p) => label + p);
    }),
    "Runs",
  ];
  const sliders = (/** @type {(?number)[]} */ index) =>
    axes.map(({ texts, named }, axis) => {
      const place = index[axis], text = place === null ? null : texts[place];
      return text === null || named || Number.isNaN(Number(text)) ? text : Number(text);
    });
  const simulated = (/** @type {Index} */ index) => [
    sweep.label ? `simulated (${sweep.label})` : "simulated",
    ...sliders(index),
    ...quantities.flatMap((quantity) => {
      const { value, low, high, unfinished, bound } = estimateAt(sweep, quantity, index);
      return quantity.percent
        ? [value, low, high].map((share) => share && Number((100 * share).toPrecision(12)))
        : [value, low, high, unfinished, bound || "estimate"];
    }),
    sweep.runs,
  ];
  const beside = overlaysAt(sweep, current.index).flatMap(({ label, points }) =>
    points.map(({ index, place, value, low, high }) => {
      const where = sliders(index);
      where[x] = axes[x].named ? axes[x].texts[place] : place;
      return [label, ...where, value, low, high];
    })
  );
  const lines = [head, ...[...distinct.values()].map(simulated), ...beside].map((cells) =>
    head.map((_, column) => csvCell(cells[column])).join(",")
  );
  download(sheet, "csv", `\ufeff${lines.join("\n")}\n`); // the mark tells Excel it is UTF-8
}

/** @param {string} words @param {number} letters The most in a line, unless a word has more. */
function wrapped(words, letters) {
  return words.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S+`, "g")) ?? [];
}

/** The main chart, between its title and its key, for white paper. @param {Sheet} sheet */
export function saveChart(sheet) {
  const { sweep, view, current, pinned } = sheet, { picture, quantity } = view.charts[0].chart;
  const { width, height } = picture.viewBox.baseVal;
  const chart = svg(
    "g",
    { transform: "translate(10 30)" },
    ...[...picture.children].map((part) => part.cloneNode(true)),
  );
  chart.querySelector(".evaclib-halo")?.remove();
  const key = svg("g", { class: "evaclib-current" });
  let y = height + 48;
  for (
    const [kind, words] of [
      ["", `The large circle is at ${current.name}: ${inWords(current.estimates[0])}.`],
      ...view.key(current, pinned),
      ["", `From the study ${sweep.study}${sweep.label && ` (${sweep.label})`}.`],
    ]
  ) {
    if (kind) {
      const [look, d] = SAMPLES[kind];
      key.append(svg("path", { class: look, d, transform: `translate(10 ${y - 4})` }));
    }
    for (const line of wrapped(words, Math.floor((width - 22) / LETTER))) {
      key.append(svg("text", { x: kind ? 32 : 10, y }, line));
      y += LINE;
    }
  }
  const size = { width: width + 20, height: y };
  const file = svg(
    "svg",
    { ...size, viewBox: `0 0 ${size.width} ${size.height}`, "font-family": "sans-serif" },
    svg("rect", { ...size, fill: "white" }),
    svg("text", { x: 10, y: 20, class: "evaclib-axis-label" }, quantity.label),
    chart,
    key,
  );
  // The file has no style sheet, so each part takes along the look that it has in daylight.
  const stand = html("div", { class: "evaclib-daylight evaclib-view evaclib-plot" }, file);
  document.body.append(stand);
  for (const part of file.querySelectorAll("*")) {
    const style = getComputedStyle(part);
    for (const name of COPIED_STYLES) part.setAttribute(name, style.getPropertyValue(name));
  }
  stand.remove();
  download(sheet, "svg", new XMLSerializer().serializeToString(file));
}
