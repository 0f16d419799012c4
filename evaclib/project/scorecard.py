"""Verdicts as tables: one study's in its notebook, and every study's in the scorecard.

The scorecard is shown in the overview and the report, and the README sums it up. It has one row
for each claim. In a page, a click on the claim opens its test, its intervals and its control.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from evaclib.analysis.outcomes import UNTESTABLE
from evaclib.core.atomic import write_atomically
from evaclib.core.cells import read_cells, title_of
from evaclib.core.folders import Project
from evaclib.core.text import Bundle, as_text, counted, table
from evaclib.project import verdicts
from evaclib.project.verdicts import HEADINGS, Saved

Row = Sequence[Bundle]

_HOLDS = {True: "holds", False: "does not hold", None: "cannot tell"}
_HEADER = ("Claim", "Verdict", "Other reconstructions", "Depends on")
_BAR = {"agree": "#0072b2", "undecided": "#c8c8c8", UNTESTABLE: "#555555", "disagree": "#d55e00"}
_APART = "True by construction, and not counted"
_KEY = (
    "The verdict is for our own reconstruction, which is our best guess at the rules that a "
    "paper's first two pages leave open. Calibrated means that the claim holds, but we chose a "
    "rule or a setting after seeing how the claim fared. The bar shows how many other "
    "reconstructions agree with the paper. Undecided means that the runs vary too much to tell, "
    "or that the claim fails only under some of our readings of a vague word. Not testable means "
    "that too many runs were cut off at their time limit. The bar describes "
    "our list of guesses, and is not the probability that the paper is right. The last column "
    "names the rule that matters most, if one stands out. A claim that is true by construction "
    "follows from the model's definitions, so it could not have failed."
)
_README_BLOCK = re.compile(
    r"(<!-- scorecard ?(\d*) -->).*?(?=<!-- end of scorecard -->)", re.DOTALL
)


def claims_table(claims: Sequence[Saved], robustness: Saved) -> Bundle:
    """Return one study's claims by source, each with its main effects."""
    rows: list[Row] = []
    varied = any(verdicts.support_of(claim, robustness) for claim in claims)
    columns = len(_HEADER) if varied else 2
    for heading, group in _groups(claims).items():
        rows += [
            [as_text(heading)],
            *([*_row(c, robustness)[:columns], _effects(c)] for c in group),
        ]
    parts = as_text("Click a claim to see its test, all its intervals and its control.", "p")
    return _joined(table([*_HEADER[:columns], "Effect (confidence interval)"], rows), parts)


def comparison_table(claims: Sequence[Saved], published: Sequence[Saved]) -> Bundle:
    """Return each claim's published verdict and effect beside this run's."""
    before = {claim["statement"]: claim for claim in published}
    rows = [
        [
            claim["statement"],
            *(
                "\n".join([verdicts.verdict_in_words(each), *verdicts.main_effects(each)])
                if each
                else "not tested"
                for each in (before.get(claim["statement"]), claim)
            ),
        ]
        for claim in claims
    ]
    return table(["Claim", "Published", "This run"], rows)


def robustness_table(variants: Mapping[str, Sequence[Saved]]) -> Bundle:
    """Return the verdict on each claim under each named variant."""
    found = {name: {c["statement"]: c["verdict"] for c in each} for name, each in variants.items()}
    statements = [*dict.fromkeys(statement for each in found.values() for statement in each)]
    rows = [[s, *(found[name].get(s, "not tested") for name in found)] for s in statements]
    return table(["Claim", *found], rows)


def scorecard_of(folders: Mapping[Path, Path]) -> Bundle:
    """Return the scorecard, given each notebook's results folder. The papers' own claims lead."""
    studies, parts = _studies(folders), []
    if headline := _headline(studies):
        parts.append(as_text(headline, "p"))
    for notebook in sorted(folders.keys() - studies.keys()):
        if any("study.claims(" in cell.source for cell in read_cells(notebook)):
            parts.append(
                as_text(f"{notebook.stem} has no verdicts: it has not run to its end.", "p")
            )
    for heading in [HEADINGS["paper"], _APART, *[*HEADINGS.values()][1:]]:
        rows: list[Row] = []
        for saved in studies.values():
            if group := _groups(saved["claims"]).get(heading):
                tally = verdicts.tally(group, saved["robustness"], brief=True)
                title = saved["title"] + ("" if saved["title"].endswith("?") else ":")
                rows.append([as_text(saved["title"] if heading == _APART else f"{title} {tally}")])
                rows += [_row(claim, saved["robustness"]) for claim in group]
        if rows and heading == HEADINGS["paper"]:
            key = f"{_KEY} Click a claim to see its test, its intervals and its control."
            parts += [table(_HEADER, rows), as_text(key, "p")]
        elif rows:
            columns = 4 if any(row[2]["text/plain"] for row in rows if row[1:]) else 2
            shown = table(_HEADER[:columns], [row[:columns] for row in rows])
            parts.append(_folded(heading, shown, opened=not parts))
    return _joined(*parts) if parts else as_text("No study has verdicts yet.", "p")


def readme_with_scorecard(project: Project) -> str:
    """Return the README with the published verdicts between its scorecard markers.

    A marker with a study's number gets that study's verdicts, and one without gets their sum.
    """
    studies = _studies({path: project.results / path.stem for path in project.notebooks()})
    lines = {notebook.stem[:2]: _summary(saved) for notebook, saved in studies.items()}
    lines[""] = f"**{_headline(studies)}**"
    readme = (project.root / "README.md").read_text(encoding="utf-8")
    return _README_BLOCK.sub(lambda found: f"{found[1]}\n\n{lines.get(found[2], '')}\n\n", readme)


def _summary(saved: Saved) -> str:
    """Return the verdicts on one paper's claims, and their support, in a line of Markdown."""
    claims = _groups(saved["claims"]).get(HEADINGS["paper"])
    if not claims:
        return ""
    supports = [verdicts.support_of(claim, saved["robustness"]) for claim in claims]
    most = sum(2 * s.get("agree", 0) > sum(s.get(word, 0) for word in _BAR) for s in supports)
    tally = verdicts.tally(claims, saved["robustness"], brief=True)
    return f"*Claims: {tally}. Holding in most other reconstructions: {most} of {len(claims)}.*"


def refresh_readme(project: Project) -> None:
    """Bring the scorecard in a project's README up to date, if it has one."""
    path = project.root / "README.md"
    if path.is_file() and b"<!-- scorecard -->" in path.read_bytes():
        write_atomically(path, readme_with_scorecard(project).encode())


def _studies(folders: Mapping[Path, Path]) -> dict[Path, Saved]:
    """Return the saved verdicts of each notebook that has any, with its title."""
    studies: dict[Path, Saved] = {}
    for notebook, folder in folders.items():
        if saved := verdicts.read_verdicts(folder):
            heading = title_of(notebook) if notebook.is_file() else ""
            title = f"{notebook.stem[:2]} {heading}" if heading else notebook.stem
            label = f" (not the study's findings: {saved['label']})" if saved["label"] else ""
            studies[notebook] = saved | {"title": title + label}
    return studies


def _groups(claims: Sequence[Saved]) -> dict[str, list[Saved]]:
    """Return claims under the heading of their source; those true by construction come last."""
    counting = [claim for claim in claims if not verdicts.by_construction(claim)]
    groups = {HEADINGS[source]: group for source, group in verdicts.by_source(counting).items()}
    apart = [*filter(verdicts.by_construction, claims)]
    return groups | {_APART: apart} if apart else groups


def _headline(studies: Mapping[Path, Saved]) -> str:
    """Return the papers' own claims summed up in a few sentences; empty if there are none."""
    groups = [(_groups(saved["claims"]), saved) for saved in studies.values()]
    claims = [(c, saved) for group, saved in groups for c in group.get(HEADINGS["paper"], ())]
    if not claims:
        return ""
    tally = verdicts.tally([claim for claim, _ in claims], {}, brief=True)
    words = f"The papers make {counted(len(claims), 'claim')} that could have failed. "
    words += f"Our verdicts: {tally.replace(f' of {len(claims)}', '')}."
    if mixed := sum(verdicts.depends_on_a_guess(c, saved["robustness"]) for c, saved in claims):
        words += f" For {mixed} of them, one set of guesses clearly agrees and another disagrees."
    partial = any(saved["label"] for _, saved in claims)
    return words + " Some of these come from a quick or changed run." * partial


def _row(claim: Saved, robustness: Saved) -> Row:
    details = _joined(*(as_text(line, "p") for line in _details(claim)))
    support = verdicts.support_of(claim, robustness)
    return [
        _folded(claim["statement"], details, tag="span"),
        as_text(verdicts.verdict_in_words(claim)),
        _bar(support) if support else as_text(""),
        as_text(support.get("decided_by") or ""),
    ]


def _details(claim: Saved) -> Iterator[str]:
    """Yield the paragraphs that a click on a claim opens."""
    if claim["where"]:
        yield f"Source: {claim['where']}"
    tests = [(f"Test: {claim.get('test', '')}", claim)]
    if claim["follow_up"]:
        tests.append((f"On a new sample: {claim['follow_up']['test']}", claim["follow_up"]))
    if claim["control"]:
        tests.append((verdicts.control_in_words(claim), claim["control"]))
    for words, tested in tests:
        checks = (
            f"• {verdicts.check_in_words(check)}; "
            f"needs to be {verdicts.need_in_words(check)}; {_HOLDS[check['holds']]}"
            for check in tested["checks"]
        )
        yield "\n".join([words, *checks])
    for reading in claim.get("readings", ()):
        others = (
            f" Other reconstructions: {_counts(reading['support'])}."
            if "support" in reading
            else ""
        )
        yield f"Read as “{reading['reading']}”: {reading['verdict']}.{others}"
    if claim["note"]:
        yield f"Note: {claim['note']}"


def _effects(claim: Saved) -> Bundle:
    return as_text("\n".join(verdicts.main_effects(claim)))


def _counts(support: Saved) -> str:
    words = {word: "not testable" if word == UNTESTABLE else word for word in _BAR}
    found = [f"{support[word]} {said}" for word, said in words.items() if support.get(word)]
    return ", ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in found)


def _bar(support: Saved) -> Bundle:
    """Return the counts of reconstructions in words, under a bar that shows their shares."""
    counts = {word: support[word] for word in _BAR if support.get(word)}
    words = _counts(support)
    parts = "".join(
        f'<span style="display:inline-block;height:10px;background-color:{_BAR[word]};'
        f'width:{160 * count / sum(counts.values()):.0f}px"></span>'
        for word, count in counts.items()
    )
    page = f'<div style="white-space:nowrap">{parts}</div><small>{words}</small>'
    return {"text/html": page, "text/plain": words}


def _folded(heading: str, content: Bundle, opened: bool = False, tag: str = "strong") -> Bundle:
    summary = f"<summary>{as_text(heading, tag)['text/html']}</summary>"
    return {
        "text/html": f"<details{' open' * opened}>{summary}{content['text/html']}</details>",
        "text/plain": f"{heading}\n{content['text/plain']}",
        "summary": heading,
    }


def _joined(*parts: Bundle) -> Bundle:
    return {kind: "\n\n".join(p[kind] for p in parts) for kind in ("text/html", "text/plain")}
