import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from dsim.cli import running
from dsim.cli.app import app

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, at 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(running, "on_signal", lambda farewell: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
