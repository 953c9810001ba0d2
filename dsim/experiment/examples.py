"""The specs that ship with dsim."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
"""Inside the package when it is installed from a wheel, and beside it in a checkout."""
POTENTIALS = CONFIGS / "potentials.yaml"
