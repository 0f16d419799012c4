"""Tests are repeatable, and write nothing into the checkout."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import evaclib as ev

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True, scope="session")
def _output_elsewhere(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EVACLIB_OUTPUT", str(tmp_path_factory.mktemp("output")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _library_classes_loaded():
    """Some tests swap the register of classes, and would lose those that load meanwhile."""
    for name in ("SocialForce", "MultiGrid", "FloorField", "Trace", "Smoke", "measures"):
        getattr(ev, name)


@pytest.fixture
def measured():
    if not os.environ.get("EVACLIB_MEASURED"):
        pytest.skip("EVACLIB_MEASURED does not name a folder of measured trajectories")
    return Path(os.environ["EVACLIB_MEASURED"])


@pytest.fixture
def with_toy_model(monkeypatch):
    """Let child processes import tests/toy_model.py."""
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))


@pytest.fixture
def others_files():
    if not os.environ.get("EVACLIB_FILES"):
        pytest.skip("EVACLIB_FILES does not name a folder of sample plans, tracks and smoke")
    return Path(os.environ["EVACLIB_FILES"])
