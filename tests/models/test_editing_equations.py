"""A reader's edit of any equation of the lattice models changes the run: no table bypasses it."""

import ast
import inspect
import textwrap
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest

import evaclib as ev
from evaclib.core import compile_cache
from evaclib.models import lattice_model
from evaclib.models.floor_field import engine as floor_engine
from evaclib.models.floor_field import equations as floor_field
from evaclib.models.floor_field import model as floor_model
from evaclib.models.multi_grid import engine as grid_engine
from evaclib.models.multi_grid import equations as multi_grid
from evaclib.models.multi_grid import model as grid_model

ROOM = ev.Room.rectangle(width=2.8, height=2.4, doors=[ev.Door(wall="right", center=1, width=0.8)])
APPROACH, OVERLAP = ev.MultiGrid(), ev.MultiGrid.song2006()
TRACES = ev.FloorField.kirchner2002(dynamic_coupling=1)
ATTACK = ev.FloorField.chen2018(choice="sample", assault_intensity=1)

# By function: a model that uses it, and a piece of its text with what replaces that.
EDITS = {
    multi_grid: {
        "transition_weights": (APPROACH, "max(weights[k], 0.0)", "weights[k] ** 2"),
        "inertia": (APPROACH, "else 1.0", "else 0.1"),
        "drift_weights": (APPROACH, "(1 - rules.drift)", "5"),
        "cosine_with_way_out": (APPROACH, "0, 1)", "0, 1) ** 4"),
        "shared_cells": (APPROACH, "return ", "return 2 * "),
        "overlap_share": (OVERLAP, "/ 3", "/ 30"),
        "overlap_force": (OVERLAP, "share * (", "-9 * share * ("),
        "friction_drag": (ev.MultiGrid.song2006(wall_friction=0), "= grip", "= 9 * grip"),
        "add_wall_overlap_and_friction": (OVERLAP, "] -= ", "] += 9 * "),
        "approach_force": (APPROACH, "- strengths.repulsion", "- 9 * strengths.repulsion"),
        "wall_cell_forces": (APPROACH, "* cos / body", "* 9"),
        "touched_wall_force": (APPROACH, "return force", "return 9 * force"),
    },
    floor_field: {
        "transition_weights": (TRACES, "weights[k] - best", "best - weights[k]"),
        "exponent": (TRACES, "floor.static[site]", "-floor.static[site]"),
        "weight": (TRACES, "max(below_best,", "max(9 * below_best,"),
        "free_steps": (TRACES, "range(neighbours)", "range(2)"),
        "static_field": (TRACES, "-cells", "cells"),
        "dynamic_field": (TRACES, "- own", "+ 9 * own"),
        "fate_of_trace": (TRACES, "1 - rules.decay", "0"),
        "interaction_field": (ATTACK, "/ 8", "* 8"),
        "threat_field": (ATTACK, "return r\n", "return -r\n"),
        "attraction": (ATTACK, "x + pull * dx", "x - pull * dx"),
        "waits_injured": (ATTACK, "!= 0", "== 0"),
    },
}


@pytest.fixture
def places(monkeypatch):
    """Return where people are after a few steps, as a new session without a compiler gives it."""
    for module, name in [
        (grid_engine, "advance"),
        (floor_engine, "advance"),
        (floor_model, "tabulate_threat"),
    ]:
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
    monkeypatch.setattr(grid_model, "neighbour_tables", grid_model.neighbour_tables.__wrapped__)

    def places(model):
        monkeypatch.setattr(lattice_model, "_cache", OrderedDict())
        scenario = ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(16))
        engine = model.start(scenario, np.random.default_rng(0))
        engine.advance(8)
        return engine.state.people.tobytes()

    return places


@pytest.mark.parametrize(
    ("module", "name"),
    [(module, name) for module in EDITS for name in EDITS[module]],
    ids=lambda part: part if isinstance(part, str) else part.__name__.split(".")[-2],
)
def test_an_edit_changes_the_run(module, name, places, monkeypatch):
    model, old, new = EDITS[module][name]
    function, before = getattr(module, name), places(model)
    assert places(model) == before
    source = textwrap.dedent(inspect.getsource(function)).removeprefix("@inline\n")
    code = source.rpartition('"""')[2]
    assert old in code
    edited = {}
    exec(source.replace(code, code.replace(old, new, 1)), vars(module).copy(), edited)
    monkeypatch.setattr(function, "__code__", edited[name].__code__)
    assert places(model) != before


@pytest.mark.parametrize("module", EDITS, ids=lambda module: module.__name__.split(".")[-2])
def test_every_equation_is_tried_and_an_edit_is_compiled_again(module):
    file = Path(module.__file__)
    body = ast.parse(file.read_text("utf-8")).body
    assert {node.name for node in body if isinstance(node, ast.FunctionDef)} == set(EDITS[module])
    assert file in compile_cache._imported_files(file.with_name("step.py"), set())
    tricks = ast.BitAnd | ast.BitOr | ast.BitXor | ast.LShift | ast.RShift | ast.Invert
    assert not [part for node in body for part in ast.walk(node) if isinstance(part, tricks)]
