"""evaclib installed outside the checkout. The dependencies are those of this interpreter."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jedi
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from toy_project import files, write_project

CHECKOUT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
LARGE_STUDIES = {path.stem for path in CHECKOUT.glob("notebooks/[0-9]*.ipynb")} - {"00-overview"}
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout, with one more study that takes no time."""
    copy = tmp_path_factory.mktemp("source")
    write_project(copy)
    # Running the tutorial leaves its PDF. The overview's results stand for the larger ones.
    skip = shutil.ignore_patterns("__pycache__", ".*", "door-width.pdf", *LARGE_STUDIES)
    for folder in CHECKOUT.iterdir():
        if folder.name in ("evaclib", "notebooks", "data", "figures"):
            shutil.copytree(folder, copy / folder.name, ignore=skip, dirs_exist_ok=True)
    for name in ("pyproject.toml", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, copy)
    return copy


def install(package, site):
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package)
    return site


@pytest.fixture(scope="module")
def site(source, tmp_path_factory):
    """A folder into which the wheel is installed."""
    folder = tmp_path_factory.mktemp("wheel")
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return install(next(folder.glob("*.whl")), folder / "site {é}")


@pytest.mark.setups
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_installs_what_the_wheel_does(source, site, tmp_path):
    copy = shutil.copytree(source, tmp_path / "repository")
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    call(*git, "init")
    call(*git, "add", ".")
    call(*git, "commit", "--no-gpg-sign", "--message", "Test")
    from_git = install(f"git+{copy.as_uri()}", tmp_path / "site")
    assert files(from_git / "evaclib").keys() == files(site / "evaclib").keys()


@pytest.mark.setups
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and scripts")
def test_a_read_only_install_runs_and_lays_out_the_studies(source, site, tmp_path):
    home = tmp_path / "mes études {2}"
    shipped = files(site)
    for path in site.rglob("*"):
        path.chmod(path.stat().st_mode & ~0o222)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(site), str(CHECKOUT / "tests")]),
        "PYTHONDONTWRITEBYTECODE": "1",
        "EVACLIB_OUTPUT": "",
    }

    def evaclib(*arguments):
        return call(sys.executable, site / "bin" / "evaclib", *arguments, cwd=home, env=environment)

    home.mkdir()
    assert "More people take longer" in evaclib("run", "toy", "--quick")
    assert (home / "output" / "results" / "01-toy" / "grid.nc").is_file()
    evaclib("init", "cours {a}")
    for name in ("notebooks", "data", "figures"):
        assert files(home / "cours {a}" / name) == files(source / name)
    assert (home / "cours {a}" / "notebooks" / "01-toy.ipynb").stat().st_mode & 0o200
    assert files(site) == shipped  # permissions do not stop root


SCRIPT = """
import evaclib as ev
from evaclib.stats import mean

room = ev.Room.rectangle(width=6, height=6, doors=[ev.Door(wall="top", center=3, width=1)])
model = ev.SocialForce.ma2017(visibility=3)
scenario = ev.Scenario(model=model, room=room, crowd=ev.Crowd.random(5))
print(mean(ev.sweep(lambda: scenario, {}, measures=[ev.measures.Flow()])["flow"]))
ev.SocialForce.ma2017(visibilty=3)
ev.simulate(room)
ev.stats.median
"""


@pytest.mark.setups
def test_mypy_checks_a_users_script_against_an_installed_wheel(site, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    # With the options and the cache of `make lint`, the other libraries need no second reading.
    if (CHECKOUT / ".mypy_cache").is_dir():
        shutil.copytree(CHECKOUT / ".mypy_cache", tmp_path / ".mypy_cache")
    options = ["--disallow-untyped-defs", "--ignore-missing-imports"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert re.findall(r"script.py:(\d+): error", done.stdout) == ["9", "10", "11"], done.stdout


@pytest.mark.setups
@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ev.", "simulate"), ("ev.Room.", "rectangle"), ("ev.stats.", "mean"), ("ev.view.", "curve")],
)
def test_an_editor_completes(typed, offered):
    script = jedi.Script(f"import evaclib as ev\n{typed}", project=jedi.Project(CHECKOUT))
    assert offered in [completion.name for completion in script.complete()]


@pytest.mark.slow
def test_importing_is_light_and_a_sweep_draws_nothing():
    code = """
import sys, evaclib as ev
assert not {"numpy", "numba"} & sys.modules.keys()
room = ev.Room.rectangle(width=4, height=4, doors=[ev.Door(wall="top", center=2, width=1)])
scenario = ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(3))
ev.sweep(lambda: scenario, {}, measures=[ev.measures.ExitTimes()])
print(*{"matplotlib", "ipywidgets", "papermill"} & sys.modules.keys())
"""
    assert call(sys.executable, "-c", code).strip() == ""


def test_every_dependency_is_pinned_by_name_and_version_only():
    lines = (CHECKOUT / "constraints.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(str(pin.specifier).startswith("==") and not pin.url for pin in pins)
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    needed = {canonicalize_name(Requirement(text).name) for group in groups for text in group}
    assert needed - {canonicalize_name(pin.name) for pin in pins} == {"evaclib"}
    for need in map(Requirement, project["dependencies"]):
        versions = [str(p.specifier)[2:] for p in pins if p.name.lower() == need.name]
        assert need.specifier and versions and all(map(need.specifier.contains, versions)), need
