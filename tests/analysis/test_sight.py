"""Measures, films and the explorer's script agree with the model about who sees an exit."""

import json
import os
import subprocess

import numpy as np
import pytest
import shapely
from scipy.sparse import csgraph

import evaclib as ev
from evaclib.analysis.sight import sight_of
from evaclib.models.simulate import first_frame
from evaclib.view.explorer import bundle
from evaclib.view.explorer.scenery import scenery_of

ROOMS = 12
RULES = [
    {"aim": "nearest"},
    {"aim": "center"},
    {"aim": "center_or_edge"},
    {"aim": "center", "search": "explore"},
]
SCRIPT = """
import { Sight, UNLINKED } from "%s";
const answers = (await new Response(Deno.stdin.readable).json()).map(({ header, x, y }) => {
  const sight = new Sight({ header, arrays: {} }, header.scenery.sight);
  sight.advance(0);
  const next = [...sight.chains({ x, y }, [...x.keys()])];
  return [next.map((to) => to < 0 && to !== UNLINKED), next.map((to) => to !== UNLINKED)];
});
console.log(JSON.stringify(answers));
"""


def random_scenario(rules, seed):
    """Two doors of any width, bodies of many sizes, and in every other room a pillar."""
    rng = np.random.default_rng(seed)
    doors = [
        ev.Door(wall=wall, center=rng.uniform(4, 6), width=rng.uniform(1, 6))
        for wall in ("right", "top")
    ]
    pillars = [shapely.box(7.5, 2, 8, rng.uniform(4, 7))] if seed % 2 else []
    room = ev.Room.rectangle(width=10, height=10, doors=doors, obstacles=pillars)
    radii = rng.uniform(0.1, 0.45, 30).round(3).tolist()
    model = ev.SocialForce.ma2017(visibility=rng.uniform(1.2, 3.5), radius=radii, **rules)
    return ev.Scenario(model=model, room=room, crowd=ev.Crowd.random(30))


@pytest.fixture(scope="module", params=RULES, ids=lambda rules: " ".join(rules.values()))
def cases(request):
    """Each scenario, its first frame, who sees an exit there, and who is linked to one."""
    found = []
    for seed in range(ROOMS):
        scenario = random_scenario(request.param, seed)
        run = first_frame(scenario, seed)
        sees = run.state.values[0] == run.state.flag_meanings.split().index("sees_exit")
        places = np.column_stack([run.x[0], run.y[0]])
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(places[:, None], places), axis=2))
        near = shapely.length(lines) <= scenario.model.visibility
        _, group = csgraph.connected_components(near & shapely.covers(scenario.room.polygon, lines))
        found.append((scenario, run, sees, np.isin(group, group[sees])))
    assert 0 < sum(sees.sum() for *_, sees, _ in found) < sum(case[3].sum() for case in found)
    return found


def test_the_measure_agrees_with_the_model(cases):
    for _, run, _, linked in cases:
        assert ev.measures.SightChain()(run).linked_share == linked.mean()


def test_the_rule_of_the_films_agrees_with_the_model(cases):
    for scenario, run, sees, linked in cases:
        sight, places = sight_of(run, scenario), np.column_stack([run.x[0], run.y[0]])
        assert sight.sees_exit(places, 0, run.radius.values).tolist() == sees.tolist()
        _, links = sight.chains(places, 0, run.radius.values)
        assert links[:, 0].tolist() == np.flatnonzero(linked & ~sees).tolist()


def test_the_explorer_agrees_with_the_model(cases, tmp_path):
    deno = pytest.importorskip("deno", reason="running the script needs the dev package deno")
    script = tmp_path / "ask.js"
    script.write_text(SCRIPT % (bundle.FOLDER / "sight.js").as_uri(), encoding="utf-8")
    questions = [
        {
            "header": {"scenery": scenery_of(run, scene)[0], "radius": run.radius.values.tolist()},
            "x": run.x.values[0].tolist(),
            "y": run.y.values[0].tolist(),
        }
        for scene, run, _, _ in cases
    ]
    quiet = {"DENO_DIR": str(tmp_path / "cache"), "DENO_NO_UPDATE_CHECK": "1"}
    answers = subprocess.check_output(
        [deno.find_deno_bin(), "run", script],
        input=json.dumps(questions).encode(),
        env=os.environ | quiet,
    )
    assert json.loads(answers) == [[sees.tolist(), linked.tolist()] for *_, sees, linked in cases]


@pytest.mark.parametrize(("aim", "share"), [("nearest", 1), ("center", 0)])
def test_someone_near_the_end_of_a_wide_door_is_lost_if_they_look_for_its_centre(aim, share):
    room = ev.Room.rectangle(width=10, height=10, doors=[ev.Door(wall="right", center=5, width=6)])
    model = ev.SocialForce.ma2017(visibility=2, aim=aim)
    run = first_frame(ev.Scenario(model=model, room=room, crowd=ev.Crowd.at([(9, 7.6)])), 0)
    assert ev.measures.SightChain()(run).linked_share == share
