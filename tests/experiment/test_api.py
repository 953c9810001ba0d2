"""The Python API."""

import pytest

import dsim
from tests.helpers import CONFIGS, config


def test_python_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = dsim.run(CONFIGS / "queue.yaml", parameters={"minutes": 5}, seed=3)
    assert not list(tmp_path.iterdir()) and result.seed == 3
    frame = result.to_frame()
    assert frame[frame.metric == "station.server.utilization"].value.tolist() == pytest.approx(
        [1 / 3, 1 / 4, 1 / 5]
    )
    with pytest.raises(dsim.DsimError, match="3 points"):
        _ = result.metrics
    saved = dsim.run(config("potentials", sweep={"unused": [1, 2]}), runs="kept")
    assert dsim.load(saved.folder) == saved
    assert dsim.load(saved.folder).points[1].arrays["realization_matrix"].shape == (10, 10)


def test_the_public_api_is_what_was_promised():
    assert set(dsim.__all__) >= {
        "run",
        "load",
        "Result",
        "Point",
        "Estimate",
        "DsimError",
        "SpecError",
        "__version__",
    }
    assert all(hasattr(dsim, name) for name in dsim.__all__)
