"""The notebook for your own room, on plans that it has never seen."""

import json
import os
from pathlib import Path

import pytest
from fds_cases import write_case

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "07-your-own-room.ipynb"

# A sealed room, a door 5 cm inside its wall, and a second door too narrow for either lattice.
PLAN = """
POLYGON ((0 0, 5000 0, 5000 4000, 0 4000, 0 0))
POLYGON ((5200 0, 8000 0, 8000 4000, 5200 4000, 5200 0))
LINESTRING (50 1200, 50 2400)
LINESTRING (4800 4000, 4950 4000)
"""
PEOPLE = "Staff\n\nX;Y;Radius;Age\n1,5;1;0,2;30\n2;2,5;0,22;41\n6;2;0,2;52\n"
SMALL = {
    "longest_delay": 0.0,
    "max_time": 15.0,
    "smoke_time": 5.0,
    "replicates": 2,
    "sweep_replicates": 2,
    "densities": [0.2],
    "visibilities": [3.0],
}


@pytest.fixture(autouse=True)
def _own_output(tmp_path, monkeypatch):
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path / "output"))


def execute(until="\0", **given):
    names = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        tags, source = cell["metadata"].get("tags", []), "".join(cell["source"])
        if until in source:
            break
        if cell["cell_type"] == "code" and not {"sliders", "watch"} & set(tags):
            exec(source, names)
            names.update(SMALL | given if "parameters" in tags else {})
    return names


@pytest.mark.slow
def test_every_caution_reaches_the_summary_also_from_stored_runs(tmp_path, capsys):
    (tmp_path / "plan.wkt").write_text(PLAN, encoding="utf-8")
    (tmp_path / "people.csv").write_text(PEOPLE, encoding="utf-16")
    # Almost clear air, given as visibility, in a fire simulation that ends after half a second.
    thin = {"quantity": "SOOT VISIBILITY", "values": lambda time, *_: 30 - time, "times": (0, 0.5)}
    case = write_case(tmp_path, [(0, 8, 0, 4, 0.5)], **thin)
    files = {"plan": tmp_path / "plan.wkt", "people": tmp_path / "people.csv", "smoke": case}
    summary = execute(**files, plan_unit="mm")["summary"]
    assert "multi-grid | cannot run: " in capsys.readouterr().out
    for words in [
        "11.2 m² of the floor have no way to an exit",
        "People with no way out: up to 1.",
        "at (0, 1.8), exit 0 was 5 cm off a straight wall",
        "these columns are not used: 'Age'",
        "VISIBILITY_FACTOR, so 3 is assumed",
        "the fire simulation ends at 0.5 s",
    ]:
        assert words in summary["Cautions"]
    assert "Unknown after 0.5 s" in summary["Smoke"] and "the more cautious" in summary["Smoke"]
    assert "beyond the limit" not in summary["Smoke"] and "is at least" not in summary["Smoke"]
    assert "the unsafe side" in next(iter(summary.values()))
    assert execute(**files, plan_unit="mm")["summary"] == summary
    assert "smoke: 8 runs reused, 0 computed" in capsys.readouterr().out


def test_all_files_are_checked_before_anything_is_computed(tmp_path):
    (tmp_path / "plan.wkt").write_text(PLAN, encoding="utf-8")
    (tmp_path / "people.csv").write_text("x,y\n1,1\n20,1\n", encoding="utf-8")
    files = {"plan": tmp_path / "plan.wkt", "people": tmp_path / "people.csv"}
    with pytest.raises(ValueError, match=r"(?s)People: .*row 3.*Smoke: .*does not cover the plan"):
        execute(**files, plan_unit="mm", smoke=write_case(tmp_path))
    output = Path(os.environ["EVACLIB_OUTPUT"])
    assert list(output.rglob("plan.png")) and not list(output.rglob("*.nc"))


@pytest.mark.parametrize(("passage", "width"), [(0, 0.7), (4, 0.6)])  # a door, and a corridor
def test_the_hand_calculation_is_the_handbooks(tmp_path, passage, width):
    end = 8 + passage
    mouth = f"8 2, {end} 2, {end} 3, 8 3, " if passage else ""
    (tmp_path / "plan.wkt").write_text(
        f"POLYGON ((0 0, 8 0, {mouth}8 5, 0 5, 0 0)) LINESTRING ({end} 2, {end} 3)", "utf-8"
    )
    rows = "".join(f"{7 - k // 5 * 0.6},{1.3 + k % 5 * 0.6}\n" for k in range(40))
    (tmp_path / "people.csv").write_text("x,y\n" + rows, encoding="utf-8")
    files = {"plan": str(tmp_path / "plan.wkt"), "people": str(tmp_path / "people.csv")}
    names = execute(until="## The answer", **files, speed_spread=0.0)
    assert names["by_hand"] == pytest.approx((1 + passage) / 1.19 + 40 / (1.3 * width), abs=0.3)


def test_a_refused_plan_is_still_drawn(tmp_path):
    (tmp_path / "plan.wkt").write_text("POLYGON ((0 0, 8 8, 8 0, 0 8, 0 0))", encoding="utf-8")
    with pytest.raises(ValueError, match="crosses itself"):
        execute(plan=str(tmp_path / "plan.wkt"))
    [caption] = Path(os.environ["EVACLIB_OUTPUT"]).rglob("plan.txt")
    assert "How the plan was read" in caption.read_text(encoding="utf-8")


def test_it_stops_before_any_sweep_if_nobody_can_get_out(tmp_path):
    (tmp_path / "plan.wkt").write_text(PLAN, encoding="utf-8")
    (tmp_path / "people.csv").write_text("x,y\n6,1\n7,2\n", encoding="utf-8")
    files = {"plan": tmp_path / "plan.wkt", "people": tmp_path / "people.csv"}
    with pytest.raises(ValueError, match=r"(?s)nobody can get out.*no way to an exit"):
        execute(**files, plan_unit="mm")
    output = Path(os.environ["EVACLIB_OUTPUT"])
    assert list(output.rglob("plan.png")) and not list(output.rglob("times*"))
