"""Run folders of earlier releases."""

import json

import dsim
from dsim.results.result import to_json
from tests.helpers import ROOT


def test_a_format_1_folder_opens_whole(call):
    """The fixture was written by version 1.0.0, and must never be regenerated."""
    folder = ROOT / "tests/fixtures/format_1"
    result = dsim.load(folder)
    assert (result.name, result.seed, result.estimator, len(result.points)) == (
        "pump",
        7,
        "realization_matrix",
        2,
    )
    assert (
        json.loads(to_json(result))["points"]
        == json.loads((folder / "metrics.json").read_text())["points"]
    )
    assert result.points[1].arrays["realization_matrix"].shape == (3, 3)
    for words in (
        ("show", folder),
        ("diff", folder, folder),
        ("report", folder, "-o", "page.html"),
        ("run", folder / "spec.yaml"),
    ):
        assert call(*words).exit_code == 0
    assert call("diff", folder, "pump", "--statistical").exit_code == 0
