"""What each command does. Each imports what it needs, so that mistakes fail at once."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from evaclib.core.atomic import write_atomically
from evaclib.core.cells import read_cells, title_of
from evaclib.core.folders import Project, lay_out
from evaclib.core.settings import Settings
from evaclib.core.sources import edited_models
from evaclib.core.text import counted
from evaclib.project import verdicts
from evaclib.project.parameters import assign, read_parameters


def _shown(path: Path) -> Path:
    """Return a path as short as the working folder allows."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _print_verdicts(results: Path, quick: bool) -> None:
    saved = verdicts.read_verdicts(results)
    if not saved or not saved["claims"]:
        return
    print(f"\n{saved['study']} ({saved['label'] or 'full size'})")
    for source, claims in verdicts.by_source(saved["claims"]).items():
        print(f"  {verdicts.HEADINGS[source]}")
        for claim in claims:
            verdict = claim["verdict"]
            if quick and verdicts.passed(claim) is None:
                verdict = "no verdict"
            caveats = "".join(f" [{c}]" for c in verdicts.caveats(claim, saved["robustness"]))
            print(f"    {verdict:<15} {claim['statement']}{caveats}")
            if lacking := verdicts.lacking(claim):
                print(f"    {'':<15} The sweep lacks {lacking}.")


def _print_beside_published(results: Path, published: Path) -> None:
    new, old = (verdicts.read_verdicts(folder) for folder in (results, published))
    if new is None:
        return
    before = {claim["statement"]: claim for claim in old["claims"]} if old else {}
    print(f"\n{new['study']} ({new['label']})")
    for claim in new["claims"]:
        print(f"\n  {claim['statement']}")
        for name, each in (("published", before.get(claim["statement"])), ("now", claim)):
            if each:
                effects = f"\n{'':<31}".join(verdicts.main_effects(each))
                print(f"    {name:<11}{each['verdict']:<16}{effects}")


def _with_verdicts(notebooks: Sequence[Path], named: bool) -> list[Path]:
    """Return the notebooks that can give their verdicts alone."""
    able = [n for n in notebooks if any("verdicts" in cell.tags for cell in read_cells(n))]
    if unable := [notebook.stem for notebook in notebooks if named and notebook not in able]:
        raise ValueError(f'{unable[0]} has no cells with the tag "verdicts"; leave out --verdicts')
    return able


def _tallies(results: Path) -> dict[str, str]:
    """Return a study's count of verdicts for each source of claims."""
    saved = verdicts.read_verdicts(results) or {"claims": []}
    groups = verdicts.by_source(saved["claims"]).items()
    return {source: verdicts.tally(claims, saved["robustness"]) for source, claims in groups}


def run(arguments: argparse.Namespace) -> int:
    project = Project.find().writing_to(arguments.out)
    # The overview, number 0, sums up the others.
    notebooks = sorted(project.select(arguments.studies), key=lambda path: path.stem[:2] == "00")
    if arguments.verdicts:
        notebooks = _with_verdicts(notebooks, named=bool(arguments.studies))
    parameters = {notebook: read_parameters(notebook) for notebook in notebooks}
    changed = assign(arguments.parameters, parameters)
    if arguments.publish and (arguments.quick or arguments.parameters or arguments.verdicts):
        raise ValueError("only a full-size run is published: leave out --quick, --verdicts and -p")
    if arguments.publish and (edited := edited_models()):
        raise ValueError(
            f"the source of {', '.join(edited)} has been edited, so its runs are not published. "
            "If the change is to stay, first run `python -m evaclib.project.renew`"
        )
    if arguments.publish and not Path.cwd().is_relative_to(project.root):
        raise ValueError("--publish works inside a project: a clone, or a folder from `init`")
    if arguments.scheduler is not None:
        from evaclib.sweeps.workers import connect

        connect(arguments.scheduler).close()

    from evaclib.project import runner

    results = project.output / "results"
    for notebook in notebooks:
        settings = Settings(
            root=project.root,
            output=project.output,
            scorecard=results,
            fresh=arguments.fresh,
            publishing=arguments.publish,
            verdicts=arguments.verdicts,
            quick=arguments.quick,
            changed=changed[notebook],
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            terminal=True,
        )
        print(f"Running {notebook.stem} ({settings.label or 'full size'})", flush=True)
        started = time.monotonic()
        quick = parameters[notebook].quick if arguments.quick else {}
        runner.execute(notebook, settings, quick | changed[notebook])
        if arguments.publish:
            runner.publish(notebook, project)
        done = "published" if arguments.publish else "done"
        print(f"  {done} in {time.monotonic() - started:.0f} s", flush=True)

    for notebook in notebooks:
        if arguments.verdicts:
            _print_beside_published(results / notebook.stem, project.results / notebook.stem)
        else:
            _print_verdicts(results / notebook.stem, arguments.quick)
    if arguments.quick:
        print("\nQuick runs are too few to judge a paper by. For that, use --verdicts instead.")
    print()
    for folder in ("notebooks", "results", "figures"):
        if (project.output / folder).is_dir():
            print(f"{folder.capitalize() + ':':<11}{_shown(project.output / folder)}")
    return 0


def list_studies(arguments: argparse.Namespace) -> int:
    project = Project.find()
    for notebook in project.select(arguments.studies):
        print(f"{notebook.stem:<27} {title_of(notebook)}")
        for source, tally in _tallies(project.results / notebook.stem).items():
            print(f"    {verdicts.HEADINGS[source]}: {tally}")
        if arguments.studies:
            defaults, comments, quick = read_parameters(notebook)
            for name, value in defaults.items():
                print(
                    f"  {name} = {value!r}"
                    + (f"  (quick: {quick[name]!r})" if name in quick else "")
                )
                if comments[name]:
                    print(f"      {comments[name]}")
    if not arguments.studies:
        print("\n`evaclib list STUDY` shows a study's parameters.")
    return 0


def _result_files(project: Project, targets: Sequence[str]) -> list[Path]:
    files = []
    for target in targets or [str(project.results)]:
        path = Path(target)
        if not path.exists() and (path.suffix == ".nc" or len(path.parts) > 1):
            raise ValueError(f"{target} does not exist")
        if not path.exists():
            path = project.results / project.select([target])[0].stem
        found = [path] if path.is_file() else sorted(path.rglob("*.nc"))
        found = [file for file in found if file.parent.suffix not in (".parts", ".outdated")]
        if not found:
            raise ValueError(f"there are no stored results in {_shown(path)}")
        files += found
    return files


def verify(arguments: argparse.Namespace) -> int:
    files = _result_files(Project.find(), arguments.targets)

    from evaclib.sweeps.verify import check_file

    failed = recomputed = 0
    for path in files:
        finding = check_file(
            path, sample=arguments.sample, cheap=arguments.cheap, seed=arguments.seed
        )
        failed += bool(finding.problems)
        recomputed += finding.recomputed
        count = [f"{finding.recomputed} of {finding.stored:,} recomputed"] if finding.stored else []
        status = "FAILED" if finding.problems else "ok"
        print(f"{status:<7}{_shown(path)}: {'; '.join(count + finding.notes)}", flush=True)
        for problem in finding.problems[:10]:
            print(f"         {problem}")
    print(f"{recomputed:,} runs recomputed; {failed} of {len(files)} files failed.")
    if failed:
        print("If you have edited a model, undo the edit to get the published runs back.")
    return int(failed > 0)


def init(arguments: argparse.Namespace) -> int:
    lay_out(arguments.folder)
    print(f"The notebooks and stored results are in {arguments.folder}.")
    print("Change to that folder and try `evaclib lab` or `evaclib list`.")
    return 0


def figures(arguments: argparse.Namespace) -> int:
    from evaclib.project.figures import redraw

    project = Project.find()
    out = arguments.out or project.output / "figures"
    files = redraw(
        project.select(arguments.studies),
        formats=arguments.format,
        width=arguments.width,
        titles=not arguments.no_titles,
        style=arguments.style,
        source=arguments.source,
        out=out,
    )
    print(f"Wrote {len(files)} files to {_shown(out)}")
    return 0


def report(arguments: argparse.Namespace) -> int:
    from evaclib.project.report import write_report

    out = arguments.out or Project.find().output / "report.html"
    print(f"Report:    {_shown(write_report(source=arguments.source, out=out))}")
    return 0


def reproduce(arguments: argparse.Namespace) -> int:
    from evaclib.project import compiling
    from evaclib.project.explore import whole_page
    from evaclib.project.reproduce import outcomes_of, pool_of_processes
    from evaclib.view.explorer.tabs import tab_names

    project = Project.find().writing_to(arguments.out)
    notebooks, folder = project.select(arguments.studies), project.output / "reproduced"
    started, outcomes = time.monotonic(), []
    print("Executing the notebooks, and recomputing a part of each published sweep.", flush=True)
    with compiling.in_the_background(), pool_of_processes() as pool:
        explored = [notebook.stem for notebook in notebooks if tab_names(notebook)]
        explorer = pool.submit(whole_page, None, explored) if explored else None
        for outcome in outcomes_of(pool, project, notebooks, folder, arguments.seconds):
            outcomes.append(outcome)
            print(f"  {outcome.study:<27}{outcome}", flush=True)
            for problem in outcome.problems[:5]:
                print(f"      {problem}")
        if explorer and not explorer.done():
            print("Finishing the explorer's replays, which are computed only once.", flush=True)
    if any(outcome.problems for outcome in outcomes):
        raise ValueError(
            "the recomputed results differ from the published ones. Were the versions in "
            "constraints.txt installed, and the models and notebooks left as published?"
        )

    from evaclib.project.report import write_report
    from evaclib.view.explorer.page import with_note

    recomputed, stored = (sum(o.count(what) for o in outcomes) for what in ("recomputed", "stored"))
    note = f"{recomputed:,} of the {counted(stored, 'published run')} were recomputed, and match."
    notes = {note for o in outcomes for each in o.findings.values() for note in each["notes"]}
    note += "".join(f" {each}." for each in sorted(notes))
    report = write_report(source=folder, out=project.output / "report.html")
    print(f"\n{note}\n\nThe papers' own claims, as published at full size:")
    for notebook in notebooks:
        if tally := _tallies(project.results / notebook.stem).get("paper"):
            print(f"  {notebook.stem:<27}{tally}")
    print(f"\nReport:    {_shown(report)}")
    if explorer:
        page = project.output / "explorer.html"
        write_atomically(page, with_note(explorer.result(), note))
        print(f"Explorer:  {_shown(page)}")
    print(f"Done in {time.monotonic() - started:.0f} s. `evaclib run --fresh` recomputes it all.")
    return 0


def lab(arguments: argparse.Namespace) -> int:
    from evaclib.project.lab import open_lab

    project = Project.find()
    if not Path.cwd().is_relative_to(project.root):
        raise ValueError(
            "there are no notebooks here: change to a clone, or first run `evaclib init DIR` "
            "and change to DIR"
        )
    return open_lab(project, port=arguments.port, browser=not arguments.no_browser)


def explore(arguments: argparse.Namespace) -> int:
    from evaclib.project import compiling
    from evaclib.project.explore import serve, write_page

    if arguments.html is None:
        with compiling.in_the_background():
            browser = not arguments.no_browser
            serve(arguments.source, arguments.studies, port=arguments.port, browser=browser)
        return 0
    write_page(arguments.html, arguments.source, arguments.studies)
    print(f"Explorer:  {_shown(arguments.html)}")
    return 0
