"""A paper's trial: its stored runs, its reconstructions, and what a reader's changes do to it."""

import json
import shutil
from functools import partial

import nbformat
import pytest
from toy_model import ROOM, Toy

import evaclib as ev
from evaclib.analysis.reconstructions import Support
from evaclib.cli import main

CHOICES = {
    "how fast": ("speed", {"slow": 0.001, "fast": 2.0}, "Not given."),
    "what a crowd does": ("sign", [1, -1], "Not given."),
}


def build(count, rules):
    count = 20 + rules.get("sign", 1) * count
    model = Toy(speed=rules.get("speed", 1.0))
    return ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(count), max_time=20)


def slower(runs):
    change = ev.stats.effect(ev.stats.capped(runs).diff("count"))
    return [ev.Check("time added", change, units="s", above=0)]


def judged(rules, **options):
    study = ev.Study("01-toy", parameters={"rules": rules})
    study.check_rules(rules, Toy, also=["sign"], settings=["pause"])
    trial = study.trial(looks=[12, 48])

    def claim(rules):
        checks = trial.trend(slower, partial(build, rules=rules), {"count": [-19, 19]})
        return ev.Claim("More take longer", "", checks, readings={"far": {"above": 60}})

    choices = ev.Reconstructions(CHOICES)
    claims = trial.judge(lambda rules: [claim(rules)], rules, choices, **options)
    study.claims(claims)
    return study, trial, claims[0]


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "data" / "results").mkdir(parents=True)
    cell = nbformat.v4.new_code_cell("rules = {}", metadata={"tags": ["parameters"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "notebooks" / "01-toy.ipynb")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path / "output"))
    return tmp_path


def publish(project):
    shutil.move(project / "output" / "results" / "01-toy", project / "data" / "results")


def test_every_reconstruction_is_judged_and_all_runs_share_one_file(project, capsys):
    study, _, claim = judged({})
    assert claim.verdict == "reproduced"
    assert claim.support.outcomes == ["untestable", "untestable", "agree", "disagree"]
    folder = project / "output" / "results" / "01-toy"
    assert {path.name for path in folder.glob("[!.]*")} == {"trial.nc", "claims.json"}
    [saved] = json.loads((folder / "claims.json").read_bytes())["claims"]
    assert saved["support"]["untestable"] == 2
    assert saved["readings"][0]["verdict"] == "not reproduced"
    assert saved["readings"][0]["support"]["disagree"] == 2
    ev.view.specification_curve(study, "curve", claim.support, caption="Toys.")
    capsys.readouterr()
    publish(project)
    study, _, again = judged({})
    assert (study.label, again.checks) == ("", claim.checks)
    assert "reused, 0 computed" in capsys.readouterr().out


def test_a_readers_rules_are_flagged_compared_and_run_alone(project, capsys):
    judged({})
    publish(project)
    study, _, claim = judged({"sign": -1})
    assert (claim.verdict, claim.support) == ("not reproduced", None)
    assert study.label == "changed parameters: rules = {'sign': -1}"
    study.say("It holds.", published=True)
    said = capsys.readouterr().out
    assert "Claim | Published | This run" in said
    assert "The next passage describes the published run" in said
    assert judged({"sign": -1}, again=True)[2].support.counts["agree"] == 1


def test_a_change_to_the_notebooks_code_is_flagged_too(project, monkeypatch):
    judged({})
    publish(project)
    monkeypatch.setitem(globals(), "build", lambda count, rules, old=build: old(-count, rules))
    assert judged({})[0].label == "the notebook's code gives other verdicts"
    monkeypatch.setitem(globals(), "build", lambda count, rules, old=build: old(count // 2, rules))
    assert judged({})[0].label == "the notebook's code asks for other runs"


def test_a_threshold_of_ours_makes_no_disagreement():
    choices = ev.Reconstructions({"share": ([10, 30, 90], "Not given.")})
    checks = [ev.Check("share", (n, n - 1, n + 1), below=25) for n in (10, 30, 90)]
    claims = [ev.Claim("Few", "", [c], readings={"half": {"below": 50}}) for c in checks]
    assert Support.of(choices, claims).outcomes == ["agree", "undecided", "disagree"]


def test_excluded_rule_sets_are_listed_and_not_counted(project):
    _, trial, claim = judged({}, exclude=lambda rules: "Nobody leaves." * (rules["speed"] < 1))
    assert trial.excluded.reason.tolist() == ["Nobody leaves."] * 2
    assert claim.support.table.outcome.to_dict() == {2: "agree", 3: "disagree"}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"sped": 1}, "'sped' is not a rule. Did you mean speed. The rules are: sign, speed$"),
        ({"pause": 1}, "set by the experiment itself"),
        ("speed", "must be a dict"),
    ],
)
def test_an_unknown_rule_is_refused_before_any_run(project, rules, words):
    with pytest.raises(ValueError, match=words):
        judged(rules)
    assert not (project / "output").exists()


def test_the_whole_wait_is_said_once_before_the_first_run(project, capsys, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    (project / "data" / "costs.json").write_text('{"01-toy": {"trial": 240, "later": 1200}}')
    judged({})
    first = capsys.readouterr().out.splitlines()[0]
    assert "These take about 2 minutes" in first and "all take about 12 minutes" in first
    judged({})
    assert "New runs" not in capsys.readouterr().out


def test_a_copied_notebook_may_not_overwrite_its_originals_verdicts(project, monkeypatch):
    cell = nbformat.v4.new_code_cell('study = ev.Study("01-toy")\nstudy.claims([])')
    copy = project / "notebooks" / "12-mine.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), copy)
    monkeypatch.setenv("JPY_SESSION_NAME", str(copy))
    with pytest.raises(ValueError, match=r'`study = ev.Study\("01-toy"\)`.* Write .12-mine.'):
        ev.Study("01-toy")
    ev.Study("12-mine")


def test_verdicts_are_saved_and_printed_in_any_encoding(project, monkeypatch):
    with (project / "log.txt").open("w", encoding="cp1252") as log, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", log)
        judged({})
    assert "reproduced" in (project / "log.txt").read_text("cp1252")
    assert (project / "output" / "results" / "01-toy" / "claims.json").is_file()


def test_a_plain_copy_that_differs_is_reported_and_stops_nothing(capsys):
    for difference in (0.0, 0.5, float("nan")):
        ev.Study("mine").agree("The steps", difference, 1e-9)
    agrees, differs, unknown = capsys.readouterr().out.splitlines()
    assert "agree" in agrees and "differ" in differs and "could not be compared" in unknown


@pytest.mark.slow
def test_the_command_runs_only_the_verdicts_and_prints_the_published_beside(project, capsys):
    code = """import evaclib as ev
study = ev.Study("01-toy", parameters=globals())
gain = rules.get("gain", 2.0)
study.claims([ev.Claim("It gains", "", [ev.Check("gain", (gain, gain - 1, gain + 1), above=0)])])"""
    cell, path = nbformat.v4.new_code_cell, project / "notebooks" / "01-toy.ipynb"
    notebook = nbformat.read(path, 4)
    notebook.cells += [cell(code, metadata={"tags": ["verdicts"]}), cell("assert not rules")]
    nbformat.write(notebook, path)
    exec(code, {"rules": {}})
    publish(project)
    assert main(["run", "1", "--verdicts", "-p", "rules", '{"gain": -3, "on": true}']) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "published reproduced gain: 2 (1 to 3) now not reproduced gain: -3 (-4 to -2)" in printed
