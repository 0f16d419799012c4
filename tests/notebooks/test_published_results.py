"""`evaclib verify` passes on the published results."""

from pathlib import Path

import pytest

from evaclib.cli import main
from evaclib.core.values import Storable

RESULTS = Path(__file__).parents[2] / "data" / "results"


@pytest.mark.slow
@pytest.mark.parametrize("study", sorted({path.parent.name for path in RESULTS.glob("*/*.nc")}))
def test_published_results_match_todays_models(study, capsys, monkeypatch):
    # As in a new process: forget the classes of any notebook that another test has run here.
    library = {name: kind for name, kind in Storable._types.items() if not name.startswith("own ")}
    monkeypatch.setattr(Storable, "_types", library)
    status = main(["verify", str(RESULTS / study), "--cheap", "--sample", "1", "--seed", "0"])
    out = capsys.readouterr().out
    assert status == 0, out
    assert f"0 of {len(list((RESULTS / study).glob('*.nc')))} files failed" in out
