"""A study's references as BibTeX, made from the list at the end of its notebook.

An entry holds what the notebook says and nothing more. It is an article if it reads "Authors
(year). Title. *Journal* volume, pages", and otherwise its words are kept in a note.
"""

import re
import unicodedata
from pathlib import Path

import evaclib
from evaclib.core.cells import read_cells
from evaclib.view.latex import escaped, from_markdown

_SECTION = re.compile(r"^#+ (?:References?|Sources)\s*\n(.*?)(?=^#|\Z)", re.M | re.S)
_LINK = re.compile(r"\[[^]]*\]\((https?://\S+?)\)(?=[\s.,;]|$)|<(https?://[^>\s]+)>")
_AUTHORS = re.compile(r"(?P<author>[^():*]+) \((?P<year>\d{4})\)[.,] ?(?P<rest>.*)")
_ARTICLE = re.compile(
    r"(?P<title>[^*]+)\. \*(?P<journal>[^*]+)\*"
    r"(?: (?P<volume>\d+))?(?:, (?P<pages>\d+(?:[-\N{EN DASH}]\d+)?))?"
)
_INITIALS = re.compile(r"(?:\w\.[ -]?)+")


def bibliography(notebook: Path) -> str:
    """Return BibTeX for evaclib, and for each item under the heading "References" or "Sources"."""
    own = {"author": "{The evaclib contributors}", "title": "{evaclib}"}
    entries = {"evaclib": ("misc", own | {"note": f"Software, version {evaclib.__version__}"})}
    for item in _items(notebook):
        kind, fields = _fields(item)
        key = first = _key(fields)
        for letter in "bcdefghijklmnopqrstuvwxyz":
            key = first + letter if key in entries else key
        entries[key] = kind, fields if "author" in fields else fields | {"key": key}
    return "\n".join(
        f"@{kind}{{{key},\n" + "".join(f"  {n} = {{{v}}},\n" for n, v in fields.items()) + "}\n"
        for key, (kind, fields) in entries.items()
    )


def _items(notebook: Path) -> list[str]:
    """Return the items of the notebook's list, or the section's paragraphs if it has no list."""
    items: list[str] = []
    for cell in read_cells(notebook):
        for section in _SECTION.findall(cell.source) if cell.kind == "markdown" else ():
            listed = re.findall(r"^[-*] (.*(?:\n +\S.*)*)", section, re.M)
            items += listed or section.split("\n\n")
    return [" ".join(item.split()) for item in items if item.strip()]


def _fields(item: str) -> tuple[str, dict[str, str]]:
    """Return the kind of one entry, and its fields as LaTeX."""
    fields = {}
    for address in map("".join, _LINK.findall(item)):
        if doi := re.fullmatch(r"https?://(?:dx\.)?doi\.org/(.+)", address):
            fields["doi"] = doi[1]
        else:
            fields["url"] = address
    text = re.sub(r"\b(at|in|from) (?=[<[])", r"\1 the address given", item)
    text = re.sub(r"\.?\s+\.", ".", _LINK.sub("", text)).strip()
    if (start := _AUTHORS.fullmatch(text)) and not _AUTHORS.search(start["rest"]):
        fields = {"author": _authors(start["author"]), "year": start["year"]} | fields
        text = start["rest"]
        if article := _ARTICLE.match(text):
            found = {name: from_markdown(part) for name, part in article.groupdict("").items()}
            found["title"] = f"{{{found['title']}}}"  # or a style would lower "Trace Model"
            found["pages"] = re.sub(r"\D+", "--", found["pages"])
            return "article", fields | {name: part for name, part in found.items() if part}
    note = from_markdown(text.strip(" .,"))
    return "misc", fields | ({"note": note} if note else {})


def _authors(names: str) -> str:
    """Return "Y. Ma, E. Lee and R. Yuen", or "Ma, Y., Lee, E. and Yuen, R.", as BibTeX wants."""
    people: list[str] = []
    for part in re.split(r",? and |, ", names.replace(" et al.", " and others")):
        if people and _INITIALS.fullmatch(part):
            people[-1] += f", {part}"
        else:
            people.append(part)
    return escaped(" and ".join(people))


def _key(fields: dict[str, str]) -> str:
    """Return a key such as "ma2017", or the note's first word if no author is named."""
    if "author" in fields:
        word = re.split(r",| and ", fields["author"])[0].split()[-1]
    else:
        word = re.sub(r"^(The|For the) ", "", fields.get("note", "source")).split()[0]
    letters = re.sub(r"[^a-z]", "", unicodedata.normalize("NFKD", word.lower()))
    return (letters or "source") + fields.get("year", "")
