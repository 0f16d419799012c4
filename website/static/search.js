// Shows the passages (search.py) that hold every word of the query, the best first.

const MOST = 40, QUOTED = 220;
const FILLERS = new Set("a an and are do does how i in is of the to what why".split(" "));

/** A pattern for words that begin like this one, so that "doors" finds "door". */
function patternOf(word) {
  const stem = word.length > 4 ? word.replace(/(ing|ies|ed|es|s|y)$/, "") : word;
  return new RegExp(`(?<![\\p{L}\\d])${stem}[\\p{L}\\d]*`, "giu");
}

/** Zero if a word is missing. A word counts most in a heading, and more in a short passage. */
function scoreOf({ page, heading, text, arguments: names }, patterns) {
  const count = (words, pattern) => words.match(pattern)?.length ?? 0;
  const scores = patterns.map((pattern) => {
    const often = count(text, pattern);
    const shareOfHeading = (heading.match(pattern) ?? []).join("").length / heading.length;
    return often / (often + 0.5 + text.length / 1000) + (shareOfHeading && 1 + shareOfHeading) +
      0.5 * Math.sign(count(names, pattern)) + 0.3 * Math.sign(count(page, pattern));
  });
  return scores.includes(0) ? 0 : scores.reduce((sum, score) => sum + score, 0);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** The passage from the first sentence with most of the words, which are marked. */
function quote(text, patterns) {
  const sentences = text.split(/(?<=[.?]) /);
  const hits = sentences.map((each) => patterns.filter((word) => each.match(word)).length);
  const rest = sentences.slice(hits.indexOf(Math.max(...hits))).join(" ");
  const shown = rest.length > QUOTED ? rest.slice(0, QUOTED).replace(/\S*$/, "…") : rest;
  const parts = shown.split(new RegExp(`(${patterns.map((each) => each.source).join("|")})`, "iu"));
  return element("p", ...parts.map((part, k) => k % 2 ? element("strong", part) : part));
}

function search(query) {
  const words = query.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
  const patterns = words.filter((word) => !FILLERS.has(word)).map(patternOf);
  const found = PASSAGES.map((passage) => ({ ...passage, score: scoreOf(passage, patterns) }))
    .filter(({ score }) => score).sort((one, other) => other.score - one.score);
  const items = found.slice(0, MOST).map(({ page, heading, address, text }) => {
    const link = element("a", page === heading ? page : `${heading} (${page})`);
    link.href = address;
    return element("li", link, quote(text, patterns));
  });
  const more = found.length > MOST ? ` These are the best ${MOST}.` : "";
  const summary = `Passages with all the words of “${query}”: ${found.length}.${more}`;
  return [element("p", patterns.length ? summary : "Type what you look for."), element("ol", ...items)];
}

const query = new URLSearchParams(location.search).get("q") ?? "";
document.querySelector("input[name=q]").value = query;
document.getElementById("search-results").append(...search(query));
